import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import pipeline
from pipeline import InputError, Network, compare, fit, read_data, sample, score
from pipeline.formats import Notice
from tests.formats.samples import AB

DATA = sample(AB, 60, missing=0.3, seed=1)
COMPLETE = pd.DataFrame({"A": ["a0", "a0", "a0", "a1"], "B": ["b0", "b0", "b1", "b1"]})


def test_the_public_names():
    verbs = "read_network write_network read_data fit score impute sample compare run_sweep merge_results load_results"
    verbs += " query predict validate learn_structure explain sensitivity uncertainty"
    assert set(pipeline.__all__) == {*verbs.split(), "Network", "FitResult", "Results", "InputError"}
    assert [getattr(pipeline, name).__name__ for name in pipeline.__all__] == pipeline.__all__


@pytest.mark.parametrize("method", ["bayes", "map", "entropy", "bma", "mean", "c_entropy", "global_map"])
def test_the_log_likelihood_is_that_of_the_tables(method):
    result = fit(AB, DATA, method=method)
    joint = result.network.table("A")[:, None] * result.network.table("B")
    rows = read_data(DATA, AB).values
    by_hand = sum(np.log(joint[tuple(slice(None) if v < 0 else v for v in row)].sum()) for row in rows)
    assert result.log_likelihood == pytest.approx(by_hand)
    penalty = np.log(result.network.theta) @ [1 / 2, 1 / 2, 1 / 4, 1 / 4, 1 / 4, 1 / 4]
    assert result.score == (None if method == "bayes" else pytest.approx(by_hand + penalty))
    assert len(result.restarts) == (0 if method == "bayes" else 30)


@pytest.mark.parametrize("method", ["bayes", "mean"])
def test_the_seed_alone_decides(method):
    first, again, other = (
        fit(AB, DATA, method=method, seed=seed, threads=threads).network.theta.tolist()
        for seed, threads in ((3, 1), (3, 2), (4, 1))
    )
    assert first == again != other


def test_fixed_nodes_priors_by_node_and_a_given_start():
    result = fit(AB, COMPLETE, method="map", fix="A", prior={"B": "count:1"}, start="given")
    assert result.network.theta == pytest.approx([0.3, 0.7, 3 / 5, 2 / 5, 1 / 3, 2 / 3])
    assert len(result.restarts) == 1


def test_weights_are_repeated_rows():
    weighted = fit(AB, DATA.assign(n=np.arange(60) % 3), method="map", weights="n")
    repeated = fit(AB, DATA.loc[DATA.index.repeat(np.arange(60) % 3)], method="map")
    assert weighted.network.theta == pytest.approx(repeated.network.theta)


def test_batch_by_batch_equals_all_at_once():
    rows = sample(AB, 200, seed=2)
    first = fit(AB, rows[:120], method="map", prior="none")
    updated = fit(first, rows[120:], method="map", prior="given:120")
    assert updated.network.theta == pytest.approx(fit(AB, rows, method="map", prior="none").network.theta)


def test_labelled_tables():
    result = fit(AB, COMPLETE, method="map", prior="none")
    assert result.table("B").loc["a0", "b1"] == pytest.approx(1 / 3)
    assert result.counts("B").loc["a0", "b0"] == 2
    model = result.to_pyagrum()  # Its CPTs live only as long as it does.
    assert result.to_pgmpy().get_cpds("A").values[0] == model.cpt("A")[0] == 0.75
    with pytest.raises(InputError, match="no intervals"):
        _ = result.intervals


def test_intervals_are_the_beta_quantiles():
    result = fit(AB, COMPLETE, prior="count:1", level=0.8, chains=64, sweeps=200)  # 6,400 draws
    cell = result.intervals.set_index(["node", "given", "state"]).loc["B", "A=a1", "b1"]
    # Beta(2, 1) has the distribution function x squared.
    assert cell[["mean", "lower", "upper"]].tolist() == pytest.approx([2 / 3, 0.1**0.5, 0.9**0.5], abs=0.03)
    assert cell[["prior", "count"]].tolist() == pytest.approx([1, 1])


def test_a_notebook_shows_names_as_text():
    result = fit([("<i>", "B")], {"<i>": ["<script>", "y"], "B": ["u", "?"]}, method="map")
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page and "<i>" not in page
    assert "converged: yes" in repr(result)


