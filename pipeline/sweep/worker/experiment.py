"""One experiment on a worker: what its methods may know, how one is called, and how a failure is recorded."""

import copy
import json
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.engine.jit import on_compile
from pipeline.estimators.options import EMOptions
from pipeline.estimators.priors import says_given
from pipeline.estimators.problem import Candidates, Problem
from pipeline.estimators.registry import get_method
from pipeline.model import Dataset, Network
from pipeline.store import MethodRecord
from pipeline.store.rows import Row
from pipeline.sweep.worker import activity
from pipeline.sweep.worker.job import Job

on_compile(lambda: activity.begin("compiling the engine, which only a first run does"), activity.end)


class Experiment:
    """A reference network and its data."""

    def __init__(self, job: Job, number: int, reference: Network, data: Dataset) -> None:
        self.number = number
        self.reference = reference
        self.data = data
        self.seed = (job.seed, job.record.data_key, number)
        self._fixed = job.record.fixed

    def problem(self, *options: Mapping[str, Any]) -> Problem:
        """The reference's tables are withheld, but for fixed nodes, unless one of the options says `given`."""
        informed = any(each.get("start") == "given" or says_given(each.get("prior")) for each in options)
        return self._informed if informed else self._blind

    @cached_property
    def _informed(self) -> Problem:
        return Problem(self.reference, self.data, fixed=self._fixed, seed=self.seed)

    @cached_property
    def _blind(self) -> Problem:
        network = self.reference.without_tables()
        if self._fixed:
            theta = network.normalise(np.ones(network.n_cells))
            for node in self._fixed:
                theta[network.cells(node)] = self.reference.theta[network.cells(node)]
            network = network.with_theta(theta)
        return Problem(network, self.data, fixed=self._fixed, seed=self.seed)


@dataclass(frozen=True)
class Call:
    """A method, with all that it is given."""

    method: MethodRecord
    problem: Problem
    candidates: Candidates | None
    em: EMOptions

    def run(self) -> Row:
        """The estimate's columns in the table `estimates`."""
        options = copy.deepcopy(self.method.options)  # A method may write to a list that it is given.
        estimate = get_method(self.method.method).run(self.problem, self.candidates, self.em, options)
        details = estimate.details | ({"warnings": estimate.warnings} if estimate.warnings else {})
        return {
            "theta": estimate.theta,
            "status": str(estimate.status),
            "converged": bool(estimate.converged),
            "iterations": int(estimate.iterations),
            "bound": None if estimate.bound is None else float(estimate.bound),
            "gap": None if estimate.gap is None else float(estimate.gap),
            "details": json.dumps(details, default=_plain) if details else "{}",
        }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


class RemoteError(Exception):
    """A failure in another process. Its arguments are what `describe_error` gave there."""


def describe_error(error: BaseException) -> tuple[str, str]:
    """The message and the traceback, as `failures` holds them."""
    if isinstance(error, RemoteError):
        message, trace = error.args
    else:
        message = f"{type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error))
    return _storable(message[:2000]), _storable(trace[-8000:])


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


@contextmanager
def recording(
    failures: list[Row], setting: str, experiment: int, stage: str, method: str | None = None
) -> Iterator[None]:
    """Turn an error into a row of `failures`, so that it stops nothing else."""
    work = f"the method {method!r}" if method else {"em": "EM", "metric": "the metrics"}[stage]
    try:
        with activity.doing(f"running {work} on experiment {experiment} of {setting}"):
            yield
    except (Exception, SystemExit) as error:  # A user's method may call sys.exit.
        message, trace = describe_error(error)
        failures.append(
            {"experiment": experiment, "stage": stage, "method": method, "error": message, "traceback": trace}
        )
