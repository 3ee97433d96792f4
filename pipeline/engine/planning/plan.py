"""Turn each pattern of missing values into operations, knowing their size before any is allocated.

Each product of a pattern's tree becomes one operation:

    out[hi, lo] = sum over k of a[hi + lo + k] * b[hi + lo + k]

The variables that it leaves are shared out between hi and lo, and those that it sums out go to k. Each of the three is
a list with a pair of offsets for every joint state of its variables: the sum of stride * state in a, and in b.
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, lean_kernel, outlined
from pipeline.engine.jit.bare_arrays import bare, new_floats, new_ints, new_table, rows_of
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
from pipeline.engine.planning.tree import (
    Tree,
    anneal,
    count_leaves,
    eliminate,
    flip,
    has,
    list_variables,
    new_tree,
    total_cost,
)
from pipeline.model.arrays import Bools, Floats, Ints

_SHORT_LIST = 32  # A result of up to this many cells gets one list; a larger one, two of about its square root.
_HOPELESS = 1000  # Annealing seldom gains this factor, so a tree so far past the limit is refused without it.
_MAX_LISTS = 2**28
_OFFSETS_PER_CPT = 128  # the lists' first size, which is seldom outgrown. Pages that are never touched cost nothing.


class Planned(NamedTuple):
    """The plans and their size, or the reason why there are none."""

    plans: Plans
    terms: Floats  # [pattern]: multiply-adds in a forward pass
    slots: int  # the scratch space of the largest plan
    refused: Ints  # if some plan is past the limit, the nodes of its widest product
    refused_pattern: int  # that plan, or -1


class _Request(NamedTuple):
    """What to plan."""

    families: Families
    pattern_starts: Ints  # these three as in `Components`
    nodes: Ints
    is_missing: Bools
    kept: Bools  # [node]
    efforts: Floats  # [pattern]
    limit: float


class _Output(NamedTuple):
    """The arrays that planning fills."""

    starts: Ints  # as in `Plans`
    ops: Ints
    lists: Ints
    terms: Floats  # as in `Planned`
    used: Ints  # [pattern + 1]: how much of the lists the patterns before it take
    slots: Ints  # [pattern]: its scratch space
    widest: Bools  # [node]: whether it is in the widest product of a refused plan


class _Pattern(NamedTuple):
    """The pattern being planned. Its missing values are numbered from 0, as the variables of its tree."""

    cpts: Ints  # the node of each of its CPTs
    variable_of: Ints  # [node], for the members of those CPTs' families: its variable, or -1 if it is observed
    missing_nodes: Ints  # [variable], its node
    cards: Floats  # [variable]
    kept: Ints  # [variable]: whether it stays in the result


class _Scratch(NamedTuple):
    """Space for writing one operation."""

    listed: Ints  # the variables of either operand, in order
    strides: Ints  # [operand, variable]; 0 where the operand lacks the variable
    list_of: Ints  # [variable]: its list, as N_HI, N_LO or N_SUM
    made_by: Ints  # [vertex], its operation


def plan_patterns(families: Families, components: Components, kept: Bools, effort: float, limit: float) -> Planned:
    """Plan every pattern, or stop at the first that costs over `limit`. The `kept` nodes are not summed out."""
    n_patterns = len(components.pattern_starts) - 1
    runs = np.bincount(components.pattern, minlength=n_patterns)
    efforts = (effort * runs).astype(np.float64)  # A plan that runs often repays more.
    request = _Request(
        families, components.pattern_starts, components.nodes, components.is_missing, kept, efforts, limit
    )
    output = _Output(
        starts=np.zeros(n_patterns + 1, np.int64),
        ops=np.empty((2 * len(components.nodes), OP_FIELDS), np.int32),  # A pattern has under two for each CPT.
        lists=np.empty(min(_OFFSETS_PER_CPT * len(components.nodes), _MAX_LISTS), np.int32),
        terms=np.zeros(n_patterns),
        used=np.zeros(n_patterns + 1, np.int64),
        slots=np.zeros(n_patterns, np.int64),
        widest=np.zeros(len(kept), bool),
    )
    pool = _pool_for(int(np.diff(components.pattern_starts).max(initial=0)))
    n_planned = 0
    while n_planned < n_patterns:  # With no pattern, the planner need not be compiled.
        n_planned = _plan_from(n_planned, request, output, np.empty(len(kept), np.int64), pool)
        if n_planned == n_patterns or output.widest.any():
            break
        grown = np.empty(2 * output.used[n_planned + 1], np.int32)
        grown[: output.used[n_planned]] = output.lists[: output.used[n_planned]]
        output = output._replace(lists=grown)
    plans = Plans(output.starts, output.ops[: output.starts[-1]], output.lists[: output.used[n_planned]])
    refused_pattern = n_planned if n_planned < n_patterns else -1
    return Planned(
        plans, output.terms, int(output.slots.max(initial=0)), np.flatnonzero(output.widest), refused_pattern
    )


def _pool_for(n_cpts: int) -> Ints:
    """Scratch space for a pattern of so many CPTs, which has at most as many variables, and 4 vertices for each.

    Two trees and the cliques take 9 sets of variables for each CPT, and all else takes under 64 numbers for each.
    """
    n_words = n_cpts // 64 + 1
    return np.empty((n_cpts + 1) * (9 * n_words + 64), np.int64)


@outlined
def _number_variables(
    families: Families, cpts: Ints, is_missing: Bools, kept: Bools, variable_of: Ints, pool: Ints
) -> _Pattern:
    """The pattern that has these CPTs. It takes over `variable_of` [node] from the one before."""
    n_missing = int64(0)
    for cpt in range(len(cpts)):
        node = cpts[cpt]
        for place in range(families.starts[node], families.starts[node + 1]):
            variable_of[families.members[place]] = -1
        n_missing += is_missing[cpt]
    pattern = _Pattern(
        cpts, variable_of, new_ints(pool, n_missing), new_floats(pool, n_missing), new_ints(pool, n_missing)
    )
    variable = 0
    for cpt in range(len(cpts)):
        node = cpts[cpt]
        if is_missing[cpt]:
            variable_of[node] = variable
            pattern.missing_nodes[variable] = node
            pattern.cards[variable] = families.cards[node]
            pattern.kept[variable] = kept[node]
            variable += 1
    return pattern


@outlined
def _leaves(families: Families, pattern: _Pattern, pool: Ints) -> Tree:
    """A tree with only its leaves filled in.

    After the CPTs come some leaves that hold 1: each lets a variable that one CPT alone has be summed out of it
    first.
    """
    n_variables = len(pattern.missing_nodes)
    uses = new_ints(pool, n_variables)
    for cpt in range(len(pattern.cpts)):
        node = pattern.cpts[cpt]
        for place in range(families.starts[node], families.starts[node + 1]):
            variable = pattern.variable_of[families.members[place]]
            if variable >= 0:
                uses[variable] += 1
    n_leaves = len(pattern.cpts)
    for variable in range(n_variables):
        n_leaves += uses[variable] == 1 and not pattern.kept[variable]

    tree = new_tree(pool, max(n_leaves, 2), (n_variables + 63) // 64)
    for leaf in range(len(pattern.cpts)):
        node = pattern.cpts[leaf]
        for place in range(families.starts[node], families.starts[node + 1]):
            variable = pattern.variable_of[families.members[place]]
            if variable >= 0:
                flip(tree.scope, leaf, variable)
    return tree


@inner
def _children_first(tree: Tree, pool: Ints) -> Ints:
    """The products, depth first, so that a result is used while it is still in cache."""
    n_leaves = count_leaves(tree)
    order = new_ints(pool, n_leaves - 1)
    stack = new_ints(pool, len(tree.size))
    stack[0] = len(tree.size) - 1
    depth = 1
    for place in range(len(order) - 1, -1, -1):
        depth -= 1
        vertex = stack[depth]
        order[place] = vertex
        for side in range(2):
            if tree.children[vertex, side] >= n_leaves:
                stack[depth] = tree.children[vertex, side]
                depth += 1
    return order


@inner
def _write_operands(
    families: Families, pattern: _Pattern, tree: Tree, vertex: int, scratch: _Scratch, ops: Ints
) -> None:
    """Say where the children of a vertex lie, and note their strides. Each is a CPT, a result, or the number 1."""
    op = scratch.made_by[vertex]
    for side in range(2):
        child = tree.children[vertex, side]
        operand = B if side else A
        ops[op, operand + FACTOR] = -1
        ops[op, operand + SLOT] = families.offsets[len(families.cards)]  # the slot that holds 1
        ops[op, operand + MAKER] = -1
        if child < len(pattern.cpts):
            ops[op, operand + FACTOR] = child
            node = pattern.cpts[child]
            for place in range(families.starts[node], families.starts[node + 1]):
                variable = pattern.variable_of[families.members[place]]
                if variable >= 0:
                    scratch.strides[side, variable] = families.strides[place]
        elif child >= count_leaves(tree):
            ops[op, operand + SLOT] = ops[scratch.made_by[child], OUT]
            ops[op, operand + MAKER] = scratch.made_by[child]
            stride = 1  # In a result, the last variable changes fastest.
            for i in range(list_variables(tree.scope, child, child, scratch.listed) - 1, -1, -1):
                variable = scratch.listed[i]
                scratch.strides[side, variable] = stride
                stride *= int(pattern.cards[variable])


@inner
def _share_out_variables(cards: Floats, tree: Tree, vertex: int, scratch: _Scratch, ops: Ints) -> int:
    """List a product's variables, give each to hi, lo or k, and write those lists' lengths. Returns how many."""
    op = scratch.made_by[vertex]
    n_listed = list_variables(tree.scope, tree.children[vertex, 0], tree.children[vertex, 1], scratch.listed)
    for field in range(N_HI, N_SUM + 1):
        ops[op, field] = 1
    for i in range(n_listed - 1, -1, -1):
        variable = scratch.listed[i]
        if not has(tree.scope, vertex, variable):
            field = N_SUM
        elif ops[op, N_LO] < _SHORT_LIST or float(ops[op, N_LO]) ** 2 < tree.size[vertex]:
            field = N_LO
        else:
            field = N_HI
        scratch.list_of[variable] = field
        ops[op, field] *= int(cards[variable])
    return n_listed


@inner
def _write_lists(cards: Floats, n_listed: int, scratch: _Scratch, lists: Ints, start: int) -> None:
    """Write an operation's three lists from `start` on, and clear the strides for the next.

    A list starts as the pair (0, 0). Each variable becomes its slowest axis: the pairs so far are repeated for each
    further state, one stride on.
    """
    for field in range(N_HI, N_SUM + 1):
        lists[start] = 0
        lists[start + 1] = 0
        n_pairs = int64(1)
        for i in range(n_listed - 1, -1, -1):
            variable = scratch.listed[i]
            if scratch.list_of[variable] != field:
                continue
            a_stride = scratch.strides[0, variable]
            b_stride = scratch.strides[1, variable]
            n_widened = n_pairs * int(cards[variable])
            for pair in range(n_pairs, n_widened):
                lists[start + 2 * pair] = lists[start + 2 * (pair - n_pairs)] + a_stride
                lists[start + 2 * pair + 1] = lists[start + 2 * (pair - n_pairs) + 1] + b_stride
            n_pairs = n_widened
        start += 2 * n_pairs
    for i in range(n_listed):
        for side in range(2):
            scratch.strides[side, scratch.listed[i]] = 0


@outlined
def _write_plan(families: Families, pattern: _Pattern, tree: Tree, number: int, output: _Output, pool: Ints) -> None:
    """Write a tree's operations, as the plan of this number. Its lists are written only as far as there is room."""
    ops = rows_of(output.ops, output.starts[number], len(output.ops))
    used = output.used[number]
    n_variables = len(pattern.missing_nodes)
    scratch = _Scratch(
        listed=new_ints(pool, n_variables),
        strides=new_table(pool, 2, n_variables),
        list_of=new_ints(pool, n_variables),
        made_by=new_ints(pool, len(tree.size)),
    )
    first_slot = families.offsets[len(families.cards)] + 1  # after the CPTs and the slot that holds 1
    n_slots = 0
    order = _children_first(tree, pool)
    for op in range(len(order)):
        vertex = order[op]
        scratch.made_by[vertex] = op
        ops[op, OUT] = first_slot + n_slots
        ops[op, LISTS] = used
        n_slots += int(tree.size[vertex])
        _write_operands(families, pattern, tree, vertex, scratch, ops)
        n_listed = _share_out_variables(pattern.cards, tree, vertex, scratch, ops)
        n_offsets = 2 * (ops[op, N_HI] + ops[op, N_LO] + ops[op, N_SUM])
        if used + n_offsets <= len(output.lists):
            _write_lists(pattern.cards, n_listed, scratch, output.lists, used)
        used += n_offsets
    output.starts[number + 1] = output.starts[number] + len(order)
    output.used[number + 1] = used
    output.slots[number] = n_slots


