"""The page about a fit: what it finds, and how it looks in a real browser."""

import html
import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline as bn
from pipeline.analysis.page.graph_layout import draw
from pipeline.analysis.page.suggestions import suggestions_for
from pipeline.model.draw import random_tables
from tests.oracle import small_network, with_gaps
from tests.pages import opened

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

ASIA = bn.read_network("asia")
ROWS = bn.sample("asia", 3000, missing=0.2)
AWKWARD = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "a & b {{ 7 * 7 }}", "长" * 90]


@pytest.fixture
def sections(tmp_path):
    """Makes a result's page, and gives the text of each part by its id."""

    def of(result):
        result.report(tmp_path / "fit.html")
        _, *parts = re.split(r'<h2 id="(\w+)">', (tmp_path / "fit.html").read_text())
        texts = [" ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split()) for part in parts[1::2]]
        return dict(zip(parts[::2], texts, strict=True))

    return of


def many_nodes(count):
    rng = np.random.default_rng(0)
    names = [f"measurement {number}" for number in range(count)]
    parents = {name: list(rng.permutation(names[max(place - 30, 0) : place])[:2]) for place, name in enumerate(names)}
    return random_tables(bn.Network(dict.fromkeys(names, ("low", "mid", "high")), parents), rng)


def test_a_good_fit_shows_its_own_numbers(sections):
    result = bn.fit("asia", ROWS, keep_zeros=True)
    page = sections(result)
    assert list(page) == ["assumed", "trust", "network", "missing", "cpts", "moved", "structure", "runs"]
    assert "None of our checks speaks against" in page["trust"]
    assert f"{ROWS.isna().mean(axis=None):.0%} of the values are missing" in page["trust"]
    assert f"smoke {ROWS['smoke'].isna().mean():.0%}" in page["missing"]
    assert f"(nothing) {len(ROWS.dropna())}" in page["missing"]
    cells = result.intervals.query("node == 'bronc' and given == 'smoke=no'")
    row = " ".join(f"{cell.mean:.3f} {cell.lower:.3f} to {cell.upper:.3f}" for cell in cells.itertuples())
    assert f"no {row} {result.counts('bronc').loc['no'].sum():,.0f}" in page["cpts"]


def test_a_fit_that_did_not_converge_says_so_first(sections):
    trust = sections(bn.fit("asia", ROWS, method="map", max_iter=1))["trust"]
    assert trust.startswith("Can you trust this fit? Do not rely on these CPTs")


def test_a_wrong_table_moves_most(sections):
    theta = ASIA.theta.copy()
    theta[ASIA.cells("bronc")] = [0.6, 0.4, 0.9, 0.1]
    moved = sections(bn.fit(ASIA.with_theta(theta), ROWS, method="map"))["moved"]
    assert re.search(r"rows of data P\(bronc = yes \| smoke = no\) 0\.900 0\.[23]", moved)


def test_a_missing_arc_is_found(sections):
    arcs = [(ASIA.names[parent], name) for name, own in zip(ASIA.names, ASIA.parents, strict=True) for parent in own]
    arcs.remove(("smoke", "bronc"))
    page = sections(bn.fit(arcs, ROWS, method="map"))
    assert re.search("with care.* Above all, (smoke and bronc|bronc and smoke) depend", page["trust"])
    assert "nothing to compare with" in page["moved"]


def test_true_structures_raise_no_alarm():
    networks = [small_network(seed, nodes=8, most_states=4) for seed in range(30)]
    found = [suggestions_for(own, with_gaps(own, 0, rows=300, missing=0.2), {}) for own in networks]
    assert all(own.n_rows for own in found)
    assert [own.additions for own in found] == [[]] * 30


def test_the_arc_to_add_and_the_arc_to_drop_are_ranked(sections):
    arcs = [(ASIA.names[parent], name) for name, own in zip(ASIA.names, ASIA.parents, strict=True) for parent in own]
    arcs = [*(arc for arc in arcs if arc != ("bronc", "dysp")), ("smoke", "xray")]
    suggested = sections(bn.fit(arcs, ROWS, method="map"))["structure"]
    assert re.search(r"gain in nats add bronc → dysp [\d,.]+ .*drop smoke → xray", suggested)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "complete_cases"},
        {"method": "bma", "hidden": "either", "fix": "smoke"},
        {"sweeps": 20, "fix": ASIA.names},
        {"sweeps": 20, "knowledge": {"nodes": {"dysp": {"model": "noisy_max", "missing": "informative"}}}},
    ],
)
def test_every_kind_of_fit_has_a_page_with_no_undefined_number(sections, options):
    rows = ROWS[:200].astype(object).assign(weight=np.linspace(0, 3, 200))
    page = sections(bn.fit("asia", rows, weights="weight", **options))
    assert not re.search(r"\b(nan|inf|None)\b(?! (of|clearly))", " ".join(page.values()))
    assert ("chance of being missing" in page["missing"]) == ("knowledge" in options)


