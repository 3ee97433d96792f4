"""Match tables to other tables: by name, or by their numbers for hidden states, which the data cannot tell apart."""

from collections.abc import Collection, Sequence

import numpy as np

from pipeline.model.arrays import Floats, Ints
from pipeline.model.errors import InputError, listed
from pipeline.model.network import Network

_MAX_ROUNDS = 20


def tables_in_layout(layout: Network, other: Network, sides: tuple[str, str]) -> Floats:
    """The tables of `other` [cell], with nodes, parents and states in the order of `layout`.

    `sides` is what an error calls the two.
    """
    if (layout.names, layout.states, layout.parents) == (other.names, other.states, other.parents):
        return other.theta
    _places("the nodes", layout.names, other.names, sides)
    states = [
        _places(f"the states of node {node!r}", own, other.states[other.index(node)], sides)
        for node, own in zip(layout.names, layout.states, strict=True)
    ]
    tables = []
    for node in layout.names:
        family = [layout.names[member] for member in layout.family(node)]
        other_family = [other.names[member] for member in other.family(node)]
        table = other.table(node).transpose(_places(f"the parents of node {node!r}", family, other_family, sides))
        tables.append(table[np.ix_(*(states[member] for member in layout.family(node)))].ravel())
    return np.concatenate(tables)


def _places(what: str, wanted: Sequence[str], found: Sequence[str], sides: tuple[str, str]) -> list[int]:
    """Where each wanted name is among those found."""
    only = {sides[0]: set(wanted) - set(found), sides[1]: set(found) - set(wanted)}
    if differences := [f"only the {side} has {listed(sorted(names), 6)}" for side, names in only.items() if names]:
        raise InputError(f"{what} differ: {'; '.join(differences)}")
    places = {name: place for place, name in enumerate(found)}
    return [places[name] for name in wanted]


def align(network: Network, theta: Floats, target: Floats, hidden: Sequence[int]) -> Floats:
    """`theta` [cell] with each hidden node's states permuted to lie nearest to `target`."""
    return theta[alignment(network, theta, target, hidden)] if hidden else theta


def alignment(network: Network, theta: Floats, target: Floats, hidden: Sequence[int]) -> Ints:
    """The cells of `theta`, in the order that aligns it."""
    from scipy.optimize import linear_sum_assignment

    order = np.arange(network.n_cells)
    tables = {h: [n for n in range(len(network.names)) if h in network.family(n)] for h in hidden}
    # Nodes with the most observed neighbours go first; until a node has had its turn, its axis is averaged out.
    turns = sorted(hidden, key=lambda h: -sum(n not in tables for n in tables[h]))
    waiting = set(hidden)
    for _ in range(_MAX_ROUNDS):
        settled = not waiting or len(hidden) == 1
        for node in turns:
            waiting.discard(node)
            ours, theirs = (_by_state(network, t, node, tables[node], waiting) for t in (theta[order], target))
            permutation = linear_sum_assignment(theirs @ ours.T, maximize=True)[1]
            settled &= len(hidden) == 1 or bool((permutation == np.arange(len(permutation))).all())
            for table in tables[node]:
                cells = order[network.cells(table)].reshape(network.shape(table))
                cells[...] = cells.take(permutation, axis=network.family(table).index(node))
        if settled:
            break
    return order


def _by_state(network: Network, theta: Floats, node: int, tables: list[int], averaged: Collection[int]) -> Floats:
    """All that the tables say of each of a node's states: [state, feature]."""
    features = []
    for table in tables:
        family = network.family(table)
        values = theta[network.cells(table)].reshape(network.shape(table))
        values = values.mean(axis=tuple(i for i, member in enumerate(family) if member in averaged), keepdims=True)
        features.append(np.moveaxis(values, family.index(node), 0).reshape(network.cards[node], -1))
    return np.hstack(features)
