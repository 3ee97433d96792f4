"""The score of a family: the log marginal likelihood of its completed counts, plus the log prior of its arcs.

A node is of one of eight *types*, each of which has a lane. As under `bayes`, a parent configuration has a Dirichlet
prior, and with some probability also a peak in one state:

    theta[configuration, :] ~ Dirichlet(strength * base + peak in that state)
    base[k] = 1 - lean + lean * number of states * the share of state k among the node's observed values

The peak's state is drawn in proportion to a base that has its own lean. The type fixes the strength, the peak, that
probability and the leans. It is summed out, and so are the peaks. So one CPT may mix nearly deterministic distributions
with diffuse ones. How common each type is among the nodes is learned.

A node that has several parents may also have one *local* parent, which matters only in some of its *contexts*, the
configurations of the others. In each of the rest, its states share one distribution. Half of such nodes have a local
parent, which is any of them, and it matters in any set of contexts but the empty one. That is summed out too. So an arc
is not charged for the contexts in which it has no effect.

A set of parents is a row of an array `sets`: their number, and then the parents.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, kernel, outlined
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors, zero_vector
from pipeline.engine.jit.lanes import Vec, double, exp, if_less, larger, largest_lane, log, single, smaller, store
from pipeline.estimators.bayes.variates import log_risings
from pipeline.estimators.structure.rows import WEIGHT_UNIT, Rows
from pipeline.estimators.structure.rules import MAX_FAMILY_CELLS, Rules
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.graphs import Parents

# For each type: its strength, its peak, the share of its configurations that have one, and the leans of its base and of
# its peak. They maximise the marginal likelihood of data from the `tune` half of bnRep and five standard networks.
# But the last strength is held down: at 50, an arc that does nothing loses so little that dozens of them are sampled.
TYPES = np.array(
    [
        [0.13, 1000.0, 0.4, 0.9, 0.05],
        [0.5, 3.0, 0.05, 0.95, 0.95],
        [0.6, 1000.0, 0.5, 0.3, 0.95],
        [1.1, 55.0, 0.8, 0.1, 0.4],
        [1.25, 100.0, 0.05, 0.45, 0.9],
        [1.25, 16.0, 0.8, 0.05, 0.95],
        [4.0, 14.0, 0.25, 0.95, 0.5],
        [16.0, 55.0, 0.3, 0.95, 0.8],
    ]
)
N_TYPES = CHAIN_LANES
# The columns of TYPES, and the vectors of `Scorer.types`:
STRENGTH, PEAK, SHARE, BASE_LEAN, PEAK_LEAN, LOG_TYPE_SHARE = range(6)
LOCAL_SHARE = 0.5
_CONTEXTS_PER_RESCALING = 512
_TINY = 1e-300
_CACHE_SIZE_PER_NODE = 512
_CACHED_ROWS = 2**14
_SCRAMBLER = 0x2545F4914F6CDD1D
SPARE_SLOTS = 2
_COPIES = 8


class Scorer(NamedTuple):
    """One chain's completed data, and what it takes to score families on them."""

    values: Ints  # [node, row]
    weights: Ints  # [row], in units of WEIGHT_UNIT
    cards: Ints  # [node]
    excess: Floats  # [node, state]: its share of the observed values, times the number of states, less 1
    types: Vectors
    log_prior: Floats  # [child, parent]
    required: Bools  # [child, parent]
    n_required: Ints  # [child]
    max_parents: int
    # A family's key is that of its child, plus those of its parents. New keys for the children empty the cache.
    child_keys: Ints  # [node]
    parent_keys: Ints  # [node]
    cached_keys: Ints
    cached_scores: Floats
    # By a hash of a node and one parent configuration's counts. These stay true whatever the values are.
    cached_row_keys: Ints
    cached_rows: Vectors
    # Of the family that was counted last:
    cells: Ints  # [row]
    counts: Ints  # [cell]
    totals: Ints  # [parent configuration]
    by_row: Vectors  # [parent configuration]: the log marginal likelihood of its counts
    by_local: Vectors  # [the place of the local parent, or 0 for none]: the log of each type's chance, with the counts
    chances: Floats  # [the same, type], in proportion


