import itertools

import numpy as np
import pytest
from scipy.special import gammaln, xlogy

from pipeline.engine import BlockSampler
from pipeline.estimators.bayes import run as posterior
from pipeline.estimators.methods import get_method
from pipeline.estimators.problem import Problem
from pipeline.formats import builtin_network
from pipeline.metrics.kl import kl_joint
from pipeline.model import MISSING, Dataset, InputError, Network
from pipeline.model.draw import random_tables, sample_rows
from tests.oracle import all_states, completions, with_gaps
from tests.prior_draws import draw_from_hierarchy

BINARY = ["0", "1"]
TINY = Network({"A": BINARY, "B": ["0", "1", "2"], "C": BINARY}, {"B": ["A"], "C": ["A", "B"]})
ROWS = [
    [0, 0, 0],
    [0, MISSING, 1],
    [MISSING, MISSING, 1],
    [MISSING, 2, 0],
    [1, 2, MISSING],
    [MISSING, MISSING, 1],
    [1, 1, 1],
]


def bayes(network, data, fixed=(), seed=0, threads=1, **options):
    problem = Problem(network, data, fixed=fixed, seed=(seed,), threads=threads)
    return get_method("bayes").configured(options).run(problem)


def exact_posterior_mean(network, rows, alpha):
    """Average the Dirichlet means over every completion of the whole data set, each by its marginal likelihood."""
    states, cells = all_states(network)
    choices = [cells[completions(states, np.array(row))] for row in rows]
    counts = np.array([np.bincount(np.ravel(c), minlength=network.n_cells) for c in itertools.product(*choices)])
    weights = np.exp(gammaln(counts + alpha).sum(axis=1) - gammaln(network.row_sums(counts + alpha)).sum(axis=1))
    return weights @ network.normalise(counts + alpha) / weights.sum()


