"""What `bayes` gives for its time: where its default run ends, and how close that is to a much longer run."""

import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import pipeline as bn
from benchmarks.common import bnsweep, measured, print_listing, run_parts, succeeded
from pipeline.engine import Question
from pipeline.metrics.kl import kl_joint
from pipeline.model import MISSING, Network
from pipeline.model.draw import sample_rows, stream
from tests.standard_networks import STANDARD_NETWORKS, standard_network_file

LARGEST = ("munin1", "link", "pathfinder", "barley")
SMALLER = tuple(name for name in STANDARD_NETWORKS if name not in LARGEST)
RATES = (0.3, 0.6)
QUERIES = 60
MOST_FINDINGS = 3
QUERY_DRAWS = 200
CERTAIN = 1e-9  # A true answer that is nearer to 0 or 1 is left out.

Case = tuple[str, float, bool]  # the network, the share of missing values, and whether its zeros are kept


@cache
def standard(name: str) -> Network:
    """A standard network, with its published CPTs."""
    return bn.read_network(standard_network_file(name))


def cases(names: Sequence[str]) -> list[Case]:
    """A network that has no zeros has only the cases in which none are kept."""
    zeros = {name: (False,) if standard(name).theta.all() else (False, True) for name in names}
    return [(name, rate, kept) for rate in RATES for name in names for kept in zeros[name]]


def fitted(name: str, missing: float, keep_zeros: bool, **options: Any) -> tuple[bn.FitResult, dict[str, Any]]:
    """A fit of 1,000 rows from a network's published CPTs, and its figures."""
    network = standard(name)
    data = bn.sample(network, 1000, missing=missing, seed=1)
    began = (time.perf_counter(), time.process_time())
    fit = bn.fit(network, data, keep_zeros=keep_zeros, **options)
    return fit, {
        "elapsed": time.perf_counter() - began[0],
        "cpu": time.process_time() - began[1],
        "sweeps": fit.iterations,
        "converged": fit.converged,
        "r_hat": fit.details["max_r_hat"],
        "replaced": fit.details.get("replaced_priors"),
        "kl": float(kl_joint(network, fit.network.theta[None]).value[0]),
        "warnings": fit.warnings,
    }


def query_coverage(network: Network, fit: bn.FitResult) -> float:
    """How often a 90% interval holds the true probability of a random state, given up to three random findings."""
    rng = stream("queries")
    tables = np.array([network.theta, *(draw.theta for draw in fit.draws(QUERY_DRAWS))])
    shares = []
    for row in sample_rows(network, QUERIES, rng):
        target, *seen = rng.permutation(len(row))[: 1 + rng.integers(MOST_FINDINGS + 1)].tolist()
        evidence = np.full(len(row), MISSING)
        evidence[seen] = row[seen]
        truth, *drawn = Question(network, evidence, [[target]]).answers(tables).probabilities
        lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
        is_open = (truth > CERTAIN) & (truth < 1 - CERTAIN)
        if is_open.any():
            shares.append(((lower <= truth) & (truth <= upper))[is_open].mean())
    return float(np.mean(shares))


def default_fit(name: str, missing: float, keep_zeros: bool) -> dict[str, Any]:
    """On all cores. The machine must be otherwise idle."""
    fit, figures = fitted(name, missing, keep_zeros)
    return figures | {"coverage": query_coverage(standard(name), fit)}


def long_fit(name: str, missing: float, keep_zeros: bool, sweeps: int) -> dict[str, Any]:
    """From another seed."""
    return fitted(name, missing, keep_zeros, sweeps=sweeps, seed=1, threads=1)[1]


def _listing(columns: Sequence[str], cells: dict[Case, list[object]]) -> None:
    def rows() -> Iterator[list[object]]:
        for name, rate, kept in sorted(cells, key=lambda case: (STANDARD_NETWORKS.index(case[0]), case)):
            yield [name, f"{rate:.0%}", "kept" if kept else "", *cells[name, rate, kept]]

    print_listing(["network", "missing", "zeros", *columns], rows())


def _default_runs(names: Sequence[str]) -> None:
    found = measured(default_fit, cases(names), alone=True)
    cells: dict[Any, list[object]] = {
        case: [
            f"{own['sweeps']:,}",
            f"{own['elapsed']:.1f}",
            f"{own['cpu']:.1f}",
            f"{'yes' if own['converged'] else 'no'}, {own['r_hat']:.2f}",
            "" if own["replaced"] is None else f"{own['replaced']:,}",
            f"{own['kl']:.3g}",
            f"{own['coverage']:.0%}",
        ]
        for case, own in found.items()
    }
    columns = ["sweeps", "elapsed s", "CPU s", "converged, largest R-hat", "replaced priors", "KL", "queries covered"]
    _listing(columns, cells)
    print(f"\nOn average, {np.mean([own['coverage'] for own in found.values()]):.1%} of the queries are covered.")


def _long_runs(names: Sequence[str]) -> None:
    default = measured(default_fit, cases(names), alone=True)
    long = measured(long_fit, [(*case, 10 * own["sweeps"]) for case, own in default.items()])
    ratios: dict[Any, list[object]] = {
        case[:-1]: [f"{default[case[:-1]]['kl'] / own['kl']:.3f}"] for case, own in long.items()
    }
    _listing(["KL over that of 10 times the sweeps"], ratios)


def smaller() -> None:
    """The default fits of the 11 smaller standard networks."""
    _default_runs(SMALLER)


def largest() -> None:
    """Those of the other four."""
    _default_runs(LARGEST)


def smaller_for_longer() -> None:
    """Runs ten times as long."""
    _long_runs(SMALLER)


def largest_for_longer() -> None:
    """Likewise."""
    _long_runs(LARGEST)


def fit_of_a_million() -> dict[str, Any]:
    """By the command line, on all cores."""
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "rows.parquet"), Path(folder, "learned.bif")
        succeeded(bnsweep("sample", "alarm", "-n", 1_000_000, "--missing", 0.3, "-o", data))
        usage = succeeded(bnsweep("fit", "alarm", data, "-o", out, "--json"))
        result = json.loads(usage.output)
        return {
            "sweeps": result["iterations"],
            "converged": result["converged"],
            "r_hat": result["details"]["max_r_hat"],
            "kl": bn.compare("alarm", out).kl_joint,
            "cpu": usage.cpu,
            "megabytes": usage.megabytes,
        }


def million() -> None:
    """A million rows of Alarm, with 30% missing."""
    own = measured(fit_of_a_million, [()], alone=True)[()]
    verdict = f"{'yes' if own['converged'] else 'no'}, {own['r_hat']:.2f}"
    row = [f"{own['sweeps']:,}", f"{own['cpu']:.0f}", f"{own['megabytes']:.0f}", verdict, f"{own['kl']:.2g}"]
    print_listing(["sweeps", "CPU s", "peak MB", "converged, largest R-hat", "KL"], [row])


if __name__ == "__main__":
    run_parts(__doc__, smaller, largest, smaller_for_longer, largest_for_longer, million)
