"""Turn each pattern of gaps into operations, knowing their size before any is allocated."""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import helper, inner, int64, kernel
from pipeline.engine.layout import (
    FACTOR,
    LISTS,
    MAKER,
    N_HI,
    N_LO,
    N_SUM,
    OP_FIELDS,
    OUT,
    SLOT,
    A,
    B,
    Components,
    Families,
    Plans,
)
from pipeline.engine.planning.tree import Tree, anneal, eliminate, flip, has, list_variables, total_cost
from pipeline.model.arrays import Bools, Floats, Ints

_SHORT_LIST = 32  # A result of up to this many cells gets one list; a larger one, two of about its square root.
_HOPELESS = 1000  # Annealing seldom gains this factor, so a tree so far past the limit is refused without it.
_MAX_LISTS = 2**28


class Planned(NamedTuple):
    plans: Plans
    terms: Floats  # [pattern]: multiply-adds in a forward pass
    slots: int  # the scratch space of the largest plan
    refused: Ints  # if some plan is past the limit, the nodes of its widest product
    refused_pattern: int  # that plan, or -1


def plan_patterns(families: Families, components: Components, kept: Bools, effort: float, limit: float) -> Planned:
    """Plan every pattern, or stop at the first that costs over `limit`. Gaps in `kept` [node] are not summed out."""
    n = len(components.pattern_starts) - 1
    efforts = effort * np.bincount(components.pattern, minlength=n)
    starts, terms, widest = np.zeros(n + 1, np.int64), np.zeros(n), np.zeros(len(kept), bool)
    # A pattern of f tables has fewer than 2 f operations.
    ops = np.empty((2 * len(components.factors), OP_FIELDS), np.int32)
    lists, slots, refused = _plan_all(families, components, kept, efforts, limit, starts, ops, terms, widest)
    return Planned(Plans(starts, ops[: starts[-1]], lists), terms, slots, np.flatnonzero(widest), refused)


