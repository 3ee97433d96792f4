"""`learn_structure`, and all that takes its result."""

import html
import json
import re
import time

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import pipeline as bn
from pipeline.analysis.draws import model_with_draws
from pipeline.cli import main
from pipeline.model.graphs import parents_by_name
from pipeline.sklearn import NetworkClassifier, NetworkImputer
from tests.oracle import all_states, completions, joint, small_network
from tests.pages import opened

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

YES_NO = ["no", "yes"]
LAWN = bn.Network(
    dict.fromkeys(["rain", "hose", "wet", "slip", "coin"], YES_NO),
    {"wet": ["rain", "hose"], "slip": ["wet"]},
    {
        "rain": [0.6, 0.4],
        "hose": [0.5, 0.5],
        "wet": [[0.95, 0.05], [0.3, 0.7], [0.2, 0.8], [0.05, 0.95]],
        "slip": [[0.9, 0.1], [0.3, 0.7]],
        "coin": [0.5, 0.5],
    },
)
ROWS = bn.sample(LAWN, 1500, missing=0.25)
TRUE_ARCS = {("rain", "wet"), ("hose", "wet"), ("wet", "slip")}
QUICK = {"sweeps": 100}


def arcs_of(network):
    return {(parent, child) for child, own in parents_by_name(network).items() for parent in own}


@pytest.fixture(scope="module")
def learned():
    return bn.learn_structure(ROWS)


@pytest.fixture(scope="module")
def unsure():
    """So few rows leave many graphs likely."""
    return bn.learn_structure(ROWS[:60])


def test_it_finds_the_arcs_and_says_how_sure_it_is(learned):
    assert arcs_of(learned.network) == TRUE_ARCS and learned.converged
    arcs = learned.arcs
    assert list(arcs) == ["parent", "child", "probability", "adjacency", "chosen"]
    assert set(map(tuple, arcs[arcs["chosen"]][["parent", "child"]].to_numpy())) == TRUE_ARCS
    assert (arcs[arcs["chosen"]]["adjacency"] > 0.95).all()
    assert (arcs[arcs["chosen"]]["probability"] > 0.75).all() and (arcs[~arcs["chosen"]]["probability"] < 0.3).all()
    comparison = bn.compare(LAWN, learned)
    assert len(comparison) == 4 and comparison.shd == 0 and comparison.kl_joint < 0.02
    with pytest.raises(bn.InputError, match="was given its arcs"):
        _ = bn.fit(LAWN, ROWS, method="map").arcs


def test_a_direction_that_the_data_cannot_tell_is_even_and_widens_an_intervention():
    rows = ROWS[["wet", "slip"]]
    result = bn.learn_structure(rows)
    assert result.arcs["probability"].tolist() == pytest.approx([0.5, 0.5], abs=0.03)
    assert result.details["undirected_arcs"] == 1
    open_answer = bn.query(result, "slip", do={"wet": "yes"}).iloc[1]
    assert open_answer.lower < 0.5 and open_answer.upper > 0.67
    known = bn.query(bn.learn_structure(rows, tiers=[["wet"], ["slip"]]), "slip", do={"wet": "yes"}).iloc[1]
    assert 0.6 < known.lower < known.upper < 0.8


def test_the_result_does_not_depend_on_the_threads():
    one, two = (bn.learn_structure(ROWS, threads=threads, **QUICK) for threads in (1, 2))
    assert one.arcs.equals(two.arcs) and np.array_equal(one.network.theta, two.network.theta)
    assert bn.query(one).equals(bn.query(two))


def test_answers_are_those_of_the_mean_of_the_graphs(unsure):
    model = model_with_draws(unsure, None, None)
    assert len({member.parents for member in model.members}) > 5 and model.n_draws == 800
    states, _ = all_states(model.network)
    mass = model.weights @ [joint(member, member.theta) for member in model.members]
    rows = ROWS[60:100]
    values = bn.read_data(rows, model.network).values
    masses = np.array([mass * completions(states, row) for row in values])
    assert bn.score(unsure, rows, per_row=True) == pytest.approx(np.log(masses.sum(axis=1)))

    wet = model.network.index("wet")
    is_wet = states[:, wet] == 1
    others = np.array([mass * completions(states, row) for row in np.where(np.arange(5) == wet, -1, values)])
    expected = others @ is_wet / others.sum(axis=1)
    assert bn.predict(unsure, rows, "wet")["P(wet=yes)"].to_numpy() == pytest.approx(expected)
    assert bn.query(unsure, "wet", rows.iloc[0].drop("wet").dropna())["probability"][1] == pytest.approx(expected[0])
    chances = bn.impute(unsure, rows, probabilities=True)["P(wet=yes)"].to_numpy()
    assert chances == pytest.approx(masses @ is_wet / masses.sum(axis=1))
    filled = bn.read_data(bn.impute(unsure, rows), model.network).values
    assert (filled == states[masses.argmax(axis=1)]).all(axis=1).mean() > 0.9
    for row, own in zip(rows[:8].to_dict("records"), masses, strict=False):
        found = bn.explain(unsure, {node: state for node, state in row.items() if isinstance(state, str)})
        assert found.probability == pytest.approx(own.max() / own.sum())


