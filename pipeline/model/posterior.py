"""Draws of a network's CPTs from their posterior.

A draw is a vector of *parameters*: the cells of the plain CPTs, then the leak and the causes of each noisy-MAX node,
then the missing rates of each informative node. CPTs are made from them a few at a time, since a
noisy-MAX CPT may have millions of cells.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.model.additions import indicator_table
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.errors import TooLargeError
from pipeline.model.network import Network
from pipeline.model.noisy_max import NoisyMax

MAX_DRAWN_VALUES = 2**28  # that may be asked for at once
_BATCH_CELLS = 2**22
LEAST_DRAWN = 1e-38  # Single precision rounds less to 0, which would rule out what the posterior allows.

Label = tuple[str, str, str, str]  # a parameter's kind, node, condition and state


class NoisyPlaces(NamedTuple):
    """Where the parts of a `NoisyMax` lie in a draw."""

    off: tuple[int, ...]
    leak: Ints
    causes: list[Ints]


class Parameters:
    """Where each parameter lies in a draw. `off` has the off states of each noisy-MAX node."""

    def __init__(self, network: Network, off: Mapping[int, tuple[int, ...]], informative: Sequence[int]) -> None:
        self.network = network
        is_plain = np.array([node not in off for node in range(len(network.names))])
        self.plain_cells: Ints = np.flatnonzero(np.repeat(is_plain, np.diff(network.offsets)))
        self.size = len(self.plain_cells)
        self.noisy_max: dict[int, NoisyPlaces] = {}
        for node in sorted(off):
            *parent_cards, card = network.shape(node)
            leak = self._next(card)
            causes = [self._next(parent_card, card) for parent_card in parent_cards]
            self.noisy_max[node] = NoisyPlaces(off[node], leak, causes)
        self.rates: dict[int, Ints] = {node: self._next(network.cards[node]) for node in sorted(informative)}

    def tables(self, values: Floats) -> Floats:
        """The CPTs [draw, cell] that these parameters [draw, parameter] give."""
        network = self.network
        if not self.noisy_max:
            return network.normalise(values[:, : network.n_cells])
        tables = np.empty((len(values), network.n_cells))
        tables[:, self.plain_cells] = values[:, : len(self.plain_cells)]
        for node, places in self.noisy_max.items():
            for table, own in zip(tables, values, strict=True):
                causes = [own[cause] for cause in places.causes]
                table[network.cells(node)] = NoisyMax(places.off, own[places.leak], causes).table().ravel()
        return network.normalise(tables)

    def row_starts(self) -> Ints:
        """Where each run of parameters that sums to 1 starts, and where the last ends. Missing rates are in none."""
        network = self.network
        sizes = [network.row_sizes[np.isin(network.row_starts[:-1], self.plain_cells)]]
        for node in self.noisy_max:
            *parent_cards, card = network.shape(node)
            sizes.append(np.full(1 + sum(parent_cards), card))
        return np.concatenate([[0], np.cumsum(np.concatenate(sizes))])

    def labels(self) -> Iterator[Label]:
        """What each parameter is, in order."""
        for node in range(len(self.network.names)):
            if node not in self.noisy_max:
                rows = itertools.product(*map(self._conditions, self.network.parents[node]))
                yield from self._labelled("table", node, list(map(", ".join, rows)))
        for node in self.noisy_max:
            yield from self._labelled("leak", node, [""])
            for parent in self.network.parents[node]:
                yield from self._labelled("cause", node, self._conditions(parent))
        for node in self.rates:
            yield from self._labelled("gap", node, [""])

    def _conditions(self, parent: int) -> list[str]:
        return [f"{self.network.names[parent]}={state}" for state in self.network.states[parent]]

    def _labelled(self, kind: str, node: int, conditions: list[str]) -> Iterator[Label]:
        return itertools.product([kind], [self.network.names[node]], conditions, self.network.states[node])

    def _next(self, *shape: int) -> Ints:
        places = self.size + np.arange(math.prod(shape)).reshape(shape)
        self.size += places.size
        return places


class DrawnGraph(NamedTuple):
    """One of the graphs of a learned structure. Its probability is in proportion to the number of its draws."""

    network: Network  # with its mean CPTs
    draws: "Posterior"


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws of several chains, which are numbered chain by chain, and what a fit made of them."""

    parameters: Parameters
    mean: Floats  # [parameter]
    is_constant: Bools  # [parameter]: whether every draw has the mean, which is more exact than a draw as it is kept
    steps: Sequence[np.ndarray]  # each is [place, chain]
    places: Ints  # [parameter]: where a step holds it
    converged: bool
    # For each cell of the network that it serves, its place in that of `parameters`, whose order may differ.
    order: Ints | slice = field(default_factory=lambda: slice(None))
    level: float | None = None  # of the intervals
    # Each is by the cells of the network: lower, upper, r_hat, ess, ess_tail, prior and count. A file holds none.
    summaries: Mapping[str, Floats] = field(default_factory=dict)
    # If the arcs were learned too, all the above is given the chosen graph, and answers average over these instead.
    graphs: tuple[DrawnGraph, ...] = ()

    def __len__(self) -> int:
        return len(self.steps) * self.n_chains

    @property
    def n_chains(self) -> int:
        """How many chains they came from."""
        return self.steps[0].shape[1]

    def values(self, numbers: Sequence[int] | Ints, chosen: slice = slice(None)) -> Floats:
        """The `chosen` parameters in the draws of these numbers: [draw, parameter]."""
        places = self.places[chosen]
        mean = self.mean[chosen]
        values = np.empty((len(numbers), len(places)))
        for own, number in zip(values, numbers, strict=True):
            chain, step = divmod(number, len(self.steps))
            own[:] = self.steps[step][places, chain]
        np.maximum(values, np.minimum(mean, LEAST_DRAWN), out=values)
        np.copyto(values, mean, where=self.is_constant[chosen])
        return values

    def batches(self, numbers: Ints) -> Iterator[Floats]:
        """The CPTs in the draws of these numbers, as several arrays [draw, cell]."""
        size = max(_BATCH_CELLS // self.parameters.network.n_cells, 1)
        for first in range(0, len(numbers), size):
            tables = self.parameters.tables(self.values(numbers[first : first + size]))
            tables = tables[:, self.order]
            yield np.maximum(tables, self._least_tables, out=tables)

    @cached_property
    def mean_tables(self) -> Floats:
        """Those that the fit gave: [cell]."""
        return self.parameters.tables(self.mean[None])[0, self.order]

    @cached_property
    def _least_tables(self) -> Floats:
        """A noisy-MAX cell is a difference, which may round to 0 though no parameter does."""
        return np.minimum(self.mean_tables, LEAST_DRAWN)

    def indicator_cpts(self, network: Network, rates: Mapping[int, Floats], numbers: Ints) -> Floats:
        """The CPTs [draw, cell] of some nodes' missingness indicators. Any that has no draws keeps its `rates`."""
        places = self.places_of_rates(network)
        cpts = []
        for values in self.values(numbers):
            drawn = [values[places[node]] if node in places else own for node, own in rates.items()]
            cpts.append(indicator_table(np.concatenate([np.empty(0), *drawn])).ravel())
        return np.maximum(cpts, LEAST_DRAWN)

    def places_of_rates(self, network: Network) -> dict[int, Ints]:
        """Where a draw holds the missing rates [state] of each node that has them, in the order of `network`."""
        own = self.parameters.network
        places = {}
        for node, rates in self.parameters.rates.items():
            position = network.index(own.names[node])
            places[position] = rates[list(map(own.states[node].index, network.states[position]))]
        return places


def require_holdable(n_draws: int, size: int) -> None:
    """Refuse to hold so many draws, of so many numbers each, at once."""
    if n_draws * size > MAX_DRAWN_VALUES:
        raise TooLargeError(
            f"{n_draws:,} draws of {size:,} probabilities each are past the limit of {MAX_DRAWN_VALUES:,} in all"
        )
