"""What a run does about chains that do not agree."""

import numpy as np
import pytest
from scipy.special import expit, gammaln, softmax

import pipeline as bn
from pipeline.estimators.bayes import run
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.prior import hierarchy
from pipeline.estimators.clock import Budget
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, Network

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

BINARY = ["0", "1"]
PAIR = Network({"A": BINARY, "B": BINARY}, {"B": ["A"]})


def test_under_held_parameters_a_replaced_row_is_dirichlet_and_the_rest_learn_without_it():
    data = Dataset(PAIR, [[0, 0], [0, 1], [1, 1]], [4, 1, 30])
    chains = Chains(Problem(PAIR, data, fixed=()), BayesOptions(), Budget(None))
    kinds = chains._batches[0].prior.kinds
    peak, odds, strength, shape = 6.0, 1.5, 2.0, 0.7
    values = {hierarchy.PEAK: peak, hierarchy.SHARE: odds, hierarchy.STRENGTH: strength}
    chains.hold_parameters(np.log([values.get(kind, shape) for kind in kinds]))
    chains.replace_prior(np.arange(6) >= 4, np.array([0, 0, 0, 0, 3.0, 0.5]))
    means = []
    for _ in range(4000):
        chains.iterate()
        means.append(chains.mean.mean(axis=1))

    rng = np.random.default_rng(0)
    alpha = strength * rng.gamma(shape, 1 / shape, (2, 200_000, 2)).prod(axis=0)
    has_peak = rng.random(len(alpha)) < expit(np.log(odds))
    place = (rng.random(len(alpha)) * alpha.sum(axis=1) > alpha[:, 0]).astype(int)
    alpha[np.arange(len(alpha)), place] += peak * has_peak
    total = alpha.sum(axis=1)
    weights = softmax(
        (gammaln(alpha + np.array([4, 1])) - gammaln(alpha)).sum(axis=1) - gammaln(total + 5) + gammaln(total)
    )
    assert np.mean(means, axis=0)[2] == pytest.approx(weights @ ((alpha[:, 0] + 4) / (total + 5)), abs=0.004)
    assert np.mean(means, axis=0)[4] == pytest.approx(3 / 33.5)


def copies_with_an_ambiguous_value():
    """Each node copies the root. Two rows show the root's third state, and leave the middle node to be guessed."""
    states = {"R": ["0", "1", "2"], "M": BINARY}
    leaves = [f"L{leaf}" for leaf in range(4)]
    network = Network(states | dict.fromkeys(leaves, BINARY), {"M": ["R"]} | {leaf: ["R", "M"] for leaf in leaves})
    rows = [[0] * 6, [1] * 6, [2, MISSING, 0, 1, 0, 1]]
    return network, Dataset(network, rows, [200, 200, 2])


def test_rows_that_a_sharp_prior_keeps_stuck_are_freed(monkeypatch):
    monkeypatch.setattr(run, "_MOST_BUDGET", 1500)
    network, data = copies_with_an_ambiguous_value()
    result = bn.fit(network, data)
    assert result.converged and result.details["replaced_priors"] > 1  # The root is one.
    assert result.table("M").iloc[2, 0] == pytest.approx(0.5, abs=0.15)  # by symmetry
    assert result.table("L0").iloc[0, 0] > 0.999
    monkeypatch.setattr(run, "_FIRST_CHANGE_OF_PRIOR", 2.0)
    assert not bn.fit(network, data).converged


def test_no_remedy_hides_a_cpt_that_the_chains_cannot_explore(monkeypatch):
    monkeypatch.setattr(run, "_MOST_BUDGET", 1500)
    never_together = Dataset(PAIR, [[0, MISSING], [1, MISSING], [MISSING, 0], [MISSING, 1]], [2.5e5] * 4)
    for seed in range(5):
        result = bn.fit(PAIR, never_together, seed=seed)
        assert not result.converged and "'B'" in result.warnings[0]


def test_chains_that_plainly_cannot_meet_stop_once_the_rest_is_precise():
    network = PAIR.with_theta(np.full(6, 0.5))
    never_together = Dataset(PAIR, [[0, MISSING], [1, MISSING], [MISSING, 0], [MISSING, 1]], [5e7] * 4)
    result = bn.fit(network, never_together, prior="count:1", fix="A")
    assert result.status == "chains_disagree" and result.iterations < 1000


def test_a_run_that_is_close_to_converging_goes_past_its_budget(monkeypatch):
    monkeypatch.setattr(run, "_MOST_BUDGET", 200)
    seldom_together = Dataset(PAIR, [[0, MISSING], [1, MISSING], [MISSING, 0], [MISSING, 1]], [30] * 4)
    results = [bn.fit(PAIR, seldom_together, prior="count:1", seed=seed) for seed in range(10)]
    assert any(result.converged and result.iterations > 200 for result in results)
    assert max(result.iterations for result in results) <= 200 * 7 / 3


def test_neticas_item_response_model_converges(shared):
    result = bn.fit(shared("field/IRT10.2PL.base.dne"), shared("field/IRT10.2PL.200.items.cas"), hidden="theta")
    assert result.converged
    assert result.table("theta")[["High", "Low"]].to_numpy().sum() > 0.6  # though another mode fits 8 nats better
