"""How long work shows that it goes on: one line for a fit and its like, and a bar for a sweep. Both use stderr."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pipeline.cli.terminal import CLEAR_LINE, printable, say

if TYPE_CHECKING:
    from pipeline.sweep.progress import Progress

_QUIET_SECONDS = 2.0  # Work that ends sooner shows no progress line.
_TERMINAL_SECONDS = 0.2  # between redrawings on a terminal
_LOG_SECONDS = 10.0  # between lines in a log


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
        print(CLEAR_LINE if line.live else "", end="", file=sys.stderr, flush=True)


class _ProgressLine:
    def __init__(self) -> None:
        self.live = sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS
        self._latest = "Starting"

    def update(self, stage: str, done: int, total: int | None) -> None:
        """Note how far the work is. This is `fit`'s `progress`."""
        self._latest = f"{stage}: {done:,} of {total:,}" if total else stage
        self.show_if_due()

    def show_if_due(self) -> None:
        """Print the latest stage and the time so far, unless the last line is too recent."""
        now = time.monotonic()
        if now >= self._due:
            self._due = now + (_TERMINAL_SECONDS if self.live else _LOG_SECONDS)
            text = printable(f"{self._latest} ({now - self._started:.0f} s)")
            print(CLEAR_LINE + text if self.live else f"{text}\n", end="", file=sys.stderr, flush=True)


@contextmanager
def sweep_progress() -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        yield _ProgressLog()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeElapsedColumn())
    bar = rich.Progress(*columns, rich.TextColumn("{task.description}", markup=False), console=Console(stderr=True))
    task = bar.add_task("")

    def show(progress: "Progress") -> None:
        bar.update(task, total=progress.total, completed=progress.finished, description=printable(_state(progress)))
        bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


class _ProgressLog:
    """A line every so often, less often while the sweep only waits, and soon after its workers change."""

    def __init__(self) -> None:
        self._last_time = time.monotonic()
        self._last_state = ""

    def __call__(self, progress: "Progress") -> None:
        quiet_seconds = time.monotonic() - self._last_time
        period = 6 * _LOG_SECONDS if progress.waiting else _LOG_SECONDS
        state = progress.waiting or str(progress.workers)
        if quiet_seconds > period or (state != self._last_state and quiet_seconds > 1):
            self._last_time = time.monotonic()
            self._last_state = state
            say(f"{progress.finished:,} of {progress.total:,} experiments; {_state(progress)}")


def _state(progress: "Progress") -> str:
    if progress.waiting:
        return progress.waiting
    text = "1 worker" if progress.workers == 1 else f"{progress.workers:,} workers"
    if progress.failed:
        text += f", {progress.failed:,} failed"
    if progress.activity:
        text += f"; {progress.activity}"
    return text
