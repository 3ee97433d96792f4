"""Reading what a task needs from the store, and writing its results: on the worker, or else by the submitter."""

from collections.abc import Collection, Sequence

import pyarrow as pa

from pipeline.experiments.run.resume.remaining import survey_shard
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.messages import Held, Part
from pipeline.experiments.store import DamagedFileError, ShardFile, Store
from pipeline.experiments.store.measure_rows import MEASURE_FOLDERS

# What an interruption leaves without the rows that come later is made again. So no restart is stored untimed, no
# estimate lacks its time, and an error is cleared only once its experiment's rows are stored.
_WRITING_ORDER = ("hosts", "problems", "timings", "candidates", *MEASURE_FOLDERS, "estimates", "failures")


def read_held(store: Store, job: Job, shard: int, experiments: Sequence[int]) -> Held:
    """A damaged file counts as absent. One whose rows were to be read is set aside, and named."""
    work = survey_shard(store, job.name, job.record, shard, experiments)
    held = Held(unfitted=dict(work.em))
    wanted: list[tuple[str, str | None]] = [("problems", None)] if work.has_data else []
    if work.has_estimates:
        wanted += [(folder, None) for folder in ("estimates", *MEASURE_FOLDERS)]
    for key, choosing in work.choose.items():
        if set(choosing).difference(work.em[key]):
            wanted += [("candidates", key), ("timings", key)]
    is_all = len(experiments) == len(job.record.shard_range(shard))
    for folder, em in wanted:
        file = _file(store, job, shard, folder, em)
        try:
            rows = file.read(experiments=None if is_all else experiments)
        except DamagedFileError:
            file.set_aside()
            held.damaged.append(file.path)
            if folder == "candidates" and em is not None:
                held.unfitted[em] = experiments
            continue
        if len(rows):
            held.rows[folder, em] = rows
    return held


def write_parts(store: Store, job: Job, shard: int, parts: Sequence[Part]) -> list[str]:
    """Merge parts into their shard's files, and return the paths of those that were damaged and had to be set aside."""
    damaged = []
    keys = dict.fromkeys(key for part in parts for key in part.rows)
    for folder, em in sorted(keys, key=lambda key: _WRITING_ORDER.index(key[0])):
        rows = pa.concat_tables([part.rows[folder, em] for part in parts if (folder, em) in part.rows])
        cleared = {number for part in parts for number in part.tried} if folder == "failures" else ()
        if len(rows) or cleared:
            damaged += _merge(_file(store, job, shard, folder, em), rows, cleared)
    return damaged


def _file(store: Store, job: Job, shard: int, folder: str, em: str | None) -> ShardFile:
    return store.shard_file(folder, job.name, shard, em, job.record.row_versions)


def _merge(file: ShardFile, rows: pa.Table, clear: Collection[int]) -> list[str]:
    try:
        file.merge(rows, clear=clear)
    except DamagedFileError:
        file.set_aside()
        file.merge(rows, clear=clear)
        return [file.path]
    return []