def test_draws_and_completions_range_over_the_graphs(unsure):
    assert len({draw.parents for draw in unsure.draws(50)}) > 3
    copies = bn.impute(unsure, ROWS[:10].assign(n=3), weights="n", draws=12)
    assert copies.notna().all(axis=None) and copies.groupby("draw")["n"].sum().tolist() == [30] * 12
    shares = bn.sample(unsure, 20_000, do={"wet": "yes"}, given={"slip": "no"})["rain"].eq("yes").mean()
    assert shares == pytest.approx(
        bn.query(unsure, "rain", {"slip": "no"}, do={"wet": "yes"})["probability"][1], abs=0.015
    )
    assert "(the arcs)" in bn.uncertainty(unsure, "rain", do={"wet": "yes"})["node"][:2].tolist()


@pytest.mark.parametrize("name", ["learned.bif", "learned.xdsl"])
def test_the_posterior_file_has_the_graphs(unsure, tmp_path, name):
    bn.write_network(unsure, tmp_path / name)
    unsure.write_posterior(tmp_path / "draws.parquet")
    saved = {"posterior": tmp_path / "draws.parquet"}
    asked = {"nodes": "rain", "given": {"slip": "yes"}, "do": {"hose": "no"}}
    pd.testing.assert_frame_equal(bn.query(tmp_path / name, **asked, **saved), bn.query(unsure, **asked))
    assert bn.score(tmp_path / name, ROWS, **saved) == pytest.approx(bn.score(unsure, ROWS))
    assert bn.score(tmp_path / name, ROWS) != pytest.approx(bn.score(unsure, ROWS))
    assert bn.impute(tmp_path / name, ROWS[:50], **saved).equals(bn.impute(unsure, ROWS[:50]))

    table = pq.read_table(saved["posterior"])
    header = json.loads(table.schema.metadata[b"bnsweep.posterior"])
    assert header["format"] == 2 and set(table["graph"].to_pylist()) == set(range(len(header["graphs"]) + 1))
    header["graphs"][0]["parents"][0] = ["nobody"]
    pq.write_table(table.replace_schema_metadata({"bnsweep.posterior": json.dumps(header)}), saved["posterior"])
    with pytest.raises(bn.InputError, match=r"graph 1: .*unknown parent 'nobody'"):
        bn.query(tmp_path / name, **saved)


