"""The stages of a run, and the measure of its noise."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.estimators.bayes.judging.noise import noise_share
from pipeline.estimators.bayes.stages import stages_up_to
from pipeline.estimators.problem import Problem
from pipeline.model import Dataset, Network


@given(st.integers(20, 10_000_000))
def test_stages_cover_the_run_and_a_fifth_is_warm_up(scans):
    stages = stages_up_to(scans)
    assert (stages[0].start, stages[-1].end) == (0, scans)
    assert all(first.start < first.end == second.start for first, second in itertools.pairwise(stages))
    assert {stage.warm_up for stage in stages} <= {stage.start for stage in stages}
    assert abs(stages[-1].warm_up - scans / 5) <= 0.5


def test_overtime_only_lengthens_the_sample():
    assert stages_up_to(1500, overtime=2)[-3:] == [(300, 1003, 1500), (300, 1500, 1997), (300, 1997, 2494)]


@pytest.mark.parametrize("draws_in_a_mean", [10, 1000])
def test_the_noise_of_independent_draws(draws_in_a_mean):
    """A mean of n draws has 1 / n of the error of one. Over r free cells, 2 deviations are 4 / sqrt(n r) more."""
    rng = np.random.default_rng(0)
    n_nodes = 300
    network = Network({f"x{node}": ["0", "1"] for node in range(n_nodes)}, {})
    problem = Problem(network, Dataset(network, [[0] * n_nodes]))

    def tables(*shape):
        return rng.dirichlet([200, 100], (*shape, n_nodes)).reshape(*shape, -1)

    share = noise_share(
        problem, problem.free, tables(8, draws_in_a_mean).mean(axis=1), np.ones(600), [tables(8).T for _ in range(8)]
    )
    n_draws = 8 * draws_in_a_mean
    assert share == pytest.approx(1 / n_draws + 4 / np.sqrt(n_draws * n_nodes), rel=0.08)
