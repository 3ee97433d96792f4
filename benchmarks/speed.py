"""Exact EM here, in pyAgrum and in NumPy, in turn, on the same networks and data, on one thread."""

import csv
import ctypes
import functools
import itertools
import platform
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numba
import numpy as np
import pandas as pd
import pyagrum as gum

from benchmarks.common import bnsweep, design, experiment, peer_tables, print_listing, run_parts, succeeded, timed
from benchmarks.paper import SECTION_3_NETWORKS
from benchmarks.peer_em import PEERS, randomise
from pipeline.engine import EStep
from pipeline.engine.jit.lanes import fma, splat, store, zeros
from pipeline.estimators.em import run_em, starting_tables
from pipeline.estimators.learn import learn
from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import EMOptions
from pipeline.estimators.problem import Problem
from pipeline.formats import write_network
from pipeline.metrics.kl import kl_joint, kl_leaf
from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints


class Workload(NamedTuple):
    """A network and a rate of missing values, and how much of it to run."""

    network: str
    missing: float
    data_sets: int  # that the peers run
    experiments: int  # of a whole sweep

    def __str__(self) -> str:
        return f"{self.network}, {self.missing:.0%}"

    def problems(self) -> Iterator[Problem]:
        """The problem of each data set."""
        for number in range(self.data_sets):
            _, problem = experiment(design(self.network, ROWS, self.missing), number)
            yield problem


ROWS = 200
SMALL = [Workload("asia", 0.3, 5, 300), Workload("asia", 0.6, 5, 300)]
LARGE = [
    Workload("alarm", 0.3, 5, 300),
    Workload("alarm", 0.6, 5, 300),
    Workload("random20", 0.3, 5, 100),
    Workload("random20", 0.6, 20, 100),
]
PEER_ITERATIONS = {"pyagrum-lazy": 1, "pyagrum-shafer-shenoy": 1, "numpy": 12}
SELECTORS = ("map", "entropy", "bma")
PRECISION_EXPERIMENTS = 300
AGREEMENT = 1e-9  # the most by which a peer's entry may differ from ours


