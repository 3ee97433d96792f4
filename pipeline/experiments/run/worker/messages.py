"""What a worker is told to do, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.experiments.store.arrays import Tables


@dataclass
class Held:
    """What the store has of some experiments of one shard, as far as completing them needs it."""

    rows: Tables = field(default_factory=Tables)
    unfitted: dict[str, Sequence[int]] = field(default_factory=dict)  # those that lack restarts, by the key of EM
    damaged: list[str] = field(default_factory=list)


@dataclass
class Part:
    """New rows for one shard."""

    rows: Tables
    tried: Sequence[int]  # the experiments that they are of, whose earlier failures no longer stand


class Restarts(NamedTuple):
    """Where some restarts of one experiment's run of EM ended."""

    em: str
    arrays: dict[str, np.ndarray]  # the fields of `Candidates`
    seconds: float
    machine: dict[str, str]
    data: int  # a checksum of the rows, which another version of NumPy might draw differently


@dataclass(frozen=True)
class Piece:
    """Some experiments of one shard."""

    shard: int
    experiments: Sequence[int]
    is_whole: bool = False  # whether no other task has any of the shard, so that this one may write its files
    held: Held | None = None  # if the submitter knows it, or has read it for a worker that cannot
    restarts: Sequence[Restarts] = ()  # what other tasks have run for its one experiment


@dataclass(frozen=True)
class Task:
    """Pieces of one setting, to complete in turn for as long as the `seconds` allow."""

    job: str  # the key of its parcel
    pieces: Sequence[Piece]
    seconds: float
    isolated: bool = False  # whether methods run in another process, so that one which crashes fails alone
    only: tuple[str, range] | None = None  # a key of EM and some of its restarts, if that is all that is to be run


@dataclass
class Receipt:
    """What became of one piece. The experiments after those that were `tried` are left for another task."""

    tried: int
    failed: int
    damaged: list[str]
    part: Part | None  # None if the worker has stored it


@dataclass
class Outcome:
    """What became of a task."""

    receipts: list[Receipt] = field(default_factory=list)  # for its first pieces
    restarts: Restarts | None = None  # None if they failed, or were not asked for
    store_fault: str = ""  # why the worker cannot use the store, if it has found that it cannot
    seconds: float = 0.0
    is_warm: bool = False  # If not, importing and compiling may be in that time.

    @property
    def has_begun(self) -> bool:
        """False if the worker could not read what the task needs."""
        return bool(self.receipts) or not self.store_fault
