"""What this worker's threads are doing, for a client that has heard nothing for a while."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_doing: dict[int, list[tuple[str, float]]] = {}  # by thread: a stack of what it does, and since when


def begin(what: str) -> None:
    """Note that this thread has begun something, perhaps within something else."""
    _doing.setdefault(threading.get_ident(), []).append((what, time.monotonic()))


def end() -> None:
    """Note that this thread has ended what it last began."""
    _doing[threading.get_ident()].pop()


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Between `begin` and `end`."""
    begin(what)
    try:
        yield
    finally:
        end()


def current() -> list[tuple[float, str]]:
    """For each busy thread, the seconds that it has spent on what it last began, and what that is."""
    latest = [entry for stack in list(_doing.values()) for entry in stack[-1:]]
    return [(time.monotonic() - since, what) for what, since in latest]


def cpu_seconds() -> float:
    """The CPU time of this process and of those that it has started, without that of the thread which asks.

    Dask's own thread asks, so it grows only while tasks compute.
    """
    import psutil

    own = psutil.Process()
    seconds = time.process_time() - time.thread_time() + sum(own.cpu_times()[2:4])
    for child in own.children(recursive=True):
        with suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])
    return seconds


def report() -> tuple[float, list[tuple[float, str]]]:
    """Both `cpu_seconds` and `current`."""
    return cpu_seconds(), current()


def is_alone() -> bool:
    """Whether no other thread of this process has run a task."""
    return _doing.keys() <= {threading.get_ident()}
