"""A greedy search over orders of the nodes, which takes the warm-up past graphs that single arcs cannot leave.

Each node in turn moves to the place in the order at which the graph scores best, where every node has the best parents
that a climb finds among those before it. This follows the best order score search of Andrews and others (2023), but
only `Near` nodes may be a node's parents, so only their places matter to it.
"""

import math

import numpy as np

from pipeline.engine.jit import int64, kernel, outlined
from pipeline.engine.jit.bare_arrays import bare
from pipeline.estimators.structure.arc_moves import Near
from pipeline.estimators.structure.scores import Scorer, add_parent, copy_set, copy_toggled, score
from pipeline.model.arrays import Floats, Ints

_LEAST_GAIN = 1e-6


@outlined
def _climb(scorer: Scorer, sets: Ints, near: Near, node: int, places: Floats, cost: float) -> float:
    """From a node's parents that come before it, add or drop the best one until none gains.

    Returns the score, less the `cost` of each arc. The parents are left in the first spare slot.
    """
    found = len(scorer.cards)
    tried = found + 1
    sets[found, 0] = 0
    for place in range(1, sets[node, 0] + 1):
        if places[sets[node, place]] < places[node]:
            add_parent(sets, found, sets[node, place])
    best = score(scorer, node, sets, found) - cost * sets[found, 0]
    while best > -math.inf:  # A required parent may come after it.
        chosen = int64(-1)
        for entry in range(near.starts[node], near.starts[node + 1]):
            other = near.others[entry]
            if places[other] < places[node]:
                copy_toggled(sets, found, tried, other)
                value = score(scorer, node, sets, tried) - cost * sets[tried, 0]
                if value > best + _LEAST_GAIN:
                    best = value
                    chosen = other
        if chosen < 0:
            break
        copy_toggled(sets, found, found, chosen)
    return best


@kernel
def reorder(
    scorer: Scorer, graph: Ints, pairs: Near, order: Floats, turns: Ints, cost: float, rng: np.random.Generator
) -> None:
    """Move each node in `turns`. `order` [node] has places that suit the graph, all of whose arcs must be near."""
    own = bare(scorer)
    sets = bare(graph)
    near = bare(pairs)
    places = bare(order)
    n_nodes = len(own.cards)
    others = np.empty(n_nodes, np.int64)
    totals = np.empty(n_nodes + 1)  # [gap]: with so many of the others before the node
    for node in turns:
        n_others = near.starts[node + 1] - near.starts[node]
        if not n_others:
            continue
        for rank in range(n_others):  # an insertion sort, by place
            other = near.others[near.starts[node] + rank]
            free = rank
            while free and places[others[free - 1]] > places[other]:
                others[free] = others[free - 1]
                free -= 1
            others[free] = other

        for gap in range(n_others + 1):
            totals[gap] = rng.random() * _LEAST_GAIN
        for gap in range(n_others + 1):
            places[node] = _within(places, others, n_others, gap)
            totals[gap] += _climb(own, sets, near, node, places, cost)
            if gap < n_others:
                with_node = _climb(own, sets, near, others[gap], places, cost)
                for earlier in range(gap + 1):
                    totals[earlier] += with_node
            if gap:
                without_node = _climb(own, sets, near, others[gap - 1], places, cost)
                for later in range(gap, n_others + 1):
                    totals[later] += without_node
        best = int64(0)
        for gap in range(n_others + 1):
            best = gap if totals[gap] > totals[best] else best

        places[node] = _within(places, others, n_others, best)
        for rank in range(n_others + 1):
            changed = others[rank] if rank < n_others else node
            _climb(own, sets, near, changed, places, cost)
            copy_set(sets, n_nodes, changed, int64(-1))


@outlined
def _within(places: Floats, others: Ints, n_others: int, gap: int) -> float:
    """A place after so many of the others, and before the rest. It is off the middle, so that no two are the same."""
    before = places[others[gap - 1]] if gap else places[others[0]] - 1.0
    after = places[others[gap]] if gap < n_others else before + 1.0
    return before + 0.4142135623730951 * (after - before)
