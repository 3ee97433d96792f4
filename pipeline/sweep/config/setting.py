"""A checked config."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.simulate import Design
from pipeline.store import SettingRecord

DEFAULT_EM = "default"


@dataclass(frozen=True)
class Setting:
    """One network, sample size and missingness, with the methods to compare on it."""

    name: str
    record: SettingRecord  # what the manifest will say of it
    design: Design
    cells: int  # in the tables of a typical network
    restarts_per_task: int | None


@dataclass(frozen=True)
class Config:
    path: Path
    seed: int
    settings: tuple[Setting, ...]
    inputs: dict[str, str]  # each input file's SHA-256

    @property
    def folder(self) -> str:
        return str(self.path.absolute().parent)


def wanted_em(record: SettingRecord) -> list[str]:
    """The keys of the EM runs that the requested methods need."""
    keys = (record.methods[label].em for label in record.request.methods)
    return [key for key in dict.fromkeys(keys) if key is not None]
