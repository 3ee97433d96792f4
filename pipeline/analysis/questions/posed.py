"""A network under a scenario, as plain CPTs and one row of evidence.

- A node that is set loses its parents, and so does a decision.
- Uncertain evidence, a set of states and a value that is known to be missing each become an observed child.
- A noisy-MAX node becomes a chain, each link of which is the stronger of the last and the effect of one parent.
- A utility becomes a node whose chance of being `HIGH` is its value, scaled to lie from 0 to 1 (Cooper, 1988).
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.analysis.questions.scenario import Scenario
from pipeline.analysis.questions.sources import Causes, Source
from pipeline.model import MISSING, Network
from pipeline.model.arrays import Floats, Ints

HIGH = 1  # the second state of any child that is added
_BATCH_CELLS = 2**22


class Part(NamedTuple):
    """One node of the posed network."""

    n_states: int
    parents: Sequence[int]
    # Its CPT: constants, the places in a draw of its entries, or a function of the draws [draw, place].
    table: Floats | Ints | Callable[[Floats], Floats]
    owner: int | None = None  # the user's node whose uncertain numbers it holds
    role: str = "table"  # or "leak", "cause" or "missing rates". A cause's last parent is the user's.
    seen: int = MISSING


class Posed:
    """The user's nodes keep their positions, and the utilities that have tables follow them in order."""

    def __init__(self, source: Source, scenario: Scenario) -> None:
        self._source = source
        network = source.network
        self.parts = [self._own_part(node, scenario) for node in range(len(network.names))]
        for utility in network.declared.utilities.values():
            if not utility.is_sum:
                self.parts.append(Part(2, list(map(network.index, utility.parents)), _child_table(utility.scaled)))
        for node, causes in source.causes.items():
            if node not in scenario.set_to:
                self._add_chain(node, causes)
        self._add_witnesses(scenario)

        named = dict.fromkeys(network.names)  # A message of the engine's may show them.
        for node in range(len(network.names), len(self.parts)):
            name = f"(helper {node})"
            while name in named:
                name += "'"
            named[name] = None
        names = list(named)
        self.network = Network(
            {name: list(map(str, range(part.n_states))) for name, part in zip(names, self.parts, strict=True)},
            {name: [names[parent] for parent in part.parents] for name, part in zip(names, self.parts, strict=True)},
        )
        self.evidence = np.array([part.seen for part in self.parts], np.int16)
        self._constants = np.zeros(self.network.n_cells)
        places = np.full(self.network.n_cells, -1)
        for node, part in enumerate(self.parts):
            if isinstance(part.table, np.ndarray):
                (places if part.table.dtype.kind == "i" else self._constants)[self.network.cells(node)] = (
                    part.table.ravel()
                )
        self._places = np.maximum(places, 0)
        self._constant_cells = np.flatnonzero(places < 0)

    @property
    def mean(self) -> Floats:
        """The CPTs [cell] that the source's mean gives."""
        return self._tables(self._source.mean[None])[0]

    def batches(self) -> Iterator[Floats]:
        """The CPTs of all the draws in order, as several arrays [draw, cell]."""
        source = self._source
        size = max(_BATCH_CELLS // max(self.network.n_cells, len(source.mean)), 1)
        for numbers in np.array_split(np.arange(source.n_draws), math.ceil(source.n_draws / size)):
            yield self._tables(source.values(numbers))

    def _tables(self, values: Floats) -> Floats:
        theta = values.take(self._places, axis=1)
        theta[:, self._constant_cells] = self._constants[self._constant_cells]
        for node, part in enumerate(self.parts):
            if callable(part.table):
                theta[:, self.network.cells(node)] = part.table(values).reshape(len(values), -1)
        return self.network.normalise(theta)

    def _own_part(self, node: int, scenario: Scenario) -> Part:
        network = self._source.network
        n_states = int(network.cards[node])
        if node in scenario.set_to:
            return Part(n_states, (), (np.arange(n_states) == scenario.set_to[node]) * 1.0, seen=scenario.set_to[node])
        states = scenario.given.get(node, ())
        seen = min(states) if len(states) == 1 else MISSING
        places = self._source.cells[network.cells(node)]
        if network.names[node] in network.declared.decisions:
            return Part(n_states, (), network.table(node).reshape(-1, n_states)[0], seen=seen)
        return Part(n_states, network.parents[node], places, node, seen=seen)

    def _add_chain(self, node: int, causes: Causes) -> None:
        n_states = len(causes.leak)
        link = Part(n_states, (), causes.leak, node, "leak")
        for parent, places in causes.by_parent.items():
            self.parts.append(link)
            link = Part(n_states, (len(self.parts) - 1, parent), functools.partial(_link_table, places), node, "cause")
        self.parts.append(link)
        self.parts[node] = Part(
            n_states, [len(self.parts) - 1], np.eye(n_states)[:, causes.ranks], seen=self.parts[node].seen
        )

    def _add_witnesses(self, scenario: Scenario) -> None:
        for node, states in scenario.given.items():
            if len(states) > 1:
                is_allowed = np.isin(np.arange(self.parts[node].n_states), list(states))
                self.parts.append(Part(2, [node], _child_table(is_allowed.astype(np.float64)), seen=HIGH))
        for node, weights in scenario.likelihoods.items():
            self.parts.append(Part(2, [node], _child_table(weights), seen=HIGH))
        for node, rates in scenario.missing.items():
            if node in self._source.rates:
                table = functools.partial(_drawn_child_table, self._source.rates[node])
                self.parts.append(Part(2, [node], table, node, "missing rates", HIGH))
            else:
                self.parts.append(Part(2, [node], _child_table(rates), seen=HIGH))


def _child_table(chances: Floats) -> Floats:
    return np.stack([1 - chances, chances], axis=-1)


def _drawn_child_table(places: Ints, values: Floats) -> Floats:
    return _child_table(values[:, places])


def _link_table(places: Ints, values: Floats) -> Floats:
    """[draw, the last link's rank, the parent's state, rank], from the places [the parent's state, rank] of a cause."""
    chances = values[:, None, places]
    last = np.arange(places.shape[1])[:, None, None]
    ranks = np.arange(places.shape[1])
    return np.where(ranks > last, chances, 0.0) + np.where(ranks == last, chances.cumsum(axis=-1), 0.0)
