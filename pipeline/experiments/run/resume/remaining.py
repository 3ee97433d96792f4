"""What a store holds of what was asked, from its files' footers."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from pipeline.experiments.plugins import SECONDS
from pipeline.experiments.store import DamagedFileError, SettingRecord, Store
from pipeline.experiments.store.measure_rows import MEASURE_FOLDERS, folders_that_hold
from pipeline.experiments.store.parquet import Contents

EVERYTHING = ""  # Among the labels to redo, it stands for the data too.


@dataclass(frozen=True)
class ShardWork:
    """The experiments of one shard that lack something, each list in order."""

    lacking: Sequence[int] = ()  # anything
    fit: Sequence[int] = ()  # their data, or a run of EM
    reduce: Sequence[int] = ()  # an estimate or a measure
    em: Mapping[str, Sequence[int]] = field(default_factory=dict)  # their restarts, by the key of the EM run
    choose: Mapping[str, Sequence[int]] = field(default_factory=dict)  # a run of a method that uses those restarts
    failed: Sequence[int] = ()  # with a stored error, perhaps of a method no longer asked for
    damaged: Sequence[str] = ()
    has_data: bool = True  # whether any of those that were looked at has its data
    has_estimates: bool = True  # or an estimate


_NOTHING = ShardWork()


@dataclass(frozen=True)
class Survey:
    """One setting's experiments, counted. Those not `done` are `failed` or yet to be tried."""

    record: SettingRecord
    begun: Mapping[int, ShardWork]  # for each shard that has a file

    def until(self, experiments: int) -> "Survey":
        """The same, of only the first so many experiments."""
        return replace(self, record=self.record.requesting(stopped_at=experiments))

    @cached_property
    def total(self) -> int:
        """How many are asked for."""
        record = self.record
        if record.request.shard_step == 1:
            return record.request.needed
        return sum(len(record.asked_in(shard)) for shard in record.shards_asked)

    @cached_property
    def done(self) -> int:
        """How many lack nothing."""
        asked = sum(len(self.record.asked_in(shard)) for shard in self.begun)
        return asked - sum(len(self._needed(work.lacking)) for work in self.begun.values())

    @cached_property
    def failed(self) -> int:
        """How many lack something, and have a stored error."""
        return sum(len(set(self._needed(work.failed)).intersection(work.lacking)) for work in self._with_failures)

    @property
    def pending(self) -> int:
        """How many are yet to be tried."""
        return self.total - self.done - self.failed

    @property
    def damaged(self) -> list[str]:
        """The paths of the files that were found damaged."""
        return [path for work in self.begun.values() for path in work.damaged]

    def to_run(self, tried: int = 0) -> Iterator[tuple[int, Sequence[int]]]:
        """Each shard that needs a task, with its experiments. Of the first `tried`, those that failed are left out."""
        for shard in self.record.shards_asked:
            work = self.begun.get(shard)
            if work is None:
                yield shard, self.record.asked_in(shard)
                continue
            experiments = work.lacking
            if work.failed:
                given_up = work.failed[: bisect_left(work.failed, tried)]
                experiments = in_order({*work.lacking, *work.failed}.difference(given_up))
            if experiments := self._needed(experiments):
                yield shard, experiments

    def count_to_run(self, tried: int = 0) -> int:
        """How many experiments `to_run` gives."""
        failed = (number for work in self._with_failures for number in self._needed(work.failed))
        return self.pending + sum(number >= tried for number in failed)

    @property
    def _with_failures(self) -> list[ShardWork]:
        return [work for work in self.begun.values() if work.failed]

    def _needed(self, experiments: Sequence[int]) -> Sequence[int]:
        return experiments[: bisect_left(experiments, self.record.request.needed)]


def in_order(experiments: Iterable[int]) -> Sequence[int]:
    """The numbers sorted, and as a range where they are one, which takes no memory."""
    numbers = sorted(experiments)
    is_unbroken = numbers and numbers[-1] - numbers[0] == len(numbers) - 1
    return range(numbers[0], numbers[-1] + 1) if is_unbroken else tuple(numbers)


def survey_shard(
    store: Store,
    name: str,
    record: SettingRecord,
    shard: int,
    experiments: Collection[int] | None = None,
    *,
    redo: Collection[str] = (),
    damaged: Collection[str] = (),
) -> ShardWork:
    """What one shard lacks. `redo` lists the methods whose stored rows do not count, and `damaged` the files."""
    wanted = set(record.asked_in(shard) if experiments is None else experiments)
    request = record.request
    found_damaged = []

    def contents(folder: str, em: str | None = None) -> Contents:
        file = store.shard_file(folder, name, shard, em, record.row_versions)
        try:
            return {} if file.path in damaged or EVERYTHING in redo else file.contents()
        except DamagedFileError:
            found_damaged.append(file.path)
            return {}

    held = {folder: contents(folder) for folder in ("estimates", *MEASURE_FOLDERS)}
    reduce: set[int] = set()
    choose: dict[str | None, set[int]] = {}
    for label in request.methods:
        to_run = wanted if label in redo else wanted.difference(held["estimates"].get((label,), ()))
        for metric in request.metrics:
            for folder in folders_that_hold(record, metric):
                unmeasured = wanted.difference(held[folder].get((label, metric), ()))
                reduce |= unmeasured
                to_run = to_run | unmeasured if metric == SECONDS else to_run
        reduce |= to_run
        choose.setdefault(record.methods[label].em, set()).update(to_run)
    em = {}
    for key in record.em_asked:
        em[key] = (wanted if request.keep_restarts else choose[key]).difference(contents("candidates", key).get((), ()))
    undrawn = wanted.difference(contents("problems").get((), ()))
    fit = undrawn.union(*em.values())
    failed = wanted.intersection(contents("failures").get((), ()))
    if not (fit or reduce or failed or found_damaged):
        return _NOTHING
    return ShardWork(
        lacking=in_order(fit | reduce),
        fit=in_order(fit),
        reduce=in_order(reduce),
        em={key: in_order(em[key]) for key in em},
        choose={key: in_order(choose[key]) for key in em},
        failed=in_order(failed),
        damaged=found_damaged,
        has_data=undrawn != wanted,
        has_estimates=not all(map(wanted.isdisjoint, held["estimates"].values())),
    )


def survey(
    store: Store,
    records: Mapping[str, SettingRecord],
    redo: Mapping[str, Collection[str]] | None = None,
    damaged: Collection[str] = (),
) -> dict[str, Survey]:
    """By setting. `damaged` lists the paths of files that count as absent."""
    begun = store.shards_begun(records)
    surveys = {}
    # A bucket answers slowly but many requests at once; for a folder, threads would only contend.
    with ThreadPoolExecutor(16) as pool:
        for name, record in records.items():
            look = partial(survey_shard, store, name, record, redo=(redo or {}).get(name, ()), damaged=damaged)
            shards = list(filter(record.shards_asked.__contains__, sorted(begun[name])))
            found = pool.map(look, shards) if "://" in store.url else map(look, shards)
            surveys[name] = Survey(record, dict(zip(shards, found, strict=True)))
    return surveys
