"""The keys of a config file, and how its `[[settings]]` multiply out and are named."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from pydantic import Field

from pipeline.estimators.options import EMOptions, Options, checked
from pipeline.experiments.simulate.missingness import DEFAULT_MECHANISM
from pipeline.experiments.store import SettingRecord
from pipeline.formats.tabular.options import ReadOptions
from pipeline.model import InputError

DEFAULT_EXPERIMENTS = 300
DEFAULT_TABLES = "random"
READING_KEYS = tuple(option.name for option in fields(ReadOptions))
_MAX_EXPERIMENTS = 10**8
_AXES = ("network", "data", "tables", "n", "missing", "mechanism", "hidden")  # the keys that may be lists


class EMEntry(EMOptions):
    """The keys under `[em]`."""

    restarts_per_task: int | None = Field(None, ge=1)


class SharedKeys(Options):
    """The keys at the top of the file that a setting may override. Where one is None, the kind of data decides."""

    experiments: int | None = Field(None, ge=1, le=_MAX_EXPERIMENTS)
    methods: list[Any] = Field(["map", "entropy", "bma"], min_length=1)
    metrics: list[Any] | None = Field(None, min_length=1)
    em: dict[str, Any] = Field({})
    precision: float | None = Field(None, gt=0, lt=1)
    keep_restarts: bool = True


class TopLevel(SharedKeys):
    """The keys at the top of the file."""

    seed: int = Field(1, ge=0, lt=2**63)
    published: str | None = None  # the path of a file of a paper's results
    settings: Any = None

    def entries(self) -> list[dict[str, Any]]:
        """Each `[[settings]]`, as written."""
        entries = self.settings
        if not (isinstance(entries, list) and entries and all(isinstance(entry, dict) for entry in entries)):
            raise InputError("a sweep needs at least one [[settings]] table, in double brackets")
        return entries


class Entry(SharedKeys):
    """The keys under `[[settings]]`."""

    name: str | None = Field(None, min_length=1, max_length=200)
    network: Any = None
    tables: Any = None
    n: Any = None
    missing: Any = None
    mechanism: Any = DEFAULT_MECHANISM
    hidden: Any = Field([])
    fixed: list[str] = Field([])
    target: str | None = None

    data: Any = None
    folds: int = Field(5, ge=2, le=_MAX_EXPERIMENTS)
    # How to read the data. `ReadOptions` checks them further.
    columns: dict[str, Any] | None = None
    ignore: Any = None
    weights: str | None = None
    weight_kind: str | None = None
    na: Any = None
    unknown: str | None = None
    codes: bool | None = None
    first_code: int | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    network_encoding: str | None = None
    states: dict[str, Any] | None = None
    names: Any = None
    values: dict[str, Any] | None = None
    bins: dict[str, Any] | None = None

    @property
    def is_real(self) -> bool:
        """Whether it has data, which are otherwise simulated."""
        return self.data is not None

    def axes(self) -> dict[str, list[Any]]:
        """The values of each key that may be a list."""
        return {key: _values(key, getattr(self, key)) for key in _AXES}

    def multiplied_out(self) -> Iterator["Entry"]:
        """An entry with no lists, for each combination of this one's."""
        for values in itertools.product(*self.axes().values()):
            yield self.model_copy(update=dict(zip(_AXES, values, strict=True)))


def check_keys(kind: Any, values: dict[str, Any]) -> Any:
    """`values` as options of that kind.

    TOML gives a key to the last [header] above it, so a known key is easily written in the wrong place.
    """
    homes: dict[str, type[Options]] = {
        "above the first [header]": TopLevel,
        "under [em]": EMEntry,
        "under [[settings]]": Entry,
    }
    for key in values:
        places = [place for place, home in homes.items() if key in home.model_fields]
        if places and key not in kind.model_fields:
            raise InputError(f"the key {key!r} belongs {places[0]}")
    return checked(kind, values)


def setting_name(varied: set[str], entry: Entry, record: SettingRecord) -> str:
    """The user's name with the keys that its lists and patterns vary, or one made of all that defines the data."""
    missing = f"m{record.missing:g}"
    if isinstance(entry.missing, dict):
        rules = json.dumps(entry.missing, sort_keys=True).encode()
        missing += f"-{hashlib.sha256(rules).hexdigest()[:4]}"
    nodes = [] if is_share(entry.hidden) else sorted(set(entry.hidden))
    parts = {
        "network": record.network,
        "data": record.data.name if record.data else "",
        "tables": record.tables,
        "n": f"n{record.n}",
        "missing": missing,
        "mechanism": record.mechanism,
        "hidden": f"hidden={'+'.join(nodes) or format(record.hidden_share, 'g')}",
        "fixed": f"fixed={'+'.join(sorted(set(entry.fixed)))}",
        "folds": f"folds={entry.folds}",
    }
    if entry.name:
        return "-".join([entry.name, *(parts[key] for key in _AXES if key in varied)])
    is_told = {
        "data": entry.is_real,
        "tables": entry.tables not in (None, DEFAULT_TABLES),
        "n": not entry.is_real,
        "mechanism": record.mechanism != DEFAULT_MECHANISM,
        "hidden": bool(entry.hidden),
        "fixed": bool(entry.fixed),
        "folds": entry.folds != Entry.model_fields["folds"].default,
    }
    return "-".join(part for key, part in parts.items() if is_told.get(key, True))


def is_share(hidden: Any) -> bool:
    """Whether this value of `hidden` is a share of the nodes, and not their names."""
    return isinstance(hidden, int | float) and not isinstance(hidden, bool)


def _values(key: str, value: Any) -> list[Any]:
    """A list is several values, but for a list of hidden nodes, or of a network's arcs."""
    if key == "hidden" and not (isinstance(value, list) and value and all(map(is_share, value))):
        return [[value] if isinstance(value, str) else value]
    if not isinstance(value, list):
        return [value]
    if not value:
        raise InputError(f"{key} = []: the list is empty")
    if key == "network" and all(isinstance(arc, list) and all(isinstance(end, str) for end in arc) for arc in value):
        return [value]
    return value
