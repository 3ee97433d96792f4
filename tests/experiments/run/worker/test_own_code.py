"""Each task runs the code that was submitted with it, whatever else its worker has run."""

import importlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import pipeline as bn
from pipeline.experiments.errors import ClusterError
from tests.experiments.lab import eventually

MINE = """
import pathlib, time
from pipeline.estimators.problem import Estimate
from tools.marks import EARLY

HERE = pathlib.Path(__file__).parent

def method(problem, candidates):
    import late
    (HERE / "begun").touch()
    while (HERE / "hold").exists():
        time.sleep(0.05)
    return Estimate(candidates.theta[0], details={"by": "MARK" + EARLY + late.LATE})
"""
CONFIG = """
experiments = 2
methods = [{ name = "mine", method = "mine:method" }]
em = { restarts = 1 }
settings = [{ network = "asia", n = [20, 21, 22, 23, 24, 25, 26, 27], missing = 0.3 }]
"""


def write_study(folder, marks):
    """A module, a package that it imports, and a module that it imports as it runs. Each has one of the marks."""
    (folder / "tools").mkdir(parents=True, exist_ok=True)
    (folder / "mine.py").write_text(MINE.replace("MARK", marks[0]))
    (folder / "tools/__init__.py").touch()
    (folder / "tools/marks.py").write_text("from .inner import EARLY")
    (folder / "tools/inner.py").write_text(f"EARLY = {marks[1]!r}")
    (folder / "late.py").write_text(f"LATE = {marks[2]!r}")
    (folder / "sweep.toml").write_text(CONFIG)
    return folder / "sweep.toml"


def authors(out, label="mine"):
    estimates = bn.load_results(out).estimates().query("method == @label")
    return {json.loads(details)["by"] for details in estimates["details"]}


@pytest.fixture(params=["processes", "threads"])
def client(request, standing):
    if request.param == "processes":
        made = Client(standing.address, set_as_default=False)
    else:
        options = {"n_workers": 1, "threads_per_worker": 3, "host": "127.0.0.1", "dashboard_address": None}
        made = Client(processes=False, protocol="tcp://", set_as_default=False, **options)
    with made:
        yield made


def test_two_sweeps_at_once_each_run_their_own_modules_of_the_same_names(client, tmp_path):
    configs = {marks: write_study(tmp_path / marks, marks) for marks in ("abc", "xyz")}
    (tmp_path / "abc/hold").touch()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(bn.run_sweep, configs["abc"], tmp_path / "abc/out", client)
        eventually((tmp_path / "abc/begun").exists)
        second = pool.submit(bn.run_sweep, configs["xyz"], tmp_path / "xyz/out", client)
        if client.cluster is None:  # In one process, the second waits for its turn even to read its config.
            eventually((tmp_path / "xyz/out/manifest.json").exists)
        (tmp_path / "abc/hold").unlink()
    assert (first.result().done, second.result().done) == (16, 16)
    assert [authors(tmp_path / marks / "out") for marks in configs] == [{"abc"}, {"xyz"}]
    assert not {"mine", "tools", "late"} & sys.modules.keys()


def test_an_edit_reaches_the_next_submission_and_not_the_one_that_is_running(standing, tmp_path):
    config = write_study(tmp_path, "abc")
    (tmp_path / "hold").touch()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(bn.run_sweep, config, tmp_path / "first", scheduler=standing.address)
        eventually((tmp_path / "begun").exists)
        write_study(tmp_path, "xyz")
        second = pool.submit(bn.run_sweep, config, tmp_path / "second", scheduler=standing.address)
        eventually((tmp_path / "second/manifest.json").exists)
        (tmp_path / "hold").unlink()
    assert (first.result().done, second.result().done) == (16, 16)
    assert (authors(tmp_path / "first"), authors(tmp_path / "second")) == ({"abc"}, {"xyz"})


def test_an_edit_of_an_imported_module_is_a_new_version(standing, tmp_path):
    for marks, done in (("abc", 8), ("aYc", 8), ("aYZ", 8), ("aYZ", 0)):
        config = write_study(tmp_path, marks)
        outcome = bn.run_sweep(config, tmp_path / "out", experiments=1, scheduler=standing.address, note=print)
        assert (outcome.done, authors(tmp_path / "out")) == (done, {marks})
    assert bn.load_results(tmp_path / "out").estimates()["method"].nunique() == 3


def test_a_function_from_a_cell_takes_the_modules_that_it_uses_with_it(standing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write_study(tmp_path, "abc")
    cell = {"__name__": "__main__", "late": importlib.import_module("late")}
    monkeypatch.setitem(sys.modules, "late", sys.modules.pop("late"))  # so that it goes when the test ends
    exec(
        "from pipeline.estimators.problem import Estimate\n"
        "def mine(problem, candidates):\n"
        "    return Estimate(candidates.theta[0], details={'by': late.LATE})",
        cell,
    )
    study = {"experiments": 2, "methods": [cell["mine"]], "settings": [{"network": "asia", "n": 20, "missing": 0.3}]}
    for mark in "cZ":
        write_study(tmp_path, f"ab{mark}")
        assert bn.run_sweep(study, "out", scheduler=standing.address, note=print).done == 2
        assert authors("out") == {mark}
    assert sys.modules["late"] is cell["late"]


def test_a_library_that_every_worker_lacks_stops_the_sweep(standing, tmp_path, monkeypatch):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/only_here.py").touch()
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    config = write_study(tmp_path, "abc")
    (tmp_path / "tools/__init__.py").write_text("import only_here")
    with pytest.raises(ClusterError, match=r"the worker tcp://127\S+ on \S+ cannot run your code.*only_here"):
        bn.run_sweep(config, tmp_path / "out", scheduler=standing.address, wait=0.5, note=lambda text: None)


def test_an_installed_module_that_has_changed_since_it_was_loaded_is_refused(standing, tmp_path):
    folder = tmp_path / "site-packages"
    config = write_study(folder, "abc")
    config.write_text(CONFIG.replace("mine:", "installed_method:"))
    (folder / "installed_method.py").write_text("def method(problem, candidates): return candidates.theta[0]")
    assert bn.run_sweep(config, tmp_path / "first", experiments=1, scheduler=standing.address).done == 8
    (folder / "installed_method.py").write_text("def method(problem, candidates): return candidates.theta[-1]")
    with pytest.raises(bn.InputError, match="'installed_method' has changed since this process began; restart it"):
        bn.run_sweep(config, tmp_path / "second", scheduler=standing.address)