@helper
def _leaves(families: Families, factors: Ints, kept: Bools, local: Ints) -> tuple[Tree, Ints, Floats, Ints]:
    """A tree with only its leaves, and its variables' nodes, cards and whether they are kept.

    `local` [node] gets each gap's variable. After the tables come some leaves that hold 1: each lets a variable that
    one table alone has be summed out of it first.
    """
    n = 0
    for factor in factors:
        for i in range(families.starts[factor >> 1], families.starts[(factor >> 1) + 1]):
            local[families.members[i]] = -1
        n += factor & 1
    nodes, cards, keep, uses = np.empty(n, np.int64), np.empty(n), np.empty(n, np.int64), np.zeros(n, np.int64)
    n = 0
    for factor in factors:
        if factor & 1:
            node = factor >> 1
            local[node], nodes[n], cards[n], keep[n] = n, node, families.cards[node], kept[node]
            n += 1
    for factor in factors:
        for i in range(families.starts[factor >> 1], families.starts[(factor >> 1) + 1]):
            if local[families.members[i]] >= 0:
                uses[local[families.members[i]]] += 1
    leaves = len(factors)
    for variable in range(n):
        leaves += uses[variable] == 1 and not keep[variable]
    size = 2 * max(leaves, 2) - 1
    scope = np.zeros((size, (n + 63) // 64), np.int64)
    for leaf in range(len(factors)):
        for i in range(families.starts[factors[leaf] >> 1], families.starts[(factors[leaf] >> 1) + 1]):
            if local[families.members[i]] >= 0:
                flip(scope, leaf, local[families.members[i]])
    return Tree(np.zeros((size, 2), np.int64), scope, np.empty(size), np.empty(size)), nodes, cards, keep


@helper
def _children_first(tree: Tree) -> Ints:
    """The inner nodes, depth first, so that a result is used while it is still in cache."""
    order, stack = np.empty(len(tree.size) // 2, np.int64), np.empty(len(tree.size), np.int64)
    stack[0], depth = len(tree.size) - 1, 1
    for place in range(len(order) - 1, -1, -1):
        depth -= 1
        order[place] = node = stack[depth]
        for side in range(2):
            if tree.children[node, side] > len(order):
                stack[depth] = tree.children[node, side]
                depth += 1
    return order


@inner
def _widen(lists: Ints, start: int, length: int, card: int, a_stride: int, b_stride: int) -> int:
    """Add a variable to a list of offsets, as its slowest axis."""
    for i in range(length, length * card):
        lists[start + 2 * i] = lists[start + 2 * (i - length)] + a_stride
        lists[start + 2 * i + 1] = lists[start + 2 * (i - length) + 1] + b_stride
    return length * card


@helper
def _emit(
    families: Families, factors: Ints, local: Ints, tree: Tree, cards: Floats, ops: Ints, lists: Ints, used: int
) -> tuple[Ints, int, int]:
    """Write a tree's operations; returns the lists, grown if need be, their length, and the slots used."""
    one = families.offsets[-1]
    slot = one + 1
    made_by, near = np.empty(len(tree.size), np.int64), np.empty(len(cards), np.int64)
    strides, axis = np.zeros((2, len(cards)), np.int64), np.empty(len(cards), np.int64)
    order = _children_first(tree)
    for op in range(len(order)):
        node = order[op]
        made_by[node] = op
        for side in range(2):
            child, field = tree.children[node, side], B if side else A
            ops[op, field + FACTOR], ops[op, field + SLOT], ops[op, field + MAKER] = -1, one, -1
            if child < len(factors):
                ops[op, field + FACTOR] = child
                for i in range(families.starts[factors[child] >> 1], families.starts[(factors[child] >> 1) + 1]):
                    if local[families.members[i]] >= 0:
                        strides[side, local[families.members[i]]] = families.strides[i]
            elif child > len(order):
                ops[op, field + SLOT], ops[op, field + MAKER] = ops[made_by[child], OUT], made_by[child]
                step = 1
                for i in range(list_variables(tree.scope, child, child, near) - 1, -1, -1):
                    strides[side, near[i]] = step
                    step *= int(cards[near[i]])
        n = list_variables(tree.scope, tree.children[node, 0], tree.children[node, 1], near)
        ops[op, OUT], ops[op, LISTS], ops[op, N_HI], ops[op, N_LO], ops[op, N_SUM] = slot, used, 1, 1, 1
        slot += int(tree.size[node])
        for i in range(n - 1, -1, -1):
            short = ops[op, N_LO] < _SHORT_LIST or float(ops[op, N_LO]) ** 2 < tree.size[node]
            axis[i] = (N_LO if short else N_HI) if has(tree.scope, node, near[i]) else N_SUM
            ops[op, axis[i]] *= int(cards[near[i]])
        lists = _with_room(lists, used, 2 * (ops[op, N_HI] + ops[op, N_LO] + ops[op, N_SUM]))
        for field in range(N_HI, N_SUM + 1):
            lists[used], lists[used + 1], length = 0, 0, int64(1)
            for i in range(n - 1, -1, -1):
                if axis[i] == field:
                    length = _widen(lists, used, length, int(cards[near[i]]), strides[0, near[i]], strides[1, near[i]])
            used += 2 * length
        for i in range(n):
            strides[0, near[i]] = strides[1, near[i]] = 0
    return lists, used, slot - one - 1


@helper
def _with_room(lists: Ints, used: int, more: int) -> Ints:
    if used + more <= len(lists):
        return lists
    grown = np.empty(2 * (used + more), np.int32)
    for i in range(used):
        grown[i] = lists[i]
    return grown


@kernel
def _plan_all(
    families: Families,
    components: Components,
    kept: Bools,
    efforts: Floats,
    limit: float,
    starts: Ints,
    ops: Ints,
    terms: Floats,
    widest: Bools,
) -> tuple[Ints, int, int]:
    local, lists = np.empty(len(kept), np.int64), np.empty(4096, np.int32)
    used, slots = int64(0), int64(0)
    for pattern in range(len(terms)):
        factors = components.factors[components.pattern_starts[pattern] : components.pattern_starts[pattern + 1]]
        tree, nodes, cards, keep = _leaves(families, factors, kept, local)
        eliminate(tree, cards, keep)
        if total_cost(tree) <= _HOPELESS * limit:
            anneal(tree, cards, efforts[pattern])
        worst = len(tree.size) - 1
        for node in range((len(tree.size) + 1) // 2, len(tree.size)):
            terms[pattern] += tree.terms[node]
            worst = node if tree.terms[node] > tree.terms[worst] else worst
        if total_cost(tree) > limit or used > _MAX_LISTS:
            for variable in range(len(nodes)):
                for side in range(2):
                    widest[nodes[variable]] |= has(tree.scope, tree.children[worst, side], variable)
            return lists, slots, pattern
        lists, used, needed = _emit(families, factors, local, tree, cards, ops[starts[pattern] :], lists, used)
        starts[pattern + 1] = starts[pattern] + len(tree.size) // 2
        slots = max(slots, needed)
    return lists[:used], slots, -1
