"""One store from several, in few files. The inputs are only read, and the manifest is written last."""

import os
from collections.abc import Callable, Sequence

import pyarrow as pa

from pipeline._option_names import option
from pipeline.experiments.store.arrays import keep, to_numpy
from pipeline.experiments.store.manifest import ALGORITHM_VERSION, Packing, SettingRecord
from pipeline.experiments.store.schemas import BY_EM, SCHEMAS
from pipeline.experiments.store.store import Store
from pipeline.experiments.store.union import Union
from pipeline.model import InputError

_UNFINISHED = ".merging"  # It marks a folder whose files a merge may replace.
# The most that a file's rows may take in memory. State indices take a sixth of that on disk, and other rows all of it.
_FILE_BYTES = dict.fromkeys(SCHEMAS, 2**26) | {"problems": 2**28}
_LARGEST_SHARD = 10_000


def merge(stores: Sequence[Store], out: Store, report: Callable[[int, int], None]) -> None:
    """Write all the rows of `stores` to the new store `out`. `report` is told the experiments done, and their total."""
    _require_unused(out, stores)
    for store in stores:
        if store.manifest.algorithm_version > ALGORITHM_VERSION:
            raise InputError(f"a later release of bnsweep wrote {store.url}, and only that can merge it")
    union = Union(stores).snapshot()
    manifest = union.manifest
    packed = {}
    for name, record in manifest.settings.items():
        packed[name] = record.model_copy(update={"packing": _packing(union, name)})
    total = sum(record.packing.experiments for record in packed.values() if record.packing)
    out.files.write(_UNFINISHED, b"")
    for path in out.paths():  # An earlier merge left them.
        out.files.delete(path)
    for store in stores:
        out.withhold(store.withheld)
    done = 0
    for name, record in packed.items():
        for shard in range(record.packing.shards if record.packing else 0):
            report(done, total)
            _write_shard(union, out, name, record, shard)
            done += len(record.shard_range(shard))
    out.write_manifest(manifest.model_copy(update={"settings": packed}), first=True)
    out.files.delete(_UNFINISHED)
    report(done, total)


def _require_unused(out: Store, stores: Sequence[Store]) -> None:
    remedy = f"a merge changes none of its inputs, so give a new {option('out')}"
    for store in stores:
        if (os.path.realpath(out.url) + os.sep).startswith(os.path.realpath(store.url) + os.sep):
            raise InputError(f"{out.url} is one of the stores to merge, or lies in one; {remedy}")
    if out.read_manifest() is not None:
        raise InputError(f"{out.url} already holds a sweep; give a new {option('out')}, and merge that one too")
    if out.files.read(_UNFINISHED) is None and any(out.files.names(folder) for folder in SCHEMAS):
        raise InputError(f"{out.url} has results but no manifest.json to say what they are; use a new {option('out')}")


def _packing(union: Union, name: str) -> Packing | None:
    """Shards as large as memory allows, judged by the setting's first files; None if it has no rows."""
    experiments = 0
    size = _LARGEST_SHARD
    for store in union.having(name):
        if begun := store.shards_begun([name])[name]:
            last = store.setting(name).shard_range(max(begun))
            for folder in SCHEMAS:
                held = to_numpy(store.read(folder, ["experiment"], settings=[name], experiments=last)["experiment"])
                experiments = max(experiments, last.start, int(held.max(initial=-1)) + 1)
                first = next(store.tables(folder, name, None, None), None)
                if first is not None and len(first):
                    each = first.nbytes / len(set(first["experiment"].to_pylist()))
                    size = min(size, max(1, int(_FILE_BYTES[folder] / each)))
    return Packing(experiments=experiments, shard_size=size) if experiments else None


def _write_shard(union: Union, out: Store, name: str, record: SettingRecord, shard: int) -> None:
    for folder in SCHEMAS:
        rows = union.read(folder, settings=[name], experiments=record.shard_range(shard))
        for em, own in _by_file(folder, rows).items():
            out.shard_file(folder, name, shard, em, record.row_versions).write(own)


def _by_file(folder: str, rows: pa.Table) -> dict[str | None, pa.Table]:
    """The rows by run of EM, in a folder that has a file for each."""
    if folder not in BY_EM:
        return {None: rows} if len(rows) else {}
    keys = rows["em"].to_pylist()
    return {em: keep(rows, [key == em for key in keys]) for em in dict.fromkeys(keys)}
