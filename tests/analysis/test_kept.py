"""What a fit keeps of the network's file by default, and what it says of that."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline as bn
from pipeline.cli import main
from pipeline.formats import Notice
from tests.known_cases import FEVER, TWO
from tests.oracle import all_states

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

ASIA = bn.read_network("asia")
ROWS = bn.sample("asia", 600, missing=0.2, seed=2).astype(object)
MAP = {"method": "map", "restarts": 2}


def with_row(**values):
    return pd.concat([ROWS, pd.DataFrame([values])], ignore_index=True)


def zeros_of(result, node):
    return (result.network.table(node) == 0).ravel().tolist()


@pytest.mark.parametrize("method", ["bayes", "map", "c_entropy", "hard_em", "available_cases"])
def test_a_logical_or_stays_one(method):
    result = bn.fit("asia", ROWS, method=method)
    assert result.network.table("either").tolist() == ASIA.table("either").tolist()
    assert result.summary()["kept from the file"] == "the deterministic CPT of 'either'"


def test_zeros_may_be_set_aside_and_a_method_that_cannot_honour_them_says_so():
    assert bn.fit("asia", ROWS, keep_zeros=False, **MAP).network.theta.all()
    result = bn.fit("asia", ROWS, method=lambda problem: problem.network.normalise(np.ones(36)))
    assert result.network.theta.all()
    assert "cannot honour kept zeros" in result.assumptions["not kept"]


@pytest.mark.parametrize("method", ["bayes", "map"])
def test_a_row_against_a_zero_frees_its_parent_configuration_alone(method):
    data = with_row(lung="yes", tub="no", either="no")
    with pytest.warns(Notice, match="row 601 contradicts"):
        result = bn.fit("asia", data, method=method)
    assert zeros_of(result, "either") == [False, True, False, False, False, True, True, False]
    assert "(lung = yes, tub = no), which the DataFrame, row 601" in result.summary()["not kept"]
    with pytest.raises(bn.InputError, match="row 601 is impossible"):
        bn.fit("asia", data, method=method, keep_zeros=True)


def test_a_row_with_missing_values_frees_each_configuration_that_could_explain_it():
    result = bn.fit("asia", with_row(lung="yes", either="no"), **MAP)
    assert zeros_of(result, "either") == [False, False, False, False, False, True, True, False]
    explained = pd.concat([with_row(lung="yes", either="no"), with_row(lung="yes", tub="no", either="no")[-1:]])
    assert zeros_of(bn.fit("asia", explained, **MAP), "either")[:4] == [False, True, False, False]


def test_a_row_of_no_weight_contradicts_nothing():
    data = with_row(lung="yes", tub="no", either="no").assign(n=[1] * 600 + [0])
    assert "not kept" not in bn.fit("asia", data, weights="n", **MAP).assumptions


@given(st.integers(0, 10**6))
def test_the_zeros_that_stay_allow_every_row_and_those_that_go_were_needed(seed):
    rng = np.random.default_rng(seed)
    bare = bn.Network(dict.fromkeys("ABCD", ("x", "y", "z")), {"B": ["A"], "C": ["A", "B"], "D": ["C"]})
    network = bare.with_theta(bare.normalise(rng.random(bare.n_cells) * (rng.random(bare.n_cells) < 0.6)))
    values = np.where(rng.random((5, 4)) < 0.3, -1, rng.integers(3, size=(5, 4)))
    values[0] = np.abs(values[0])
    data = pd.DataFrame(np.array(["x", "y", "z", None])[values], columns=list("ABCD"))
    learned = bn.fit(network, data, method="map", restarts=1, max_iter=3).network

    states, cells = all_states(network)
    needed = np.zeros(network.n_cells, bool)
    for row in values:
        completions = cells[((states == row) | (row < 0)).all(axis=1)]
        assert (learned.theta[completions] > 0).all(axis=1).any()
        if not (network.theta[completions] > 0).all(axis=1).any():
            needed[completions.ravel()] = True
    freed = network.row_sums((network.theta == 0) * learned.theta) > 0
    assert not (freed & (network.row_sums(needed * (network.theta == 0.0) * 1.0) == 0)).any()


def test_validate_decides_on_all_the_rows():
    result = bn.validate("asia", with_row(lung="yes", tub="no", either="no"), **MAP)
    assert np.isfinite(result.log_likelihood)
    assert "row 601 contradicts" in result.warnings[0]


def test_a_noisy_or_loses_only_the_zero_of_its_leak():
    certain = FEVER.with_theta([0.5, 0.5, 0.5, 0.5, 1, 0, 0.6, 0.4, 0, 1, 0, 1])
    known = {"nodes": {"Fever": {"model": "noisy_max"}}}
    rows = bn.sample(certain, 200, seed=1).astype(object)
    assert (
        zeros_of(bn.fit(certain, rows, knowledge=known, **MAP), "Fever")
        == (certain.table("Fever") == 0).ravel().tolist()
    )
    rows.loc[0] = ["no", "no", "yes"]
    assert zeros_of(bn.fit(certain, rows, knowledge=known, **MAP), "Fever") == [False] * 4 + [True, False] * 2
    rows.loc[0] = ["yes", "yes", "no"]
    assert zeros_of(bn.fit(certain, rows, knowledge=known, **MAP), "Fever") == [False, True] + [False] * 6


def test_the_users_own_entries_come_before_the_files_zeros():
    bound = {"state": "yes", "given": {"lung": "no", "tub": "no"}, "at_least": 0.01}
    result = bn.fit("asia", ROWS, knowledge={"nodes": {"either": {"bounds": [bound]}}}, **MAP)
    assert zeros_of(result, "either") == [False, True] * 3 + [False, False]
    assert not any(zeros_of(bn.fit("asia", ROWS, knowledge={"tie": [["either", "dysp"]]}, **MAP), "either"))
    data = with_row(lung="yes", tub="yes", either="no")
    assert np.isfinite(bn.fit("asia", data, knowledge={"monotone": "keep"}, **MAP).log_likelihood)


def test_experience_at_the_top_is_every_nodes():
    known = {"experience": 30, "nodes": {"smoke": {"experience": 0}}}
    each = {"nodes": {node: {"experience": 30} for node in ASIA.names if node != "smoke"}}
    assert bn.fit("asia", ROWS, knowledge=known, **MAP).score == bn.fit("asia", ROWS, knowledge=each, **MAP).score
    with pytest.raises(bn.InputError, match="one number of rows"):
        bn.fit("asia", ROWS, knowledge={"experience": [1, 2]})


# Hidden states


def diagnosis(present_first=True):
    order = slice(None, None, 1 if present_first else -1)
    tests = {f"T{number}": ["pos", "neg"] for number in range(3)}
    tables = dict.fromkeys(tests, np.array([[0.9, 0.1], [0.06, 0.94]])[order]) | {"Disease": [0.15, 0.85][order]}
    return bn.Network({"Disease": ["present", "absent"][order], **tests}, dict.fromkeys(tests, ("Disease",)), tables)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["bayes", "map", "bma"])
def test_a_hidden_nodes_states_mean_what_they_do_in_the_file(method, seed):
    network = diagnosis(present_first=seed % 2)
    rows = bn.sample(network, 500, seed=seed).drop(columns="Disease")
    result = bn.fit(network, rows, hidden="Disease", method=method, seed=seed)
    answer = bn.query(result, "Disease", dict.fromkeys(rows, "pos")).set_index("state").loc["present"]
    assert answer["probability"] > 0.98 and answer.get("lower", 1) > 0.95
    if method == "bayes":
        assert result.intervals.eval("lower <= mean <= upper").all()


@pytest.mark.parametrize("method", ["bayes", "map"])
@pytest.mark.parametrize("options", [{"knowledge": {"experience": 0.5}}, {"prior": "given:0.5"}, {}])
def test_so_they_do_under_a_weak_prior_or_a_zero_that_says_little(method, options):
    leaves = {f"X{number}": ["a", "b", "c", "d", "rare"] for number in range(4)}
    table = np.column_stack([0.05 + 0.8 * np.eye(4), np.zeros(4)])
    table[1:, 4] = 1e-4
    tables = dict.fromkeys(leaves, table) | {"H": [0.1, 0.4, 0.2, 0.3]}
    network = bn.Network({"H": list("pqrs"), **leaves}, dict.fromkeys(leaves, ("H",)), tables)
    rows = bn.sample(network, 400, seed=1).drop(columns="H")
    extra = {"restarts": 6} if method == "map" else {"sweeps": 200}
    result = bn.fit(network, rows, hidden="H", method=method, **options, **extra)
    assert result.network.table("X0").argmax(axis=1).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["bayes", "map"])
@pytest.mark.parametrize("experience", [0, 1])
def test_states_that_the_file_does_not_tell_apart_come_largest_first(method, seed, experience):
    network = diagnosis()
    uniform = network.with_theta(np.full(network.n_cells, 0.5))
    rows = bn.sample(network, 500, seed=seed).drop(columns="Disease")
    start = uniform if experience else network.without_tables()
    known = {"experience": experience} if experience else None
    result = bn.fit(start, rows, hidden="Disease", method=method, seed=seed, knowledge=known)
    assert result.converged and result.network.table("Disease") == pytest.approx([0.85, 0.15], abs=0.06)
    assert "ordered by size" in result.assumptions["hidden states"]


# Orders and off states


def test_an_order_that_came_from_sorting_text_is_refused():
    rates = {"low": 20, "medium": 30, "high": 44}
    rows = pd.DataFrame(
        [(dose, harm, n) for dose, rate in rates.items() for harm, n in (("yes", rate), ("no", 100 - rate))],
        columns=["dose", "harm", "n"],
    )
    options = {"weights": "n", "knowledge": {"nodes": {"harm": {"increasing": ["dose"]}}}, "prior": "none", **MAP}
    with pytest.raises(bn.InputError, match=r"only sorted as text.*states=\{'dose': \['high', 'low', 'medium'\]\}"):
        bn.fit("[dose][harm|dose]", rows, **options)
    result = bn.fit("[dose][harm|dose]", rows, states={"dose": list(rates)}, **options)
    assert result.table("harm")["yes"].tolist() == pytest.approx([0.2, 0.3, 0.44], abs=1e-4)
    with pytest.raises(bn.InputError, match="states of 'harm', which were found"):
        bn.fit("[dose][harm|dose]", rows.replace({"yes": "bad", "no": "good"}), states={"dose": list(rates)}, **options)


@pytest.mark.parametrize(
    ("states", "has_tables", "off"),
    [(["yes", "no"], False, "no"), (["True", "False"], False, "False"), (["hot", "cool"], True, "cool")],
)
def test_off_states_come_from_plain_names_or_from_the_cpt(states, has_tables, off):
    tables = {"Flu": [0.5, 0.5], "Cold": [0.5, 0.5], "Fever": np.flip(FEVER.table("Fever"))}
    network = bn.Network(dict.fromkeys(FEVER.names, states), {"Fever": ["Flu", "Cold"]}, tables)
    rows = bn.sample(network, 3000, seed=1)
    known = {"nodes": {"Fever": {"model": "noisy_max"}}}
    result = bn.fit(network if has_tables else network.without_tables(), rows, knowledge=known, **MAP)
    assert result.network.theta == pytest.approx(network.theta, abs=0.04)
    assert f"Fever = {off}, Cold = {off}, Flu = {off}" in result.assumptions["your knowledge"]


def test_an_off_state_that_is_in_doubt_is_refused():
    known = {"nodes": {"Fever": {"model": "noisy_max"}}}
    rows = bn.sample(FEVER, 50)
    with pytest.raises(bn.InputError, match=r'off = { "Fever" = "cool" } or off = { "Fever" = "hot" }'):
        bn.fit(
            "[Flu][Cold][Fever|Flu:Cold]", rows.astype(object).replace({"no": "cool", "yes": "hot"}), knowledge=known
        )
    protective = FEVER.with_theta([0.5, 0.5, 0.5, 0.5, 0.7, 0.3, 0.9, 0.1, 0.3, 0.7, 0.35, 0.65])
    with pytest.raises(bn.InputError, match="off state of 'Cold'"):
        bn.fit(protective, rows, knowledge=known)


# The summary, and the exit status


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.assign(smoke=ROWS["smoke"].fillna("9"), Freq=2).to_csv("rows.csv", index=False)

    def run(line, status=0):
        assert main(f"fit asia rows.csv -o out.bif --na smoke:9 {line}".split()) == status
        return capsys.readouterr().out

    return run


def test_the_summary_says_what_was_assumed(run):
    lines = dict(map(str.strip, line.split("  ", 1)) for line in run("--weights Freq").splitlines())
    assert lines["weights"] == "counts of rows, 1,200 in all"
    assert f"'9' in smoke ({ROWS['smoke'].isna().sum()})" in lines["missing values"]
    assert f"xray ({ROWS['xray'].isna().sum()})" in lines["missing values"]
    assert not [heading for heading in lines if heading == "blocks" or heading.endswith(" ess")]
    printed = json.loads(run("--json --no-keep-zeros --sweeps 20"))
    assert {"blocks", "min_ess", "median_ess", "min_tail_ess"} <= printed["details"].keys()
    assert printed["assumptions"]["not kept"] == "zeros in 'either'"


def test_a_fit_that_spends_its_own_budget_exits_with_3_and_writes_its_files(run, monkeypatch, tmp_path):
    monkeypatch.setattr("pipeline.estimators.bayes.run._MOST_BUDGET", 400)
    monkeypatch.setattr("pipeline.estimators.bayes.judging.verdict.disagreement", lambda *_: "the chains disagree")
    for line in ("", "--time-limit 200"):
        run(f"--posterior draws.parquet {line}", 3)
    assert (tmp_path / "out.bif").exists() and (tmp_path / "draws.parquet").exists()
    for line in ("--sweeps 20", "--time-limit 0.001", "--method map --max-iter 1"):
        assert not json.loads(run(f"--json {line}"))["converged"]


def test_a_whole_number_that_names_one_node_and_is_the_position_of_another_is_refused():
    rows = pd.DataFrame(list(itertools.product(TWO, ["a", "b", "c"])))
    result = bn.fit([(1, 0)], rows, **MAP)
    with pytest.raises(bn.InputError, match="write '0' for the first"):
        result.table(0)
    assert result.table("0").columns.tolist() == TWO
