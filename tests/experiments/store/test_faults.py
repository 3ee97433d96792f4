"""Damage, errors that are not damage, and files from other releases."""

import errno
import json
import os
from pathlib import Path

import pyarrow as pa
import pytest

from pipeline import InputError
from pipeline.experiments.store import SCHEMAS, DamagedFileError, Store, StoreError, files, shard_file
from pipeline.experiments.store.checksums import DecodingError
from pipeline.experiments.store.files import Files
from pipeline.experiments.store.parquet import decode, encode
from tests.experiments.store.test_store import NAME, make_store, metrics
from tests.release.pins import RELEASE


@pytest.fixture
def shard(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(shard_file, "_UNSEEN_SECONDS", (0, 0, 0))
    made = make_store(tmp_path).shard_file("metrics", NAME, 0)
    made.merge(metrics([(number, "a") for number in range(9)]))
    return made


def failing(monkeypatch, owner, name, times, outcome):
    """The next few calls raise `outcome`, or have their result passed through it."""
    original = getattr(owner, name)
    left = [times]

    def call(*arguments):
        left[0] -= 1
        if left[0] < 0:
            return original(*arguments)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome(original(*arguments))

    monkeypatch.setattr(owner, name, call)


@pytest.mark.parametrize(
    ("owner", "name", "times", "outcome"),
    [
        (Files, "_read", 2, OSError(errno.ESTALE, "stale")),
        (Files, "_read", 3, FileNotFoundError()),  # NFS, remembering that it was absent
        (Files, "_read", 1, lambda content: content[:-100]),
        (os, "replace", 2, PermissionError(errno.EACCES, "in use")),  # Windows, while someone reads it
    ],
)
def test_a_passing_fault_costs_no_row(shard, monkeypatch, owner, name, times, outcome):
    failing(monkeypatch, owner, name, times, outcome)
    shard.merge(metrics([(9, "a")]))
    assert shard.read()["experiment"].to_pylist() == list(range(10))


@pytest.mark.parametrize("error", [OSError(errno.ESTALE, "stale"), FileNotFoundError(), MemoryError()])
def test_a_lasting_fault_stops_the_work_with_nothing_removed(shard, monkeypatch, error):
    path = Path(shard.files.locate(shard.path))
    before = path.read_bytes()
    failing(monkeypatch, Files, "_read", 1000, error)
    for work in (lambda: shard.merge(metrics([(9, "a")])), lambda: shard.read(listed=True)):
        with pytest.raises(StoreError, match=f"cannot read .*{shard.name}") as raised:
            work()
        assert not isinstance(raised.value, DamagedFileError)
    assert path.read_bytes() == before


def test_a_file_that_is_whole_is_never_set_aside(shard):
    shard.set_aside()
    assert len(shard.read()) == 9


def flips(content):
    for place in range(len(content)):
        yield content[:place] + bytes([content[place] ^ (1 << place % 8)]) + content[place + 1 :]


@pytest.mark.parametrize("written", ["now", "by the release"])
def test_no_changed_byte_is_read_as_other_rows(written):
    content = next((RELEASE / "store/metrics").iterdir()).read_bytes()
    rows = decode("metrics", content)[0]
    if written == "now":
        content = bytes(encode("metrics", rows))
    unnoticed = 0
    for changed in flips(content):
        try:
            assert decode("metrics", changed)[0].equals(rows)
            unnoticed += 1
        except DecodingError:
            pass
    assert unnoticed <= 36 or written != "now"  # Only a change to the checksum's own text can pass.


def test_old_files_read_after_a_column_is_added(shard, monkeypatch):
    earlier = SCHEMAS["metrics"]
    monkeypatch.setitem(SCHEMAS, "metrics", earlier.append(pa.field("seconds", pa.float64())))
    assert shard.read()["seconds"].null_count == 9
    assert not shard.is_damaged()
    assert len(Store.open(RELEASE / "store").read("metrics", ["seconds"])) == 46
    timed = metrics([(9, "a")])
    shard.merge(timed.set_column(len(earlier), "seconds", pa.array([2.5])))
    assert shard.read()["seconds"].to_pylist() == [None] * 9 + [2.5]


def test_a_manifest_with_a_key_of_a_later_release_is_refused(tmp_path):
    path = Path(make_store(tmp_path).files.locate("manifest.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"precision": 0.02}))
    with pytest.raises(InputError, match="unknown key precision; a later release"):
        Store.open(path.parent)
