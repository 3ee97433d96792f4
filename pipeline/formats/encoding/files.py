"""Bytes in and out: gzip, encodings, size limits, and writes that replace a file whole."""

import codecs
import gzip
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from pipeline.model import InputError, TooLargeError
from pipeline.model.errors import notify

PathLike = str | os.PathLike[str]

_CHUNK_BYTES = 2**24
_BOMS = (  # UTF-32's begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def extension(path: PathLike) -> str:
    """The lower-case ending that names the format, without any `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A file's content, unzipped if it is gzipped."""
    too_large = TooLargeError(f"the file is larger than the limit of {limit // 2**20:,} MiB (unzipped)")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limit:
                raise too_large
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            if size and not zipped:
                return file.read()
            stream = gzip.GzipFile(fileobj=file) if zipped else file
            chunks: list[bytes] = []
            while chunk := stream.read(_CHUNK_BYTES):
                chunks.append(chunk)
                if sum(map(len, chunks)) > limit:
                    raise too_large
            return b"".join(chunks)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}") from None


def find_encoding(content: bytes, source: str, declared: str | None = None) -> str:
    """The encoding that reads all of `content`. Valid UTF-8 beats a declaration, which editors leave stale."""
    marked = _marked_encoding(content)
    if marked:
        if not _decodes(content, marked):
            raise InputError(f"the file starts as {marked.upper().removesuffix('-SIG')} text but is not valid as such")
        return marked
    if b"\0" in content:
        raise InputError(f"this is not a text file: byte {content.index(0) + 1:,} is zero")
    if content.isascii() or _decodes(content, "utf-8"):
        return "utf-8"
    if declared and not declared.lower().startswith("utf") and _decodes(content, declared):
        return declared
    if not _decodes(content, "cp1252"):
        raise InputError("the encoding is none of UTF-8, UTF-16 and cp1252; save the file as UTF-8")
    notify(f"{source} is not UTF-8; it was read as cp1252 (Windows Western)")
    return "cp1252"


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte order mark names, or that zeros in every other byte give away."""
    for mark, encoding in _BOMS:
        if content.startswith(mark):
            return encoding
    even = content[0:200:2]
    odd = content[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        b" ".decode(encoding, "ignore")  # Refuses codecs that are not text encodings.
        decoder = codecs.getincrementaldecoder(encoding)()
        for start in range(0, len(content), _CHUNK_BYTES):
            decoder.decode(content[start : start + _CHUNK_BYTES])
        decoder.decode(b"", final=True)
    except (UnicodeError, LookupError):
        return False
    return True


def require_writable(path: PathLike) -> Path:
    """The file that a write to `path` would replace. Call it before long work, to fail early."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a plain file")
    if not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream that becomes `path` only once it is whole, gzipped if the name ends in `.gz`."""
    target = require_writable(path)
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if os.fspath(path).lower().endswith(".gz"):
                with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as zipped:
                    yield cast(IO[bytes], zipped)
            else:
                yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)
