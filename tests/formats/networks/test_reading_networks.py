import gzip
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import InputError, read_network, write_network
from pipeline.formats import Notice
from pipeline.formats.networks import network_files
from pipeline.model import TooLargeError
from tests.formats.samples import AB, AB_VARIABLES, ab_bif, cells, saved

XMLBIF = """<BIF VERSION="0.3"><NETWORK><NAME>n</NAME>
<VARIABLE TYPE="nature"><NAME>A</NAME><OUTCOME>a0</OUTCOME><OUTCOME>a1</OUTCOME></VARIABLE>
<VARIABLE TYPE="nature"><NAME>B</NAME><OUTCOME>b0</OUTCOME><OUTCOME>b1</OUTCOME></VARIABLE>
<DEFINITION><FOR>A</FOR><TABLE>0.3 0.7</TABLE></DEFINITION>
<DEFINITION><FOR>B</FOR><GIVEN>A</GIVEN><TABLE>0.8 0.2 0.4 0.6</TABLE></DEFINITION></NETWORK></BIF>"""
XDSL = """<smile version="1.0" id="n"><nodes>
<cpt id="A"><state id="a0"/><state id="a1"/><probabilities>0.3 0.7</probabilities></cpt>
<noisymax id="B"><state id="b0"/><state id="b1"/><parents>A</parents><strengths>0 1</strengths>
<parameters>0.6666666666666666 0.3333333333333333 0 1 0.4 0.6</parameters></noisymax></nodes>
<extensions><genie name="n"><node id="A"><name>An A</name><position>1 2 30 41</position></node></genie></extensions>
</smile>"""
NET = """net { } % a comment
discrete node A { states = ("a0" "a1"); label = "50% \\"sure\\"; or {not}"; position = (10 20); }
node B { states = ("b0" "b1"); }
potential (A) { data = (0.3 0.7); }
potential (B | A) { data = ((0.8 0.2) (0.4 0.6)); }"""
DSC = """belief network "n"
node A { name : "An A"; type : discrete [ 2 ] = { "a0", "a1" }; position : (1, 2); }
node B { type : discrete [ 2 ] = { "b0", "b1" }; }
probability ( A ) { 0.3, 0.7; }
probability ( B | A ) { (1) : 0.4, 0.6; default : 0.8, 0.2; }"""
UAI = "BAYES\n2\n2 2\n2\n1 0\n2 0 1\n2\n0.3 0.7\n4\n0.8 0.2 0.4 0.6\n"
TEXTS = {"bif": ab_bif(), "xml": XMLBIF, "xdsl": XDSL, "net": NET, "dsc": DSC, "uai": UAI}


@pytest.mark.parametrize("kind", TEXTS)
def test_the_content_tells_the_format(tmp_path, kind):
    content = gzip.compress(TEXTS[kind].replace("\n", "\r\n").encode("utf-16"))
    assert read_network(saved(tmp_path, "download.txt", content)).theta == pytest.approx(AB.theta)


@pytest.mark.parametrize(
    "text",
    [
        ab_bif("probability ( B | A ) { default 0.4 0.6; (a0) 0.8 0.2; }"),
        ab_bif("probability(B|A){(a0) /* ; } */ .8,2e-1;(a1)0.4,0.6}"),
        ab_bif("probability ( B | A ) { property see http://example.org/b;\n table 0.8 0.4 0.2 0.6; }"),
        XMLBIF.replace(' VERSION="0.3"', "").replace("DEFINITION", "PROBABILITY").replace("0.2 0.4", "0.4 0.2"),
        XMLBIF.replace(
            "<TABLE>0.8 0.2 0.4 0.6</TABLE>",
            "<ENTRY><VALUE>a1</VALUE><TABLE>0.4 0.6</TABLE></ENTRY><DEFAULT><TABLE>0.8 0.2</TABLE></DEFAULT>",
        ),
        '<!DOCTYPE BIF SYSTEM "absent.dtd">' + XMLBIF,
        "class n { inputs = (); " + NET.removeprefix("net { }") + "}",
    ],
)
def test_dialects(tmp_path, text):
    assert cells(read_network(saved(tmp_path, "n", text))) == cells(AB)


