import json
import math
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from typer.main import get_command

from pipeline import InputError, Network, read_data, read_network, sample, score, write_network
from pipeline.analysis import steps
from pipeline.cli import app, terminal
from pipeline.progress import display
from tests.formats.samples import AB, cells

ROOT = Path(__file__).parents[2]


def test_fit_then_score_then_compare(run):
    fitted = json.loads(run("fit ab.bif ab.csv -o out.net --method map --prior none --json").out)
    expected = 3 * math.log(1 / 3) + math.log(1 / 3) + 2 * math.log(2 / 3)
    assert fitted["log_likelihood"] == fitted["score"] == pytest.approx(expected)
    assert (fitted["method"], fitted["converged"], fitted["rows"]) == ("map", True, 6)
    assert json.loads(run("score out.net ab.csv --json").out) == {"log_likelihood": pytest.approx(expected), "rows": 6}
    assert json.loads(run("compare ab.bif ab.bif --json").out)["kl_joint"] == 0


def test_the_default_is_bayes_with_intervals(run):
    fitted = json.loads(run("fit ab.bif ab.csv -o out.bif --intervals i.csv --sweeps 200 --json").out)
    assert (fitted["method"], fitted["score"], fitted["iterations"]) == ("bayes", None, 200)
    intervals = pd.read_csv("i.csv")
    assert intervals["mean"].tolist() == pytest.approx(read_network("out.bif").theta)
    assert (intervals["lower"] < intervals["upper"]).all()


def test_a_bare_structure_with_every_kind_of_option(run):
    Path("d.csv").write_text("x,n,id\nNone,3,1\nb,1,2\n-,9,3\n")
    options = "--column X=x --weights n --na - --states X=b,None --hidden H=3 --prior none --prior H=count:1"
    said = run(f"fit [X][H|X] d.csv -o out.bif --method bma --option temperature=2 {options}")
    network = read_network("out.bif")
    assert (network.states[0], network.shape("H")) == (("b", "None"), (2, 3))
    assert network.table("X") == pytest.approx([0.25, 0.75])
    assert "note: d.csv: ignored columns that match no node: 'id'" in said.err
    assert "almost no data" in said.out


def test_an_infinite_divergence_is_still_json(run):
    write_network(AB.with_theta([1, 0, 0.8, 0.2, 0.4, 0.6]), "sure.bif")
    said = run("compare ab.bif sure.bif --json")
    assert json.loads(said.out)["kl_joint"] is None
    assert "infinite" in said.err


@pytest.mark.parametrize("kind", ["csv", "tsv", "csv.gz", "parquet", "xlsx", "arff"])
@pytest.mark.parametrize("nodes", [["A"], ["A", "b, 'c'"]])
def test_samples_read_back(run, kind, nodes):
    states = ["None", 'a,"b"', "it's 5%", "=1+1", "007"]
    network = Network(dict.fromkeys(nodes, states)).with_theta([0.2] * 5 * len(nodes))
    write_network(network, "n.xml")
    run(f"sample n.xml -n 40 --missing 0.5 --seed 3 -o s.{kind}")
    expected = read_data(sample(network, 40, missing=0.5, seed=3), network)
    assert read_data(f"s.{kind}", network).values.tolist() == expected.values.tolist()


def test_impute_changes_only_the_missing_values(run):
    Path("d.csv").write_text('id;a;B;note\n007; A0 ;;"x;\ny"\n1,50;NA;b1;NA\n')
    run("impute ab.bif d.csv -o out.csv")
    assert Path("out.csv").read_text() == 'id;a;B;note\n007; A0 ;b0;"x;\ny"\n1,50;a1;b1;NA\n'


