"""Parts of a sweep, merged and read as one; and old stores, compacted."""

import json
import shutil
import stat

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline as bn
from pipeline.cli import main
from pipeline.experiments.config.parse import read_config
from pipeline.experiments.config.sharding import part_of
from pipeline.experiments.run.resume.status import read_status
from pipeline.experiments.store import SCHEMAS, Store, merging
from pipeline.experiments.store.manifest import Packing
from tests.experiments.lab import CONFIG, EXPERIMENTS, OWN, assert_same_tables, eventually, read_table
from tests.release import observe, observe_stored
from tests.release.pins import RELEASE, SECOND_RELEASE, contents


def every_row(out):
    """Of each table, with the times. A column that an old file lacks counts as null."""
    store = Store.open(out)
    return {table: sorted(map(repr, store.read(table).to_pylist())) for table in SCHEMAS}


@pytest.fixture
def small_files(monkeypatch):
    monkeypatch.setattr(merging, "_LARGEST_SHARD", 3)


@pytest.mark.parametrize("is_shared", [False, True])
def test_three_shards_merged_equal_one_run(lab, standing, undisturbed, is_shared, capsys):
    outs = [lab.folder / ("shared" if is_shared else f"part{index}") for index in range(3)]
    done = []
    for index, out in enumerate(outs):
        arguments = ["--out", str(out), "--scheduler", standing.address, "--shard", f"{index}/3", "--json"]
        assert main(["submit", str(lab.config), *arguments]) == 0
        done.append(json.loads(capsys.readouterr().out)["done"])
    assert sum(done) == EXPERIMENTS and min(done) >= 8
    assert main(["merge", *map(str, outs), "-o", str(lab.out)]) == 0
    assert_same_tables(lab.out, standing.out)
    assert len(read_table(lab.out, "hosts")) == len(read_table(standing.out, "hosts"))
    whole = bn.load_results(standing.out)
    for results in (bn.load_results(outs), bn.load_results(lab.out)):
        pd.testing.assert_frame_equal(results.relative_medians(), whole.relative_medians())
        pd.testing.assert_frame_equal(results.settings, whole.settings)
        pd.testing.assert_frame_equal(*(each.experiment("asia-n21-m0.3", 3).restarts() for each in (results, whole)))
    assert bn.run_sweep(lab.config, lab.out, scheduler_file="never-written").skipped == EXPERIMENTS


@given(st.integers(1, 400), st.integers(1, 12), st.none() | st.tuples(st.integers(1, 300), st.integers(1, 90)))
def test_each_experiment_is_in_one_shard_of_one_part(experiments, count, packing):
    config = read_config({"experiments": experiments, "settings": [{"network": "asia", "n": 9, "missing": 0.3}]})
    numbers = []
    for index in range(count):
        (record,) = part_of(config, f"{index}/{count}").records.values()
        record.packing = packing and Packing(experiments=packing[0], shard_size=packing[1])
        for shard in record.shards_asked:
            assert {record.shard_of(number) for number in record.asked_in(shard)} == {shard}
            numbers += record.asked_in(shard)
    assert sorted(numbers) == list(range(experiments))


@pytest.mark.parametrize("part", ["3/3", "1", "-1/3", "0/0", "a/b"])
def test_a_part_that_does_not_exist_is_refused(lab, capsys, part):
    assert main(["submit", str(lab.config), "--out", str(lab.out), f"--shard={part}"]) == 2
    assert "--shard needs I/N" in capsys.readouterr().err


def test_a_merged_store_is_extended_like_any_other(lab, sweep, standing, undisturbed, small_files):
    lab.config.write_text(CONFIG.replace('"bma", ', ""))
    sweep(experiments=2)
    bn.merge_results(lab.out, merged := lab.folder / "merged")
    lab.config.write_text(CONFIG)
    assert bn.run_sweep(lab.config, merged, scheduler=standing.address).done == EXPERIMENTS
    assert_same_tables(merged, standing.out)


