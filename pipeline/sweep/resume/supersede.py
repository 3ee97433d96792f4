"""When a method's numbers change: its stored rows move to a label of their own, and it is computed again."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import pyarrow as pa

from pipeline.store import DamagedFileError, MethodRecord, SettingRecord, Store
from pipeline.store.arrays import to_arrow
from pipeline.store.manifest import superseded_label
from pipeline.store.schemas import METHOD_KEYS


def changed_labels(stored: SettingRecord, asked: SettingRecord) -> list[str]:
    """The labels whose stored rows come from another version."""
    return [label for label, version in asked.versions.items() if stored.versions.get(label, version) != version]


def notes(stored: SettingRecord, asked: SettingRecord) -> Iterator[str]:
    """What the user is told."""
    for label in changed_labels(stored, asked):
        old = stored.methods[label]
        if old.source != asked.methods[label].source:
            cause = f"the source of the method {label!r} has changed"
        else:
            cause = f"the method {label!r} gives other numbers in this release"
        kept = superseded_label(label, old.stamp)
        yield f"{cause}, so its results are computed again; the earlier ones are kept as {kept!r}"


def supersede(store: Store, name: str, asked: SettingRecord, busy: Callable[[], None]) -> SettingRecord:
    """Move one setting's outdated rows, and return its record with labels for them. `busy` is called for each file.

    The manifest is written afterwards. Until then it names the old versions, and the files' footers lead a reader to
    their rows, so an interruption loses nothing.
    """
    stored = store.setting(name)
    labels = changed_labels(stored, asked)
    record = stored.model_copy(deep=True)
    for key, version in _changed_em(stored, asked).items():
        kept = superseded_label(key, f"v{version}")
        _move_candidates(store, name, key, kept, busy)
        record.em[kept] = record.em[key]
        for method in record.methods.values():
            if method.em == key:
                method.em = kept
    if labels:
        _move_rows(store, name, {label: asked.versions[label] for label in labels}, busy)
    for label in labels:
        old = record.methods[label]
        record.methods[superseded_label(label, old.stamp)] = _superseded(old)
        record.methods.pop(superseded_label(label, asked.versions[label]), None)  # An edit was undone.
    return record


def _superseded(method: MethodRecord) -> MethodRecord:
    return method.model_copy(update={"superseded": True})


def _changed_em(stored: SettingRecord, asked: SettingRecord) -> dict[str, int]:
    """By key, the stored version of each EM run that is asked for under another."""
    old = {method.em: method.em_version for method in stored.methods.values()}
    new = {method.em: method.em_version for method in asked.methods.values()}
    return {key: old[key] for key, version in new.items() if key is not None and old.get(key, version) != version}


def _move_rows(store: Store, name: str, versions: dict[str, str], busy: Callable[[], None]) -> None:
    for folder in METHOD_KEYS:
        for shard in store.shards(folder, [name]):
            busy()
            with suppress(DamagedFileError):  # Nothing will be taken from it.
                shard.supersede(versions)


def _move_candidates(store: Store, name: str, key: str, kept: str, busy: Callable[[], None]) -> None:
    for lot in store.lots_begun([name])[name]:
        busy()
        shard = store.shard("candidates", name, lot, key)
        with suppress(DamagedFileError):
            rows = shard.read(listed=True)
            if len(rows):
                rows = rows.set_column(rows.column_names.index("em"), "em", to_arrow([kept] * len(rows), pa.string()))
                store.shard("candidates", name, lot, kept).merge(rows)
                store.files.delete(shard.path)
