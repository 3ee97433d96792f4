"""Draws from the common distributions, with a chain on each lane."""

import math

from pipeline.engine.jit import inner, outlined
from pipeline.engine.jit.chain_lanes import Vectors, uniform, zero_vector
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
    sine,
    single,
    smaller,
    sqrt,
)

_LEAST_SINGLE = 1e-25
_REFUSED = -2.0
_LARGE_SHAPE = 1e4  # A try at a Gamma of a larger shape would be refused under three times in a million.
_FEW_TRIES = 12  # Up to so many take a random number each.
_SMALL_MEAN = 16.0  # A binomial is inverted once its rarer outcome is expected at most this often.
_MOST_SUCCESSES = 64  # at that mean, to within 1e-18


@inner
def log1p(x: Vec) -> Vec:
    """log(1 + x), with what rounding takes from the sum put back."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inner
def exponential(random: Vectors) -> Vec:
    """A draw from Exponential(1), in singles."""
    return 0.0 - log(uniform(random))


@inner
def normal(random: Vectors) -> Vec:
    """A draw from Normal(0, 1) in singles, by Box and Muller's method."""
    radius = sqrt(2.0 * exponential(random))
    return radius * sine(math.pi * (uniform(random) - 0.5))


@outlined
def gamma_from_one(shape: Vec, random: Vectors) -> Vec:
    """A draw from Gamma(shape), for shape >= 1, by Marsaglia and Tsang's method. With d = shape - 1/3, it is

    d * (1 + t)**3,    for the first t ~ Normal(0, 1 / (9 d)) that is accepted
    log P(accepted) = -3 d (t - t**2 / 2 + t**3 / 3 - log(1 + t))
    """
    d = shape - 1 / 3
    spread = 1.0 / sqrt(single(9.0 * d))
    weight = 3.0 * smaller(single(d), _LARGE_SHAPE)
    drawn = single(zero_vector()) + _REFUSED
    while True:
        tried = spread * normal(random)
        root = larger(1.0 + tried, _LEAST_SINGLE)
        t = root - 1.0  # as rounded
        surprise = weight * (t * (1.0 - t * (0.5 - t * (1 / 3))) - log(root))
        drawn = if_less(_REFUSED, drawn, drawn, if_less(surprise, exponential(random), tried, _REFUSED))
        if not any_less(drawn, -1.0):
            exact_root = 1.0 + double(drawn)
            return d * exact_root * exact_root * exact_root


@inner
def binomial(tries: Vec, part: Vec, whole: Vec, random: Vectors) -> Vec:
    """How many of the tries succeed, each with the chance part / whole. Its cost hardly grows with their number."""
    most = largest_lane(tries)
    if most > _FEW_TRIES:
        return _binomial_of_many(tries, if_less(0.0, tries, smaller(part / whole, 1.0), 0.0), random)
    successes = zero_vector()
    tried = zero_vector()
    for _ in range(int(most)):
        successes += if_less(tried, tries, if_less(uniform(random) * whole, part, 1.0, 0.0), 0.0)
        tried += 1.0
    return successes


@outlined
def _binomial_of_many(tries: Vec, chance: Vec, random: Vectors) -> Vec:
    """A try succeeds if its uniform number is under the chance, and the a-th smallest of n is Beta(a, n + 1 - a).

    Drawing that one settles all the tries on one side of it. With a near the mean, about the square root of the mean is
    left to settle (Devroye, 1986). The last few are found by inverting the distribution function.
    """
    successes = zero_vector()
    rare = smaller(chance, 1.0 - chance)
    while any_less(_SMALL_MEAN, tries * rare):
        mean = tries * rare
        rank = floor(tries * chance) + 1.0
        below = gamma_from_one(rank, random)
        point = below / (below + gamma_from_one(larger(tries + 1.0 - rank, 1.0), random))
        successes += if_less(_SMALL_MEAN, mean, if_less(point, chance, rank, 0.0), 0.0)
        tries_left = if_less(point, chance, tries - rank, rank - 1.0)
        chance_left = if_less(point, chance, (chance - point) / (1.0 - point), chance / point)
        tries = if_less(_SMALL_MEAN, mean, tries_left, tries)
        chance = if_less(_SMALL_MEAN, mean, chance_left, chance)
        rare = smaller(chance, 1.0 - chance)

    odds = rare / (1.0 - rare)
    probability = exp(tries * log1p(0.0 - rare))
    left = double(uniform(random))
    n_rare = zero_vector()
    for count in range(_MOST_SUCCESSES):
        if not any_less(probability, left):
            break
        n_rare += if_less(probability, left, 1.0, 0.0)
        left -= probability
        probability *= odds * (tries - count) * (1.0 / (count + 1))
    return successes + if_less(0.5, chance, tries - n_rare, n_rare)
