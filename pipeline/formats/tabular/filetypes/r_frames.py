"""R's data frames, with their factors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline._option_names import option
from pipeline.formats.encoding.r_objects import read_objects
from pipeline.formats.tabular.filetypes.frames import from_pandas
from pipeline.formats.tabular.filetypes.labelled import labelled
from pipeline.formats.tabular.grid import Grid, plain
from pipeline.formats.tabular.options import ReadOptions
from pipeline.model import InputError, suggest
from pipeline.model.errors import listed


def read_r_frame(content: bytes, source: str, options: ReadOptions) -> Grid:
    """The file's one data frame, or the one that the option `sheet` names."""
    classes = {
        "factor": _factor,
        "ordered": _factor,
        "haven_labelled": _with_labels,
        "Date": _dates,
        "POSIXct": _times,
        "data.frame": _frame,
    }
    objects = read_objects(content, classes, options.encoding, option("encoding"))
    frames = {name: own for name, own in objects.items() if isinstance(own, pd.DataFrame)}
    if not frames:
        holds = f": it holds {listed(objects)}" if any(objects) else ""
        raise InputError(f"this file of R has no data frame{holds}. Make one with as.data.frame, and save that")
    if options.sheet is not None and options.sheet not in frames:
        hint = suggest(options.sheet, frames) or (f"; they are {listed(frames)}" if any(frames) else "")
        raise InputError(f"it has no data frame {options.sheet!r}{hint}")
    if options.sheet is None and len(frames) > 1:
        raise InputError(f"it holds the data frames {listed(frames)}; choose one with {option('sheet')}")
    grid = from_pandas(frames[options.sheet or next(iter(frames))])
    for column in grid.columns:  # R sorts a factor's levels without regard to letter case.
        if column.declared and not column.dtype.ordered:
            column.is_unordered |= list(column.declared) == sorted(column.declared, key=str.casefold)
    return replace(grid, source=source)


def _frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    """Its rows' names are dropped. A column that is a list or a matrix is left out, since it can hold no node."""
    if len(columns) < len(attributes.get("names", ())):
        raise InputError("two columns of its data frame have the same name")
    series = {str(name): _series(own) for name, own in columns.items() if getattr(own, "ndim", 0) == 1}
    if len(set(map(len, series.values()))) > 1:
        raise InputError("the columns of its data frame differ in length")
    return pd.DataFrame(series)


def _series(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.data).convert_dtypes().mask(np.ma.getmaskarray(values))
    return pd.Series(values)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> Any:
    """A level that is NA is a missing value."""
    levels = [None if level is None else str(level) for level in attributes["levels"]]
    kept = [level for level in levels if level is not None]
    renumbered = np.array([-1, *(-1 if level is None else kept.index(level) for level in levels)])
    return pd.Categorical.from_codes(renumbered[np.ma.filled(codes, 0)], kept, ordered="ordered" in attributes["class"])


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_series(days), unit="D")


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """In UTC, as R stores them."""
    return pd.to_datetime(_series(seconds), unit="s", utc=True)


def _with_labels(codes: Any, attributes: Mapping[str, Any]) -> Any:
    """A column that haven read from SPSS, Stata or SAS."""
    named = attributes.get("labels")
    labels = (
        {} if named is None else dict(zip(map(plain, named.values), map(str, named[named.dims[0]].values), strict=True))
    )
    own_codes = set(map(plain, attributes.get("na_values", ())))
    ends = attributes.get("na_range")

    def is_missing(code: Any) -> bool:
        return code != code or code in own_codes or (ends is not None and ends[0] <= code <= ends[1])

    return labelled(_series(codes), labels, is_missing)
