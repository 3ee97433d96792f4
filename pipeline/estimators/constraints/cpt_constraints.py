"""All the constraints on a network's CPTs, and the map from free parameters to cells that they make.

A row of a CPT is of one of four kinds:

    held        it has one possible value
    following   it copies the row of the first CPT of its tie, to which it gives its counts
    limited     it lies in a polytope, with the rows that bounds and monotone arcs join to it
    plain       it is free, but for any zeros
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeline.engine.arithmetic import normalise
from pipeline.estimators.constraints.constrained_m_step import maximise, newton_work
from pipeline.estimators.constraints.polytope import Contradiction, Pieces, joined, polytope
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.knowledge import Bound, Monotone

MAX_NEWTON_WORK = 2**28
MAX_JOINED = 4096  # free probabilities, unless they form a narrow band, as where either end of an arc has few states
_WIDEST_LONG_BAND = 16
_QUICK_NEWTON_WORK = 2**21
_TOLERANCE = 1e-9
_TINY = 1e-300  # It makes a row with no counts uniform over the cells that are allowed.
_NEGLIGIBLE = 1e-290  # What that leaves in a row that has counts.


@dataclass
class Rules:
    """The constraints on one CPT. A *pin* is a bound that gives a zero, or the values of whole rows."""

    pins: list[Bound] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    monotone: list[Monotone] = field(default_factory=list)


class CPTConstraints:
    """The `rules` of some nodes, and the `ties` among them. It refuses those that contradict each other.

    `constant` [cell] is each cell's one possible value, or NaN. `inside` [cell] is CPTs that meet all the constraints,
    with no zero that they do not demand.
    """

    def __init__(self, network: Network, rules: Mapping[int, Rules], ties: Sequence[tuple[int, ...]]) -> None:
        self._network = network
        self.leader_of = {node: group[0] for group in ties for node in group[1:]}
        self.rules: dict[int, Rules] = {}  # those of a tie are all its first node's
        for node, own in rules.items():
            shared = self.rules.setdefault(self.leader_of.get(node, node), Rules())
            shared.pins += own.pins
            shared.bounds += own.bounds
            shared.monotone += own.monotone
        every_cell = np.arange(network.n_cells)
        self.source = every_cell.copy()  # [cell]: the cell that it copies, or itself
        for node, leader in self.leader_of.items():
            self.source[network.cells(node)] = every_cell[network.cells(leader)]
        self.followers = np.flatnonzero(self.source != every_cell)

        self.constant = np.full(network.n_cells, np.nan)
        self._is_limited = np.zeros(network.n_cells, bool)
        self.inside = np.zeros(network.n_cells)
        parts = []
        for node, own in self.rules.items():
            try:
                parts += self._add(node, own)
            except Contradiction as error:
                tied = [network.names[member] for member, leader in self.leader_of.items() if leader == node]
                cause = f" (tie gives {network.names[node]!r} and {tied[0]!r} one CPT)" if tied else ""
                raise InputError(f"{error}{cause}") from None
        self.pieces: Pieces | None = joined(parts) if parts else None

        self.constant = self.constant[self.source]
        self.allowed: Bools = self.constant != 0
        self._is_constant = ~np.isnan(self.constant)
        is_held = np.logical_and.reduceat(self._is_constant, network.row_starts[:-1])  # [row]
        self.free: Bools = np.repeat(~is_held, network.row_sizes)
        self._is_limited &= self.free
        plain = network.normalise(self.allowed.astype(np.float64))
        self.inside = self.held(np.where(self._is_limited, self.inside, plain)[self.source])

    @property
    def plain_rows(self) -> Ints:
        """Where each starts and ends in `theta`: [row, 2]."""
        is_plain = self.free & ~self._is_limited
        is_plain[self.followers] = False
        return self._rows(is_plain)

    @property
    def limited_rows(self) -> Ints:
        """Likewise."""
        return self._rows(self._is_limited)

    @property
    def limited_nodes(self) -> list[int]:
        """Those that have such rows."""
        return np.flatnonzero(np.logical_or.reduceat(self._is_limited, self._network.offsets[:-1])).tolist()

    @property
    def is_quick(self) -> bool:
        """Whether a maximum takes well under a tenth of a second to find."""
        return self.pieces is None or bool(newton_work(self.pieces).sum() <= _QUICK_NEWTON_WORK)

    def moved_inside(self, theta: Floats) -> Floats:
        """CPTs [restart, cell], with their constrained rows at `inside`."""
        return self.held(np.where(self._is_limited, self.inside, theta)[:, self.source])

    def require_solvable(self) -> None:
        """Refuse a polytope that EM would take too long over."""
        if self.pieces is None:
            return
        work = newton_work(self.pieces)
        is_wide = (np.diff(self.pieces.variable_starts) > MAX_JOINED) & (self.pieces.band > _WIDEST_LONG_BAND)
        is_past = is_wide | (work > MAX_NEWTON_WORK)
        if not is_past.any():
            return
        piece = (work * is_past).argmax()
        cell = self.pieces.cell[self.pieces.edge_starts[piece]]
        node = int(np.searchsorted(self._network.offsets, cell, side="right")) - 1
        size = np.diff(self.pieces.variable_starts)[piece]
        raise TooLargeError(
            f"the monotone arcs into {self._network.names[node]!r} join {size:,} free probabilities, "
            "which is too many for this method, and past its limit; use bayes, or name fewer of those arcs"
        )

    def held(self, theta: Floats) -> Floats:
        """CPTs [..., cell], with each constant cell at its value."""
        return np.where(self._is_constant, self.constant, theta)

    def pool(self, counts: Floats) -> None:
        """Move the counts [..., cell] of each following row to the row that it copies."""
        for node, leader in self.leader_of.items():
            counts[..., self._network.cells(leader)] += counts[..., self._network.cells(node)]
            counts[..., self._network.cells(node)] = 0

    def maximise(self, counts: Floats, alpha: Floats, *, in_polytopes: bool = True, threads: int = 1) -> None:
        """Turn `counts` [restart, cell] into the CPTs that maximise the sum of (counts + alpha) * log(theta)."""
        self.pool(counts)
        counts += alpha
        counts *= self.allowed
        weights = counts.copy()
        normalise(counts, _TINY * self.allowed, self._network.row_starts, threads)
        counts[counts < _NEGLIGIBLE] = 0.0
        if self.pieces is not None and in_polytopes:
            maximise(self.pieces, weights, counts)
        counts[:, self.followers] = counts[:, self.source[self.followers]]
        np.copyto(counts, self.constant, where=self._is_constant)

    def are_met(self, theta: Floats) -> bool:
        """Whether these CPTs [cell] meet all the constraints."""
        if np.abs(self.held(theta[self.source]) - theta).max() > _TOLERANCE:
            return False
        for node, own in self.rules.items():
            table = theta[self._network.cells(node)].reshape(self._network.shape(node))
            if not (
                all(meets(table, bound) for bound in own.bounds) and all(meets(table, arc) for arc in own.monotone)
            ):
                return False
        return True

    def _rows(self, chosen: Bools) -> Ints:
        edges = self._network.row_starts
        return np.column_stack([edges[:-1], edges[1:]])[chosen[edges[:-1]]]

    def _add(self, node: int, rules: Rules) -> list[Pieces]:
        """Take in the rules of one CPT. Returns its pieces, if it has any."""
        network = self._network
        cells = network.cells(node)
        self.constant[cells] = _pinned(network, node, rules.pins)
        if not (rules.bounds or rules.monotone):
            return []
        room = polytope(network.shape(node), cells.start, rules.bounds, rules.monotone, rules.pins)
        is_new = room.is_constant & np.isnan(self.constant[room.cells])
        self.constant[room.cells[is_new]] = room.point[is_new]
        self._is_limited[room.cells] = True
        self.inside[room.cells] = room.point
        return [room.pieces] if len(room.pieces.band) else []


def meets(table: Floats, limit: Bound | Monotone) -> bool:
    """Whether a CPT, with an axis for each parent, meets one constraint."""
    return bool(slacks(table, limit).min(initial=0) >= -_TOLERANCE)


def slacks(table: Floats, limit: Bound | Monotone) -> Floats:
    """By how much a CPT meets each of the inequalities that a constraint stands for."""
    if isinstance(limit, Bound):
        values = table.ravel()[limit.cells]
        from_below = np.where(np.greater(limit.least, 0), values - limit.least, 1.0)
        return np.minimum(from_below, np.where(np.less(limit.most, 1), limit.most - values, 1.0))
    steps = np.diff(table.cumsum(axis=-1)[..., :-1], axis=limit.axis).ravel()
    return -steps if limit.increasing else steps


def _pinned(network: Network, node: int, pins: Sequence[Bound]) -> Floats:
    """The values that the pins give a CPT's cells, and NaN for the rest. A row's last open cell is 1."""
    cells = network.cells(node)
    values = np.full(cells.stop - cells.start, np.nan)
    pinned_by = np.zeros(len(values), np.int64)
    for number, pin in enumerate(pins):
        clashes = pin.cells[np.abs(values[pin.cells] - pin.least) > _TOLERANCE]
        if len(clashes):
            raise Contradiction([pins[pinned_by[clashes[0]]].entry, pin.entry])
        values[pin.cells] = pin.least
        pinned_by[pin.cells] = number
    rows = values.reshape(-1, network.cards[node])
    is_empty = (rows == 0).all(axis=1)
    if is_empty.any():
        raise Contradiction([pins[number].entry for number in pinned_by.reshape(rows.shape)[is_empty.argmax()]])
    rows[np.isnan(rows) & (np.isnan(rows).sum(axis=1, keepdims=True) == 1)] = 1.0
    return values
