"""How well a sweep uses a large cluster, and what it costs its submitter and its scheduler.

    python benchmarks/scheduler.py [--workers 200] [--threads 1] [--experiments 400]
    python benchmarks/scheduler.py --workers 100 --threads 20 --experiments 8000

It starts `dask scheduler` and workers on loopback, acts as the submitter, and prints JSON. The one method sleeps for 40
seconds, so that a small machine can hold the workers. Many share a process, which the scheduler cannot tell.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
from distributed import Client

import pipeline as bn

SLEEP_SECONDS = 40
METHOD = """
import time

def sleep(problem, seconds):
    time.sleep(seconds)
    return problem.network.normalise(problem.network.n_cells * [1.0])
"""
SETTINGS = """
metrics = ["joint"]
em = { restarts = 1, max_iter = 1, tol = 1e-3, accelerate = false }
settings = [{ network = "pair.bif", tables = "given", n = 5, missing = 0.3 }]
"""
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
WORKERS_A_PROCESS = 100
# As on the clusters that bnsweep starts itself.
ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": "10",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
# An idle worker watches itself fifty times a second, which thousands on one machine cannot afford.
CROWDED = {"DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1h", "DASK_DISTRIBUTED__ADMIN__TICK__CYCLE": "1h"}
CROWDED |= {"DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "1h"}
# Nor can they afford that each thread which waits for the interpreter's lock wakes every 5 ms.
CROWDED_DASK = "import sys; from dask.__main__ import main; sys.setswitchinterval(1.0); main()"


@dataclass
class Bench:
    """A running scheduler and its workers, a folder with a tiny network, and a client that only watches."""

    folder: Path
    scheduler: psutil.Process
    workers: list[psutil.Process]
    observer: Client

    def sweep(self, out: str, method: str, experiments: int) -> None:
        """Run so many experiments of one method."""
        config = self.folder / "sweep.toml"
        config.write_text(f"methods = [{method}]{SETTINGS}")
        address = self.observer.scheduler.address
        result = bn.run_sweep(config, self.folder / out, experiments=experiments, scheduler=address)
        if result.done != experiments:
            raise SystemExit(f"the sweep did not finish: {result}")

    def usage(self) -> dict[str, float]:
        """CPU seconds so far, and tasks finished."""
        tasks = self.observer.run_on_scheduler(
            lambda dask_scheduler: sum(kind.state_counts["memory"] for kind in dask_scheduler.task_prefixes.values())
        )
        groups = {"submitter": [psutil.Process()], "scheduler": [self.scheduler], "workers": self.workers}
        seconds = {name: sum(sum(each.cpu_times()[:2]) for each in processes) for name, processes in groups.items()}
        return seconds | {"tasks": tasks}

    def megabytes(self) -> dict[str, int]:
        """Resident memory now."""
        processes = {"submitter_mb": psutil.Process(), "scheduler_mb": self.scheduler}
        return {name: round(process.memory_info().rss / 1e6) for name, process in processes.items()}


@contextmanager
def started(workers: int, threads: int = 1) -> Iterator[Bench]:
    """A scheduler and that many workers on loopback, which are killed on leaving."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        tables = {"a": [0.4, 0.6], "b": [[0.3, 0.7], [0.8, 0.2]]}
        bn.write_network(bn.Network({"a": ["x", "y"], "b": ["x", "y"]}, {"b": ["a"]}, tables), folder / "pair.bif")
        (folder / "sleeper.py").write_text(METHOD)
        scheduler_file = str(folder / "scheduler.json")

        def start(*arguments: str, more: dict[str, str]) -> psutil.Process:
            environment = os.environ | ENVIRONMENT | more | {"DASK_TEMPORARY_DIRECTORY": name}
            command = [sys.executable, *(["-c", CROWDED_DASK] if more else ["-m", "dask"]), *arguments]
            process = psutil.Popen(command, stderr=subprocess.DEVNULL, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--scheduler-file", scheduler_file, "--port", "0", *LOOPBACK, more={})
        observer = stack.enter_context(Client(scheduler_file=scheduler_file, timeout=900))
        options = {"nthreads": threads, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        count = max(2, math.ceil(workers / WORKERS_A_PROCESS))
        processes = []
        for place in range(count):
            spec = {f"w{2 * n}": {"cls": "distributed.Worker", "opts": options} for n in range(place, workers, count)}
            processes.append(start("spec", observer.scheduler.address, "--spec", json.dumps(spec), more=CROWDED))
            observer.wait_for_workers(workers * (place + 1) // count, timeout=900)
        yield Bench(folder, scheduler, processes, observer)


def busy(workers: int, threads: int, experiments: int) -> dict[str, object]:
    """The share of the threads' time that experiments fill, from the call of `run_sweep` until it returns.

    A sweep that does not sleep comes first, so that the workers have imported the package.
    """
    method = '{{ method = "sleeper:sleep", seconds = {} }}'
    with started(workers, threads) as bench:
        bench.sweep("first", method.format(0), workers * threads)
        before = bench.usage()
        began = time.monotonic()
        bench.sweep("second", method.format(SLEEP_SECONDS), experiments)
        seconds = time.monotonic() - began
        used = {name: value - before[name] for name, value in bench.usage().items()}
        held = bench.megabytes()
    return {
        "workers": workers,
        "threads": workers * threads,
        "experiments": experiments,
        "tasks": used.pop("tasks"),
        "seconds": round(seconds, 1),
        "busy": round(experiments * SLEEP_SECONDS / (workers * threads * seconds), 3),
        "cores": {name: round(value / seconds, 3) for name, value in used.items()},
        **held,
    }


def main() -> None:
    """Measure on the cluster that the command line describes."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--experiments", type=int, default=400)
    parser.add_argument("--workers", type=int, default=200)
    parser.add_argument("--threads", type=int, default=1, help="of each worker")
    arguments = parser.parse_args()
    print(json.dumps(busy(arguments.workers, arguments.threads, arguments.experiments), indent=1))


if __name__ == "__main__":
    main()
