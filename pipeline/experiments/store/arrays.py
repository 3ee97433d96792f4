"""Between Arrow arrays and NumPy or Python values.

pyarrow's own `array`, `to_numpy` and `empty_table` import pandas, which would cost each worker 0.4 s and 40 MB.
So arrays are built by nanoarrow, and read through DLPack.
"""

from collections.abc import Collection, Sequence
from typing import Any

import nanoarrow
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_DTYPES: dict[pa.DataType, Any] = {
    pa.int16(): np.int16,
    pa.int32(): np.int32,
    pa.int64(): np.int64,
    pa.float64(): np.float64,
}
_WORTH_COMPRESSING = 2**14  # bytes


def to_arrow(values: Sequence[Any] | np.ndarray, kind: pa.DataType) -> pa.Array:
    """None is null. The values of a list type are NumPy arrays, and there None is an empty list."""
    if not len(values):
        return pa.nulls(0, kind)
    if pa.types.is_list(kind):
        sizes = [0 if value is None else len(value) for value in values]
        parts = [value for value in values if value is not None]
        return to_lists(np.concatenate(parts) if parts else np.empty(0), sizes, kind)
    if isinstance(values, np.ndarray) and kind in _DTYPES:
        values = np.ascontiguousarray(values, _DTYPES[kind])  # nanoarrow takes an array's bytes as they are.
    elif all(value is None for value in values):
        return pa.nulls(len(values), kind)
    else:
        values = list(values)
    return pa.array(nanoarrow.c_array(values, kind))


def to_lists(flat: np.ndarray, sizes: Sequence[int] | np.ndarray, kind: pa.DataType) -> pa.Array:
    """A list column, whose rows take `sizes` values each from `flat`."""
    if len(flat) >= 2**31:
        raise OverflowError("one file's column cannot hold 2^31 values")
    offsets = to_arrow(np.append(0, np.cumsum(sizes)), pa.int32())
    return pa.ListArray.from_arrays(offsets, to_arrow(flat, kind.value_type), kind)


def to_numpy(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A read-only view of a column of numbers or flags that has no nulls."""
    array = _whole(column)
    return np.array(array.to_pylist(), bool) if array.type == pa.bool_() else np.from_dlpack(array)


def from_lists(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    """A list column's values, and each row's offset into them with one more for the end."""
    lists = _whole(column)
    return to_numpy(lists.values), to_numpy(lists.offsets)


def empty_table(schema: pa.Schema) -> pa.Table:
    """These columns, with no rows."""
    return pa.Table.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def keep(table: pa.Table, wanted: Sequence[bool] | np.ndarray) -> pa.Table:
    """The rows where `wanted` is true."""
    return table if np.all(wanted) else table.filter(to_arrow(np.asarray(wanted), pa.bool_()))


def of_experiments(table: pa.Table, experiments: Collection[int]) -> pa.Table:
    """The rows of these experiments."""
    return keep(table, np.isin(to_numpy(table["experiment"]), list(experiments)))


def by_experiment(table: pa.Table) -> pa.Table:
    """The rows in order of experiment, and otherwise as they were."""
    is_sorted = (np.diff(to_numpy(table["experiment"])) >= 0).all()
    return table if is_sorted else table.take(pc.sort_indices(table["experiment"]))


def with_texts(table: pa.Table, column: str, texts: Sequence[str]) -> pa.Table:
    """The table, with other texts in one column."""
    return table.set_column(table.column_names.index(column), column, to_arrow(texts, pa.string()))


class Tables(dict[tuple[str, str | None], pa.Table]):
    """Rows of one shard, by folder and key of the EM run. They are compressed to travel."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, ({key: _packed(table) for key, table in self.items()},)


def _packed(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(
        compression="zstd" if table.nbytes > _WORTH_COMPRESSING else None, use_threads=False
    )
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _unpacked(packed: dict[tuple[str, str | None], bytes]) -> Tables:
    options = pa.ipc.IpcReadOptions(use_threads=False)
    return Tables({key: pa.ipc.open_stream(content, options=options).read_all() for key, content in packed.items()})


def _whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays([pa.nulls(0, column.type), *column.chunks])
