"""The E-step of EM, which runs one circuit again and again for many restarts.

That repays recasting the plans of large operations as tiles, and compiling for single precision. The CPTs stay on the
lanes from one step to the next, since arrays [restart, cell] are in Fortran order here.
"""

import functools
import itertools
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.engine.arithmetic import BLOCK_CELLS, begin_step, by_cell
from pipeline.engine.circuit import Circuit
from pipeline.engine.jit.tiles import VECTOR_BYTES
from pipeline.engine.layout import OUT
from pipeline.engine.planning.tiling import write_tiles
from pipeline.engine.running import textbook
from pipeline.engine.running.passes import LEAST_DOUBLE
from pipeline.engine.running.restarts import Group, Work, put_cpts, run_loops, run_tiles, take_counts
from pipeline.engine.threads import map_threads
from pipeline.model.arrays import Floats, Ints

_LEAST_TILED_OPERATION = 32  # a plan's mean terms
_LEAST_TILED_TERMS = 2**17  # of a circuit, which is not worth compiling the tiles for if it has fewer
_LOOPED_BYTES = (128, 64)  # of a vector. Loops over small operations spend their time on offsets, which lanes share.
_MOST_BYTES = {128: 2**24, 64: 2**28, 32: 2**28, 16: 2**28}  # of one thread's memory, for each size of vector
_MOST_KEPT_BYTES = 2**25  # of a thread's memory that is kept for the next circuit
_HUGE_PAGE = 2**21  # bytes
_NARROW_BYTES = (32, 16)
_LEAST_NARROWED_TERMS = 2**23  # Only then do the last few restarts repay compiling narrow vectors.
_SPAN_TERMS = 2**20
_SPAN_TERMS_PER_CELL = 128  # since each span copies the CPTs in, and the counts out
_MOST_SPANS = 32
_MOST_IN_A_SPAN = 2**14  # components, whose gradients are summed in singles
_MOST_STEPS_AHEAD = 64  # with no look at the clock
# A single that underflows takes less than 1e-37 from a likelihood. Above this, a single could not show that.
_LEAST_SINGLE = 1e-29
_MOST_WEIGHT_IN_SINGLES = 1e9  # The gradient is at most the weight over the likelihood.
_NOISE_IN_SINGLES = 2.0**-21  # of a component's log-likelihood


class Expected(NamedTuple):
    """What an E-step finds for CPTs [restart, cell]."""

    log_likelihood: Floats  # [restart]
    log_prior: Floats  # [restart]: the sum of alpha * log(theta)
    counts: Floats  # [restart, cell]


class Ahead(NamedTuple):
    """The end of a run of EM's steps."""

    steps: int  # that led to the first of the iterates
    iterates: list[Floats]  # three in a row, each [restart, cell]
    score: Floats  # [iterate, restart], of the first two
    log_likelihood: Floats  # the same


class _Sums(NamedTuple):
    """Where the work of some restarts on a span is added up."""

    log_likelihood: Floats  # [restart]
    counts: Floats | None  # [cell, column]; None if they are not wanted
    first: int  # the column of the first of the restarts


