"""A draw of the CPTs, given the counts of completed data and the prior."""

import math

from pipeline.engine.arithmetic import row_bounds
from pipeline.engine.jit import kernel
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.lanes import exp, if_less, larger, single
from pipeline.estimators.bayes.prior.hierarchy import Hierarchy
from pipeline.estimators.bayes.variates import gamma_in_parts
from pipeline.model.arrays import Ints

LEAST_PROBABILITY = 1e-30  # An exact zero could make a row of the data impossible.


@kernel
def draw_tables(prior: Hierarchy, rows: Ints, counts: Vectors, random: Vectors, theta: Vectors, mean: Vectors) -> None:
    """For each parent configuration in `rows` [row, start and end], write a Dirichlet posterior draw and mean:

        theta[k] = Gamma(counts[k] + alpha[k] + base[k] + peaks[k]) / the sum of the row's draws
        mean[k] = (counts[k] + alpha[k] + base[k] + mean_peaks[k]) / their sum over the row

    An entry that has no pseudo-count is impossible, and stays 0.
    """
    zero = zero_vector()
    for row in range(len(rows)):
        start, end = row_bounds(rows, row)
        largest = zero - math.inf
        for k in range(start, end):  # `mean` holds the draws' logarithmic parts at first.
            own = prior.alpha[k] + prior.base[k]
            shape = if_less(0.0, own, counts[k] + own + prior.peaks[k], 0.0)
            theta[k], mean[k] = gamma_in_parts(shape, random)
            largest = larger(largest, mean[k])
        total_drawn = zero
        total_mean = zero
        for k in range(start, end):
            theta[k] *= exp(single(mean[k] - largest))
            total_drawn += theta[k]
            own = prior.alpha[k] + prior.base[k]
            mean[k] = if_less(0.0, own, counts[k] + own + prior.mean_peaks[k], 0.0)
            total_mean += mean[k]
        per_drawn = 1.0 / total_drawn
        per_mean = 1.0 / total_mean
        for k in range(start, end):
            theta[k] = if_less(0.0, mean[k], larger(theta[k] * per_drawn, LEAST_PROBABILITY), 0.0)
            mean[k] *= per_mean
