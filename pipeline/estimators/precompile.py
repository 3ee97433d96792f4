"""Compile kernels side by side, the first time that they are needed on a machine.

Compiling holds Python's lock, so the help comes from another process, through the cache. Work compiles the planner
first, which takes longest. Meanwhile its helper runs the other kernels on data that need no plan, beginning with those
that the work needs last. Where the two meet, the cache makes one wait for the other's kernel.
"""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

import numpy as np

from pipeline._subprocesses import Subprocess
from pipeline.engine.jit import on_compile
from pipeline.estimators.problem import Problem
from pipeline.model import Dataset, Network

_NETWORK = Network({"A": ["0", "1"]}, {})
_awaiting_help: ContextVar[tuple[str, ExitStack] | None] = ContextVar("awaiting_help", default=None)


def compile_em() -> None:
    """The kernels of EM on the usual 30 restarts, then that which scores rows."""
    problem = _complete()
    for restarts in (8, 16):
        _run_em_kernels(problem, restarts)
    problem.circuit().component_logs(np.full(_NETWORK.n_cells, 0.5))


def compile_bayes() -> None:
    """The kernels of `bayes` on the usual 8 chains."""
    from pipeline.engine import RowSampler
    from pipeline.estimators.bayes.batch import ChainBatch
    from pipeline.estimators.bayes.judging.diagnostics import diagnose

    problem = _complete()
    batch = ChainBatch(problem, [0], np.ones(_NETWORK.n_cells), problem.rng())
    batch.update_prior()
    diagnose(np.zeros((4, 2, 1)))
    _run_em_kernels(problem, 8)
    batch.draw_tables()
    RowSampler(problem.circuit(), problem.rng()).draw_counts([batch.theta], [batch.counts])


@contextmanager
def help_with_compiling(work: str) -> Iterator[None]:
    """If a kernel of this thread must be compiled, start a helper for "em" or "bayes". It ends with the `with`."""
    _listen()
    with ExitStack() as stack:
        token = _awaiting_help.set((work, stack))
        stack.callback(_awaiting_help.reset, token)
        yield


@functools.cache
def _listen() -> None:
    on_compile(_start_helper)


def _start_helper() -> None:
    awaiting = _awaiting_help.get()
    if awaiting is None:
        return
    _awaiting_help.set(None)
    work, stack = awaiting
    with suppress(OSError):  # The work then compiles everything itself.
        helper = stack.enter_context(Subprocess(quiet=True))
        helper.begin(compile_bayes if work == "bayes" else compile_em)


def _complete() -> Problem:
    return Problem(_NETWORK, Dataset(_NETWORK, [[0], [1]]))


def _run_em_kernels(problem: Problem, restarts: int) -> None:
    from pipeline.engine.arithmetic import extrapolate
    from pipeline.estimators.em import em_step

    theta = np.full((restarts, _NETWORK.n_cells), 0.5)
    em_step(problem, "bdeu:1", prune=True)(theta)
    extrapolate(theta, theta, theta, np.ones(restarts))
    problem.circuit().expect(theta[:1])
