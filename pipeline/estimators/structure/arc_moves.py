"""Metropolis moves over graphs, given completed data.

A graph is the first rows of an array `sets`, one for each node, which are followed by `SPARE_SLOTS` for proposals.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, kernel, outlined
from pipeline.engine.jit.bare_arrays import bare
from pipeline.estimators.structure.scores import SPARE_SLOTS, Scorer, add_parent, copy_set, has_parent, score
from pipeline.model.arrays import Bools, Floats, Ints

# The shares of the moves. The rest deal the parents of an arc's two ends anew.
_ADD = 0.3
_DROP = 0.1
_SWAP = 0.2
_FROM_NEAR = 0.8  # of the new parents that are proposed
_REMEMBERED_PER_NODE = 1024
# New completions may raise what a change gains by so many nats, and by this share of it. Some are scored all the same.
_MARGIN = 3.0
_RELATIVE_MARGIN = 0.2
_SCORED_ANYWAY = 0.04
_NO_NODE = -1


class Near(NamedTuple):
    """The pairs of nodes between which an arc is most often proposed. Each pair is there both ways round."""

    is_near: Bools  # [node, other]
    starts: Ints  # [node + 1], into `others`
    others: Ints


def near_pairs(is_near: Bools) -> Near:
    """From a matrix [node, other], which is made symmetric."""
    is_near = is_near | is_near.T
    np.fill_diagonal(is_near, False)
    starts = np.concatenate([[0], np.cumsum(is_near.sum(axis=1))])
    return Near(is_near, starts, np.ascontiguousarray(np.nonzero(is_near)[1]))


class Walk(NamedTuple):
    """How one chain moves. In the warm-up it does not score a proposal that lost by far when it was last scored."""

    log_priors: Floats  # of a graph, by its number of arcs
    heat: Floats  # [1]. It divides the scores.
    is_warm_up: Bools  # [1]
    # By a hash of a node's present and proposed parents: that hash, and what the change last gained.
    keys: Ints
    gains: Floats


def new_walk(log_priors: Floats, n_nodes: int) -> Walk:
    """It remembers nothing yet."""
    size = 2 ** math.ceil(math.log2(_REMEMBERED_PER_NODE * n_nodes))
    return Walk(log_priors, np.ones(1), np.zeros(1, bool), np.zeros(size, np.int64), np.zeros(size))


@inner
def _key_of_change(scorer: Scorer, sets: Ints, node: int, slot: int) -> int:
    key = scorer.parent_keys[node]
    for place in range(1, sets[node, 0] + 1):
        key += 3 * scorer.parent_keys[sets[node, place]]
    for place in range(1, sets[slot, 0] + 1):
        key += 1001 * scorer.parent_keys[sets[slot, place]]
    return key


@inner
def below(end: int, rng: np.random.Generator) -> int:
    """A whole number from 0, at random."""
    return int64(rng.random() * end)


@inner
def _some_parent(near: Near, node: int, rng: np.random.Generator) -> int:
    n_near = near.starts[node + 1] - near.starts[node]
    if n_near and rng.random() < _FROM_NEAR:
        return near.others[near.starts[node] + below(n_near, rng)]
    return below(len(near.starts) - 1, rng)


@inner
def _chance_of_parent(near: Near, node: int, parent: int) -> float:
    n_near = near.starts[node + 1] - near.starts[node]
    anywhere = 1 / (len(near.starts) - 1)
    return (1 - _FROM_NEAR) * anywhere + _FROM_NEAR * near.is_near[node, parent] / n_near if n_near else anywhere


@outlined
def _is_on_a_cycle(sets: Ints, node: int, space: Ints) -> bool:
    """`space` is [2, node]: the nodes that the search has reached, and a mark on each, which is left clear."""
    space[0, 0] = node
    n_reached = 1
    n_searched = 0
    is_found = False
    while n_searched < n_reached and not is_found:
        child = space[0, n_searched]
        n_searched += 1
        for place in range(1, sets[child, 0] + 1):
            parent = sets[child, place]
            if parent == node:
                is_found = True
            elif not space[1, parent]:
                space[1, parent] = 1
                space[0, n_reached] = parent
                n_reached += 1
    for place in range(n_reached):
        space[1, space[0, place]] = 0
    return is_found


@inner
def _exchange(sets: Ints, one: int, other: int) -> None:
    for place in range(max(sets[one, 0], sets[other, 0]) + 1):
        sets[one, place], sets[other, place] = sets[other, place], sets[one, place]


@inner
def _deal(sets: Ints, child: int, parent: int, first: int, rng: np.random.Generator) -> float:
    """Give an arc either direction, and each other parent of its ends to one of them or to both.

    The child's new set goes to the slot `first`, and the parent's to the next. Returns the proposal's log odds.
    """
    sets[first, 0] = 0
    sets[first + 1, 0] = 0
    for end in (child, parent):
        for place in range(1, sets[end, 0] + 1):
            other = sets[end, place]
            if other != parent and (end == child or not has_parent(sets, child, other)):
                side = below(3, rng)
                if side != 0:
                    add_parent(sets, first, other)
                if side != 1:
                    add_parent(sets, first + 1, other)
    is_turned = rng.random() < 0.7
    add_parent(sets, first + is_turned, child if is_turned else parent)
    return math.log(sets[child, 0] / sets[first + is_turned, 0])


@inner
def _propose(sets: Ints, near: Near, node: int, first: int, rng: np.random.Generator) -> tuple[int, float]:
    """Write a node's new set to the slot `first`. Returns the other node that changes, if any, and the log odds."""
    n_parents = sets[node, 0]
    move = rng.random()
    old = sets[node, 1 + below(n_parents, rng)] if n_parents else int64(_NO_NODE)
    if move >= _ADD and not n_parents:
        return int64(_NO_NODE), -math.inf
    if move >= _ADD + _DROP + _SWAP:
        return old, _deal(sets, node, old, first, rng)
    if move >= _ADD + _SWAP:
        copy_set(sets, node, first, old)
        return int64(_NO_NODE), math.log(_ADD * _chance_of_parent(near, node, old) * n_parents / _DROP)
    new = _some_parent(near, node, rng)
    if has_parent(sets, node, new):
        return int64(_NO_NODE), -math.inf
    copy_set(sets, node, first, int64(_NO_NODE) if move < _ADD else old)
    add_parent(sets, first, new)
    back = _DROP / (_ADD * (n_parents + 1)) if move < _ADD else _chance_of_parent(near, node, old)
    return int64(_NO_NODE), math.log(back / _chance_of_parent(near, node, new))


