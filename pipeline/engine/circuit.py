"""A data set compiled once, and run for many CPTs at a time.

`Circuit` is the engine's door. It has `planning` make the plans, and it gives the kernels of `running` their scratch
space, their lanes and their threads.
"""

import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pipeline.engine.arithmetic import kernel_ready, log_dot
from pipeline.engine.jit.chain_lanes import aligned_zeros
from pipeline.engine.layout import N_HI, N_LO, OUT, Components, Program, Workspace, families_of
from pipeline.engine.planning.components import find_components, without_barren
from pipeline.engine.planning.plan import Planned, plan_patterns
from pipeline.engine.running import backtracking, passes
from pipeline.engine.threads import map_threads, share_out_restarts
from pipeline.model import MISSING, Dataset, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints

MAX_COST = 2**26  # of one component: terms plus results. One lane then needs at most 512 MB.
_TRACED_LANES = 4
# The most bytes of scratch space for each width. Past the processor's cache, the widest is no longer the quickest.
_WORKSPACE_BYTES = {16: 2**24, 8: 2**28, 4: 2**28, 1: math.inf}
_SEARCH_EFFORT = 0.1  # rotations tried for each term: about a twentieth of what 30 restarts then cost
_SPAN_TERMS = 2**18  # the least work worth a thread's while
_SPAN_TERMS_PER_CELL = 64  # since each span copies the CPTs in, and the counts out
_MAX_SPANS = 32
_LEAST_PLAIN_PRODUCT = 1e-250  # It leaves room for the ratio of two products.
FIT_ADVICE = (
    "The method bayes still fits such data, in smaller blocks; else observe some of these nodes, or use fewer rows"
)


class Component(NamedTuple):
    """A connected group of missing values in a row.

    Its probability is the product of its nodes' CPTs, summed over the states of the missing nodes.
    """

    missing: tuple[int, ...]  # nodes, in order
    observed: tuple[int, ...]  # the observed nodes that have a missing node as a parent, in order
    row: int  # the first row of the data that has it
    weight: float  # of all the rows that have it


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.workspaces: dict[tuple[int, bool], Workspace] = {}


