"""A dry run: the tasks that a sweep still needs, and their cost as a small trial measures it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pipeline.experiments.config.setting import Config, Setting
from pipeline.experiments.config.sharding import TASK_SECONDS
from pipeline.experiments.run.resume.precision import checkpoints_reached, first_precise
from pipeline.experiments.run.resume.register import adapted
from pipeline.experiments.run.resume.remaining import ShardWork, Survey, survey
from pipeline.experiments.run.worker.fit import Fitter
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.messages import Held
from pipeline.experiments.run.worker.reduce import Reducer
from pipeline.experiments.store import Store
from pipeline.experiments.store.parquet import encode
from pipeline.experiments.store.schemas import BY_EM

_TRIAL_SECONDS = 1.0


@dataclass(frozen=True)
class SettingPlan:
    """What one setting still needs."""

    setting: str
    experiments: int  # still to do
    em_runs: int  # restarts, over all of them
    tasks: int
    cpu_seconds: float
    disk_bytes: int
    error: str | None  # the trial's first


@dataclass(frozen=True)
class _Trial:
    """What one experiment costs."""

    seconds: dict[str, float]
    bytes: dict[str, float]
    error: str | None


@dataclass(frozen=True)
class _Shards:
    """Some shards that are alike, and how many experiments of each lack something."""

    count: int
    lacking: int  # anything
    fit: int
    reduce: int
    em: dict[str, int]  # by the key of the EM run


def plan(config: Config, store: Store, note: Callable[[str], None]) -> list[SettingPlan]:
    """A plan for each setting. It starts no cluster and leaves the store as it is."""
    config, edited = adapted(store, config, note)
    surveys = survey(store, config.records, edited)
    plans = []
    for setting in config.settings:
        found = surveys[setting.name]
        stop = first_precise(store, setting, checkpoints_reached(found))
        work = [] if stop else _work(found)
        if any(alike.lacking for alike in work):
            note(f"timing a few experiments of {setting.name}")
            if setting.record.request.precision is not None:
                note(f"{setting.name} may reach its precision sooner; the estimate is for all its experiments")
            plans.append(_costed(setting, work, _trial(config, setting)))
        else:
            plans.append(SettingPlan(setting.name, 0, 0, 0, 0.0, 0, None))
    return plans


def _work(found: Survey) -> list[_Shards]:
    """Each shard that has files alone; then the rest, which lack everything."""
    record = found.record
    work = [_one_shard(shard) for shard in found.begun.values()]
    untouched = found.total - sum(len(record.asked_in(shard)) for shard in found.begun)
    full, rest = divmod(untouched, record.block_size)
    for count, size in ((full, record.block_size), (1, rest)):
        work.append(_Shards(count, lacking=size, fit=size, reduce=size, em=dict.fromkeys(record.em_asked, size)))
    return work


def _one_shard(work: ShardWork) -> _Shards:
    em = {key: len(experiments) for key, experiments in work.em.items()}
    return _Shards(1, lacking=len(work.lacking), fit=len(work.fit), reduce=len(work.reduce), em=em)


def _costed(setting: Setting, work: list[_Shards], trial: _Trial) -> SettingPlan:
    groups = {key: setting.restart_groups(key) for key in setting.record.em_asked}
    experiments = 0
    em_runs = 0
    n_tasks = 0
    seconds = 0.0
    disk_bytes = 0.0
    for alike in work:
        experiments += alike.count * alike.lacking
        em_runs += alike.count * sum(lacking * groups[key][-1].stop for key, lacking in alike.em.items())
        stages = {"fit": alike.fit, "reduce": alike.reduce}
        seconds_each = sum(number * trial.seconds[stage] for stage, number in stages.items())
        seconds += alike.count * seconds_each
        disk_bytes += alike.count * sum(number * trial.bytes[stage] for stage, number in stages.items())
        if setting.splits_restarts:
            n_tasks += alike.count * (alike.lacking + sum(count * len(groups[key]) for key, count in alike.em.items()))
        else:
            n_tasks += alike.count * min(alike.lacking, math.ceil(seconds_each / TASK_SECONDS))
    return SettingPlan(setting.name, experiments, em_runs, n_tasks, seconds, round(disk_bytes), trial.error)


def _trial(config: Config, setting: Setting) -> _Trial:
    """The first experiment pays for compiling, so it is not the measure. Batches grow until one takes long enough."""
    size = 1
    _batch(config, setting, size)
    while True:
        trial = _batch(config, setting, size)
        each = sum(trial.seconds.values())
        if each * size > _TRIAL_SECONDS / 4 or size >= setting.record.block_size:
            return trial
        size = min(setting.record.block_size, math.ceil(_TRIAL_SECONDS / 2 / each))


def _batch(config: Config, setting: Setting, size: int) -> _Trial:
    job = Job.of(config, setting)
    experiments = range(size)
    held = Held(unfitted=dict.fromkeys(setting.record.em_asked, experiments))
    fitter = Fitter(job, held)
    reducer = Reducer(job, held, fitter)
    seconds = {"fit": 1e-6, "reduce": 1e-6}
    with job.code.in_use():
        for number in experiments:
            with _timed(seconds, "fit"):
                if (case := fitter.begin(number)) is None:
                    continue
                fitter.fit()
            with _timed(seconds, "reduce"):
                reducer.complete(number, case)
    stored = {"fit": 0, "reduce": 0}
    for (folder, _), rows in reducer.new_rows().items():
        stage = "fit" if folder in ("problems", *BY_EM) else "reduce"
        with _timed(seconds, stage):
            stored[stage] += len(encode(folder, rows)) if len(rows) else 0
    return _Trial(
        seconds={stage: total / size for stage, total in seconds.items()},
        bytes={stage: total / size for stage, total in stored.items()},
        error=fitter.failures[0]["error"] if fitter.failures else None,
    )


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    began = time.process_time()
    try:
        yield
    finally:
        seconds[stage] += time.process_time() - began
