"""Undoing label switching, so that a hidden state means the same in every chain and at every iteration."""

from collections.abc import Sequence

import numpy as np

from pipeline.estimators.hidden_states import relabelling
from pipeline.estimators.problem import Problem
from pipeline.model.align import cells_by_state
from pipeline.model.arrays import Floats, Ints


class Labels:
    """For each chain, the order of its cells that gives the states of the `hidden` nodes a common meaning.

    A search from scratch is slow, and labels seldom switch. So each chain keeps its order, and `follow` amends it.
    """

    def __init__(self, problem: Problem, hidden: Sequence[int]) -> None:
        self._problem = problem
        self._hidden = hidden
        self._cells = [cells_by_state(problem.network, node) for node in hidden]  # each is [state, feature]
        self._targets: list[Floats] = []  # likewise
        self._orders = np.empty((0, 0), np.int64)  # [chain, cell]

    def aim(self, target: Floats, means: Floats) -> None:
        """Take the meaning from the CPTs `target` [cell], and search afresh for the chains' `means` [cell, chain]."""
        self._targets = [target[cells] for cells in self._cells]
        if len(self._hidden) > 1 or not len(self._orders):  # For one node, `follow` finds the best order itself.
            self._orders = np.array([relabelling(self._problem, mean, target, self._hidden) for mean in means.T])

    def follow(self, means: Floats) -> tuple[Ints, Ints]:
        """An index that puts an array [cell, chain] in order, now that the chains have these `means`."""
        from scipy.optimize import linear_sum_assignment

        chains = np.arange(means.shape[1])
        for cells, target in zip(self._cells, self._targets, strict=True):
            features = means[self._orders[:, cells], chains[:, None, None]]  # [chain, state, feature]
            unchanged = list(range(len(cells)))
            for chain, likeness in enumerate(target @ features.transpose(0, 2, 1)):
                permutation = linear_sum_assignment(likeness, maximize=True)[1]
                if permutation.tolist() != unchanged:
                    order = self._orders[chain].copy()
                    order[cells] = order[cells[permutation]]
                    if self._problem.parameterisation.allows(means[order, chain]):
                        self._orders[chain] = order
        return self._orders.T, chains
