"""Gibbs sampling of the missing values, each row's all at once, for batches of chains."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.engine.circuit import Circuit
from pipeline.engine.jit import typed_once
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors, random_state
from pipeline.engine.layout import families_of
from pipeline.engine.planning.components import find_components, without_barren
from pipeline.engine.running import row_changes, sampled_counts
from pipeline.engine.threads import even_parts, map_threads
from pipeline.model import Dataset, Network
from pipeline.model.arrays import Floats, Ints

# Work is counted in terms of a forward pass. These are what else a draw costs.
_WORK_OF_AN_OPERATION = 35
_WORK_OF_A_COPY = 5  # in each operation, unless it is less to share out all the copies at once
_WORK_OF_A_SPLIT = 75  # for each term
_LEAST_SPAN_WORK = 2**17  # that is worth a thread's while
_SPAN_WORK_PER_CELL = 16  # and so much for each cell, which a span must copy in and out


class _Span(NamedTuple):
    """The components that one thread draws at a time, with what it needs for them."""

    components: Ints
    tally: sampled_counts.Tally
    size: float  # what each of its draws counts for


class RowSampler:
    """Draws completions of a circuit's rows. The numbers depend on `rng`, and not on `threads`.

    `work` is the cost of one iteration for a batch of chains, counted in terms of a forward pass. A component is drawn
    once for each unit of its weight; or, with `sizes` [component], once for each so many units.
    """

    def __init__(
        self, circuit: Circuit, rng: np.random.Generator, threads: int = 1, sizes: Floats | None = None
    ) -> None:
        self._circuit = circuit
        self._threads = threads
        self._draw_plain_counts = typed_once(sampled_counts.draw_counts)
        self.observed_counts = circuit.observed_counts
        n_cells = len(self.observed_counts)

        components = circuit.components
        copies = components.weight if sizes is None else components.weight / sizes
        terms = circuit.terms_by_pattern[components.pattern]
        operations = np.diff(circuit.plans.starts)[components.pattern]
        sharing = np.minimum(_WORK_OF_A_COPY * copies * operations, _WORK_OF_A_SPLIT * terms)
        work = terms + _WORK_OF_AN_OPERATION * operations + sharing
        self.work = float(work.sum())

        self._spans = []
        everything = np.arange(len(work), dtype=np.int32)
        alike = {1.0: everything} if sizes is None else {size: everything[sizes == size] for size in np.unique(sizes)}
        for size, members in alike.items():
            edges = even_parts(work[members], max(_LEAST_SPAN_WORK, _SPAN_WORK_PER_CELL * n_cells))
            for (start, end), own in zip(itertools.pairwise(edges), rng.spawn(len(edges) - 1), strict=True):
                chosen = members[start:end]
                reached = np.empty(circuit.slots, np.int32)
                tally = sampled_counts.Tally(copies, random_state(own), reached, Vectors(n_cells), n_cells)
                self._spans.append(_Span(chosen[copies[chosen] > 0], tally, size))

    def draw_counts(self, theta: Sequence[Vectors], counts: Sequence[Vectors]) -> None:
        """For each batch of chains, write the counts [cell] of a completion drawn under each chain's CPTs."""
        for own_theta, own_counts in zip(theta, counts, strict=True):
            self._draw_for_batch(own_theta, own_counts)

    def weigh_changes(self, theta: Vectors, other: Vectors, rows: Ints) -> tuple[Floats, Floats]:
        """The log-likelihood [lane] of the incomplete families under a batch's CPTs; and what it gains [row, lane] if
        one of the `rows` [row, start and end] alone takes its `other` entries.
        """
        circuit = self._circuit
        first_rows = np.searchsorted(rows[:, 0], circuit.families.offsets)
        changes = row_changes.Changes(rows, first_rows, other, len(self.observed_counts))

        def weigh(span: _Span) -> Floats:
            sums = Vectors(len(rows) + 1)
            circuit.run(row_changes.weigh_changes, span.components, CHAIN_LANES, (theta, changes, sums))
            return sums.array

        total = sum(map_threads(weigh, self._spans, self._threads), np.zeros((len(rows) + 1, CHAIN_LANES)))
        return total[-1], total[:-1]

    def _draw_for_batch(self, theta: Vectors, counts: Vectors) -> None:
        def draw(span: _Span) -> Floats:
            drawn = span.tally.counts.array
            drawn.fill(0.0)
            plain = self._draw_plain_counts
            self._circuit.run(
                sampled_counts.draw_counts, span.components, CHAIN_LANES, (theta, span.tally), plain=plain
            )
            if span.size != 1:
                drawn *= span.size
            return drawn

        total = counts.array
        total[...] = self.observed_counts[:, None]
        for drawn in map_threads(draw, self._spans, self._threads):
            total += drawn


def sizes_of_respondents(network: Network, data: Dataset, circuit: Circuit) -> Floats:
    """The `sizes` under which each component of the data's pruned circuit varies as if each row were drawn once, whole.

    That is the sum of its rows' squared weights over the sum of their weights. It is rounded up to a power of the
    square root of 2, so that many components share one.
    """
    families = families_of(network)
    squared, _ = find_components(families, without_barren(families, data.values), data.weights**2, merge=True)
    return 2 ** (np.ceil(2 * np.log2(squared.weight / circuit.components.weight) - 1e-9) / 2)
