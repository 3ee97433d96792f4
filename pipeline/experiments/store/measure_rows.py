"""Where a metric's values are stored.

`measures/` has a row for each estimate and metric. `metrics/` has one for each estimate, with columns for the two
metrics that format 1 began with. Old files have those two nowhere else, so that is where they are read from.
"""

import math
from collections.abc import Mapping, Sequence

from pipeline.experiments.store.manifest import SettingRecord
from pipeline.experiments.store.rows import Row
from pipeline.experiments.store.schemas import METRIC_COLUMNS

MEASURE_FOLDERS = ("measures", "metrics")

_Key = tuple[int, str]  # an estimate's experiment and label


def folders_that_hold(record: SettingRecord, metric: str) -> tuple[str, ...]:
    """The folders that must have a metric's value, for it to count as stored."""
    if metric not in METRIC_COLUMNS:
        return ("measures",)
    return MEASURE_FOLDERS if record.all_in_measures else ("metrics",)


class MeasureRows:
    """The stored measures of some estimates, and the rows that new ones add. An estimate is a row of `estimates/`."""

    def __init__(self, record: SettingRecord, stored: Mapping[str, Sequence[Row]]) -> None:
        self._described = record.model_dump(include={"network", "n", "missing"})
        self._metrics = {_key(row): row for row in stored["metrics"]}
        self._measured: dict[_Key, set[str]] = {}
        for row in stored["measures"]:
            self._measured.setdefault(_key(row), set()).add(row["metric"])
        self._changed_metrics: dict[_Key, Row] = {}
        self._new_measures: list[Row] = []

    def has(self, estimate: Row, metric: str) -> bool:
        """Whether the estimate has been measured by this metric."""
        if metric in METRIC_COLUMNS:
            return self._metrics.get(_key(estimate), {}).get(METRIC_COLUMNS[metric][0]) is not None
        return metric in self._measured.get(_key(estimate), ())

    def forget(self, estimate: Row) -> None:
        """Take the estimate for one that has not been measured at all."""
        self._metrics.pop(_key(estimate), None)
        self._measured.pop(_key(estimate), None)

    def enter(self, estimate: Row) -> None:
        """Give the estimate its row of `metrics/`, and repeat in `measures/` whatever only that row holds."""
        key = _key(estimate)
        if key not in self._metrics:
            own = {name: estimate[name] for name in ("setting", "experiment", "method", "status", "gap")}
            self._metrics[key] = self._described | own
            self._changed_metrics[key] = self._metrics[key]
        for metric, (value, stderr) in METRIC_COLUMNS.items():
            if self.has(estimate, metric) and metric not in self._measured.get(key, ()):
                self._add_row(estimate, metric, self._metrics[key][value], self._metrics[key][stderr])

    def add(self, estimate: Row, metric: str, value: float, stderr: float = 0.0) -> None:
        """Note one measure of an estimate that has been entered. NaN is stored as null."""
        if math.isnan(value):
            self._add_row(estimate, metric, None, None)
            return
        self._add_row(estimate, metric, value, stderr)
        if metric in METRIC_COLUMNS:
            key = _key(estimate)
            self._metrics[key] |= dict(zip(METRIC_COLUMNS[metric], (value, stderr), strict=True))
            self._changed_metrics[key] = self._metrics[key]

    def new_rows(self) -> dict[str, list[Row]]:
        """By folder, the rows to merge into the store."""
        return {"measures": self._new_measures, "metrics": list(self._changed_metrics.values())}

    def _add_row(self, estimate: Row, metric: str, value: float | None, stderr: float | None) -> None:
        identity = {name: estimate[name] for name in ("setting", "experiment", "method")}
        self._new_measures.append(identity | {"metric": metric, "value": value, "stderr": stderr})
        self._measured.setdefault(_key(estimate), set()).add(metric)


def _key(row: Row) -> _Key:
    return row["experiment"], row["method"]