def test_stores_that_overlap_give_each_row_once_and_lose_no_measure(lab, standing, undisturbed):
    (lab.folder / "raise").touch()
    configs = {
        "failed": CONFIG,
        "leaf": "metrics = ['leaf']" + CONFIG.replace("experiments = 4", "experiments = 2"),
        "joint": "metrics = ['joint']" + CONFIG.replace("experiments = 4", "experiments = 2"),
    }
    for name, config in configs.items():
        lab.config.write_text(config)
        bn.run_sweep(lab.config, lab.folder / name, scheduler=standing.address)
    halves = [lab.folder / "leaf", lab.folder / "joint"]
    assert bn.load_results(halves).metrics[["kl_joint", "kl_leaf"]].notna().all(axis=None)
    assert len(bn.load_results([*halves, lab.folder / "failed"]).failures) == 1
    bn.merge_results([*halves, lab.folder / "failed", standing.out], lab.out)
    assert_same_tables(lab.out, standing.out)


@pytest.mark.parametrize(
    ("config", "own", "words"),
    [
        ("seed = 2" + CONFIG, OWN, "seed was 1 and is now 2"),
        (CONFIG.replace("restarts = 4", "restarts = 5"), OWN, "em.restarts was 4 and is now 5"),
        (CONFIG, OWN.replace("theta[0]", "theta[1]"), "the version of the method 'own' was"),
    ],
)
def test_stores_that_disagree_are_refused(lab, sweep, standing, undisturbed, config, own, words):
    lab.config.write_text(config)
    (lab.folder / "own.py").write_text(own)
    sweep(experiments=1)
    with pytest.raises(bn.InputError, match=words):
        bn.load_results([standing.out, lab.out])
    with pytest.raises(bn.InputError, match=words):
        bn.merge_results([standing.out, lab.out], lab.folder / "merged")
    assert not (lab.folder / "merged").exists()


@pytest.mark.parametrize(("table", "words"), [("metrics", "results of the method 'map'"), ("problems", "data")])
def test_stores_whose_rows_disagree_are_refused(lab, standing, stored, table, words):
    file = next(Store.open(lab.out).shard_files(table))
    rows = file.read().to_pylist()
    rows[0] |= {"kl_joint": 9.0, "data": rows[-1].get("data")}
    file.merge(pa.Table.from_pylist(rows, SCHEMAS[table]))
    with pytest.raises(bn.InputError, match=f"disagree: they have other {words} for experiment 0 of 'asia-n20"):
        bn.merge_results([standing.out, lab.out], lab.folder / "merged")
    assert not (lab.folder / "merged/manifest.json").exists()


@pytest.mark.parametrize("out", ["out", "out/metrics/inside", "other"])
def test_a_merge_writes_over_no_store(lab, stored, out):
    shutil.copytree(lab.out, lab.folder / "other")
    before = contents(lab.folder)
    with pytest.raises(bn.InputError, match="give a new out"):
        bn.merge_results(lab.out, lab.folder / out)
    assert contents(lab.folder) == before


def test_merged_data_stay_as_private_as_they_were(lab, stored):
    (lab.out / "problems").chmod(0o750)
    bn.merge_results(lab.out, lab.folder / "merged")
    assert stat.S_IMODE((lab.folder / "merged/problems").stat().st_mode) == 0o750


def test_a_merge_that_is_killed_leaves_its_inputs_whole_and_is_run_again(lab, standing, stored):
    before = contents(lab.out)
    merged = lab.folder / "merged"
    script = (
        "import pipeline, time; pipeline.merge_results('out', 'merged', progress=lambda n, _: time.sleep(n > 8 and 99))"
    )
    process = lab.python("-c", script)
    eventually(lambda: len(list(merged.glob("measures/*.parquet"))) == 3)
    process.destroy()
    assert contents(lab.out) == before
    with pytest.raises(bn.InputError, match="holds no sweep"):
        bn.load_results(merged)
    bn.merge_results(lab.out, merged)
    assert every_row(merged) == every_row(lab.out)


def test_old_stores_compact_and_merge_with_nothing_lost(tmp_path, small_files):
    olds = [RELEASE / "store", SECOND_RELEASE / "store"]
    for number, old in enumerate(olds):
        new = bn.merge_results(old, tmp_path / str(number))
        assert every_row(new) == every_row(old)
        assert read_status(Store.open(new)) == read_status(Store.open(old))
        pd.testing.assert_frame_equal(bn.load_results(new).settings, bn.load_results(old).settings)
        both = bn.merge_results([old, new], tmp_path / f"both{number}")
        assert every_row(both) == every_row(old)
    observe.copy_inputs(tmp_path)
    first, *_ = observe_stored.configs(tmp_path)
    assert observe.run_sweep(first, tmp_path / "1", note=lambda text: None).skipped > 0
