"""Gibbs sampling of the missing values, block by block, for data whose rows are too large to sum out whole.

The nodes are cut into blocks, and each block gets a circuit in which every other node counts as observed. For each
block in turn, and in every row, an iteration draws

    x ~ P(x | the row's observed values, its other missing values as last drawn, theta)

where x is the row's missing values in that block.

Each row is its own chain, so a row of weight w needs w copies.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.engine.circuit import Circuit
from pipeline.engine.jit import lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors, by_chain, put_on_lanes
from pipeline.engine.layout import Components, Families, families_of
from pipeline.engine.planning.components import base_cell, without_barren
from pipeline.engine.rowwise import impossible_row
from pipeline.engine.sampling import feasible
from pipeline.engine.threads import map_threads
from pipeline.model import MISSING, Dataset, InputError, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints

_MAX_COMPONENT_COST = 2**15
_TERMS_PER_MISSING_VALUE = 200
_WORK_OF_A_VALUE = 40  # in terms of a forward pass, for one chain
MAX_COPIED_VALUES = 2**25  # rows times nodes, in the copies that row weights call for


class BlockSampler:
    """Keeps a completed data set for each chain, and redraws each block's missing values given all the rest.

    It stands in for a `RowSampler` in `draw_counts`, `observed_counts` and `work`. Call `start` first.
    """

    def __init__(
        self, network: Network, data: Dataset, chains: int, rng: np.random.Generator, threads: int = 1
    ) -> None:
        self._streams = rng.spawn(chains)
        self._network = network
        self._data = data
        self._threads = threads
        self._families = families_of(network)
        pruned = without_barren(self._families, data.values)
        self._rows, self._weights = _copies(data, (pruned == MISSING).any(axis=1))  # each [copy]
        values = pruned[self._rows]
        self._blocks = _fewest_blocks(network, values)
        self._filled = np.repeat(values[None], chains, axis=0)  # [chain, copy, node]
        self._n_iterations = 0
        self._last_change = np.zeros(values.shape, np.int32)  # the last iteration in which some chain changed the value
        self.n_blocks = len(self._blocks)
        terms = sum(block.terms for block in self._blocks)
        self.work = float(CHAIN_LANES * (terms + _WORK_OF_A_VALUE * values.size))
        self.observed_counts = np.zeros(network.n_cells)
        _count_whole_families(self._families, values, self._weights, self.observed_counts)

    def start(self, allowed: Bools) -> None:
        """Give each chain a random completion of its own, which uses only `allowed` [cell]."""
        for filled, rng in zip(self._filled, self._streams, strict=True):
            outcome, copy = feasible.fill_at_random(self._families, allowed, filled, rng)
            if outcome == feasible.IMPOSSIBLE:
                raise impossible_row(self._network, allowed, self._data, self._rows[copy])
            if outcome == feasible.GAVE_UP:
                raise InputError(
                    f"{self._data.describe_row(self._rows[copy])} may be impossible under the network's CPTs: "
                    f"{feasible.MOST_DEAD_ENDS:,} tries found no completion of it that avoids their zeros"
                )

    def draw_counts(self, theta: Sequence[Vectors], counts: Sequence[Vectors]) -> None:
        """For each batch of chains, write the counts [cell] after one more iteration under each chain's CPTs."""
        n_chains = len(self._filled)
        cpts = by_chain(theta, n_chains).T.copy()
        drawn = np.zeros_like(cpts)
        self._n_iterations += 1

        def iterate(chain: int) -> Bools:
            filled = self._filled[chain]
            before = filled.copy()
            for block in self._blocks:
                components = block.components._replace(bases=np.empty_like(block.components.bases))
                _point_at(self._families, components, filled)
                block.complete(cpts[chain], filled[None], self._streams[chain], greedy=False, around=components)
            _count_whole_families(self._families, filled, self._weights, drawn[chain])
            return filled != before

        for changed in map_threads(iterate, range(n_chains), self._threads):
            self._last_change[changed] = self._n_iterations
        put_on_lanes(counts, drawn)

    def stuck_values(self, warm_up: int) -> tuple[Ints, Ints]:
        """The rows and nodes of the missing values on which the chains disagree, and which no chain has changed.

        Each of those values is possible, so a chain that mixed would have moved between them. Changes in the first
        `warm_up` iterations do not count.
        """
        disagreed = (self._filled != self._filled[0]).any(axis=0)
        copies, nodes = np.nonzero(disagreed & (self._last_change <= warm_up))
        return self._rows[copies], nodes


