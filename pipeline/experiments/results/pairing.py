"""A store's measures, read once, and lined up so that methods can be compared experiment by experiment.

A *pairing* (`Paired`) holds one metric in one setting. Every statistic and plot starts from a list of them.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd
import pyarrow.compute as pc

from pipeline.experiments.plugins import METRICS, SECONDS, Metric
from pipeline.experiments.store import Manifest, SettingRecord, StoredSweep
from pipeline.experiments.store.schemas import METRIC_COLUMNS
from pipeline.model import InputError, suggest
from pipeline.model.arrays import Floats

Names = str | Sequence[str] | None  # one, several, or all

_KEYS = ["setting", "experiment", "method"]


class Measures:
    """Every metric's values, whichever folder holds them. A setting's files are read once, when first needed."""

    def __init__(self, store: StoredSweep) -> None:
        self._store = store.snapshot()
        self._frames: dict[tuple[str, str], pd.DataFrame] = {}  # by folder and setting

    def by_estimate(self, settings: Iterable[str]) -> pd.DataFrame:
        """The folder `metrics/` as it is."""
        return self._stacked("metrics", settings)

    def names(self, settings: Iterable[str]) -> list[str]:
        """The metrics that may be asked for: those of the registry, and any others that these settings hold."""
        held = (metric for setting in settings for metric in self._frame("measures", setting)["metric"].unique())
        return unique([*METRICS, *held])

    def has(self, metric: str, setting: str) -> bool:
        """Whether a setting may have values of a metric."""
        return metric in METRIC_COLUMNS or metric in self._frame("measures", setting)["metric"].array

    def of(self, metric: str, setting: str) -> pd.DataFrame:
        """One metric: `setting`, `experiment`, `method`, `value` and `stderr`, for the estimates that have its row."""
        return _values(metric, self._frame("metrics" if metric in METRIC_COLUMNS else "measures", setting))

    def all(self) -> pd.DataFrame:
        """Every metric of every setting, one below the other, with a column `metric`."""
        settings = self._store.manifest.settings
        kls = self._stacked("metrics", settings)
        others = self._stacked("measures", settings)
        parts = [
            _values(name, kls if name in METRIC_COLUMNS else others).assign(metric=name)
            for name in self.names(settings)
        ]
        return pd.concat(parts, ignore_index=True)[[*_KEYS, "metric", "value", "stderr"]]

    def complete(self, setting: str, record: SettingRecord) -> int:
        """How many experiments have every method and metric that the setting's latest submission asked for."""
        counts = []
        for metric in record.request.metrics:
            rows = self.of(metric, setting)
            methods = rows.loc[rows["method"].isin(record.request.methods), "experiment"].value_counts()
            counts.append(int((methods == len(record.request.methods)).sum()))
        return min(counts)

    def _frame(self, folder: str, setting: str) -> pd.DataFrame:
        if (folder, setting) not in self._frames:
            rows = self._store.read(folder, settings=[setting])
            if folder == "measures":  # Those two are in `metrics/` too, and in old stores only there.
                rows = rows.filter(~pc.field("metric").isin(list(METRIC_COLUMNS)))
            self._frames[folder, setting] = rows.to_pandas()
        return self._frames[folder, setting]

    def _stacked(self, folder: str, settings: Iterable[str]) -> pd.DataFrame:
        frames = [frame for setting in settings if len(frame := self._frame(folder, setting))]
        return pd.concat(frames, ignore_index=True) if frames else self._store.read(folder, settings=[]).to_pandas()


def _values(metric: str, rows: pd.DataFrame) -> pd.DataFrame:
    if metric not in METRIC_COLUMNS:
        return rows.loc[rows["metric"] == metric, [*_KEYS, "value", "stderr"]]
    value, stderr = METRIC_COLUMNS[metric]
    return rows.loc[rows[value].notna(), [*_KEYS, value, stderr]].rename(columns={value: "value", stderr: "stderr"})


def metric_names(metric: str) -> Metric:
    """What to call a metric. One that only the store knows goes by its name."""
    return METRICS.get(metric) or Metric(metric, "", metric)


def value_column(metric: str) -> str:
    """The name of a column that holds one metric's values."""
    return METRIC_COLUMNS[metric][0] if metric in METRIC_COLUMNS else metric


@dataclass(frozen=True)
class Paired:
    """One setting and one metric, over the experiments in which every method has a value."""

    setting: str
    record: SettingRecord
    metric: str
    methods: tuple[str, ...]
    values: Floats  # [experiment, method]; lower is better
    stderr: Floats  # [experiment, method]; 0 where the value is exact

    @property
    def is_ranked(self) -> bool:
        """Whether lower is better."""
        return metric_names(self.metric).ranked

    @property
    def repeats(self) -> float:
        """How many times the experiments go over the same real data; 1 if each has data of its own."""
        return max(1.0, len(self.values) / self.record.data.folds) if self.record.data else 1.0

    def baseline(self, wanted: str | None = None) -> str:
        """The method that the others are divided by. One that has no value of an unranked metric gives way."""
        if not self.is_ranked and wanted not in self.methods:
            wanted = None
        return baseline_among(self.methods, wanted, f"the setting {self.setting!r}")

    def only(self, methods: Sequence[str]) -> "Paired":
        """The same experiments, of these methods."""
        columns = [self.methods.index(method) for method in methods]
        return replace(self, methods=tuple(methods), values=self.values[:, columns], stderr=self.stderr[:, columns])


