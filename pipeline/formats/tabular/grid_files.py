"""Grids from files and objects, and back to files: tell the format, then hand over to its module.

pandas, pyarrow and openpyxl are imported only for their own formats, which keeps a small fit's start short.
"""

import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from pipeline._option_names import option
from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.encoding.foreign import UNREAD_DATA, naming_format
from pipeline.formats.encoding.r_objects import is_r_file
from pipeline.formats.tabular.filetypes import arff, netica_cases
from pipeline.formats.tabular.filetypes.delimited import read_delimited
from pipeline.formats.tabular.grid import MAX_DATA_BYTES, Grid, from_dataset, text_of
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import folded, inert
from pipeline.formats.tabular.weights import with_weights_column
from pipeline.model import Dataset, InputError
from pipeline.model.errors import located

_WRITTEN = (".csv", ".tsv", ".parquet", ".pq", ".xlsx", ".arff")
_CHUNK_CELLS = 2**20
_CHUNK_ROWS = 4096
# The bytes with which each binary format starts.
_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PARQUET_SIGNATURE = b"PAR1"
_PACKAGE_SIGNATURES = {  # by pyreadstat's name for each
    "sav": rb"\$FL[23]@",
    "dta": rb"<stata_dta>",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_PACKAGE_ENDINGS = {
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".dta": "dta",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


def load_grid(source: Any, wanted: Collection[str], options: ReadOptions) -> Grid:
    """A file, a frame, an array or a Dataset as a grid. The `wanted` names help to find its layout.

    With the option `names`, text and sheets have no header, and any other source's columns are named anew.
    """
    names = options.names
    if isinstance(source, str | os.PathLike):
        with located(str(source)), naming_format(source, UNREAD_DATA):
            return _read_file(source, wanted, options)
    if isinstance(source, Dataset):
        return _renamed(from_dataset(source), names)
    if isinstance(source, np.ndarray):
        return _from_array(source, names)
    if is_frame(source) or isinstance(source, Mapping):
        return _renamed(replace(_from_frame(source), is_from_pandas=is_frame(source)), names)
    if hasattr(source, "__arrow_c_stream__"):
        import pyarrow

        from pipeline.formats.tabular.filetypes.arrow import from_arrow

        return _renamed(from_arrow(pyarrow.table(source), "the Arrow table"), names)
    raise InputError(
        f"the data must be a file's path, a DataFrame, an Arrow table or a NumPy array, not {type(source).__name__}"
    )


def _renamed(grid: Grid, names: Sequence[str]) -> Grid:
    if not names:
        return grid
    if len(names) != len(grid.columns):
        raise InputError(f"{grid.source} has {len(grid.columns):,} columns, and {option('names')} lists {len(names):,}")
    columns = [replace(column, name=name) for column, name in zip(grid.columns, names, strict=True)]
    frame = None if grid.frame is None else grid.frame.set_axis(names, axis=1)
    return replace(grid, columns=columns, schema=None, frame=frame)


def _from_array(array: np.ndarray, names: Sequence[str]) -> Grid:
    """Rows by columns, or records with named fields. A masked entry is missing."""
    import pandas

    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise InputError(f"an array of data must be rows by columns, and this one has the shape {array.shape}")
    if not (names or array.dtype.names):
        raise InputError("an array does not say which column is which; name them with names=")
    if np.ma.is_masked(array) and not array.dtype.names:
        if array.dtype.kind == "f":  # As objects, 32-bit floats would gain digits.
            array = np.ma.filled(array, np.nan)
        else:
            array = np.where(np.ma.getmaskarray(array), np.array(None), np.ma.getdata(array).astype(object))
    return _renamed(replace(_from_frame(pandas.DataFrame(array)), source="the array"), names)


def is_frame(source: Any) -> bool:
    """Whether this is a pandas DataFrame, found out without importing pandas."""
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def _from_frame(source: Any) -> Grid:
    import pandas

    from pipeline.formats.tabular.filetypes.frames import from_pandas

    try:
        frame = source if is_frame(source) else pandas.DataFrame(source)
    except ValueError as error:
        raise InputError(f"the data are not columns of one length: {error}") from None
    return from_pandas(frame)


def _read_file(path: PathLike, wanted: Collection[str], options: ReadOptions) -> Grid:
    content = files.read_bytes(path, MAX_DATA_BYTES)
    names = options.names
    source = str(path)
    if is_workbook(content):
        from pipeline.formats.tabular.filetypes.excel import read_excel

        return _without_header(read_excel(content, source, wanted, options.sheet, names), names)
    if content.startswith(_XLS_SIGNATURE):
        raise InputError("this is an old .xls workbook, or one with a password; save it as plain xlsx or CSV")
    if is_r_file(content, path):
        from pipeline.formats.tabular.filetypes.r_frames import read_r_frame

        return _renamed(read_r_frame(content, source, options), names)
    if options.sheet is not None:
        raise InputError(f"{option('sheet')} applies only to an xlsx workbook, or to R's .rda")
    if kind := package_format(content, path):
        from pipeline.formats.tabular.filetypes.readstat import read_package_file

        return _renamed(read_package_file(content, source, kind, options), names)
    if content.startswith(_PARQUET_SIGNATURE) and b"\0" in content:
        from pipeline.formats.tabular.filetypes.arrow import read_parquet

        return _renamed(read_parquet(content, source), names)
    text = files.decode(content, files.encoding_of(content, options.encoding), option("encoding"))
    del content  # A large file is held in at most two forms at once.
    opening = text[: 2**16]
    is_arff = files.extension(path) == ".arff" or arff.is_arff(opening)
    is_case_file = not is_arff and (files.extension(path) == ".cas" or netica_cases.is_case_file(opening))
    content = (netica_cases.as_delimited(text) if is_case_file else text).removeprefix("\ufeff").encode()
    del text
    if is_arff:
        return _renamed(arff.read_arff(content, source), names)
    usual = "\t" if files.extension(path) == ".tsv" else ","
    grid = _without_header(read_delimited(content, source, wanted, names, usual), names)
    return replace(
        grid, is_case_file=is_case_file or netica_cases.has_own_columns(column.name for column in grid.columns)
    )


def package_format(content: bytes, path: PathLike) -> str | None:
    """Which kind of file of SPSS, Stata or SAS this is, if any. The older kinds have no signature."""
    found = next((kind for kind, signature in _PACKAGE_SIGNATURES.items() if re.match(signature, content)), None)
    return found or (
        _PACKAGE_ENDINGS.get(files.extension(path))
        if b"\0" in content[:4096] or b"SPSSPORT" in content[:1024]
        else None
    )


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as xlsx does."""
    return content.startswith(_ZIP_SIGNATURE)


def _without_header(grid: Grid, names: Sequence[str]) -> Grid:
    """The same grid; or an error, if it was said to have no header and does."""
    if names and grid.n_rows:
        first_row = (text_of(column.cells.levels[column.cells.codes[0]]) for column in grid.columns)
        if sorted(map(folded, first_row)) == sorted(map(folded, names)):
            raise InputError(f"its first row holds the names already; {option('names')} is for data with no header")
    return grid


def require_grid_writable(path: PathLike) -> None:
    """Fail now, before long work, if a grid cannot go to this file."""
    if files.extension(path) not in _WRITTEN:
        raise InputError(f"{path}: to write data, end the name in one of {', '.join(_WRITTEN)}")
    target = files.require_writable(path)
    if files.extension(path) == ".xlsx" and target.exists():
        from pipeline.formats.tabular.filetypes.excel import require_one_sheet

        with located(f"cannot write {path}"):
            content = files.read_bytes(target, MAX_DATA_BYTES)
            if content.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE)):
                require_one_sheet(content)


def write_grids(grids: Sequence[Grid], path: PathLike) -> None:
    """Write grids with the same columns, one below the other. The old file stays until the new is whole."""
    require_grid_writable(path)
    kind = files.extension(path)
    if kind != ".arff":
        grids = list(map(with_weights_column, grids))
    first = grids[0]
    names = [column.name for column in first.columns]
    rows = itertools.chain.from_iterable(map(_rows, grids))
    with files.replacing(path) as file, located(str(path)):
        if kind == ".xlsx":
            from pipeline.formats.tabular.filetypes.excel import write_excel

            write_excel(file, names, rows, sum(grid.n_rows for grid in grids))
        elif kind in (".parquet", ".pq"):
            from pipeline.formats.tabular.filetypes.arrow import write_parquet

            write_parquet(file, grids)
        elif kind == ".arff":
            by_grid = (np.ones(grid.n_rows) if grid.weights is None else grid.weights for grid in grids)
            weights = itertools.chain.from_iterable(by_grid)
            file.writelines(f"{line}\n".encode() for line in arff.arff_lines(first.columns, rows, weights))
        else:
            rows = itertools.chain.from_iterable(_rows(grid, _inert_cell) for grid in grids)
            _write_delimited(file, itertools.chain([list(map(inert, names))], rows), _delimiter(kind, first))


def _delimiter(kind: str, grid: Grid) -> str:
    if kind == ".tsv":
        return "\t"
    # Semicolons stay, since the decimal commas that go with them do.
    return ";" if grid.delimiter == ";" else ","


def _inert_cell(value: Any) -> Any:
    return inert(value) if isinstance(value, str) else value


def _rows(grid: Grid, written: Callable[[Any], Any] = lambda value: value) -> Iterator[Sequence[Any]]:
    """The grid's values as they are `written`, row by row. Only a chunk of them is unpacked at a time."""
    columns = [column.cells for column in grid.columns]
    levels = [np.fromiter(map(written, cells.levels), object, len(cells.levels)) for cells in columns]
    step = max(1, _CHUNK_CELLS // len(columns))
    for start in range(0, grid.n_rows, step):
        chunk = slice(start, start + step)
        values = (own[cells.codes[chunk]].tolist() for own, cells in zip(levels, columns, strict=True))
        yield from zip(*values, strict=True)


def _write_delimited(file: IO[bytes], rows: Iterator[Sequence[Any]], delimiter: str) -> None:
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(chunk)
        if "\r" in text.getvalue():  # The csv module quotes only the line ending that it writes itself.
            text = io.StringIO()
            csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(chunk)
        file.write(text.getvalue().encode())
