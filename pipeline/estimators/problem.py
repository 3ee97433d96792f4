"""What an estimator is given, and what it gives back."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from pipeline.engine import Circuit, compile_circuit
from pipeline.estimators.priors import Prior, kept_zeros, prior_by_node, says_given
from pipeline.model import Dataset, InputError, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.draw import Seed

Progress = Callable[[str, int, int | None], None]  # the stage, the steps done, and the steps in all if known
_Copied = TypeVar("_Copied", Network, Dataset)


def no_progress(stage: str, done: int, total: int | None) -> None:
    """For work that nobody watches."""


class Problem:
    """A structure and data to learn its tables from.

    The network's own tables are read only for `fixed` nodes, and by options that say `given`.
    """

    def __init__(
        self,
        network: Network,
        data: Dataset,
        *,
        fixed: Sequence[str] = (),
        seed: Seed = (0,),
        threads: int = 1,
        progress: Progress | None = None,
    ) -> None:
        self.network = network
        self.data = data
        self.seed = seed
        self.threads = threads
        self.progress: Progress = progress or no_progress
        self.fixed = tuple(sorted({network.index(node) for node in fixed}))
        if self.fixed and not network.has_tables:
            raise InputError(f"node {fixed[0]!r} cannot be held fixed: the network has no tables")
        self.free: Bools = np.ones(network.n_cells, bool)  # [cell]
        for node in self.fixed:
            self.free[network.cells(node)] = False
        self._circuits: dict[bool, Circuit | str] = {}  # by whether it is pruned; or why it was refused

    @functools.cached_property
    def hidden(self) -> tuple[int, ...]:
        """The nodes that no row observes."""
        return self.data.hidden

    @property
    def free_rows(self) -> Ints:
        """Where each table row that is learned starts and ends in `theta`: [row, 2]."""
        edges = self.network.row_starts
        return np.column_stack([edges[:-1], edges[1:]])[self.free[edges[:-1]]]

    def interchangeable(self, prior: Prior | None) -> tuple[int, ...]:
        """The hidden nodes whose states could be relabelled: no fixed table or `given` prior tells them apart."""
        hidden = self.hidden
        if not hidden:
            return ()
        priors = prior_by_node(self.network, prior)
        given = [node for node, text in enumerate(priors) if says_given(text)]
        pinned = {member for node in (*self.fixed, *given) for member in self.network.family(node)}
        return tuple(node for node in hidden if node not in pinned)

    def allowed(self, prior: Prior | None) -> Bools:
        """The cells that may be above 0: all but the zeros of fixed tables and of a `given` prior. [cell]."""
        return self.hold_fixed(np.where(kept_zeros(self.network, prior), 0.0, 1.0)) > 0

    def private_copy(self) -> "Problem":
        """The same problem, with a network and data of its own."""
        fixed = [self.network.names[node] for node in self.fixed]
        network, data = _with_own_arrays(self.network), _with_own_arrays(self.data)
        return Problem(network, data, fixed=fixed, seed=self.seed, threads=self.threads, progress=self.progress)

    def circuit(self, *, prune: bool = True) -> Circuit:
        """The compiled data. Pruning drops gaps with no observed descendant, which leaves the likelihood alone."""
        if prune not in self._circuits:
            self.progress("Planning inference", 0, None)
            try:
                self._circuits[prune] = compile_circuit(self.network, self.data, prune=prune, threads=self.threads)
            except TooLargeError as refusal:
                self._circuits[prune] = str(refusal)
        circuit = self._circuits[prune]
        if isinstance(circuit, str):
            raise TooLargeError(circuit)
        return circuit

    def hold_fixed(self, theta: Floats) -> Floats:
        """[..., cell] with the fixed nodes' tables put back."""
        return np.where(self.free, theta, self.network.theta) if self.fixed else theta


def _with_own_arrays(original: _Copied) -> _Copied:
    """As good as a deep copy, and much quicker, for an object whose members are tuples, or flat arrays and dicts."""
    other = copy.copy(original)
    for name, value in vars(original).items():
        if isinstance(value, np.ndarray | dict):
            setattr(other, name, value.copy())
        if isinstance(value, np.ndarray):
            getattr(other, name).flags.writeable = value.flags.writeable
    return other


@dataclass(frozen=True)
class Candidates:
    """Where each restart of EM ended. Every field's first axis is the restart."""

    restart: Ints
    theta: Floats  # [restart, cell]
    score: Floats
    log_likelihood: Floats
    entropy: Floats
    iterations: Ints
    converged: Bools

    def __len__(self) -> int:
        return len(self.restart)

    @staticmethod
    def concatenate(parts: Sequence["Candidates"]) -> "Candidates":
        """The parts as one, in order of restart."""
        order = np.argsort(np.concatenate([part.restart for part in parts]))
        columns = (np.concatenate([getattr(part, f.name) for part in parts])[order] for f in fields(Candidates))
        return Candidates(*columns)


@dataclass(frozen=True)
class Posterior:
    """What `bayes` knows beyond the mean. Arrays are [cell]."""

    level: float
    lower: Floats
    upper: Floats
    r_hat: Floats
    ess: Floats  # the effective sample size of the bulk
    prior: Floats  # pseudo-counts: the given ones, or the posterior's typical ones
    counts: Floats  # the mean counts of the completed data
    ess_tail: Floats
    draws: int  # of each chain, behind the intervals and the diagnostics


@dataclass(frozen=True)
class Estimate:
    """An estimator's tables, and how it ended."""

    theta: Floats  # [cell]
    status: str = "ok"  # or "optimal", "time_limit", "local_optimum", "chains_disagree"
    converged: bool = True
    iterations: int = 0
    bound: float | None = None  # a proved upper bound on the score
    gap: float | None = None  # (bound - score) / |score|
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON values
    warnings: tuple[str, ...] = ()
    posterior: Posterior | None = None
