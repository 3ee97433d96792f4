"""One experiment: a problem to learn, and what is known of its answer."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.estimators.learner import Learner
from pipeline.formats.knowledge import read_knowledge
from pipeline.model import MISSING, Dataset, InputError, Network
from pipeline.model.align import alignment
from pipeline.model.arrays import Floats, Ints, with_own_arrays
from pipeline.model.draw import Seed, sample_rows, stream

if TYPE_CHECKING:
    from pipeline.estimators.problem import Problem

_TEST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Case:
    """The `problem` that methods see, and the truth, which only metrics see: `reference`, `complete` and `test`."""

    network: Network  # the reference; or, for real data, the network as the user gave it
    data: Dataset  # what methods learn from
    before_hiding: Dataset | None = None  # the same rows with no value hidden; None if a store does not have them
    fold: Dataset | None = None  # the rows that are held out, for real data alone
    _: KW_ONLY
    seed: Seed = (0,)
    fixed: Sequence[str] = ()  # the nodes whose CPTs every method is given
    target: str | None = None
    redraw: Callable[[], "Case"] | None = None  # draws the experiment again, if it lacks `before_hiding`
    original: "Case | None" = None  # of a private copy
    learned_arcs: Network | None = (
        None  # the structure of the estimates that are being measured, if they have their own
    )

    @property
    def reference(self) -> Network | None:
        """The true network. Real data have none."""
        return self.network if self.fold is None else None

    @cached_property
    def problem(self) -> "Problem":
        """What methods are given. Of the reference's CPTs, it has only those of the fixed nodes."""
        if self.learned_arcs is not None:
            return self._problem(self.learned_arcs)
        return self._problem(self.network if self.reference is None else _only_fixed_cpts(self.network, self.fixed))

    @cached_property
    def complete(self) -> Dataset:
        """The problem's rows before any value was hidden. Real data keep their own missing values."""
        if self.original is not None:
            return with_own_arrays(self.original.complete)
        if self.before_hiding is not None:
            return self.before_hiding
        again = None if self.redraw is None else self.redraw()
        if again is None or not np.array_equal(again.data.values, self.data.values):  # Another NumPy may draw others.
            raise InputError("this experiment does not have the rows as they were before values were hidden")
        return again.complete

    @cached_property
    def test(self) -> Dataset:
        """The rows that are held out: a fold of real data, or fresh complete rows from the reference."""
        if self.original is not None:
            return with_own_arrays(self.original.test)
        if self.fold is not None:
            return self.fold
        return Dataset(self.network, sample_rows(self.network, _TEST_ROWS, stream(*self.seed, "test")))

    @property
    def realised_missing(self) -> float:
        """The share of the data's values that are missing."""
        data = self.data
        by_row = np.count_nonzero(data.values == MISSING, axis=1)
        return float(by_row @ data.weights / data.weights.sum() / len(data.names))

    def posed_to(self, learner: Learner, knowledge: dict[str, Any] | None = None) -> tuple["Problem", Learner]:
        """The problem for a learner, and that learner with the knowledge that a config wrote for it.

        The problem has all of the reference's CPTs if the knowledge, a `start` or a `prior` reads them. It has nothing
        compiled, so that each method's time includes its own circuits.
        """
        problem = self._problem(self.network) if learner.reads_given_cpts or knowledge else self.problem.uncompiled()
        return problem, replace(learner, knowledge=read_knowledge(knowledge, self.network)) if knowledge else learner

    def alignment(self, theta: Floats) -> Ints | slice:
        """The order of parameters that relabels the states of hidden nodes in `theta`, to match the reference's."""
        if self.reference is None or not self.problem.hidden:
            return slice(None)
        return alignment(self.reference, theta, self.reference.theta, self.problem.hidden)

    def private_copy(self) -> "Case":
        """The same case with arrays of its own, so that what a user's metric writes to it reaches no other."""
        return replace(self, network=with_own_arrays(self.network), data=with_own_arrays(self.data), original=self)

    def _problem(self, network: Network) -> "Problem":
        from pipeline.estimators.problem import Problem  # Submitting a sweep and reading a store need no numba.

        problem = Problem(network, self.data, fixed=self.fixed, seed=self.seed)
        problem.may_change_arcs = True
        return problem


def _only_fixed_cpts(reference: Network, fixed: Sequence[str]) -> Network:
    network = reference.without_tables()
    if not fixed:
        return network
    theta = network.normalise(np.ones(network.n_cells))
    for node in fixed:
        theta[network.cells(node)] = reference.theta[network.cells(node)]
    return network.with_theta(theta)
