import numpy as np
import pytest

import pipeline as bn
from pipeline.estimators import racing
from pipeline.estimators.learn import learn
from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import TO_CONVERGENCE, EMOptions
from pipeline.estimators.problem import Problem
from pipeline.estimators.racing import Race


@pytest.fixture(scope="module")
def rows():
    return bn.sample("alarm", 100, missing=0.6, seed=1)


def fit(rows, **options):
    return bn.fit("alarm", rows, keep_zeros=False, **options)


@pytest.fixture
def every_fit_is_long(monkeypatch):
    """And the margin is narrow enough for so small a one."""
    monkeypatch.setattr(racing, "_LEAST_TERMS", 0)
    monkeypatch.setattr(Race, "nats", 2.0)


@pytest.mark.filterwarnings("ignore:the fit stopped")  # Under so narrow a margin, a dropped restart has weight.
@pytest.mark.parametrize("method", ["map", "bma"])
def test_a_long_fit_drops_the_restarts_that_are_far_behind_and_changes_no_other(request, rows, method):
    whole = fit(rows, method=method)
    request.getfixturevalue("every_fit_is_long")
    raced = fit(rows, method=method, time_limit=1000)
    dropped = ~raced.restarts["converged"]
    assert whole.restarts["converged"].all() and dropped.any()
    assert (raced.restarts["score"][dropped] < raced.restarts["score"].max() - 2).all()
    assert (raced.restarts["iterations"][dropped] >= 30).all()
    assert raced.restarts[~dropped].equals(whole.restarts[~dropped])
    assert raced.restarts["score"].max() == whole.restarts["score"].max()
    assert raced.status == "ok"


@pytest.mark.parametrize("options", [{"method": "entropy"}, {"method": "bma", "temperature": 100.0}])
def test_restarts_that_may_count_are_kept(every_fit_is_long, rows, options):
    assert fit(rows, **options).restarts["converged"].all()


def test_there_is_no_race_with_a_node_that_is_hardly_ever_observed(every_fit_is_long, rows):
    rare = rows.copy()
    rare.loc[10:, "HYPOVOLEMIA"] = None
    assert fit(rare, method="map").restarts["converged"].all()


def test_only_a_fit_races(every_fit_is_long, rows):
    network = bn.read_network("alarm")
    problem = Problem(network, bn.read_data(rows, network))
    assert learn(problem, METHODS["map"].configured(em=EMOptions(**TO_CONVERGENCE))).candidates.converged.all()


def test_the_margin_narrows_with_the_steps_and_grows_with_the_data():
    scores = np.array([-1000.0, -1049, -1051, -1101])
    assert [Race().drops(steps, scores).sum() for steps in (27, 30, 147, 150)] == [0, 1, 1, 2]
    assert Race().drops(150, np.array([-1e6, -1.001e6, -1.003e6])).tolist() == [False, False, True]
