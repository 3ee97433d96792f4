"""Directed acyclic graphs, as each node's parents: their equivalence classes, and how far apart two of those lie."""

import graphlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Bools, Floats
from pipeline.model.declared import Declared
from pipeline.model.network import Network

Graph = tuple[tuple[int, ...], ...]  # each node's parents
Parents = Sequence[Sequence[int]]  # the same, in any containers
Arc = tuple[int, int]  # parent and child
# A CPDAG. For each pair of adjacent nodes, the lower first: the node that its arc points to, or UNDIRECTED.
Marks = dict[tuple[int, int], int]
UNDIRECTED = -1


class ArcBeliefs(NamedTuple):
    """What a sample of graphs says of each arc. The matrices are [child, parent]."""

    probability: Floats
    is_disputed: Bools  # whether some chains are nearly sure of the edge, and others of its absence
    is_undirected: Bools  # of the chosen graph's arcs: whether an equivalent graph within the rules has it reversed

    @property
    def adjacency(self) -> Floats:
        """The probability of an arc in either direction."""
        return self.probability + self.probability.T


def arcs_of(parents: Parents) -> list[Arc]:
    """By child, and then as its parents are listed."""
    return [(parent, child) for child, own in enumerate(parents) for parent in own]


def as_matrix(parents: Parents) -> Bools:
    """[child, parent]."""
    matrix = np.zeros((len(parents),) * 2, bool)
    for child, own in enumerate(parents):
        matrix[child, list(own)] = True
    return matrix


def without_arcs(parents: Parents, dropped: Sequence[Arc]) -> Graph:
    """The graph, less those."""
    lost = set(dropped)
    return tuple(tuple(parent for parent in own if (parent, child) not in lost) for child, own in enumerate(parents))


def descendants(parents: Parents) -> Bools:
    """[node, other]: whether a directed path leads from the node to the other, or they are the same."""
    below = np.eye(len(parents), dtype=bool)
    for node in reversed(_parents_first(parents)):
        below[list(parents[node])] |= below[node]
    return below


def parents_by_name(network: Network) -> dict[str, list[str]]:
    """As `Network` takes them."""
    return {
        name: [network.names[parent] for parent in own]
        for name, own in zip(network.names, network.parents, strict=True)
    }


def parents_in(layout: Network, other: Network) -> Graph:
    """The graph of a network that has the nodes of `layout`, by their positions there."""
    by_name = parents_by_name(other)
    return tuple(tuple(map(layout.index, by_name[name])) for name in layout.names)


def with_parents(network: Network, parents: Parents) -> Network:
    """A network of the same nodes and states, with these arcs and no CPTs."""
    names = network.names
    other = Network(
        dict(zip(names, network.states, strict=True)),
        {name: [names[parent] for parent in own] for name, own in zip(names, parents, strict=True)},
        name=network.name,
        labels=network.labels,
    )
    said = network.declared
    other.declared = Declared(intervals=said.intervals, titles=said.titles, unordered=said.unordered)
    return other


def _parents_first(parents: Parents) -> list[int]:
    return list(graphlib.TopologicalSorter(dict(enumerate(parents))).static_order())


def cpdag(parents: Parents) -> Marks:
    """The arcs that every graph of the same independences has, and the edges that some have each way round.

    This is Chickering's (1995) labelling: the arcs into a node are settled by its last parent, once that one's are.
    """
    order = _parents_first(parents)
    ranks = {node: rank for rank, node in enumerate(order)}
    compelled: dict[int, set[int]] = {}
    for node in order:
        own = set(parents[node])
        compelled[node] = set()
        if own:
            last = max(own, key=ranks.__getitem__)
            is_decided = not compelled[last] <= own or not own <= {last, *parents[last]}
            compelled[node] = own if is_decided else compelled[last]
    return {
        (min(parent, child), max(parent, child)): child if parent in compelled[child] else UNDIRECTED
        for parent, child in arcs_of(parents)
    }


def structural_hamming_distance(one: Parents, other: Parents) -> int:
    """The number of pairs of nodes on which the two graphs' CPDAGs differ."""
    first = cpdag(one)
    second = cpdag(other)
    return sum(first.get(pair) != second.get(pair) for pair in first.keys() | second.keys())


def covered_turns(source: Parents, target: Parents) -> Iterator[Arc]:
    """Arcs to reverse one by one, to get from a graph to one that has the same independences.

    Each is *covered* when its turn comes: its ends have the same other parents.
    """
    parents = list(map(set, source))
    left = [(parent, child) for parent, child in arcs_of(source) if parent not in target[child]]
    while left:
        parent, child = next(arc for arc in left if parents[arc[1]] == {arc[0], *parents[arc[0]]})
        left.remove((parent, child))
        parents[child].remove(parent)
        parents[parent].add(child)
        yield parent, child
