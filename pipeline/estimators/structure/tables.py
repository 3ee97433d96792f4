"""Given a graph and completed data, a draw of all that the score sums out, and then of the CPTs."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, kernel, outlined
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.lanes import store
from pipeline.estimators.structure import scores
from pipeline.estimators.structure.rows import WEIGHT_UNIT
from pipeline.estimators.structure.rules import MAX_FAMILY_CELLS
from pipeline.estimators.structure.scores import BASE_LEAN, N_TYPES, PEAK, PEAK_LEAN, SHARE, STRENGTH, TYPES, Scorer
from pipeline.model.arrays import Floats, Ints

_LEAST_PROBABILITY = 1e-20


class Tables(NamedTuple):
    """With room for any graph."""

    theta: Floats  # [cell]: the draw
    mean: Floats  # [cell]: given the types and the local parents that were drawn
    types: Ints  # [node]
    # Scratch space:
    chances: Floats  # of each local parent and type; or of a peak in each state, and of none
    odds: Floats  # [context, type]: the log odds of its rows being apart
    some_later: Floats  # [context]: the chance that it or a later one is apart


def new_tables(cards: Ints, max_parents: int) -> Tables:
    """Memory that no graph reaches is never touched."""
    theta, mean = np.empty((2, np.maximum(cards, MAX_FAMILY_CELLS).sum()))
    chances = np.empty(max((max_parents + 1) * N_TYPES, cards.max() + 1))
    odds = np.empty((MAX_FAMILY_CELLS, N_TYPES))
    return Tables(theta, mean, np.empty(len(cards), np.int64), chances, odds, np.empty(MAX_FAMILY_CELLS + 1))


@inner
def drawn(weights: Floats, first: int, length: int, total: float, rng: np.random.Generator) -> int:
    """One of so many places from the first, in proportion to its weight. One of weight 0 is never drawn."""
    left = rng.random() * total
    place = int64(0)
    for passed in range(length - 1):
        left -= weights[first + passed]
        place += left >= 0
    while weights[first + place] == 0:
        place -= 1
    return place


@inner
def _log_rising(start: float, count: float) -> float:
    return math.lgamma(start + count) - math.lgamma(start) if count > 0 else 0.0


@inner
def _exponentiate(logs: Floats, first: int, length: int) -> None:
    """Turn logarithms into probabilities that are in the same proportions."""
    largest = -math.inf
    for place in range(first, first + length):
        largest = max(largest, logs[place])
    total = 0.0
    for place in range(first, first + length):
        logs[place] = max(math.exp(logs[place] - largest), _LEAST_PROBABILITY)
        total += logs[place]
    for place in range(first, first + length):
        logs[place] /= total


@outlined
def _draw_row(scorer: Scorer, tables: Tables, node: int, counts: int, first: int, rng: np.random.Generator) -> None:
    """From the scorer's counts that start at `counts`, to the cells from the `first` on."""
    strength = TYPES[tables.types[node], STRENGTH]
    peak = TYPES[tables.types[node], PEAK]
    share = TYPES[tables.types[node], SHARE]
    n_states = scorer.cards[node]
    chances = tables.chances
    n_rows = 0.0
    for state in range(n_states):
        count = scorer.counts[counts + state] * WEIGHT_UNIT
        alpha = strength * (1 + TYPES[tables.types[node], BASE_LEAN] * scorer.excess[node, state])
        chance = (1 + TYPES[tables.types[node], PEAK_LEAN] * scorer.excess[node, state]) / n_states
        gain = _log_rising(alpha + peak, count) - _log_rising(alpha, count)
        chances[state] = gain + math.log(share * chance)
        tables.mean[first + state] = count + alpha
        n_rows += count
    worth = strength * n_states
    chances[n_states] = _log_rising(worth + peak, n_rows) - _log_rising(worth, n_rows) + math.log(1 - share)
    _exponentiate(chances, int64(0), n_states + 1)
    peaked = drawn(chances, int64(0), n_states + 1, 1.0, rng)
    per_count = chances[n_states] / (n_rows + worth) + (1 - chances[n_states]) / (n_rows + worth + peak)
    for state in range(n_states):
        cell = first + state
        shape = tables.mean[cell] + peak * (state == peaked)
        tables.theta[cell] = math.log(rng.standard_gamma(shape + 1)) + math.log(1 - rng.random()) / shape
        tables.mean[cell] = tables.mean[cell] * per_count + chances[state] * peak / (n_rows + worth + peak)
    _exponentiate(tables.theta, first, n_states)


@inner
def _chance_apart(tables: Tables, context: int, node: int) -> float:
    return 1 / (1 + math.exp(min(-tables.odds[context, tables.types[node]], 700.0)))


@outlined
def _draw_contexts(
    scorer: Scorer, tables: Tables, node: int, offsets: Ints, stride: int, n_rows: int, rng: np.random.Generator
) -> None:
    """The CPT of a node whose local parent has this stride and so many states. Some context must be apart."""
    n_states = scorer.cards[node]
    size = offsets[node + 1] - offsets[node]
    n_contexts = size // (n_states * n_rows)
    tables.some_later[n_contexts] = 0.0
    for context in range(n_contexts - 1, -1, -1):
        row = context // stride * stride * n_rows + context % stride
        shared, apart = scores.context_by_type(scorer, node, row, stride, n_rows, size)
        store(tables.odds, context, apart - shared)
        chance = _chance_apart(tables, context, node)
        tables.some_later[context] = chance + (1 - chance) * tables.some_later[context + 1]
    is_any_apart = False
    for context in range(n_contexts):
        row = context // stride * stride * n_rows + context % stride
        first = offsets[node] + row * n_states
        whole = 1.0 if is_any_apart else tables.some_later[context]
        is_apart = rng.random() * whole < _chance_apart(tables, context, node)
        is_any_apart |= is_apart
        if not is_apart:
            scores.pool(scorer, node, row, stride, n_rows, size)
            _draw_row(scorer, tables, node, size, first, rng)
        for step in range(n_rows):
            shift = step * stride * n_states
            if is_apart:
                _draw_row(scorer, tables, node, row * n_states + shift, first + shift, rng)
                continue
            for cell in range(first, first + n_states):
                tables.theta[cell + shift] = tables.theta[cell]
                tables.mean[cell + shift] = tables.mean[cell]


@kernel
def draw_tables(scorer: Scorer, graph: Ints, places: Ints, written: Tables, rng: np.random.Generator) -> None:
    """`places` [node + 1] says where each node's CPT lies."""
    own = bare(scorer)
    sets = bare(graph)
    tables = bare(written)
    offsets = bare(places)
    for node in range(len(own.cards)):
        scores.log_likelihood(own, node, sets, node)
        n_choices = (scores.n_local_parents(own, sets, node) + 1) * N_TYPES
        total = 0.0
        for choice in range(n_choices):
            tables.chances[choice] = own.chances[choice // N_TYPES, choice % N_TYPES]
            total += tables.chances[choice]
        place, tables.types[node] = divmod(drawn(tables.chances, int64(0), n_choices, total, rng), N_TYPES)
        if place:
            stride = scores.stride_of(own, sets, node, place)
            _draw_contexts(own, tables, node, offsets, stride, own.cards[sets[node, place]], rng)
        else:
            for first in range(offsets[node], offsets[node + 1], own.cards[node]):
                _draw_row(own, tables, node, first - offsets[node], first, rng)
