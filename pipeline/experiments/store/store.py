"""A store, opened by its location."""

import copy
import itertools
import json
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property

import pyarrow as pa

from pipeline.experiments.store.arrays import empty_table
from pipeline.experiments.store.files import Folder, StoreError, files_at
from pipeline.experiments.store.manifest import Manifest, parse_manifest
from pipeline.experiments.store.parquet import encode
from pipeline.experiments.store.reading import StoredSweep
from pipeline.experiments.store.schemas import METHOD_KEYS, SCHEMAS
from pipeline.experiments.store.shard_file import DAMAGED_FOLDER, FILE_NAME, DamagedFileError, ShardFile, file_stem
from pipeline.model import InputError

_MANIFEST = "manifest.json"
_LOCK = ".manifest.lock"
_LOCK_SECONDS = 20
_CHECKING_THREADS = 4  # Each holds a whole file.
_NO_FAILURES = "failures/none.parquet"  # has no rows: it lets pandas and DuckDB open the folder when nothing failed
_NAMED_DAMAGE = f"{DAMAGED_FOLDER}/named.json"

_Listing = dict[str, dict[int, list[str]]]  # a folder's files, by the stem of their setting and by shard


class Store(StoredSweep):
    """A sweep's results. Reading is safe while a sweep writes: each call sees the files finished by then."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.files = files_at(location)
        self.url = self.files.url
        self.urls = [self.url]
        self.given = self.url if "://" in self.url else os.path.normpath(location)
        self._listings: dict[str, _Listing] | None = None  # by folder, in a snapshot

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "Store":
        """A store that must exist."""
        store = cls(location)
        store.manifest  # noqa: B018 (raises if there is none)
        return store

    @cached_property
    def manifest(self) -> Manifest:  # type: ignore[override]
        """The manifest as it was when first read."""
        manifest = self.read_manifest()
        if manifest is None:
            raise InputError(f"{self.url} holds no sweep: it has no {_MANIFEST}")
        return manifest

    def read_manifest(self) -> Manifest | None:
        """The manifest as it is now; None if there is none."""
        if os.path.isfile(self.url):
            raise InputError(f"{self.url} is a file; a sweep's results are a folder")
        content = self.files.read(_MANIFEST)
        return None if content is None else parse_manifest(content, self.files.locate(_MANIFEST))

    def write_manifest(self, manifest: Manifest, *, first: bool = False) -> None:
        """A `first` manifest never replaces one that only seemed to be absent."""
        content = manifest.model_dump_json(indent=1).encode()
        if not self.files.write(_MANIFEST, content, replace=not first) and self.files.read(_MANIFEST) != content:
            raise StoreError(f"cannot write {self.files.locate(_MANIFEST)}: it exists, but this machine did not see it")
        self.manifest = manifest
        self.files.write(_NO_FAILURES, encode("failures", empty_table(SCHEMAS["failures"])))

    @contextmanager
    def locked(self) -> Iterator[Callable[[], None]]:
        """Keep other submitters from changing the manifest.

        A lock that stays as it is for long is a dead submitter's, so long work calls the function that is yielded.
        """
        token = uuid.uuid4().bytes
        holder = None
        since = time.monotonic()
        while True:
            self.files.write(_LOCK, token, replace=False)
            found = self.files.read(_LOCK)
            if found == token:
                break
            if found != holder:
                holder = found
                since = time.monotonic()
            elif time.monotonic() - since > _LOCK_SECONDS:
                self.files.delete(_LOCK)
            time.sleep(0.1)
        renewed = time.monotonic()

        def renew() -> None:
            nonlocal renewed
            if time.monotonic() - renewed > _LOCK_SECONDS / 4:
                self.files.write(_LOCK, uuid.uuid4().bytes)
                renewed = time.monotonic()

        try:
            yield renew
        finally:
            self.files.delete(_LOCK)

    def shard_file(
        self, folder: str, setting: str, shard: int, em: str | None = None, versions: Mapping[str, str] | None = None
    ) -> ShardFile:
        """One shard's file, whether or not it exists. `versions` is what the caller's labels stand for."""
        tail = "" if em is None else f"_{file_stem(em)}"
        name = f"{file_stem(setting)}_{shard:06d}{tail}.parquet"
        return ShardFile(self.files, folder, name, (versions or {}) if folder in METHOD_KEYS else {})

    def shard_files(self, folder: str, settings: Collection[str] | None = None) -> Iterator[ShardFile]:
        """The files that exist now, settings in the manifest's order, and labels as the manifest means them."""
        listed = self.snapshot()
        for setting in self.manifest.settings if settings is None else settings:
            yield from listed._files(folder, setting, self.setting(setting).row_versions)

    def shards_begun(self, settings: Collection[str]) -> dict[str, set[int]]:
        """By setting, the shards that have a file in any folder. The manifest need not have those settings."""
        begun: dict[str, set[int]] = {setting: set() for setting in settings}
        for folder in SCHEMAS:
            listing = self._listing(folder)
            for setting in settings:
                begun[setting].update(listing.get(file_stem(setting), ()))
        return begun

    def damaged(self, settings: Collection[str], folders: Iterable[str] = SCHEMAS) -> list[ShardFile]:
        """The files of these settings and folders that are not whole. It reads every one."""
        listed = self.snapshot()
        damaged: list[ShardFile] = []
        with ThreadPoolExecutor(_CHECKING_THREADS) as pool:
            for folder, setting in itertools.product(folders, settings):
                files = list(listed._files(folder, setting))
                damaged += itertools.compress(files, pool.map(ShardFile.is_damaged, files))
        return damaged

    def name_damage(self, files: Collection[ShardFile]) -> None:
        """Leave a list of the damaged files, so that a submission finds them without reading all the others."""
        if files:
            self.files.write(_NAMED_DAMAGE, json.dumps([file.path for file in files]).encode())
        else:
            self.files.delete(_NAMED_DAMAGE)

    def named_damage(self) -> list[ShardFile]:
        """The files of that list."""
        with suppress(ValueError, TypeError):
            paths = json.loads(self.files.read(_NAMED_DAMAGE) or b"[]")
            return [self.file_at(path) for path in paths]
        return []

    def file_at(self, path: str) -> ShardFile:
        """The file with this path within the store, which must be a path that a shard's file can have."""
        folder, name = str(path).split("/")
        if folder not in SCHEMAS or not FILE_NAME.fullmatch(name):
            raise ValueError(f"{path!r} is not the path of a stored file")
        return ShardFile(self.files, folder, name)

    def paths(self) -> list[str]:
        """The path within the store of every shard's file."""
        names = ((folder, name) for folder in SCHEMAS for name in self.files.names(folder))
        return [f"{folder}/{name}" for folder, name in names if FILE_NAME.fullmatch(name)]

    @property
    def withheld(self) -> int:
        """The permission bits of those who may not read the data. A bucket has a policy instead."""
        return self.files.withheld("problems") if isinstance(self.files, Folder) else 0

    def withhold(self, permissions: int) -> None:
        """Close the data to those users, if the store is a folder."""
        if permissions and isinstance(self.files, Folder):
            self.files.withhold("problems", permissions)

    def check_writable(self) -> None:
        """Raise `StoreError` unless a file can be written here, and deleted."""
        probe = f".{uuid.uuid4().hex}.tmp"
        self.files.write(probe, b"probe")
        self.files.delete(probe)

    def snapshot(self) -> "Store":
        """The same store, listing each folder only once."""
        if self._listings is not None:
            return self
        listed = copy.copy(self)
        listed._listings = {}
        return listed

    def tables(
        self, folder: str, setting: str, columns: Sequence[str] | None, experiments: Collection[int] | None
    ) -> Iterator[pa.Table]:
        """One setting's rows in a folder, a file at a time."""
        record = self.setting(setting)
        wanted = None if experiments is None else set(experiments)
        shards = None if wanted is None else set(map(record.shard_of, wanted))
        for file in self._files(folder, setting, record.row_versions, shards):
            part = None if wanted is None or wanted.issuperset(record.shard_range(file.shard)) else wanted
            try:
                yield file.read(columns, part, listed=True)
            except DamagedFileError as error:
                remedy = "run bnsweep status on the store, and then submit the sweep again, which mends it"
                raise DamagedFileError(f"{error}; {remedy}") from error

    def _files(
        self,
        folder: str,
        setting: str,
        versions: Mapping[str, str] | None = None,
        shards: Collection[int] | None = None,
    ) -> Iterator[ShardFile]:
        by_shard = self._listing(folder).get(file_stem(setting), {})
        for shard in sorted(by_shard if shards is None else shards):
            for name in by_shard.get(shard, ()):
                yield ShardFile(self.files, folder, name, (versions or {}) if folder in METHOD_KEYS else {})

    def _listing(self, folder: str) -> _Listing:
        listings = {} if self._listings is None else self._listings
        if folder not in listings:
            listing: _Listing = {}
            for name in self.files.names(folder):
                if parts := FILE_NAME.fullmatch(name):
                    listing.setdefault(parts["stem"], {}).setdefault(int(parts["shard"]), []).append(name)
            listings[folder] = listing
        return listings[folder]
