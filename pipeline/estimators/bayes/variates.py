"""Random draws and special functions for the Dirichlet-multinomial, with a chain on each lane.

They take and give doubles, but work in singles wherever the error of those is far below the sampler's own noise.
"""

from pipeline.engine.jit import inner, outlined
from pipeline.engine.jit.chain_lanes import Vectors, uniform, zero_vector
from pipeline.engine.jit.chain_variates import exponential, gamma_from_one, log1p, normal
from pipeline.engine.jit.lanes import (
    Vec,
    any_less,
    double,
    exp,
    floor,
    if_less,
    larger,
    largest_lane,
    log,
    single,
    smaller,
    sqrt,
)

_MANY_SEATINGS = 100  # More than these are nearly Normal.
# Customers are seated one by one while there are few, or each has a fair chance. After that, it is quicker to skip.
_FEW_CUSTOMERS = 32
_FAIR_CHANCE = 0.04
_TINY = 1e-300
_HUGE_COUNT = 1e8
# Within these, `log_risings` works in singles.
MOST_SINGLE_COUNT = 500.0
_LEAST_SINGLE = 1e-25
_MOST_SINGLE = 1e8


@inner
def softplus(x: Vec) -> Vec:
    """log(1 + exp(x)), which cannot overflow."""
    return larger(x, 0.0) + log(1.0 + exp(single(smaller(x, 0.0 - x))))


@inner
def _stirling_series(inverse: Vec) -> Vec:
    """log Gamma(z) - (z - 1/2) log z + z - log(2 pi) / 2, from 1 / z. It is within 1e-8 for z >= 4."""
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))


@inner
def _four_factors(x: Vec) -> Vec:
    """x (x + 1) (x + 2) (x + 3)."""
    outer = x * (x + 3.0)
    return outer * (outer + 2.0)


@outlined
def log_risings(x: Vec, y: Vec, n: Vec) -> tuple[Vec, Vec]:
    """log(Gamma(x + n) / Gamma(x)), and the same for y, up to a term that depends on n >= 0 alone and is 0 at n = 0.

    Each is within 0.003, and is never the difference of two huge numbers: a chain would climb their rounding errors.
    A processor works on two such long formulas side by side, in little more than the time of one.
    """
    is_extreme = any_less(smaller(x, y), _LEAST_SINGLE) | any_less(_MOST_SINGLE, larger(x, y))
    if is_extreme | any_less(MOST_SINGLE_COUNT, n):
        return _precise_log_rising(x, n), _precise_log_rising(y, n)
    return _quick_log_rising(single(x), single(n)), _quick_log_rising(single(y), single(n))


@outlined
def _precise_log_rising(x: Vec, n: Vec) -> Vec:
    log_end = log1p(x / (n + 4.0)) if any_less(_HUGE_COUNT, n) else log(x + 4.0 + n)  # The first leaves out log(n + 4).
    return _log_rising(x, n, log_end)


@inner
def _quick_log_rising(x: Vec, n: Vec) -> Vec:
    return double(_log_rising(x, n, log(x + 4.0 + n)))


@inner
def _log_rising(x: Vec, n: Vec, log_end: Vec) -> Vec:
    """Stirling's series from x + 4 to x + 4 + n, and the four factors that this leaves out at each end."""
    start = x + 4.0
    end = start + n
    per_both = 1.0 / (start * end)  # Division is slow.
    per_start = end * per_both
    per_end = start * per_both
    gain = n * per_start
    log_ratio = log(1.0 + gain) + (gain - ((1.0 + gain) - 1.0)) * start * per_end  # log(end / start), as in log1p
    series = _stirling_series(per_end) - _stirling_series(per_start)
    return (start - 0.5) * log_ratio + n * log_end + series + log(_four_factors(x) / _four_factors(x + n))


@inner
def gamma_in_parts(shape: Vec, random: Vectors) -> tuple[Vec, Vec]:
    """A draw from Gamma(shape) as (x, y), which stand for x * exp(y), so that a tiny shape cannot underflow:

    Gamma(shape) = Gamma(shape + 1) * uniform**(1 / shape)
    """
    logarithm = zero_vector()
    if any_less(shape, 1.0):
        logarithm = if_less(shape, 1.0, log(uniform(random)) / shape, 0.0)
    return gamma_from_one(if_less(shape, 1.0, shape + 1.0, shape), random), logarithm


@inner
def minus_log_beta(a: Vec, b: Vec, random: Vectors) -> Vec:
    """A draw of -log Beta(a, b), for a whole b >= 1. As Beta(a, 1) * Beta(a + 1, b - 1), it cannot underflow:

    -log Beta(a, b) = Exponential / a + log(1 + Gamma(b - 1) / Gamma(a + 1))
    """
    ratio = gamma_from_one(larger(b - 1.0, 1.0), random) / gamma_from_one(a + 1.0, random)
    return exponential(random) / a + if_less(1.0, b, log1p(single(ratio)), 0.0)


@outlined
def draw_seatings(customers: Vec, alpha: Vec, concentration: Vec, random: Vectors) -> Vec:
    """How many customers of a Chinese restaurant process sit down alone owing to `alpha`, a part of its concentration:

    seatings = sum over i < customers of Bernoulli(alpha / (concentration + i))
    """
    seatings = zero_vector()
    if any_less(_MANY_SEATINGS, customers):  # Integrals stand in for the sums.
        first = larger(concentration - 0.5, 0.5 * concentration)
        mean = alpha * log1p(customers / first)
        if any_less(_MANY_SEATINGS, mean):
            variance = larger(mean - alpha * alpha * customers / (first * (first + customers)), 0.0)
            drawn = smaller(floor(mean + sqrt(variance) * normal(random) + 0.5), customers)
            seatings = if_less(_MANY_SEATINGS, mean, larger(drawn, 1.0), 0.0)
            customers = if_less(_MANY_SEATINGS, mean, 0.0, customers)

    seatings += if_less(0.0, customers, if_less(uniform(random) * concentration, alpha, 1.0, 0.0), 0.0)
    one_by_one = largest_lane(smaller(customers, larger(alpha * (1 / _FAIR_CHANCE) - concentration, _FEW_CUSTOMERS)))
    alone = single(zero_vector())
    came = alone + 1.0  # The first needed doubles, since its concentration may be tiny.
    for _ in range(1, int(one_by_one)):
        is_alone = if_less(uniform(random) * (single(concentration) + came), single(alpha), 1.0, 0.0)
        alone += if_less(came, single(customers), is_alone, 0.0)
        came += 1.0
    seatings += alone
    seated = double(came)
    while any_less(seated, customers):  # Skip to the next success at this chance, and thin it to the chance there.
        chance = larger(alpha / (concentration + seated), _TINY)
        reached = seated + floor(log(uniform(random)) / log1p(0.0 - chance))
        is_alone = if_less(uniform(random) * (concentration + reached), concentration + seated, 1.0, 0.0)
        seatings += if_less(reached, customers, is_alone, 0.0)
        seated = reached + 1.0
    return seatings
