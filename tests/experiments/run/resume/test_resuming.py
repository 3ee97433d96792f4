"""Submitting to a store that already holds results."""

import json
import platform
import shlex
import socket

import numpy as np
import pandas as pd
import pytest

from pipeline import load_results
from pipeline.cli import main
from pipeline.experiments.store import Store
from pipeline.experiments.sweep import run_sweep
from pipeline.formats import builtin_network, write_network
from pipeline.model import InputError
from pipeline.model.draw import random_tables, stream
from tests.experiments.lab import CONFIG, EXPERIMENTS, assert_same_metrics, read_metrics


def versions(out, *tables):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for t in tables for path in out.glob(f"{t}/asia*")}


def status(out, capsys):
    capsys.readouterr()
    assert main(["status", str(out), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_complete_sweep_needs_no_cluster_and_changes_nothing(lab, stored):
    before = versions(lab.out, "problems", "candidates", "estimates", "metrics")
    result = run_sweep(lab.config, lab.out, scheduler_file=lab.folder / "never-written.json")
    assert (result.done, result.skipped, result.failed) == (0, EXPERIMENTS, 0)
    assert versions(lab.out, "problems", "candidates", "estimates", "metrics") == before


def test_a_sweep_grown_step_by_step_equals_one_run_whole(lab, sweep, undisturbed):
    lab.config.write_text("metrics = ['leaf']" + CONFIG.replace('"map", ', "").replace("20, 21, 22, 23, ", ""))
    assert sweep(experiments=3).done == 12
    assert read_metrics(lab.out).kl_joint.isna().all()
    lab.config.write_text("metrics = ['leaf']" + CONFIG.replace('"map", ', ""))
    result = sweep()
    assert (result.done, result.skipped) == (20, 12)

    em_files = versions(lab.out, "problems", "candidates")
    (lab.folder / "raise").touch()  # The stored method would fail if it ran again.
    lab.config.write_text("metrics = ['leaf']" + CONFIG)
    assert sweep().failed == 0
    estimates = versions(lab.out, "estimates")
    lab.config.write_text(CONFIG)
    assert sweep().done == EXPERIMENTS
    assert versions(lab.out, "problems", "candidates") == em_files and versions(lab.out, "estimates") == estimates
    assert_same_metrics(lab.out, undisturbed)


def test_a_method_with_its_own_prior_adds_an_em_run_on_the_same_data(lab, sweep, stored):
    old = versions(lab.out, "problems", "candidates")
    lab.config.write_text(CONFIG.replace('"bma"', '{ name = "laplace", method = "map", prior = "count:1" }'))
    sweep()
    assert old.items() <= versions(lab.out, "problems", "candidates").items()
    assert pd.read_parquet(lab.out / "candidates").em.value_counts().to_dict() == {"default": 128, "prior=count:1": 128}
    kl = read_metrics(lab.out).groupby("method").kl_joint.median()
    assert kl["laplace"] < kl["map"] and "bma" in kl


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ("seed = 2" + CONFIG, "seed was 1 and is now 2"),
        (CONFIG.replace("restarts = 4", "restarts = 4, tol = 1e-5"), r"em.tol was 1e-08 and is now 1e-05 .*7 more"),
        (CONFIG.replace('"bma"', '{ name = "bma", temperature = 3 }'), "'bma': temperature was 1.0 and is now 3"),
        (CONFIG.replace('"bma"', '{ name = "bma", prior = "none" }'), "'bma': prior was 'bdeu:1' and is now 'none'"),
        (CONFIG.replace('"asia"', '"asia.bif"'), "content of the network 'asia' has changed"),
    ],
)
def test_a_change_that_would_make_results_wrong_is_refused(lab, sweep, stored, undisturbed, config, words):
    write_network(random_tables(builtin_network("asia"), stream(0)), lab.folder / "asia.bif")
    lab.config.write_text(config)
    manifest = (lab.out / "manifest.json").read_bytes()
    with pytest.raises(InputError, match=f"(?s){words}.*new out="):
        sweep()
    assert (lab.out / "manifest.json").read_bytes() == manifest
    assert_same_metrics(lab.out, undisturbed)


def test_a_later_releases_store_is_not_extended_and_still_opens(lab, sweep, stored):
    manifest = json.loads((lab.out / "manifest.json").read_text())
    (lab.out / "manifest.json").write_text(json.dumps(manifest | {"algorithm_version": 999}))
    with pytest.raises(InputError, match="a later release of bnsweep wrote them"):
        sweep()
    assert Store.open(lab.out).read("metrics").num_rows == 3 * EXPERIMENTS


def test_results_without_a_manifest_are_not_adopted(lab, sweep, stored):
    (lab.out / "manifest.json").unlink()
    with pytest.raises(InputError, match="no manifest"):
        sweep()


