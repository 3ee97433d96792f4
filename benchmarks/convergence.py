"""How often `bayes` says that it has not converged: when a table is stuck, and when nothing is."""

import warnings
from collections.abc import Iterator

import numpy as np

import pipeline as bn
from benchmarks.common import print_table, run_parts, shared
from pipeline.model import GAP, Dataset, Network
from pipeline.model.draw import random_tables, sample_rows, stream
from pipeline.simulate import hide

SEEDS = 20
ROWS = 500


def band(nodes: int, states: int, parents: int) -> Network:
    """Each node depends on the few before it."""
    names = [f"x{node}" for node in range(nodes)]
    arcs = {name: names[max(node - parents, 0) : node] for node, name in enumerate(names)}
    return Network(dict.fromkeys(names, tuple(f"s{state}" for state in range(states))), arcs)


LARGE = {"few large tables": band(36, 5, 4), "many small tables": band(1565, 4, 2)}


def sampled(structure: Network, missing: float, seed: int) -> Dataset:
    rng = stream("convergence", seed)
    values = sample_rows(random_tables(structure, rng, 1.0), ROWS, rng)
    return Dataset(structure, hide(values, missing, rng))


def by_chance() -> None:
    """Networks of 100,000 cells whose gaps are too few to slow the chains: any alarm is a false one."""

    def rows() -> Iterator[list[object]]:
        for name, structure in LARGE.items():
            for prior, missing in (("count:1", 0.0), (None, 0.05)):
                fits = (bn.fit(structure, sampled(structure, missing, s), prior=prior, seed=s) for s in range(SEEDS))
                converged, r_hats = zip(*((fit.converged, fit.details["max_r_hat"]) for fit in fits), strict=True)
                alarms = f"{converged.count(False)} of {SEEDS}"
                yield [name, f"{structure.n_cells:,}", prior or "learned", missing, alarms, f"{max(r_hats):.3f}"]

    print_table(["network", "cells", "prior", "missing", "not converged", "largest R-hat"], rows())


def with_stuck_pair(structure: Network, seed: int) -> tuple[Network, object]:
    """Complete rows, and beside them A -> B, each seen in 500,000 rows and never together."""
    states = dict(zip(structure.names, structure.states, strict=True)) | {"A": ["a0", "a1"], "B": ["b0", "b1"]}
    arcs = {name: [structure.names[parent] for parent in structure.family(name)[:-1]] for name in structure.names}
    network = Network(states, arcs | {"B": ["A"]})
    values = np.full((ROWS + 4, len(states)), GAP)
    values[:ROWS, :-2] = sampled(structure, 0.0, seed).values
    values[ROWS:, -2:] = [[0, GAP], [1, GAP], [GAP, 0], [GAP, 1]]
    return network, Dataset(network, values, [1] * ROWS + [250_000] * 4)


def stuck() -> None:
    """The same networks, and Alarm, with one more table that the chains cannot explore."""

    def rows() -> Iterator[list[object]]:
        for name, structure in {"alarm": bn.read_network("alarm"), **LARGE}.items():
            fits = (bn.fit(*with_stuck_pair(structure, seed), seed=seed) for seed in range(SEEDS))
            named, r_hats = zip(*(("'B'" in "".join(f.warnings), f.details["max_r_hat"]) for f in fits), strict=True)
            yield [name, f"{structure.n_cells + 6:,}", f"{sum(named)} of {SEEDS}", f"{min(r_hats):.2f}"]

    print_table(["network", "cells", "not converged, with the table named", "least R-hat"], rows())


def standard() -> None:
    """The default fit of 1,000 rows from each network's published tables: its verdict, and its largest R-hat."""

    def verdict(network: Network, missing: float) -> str:
        fit = bn.fit(network, bn.sample(network, 1000, missing=missing, seed=1))
        return f"{'yes' if fit.converged else 'no'}, {fit.details['max_r_hat']:.2f}"

    networks = {path.name.split(".")[0]: bn.read_network(path) for path in shared("networks").glob("*.bif*")}
    rows = (
        [name, f"{network.n_cells:,}", *(verdict(network, missing) for missing in (0.0, 0.3, 0.6))]
        for name, network in sorted(networks.items(), key=lambda item: item[1].n_cells)
    )
    print_table(["network", "cells", "no gaps", "30% missing", "60% missing"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, by_chance, stuck, standard)
