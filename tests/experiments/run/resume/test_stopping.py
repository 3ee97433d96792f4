"""`precision`, and `keep_restarts`."""

import numpy as np
import pytest

import pipeline as bn
from pipeline.cli import main
from pipeline.experiments.results.statistics import relative_medians
from pipeline.experiments.run.resume.status import read_status
from pipeline.experiments.store import Store
from tests.experiments.lab import CONFIG, EXPERIMENTS, assert_same_tables

STUDY = {
    "experiments": 400,
    "methods": ["map", "bma"],
    "metrics": ["joint", "seconds"],
    "em": {"restarts": 4, "tol": 1e-3},
    "settings": [{"network": "asia", "n": 20, "missing": 0.3}],
}
CHECKPOINTS = [50, 63, 79, 99, 124, 155, 194, 243, 304, 380]


@pytest.fixture(scope="module")
def distances(standing):
    """At each checkpoint, how far the interval's further end lies from the relative median, in a run that goes on."""
    out = bn.run_sweep(STUDY, standing.folder / "unstopped", experiments=200, scheduler=standing.address).out
    kl = bn.load_results(out).metrics.pivot(index="experiment", columns="method", values="kl_joint")[["map", "bma"]]
    medians = {count: relative_medians(kl.to_numpy()[:count], 0) for count in CHECKPOINTS if count < 200}
    return {count: max(own.ratio[1] - own.low[1], own.high[1] - own.ratio[1]) for count, own in medians.items()}


def test_a_setting_stops_at_the_first_checkpoint_with_its_precision_however_it_is_run(tmp_path, standing, distances):
    precision = float(np.nextafter(min(distances[count] for count in CHECKPOINTS[:2]), 0))
    stop = next(count for count, distance in distances.items() if distance <= precision)
    study = STUDY | {"precision": precision}
    shown = []
    assert bn.run_sweep(study, tmp_path / "a", scheduler=standing.address, progress=shown.append).done == stop
    assert (shown[0].total, shown[-1].total, shown[-1].finished) == (400, stop, stop)
    results = bn.load_results(tmp_path / "a")
    assert results.settings[["asked", "complete"]].to_numpy().tolist() == [[stop, stop]]
    assert read_status(Store.open(tmp_path / "a")).commands == []
    assert bn.run_sweep(study, tmp_path / "a", scheduler_file="never-written").skipped == stop

    bn.run_sweep(study, tmp_path / "b", experiments=57, scheduler=standing.address)  # Its shards are of another size.
    assert bn.run_sweep(study, tmp_path / "b", scheduler=standing.address).done == stop - 57
    assert_same_tables(tmp_path / "b", tmp_path / "a")


def test_a_setting_runs_at_least_fifty_and_at_most_its_experiments(tmp_path, standing):
    settings = [STUDY["settings"][0] | {"name": name, "precision": p} for name, p in (("loose", 0.9), ("tight", 1e-6))]
    bn.run_sweep(STUDY | {"settings": settings}, tmp_path, experiments=70, scheduler=standing.address)
    results = bn.load_results(tmp_path)
    assert results.settings["complete"].tolist() == [50, 70]
    results.report(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text()
    assert 'reached early in "loose"' in text and 'were run in "tight", where the intervals may be wider' in text


@pytest.mark.parametrize(
    ("change", "shard", "words"),
    [
        ({"methods": ["map"]}, None, "needs two methods"),
        ({"metrics": ["seconds"]}, None, "a metric other than seconds"),
        ({"precision": 2}, None, "precision = 2"),
        ({}, "0/2", "one part cannot tell"),
    ],
)
def test_a_precision_that_cannot_be_judged_is_refused(tmp_path, change, shard, words):
    with pytest.raises(bn.InputError, match=words):
        bn.run_sweep(STUDY | {"precision": 0.02} | change, tmp_path, shard=shard)


def test_restarts_that_are_not_kept_are_run_again_for_a_later_method(lab, sweep, standing, undisturbed, capsys):
    lab.config.write_text(CONFIG.replace('"bma", ', ""))
    sweep(experiments=2)
    lab.config.write_text("keep_restarts = false" + CONFIG.replace('"bma", ', ""))
    assert sweep().done == EXPERIMENTS / 2
    assert not list(lab.out.glob("candidates/*"))
    assert main(["status", str(lab.out)]) == 0 and "It is complete" in capsys.readouterr().out
    lab.config.write_text("keep_restarts = false" + CONFIG)
    assert sweep().done == EXPERIMENTS
    assert_same_tables(lab.out, standing.out, but=["candidates"])
    results = bn.load_results(lab.out)
    with pytest.warns(UserWarning, match="keep_restarts = false"):
        assert results.candidates().empty
    with pytest.raises(bn.InputError, match="keep_restarts = false"):
        results.experiment("asia-n20-m0.3").restarts()

    lab.config.write_text(CONFIG)
    sweep()
    assert_same_tables(lab.out, standing.out)
