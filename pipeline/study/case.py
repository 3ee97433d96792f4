"""One thing to learn, and what is known of its answer."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.estimators.priors import says_given
from pipeline.estimators.problem import Problem
from pipeline.model import Dataset, Network
from pipeline.model.align import align
from pipeline.model.arrays import Floats
from pipeline.model.draw import Seed


class Case:
    """The `problem` that methods see, and the `reference` that metrics see: None for a user's own data."""

    def __init__(self, problem: Problem, reference: Network | None = None) -> None:
        self.problem = problem
        self.reference = reference

    @classmethod
    def simulated(cls, reference: Network, data: Dataset, *, seed: Seed, fixed: Sequence[str] = ()) -> "Case":
        """Data drawn from the reference. The problem's network has the reference's tables for `fixed` nodes only."""
        network = reference.without_tables()
        if fixed:
            theta = network.normalise(np.ones(network.n_cells))
            for node in fixed:
                theta[network.cells(node)] = reference.theta[network.cells(node)]
            network = network.with_theta(theta)
        return cls(Problem(network, data, fixed=fixed, seed=seed), reference)

    def problem_for(self, *options: Mapping[str, Any]) -> Problem:
        """The problem; with all of the reference's tables, if some `start` or `prior` says `given`."""
        asks_for_them = any(each.get("start") == "given" or says_given(each.get("prior")) for each in options)
        return self._informed if asks_for_them else self.problem

    def aligned(self, theta: Floats) -> Floats:
        """Tables [cell], with the states of hidden nodes relabelled to match the reference's."""
        if self.reference is None:
            return theta
        return align(self.reference, theta, self.reference.theta, self.problem.hidden)

    def without_circuits(self) -> "Case":
        """The same case, with nothing compiled, so that it can be sent to another process."""
        return Case(self.problem.private_copy(), self.reference)

    @cached_property
    def _informed(self) -> Problem:
        if self.reference is None:
            return self.problem
        fixed = [self.reference.names[node] for node in self.problem.fixed]
        return Problem(self.reference, self.problem.data, fixed=fixed, seed=self.problem.seed)
