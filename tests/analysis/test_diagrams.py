"""Influence diagrams: read, asked, learned and written back."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyagrum as gum
import pytest

import pipeline as bn
from tests.peer_inference import peer_utilities

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

PICNIC = """<smile version="1.0" id="Picnic"><nodes>
<cpt id="sky"><state id="fair"/><state id="wet"/><probabilities>0.7 0.3</probabilities></cpt>
<cpt id="glass"><state id="high"/><state id="low"/><parents>sky</parents>
<probabilities>0.9 0.1 0.2 0.8</probabilities></cpt>
<decision id="place"><state id="park"/><state id="porch"/><parents>glass</parents></decision>
<utility id="fare"><parents>place</parents><utilities>-5 0</utilities></utility>
<cpt id="mood"><state id="glad"/><state id="sad"/><parents>sky place</parents>
<probabilities>0.9 0.1 0.6 0.4 0.1 0.9 0.5 0.5</probabilities></cpt>
<utility id="joy"><parents>mood sky</parents><utilities>100 80 10 0</utilities></utility>
</nodes><extensions><genie version="1.0" app="GeNIe"><node id="joy"><name>The joy</name>
<position>100 100 140 120</position><comment>Stays</comment></node></genie></extensions></smile>
"""
WEIGHTED = PICNIC.replace(
    "</nodes>", '<mau id="worth"><parents>fare joy</parents><weights>2 0.5</weights></mau></nodes>'
)
PARK = 0.7 * (90 + 1) + 0.3 * 8
PORCH = 0.7 * (60 + 4) + 0.3 * 40
FIELD = ["umbrella.xdsl", "farm.xdsl", "pinball.xdsl", "mikailo.bifxml", "CostOfTesting.dne", "car_buyer.net"]


@pytest.fixture
def picnic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("picnic.xdsl").write_text(PICNIC)
    return "picnic.xdsl"


def expected(network, utility="joy", **asked):
    (value,) = bn.query(network, utility, **asked)["expected_utility"]
    return value


def test_utilities_are_those_worked_by_hand(picnic):
    answer = bn.query(picnic, ["joy", "total"], do={"place": "park"}, versus={"do": {"place": "porch"}})
    assert list(answer) == ["node", "expected_utility", "versus", "difference", "ratio"]
    assert answer["expected_utility"].tolist() == pytest.approx([PARK, PARK - 5])
    assert answer["difference"].tolist() == pytest.approx([PARK - PORCH, PARK - 5 - PORCH])
    assert expected(picnic, given={"place": "park", "glass": "low"}) == pytest.approx((0.07 * 91 + 0.24 * 8) / 0.31)
    assert bn.query(picnic, do={"place": "park"})["node"].tolist()[-4:] == ["mood", "fare", "joy", "total"]
    Path("weighted.xdsl").write_text(WEIGHTED)
    assert expected("weighted.xdsl", "worth", do={"place": "park"}) == pytest.approx(0.5 * PARK - 10)
    assert bn.explain(picnic, do={"place": "park"}).probability == pytest.approx(0.7 * 0.9 * 0.9)


def test_an_answer_that_depends_on_a_decision_needs_it(picnic):
    assert bn.query(picnic, "sky", {"glass": "low"})["probability"][0] == pytest.approx(0.07 / 0.31)
    for asked in ({"nodes": "joy"}, {"nodes": "sky", "given": {"mood": "sad"}}, {}):
        with pytest.raises(bn.InputError, match="depends on the decision 'place'"):
            bn.query(picnic, **asked)
    rows = pd.DataFrame({"sky": ["wet", "fair"], "place": ["park", None], "mood": ["sad", None]})
    assert bn.score(picnic, rows, per_row=True) == pytest.approx(np.log([0.3 * 0.9, 0.7]))
    with pytest.raises(bn.InputError, match="depends on the decision 'place'"):
        bn.predict(picnic, rows, "mood")
    with pytest.raises(bn.InputError, match="'joy' is a utility"):
        bn.query(picnic, "sky", {"joy": 100})


def test_a_policy_in_the_data_does_not_bias_the_fit(picnic):
    """The place follows the glass, which is mostly missing. So the place says what the glass showed."""
    diagram = bn.read_network(picnic)
    theta = diagram.theta.copy()
    theta[diagram.cells("place")] = [0.95, 0.05, 0.05, 0.95]
    practice = bn.Network(
        dict(zip(diagram.names, diagram.states, strict=True)),
        {"glass": ["sky"], "place": ["glass"], "mood": ["sky", "place"]},
    )
    rows = bn.sample(practice.with_theta(theta), 6000)
    rows.loc[(rows["place"] == "porch") & (np.arange(6000) % 4 > 0), ["glass", "sky"]] = None
    result = bn.fit(picnic, rows, out="learned.xdsl")
    assert result.table("sky").iloc[0, 0] == pytest.approx(0.7, abs=0.03)
    answer = bn.query(result, "joy", do={"place": "park"}).iloc[0]
    assert answer.lower - 1 < PARK < answer.upper + 1 and answer.upper - answer.lower < 6
    assert bn.uncertainty(result, "joy", do={"place": "park"})["node"][0] == "sky"

    written = Path("learned.xdsl").read_text()
    assert all(line in written for line in PICNIC.splitlines() if "probabilities" not in line)
    result.write_posterior("draws.parquet")
    again = bn.query("learned.xdsl", "joy", do={"place": "park"}, posterior="draws.parquet").iloc[0]
    assert again[1:].tolist() == pytest.approx(answer[1:].tolist())
    assert bn.validate(picnic, rows[:300].dropna(subset="place"), target="mood", method="map").auc > 0.6
    with pytest.raises(bn.InputError, match="depends on the decision 'place'"):
        bn.validate(picnic, rows[:300].assign(place=[None, *rows["place"][1:300]]), method="map")
    result.report("fit.html")


@pytest.mark.parametrize("kind", ["xdsl", "net", "dne", "bifxml"])
def test_every_format_holds_the_whole_diagram(picnic, kind):
    bn.write_network(picnic, "first.bifxml")
    bn.write_network("first.bifxml", f"second.{kind}")
    second = bn.read_network(f"second.{kind}")
    assert second.declared.decisions == ("place",) and second.declared.utilities["joy"].label == "The joy"
    assert second.parents[second.index("place")] == (second.index("glass"),)
    assert expected(second, "total", do={"place": "park"}) == pytest.approx(PARK - 5)
    result = bn.fit(second, bn.sample(second, 100), method="map", out=f"third.{kind}")
    assert expected(f"third.{kind}", do={"place": "porch"}) == pytest.approx(expected(result, do={"place": "porch"}))


def test_pyagrum_reads_what_is_written(picnic):
    bn.write_network(picnic, "picnic.bifxml")
    peer = gum.loadID("picnic.bifxml")
    assert peer.utility("joy")[{"mood": "glad", "sky": "wet"}] == [80]
    assert expected(peer, do={"place": "park"}) == pytest.approx(PARK)


@pytest.mark.parametrize(
    ("text", "out", "words"),
    [
        (PICNIC, "out.bif", "BIF has no decision or utility nodes"),
        (WEIGHTED, "out.net", "'worth' is a weighted sum"),
        (PICNIC.replace("-5 0", "-5"), "out.net", "'fare' has 1 numbers and needs 2"),
        (PICNIC.replace("-5 0", "-inf 0"), "out.net", "infinite"),
        (PICNIC.replace("<parents>sky place", "<parents>sky fare"), "out.net", "'fare' cannot be a parent"),
        (WEIGHTED.replace("weights", "expression"), "out.net", "'worth' is an expression"),
    ],
)
def test_what_would_be_lost_or_misread_is_refused(tmp_path, text, out, words):
    (tmp_path / "in.xdsl").write_text(text)
    with pytest.raises(bn.InputError, match=words):
        bn.write_network(tmp_path / "in.xdsl", tmp_path / out)


@pytest.mark.parametrize("name", FIELD)
def test_users_diagrams_agree_with_pyagrum_and_are_written_back(shared, tmp_path, name):
    path = shared(f"field/{name}")
    diagram = bn.read_network(path)
    decisions = diagram.declared.decisions
    utilities = list(diagram.declared.utilities)
    choices = list(itertools.product(*(diagram.states[diagram.index(decision)] for decision in decisions)))
    for choice in choices[:: len(choices) // 8 + 1]:
        do = dict(zip(decisions, choice, strict=True))
        found = bn.query(diagram, utilities, do=do)["expected_utility"].tolist()
        assert found == pytest.approx(peer_utilities(diagram, do), rel=1e-9, abs=1e-9)
    result = bn.fit(diagram, bn.sample(diagram, 200, missing=0.1), method="map", restarts=2, out=tmp_path / name)
    again = bn.query(tmp_path / name, utilities, do=do)["expected_utility"].tolist()
    assert again == pytest.approx(bn.query(result, utilities, do=do)["expected_utility"].tolist())
    assert bn.compare(tmp_path / name, result).kl_joint < 1e-9 < bn.compare(diagram, result).kl_joint


def test_check_values(shared):
    umbrella = shared("field/umbrella.xdsl")
    assert [expected(umbrella, "Hapiness", do={"Umbrella": own}) for own in ("Take", "DoNotTake")] == pytest.approx(
        [35, 70]
    )
    path = shared("field/mikailo.bifxml")
    ours, theirs = bn.read_network(path), gum.loadID(str(path))
    for name in set(ours.names) - set(ours.declared.decisions):
        family = [ours.names[member] for member in ours.family(name)]
        assert theirs.cpt(name).reorganize(family[::-1]).normalizeAsCPT().toarray() == pytest.approx(ours.table(name))
    for name, own in ours.declared.utilities.items():
        assert (theirs.utility(name).reorganize([name, *own.parents[::-1]]).toarray()[..., 0] == own.values).all()
