"""Interventions, uncertain evidence, contrasts, explanations and sensitivity, against enumeration."""

import itertools
import json
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pipeline as bn
from pipeline import engine
from pipeline.cli import main
from pipeline.model import TooLargeError
from pipeline.model.draw import random_tables, stream
from pipeline.model.noisy_max import NoisyMax
from tests.oracle import small_network
from tests.question_oracle import enumerated, information, marginal, random_scenario

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

ASIA = bn.read_network("asia")


@pytest.fixture(scope="module")
def fitted():
    return bn.fit("asia", bn.sample("asia", 400, missing=0.2, seed=2))


@given(st.integers(0, 10**6))
def test_every_question_equals_enumeration(seed):
    network = small_network(seed)
    scenario = random_scenario(network, np.random.default_rng(seed))
    mass = enumerated(network, **scenario)
    expected = np.concatenate([marginal(mass, [node]) for node in range(6)])
    assert bn.query(network, **scenario)["probability"].to_numpy() == pytest.approx(expected, abs=1e-12)

    nodes = np.random.default_rng(seed).permutation(6)[:3].tolist()
    table = bn.query(network, [network.names[node] for node in nodes], joint=True, **scenario)
    assert table["probability"].to_numpy() == pytest.approx(marginal(mass, nodes).ravel(), abs=1e-12)
    assert list(table.iloc[:, :3].itertuples(index=False, name=None)) == list(
        itertools.product(*(network.states[node] for node in nodes))
    )

    found = bn.explain(network, **scenario)
    states = tuple(own.index(found.states[name]) for name, own in zip(network.names, network.states, strict=True))
    assert found.probability == pytest.approx(mass.max()) == mass[states]

    target = next(name for name in network.names if not any(name in part for part in scenario.values()))
    for name, value in bn.sensitivity(network, target, **scenario).to_numpy():
        assert value == pytest.approx(information(mass, network.index(target), network.index(name)), abs=1e-12)


def test_observing_differs_from_setting():
    seen, set_ = (bn.query(ASIA, "smoke", **{key: {"lung": "yes"}})["probability"][0] for key in ("given", "do"))
    assert (seen, set_) == pytest.approx((10 / 11, 0.5))
    assert bn.query(ASIA, "xray", {"lung": "yes"}, do={"either": "no"})["probability"][0] == pytest.approx(0.05)


def test_intervals_are_the_quantiles_of_the_answers_of_each_draw(fitted):
    first = {"given": {"xray": "yes"}, "do": {"smoke": "yes"}, "likelihood": {"dysp": [0.8, 0.3]}}
    second = first | {"do": {"smoke": "no"}}
    lung = ASIA.index("lung")
    masses = [[enumerated(draw, **own) for draw in fitted.draws()] for own in (first, second)]
    one, other = (np.array([marginal(mass, [lung])[0] for mass in own]) for own in masses)

    def ends(values):
        return pytest.approx(np.quantile(values, [0.1, 0.9], method="weibull"), rel=1e-6)

    answer = bn.query(fitted, "lung", **first, versus={"do": {"smoke": "no"}}, level=0.8).iloc[0]
    for prefix, values in {"": one, "versus_": other, "difference_": one - other, "ratio_": one / other}.items():
        assert answer[[f"{prefix}lower", f"{prefix}upper"]].tolist() == ends(values)
    assert answer.difference == pytest.approx(answer.probability - answer.versus)

    row = bn.sensitivity(fitted, "lung", **first, level=0.8).set_index("node").loc["tub"]
    assert [row.lower, row.upper] == ends([information(mass, lung, ASIA.index("tub")) for mass in masses[0]])
    found = bn.explain(fitted, **first, level=0.8)
    states = tuple(("yes", "no").index(state) for state in found.states.values())
    assert [found.lower, found.upper] == ends([mass[states] for mass in masses[0]])


