"""What a network's file, or the fit that made the network, declares beyond its arcs and its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.model.arrays import Bools, Floats
from pipeline.model.intervals import Intervals

FIXED = "fixed"  # the experience of a parent configuration that is never learned


@dataclass(frozen=True)
class Stated:
    """All that is said of one node. States are positions here."""

    deterministic: bool = False
    off: tuple[int, ...] | None = None  # of a noisy-MAX node: the off state of each parent, and then its own
    # The rows of data that each parent configuration is worth. A word that is not FIXED is refused once it is used.
    experience: tuple[float | str, ...] = ()
    learned_from: tuple[str, ...] = ()  # the digests of the data sets that the experience counts
    missing_rates: tuple[float, ...] = ()  # if values are missing not at random: the chance of that, in each state


NOTHING = Stated()


@dataclass(frozen=True, eq=False)
class Utility:
    """A utility node of an influence diagram. It has no states, and so is none of the network's nodes."""

    parents: tuple[str, ...]
    values: Floats  # with an axis for each parent, and NaN if not known; or, if it `is_sum`, the weight of each
    is_sum: bool = False  # whether its parents are other utilities
    label: str | None = None
    position: tuple[float, float] | None = None

    @property
    def scaled(self) -> Floats:
        """The values, from 0 for the least to 1 for the greatest."""
        return np.nan_to_num((self.values - self.values.min()) / (np.ptp(self.values) or 1.0))


@dataclass(frozen=True, eq=False)
class Declared:
    """All that is declared of a network, by the names of its nodes."""

    intervals: Mapping[str, Intervals] = field(default_factory=dict)  # the numbers that a node's states stand for
    titles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the second names that Netica gives states
    unordered: frozenset[str] = frozenset()  # the nodes whose states were found in data, and only sorted as text
    stated: Mapping[str, Stated] = field(default_factory=dict)
    unlearned: Mapping[str, Bools] = field(default_factory=dict)  # the rows of each CPT that are still to be learned
    stand_in: Floats | None = None  # then, `theta` with those rows uniform
    decisions: tuple[str, ...] = ()  # the nodes that are chosen. Their parents are what is known at the time.
    utilities: Mapping[str, Utility] = field(default_factory=dict)
    original: Any = None  # the file, if its format can be written back with only new numbers


UNDECLARED = Declared()
