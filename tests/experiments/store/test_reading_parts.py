"""Reading only what is needed of a store, and of a large file."""

import io
import os

import numpy as np
import pytest

import pipeline as bn
from pipeline.experiments.store import StoreError, files, parquet
from pipeline.experiments.store.arrays import of_experiments
from pipeline.experiments.store.blocking import patiently
from pipeline.experiments.store.rows import to_table
from tests.experiments.lab import EXPERIMENTS, eventually
from tests.experiments.store.test_faults import flips
from tests.experiments.store.test_store import NAME, make_store


@pytest.fixture
def reads(monkeypatch):
    """The path of each file that is read, and whether all of it was asked for."""
    made = []
    read = files.Files.read
    read_with = files.Files.read_with
    monkeypatch.setattr(
        files.Files,
        "read",
        lambda own, name, last=None: made.append((name, last is None)) or read(own, name, last=last),
    )
    monkeypatch.setattr(
        files.Files, "read_with", lambda own, name, reader: made.append((name, False)) or read_with(own, name, reader)
    )
    return made


def estimates(experiments, size):
    rng = np.random.default_rng(0)
    rows = [{"setting": NAME, "experiment": n, "method": "m", "theta": rng.random(size)} for n in range(experiments)]
    return to_table("estimates", rows)


def test_a_resume_reads_only_the_footers_of_large_files(lab, stored, reads):
    assert bn.run_sweep(lab.config, lab.out, scheduler_file="never-written").skipped == EXPERIMENTS
    whole = {path.partition("/")[0] for path, is_whole in reads if is_whole and path.endswith(".parquet")}
    assert whole == {"metrics", "measures"}


def test_one_setting_is_read_from_its_own_files(lab, stored, reads):
    results = bn.load_results(lab.out)
    one = "asia-n23-m0.3"
    for verb in (results.summary, results.ranks, results.relative_medians, results.estimates, results.candidates):
        assert set(verb(settings=one)["setting"]) == {one}
    results.experiment(one, 1).restarts()
    assert {path.split("/")[1][: len(one)] for path, _ in reads if path.endswith(".parquet")} == {one}


def test_only_the_row_groups_of_the_experiments_are_read(tmp_path, reads, monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_BYTES", 2**16)
    store = make_store(tmp_path)
    rows = estimates(10, 2**13)
    file = store.shard_file("estimates", NAME, 0)
    file.merge(rows)
    content = bytearray(store.files.read(file.path))
    content[1000] ^= 1  # in experiment 0
    store.files.write(file.path, content)
    reads.clear()
    assert store.read("estimates", experiments=[4, 7]).equals(of_experiments(rows, [4, 7]))
    assert reads == [(file.path, False)]
    with pytest.raises(StoreError, match="is damaged"):
        store.read("estimates", experiments=[0])


def test_no_changed_byte_is_read_as_other_rows_from_a_part(monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_BYTES", 1)
    monkeypatch.setattr(parquet, "_SMALL_FILE", 0)
    rows = estimates(2, 3)
    content = bytes(parquet.encode("estimates", rows))
    passed = 0
    for changed in flips(content):
        if found := parquet.decode_part("estimates", io.BytesIO(changed), [1], None):
            assert of_experiments(found[0], [1]).equals(rows.slice(1))
            passed += 1
    assert passed > 100  # Those in the other row group do not matter.


def test_a_read_that_blocks_is_given_up_and_its_thread_then_publishes_nothing(tmp_path):
    store = make_store(tmp_path)
    file = store.shard_file("estimates", NAME, 0)
    file.merge(estimates(1, 3))
    before = store.files.read(file.path)
    os.mkfifo(tmp_path / "fifo")
    ended = []

    def work():
        try:
            store.files.read("fifo")
            file.merge(estimates(2, 3))
        except StoreError as error:
            ended.append(error)

    with pytest.raises(StoreError, match=r"cannot read .*fifo: no answer in 0\.1 seconds"):
        patiently(store.files, 0.1, work)
    (tmp_path / "fifo").write_bytes(b"")
    eventually(lambda: ended)
    assert (tmp_path / file.path).read_bytes() == before