def test_every_graph_keeps_to_the_constraints():
    tiers = [["slip"], ["wet"]]
    result = bn.learn_structure(
        ROWS[:200], require=[("coin", "rain")], forbid=[("hose", "wet")], tiers=tiers, max_parents=2
    )
    for network in [result.network, *result.draws(100)]:
        arcs = arcs_of(network)
        assert ("coin", "rain") in arcs and not arcs & {("hose", "wet"), ("wet", "slip")}
        assert max(map(len, network.parents)) <= 2
    assert result.assumptions["known arcs"] == "1 required; 1 forbidden; 2 tiers; at most 2 parents"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"require": [("rain", "wet")], "forbid": [("rain", "wet")]}, "'rain' -> 'wet' is both required and forbidden"),
        ({"require": [("rain", "wet"), ("wet", "rain")]}, "form a cycle: .*'rain'"),
        (
            {"require": [("wet", "rain")], "tiers": [["rain"], ["wet"]]},
            "'wet' -> 'rain' runs back from tier 2 to tier 1",
        ),
        (
            {"require": [("rain", "wet"), ("hose", "wet")], "max_parents": 1},
            "'wet' is required to have .*max_parents=1",
        ),
        ({"tiers": [["rain"], ["rain"]]}, "'rain' is in tier 1 and tier 2"),
        ({"forbid": [("rian", "wet")]}, "no node 'rian'.*'rain'"),
        ({"require": ("rain", "wet")}, "list of pairs"),
        ({"tiers": ["rain", "wet"]}, "lists of nodes"),
        ({"hidden": "rain"}, "hidden= does not apply"),
        ({"knowledge": {"experience": 3}}, "knowledge= does not apply"),
        ({"method": "map"}, "method= does not apply"),
        ({"chains": 4}, "chains does not apply"),
        ({"start": "[snow][wet|snow]"}, "no column for 'snow'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, words):
    with pytest.raises(bn.InputError, match=words):
        bn.learn_structure(ROWS, **options)


def test_columns_that_are_no_nodes_are_refused():
    with pytest.raises(bn.InputError, match=r"'id' has another value in every row.*ignore='id'"):
        bn.learn_structure(ROWS[:40].assign(id=[f"p{row}" for row in range(40)]))
    with pytest.raises(bn.InputError, match="no row observes 'coin'"):
        bn.learn_structure(ROWS.assign(coin=None), states={"coin": YES_NO})
    with pytest.raises(bn.InputError, match="looks like their counts"):
        bn.learn_structure(ROWS.dropna().value_counts().reset_index())
    with pytest.raises(bn.InputError, match="use learn_structure"):
        bn.fit(LAWN, ROWS, method="structure")


def test_a_start_is_believed_until_the_data_overrule_it():
    start = bn.Network({"Rain": ["yes", "no", "hail"], "Wet": ["yes", "no"]}, {"Wet": ["Rain"]})
    few = bn.learn_structure(ROWS[:12], start=start)
    assert ("Rain", "Wet") in arcs_of(few.network)
    assert few.network.names == ("Rain", "Wet", "hose", "slip", "coin") and few.network.states[0] == (
        "yes",
        "no",
        "hail",
    )
    assert arcs_of(bn.learn_structure(ROWS, start=[("coin", "rain")], **QUICK).network) >= TRUE_ARCS


def test_weights_bins_and_sets_of_states_are_read():
    counted = ROWS.astype(object).fillna("?").value_counts().reset_index()
    assert arcs_of(bn.learn_structure(counted, weights="count", **QUICK).network) == TRUE_ARCS
    rng = np.random.default_rng(0)
    survey = ROWS.assign(w=1000 * rng.lognormal(0, 0.7, len(ROWS)))
    assert arcs_of(bn.learn_structure(survey, weights="w", weight_kind="survey", **QUICK).network) == TRUE_ARCS
    depth = pd.Series(rng.normal(size=len(ROWS)) + 2 * ROWS["slip"].eq("yes")).where(ROWS["slip"].notna())
    size = np.where(ROWS["coin"] == "yes", rng.choice(["s", "m", "s|m"], len(ROWS)), "l")
    rows = ROWS.assign(depth=depth, size=np.where(ROWS["coin"].isna(), None, size))
    result = bn.learn_structure(rows, bins={"depth": 3}, states={"size": ["s", "m", "l"]}, **QUICK)
    edges = set(map(frozenset, arcs_of(result.network)))
    assert edges == set(map(frozenset, TRUE_ARCS | {("slip", "depth"), ("coin", "size")}))


def test_a_time_limit_shortens_the_run():
    stages = []
    bn.learn_structure(ROWS[:50], sweeps=20)
    began = time.monotonic()
    result = bn.learn_structure(ROWS, sweeps=10**6, time_limit=1.0, progress=lambda stage, *_: stages.append(stage))
    assert (result.status, result.converged) == ("time_limit", False) and "limit of 1 s" in result.warnings[0]
    assert result.details["graph_sweeps"] < 10**5 and "Learning arcs" in stages and time.monotonic() - began < 60


def test_one_column_and_a_constant_one():
    assert bn.learn_structure(ROWS[["rain"]], **QUICK).arcs.empty
    assert arcs_of(bn.learn_structure(ROWS.assign(same="x"), **QUICK).network) == TRUE_ARCS


@pytest.mark.parametrize("seed", range(6))
def test_networks_of_other_arcs_are_compared_as_enumeration_does(seed):
    reference = small_network(seed)
    parents = parents_by_name(small_network(seed + 100))
    other = bn.Network(dict(zip(reference.names, reference.states, strict=True)), parents)
    other = other.with_theta(other.normalise(np.random.default_rng(seed).random(other.n_cells)))
    truth, estimate = (joint(own, own.theta).reshape(reference.cards) for own in (reference, other))
    inner = tuple(set(range(6)) - set(reference.leaves))
    of_leaves = truth.sum(axis=inner), estimate.sum(axis=inner)
    found = bn.compare(reference, other)
    assert found.kl_joint == pytest.approx((truth * np.log(truth / estimate)).sum())
    assert found.kl_leaf == pytest.approx((of_leaves[0] * np.log(of_leaves[0] / of_leaves[1])).sum(), abs=1e-12)
    assert found.shd > 0


def test_validate_and_scikit_learn_learn_the_arcs():
    result = bn.validate("learn", ROWS, folds=3, target="wet", forbid=[("slip", "wet")], **QUICK)
    known = bn.validate(LAWN, ROWS, folds=3, target="wet", method="map")
    assert result.auc == pytest.approx(known.auc, abs=0.02) and result.auc > 0.8
    assert result.log_likelihood == pytest.approx(known.log_likelihood, abs=0.02)

    classifier = NetworkClassifier("learn", options=QUICK).fit(ROWS.drop(columns="wet"), ROWS["wet"])
    assert (
        arcs_of(classifier.result_.network) == TRUE_ARCS
        and classifier.score(ROWS.drop(columns="wet"), ROWS["wet"]) > 0.75
    )
    imputer = NetworkImputer(network="learn", options=QUICK)
    assert imputer.fit_transform(ROWS).equals(bn.impute(imputer.result_, ROWS))


def test_the_command_writes_all_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("rows.csv", index=False)
    line = "structure rows.csv -o out.net --tier rain,hose --tier wet --forbid coin,wet --sweeps 100 --json"
    assert main(f"{line} --arcs arcs.csv --posterior p.parquet --report r.html".split()) == 0
    assert sum(arc["chosen"] for arc in json.loads(capsys.readouterr().out)["arcs"]) == 3
    assert arcs_of(bn.read_network("out.net")) == arcs_of(bn.read_network("arcs.csv", "rows.csv")) == TRUE_ARCS
    assert main(["score", "out.net", "rows.csv", "--posterior", "p.parquet"]) == 0
    assert main(["structure", "rows.csv", "-o", "out.net", "--require", "rain"]) == 2
    assert "expected PARENT,CHILD" in capsys.readouterr().err


def test_the_report_draws_the_cpdag(tmp_path):
    rows = ROWS.assign(**{"<b>toss</b>": ROWS["coin"]})
    bn.learn_structure(rows, **QUICK).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    edges = {
        html.unescape(title): "undirected" in look
        for look, title in re.findall(r"<polyline points=([^>]*)><title>(.*?):", page)
    }
    assert edges.pop("rain → wet") is edges.pop("hose → wet") is edges.pop("wet → slip") is False
    assert any(is_undirected and "<b>toss</b>" in title and " — " in title for title, is_undirected in edges.items())
    assert "Arcs are not causes" in page and "chains over graphs" in page and "<b>toss" not in page


@pytest.mark.manual
def test_a_browser_shows_surer_edges_stronger(unsure, browser, tmp_path):
    unsure.report(tmp_path / "r.html")
    with opened(browser, tmp_path / "r.html", 1200) as page:
        script = "all => all.map(one => [one.textContent.split(': ').pop(), getComputedStyle(one).strokeWidth])"
        found = sorted(
            (float(chance), float(width[:-2]))
            for chance, width in page.eval_on_selector_all(".drawing polyline", script)
        )
    assert len(found) > 1 and found[0][1] < found[-1][1]


def test_a_sweep_measures_learned_arcs(tmp_path):
    def no_arcs(problem):
        nodes = dict(zip(problem.network.names, problem.network.states, strict=True))
        return bn.fit(bn.Network(nodes), problem.data, method="available_cases")

    config = {
        "experiments": 2,
        "methods": ["map", {"name": "structure", "sweeps": 60}, no_arcs],
        "metrics": ["joint", "leaf", "shd", "query", "coverage"],
        "settings": [{"network": "asia", "tables": "given", "n": 300, "missing": 0.2}],
    }
    results = bn.load_results(bn.run_sweep(config, out=tmp_path / "store", workers=1).out)
    assert results.failures.empty
    means = results.summary("shd").set_index("method")["mean"]
    assert means["map"] == 0 and 0 < means["structure"] < means["no_arcs"] == 8
    experiment = results.experiment(results.metrics["setting"][0], 1)
    found = results.metrics.query("experiment == 1").set_index("method")["kl_joint"]
    for label, network in experiment.estimates.items():
        assert bn.compare(experiment.reference, network).kl_joint == pytest.approx(found[label])


def test_independent_columns_get_few_arcs_in_any_graph():
    rng = np.random.default_rng(0)
    states = dict.fromkeys((f"x{number}" for number in range(20)), ("a", "b", "c"))
    truth = bn.Network(states, tables={name: rng.dirichlet([2.0] * 3) for name in states})
    result = bn.learn_structure(bn.sample(truth, 1000, missing=0.3))
    assert result.details["arcs"] <= 2 and result.arcs["probability"].sum() < 10
