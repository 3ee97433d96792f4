"""Whether a method's intervals hold the truth as often as they claim."""

from pipeline.metrics.measured import Measurable
from pipeline.model.arrays import Floats


def coverage(case: Measurable, lower: Floats, upper: Floats) -> float:
    """The metric `coverage`: the share of the learned cells whose interval holds the reference's probability."""
    truth = case.reference.theta
    return float(((lower <= truth) & (truth <= upper))[case.problem.free].mean())
