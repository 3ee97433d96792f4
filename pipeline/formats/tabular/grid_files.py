"""Tables from files and objects, and back to files: tell the format, then hand over to its module.

pandas, pyarrow and openpyxl are imported only for their own formats, which keeps a small fit's start short.
"""

import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np

from pipeline._flags import flag
from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular import arff
from pipeline.formats.tabular.delimited import read_delimited
from pipeline.formats.tabular.grid import MAX_DATA_BYTES, Grid, from_dataset, text_of
from pipeline.model import Dataset, InputError
from pipeline.model.errors import located, notify, quoted

_WRITTEN = (".csv", ".tsv", ".parquet", ".pq", ".xlsx", ".arff")
_FORMULA = re.compile(r"\s*(?:[=@]\s*\S|[-+].*[(|!])", re.S)
_CHUNK_CELLS = 2**20


def load_grid(source: Any, wanted: Collection[str] = (), sheet: str | None = None) -> Grid:
    """A file, a frame or a Dataset as a table. The `wanted` names help to find the header, delimiter and sheet."""
    if isinstance(source, str | os.PathLike):
        with located(str(source)):
            return _read_file(source, wanted, sheet)
    if isinstance(source, Dataset):
        return from_dataset(source)
    if is_frame(source) or isinstance(source, Mapping):
        return _from_frame(source)
    if hasattr(source, "__arrow_c_stream__"):
        import pyarrow

        from pipeline.formats.tabular.arrow import from_arrow

        return from_arrow(pyarrow.table(source), "the Arrow table")
    raise InputError(f"the data must be a file's path, a DataFrame or an Arrow table, not {type(source).__name__}")


def is_frame(source: Any) -> bool:
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def _from_frame(source: Any) -> Grid:
    import pandas

    from pipeline.formats.tabular.frames import from_pandas

    try:
        frame = source if is_frame(source) else pandas.DataFrame(source)
    except ValueError as error:
        raise InputError(f"the data are not columns of one length: {error}") from None
    return from_pandas(frame)


def _read_file(path: PathLike, wanted: Collection[str], sheet: str | None) -> Grid:
    content, source = files.read_bytes(path, MAX_DATA_BYTES), str(path)
    if content.startswith(b"PK\x03\x04"):
        from pipeline.formats.tabular.excel import read_excel

        return read_excel(content, source, wanted, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password; save it as plain xlsx or CSV")
    if sheet is not None:
        raise InputError(f"{flag('--sheet')} applies only to an xlsx workbook")
    if content.startswith(b"PAR1") and b"\0" in content:
        from pipeline.formats.tabular.arrow import read_parquet

        return read_parquet(content, source)
    encoding = files.find_encoding(content, source)
    if files.extension(path) == ".arff" or arff.is_arff(content[: 2**16].decode(encoding, "ignore")):
        return arff.read_arff(content, encoding, source)
    return read_delimited(content, encoding, source, wanted)


def require_grid_writable(path: PathLike) -> None:
    if files.extension(path) not in _WRITTEN:
        raise InputError(f"{path}: to write a table, end the name in one of {', '.join(_WRITTEN)}")
    files.require_writable(path)


def write_grids(tables: Sequence[Grid], path: PathLike) -> None:
    """Write tables with the same columns, one below the other. The old file stays until the new is whole."""
    require_grid_writable(path)
    kind, names = files.extension(path), [column.name for column in tables[0].columns]
    rows = itertools.chain.from_iterable(map(_rows, tables))
    with files.replacing(path) as file, located(str(path)):
        if kind == ".xlsx":
            from pipeline.formats.tabular.excel import write_excel

            write_excel(file, names, rows, sum(table.n_rows for table in tables))
        elif kind in (".parquet", ".pq"):
            from pipeline.formats.tabular.arrow import write_parquet

            write_parquet(file, tables)
        elif kind == ".arff":
            weights = itertools.repeat(1.0) if tables[0].weights is None else itertools.cycle(tables[0].weights)
            file.writelines(f"{line}\n".encode() for line in arff.arff_lines(tables[0].columns, rows, weights))
        else:
            # Semicolons stay, since the decimal commas that go with them do.
            delimiter = "\t" if kind == ".tsv" else ";" if tables[0].delimiter == ";" else ","
            _write_delimited(file, itertools.chain([names], rows), delimiter)
            _warn_of_formulas(tables[0], path)
    if tables[0].weights is not None and kind != ".arff":
        notify(f"{path} does not hold the rows' own weights; only ARFF has a place for them")


def _rows(table: Grid) -> Iterator[Sequence[Any]]:
    cells = [column.cells for column in table.columns]
    levels = [np.fromiter(column.levels, object, len(column.levels)) for column in cells]
    step = max(1, _CHUNK_CELLS // len(cells))
    for start in range(0, table.n_rows, step):
        parts = (own[column.codes[start : start + step]].tolist() for own, column in zip(levels, cells, strict=True))
        yield from zip(*parts, strict=True)


def _write_delimited(file: IO[bytes], rows: Iterator[Sequence[Any]], delimiter: str) -> None:
    while batch := list(itertools.islice(rows, 4096)):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(batch)
        if "\r" in text.getvalue():  # The csv module quotes only the line ending that it writes itself.
            text = io.StringIO()
            csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(batch)
        file.write(text.getvalue().encode())


def _warn_of_formulas(table: Grid, path: PathLike) -> None:
    """CSV has no way to mark text as text without changing it."""
    texts = (text for column in table.columns for text in (column.name, *column.cells.levels) if isinstance(text, str))
    if risky := next(filter(_FORMULA.match, texts), None):
        notify(f"a spreadsheet would take {quoted(text_of(risky))} in {path} for a formula; in .xlsx it stays text")