def new_scorer(rows: Rows, cards: Ints, rules: Rules, values: Ints, rng: np.random.Generator) -> Scorer:
    """All types start as equally common. Call `forget_scores` whenever the values or those shares change."""
    n_nodes, n_rows = values.shape
    types = Vectors(LOG_TYPE_SHARE + 1)
    types.array[:LOG_TYPE_SHARE] = TYPES.T
    types.array[LOG_TYPE_SHARE] = -math.log(N_TYPES)
    cache_size = 2 ** math.ceil(math.log2(_CACHE_SIZE_PER_NODE * n_nodes))
    return Scorer(
        values=values,
        weights=rows.weights,
        cards=cards,
        excess=cards[:, None] * rows.shares - 1,
        types=types,
        log_prior=rules.log_prior,
        required=rules.required,
        n_required=rules.required.sum(axis=1),
        max_parents=rules.max_parents,
        child_keys=_keys(n_nodes, rng),
        parent_keys=_keys(n_nodes, rng),
        cached_keys=np.zeros(cache_size, np.int64),
        cached_scores=np.zeros(cache_size),
        cached_row_keys=np.zeros(_CACHED_ROWS, np.int64),
        cached_rows=Vectors(_CACHED_ROWS),
        cells=np.zeros(n_rows, np.uint16),
        counts=np.zeros(_COPIES * max(MAX_FAMILY_CELLS, cards.max()), np.int64),
        totals=np.zeros(MAX_FAMILY_CELLS, np.int64),
        by_row=Vectors(MAX_FAMILY_CELLS),
        by_local=Vectors(rules.max_parents + 1),
        chances=np.zeros((rules.max_parents + 1, N_TYPES)),
    )


def as_sets(graph: Parents, max_parents: int) -> Ints:
    """A slot for each node's parents, and then the spare ones. A proposal may have twice as many as are allowed."""
    sets = np.zeros((len(graph) + SPARE_SLOTS, 2 * max_parents + 3), np.int64)
    for own, parents in zip(sets, graph, strict=False):
        own[: len(parents) + 1] = len(parents), *parents
    return sets


def forget_scores(scorer: Scorer, rng: np.random.Generator) -> None:
    """Empty the cache."""
    scorer.child_keys[:] = _keys(len(scorer.cards), rng)


def _keys(n_nodes: int, rng: np.random.Generator) -> Ints:
    return rng.integers(2**63, size=n_nodes)


@inner
def n_cells(scorer: Scorer, node: int, sets: Ints, slot: int) -> int:
    """The size of a node's CPT under the parents in a slot; or 0 if that, or their number, is past its limit."""
    size = scorer.cards[node]
    for place in range(1, sets[slot, 0] + 1):
        size *= scorer.cards[sets[slot, place]]
        if size > MAX_FAMILY_CELLS or place > scorer.max_parents:
            return int64(0)
    return size


@inner
def _count(scorer: Scorer, node: int, sets: Ints, slot: int) -> int:
    """Count a family, row-major with the child last. Returns the number of its cells."""
    values = scorer.values
    cells = scorer.cells
    counts = scorer.counts
    for row in range(len(cells)):
        cells[row] = np.uint16(_COPIES) * values[node, row] + np.uint16(row & (_COPIES - 1))
    size = scorer.cards[node]
    for place in range(sets[slot, 0], 0, -1):
        parent = sets[slot, place]
        for row in range(len(cells)):
            cells[row] += np.uint16(_COPIES * size) * values[parent, row]
        size *= scorer.cards[parent]
    for cell in range(_COPIES * size):
        counts[cell] = 0
    for row in range(len(cells)):
        counts[int64(cells[row])] += scorer.weights[row]
    for cell in range(size):
        total = int64(0)
        for copy in range(_COPIES):
            total += counts[_COPIES * cell + copy]
        counts[cell] = total
    return size


@inner
def row_by_type(scorer: Scorer, node: int, first: int, total: int) -> Vec:
    """The log marginal likelihood of the counts from the `first` on, whose sum is not 0, under each type."""
    key = scorer.parent_keys[node]
    for cell in range(first, first + scorer.cards[node]):
        key = (key ^ scorer.counts[cell] ^ (key >> 29)) * _SCRAMBLER
    entry = (key >> 40) & (_CACHED_ROWS - 1)
    if scorer.cached_row_keys[entry] != key:
        scorer.cached_row_keys[entry] = key
        scorer.cached_rows[entry] = _computed_by_type(scorer, node, first, total)
    return scorer.cached_rows[entry]


