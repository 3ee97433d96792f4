"""Random draws and special functions for the Dirichlet-multinomial."""

import math

import numpy as np

from pipeline.engine.cells import row_bounds
from pipeline.engine.jit import inner, kernel
from pipeline.model.arrays import Floats, Ints

_LONGEST_PRODUCT = 16  # Up to this many factors, a rising product is quicker than the log-gamma function.
_LEAST_TOTAL = 1e-250  # of a row's Gamma draws; below it, all count as having underflowed
_LEAST_PROBABILITY = 1e-30  # An exact zero could make a row of the data impossible.


@inner
def draw_seatings(customers: float, alpha: float, rng: np.random.Generator) -> float:
    """How many of these customers, at least 1, sit down alone in a Chinese restaurant process:

    seatings = sum over i < customers of Bernoulli(alpha / (alpha + i))
    """
    if alpha > 50 and customers > 500:  # Over a hundred seatings are nearly Normal. Integrals stand in for the sums.
        mean = alpha * math.log1p(customers / (alpha - 0.5))
        variance = mean - alpha * alpha * customers / ((alpha - 0.5) * (alpha - 0.5 + customers))
        return max(np.rint(mean + math.sqrt(max(variance, 0.0)) * rng.standard_normal()), 1.0)
    seatings = 1.0  # The first customer always does.
    i = 1.0
    while i < customers:
        chance = alpha / (alpha + i)
        if chance > 0.1 or customers - i < 8:
            seatings += rng.random() < chance
        else:  # Skip to the next success at this chance, and thin it to the chance there.
            i += np.floor(rng.standard_exponential() / -math.log1p(-chance))
            seatings += i < customers and rng.random() * chance < alpha / (alpha + i)
        i += 1
    return seatings


@inner
def minus_log_beta(a: float, b: float, rng: np.random.Generator) -> float:
    """A draw of -log Beta(a, b), for b >= 1. As Beta(a, 1) * Beta(a + 1, b - 1), it cannot underflow when a is tiny:

    -log Beta(a, b) = Exponential / a + log(1 + Gamma(b - 1) / Gamma(a + 1))
    """
    rest = math.log1p(rng.standard_gamma(b - 1) / rng.standard_gamma(a + 1)) if b > 1 else 0.0
    return rng.standard_exponential() / a + rest


@inner
def log_rising_ratio(x: float, y: float, n: float) -> float:
    """The logarithm of x (x + 1) ... (x + n - 1) over y (y + 1) ... (y + n - 1). A fractional n is allowed."""
    if n > _LONGEST_PRODUCT or n != np.floor(n):
        return math.lgamma(x + n) - math.lgamma(x) - math.lgamma(y + n) + math.lgamma(y)
    above = 1.0
    below = 1.0
    for i in range(int(n)):
        above *= x + i
        below *= y + i
    return math.log(above / below) if n else 0.0


@kernel
def draw_tables(
    counts: Floats, alpha: Floats, rows: Ints, rng: np.random.Generator, theta: Floats, mean: Floats
) -> None:
    """For each of `rows` [row, start and end], write a draw from Dirichlet(counts + alpha), and its mean:

        theta[k] = Gamma(counts[k] + alpha[k]) / the sum of the row's draws
        mean[k] = (counts[k] + alpha[k]) / their sum over the row

    The other arrays are [cell]. A cell whose alpha is 0 is impossible, and stays 0.
    """
    for row in range(len(rows)):
        start, end = row_bounds(rows, row)
        total_shape = 0.0
        total_drawn = 0.0
        for k in range(start, end):
            if alpha[k] == 0:
                theta[k] = 0.0
                continue
            shape = counts[k] + alpha[k]
            is_small = shape < 1  # Then Gamma(shape) is drawn as Gamma(shape + 1) * uniform**(1 / shape).
            theta[k] = rng.standard_gamma(shape + is_small)
            if is_small:
                theta[k] *= math.exp(-rng.standard_exponential() / shape)
            total_shape += shape
            total_drawn += theta[k]
        for k in range(start, end):
            mean[k] = (counts[k] + alpha[k]) / total_shape
        if total_drawn < _LEAST_TOTAL:  # In that limit, one state takes all.
            total_drawn = 1.0
            point = rng.random()
            for k in range(start, end):
                theta[k] = 0 <= point < mean[k]
                point -= mean[k]
        for k in range(start, end):
            if alpha[k] > 0:
                theta[k] = max(theta[k] / total_drawn, _LEAST_PROBABILITY)
