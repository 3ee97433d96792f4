"""What forbids adding rows to a store: the differences that would make its results wrong."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import EMOptions, checked
from pipeline.experiments.store.manifest import (
    ALGORITHM_VERSION,
    DEFAULT_EM,
    DataRecord,
    Manifest,
    MethodRecord,
    SettingRecord,
)

_MOST_SHOWN = 8


def conflicts(manifest: Manifest, seed: int, settings: Mapping[str, SettingRecord], *, versions: bool = False) -> str:
    """A line for each way in which these settings contradict the manifest's; empty if there is none.

    Another version of a plugin is one only with `versions`, since a submission moves the earlier rows aside.
    """
    faults = list(_differences({"seed": manifest.seed}, {"seed": seed}))
    if manifest.algorithm_version > ALGORITHM_VERSION:
        faults.append("a later release of bnsweep wrote them, and only that can add to them")
    where: dict[str, list[str]] = {}
    for name, new in settings.items():
        if old := manifest.settings.get(name):
            for fault in [*_setting_conflicts(old, new), *(_version_conflicts(old, new) if versions else ())]:
                where.setdefault(fault, []).append(name)
    for fault, (first, *others) in where.items():
        more = f" and {len(others)} more" if others else ""
        faults.append(f"{fault} (setting {first!r}{more})")
    return "".join(f"\n  {fault}" for fault in faults[:_MOST_SHOWN])


def _version_conflicts(old: SettingRecord, new: SettingRecord) -> Iterator[str]:
    was = _plugin_versions(old)
    now = _plugin_versions(new)
    for plugin in sorted(was.keys() & now.keys()):
        if was[plugin] != now[plugin]:
            yield f"the version of {plugin} was {was[plugin]} and is now {now[plugin]}"


def _plugin_versions(record: SettingRecord) -> dict[str, str | None]:
    """By what messages call each plugin. Code that version 0.1 stored goes by today's digest, if that is known."""
    todays: dict[str | None, str] = {former: digest for digest, former in record.stored_as.items()}
    versions = {"your source or mechanism": todays.get(record.data_version, record.data_version)}
    for label, method in record.methods.items():
        source = todays.get(method.source, method.source)
        versions[f"the method {label!r}"] = method.model_copy(update={"source": source}).stamp
    for metric, version in record.metric_versions.items():
        versions[f"the metric {metric!r}"] = todays.get(version, version)
    return versions


def _setting_conflicts(old: SettingRecord, new: SettingRecord) -> Iterator[str]:
    if old.content != new.content:
        yield f"the content of the network {new.network!r} has changed"
    if old.superseded != new.superseded:
        yield "that name holds the rows of a setting's earlier version"
    yield from _data_conflicts(old.data, new.data)
    keys = {"network", "tables", "n", "missingness", "fixed"}
    yield from _differences(old.model_dump(include=keys), new.model_dump(include=keys))
    if faults := list(_differences(_em(old, DEFAULT_EM), _em(new, DEFAULT_EM), "em.")):
        yield from faults
    else:
        for key in sorted(old.em.keys() & new.em.keys()):
            yield from _differences(_em(old, key), _em(new, key), f"EM with {key}: ")
    for label, now in new.methods.items():
        was = old.methods.get(label)
        if was is None:
            continue
        prefix = f"method {label!r}: "
        if was.superseded != now.superseded:
            yield f"{prefix}that label holds the rows of a method's earlier version"
        # A new version may have new defaults. The old rows move to a label of their own, with their options.
        if was.method != now.method or was.version == now.version:
            yield from _differences(_options(was), _options(now), prefix)
        if was.em and now.em and was.em != now.em:
            yield from _differences(_em(old, was.em), _em(new, now.em), prefix)


def _data_conflicts(old: DataRecord | None, new: DataRecord | None) -> Iterator[str]:
    if old is None or new is None:  # If only one is, their `tables` differ.
        return
    if old.content != new.content:
        fault = f"the rows of the data {new.name!r}, as they are read, have changed"
        was = old.weight_kind or "counts"
        if was != new.weight_kind and was != "fractional":
            fault += f'; to go on with their weights as they were stored, add weight_kind = "{was}"'
        elif old.weight_kind is None and (new.weights or "").casefold() == "numcases":
            fault += f'; if they were stored without those counts, add ignore = ["{new.weights}"]'
        yield fault
    yield from _differences({"folds": old.folds}, {"folds": new.folds})


def _em(record: SettingRecord, key: str) -> dict[str, Any]:
    # An option that a later release added takes its default, which changes no number unless a version says so.
    return checked(EMOptions, {}).model_dump() | record.em[key]


def _options(record: MethodRecord) -> dict[str, Any]:
    """The method's own options, with the defaults of those that it has gained since the record was written."""
    kind = METHODS[record.method].options_type if record.method in METHODS else None
    defaults = kind().model_dump() if kind else {}
    of_em = EMOptions.model_fields.keys() - {"time_limit"} if record.em else set()  # That is a solver's own.
    own = {key: value for key, value in record.options.items() if key not in of_em}
    return {"method": record.method} | defaults | own | ({"knowledge": record.knowledge} if record.knowledge else {})


def _differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key in old | new:
        if old.get(key) != new.get(key):
            yield f"{prefix}{key} was {old.get(key)!r} and is now {new.get(key)!r}"