@pytest.mark.parametrize("states", [("(0_5]", "[5_9)"), ("very low", "very high"), ("<5", ">=7.5"), ("table", "1")])
def test_bare_state_names_as_bnlearn_and_pgmpy_write_them(tmp_path, states):
    network = read_network(saved(tmp_path, "n.bif", ab_bif().replace("a0", states[0]).replace("a1", states[1])))
    assert network.states[0] == states
    assert network.theta.tolist() == AB.theta.tolist()


def test_noisy_max_strengths_list_the_states_strongest_first(tmp_path):
    text = XDSL.replace('<state id="a1"/>', '<state id="a1"/><state id="a2"/>').replace("0.3 0.7", "0.2 0.3 0.5")
    text = re.sub(
        "<strengths>.*</parameters>",
        "<strengths>1 2 0</strengths><parameters>.9 .1 .5 .5 0 1 .2 .8</parameters>",
        text,
        flags=re.S,
    )
    assert read_network(saved(tmp_path, "n.xdsl", text)).table("B")[:, 1] == pytest.approx([0.8, 0.08, 0.4])


def test_hugin_nodes_with_unnamed_states_and_no_data(tmp_path):
    text = NET.replace('states = ("b0" "b1");', 'states = ("" ""); subtype = interval; state_values = (0 5 9);')
    with pytest.warns(Notice, match="'A' have no data"):
        network = read_network(saved(tmp_path, "n.net", text.replace("data = (0.3 0.7);", "")))
    assert network.states[1] == ("0 - 5", "5 - 9")
    assert network.table("A").tolist() == [0.5, 0.5]
    assert (network.labels["A"], network.positions["A"]) == ('50% "sure"; or {not}', (10, -20))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ab_bif("probability ( B | A ) { (a0) 0.8, 0.2; }"), r"line 5: node 'B', row \(A = a1\) is missing"),
        (ab_bif("probability ( B | A ) { (a0) 1 0;\n(a0) 0 1; }"), r"line 6: .*\(A = a0\) is given twice"),
        (ab_bif("probability ( B | A ) { (a2) 1 0; }"), "'A' has no state 'a2'"),
        (ab_bif("probability ( B | Z ) { }"), "line 5: node 'Z' is not declared"),
        (ab_bif("probability ( B | A ) { table 1 0 0; }"), "3 numbers and needs 4"),
        (ab_bif("probability ( B | A ) { (a0) 0.8, "), "line 5.*never closed"),
        (ab_bif(""), "'B' has no CPT"),
        (ab_bif(a_table="0.3, x"), "line 4: node 'A': 'x' is not a number"),
        (ab_bif(a_table="nan, 1"), "nan is not a probability"),
        (ab_bif(a_table="0,3 0,7"), "decimals with a point"),
        (ab_bif().replace("[ 2 ] { a0", "[ 3 ] { a0"), "declares 3 states and lists 2"),
        (ab_bif() + AB_VARIABLES, "'A' is declared twice"),
        (ab_bif().replace("( A )", "( A | B )"), "cycle"),
        (ab_bif().replace("discrete [ 2 ] { b0, b1 }", "continuous"), "'B'.*continuous"),
        (XMLBIF.replace('"nature"><NAME>B', '"adversary"><NAME>B'), "'B'.*adversary"),
        (XMLBIF[:-20], "not well-formed.*line 5"),
        (XDSL.replace("noisymax", "equation"), "'B'.*equation"),
        (XDSL.replace("<strengths>0 1", "<strengths>1 1"), "each state of a parent once"),
        (NET.replace("node B", "continuous node B"), "line 3: node 'B'.*continuous"),
        (NET.replace("node B", "function B"), "'B'.*function"),
        (NET.replace("data = (0.3 0.7)", "model_data = (Binomial(1, 0.7))"), "'A' is an expression"),
        (DSC.replace("(1)", "(2)"), "line 5.*no state '2'"),
        (UAI.replace("BAYES", "MARKOV"), "not 'MARKOV'"),
        (UAI + "0.5", "after the last CPT"),
        ("<html></html>", "neither XMLBIF nor XDSL"),
        ("Dear all,", "not a network file"),
        (gzip.compress(ab_bif().encode())[:-20], "cut short"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"faulty: .*{message}"):
        read_network(saved(tmp_path, "faulty", text))


