"""Random streams named by coordinates, and the draws that need only a network."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Floats, Ints
from pipeline.model.dataset import MISSING
from pipeline.model.errors import InputError
from pipeline.model.network import Network

Seed = tuple[int | str, ...]


def stream(*coordinates: int | str) -> np.random.Generator:
    """A generator that depends on these coordinates and nothing else."""
    plain = [coordinate if isinstance(coordinate, str) else int(coordinate) for coordinate in coordinates]
    digest = hashlib.sha256(repr(plain).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest[:16])))


def random_weights(cells: int, rng: np.random.Generator, concentration: float | None = None) -> Floats:
    """Positive numbers [cell] whose rows, once normalised, are Dirichlet; with no concentration, uniform draws."""
    if concentration is None:
        return 1.0 - rng.random(cells)
    return np.maximum(rng.standard_gamma(concentration, cells), 1e-300)


def random_tables(network: Network, rng: np.random.Generator, concentration: float | None = None) -> Network:
    """The network with new CPTs, each row of which is `random_weights`, normalised."""
    weights = random_weights(network.n_cells, rng, concentration)
    return network.with_theta(network.normalise(weights))


def sample_rows(network: Network, n: int, rng: np.random.Generator) -> Ints:
    """Complete rows [n, node], drawn parents first."""
    values = np.zeros((len(network.names), n), np.int16)  # [node, n]
    cards = network.cards.tolist()
    tables = np.split(network.theta, network.offsets[1:-1])
    for node in network.order:
        *upper_edges, total = tables[node].reshape(-1, cards[node]).cumsum(axis=1).T  # each [table row]
        table_row = np.zeros(n, np.int64)  # [n], chosen by the parents' states
        for parent in network.parents[node]:
            table_row = table_row * cards[parent] + values[parent]
        # Scaling by the row's own total keeps rounding from ever choosing a state of probability 0.
        point = rng.random(n) * total[table_row]
        for upper_edge in upper_edges:
            values[node] += point >= upper_edge[table_row]
    return np.ascontiguousarray(values.T)


def hide(values: Ints, rate: ArrayLike, rng: np.random.Generator) -> Ints:
    """A copy of `values[row, node]`, each value hidden with probability `rate`: one number, [node] or [row, node]."""
    rates = np.asarray(rate, np.float64)
    if not ((rates >= 0) & (rates <= 1)).all():
        raise InputError(f"a rate of missing values must be from 0 to 1, not {rate!r}")
    hidden = values.copy()
    hidden[rng.random(values.shape) < rates] = MISSING
    return hidden
