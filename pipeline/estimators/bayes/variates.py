"""Random draws and special functions for the Dirichlet-multinomial."""

import math

import numpy as np

from pipeline.engine.jit import inner, kernel
from pipeline.model.arrays import Floats, Ints


@inner
def restaurant_tables(customers: float, alpha: float, rng: np.random.Generator) -> float:
    """The sum of Bernoulli(alpha / (alpha + i)) over i < customers, for customers >= 1."""
    if alpha > 50 and customers > 500:  # over a hundred tables: Normal
        mean = alpha * math.log1p(customers / (alpha - 0.5))
        variance = mean - alpha * alpha * customers / ((alpha - 0.5) * (alpha - 0.5 + customers))
        return max(np.rint(mean + math.sqrt(max(variance, 0.0)) * rng.standard_normal()), 1.0)
    tables, i = 1.0, 1.0
    while i < customers:
        chance = alpha / (alpha + i)
        if chance > 0.1 or customers - i < 8:
            tables += rng.random() < chance
        else:  # Skip to the next success at this chance, and thin it to the chance there.
            i += np.floor(rng.standard_exponential() / -math.log1p(-chance))
            tables += i < customers and rng.random() * chance < alpha / (alpha + i)
        i += 1
    return tables


@inner
def minus_log_beta(a: float, b: float, rng: np.random.Generator) -> float:
    """-log Beta(a, b) for b >= 1, as Beta(a, 1) * Beta(a + 1, b - 1), which cannot underflow when a is tiny."""
    rest = math.log1p(rng.standard_gamma(b - 1) / rng.standard_gamma(a + 1)) if b > 1 else 0.0
    return rng.standard_exponential() / a + rest


@inner
def log_rising_ratio(x: float, y: float, n: float) -> float:
    """The logarithm of x (x + 1) ... (x + n - 1) over y (y + 1) ... (y + n - 1)."""
    if n > 16 or n != np.floor(n):
        return math.lgamma(x + n) - math.lgamma(x) - math.lgamma(y + n) + math.lgamma(y)
    above = below = 1.0
    for i in range(int(n)):
        above, below = above * (x + i), below * (y + i)
    return math.log(above / below) if n else 0.0


@kernel
def draw_tables(
    counts: Floats, alpha: Floats, rows: Ints, rng: np.random.Generator, theta: Floats, mean: Floats
) -> None:
    """For each of `rows` [row, start and end], write a draw from Dirichlet(counts + alpha), and its mean.

    A cell whose alpha is 0 is impossible, and stays 0.
    """
    for row in range(len(rows)):
        start, end = rows[row, 0], rows[row, 1]
        weight = total = 0.0
        for k in range(start, end):
            if alpha[k] == 0:
                theta[k] = 0.0
                continue
            shape = counts[k] + alpha[k]
            theta[k] = rng.standard_gamma(shape + (shape < 1))
            if shape < 1:
                theta[k] *= math.exp(-rng.standard_exponential() / shape)
            weight, total = weight + shape, total + theta[k]
        for k in range(start, end):
            mean[k] = (counts[k] + alpha[k]) / weight
        if total < 1e-250:  # Every draw underflowed. In that limit, one state takes all.
            point, total = rng.random(), 1.0
            for k in range(start, end):
                theta[k] = 0 <= point < mean[k]
                point -= mean[k]
        for k in range(start, end):
            if alpha[k] > 0:
                theta[k] = max(theta[k] / total, 1e-30)  # An exact zero could make a row of the data impossible.
