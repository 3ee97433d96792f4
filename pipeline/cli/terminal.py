"""What the commands print. Users' text is printed as it is, never read as markup."""

import functools
import json
import math
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

CLEAR_LINE = "\r\x1b[K"


def say(message: str) -> None:
    """A line on stderr. On a terminal it takes the place of the progress line."""
    clear = CLEAR_LINE if sys.stderr.isatty() else ""
    print(clear + printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name in a file cannot drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning as one line, with no file name or source code."""

    def one_line(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"note: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = one_line
        yield


def show(lines: Mapping[str, str]) -> None:
    """Results on stdout, as names and values in two columns."""
    width = max(map(len, lines))
    for name, value in lines.items():
        print(printable(f"{name:<{width}}  {value}"))


def show_json(values: Mapping[str, Any]) -> None:
    """One JSON object on stdout. JSON has no infinity, so that becomes null."""
    print(json.dumps(_finite(values), allow_nan=False))


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@functools.cache
def announce_compiling() -> None:
    """Have the user told, once, if a kernel turns out to need compiling."""
    from pipeline.engine.jit import on_compile

    on_compile(_say_compiling)


@functools.cache
def _say_compiling() -> None:
    say("Compiling for this machine, which takes up to half a minute. Later runs reuse it.")