def _copies(data: Dataset, is_incomplete: Bools) -> tuple[Ints, Floats]:
    """The row and the weight of each copy.

    An incomplete row has a copy for each whole unit of its weight, and one more for any fraction that is left.
    """
    copies = np.where(is_incomplete, np.ceil(data.weights), data.weights > 0)
    most_added = MAX_COPIED_VALUES // len(data.names)
    if np.maximum(copies - 1, 0).sum() > most_added:
        heaviest = int(copies.argmax())
        raise TooLargeError(
            f"{data.describe_row(heaviest)} has the weight {data.weights[heaviest]:g}, and its missing values must "
            "be drawn in blocks, which takes a copy of the row for each unit of weight. For this network the limit is "
            f"{most_added:,} further copies of all rows together"
        )
    rows = np.repeat(np.arange(len(data)), copies.astype(np.int64))
    earlier_copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
    row_weights = data.weights[rows]
    shares = np.minimum(row_weights - earlier_copies, 1.0)
    return rows, np.where(is_incomplete[rows], shares, row_weights)


def _fewest_blocks(network: Network, values: Ints) -> list[Circuit]:
    """Cut the nodes into more and more blocks, until each block's circuit is small. Single nodes always are."""
    order = _neighbours_together(network)
    budget = _TERMS_PER_MISSING_VALUE * int((values == MISSING).sum())
    n_blocks = 2
    while n_blocks < len(order):
        parts = np.array_split(order, n_blocks)
        if blocks := _blocks_within(network, values, parts, budget, _MAX_COMPONENT_COST):
            return blocks
        n_blocks *= 2
    return [_block(network, values, nodes, math.inf) for nodes in order[:, None]]


def _blocks_within(network: Network, values: Ints, parts: list[Ints], budget: int, limit: int) -> list[Circuit]:
    """A circuit for each part; or none, if they take more terms than `budget`, or a component costs over `limit`."""
    blocks = []
    for nodes in parts:
        try:
            blocks.append(_block(network, values, nodes, limit))
        except TooLargeError:
            return []
        budget -= blocks[-1].terms
        if budget < 0:
            return []
    return blocks


def _block(network: Network, values: Ints, nodes: Ints, limit: float) -> Circuit:
    """The circuit that sums out these nodes. All others count as observed, in the states that `_point_at` sets."""
    given = np.where(values == MISSING, np.int16(0), values)
    given[:, nodes] = values[:, nodes]
    return Circuit(network, given, np.ones(len(values)), merge=False, limit=limit)


def _neighbours_together(network: Network) -> Ints:
    """The nodes, depth first along the arcs either way, so that runs of them are connected."""
    neighbours = [list(parents) for parents in network.parents]
    for child, parents in enumerate(network.parents):
        for parent in parents:
            neighbours[parent].append(child)
    seen: dict[int, None] = {}  # a set that keeps its order
    stack = list(network.order[::-1])
    while stack:
        node = stack.pop()
        if node not in seen:
            seen[node] = None
            stack += neighbours[node][::-1]
    return np.array(list(seen))


@lean_kernel
def _point_at(families: Families, components: Components, filled: Ints) -> None:
    """Make the components' nodes missing again in `filled` [copy, node], and condition on its other values."""
    own = bare(components)
    for component in range(len(own.row)):
        row = own.row[component]
        pattern = own.pattern[component]
        first = own.pattern_starts[pattern]
        n_cpts = own.pattern_starts[pattern + 1] - first
        for cpt in range(n_cpts):
            if own.is_missing[first + cpt]:
                bare(filled)[row, own.nodes[first + cpt]] = MISSING
        for cpt in range(n_cpts):
            cell = base_cell(bare(families), bare(filled), row, own.nodes[first + cpt])
            own.bases[own.first_base[component] + cpt] = cell


@lean_kernel
def _count_whole_families(families: Families, values: Ints, weights: Floats, counts: Floats) -> None:
    """counts[cell] += the weight of the rows in which the entry's family is observed in the entry's states."""
    own = bare(families)
    states = bare(values)
    for node in range(values.shape[1]):
        for row in range(len(values)):
            least_value = 0  # MISSING and DROPPED are negative.
            for place in range(own.starts[node], own.starts[node + 1]):
                least_value = min(least_value, states[row, own.members[place]])
            if least_value == 0:
                bare(counts)[base_cell(own, states, row, node)] += weights[row]
