"""Caution about a state that no row shows.

The learned prior may conclude, from the node's neighbours or from other nodes that saw no event either, that such a
state is all but impossible. That predicts well, so the estimate keeps it, but its upper limit would mislead anyone who
is assessing a risk. So half of the draws take the state as if it had been seen once, which is how the mid-p limits of a
proportion arise. If n rows show a node of K states, and the posterior mean of the state's probability in them is p,
such a draw adds the odds

    Gamma(1 - 2 * p * (n + K/2)) / (n + K/2)

to that state in every parent configuration, as long as that shape is positive. The draws' mean is then about that of
Jeffreys' prior. The other half are left alone for all states at once, so lower limits hardly move.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.estimators.problem import Problem
from pipeline.model import MISSING
from pipeline.model.arrays import Floats, Ints
from pipeline.model.draw import stream

_JEFFREYS = 0.5
_CAUTIOUS_SHARE = 0.5  # of the draws
_FEWEST_ROWS = 10  # With fewer, the learned prior has nothing to grow sure of.
_MOST_FILLED_IN = 10  # rows for each that shows the node. With more, its neighbours are the evidence.


class _Unseen(NamedTuple):
    cells: Ints  # those of the state that may be above 0
    shape: float
    rows: float  # n + K/2


def allow_for_unseen_states(
    problem: Problem, nodes: Sequence[int], counts: Floats, mean: Floats, draws: Sequence[np.ndarray]
) -> None:
    """Change the `draws` of these nodes in place. Each is [cell, chain]; `counts` and `mean` are [cell]."""
    network = problem.network
    unseen = list(_unseen_states(problem, nodes, problem.parameterisation.pooled(counts), mean))
    if not unseen:
        return
    cells = np.concatenate([own.cells for own in unseen])
    state_of_cell = np.repeat(np.arange(len(unseen)), [len(own.cells) for own in unseen])
    shapes = np.array([[own.shape] for own in unseen])
    rows = np.array([[own.rows] for own in unseen])
    rng = stream(*problem.seed, "unseen")
    for draw in draws:
        n_chains = draw.shape[1]
        odds = rng.standard_gamma(shapes, (len(unseen), n_chains)) / rows * (rng.random(n_chains) < _CAUTIOUS_SHARE)
        added = np.zeros(draw.shape)
        added[cells] = odds[state_of_cell]
        totals = 1 + np.repeat(network.row_sums(added.T), network.row_sizes, axis=1).T
        draw[...] = ((draw + added) / totals)[problem.parameterisation.source]


def _unseen_states(problem: Problem, nodes: Sequence[int], counts: Floats, mean: Floats) -> Iterator[_Unseen]:
    network = problem.network
    for node, shown in _rows_showing_each_state(problem, nodes).items():
        if shown.all() or not shown.any():
            continue
        cells = np.arange(network.offsets[node], network.offsets[node + 1]).reshape(-1, len(shown))
        completed = counts[cells].sum(axis=1)  # [row]
        evidence = completed * max(shown.sum() / completed.sum(), 1 / _MOST_FILLED_IN)
        for own in cells.T[shown == 0]:
            is_possible = problem.free[own] & (mean[own] > 0)
            n_rows = evidence[is_possible].sum()
            total = n_rows + _JEFFREYS * len(shown)
            if round(n_rows, 6) >= _FEWEST_ROWS:
                shape = _JEFFREYS - total * np.average(mean[own], weights=evidence * is_possible)
                if shape > 0:
                    yield _Unseen(own[is_possible], shape / _CAUTIOUS_SHARE, total)


def _rows_showing_each_state(problem: Problem, nodes: Sequence[int]) -> dict[int, Floats]:
    """By node: their weight [state]. Those of a tie count for its first node."""
    network = problem.network
    shown = {node: np.zeros(network.cards[node]) for node in nodes}
    for node, leader in enumerate(problem.parameterisation.leaders.tolist()):
        if leader in shown:
            values = problem.data.values[:, node]
            is_seen = values != MISSING
            shown[leader] += np.bincount(values[is_seen], problem.data.weights[is_seen], network.cards[node])
    return shown
