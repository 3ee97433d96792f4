"""What a user may say about how to read a grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from pipeline._flags import flag
from pipeline.formats.tabular.grid import text_of
from pipeline.model import InputError, suggest


@dataclass(frozen=True)
class ReadOptions:
    """The reading keywords of `read_data`, `fit`, `score` and `impute`, which the command line has as flags."""

    columns: Mapping[str, str] = field(default_factory=dict)  # node -> the column that holds it
    ignore: Sequence[str] = ()  # columns that are no node's, whatever their names
    weights: str | None = None  # the column of row weights
    na: Sequence[str] = ()  # gap markers beyond the usual ones
    unknown: str = "error"  # or "gap"
    codes: bool = False  # whole numbers are state indices ...
    first_code: int = 0  # ... counted from this
    decimal: str | None = None  # "." or ","; None: work it out
    sheet: str | None = None
    states: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of a bare structure's nodes

    @staticmethod
    def of(given: Mapping[str, Any]) -> "ReadOptions":
        """Options from keywords, checked."""
        known = [option.name for option in fields(ReadOptions)]
        for key in given:
            if key not in known:
                raise InputError(f"unknown option {key!r}{suggest(key, known)}")
        values = {key: value for key, value in given.items() if value is not None}
        for key in ("columns", "states"):
            if key in values and not isinstance(values[key], Mapping):
                raise InputError(f"{key} must be a dict whose keys are nodes")
        values["ignore"] = texts(values.get("ignore", ()))
        values["na"] = texts(values.get("na", ()))
        values["columns"] = {node: text_of(column) for node, column in values.get("columns", {}).items()}
        values["states"] = {node: texts(states) for node, states in values.get("states", {}).items()}
        return ReadOptions(**values)

    def __post_init__(self) -> None:
        for key, allowed in (("unknown", ("error", "gap")), ("decimal", (".", ",", None)), ("first_code", (0, 1))):
            if getattr(self, key) not in allowed:
                raise InputError(f"{key} = {getattr(self, key)!r}: it must be {allowed[0]!r} or {allowed[1]!r}")
        if self.first_code and not self.codes:
            raise InputError(f"{flag('--first-code')} applies only with {flag('--codes', 'codes=True')}")
        if not isinstance(self.weights, str | None):
            raise InputError("weights must be the name of a column")


def texts(given: Any) -> tuple[str, ...]:
    """One value or several, as text. A lone string is one value, not its letters."""
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        return (text_of(given),)
    return tuple(map(text_of, given))
