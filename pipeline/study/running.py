"""Running methods and metrics on a case. `fit` and a sweep's workers both come through here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.estimators.em import run_em
from pipeline.estimators.options import EMOptions
from pipeline.estimators.problem import Candidates, Estimate
from pipeline.metrics import Measured
from pipeline.model import InputError
from pipeline.model.arrays import Floats
from pipeline.study.case import Case
from pipeline.study.plugs import Method, Metric


@dataclass(frozen=True)
class Learner:
    """A method with its options, and those of the EM run whose restarts it may use."""

    method: Method
    options: dict[str, Any] = field(default_factory=dict)
    em: EMOptions = field(default_factory=EMOptions)


def run_restarts(case: Case, em: EMOptions, restarts: Sequence[int] | None = None) -> Candidates:
    """Where these restarts of EM end; by default, all of them."""
    return run_em(case.problem_for(vars(em)), em, restarts)


def run_method(case: Case, learner: Learner, candidates: Candidates | None = None) -> Estimate:
    """A method's estimate. If it uses EM's restarts and is given none, they are run."""
    method = learner.method
    if method.uses_candidates and candidates is None:
        candidates = run_restarts(case, learner.em)
    sees_em = method.uses_candidates or method.options is None
    problem = case.problem_for(learner.options, vars(learner.em) if sees_em else {})
    return method.run(problem, candidates, learner.em, learner.options)


def measure(case: Case, metric: Metric, estimates: Sequence[Floats] | Floats) -> Measured:
    """A metric of each estimate's tables [cell], once the states of hidden nodes are aligned."""
    function = metric.load()
    theta = np.stack([case.aligned(tables) for tables in estimates])
    if metric.batched:
        measured = Measured(*function(case, theta))
    else:
        values = [float(function(case, case.problem.network.with_theta(tables))) for tables in theta]
        measured = Measured(np.array(values), np.zeros(len(values)))
    if np.isnan(measured.value).any():
        raise InputError(f"the metric {metric.name!r} is not a number")
    return measured
