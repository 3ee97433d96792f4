"""What an estimator is given, and what it gives back."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.engine import Circuit, compile_circuit, compile_for_em
from pipeline.estimators.parameterisation import Parameterisation
from pipeline.model import Dataset, InputError, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints, with_own_arrays
from pipeline.model.draw import Seed, stream
from pipeline.model.graphs import ArcBeliefs
from pipeline.model.posterior import Posterior
from pipeline.progress import Progress, no_progress

_ALMOST_NO_DATA = 1 - 1e-6  # expected rows


class Problem:
    """A structure and data to learn its CPTs from.

    It is the first argument of every method. `fit` and sweeps make it; make one yourself to try a method alone.
    CPTs are passed as one flat array, `theta` [cell], in which `network.cells(node)` is a node's slice.

    Parameters
    ----------
    network : Network
        The nodes, their states and their arcs. Its own CPTs are read only for `fixed` nodes, and by options that
        say `given`.
    data : Dataset
        The rows, as `read_data` gives them for this network.
    fixed : sequence of str, optional
        The names of the nodes whose CPTs stay as the network has them.
    seed : tuple, default (0,)
        The coordinates from which every random stream of a method derives.
    threads : int, default 1
        How many threads inference may use. It changes no number.
    progress : callable, optional
        Called as ``progress(stage, done, total)`` while a method works. `total` is None if it is not known.

    Attributes
    ----------
    network, data, seed, threads
        As given.
    progress : callable
        As given, or a function that does nothing.
    fixed : tuple of int
        The fixed nodes, as places in `network.names`, in order.
    free : numpy.ndarray of bool
        For each cell, whether it is to be learned.
    parameterisation : object
        How `theta` relates to the user's CPTs. For a method of your own it is the identity.

    Raises
    ------
    InputError
        If a fixed node is unknown, or the network has no CPTs to hold it to.

    Examples
    --------
    >>> import pipeline as bn
    >>> from pipeline.estimators.problem import Problem
    >>> states = {"Rain": ["no", "yes"], "Wet": ["no", "yes"]}
    >>> network = bn.Network(states, {"Wet": ["Rain"]}, {"Rain": [0.8, 0.2], "Wet": [[0.9, 0.1], [0.3, 0.7]]})
    >>> data = bn.read_data({"Rain": ["no", None, "yes"], "Wet": ["no", "yes", "yes"]}, network)
    >>> problem = Problem(network, data, fixed=["Rain"])
    >>> problem.fixed
    (0,)
    >>> problem.free.tolist()
    [False, False, True, True, True, True]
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
        positions = sorted({network.index(node) for node in fixed})
        if positions and not network.has_tables:
            raise InputError(f"node {fixed[0]!r} cannot be held fixed: the network has no CPTs")
        self.seed = seed
        self.threads = threads
        self.progress: Progress = progress or no_progress
        self.names_hidden_states = False  # whether hidden states are to be matched to the network's own CPTs
        self.may_race = False  # whether restarts of EM that are far behind may be dropped
        self.may_change_arcs = False  # whether a user's own method may return a network that has other arcs
        self._circuits: dict[str, Circuit | str] = {}  # by kind; or why it was refused
        self._take(Parameterisation(network, data, positions))

    def _take(self, parameterisation: Parameterisation) -> None:
        self.parameterisation = parameterisation
        self.network = parameterisation.network
        self.data = parameterisation.data
        self.fixed = parameterisation.fixed
        self.free = parameterisation.free

    def under(self, parameterisation: Parameterisation) -> "Problem":
        """The same problem, with other parameters. It keeps its circuits if those are of the same network."""
        other = copy.copy(self) if parameterisation.network is self.network else self.uncompiled()
        other._take(parameterisation)
        return other

    def with_arcs(self, structure: Network) -> "Problem":
        """The same data, for another structure of the same nodes and states. No CPT is fixed."""
        return self.under(Parameterisation(structure, self.data, ()))

    @functools.cached_property
    def hidden(self) -> tuple[int, ...]:
        """The nodes that no row observes, as places in `network.names`. A row of weight 0 observes nothing.

        Examples
        --------
        >>> import pipeline as bn
        >>> from pipeline.estimators.problem import Problem
        >>> network = bn.Network({"Rain": ["no", "yes"], "Wet": ["no", "yes"]}, {"Wet": ["Rain"]})
        >>> data = bn.read_data({"Rain": [None, None], "Wet": ["no", "yes"]}, network)
        >>> [network.names[node] for node in Problem(network, data).hidden]
        ['Rain']
        """
        return self.parameterisation.given_data.hidden

    def private_copy(self) -> "Problem":
        """The same problem, with a network and data of its own."""
        fixed = [self.network.names[node] for node in self.fixed]
        network = with_own_arrays(self.network)
        data = with_own_arrays(self.data)
        return Problem(network, data, fixed=fixed, seed=self.seed, threads=self.threads, progress=self.progress)

    def uncompiled(self) -> "Problem":
        """The same problem, without the circuits that it has compiled."""
        other = copy.copy(self)
        other._circuits = {}
        return other

    def circuit(self, *, prune: bool = True) -> Circuit:
        """The compiled data. Pruning drops missing values with no observed descendant, at no loss of likelihood."""
        return self._compiled("pruned" if prune else "whole", functools.partial(compile_circuit, prune=prune))

    def em_circuit(self, *, prune: bool) -> Circuit:
        """The same, for EM's E-step alone."""
        return self.circuit() if prune else self._compiled("em", compile_for_em)

    def _compiled(self, kind: str, compile_data: Callable[..., Circuit]) -> Circuit:
        if kind not in self._circuits:
            self.progress("Planning inference", 0, None)
            try:
                compiled = compile_data(self.network, self.data, threads=self.threads)
                compiled.constant = self.parameterisation.log_likelihood_offset
                self._circuits[kind] = compiled
            except TooLargeError as refusal:
                self._circuits[kind] = str(refusal)
        circuit = self._circuits[kind]
        if isinstance(circuit, str):
            raise TooLargeError(circuit)
        return circuit

    def rng(self, purpose: str = "") -> np.random.Generator:
        """A new random generator that depends only on the problem's `seed`, and so not on where or when it is run.

        Parameters
        ----------
        purpose : str, optional
            Generators for different purposes are independent. Two for the same one give the same numbers.

        Returns
        -------
        numpy.random.Generator
            The generator, at its start.

        Examples
        --------
        >>> import pipeline as bn
        >>> from pipeline.estimators.problem import Problem
        >>> network = bn.Network({"Rain": ["no", "yes"]})
        >>> problem = Problem(network, bn.read_data({"Rain": ["no"]}, network), seed=(1, "key", 7))
        >>> problem.rng().random() == problem.rng().random() != problem.rng("noise").random()
        True
        """
        return stream(*self.seed, "own", purpose)

    def expected_counts(self, theta: ArrayLike) -> tuple[Floats, Floats | float]:
        """The E-step of EM: how often each cell occurs in the data, with every missing value filled in expectation.

        The data are compiled at the first call. Later calls are quick, and quickest for many restarts at once.

        Parameters
        ----------
        theta : array_like
            Flat CPTs, [cell] or [restart, cell]. No number may be negative. The rows need not sum to 1, as they do
            not in annealed or variational EM.

        Returns
        -------
        counts : numpy.ndarray
            Of the same shape. Each node's counts sum to the weight of all the rows.
        log_likelihood : float or numpy.ndarray
            Of the observed values, in nats: one number, or [restart]. Where the CPTs rule out a row of the data it
            is minus infinity, and the counts are NaN.

        Raises
        ------
        InputError
            If `theta` has another shape or a number that is negative or not finite, or exact inference is too large.

        Examples
        --------
        >>> import pipeline as bn
        >>> from pipeline.estimators.problem import Problem
        >>> network = bn.Network({"Rain": ["no", "yes"]})
        >>> problem = Problem(network, bn.read_data({"Rain": ["no", "no", "yes", None]}, network))
        >>> counts, log_likelihood = problem.expected_counts([0.75, 0.25])
        >>> counts.tolist(), round(log_likelihood, 3)
        ([2.75, 1.25], -1.962)
        """
        try:
            tables = np.asarray(theta, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"theta must be an array of numbers, such as network.theta, not {theta!r:.60}") from None
        cells = self.network.n_cells
        if tables.ndim not in (1, 2) or tables.shape[-1] != cells:
            raise InputError(f"theta has shape {tables.shape} and needs ({cells},) or (restarts, {cells})")
        if not (np.isfinite(tables) & (tables >= 0)).all():
            raise InputError("theta has a number that is negative or not finite")
        log_likelihood, counts = self.circuit(prune=False).expect(np.atleast_2d(tables))
        counts[np.isneginf(log_likelihood)] = np.nan
        if tables.ndim == 1:
            return counts[0], float(log_likelihood[0])
        return counts, log_likelihood

    def hold_fixed(self, theta: Floats) -> Floats:
        """Put the fixed nodes' CPTs back into an estimate.

        Parameters
        ----------
        theta : numpy.ndarray
            Flat CPTs, [cell] or [..., cell]. It is not changed.

        Returns
        -------
        numpy.ndarray
            CPTs of the same shape, with the network's own values in the cells of the fixed nodes. If no node is
            fixed, this is `theta` itself and not a copy.

        Examples
        --------
        >>> import numpy as np
        >>> import pipeline as bn
        >>> from pipeline.estimators.problem import Problem
        >>> states = {"Rain": ["no", "yes"], "Wet": ["no", "yes"]}
        >>> network = bn.Network(states, {"Wet": ["Rain"]}, {"Rain": [0.8, 0.2], "Wet": [[0.9, 0.1], [0.3, 0.7]]})
        >>> data = bn.read_data({"Rain": ["no", None], "Wet": ["no", "yes"]}, network)
        >>> Problem(network, data, fixed=["Rain"]).hold_fixed(np.full(6, 0.5)).tolist()
        [0.8, 0.2, 0.5, 0.5, 0.5, 0.5]
        """
        return self.parameterisation.held(theta)


