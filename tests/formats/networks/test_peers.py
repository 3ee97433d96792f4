"""pyAgrum and pgmpy as independent readers and writers."""

import gzip

import pyagrum
import pytest
from pgmpy import readwrite
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from pipeline import InputError, Network, read_network, write_network
from pipeline.formats import Notice, to_pgmpy, to_pyagrum
from tests.formats.samples import AB, cells, uneven
from tests.standard_networks import standard_network_file

PGMPY = {"bif": "BIF", "bifxml": "XMLBIF", "xdsl": "XDSL", "net": "NET"}


def assert_pyagrum_holds(model, network, tolerance):
    for (node, states), value in cells(network).items():
        assert model.cpt(node)[dict(states)] == pytest.approx(value, abs=tolerance)


def assert_pgmpy_holds(model, network):
    for (node, states), value in cells(network).items():
        cpd = model.get_cpds(node)
        at = dict(states)
        assert cpd.values[tuple(cpd.state_names[v].index(at[v]) for v in cpd.variables)] == pytest.approx(value)


@pytest.mark.parametrize("kind", PGMPY)
def test_they_read_what_we_write(tmp_path, kind):
    network = uneven()
    path = str(tmp_path / f"n.{kind}")
    network.positions = {"A": (100.5, 50)}
    network.labels = {"A": "An A, or not?"}
    write_network(network, path)
    if kind != "xdsl":  # pyAgrum 3.3 misreads GeNIe's own tables of several parents.
        assert_pyagrum_holds(pyagrum.loadBN(path), network, 1e-6)  # It parses some formats in single precision.
    assert_pgmpy_holds(getattr(readwrite, f"{PGMPY[kind]}Reader")(path).get_model(), network)


@pytest.mark.filterwarnings("ignore:aGrUM")
@pytest.mark.parametrize("kind", PGMPY)
def test_we_read_what_they_write(tmp_path, kind):
    network = uneven()
    path = str(tmp_path / f"n.{kind}")
    pyagrum.saveBN(to_pyagrum(network), path)
    assert cells(read_network(path)) == pytest.approx(cells(network), abs=1e-5)
    getattr(readwrite, f"{PGMPY[kind]}Writer")(to_pgmpy(network)).write(path)
    assert cells(read_network(path)) == pytest.approx(cells(network), abs=1e-4)


def test_pyagrums_own_order_in_uai_is_refused(tmp_path):
    pyagrum.saveBN(to_pyagrum(uneven()), str(tmp_path / "n.uai"))
    with pytest.raises(InputError, match="not in the standard order"):
        read_network(tmp_path / "n.uai")


@pytest.mark.parametrize("name", ["child", "insurance"])
def test_standard_networks_read_as_in_pgmpy(name):
    path = standard_network_file(name)
    text = gzip.decompress(path.read_bytes()).decode()
    theirs = read_network(readwrite.BIFReader(string=text).get_model())
    assert cells(read_network(path)) == pytest.approx(cells(theirs), abs=1e-12)


def test_objects_both_ways():
    network = uneven()
    assert_pyagrum_holds(to_pyagrum(network), network, 0)
    assert_pgmpy_holds(to_pgmpy(network), network)
    assert to_pgmpy(network).check_model()
    assert cells(read_network(to_pyagrum(network))) == cells(read_network(to_pgmpy(network))) == cells(network)


def test_a_pgmpy_table_may_order_its_parents_states_differently():
    model = DiscreteBayesianNetwork([("A", "B")])
    assert read_network(model, {"A": ["x"], "B": ["y"]}).parents == ((), (0,))
    model.add_cpds(
        TabularCPD("A", 2, [[0.3], [0.7]], state_names={"A": ["a0", "a1"]}),
        TabularCPD("B", 2, [[0.4, 0.8], [0.6, 0.2]], ["A"], [2], {"A": ["a1", "a0"], "B": ["b0", "b1"]}),
    )
    assert cells(read_network(model)) == cells(AB)


def test_case_19_numbers_as_names(tmp_path):
    network = Network({"7": ["a0", "a1"], "8": ["b0", "b1"]}, {"8": ["7"]}).with_theta(AB.theta)
    with pytest.warns(Notice, match="may not read these names.*'7', '8'"):
        write_network(network, tmp_path / "n.bif")
    assert_pgmpy_holds(readwrite.BIFReader(str(tmp_path / "n.bif")).get_model(), network)
    write_network(AB, tmp_path / "ab.bif")
    assert_pyagrum_holds(pyagrum.loadBN(str(tmp_path / "ab.bif")), AB, 1e-7)
