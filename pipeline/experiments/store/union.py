"""Several stores read as one, such as those of a job array's parts. Stores that disagree are refused."""

import copy
import itertools
import math
import os
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pipeline._option_names import option
from pipeline.experiments.plugins import SECONDS
from pipeline.experiments.store.arrays import by_experiment, keep, to_numpy
from pipeline.experiments.store.conflicts import conflicts
from pipeline.experiments.store.detachment import read_state
from pipeline.experiments.store.manifest import GROWING, Manifest, SettingRecord
from pipeline.experiments.store.reading import StoredSweep
from pipeline.experiments.store.rows import to_table
from pipeline.experiments.store.schemas import BY_EM, METHOD_KEYS, METRIC_COLUMNS, SCHEMAS
from pipeline.experiments.store.store import Store
from pipeline.model import InputError

# With the experiment, these say which rows of two stores are about the same thing.
_KEYS = METHOD_KEYS | dict.fromkeys(BY_EM, ("em",)) | {"problems": (), "failures": ("stage", "method", "error")}
# What must then agree. All other columns follow from these, or may differ between machines.
_COMPARED = {
    "problems": ("structure", "data"),
    "metrics": tuple(value for value, _ in METRIC_COLUMNS.values()),
    "measures": ("value",),
}
_TOLERANCE = 1e-3  # On another kind of CPU, a restart of EM may stop one iteration apart.

Locations = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class _Rows(NamedTuple):
    store: Store
    table: pa.Table


class Union(StoredSweep):
    """The rows of all the `stores`. One that several have is taken from the first."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self.stores = list(stores)
        self.urls = [store.url for store in stores]
        self.url = " + ".join(self.urls)
        for first, second in itertools.combinations(stores, 2):
            if faults := conflicts(first.manifest, second.manifest.seed, second.manifest.settings, versions=True):
                raise InputError(f"{first.url} and {second.url} disagree. From the first to the second:{faults}")
        self.manifest = _joined([store.manifest for store in stores])

    def snapshot(self) -> "Union":
        """The same stores, each listing its folders only once."""
        listed = copy.copy(self)
        listed.stores = [store.snapshot() for store in self.stores]
        return listed

    def having(self, setting: str) -> list[Store]:
        """The stores that have a setting."""
        self.setting(setting)  # It refuses an unknown name.
        return [store for store in self.stores if setting in store.manifest.settings]

    def tables(
        self, folder: str, setting: str, columns: Sequence[str] | None, experiments: Collection[int] | None
    ) -> Iterator[pa.Table]:
        """One setting's rows in a folder, in order of experiment if several stores have them."""
        stores = self.having(setting)
        if len(stores) == 1:
            yield from stores[0].tables(folder, setting, columns, experiments)
            return
        shown = SCHEMAS[folder].names if columns is None else list(columns)
        needed = None
        if folder not in ("metrics", "measures", "failures"):  # Those are small.
            needed = list(dict.fromkeys(["setting", "experiment", *_KEYS[folder], *shown]))
        found = [
            _Rows(store, store.read(folder, needed, settings=[setting], experiments=experiments)) for store in stores
        ]
        if folder == "failures":
            found = [_Rows(rows.store, _still_failing(rows, found)) for rows in found]
        yield by_experiment(_distinct(folder, found)).select(shown)


def open_stores(locations: Locations) -> list[Store]:
    """The store at a location, or each distinct one of a list."""
    listed = [locations] if isinstance(locations, str | os.PathLike) else list(locations)
    if not listed:
        raise InputError("the list of stores is empty")
    stores = list({store.url: store for store in map(Store.open, listed)}.values())
    for store in stores:
        if (state := read_state(store)) and state.kept_in:
            raise InputError(
                f"the results of {store.url} are on {state.host}, since the sweep was detached; "
                f"submit it again with {option('scheduler', state.scheduler)}, which brings them here"
            )
    return stores


def _joined(manifests: Sequence[Manifest]) -> Manifest:
    records: dict[str, list[SettingRecord]] = {}
    for manifest in manifests:
        for name, record in manifest.settings.items():
            records.setdefault(name, []).append(record)
    latest = max(manifests, key=lambda manifest: manifest.updated)
    return Manifest(
        algorithm_version=max(manifest.algorithm_version for manifest in manifests),
        id=uuid.uuid4().hex,
        seed=latest.seed,
        created=min(manifest.created for manifest in manifests),
        updated=latest.updated,
        settings={name: _joined_setting(own) for name, own in records.items()},
        inputs={name: digest for manifest in manifests for name, digest in manifest.inputs.items()},
        versions=latest.versions,
    )


