"""R's .rda and .rds files, through rdata. Nothing in them is ever run."""

import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from pipeline.formats.encoding.files import PathLike, extension
from pipeline.formats.encoding.foreign import library
from pipeline.model import InputError, TooLargeError

MAX_R_BYTES = 2**28
_MAX_SEQUENCE = 2**26  # A few bytes can stand for 1:n.
_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_ONE_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]")

Constructor = Callable[[Any, Mapping[str, Any]], Any]  # from an object of some class, and its attributes


def is_r_file(content: bytes, path: PathLike) -> bool:
    """From its content, once that is unzipped; or else from its name."""
    return bool(_WORKSPACE.match(content) or _ONE_OBJECT.match(content)) or extension(path) in (
        ".rda",
        ".rdata",
        ".rds",
    )


def read_objects(
    content: bytes, classes: Mapping[str, Constructor], encoding: str | None, option: str
) -> dict[str, Any]:
    """By name; that of an .rds has none. `encoding` is that of unmarked text, and `option` is how to give it."""
    if len(content) > MAX_R_BYTES:
        raise TooLargeError(
            f"the file of R is larger than the limit of {MAX_R_BYTES // 2**20} MiB (unzipped); save Parquet"
        )
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError('this file of R is compressed by zstd; save it again with compress = "gzip"')
    rdata = library("rdata", "rdata", "a file of R")
    is_workspace = bool(_WORKSPACE.match(content))
    compact = {
        name: _limited(own) for name, own in rdata.parser.DEFAULT_ALTREP_MAP.items() if name.startswith(b"compact")
    }
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            parsed = rdata.parser.parse_data(
                content, altrep_constructor_dict={**rdata.parser.DEFAULT_ALTREP_MAP, **compact}
            )
            found = rdata.conversion.convert(
                parsed,
                {**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
                default_encoding=encoding or parsed.extra.encoding or "utf-8",
                force_default_encoding=encoding is not None,
            )
        objects = {str(name): own for name, own in found.items()} if is_workspace else {"": found}
    except InputError:
        raise
    except Exception as error:  # rdata lets through whatever a damaged file makes its parser raise.
        raise InputError(f"this is not a readable file of R ({type(error).__name__}: {str(error)[:200]})") from None
    if any("while decoding" in str(remark.message) for remark in remarks):
        raise InputError(f"some of its text is not {(encoding or 'utf-8').upper()}; name its encoding with {option}")
    return objects


def _limited(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def expand_if_short(state: Any) -> Any:
        if not state.value[0] <= _MAX_SEQUENCE:
            raise TooLargeError(f"it holds a sequence of {state.value[0]:,.0f} numbers; the limit is {_MAX_SEQUENCE:,}")
        return expand(state)

    return expand_if_short