def in_blocks_always(problem, chains, rng):
    return BlockSampler(problem.network, problem.data, chains, rng)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_with_a_fixed_prior_the_mean_is_the_exact_posterior_mean(in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr("pipeline.estimators.bayes.chains._sampler", in_blocks_always)
    rows, weights = np.unique(ROWS, axis=0, return_counts=True)
    result = bayes(TINY, Dataset(TINY, rows, weights), prior="count:0.5", sweeps=5000)
    np.testing.assert_allclose(result.theta, exact_posterior_mean(TINY, ROWS, 0.5), atol=0.008)
    assert any("blocks" in warning for warning in result.warnings) == in_blocks


@pytest.mark.parametrize("prior", [None, "given"])
def test_with_a_learned_prior_the_mean_is_that_of_importance_sampling(prior):
    tables = {"A": [0.6, 0.4], "B": [[0.5, 0.2, 0.3], [0.3, 0.6, 0.1]]}
    network = Network({"A": BINARY, "B": ["0", "1", "2"]}, {"B": ["A"]}, tables)
    data = Dataset(network, [[0, 0], [0, 1], [1, 0], [MISSING, 2]], [5, 1, 1, 1])
    rng = np.random.default_rng(0)
    theta = np.array([draw_from_hierarchy(network, rng, given=bool(prior)) for _ in range(25_000)])
    likelihood = np.exp(xlogy([6, 1, 5, 1, 0, 1, 0, 0], theta).sum(axis=1))
    likelihood *= theta[:, 0] * theta[:, 4] + theta[:, 1] * theta[:, 7]
    np.testing.assert_allclose(
        bayes(network, data, prior=prior, sweeps=8000).theta, likelihood @ theta / likelihood.sum(), atol=0.012
    )


def test_intervals_cover_tables_drawn_from_the_prior():
    covered = []
    for seed in range(120):
        truth = random_tables(TINY, np.random.default_rng([seed, 1]), concentration=1.0)
        lower, upper = bayes(TINY, with_gaps(truth, seed, 60, 0.3), seed=seed, prior="count:1", sweeps=200).intervals
        covered.append((lower <= truth.theta) & (truth.theta <= upper))
    assert 0.87 <= np.mean(covered) <= 0.93


def test_the_learned_prior_is_strong_for_soft_tables_and_weak_for_sharp_ones():
    alarm = builtin_network("alarm")
    strengths = []
    for concentration in (10.0, 0.1):
        truth = random_tables(alarm, np.random.default_rng(0), concentration)
        data = with_gaps(truth, 0, 200, 0.3)
        learned = bayes(alarm, data, sweeps=100)
        fixed = bayes(alarm, data, sweeps=100, prior="count:1")
        divergences = kl_joint(truth, np.array([learned.theta, fixed.theta])).value
        assert divergences[0] < 0.8 * divergences[1]
        strengths.append(learned.details["median_pseudo_count"])
    assert strengths[0] > 3
    assert strengths[1] < 0.3


def test_fixed_nodes_and_a_prior_for_one_node_are_kept():
    network = random_tables(TINY, np.random.default_rng(0))
    data = Dataset(network, [[0, 0, 0], [0, 1, MISSING], [1, MISSING, 1]], [2.5, 1, 0.5])
    result = bayes(network, data, fixed=["C"], prior={"A": "count:2"}, sweeps=100)
    np.testing.assert_allclose(result.theta[:2], [5.5 / 8, 2.5 / 8])
    for values in (result.theta, result.posterior.summaries["lower"], result.posterior.summaries["upper"]):
        np.testing.assert_array_equal(values[network.cells("C")], network.theta[network.cells("C")])


def test_a_hidden_class_is_found_and_not_blurred():
    tables = {"H": [0.7, 0.3]} | dict.fromkeys("WXYZ", ((0.9, 0.1), (0.2, 0.8)))
    network = Network(dict.fromkeys(tables, BINARY), {n: ["H"] for n in "WXYZ"}, tables)
    values = sample_rows(network, 3000, np.random.default_rng(0))
    values[:, 0] = MISSING
    result = bayes(network, Dataset(network, values), sweeps=300)
    assert sorted(result.theta[:2]) == pytest.approx([0.3, 0.7], abs=0.04)
    assert sorted(network.with_theta(result.theta).table("W")[:, 0]) == pytest.approx([0.2, 0.9], abs=0.04)
    assert result.converged


def test_the_namings_of_a_hidden_class_are_weighed_by_the_prior():
    """The items split the rows so cleanly that no chain would cross from one naming of the classes to the other."""
    items = [f"x{item}" for item in range(8)]
    tables = {"H": [0.5, 0.5], "x0": [[0.6, 0.4], [0.4, 0.6]]} | dict.fromkeys(items[1:], ((0.5, 0.5), (0.5, 0.5)))
    network = Network(dict.fromkeys(tables, BINARY), {item: ["H"] for item in items}, tables)
    data = Dataset(network, [[MISSING, *[0] * 8], [MISSING, *[1] * 8]], [20, 20])
    result = bayes(network, data, prior={"x0": "given:2", "*": "count:1"}, sweeps=2000)
    odds = np.exp(2 * (gammaln(20.6) - gammaln(0.6) - gammaln(20.4) + gammaln(0.4)))
    share = odds / (1 + odds)
    drawn = np.array(result.posterior.steps)[:, network.cells("x0").start]
    assert (drawn > 0.5).mean() == pytest.approx(share, abs=0.035)


def test_the_result_depends_on_the_seed_and_not_on_threads():
    alarm = builtin_network("alarm")
    data = with_gaps(alarm, 0, 3000, 0.6)
    one, two, other = (bayes(alarm, data, seed=s, threads=t, sweeps=20) for s, t in [(0, 1), (0, 2), (1, 1)])
    np.testing.assert_array_equal(one.theta, two.theta)
    assert np.abs(one.theta - other.theta).max() > 1e-3
    assert (one.status, one.converged) == ("chains_disagree", False)
    assert "chains disagree" in one.warnings[0]


def test_it_runs_where_exact_inference_is_refused():
    roots = [f"r{i}" for i in range(30)]
    parents = {f"{a}{b}": [a, b] for i, a in enumerate(roots) for b in roots[:i]}
    network = Network(dict.fromkeys([*roots, *parents], BINARY), parents)
    data = Dataset(network, [[0] * 465, [1] * 30 + [0] * 435, [MISSING] * 30 + [1] * 435], [20, 20, 1])
    result = bayes(network, data, sweeps=20)
    assert result.details["blocks"] > 1
    np.testing.assert_allclose(network.row_sums(result.posterior.summaries["count"])[:30], 41)


def test_no_prior_at_all_is_refused():
    with pytest.raises(InputError, match="use the method map"):
        bayes(TINY, Dataset(TINY, ROWS), prior="none")


def test_an_easy_problem_stops_early_and_a_given_length_is_exact():
    data = Dataset(TINY, sample_rows(random_tables(TINY, np.random.default_rng(0)), 500, np.random.default_rng(0)))
    easy = bayes(TINY, data, prior="count:1")
    assert easy.converged and easy.iterations < 400
    for sweeps in (20, 21, 777):
        scans = []
        problem = Problem(TINY, data, progress=lambda stage, done, total, scans=scans: scans.append((stage, done)))
        result = get_method("bayes").configured({"sweeps": sweeps}).run(problem)
        assert result.iterations == sweeps
        assert [done for stage, done in scans if stage == "Sampling"] == list(range(1, sweeps + 1))


def test_a_run_that_stops_itself_is_as_good_as_a_long_one():
    asia = builtin_network("asia")
    data = with_gaps(asia, 3, 300, 0.5)
    own = bayes(asia, data)
    long = bayes(asia, data, seed=1, sweeps=10 * own.iterations)
    errors = kl_joint(asia, np.array([own.theta, long.theta])).value
    assert own.converged and errors[0] == pytest.approx(errors[1], rel=0.04)


def test_chains_that_cannot_agree_stop_at_the_budget(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_BUDGET", 900)
    pair = Network({"A": BINARY, "B": BINARY}, {"B": ["A"]})
    never_together = Dataset(pair, [[0, MISSING], [1, MISSING], [MISSING, 0], [MISSING, 1]], [5e5] * 4)
    result = bayes(pair, never_together, prior="count:1")
    assert (result.status, result.iterations) == ("chains_disagree", 900)


@pytest.mark.parametrize("chains", [2, 9, 17])
def test_any_number_of_chains_gives_the_exact_mean(chains):
    result = bayes(TINY, Dataset(TINY, ROWS), prior="count:0.5", chains=chains, sweeps=16_000 // chains)
    np.testing.assert_allclose(result.theta, exact_posterior_mean(TINY, ROWS, 0.5), atol=0.01)


@pytest.mark.parametrize("weight", [1e-6, 1e4, 1e9, 4e12])
def test_extreme_weights_leave_the_learned_prior_sound(weight):
    values = sample_rows(random_tables(TINY, np.random.default_rng(0)), 200, np.random.default_rng(0))
    data = Dataset(TINY, values, np.full(200, weight))
    result = bayes(TINY, data, sweeps=300)
    counted = get_method("available_cases").configured({"prior": "count:1"}).run(Problem(TINY, data)).theta
    np.testing.assert_allclose(result.theta, counted, atol=0.1 if weight < 1 else 1e-3)
    assert np.isfinite(result.posterior.summaries["prior"]).all()