def _joined_setting(records: Sequence[SettingRecord]) -> SettingRecord:
    """It asks for all that any of them asks for."""
    changes: dict[str, Any] = {key: {} for key in GROWING}
    for key, record in itertools.product(GROWING, records):
        changes[key] = changes[key] | getattr(record, key) | changes[key]
    held = {records[0].data_version, *changes["metric_versions"].values()}
    held.update(method.source for method in changes["methods"].values())
    changes["stored_as"] = {digest: former for digest, former in changes["stored_as"].items() if former in held}
    for key in ("target", "published"):
        changes[key] = next(filter(None, (getattr(record, key) for record in records)), None)
    changes["all_in_measures"] = all(record.all_in_measures for record in records)
    requests = [record.request for record in records]
    changes["request"] = max(requests, key=lambda request: request.needed).model_copy(
        update={
            "methods": list(dict.fromkeys(label for request in requests for label in request.methods)),
            "metrics": list(dict.fromkeys(metric for request in requests for metric in request.metrics)),
            "keep_restarts": all(request.keep_restarts for request in requests),
        }
    )
    return records[0].model_copy(update=changes)


def _distinct(folder: str, found: Sequence[_Rows]) -> pa.Table:
    """All the rows, but for those whose key an earlier store has."""
    numbers = np.concatenate([np.unique(to_numpy(rows.table["experiment"])) for rows in found])
    if len(np.unique(numbers)) == len(numbers):
        return pa.concat_tables([rows.table for rows in found])
    first: dict[tuple, tuple[_Rows, int]] = {}
    kept = []
    for rows in found:
        keys = list(zip(*(rows.table[name].to_pylist() for name in ("experiment", *_KEYS[folder])), strict=True))
        for place, key in enumerate(keys):
            earlier, earlier_place = first.setdefault(key, (rows, place))
            if earlier is not rows and not _agree(folder, earlier.table.slice(earlier_place), rows.table.slice(place)):
                raise InputError(_disagreement(folder, earlier.store, rows, key))
        kept.append(keep(rows.table, [first[key][0] is rows for key in keys]))
    return _with_both_kls(found) if folder == "metrics" else pa.concat_tables(kept)


def _agree(folder: str, one: pa.Table, other: pa.Table) -> bool:
    """Whether the first rows of the two agree, in the columns that were read."""
    if folder == "measures" and one["metric"][0].as_py() == SECONDS:
        return True
    for column in set(_COMPARED.get(folder, ())).intersection(one.column_names):
        ours = one[column][0]
        theirs = other[column][0]
        if not ours.is_valid or not theirs.is_valid or ours.equals(theirs):
            continue
        if folder == "problems" or not math.isclose(ours.as_py(), theirs.as_py(), rel_tol=_TOLERANCE, abs_tol=1e-9):
            return False
    return True


def _disagreement(folder: str, first: Store, second: _Rows, key: tuple) -> str:
    what = "data" if folder == "problems" else f"results of the method {key[1]!r}"
    setting = second.table["setting"][0].as_py()
    return f"{first.url} and {second.store.url} disagree: they have other {what} for experiment {key[0]} of {setting!r}"


def _with_both_kls(found: Sequence[_Rows]) -> pa.Table:
    """A row of `metrics/` has a column for each KL, and each store may have measured another."""
    joined: dict[tuple[int, str], dict[str, Any]] = {}
    for rows in found:
        for row in rows.table.to_pylist():
            own = joined.setdefault((row["experiment"], row["method"]), row)
            own |= {column: value for column, value in row.items() if own[column] is None}
    return to_table("metrics", list(joined.values()))


def _still_failing(failures: _Rows, found: Sequence[_Rows]) -> pa.Table:
    """One store's failures, without those of the experiments in which another did the same work and met no error."""
    if not len(failures.table):
        return failures.table
    setting = failures.table["setting"][0].as_py()
    asked = failures.store.setting(setting).request
    numbers = failures.table["experiment"].to_pylist()
    mended: set[int] = set()
    for store, errors in found:
        if set(asked.metrics) <= set(store.setting(setting).request.metrics):
            untroubled = set(numbers).difference(errors["experiment"].to_pylist())
            rows = store.read("estimates", ["experiment", "method"], settings=[setting], experiments=untroubled)
            held = set(zip(*rows.to_pydict().values(), strict=True))
            mended.update(number for number in untroubled if all((number, label) in held for label in asked.methods))
    return keep(failures.table, [number not in mended for number in numbers])