@given(st.integers(0, 10**6), st.booleans())
def test_boxes_never_overlap_and_arcs_join_theirs(seed, has_positions):
    network = small_network(seed, nodes=9)
    if has_positions:
        network.positions = dict(zip(network.names, np.random.default_rng(seed).integers(0, 300, (9, 2)), strict=True))
    drawing = draw(network)
    for first, second in itertools.combinations(range(9), 2):
        apart = np.abs(drawing.centres[first] - drawing.centres[second])
        assert (apart > (drawing.sizes[first] + drawing.sizes[second]) / 2).any()
    assert len(drawing.arcs) == sum(map(len, network.parents))
    for ends, points in drawing.arcs.items():
        for node, point in zip(ends, points[[0, -1]], strict=True):
            assert (2 * np.abs(point - drawing.centres[node]) / drawing.sizes[node]).max() == pytest.approx(1)
        assert (points > 0).all() and (points < drawing.extent).all()


@pytest.mark.manual
@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser_names_stay_text(tmp_path, browser, width):
    states = dict.fromkeys(AWKWARD, AWKWARD)
    network = bn.Network(states, {AWKWARD[0]: AWKWARD[1:3]}, name=AWKWARD[0], labels={AWKWARD[3]: AWKWARD[1]})
    network = random_tables(network, np.random.default_rng(0))
    bn.fit(network, bn.sample(network, 200, missing=0.2), sweeps=20).report(tmp_path / "fit.html")
    page = opened(browser, tmp_path / "fit.html", width)
    assert page.evaluate("document.images.length") == 0
    assert [name for name in AWKWARD if name not in page.inner_text("body")] == []


@pytest.mark.manual
def test_in_a_browser_200_nodes_are_legible_and_lead_to_their_tables(tmp_path, browser):
    network = many_nodes(200)
    bn.fit(network, bn.sample(network, 300, missing=0.1), sweeps=20).report(tmp_path / "fit.html")
    page = opened(browser, tmp_path / "fit.html", 1280)
    boxes = page.evaluate(
        "[...document.querySelectorAll('.drawing a')].map(own => ['text', '.box']"
        ".map(part => own.querySelector(part).getBoundingClientRect()).map(box => [box.width, box.height]))"
    )
    texts, frames = np.transpose(boxes, (1, 0, 2))
    assert len(texts) == 200 and (texts < frames).all() and texts[:, 1].min() >= 10
    page.reload()
    assert not page.locator("#table-150").is_visible()
    page.locator(".drawing a").nth(150).click()
    assert page.locator("#table-150").is_visible()
    assert 0 <= page.locator("#table-150").bounding_box()["y"] < 800


def test_the_page_opens_with_what_was_assumed_and_has_every_note(tmp_path):
    rows = bn.sample("asia", 120, missing=0.1, seed=1).assign(n=2, patient=range(120))
    known = {"tie": [["lung", "bronc"]]}
    result = bn.fit("asia", rows, weights="n", knowledge=known, prior="count:2", method="map")
    result.report(tmp_path / "fit.html")
    page = html.unescape((tmp_path / "fit.html").read_text())
    opening = page[: page.index('id="trust"')]
    for words in ("count:2", "'lung', 'bronc' are tied", "240 in all", "CPT of 'either'", "match no node: 'patient'"):
        assert words in opening
    pooled = (result.counts("lung") + result.counts("bronc").to_numpy()).sum(axis=1)
    assert page.count(f">{pooled.iloc[0]:,.0f}</td></tr>") >= 2
