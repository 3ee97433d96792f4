"""A discrete Bayesian network."""

import copy
import graphlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Floats, Ints
from pipeline.model.errors import InputError, TooLargeError, suggest

MAX_NODES = 20_000
MAX_STATES = 32_767
MAX_PARENTS = 30
MAX_CELLS = 2**24
# Rows typed to two decimals (0.33, 0.33, 0.33) are renormalised; anything further off is a mistake.
ROW_SUM_TOLERANCE = 0.0201


class Network:
    """Nodes with named states, their parents and, unless it is a bare structure, their tables.

    A table has one axis for each parent, in order, and the child last. `theta` holds all tables flat, nodes in
    order. `labels`, `positions` (x to the right, y downwards) and `sizes` (width, height) are what an editor shows;
    they carry no meaning.
    """

    def __init__(
        self,
        states: Mapping[str, Sequence[str]],
        parents: Mapping[str, Sequence[str]] | None = None,
        tables: Mapping[str, ArrayLike] | None = None,
        *,
        name: str = "network",
        labels: Mapping[str, str] | None = None,
        positions: Mapping[str, tuple[float, float]] | None = None,
        sizes: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.name = name
        self.names: tuple[str, ...] = tuple(states)
        self.states: tuple[tuple[str, ...], ...] = tuple(_checked_states(node, states[node]) for node in states)
        self.labels = dict(labels or {})
        self.positions = dict(positions or {})
        self.sizes = dict(sizes or {})
        if not self.names:
            raise InputError("the network has no nodes")
        if len(self.names) > MAX_NODES:
            raise TooLargeError(f"the network has {len(self.names):,} nodes; the limit is {MAX_NODES:,}")
        self._index = {node: i for i, node in enumerate(self.names)}
        self.parents: tuple[tuple[int, ...], ...] = self._checked_parents(parents or {})
        self.order: tuple[int, ...] = self._parents_first()
        self.cards: Ints = np.array([len(s) for s in self.states], np.int64)  # [node]
        self.offsets: Ints = self._table_offsets()  # [node + 1], into theta
        rows = np.diff(self.offsets) // self.cards
        self.row_sizes: Ints = np.repeat(self.cards, rows)  # [table row]
        self.row_starts: Ints = np.concatenate([[0], np.cumsum(self.row_sizes)])  # [table row + 1], into theta
        self._theta = None if tables is None else self._checked_theta(self._flatten(tables))

    @property
    def has_tables(self) -> bool:
        return self._theta is not None

    @property
    def theta(self) -> Floats:
        """All tables, flat and read-only: [cell]."""
        if self._theta is None:
            raise InputError("the network is a bare structure, with no tables; fit it first")
        return self._theta

    @property
    def n_cells(self) -> int:
        return int(self.offsets[-1])

    @property
    def leaves(self) -> tuple[int, ...]:
        """The nodes that have no children."""
        inner = {parent for parents in self.parents for parent in parents}
        return tuple(node for node in range(len(self.names)) if node not in inner)

    def index(self, node: str | int) -> int:
        """A node's position, from its name or its position."""
        if not isinstance(node, str):
            return node
        if node not in self._index:
            raise InputError(f"the network has no node {node!r}{suggest(node, self.names)}")
        return self._index[node]

    def family(self, node: str | int) -> tuple[int, ...]:
        """The nodes on a table's axes: the parents, then the child."""
        child = self.index(node)
        return (*self.parents[child], child)

    def shape(self, node: str | int) -> tuple[int, ...]:
        return tuple(len(self.states[member]) for member in self.family(node))

    def cells(self, node: str | int) -> slice:
        """Where a node's table lies in `theta`."""
        child = self.index(node)
        return slice(int(self.offsets[child]), int(self.offsets[child + 1]))

    def table(self, node: str | int) -> Floats:
        return self.theta[self.cells(node)].reshape(self.shape(node))

    def with_theta(self, theta: ArrayLike) -> "Network":
        """The same structure and layout, with other tables."""
        other = copy.copy(self)
        other._theta = self._checked_theta(np.array(theta, np.float64))
        return other

    def without_tables(self) -> "Network":
        """The same structure and layout, bare."""
        other = copy.copy(self)
        other._theta = None
        return other

    def row_sums(self, values: Floats) -> Floats:
        """[..., cell] summed over each table row: [..., table row]."""
        return np.add.reduceat(values, self.row_starts[:-1], axis=-1)

    def normalise(self, values: Floats) -> Floats:
        """[..., cell] scaled so that each table row sums to 1. A row of zeros becomes uniform."""
        sums = self.row_sums(values)
        if not sums.all():
            values = values + np.repeat(sums == 0, self.row_sizes, axis=-1)
            sums = self.row_sums(values)
        return values / np.repeat(sums, self.row_sizes, axis=-1)

    def row_of(self, cell: int) -> int:
        """The table row, counted over all tables, that holds a cell of `theta`."""
        return int(np.searchsorted(self.row_starts, cell, side="right")) - 1

    def describe_row(self, row: int) -> str:
        """A table row, counted over all tables, in words."""
        start = int(self.row_starts[row])
        node = int(np.searchsorted(self.offsets, start, side="right")) - 1
        at = np.unravel_index(start - self.offsets[node], self.shape(node))
        given = ", ".join(
            f"{self.names[p]} = {self.states[p][s]}" for p, s in zip(self.parents[node], at, strict=False)
        )
        return f"node {self.names[node]!r}" + (f", row ({given})" if given else "")

    def __repr__(self) -> str:
        arcs = sum(map(len, self.parents))
        return f"<Network {self.name!r}: {len(self.names)} nodes, {arcs} arcs, {self.n_cells:,} cells>"

    def _checked_parents(self, parents: Mapping[str, Sequence[str]]) -> tuple[tuple[int, ...], ...]:
        for node, named in parents.items():
            self.index(node)
            if len(named) > MAX_PARENTS:
                raise TooLargeError(f"node {node!r} has {len(named)} parents; the limit is {MAX_PARENTS}")
            for parent in named:
                if parent not in self._index:
                    raise InputError(f"node {node!r} has an unknown parent {parent!r}{suggest(parent, self.names)}")
            if len(set(named)) < len(named):
                raise InputError(f"node {node!r} lists the parent {_repeated(named)!r} twice")
        return tuple(tuple(self._index[parent] for parent in parents.get(node, ())) for node in self.names)

    def _parents_first(self) -> tuple[int, ...]:
        try:
            return tuple(graphlib.TopologicalSorter(dict(enumerate(self.parents))).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(self.names[node] for node in error.args[1])
            raise InputError(f"the arcs form a cycle: {cycle}") from None

    def _table_offsets(self) -> Ints:
        sizes = [math.prod(self.shape(node)) for node in range(len(self.names))]
        if sum(sizes) > MAX_CELLS:
            largest = self.names[sizes.index(max(sizes))]
            raise TooLargeError(
                f"the tables have {sum(sizes):,} cells, {max(sizes):,} of them in node {largest!r}; "
                f"the limit is {MAX_CELLS:,}"
            )
        return np.cumsum([0, *sizes], dtype=np.int64)

    def _flatten(self, tables: Mapping[str, ArrayLike]) -> Floats:
        for node in tables:
            self.index(node)
        flat = []
        for node in self.names:
            if node not in tables:
                raise InputError(f"node {node!r} has no table")
            try:
                table = np.asarray(tables[node], np.float64)
            except (TypeError, ValueError):
                raise InputError(f"the table of node {node!r} is not an array of numbers") from None
            shape = self.shape(node)
            size = math.prod(shape)
            if table.size != size:
                raise InputError(f"the table of node {node!r} has {table.size:,} numbers and needs {size:,}")
            if table.shape not in (shape, (size,), (size // shape[-1], shape[-1])):
                raise InputError(f"the table of node {node!r} has shape {table.shape} and needs {shape}, child last")
            flat.append(table.ravel())
        return np.concatenate(flat)

    def _checked_theta(self, theta: Floats) -> Floats:
        if theta.shape != (self.n_cells,):
            raise InputError(f"theta has shape {theta.shape} and needs ({self.n_cells},)")
        valid = (theta >= 0) & (theta <= 1 + ROW_SUM_TOLERANCE)
        if not valid.all():
            cell = int(np.argmin(valid))
            raise InputError(f"{self.describe_row(self.row_of(cell))}: {theta[cell]:g} is not a probability")
        sums = self.row_sums(theta)
        error = np.abs(sums - 1)
        if error.max() > ROW_SUM_TOLERANCE:
            row = int(np.argmax(error > ROW_SUM_TOLERANCE))
            raise InputError(f"{self.describe_row(row)}: the probabilities sum to {sums[row]:g}, not 1")
        if error.max() > 1e-13:  # Rows that are right stay bit for bit, so that files round-trip.
            theta = theta / np.repeat(np.where(error > 1e-13, sums, 1.0), self.row_sizes)
        theta.flags.writeable = False
        return theta


def _checked_states(node: str, states: Sequence[str]) -> tuple[str, ...]:
    if not isinstance(node, str) or not node:
        raise InputError(f"a node's name must be text that is not empty, not {node!r}")
    if isinstance(states, str) or not all(isinstance(state, str) and state for state in states):
        raise InputError(f"the states of node {node!r} must be a list of names, none of them empty")
    if len(states) == 0:
        raise InputError(f"node {node!r} has no states")
    if len(states) > MAX_STATES:
        raise TooLargeError(f"node {node!r} has {len(states):,} states; the limit is {MAX_STATES:,}")
    if len(set(states)) < len(states):
        raise InputError(f"node {node!r} lists the state {_repeated(states)!r} twice")
    return tuple(states)


def _repeated(names: Sequence[str]) -> str:
    return Counter(names).most_common(1)[0][0]


@dataclass(frozen=True)
class Structure:
    """Arcs with no states, which the data then supply."""

    parents: dict[str, list[str]]

    def __post_init__(self) -> None:
        Network(dict.fromkeys(self.parents, ("any",)), self.parents)  # Finds cycles before any data are read.

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.parents)
