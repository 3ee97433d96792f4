"""A small sweep that can be held at a known point, and real processes to run it on."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pyarrow.parquet as pq

from pipeline.experiments.store import SCHEMAS

ROOT = Path(__file__).resolve().parents[2]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
EXPERIMENTS = 32

# Eight blocks are more than the window holds, so some are stored by the time the last one, n = 20, is held.
CONFIG = """
experiments = 4
methods = ["map", "bma", { name = "own", method = "own:first" }]
em = { restarts = 4 }
settings = [{ network = "asia", n = [20, 21, 22, 23, 24, 25, 26, 27], missing = 0.3 }]
"""

OWN = """
import os, pathlib, signal, time

HERE = pathlib.Path(__file__).parent

def first(problem, candidates):
    if (len(problem.data), problem.seed[-1]) == (20, 2):
        print("a researcher's debugging", flush=True)
        if (HERE / "raise").exists():
            raise ZeroDivisionError("told to")
        if (HERE / "crash").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        while (HERE / "hold").exists():
            (HERE / f"held-{os.getpid()}").touch()
            time.sleep(0.05)
    return candidates.theta[0]
"""


def eventually(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def read_metrics(out):
    return pd.read_parquet(f"{out}/metrics").sort_values(["setting", "experiment", "method"], ignore_index=True)


def assert_same_metrics(out, expected):
    pd.testing.assert_frame_equal(read_metrics(out), expected, rtol=1e-9, atol=0)


def read_table(out, table):
    """In one order and as plain values, without the times that were measured."""
    rows = pq.read_table(f"{out}/{table}").to_pylist()
    for row in rows:
        if table == "timings" or row.get("metric") == "seconds":
            row |= dict.fromkeys(row.keys() & {"seconds", "value"})
    return sorted(json.dumps(row, sort_keys=True) for row in rows)


def assert_same_tables(out, expected, but=()):
    """Bit for bit, in every table but that of hosts."""
    for table in SCHEMAS.keys() - {"hosts", *but}:
        assert read_table(out, table) == read_table(expected, table), table


def gone(pid):
    """Whether a process has ended, even if nothing has waited for it yet."""
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def in_session(leader):
    """The live processes that descend from one we started, orphans included."""
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getsid(process.pid) == leader and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


class Process(subprocess.Popen):
    """`python ARGS` in a session of its own, with its output in files."""

    def __init__(self, args, stem, cwd, env, python):
        self._out = stem.with_suffix(".out")
        self._err = stem.with_suffix(".err")
        env = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"} | env
        with self._out.open("w") as out, self._err.open("w") as err:
            # A shell's background job ignores SIGINT, and its children would inherit that.
            before = signal.signal(signal.SIGINT, signal.default_int_handler)
            super().__init__(
                [python, *map(str, args)], stdout=out, stderr=err, cwd=cwd, env=env, start_new_session=True
            )
            signal.signal(signal.SIGINT, before)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    def ends(self, status):
        assert self.wait(250) == status, self.log
        assert "Traceback" not in self.log, self.log
        eventually(lambda: not in_session(self.pid), 60)
        return self

    def destroy(self):
        if self.poll() is None or in_session(self.pid):
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
        self.wait()


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "sweep.toml"
        self.out = folder / "out"
        self.scheduler_file = folder / "scheduler.json"
        self._started = []
        self.config.write_text(CONFIG)
        (folder / "own.py").write_text(OWN)

    def python(self, *args, cwd=None, env=None, python=sys.executable):
        self._started.append(
            Process(args, self.folder / f"process-{len(self._started)}", cwd or self.folder, env or {}, python)
        )
        return self._started[-1]

    def submit(self, *args, env=None):
        return self.python("-m", "pipeline.submit", self.config, "--out", self.out, "--json", *args, env=env)

    def scheduler(self, *args, env=None):
        command = ["-m", "dask", "scheduler", "--port", 0, "--scheduler-file", self.scheduler_file, *LOOPBACK, *args]
        process = self.python(*command, env={"XDG_DATA_HOME": str(self.folder), **(env or {})})
        self.address = eventually(self._written_address)
        return process

    def worker(self, *args, **where):
        return self.python(
            "-m", "dask", "worker", self.address, "--nthreads", 1, "--no-nanny", *LOOPBACK, *args, **where
        )

    def hold(self):
        (self.folder / "hold").touch()

    def held(self, other_than=()):
        """The process that has reached the hold."""

        def holders():
            return {int(path.name.removeprefix("held-")) for path in self.folder.glob("held-*")} - set(other_than)

        return eventually(holders).pop()

    def release(self):
        (self.folder / "hold").unlink(missing_ok=True)

    def close(self):
        self.release()
        for process in self._started:
            process.destroy()

    def _written_address(self):
        with suppress(OSError, ValueError):
            return json.loads(self.scheduler_file.read_text())["address"]
