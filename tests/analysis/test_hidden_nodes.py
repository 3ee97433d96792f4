"""What the data determine when nodes are hidden, the network that is written, and the number of states."""

import numpy as np
import pandas as pd
import pytest

import pipeline as bn
from pipeline.estimators.clock import Budget
from pipeline.estimators.latent.groups import hidden_groups
from pipeline.estimators.latent.nearest import nearest_network
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, Network
from pipeline.model.draw import random_tables
from pipeline.sklearn import NetworkImputer

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

BINARY = ["no", "yes"]
TWO_ITEMS = pd.DataFrame({"X": list("aabb"), "Y": list("abab"), "n": [400, 100, 150, 350]})


def classes(n_classes, n_items):
    items = [f"x{item}" for item in range(n_items)]
    states = {"H": [f"h{own}" for own in range(n_classes)]} | dict.fromkeys(items, BINARY)
    return Network(states, {item: ["H"] for item in items})


def unidentified(structure, hidden, **options):
    network = random_tables(structure, np.random.default_rng(0))
    rows = bn.sample(network, 50).drop(columns=hidden)
    result = bn.fit(network, rows, hidden=hidden, method="map", restarts=1, max_iter=1, **options)
    found = result.details.get("unidentified", [])
    assert any("cannot determine" in warning for warning in result.warnings) == bool(found)
    return set(found)


# Three classes on four binary items have fewer parameters than the data have cells, yet Goodman (1974) showed that
# they are not identified. For binary items that is the only such case (Catalisano, Geramita and Gimigliano, 2011).
@pytest.mark.parametrize(
    ("n_classes", "n_items", "is_identified"),
    [
        (3, 2, False),
        (2, 2, False),
        (2, 3, True),
        (3, 4, False),
        (3, 5, True),
        (7, 6, True),
        (40, 60, True),
        (1, 2, True),
    ],
)
def test_latent_class_models_are_identified_as_the_literature_says(n_classes, n_items, is_identified):
    network = classes(n_classes, n_items)
    assert unidentified(network, ["H"]) == (set() if is_identified else set(network.names))


def test_only_the_cpts_that_are_open_are_named():
    parents = {"H": ["A"], "B": ["H"], "G": ["B"], "C": ["G"], "D": ["G"], "E": ["G"], "leaf": ["G"]}
    network = Network(dict.fromkeys(["A", *parents], BINARY), parents)
    assert unidentified(network, ["H", "G", "leaf"]) == {"H", "B", "leaf"}
    assert unidentified(network, ["H", "G"], fix="B") == set()


def test_knowledge_can_identify_a_model():
    assert unidentified(classes(2, 2), ["H"], fix="x0") == set()
    twice = {"x0": ["H"], "x1": ["H"], "y0": ["G"], "y1": ["G"], "y2": ["G"]}
    network = Network(dict.fromkeys(["H", "G", *twice], BINARY), twice)
    assert unidentified(network, ["H", "G"]) == {"H", "x0", "x1"}
    assert unidentified(network, ["H", "G"], knowledge={"tie": [["x0", "y0"]]}) == set()


def test_the_nearest_network_keeps_the_distribution_that_two_draws_share():
    network = classes(2, 2)
    # In one draw the class is the first item, and in the other the second. Both give the items the same distribution.
    exact, noisy = [1 - 1e-9, 1e-9, 1e-9, 1 - 1e-9], [0.8, 0.2, 0.2, 0.8]
    draws = np.array([[0.5, 0.5, *exact, *noisy], [0.5, 0.5, *noisy, *exact]])
    problem = Problem(network, Dataset(network, [[MISSING, 0, 0]], [1000]))

    def agreement(theta):
        return bn.query(network.with_theta(theta), "x1", {"x0": "no"})["probability"][0]

    mean = draws.mean(axis=0)
    nearest = nearest_network(problem, hidden_groups(problem), mean, np.array([mean]), [draws.T] * 50, Budget(None))
    assert agreement(mean) == pytest.approx(0.82)
    assert agreement(nearest) == pytest.approx(0.8, abs=0.008)


def test_an_unidentified_fit_converges_fits_the_data_and_is_unsure_of_the_hidden_node(tmp_path):
    result = bn.fit("[H][X|H][Y|H]", TWO_ITEMS, hidden={"H": 3}, weights="n", out=tmp_path / "fit.bif")
    assert result.converged and set(result.details["unidentified"]) == {"H", "X", "Y"}
    saturated = TWO_ITEMS["n"] @ np.log(TWO_ITEMS["n"] / 1000)
    assert result.log_likelihood > saturated - 0.5
    result.write_posterior(tmp_path / "draws.parquet")
    seen, hidden = (
        bn.query(tmp_path / "fit.bif", node, {"X": "a"}, posterior=tmp_path / "draws.parquet") for node in "YH"
    )
    half_width = 1.645 * np.sqrt(0.8 * 0.2 / 500)
    assert seen.loc[0, ["lower", "upper"]].tolist() == pytest.approx([0.8 - half_width, 0.8 + half_width], abs=0.008)
    assert (hidden["upper"] - hidden["lower"]).max() > 0.4


def separated(n_classes, n_rows=600):
    network = classes(n_classes, 3 * n_classes)
    tables = {
        f"x{item}": [[0.1, 0.9] if item % n_classes == own else [0.9, 0.1] for own in range(n_classes)]
        for item in range(3 * n_classes)
    }
    parents = {item: ["H"] for item in tables}
    truth = Network(
        dict(zip(network.names, network.states, strict=True)), parents, tables | {"H": [1 / n_classes] * n_classes}
    )
    return [("H", item) for item in tables], bn.sample(truth, n_rows, missing=0.1).drop(columns="H")


def test_the_number_of_states_is_chosen_by_the_bic():
    arcs, rows = separated(3)
    result = bn.fit(arcs, rows, hidden={"H": "auto"}, sweeps=100)
    tried = result.details["states_tried"]["H"]
    assert list(result.table("H").columns) == ["s0", "s1", "s2"] and result.method == "bayes"
    assert list(tried) == [1, 2, 3, 4, 5] and min(tried, key=tried.get) == 3
    assert tried[2] == pytest.approx(bn.fit(arcs, rows, hidden={"H": 2}, method="map").bic, abs=0.5)


def test_it_is_chosen_in_validate_and_in_scikit_learn():
    arcs, rows = separated(3)
    chosen, known = (bn.validate(arcs, rows, hidden={"H": count}, method="map", folds=2) for count in ("auto", 3))
    assert chosen.log_likelihood == known.log_likelihood
    imputer = NetworkImputer(arcs, hidden={"H": "auto"}, method="map").fit(rows)
    assert len(imputer.result_.table("H").columns) == 3
    assert not pd.isna(np.asarray(imputer.transform(rows))).any()


def test_declared_states_cannot_be_chosen():
    rows = bn.sample("asia", 50).drop(columns="bronc")
    with pytest.raises(bn.InputError, match="'bronc' are declared"):
        bn.fit("asia", rows, hidden={"bronc": "auto"})
    with pytest.raises(bn.InputError, match="name the hidden node too"):
        bn.fit("asia", rows, hidden="auto")