@pytest.mark.parametrize("definition", ['"a0"', 'SYSTEM "{}"'])
def test_entities_are_never_expanded_or_fetched(tmp_path, definition):
    definition = definition.format(saved(tmp_path, "state.txt", "a0").as_uri())
    text = f"<!DOCTYPE BIF [<!ENTITY e {definition}>]>" + XMLBIF.replace(">a0<", ">&e;<")
    with pytest.raises(InputError, match="entity"):
        read_network(saved(tmp_path, "n.xml", text))


def _wide_bif(parents):
    names = [f"p{i}" for i in range(parents)]
    declared = "".join(f"variable {name} {{ type discrete [2] {{ x, y }}; }}" for name in [*names, "c"])
    return f"{declared} probability ( c | {', '.join(names)} ) {{ default 0.5 0.5; }}"


@pytest.mark.parametrize(
    "text",
    ["<a>" * 10_000, "network n {" * 10_000, _wide_bif(29), _wide_bif(31), "BAYES 999999999999"],
    ids=["XML depth", "brace depth", "cells", "parents", "nodes"],
)
def test_limits(tmp_path, text):
    with pytest.raises(TooLargeError, match="limit"):
        read_network(saved(tmp_path, "n", text))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unzipped_bytes(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(network_files, "MAX_NETWORK_BYTES", 2**20)
    with pytest.raises(TooLargeError, match="1 MiB"):
        read_network(saved(tmp_path, "n.bif", pack(ab_bif().encode() + b" " * 2**20)))


SCRAPS = st.sampled_from([*"{}()[]<>/;,|\"'%=&\\ \n-0129é²", "", "", "/*", "1e999", "table", "A", "B", "9" * 5000])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), SCRAPS), min_size=1, max_size=3)


@pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")
@pytest.mark.parametrize("kind", TEXTS)
@settings(max_examples=150)
@given(edits=EDITS)
def test_a_damaged_file_gives_a_network_or_our_own_error(tmp_path_factory, kind, edits):
    text = TEXTS[kind]
    folder = tmp_path_factory.getbasetemp()
    for where, cut, scrap in edits:
        at = int(where * len(text))
        text = text[:at] + scrap + text[at + cut :]
    try:
        network = read_network(saved(folder, f"damaged.{kind}", text))
    except InputError as error:
        assert f"damaged.{kind}" in str(error)
    else:
        assert not network.has_tables or network.row_sums(network.theta) == pytest.approx(1)


@pytest.mark.parametrize(
    "arcs",
    [
        "A,B\n",
        "from,to\nA,B\n",
        '"","from","to"\n"1","A","B"\n',
        "to;from;strength\nB;A;0,9\n",
        '"from" "to"\n"1" "A" "B"\n',
        "[A][B|A]\n",
    ],
)
def test_bare_structures_in_files(tmp_path, arcs):
    network = read_network(saved(tmp_path, "arcs.csv", arcs), {"B": ["y", "x"], "A": [10, 9]})
    assert (network.names, network.parents, network.states) == (("A", "B"), ((), (0,)), (("9", "10"), ("x", "y")))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("[A|B][B|A]", "cycle"),
        ("[A][B|C]", "unknown parent 'C'"),
        ("[A][B|A", "model string"),
        (["AB"], "a pair"),
        (7, "not int"),
    ],
)
def test_faulty_structures(source, message):
    with pytest.raises(InputError, match=message):
        read_network(source, {"A": ["x"], "B": ["y"]})


def test_a_bare_structure_cannot_be_converted(tmp_path):
    with pytest.raises(InputError, match="bare structure"):
        write_network([("A", "B")], tmp_path / "n.bif")
