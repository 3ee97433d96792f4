"""Rows of state indices, with gaps."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Floats, Ints
from pipeline.model.errors import InputError, TooLargeError
from pipeline.model.network import Network

GAP = -1
MAX_TOTAL_WEIGHT = 1e15  # Up to here, a double counts whole rows exactly.


class Dataset:
    """Observations of a network's nodes: `values[row, node]` is a state's index, or `GAP`.

    `source` and `lines` (each row's number in that source) serve only to name a row in a message.
    """

    def __init__(
        self,
        network: Network,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        source: str = "the data",
        lines: ArrayLike | None = None,
    ) -> None:
        codes = np.asarray(values)
        self.names = network.names
        self.states = network.states
        self.source = source
        self.lines = None if lines is None else np.asarray(lines)
        if codes.ndim != 2 or codes.shape[1] != len(network.names) or codes.dtype.kind not in "iu":
            raise InputError(f"{source}: expected whole numbers of shape (rows, {len(network.names)})")
        if codes.size and (codes.min() < GAP or (codes.max(axis=0) >= network.cards).any()):
            row, node = np.argwhere((codes < GAP) | (codes >= network.cards))[0]
            raise InputError(f"{self.describe_row(row)}: {network.names[node]!r} has no state {codes[row, node]}")
        self.values: Ints = np.require(codes, np.int16, ["C", "W"])  # [row, node]
        self.weights: Floats = np.ones(len(codes)) if weights is None else self._checked_weights(weights)  # [row]

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Dataset: {len(self):,} rows, {len(self.names)} nodes, {int((self.values == GAP).sum()):,} gaps>"

    @property
    def hidden(self) -> tuple[int, ...]:
        """The nodes that no row observes. A row of weight 0 observes nothing."""
        largest = self.without_weightless_rows().values.max(axis=0, initial=GAP)
        return tuple(np.flatnonzero(largest == GAP).tolist())

    def without_weightless_rows(self) -> "Dataset":
        """The rows whose weight is above 0, under the numbers that they had."""
        if self.weights.all():
            return self
        kept = np.flatnonzero(self.weights)
        other = copy.copy(self)
        other.values = self.values[kept]
        other.weights = self.weights[kept]
        other.lines = kept + 1 if self.lines is None else self.lines[kept]
        return other

    def describe_row(self, row: int) -> str:
        return f"{self.source}, row {row + 1 if self.lines is None else self.lines[row]}"

    def _checked_weights(self, weights: ArrayLike) -> Floats:
        checked = np.array(weights, np.float64)
        if checked.shape != (len(self),):
            raise InputError(f"{self.source}: {checked.size:,} weights for {len(self):,} rows")
        valid = np.isfinite(checked) & (checked >= 0)
        if not valid.all():
            row = int(np.argmin(valid))
            raise InputError(f"{self.describe_row(row)}: the weight {checked[row]:g} must be finite and not negative")
        if checked.max(initial=0) > MAX_TOTAL_WEIGHT or checked.sum() > MAX_TOTAL_WEIGHT:
            row = int(checked.argmax())
            raise TooLargeError(
                f"{self.describe_row(row)}: the weight {checked[row]:g} is too large. A weight is a number of rows, "
                f"and all of them together may be at most {MAX_TOTAL_WEIGHT:g}"
            )
        return checked
