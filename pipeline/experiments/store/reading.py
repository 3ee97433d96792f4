"""What can be read of a sweep, whether one store holds it or several do."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from pipeline.experiments.simulate.case import Case
from pipeline.experiments.store.arrays import empty_table, keep
from pipeline.experiments.store.manifest import DEFAULT_EM, Manifest, SettingRecord
from pipeline.experiments.store.rows import Row, candidate_arrays, case_of_row, parse_structure, to_rows
from pipeline.experiments.store.schemas import SCHEMAS
from pipeline.model import InputError, Network, suggest


class StoredSweep(ABC):
    """A sweep's manifest and rows."""

    url: str  # as messages name it
    urls: Sequence[str]  # of each store
    manifest: Manifest

    @abstractmethod
    def tables(
        self, folder: str, setting: str, columns: Sequence[str] | None, experiments: Collection[int] | None
    ) -> Iterator[pa.Table]:
        """One setting's rows in a folder, a part at a time. An experiment's rows of one run of EM stay together."""

    @abstractmethod
    def snapshot(self) -> "StoredSweep":
        """The same sweep, listing each folder only once. It does not see the files that are added after that."""

    def setting(self, name: str) -> SettingRecord:
        """What the manifest says of one setting."""
        settings = self.manifest.settings
        if name not in settings:
            raise InputError(f"{self.url} has no setting {name!r}{suggest(name, settings)}")
        return settings[name]

    def read(
        self,
        folder: str,
        columns: Sequence[str] | None = None,
        *,
        settings: Collection[str] | None = None,
        experiments: Collection[int] | None = None,
    ) -> pa.Table:
        """A folder's rows, or those of some settings and experiments. Only the files that hold them are read."""
        listed = self.snapshot()
        names = self.manifest.settings if settings is None else settings
        parts = [part for name in names for part in listed.tables(folder, name, columns, experiments)]
        return pa.concat_tables(parts or [empty_table(SCHEMAS[folder]).select(columns or SCHEMAS[folder].names)])

    def case(self, setting: str, experiment: int) -> Case:
        """What was drawn for an experiment."""
        rows = to_rows(self.read("problems", settings=[setting], experiments=[experiment]))
        if not rows:
            raise InputError(f"{self.url} has no experiment {experiment} of the setting {setting!r}")
        return self._case_of(rows[0])

    def estimates(self, setting: str, experiment: int) -> dict[str, Network]:
        """Each method's estimate, by label. Hidden nodes' states are as the method left them, not aligned."""
        network = self.case(setting, experiment).network
        rows = to_rows(
            self.read("estimates", ["method", "theta", "structure"], settings=[setting], experiments=[experiment])
        )
        return {
            row["method"]: (parse_structure(row["structure"]) if row["structure"] else network).with_theta(row["theta"])
            for row in rows
        }

    def candidates(self, setting: str, experiment: int, em: str = DEFAULT_EM) -> dict[str, np.ndarray]:
        """An experiment's restarts: the arrays of `Candidates`, by field."""
        rows = self.read("candidates", settings=[setting], experiments=[experiment])
        found = candidate_arrays(keep(rows, [key == em for key in rows["em"].to_pylist()]))
        if experiment not in found:
            cause = "" if self.setting(setting).request.keep_restarts else ", whose config says keep_restarts = false"
            raise InputError(f"{self.url} has no candidates {em!r} for experiment {experiment} of {setting!r}{cause}")
        return found[experiment]

    def realised_missing(self) -> dict[str, float]:
        """By setting, the share of values that are missing, as a mean over its stored experiments."""
        listed = self.snapshot()
        shares: dict[str, list[float]] = {}
        for setting in self.manifest.settings:
            for table in listed.tables("problems", setting, ["experiment", "realised_missing"], None):
                own = dict(zip(*table.to_pydict().values(), strict=True))
                if older := [number for number, share in own.items() if share is None]:  # than that column
                    rows = to_rows(listed.read("problems", settings=[setting], experiments=older))
                    own |= {row["experiment"]: self._case_of(row).realised_missing for row in rows}
                shares.setdefault(setting, []).extend(own.values())
        return {setting: float(np.mean(own)) for setting, own in shares.items() if own}

    def _case_of(self, row: Row) -> Case:
        return case_of_row(row, self.manifest.seed, self.setting(row["setting"]))
