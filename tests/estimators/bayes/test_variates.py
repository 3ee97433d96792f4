"""The draws and special functions on the lanes, against SciPy."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from pipeline.engine.jit import chain_variates
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors, random_state, uniform
from pipeline.engine.jit.lanes import double, exp, log, sine, single
from pipeline.estimators.bayes import variates

DRAWS = 200_000


def on_lanes(function):
    """`function(x, y, random)` of vectors, as a function of arrays that are broadcast to `size`."""
    compiled = numba.njit(function, error_model="numpy")

    @numba.njit
    def each(n_vectors, x, y, random, out):
        for item in range(n_vectors):
            out[item] = compiled(x[item], y[item], random)

    def call(x=0.0, y=0.0, size=DRAWS):
        inputs = [Vectors(size // CHAIN_LANES) for _ in range(3)]
        inputs[0].array.flat = x
        inputs[1].array.flat = y
        each(size // CHAIN_LANES, *inputs[:2], random_state(np.random.default_rng(0)), inputs[2])
        return inputs[2].array.ravel()

    return call


def log_gamma_draw(shape, _, random):
    factor, logarithm = variates.gamma_in_parts(shape, random)
    return log(factor) + logarithm


def difference_of_risings(x, n, _):
    first, second = variates.log_risings(x, 3.0 * x, n)
    return second - first


LOG_GAMMA = on_lanes(log_gamma_draw)
MINUS_LOG_BETA = on_lanes(lambda a, b, random: variates.minus_log_beta(a, b, random))
SEATINGS = on_lanes(lambda n, alpha, random: variates.draw_seatings(n, alpha, 1.5 * alpha, random))
BINOMIAL = on_lanes(lambda n, chance, random: chain_variates.binomial(n, 0.5 * chance, 0.0 * n + 0.5, random))
RISINGS = on_lanes(difference_of_risings)


def assert_follows(draws, distribution):
    assert stats.kstest(draws, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("ours", "exact", "x", "in_doubles", "in_singles"),
    [
        (log, np.log, np.geomspace(1e-37, 1e38, 4000), 1e-13, 4e-7),
        (exp, np.exp, np.linspace(-8, 8, 4000), 1e-13, 1e-6),
        (sine, np.sin, np.linspace(-np.pi / 2, np.pi / 2, 4000), 1e-13, 3e-7),
    ],
)
def test_elementary_functions(ours, exact, x, in_doubles, in_singles):
    x = x.astype(np.float32).astype(float)
    np.testing.assert_allclose(on_lanes(lambda x, y, _: ours(x))(x, size=4000), exact(x), rtol=in_doubles)
    rounded = on_lanes(lambda x, y, _: double(ours(single(x))))(x, size=4000)
    np.testing.assert_allclose(rounded, exact(x), rtol=in_singles)


def test_uniform_draws_are_independent_across_lanes_and_in_time():
    draws = on_lanes(lambda x, y, random: double(uniform(random)))()
    assert_follows(draws, stats.uniform)
    assert 0 < draws.min() < draws.max() < 1
    successive = draws.reshape(-1, 2 * CHAIN_LANES)
    assert np.abs(np.corrcoef(successive.T) - np.eye(2 * CHAIN_LANES)).max() < 4 / np.sqrt(len(successive))


def test_normal_draws():
    assert_follows(on_lanes(lambda x, y, random: double(chain_variates.normal(random)))(), stats.norm)


@pytest.mark.parametrize("shape", [1e-4, 0.3, 1.0, 2.5, 300.0, 1e5, 1e12])
def test_gamma_draws(shape):
    logs = LOG_GAMMA(shape)
    if shape < 1e6:
        assert_follows(logs, stats.loggamma(shape))
    else:
        assert_follows(logs, stats.norm(np.log(shape), shape**-0.5))


def test_binomial_draws_of_any_size_side_by_side():
    tries = np.array([0, 3, 13, 40, 1000, 1000, 1e6, 4e12])
    chances = np.array([0.5, 0.3, 1.0, 0.55, 0.002, 0.97, 0.4, 1e-9])
    few = np.minimum(tries, 7)
    for n in (tries, few):
        draws = BINOMIAL(n, chances).reshape(-1, CHAIN_LANES)
        exact = stats.binom(n, chances)
        spread_evenly = exact.cdf(draws - 1) + np.random.default_rng(0).random(draws.shape) * exact.pmf(draws)
        for lane in spread_evenly.T:
            assert_follows(lane, stats.uniform)


@pytest.mark.parametrize(("a", "b"), [(0.2, 1.0), (3.0, 2.0), (0.5, 4000.0), (1e5, 7.0)])
def test_beta_draws(a, b):
    assert_follows(np.exp(-MINUS_LOG_BETA(a, b)), stats.beta(a, b))


@pytest.mark.parametrize(("customers", "alpha"), [(1, 1e-60), (5, 1.0), (3000, 0.3), (400, 20.0), (2000, 80.0)])
def test_seatings_have_the_right_mean_and_variance(customers, alpha):
    chances = alpha / (1.5 * alpha + np.arange(customers))
    draws = SEATINGS(customers, alpha)
    assert draws.mean() == pytest.approx(chances.sum(), rel=0.005)
    assert draws.var() == pytest.approx((chances * (1 - chances)).sum(), rel=0.02)


@pytest.mark.parametrize("n", [0, 1, 2, 17, 500, 501, 20_000])
def test_rising_factorials_equal_their_products(n):
    x = np.geomspace(1e-60, 1e30, 400)
    steps = np.arange(n)[:, None]
    np.testing.assert_allclose(RISINGS(x, n, 400), np.log((3 * x + steps) / (x + steps)).sum(axis=0), atol=0.003)


@pytest.mark.parametrize("n", [2.5, 1e7, 1e15])
def test_rising_factorials_of_other_counts(n):
    x = np.geomspace(1e-3, 100, 400)
    log_betas = special.betaln(x, n) - special.betaln(3 * x, n)
    np.testing.assert_allclose(RISINGS(x, n, 400), log_betas, atol=0.003)
