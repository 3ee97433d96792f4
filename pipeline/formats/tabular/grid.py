"""A grid: the user's data as a file or a frame holds it, before its columns are matched to nodes."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pipeline.formats.tabular.spelling import SET_SEPARATORS, unquoted
from pipeline.model import MISSING, Dataset, InputError, TooLargeError
from pipeline.model.arrays import Floats, Ints
from pipeline.model.dataset import WeightKind
from pipeline.model.errors import listed

MAX_DATA_BYTES = 2**30
MAX_DATA_CELLS = 2**28
MAX_COLUMNS = 100_000
_CHUNK_CELLS = 2**15  # Small enough that a chunk's strings stay in cache.

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


class Cells(NamedTuple):
    """A column's distinct values (None for a null), and each row's index into them."""

    levels: Sequence[Any]
    codes: Ints

    def objects(self, rows: slice = slice(None)) -> Any:
        """The values themselves, as an array of objects: [row]."""
        return np.fromiter(self.levels, object, len(self.levels))[self.codes[rows]]


@dataclass
class Column:
    """One column of a grid, whose cells are loaded when they are first needed."""

    name: str
    load: Callable[[], Cells]  # called only if the values are needed: extra columns may be large, or hold anything
    declared: Sequence[Any] | None = None  # the states that ARFF or a categorical type lists
    native: Any = None  # the pandas or Arrow column, to hand back untouched
    dtype: Any = None  # its pandas or Arrow type, which a filled copy keeps where it can
    numbers: Floats | None = None  # its values, if it was made from an array of them
    is_unordered: bool = False  # whether the `declared` states are only sorted, or stand in the order of the rows
    peek: Callable[[int], Any] | None = None  # one row's value, if it is text, without loading the rest

    @cached_property
    def cells(self) -> Cells:
        """The column's values, loaded once."""
        return self.load()

    @cached_property
    def counts(self) -> Ints:
        """How many rows hold each level: [level]."""
        return np.bincount(self.cells.codes, minlength=len(self.cells.levels))

    def at(self, row: int) -> Any:
        """One row's value, if that is text. Any other may come in its source's own type, or as None."""
        return self.peek(row) if self.peek else self.cells.levels[self.cells.codes[row]]

    @staticmethod
    def of(name: str, levels: Sequence[Any], codes: Ints, declared: Sequence[Any] | None = None) -> "Column":
        """A column whose cells are at hand."""
        return Column(name, lambda: Cells(levels, codes), declared)

    def with_cells(self, levels: Sequence[Any], codes: Ints) -> "Column":
        """A column of the same name, type and declared states, which holds other values."""
        return replace(self, load=lambda: Cells(levels, codes), native=None, numbers=None, peek=None)

    def taken(self, rows: Ints) -> "Column":
        """These rows of it, by position."""
        return replace(
            self,
            load=lambda: _used_cells(self.cells.levels, self.cells.codes[rows]),
            native=None if self.native is None else self.native.take(rows),
            numbers=None if self.numbers is None else self.numbers[rows],
            peek=lambda row: self.at(int(rows[row])),
        )


@dataclass
class Grid:
    """Named columns of one length, and what is needed to name a cell in a message or to hand the data back."""

    source: str
    columns: list[Column]
    n_rows: int
    lines: Ints | None = None  # each row's number in the file
    weights: Floats | None = None  # ARFF's own
    weight_kind: WeightKind | None = "counts"  # of those
    weighted_by: str | None = None  # the column by which SPSS weights the cases
    delimiter: str = ","
    is_case_file: bool = False  # Netica's
    is_typed: bool = False  # whether it came with nulls of its own, as a frame, an array or Parquet does
    is_from_pandas: bool = False  # whether the user passed a DataFrame, which pandas may have read from a file
    schema: Any = field(default=None, repr=False)  # of the Arrow table that it came from
    frame: Any = field(default=None, repr=False)  # the pandas DataFrame that it came from

    def place(self, row: int, column: Column) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, row {self.number_of(row)}, column {column.name!r}"

    def first_place(self, column: Column, levels: Any) -> str:
        """Where the first cell is that holds one of these levels of the column."""
        return self.place(int(np.isin(column.cells.codes, levels).argmax()), column)

    def number_of(self, row: int) -> int:
        """What a message calls the row at this position."""
        return int(row + 1 if self.lines is None else self.lines[row])

    def taken(self, rows: Ints) -> "Grid":
        """These rows of it, by position, which may repeat. They keep their numbers in messages."""
        return replace(
            self,
            columns=[column.taken(rows) for column in self.columns],
            n_rows=len(rows),
            lines=rows + 1 if self.lines is None else self.lines[rows],
            weights=None if self.weights is None else self.weights[rows],
            frame=None if self.frame is None else self.frame.take(rows),
        )


def check_size(rows: int, columns: int) -> None:
    """Refuse a grid that is past the limit on columns or on cells."""
    if columns > MAX_COLUMNS:
        raise TooLargeError(f"the data have {columns:,} columns; the limit is {MAX_COLUMNS:,}")
    if rows * columns > MAX_DATA_CELLS:
        raise TooLargeError(f"{rows:,} rows by {columns:,} columns is past the limit of {MAX_DATA_CELLS:,} cells")


