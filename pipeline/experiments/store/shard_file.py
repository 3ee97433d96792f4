"""The file that holds one folder's rows for one shard, which is a run of consecutive experiments of a setting."""

import hashlib
import re
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

import pyarrow as pa

from pipeline.experiments.store.arrays import by_experiment, empty_table, keep, of_experiments, with_texts
from pipeline.experiments.store.checksums import DecodingError, footer_size
from pipeline.experiments.store.files import Files, StoreError
from pipeline.experiments.store.manifest import metric_key, superseded_label
from pipeline.experiments.store.parquet import (
    Contents,
    Footer,
    decode,
    decode_footer,
    decode_part,
    encode,
    row_keys,
    verify,
)
from pipeline.experiments.store.schemas import SCHEMAS

DAMAGED_FOLDER = "damaged"
FILE_NAME = re.compile(r"(?P<stem>[^_]+)_(?P<shard>\d+)(_[^_]+)?\.parquet")  # It ends with any run of EM.
_FOOTER_BYTES = 2**12
_VERSIONED = ("method", "metric")  # the columns that name what has versions, in the order of a footer's keys
# When a file is known to exist but cannot be seen. NFS may say so for a minute.
_UNSEEN_SECONDS = (0.1, 1.0, 4.0, 15.0, 45.0)

_Decoded = TypeVar("_Decoded")


class DamagedFileError(StoreError):
    """A stored file that was read, twice, and is not whole."""