class _Memory(threading.local):
    """Bytes that one thread reuses. Fresh pages would cost a small circuit more than its first steps do."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def array(self, slots: int, lanes: int, precision: type) -> Floats:
        """[slot, lane], holding anything. It lies in huge pages where NumPy can have them, which saves a twelfth."""
        size = slots * lanes * np.dtype(precision).itemsize
        if len(self._bytes) < size:
            raw = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
            self._bytes = raw[-raw.ctypes.data % _HUGE_PAGE :][: -(-size // _HUGE_PAGE) * _HUGE_PAGE]
        return self._bytes[:size].view(precision).reshape(slots, lanes)


_kept_memory = _Memory()


class EStep:
    """A circuit's E-step, for EM under the pseudo-counts `alpha` [cell].

    No number depends on the threads, on the width of the vectors, or on which restarts are run together. `noise` is how
    far, in nats, the difference of two rough log-likelihoods may be from the exact one. It is infinite where the rows
    weigh too much for singles.
    """

    def __init__(self, circuit: Circuit, alpha: Floats) -> None:
        self._circuit = circuit
        self.alpha = alpha
        missed = circuit.observed_counts[circuit.mirrors] if len(circuit.mirrors) else np.zeros(len(alpha))
        self._weights = np.column_stack([circuit.observed_counts[: len(alpha)], alpha, missed])
        self._n_ones = len(circuit.mirrors) + 1
        components = circuit.components
        terms = circuit.terms_by_pattern
        work = terms[components.pattern]
        is_tiled = terms >= _LEAST_TILED_OPERATION * np.diff(circuit.plans.starts)
        tiled_terms = work[is_tiled[components.pattern]].sum()
        self._is_tiled = is_tiled & (tiled_terms >= max(_LEAST_TILED_TERMS, circuit.terms / 2))
        weight = float(components.weight.sum())
        self.noise = _NOISE_IN_SINGLES * weight if weight <= _MOST_WEIGHT_IN_SINGLES else np.inf
        self._spans = _spans(work, len(alpha))

        # A value and its gradient a multiple of 4 KB apart would compete for one place in the cache.
        self._shift = circuit.slots // 64 * 64 + 85
        self._tiles = write_tiles(circuit.plans, self._is_tiled, self._shift) if self._is_tiled.any() else None
        roots = circuit.plans.ops[circuit.plans.starts[1:] - 1, OUT]
        self._looped_slots = int(roots[~self._is_tiled].max(initial=len(circuit.observed_counts))) + 1
        sizes: tuple[int, ...] = _LOOPED_BYTES if self._tiles is None else (VECTOR_BYTES,)
        if circuit.terms >= _LEAST_NARROWED_TERMS:
            sizes += _NARROW_BYTES
        fitting = [size for size in sizes if 2 * self._shift * size <= _MOST_BYTES[size]]
        self._vector_bytes = fitting or [_NARROW_BYTES[-1]]
        self._memory = _kept_memory if 2 * self._shift * self._vector_bytes[0] <= _MOST_KEPT_BYTES else _Memory()

    @property
    def has_tiles(self) -> bool:
        """Whether most of the work is in large operations."""
        return self._tiles is not None

    def run(self, theta: Floats, *, rough: bool = False) -> Expected:
        """The E-step. A `rough` one is twice as fast: it runs in singles every component that they can hold."""
        return self._run(theta, np.float32 if rough else np.float64, wants_counts=True)

    def logs(self, theta: Floats) -> tuple[Floats, Floats]:
        """Only the log-likelihood and the prior's term, as `run` finds them when it is not rough."""
        log_likelihood, log_prior, _ = self._run(theta, np.float64, wants_counts=False)
        return log_likelihood, log_prior

    def run_ahead(self, theta: Floats, row_starts: Ints, tol: float, max_iter: int) -> Ahead | None:
        """Rough steps of textbook EM with the plain M-step, until some restart gains at most tol * |score|.

        It gives None unless the circuit is small and the restarts fill most of one vector, which is when it repays.
        """
        lanes = _LOOPED_BYTES[0] // np.dtype(np.float32).itemsize
        is_small = self._vector_bytes[0] == _LOOPED_BYTES[0] and len(self._spans) == 1 and theta.shape[1] <= BLOCK_CELLS
        if not is_small or not lanes / 2 < len(theta) <= lanes:
            return None
        circuit = self._circuit
        model = textbook.Model(
            plans=circuit.plans,
            is_tiled=self._is_tiled,
            weights=self._weights,
            mirrors=circuit.mirrors,
            n_ones=self._n_ones,
            looped_slots=self._looped_slots,
            alpha=self.alpha,
            row_starts=row_starts,
            constant=float(circuit.constant),
        )
        iterates = np.empty((textbook.KEPT_ITERATES, *theta.shape[::-1]))
        iterates[0] = theta.T
        log_likelihood, score = np.empty((2, min(max_iter, _MOST_STEPS_AHEAD) + 1, len(theta)))
        path = textbook.Path(iterates, log_likelihood, score, np.empty((2, len(theta))))
        work = self._work(self._spans[0], np.empty(self._spans[0].stop, np.int64))
        first = textbook.take_steps(self._group(lanes, np.float32, wants_counts=True), work, model, path, tol) - 2
        if first < 0:
            return None
        last_three = [iterates[step % textbook.KEPT_ITERATES].T for step in range(first, first + 3)]
        return Ahead(first, last_three, score[first : first + 2], log_likelihood[first : first + 2])

    def _run(self, theta: Floats, precision: type, *, wants_counts: bool) -> Expected:
        circuit = self._circuit
        cpts = by_cell(theta)
        counts = np.empty_like(cpts)

        def begin(first: int) -> Floats:
            cells = slice(first, first + BLOCK_CELLS)
            own_logs = np.empty((2, len(theta)))
            begin_step(cpts[cells], self._weights[cells], counts[cells], own_logs)
            return own_logs

        logs = functools.reduce(np.add, map_threads(begin, range(0, len(cpts), BLOCK_CELLS), circuit.threads))
        log_likelihood = logs[0] + circuit.constant

        def run(task: tuple[tuple[slice, int], slice]) -> _Sums:
            (restarts, lanes), span = task
            if span.start == 0:  # Later spans are added once it has finished, so it may add in place.
                sums = _Sums(log_likelihood[restarts], counts if wants_counts else None, restarts.start)
            else:
                n_restarts = restarts.stop - restarts.start
                sums = _Sums(np.zeros(n_restarts), np.zeros((len(cpts), n_restarts)) if wants_counts else None, 0)
            wanted = np.full(span.stop - span.start, (1 << len(sums.log_likelihood)) - 1)
            self._add(cpts, restarts, lanes, precision, span, wanted, sums)
            return sums

        tasks = list(itertools.product(self._groups(slice(0, len(theta)), precision), self._spans))
        for ((restarts, _), span), sums in zip(tasks, map_threads(run, tasks, circuit.threads), strict=True):
            if span.start:
                log_likelihood[restarts] += sums.log_likelihood
                if sums.counts is not None:
                    counts[:, restarts] += sums.counts
        return Expected(log_likelihood, logs[1], counts.T)

    def _add(
        self,
        cpts: Floats,
        restarts: slice,
        lanes: int,
        precision: type,
        chosen: slice | Ints,
        wanted: Ints,
        sums: _Sums,
    ) -> None:
        """Run the chosen components, each on its `wanted` set of lanes, and then in more range where they underflow."""
        group = self._group(lanes, precision, wants_counts=sums.counts is not None)
        work = self._work(chosen, wanted)
        put_cpts(group, cpts, restarts.start, self._n_ones, self._looped_slots)
        run_loops(group, work, self._circuit.plans, self._is_tiled)
        if self._tiles is not None:
            run_tiles(group, work, self._tiles)
        if sums.counts is not None:
            take_counts(group, cpts, restarts.start, self._circuit.mirrors, sums.counts, sums.first)
        sums.log_likelihood[:] += group.total[: len(sums.log_likelihood)]
        if not np.count_nonzero(wanted):
            return

        numbers = np.arange(chosen.start, chosen.stop) if isinstance(chosen, slice) else chosen
        if precision is np.float64:
            log_likelihood, counts = self._underflowing(cpts[:, restarts].T, numbers[wanted > 0])
            sums.log_likelihood[:] += log_likelihood
            if sums.counts is not None:
                sums.counts[:, sums.first : sums.first + len(counts)] += counts.T
            return
        for part, part_lanes in self._groups(restarts, np.float64):
            own = slice(part.start - restarts.start, part.stop - restarts.start)
            own_wanted = (wanted & ((1 << own.stop) - 1)) >> own.start
            left = np.flatnonzero(own_wanted)
            if len(left):
                own_sums = _Sums(sums.log_likelihood[own], sums.counts, sums.first + own.start)
                self._add(cpts, part, part_lanes, np.float64, numbers[left], own_wanted[left], own_sums)

    def _group(self, lanes: int, precision: type, *, wants_counts: bool) -> Group:
        return Group(
            memory=self._memory.array(2 * self._shift, lanes, precision),
            shift=self._shift,
            width=(0,) * lanes,
            total=np.empty(lanes),
            least=_LEAST_SINGLE if precision is np.float32 else LEAST_DOUBLE,
            wants_counts=wants_counts,
        )

    def _work(self, chosen: slice | Ints, wanted: Ints) -> Work:
        components = self._circuit.components
        first_bases = components.first_base[chosen]
        return Work(components.pattern[chosen], components.weight[chosen], first_bases, components.bases, wanted)

    def _underflowing(self, theta: Floats, chosen: Ints) -> tuple[Floats, Floats]:
        """The log-likelihood and the counts [restart, cell] of components that are too small even for doubles."""
        mirrors = self._circuit.mirrors
        if not len(mirrors):
            return self._circuit.expect_underflowing(theta, chosen)
        log_likelihood, counts = self._circuit.expect_underflowing(np.hstack([theta, np.ones_like(theta)]), chosen)
        return log_likelihood, counts[:, : len(mirrors)] + theta * counts[:, mirrors]

    def _groups(self, restarts: slice, precision: type) -> Iterator[tuple[slice, int]]:
        """Cover the restarts with vectors, and give the lanes of each. The last may be a narrower one."""
        widths = [size // np.dtype(precision).itemsize for size in self._vector_bytes]
        for first in range(restarts.start, restarts.stop, widths[0]):
            end = min(first + widths[0], restarts.stop)
            yield slice(first, end), min(width for width in widths if width >= end - first)


def _spans(work: Floats, n_cells: int) -> list[slice]:
    """Runs of components of about equal `work` [component], for threads to share. They depend only on the data."""
    if not len(work):
        return [slice(0, 0)]
    done = np.cumsum(work)
    n_spans = int(min(done[-1] // max(_SPAN_TERMS, _SPAN_TERMS_PER_CELL * n_cells), _MOST_SPANS))
    cuts = np.searchsorted(done, [done[-1] * span / n_spans for span in range(1, n_spans)]).tolist()
    edges = sorted({*cuts, *range(0, len(work), _MOST_IN_A_SPAN), len(work)})
    return list(itertools.starmap(slice, itertools.pairwise(edges)))
