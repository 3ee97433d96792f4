"""What a metric is given, and what a batched one gives back."""

from typing import NamedTuple, Protocol

from pipeline.estimators.problem import Problem
from pipeline.model import Dataset, Network
from pipeline.model.arrays import Floats


class Measurable(Protocol):
    """What a metric may read of a `study.case.Case`. One that needs a `reference` or a `target` is sure of it."""

    problem: Problem
    reference: Network
    complete: Dataset
    test: Dataset
    target: str


class Measured(NamedTuple):
    """A metric of several estimates."""

    value: Floats  # [estimate]; NaN where there is nothing to measure
    stderr: Floats  # [estimate]; 0 where the value is exact
