"""The draws of a fit: as networks, in a file, for imputation and in ArviZ. And the count of free parameters."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pipeline as bn
from pipeline.formats import Notice
from pipeline.model.draw import random_tables

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

LEVELS = ["none", "mild", "severe"]
CLINIC = random_tables(
    bn.Network(
        {"flu": ["no", "yes"], "cold": LEVELS, "fever": LEVELS, "early": ["no", "yes"], "late": ["no", "yes"]},
        {"fever": ["flu", "cold"], "early": ["fever"], "late": ["fever"]},
    ),
    np.random.default_rng(1),
)
KNOWN = {
    "tie": [["early", "late"]],
    "nodes": {"fever": {"model": "noisy_max", "missing": "informative"}, "early": {"increasing": ["fever"]}},
}
ROWS = bn.sample(CLINIC, 300, missing=0.2)
KEY = b"bnsweep.posterior"


@pytest.fixture(scope="module")
def result():
    return bn.fit(CLINIC, ROWS, knowledge=KNOWN, fix="flu", sweeps=200)


@pytest.fixture
def saved(result, tmp_path):
    result.write_posterior(tmp_path / "draws.parquet")
    return tmp_path / "draws.parquet"


def test_draws_keep_to_the_knowledge_and_give_the_intervals(result):
    draws = result.draws()
    for network in draws[::40]:
        assert network.table("flu") == pytest.approx(CLINIC.table("flu"), abs=1e-15)
        assert np.array_equal(network.table("early"), network.table("late"))
        assert (np.diff(network.table("early")[:, 1]) > -1e-6).all()
    theta = np.array([network.theta for network in draws])
    assert theta.mean(axis=0) == pytest.approx(result.network.theta, abs=0.02)
    assert np.quantile(theta, 0.05, axis=0) == pytest.approx(result.intervals["lower"].to_numpy(), abs=0.005)


def test_some_draws_are_distinct_and_follow_the_seed(result):
    def taken(*arguments, **options):
        return [network.theta.tobytes() for network in result.draws(*arguments, **options)]

    assert len(set(taken(300))) == 300
    assert taken(5) == taken(5) != taken(5, seed=1)
    with pytest.warns(Notice, match="some of the 900 are the same"):
        assert len(taken(900)) == 900


def test_a_pickled_result_keeps_its_draws(result):
    pd.testing.assert_frame_equal(bn.query(pickle.loads(pickle.dumps(result)), "cold"), bn.query(result, "cold"))


def test_other_methods_have_none():
    other = bn.fit(CLINIC, ROWS, method="map", restarts=1)
    for call in (other.draws, other.to_arviz, lambda: other.write_posterior("never.parquet")):
        with pytest.raises(bn.InputError, match="the method map gives no draws"):
            call()


@pytest.mark.parametrize("ending", ["bif", "xdsl", "net"])
def test_the_file_gives_the_results_own_answers_whatever_the_order_of_the_states(result, saved, ending):
    """XDSL holds the states of this noisy-MAX node in reverse."""
    path = saved.with_name(f"learned.{ending}")
    bn.write_network(result, path)

    def answers(network, **options):
        found = bn.query(network, ["cold", "fever"], {"late": "yes"}, **options)
        return found.sort_values(["node", "state"], ignore_index=True)

    pd.testing.assert_frame_equal(answers(path, posterior=saved), answers(result), atol=1e-7)
    predicted = bn.predict(path, ROWS, "cold", posterior=saved)
    pd.testing.assert_frame_equal(predicted, bn.predict(result, ROWS, "cold"), atol=1e-9)


def test_the_file_is_plain_parquet(result, saved):
    frame = pd.read_parquet(saved)
    assert frame["kind"].unique().tolist() == ["table", "leak", "cause", "gap"]
    (row,) = frame.query("node == 'early' and given == 'fever=mild' and state == 'yes'").itertuples()
    assert row.mean == pytest.approx(result.table("early").loc["mild", "yes"])
    assert row.draws == pytest.approx([network.table("early")[1, 1] for network in result.draws()], abs=1e-6)
    assert frame.query("kind == 'gap'")["mean"].tolist() == list(result.details["missing"]["fever"].values())
    header = json.loads(pq.read_schema(saved).metadata[KEY])
    assert (header["format"], header["chains"], header["draws"]) == (1, 8, 100)


def test_the_posterior_of_another_network_is_refused(result, saved):
    again = bn.fit(CLINIC, ROWS, knowledge=KNOWN, fix="flu", sweeps=200, seed=1)
    for other, cause in [("asia", "the nodes differ"), (CLINIC, "the posterior's mean is"), (again, "same fit")]:
        with pytest.raises(bn.InputError, match=rf"draws\.parquet is not the posterior of this network: .*{cause}"):
            bn.query(other, bn.read_network(other).names[0], posterior=saved)


def with_header(table, **changes):
    return table.replace_schema_metadata({KEY: json.dumps(json.loads(table.schema.metadata[KEY]) | changes)})


def with_draws(table, change):
    lists = table["draws"].to_pylist()
    lists[3] = change(lists[3])
    return table.set_column(5, "draws", pa.array(lists))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table.replace_schema_metadata({}), "not a posterior file"),
        (lambda table: table.replace_schema_metadata({KEY: "{"}), "not JSON"),
        (lambda table: with_header(table, format=3), "posterior format 3.*upgrade"),
        (lambda table: with_header(table, chains="8"), "damaged at bnsweep.posterior.chains"),
        (lambda table: with_header(table, draws=10**9), "past the limit"),
        (lambda table: table.slice(1), "rows, and the network in its metadata needs"),
        (lambda table: table.sort_by("state"), "must keep their order"),
        (lambda table: table.drop_columns("mean"), "one column 'mean'"),
        (lambda table: with_draws(table, lambda own: own[1:]), "row 4 has 799 draws"),
        (lambda table: with_draws(table, lambda own: None), "row 4 has 0 draws"),
        (lambda table: with_draws(table, lambda own: [None, *own[1:]]), "row 4, column 'draws'.*not a probability"),
        (lambda table: with_draws(table, lambda own: own[::-1]), "rows 3 to 5, column 'draws': they do not sum to 1"),
    ],
)
def test_a_damaged_file_is_refused(result, saved, damage, message):
    pq.write_table(damage(pq.read_table(saved)), saved)
    with pytest.raises(bn.InputError, match=rf"draws\.parquet: .*{message}"):
        bn.query(result, "cold", posterior=saved)


def test_a_file_that_is_cut_short_is_refused(result, saved):
    saved.write_bytes(saved.read_bytes()[:-100])
    with pytest.raises(bn.InputError, match="not a readable Parquet file"):
        bn.query(result, "cold", posterior=saved)


def test_each_completion_has_its_own_tables():
    """Under Beta(4, 4), 100 missing tosses are beta-binomial, with a variance of 300; one coin gives 25."""
    tosses = pd.DataFrame({"side": ["heads"] * 3 + ["tails"] * 3 + [None] * 100})
    result = bn.fit("[side]", tosses, prior="count:1")

    def variance(network):
        filled = bn.impute(network, tosses, draws=800)
        return (filled["side"] == "heads").groupby(filled["draw"].to_numpy()).sum().var()

    assert variance(result) == pytest.approx(300, rel=0.15)
    with pytest.warns(Notice, match="all the completions come from the same CPTs"):
        assert variance(result.network) == pytest.approx(25, rel=0.15)


def test_a_draw_that_rounds_to_zero_rules_nothing_out():
    """The node is never on, so under so weak a prior most draws of its leak are tiny."""
    network = bn.Network({"cause": ["no", "yes"], "effect": ["no", "yes"]}, {"effect": ["cause"]})
    rows = {"cause": ["no", "yes"] * 10, "effect": ["no"] * 20}
    result = bn.fit(network, rows, prior="count:0.01", knowledge={"nodes": {"effect": {"model": "noisy_max"}}})
    assert bn.query(result, "cause", {"effect": "yes"}).notna().all(axis=None)


def test_imputation_from_the_file_is_that_from_the_result_and_keeps_to_sets(result, saved):
    rows = ROWS.astype(object)
    rows.loc[:40, "cold"] = "none|severe"
    filled = bn.impute(result, rows, draws=3, seed=2)
    pd.testing.assert_frame_equal(bn.impute(result.network, rows, draws=3, seed=2, posterior=saved), filled)
    assert list(filled.columns) == [*rows.columns, "draw"]
    assert set(filled["cold"][filled.index <= 40]) == {"none", "severe"}


def test_arviz_has_the_same_draws_and_finds_the_same_r_hat(result):
    import arviz

    posterior = result.to_arviz().posterior
    assert posterior["fever by cold"].dims == ("chain", "draw", "cold state", "fever state")
    assert float(posterior["fever gap"].mean()) == pytest.approx(
        np.mean([*result.details["missing"]["fever"].values()]), abs=0.01
    )
    cell = posterior["cold"].sel({"cold state": "mild"}).to_numpy()
    assert cell.ravel() == pytest.approx([network.table("cold")[1] for network in result.draws()], abs=1e-6)
    ours = result.intervals.query("node == 'cold' and state == 'mild'")["r_hat"].item()
    assert float(arviz.rhat(cell)) == pytest.approx(ours, abs=1e-3)


def test_arviz_takes_awkward_names():
    rows = {"chain": ["a", "b"], "chain state": ["a", "b"], "in/out": ["a", "b"]}
    posterior = bn.fit([("chain", "chain state"), ("chain", "in/out")], rows, sweeps=20).to_arviz().posterior
    assert [own.shape[2:] for own in posterior.data_vars.values()] == [(2,), (2, 2), (2, 2)]


PINNED = {"state": "mild", "at_least": 0.3, "at_most": 0.3}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 1 + 2 + 12 + 3 + 3),
        ({"fix": "fever"}, 21 - 12),
        ({"knowledge": {"tie": [["early", "late"]]}}, 21 - 3),
        ({"knowledge": {"nodes": {"fever": {"model": "noisy_max"}}}}, 21 - 12 + 2 * (1 + 1 + 2)),
        ({"knowledge": {"nodes": {"fever": {"increasing": ["cold"], "missing": "informative"}}}}, 21),
        ({"knowledge": {"nodes": {"cold": {"bounds": [PINNED]}}}}, 21 - 1),
        ({"knowledge": {"nodes": {"cold": {"bounds": [{"state": "mild", "at_most": 0.3}]}}}}, 21),
        ({"knowledge": {"nodes": {"late": {"experience": [1, "fixed", 5]}}}}, 21 - 1),
        ({"knowledge": KNOWN, "fix": "flu"}, 2 + 8 + 3),
    ],
)
def test_bic_counts_what_knowledge_leaves_free(options, expected):
    result = bn.fit(CLINIC, ROWS.assign(count=2), weights="count", method="map", restarts=1, **options)
    assert result.free_parameters == expected
    assert result.bic == pytest.approx(expected * math.log(600) - 4 * bn.score(result, ROWS))


@pytest.mark.parametrize(("options", "expected"), [({"keep_zeros": False}, 18), ({}, 14), ({"prior": "given:5"}, 14)])
def test_bic_counts_no_kept_zero(options, expected):
    assert bn.fit("asia", bn.sample("asia", 50), method="map", restarts=1, **options).free_parameters == expected