@dataclass(frozen=True)
class Candidates:
    """Where each restart of EM ended. A method that has a parameter `candidates` is given them.

    Every attribute is an array whose first axis is the restart, and `len` gives the number of restarts.

    Attributes
    ----------
    restart : numpy.ndarray of int
        The restart's number, from which its random start derives.
    theta : numpy.ndarray
        Its last CPTs, flat: [restart, cell].
    score : numpy.ndarray
        The log-likelihood plus the prior's term: the sum of pseudo-count * log(theta) over the learned cells.
    log_likelihood : numpy.ndarray
        Of the observed values, in nats.
    entropy : numpy.ndarray
        Minus the sum of theta * log(theta) over all cells.
    iterations : numpy.ndarray of int
        The steps that it took.
    converged : numpy.ndarray of bool
        Whether its score settled within `max_iter` steps.

    Examples
    --------
    >>> import pipeline as bn
    >>> from pipeline.estimators.em import run_em
    >>> from pipeline.estimators.options import EMOptions
    >>> from pipeline.estimators.problem import Problem
    >>> network = bn.Network({"Rain": ["no", "yes"]})
    >>> data = bn.read_data({"Rain": ["no", "no", "no", "yes", None]}, network)
    >>> candidates = run_em(Problem(network, data), EMOptions(restarts=3, tol=1e-9))
    >>> len(candidates), candidates.theta.shape
    (3, (3, 2))
    >>> candidates.theta[candidates.score.argmax()].round(2).tolist()
    [0.7, 0.3]
    """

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
        columns = []
        for column in fields(Candidates):
            joined = np.concatenate([getattr(part, column.name) for part in parts])
            columns.append(joined[order])
        return Candidates(*columns)


