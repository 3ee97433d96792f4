"""A stored file's bytes: plain Parquet, whose footer also says what it holds and how to check it.

Only `decode_part` reads a disk, so whatever else fails to decode is damaged.
"""

import bisect
import json
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.experiments.store.schemas import METHOD_KEYS, METRIC_COLUMNS, SCHEMAS

_CONTENTS = b"bnsweep.contents"
_VERSIONS = b"bnsweep.versions"
# Parquet's own checksums leave out the footer and the pages' headers. Ours is of all bytes but its own digits.
_CHECKSUM = b"bnsweep.checksum"
_BLANK_CHECKSUM = b"size:0000000000000000,crc32:00000000"
_ANY_CHECKSUM = re.compile(rb"size:([0-9a-f]{16}),crc32:([0-9a-f]{8})")
_REPETITIVE = ["setting", "network", "method", "metric", "em", "status", "structure", "details"]
_REPETITIVE += ["host", "cpu", "versions"]
_REPETITIVE += [f"{values}.list.element" for values in ("data", "complete", "test", "weights", "test_weights")]
_GROUP_BYTES = 2**23  # of a row group, decoded: the least of a large file that a reader can take
_SMALL_FILE = 2**17

Contents = dict[tuple[str, ...], set[int]]  # the experiments under (), (method,) or (method, metric)


class DecodingError(Exception):
    """The bytes are not a whole stored file."""


class Footer(NamedTuple):
    """What a file says that it holds."""

    contents: Contents
    versions: dict[str, str]  # by label: the version of the method that made its rows


def encode(folder: str, rows: pa.Table, versions: Mapping[str, str] | None = None) -> bytearray:
    """A whole file. Probabilities do not compress, so nothing is spent on trying."""
    listed = [[key, _runs(experiments)] for key, experiments in _contents(folder, rows).items()]
    footer = {_CONTENTS: json.dumps(listed), _VERSIONS: json.dumps(dict(sorted((versions or {}).items())))}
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
        writer.add_key_value_metadata(footer | {_CHECKSUM: _BLANK_CHECKSUM.decode()})
    content = bytearray(sink.getvalue())
    start = content.rindex(_BLANK_CHECKSUM)
    content[start : start + len(_BLANK_CHECKSUM)] = b"size:%016x,crc32:%08x" % (len(content), _crc(content, start))
    return content


def decode(folder: str, content: bytes, wanted: Collection[str] | None = None) -> tuple[pa.Table, Footer]:
    """The rows, checked. They have exactly the columns of the folder's schema.

    If only some columns are `wanted`, the others may be null, which spares decoding them.
    """
    checked = _passes_checksum(content)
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
    """Read only the row groups of these experiments, and the `wanted` columns, checked by their pages' checksums.

    None means that the whole file must be decoded: it is small, all of it is wanted, or something in it is amiss.
    """
    if source.seek(0, os.SEEK_END) < _SMALL_FILE:
        return None
    try:
        with _as_damage():
            file = pq.ParquetFile(source, page_checksum_verification=True)
            footer = _footer(file.metadata)
            groups = _groups_with(file.metadata, experiments)
            columns = _columns_among(file, wanted)
            if len(groups) == file.num_row_groups and len(columns) == len(file.schema_arrow):
                return None
            rows = file.read_row_groups(groups, columns, use_threads=False).replace_schema_metadata()
            rows = _with_every_column(SCHEMAS[folder], rows)
            rows.validate(full=True)
            listed = set().union(*footer.contents.values())
            due = listed if experiments is None else listed.intersection(experiments)
            return (rows, footer) if due.issubset(rows["experiment"].to_pylist()) else None
    except DecodingError:
        return None


def verify(folder: str, content: bytes) -> None:
    """As `decode`, but quicker, for when the rows are not wanted."""
    if not _passes_checksum(content):
        decode(folder, content)


def decode_footer(tail: bytes) -> Footer:
    """From a file's last bytes, unchecked."""
    with _as_damage():
        return _footer(pq.read_metadata(pa.BufferReader(tail)))


def footer_size(tail: bytes) -> int:
    """How many of a file's last bytes `decode_footer` needs."""
    return 8 + int.from_bytes(tail[-8:-4], "little")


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
        if held is None or bisect.bisect_left(numbers, held.min) < bisect.bisect_right(numbers, held.max)
    ]


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except MemoryError:  # That is this machine's fault, not the file's.
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DecodingError(str(error)) from error


def _passes_checksum(content: bytes) -> bool:
    """False if it has none: an earlier release wrote it, or another tool rewrote it."""
    footer_start = len(content) - footer_size(content)
    found = list(_ANY_CHECKSUM.finditer(content, max(footer_start, 0)))
    if not found or int(found[-1][1], 16) != len(content):
        return False
    if int(found[-1][2], 16) != _crc(content, found[-1].start()):
        raise DecodingError("it fails its checksum")
    return True


def _crc(content: bytes | bytearray, skipped: int) -> int:
    with memoryview(content) as view:
        return zlib.crc32(view[skipped + len(_BLANK_CHECKSUM) :], zlib.crc32(view[:skipped]))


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
