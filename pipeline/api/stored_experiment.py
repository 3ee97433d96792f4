"""One experiment of a sweep, rebuilt from the store."""

from functools import cached_property

import pandas as pd

from pipeline.api.reading import whole_number
from pipeline.formats.tabular.frames import to_pandas
from pipeline.formats.tabular.grid import from_dataset
from pipeline.model import Network
from pipeline.model.align import align
from pipeline.model.arrays import Floats
from pipeline.report.measures import value_column
from pipeline.report.paired import known_names
from pipeline.store import Store
from pipeline.study.registry import METRICS


class Experiment:
    """Hidden nodes' states are relabelled to match the reference's throughout, as they were for the metrics."""

    def __init__(self, store: Store, setting: str, number: int) -> None:
        self.setting, self.number = setting, whole_number("experiment", number, 0)
        self._store = store
        self.reference, self._data = store.problem(setting, self.number)

    def __repr__(self) -> str:
        return f"<Experiment {self.number} of {self.setting!r}>"

    @cached_property
    def data(self) -> pd.DataFrame:
        """The rows that every method learned from: states by name, with gaps."""
        return to_pandas([from_dataset(self._data)])

    @cached_property
    def estimates(self) -> dict[str, Network]:
        """Each method's network, by label."""
        stored = self._store.estimates(self.setting, self.number)
        return {label: self.reference.with_theta(self._aligned(network.theta)) for label, network in stored.items()}

    def restarts(self, metric: str = "joint", *, em: str = "default") -> pd.DataFrame:
        """Every restart of EM, with its KL from the reference. `em` is a value of the candidates' column `em`."""
        from pipeline.study.case import Case  # Reading a store needs no numba otherwise.
        from pipeline.study.running import measure

        record = self._store.setting(self.setting)
        known_names("metric", [metric], METRICS)
        known_names("EM options", [em], record.em)
        columns = self._store.candidates(self.setting, self.number, em)
        theta = columns.pop("theta")
        seed = (self._store.manifest.seed, record.data_key, self.number)
        case = Case.simulated(self.reference, self._data, seed=seed, fixed=record.fixed)
        values = measure(case, METRICS[metric], theta).value
        aligned = [self._aligned(tables) for tables in theta]
        return pd.DataFrame({**columns, value_column(metric): values, "theta": aligned})

    def _aligned(self, theta: Floats) -> Floats:
        return align(self.reference, theta, self.reference.theta, self._data.hidden)
