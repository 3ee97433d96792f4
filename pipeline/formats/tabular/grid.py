"""A table as a file or a frame holds it, before its columns are matched to nodes."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pipeline.model import GAP, Dataset, TooLargeError
from pipeline.model.arrays import Floats, Ints

MAX_DATA_BYTES = 2**30
MAX_DATA_CELLS = 2**28
MAX_COLUMNS = 100_000
_BATCH_CELLS = 2**15  # Small enough that a batch's strings stay in cache.

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


class Cells(NamedTuple):
    """A column's distinct values (None for a null), and each row's index into them."""

    levels: Sequence[Any]
    codes: Ints

    def first_row(self, level: int) -> int:
        return int(np.argmax(self.codes == level))

    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.levels))

    def objects(self, rows: slice = slice(None)) -> Any:
        return np.fromiter(self.levels, object, len(self.levels))[self.codes[rows]]


@dataclass
class Column:
    name: str
    load: Callable[[], Cells]  # called only if the values are needed: extra columns may be large, or hold anything
    declared: Sequence[Any] | None = None  # the states that ARFF or a categorical type lists
    native: Any = None  # the pandas or Arrow column, to hand back untouched
    dtype: Any = None  # its pandas or Arrow type, which a filled copy keeps where it can

    @cached_property
    def cells(self) -> Cells:
        return self.load()

    @staticmethod
    def of(name: str, levels: Sequence[Any], codes: Ints, declared: Sequence[Any] | None = None) -> "Column":
        return Column(name, lambda: Cells(levels, codes), declared)


@dataclass
class Grid:
    source: str
    columns: list[Column]
    n_rows: int
    lines: Ints | None = None  # each row's number in the file
    weights: Floats | None = None  # ARFF's own
    delimiter: str = ","
    schema: Any = field(default=None, repr=False)  # of the Arrow table that it came from
    frame: Any = field(default=None, repr=False)  # the pandas DataFrame that it came from

    def place(self, row: int, column: Column) -> str:
        return f"{self.source}, row {row + 1 if self.lines is None else self.lines[row]}, column {column.name!r}"


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TooLargeError(f"the table has {columns:,} columns; the limit is {MAX_COLUMNS:,}")
    if rows * columns > MAX_DATA_CELLS:
        raise TooLargeError(f"{rows:,} rows by {columns:,} columns is past the limit of {MAX_DATA_CELLS:,} cells")


def from_rows(source: str, names: Sequence[str], rows: Iterable[Row]) -> Grid:
    """A table from rows as wide as `names`. Each distinct value is kept once, so a cell costs a few bytes."""
    check_size(0, len(names))
    pool: dict[Any, int] = defaultdict(itertools.count().__next__)
    blocks, lines = [np.empty((0, len(names)), np.int8)], [np.empty(0, np.int64)]
    count = 0
    for batch in _batches(rows, max(1, _BATCH_CELLS // len(names))):
        numbers, cells = zip(*batch, strict=True)
        codes = np.fromiter(map(pool.__getitem__, itertools.chain.from_iterable(cells)), np.int32)
        blocks.append(codes.astype(np.min_scalar_type(-len(pool) - 1)).reshape(len(batch), len(names)))
        lines.append(np.array(numbers))
        count += len(batch)
        check_size(count, len(names))
    grid, values = np.concatenate(blocks), list(pool)
    columns = [Column(name, partial(_own_cells, values, grid[:, at])) for at, name in enumerate(names)]
    return Grid(source, columns, count, np.concatenate(lines))


def _batches(rows: Iterable[Row], size: int) -> Iterator[list[Row]]:
    stream = iter(rows)
    while batch := list(itertools.islice(stream, size)):
        yield batch


def _own_cells(values: list[Any], codes: Ints) -> Cells:
    codes = np.ascontiguousarray(codes)
    used = np.flatnonzero(np.bincount(codes))
    own = np.zeros(len(values), np.min_scalar_type(-len(used) - 1))
    own[used] = np.arange(len(used))
    return Cells([_unboxed(values[code]) for code in used.tolist()], own[codes])


def boxed(value: Any) -> Any:
    """A cell for `from_rows`. True and 1 are one key in a dict, so a Boolean travels in a tuple."""
    return (value,) if isinstance(value, bool) else value


def _unboxed(value: Any) -> Any:
    return value[0] if isinstance(value, tuple) else value


def state_column(name: str, states: Sequence[str], values: Ints) -> Column:
    """State indices, with gaps, as a column of names."""
    return Column.of(name, [*states, None], np.where(values == GAP, len(states), values), states)


def from_dataset(data: Dataset) -> Grid:
    columns = list(map(state_column, data.names, data.states, data.values.T))
    return Grid(data.source, columns, len(data), data.lines, None if (data.weights == 1).all() else data.weights)


def text_of(value: Any) -> str:
    """A cell as text. A whole number has no `.0`, which a gap in a column of integers would otherwise add."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else str(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return "" if value is None else str(value)
