"""How often `bayes` says that it has not converged: when a CPT is stuck, and when nothing is."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pipeline as bn
from benchmarks.common import measured, print_listing, run_parts
from pipeline.model import MISSING, Dataset, Network
from pipeline.model.draw import hide, random_tables, sample_rows, stream

SEEDS = 20
ROWS = 500


def band(nodes: int, states: int, parents: int) -> Network:
    """Each node depends on the few before it."""
    names = [f"x{node}" for node in range(nodes)]
    arcs = {name: names[max(node - parents, 0) : node] for node, name in enumerate(names)}
    state_names = tuple(f"s{state}" for state in range(states))
    return Network(dict.fromkeys(names, state_names), arcs)


LARGE = {"few large CPTs": band(36, 5, 4), "many small CPTs": band(1565, 4, 2)}


def sampled(structure: Network, missing: float, seed: int) -> Dataset:
    """Incomplete rows, from random CPTs for the structure."""
    rng = stream("convergence", seed)
    values = sample_rows(random_tables(structure, rng, 1.0), ROWS, rng)
    return Dataset(structure, hide(values, missing, rng))


def free_fit(name: str, prior: str | None, missing: float, seed: int) -> dict[str, Any]:
    """The verdict on one fit of `by_chance`."""
    fit = bn.fit(LARGE[name], sampled(LARGE[name], missing, seed), prior=prior, seed=seed, threads=1)
    return {"converged": fit.converged, "r_hat": fit.details["max_r_hat"]}


def by_chance() -> None:
    """Networks of 100,000 entries whose missing values are too few to slow the chains: any alarm is a false one."""
    settings = [(name, *own) for name in LARGE for own in (("count:1", 0.0), (None, 0.05))]
    found = measured(free_fit, [(*setting, seed) for seed in range(SEEDS) for setting in settings])

    def rows() -> Iterator[list[object]]:
        for name, prior, missing in settings:
            fits = [found[name, prior, missing, seed] for seed in range(SEEDS)]
            alarms = f"{sum(not fit['converged'] for fit in fits)} of {SEEDS}"
            largest = f"{max(fit['r_hat'] for fit in fits):.3f}"
            yield [name, f"{LARGE[name].n_cells:,}", prior or "learned", missing, alarms, largest]

    print_listing(["network", "entries", "prior", "missing", "not converged", "largest R-hat"], rows())


def with_stuck_pair(structure: Network, seed: int) -> tuple[Network, Dataset]:
    """Complete rows, and beside them A -> B, each seen in 500,000 rows and never together."""
    states = dict(zip(structure.names, structure.states, strict=True)) | {"A": ["a0", "a1"], "B": ["b0", "b1"]}
    arcs = {}
    for name, parents in zip(structure.names, structure.parents, strict=True):
        arcs[name] = [structure.names[parent] for parent in parents]
    network = Network(states, arcs | {"B": ["A"]})
    values = np.full((ROWS + 4, len(states)), MISSING)
    values[:ROWS, :-2] = sampled(structure, 0.0, seed).values
    values[ROWS:, -2:] = [[0, MISSING], [1, MISSING], [MISSING, 0], [MISSING, 1]]
    return network, Dataset(network, values, [1] * ROWS + [250_000] * 4)


def stuck_fit(name: str, seed: int) -> dict[str, Any]:
    """The verdict on one fit of `stuck`."""
    network, data = with_stuck_pair(LARGE.get(name) or bn.read_network(name), seed)
    fit = bn.fit(network, data, seed=seed, keep_zeros=False, threads=1)
    is_found = not fit.converged and any("'B'" in warning for warning in fit.warnings)
    return {"entries": network.n_cells, "found": is_found, "r_hat": fit.details["max_r_hat"]}


def stuck() -> None:
    """The same networks, and Alarm, with one more CPT that the chains cannot explore."""
    names = ["alarm", *LARGE]
    found = measured(stuck_fit, [(name, seed) for seed in range(SEEDS) for name in names])

    def rows() -> Iterator[list[object]]:
        for name in names:
            fits = [found[name, seed] for seed in range(SEEDS)]
            named = f"{sum(fit['found'] for fit in fits)} of {SEEDS}"
            yield [name, f"{fits[0]['entries']:,}", named, f"{min(fit['r_hat'] for fit in fits):.2f}"]

    print_listing(["network", "entries", "not converged, with the CPT named", "least R-hat"], rows())


if __name__ == "__main__":
    run_parts(__doc__, by_chance, stuck)
