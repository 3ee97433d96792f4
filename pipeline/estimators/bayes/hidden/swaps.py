"""A Metropolis move that exchanges two states of a hidden node, in all the rows at once.

Where a prior or a fixed CPT tells a hidden node's states apart, each way of naming the classes is a mode with a weight
of its own, and no chain would walk from one to another. The exchange only permutes the completed counts n, so with the
CPTs summed out it is accepted by the change in

    sum over parent configurations of (sum over k of log Gamma(a[k] + n[k]) - log Gamma(sum of a + sum of n))

in which a configuration that is held has the sum of n[k] * log(theta[k]) instead.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.estimators.problem import Problem
from pipeline.model.align import cells_by_state
from pipeline.model.arrays import Floats

_LEAST = 1e-300  # A count where there is no pseudo-count is refused outright.


class Swaps:
    """Of the states of these hidden nodes. The CPTs must have no ties, bounds or monotone arcs."""

    def __init__(self, problem: Problem, hidden: Sequence[int], rng: np.random.Generator) -> None:
        network = problem.network
        self._cells = [cells_by_state(network, node) for node in hidden if network.cards[node] > 1]  # [state, feature]
        self._network = network
        self._is_free = problem.free[:, None]
        self._is_ruled_out = ~problem.parameterisation.allowed(None)[:, None]
        self._log_held = np.log(np.maximum(problem.hold_fixed(np.ones(network.n_cells)), _LEAST))[:, None]
        self._rng = rng

    def __len__(self) -> int:
        return len(self._cells)

    def try_one(self, counts: Floats, alpha: Floats) -> None:
        """Exchange two states of one node in the `counts`, for the chains that accept. Both are [cell, chain]."""
        cells = self._cells[self._rng.integers(len(self._cells))]
        pair = self._rng.choice(len(cells), 2, replace=False)
        swapped = counts.copy()
        swapped[cells[pair]] = counts[cells[pair[::-1]]]
        gain = self._log_likelihood(swapped, alpha) - self._log_likelihood(counts, alpha)
        is_possible = ~((swapped > 0) & (self._is_ruled_out | (self._is_free & (alpha == 0)))).any(axis=0)
        is_accepted = is_possible & (gain + self._rng.standard_exponential(len(gain)) > 0)
        counts[:, is_accepted] = swapped[:, is_accepted]

    def _log_likelihood(self, counts: Floats, alpha: Floats) -> Floats:
        from scipy.special import gammaln

        shapes = np.where(self._is_free, np.maximum(counts + alpha, _LEAST), 1.0)
        by_rows = gammaln(self._network.row_sums(shapes.T)).sum(axis=1)
        return (gammaln(shapes) + counts * self._log_held).sum(axis=0) - by_rows
