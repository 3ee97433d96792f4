"""pandas DataFrames."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline.formats.tabular.grid import Cells, Column, Grid, check_size, text_of


def from_pandas(frame: Any) -> Grid:
    check_size(*frame.shape)
    columns = []
    for name, series in frame.items():
        declared = series.cat.categories.tolist() if isinstance(series.dtype, pd.CategoricalDtype) else None
        columns.append(Column(text_of(name), partial(_cells, series), declared, series, series.dtype))
    return Grid("the DataFrame", columns, len(frame), frame=frame)


def _cells(series: Any) -> Cells:
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):  # Lists and dicts have no hash.
        return Cells(series.tolist(), np.arange(len(series)))
    if pd.api.types.is_float_dtype(distinct.dtype):  # Through text, so that a 32-bit 0.1 stays 0.1.
        levels = [float(str(level)) for level in distinct.to_numpy()]
    else:
        levels = [level.item() if isinstance(level, np.number | np.bool_) else level for level in distinct.tolist()]
    return Cells([*levels, None], np.where(codes < 0, len(levels), codes))


def to_pandas(tables: Sequence[Grid]) -> Any:
    """Tables with the same columns, one below the other. Those that came from a frame keep its index and labels."""
    frames = [_frame(table) for table in tables]
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=tables[0].frame is None)


def _frame(table: Grid) -> Any:
    frame = pd.DataFrame({at: _series(column) for at, column in enumerate(table.columns)})
    labels = [column.name for column in table.columns]
    if table.frame is not None:
        frame.index = table.frame.index
        labels[: table.frame.shape[1]] = table.frame.columns
    frame.columns = labels
    return frame


def _series(column: Column) -> Any:
    if isinstance(column.native, pd.Series):
        return column.native.reset_index(drop=True)
    if column.native is not None:
        return column.native.to_pandas()
    series = pd.Series(column.cells.objects(), dtype=object)
    if column.declared:
        categories = dict.fromkeys([*column.declared, *(level for level in column.cells.levels if level is not None)])
        return series.astype(pd.CategoricalDtype(list(categories), getattr(column.dtype, "ordered", False)))
    if isinstance(column.dtype, np.dtype | pd.api.extensions.ExtensionDtype) and _fits(column):
        return series.astype(column.dtype)
    return series.infer_objects()


def _fits(column: Column) -> bool:
    """Whether the column's old type holds its new values unchanged."""
    levels = pd.Series([level for level in column.cells.levels if level is not None], dtype=object)
    try:
        return bool(levels.astype(column.dtype).tolist() == levels.tolist())
    except (TypeError, ValueError, OverflowError):
        return False
