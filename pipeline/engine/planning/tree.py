"""Search for a cheap order in which to multiply a component's CPTs, two at a time.

The order is a binary tree. Its leaves are the CPTs. Every other vertex is the product of its two children, summed
over each variable that nothing outside it has. The variables are the component's missing nodes. For a product,

    terms = the joint states of the variables of either child
    size = the joint states of the variables that are left, which are its scope

and the tree's cost is the sum of terms + size over its products. Min-fill elimination gives a first tree; annealing
then rotates its branches. A set of variables is a row of 64-bit words, with a bit for each.
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, outlined
from pipeline.engine.jit.bare_arrays import new_floats, new_ints, new_table
from pipeline.engine.jit.lanes import trailing_zeros
from pipeline.model.arrays import Floats, Ints

_MAX_ROUNDS = 2000
_HOTTEST = 1.0  # at first, a rotation may double the cost of the two products that it changes
_MOST_FILL = 1e300
_FILL_OF_KEPT = 1e301  # so that kept variables come last
# Knuth's linear congruential generator. Its start is fixed, so a plan does not depend on the user's seed.
_RANDOM_MULTIPLIER = 6364136223846793005
_RANDOM_INCREMENT = 1442695040888963407


class Tree(NamedTuple):
    """The leaves are its first vertices, and the root is its last."""

    children: Ints  # [vertex, 2]
    scope: Ints  # [vertex, word]: the variables left in the vertex's result
    size: Floats  # [vertex]: the cells of that result
    terms: Floats  # [vertex]: the multiplications that make it


@inner
def new_tree(pool: Ints, n_leaves: int, n_words: int) -> Tree:
    """A tree of zeros, carved from the pool."""
    n_vertices = 2 * n_leaves - 1
    return Tree(
        children=new_table(pool, n_vertices, 2),
        scope=new_table(pool, n_vertices, n_words),
        size=new_floats(pool, n_vertices),
        terms=new_floats(pool, n_vertices),
    )


@inner
def count_leaves(tree: Tree) -> int:
    """How many leaves there are, which is also the first vertex that is a product."""
    return (len(tree.size) + 1) // 2


@inner
def total_cost(tree: Tree) -> float:
    """The sum of terms + size: writing a result and clearing its gradient cost about as much as a term."""
    cost = 0.0
    for vertex in range(count_leaves(tree), len(tree.size)):
        cost += tree.terms[vertex] + tree.size[vertex]
    return cost


@inner
def has(sets: Ints, which: int, variable: int) -> bool:
    """Whether one of `sets` [set, word] holds the variable."""
    return (sets[which, variable >> 6] >> (variable & 63)) & 1 != 0


@inner
def flip(sets: Ints, which: int, variable: int) -> None:
    """Put the variable into one of `sets` [set, word]; or take it out, if it is there."""
    sets[which, variable >> 6] ^= 1 << (variable & 63)


@inner
def list_variables(sets: Ints, a: int, b: int, listed: Ints) -> int:
    """Write the variables that are in set a or set b into `listed`, in order, and return how many there are."""
    n_listed = 0
    for word in range(sets.shape[1]):
        bits = sets[a, word] | sets[b, word]
        while bits:
            listed[n_listed] = 64 * word + trailing_zeros(bits)
            n_listed += 1
            bits &= bits - 1
    return n_listed


@inner
def _word_states(bits: int, word: int, cards: Floats) -> float:
    """The joint states of the variables in one word of a set."""
    states = 1.0
    while bits:
        states *= cards[64 * word + trailing_zeros(bits)]
        bits &= bits - 1
    return states


@inner
def _joint_states(sets: Ints, which: int, cards: Floats) -> float:
    states = 1.0
    for word in range(sets.shape[1]):
        states *= _word_states(sets[which, word], word, cards)
    return states


@inner
def _fill_cost(cliques: Ints, variable: int, cards: Floats, listed: Ints) -> float:
    """The weight of the edges that eliminating a variable would add; the size of its clique breaks ties:

    sum over its neighbours i, j that are not adjacent of cards[i] * cards[j] + (1 - 1 / the clique's joint states)
    """
    fill = 0.0
    for i in range(list_variables(cliques, variable, variable, listed)):
        for j in range(i):
            if not has(cliques, listed[i], listed[j]):
                fill += cards[listed[i]] * cards[listed[j]]
    return min(fill + 1 - 1 / _joint_states(cliques, variable, cards), _MOST_FILL)


@outlined
def _min_fill_order(tree: Tree, cards: Floats, kept: Ints, pool: Ints) -> Ints:
    """The variables, in the order of always eliminating the one whose `_fill_cost` is least."""
    n_variables = len(cards)
    n_words = tree.scope.shape[1]
    cliques = new_table(pool, n_variables, n_words)  # each variable with its neighbours
    cost = new_floats(pool, n_variables)
    order = new_ints(pool, n_variables)
    neighbours = new_ints(pool, n_variables)
    listed = new_ints(pool, n_variables)
    for leaf in range(count_leaves(tree)):
        for i in range(list_variables(tree.scope, leaf, leaf, listed)):
            for word in range(n_words):
                cliques[listed[i], word] |= tree.scope[leaf, word]
    for variable in range(n_variables):
        cost[variable] = _FILL_OF_KEPT if kept[variable] else _fill_cost(cliques, variable, cards, listed)

    for step in range(n_variables):
        cheapest = int64(0)
        for variable in range(n_variables):
            if cost[variable] < cost[cheapest]:
                cheapest = variable
        order[step] = cheapest
        cost[cheapest] = np.inf
        # Take it out of the graph, and join its neighbours to each other.
        flip(cliques, cheapest, cheapest)
        n_neighbours = list_variables(cliques, cheapest, cheapest, neighbours)
        for i in range(n_neighbours):
            flip(cliques, neighbours[i], cheapest)
            for word in range(n_words):
                cliques[neighbours[i], word] |= cliques[cheapest, word]
        for i in range(n_neighbours):
            if not kept[neighbours[i]]:
                cost[neighbours[i]] = _fill_cost(cliques, neighbours[i], cards, listed)
    return order


@inner
def _join(tree: Tree, a: int, b: int, product: int, uses: Ints, cards: Floats, listed: Ints) -> None:
    """Make a vertex the product of `a` and `b`, summed over each variable that nothing else uses."""
    tree.children[product, 0] = a
    tree.children[product, 1] = b
    tree.size[product] = 1.0
    tree.terms[product] = 1.0
    for i in range(list_variables(tree.scope, a, b, listed)):
        variable = listed[i]
        uses[variable] -= has(tree.scope, a, variable) + has(tree.scope, b, variable)
        tree.terms[product] *= cards[variable]
        if uses[variable]:
            uses[variable] += 1
            flip(tree.scope, product, variable)
            tree.size[product] *= cards[variable]


@inner
def _insert_by_size(tree: Tree, vertices: Ints, n_sorted: int, vertex: int) -> None:
    """Add a vertex to the first `n_sorted` of `vertices`, which run from the smallest result to the largest."""
    place = n_sorted
    while place and tree.size[vertices[place - 1]] > tree.size[vertex]:
        vertices[place] = vertices[place - 1]
        place -= 1
    vertices[place] = vertex


@outlined
def eliminate(tree: Tree, cards: Floats, kept: Ints, pool: Ints) -> None:
    """Build the tree over its leaves: for each variable in turn, multiply the results that have it, smallest first.

    A kept variable is never summed out.
    """
    n_leaves = count_leaves(tree)
    waiting = new_ints(pool, n_leaves)  # the vertices that are in no product yet
    taken = new_ints(pool, n_leaves)  # those of them that one step multiplies
    uses = new_ints(pool, len(cards))  # how many waiting vertices have the variable, plus 1 if it is kept
    listed = new_ints(pool, len(cards))
    for variable in range(len(cards)):
        uses[variable] = kept[variable]
    for leaf in range(n_leaves):
        waiting[leaf] = leaf
        tree.size[leaf] = _joint_states(tree.scope, leaf, cards)
        for i in range(list_variables(tree.scope, leaf, leaf, listed)):
            uses[listed[i]] += 1

    order = _min_fill_order(tree, cards, kept, pool)
    n_waiting = n_leaves
    product = n_leaves  # the next vertex to make
    for step in range(len(order) + 1):  # The extra step multiplies whatever is left.
        n_taken = int64(0)
        n_left = int64(0)
        for i in range(n_waiting):
            if step == len(order) or has(tree.scope, waiting[i], order[step]):
                _insert_by_size(tree, taken, n_taken, waiting[i])
                n_taken += 1
            else:
                waiting[n_left] = waiting[i]
                n_left += 1
        if n_taken == 0:
            continue
        result = taken[0]
        for i in range(1, n_taken):
            _join(tree, result, taken[i], product, uses, cards, listed)
            result = product
            product += 1
        waiting[n_left] = result
        n_waiting = n_left + 1


@inner
def _rotate(tree: Tree, top: int, choice: int, allowance: float, cards: Floats) -> None:
    """Turn top = ((a, b), c) into ((a, c), b), unless that costs over `allowance` times as much.

    The lowest bit of `choice` says which child of `top` is the middle product, and the next which of its own is b.
    Only the middle product and the terms of `top` change:

        scope[middle] = (scope[a] | scope[c]) & (scope[b] | scope[top])
    """
    children = tree.children
    scope = tree.scope
    middle_side = choice & 1
    b_side = (choice >> 1) & 1
    if children[top, middle_side] < count_leaves(tree):
        middle_side = 1 - middle_side
    middle = children[top, middle_side]
    c = children[top, 1 - middle_side]
    if middle < count_leaves(tree):
        return
    a = children[middle, 1 - b_side]
    b = children[middle, b_side]

    # The joint states of the variables that the new middle product leaves, that it sums out, and that b adds to it.
    size = 1.0
    summed = 1.0
    added = 1.0
    for word in range(scope.shape[1]):
        multiplied = scope[a, word] | scope[c, word]
        left = multiplied & (scope[b, word] | scope[top, word])
        size *= _word_states(left, word, cards)
        summed *= _word_states(multiplied & ~left, word, cards)
        added *= _word_states(scope[b, word] & ~left, word, cards)
    old_cost = tree.size[middle] + tree.terms[middle] + tree.terms[top]
    new_cost = size * (1 + summed + added)
    if new_cost <= allowance * old_cost:
        for word in range(scope.shape[1]):
            scope[middle, word] = (scope[a, word] | scope[c, word]) & (scope[b, word] | scope[top, word])
        children[middle, b_side] = c
        children[top, 1 - middle_side] = b
        tree.size[middle] = size
        tree.terms[middle] = size * summed
        tree.terms[top] = size * added


@inner
def _copy(source: Tree, target: Tree) -> None:
    for vertex in range(len(source.size)):
        for side in range(2):
            target.children[vertex, side] = source.children[vertex, side]
        target.size[vertex] = source.size[vertex]
        target.terms[vertex] = source.terms[vertex]
        for word in range(source.scope.shape[1]):
            target.scope[vertex, word] = source.scope[vertex, word]


@outlined
def anneal(tree: Tree, cards: Floats, effort: float, pool: Ints) -> None:
    """Improve the tree, trying about `effort` rotations for each unit of its cost.

    A round tries one rotation at each product, and allows it 1 + heat * uniform**3 times the old cost. The heat falls
    evenly, and is 0 in the last four rounds. The cheapest tree that any round ends with is kept.
    """
    n_leaves = count_leaves(tree)
    least_cost = total_cost(tree)
    work_of_a_round = (n_leaves - 1) * tree.scope.shape[1]
    n_rounds = int(min(least_cost * effort / work_of_a_round, _MAX_ROUNDS))
    if n_rounds == 0:
        return
    first_heat = _HOTTEST * min(n_rounds / 100, 1)  # A short search has no time to cool from the hottest.
    trial = new_tree(pool, n_leaves, tree.scope.shape[1])
    _copy(tree, trial)
    random_bits = int64(1)
    for rounds_done in range(n_rounds):
        heat = first_heat * max(1 - (rounds_done + 4) / n_rounds, 0)
        for top in range(n_leaves, len(tree.size)):
            random_bits = random_bits * _RANDOM_MULTIPLIER + _RANDOM_INCREMENT
            uniform = ((random_bits >> 32) & 0xFFFF) / 65536
            _rotate(trial, top, random_bits >> 60, 1 + heat * uniform**3, cards)
        cost = total_cost(trial)
        if cost < least_cost:
            least_cost = cost
            _copy(trial, tree)
