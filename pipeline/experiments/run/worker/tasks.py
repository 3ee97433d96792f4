"""The task that workers run: read what the store has, compute the rest, and store it or hand it back.

A task needs nothing of any other worker.
"""

import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import TypeVar

from pipeline.engine.jit import on_compile
from pipeline.estimators.precompile import compile_em
from pipeline.experiments.run.worker import activity, parcels, preflight
from pipeline.experiments.run.worker.exchange import read_held, write_parts
from pipeline.experiments.run.worker.fit import Fitter
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.messages import Held, Outcome, Part, Piece, Receipt, Restarts, Task
from pipeline.experiments.run.worker.reduce import Reducer
from pipeline.experiments.store import Store, StoreError
from pipeline.experiments.store.blocking import patiently

_MOST_HANDED_BACK = 2**25  # bytes, after which a task begins no further piece
_warm = threading.Event()

_Result = TypeVar("_Result")


def run(ticket: preflight.Ticket, pickled: bytes) -> Outcome:
    """Run a task."""
    outcome = Outcome(is_warm=_warm.is_set())
    began = time.monotonic()
    _prepare()
    task: Task = pickle.loads(pickled)
    with activity.doing("fetching its setting from the scheduler"):
        job = parcels.unpack(ticket["submitter"], task.job)
    try:
        _run_pieces(_Access(ticket), job, task, outcome)
    except StoreError as error:
        outcome.store_fault = str(error)
    outcome.seconds = time.monotonic() - began
    _warm.set()
    return outcome


class _Access:
    """This worker's way to the store, which it gives up if an operation blocks."""

    def __init__(self, ticket: preflight.Ticket) -> None:
        self._ticket = ticket

    def use(self, work: Callable[..., _Result], *arguments: object) -> _Result:
        store = Store(self._ticket["url"])
        with activity.doing("reading or writing the store"):
            return patiently(store.files, self._ticket["patience"], partial(work, store, *arguments))


def _run_pieces(access: _Access, job: Job, task: Task, outcome: Outcome) -> None:
    """Fill in the `outcome`, which thus has all that was computed if the store then fails."""
    deadline = time.monotonic() + task.seconds
    handed_back = 0
    for piece in task.pieces:
        held = piece.held or access.use(read_held, job, piece.shard, piece.experiments)
        with _own_code(job):
            if task.only is not None:
                outcome.restarts = _restarts(job, held, piece.experiments[0], *task.only)
                return
            part = _complete(job, held, piece, task.isolated, deadline)
        failed = len(set(part.rows["failures", None]["experiment"].to_pylist()))
        receipt = Receipt(len(part.tried), failed, held.damaged, part)
        outcome.receipts.append(receipt)
        if piece.is_whole and piece.held is None:
            receipt.damaged += access.use(write_parts, job, piece.shard, [part])
            receipt.part = None
        else:
            handed_back += sum(table.nbytes for table in part.rows.values())
        if time.monotonic() >= deadline or handed_back > _MOST_HANDED_BACK:
            return


def _complete(job: Job, held: Held, piece: Piece, isolated: bool, deadline: float) -> Part:
    """The piece's experiments, until the task has run long because its size was a bad guess."""
    fitter = Fitter(job, held, piece.restarts)
    reducer = Reducer(job, held, fitter, isolated)
    tried = 0
    for number in piece.experiments:
        if (case := fitter.begin(number)) is not None:
            fitter.fit()
            reducer.complete(number, case)
        tried += 1
        if time.monotonic() >= deadline:
            break
    return Part(reducer.new_rows(), piece.experiments[:tried])


def _restarts(job: Job, held: Held, number: int, key: str, which: range) -> Restarts | None:
    """None if they fail. The task that completes the experiment then meets the error again, and records it."""
    fitter = Fitter(job, held)
    with suppress(Exception), activity.doing(f"running EM on experiment {number} of {job.name}"):
        if fitter.begin(number) is not None:
            return fitter.restarts(key, which)
    return None


@contextmanager
def _own_code(job: Job) -> Iterator[None]:
    with ExitStack() as stack:
        if job.own_plugins:
            with activity.doing("waiting for another submission's task, or importing your modules"):
                stack.enter_context(job.code.in_use())
                preflight.require_loadable(job.own_plugins)
        yield


@cache
def _prepare() -> None:
    """Watch the compiler. Every second worker begins with EM's kernels, while the others compile the planner."""
    from distributed import get_worker

    on_compile(lambda: activity.begin("compiling the engine, which only a first run does"), activity.end)
    with suppress(ValueError):  # Its name ends in no number.
        if int(str(get_worker().name)[-1]) % 2:
            compile_em()
