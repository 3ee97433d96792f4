"""An expert's numbers as a prior whose worth is learned, and caution about events that were never seen."""

import numpy as np
import pytest
from scipy import stats

import pipeline as bn
from pipeline.model import Network
from pipeline.model.draw import random_tables

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

BINARY = ["no", "yes"]


def test_an_experts_number_stands_where_no_row_bears_on_it():
    tables = {"A": [0.99, 0.01], "B": [[0.2, 0.5, 0.3], [0.9, 0.05, 0.05]]}
    network = Network({"A": BINARY, "B": ["x", "y", "z"]}, {"B": ["A"]}, tables)
    rows = {"A": ["no"] * 100, "B": ["x"] * 20 + ["y"] * 50 + ["z"] * 30}
    given, default = (bn.fit(network, rows, prior=prior, sweeps=2000) for prior in ("given", None))
    assert given.table("B").loc["yes", "x"] > 0.8 and default.table("B").loc["yes", "x"] < 0.4
    assert "prior='given'" in default.summary()["replaced"] and "replaced" not in given.summary()


def test_the_worth_of_each_node_is_learned():
    rng = np.random.default_rng(0)
    parents = {"good": ["A", "B"], "bad": ["A", "B"]}
    expert = random_tables(Network(dict.fromkeys(["A", "B", *parents], tuple("abcde")), parents), rng, 3.0)
    theta = expert.normalise(rng.standard_gamma(40 * expert.theta))
    theta[expert.cells("bad")] = random_tables(expert, rng, 0.5).theta[expert.cells("bad")]
    rows = bn.sample(expert.with_theta(theta), 5000, missing=0.1)
    result = bn.fit(expert, rows, prior={"good": "given", "bad": "given"}, sweeps=400)
    assert list(result.details["worth"]) == ["good", "bad"]
    assert 25 < result.details["worth"]["good"] < 65 and result.details["worth"]["bad"] < 3


def test_it_goes_with_zeros_ties_monotone_arcs_and_hidden_nodes():
    rows = bn.sample("asia", 300, missing=0.2).drop(columns="tub")
    known = {
        "tie": [["lung", "bronc"]],
        "nodes": {"dysp": {"increasing": ["bronc"]}, "xray": {"missing": "informative"}},
    }
    result = bn.fit("asia", rows, prior="given", hidden="tub", knowledge=known, sweeps=200)
    assert result.table("either")["yes"].tolist() == [1, 1, 1, 0]
    assert result.details["worth"]["lung"] == result.details["worth"]["bronc"]
    assert result.table("tub").loc["no", "yes"] < 0.1


def test_only_bayes_learns_a_worth_and_only_of_cpts():
    rows = bn.sample("asia", 20)
    with pytest.raises(bn.InputError, match=r"only the method bayes learns.*given:100"):
        bn.fit("asia", rows, prior="given", method="map")
    with pytest.raises(bn.InputError, match="needs a network with CPTs"):
        bn.fit("[smoke][bronc|smoke]", rows, prior="given")


@pytest.mark.parametrize(("n_nodes", "n_rows", "parents"), [(1, 30, {}), (6, 30, {}), (20, 300, {"x1": ["x0"]})])
def test_no_events_leave_about_the_upper_limit_of_jeffreys(n_nodes, n_rows, parents):
    names = [f"x{node}" for node in range(n_nodes)]
    result = bn.fit(
        Network(dict.fromkeys(names, BINARY), parents), {name: ["no"] * n_rows for name in names}, sweeps=500
    )
    jeffreys = stats.beta(0.5, n_rows + 0.5).ppf(0.95)
    entries = result.intervals.query("state == 'yes' and count == 0 and given != 'x0=yes'")
    answers = bn.query(result, [names[0], names[-1]]).query("state == 'yes'")
    for found in (entries, answers):
        assert found["upper"].between(0.75 * jeffreys, 1.5 * jeffreys).all() and len(found)
    assert (entries["lower"] <= entries["mean"]).all()


def test_a_kept_zero_is_no_unseen_event():
    network = Network({"A": ["x", "y", "z"]}, {}, {"A": [0.9, 0.1, 0.0]})
    upper = bn.fit(network, {"A": ["x"] * 30}, sweeps=500).intervals["upper"]
    assert upper[1] > 0.045 and upper[2] == 0
