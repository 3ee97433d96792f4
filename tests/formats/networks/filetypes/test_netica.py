"""Netica's files, and placeholder tables in any format."""

import pytest

import pipeline as bn
from pipeline.formats import Notice
from pipeline.model import TooLargeError
from tests.formats.samples import AB, CLINIC_DNE, ab_bif, cells, saved, uneven

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

ROWS = {"A": ["a0", "a0", "a0", "a1"], "B": ["b0", "b1", "b1", "b1"]}
COUNTED = {"method": "map", "prior": "none", "restarts": 1}


@pytest.fixture
def clinic(tmp_path):
    def read(old="", new="", encoding=None):
        assert old in CLINIC_DNE
        path = saved(tmp_path, "clinic.dne", CLINIC_DNE.replace(old, new), encoding or "utf-8")
        return bn.read_network(path, encoding=None if encoding == "ascii" else encoding)

    return read


def test_a_file_by_hand(clinic):
    network = clinic()
    assert (network.name, network.names) == ('The "clinic" – north', ("Age", "Smoker", "Risk", "Alarm"))
    assert network.states[0] == ("0 to 40", "40 to 65", ">= 65")
    assert network.table("Risk")[1, 0].tolist() == [0.7, 0.3]
    assert network.table("Alarm").tolist() == [[1, 0], [0, 1]]
    assert (network.labels, network.positions) == ({"Age": "Age; in {years}"}, {"Age": (100, 50)})


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-16"),
        ("\n", "\r", "utf-8-sig"),
        ("\\E2\\80\\93", "–", "cp1252"),
        ("\\E2\\80\\93", "\\96", "cp1252"),
        ("kind = NATURE", "Kind=nature", "ascii"),
        ("node ", "NODE\t", "ascii"),
        (
            "(off, on);\n\tparents = (Risk);\n\tfunctable =\n\t\t(off,",
            "(off, on); parents = (Risk); functable = (#0,",
            "ascii",
        ),
        ("north", "no\\\n\t\trth", "ascii"),
    ],
)
def test_other_ways_to_save_it(clinic, old, new, encoding):
    other = clinic(old, new, encoding)
    assert (other.name, cells(other)) == (clinic().name, cells(clinic()))


def test_levels_are_edges_or_values_and_titles_are_second_names(clinic):
    rows = {"Age": [0, 39.9, 40, 65, 1e6], "Smoker": [20, 0, "Never", "yes", "no"]}
    assert bn.read_data(rows, clinic()).values[:, :2].T.tolist() == [[0, 0, 1, 2, 2], [0, 1, 1, 0, 1]]
    assert bn.read_data({"Age": [0, 40, 65]}, clinic("0, 40, 65, INFINITY", "99, 65, 40, 0")).values[:, 0].tolist() == [
        2,
        1,
        0,
    ]
    with pytest.raises(bn.InputError, match="'10' is the value of none of the states"):
        bn.read_data({"Smoker": [10]}, clinic())