@inner
def _mark_widest(pattern: _Pattern, tree: Tree, widest: Bools) -> None:
    """Mark in `widest` [node] the missing values that the product with the most terms joins."""
    worst = len(tree.size) - 1
    for vertex in range(count_leaves(tree), len(tree.size)):
        if tree.terms[vertex] > tree.terms[worst]:
            worst = vertex
    for variable in range(len(pattern.missing_nodes)):
        for side in range(2):
            widest[pattern.missing_nodes[variable]] |= has(tree.scope, tree.children[worst, side], variable)


@lean_kernel
def _plan_from(first_number: int, asked: _Request, arrays: _Output, variables: Ints, scratch: Ints) -> int:
    """Plan patterns until one is refused, or outgrows the lists. Returns how many are then planned."""
    families, pattern_starts, nodes, is_missing, kept, efforts, limit = bare(asked)
    output = bare(arrays)
    pool = bare(scratch)
    for number in range(first_number, len(efforts)):
        pool[0] = 0
        first = pattern_starts[number]
        end = pattern_starts[number + 1]
        cpts = rows_of(nodes, first, end)
        pattern = _number_variables(families, cpts, rows_of(is_missing, first, end), kept, bare(variables), pool)
        tree = _leaves(families, pattern, pool)
        eliminate(tree, pattern.cards, pattern.kept, pool)
        if total_cost(tree) <= _HOPELESS * limit:
            anneal(tree, pattern.cards, efforts[number], pool)
        output.terms[number] = 0.0
        for vertex in range(count_leaves(tree), len(tree.size)):
            output.terms[number] += tree.terms[vertex]
        if total_cost(tree) > limit or output.used[number] > _MAX_LISTS:
            _mark_widest(pattern, tree, output.widest)
            return number
        _write_plan(families, pattern, tree, number, output, pool)
        if output.used[number + 1] > len(output.lists):
            return number
    return len(efforts)