@dataclass(frozen=True)
class ShardFile:
    """A stored file, which may not exist yet.

    `versions` says, by label, which version of a method the caller means, and the file's footer says which made its
    rows. Rows of any other are seen, and written back, under the label `LABEL@VERSION`. So two versions never share a
    label, even while submitters of both are at work. A metric's version is kept likewise, under its `metric_key`.
    """

    files: Files
    folder: str
    name: str
    versions: Mapping[str, str] = field(default_factory=dict)

    @property
    def path(self) -> str:
        """Its name within the store."""
        return f"{self.folder}/{self.name}"

    @property
    def shard(self) -> int:
        """The number of its shard."""
        return int(self.name.removesuffix(".parquet").split("_")[1])

    def of_setting(self, setting: str) -> "ShardFile":
        """The file of the same folder, shard and run of EM that belongs to another setting."""
        return replace(self, name=f"{file_stem(setting)}_{self.name.partition('_')[2]}")

    def read(
        self, columns: Sequence[str] | None = None, experiments: Collection[int] | None = None, *, listed: bool = False
    ) -> pa.Table:
        """Its rows, or those of some experiments, in order of experiment; none if it is absent.

        A `listed` file is awaited while it stays listed.
        """
        schema = SCHEMAS[self.folder]
        shown = schema.names if columns is None else list(columns)
        for _ in _looks():
            if (found := self._load_part(columns, experiments) or self._load(columns)) is not None:
                return (found[0] if experiments is None else of_experiments(found[0], experiments)).select(shown)
            if not listed or self.name not in self.files.names(self.folder):
                return empty_table(schema).select(shown)
        raise self._unseen()

    def contents(self) -> Contents:
        """Which experiments it holds, from the footer alone."""
        tail = self.files.read(self.path, last=_FOOTER_BYTES)
        if tail is not None and footer_size(tail) > len(tail):
            tail = self.files.read(self.path, last=footer_size(tail))
        try:
            footer = None if tail is None else decode_footer(tail)
        except DecodingError:  # It is damaged, or was replaced between two reads.
            footer = self._decoded(lambda content: decode(self.folder, content)[1])
        if footer is None:
            return {}
        renamed = _renaming(footer.versions, self.versions)
        if not renamed:
            return footer.contents
        contents = {}
        for key, held in footer.contents.items():
            names = (_new_name(column, name, renamed) for column, name in zip(_VERSIONED, key, strict=False))
            contents[(*names, *key[len(_VERSIONED) :])] = held
        return contents

    def is_damaged(self) -> bool:
        """Read all of it, and check it."""
        try:
            self._decoded(lambda content: verify(self.folder, content))
        except DamagedFileError:
            return True
        return False

    def set_aside(self) -> None:
        """Move a damaged file out of its folder. Someone else may have mended it meanwhile, so it is checked again."""
        if self.is_damaged():
            self.files.move(self.path, f"{DAMAGED_FOLDER}/{self.path}.{uuid.uuid4().hex[:8]}")

    def merge(self, rows: pa.Table, *, clear: Collection[int] = ()) -> None:
        """Add rows, in place of those with the same keys and of the experiments in `clear`."""
        for _ in _looks():
            if (found := self._load()) is not None:
                old, versions = found
                replaced = set(row_keys(self.folder, rows))
                kept = keep(old, [key not in replaced and key[0] not in clear for key in row_keys(self.folder, old)])
                if len(rows) or len(kept) < len(old):
                    self._replace(pa.concat_tables([kept, rows]), versions)
                return
            # A file that only seems absent must not be written over.
            if not len(rows) or self.files.write(self.path, self._encoded(rows, self.versions), replace=False):
                return
        raise self._unseen()

    def write(self, rows: pa.Table) -> None:
        """Make these its only rows."""
        self._replace(rows, self.versions)

    def fill_from(self, content: bytes) -> None:
        """Add the rows of another copy of this file. One that is damaged gives none."""
        try:
            rows, footer = decode(self.folder, content)
        except DecodingError:
            return
        self.set_aside()
        if not self.files.write(self.path, content, replace=False):
            replace(self, versions=footer.versions).merge(rows)

    def supersede(self, versions: Mapping[str, str]) -> None:
        """Rewrite the file so that these labels stand for these versions, to any reader of plain Parquet too."""
        if (found := self._load()) is not None:
            rows, old_versions = found
            self._replace(_relabelled(rows, _renaming(old_versions, versions)), {**old_versions, **versions})

    def _load(self, columns: Sequence[str] | None = None) -> tuple[pa.Table, dict[str, str]] | None:
        """The rows under the caller's labels, and the versions that those labels stand for."""
        wanted = None if columns is None else [*columns, *_VERSIONED]
        found = self._decoded(lambda content: decode(self.folder, content, wanted))
        return found and self._as_meant(*found)

    def _load_part(
        self, columns: Sequence[str] | None, experiments: Collection[int] | None
    ) -> tuple[pa.Table, dict[str, str]] | None:
        """The same from a part of the file; None if the whole must be read."""
        if columns is None and experiments is None:
            return None
        wanted = None if columns is None else [*columns, *_VERSIONED]
        found = self.files.read_with(self.path, lambda file: decode_part(self.folder, file, experiments, wanted))
        return found and self._as_meant(*found)

    def _as_meant(self, rows: pa.Table, footer: Footer) -> tuple[pa.Table, dict[str, str]]:
        return _relabelled(rows, _renaming(footer.versions, self.versions)), {**footer.versions, **self.versions}

    def _decoded(self, decoder: Callable[[bytes], _Decoded]) -> _Decoded | None:
        """None if the file is absent. Only bytes that two reads both find wrong are damage."""
        content = self.files.read(self.path)
        with suppress(DecodingError):
            return None if content is None else decoder(content)
        content = self.files.read(self.path)
        try:
            return None if content is None else decoder(content)
        except DecodingError as error:
            raise DamagedFileError(f"{self.files.locate(self.path)} is damaged") from error

    def _replace(self, rows: pa.Table, versions: Mapping[str, str]) -> None:
        if len(rows):
            self.files.write(self.path, self._encoded(rows, versions))
        else:  # Only a file of failures ever empties.
            self.files.delete(self.path)

    def _encoded(self, rows: pa.Table, versions: Mapping[str, str]) -> bytearray:
        return encode(self.folder, by_experiment(rows), versions)

    def _unseen(self) -> StoreError:
        return StoreError(f"cannot read {self.files.locate(self.path)}: it exists, but this machine does not see it")


def _looks() -> Iterator[None]:
    """The turns at a file that exists and may not be seen yet, each after a longer pause."""
    yield
    for pause in _UNSEEN_SECONDS:
        time.sleep(pause)
        yield


def file_stem(text: str) -> str:
    """A user's name made safe in any path. The digest keeps apart names that differ only in what was dropped."""
    plain = re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:60] or "x"
    return f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _renaming(stored: Mapping[str, str], wanted: Mapping[str, str]) -> dict[str, str]:
    """The labels that change when rows of the `stored` versions are seen by one who means the `wanted` ones."""
    renamed = {}
    for label, version in wanted.items():
        if stored.get(label, version) != version:
            renamed[label] = superseded_label(label, stored[label])
            renamed[superseded_label(label, version)] = label
    return renamed


def _relabelled(rows: pa.Table, renamed: Mapping[str, str]) -> pa.Table:
    if not renamed:
        return rows
    for column in set(_VERSIONED).intersection(rows.column_names):
        names = [_new_name(column, name, renamed) for name in rows[column].to_pylist()]
        rows = with_texts(rows, column, names)
    return rows


def _new_name(column: str, name: str, renamed: Mapping[str, str]) -> str:
    if column == "method":
        return renamed.get(name, name)
    return name and renamed.get(metric_key(name), name).removeprefix(metric_key(""))
