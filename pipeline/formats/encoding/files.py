"""Bytes in and out: gzip, encodings, size limits, and writes that replace a file whole."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from pipeline.model import InputError, TooLargeError

PathLike = str | os.PathLike[str]

_CHUNK_BYTES = 2**24
_PACKINGS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {  # how each starts, and how to open it
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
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
    """A file's content, unzipped if gzip, bzip2 or xz compressed it."""
    too_large = TooLargeError(f"the file is larger than the limit of {limit // 2**20:,} MiB (unzipped)")
    packing = None
    try:
        with open(os.path.expanduser(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limit:
                raise too_large
            packing = next((name for name, (mark, _) in _PACKINGS.items() if re.match(mark, file.peek(10))), None)
            if size and not packing:
                return file.read()
            stream = _PACKINGS[packing][1](file) if packing else file
            chunks: list[bytes] = []
            while chunk := stream.read(_CHUNK_BYTES):
                chunks.append(chunk)
                if sum(map(len, chunks)) > limit:
                    raise too_large
            return b"".join(chunks)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if packing and not getattr(error, "errno", None):
            raise InputError(f"the {packing} file is damaged or cut short ({error})") from None
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None


def encoding_of(content: bytes, stated: str | None = None) -> str:
    """The encoding that a byte-order mark names; or else the one that was `stated`; or else UTF-8."""
    return next((encoding for mark, encoding in _BOMS if content.startswith(mark)), stated or "utf-8")


def decode(content: bytes, encoding: str, option: str | None = None) -> str:
    """The text. An error names the line that is not in that encoding, and the `option` that would name another."""
    remedy = "save the file as UTF-8" + (f", or name its encoding with {option}" if option else "")
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"there is no text encoding {encoding!r}; examples are cp1252, cp1250 and utf-16") from None
    except UnicodeError as error:
        before = content[: getattr(error, "start", 0)].decode(encoding, "replace")
        name = encoding.upper().removesuffix("-SIG")
        raise InputError(
            f"line {_last_line(before):,} is not {name} text; {remedy} (Windows uses cp1252 in western Europe and "
            "the Americas, and cp1250 in central Europe)"
        ) from None
    if "\0" in text:
        line = _last_line(text.partition("\0")[0])
        raise InputError(f"line {line:,} holds a zero byte, so this is not text, or is UTF-16 with no mark; {remedy}")
    return text


def _last_line(text: str) -> int:
    return 1 + max(text.count("\n"), text.count("\r"))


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
