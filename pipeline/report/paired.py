"""The stored metrics, cut into the blocks that statistics compare."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from pipeline.model import InputError, suggest
from pipeline.model.arrays import Floats
from pipeline.report.measures import Measures
from pipeline.store import Manifest, SettingRecord

Names = str | Sequence[str] | None  # one, several, or all


@dataclass(frozen=True)
class Paired:
    """One setting and one metric, over the experiments in which every method has a value."""

    setting: str
    record: SettingRecord
    metric: str
    methods: tuple[str, ...]
    kl: Floats  # [experiment, method]
    stderr: Floats  # [experiment, method]; 0 where the value is exact

    def baseline(self, wanted: str | None = None) -> str:
        """The method that the others are divided by: by default `map`, or else the first."""
        if wanted is None:
            return "map" if "map" in self.methods else self.methods[0]
        if wanted not in self.methods:
            hint = suggest(wanted, self.methods) or f"; its methods are {', '.join(self.methods)}"
            raise InputError(f"the baseline {wanted!r} is not among the methods of the setting {self.setting!r}{hint}")
        return wanted


def pair_up(
    manifest: Manifest, measures: Measures, *, metric: Names = None, settings: Names = None, methods: Names = None
) -> list[Paired]:
    """The blocks that have any results, by metric and then by setting."""
    labels = {label for record in manifest.settings.values() for label in record.methods}
    chosen = None if methods is None else known_names("method", methods, labels)
    metrics = known_names("metric", metric, measures.names)
    wanted = known_names("setting", settings, manifest.settings)
    blocks = []
    for name in metrics:
        rows = measures.of(name)
        by_setting = rows.groupby("setting", sort=False).indices
        for setting in wanted:
            if setting in by_setting:
                blocks.append(_block(setting, manifest.settings[setting], name, rows.iloc[by_setting[setting]], chosen))
    return [block for block in blocks if block is not None]


def known_names(kind: str, names: Names, known: Collection[str]) -> list[str]:
    """The names as a list, or an error that offers the nearest known one."""
    listed = unique(known if names is None else [names] if isinstance(names, str) else names)
    for name in listed:
        if name not in known:
            hint = suggest(str(name), known) or f"; it has {', '.join(map(repr, sorted(known)[:12]))}"
            raise InputError(f"the sweep has no {kind} {name!r}{hint}")
    return listed


def unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _block(
    setting: str, record: SettingRecord, metric: str, rows: pd.DataFrame, methods: list[str] | None
) -> Paired | None:
    wide = rows.pivot(index="experiment", columns="method", values=["value", "stderr"])
    kl = wide["value"]
    labels = _default_methods(record, kl) if methods is None else [label for label in methods if label in kl]
    complete = kl[labels].notna().all(axis=1)
    if not labels or not complete.any():
        return None
    stderr = wide["stderr"].loc[complete, labels].fillna(0.0)
    return Paired(setting, record, metric, tuple(labels), kl.loc[complete, labels].to_numpy(), stderr.to_numpy())


def _default_methods(record: SettingRecord, kl: pd.DataFrame) -> list[str]:
    """The latest submission's methods, and those of earlier ones that would cost no experiment. None is superseded."""
    asked = [label for label in record.request.methods if label in kl]
    complete = kl[kl[asked].notna().all(axis=1)]
    earlier = [label for label in record.versions if label in kl and complete[label].notna().all()]
    return unique([*asked, *earlier])
