"""What a metric is given, and what a batched one gives back."""

from typing import NamedTuple, Protocol

from pipeline.estimators.problem import Problem
from pipeline.model import Network
from pipeline.model.arrays import Floats


class Measurable(Protocol):
    """What a metric may read of a `study.case.Case`."""

    problem: Problem
    reference: Network


class Measured(NamedTuple):
    """A metric of several estimates."""

    value: Floats  # [estimate]
    stderr: Floats  # [estimate]; 0 where the value is exact