def from_rows(source: str, names: Sequence[str], rows: Iterable[Row]) -> Grid:
    """A grid from rows as wide as `names`. Each distinct value is kept once, so a cell costs a few bytes."""
    width = len(names)
    check_size(0, width)
    pool: dict[Any, int] = defaultdict(itertools.count().__next__)  # A new value takes the next code.
    code_chunks = [np.empty((0, width), np.int8)]
    line_chunks = [np.empty(0, np.int64)]
    n_rows = 0
    for chunk in _chunks(rows, max(1, _CHUNK_CELLS // width)):
        lines, cells = zip(*chunk, strict=True)
        codes = np.fromiter(map(pool.__getitem__, itertools.chain.from_iterable(cells)), np.int32)
        code_chunks.append(codes.astype(code_type(len(pool))).reshape(len(chunk), width))
        line_chunks.append(np.array(lines))
        n_rows += len(chunk)
        check_size(n_rows, width)
    all_codes = np.concatenate(code_chunks)  # [row, column], into `values`
    values = list(pool)
    columns = [
        Column(name, partial(_own_cells, values, codes), peek=partial(_own_cell, values, codes))
        for name, codes in zip(names, all_codes.T, strict=True)
    ]
    return Grid(source, columns, n_rows, np.concatenate(line_chunks))


def code_type(n_levels: int) -> np.dtype[Any]:
    """The narrowest signed integer type that can count this many levels."""
    return np.min_scalar_type(-n_levels - 1)


def _chunks(rows: Iterable[Row], size: int) -> Iterator[list[Row]]:
    stream = iter(rows)
    while chunk := list(itertools.islice(stream, size)):
        yield chunk


def _own_cells(values: list[Any], codes: Ints) -> Cells:
    """One column's cells, out of the whole grid's `values`."""
    levels, renumbered = _used_cells(values, np.ascontiguousarray(codes))
    return Cells(list(map(_unboxed, levels)), renumbered)


def _own_cell(values: list[Any], codes: Ints, row: int) -> Any:
    return _unboxed(values[codes[row]])


def _used_cells(values: Sequence[Any], codes: Ints) -> Cells:
    """The cells, renumbered to those of the `values` that they use."""
    used = np.flatnonzero(np.bincount(codes))
    renumbered = np.zeros(len(values), code_type(len(used)))
    renumbered[used] = np.arange(len(used))
    return Cells([values[code] for code in used.tolist()], renumbered[codes])


def boxed(value: Any) -> Any:
    """A cell for `from_rows`. True and 1 are one key in a dict, so a Boolean travels in a tuple."""
    return (value,) if isinstance(value, bool) else value


def _unboxed(value: Any) -> Any:
    return value[0] if isinstance(value, tuple) else value


def state_column(name: str, states: Sequence[str], values: Ints) -> Column:
    """State indices, with missing values, as a column of names."""
    return Column.of(name, [*states, None], np.where(values == MISSING, len(states), values), states)


def from_dataset(data: Dataset) -> Grid:
    """A grid with a column of state names for each node."""
    columns = list(map(state_column, data.names, data.states, data.values.T))
    for node, (which, members) in data.sets.items():
        states = data.states[node]
        texts = [_set_text(list(itertools.compress(states, chosen)), states) for chosen in members]
        values = np.where(which == MISSING, data.values[:, node], len(states) + which)
        columns[node] = replace(state_column(data.names[node], [*states, *texts], values), declared=states)
    for column in columns:
        column.is_unordered = column.name in data.unordered
    weights = None if (data.weights == 1).all() and data.weight_kind == "counts" else data.weights
    return Grid(data.source, columns, len(data), data.lines, weights, data.weight_kind)


def _set_text(members: list[str], states: Sequence[str]) -> str:
    """A spelling of a set that reads back as it: no member holds its separator, and it is no state's name."""
    taken = set(map(unquoted, states))
    texts = ["{" + separator.join(members) + "}" for separator in SET_SEPARATORS if separator not in "".join(members)]
    for text in texts:
        if unquoted(text) not in taken:
            return text
    raise InputError(f"the set of the states {listed(members)} has no spelling that is not also a state's name")


def text_of(value: Any) -> str:
    """A cell as text. A whole number has no `.0`, since one NaN turns a column of integers into floats."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else str(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return "" if value is None else str(value)


def is_blank(cells: Sequence[Any]) -> bool:
    """Whether the cells hold nothing but spaces."""
    return not any(text_of(cell).strip() for cell in cells)


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own. A float goes through text, so that a 32-bit 0.1 stays 0.1."""
    if isinstance(value, np.floating):
        return float(str(value))
    return value.item() if isinstance(value, np.integer | np.bool_ | np.str_) else value


def are_sorted(states: Sequence[Any]) -> bool:
    """Whether they are all text, and stand as sorting leaves them."""
    return all(isinstance(state, str) for state in states) and list(states) == sorted(states)
