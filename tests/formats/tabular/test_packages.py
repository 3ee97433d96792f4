"""The files of SPSS, Stata, SAS and R."""

import bz2
import lzma
import os
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import pipeline as bn
from pipeline.formats import Notice
from pipeline.formats.encoding import r_objects
from pipeline.model.graphs import parents_by_name

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

SAVED = Path(__file__).with_name("packages")  # The programs there write these files.
CODES = pd.DataFrame({"pain": [3.0, 1.0, 9.0, 2.0, np.nan], "visits": [9.0, 1.0, 1.0, 98.0, 2.0]})
PAIN = {1: "none", 2: "mild", 3: "bad", 4: "awful"}


def held(data):
    """Each node's values, with None for a missing one."""
    pairs = zip(data.names, data.states, data.values.T.tolist(), strict=True)
    return {name: [states[value] if value >= 0 else None for value in values] for name, states, values in pairs}


@pytest.mark.parametrize("compress", [False, True])
def test_spss_labels_are_the_states_and_each_column_has_its_own_missing_codes(tmp_path, compress):
    labels = {"pain": PAIN | {9: "refused"}}
    missing = {"pain": [9], "visits": [{"lo": 90, "hi": 99}]}
    pyreadstat.write_sav(
        CODES, tmp_path / "data", variable_value_labels=labels, missing_ranges=missing, compress=compress
    )
    data = bn.read_data(tmp_path / "data")
    assert data.states == (("none", "mild", "bad", "awful"), ("1", "2", "9")) and not data.unordered
    assert held(data) == {"pain": ["bad", "none", None, "mild", None], "visits": ["9", "1", "1", None, "2"]}
    known = {"nodes": {"pain": {"increasing": ["visits"]}}}
    assert bn.fit("[visits][pain|visits]", tmp_path / "data", knowledge=known, method="map").converged
    coded = bn.Network({"pain": list("abc")})
    assert held(bn.read_data(tmp_path / "data", coded, codes=True, first_code=1))["pain"] == ["c", "a", None, "b", None]


@pytest.mark.parametrize(("width", "slots"), [(1, 1), (9, 2), (255, 32), (300, 38), (504, 64), (505, 65), (1000, 127)])
def test_spss_own_weighting_must_be_taken_or_left(tmp_path, width, slots):
    frame = pd.DataFrame({"remark": ["x" * width, "y"], "pain": [1.0, 2.0], "wt": [3.0, 1.0], "last": [0.0, 0.0]})
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(frame, path)
    content = bytearray(path.read_bytes())
    assert struct.unpack_from("i", content, 68) == (slots + 3,)
    struct.pack_into("i", content, 76, slots + 2)
    path.write_bytes(content)
    with pytest.raises(bn.InputError, match="weights its cases by the column 'wt'"):
        bn.fit("[pain]", path)
    plain = {"method": "map", "prior": "count:0"}
    assert bn.fit("[pain]", path, weights="wt", weight_kind="counts", **plain).network.theta[0] == pytest.approx(0.75)
    assert bn.fit("[pain]", path, ignore="wt", **plain).network.theta[0] == pytest.approx(0.5)


def test_codes_without_labels_and_labels_with_two_codes(tmp_path):
    frame = pd.DataFrame({"agree": [1.0, 2.0, 5.0, 7.0, 8.0], "sex": ["m", "f", "x", "", "m"]})
    labels = {
        "agree": {1: "low", 5: "high", 7: "other", 8: "other"},
        "sex": {"m": "male", "f": "female", "x": "refused"},
    }
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"sex": ["x"]})
    data = bn.read_data(tmp_path / "a.sav")
    assert data.states == (("low", "2", "high", "other (7)", "other (8)"), ("female", "male"))
    assert held(data)["sex"] == ["male", "female", None, None, "male"]


