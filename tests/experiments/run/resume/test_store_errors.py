"""An error at each file operation of a small sweep in turn. The worker lives in this process, so it meets them too."""

import errno
import itertools
import shutil
import threading

import pyarrow.parquet as pq
import pytest
from distributed import LocalCluster

from pipeline import run_sweep
from pipeline.experiments.run.resume import rounds
from pipeline.experiments.run.worker import activity
from pipeline.experiments.store import SCHEMAS, files, shard_file, store
from tests.experiments.lab import eventually

CONFIG = """
methods = ["map", { name = "own", method = "edited_between_runs:pick" }]
metrics = ["joint"]
em = { restarts = 2 }
settings = [{ network = "asia", n = 10, missing = 0.3 }]
"""
METHOD = "def pick(problem, candidates):\n    return candidates.theta[{}]\n"
OPERATIONS = ("_list", "_read", "_write", "_move", "_delete")


class Faults:
    """Counts the store's operations, and strikes at one of them."""

    def __init__(self, monkeypatch):
        self._lock = threading.Lock()
        self.arm(None, None)
        for name in OPERATIONS:
            monkeypatch.setattr(files.Folder, name, self._wrapped(name, getattr(files.Folder, name)))

    def arm(self, kind, target):
        self.kind = kind
        self.target = target
        self.count = 0
        self.struck = False
        self._unseen = []

    def _wrapped(self, name, operation):
        def call(owner, path, *arguments):
            with self._lock:
                self.count += 1
                now = self.count == self.target
                self.struck |= now
            if self.kind == "absent":  # as NFS would: once to the first look, and again to the second
                self._unseen += [path, path] if now else []
                if name in ("_read", "_list") and path in self._unseen:
                    self._unseen.remove(path)
                    raise FileNotFoundError(path)
            elif now or (self.struck and self.kind.startswith("lasting")):
                if now and self.kind.endswith("after it took effect"):
                    operation(owner, path, *arguments)
                raise OSError(errno.ESTALE, "injected")
            return operation(owner, path, *arguments)

        return call


@pytest.fixture(scope="module")
def address():
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, silence_logs=60, **options) as cluster:
        yield cluster.scheduler_address


def rows_of(out, *, labelled):
    """Every result in the store's tables. Of a time, only that it is there."""
    found = set()
    for table in SCHEMAS.keys() - {"hosts"}:
        for path in out.glob(f"{table}/*.parquet"):
            for row in pq.read_table(path).to_pylist():
                if table == "timings" or row.get("metric") == "seconds":
                    row |= dict.fromkeys(row.keys() & {"seconds", "value"})
                found.add(repr([table, *(value for name, value in row.items() if labelled or name != "method")]))
    return found


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "kind", ["once", "once, after it took effect", "absent", "lasting", "lasting, after it took effect"]
)
def test_no_finished_row_is_lost_and_the_next_submit_finishes(tmp_path, monkeypatch, address, kind):
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0,))
    monkeypatch.setattr(shard_file, "_UNSEEN_SECONDS", (0,))
    monkeypatch.setattr(store, "_LOCK_SECONDS", 0)
    monkeypatch.setattr(rounds, "_PAUSE_SECONDS", (0, 0))
    (tmp_path / "sweep.toml").write_text(CONFIG)
    out = tmp_path / "out"

    def submit(experiments):
        return run_sweep(
            tmp_path / "sweep.toml", out, experiments=experiments, scheduler=address, note=lambda text: None
        )

    # The sweep under test extends a store, supersedes a method and mends a file.
    (tmp_path / "edited_between_runs.py").write_text(METHOD.format(0))
    submit(2)
    (tmp_path / "edited_between_runs.py").write_text(METHOD.format(-1))
    (damaged,) = out.glob("problems/*")
    damaged.unlink()
    finished = rows_of(out, labelled=False)
    damaged.write_bytes(b"cut short")
    shutil.copytree(out, tmp_path / "begun")
    submit(3)
    undisturbed = rows_of(out, labelled=True)

    faults = Faults(monkeypatch)
    for target in itertools.count(1):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "begun", out)
        faults.arm(kind, target)
        try:
            submit(3)
            stopped = False
        except OSError:
            stopped = True
        eventually(lambda: not activity.current())
        struck = faults.struck
        faults.arm(None, None)
        if not struck:
            break
        if kind.startswith("once"):
            assert not stopped, target
        if stopped:
            assert b"cut short" in [path.read_bytes() for path in (damaged, *out.glob("damaged/*/*")) if path.exists()]
            kept = shutil.copytree(out, tmp_path / f"stopped-{target}", ignore=shutil.ignore_patterns("problems"))
            assert finished <= rows_of(kept, labelled=False), target
            assert submit(3).failed == 0
        assert rows_of(out, labelled=True) == undisturbed, target
    print(f"{kind}: {target - 1} operations")
    assert target > 60