@outlined
def _computed_by_type(scorer: Scorer, node: int, first: int, total: int) -> Vec:
    strength = scorer.types[STRENGTH]
    peak = scorer.types[PEAK]
    share = scorer.types[SHARE]
    n_states = scorer.cards[node]
    of_row, with_peak = log_risings(
        strength * n_states, strength * n_states + peak, zero_vector() + total * WEIGHT_UNIT
    )
    loss = with_peak - of_row  # to any peak. The gain of the cell that it is in makes up for some of that.
    without_peak = 0.0 - of_row
    # The likelihood with or without a peak, over that without one, is ratio * exp(largest).
    largest = zero_vector()
    ratio = 1.0 - share
    unseen = zero_vector() + 1.0
    for state in range(n_states):
        count = scorer.counts[first + state] * WEIGHT_UNIT
        if count > 0:
            alpha = strength * (1.0 + scorer.types[BASE_LEAN] * scorer.excess[node, state])
            chance = (1.0 + scorer.types[PEAK_LEAN] * scorer.excess[node, state]) * (1 / n_states)  # of the peak
            of_cell, with_peak = log_risings(alpha, alpha + peak, zero_vector() + count)
            without_peak += of_cell
            unseen -= chance
            largest, ratio = _added(largest, ratio, with_peak - of_cell - loss, share * chance)
    largest, ratio = _added(largest, ratio, 0.0 - loss, share * larger(unseen, 0.0))
    return without_peak + largest + log(single(ratio))


@inner
def stride_of(scorer: Scorer, sets: Ints, slot: int, place: int) -> int:
    """How many parent configurations lie between two states of the parent in this place."""
    stride = int64(1)
    for later in range(place + 1, sets[slot, 0] + 1):
        stride *= scorer.cards[sets[slot, later]]
    return stride


@inner
def pool(scorer: Scorer, node: int, row: int, stride: int, n_rows: int, target: int) -> int:
    """Write the sum of the counts of so many parent configurations at the `target`. Returns their total."""
    n_states = scorer.cards[node]
    total = int64(0)
    for state in range(n_states):
        count = int64(0)
        for step in range(n_rows):
            count += scorer.counts[(row + step * stride) * n_states + state]
        scorer.counts[target + state] = count
        total += count
    return total


@inner
def context_by_type(scorer: Scorer, node: int, row: int, stride: int, n_rows: int, size: int) -> tuple[Vec, Vec]:
    """The log marginal likelihood of a context if its rows share one distribution, and if each has its own."""
    apart = zero_vector()
    n_filled = 0
    for step in range(n_rows):
        apart += scorer.by_row[row + step * stride]
        n_filled += scorer.totals[row + step * stride] > 0
    if n_filled < 2:
        return apart, apart
    return row_by_type(scorer, node, size, pool(scorer, node, row, stride, n_rows, size)), apart


