"""What the benchmarks share: their inputs, a clock, and a way to print a table."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import pipeline as bn
from pipeline.cli.terminal import NOT_CONVERGED
from pipeline.estimators.methods import METHODS
from pipeline.estimators.problem import Problem
from pipeline.experiments.plugins import SOURCES
from pipeline.experiments.simulate import Missingness
from pipeline.experiments.simulate.design import Design
from pipeline.formats import BUILTIN_NETWORKS, builtin_network, read_network
from pipeline.model import Network
from pipeline.model.arrays import Floats
from tests.standard_networks import standard_network_file

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
TIMED_OUT = 124  # the exit status of `timeout` when it stops a command
# A child's peak memory starts at that of its parent, so a small process starts the command.
_METER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
costs = (os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_utime + usage.ru_stime)
with open(sys.argv[1], "w") as file:
    print(*costs, usage.ru_maxrss, file=file)
"""

_T = TypeVar("_T")


class Usage(NamedTuple):
    """How a run of the command line ended, what it cost, and what it printed."""

    status: int
    wall: float
    cpu: float  # seconds, over the process and the children that it waited for
    megabytes: float  # the peak of the largest of them
    output: str
    errors: str


def design(name: str, n: int, missing: float, *, given: bool = False) -> Design:
    """How to draw experiments on a generated, built-in or standard network. `given` keeps its published CPTs."""
    if name in SOURCES and SOURCES[name].load().draw:
        # The paper's BN3 has missing values only in its middle node.
        missingness = Missingness(0.0, {"B": missing}) if name.startswith("bn3") else Missingness(missing)
        return Design(name, n, missingness)
    network = builtin_network(name) if name in BUILTIN_NETWORKS else read_network(standard_network_file(name))
    return Design(network, n, Missingness(missing), given=given)


def experiment(setting: Design, number: int, seed: int = 1, fixed: Sequence[str] = ()) -> tuple[Network, Problem]:
    """The reference and the problem, as a sweep with that seed draws them."""
    reference, data = setting.draw(seed, number)
    return reference, Problem(reference, data, seed=setting.coordinates(seed, number), fixed=fixed)


def peer_tables(model: Any, network: Network, names: Sequence[str]) -> Floats:
    """A pyAgrum model's CPTs in the layout of `network`, whose nodes it knows by `names`."""
    tables = []
    for node, name in enumerate(names):
        axes = model.cpt(name).names[::-1]
        order = [axes.index(names[member]) for member in network.family(node)]
        tables.append(model.cpt(name).toarray().transpose(order).ravel())
    return np.concatenate(tables)


def timed(function: Callable[..., _T], *arguments: object) -> tuple[float, _T]:
    """CPU seconds, and the result."""
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def bnsweep(*arguments: object, environment: dict[str, str] | None = None, timeout: int = 3600) -> Usage:
    """Run the command line in a process of its own. Past `timeout` seconds it is stopped, with `TIMED_OUT`."""
    command = ["timeout", str(timeout), sys.executable, "-m", "pipeline", *map(str, arguments)]
    with tempfile.NamedTemporaryFile("r") as costs:
        metered = [sys.executable, "-S", "-c", _METER, costs.name, *command]
        ended = subprocess.run(metered, capture_output=True, text=True, env=os.environ | (environment or {}))
        status, wall, cpu, kilobytes = map(float, costs.read().split())
    return Usage(int(status), wall, cpu, kilobytes / 1024, ended.stdout, ended.stderr)


def succeeded(usage: Usage) -> Usage:
    """The same usage, once its command is seen to have succeeded. Otherwise the benchmark ends."""
    if usage.status not in (0, NOT_CONVERGED):
        raise SystemExit(f"bnsweep exited with {usage.status}:\n{usage.errors[-2000:]}")
    return usage


def measured(function: Callable[..., Any], cases: Sequence[tuple], *, alone: bool = False) -> dict[tuple, Any]:
    """`function(*case)` for each case, as plain JSON values. They run one to a core, or else one at a time.

    Each is saved under results/ when it ends, by the version of `bayes`, and is not run again until that is deleted.
    BNSWEEP_BENCHMARK_PROCESSES sets how many run at once.
    """
    folder = ROOT / "results" / f"bayes-v{METHODS['bayes'].version}" / function.__name__
    folder.mkdir(parents=True, exist_ok=True)
    paths = {case: folder / f"{'_'.join(map(str, case)) or 'all'}.json" for case in cases}
    processes = 1 if alone else int(os.environ.get("BNSWEEP_BENCHMARK_PROCESSES", 0)) or None
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _load_kernels) as pool:
        for run in [pool.submit(_save, function, case, path) for case, path in paths.items() if not path.exists()]:
            run.result()
    return {case: json.loads(path.read_text()) for case, path in paths.items()}


def _load_kernels() -> None:
    warnings.simplefilter("ignore")
    rows = bn.sample("asia", 100, missing=0.3).drop(columns="bronc")
    bn.fit("asia", rows, hidden="bronc", sweeps=20, threads=1)


def _save(function: Callable[..., Any], case: tuple, path: Path) -> None:
    if not path.exists():
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(json.dumps(function(*case)))
        unfinished.replace(path)


def print_listing(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time as each is measured."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    if set(sys.argv[1:]) - set(named):
        raise SystemExit(f"{description}\nParts: {', '.join(named)}")
    for name in sys.argv[1:] or named:
        named[name]()