def test_truncated_files_are_found_named_and_computed_again(lab, sweep, stored, undisturbed, capsys):
    tables = ("problems", "candidates", "estimates", "metrics")
    whole = {path: path.read_bytes() for n, table in enumerate(tables) for path in lab.out.glob(f"{table}/asia-n2{n}*")}
    for path, content in whole.items():
        path.write_bytes(content[: len(content) // 2])
    found = status(lab.out, capsys)
    assert (found["pending"], sorted(found["damaged"])) == (16, sorted(map(str, whole)))
    notes = []
    assert sweep(note=notes.append).done == 16
    assert sorted(note.partition(" is damaged")[0] for note in notes) == sorted(map(str, whole))
    assert {path: path.read_bytes() for path in whole} == whole
    kept = sorted(path.read_bytes() for path in lab.out.glob("damaged/*/*"))
    assert kept == sorted(content[: len(content) // 2] for content in whole.values())
    assert_same_metrics(lab.out, undisturbed)


@pytest.mark.parametrize("table", ["problems", "candidates", "estimates", "metrics"])
def test_one_changed_byte_is_found_by_status_and_mended_by_submit(lab, sweep, stored, undisturbed, capsys, table):
    (path,) = lab.out.glob(f"{table}/asia-n25*")
    whole = path.read_bytes()
    path.write_bytes(whole[:300] + bytes([whole[300] ^ 1]) + whole[301:])
    found = status(lab.out, capsys)
    assert (found["damaged"], found["pending"], len(found["commands"])) == ([str(path)], 4, 1)
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        assert sweep().done == 4
    assert path.read_bytes() == whole
    assert status(lab.out, capsys)["commands"] == []
    assert_same_metrics(lab.out, undisturbed)


@pytest.mark.parametrize("table", ["metrics", "measures"])
def test_the_small_tables_are_mended_without_status(lab, sweep, stored, table):
    (path,) = lab.out.glob(f"{table}/asia-n25*")
    whole = path.read_bytes()
    path.write_bytes(whole[:300] + bytes([whole[300] ^ 1]) + whole[301:])
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        assert sweep().done == 4
    assert not Store.open(lab.out).damaged(["asia-n25-m0.3"])


def test_each_row_has_the_machine_that_computed_it(lab, sweep, stored):
    lab.config.write_text("metrics = ['joint', 'leaf', 'test']" + CONFIG)
    sweep()
    rows = pd.read_parquet(lab.out / "hosts").query("setting == 'asia-n22-m0.3' and experiment == 1").fillna("")
    labels = ("map", "bma", "own")
    expected = [
        ("", "", ""),
        ("", "", "default"),
        *((label, metric, "") for label in labels for metric in ("", "test")),
    ]
    assert sorted(zip(rows["method"], rows["metric"], rows["em"], strict=True)) == sorted(expected)
    hosts = load_results(lab.out).hosts
    assert hosts[["host", "experiments"]].to_numpy().tolist() == [[socket.gethostname(), 4]] * 8
    assert hosts["versions"][0]["numpy"] == np.__version__ and hosts["cpu"][0].startswith(platform.machine())


def test_candidates_damaged_behind_a_good_footer_are_not_used(lab, sweep, stored, undisturbed):
    (path,) = lab.out.glob("candidates/asia-n25*")
    content = path.read_bytes()
    path.write_bytes(content[:2000] + bytes(100) + content[2100:])
    for lost in lab.out.glob("[em]*/asia-n25*"):
        lost.unlink()
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        assert sweep().done == 4
    assert_same_metrics(lab.out, undisturbed)


def test_a_failed_experiment_is_stored_stops_nothing_and_is_tried_again(lab, standing, undisturbed, capsys):
    (lab.folder / "raise").touch()
    assert main(["submit", str(lab.config), "--out", str(lab.out), "--scheduler", standing.address]) == 1
    printed = capsys.readouterr()
    assert "31 experiments done" in printed.err and "1 failed with ZeroDivisionError: told to" in printed.err
    assert "asia-n27-m0.3" in printed.out
    (failure,) = pd.read_parquet(lab.out / "failures").itertuples()
    assert (failure.setting, failure.experiment, failure.method) == ("asia-n20-m0.3", 2, "own")
    assert "own.py" in failure.traceback and len(read_metrics(lab.out)) == 3 * EXPERIMENTS - 1

    found = status(lab.out, capsys)
    assert (found["done"], found["pending"], found["failed"]) == (31, 0, 1)
    (lab.folder / "raise").unlink()
    assert main([*shlex.split(found["commands"][0])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"out": str(lab.out), "done": 1, "skipped": 31, "failed": 0}
    assert pd.read_parquet(lab.out / "failures").empty and status(lab.out, capsys)["commands"] == []
    assert_same_metrics(lab.out, undisturbed)