@inner
def _with_local_parent(scorer: Scorer, node: int, size: int, stride: int, n_rows: int) -> Vec:
    """The log marginal likelihood of a family, one of whose parents has this stride and so many states."""
    # Over the contexts so far, the chance of the counts and of none apart, or of some apart, is this times exp(scale).
    scale = zero_vector()
    none_apart = zero_vector() + 1.0
    some_apart = zero_vector()
    n_contexts = 0
    for block in range(0, size // scorer.cards[node], stride * n_rows):
        for row in range(block, block + stride):
            shared, apart = context_by_type(scorer, node, row, stride, n_rows, size)
            lesser = 0.5 * double(exp(single(smaller(shared - apart, apart - shared))))
            scale += larger(shared, apart)
            some_apart = some_apart * (0.5 + lesser) + none_apart * if_less(shared, apart, 0.5, lesser)
            none_apart *= if_less(shared, apart, lesser, 0.5)
            n_contexts += 1
            if n_contexts % _CONTEXTS_PER_RESCALING == 0:
                both = some_apart + none_apart
                scale += log(both)
                some_apart /= both
                none_apart /= both
    return scale + log(some_apart / (1 - 0.5**n_contexts) + _TINY)


@inner
def _added(largest: Vec, total: Vec, logarithm: Vec, factor: Vec) -> tuple[Vec, Vec]:
    """total * exp(largest) + factor * exp(logarithm), in the form of the first."""
    smaller_one = exp(single(smaller(largest - logarithm, logarithm - largest)))
    return larger(largest, logarithm), if_less(
        largest, logarithm, total * smaller_one + factor, total + factor * smaller_one
    )


@outlined
def log_likelihood(scorer: Scorer, node: int, sets: Ints, slot: int) -> float:
    """Of a family that is within the limits. Its counts and its `chances` stay in the scorer."""
    size = _count(scorer, node, sets, slot)
    n_states = scorer.cards[node]
    plain = zero_vector()
    for row in range(size // n_states):
        total = int64(0)
        for cell in range(row * n_states, (row + 1) * n_states):
            total += scorer.counts[cell]
        scorer.totals[row] = total
        scorer.by_row[row] = row_by_type(scorer, node, row * n_states, total) if total else zero_vector()
        plain += scorer.by_row[row]
    n_local = n_local_parents(scorer, sets, slot)
    of_types = scorer.types[LOG_TYPE_SHARE]
    largest = plain + of_types + (math.log(1 - LOCAL_SHARE) if n_local else 0.0)
    scorer.by_local[0] = largest
    for place in range(1, n_local + 1):
        stride = stride_of(scorer, sets, slot, place)
        local = _with_local_parent(scorer, node, size, stride, scorer.cards[sets[slot, place]])
        scorer.by_local[place] = local + of_types + math.log(LOCAL_SHARE / n_local)
        largest = larger(largest, scorer.by_local[place])
    most = largest_lane(largest)
    chance = 0.0
    for place in range(n_local + 1):
        store(scorer.chances, place, double(exp(single(scorer.by_local[place] - most))))
        for lane in range(N_TYPES):
            chance += scorer.chances[place, lane]
    return most + math.log(chance)


@inner
def n_local_parents(scorer: Scorer, sets: Ints, slot: int) -> int:
    """How many of the parents in a slot may be the local one."""
    return sets[slot, 0] if sets[slot, 0] > 1 else int64(0)


@inner
def score(scorer: Scorer, node: int, sets: Ints, slot: int) -> float:
    """Of a node with the parents in a slot. It is minus infinity if the rules or the limits do not allow them."""
    key = scorer.child_keys[node]
    log_prior = 0.0
    n_required = int64(0)
    for place in range(1, sets[slot, 0] + 1):
        parent = sets[slot, place]
        key ^= scorer.parent_keys[parent]
        log_prior += scorer.log_prior[node, parent]
        n_required += scorer.required[node, parent]
    if log_prior == -math.inf or n_required < scorer.n_required[node] or not n_cells(scorer, node, sets, slot):
        return -math.inf
    entry = key & (len(scorer.cached_keys) - 1)
    if scorer.cached_keys[entry] != key:
        scorer.cached_keys[entry] = key
        scorer.cached_scores[entry] = log_likelihood(scorer, node, sets, slot)
    return scorer.cached_scores[entry] + log_prior


@inner
def has_parent(sets: Ints, slot: int, parent: int) -> bool:
    """Whether the set in a slot holds it."""
    is_found = False
    for place in range(1, sets[slot, 0] + 1):
        is_found |= sets[slot, place] == parent
    return is_found


@inner
def add_parent(sets: Ints, slot: int, parent: int) -> None:
    """To the set in a slot, which must lack it."""
    sets[slot, 0] += 1
    sets[slot, sets[slot, 0]] = parent


@inner
def copy_set(sets: Ints, source: int, target: int, without: int) -> None:
    """From one slot to another, or to itself, leaving one node out. -1 is no node."""
    size = sets[source, 0]
    sets[target, 0] = 0
    for place in range(1, size + 1):
        if sets[source, place] != without:
            add_parent(sets, target, sets[source, place])


@inner
def copy_toggled(sets: Ints, source: int, target: int, parent: int) -> bool:
    """Copy a set with this parent added, or else removed. Returns whether it was added."""
    is_added = not has_parent(sets, source, parent)
    copy_set(sets, source, target, parent)
    if is_added:
        add_parent(sets, target, parent)
    return is_added


@kernel
def gains_of_arcs(scorer: Scorer, sets: Ints, asked: Bools, gains: Floats) -> None:
    """For each [child, parent] that is `asked` about: the child's score with that arc, less its score without.

    Cycles are not looked for. The slot after the nodes' own is scratch space.
    """
    own = bare(scorer)
    slots = bare(sets)
    n_nodes = len(own.cards)
    for child in range(n_nodes):
        present = score(own, child, slots, child)
        for parent in range(n_nodes):
            if asked[child, parent]:
                is_added = copy_toggled(slots, child, n_nodes, parent)
                gain = score(own, child, slots, n_nodes) - present
                gains[child, parent] = gain if is_added else -gain
