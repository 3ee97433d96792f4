"""Whole files in a folder or a bucket. A reader sees a file's old content or its new content, never a part of it.

fsspec lists, reads and deletes. Publishing a file is done here, because fsspec's local `pipe_file` writes in place and
its `mv` falls back on copying, so that a reader could see half a file.

An operation that fails is tried again for a few seconds: NFS reports stale handles, buckets drop connections, and
Windows refuses to replace a file while someone reads it.
"""

import errno
import os
import posixpath
import re
import stat
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import fsspec

from pipeline.model import InputError

_ABANDONED_SECONDS = 3600
_RETRY_SECONDS = (0.05, 0.25, 1.0, 3.0)
_NO_HARD_LINKS = {errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EXDEV}

_Result = TypeVar("_Result")


class StoreError(OSError):
    """The store could not be read or written."""


class Files(ABC):
    """The files of one store. Names are relative to its `url`, with forward slashes."""

    def __init__(self, url: str, system: fsspec.AbstractFileSystem) -> None:
        self.url = url
        self._system = system
        self._begun: dict[int, tuple[float, str]] = {}  # by thread: when its operation began, and what it is
        self._is_abandoned = False

    def locate(self, name: str) -> str:
        """A file's whole path or URL."""
        return f"{self.url}/{name}"

    def names(self, folder: str) -> list[str]:
        """The names in a folder, without temporary ones."""
        paths = self._if_present("list", folder, lambda: self._list(folder))
        return sorted(name for name in map(posixpath.basename, paths or ()) if not name.startswith("."))

    def read(self, name: str, *, last: int | None = None) -> bytes | None:
        """One version of the file, or only its `last` bytes; None if it is absent."""
        return self._if_present("read", name, lambda: self._read(name, last))

    def read_with(self, name: str, reader: Callable[[BinaryIO], _Result]) -> _Result | None:
        """What `reader` makes of the open file, for which only the parts that it reads are fetched; None if absent."""

        def read() -> _Result:
            with self._system.open(self.locate(name), "rb", cache_type="none") as file:
                return reader(file)

        return self._if_present("read", name, read)

    def write(self, name: str, content: bytes | bytearray, *, replace: bool = True) -> bool:
        """Publish a whole file. Without `replace`, a file that exists is left as it is, and the result is False."""
        return self._retried("write", name, lambda: self._write(name, content, replace))

    def move(self, name: str, target: str) -> None:
        """Rename a file, if it is there."""
        self._if_present("move", name, lambda: self._move(name, target))

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""
        self._if_present("delete", name, lambda: self._delete(name))

    def blocked(self, seconds: float) -> str | None:
        """An operation that has had no answer for so long, such as `read PATH`; None if there is none."""
        return next((what for since, what in list(self._begun.values()) if time.monotonic() - since > seconds), None)

    def abandon(self) -> None:
        """Make all later operations fail, so that a blocked thread which wakes up publishes nothing outdated."""
        self._is_abandoned = True

    def _require_in_use(self) -> None:
        if self._is_abandoned:
            raise StoreError(f"{self.url} has stopped answering")

    def _retried(self, verb: str, name: str, operation: Callable[[], _Result]) -> _Result:
        pauses = list(_RETRY_SECONDS)
        what = f"{verb} {self.locate(name)}"
        while True:
            self._require_in_use()
            self._begun[threading.get_ident()] = (time.monotonic(), what)
            try:
                return operation()
            except Exception as error:  # The clients of object stores raise errors of their own.
                if not pauses:
                    raise StoreError(f"cannot {what}: {self._cause(error)}") from error
            finally:
                del self._begun[threading.get_ident()]
            time.sleep(pauses.pop(0))

    def _if_present(self, verb: str, name: str, operation: Callable[[], _Result]) -> _Result | None:
        def attempt() -> _Result | None:
            with suppress(FileNotFoundError):
                return operation()
            if self._forget_absence(name):
                with suppress(FileNotFoundError):
                    return operation()
            return None

        return self._retried(verb, name, attempt)

    def _forget_absence(self, name: str) -> bool:
        """Clear any cache that says that a name is absent, and return whether a second look is worth while."""
        return False

    def _cause(self, error: Exception) -> str:
        return str(error)

    def _list(self, folder: str) -> list[str]:
        return self._system.ls(self.locate(folder), detail=False)

    def _read(self, name: str, last: int | None) -> bytes:
        start = 0 if last is None else max(0, self._system.size(self.locate(name)) - last)
        return self._system.cat_file(self.locate(name), start=start or None)

    def _delete(self, name: str) -> None:
        self._system.rm_file(self.locate(name))

    @abstractmethod
    def _move(self, name: str, target: str) -> None: ...

    @abstractmethod
    def _write(self, name: str, content: bytes | bytearray, replace: bool) -> bool: ...


