"""A detached sweep on one machine. tests/experiments/grid has those that need several."""

import json
import shutil
import stat
from pathlib import Path

import psutil
import pytest

import pipeline as bn
from pipeline.cli import main
from pipeline.experiments.errors import ClusterError
from pipeline.experiments.store import Store, detachment
from pipeline.experiments.store.detachment import Detachment, read_state
from tests.experiments.lab import EXPERIMENTS, assert_same_tables


def test_it_is_followed_and_cancelled_through_the_store(lab, sweep, standing, undisturbed, capsys):
    lab.hold()
    assert sweep(detach=True).detached == str(lab.out)
    lab.held()
    with pytest.warns(UserWarning, match="already detached"):
        sweep(detach=True)
    with pytest.raises(bn.InputError, match="something else; cancel that sweep first"):
        sweep(detach=True, experiments=5)
    assert main(["status", str(lab.out)]) == 0
    assert " is running: " in capsys.readouterr().out

    def cancel(_):
        assert main(["cancel", str(lab.out)]) == 0

    with pytest.raises(ClusterError, match="was cancelled"):
        sweep(progress=cancel, note=lambda text: None)
    lab.release()
    assert main(["cancel", str(lab.out)]) == 2 and "no detached sweep writes to" in capsys.readouterr().err
    result = sweep()
    assert result.skipped > 0 and result.done + result.skipped == EXPERIMENTS
    assert_same_tables(lab.out, standing.out)


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's /proc")
def test_a_store_that_the_cluster_cannot_see_is_brought_to_a_machine_that_lacks_it(
    lab, standing, undisturbed, monkeypatch
):
    monkeypatch.chdir(lab.folder)
    out = "/proc/self/cwd/only-here"  # The same path, and another folder in each process.
    (lab.folder / "raise").touch()
    notes = []
    options = {"scheduler": standing.address, "note": notes.append}
    kept = Path(bn.run_sweep(lab.config, out, detach=True, **options).detached)
    assert str(kept) in notes[0] and stat.S_IMODE(kept.parent.stat().st_mode) == 0o700
    with pytest.raises(bn.InputError, match="since the sweep was detached"):
        bn.load_results(out)
    with pytest.raises(bn.InputError, match=f"add scheduler='{standing.address}'"):
        bn.run_sweep(lab.config, out, workers=1)
    shutil.rmtree(out)
    result = bn.run_sweep(lab.config, out, **options)
    assert (result.done, result.failed) == (EXPERIMENTS - 1, 1)

    (lab.folder / "raise").unlink()
    bn.run_sweep(lab.config, out, detach=True, **options)
    result = bn.run_sweep(lab.config, out, **options)
    assert (result.done, result.failed) == (1, 0)
    assert_same_tables(lab.folder / "only-here", standing.out)


def test_a_host_whose_clock_is_behind_is_not_taken_for_dead(monkeypatch):
    monkeypatch.setattr(detachment, "NEWS_SECONDS", 0)
    states = [Detachment(scheduler="tcp://head:1", host="head", heard=heard) for heard in (1, 2)]
    assert detachment.confirmed(iter(states).__next__).state == "running"


def test_one_whose_process_has_died_is_reported_and_resumed(lab, sweep, stored, capsys, monkeypatch):
    monkeypatch.setattr(detachment, "NEWS_SECONDS", 0)
    (lab.out / "detached.json").write_text(Detachment(scheduler="tcp://head:1", host="head").model_dump_json())
    assert main(["status", str(lab.out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["detached"]["state"] == "lost"
    with pytest.warns(UserWarning, match="its process has probably died"):
        assert sweep(experiments=5).done == 8
    assert read_state(Store(lab.out)) is None


@pytest.mark.parametrize("arguments", ["--workers 1", "--scheduler 127.0.0.1:1 --shard 0/2"])
def test_it_needs_a_running_cluster_and_a_whole_sweep(lab, capsys, arguments):
    assert main(["submit", str(lab.config), "--out", str(lab.out), "--detach", *arguments.split()]) == 2
    assert "--detach hands a whole sweep to a cluster that is already running" in capsys.readouterr().err
