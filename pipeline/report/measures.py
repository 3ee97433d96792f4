"""A store's measures, read once, whichever folder holds them."""

import pandas as pd

from pipeline.store import Store
from pipeline.store.schemas import METRIC_COLUMNS
from pipeline.study.plugs import Metric
from pipeline.study.registry import METRICS

_KEYS = ["setting", "experiment", "method"]


class Measures:
    """Every metric's values. `by_estimate` is the folder `metrics/` as it is."""

    def __init__(self, store: Store) -> None:
        self.by_estimate: pd.DataFrame = store.read("metrics").to_pandas()
        self._others: pd.DataFrame = store.read("measures").to_pandas()

    @property
    def names(self) -> list[str]:
        """The metrics that may be asked for: those of the registry, and any others that the store holds."""
        return list(dict.fromkeys([*METRICS, *self._others["metric"].unique()]))

    def of(self, metric: str) -> pd.DataFrame:
        """One metric: `setting`, `experiment`, `method`, `value` and `stderr`, for the estimates that have it."""
        if metric not in METRIC_COLUMNS:
            return self._others.loc[self._others["metric"] == metric, [*_KEYS, "value", "stderr"]]
        value, stderr = METRIC_COLUMNS[metric]
        rows = self.by_estimate.loc[self.by_estimate[value].notna(), [*_KEYS, value, stderr]]
        return rows.rename(columns={value: "value", stderr: "stderr"})

    def all(self) -> pd.DataFrame:
        """Every metric, one below the other, with a column `metric`."""
        parts = [self.of(metric).assign(metric=metric) for metric in self.names]
        return pd.concat(parts, ignore_index=True)[[*_KEYS, "metric", "value", "stderr"]]


def metric_names(metric: str) -> Metric:
    """What to call a metric. One that only the store knows goes by its name."""
    return METRICS.get(metric) or Metric(metric, "", metric)


def value_column(metric: str) -> str:
    """The name of a column that holds one metric's values."""
    return METRIC_COLUMNS[metric][0] if metric in METRIC_COLUMNS else metric
