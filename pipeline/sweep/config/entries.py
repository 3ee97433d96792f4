"""The keys of a config file, and how its `[[settings]]` multiply out and are named."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from pipeline.estimators.options import EMOptions, Options, checked
from pipeline.model import InputError
from pipeline.simulate.missingness import DEFAULT_MECHANISM
from pipeline.store import SettingRecord

_MAX_EXPERIMENTS = 10**8
_AXES = ("network", "tables", "n", "missing", "mechanism")  # the keys that may be lists


class EMEntry(EMOptions):
    """The keys under `[em]`."""

    restarts_per_task: int | None = Field(None, ge=1)


class SharedKeys(Options):
    """The keys at the top of the file that a setting may override."""

    experiments: int = Field(300, ge=1, le=_MAX_EXPERIMENTS)
    methods: list[Any] = Field(["map", "entropy", "bma"], min_length=1)
    metrics: list[str] = Field(["joint", "leaf"], min_length=1)
    em: dict[str, Any] = Field({})


class TopLevel(SharedKeys):
    """The keys at the top of the file."""

    seed: int = Field(1, ge=0, lt=2**63)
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
    tables: Any = "random"
    n: Any = None
    missing: Any = None
    mechanism: Any = DEFAULT_MECHANISM
    hidden: list[str] = Field([])
    fixed: list[str] = Field([])

    def axes(self) -> dict[str, list[Any]]:
        """The values of each key that may be a list."""
        return {key: _as_list(key, getattr(self, key)) for key in _AXES}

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


def setting_name(written: Entry, entry: Entry, record: SettingRecord) -> str:
    """The user's name with what its lists vary, or one made of all that defines the data.

    `entry` is one of the combinations of the entry as `written`.
    """
    missing = f"m{record.missing:g}"
    if isinstance(entry.missing, dict):
        rules = json.dumps(entry.missing, sort_keys=True).encode()
        missing += f"-{hashlib.sha256(rules).hexdigest()[:4]}"
    parts = dict(zip(_AXES, (record.network, record.tables, f"n{record.n}", missing, entry.mechanism), strict=True))
    if entry.name:
        varied = [parts[key] for key, values in written.axes().items() if len(values) > 1]
        return "-".join([entry.name, *varied])
    for key in ("tables", "mechanism"):
        if parts[key] == Entry.model_fields[key].default:
            del parts[key]
    for key in ("hidden", "fixed"):
        if nodes := getattr(entry, key):
            parts[key] = f"{key}={'+'.join(sorted(set(nodes)))}"
    return "-".join(parts.values())


def _as_list(key: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{key} = []: the list is empty")
    return values
