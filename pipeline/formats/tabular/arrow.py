"""Arrow tables, Parquet files, and the quick way through a large CSV."""

from collections.abc import Sequence
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pcsv
import pyarrow.parquet as pq

from pipeline.formats.tabular.grid import MAX_DATA_CELLS, Cells, Column, Grid, check_size, text_of
from pipeline.model import InputError, TooLargeError

MAX_UNPACKED_BYTES = 2**32


def read_parquet(content: bytes, source: str) -> Grid:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        if sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)) > MAX_UNPACKED_BYTES:
            raise TooLargeError(f"the Parquet file unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**30} GiB")
        table = file.read(use_threads=False)
        table.validate(full=True)
        return from_arrow(table, source)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"this is not a readable Parquet file ({error})") from None


def read_regular_csv(
    content: bytes, encoding: str, source: str, names: list[str], delimiter: str, first_line: int
) -> Grid | None:
    """The table if each line from `first_line` on is one whole row; else None, and the careful reader takes over."""
    n_rows = content.count(b"\n") + (not content.endswith(b"\n")) - first_line + 1
    if n_rows * len(names) > MAX_DATA_CELLS and content.count(delimiter.encode()) >= n_rows * (len(names) - 1):
        check_size(n_rows, len(names))
    keys = list(map(str, range(len(names))))
    try:
        table = pcsv.read_csv(
            pa.BufferReader(content),
            pcsv.ReadOptions(
                use_threads=False, skip_rows=first_line - 1, column_names=keys, encoding=encoding.removesuffix("-sig")
            ),
            pcsv.ParseOptions(delimiter=delimiter),
            pcsv.ConvertOptions(column_types=dict.fromkeys(keys, pa.dictionary(pa.int32(), pa.string()))),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != n_rows or content.count(b'"') % 2:
        return None
    columns = [Column(name, partial(_text_cells, values)) for name, values in zip(names, table.columns, strict=True)]
    return Grid(source, columns, n_rows, np.arange(first_line, first_line + n_rows))


def _text_cells(values: Any) -> Cells:
    whole = values.unify_dictionaries().combine_chunks()
    levels = whole.dictionary.to_pylist()
    return Cells(levels, whole.indices.to_numpy().astype(np.min_scalar_type(-len(levels) - 1)))


def from_arrow(table: Any, source: str) -> Grid:
    check_size(table.num_rows, table.num_columns)
    columns = [
        Column(name, partial(_cells, values), _declared(values), values, values.type)
        for name, values in zip(table.column_names, table.columns, strict=True)
    ]
    return Grid(source, columns, table.num_rows, schema=table.schema)


def _declared(values: Any) -> list[Any] | None:
    if not pa.types.is_dictionary(values.type) or not values.num_chunks:
        return None
    return list(dict.fromkeys(level for chunk in values.chunks for level in chunk.dictionary.to_pylist()))


def _cells(values: Any) -> Cells:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)  # Chunks may each have their own dictionary, with unused entries.
    try:
        encoded = pc.dictionary_encode(values.combine_chunks(), null_encoding="encode")
    except pa.ArrowNotImplementedError:  # Lists and records have no hash.
        return Cells(values.to_pylist(), np.arange(len(values)))
    levels = encoded.dictionary.to_pylist()
    if pa.types.is_floating(values.type):  # Through text, so that a 32-bit 0.1 stays 0.1.
        narrow = encoded.dictionary.to_numpy(zero_copy_only=False)
        levels = [None if np.isnan(level) else float(str(level)) for level in narrow]
    return Cells(levels, encoded.indices.to_numpy())


def to_arrow(tables: Sequence[Grid]) -> Any:
    """Tables with the same columns, one below the other."""
    names = [column.name for column in tables[0].columns]
    whole = pa.concat_tables([pa.table([_array(column) for column in table.columns], names) for table in tables])
    before = tables[0].schema
    # pandas finds its index and its types in the metadata, which hold only while the types do.
    unchanged = before is not None and whole.schema.types[: len(before)] == before.types
    return whole.replace_schema_metadata(before.metadata) if unchanged else whole


def _array(column: Column) -> Any:
    if isinstance(column.native, pa.ChunkedArray):
        return column.native
    levels, codes = column.cells
    try:
        distinct = pa.array(levels)
    except (pa.ArrowException, OverflowError):  # A column of mixed types.
        distinct = pa.array([None if level is None else text_of(level) for level in levels])
    values = distinct.take(codes)
    if column.declared and pa.types.is_string(distinct.type):
        order = pa.array(list(dict.fromkeys(filter(None, map(text_of, [*column.declared, *levels])))))
        return pa.DictionaryArray.from_arrays(pc.index_in(values, order), order)
    if isinstance(column.dtype, pa.DataType) and _kind(column.dtype) == _kind(distinct.type) != "other":
        try:
            distinct.cast(column.dtype)
        except pa.ArrowException:
            return values
        return values.cast(column.dtype)
    return values


def _kind(dtype: Any) -> str:
    if pa.types.is_integer(dtype) or pa.types.is_floating(dtype):
        return "number"
    return "text" if pa.types.is_string(dtype) or pa.types.is_large_string(dtype) else "other"


def write_parquet(file: IO[bytes], tables: Sequence[Grid]) -> None:
    pq.write_table(to_arrow(tables), file)