@kernel
def move_arcs(scorer: Scorer, graph: Ints, pairs: Near, own_walk: Walk, n_steps: int, rng: np.random.Generator) -> None:
    """Take so many steps."""
    own = bare(scorer)
    sets = bare(graph)
    near = bare(pairs)
    walk = bare(own_walk)
    n_nodes = len(own.cards)
    space = np.zeros((2, n_nodes), np.int64)
    scores = np.empty(n_nodes + SPARE_SLOTS)  # [slot]
    keys = np.empty(SPARE_SLOTS, np.int64)
    last_entry = len(walk.keys) - 1
    n_arcs = int64(0)
    for node in range(n_nodes):
        scores[node] = score(own, node, sets, node)
        n_arcs += sets[node, 0]
    for _ in range(n_steps):
        node = below(n_nodes, rng)
        other, log_odds = _propose(sets, near, node, n_nodes, rng)
        if log_odds == -math.inf:
            continue
        n_changed = 1 if other == _NO_NODE else 2
        added = int64(0)
        last_gain = 0.0
        for place in range(n_changed):
            changed = other if place else node
            added += sets[n_nodes + place, 0] - sets[changed, 0]
            keys[place] = _key_of_change(own, sets, changed, n_nodes + place)
            entry = keys[place] & last_entry
            last_gain += walk.gains[entry] if walk.keys[entry] == keys[place] else math.inf
        if n_arcs + added >= len(walk.log_priors):
            continue
        of_prior = walk.log_priors[n_arcs + added] - walk.log_priors[n_arcs]
        needed = walk.heat[0] * (math.log(1 - rng.random()) - log_odds - of_prior)
        is_hopeless = last_gain + _RELATIVE_MARGIN * abs(last_gain) + _MARGIN < needed
        if walk.is_warm_up[0] and is_hopeless and rng.random() > _SCORED_ANYWAY:
            continue
        gain = 0.0
        for place in range(n_changed):
            changed = other if place else node
            scores[n_nodes + place] = score(own, changed, sets, n_nodes + place)
            walk.keys[keys[place] & last_entry] = keys[place]
            walk.gains[keys[place] & last_entry] = scores[n_nodes + place] - scores[changed]
            gain += scores[n_nodes + place] - scores[changed]
        if gain <= needed:
            continue
        for place in range(n_changed):
            _exchange(sets, other if place else node, n_nodes + place)
        is_cyclic = False
        for place in range(n_changed):
            is_cyclic |= _is_on_a_cycle(sets, other if place else node, space)
        for place in range(n_changed):
            if is_cyclic:
                _exchange(sets, other if place else node, n_nodes + place)
            else:
                scores[other if place else node] = scores[n_nodes + place]
        n_arcs += 0 if is_cyclic else added


@kernel
def turn_covered_arcs(scorer: Scorer, graph: Ints, n_steps: int, rng: np.random.Generator) -> None:
    """Walk among the graphs that have the same independences, by their prior alone.

    An arc is covered if its ends have the same other parents. Turning such arcs leads to every one of those graphs.
    """
    own = bare(scorer)
    sets = bare(graph)
    for _ in range(n_steps):
        child = below(len(own.cards), rng)
        if not sets[child, 0]:
            continue
        parent = sets[child, 1 + below(sets[child, 0], rng)]
        is_covered = sets[child, 0] == sets[parent, 0] + 1 and not own.required[child, parent]
        for place in range(1, sets[parent, 0] + 1):
            is_covered &= has_parent(sets, child, sets[parent, place])
        if is_covered and math.log(rng.random()) < own.log_prior[parent, child] - own.log_prior[child, parent]:
            copy_set(sets, child, child, parent)
            add_parent(sets, parent, child)
