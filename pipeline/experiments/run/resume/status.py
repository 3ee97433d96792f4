"""How far a sweep is, from its store alone."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pipeline.experiments.run.resume.remaining import survey
from pipeline.experiments.store import DamagedFileError, Store, StoreError
from pipeline.experiments.store.detachment import Detachment, confirmed, read_state


@dataclass(frozen=True)
class Failure:
    """An error, with the first experiment that it struck."""

    error: str
    count: int
    setting: str
    experiment: int
    method: str | None


class Counts(NamedTuple):
    """One setting's experiments."""

    done: int
    pending: int
    failed: int


@dataclass(frozen=True)
class Status:
    """What `bnsweep status` shows."""

    settings: dict[str, Counts]
    failures: list[Failure]
    damaged: list[str]  # each file's whole path or URL
    is_damage_named: bool  # whether the store lists them for the next submission, which a read-only one cannot
    commands: list[str]  # those that finish the sweep, without the store; an empty one stands for a call from Python
    detached: Detachment | None


def read_status(store: Store, quick: bool = False) -> Status:
    """Survey every setting. A `quick` survey reads only the files' footers, and so misses damage elsewhere."""
    records = store.manifest.current
    # This comes first, so that a sweep which has finished is never shown with work pending.
    detached = confirmed(partial(read_state, store))
    found = [] if quick else store.damaged(store.manifest.settings)
    damaged = [file.path for file in found]
    surveys = survey(store, records, damaged=set(damaged))
    damaged += [path for own in surveys.values() for path in own.damaged]
    is_named = True
    try:
        if found:
            store.name_damage(found)
    except StoreError:
        is_named = False
    unfinished = [name for name, own in surveys.items() if own.done < own.total]
    if damaged and not unfinished:  # Any submission moves the files aside.
        unfinished = list(records)[:1]
    return Status(
        settings={name: Counts(own.done, own.pending, own.failed) for name, own in surveys.items()},
        failures=commonest_failures(store),
        damaged=[store.files.locate(path) for path in damaged],
        is_damage_named=is_named,
        commands=list(dict.fromkeys(records[name].request.command for name in unfinished)),
        detached=detached,
    )


def commonest_failures(store: Store, most: int = 5) -> list[Failure]:
    """The most frequent errors, among the experiments that are still asked for."""
    counts: Counter[str] = Counter()
    first: dict[str, dict] = {}
    for file in store.shard_files("failures", store.manifest.current):
        with suppress(DamagedFileError):  # The survey names it.
            for row in file.read().select(["error", "setting", "experiment", "method"]).to_pylist():
                if row["experiment"] < store.setting(row["setting"]).request.needed:
                    counts[row["error"]] += 1
                    first.setdefault(row["error"], row)
    return [Failure(count=count, **first[error]) for error, count in counts.most_common(most)]