def test_a_measurement_with_a_labelled_code_is_not_taken_for_states(tmp_path):
    frame = pd.DataFrame({"age": [*np.arange(20.0, 80.0), 999.0]})
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"age": {999: "not asked"}})
    with pytest.raises(bn.InputError, match="a measurement needs binning"):
        bn.read_data(tmp_path / "a.sav")
    with pytest.raises(bn.InputError, match="'not asked' is not a number"):
        bn.read_data(tmp_path / "a.sav", bins={"age": 2})
    assert held(bn.read_data(tmp_path / "a.sav", bins={"age": 2}, na="not asked"))["age"][-1] is None


@pytest.mark.parametrize("version", [10, 15])
def test_statas_own_missing_values_are_missing(tmp_path, version):
    frame = pd.DataFrame({"pain": [3, 1, "a", 2, np.nan]}, dtype=object)
    options = {"variable_value_labels": {"pain": PAIN | {"a": "refused"}}, "missing_user_values": {"pain": ["a"]}}
    pyreadstat.write_dta(frame, tmp_path / "a.dta", version=version, **options)
    data = bn.read_data(tmp_path / "a.dta")
    assert data.states == (tuple(PAIN.values()),) and held(data)["pain"] == ["bad", "none", None, "mild", None]


def test_sas_has_its_labels_in_a_catalogue_beside_the_data(tmp_path):
    with pytest.warns(Notice, match="labels are those of pain.sas7bcat"):
        data = bn.read_data(SAVED / "pain.sas7bdat")
    assert data.states == (("none", "mild", "bad"),) and held(data) == {"pain": ["bad", "none", None]}
    assert held(bn.read_data(shutil.copy(SAVED / "pain.sas7bdat", tmp_path))) == {"pain": ["3", "1", None]}


def test_a_transport_file_and_a_portable_one(tmp_path):
    pyreadstat.write_xport(CODES, tmp_path / "a.xpt")
    pyreadstat.write_por(CODES.rename(columns=str.upper), tmp_path / "a.por")
    for name in ("a.xpt", "a.por"):
        assert list(held(bn.read_data(tmp_path / name)).values()) == list(held(bn.read_data(CODES)).values())


@pytest.mark.parametrize("name", ["iris.sav", "iris.dta", "iris.sas7bdat"])
def test_the_iris_data(shared, name):
    path = shared(f"field/{name}")
    length = {"iris.sav": "Sepal.Length", "iris.dta": "sepallength"}.get(name, "Sepal_Length")
    data = bn.read_data(path, [("species", length)], bins={length: [4, 5.1, 8]})
    assert np.bincount(data.values[:, 0]).tolist() == [50, 50, 50]
    assert np.bincount(data.values[:, 1]).tolist() == [32, 118]  # Stata holds 5.1 in single precision.


FACTORS = pd.DataFrame(
    {
        "size": pd.Categorical(["small", None, "large"], ["small", "middle", "large"]),
        "colour": pd.Categorical(["Red", "blue", "blue"], ["blue", "Red"]),
        "count of": pd.array([1, None, 3], "Int32"),
        "ok": pd.array([True, False, None], "boolean"),
    },
    index=pd.RangeIndex(1, 4),
)


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_a_data_frame_keeps_its_factors(tmp_path, compression):
    rdata.write_rds(tmp_path / "frame", FACTORS, compression=compression)
    data = bn.read_data(tmp_path / "frame")
    assert (
        data.states[0] == ("small", "middle", "large") and "size" not in data.unordered and "colour" in data.unordered
    )
    assert held(data) == held(bn.read_data(FACTORS))


def test_one_of_several_data_frames_is_chosen_by_name(tmp_path):
    rdata.write_rda(tmp_path / "all.RData", {"first": FACTORS, "second": FACTORS[["size"]], "other": np.arange(3)})
    with pytest.raises(bn.InputError, match="'first', 'second'; choose one with sheet="):
        bn.read_data(tmp_path / "all.RData")
    assert bn.read_data(tmp_path / "all.RData", sheet="second").names == ("size",)
    with pytest.raises(bn.InputError, match=r"no bn\.fit and no bn"):
        bn.read_network(tmp_path / "all.RData")


@pytest.mark.parametrize("name", ["asia", "titanic"])
def test_bnlearns_networks(shared, name):
    found = bn.compare(shared(f"published/{name}.bif.gz"), shared(f"field/{name}.rda"))
    assert found.kl_joint < 1e-9 and found.shd == 0


