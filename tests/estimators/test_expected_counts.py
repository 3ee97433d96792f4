import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline as bn
from pipeline.estimators.problem import Problem
from pipeline.model import Dataset
from tests.oracle import expectations, small_network, with_gaps


@given(st.integers(0, 10**6), st.sampled_from([1.0, 0.6]))
def test_it_is_the_textbooks_e_step_even_for_tempered_tables(seed, power):
    network = small_network(seed)
    data = with_gaps(network, seed, missing=0.7, weighted=True)
    theta = network.theta**power
    counts, log_likelihood = Problem(network, data).expected_counts(theta)
    expected_log_likelihood, expected = expectations(network, data, theta)
    assert counts == pytest.approx(expected) and log_likelihood == pytest.approx(expected_log_likelihood)
    assert np.add.reduceat(counts, network.offsets[:-1]) == pytest.approx(data.weights.sum())


def test_restarts_are_run_together_and_an_impossible_one_is_marked():
    coin = bn.Network({"coin": ["heads", "tails"]})
    counts, log_likelihood = Problem(coin, Dataset(coin, [[0], [-1]])).expected_counts([[0.25, 0.75], [0, 1]])
    assert counts[0].tolist() == [1.25, 0.75] and np.isnan(counts[1]).all()
    assert log_likelihood.tolist() == [pytest.approx(np.log(0.25)), -np.inf]


@pytest.mark.parametrize("theta", [[0.5], [[[0.5, 0.5]]], [np.nan, 1], [-0.1, 1.1]])
def test_other_input_is_refused(theta):
    coin = bn.Network({"coin": ["heads", "tails"]})
    with pytest.raises(bn.InputError, match="theta has"):
        Problem(coin, Dataset(coin, [[0]])).expected_counts(theta)


def test_a_function_on_it_is_a_method_of_fit():
    def my_em(problem, steps=200):
        theta = problem.network.normalise(np.ones(problem.network.n_cells))
        for _ in range(steps):
            theta = problem.network.normalise(problem.expected_counts(theta)[0] + 1)
        return theta

    rows = bn.sample("asia", 300, missing=0.1)[["smoke", "bronc"]]
    mine = bn.fit("[smoke][bronc|smoke]", rows, method=my_em, steps=100)
    ours = bn.fit("[smoke][bronc|smoke]", rows, method="map", prior="count:1")
    assert mine.method == "my_em" and mine.network.theta == pytest.approx(ours.network.theta, abs=1e-4)