@dataclass(frozen=True)
class Estimate:
    """A method's CPTs, and how it ended. A method returns one when it has more to tell than its CPTs.

    Parameters
    ----------
    theta : numpy.ndarray
        The CPTs, flat: [cell].
    status : str, default "ok"
        A word for how it ended. The built-in methods also use "optimal", "time_limit", "not_proved", "local_optimum"
        and "chains_disagree".
    converged : bool, default True
        Whether the method reached what it aims at.
    iterations : int, default 0
        The steps that it took, in its own unit.
    bound : float, optional
        A proved upper bound on the score.
    gap : float, optional
        The optimality gap, (bound - score) / abs(score).
    details : dict, optional
        Anything else worth keeping, as plain JSON values.
    warnings : tuple of str, optional
        What the user should be told about the result.
    posterior : Posterior, optional
        The draws of `bayes`, with their intervals and diagnostics.
    intervals : pair of numpy.ndarray, optional
        The lower and the upper end of an interval for each cell, both flat. The metric `coverage` measures them.
    log_likelihood, score, counts, evidence, pseudo_counts, free_parameters, candidates, network, arcs : optional
        The figures that a fit adds once the method has returned. A method leaves them out.

    Examples
    --------
    >>> import numpy as np
    >>> import pipeline as bn
    >>> from pipeline.estimators.problem import Estimate, Problem
    >>> def uniform(problem):
    ...     theta = problem.network.normalise(np.ones(problem.network.n_cells))
    ...     return Estimate(problem.hold_fixed(theta), details={"rows_ignored": len(problem.data)})
    >>> network = bn.Network({"Rain": ["no", "yes"]})
    >>> estimate = uniform(Problem(network, bn.read_data({"Rain": ["no", "no", "yes"]}, network)))
    >>> estimate.theta.tolist(), estimate.status, estimate.details
    ([0.5, 0.5], 'ok', {'rows_ignored': 3})
    """

    theta: Floats
    status: str = "ok"
    converged: bool = True
    iterations: int = 0
    bound: float | None = None
    gap: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    posterior: Posterior | None = None
    intervals: tuple[Floats, Floats] | None = None
    _: KW_ONLY
    log_likelihood: float | None = None  # of the observed values; None if exact inference is too large
    score: float | None = None
    counts: Floats = field(default_factory=lambda: np.empty(0))  # [cell], expected
    evidence: Floats = field(default_factory=lambda: np.empty(0))  # [cell]: the counts behind it, or NaN if not learned
    pseudo_counts: Floats = field(default_factory=lambda: np.empty(0))  # [cell]
    free_parameters: int = 0
    candidates: Candidates | None = None
    network: Network | None = None  # if the method chose the arcs. All that is by cell is then laid out like this one.
    arcs: ArcBeliefs | None = None

    @property
    def counts_behind(self) -> Floats:
        """The `evidence` of each cell [cell], or its own `counts` if it is not learned by itself."""
        return np.where(np.isnan(self.evidence), self.counts, self.evidence)

    def sparse_rows(self, network: Network) -> Ints:
        """The parent configurations that were learned from less than one row of data, once the fit has scored it."""
        return np.flatnonzero(network.row_sums(self.evidence) < _ALMOST_NO_DATA)