def test_a_graph_that_bnlearn_saved():
    rows = pd.DataFrame(dict.fromkeys("ABCDE", ("no", "yes")))
    network = bn.fit(SAVED / "graph.rds", rows, method="map").network
    assert parents_by_name(network) == {"A": ["D"], "B": [], "C": ["A", "B"], "D": [], "E": []}
    with pytest.raises(bn.InputError, match="'A' -- 'D' is undirected"):
        bn.fit(SAVED / "cpdag.rds", rows)


def test_a_tibble_with_labels_and_dates():
    assert held(bn.read_data(SAVED / "tibble.rds", "[sex]")) == {"sex": ["male", "female", None, None]}
    filled = bn.impute(bn.Network({"sex": ["male", "female"]}, tables={"sex": [0.1, 0.9]}), SAVED / "tibble.rds")
    assert filled["day"][1] == pd.Timestamp("2020-01-02") and pd.isna(filled["day"][3])
    assert filled["time"][1] == pd.Timestamp("2020-01-01 00:00:01", tz="UTC")


def test_the_arcs_of_a_workbook_are_those_of_its_network(shared):
    network = bn.read_network(shared("field/stroke.rdata"))
    rows = bn.sample(network, 50)
    from_sheet = bn.fit(
        shared("field/stroke-arcs.xlsx"),
        rows,
        states=dict(zip(network.names, network.states, strict=True)),
        method="available_cases",
    )
    assert bn.compare(network, from_sheet).shd == 0


@pytest.mark.parametrize("kind", ["sav", "dta", "xport", "rds"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind):
    path = tmp_path / "a.data"
    rows = pd.concat([CODES] * 50, ignore_index=True)
    rdata.write_rds(path, rows, compression=None) if kind == "rds" else getattr(pyreadstat, f"write_{kind}")(rows, path)
    content = path.read_bytes()
    for size in (40, len(content) // 2 + 1, len(content) - 300):
        path.write_bytes(content[:size])
        with pytest.raises(bn.InputError, match=r"a\.data: "):
            bn.read_data(path)


def test_a_crash_of_the_reader_is_an_error(tmp_path, monkeypatch):
    pyreadstat.write_sav(CODES, tmp_path / "a.sav")
    monkeypatch.setattr(pyreadstat, "read_sav", crash)
    with pytest.raises(bn.InputError, match=r"a\.sav: this file of SPSS is damaged"):
        bn.read_data(tmp_path / "a.sav")


def crash(*_, **__):
    os.abort()


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_a_file_of_r_that_unzips_past_the_limit_is_refused(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(r_objects, "MAX_R_BYTES", 2**20)
    (tmp_path / "a.rda").write_bytes(compress(b"RDX3\nX\n" + bytes(2**21)))
    with pytest.raises(bn.InputError, match="larger than the limit"):
        bn.read_data(tmp_path / "a.rda")
    (tmp_path / "a.rda").write_bytes(compress(b"RDX3\nX\n" + bytes(2**21))[:-9])
    with pytest.raises(bn.InputError, match="damaged or cut short"):
        bn.read_data(tmp_path / "a.rda")


def test_the_error_names_the_extra(tmp_path, monkeypatch):
    pyreadstat.write_sav(CODES, tmp_path / "a.sav")
    rdata.write_rds(tmp_path / "a.rds", FACTORS)
    for module, name, extra in [("pyreadstat", "a.sav", "readstat"), ("rdata", "a.rds", "rdata")]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(bn.InputError, match=rf"install the extra.*\[{extra}\]"):
            bn.read_data(tmp_path / name)


def test_a_format_that_is_known_and_not_read_is_named(tmp_path):
    for name, read, words in [
        ("a.bgum", bn.read_network, "pyAgrum's binary.*saveBN"),
        ("a.jmp", bn.read_data, "JMP save it"),
    ]:
        (tmp_path / name).write_bytes(b"\x00\xff\x01")
        with pytest.raises(bn.InputError, match=words):
            read(tmp_path / name)