class Circuit:
    """Exact inference for the rows of `values`. CPTs are [restart, cell] unless a method says otherwise.

    The components fall into spans that depend only on the data, and spans are summed in order, so the numbers do
    not depend on `threads`. `families`, `components`, `plans`, `spans`, `run` and the like are for the engine.

    With `merge`, equal components of different rows are run once. The nodes in `kept` [node] are not summed out.
    `effort` says how long to search for cheap plans. A component that costs more than `limit` is refused with a
    message that names `describe_row(row)` and gives the `advice`.

    A `mirrored` circuit is for `EStep` alone, and is made by `compile_for_em`. Its CPTs are followed by as many ones.
    """

    def __init__(
        self,
        network: Network,
        values: Ints,
        weights: Floats,
        *,
        merge: bool = True,
        threads: int = 1,
        kept: Bools | None = None,
        effort: float = _SEARCH_EFFORT,
        limit: float = MAX_COST,
        describe_row: Callable[[int], str] = lambda row: "the network",
        advice: str = FIT_ADVICE,
        mirrored: bool = False,
    ) -> None:
        self.families = families_of(network)
        self.mirrors = np.empty(0, np.int64)  # [cell]: the 1 that stands for its whole parent configuration
        if mirrored:
            self.families.offsets[-1] *= 2
            self.mirrors = network.n_cells + np.repeat(network.row_starts[:-1], np.diff(network.row_starts))
        self.components, self.observed_counts = find_components(self.families, values, weights, merge=merge)
        kept = np.zeros(len(network.names), bool) if kept is None else kept
        planned = plan_patterns(self.families, self.components, kept, effort, float(limit))
        if planned.refused_pattern >= 0:
            row = self.components.row[np.searchsorted(self.components.pattern, planned.refused_pattern)]
            raise TooLargeError(f"{_refusal(network, planned, describe_row(row), limit)}. {advice}")
        self.plans = planned.plans
        self.constant = 0.0  # which `expect` adds to each log-likelihood
        work = np.cumsum(planned.terms[self.components.pattern])
        self.terms_by_pattern = planned.terms
        self.terms = int(work[-1]) if len(work) else 0  # multiply-adds in a forward pass, on each lane
        self.slots = int(self.families.offsets[-1]) + 1 + planned.slots

        n_spans = min(self.terms // max(_SPAN_TERMS, _SPAN_TERMS_PER_CELL * network.n_cells), _MAX_SPANS)
        cuts = np.searchsorted(work, [self.terms * span / n_spans for span in range(1, n_spans)]).tolist()
        self._all = np.arange(len(work), dtype=np.int32)
        self.spans = [self._all[start:end] for start, end in itertools.pairwise([0, *cuts, len(work)])]

        self._program = Program(self.plans, self.components, int(np.diff(self.plans.starts).max(initial=1)))
        self._widths = [width for width, most in _WORKSPACE_BYTES.items() if 16 * width * self.slots <= most]
        self.threads = threads if self.terms >= _SPAN_TERMS // 8 else 1
        self._local = _PerThread()

    def __repr__(self) -> str:
        plans = len(self.plans.starts) - 1
        return f"<Circuit: {len(self.components.row):,} components, {plans:,} plans, {self.terms:,} terms>"

    def distinct_components(self) -> Iterator[Component]:
        """Each component once. With `observed_counts`, they make up the log-likelihood:

        sum over cells of observed_counts * log(theta) + sum over components of weight * log P(component)
        """
        components = self.components
        for pattern, row, weight in zip(components.pattern, components.row, components.weight, strict=True):
            cpts = slice(components.pattern_starts[pattern], components.pattern_starts[pattern + 1])
            nodes = components.nodes[cpts]
            is_missing = components.is_missing[cpts]
            yield Component(
                tuple(nodes[is_missing].tolist()), tuple(nodes[~is_missing].tolist()), int(row), float(weight)
            )

    def expect(self, theta: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood [restart] and the expected counts [restart, cell]."""
        theta = kernel_ready(theta)
        log_likelihood = np.empty(len(theta))
        counts = np.empty_like(theta)

        def begin(restarts: slice) -> None:
            log_likelihood[restarts] = log_dot(theta[restarts], self.observed_counts[None]) + self.constant
            counts[restarts] = self.observed_counts

        share_out_restarts(begin, theta, self.threads)
        # A pass adds to each sum once. So it may add in place, unless another thread's span adds to the same sums.
        in_place = self.threads == 1 or len(self.spans) == 1

        def run(task: tuple[tuple[slice, int], Ints]) -> list[tuple[Floats, Floats]]:
            (group, lanes), span = task
            if not in_place:
                return self._expect_separately(theta[group], span, lanes)
            self.run(passes.expect, span, lanes, (theta[group], log_likelihood[group], counts[group]))
            return []

        tasks = list(itertools.product(self._lane_groups(len(theta)), self.spans))
        for ((group, _), _), parts in zip(tasks, map_threads(run, tasks, self.threads), strict=True):
            for own_log_likelihood, own_counts in parts:
                log_likelihood[group] += own_log_likelihood
                counts[group] += own_counts
        return log_likelihood, counts

    def expect_underflowing(self, theta: Floats, chosen: Ints) -> tuple[Floats, Floats]:
        """What the chosen components add to `expect`, for the restarts on which they are too small for doubles."""
        theta = kernel_ready(theta)
        log_likelihood = np.zeros(len(theta))
        counts = np.zeros_like(theta)
        for group, lanes in self._lane_groups(len(theta)):
            arguments = (theta[group], log_likelihood[group], counts[group])
            self._call(passes.expect, self._all[chosen], lanes, arguments, scaled=True)
        return log_likelihood, counts

    def log_likelihood(self, theta: Floats) -> Floats:
        """[restart]; minus infinity where the CPTs make a row impossible."""
        return self.expect(theta)[0]

    def component_logs(self, theta: Floats) -> Floats:
        """Each component's log-likelihood under one set of CPTs [cell], unweighted."""
        logs = np.empty((len(self._all), 1))
        self.run(passes.evaluate, self._all, 1, (kernel_ready(theta[None]), logs))
        return logs[:, 0]

    def best_counts(self, theta: Floats) -> Floats:
        """The counts [restart, cell] of the data when each row is given its most probable completion."""
        theta = kernel_ready(theta)
        unused_rng = np.random.default_rng(0)

        def run(span: Ints) -> Floats:
            counts = np.zeros_like(theta)
            for first in range(0, len(theta), _TRACED_LANES):
                group = slice(first, first + _TRACED_LANES)
                arguments = (theta[group], unused_rng, counts[group])
                self.run(backtracking.best_counts, span, _TRACED_LANES, arguments)
            return counts

        return sum(map_threads(run, self.spans, self.threads), self.observed_counts)

    def complete(
        self, theta: Floats, filled: Ints, rng: np.random.Generator, *, greedy: bool, around: Components | None = None
    ) -> None:
        """Complete `filled` [draw, row, node] under the CPTs [cell], at random or with the most probable states.

        The circuit must be unmerged. `around` is its components, pointed at other observed values.
        """
        arguments = (kernel_ready(theta[None]), self.families, rng, greedy, filled)
        program = None if around is None else self._program._replace(components=around)
        self.run(backtracking.complete, self._all, 1, arguments, program=program)

    def add_missing_marginals(self, theta: Floats, columns: Ints, marginals: Floats) -> None:
        """Add the posterior of each missing value, under the CPTs [cell], to `marginals[row, columns[node] + state]`.

        The circuit must be unmerged.
        """
        cpts = kernel_ready(theta[None])
        arguments = (cpts, self.families, columns, marginals)
        self._call(backtracking.missing_marginals, self._all, 1, arguments, scaled=self.can_underflow(cpts))

    def kept_marginals(self, theta: Floats, lanes: int) -> Iterator[tuple[Floats, Floats]]:
        """For each component, the joint marginal of its kept nodes, [state, lane], as numbers and powers of two.

        The arrays are scratch space, which the next component overwrites.
        """
        theta = kernel_ready(theta)
        space = self._workspace(lanes, scaled=True)
        assert space.powers is not None
        logs = np.empty((len(self._all), lanes))
        for component, pattern in enumerate(self.components.pattern):
            self._call(passes.evaluate, self._all[component : component + 1], lanes, (theta, logs), scaled=True)
            root = self.plans.ops[self.plans.starts[pattern + 1] - 1]
            slots = slice(root[OUT], root[OUT] + root[N_HI] * root[N_LO])
            yield space.value[slots], space.powers[slots]

    def _expect_separately(self, theta: Floats, chosen: Ints, lanes: int) -> list[tuple[Floats, Floats]]:
        """What each pass of `run` would add to the log-likelihood and the counts."""
        plain = (np.zeros(len(theta)), np.zeros_like(theta))
        n_deferred = self._call(passes.expect, chosen, lanes, (theta, *plain), scaled=False)
        if not n_deferred:
            return [plain]
        scaled = (np.zeros(len(theta)), np.zeros_like(theta))
        deferred = self._workspace(lanes, scaled=False).deferred[:n_deferred].copy()
        self._call(passes.expect, deferred, lanes, (theta, *scaled), scaled=True)
        return [plain, scaled]

    def run(
        self,
        kernel: Any,
        chosen: Ints,
        lanes: int,
        arguments: tuple,
        *,
        program: Program | None = None,
        plain: Any = None,
    ) -> None:
        """Run a kernel in plain doubles, then in the scaled form on whatever it deferred.

        `plain` is a quicker way to call its plain form, and `program` stands in for the circuit's own.
        """
        n_deferred = self._call(plain or kernel, chosen, lanes, arguments, program, scaled=False)
        if n_deferred:
            deferred = self._workspace(lanes, scaled=False).deferred[:n_deferred].copy()
            self._call(kernel, deferred, lanes, arguments, program, scaled=True)

    def _call(
        self, kernel: Any, chosen: Ints, lanes: int, arguments: tuple, program: Program | None = None, *, scaled: bool
    ) -> int:
        """Run a kernel on the chosen components, in this thread's workspace. Returns how many it deferred."""
        return kernel(program or self._program, chosen, self._workspace(lanes, scaled=scaled), *arguments)

    def can_underflow(self, theta: Floats) -> bool:
        """Whether a product of one entry from each CPT can be positive and yet too small for plain doubles."""
        least = np.minimum.reduceat(np.where(theta > 0, theta, 1.0), self.families.offsets[:-1], axis=1)
        return bool(np.log(least).sum(axis=1).min() < np.log(_LEAST_PLAIN_PRODUCT))

    def _workspace(self, lanes: int, *, scaled: bool) -> Workspace:
        """This thread's workspace. The scaled form shares the arrays of the plain one, and adds the powers."""
        spaces = self._local.workspaces
        key = (lanes, scaled)
        if key not in spaces:
            zeros = functools.partial(aligned_zeros, self.slots, lanes)  # Pages that are never touched cost nothing.
            if scaled:
                spaces[key] = self._workspace(lanes, scaled=False)._replace(powers=zeros())
            else:
                spaces[key] = Workspace(np.empty(len(self._all), np.int32), zeros(), None, zeros(), (0,) * lanes)
        return spaces[key]

    def _lane_groups(self, restarts: int) -> Iterator[tuple[slice, int]]:
        """Cover the restarts with vectors, narrower ones at the end, where a wide one would be a third idle."""
        first = 0
        while first < restarts:
            lanes = next(width for width in self._widths if restarts - first > 2 * width / 3)
            yield slice(first, first + lanes), lanes
            first += lanes


def compile_circuit(
    network: Network, data: Dataset, *, prune: bool = True, threads: int = 1, limit: float = MAX_COST
) -> Circuit:
    """Compile the data into a circuit.

    Pruning drops the missing values that have no observed descendant. That leaves the likelihood unchanged, but their
    families get no expected counts.
    """
    values = without_barren(families_of(network), data.values) if prune else data.values
    return Circuit(network, values, data.weights, threads=threads, limit=limit, describe_row=data.describe_row)


def compile_for_em(network: Network, data: Dataset, *, threads: int = 1) -> Circuit:
    """For `EStep`, a smaller circuit that gives the same counts as one that is not pruned.

    A missing leaf sums to 1, and its counts are its CPT times the posterior of its parents. That posterior is the
    gradient of a 1 that takes its place. So the leaf is given a state as far on as there are cells, where the ones lie.
    """
    if network.n_cells > np.iinfo(data.values.dtype).max:
        return compile_circuit(network, data, prune=False, threads=threads)
    values = data.values.copy()
    leaves = list(network.leaves)
    values[:, leaves] = np.where(values[:, leaves] == MISSING, network.n_cells, values[:, leaves])
    return Circuit(network, values, data.weights, threads=threads, describe_row=data.describe_row, mirrored=True)


def _refusal(network: Network, planned: Planned, place: str, limit: float) -> str:
    terms = planned.terms[planned.refused_pattern]
    names = [network.names[node] for node in planned.refused]
    shown = ", ".join(names[:12])
    if len(names) > 12:
        shown += f" and {len(names) - 12} more"
    cause = f"summing out the missing values of {shown} takes {terms:.2g} terms, and the limit is about {limit:.2g}"
    if 2 * terms <= limit:
        cause = "with this row, the plans for so many different patterns of missing values pass their limit of 1 GB"
    return f"{place}: exact inference is too large: {cause}"
