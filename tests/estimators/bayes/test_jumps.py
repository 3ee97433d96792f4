"""Giving rows a peak, or taking it away, with the missing values summed out."""

import numpy as np
import pytest
from scipy.special import softmax

from pipeline.engine import RowSampler, compile_circuit
from pipeline.engine.jit.chain_lanes import Vectors
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.prior import hierarchy
from pipeline.estimators.clock import Budget
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, Network
from pipeline.model.draw import hide, random_tables, sample_rows

BINARY = ["0", "1"]


@pytest.mark.parametrize("n_leaves", [3, 900], ids=["plain", "too small for doubles"])
def test_the_gain_of_each_row_is_that_of_changing_it_alone(n_leaves):
    rng = np.random.default_rng(0)
    leaves = [f"L{leaf}" for leaf in range(n_leaves)]
    states = {"R": ["0", "1", "2"], "M": BINARY} | {leaf: ["0", "1", "2"] for leaf in leaves}
    network = random_tables(Network(states, {"M": ["R"]} | {leaf: ["R", "M"] for leaf in leaves}), rng)
    values = sample_rows(network, 12, rng)
    values[:, :2] = hide(values[:, :2], 0.7, rng)
    circuit = compile_circuit(network, Dataset(network, values, rng.integers(1, 4, 12)))
    other = random_tables(network, rng).theta
    rows = np.column_stack([network.row_starts[:-1], network.row_starts[1:]])[:12]

    vectors = (Vectors(network.n_cells, own) for own in (network.theta, other))
    log_likelihood, gains = RowSampler(circuit, rng).weigh_changes(*vectors, rows)

    def of_incomplete_families(theta):
        return circuit.log_likelihood(theta[None])[0] - circuit.observed_counts @ np.log(theta)

    assert log_likelihood == pytest.approx(of_incomplete_families(network.theta))
    for (start, end), gain in zip(rows, gains, strict=True):
        changed = network.theta.copy()
        changed[start:end] = other[start:end]
        assert gain == pytest.approx(of_incomplete_families(changed) - log_likelihood, abs=1e-8)


def mean_of_chains(network, data, logs_by_kind, with_jumps):
    chains = Chains(Problem(network, data, fixed=["A"]), BayesOptions(), Budget(None))
    chains.hold_parameters(np.array([logs_by_kind.get(kind, 12.0) for kind in chains._batches[0].prior.kinds]))
    if with_jumps:
        chains.start_jumps(np.array([False, True, True]))
    means = []
    for _ in range(6000):
        chains.iterate()
        means.append(chains.mean[[2, 4]].copy())
    return np.mean(means, axis=0)  # [row, chain]


def test_with_jumps_every_chain_finds_the_posterior_that_importance_sampling_gives():
    """B is seen mostly without A, so it may or may not be deterministic given A's first state."""
    network = Network({"A": BINARY, "B": BINARY}, {"B": ["A"]}, {"A": [0.5, 0.5], "B": [[0.5, 0.5]] * 2})
    data = Dataset(network, [[MISSING, 0], [MISSING, 1], [0, 0], [1, 1]], [62, 38, 1, 1])
    peak, odds, strength = 1e4, 0.5, 20.0
    logs = {hierarchy.PEAK: np.log(peak), hierarchy.SHARE: np.log(odds), hierarchy.STRENGTH: np.log(strength)}

    rng = np.random.default_rng(0)
    shape = (1_000_000, 2)
    has_peak = rng.random(shape) < odds / (1 + odds)
    is_first = rng.random(shape) < 0.5
    drawn = rng.beta(strength + peak * (has_peak & is_first), strength + peak * (has_peak & ~is_first))
    margin = drawn.mean(axis=1)
    wanted = softmax(62 * np.log(margin) + 38 * np.log1p(-margin) + np.log(drawn[:, 0] * (1 - drawn[:, 1]))) @ drawn

    found = mean_of_chains(network, data, logs, with_jumps=True)
    assert found.mean(axis=1) == pytest.approx(wanted, abs=0.012)
    assert found.std(axis=1).max() < 0.5 * mean_of_chains(network, data, logs, with_jumps=False).std(axis=1).max()
