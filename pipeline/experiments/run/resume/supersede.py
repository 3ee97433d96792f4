"""When a plugin's numbers change, its stored rows move to a name of their own, and it is computed again.

For a method that name is a label, and for a metric a metric's name. A source or a mechanism changes the data, so all
its setting's rows move.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress

from pipeline.experiments.store import DamagedFileError, MethodRecord, SettingRecord, Store
from pipeline.experiments.store.arrays import keep, with_texts
from pipeline.experiments.store.manifest import metric_key, superseded_label
from pipeline.experiments.store.schemas import METHOD_KEYS, SCHEMAS


def changed_labels(stored: SettingRecord, asked: SettingRecord) -> list[str]:
    """The labels whose stored rows come from another version."""
    return [label for label, version in asked.versions.items() if stored.versions.get(label, version) != version]


def changed_metrics(stored: SettingRecord, asked: SettingRecord) -> list[str]:
    """The metrics whose stored values come from another version."""
    old = stored.metric_versions
    return [metric for metric, version in asked.metric_versions.items() if old.get(metric, version) != version]


def has_other_data(stored: SettingRecord, asked: SettingRecord) -> bool:
    """Whether the user's own source or mechanism has been edited."""
    return None not in (stored.data_version, asked.data_version) and stored.data_version != asked.data_version


def notes(stored: SettingRecord, asked: SettingRecord) -> Iterator[str]:
    """What the user is told."""
    if has_other_data(stored, asked):
        yield (
            "your own source or mechanism has changed, so its settings are computed again; the earlier ones are "
            f"kept as {superseded_label('SETTING', str(stored.data_version))}"
        )
        return
    for metric in changed_metrics(stored, asked):
        kept = superseded_label(metric, stored.metric_versions[metric])
        yield f"the metric {metric!r} has changed, so it is computed again; the earlier values are kept as {kept!r}"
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
    if has_other_data(stored, asked):
        _move_setting(store, name, busy)
        return asked
    labels = changed_labels(stored, asked)
    record = stored.model_copy(deep=True)
    for key, version in _changed_em(stored, asked).items():
        kept = superseded_label(key, f"v{version}")
        _move_candidates(store, name, key, kept, busy)
        record.em[kept] = record.em[key]
        for method in record.methods.values():
            if method.em == key:
                method.em = kept
    changed = [*labels, *map(metric_key, changed_metrics(stored, asked))]
    if changed:
        _move_rows(store, name, {key: asked.row_versions[key] for key in changed}, busy)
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
        for file in store.shard_files(folder, [name]):
            busy()
            with suppress(DamagedFileError):  # Nothing will be taken from it.
                file.supersede(versions)


def _move_candidates(store: Store, name: str, key: str, kept: str, busy: Callable[[], None]) -> None:
    for shard in store.shards_begun([name])[name]:
        busy()
        file = store.shard_file("candidates", name, shard, key)
        with suppress(DamagedFileError):
            rows = file.read(listed=True)
            if len(rows):
                store.shard_file("candidates", name, shard, kept).merge(with_texts(rows, "em", [kept] * len(rows)))
                store.files.delete(file.path)
        with suppress(DamagedFileError):
            file = store.shard_file("hosts", name, shard)
            rows = file.read()
            rows = keep(rows, [em == key for em in rows["em"].to_pylist()])
            file.merge(with_texts(rows, "em", [kept] * len(rows)))


def _move_setting(store: Store, name: str, busy: Callable[[], None]) -> None:
    """Give all of a setting's rows another name, and add that to the store's manifest."""
    stored = store.setting(name)
    version = str(stored.data_version)
    versions = (version if visit == 1 else f"{version}.{visit}" for visit in itertools.count(1))  # Edits can be undone.
    version = next(each for each in versions if superseded_label(name, each) not in store.manifest.settings)
    kept = superseded_label(name, version)
    for folder in SCHEMAS:
        for file in store.shard_files(folder, [name]):
            busy()
            with suppress(DamagedFileError):
                rows = file.read(listed=True)
                file.of_setting(kept).merge(with_texts(rows, "setting", [kept] * len(rows)))
                store.files.delete(file.path)
            file.set_aside()  # if it is damaged, and so still there
    marks = {"superseded": True, "mechanism_label": superseded_label(stored.mechanism, version)}
    store.manifest.settings[kept] = stored.model_copy(update=marks)
