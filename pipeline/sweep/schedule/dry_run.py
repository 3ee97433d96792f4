"""A dry run: the tasks that a sweep still needs, and their cost as a small trial measures it."""

import math
import tempfile
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from pipeline.store import Store
from pipeline.sweep.config.lots import TASK_SECONDS, lot_experiments, lots
from pipeline.sweep.config.setting import Config, Setting, wanted_em
from pipeline.sweep.resume.register import adapted
from pipeline.sweep.resume.remaining import LotWork, survey_lot
from pipeline.sweep.worker import tasks
from pipeline.sweep.worker.job import Job

_TRIAL_SECONDS = 1.0


@dataclass(frozen=True)
class SettingPlan:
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


def plan(config: Config, store: Store, note: Callable[[str], None]) -> list[SettingPlan]:
    """Starts no cluster and leaves the store as it is."""
    config, edited = adapted(store, config, note)
    begun = store.lots_begun([setting.name for setting in config.settings])
    plans = []
    for setting in config.settings:
        work = _work(store, setting, begun[setting.name], edited.get(setting.name, ()))
        if any(lacking for _, (lacking, *_) in work):
            note(f"timing a few experiments of {setting.name}")
            plans.append(_costed(setting, work, _trial(config, setting)))
        else:
            plans.append(SettingPlan(setting.name, 0, 0, 0, 0.0, 0, None))
    return plans


_Counts = tuple[int, int, int, dict[str, int]]  # experiments that lack anything, a fit, a reduce, and each EM run


def _work(store: Store, setting: Setting, begun: set[int], redo: Collection[str]) -> list[tuple[int, _Counts]]:
    """Each kind of lot, with how many there are of it: the full lots not yet begun are all alike."""
    record = setting.record
    looked_at = {lot for lot in begun if lot in lots(record)} | {lots(record)[-1]}
    kinds = [(1, _counts(survey_lot(store, setting.name, record, lot, redo))) for lot in looked_at]
    size = len(lot_experiments(record, 0))
    if untouched := len(lots(record)) - len(looked_at):
        kinds.append((untouched, (size, size, size, dict.fromkeys(wanted_em(record), size))))
    return kinds


def _counts(work: LotWork) -> _Counts:
    return len(work.lacking), len(work.fit), len(work.reduce), {key: len(runs) for key, runs in work.em.items()}


def _costed(setting: Setting, work: list[tuple[int, _Counts]], trial: _Trial) -> SettingPlan:
    groups = {key: setting.restart_groups(key) for key in wanted_em(setting.record)}
    split = setting.splits_restarts
    experiments = em_runs = count = 0
    seconds = size = 0.0
    for times, (lacking, fit, reduce, em) in work:
        experiments += times * lacking
        em_runs += times * sum(em[key] * groups[key][-1].stop for key in em)
        for stage, number in (("fit", fit), ("reduce", reduce)):
            slices = min(number, math.ceil(number * trial.seconds[stage] / TASK_SECONDS))
            count += times * (sum(em[key] * len(groups[key]) for key in em) if split and stage == "fit" else slices)
            seconds += times * number * trial.seconds[stage]
            size += times * number * trial.bytes[stage]
    return SettingPlan(setting.name, experiments, em_runs, count, seconds, round(size), trial.error)


def _trial(config: Config, setting: Setting) -> _Trial:
    """The first experiment pays for compiling, so it is not the measure. Batches grow until one takes long enough."""
    size = 1
    _batch(config, setting, size)
    while True:
        trial = _batch(config, setting, size)
        each = sum(trial.seconds.values())
        if each * size > _TRIAL_SECONDS / 4 or size >= setting.record.lot_size:
            return trial
        size = min(setting.record.lot_size, math.ceil(_TRIAL_SECONDS / 2 / each))


def _batch(config: Config, setting: Setting, size: int) -> _Trial:
    experiments = list(range(size))
    calls = {"fit": (experiments, dict.fromkeys(wanted_em(setting.record), range(size))), "reduce": (experiments,)}
    seconds: dict[str, float] = {}
    stored: dict[str, float] = {}
    errors = []
    with tempfile.TemporaryDirectory(prefix="bnsweep-trial-") as folder:
        job = Job.of(config, setting, folder)
        for stage, args in calls.items():
            began = time.process_time()
            part = tasks.compute(job, 0, stage, math.inf, *args)
            tasks.collect(job, 0, part)
            seconds[stage] = max(time.process_time() - began, 1e-6) / size
            stored[stage] = sum(p.stat().st_size for p in Path(folder).rglob("*.parquet")) / size - sum(stored.values())
            errors += [row["error"] for row in part.failures]
    return _Trial(seconds, stored, errors[0] if errors else None)
