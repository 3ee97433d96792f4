"""The one way to run a function in a process that can be ended, which a thread cannot be.

loky starts the process: a fresh Python with this one's module path, which does not run the user's script again. Its
executors are not used, because their workers outlive a parent that is killed, and their semaphores then leak.
"""

import faulthandler
import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any, Self, TypeVar

_POLL_SECONDS = 0.1
_starting = threading.Lock()
_stacks: IO[str]  # in a child: the file in which the fault handler says where it ended

_Result = TypeVar("_Result")


class ProcessEndedError(RuntimeError):
    """The process ended without an answer. `stacks` says where it was, if it crashed or ran out of time."""

    def __init__(self, status: int | None, stacks: str) -> None:
        super().__init__(f"the method's process ended with status {status}: it crashed, or ran out of memory")
        self.stacks = stacks
        self.timed_out = stacks.startswith("Timeout")


class Subprocess:
    """A process that answers one call after another, until it is ended. Its temporary files go with it.

    What it prints goes to stderr, or nowhere if it is `quiet`. If it `leads_a_group`, ending it also ends the processes
    that it has started, and a terminal's signals do not reach it.
    """

    def __init__(self, *, quiet: bool = False, leads_a_group: bool = False) -> None:
        from loky.backend import get_context  # Most fits start no process.

        self._folder = tempfile.TemporaryDirectory(prefix="bnsweep-", ignore_cleanup_errors=True)
        self._pipe, theirs = multiprocessing.Pipe()
        arguments = (theirs, self._folder.name, quiet, leads_a_group)
        self._process = get_context("loky").Process(target=_serve, args=arguments, daemon=True)
        with theirs, _ready_to_start():
            self._process.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    @property
    def is_alive(self) -> bool:
        """Whether it can take a call."""
        return self._process.is_alive()

    def begin(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call, and do not wait for its answer."""
        self._pipe.send_bytes(pickle.dumps((function, arguments)))

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """What the function returns or raises there. If the process ends first, that is a `ProcessEndedError`."""
        try:
            self.begin(function, *arguments)
            # A process that it has forked would keep the pipe open after its end.
            while not self._pipe.poll(_POLL_SECONDS):
                if not self.is_alive:
                    raise EOFError
            result, error = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process.join()
            log = Path(self._folder.name, "stacks")
            stacks = log.read_text(errors="replace") if log.exists() else ""
            self.end()
            raise ProcessEndedError(self._process.exitcode, stacks) from None
        if error is not None:
            raise error
        return result

    def end(self) -> None:
        """Kill the process, whatever it is doing."""
        if self._pipe.closed:
            return
        self._pipe.close()
        if hasattr(os, "killpg"):
            with suppress(OSError):  # It leads no group, or that group is empty.
                os.killpg(self._process.pid, signal.SIGKILL)
        if self.is_alive:
            os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.join()
        self._folder.cleanup()


def end_this_process_after(seconds: float | None) -> None:
    """Within a `Subprocess`, set a time limit that holds even inside native code. None lifts it."""
    if seconds is None:
        faulthandler.cancel_dump_traceback_later()
    else:
        faulthandler.dump_traceback_later(max(seconds, 1e-3), exit=True, file=_stacks)


@contextmanager
def _ready_to_start() -> Iterator[None]:
    """Let a daemon, as a Dask worker is, have a child; and keep files in the working folder from shadowing modules."""
    process = multiprocessing.current_process()
    with _starting:
        is_daemon = process.daemon
        was_safe = bool(os.environ.get("PYTHONSAFEPATH"))
        process.daemon = False
        if not was_safe:
            os.environ["PYTHONSAFEPATH"] = "1"
        try:
            yield
        finally:
            process.daemon = is_daemon
            if not was_safe:
                del os.environ["PYTHONSAFEPATH"]


def _serve(pipe: Connection, folder: str, quiet: bool, leads_a_group: bool) -> None:
    """Answer calls until the parent closes the pipe."""
    global _stacks
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    if leads_a_group and hasattr(os, "setsid"):
        os.setsid()
    # A user's method may start processes of its own, as it could in a plain Python.
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method(None, force=True)
    os.environ.pop("PYTHONSAFEPATH", None)
    tempfile.tempdir = folder
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    if quiet:
        os.dup2(nowhere, 2)
    os.dup2(2, 1)
    with Path(folder, "stacks").open("w") as _stacks, suppress(EOFError, ConnectionError):
        faulthandler.enable(_stacks)
        while True:
            pipe.send(_answer(pipe.recv_bytes()))


def _answer(call: bytes) -> tuple[Any, Exception | None]:
    try:
        function, arguments = pickle.loads(call)
        return function(*arguments), None
    except Exception as error:
        error.add_note(f"In the other process:\n{traceback.format_exc()}")
        return None, error
