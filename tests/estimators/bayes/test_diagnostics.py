import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.estimators.bayes.judging.convergence import disagreement
from pipeline.estimators.bayes.judging.diagnostics import diagnose
from pipeline.model import Network


def awkward_draws(seed, draws, chains):
    """[draw, chain, quantity], with one quantity for each way in which chains go wrong."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(draws, chains, 9))
    for draw in range(1, draws):
        values[draw, :, 1:4] += np.array([0.8, 0.999, -0.7]) * values[draw - 1, :, 1:4]
    values[:, 0, 4] += 3
    values[:, 0, 5] *= 10
    values[:, :, 6] = np.round(values[:, :, 6])
    values[:, :, 7] = np.maximum(rng.beta(0.01, 1, (draws, chains)), 1e-30)
    values[:, :, 8] += np.linspace(0, 5, draws)[:, None]
    return values


@given(st.integers(0, 1000), st.sampled_from([8, 16, 37, 200]), st.sampled_from([2, 4, 7]), st.booleans())
def test_r_hat_and_both_effective_sizes_equal_arviz(seed, draws, chains, single):
    values = awkward_draws(seed, draws, chains).astype(np.float32 if single else np.float64)
    found = diagnose(values)
    for quantity in range(values.shape[2]):
        by_chain = values[:, :, quantity].T.astype(np.float64)
        expected = [arviz.rhat(by_chain), arviz.ess(by_chain, method="bulk"), arviz.ess(by_chain, method="tail")]
        assert [column[quantity] for column in found] == pytest.approx(expected, rel=1e-9)


def test_a_constant_agrees_and_chains_that_never_move_do_not():
    values = np.full((100, 4, 2), 0.5)
    values[:, :, 1] = [0.1, 0.2, 0.3, 0.4]
    found = diagnose(values)
    assert (found.r_hat[0], found.ess_bulk[0], found.ess_tail[0]) == (1, 400, 400)
    assert found.r_hat[1] > 100


WIDE = Network(
    {"small": ["a", "b"], "parent": list(map(str, range(1000))), "large": list(map(str, range(10)))},
    {"large": ["parent"]},
)


@pytest.fixture(scope="module")
def mixing():
    return np.random.default_rng(0).normal(size=(200, 4, WIDE.n_cells))


def verdict(draws):
    return disagreement(WIDE, np.ones(WIDE.n_cells, bool), diagnose(draws).r_hat, draws.shape[1], len(draws))


@pytest.mark.parametrize(("cell", "table"), [(0, "small"), (7000, "large")])
@pytest.mark.parametrize("draws", [32, 200])
def test_one_chain_apart_in_one_cell_of_thousands_is_found(mixing, cell, table, draws):
    assert verdict(mixing[:draws]) is None
    apart = mixing[:draws].copy()
    apart[:, 0, cell] += 6
    assert f"the chains disagree in 1 of 3 CPTs ({table!r})" in verdict(apart)


def test_too_few_draws_are_not_taken_for_agreement(mixing):
    assert "too few to tell" in verdict(mixing[:8])
