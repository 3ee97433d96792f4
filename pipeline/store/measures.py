"""Where a metric's values are stored.

`metrics/` has a row for each estimate, with columns for the two metrics that format 1 began with. Any other metric has
rows in `measures/`, so that a new one changes no schema.
"""

from collections.abc import Collection, Mapping, Sequence

from pipeline.store.manifest import SettingRecord
from pipeline.store.rows import Row
from pipeline.store.schemas import METRIC_COLUMNS

_Key = tuple[int, str]  # an estimate's experiment and label


def measure_folders(metrics: Collection[str]) -> list[str]:
    """The folders that a sweep of these metrics writes their values to."""
    return ["metrics"] if METRIC_COLUMNS.keys() >= set(metrics) else ["metrics", "measures"]


class MeasureRows:
    """The stored measures of some estimates, and the rows that new ones add. An estimate is a row of `estimates/`."""

    def __init__(self, record: SettingRecord, stored: Mapping[str, Sequence[Row]]) -> None:
        self._described = record.model_dump(include={"network", "n", "missing"})
        self._metrics = {_key(row): row for row in stored["metrics"]}
        self._others: dict[_Key, set[str]] = {}
        for row in stored.get("measures", ()):
            self._others.setdefault(_key(row), set()).add(row["metric"])
        self._changed_metrics: dict[_Key, Row] = {}
        self._new_measures: list[Row] = []

    def has(self, estimate: Row, metric: str) -> bool:
        """Whether the estimate has been measured by this metric."""
        row = self._metrics.get(_key(estimate))
        if row is None:
            return False
        if metric in METRIC_COLUMNS:
            return row.get(METRIC_COLUMNS[metric][0]) is not None
        return metric in self._others.get(_key(estimate), ())

    def forget(self, estimate: Row) -> None:
        """Take the estimate for one that has not been measured at all."""
        self._metrics.pop(_key(estimate), None)
        self._others.pop(_key(estimate), None)

    def add(self, estimate: Row, metric: str, value: float, stderr: float) -> None:
        """Note one measure of an estimate."""
        key = _key(estimate)
        identity = {name: estimate[name] for name in ("setting", "experiment", "method")}
        if key not in self._metrics:
            self._metrics[key] = self._described | identity | {"status": estimate["status"], "gap": estimate["gap"]}
            self._changed_metrics[key] = self._metrics[key]
        if metric in METRIC_COLUMNS:
            self._metrics[key] |= dict(zip(METRIC_COLUMNS[metric], (value, stderr), strict=True))
            self._changed_metrics[key] = self._metrics[key]
        else:
            self._new_measures.append(identity | {"metric": metric, "value": value, "stderr": stderr})

    def new_rows(self) -> dict[str, list[Row]]:
        """By folder, the rows to merge into the store."""
        return {"metrics": list(self._changed_metrics.values()), "measures": self._new_measures}


def _key(row: Row) -> _Key:
    return row["experiment"], row["method"]
