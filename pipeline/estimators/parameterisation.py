"""How the parameters that are learned relate to the CPTs of the user's network."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pipeline.engine.arithmetic import entropy, normalise
from pipeline.estimators.priors import Prior, kept_zeros, prior_by_node, pseudo_counts
from pipeline.model import Dataset, Network
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.knowledge import Knowledge


class Parameterisation:
    """The identity: the parameters are the entries of the user's CPTs, and all are free but those of `fixed` nodes.

    `given`, `given_data` and `given_fixed` are as the user posed them. `network` and `data` are what a method works
    on, and arrays [cell] are laid out like that network's `theta`. Knowledge makes the two differ, in `constraints`.
    """

    def __init__(self, network: Network, data: Dataset, fixed: Sequence[int]) -> None:
        self.given = self.network = network
        self.given_data = self.data = data
        self.given_fixed = self.fixed = tuple(fixed)
        self.knowledge = Knowledge()
        self.free: Bools = np.ones(network.n_cells, bool)  # [cell]
        for node in fixed:
            self.free[network.cells(node)] = False
        self.followers: Ints = np.empty(0, np.int64)  # the cells of tied CPTs that copy another's
        self.source: Ints | slice = slice(None)  # for each cell, the one that it copies, or itself
        self.inequalities: Any = None  # the `CPTConstraints`, if they have bounds or monotone arcs that are in force
        self.log_likelihood_offset = 0.0  # what the log-likelihood of `data` lacks of that of `given_data`

    @property
    def free_rows(self) -> Ints:
        """Where each parent configuration that is learned starts and ends in `theta`: [row, 2]."""
        edges = self.network.row_starts
        return np.column_stack([edges[:-1], edges[1:]])[self.free[edges[:-1]]]

    @property
    def dirichlet_rows(self) -> Ints:
        """Those of them whose posterior, given complete data, is a Dirichlet of their own."""
        return self.free_rows

    @property
    def leaders(self) -> Ints:
        """For each node, the one whose CPT it copies, or itself."""
        offsets = self.network.offsets
        return np.searchsorted(offsets, np.arange(self.network.n_cells)[self.source][offsets[:-1]])

    def dimension(self, prior: Prior | None) -> int:
        """How many probabilities of the user's CPTs are free to be learned."""
        open_cells = self.network.row_sums((self.allowed(prior) & self.free).astype(np.float64))
        return int(np.maximum(open_cells - 1, 0).sum())

    def parts_of(self, node: int) -> list[int]:
        """The nodes of `network` whose CPTs stand for that of one of the user's."""
        return [node]

    def priors(self, prior: Prior | None) -> list[str | None]:
        """Each node's prior, or None where it is left to the method."""
        return prior_by_node(self.network, prior)

    def pseudo_counts(self, prior: Prior | None) -> Floats:
        """The pseudo-count of each cell."""
        return pseudo_counts(self.network, prior)

    def allowed(self, prior: Prior | None) -> Bools:
        """The cells that may be above 0, which are all but the zeros of fixed CPTs and of a `given` prior."""
        return self.held(np.where(kept_zeros(self.network, prior), 0.0, 1.0)) > 0

    def held(self, theta: Floats) -> Floats:
        """Parameters [..., cell], with each cell that has only one possible value at that value."""
        return np.where(self.free, theta, self.network.theta) if self.fixed else theta

    def allows(self, theta: Floats) -> bool:
        """Whether these parameters [cell] meet the knowledge."""
        return True

    def pool(self, counts: Floats) -> None:
        """Move the counts [..., cell] of each tied CPT to the one that it copies."""

    def pooled(self, counts: Floats) -> Floats:
        """The counts [cell] that each CPT is learned from, which for a tie are those of all its nodes."""
        return counts

    def maximise(self, counts: Floats, alpha: Floats, threads: int = 1) -> None:
        """The M-step, in place: `counts` [restart, cell] become the best parameters, but for those that are fixed."""
        normalise(counts, alpha, self.network.row_starts, threads)

    def best_for(self, weights: Floats) -> Floats:
        """The parameters [cell] that maximise the sum of weight * log(theta)."""
        return self.network.normalise(weights)

    def conformed(self, theta: Floats) -> Floats:
        """The parameters [restart, cell] that meet the knowledge and are nearest to these, in KL divergence."""
        return theta

    def moved_inside(self, theta: Floats) -> Floats:
        """Parameters [restart, cell] that meet the knowledge: the nearest to these, if those are quick to find."""
        return theta

    def relaxed(self) -> Self:
        """The same, without the bounds and the monotone arcs, but for the cells that those pin."""
        return self

    def entropy(self, theta: Floats) -> Floats:
        """The entropy of each restart's CPTs."""
        return entropy(theta)

    def given_theta(self, theta: Floats) -> Floats:
        """The user's CPTs, from parameters [cell]."""
        return theta

    def in_given_cells(self, values: Floats | Bools) -> Floats:
        """Values [cell], laid out like the user's `theta`. A noisy-MAX CPT has NaN."""
        return np.asarray(values, np.float64)