class Folder(Files):
    """A folder, perhaps on NFS. A file is written under a temporary name, and then given its own."""

    def __init__(self, path: str) -> None:
        super().__init__(path, fsspec.filesystem("file", auto_mkdir=True))

    def tidy(self, folder: str) -> None:
        """Remove the temporary files that killed writers left long ago."""
        with suppress(OSError):
            for path in Path(self.locate(folder)).glob(".*.tmp"):
                if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()

    def withhold(self, folder: str, permissions: int) -> None:
        """Make the folder if need be, and take these permission bits from it."""
        path = Path(self.locate(folder))
        self._retried("make", folder, lambda: path.mkdir(parents=True, exist_ok=True))
        with suppress(PermissionError):  # It is another user's folder, or the file system has no permissions.
            path.chmod(stat.S_IMODE(path.stat().st_mode) & ~permissions)

    def withheld(self, folder: str) -> int:
        """The permission bits of the group and of others, for each of the two that may not open the folder."""
        mode = self._if_present("list", folder, lambda: os.stat(self.locate(folder)).st_mode)
        return 0 if mode is None else sum(bits for bits in (stat.S_IRWXG, stat.S_IRWXO) if not mode & bits)

    def _forget_absence(self, name: str) -> bool:
        # NFS remembers for up to a minute that a name was absent, unless its folder is opened again.
        for folder in (self.url, os.path.dirname(self.locate(name))):
            with suppress(OSError):
                os.scandir(folder).close()
        return True

    def _cause(self, error: Exception) -> str:
        return os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)

    def _move(self, name: str, target: str) -> None:
        Path(self.locate(target)).parent.mkdir(parents=True, exist_ok=True)
        os.replace(self.locate(name), self.locate(target))

    def _write(self, name: str, content: bytes | bytearray, replace: bool) -> bool:
        path = Path(self.locate(name))
        temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with self._system.open(temporary, "wb") as file:
                file.write(content)
                # A power cut may damage new results, which can be computed again, but must not take older ones.
                if replace or path.suffix != ".parquet":
                    file.flush()
                    os.fsync(file.fileno())
            self._require_in_use()
            if not replace:
                return _publish_once(temporary, path)
            os.replace(temporary, path)
            return True
        finally:
            temporary.unlink(missing_ok=True)


class Bucket(Files):
    """An S3 prefix. Credentials and the endpoint come from the environment of whichever process uses it."""

    def __init__(self, url: str) -> None:
        try:
            # A cached listing would miss what other processes wrote. With any concurrency, a large object is fetched
            # in several requests, between which it may be replaced.
            system = fsspec.filesystem("s3", use_listings_cache=False, max_concurrency=1)
        except ImportError:
            raise InputError(f"{url} needs s3fs: install bnsweep with its s3 extra") from None
        super().__init__(url, system)

    def _move(self, name: str, target: str) -> None:
        self._write(target, self._read(name, None), replace=True)
        self._delete(name)

    def _write(self, name: str, content: bytes | bytearray, replace: bool) -> bool:
        try:
            self._system.pipe_file(self.locate(name), bytes(content), mode="overwrite" if replace else "create")
        except OSError:  # Servers differ in the error with which they refuse to overwrite.
            if replace or not self._system.exists(self.locate(name)):
                raise
            return False
        return True


def files_at(location: str | os.PathLike[str]) -> Files:
    """The folder or `s3://` prefix that a user named."""
    text = os.fspath(location).removeprefix("file://")
    scheme = re.match(r"([A-Za-z][A-Za-z0-9+.-]+):/", text)
    if scheme is None:
        if not text.strip():
            raise InputError("the results' location is empty; give a folder or an s3:// URL")
        return Folder(os.path.abspath(os.path.expanduser(text)))
    if scheme[1] != "s3":
        raise InputError(f"results go in a folder or at an s3:// URL, not {scheme[1]}://")
    if re.search(r"[@?]", text):  # The URL is not repeated: it may hold a secret.
        raise InputError("an s3:// URL must hold no credentials or query; set AWS_ACCESS_KEY_ID and the like instead")
    if not re.match(r"s3://[\w.-]+(/|$)", text):
        raise InputError("an S3 location must have the form s3://BUCKET/PREFIX")
    return Bucket(text.rstrip("/"))


def _publish_once(temporary: Path, path: Path) -> bool:
    """A link is refused by the file server itself if the name is taken, whatever this machine has cached."""
    try:
        os.link(temporary, path)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        if path.name in os.listdir(path.parent):
            return False
        os.replace(temporary, path)
    return True