def test_stopping_early_is_said():
    with pytest.warns(Notice, match="before it converged"):
        assert not fit(AB, DATA, method="map", max_iter=1).converged


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COMPLETE[["A"]], {}, "no column for 'B'.*hidden="),
        (COMPLETE, {"hidden": "b"}, "no node 'b'; did you mean 'B'"),
        (COMPLETE, {"hidden": {"B": 3}}, "declared with 2 states"),
        (COMPLETE, {"restarts": 5}, "restarts does not apply to the method bayes"),
        (COMPLETE, {"method": "map", "slack": 0.1}, "applies to entropy, c_entropy"),
        (COMPLETE, {"method": "bmaa"}, "did you mean 'bma'"),
        (COMPLETE, {"swepes": 100}, "did you mean 'sweeps'"),
        (COMPLETE, {"prior": {"C": "none"}}, "no node 'C'"),
        (COMPLETE, {"seed": 1.5}, "whole number"),
        (COMPLETE.assign(w=0), {"weights": "w"}, "weight 0"),
        (COMPLETE.assign(A="?", B=""), {}, "nothing to learn"),
    ],
)
def test_bad_requests(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(AB, data, **options)


def test_an_impossible_row_is_named():
    certain = AB.with_theta([1, 0, 0.5, 0.5, 0.5, 0.5])
    with pytest.raises(InputError, match="row 4 is impossible"):
        score(certain, COMPLETE)
    assert score(certain, COMPLETE.assign(w=[2, 1, 1, 0]), weights="w") == pytest.approx(4 * np.log(0.5))


def test_compare_matches_by_name():
    turned = Network({"B": ["b1", "b0"], "A": ["a1", "a0"]}, {"B": ["A"]}, {"A": [0.5, 0.5], "B": [0.6, 0.4, 0.2, 0.8]})
    result = compare(AB, turned)
    assert result.kl_joint == pytest.approx(0.3 * np.log(0.6) + 0.7 * np.log(1.4))
    assert result.kl_leaf == pytest.approx(0.52 * np.log(0.52 / 0.6) + 0.48 * np.log(0.48 / 0.4))
    unlinked = compare(AB, Network(dict(zip(AB.names, AB.states, strict=True))).with_theta([0.5] * 4))
    joint = (AB.theta[:2, None] * AB.theta[2:].reshape(2, 2)).ravel()
    assert unlinked.kl_joint == pytest.approx(joint @ np.log(4 * joint)) and unlinked.shd == 1


def test_compare_aligns_hidden_states():
    swapped = AB.with_theta([0.7, 0.3, 0.4, 0.6, 0.8, 0.2])
    assert compare(AB, swapped).kl_joint > 0.5
    assert compare(AB, swapped, hidden="A").kl_joint == pytest.approx(0)


@pytest.mark.parametrize("name", ["vote", "soybean", "mushroom", "breast-cancer", "primary-tumor"])
def test_naive_bayes_on_real_data_has_its_closed_form(shared, name):
    path = shared(f"data/{name}.arff")
    data = read_data(path)
    arcs = [(data.names[-1], feature) for feature in data.names[:-1]]
    result = fit(arcs, path, method="map", prior="count:1", restarts=2)
    for node, feature in enumerate(data.names[:-1]):
        seen = data.values[data.values[:, node] >= 0]
        counts = np.ones(result.network.shape(feature))
        np.add.at(counts, (seen[:, -1], seen[:, node]), 1)
        assert result.network.table(feature) == pytest.approx(counts / counts.sum(axis=1, keepdims=True))
    default = fit(arcs, path, sweeps=100)
    assert default.log_likelihood == pytest.approx(result.log_likelihood, rel=0.2)


@pytest.mark.parametrize("method", ["bma", "bayes"])
def test_two_latent_classes_of_the_votes_are_the_parties(shared, method):
    path = shared("data/vote.arff")
    data = read_data(path)
    with pytest.warns(Notice, match="match no node: 'Class'"):
        result = fit([("bloc", vote) for vote in data.names[:-1]], path, method=method, hidden={"bloc": 2})
    logs = np.log(result.network.table("bloc"))[:, None] + sum(
        np.where(votes >= 0, np.log(result.network.table(name))[:, votes], 0)
        for name, votes in zip(data.names[:-1], data.values.T, strict=False)
    )
    assert result.log_likelihood == pytest.approx(logsumexp(logs, axis=0).sum())
    assert abs(np.mean(logs.argmax(axis=0) == data.values[:, -1]) - 0.5) > 0.35


def test_past_the_circuit_limit_bayes_fits_without_a_likelihood_and_em_is_refused():
    roots = [f"r{i}" for i in range(30)]
    arcs = [(parent, a + b) for i, a in enumerate(roots) for b in roots[:i] for parent in (a, b)]
    data = pd.DataFrame(dict.fromkeys(roots, ("x", "y", None)) | {child: ("x", "y", "y") for _, child in arcs})
    with pytest.warns(Notice) as notes:
        result = fit(arcs, data, sweeps=20)
    assert result.log_likelihood is None
    assert any("blocks" in str(note.message) for note in notes)
    with pytest.raises(InputError, match=r"too large.*bayes still fits"):
        fit(arcs, data, method="map")
