"""Directed acyclic graphs, as each node's parents: their equivalence classes, and how far apart two of those lie."""

import graphlib
from collections.abc import Sequence

from pipeline.model.network import Network

Parents = Sequence[Sequence[int]]  # [node]
Arc = tuple[int, int]  # parent and child
# A CPDAG. For each pair of adjacent nodes, the lower first: the node that its arc points to, or UNDIRECTED.
Marks = dict[tuple[int, int], int]
UNDIRECTED = -1


def arcs_of(parents: Parents) -> list[Arc]:
    """By child, and then as its parents are listed."""
    return [(parent, child) for child, own in enumerate(parents) for parent in own]


def with_parents(network: Network, parents: Parents) -> Network:
    """A network of the same nodes and states, with these arcs and no CPTs."""
    names = network.names
    by_name = {name: [names[parent] for parent in own] for name, own in zip(names, parents, strict=True)}
    other = Network(dict(zip(names, network.states, strict=True)), by_name, name=network.name, labels=network.labels)
    other.declared = type(network.declared)(unordered=network.declared.unordered)
    return other


def cpdag(parents: Parents) -> Marks:
    """The arcs that every graph of the same independences has, and the edges that some have each way round.

    This is Chickering's (1995) labelling: the arcs into a node are settled by its last parent, once that one's are.
    """
    order = list(graphlib.TopologicalSorter(dict(enumerate(parents))).static_order())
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
