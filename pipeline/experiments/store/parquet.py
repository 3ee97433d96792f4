"""A stored file's bytes: plain Parquet, whose footer also says what it holds and how to check it.

Only `decode_part` reads a disk, so whatever else fails to decode is damaged.
"""

import bisect
import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.experiments.store.checksums import (
    BLANK_BLOCKS,
    BLANK_WHOLE,
    CheckedFile,
    DecodingError,
    fill_in,
    passes_checksum,
)
from pipeline.experiments.store.schemas import METHOD_KEYS, METRIC_COLUMNS, SCHEMAS

_CONTENTS = b"bnsweep.contents"
_VERSIONS = b"bnsweep.versions"
_CHECKSUM = b"bnsweep.checksum"
_BLOCKS = b"bnsweep.blocks"
_REPETITIVE = ["setting", "network", "method", "metric", "em", "status", "structure", "details"]
_REPETITIVE += ["host", "cpu", "versions"]
_REPETITIVE += [f"{values}.list.element" for values in ("data", "complete", "test", "weights", "test_weights")]
_GROUP_BYTES = 2**23  # of a row group, decoded: the least of a large file that a reader can take
_SMALL_FILE = 2**17  # bytes of rows, under which a file is always read whole

Contents = dict[tuple[str, ...], set[int]]  # the experiments under (), (method,) or (method, metric)


class Footer(NamedTuple):
    """What a file says that it holds."""

    contents: Contents
    versions: dict[str, str]  # by label: the version of the method that made its rows


def encode(folder: str, rows: pa.Table, versions: Mapping[str, str] | None = None) -> bytearray:
    """A whole file. Probabilities do not compress, so nothing is spent on trying."""
    listed = [[key, _runs(experiments)] for key, experiments in _contents(folder, rows).items()]
    footer = {_CONTENTS: json.dumps(listed), _VERSIONS: json.dumps(dict(sorted((versions or {}).items())))}
    if rows.nbytes >= _SMALL_FILE:
        footer[_BLOCKS] = BLANK_BLOCKS.decode()
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        rows.schema,
        use_dictionary=_REPETITIVE,
        compression="none",
        write_statistics=["setting", "experiment"],
        write_page_checksum=True,
        write_batch_size=2**14,
    ) as writer:
        writer.write_table(rows, max(1, len(rows) * _GROUP_BYTES // max(rows.nbytes, _GROUP_BYTES)))
        writer.add_key_value_metadata(footer | {_CHECKSUM: BLANK_WHOLE.decode()})
    content = bytearray(sink.getvalue())
    fill_in(content)
    return content


def decode(folder: str, content: bytes, wanted: Collection[str] | None = None) -> tuple[pa.Table, Footer]:
    """The rows, checked. They have exactly the columns of the folder's schema.

    If only some columns are `wanted`, the others may be null, which spares decoding them.
    """
    checked = passes_checksum(content)
    with _as_damage():
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=not checked)
        footer = _footer(file.metadata)
        columns = _columns_among(file, wanted if checked else None)
        rows = _with_every_column(SCHEMAS[folder], file.read(columns, use_threads=False).replace_schema_metadata())
        if not checked:
            rows.validate(full=True)
            if _contents(folder, rows) != footer.contents:
                raise DecodingError("its rows are not those that its footer lists")
    return rows, footer


def decode_part(
    folder: str, source: BinaryIO, experiments: Collection[int] | None, wanted: Collection[str] | None
) -> tuple[pa.Table, Footer] | None:
    """Read and check only the row groups of these experiments, and the `wanted` columns.

    None means that the whole file must be decoded: it is small or old, all of it is wanted, or something is amiss.
    """
    try:
        with _as_damage():
            checked = CheckedFile(source)
            metadata = pq.read_metadata(pa.BufferReader(checked.footer))
            file = pq.ParquetFile(checked, metadata=metadata)
            groups = _groups_with(metadata, experiments)
            columns = _columns_among(file, wanted)
            if len(groups) == file.num_row_groups and len(columns) == len(file.schema_arrow):
                return None
            rows = file.read_row_groups(groups, columns, use_threads=False).replace_schema_metadata()
            return _with_every_column(SCHEMAS[folder], rows), _footer(metadata)
    except DecodingError:
        return None


def verify(folder: str, content: bytes) -> None:
    """As `decode`, but quicker, for when the rows are not wanted."""
    if not passes_checksum(content):
        decode(folder, content)


def decode_footer(tail: bytes) -> Footer:
    """From a file's last bytes, unchecked."""
    with _as_damage():
        return _footer(pq.read_metadata(pa.BufferReader(tail)))


def row_keys(folder: str, rows: pa.Table) -> Iterable[tuple]:
    """For each row, its experiment and then the folder's `METHOD_KEYS`."""
    names = ("experiment", *METHOD_KEYS.get(folder, ()))
    return zip(*(rows[name].to_pylist() for name in names), strict=True)


def _columns_among(file: pq.ParquetFile, wanted: Collection[str] | None) -> list[str]:
    return [name for name in file.schema_arrow.names if wanted is None or name in ("setting", "experiment", *wanted)]


def _groups_with(metadata: pq.FileMetaData, experiments: Collection[int] | None) -> list[int]:
    if experiments is None:
        return list(range(metadata.num_row_groups))
    numbers = sorted(experiments)
    column = metadata.schema.names.index("experiment")
    ranges = (metadata.row_group(group).column(column).statistics for group in range(metadata.num_row_groups))
    return [
        group
        for group, held in enumerate(ranges)
        if bisect.bisect_left(numbers, held.min) < bisect.bisect_right(numbers, held.max)
    ]


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except MemoryError:  # That is this machine's fault, not the file's.
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DecodingError(str(error)) from error


def _footer(metadata: pq.FileMetaData) -> Footer:
    listed = json.loads(metadata.metadata[_CONTENTS])
    if sum(stop - start for _, runs in listed for start, stop in runs) > len(METRIC_COLUMNS) * metadata.num_rows:
        raise DecodingError("its footer lists more rows than it has")
    contents = {tuple(key): {number for run in runs for number in range(*run)} for key, runs in listed}
    return Footer(contents, json.loads(metadata.metadata.get(_VERSIONS, b"{}")))


def _with_every_column(schema: pa.Schema, rows: pa.Table) -> pa.Table:
    """A column that the schema has gained since the file was written is null."""
    present = set(rows.column_names)
    if not {"setting", "experiment"} <= present <= set(schema.names):
        raise DecodingError("a column's name is garbled")
    if any(rows[field.name].type != field.type for field in schema if field.name in present):
        raise DecodingError("a column has the wrong type")
    columns = [rows[field.name] if field.name in present else pa.nulls(len(rows), field.type) for field in schema]
    return pa.Table.from_arrays(columns, schema=schema)


def _contents(folder: str, rows: pa.Table) -> Contents:
    contents: Contents = defaultdict(set)
    if folder != "metrics":
        for experiment, *key in row_keys(folder, rows):
            contents[tuple(key)].add(experiment)
        return contents
    for metric, (column, _) in METRIC_COLUMNS.items():
        for experiment, label in row_keys(folder, rows.filter(pc.is_valid(rows[column]))):
            contents[label, metric].add(experiment)
    return contents


def _runs(experiments: set[int]) -> list[tuple[int, int]]:
    starts = sorted(number for number in experiments if number - 1 not in experiments)
    stops = sorted(number + 1 for number in experiments if number + 1 not in experiments)
    return list(zip(starts, stops, strict=True))
