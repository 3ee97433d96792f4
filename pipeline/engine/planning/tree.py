"""Search for a cheap order in which to multiply a component's tables, two at a time.

Min-fill elimination gives a first binary tree; annealing then rotates its branches. A scope is a row of bits, one
for each variable. Leaves come first among a tree's nodes, and its root is the last.
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import helper, inner, int64
from pipeline.engine.lanes import trailing_zeros
from pipeline.model.arrays import Floats, Ints

_MAX_SWEEPS = 2000
_HOTTEST = 1.0  # at first, a rotation may double the cost of the two products that it changes


class Tree(NamedTuple):
    children: Ints  # [node, 2]
    scope: Ints  # [node, word]: the variables left in the node's result
    size: Floats  # [node]: the cells of that result
    terms: Floats  # [node]: the multiplications that make it


@inner
def has(scope: Ints, node: int, variable: int) -> bool:
    return (scope[node, variable >> 6] >> (variable & 63)) & 1 != 0


@inner
def flip(scope: Ints, node: int, variable: int) -> None:
    scope[node, variable >> 6] ^= 1 << (variable & 63)


@inner
def _states(bits: int, word: int, cards: Floats) -> float:
    product = 1.0
    while bits:
        product *= cards[np.uint64(64 * word + trailing_zeros(bits))]
        bits &= bits - 1
    return product


@inner
def _union_size(scope: Ints, a: int, b: int, cards: Floats) -> float:
    product = 1.0
    for word in range(scope.shape[1]):
        product *= _states(scope[a, word] | scope[b, word], word, cards)
    return product


@inner
def list_variables(scope: Ints, a: int, b: int, out: Ints) -> int:
    """Write the variables of either scope into `out`, in order, and return how many there are."""
    n = 0
    for word in range(scope.shape[1]):
        bits = scope[a, word] | scope[b, word]
        while bits:
            out[n] = 64 * word + trailing_zeros(bits)
            n += 1
            bits &= bits - 1
    return n


@inner
def _fill_cost(graph: Ints, variable: int, cards: Floats, near: Ints) -> float:
    """The weight of the edges that eliminating a variable would add; the size of its clique breaks ties."""
    n = list_variables(graph, variable, variable, near)
    fill = 0.0
    for i in range(n):
        for j in range(i):
            if not has(graph, near[i], near[j]):
                fill += cards[near[i]] * cards[near[j]]
    return min(fill + 1 - 1 / _union_size(graph, variable, variable, cards), 1e300)


@helper
def _min_fill_order(scope: Ints, leaves: int, cards: Floats, kept: Ints) -> Ints:
    n, words = len(cards), scope.shape[1]
    graph, cost = np.zeros((n, words), np.int64), np.empty(n)
    order, near, spare = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    for leaf in range(leaves):
        for i in range(list_variables(scope, leaf, leaf, near)):
            for word in range(words):
                graph[near[i], word] |= scope[leaf, word]
    for variable in range(n):
        cost[variable] = 1e301 if kept[variable] else _fill_cost(graph, variable, cards, spare)
    for step in range(n):
        best = int64(0)
        for variable in range(n):
            if cost[variable] < cost[best]:
                best = variable
        order[step], cost[best] = best, np.inf
        flip(graph, best, best)
        degree = list_variables(graph, best, best, near)
        for i in range(degree):
            flip(graph, near[i], best)
            for word in range(words):
                graph[near[i], word] |= graph[best, word]
        for i in range(degree):
            if not kept[near[i]]:
                cost[near[i]] = _fill_cost(graph, near[i], cards, spare)
    return order


@inner
def _join(tree: Tree, a: int, b: int, node: int, uses: Ints, cards: Floats, near: Ints) -> None:
    """Make `node` the product of `a` and `b`, summed over each variable that nothing else uses."""
    tree.children[node, 0], tree.children[node, 1] = a, b
    tree.size[node], tree.terms[node] = 1.0, 1.0
    for i in range(list_variables(tree.scope, a, b, near)):
        variable = near[i]
        uses[variable] -= has(tree.scope, a, variable) + has(tree.scope, b, variable)
        tree.terms[node] *= cards[variable]
        if uses[variable]:
            uses[variable] += 1
            flip(tree.scope, node, variable)
            tree.size[node] *= cards[variable]


@helper
def eliminate(tree: Tree, cards: Floats, kept: Ints) -> None:
    """Build the tree over its leaves. A kept variable is never summed out."""
    leaves = (len(tree.size) + 1) // 2
    uses, near = np.empty(len(cards), np.int64), np.empty(len(cards), np.int64)
    live, bucket = np.empty(leaves, np.int64), np.empty(leaves, np.int64)
    for variable in range(len(cards)):
        uses[variable] = kept[variable]
    for leaf in range(leaves):
        live[leaf], tree.size[leaf] = leaf, _union_size(tree.scope, leaf, leaf, cards)
        for i in range(list_variables(tree.scope, leaf, leaf, near)):
            uses[near[i]] += 1
    order = _min_fill_order(tree.scope, leaves, cards, kept)
    n_live = node = leaves
    for step in range(len(order) + 1):  # The extra step multiplies whatever is left.
        filled = rest = 0
        for i in range(n_live):
            if step == len(order) or has(tree.scope, live[i], order[step]):
                place = filled
                while place and tree.size[bucket[place - 1]] > tree.size[live[i]]:
                    bucket[place] = bucket[place - 1]
                    place -= 1
                bucket[place] = live[i]
                filled += 1
            else:
                live[rest] = live[i]
                rest += 1
        if filled:
            live[rest], n_live = bucket[0], rest + 1
        for i in range(1, filled):
            _join(tree, live[rest], bucket[i], node, uses, cards, near)
            live[rest] = node
            node += 1


@inner
def total_cost(tree: Tree) -> float:
    """Terms, plus results: writing a result and clearing its gradient cost about as much as a term."""
    cost = 0.0
    for node in range((len(tree.size) + 1) // 2, len(tree.size)):
        cost += tree.terms[node] + tree.size[node]
    return cost


@inner
def _rotate(tree: Tree, top: int, choice: int, allowance: float, cards: Floats) -> None:
    """Turn ((a, b), c) into ((a, c), b), unless that costs over `allowance` times as much."""
    children, scope = tree.children, tree.scope
    side, inside = choice & 1, (choice >> 1) & 1
    if 2 * children[top, side] < len(tree.size):
        side = 1 - side
    middle, c = children[top, side], children[top, 1 - side]
    if 2 * middle < len(tree.size):
        return
    a, b = children[middle, 1 - inside], children[middle, inside]
    size = summed = extra = 1.0
    for word in range(scope.shape[1]):
        both = scope[a, word] | scope[c, word]
        left = both & (scope[b, word] | scope[top, word])
        size *= _states(left, word, cards)
        summed *= _states(both & ~left, word, cards)
        extra *= _states(scope[b, word] & ~left, word, cards)
    if size * (1 + summed + extra) <= allowance * (tree.size[middle] + tree.terms[middle] + tree.terms[top]):
        for word in range(scope.shape[1]):
            scope[middle, word] = (scope[a, word] | scope[c, word]) & (scope[b, word] | scope[top, word])
        children[middle, inside], children[top, 1 - side] = c, b
        tree.size[middle], tree.terms[middle], tree.terms[top] = size, size * summed, size * extra


@inner
def _copy(source: Tree, target: Tree) -> None:
    for node in range((len(source.size) + 1) // 2, len(source.size)):
        target.children[node, 0], target.children[node, 1] = source.children[node, 0], source.children[node, 1]
        target.size[node], target.terms[node] = source.size[node], source.terms[node]
        for word in range(source.scope.shape[1]):
            target.scope[node, word] = source.scope[node, word]


@helper
def anneal(tree: Tree, cards: Floats, effort: float) -> None:
    """Improve the tree, trying about `effort` rotations for each unit of its cost."""
    nodes, best = len(tree.size), total_cost(tree)
    sweeps = int(min(best * effort / (nodes // 2 * tree.scope.shape[1]), _MAX_SWEEPS))
    if sweeps == 0:
        return
    trial = Tree(tree.children.copy(), tree.scope.copy(), tree.size.copy(), tree.terms.copy())
    state = int64(1)
    for sweep in range(sweeps):
        heat = _HOTTEST * min(sweeps / 100, 1) * max(1 - (sweep + 4) / sweeps, 0)
        for top in range((nodes + 1) // 2, nodes):
            state = state * 6364136223846793005 + 1442695040888963407
            chance = ((state >> 32) & 0xFFFF) / 65536
            _rotate(trial, top, state >> 60, 1 + heat * chance**3, cards)
        cost = total_cost(trial)
        if cost < best:
            best = cost
            _copy(trial, tree)
