"""A checked config."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.estimators.options import EMOptions
from pipeline.store import SettingRecord
from pipeline.study.design import Design

DEFAULT_EM = "default"


@dataclass(frozen=True)
class Setting:
    """One source, sample size and missingness, with the methods to compare on it."""

    name: str
    record: SettingRecord  # what the manifest will say of it
    design: Design
    cells: int  # in the tables of a typical network
    restarts_per_task: int | None

    def restart_groups(self, key: str) -> list[range]:
        """The restarts of one experiment's EM run, by task."""
        runs = EMOptions(**self.record.em[key]).runs
        size = self.restarts_per_task or runs
        return [range(first, min(first + size, runs)) for first in range(0, runs, size)]

    @property
    def splits_restarts(self) -> bool:
        """Whether one experiment's restarts are spread over several tasks."""
        if self.restarts_per_task is None:
            return False
        return any(len(self.restart_groups(key)) > 1 for key in wanted_em(self.record))


@dataclass(frozen=True)
class Config:
    """All that a config file asks for."""

    path: Path
    seed: int
    settings: tuple[Setting, ...]
    inputs: dict[str, str]  # each input file's SHA-256

    @property
    def folder(self) -> str:
        """Where the config's network files and modules are looked for."""
        return str(self.path.absolute().parent)


def wanted_em(record: SettingRecord) -> list[str]:
    """The keys of the EM runs that the requested methods need."""
    keys = (record.methods[label].em for label in record.request.methods)
    return [key for key in dict.fromkeys(keys) if key is not None]
