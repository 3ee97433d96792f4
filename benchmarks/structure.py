"""Learning arcs from 1,000 rows with 30% missing: how near the graph and the average over graphs come to the truth.

Nothing was tuned on these seeds.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import pipeline as bn
from benchmarks.common import ROOT, measured, print_listing, run_parts
from benchmarks.pages import open_whole
from benchmarks.priors import geometric_mean
from benchmarks.sampler import standard
from pipeline.metrics.kl import kl_joint
from pipeline.model import Network
from pipeline.model.draw import stream
from pipeline.model.graphs import as_matrix, parents_in, structural_hamming_distance, with_parents

SMALLER = ("asia", "sachs", "child", "insurance", "alarm")
LARGER = ("hepar2", "andes")
SEEDS = range(201, 211)
TEST_ROWS = 20_000
LONGER = 700
SURE = 0.9
COLUMNS = 20
PEERS = ("structural_em", "pnal")


def learned(truth: Network, seed: int, sweeps: int | None) -> dict[str, Any]:
    """The averaged KL is the chosen graph's, which is exact, less what averaging gains on a sample of complete rows."""
    data = bn.sample(truth, 1000, missing=0.3, seed=seed)
    began = (time.perf_counter(), time.process_time())
    result = bn.learn_structure(data, seed=seed, sweeps=sweeps, threads=1)
    seconds = {"elapsed": time.perf_counter() - began[0], "cpu": time.process_time() - began[1]}
    network = result.network
    kl = float(kl_joint(truth, network.theta[None], structure=network).value[0])
    test = bn.sample(truth, TEST_ROWS, seed=seed + 1000)
    gain = (bn.score(result, test) - bn.score(network, test)) / TEST_ROWS

    is_true = as_matrix(parents_in(network, truth))
    edges = np.triu(is_true | is_true.T)
    adjacency = np.triu(result._estimate.arcs.adjacency)
    return seconds | {
        "shd": structural_hamming_distance(truth.parents, network.parents),
        "kl": kl,
        "averaged": kl - gain,
        "sure": int((adjacency > SURE).sum()),
        "sure_and_true": int((edges & (adjacency > SURE)).sum()),
        "converged": result.converged,
    }


def structure_fit(name: str, seed: int, sweeps: int | None) -> dict[str, Any]:
    """On one thread, beside `bayes` on the true arcs."""
    truth = standard(name)
    data = bn.sample(truth, 1000, missing=0.3, seed=seed)
    known = bn.fit(with_parents(truth, truth.parents), data, seed=seed, threads=1)
    return learned(truth, seed, sweeps) | {"known": float(kl_joint(truth, known.network.theta[None]).value[0])}


def _table(names: Sequence[str], sweeps: int | None = None) -> None:
    found = measured(structure_fit, [(name, seed, sweeps) for seed in SEEDS for name in names])
    fits = pd.DataFrame(found.values(), [name for name, *_ in found])

    def row(name: str, means: Any, own: Any, seconds: str) -> list[object]:
        figures = [f"{means[key]:.3f}" for key in ("kl", "averaged", "known")]
        sure = f"{own['sure_and_true'].sum():,} of {own['sure'].sum():,}"
        return [name, f"{means['shd']:.1f}", *figures, sure, f"{own['converged'].sum()} of {len(own)}", seconds]

    def rows() -> Iterator[list[object]]:
        for name in names:
            own = fits.loc[name]
            yield row(name, own.mean(), own, f"{own['cpu'].median():.1f}, {own['cpu'].max():.1f}")
        yield row("sum", fits.groupby(level=0).mean().sum(), fits, "")

    header = ["network", "SHD", "KL, chosen", "KL, averaged", "KL, true arcs", "sure edges that are true", "converged"]
    print_listing([*header, "CPU s: median, most"], rows())


def smaller() -> None:
    """Five networks of 8 to 37 nodes."""
    _table(SMALLER)


def smaller_for_longer() -> None:
    """The same, with more iterations than any of them gets by default."""
    _table(SMALLER, LONGER)


def larger() -> None:
    """Two of 70 and 223."""
    _table(LARGER)


def arcs_by_chance(seed: int) -> int:
    """Among independent columns of two to four states, whose shares are drawn at random."""
    rng = stream("independent", seed)
    states = {f"x{node}": list("abcd"[: rng.integers(2, 5)]) for node in range(COLUMNS)}
    truth = Network(states, None, {name: rng.dirichlet([2.0] * len(own)) for name, own in states.items()})
    return bn.learn_structure(bn.sample(truth, 1000, missing=0.3, seed=seed), seed=seed, threads=1).details["arcs"]


def independent() -> None:
    """How many arcs are chosen where there are none."""
    counts = list(measured(arcs_by_chance, [(seed,) for seed in SEEDS]).values())
    print_listing(["columns", "arcs on average", "most"], [[COLUMNS, f"{np.mean(counts):.1f}", max(counts)]])


def beside_bnlearn() -> None:
    """From the sweep of benchmarks/studies/structure.toml, which must have ended.

    Each peer is compared on the experiments in which both it and `structure` gave a network.
    """
    results = open_whole(ROOT / "results", "structure")
    measures = results.measures.merge(results.settings[["setting", "network", "mechanism"]], on="setting")
    wide = measures.pivot_table("value", ["mechanism", "network", "experiment"], ["method", "metric"])
    parts = {"both": wide, "MCAR": wide.loc["mcar"], "MAR": wide.loc["mar"]}

    def row(peer: str, mechanism: str) -> list[object]:
        paired = parts[mechanism][["structure", peer]].dropna()
        means = paired.groupby("network").mean()
        ours, theirs = means["structure"], means[peer]
        kl = geometric_mean((ours["joint"] / theirs["joint"]).to_numpy())
        shd = f"{ours['shd'].sum() / theirs['shd'].sum():.2f}: {ours['shd'].mean():.1f}, {theirs['shd'].mean():.1f}"
        seconds = f"{ours['seconds'].median():.1f}, {theirs['seconds'].median():.1f}"
        better = f"{(ours['joint'] < theirs['joint']).sum()} of {len(means)}"
        return [peer, mechanism, f"{len(paired):,}", kl, better, shd, seconds]

    header = ["peer", "mechanism", "experiments", "KL over the peer's", "networks on which ours is lower"]
    rows = (row(peer, mechanism) for peer in PEERS for mechanism in parts)
    print_listing([*header, "SHD over the peer's: ours, theirs", "median CPU s: ours, theirs"], rows)


if __name__ == "__main__":
    run_parts(__doc__, smaller, smaller_for_longer, larger, independent, beside_bnlearn)