def write_for_peers(problem: Problem, folder: Path) -> None:
    """Write network.bif and data.csv, as `benchmarks.peer_em` reads them."""
    network = problem.network
    write_network(network, folder / "network.bif")
    with (folder / "data.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(network.names)
        for row in problem.data.values:
            writer.writerow(network.states[node][state] if state >= 0 else "?" for node, state in enumerate(row))


def time_peer(peer: str, problem: Problem, folder: Path) -> float:
    """CPU seconds an iteration, once the peer is seen to reach our CPTs from the same start."""
    network = problem.network
    iterations = PEER_ITERATIONS[peer]
    gum.setNumberOfThreads(1)
    model = gum.loadBN(str(folder / "network.bif"))
    randomise(model, 0)
    start = Problem(network.with_theta(peer_tables(model, network, network.names)), problem.data)
    timing = PEERS[peer](model, str(folder / "data.csv"), iterations)
    ours = run_em(start, EMOptions(start="given", tol=0, max_iter=iterations)).theta[0]
    distance = np.abs(ours - peer_tables(model, network, network.names)).max()
    if distance > AGREEMENT:
        raise SystemExit(f"{peer} and bnsweep differ by {distance:.2g} on {network.name}")
    return timing.seconds / iterations


def time_ours(problem: Problem, restarts: int) -> float:
    """CPU seconds an iteration of a restart, to the paper's tolerance, with the circuit compiled afresh."""
    fresh_problems = [Problem(problem.network, problem.data, seed=problem.seed) for _ in range(3)]
    times = []
    for fresh in fresh_problems:
        seconds, candidates = timed(run_em, fresh, EMOptions(restarts=restarts))
        times.append(seconds)
    return float(np.median(times) / candidates.iterations.sum())


@functools.cache
def measure(workload: Workload) -> pd.DataFrame:
    """CPU seconds an iteration, with a row for each data set.

    There is a column for each peer, `pyagrum` for the faster of its loops, and ours with `thirty` restarts and `one`.
    """
    rows = []
    for problem in workload.problems():
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            write_for_peers(problem, folder)
            peer_times = {peer: time_peer(peer, problem, folder) for peer in PEER_ITERATIONS}
        rows.append(peer_times | {"thirty": time_ours(problem, 30), "one": time_ours(problem, 1)})
    times = pd.DataFrame(rows)
    faster_loop = times.filter(like="pyagrum").sum().idxmin()
    return times.assign(pyagrum=times[faster_loop])


def ratio(times: pd.DataFrame, peer: str, ours: str) -> str:
    """One column's sum over another's, with the range of that ratio among the data sets."""
    each = times[peer] / times[ours]
    return f"{times[peer].sum() / times[ours].sum():,.1f} ({each.min():,.1f} to {each.max():,.1f})"


def peers() -> None:
    """The CPU time of one iteration of one restart, in each library."""

    def rows() -> Iterator[list[str]]:
        for workload in SMALL + LARGE:
            times = measure(workload)
            milliseconds = [f"{1000 * times[column].mean():.3g}" for column in ("pyagrum", "numpy", "thirty")]
            ratios = [ratio(times, "pyagrum", "thirty"), ratio(times, "numpy", "thirty"), ratio(times, "numpy", "one")]
            yield [str(workload), *milliseconds, *ratios]

    print_listing(["case", "pyAgrum ms", "NumPy ms", "our ms", "× pyAgrum", "× NumPy", "one restart, × NumPy"], rows())


def time_sweep(workload: Workload) -> tuple[float, int]:
    """The CPU seconds of a whole `submit` on one worker, and the iterations of all its restarts."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "sweep.toml")
        setting = f'network = "{workload.network}"\nn = {ROWS}\nmissing = {workload.missing}\n'
        config.write_text(f"[em]\ntol = 1e-3\naccelerate = false\n[[settings]]\n{setting}")
        out = Path(folder, "out")
        usage = succeeded(
            bnsweep("submit", config, "--out", out, "--workers", 1, "--experiments", workload.experiments)
        )
        candidates = pd.read_parquet(out / "candidates", columns=["iterations"])
    return usage.cpu, candidates.iterations.sum()


def sweeps() -> None:
    """All the CPU time of `submit`, from starting Python and Dask to the printed ranks."""

    def rows() -> Iterator[list[str]]:
        for workload in LARGE:
            seconds, iterations = time_sweep(workload)
            ours = seconds / iterations
            times = measure(workload)
            ratios = [f"{times[peer].mean() / ours:,.1f}" for peer in ("pyagrum", "numpy")]
            yield [str(workload), str(workload.experiments), f"{seconds:.1f}", *ratios]

    print_listing(["whole sweep", "experiments", "CPU s", "× pyAgrum", "× NumPy"], rows())


@numba.njit
def _only_multiply_adds(repeats: int, width: tuple[int, ...], out: Floats) -> None:
    total = zeros(width)
    factor = splat(out[0], total)
    addend = splat(out[1], total)
    for _ in range(repeats):
        total = fma(factor, total, addend)
    store(out, 0, total)


def peak_rate() -> float:
    """Multiply-adds a second in registers, with the best of several numbers of independent lanes."""
    repeats = 20_000_000
    rates = []
    for lanes in (32, 48, 64, 96):
        width = (0,) * lanes
        _only_multiply_adds(1, width, np.full(lanes, 0.5))  # Compiling is not timed.
        seconds, _ = timed(_only_multiply_adds, repeats, width, np.full(lanes, 0.5))
        rates.append(lanes * repeats / seconds)
    return max(rates)


def kernel() -> None:
    """EM's E-step makes three multiply-adds for each term: one forwards and two backwards."""
    peak = peak_rate()

    def rows() -> Iterator[list[str]]:
        for workload in LARGE:
            multiply_adds = 0.0
            seconds = np.zeros(2)  # in doubles, and in singles
            for problem in workload.problems():
                circuit = problem.em_circuit(prune=False)
                theta = np.asfortranarray(starting_tables(problem, "random", range(32)))
                multiply_adds += 3 * circuit.terms * len(theta)
                e_step = EStep(circuit, np.ones(theta.shape[1]))
                for rough in (False, True):
                    run = functools.partial(e_step.run, theta, rough=rough)
                    seconds[int(rough)] += min(timed(run)[0] for _ in range(5))
            doubles, singles = multiply_adds / seconds
            yield [str(workload), f"{doubles / 1e9:.1f}", f"{doubles / peak:.0%}", f"{singles / 1e9:.1f}"]

    header = ["E-step", "billion multiply-adds a second, in doubles", f"of the peak, {peak / 1e9:.1f}", "in singles"]
    print_listing(header, rows())


def precision() -> None:
    """The paper's experiments as a sweep runs them, beside the same with every step in doubles."""

    def ends(problem: Problem, reference: Network) -> tuple[Ints, Floats]:
        restarts = run_em(problem, EMOptions())
        theta = np.array([learn(problem, METHODS[name], restarts, scored=False).theta for name in SELECTORS])
        return restarts.iterations, np.array([kl(reference, theta).value for kl in (kl_joint, kl_leaf)])

    def rows() -> Iterator[list[str]]:
        for network, n, missing in itertools.product(SECTION_3_NETWORKS, (100, 200), (0.3, 0.6)):
            setting = design(network, n, missing)
            n_apart = 0
            changes = []
            for number in range(PRECISION_EXPERIMENTS):
                reference, problem = experiment(setting, number)
                iterations, divergences = ends(problem, reference)
                with mock.patch("pipeline.estimators.em._LEAST_ROUGH_TERMS", np.inf):
                    exact_iterations, exact_divergences = ends(problem, reference)
                n_apart += int(np.count_nonzero(iterations != exact_iterations))
                changes.extend(np.abs(divergences - exact_divergences).max(axis=0))
            n_changed = sum(change > 1e-4 for change in changes)
            yield [f"{network}, {n}, {missing:.0%}", str(n_apart), str(n_changed), f"{max(changes):.1g}"]

    print_listing(["setting", "restarts that stop apart", "estimates with a KL off by 1e-4", "at most by"], rows())


def keep_freed_memory() -> None:
    """Stop glibc from returning large arrays to the system, whose page faults would add a third to NumPy's time."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold = -1  # M_TRIM_THRESHOLD
        most_mappings = -4  # M_MMAP_MAX
        ctypes.CDLL(None).mallopt(trim_threshold, 2**31 - 1)
        ctypes.CDLL(None).mallopt(most_mappings, 0)


if __name__ == "__main__":
    keep_freed_memory()
    run_parts(__doc__, peers, sweeps, kernel, precision)