def test_numcases_are_experience_and_a_function_is_zeros(clinic):
    rows = {"Age": [30] * 10, "Smoker": ["yes"] * 10, "Risk": ["high"] * 10, "Alarm": ["on"] * 10}
    result = bn.fit(clinic(), rows, own_knowledge=True, method="map")
    assert result.table("Smoker")["yes"].item() == pytest.approx((0.25 * 30 + 10) / 40)
    assert result.network.table("Risk")[0, 0, 1] == pytest.approx((0.1 * 5 + 10) / 15)
    assert result.network.table("Alarm").tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "node Alarm {\n\tkind = NATURE",
            "node Alarm {\n\tkind = ADVERSARY",
            r"line \d+: node 'Alarm' is of the kind 'adversary'",
        ),
        ("levels = (0, 40, 65, INFINITY);", "", "'Age' is of the kind 'continuous'"),
        ("0, 40, 65", "0, 65, 40", "only rise or only fall"),
        ("levels = (20, 0)", "levels = (20, 0, 5)", "has 2 states, and its levels give 3"),
        ("(0.25, 0.75)", "(0.25, 0.7, 0.05)", "has 3 numbers and needs 2"),
        ("(0.25, 0.75);", "(0.25, 0.75)", "expected one field"),
        ("parents = (Risk)", "parents = (Risks)", "did you mean 'Risk'"),
        ("parents = (Risk)", "parents = (Title)", "'Title' is of the kind 'constant'"),
        ("parents = (Risk);", "parents = (Risk); delays = ((1));", "'temporal'"),
        ("(off,\t", "(of,\t", "has no state 'of'"),
        ("node Alarm {", "node Alarm (Risk) {", "uses inheritance"),
        ("};\nnode Alarm", "node Alarm", "never closed"),
        ("\n};\n", "\n};\nbnet Second { };", "must hold one bnet"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(clinic, old, new, message):
    with pytest.raises(bn.InputError, match=rf"clinic\.dne: .*{message}"):
        clinic(old, new)


def test_limits(tmp_path):
    for text in ("bnet N { node A { numstates = 999999999; }; };", "bnet N {" + "a {" * 20):
        with pytest.raises(TooLargeError, match="limit"):
            bn.read_network(saved(tmp_path, "n.dne", text))


def test_any_state_is_written_and_a_node_that_netica_cannot_name_is_refused(tmp_path):
    states = {"A": ['say "a"; \\E2', "é – 長"], "B": ["[0,1.5)", "[1.5,inf]"]}
    odd = bn.Network(states, {"B": ["A"]}, {node: AB.table(node) for node in "AB"}, positions={"A": (-5, -5)})
    for network in (uneven(), odd):
        bn.write_network(network, tmp_path / "out.dne")
        assert cells(bn.read_network(tmp_path / "out.dne")) == cells(network)
    assert "levels = (0, 1.5, INFINITY);" in (tmp_path / "out.dne").read_text("ascii")
    with pytest.raises(bn.InputError, match="node 'blood pressure' cannot be written"):
        bn.write_network(bn.Network({"blood pressure": ["a"]}), tmp_path / "out.dne")


@pytest.mark.parametrize("ending", ["bif", "xmlbif", "xdsl", "net"])
def test_declared_intervals_and_experience_go_to_every_format(clinic, tmp_path, ending):
    bn.write_network(clinic(), tmp_path / f"out.{ending}")
    again = bn.read_network(tmp_path / f"out.{ending}")
    assert again.declared.intervals["Age"] == clinic().declared.intervals["Age"]
    assert again.declared.stated["Risk"].experience == (5, 6, 7, 8, 9, 10)


NET = 'net { } node A { states = ("a0" "a1"); } node B { states = ("b0" "b1"); } '
XDSL = '<smile><nodes><cpt id="A"><state id="a0"/><state id="a1"/><probabilities>0.3 0.7</probabilities></cpt>'
DNE = "bnet N { node A { states = (a0, a1); probs = (0.3, 0.7); }; node B { states = (b0, b1); parents = (A); "
B_UNLEARNED = {
    "minus.bif": ab_bif("probability ( B | A ) { table -1 -1 -1 -1; }"),
    "absent.bif": ab_bif("probability ( B | A ) { }"),
    "zeros.net": NET + "potential (A) { data = (0.3 0.7); } potential (B | A) { data = ((0 0) (0 0)); }",
    "absent.xdsl": XDSL + '<cpt id="B"><state id="b0"/><state id="b1"/><parents>A</parents></cpt></nodes></smile>',
    "absent.dne": DNE + "}; };",
    "undefined.dne": DNE + "probs = ((*, *), (@undef, @undef)); numcases = 1; }; };",
}


@pytest.mark.parametrize("name", B_UNLEARNED)
def test_a_placeholder_is_learned_with_a_note_and_is_never_used(tmp_path, name):
    path = saved(tmp_path, name, B_UNLEARNED[name])
    out = path.with_stem("out")
    with pytest.warns(Notice, match="the CPTs of 'B' were placeholders"):
        bn.fit(path, ROWS, fix="A", keep_zeros=True, out=out, **COUNTED)
    assert bn.read_network(out).theta == pytest.approx([0.3, 0.7, 1 / 3, 2 / 3, 0, 1])
    for use in (lambda: bn.score(path, ROWS), lambda: bn.query(path, "B"), lambda: bn.sample(path, 1)):
        with pytest.raises(bn.InputError, match=r"'B'.* not yet learned|not yet learned, for 'B'"):
            use()
    for options in (
        {"fix": "B"},
        {"prior": "given:5"},
        {"start": "given"},
        {"knowledge": {"nodes": {"B": {"experience": 5}}}},
    ):
        with pytest.raises(bn.InputError, match="the CPT of 'B' is not yet learned"):
            bn.fit(path, ROWS, method="map", **options)


@pytest.mark.parametrize("ending", ["bif", "xmlbif", "xdsl", "net", "dne"])
def test_converting_keeps_the_tables_that_there_are_and_makes_up_none(tmp_path, ending):
    bn.write_network(saved(tmp_path, "in.bif", B_UNLEARNED["minus.bif"]), tmp_path / f"out.{ending}")
    assert not bn.read_network(tmp_path / f"out.{ending}").has_tables
    assert bn.fit(tmp_path / f"out.{ending}", ROWS, fix="A", **COUNTED).network.table("A").tolist() == [0.3, 0.7]


def test_a_row_that_is_only_partly_a_placeholder_is_an_error(tmp_path):
    with pytest.raises(bn.InputError, match="-1 is not a probability"):
        bn.read_network(saved(tmp_path, "n.bif", ab_bif("probability ( B | A ) { (a0) -1, 1; (a1) 0.4, 0.6; }")))


def test_hugins_rows_are_weights(tmp_path):
    path = saved(tmp_path, "n.net", NET + "potential (A) { data = (3 7); } potential (B | A) { data = (8 2 .2 .3); }")
    with pytest.warns(Notice, match="scaled, as Hugin would"):
        assert bn.read_network(path).theta == pytest.approx(AB.theta)
