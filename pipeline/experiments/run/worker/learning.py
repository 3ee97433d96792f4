"""Running a method on a worker: in this process, or in one that is ended at the method's time limit."""

import copy
import importlib
import json
import threading
import time
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pipeline._subprocesses import ProcessEndedError, Subprocess, end_this_process_after
from pipeline.engine.jit import on_compile
from pipeline.estimators.clock import process_seconds, thread_seconds
from pipeline.estimators.learn import learn
from pipeline.estimators.learner import Learner
from pipeline.estimators.problem import Candidates, Problem
from pipeline.experiments.config.own.code import OwnCode
from pipeline.experiments.run.worker import activity
from pipeline.experiments.run.worker.failures import RemoteError, describe_error
from pipeline.experiments.store.rows import Row, described

_local = threading.local()  # Each of a worker's threads keeps its subprocess from one call to the next.


def learn_here(problem: Problem, learner: Learner, candidates: Candidates | None) -> Row:
    """The estimate's own columns of `estimates/`, and the CPU `seconds` that the method took."""
    learner = replace(learner, options=copy.deepcopy(learner.options))  # A method may write to a list that it is given.
    learner.load()
    if problem.hidden:
        importlib.import_module("scipy.optimize")  # Aligning hidden states would import it on the clock.
    # A user's method may start threads and processes, which count unless other tasks' could be among them.
    clock = process_seconds if learner.is_own and activity.is_alone() else thread_seconds
    began = clock()
    estimate = learn(problem, learner, candidates, scored=False)
    seconds = clock() - began
    lower, upper = estimate.intervals or (np.empty(0), np.empty(0))
    details = estimate.details | ({"warnings": estimate.warnings} if estimate.warnings else {})
    return {
        "theta": estimate.theta,
        "status": str(estimate.status),
        "converged": bool(estimate.converged),
        "iterations": int(estimate.iterations),
        "bound": None if estimate.bound is None else float(estimate.bound),
        "gap": None if estimate.gap is None else float(estimate.gap),
        "details": json.dumps(details, default=_plain) if details else "{}",
        "lower": lower,
        "upper": upper,
        "structure": estimate.network and described(estimate.network),
        "seconds": seconds,
    }


def learn_in_subprocess(
    problem: Problem, learner: Learner, candidates: Candidates | None, code: OwnCode, time_limit: float | None
) -> Row:
    """The same from another process, where a crash or the `time_limit` ends nothing but this call."""
    process = getattr(_local, "process", None)
    if process is None or not process.is_alive:
        process = _local.process = Subprocess(leads_a_group=True)
    try:
        return process.call(_learn_in_time, problem, learner, candidates, code, time_limit)
    except ProcessEndedError as error:
        timed_out = error.timed_out and time_limit is not None
        message = f"TimeoutError: stopped at its time limit of {time_limit:g} s" if timed_out else str(error)
        raise RemoteError(message, error.stacks) from None


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _learn_in_time(
    problem: Problem, learner: Learner, candidates: Candidates | None, code: OwnCode, time_limit: float | None
) -> Row:
    try:
        with code.in_use():
            learner.load()
            _countdown().start(time_limit)
            return learn_here(problem, learner, candidates)
    except (Exception, SystemExit) as error:  # The worker may be unable to unpickle a user's own kind of error.
        raise RemoteError(*describe_error(error)) from None
    finally:
        _countdown().start(None)


class _Countdown:
    """A time limit for this process, which does not count the time that our kernels take to compile."""

    def __init__(self) -> None:
        self._left: float | None = None
        self._since = 0.0
        on_compile(self._pause, self._resume)

    def start(self, seconds: float | None) -> None:
        self._left = seconds
        self._resume()

    def _resume(self) -> None:
        self._since = time.monotonic()
        end_this_process_after(self._left)

    def _pause(self) -> None:
        end_this_process_after(None)
        if self._left is not None:
            self._left -= time.monotonic() - self._since


_countdown = cache(_Countdown)