def test_versus_changes_only_the_nodes_that_it_names():
    def versus(**other):
        return bn.query(ASIA, "lung", {"xray": "yes", "smoke": "yes"}, versus=other)["versus"].tolist()

    def plain(given, do=None):
        return pytest.approx(bn.query(ASIA, "lung", given, do=do)["probability"].tolist())

    assert versus(given={"smoke": "no"}) == plain({"xray": "yes", "smoke": "no"})
    assert versus(given={"smoke": None}) == plain({"xray": "yes"})
    assert versus(do={"xray": "yes"}) == plain({"smoke": "yes"}, {"xray": "yes"})
    ratios = bn.query(ASIA, "either", do={"lung": "no", "tub": "no"}, versus={"do": {"lung": "yes"}})["ratio"]
    assert ratios.tolist() == [0, np.inf]


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (
            {"given": {"either": "no", "smoke": "no"}, "do": {"lung": "yes"}},
            r"either=no and do\(lung=yes\) cannot occur",
        ),
        ({"given": {"lung": "yes"}, "likelihood": {"either": [0, 1]}}, "lung=yes and the likelihood of either"),
        ({"likelihood": {"xray": [0, 0]}}, "likelihood of 'xray': every weight is 0"),
        ({"likelihood": {"xray": {"yes": 0.8}}}, "no weight for 'no'"),
        ({"likelihood": {"xray": [1, 2, 3]}}, "needs 2 weights"),
        ({"likelihood": {"xray": [-1, 2]}}, "negative"),
        ({"given": {"lung": "yes"}, "do": {"lung": "yes"}}, "'lung' is both given and set"),
        ({"do": {"lung": ["yes", "no"]}}, "set to one state"),
        ({"versus": {"smoke": "no"}}, "versus has the key 'smoke'"),
        ({"versus": {}}, "names no node"),
        ({"plot": "bars.txt"}, "end the name of a plot"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(asked, words):
    with pytest.raises(bn.InputError, match=words):
        bn.query(ASIA, "dysp", **asked)


def test_other_refusals(fitted):
    with pytest.raises(bn.InputError, match="joint table of these 37 nodes is too large"):
        bn.query("alarm", joint=True)
    with pytest.raises(bn.InputError, match="'lung' is given or set"):
        bn.sensitivity(ASIA, "lung", {"lung": "yes"})
    with pytest.raises(bn.InputError, match="draws of a fit by bayes"):
        bn.uncertainty(ASIA, "lung")
    with pytest.raises(bn.InputError, match="every draw gives the same answer"):
        bn.uncertainty(fitted, "either", {"lung": "yes"})


def test_rows_are_drawn_given_the_scenario():
    scenario = {"given": {"xray": "yes"}, "do": {"bronc": "no"}, "likelihood": {"dysp": [0.9, 0.2]}}
    values = bn.read_data(bn.sample(ASIA, 20_000, **scenario), ASIA).values
    expected = 20_000 * enumerated(ASIA, **scenario).ravel()
    counts = np.bincount(np.ravel_multi_index(tuple(values.T), ASIA.cards), minlength=len(expected))
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_the_shares_are_those_of_the_variance_that_each_cpt_adds():
    """P(b) = P(a) P(b | a) + P(not a) P(b | not a), whose three factors are independent betas."""
    rows = pd.DataFrame({"a": list("xxyy"), "b": list("xyxy"), "n": [240, 60, 2, 8]})
    result = bn.fit("[a][b|a][c]", rows.assign(c="x"), weights="n", prior="count:1", sweeps=2000)
    first, after_x, after_y = stats.beta(301, 11), stats.beta(241, 61), stats.beta(3, 9)
    of_a = first.var() * (after_x.mean() - after_y.mean()) ** 2
    of_rows = first.mean() ** 2 * after_x.var(), (1 - first.mean()) ** 2 * after_y.var()
    found = bn.uncertainty(result, "b")
    assert found["node"].tolist() == ["b", "a", "c"] and found["share"].sum() == pytest.approx(1)
    assert found["share"].tolist() == pytest.approx(np.array([sum(of_rows), of_a, 0]) / (of_a + sum(of_rows)), abs=0.03)
    assert found["configurations"][0].startswith("a=x (9")
    assert bn.uncertainty(result, "b", {"a": "y"}).iloc[0].tolist() == ["b", 1.0, "a=y (100%)"]


def noisy_network(n_parents):
    rng = np.random.default_rng(0)
    parents = [f"cause{number}" for number in range(n_parents)]
    causes = [np.array([[1, 0, 0], rng.dirichlet([8, 1, 1])]) for _ in parents]
    table = NoisyMax((0,) * (n_parents + 1), np.array([0.9, 0.07, 0.03]), causes).table()
    states = dict.fromkeys(parents, ("no", "yes")) | {"fever": ("none", "low", "high")}
    return bn.Network(states, {"fever": parents}, dict.fromkeys(parents, (0.8, 0.2)) | {"fever": table})


def fit_of_noisy(n_parents):
    network = noisy_network(n_parents)
    known = {"nodes": {"fever": {"model": "noisy_max"}}}
    return bn.fit(network.without_tables(), bn.sample(network, 200, missing=0.1), knowledge=known, sweeps=30, chains=2)


def test_a_noisy_max_node_gives_the_answers_of_its_whole_cpt(tmp_path):
    result = fit_of_noisy(9)
    scenario = {"given": {"fever": ["low", "high"], "cause1": "no"}, "do": {"cause2": "yes"}}
    answers = [marginal(enumerated(own, **scenario), [0])[1] for own in (result.network, *result.draws())]
    expected = [answers[0], *np.quantile(answers[1:], [0.05, 0.95], method="weibull")]
    assert bn.query(result, "cause0", **scenario).iloc[1, 2:].tolist() == pytest.approx(expected, rel=1e-6)
    assert bn.explain(result, **scenario).probability == pytest.approx(enumerated(result.network, **scenario).max())
    assert "cause0=yes" in bn.uncertainty(result, "fever", {"cause0": "yes"})["configurations"][0]

    result.write_posterior(tmp_path / "draws.parquet")
    network = result.network
    turned = bn.Network(
        {name: states[::-1] for name, states in zip(network.names, network.states, strict=True)},
        {"fever": network.names[-2::-1]},
        result.tables,
    )
    again = bn.query(turned, "cause0", **scenario, posterior=tmp_path / "draws.parquet")
    assert again.iloc[0, 2:].tolist() == pytest.approx(expected, rel=1e-6)


def test_the_draws_of_a_noisy_max_node_are_never_expanded(monkeypatch):
    result = fit_of_noisy(12)
    expansions = []
    monkeypatch.setattr(NoisyMax, "table", lambda self, table=NoisyMax.table: expansions.append(1) or table(self))
    assert "lower" in bn.query(result, "cause0", {"fever": "high"})
    assert len(expansions) <= 2


@pytest.mark.parametrize("kind", ["svg", "png", "pdf"])
def test_the_plot_is_written(fitted, tmp_path, kind):
    bn.query(
        fitted,
        "lung",
        {"xray": "yes"},
        do={"smoke": "no"},
        versus={"do": {"smoke": "yes"}},
        plot=tmp_path / f"p.{kind}",
    )
    assert {"svg": b"<?xml", "png": b"\x89PNG", "pdf": b"%PDF"}[kind] in (tmp_path / f"p.{kind}").read_bytes()[:5]


def test_the_plot_has_every_state_and_keeps_text_as_text(tmp_path):
    network = bn.Network(
        {"<script>$x$": ["a&b", "$\\frac"], "other": ["u", "v"]}, None, {"<script>$x$": [0.25, 0.75], "other": [1, 0]}
    )
    answer = bn.query(network, "other", plot=tmp_path / "p.svg")
    texts = [own.text for own in ElementTree.parse(tmp_path / "p.svg").iter("{http://www.w3.org/2000/svg}text")]
    assert texts[:5] == ["<script>$x$", "a&b", "25.0", "$\\frac", "75.0"]
    assert type(answer) is pd.DataFrame and "<img" in answer._repr_html_() and "<table" in answer._repr_html_()
    assert "<img" not in answer.round(2)._repr_html_() and pickle.loads(pickle.dumps(answer)).equals(answer)


def test_the_commands_give_the_same_answers(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bn.write_network(fitted, "fit.bif")
    fitted.write_posterior("draws.parquet")
    scenario = {"given": {"xray": "yes"}, "do": {"smoke": "no"}, "likelihood": {"dysp": [0.8, 0.2]}}

    def run(line):
        line += " --given xray=yes --do smoke=no --likelihood dysp=0.8,0.2 --posterior draws.parquet"
        assert main(line.split()) == 0 and capsys.readouterr().out
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    def same(printed, frame):
        pd.testing.assert_frame_equal(pd.DataFrame(printed["answers"]), frame, check_dtype=False)

    same(run("query fit.bif --plot p.svg"), bn.query(fitted, **scenario))
    joint = bn.query(fitted, ["lung", "tub"], joint=True, versus={"do": {"smoke": "yes"}}, **scenario)
    same(run("query fit.bif lung tub --joint --versus-do smoke=yes"), joint)
    same(run("sensitivity fit.bif lung"), bn.sensitivity(fitted, "lung", **scenario))
    same(run("uncertainty fit.bif lung"), bn.uncertainty(fitted, "lung", **scenario))
    assert run("explain fit.bif")["states"] == bn.explain(fitted, **scenario).states
    assert run("sample fit.bif -n 9 -o rows.csv")["rows"] == 9 and set(pd.read_csv("rows.csv")["smoke"]) == {"no"}


def lattice(side, n_states):
    """Each node has the parents above it and to its left."""
    names = [[f"x{row}_{column}" for column in range(side)] for row in range(side)]
    parents = {
        names[row][column]: [names[row - 1][column]] * (row > 0) + [names[row][column - 1]] * (column > 0)
        for row in range(side)
        for column in range(side)
    }
    return random_tables(bn.Network(dict.fromkeys(parents, tuple("abcdef"[:n_states])), parents), stream("lattice"))


def test_a_question_that_is_too_large_names_the_users_nodes():
    with pytest.raises(bn.InputError, match=r"too large.* x\d+_\d+, "):
        bn.query(lattice(14, 5), "x13_13")
    with pytest.raises(bn.InputError, match="too large for an explanation"):
        bn.explain(lattice(14, 5))


def test_an_explanation_that_is_too_large_to_find_at_once_is_split(monkeypatch):
    network = lattice(3, 2)
    expected = bn.explain(network, {"x2_2": "a"})
    whole = engine.most_probable

    def within_limit(own, data):
        if (data.values == -1).sum(axis=1).max() > 5:
            raise TooLargeError("too large")
        return whole(own, data)

    monkeypatch.setattr(engine, "most_probable", within_limit)
    assert bn.explain(network, {"x2_2": "a"}) == expected