def test_parquet_keeps_its_index_and_types(run):
    frame = pd.DataFrame({"A": ["a0", None], "B": ["b0", "b1"], "n": pd.array([1, None])}, ["p", "q"])
    frame.to_parquet("d.parquet")
    run("impute ab.bif d.parquet -o out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), frame.assign(A=["a0", "a1"]))


def test_text_in_a_spreadsheet_stays_text(run):
    Path("d.csv").write_text("A,B,=head\na0,,=SUM(1)\na1,b0,#REF!\n")
    run("impute ab.bif d.csv -o out.xlsx")
    column = openpyxl.load_workbook("out.xlsx").active["C"]
    assert [(cell.value, cell.data_type) for cell in column] == [("=head", "s"), ("=SUM(1)", "s"), ("#REF!", "s")]
    run("impute ab.bif d.csv -o out.csv")
    assert ",'=SUM(1)" in Path("out.csv").read_text()


def test_convert(run):
    run("convert ab.bif ab.xdsl.gz")
    assert cells(read_network("ab.xdsl.gz")) == cells(AB)


def test_init_keeps_what_exists(run):
    run("init here")
    assert Path("here/examples/bakery.csv").read_bytes() == (ROOT / "examples/bakery.csv").read_bytes()
    Path("here/examples/bakery.csv").write_text("mine")
    assert json.loads(run("init here --json").out)["written"] == []
    assert Path("here/examples/bakery.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.bif ab.csv -o out.bif", "absent.bif: cannot read"),
        ("fit ab.bif . -o out.bif", "cannot read"),
        ("fit ab.csv ab.bif -o out.bif", "ab.bif"),
        ("fit ab.bif ab.csv -o out.pdf", "end the name in"),
        ("fit ab.bif ab.csv -o out.bif --tol 0.1", "does not apply to the method bayes"),
        ("fit ab.bif ab.csv -o out.bif --method map --intervals i.csv", "applies to bayes"),
        ("fit ab.bif ab.csv -o out.bif --intervals ab.csv", "would replace"),
        ("fit ab.bif ab.csv -o out.bif --method map --restarts 0", "restarts = 0"),
        ("fit ab.bif ab.csv -o out.bif --prior laplace", "bdeu:ESS"),
        ("fit ab.bif ab.csv -o out.bif --fix [bold]\x1b[2J", "no node '[bold]\\x1b[2J'"),
        ("fit ab.bif ab.csv -o out.bif --column A", "NODE=COLUMN"),
        ("fit ab.bif ab.csv -o out.bif --nonsense", "--nonsense"),
        ("impute ab.bif ab.csv -o ab.csv", "would replace"),
        ("impute ab.bif ab.csv -o o.csv --draws 2 --probabilities", "not both"),
        ("score [A][B|A] ab.csv", "fit it first"),
        ("init ab.csv", "cannot make the folder"),
    ],
)
def test_bad_input_exits_with_2_and_touches_nothing(run, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    said = run(line, 2)
    assert message in said.err
    assert not said.out
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (RuntimeError, 1)])
def test_other_endings(run, monkeypatch, fault, status):
    def broken(*_, **__):
        raise fault

    monkeypatch.setattr(steps, "doubts", broken)
    assert "Traceback" not in run("fit ab.bif ab.csv -o ab.bif --method map", status).err
    assert cells(read_network("ab.bif")) == cells(AB)


def test_long_work_shows_progress(run, monkeypatch):
    monkeypatch.setattr(display, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(display, "_LOG_SECONDS", 0)
    assert "EM iterations: " in run("fit ab.bif ab.csv -o out.bif --method map").err


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "numba", "pandas", "dask"}),
        ("fit --help", {"numpy", "numba", "pandas", "dask"}),
        ("fit examples/bakery.bif examples/bakery.csv --method map -o {}/out.bif", {"pandas", "dask"}),
    ],
)
def test_a_quick_start_imports_little(tmp_path, line, unwanted):
    code = "import sys; from pipeline.cli import main; assert main() == 0; print(*sys.modules)"
    said = subprocess.check_output([sys.executable, "-c", code, *line.format(tmp_path).split()], cwd=ROOT, text=True)
    assert not unwanted.intersection(said.splitlines()[-1].split())


def test_a_message_names_a_flag_here_and_a_keyword_in_python(run):
    Path("coded.csv").write_text("A,B\n0,1\n")
    assert "pass --codes; if this one marks a missing value, --na" in run("score ab.bif coded.csv", 2).err
    with pytest.raises(
        InputError, match=r"pass codes=True; if this one marks a missing value, na=; if they are other codes, values=$"
    ):
        score("ab.bif", "coded.csv")


def test_no_message_below_the_command_line_spells_a_flag_of_ours_itself():
    flags = {flag for command in get_command(app).commands.values() for each in command.params for flag in each.opts}
    package = Path(terminal.__file__).parents[1]
    commands = ("job_scripts.py", "ssh_workers.py", "batch_jobs.py", "launcher.py", "spec.py", "_flags.py")
    for path in package.rglob("*.py"):
        if "cli" not in path.parts and path.name not in commands and path != package / "__init__.py":
            unmarked = re.sub(r"flag\(f?[\"']--", "", path.read_text())
            assert flags.isdisjoint(re.findall(r"--[a-z][a-z-]*", unmarked)), path


def test_names_values_and_bins(run):
    Path("coded.csv").write_text("Y,1\nY,>=2\nY,\nN,\n")
    values = "--value A:Y=a0 --value *:N=a1 --value B:1=b0 --value B:>=2=b1 --value B:=b1"
    assert "--names" in run(f"score ab.bif coded.csv {values}", 2).err
    run(f"fit ab.bif coded.csv -o out.dne --method map --prior none --names A,B {values}")
    assert read_network("out.dne").theta == pytest.approx([3 / 4, 1 / 4, 1 / 3, 2 / 3, 0, 1])
    assert "expected NODE:TEXT=STATE" in run("score ab.bif ab.csv --value A=a0", 2).err

    Path("ages.csv").write_text("A,B\n5,1\n18,2\n70,3\n71,4\n")
    run("fit [A][B|A] ages.csv -o out.net --method map --bins A=0,18,120 --bins B=2")
    assert read_network("out.net").states == (("[0,18)", "[18,120]"), ("[-inf,3)", "[3,inf]"))
    assert "neither a count" in run("fit [A][B|A] ages.csv -o out.net --bins A=many", 2).err
    run("convert [A][B|A] out.dot")
    assert read_network("out.dot", "ab.csv").parents == ((), (0,))
