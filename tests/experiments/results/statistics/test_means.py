import numpy as np
import pytest
from scipy import stats

import pipeline as bn
from pipeline.experiments.results.statistics import paired_means
from tests.experiments.results.stores import setting, write_store


def test_a_case_worked_by_hand(tmp_path):
    kl = {"map": np.array([1.0, 2.0, 6.0, 5.0]), "bma": np.array([0.0, 2.0, 4.0, np.nan])}
    summary = bn.load_results(write_store(tmp_path, {"s": setting(kl)})).summary("joint").set_index("method")
    columns = ["experiments", "mean", "mc_error", "difference", "difference_error"]
    assert summary.loc["map", columns].tolist() == pytest.approx([3, 3, (7 / 3) ** 0.5, 0, 0])
    assert summary.loc["bma", columns].tolist() == pytest.approx([3, 2, (4 / 3) ** 0.5, -1, (1 / 3) ** 0.5])


def test_the_errors_are_those_of_a_paired_t_test():
    values = np.random.default_rng(0).gamma(2, size=(30, 2))
    means = paired_means(values, 1)
    assert means.mc_error == pytest.approx(stats.sem(values))
    assert means.difference[0] / means.difference_error[0] == pytest.approx(stats.ttest_rel(*values.T).statistic)
    assert paired_means(values, 1, repeats=4).mc_error == pytest.approx(2 * means.mc_error)


def test_one_experiment_or_an_infinite_value_has_no_error():
    assert np.isnan(paired_means(np.ones((1, 2)), 0).mc_error).all()
    means = paired_means(np.array([[1.0, np.inf], [2.0, 1.0]]), 0)
    assert means.mean[1] == means.difference[1] == np.inf and np.isnan(means.mc_error[1])