def baseline_among(methods: Sequence[str], wanted: str | None, where: str) -> str:
    """The `wanted` baseline, or by default `map`, or else the first method."""
    if wanted is None:
        return "map" if "map" in methods else methods[0]
    if wanted not in methods:
        hint = suggest(wanted, methods) or f"; its methods are {', '.join(methods)}"
        raise InputError(f"the baseline {wanted!r} is not among the methods of {where}{hint}")
    return wanted


def pair_up(
    manifest: Manifest, measures: Measures, *, metric: Names = None, settings: Names = None, methods: Names = None
) -> list[Paired]:
    """The pairings that have any results, by metric and then by setting.

    Unless they are named, superseded metrics and settings are left out, and so is a time that no config asked for.
    """
    labels = {label for record in manifest.settings.values() for label in record.methods}
    chosen = None if methods is None else known_names("method", methods, labels)
    wanted = list(manifest.current) if settings is None else known_names("setting", settings, manifest.settings)
    asked = (name for record in manifest.settings.values() for name in record.request.metrics)
    pairings = []
    for name in known_names("metric", metric, unique([*measures.names(wanted), *asked])):
        for setting in wanted:
            record = manifest.settings[setting]
            if measures.has(name, setting) and (metric is not None or _is_shown(name, record)):
                pairings.append(_pair(setting, record, name, measures.of(name, setting), chosen))
    return [paired for paired in pairings if paired is not None]


def pair_requested(measures: Measures, setting: str, record: SettingRecord, metric: str, count: int) -> Paired | None:
    """All the methods that a setting asks for, over its first `count` experiments; None if one has no value."""
    rows = measures.of(metric, setting)
    paired = _pair(setting, record, metric, rows[rows["experiment"] < count], record.request.methods)
    return paired if paired is not None and len(paired.methods) == len(record.request.methods) else None


def grouped_by_metric(pairings: Iterable[Paired]) -> dict[str, list[Paired]]:
    """Each metric's pairings, in the order in which they come."""
    groups: dict[str, list[Paired]] = {}
    for paired in pairings:
        groups.setdefault(paired.metric, []).append(paired)
    return groups


def ranked(pairings: Iterable[Paired]) -> list[Paired]:
    """Those in which lower is better."""
    return [paired for paired in pairings if paired.is_ranked]


def known_names(kind: str, names: Names, known: Collection[str]) -> list[str]:
    """The names as a list, or an error that offers the nearest known one."""
    if isinstance(names, str):
        names = [names]
    listed = unique(known if names is None else names)
    for name in listed:
        if name not in known:
            hint = suggest(str(name), known) or f"; it has {', '.join(map(repr, sorted(known)[:12]))}"
            raise InputError(f"the sweep has no {kind} {name!r}{hint}")
    return listed


def unique(names: Iterable[str]) -> list[str]:
    """Each name once, in the order in which they first come."""
    return list(dict.fromkeys(names))


def _is_shown(metric: str, record: SettingRecord) -> bool:
    if metric == SECONDS:
        return metric in record.request.metrics
    return not record.is_superseded_metric(metric)


def _pair(
    setting: str, record: SettingRecord, metric: str, rows: pd.DataFrame, methods: list[str] | None
) -> Paired | None:
    """One setting's rows of one metric, lined up; or None if no experiment has all the methods."""
    rows = rows.dropna(subset="value")
    if rows.empty:
        return None
    wide = rows.pivot(index="experiment", columns="method", values=["value", "stderr"])
    values = wide["value"]  # a row for each experiment, and a column for each method
    labels = _default_methods(record, values) if methods is None else [label for label in methods if label in values]
    complete = values[labels].notna().all(axis=1)
    if not labels or not complete.any():
        return None
    return Paired(
        setting=setting,
        record=record,
        metric=metric,
        methods=tuple(labels),
        values=values.loc[complete, labels].to_numpy(),
        stderr=wide["stderr"].loc[complete, labels].fillna(0.0).to_numpy(),
    )


def _default_methods(record: SettingRecord, values: pd.DataFrame) -> list[str]:
    """The latest submission's methods, and those of earlier ones that would cost no experiment. None is superseded.

    The method with the fewest values is left out for as long as the pairing would lose over half of the experiments.
    """
    asked = [label for label in record.request.methods if label in values]
    counts = values[asked].count()
    while asked and 2 * values[asked].notna().all(axis=1).sum() < counts.max():
        asked.remove(min(reversed(asked), key=counts.get))
    complete = values[values[asked].notna().all(axis=1)]
    others = [label for label in record.versions if label in values and label not in record.request.methods]
    return [*asked, *(label for label in others if complete[label].notna().all())]
