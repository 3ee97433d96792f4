"""A file operation that never returns, as on a mount whose server has gone. Nothing can interrupt one."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

from pipeline.experiments.store.files import Files, StoreError

_LOOK_SECONDS = 1.0
_REMARKABLE_SECONDS = 30.0

_Result = TypeVar("_Result")


def patiently(files: Files, seconds: float, work: Callable[[], _Result]) -> _Result:
    """Do some work with the `files` in another thread, and give up on both if one operation takes so many seconds."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], _LOOK_SECONDS).done:
        if what := files.blocked(seconds):
            files.abandon()
            raise StoreError(f"cannot {what}: no answer in {seconds:g} seconds")
    return outcome.result()


@contextmanager
def remarking(files: Files, note: Callable[[str], None]) -> Iterator[None]:
    """Name each operation that blocks for long. It is awaited, since no other machine could do it instead."""
    ended = threading.Event()

    def watch() -> None:
        named = None
        while not ended.wait(_LOOK_SECONDS):
            if (what := files.blocked(_REMARKABLE_SECONDS)) not in (None, named):
                note(f"this machine has waited {_REMARKABLE_SECONDS:g} seconds to {what}; check its mount or network")
                named = what

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
