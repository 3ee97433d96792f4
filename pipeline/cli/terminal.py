"""What the commands print. Users' text is printed as it is, never read as markup."""

import functools
import json
import math
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_CLEAR_LINE = "\r\x1b[K"
_QUIET_SECONDS = 2.0
_TERMINAL_SECONDS = 0.2
_LOG_SECONDS = 10.0


def say(message: str) -> None:
    print(_CLEAR_LINE * sys.stderr.isatty() + printable(message), file=sys.stderr, flush=True)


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
    from pipeline.engine.jit import on_compile

    on_compile(_say_compiling)


@functools.cache
def _say_compiling() -> None:
    say("Compiling for this machine, which takes up to half a minute. Later runs reuse it.")


@contextmanager
def progress_line() -> Iterator[Callable[[str, int, int | None], None]]:
    """A callback that stays silent on short work. On a terminal it redraws one line; in a log it adds few."""
    line = _ProgressLine()
    finished = threading.Event()

    def keep_the_clock_running() -> None:  # A single step can take minutes.
        while not finished.wait(_TERMINAL_SECONDS):
            line.show_if_due()

    clock = threading.Thread(target=keep_the_clock_running, daemon=True)
    clock.start()
    try:
        yield line.update
    finally:
        finished.set()
        clock.join()
        print(_CLEAR_LINE * line.live, end="", file=sys.stderr, flush=True)


class _ProgressLine:
    def __init__(self) -> None:
        self.live = sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS
        self._latest = "Starting"

    def update(self, stage: str, done: int, total: int | None) -> None:
        self._latest = f"{stage}: {done:,} of {total:,}" if total else stage
        self.show_if_due()

    def show_if_due(self) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + (_TERMINAL_SECONDS if self.live else _LOG_SECONDS)
            text = printable(f"{self._latest} ({now - self._started:.0f} s)")
            print(_CLEAR_LINE + text if self.live else f"{text}\n", end="", file=sys.stderr, flush=True)
