"""A column of row weights."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.formats.tabular.grid import Cells, Column, Grid, text_of
from pipeline.formats.tabular.spelling import folded, number, trimmed
from pipeline.model import InputError
from pipeline.model.arrays import Bools, Floats
from pipeline.model.dataset import WeightKind
from pipeline.model.errors import quoted

_TALLY = re.compile(
    r"(?:n|nn|num|number|no)(?:of)?(?:cases|obs|observations|rows|records)?|(?:row|case|group|value)?counts?|cnt|cases"
    r"|freq(?:uency|uencies)?(?:weight)?|fw(?:eight|t)?|(?:group)?size|tally|occurrences|copies|times|len"
)
_PLAIN_TALLY = re.compile(r"n|counts?|freq(?:uency)?|num[ _]cases")  # as tools name the counts that they make
_SMALL = 2  # Survey weights that were not scaled to average 1 are far larger than this.


def evident_kind(name: str, weights: Floats) -> WeightKind | None:
    """What the weights in a column of this name are, or None if they may be counts or survey weights."""
    are_small = weights.sum() < _SMALL * max(len(weights), 1)
    if (weights % 1 != 0).any():
        return "fractional" if are_small else None
    is_tally = _TALLY.fullmatch(re.sub(r"[\W_]", "", name.casefold()))
    return "counts" if is_tally or are_small else None


def row_weights(grid: Grid, column: Column, decimal: str | None, empty: Bools) -> Floats:
    """The column as weights: [row]. An `empty` row, which observes nothing, needs none.

    One decimal mark must read the whole column; where both do and they disagree, the user must choose.
    """
    levels, codes = column.cells
    readings = {}  # decimal mark -> [row], with NaN where it reads no number
    for point in decimal or ".,":
        weights = np.array([_weight(level, point) for level in levels])[codes]
        weights[empty & np.isnan(weights)] = 0
        readings[point] = weights
    whole = {point: weights for point, weights in readings.items() if not np.isnan(weights).any()}
    if not whole:
        row = max(int(np.argmax(np.isnan(weights))) for weights in readings.values())
        text = text_of(levels[codes[row]])
        fault = f"{quoted(text)} is not a number like the others" if text.strip() else "is missing"
        raise InputError(f"{grid.place(row, column)}: the weight {fault}")
    if len(whole) == 2 and (differ := whole["."] != whole[","]).any():
        row = int(np.argmax(differ))
        text = text_of(levels[codes[row]])
        # In a file parted by commas, 1.500 is one and a half.
        if "," in text or grid.delimiter == ";":
            raise InputError(
                f"{grid.place(row, column)}: the weight {quoted(text)} could be {whole['.'][row]:g} or "
                f"{whole[','][row]:g}; name the decimal mark with {option('decimal')}"
            )
    return next(iter(whole.values()))


def weights_column(name: str, weights: Floats, dtype: Any = None) -> Column:
    """Weights as a column, of whole numbers if they all are."""
    levels, codes = np.unique(weights, return_inverse=True)
    cells = Cells((levels if (levels % 1).any() else levels.astype(np.int64)).tolist(), codes)
    return Column(name, lambda: cells, dtype=dtype)


def with_weights_column(grid: Grid) -> Grid:
    """The grid with its rows' own weights, if it has any, in a last column. Counts are named as Netica's are."""
    if grid.weights is None:
        return grid
    name = "NumCases" if grid.weight_kind == "counts" else "weight"
    taken = {folded(column.name) for column in grid.columns}
    while folded(name) in taken:
        name += "_"
    return replace(grid, columns=[*grid.columns, weights_column(name, grid.weights)], weights=None)


def refuse_unnamed_tally(grid: Grid, unmatched: Sequence[int]) -> None:
    """Refuse what looks like a frequency table, if its column of counts is among the `unmatched` ones.

    So too a file that says that one of those columns weights its rows.
    """
    for position in unmatched:
        column = grid.columns[position]
        if column.name == grid.weighted_by:
            raise InputError(
                f"{grid.source}: SPSS weights its cases by the column {column.name!r}. To do so here, say "
                f"{option('weights', column.name)}; if each row counts once, say {option('ignore', column.name)}"
            )
        if (
            _PLAIN_TALLY.fullmatch(folded(column.name))
            and _holds_counts(column)
            and _rows_differ(grid, position, unmatched)
        ):
            name = column.name
            counted = option("weights", name)
            ignored = option("ignore", name)
            raise InputError(
                f"{grid.source}: no two rows are alike, and the column {name!r} looks like their counts. "
                f"If it is, say {counted}; if each row counts once, say {ignored}"
            )


def _holds_counts(column: Column) -> bool:
    """Whether it has whole numbers, some over 1, that are not the numbers of the rows."""
    levels, codes = column.cells
    numbers = np.array([_weight(level, ".") for level in levels])[codes]
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < max(2, len(codes) / 2) or numbers.min() < 0 or numbers.max() < 2 or (numbers % 1).any():
        return False
    return not (numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def _rows_differ(grid: Grid, tally: int, unmatched: Sequence[int]) -> bool:
    """Whether no two rows are alike, but for the tally and for any column that only names the rows."""
    groups = np.zeros(grid.n_rows, np.int64)
    for position, column in enumerate(grid.columns):
        if position != tally and not (position in unmatched and column.counts.max() == 1):
            _, groups = np.unique(groups * len(column.cells.levels) + column.cells.codes, return_inverse=True)
            if groups.max() == grid.n_rows - 1:
                return True
    return False


def has_weight_zero(column: Column) -> Bools:
    """Which rows weigh nothing: [row]. Zero is the same number under either decimal mark."""
    levels, codes = column.cells
    return np.array([0 in (_weight(level, "."), _weight(level, ",")) for level in levels])[codes]


def _weight(value: Any, point: str) -> float:
    if isinstance(value, int | float) and abs(value) < 1e300:
        return float(value)
    found = number(trimmed(text_of(value)), point if isinstance(value, str) else ".")
    return np.nan if found is None else float(found)
