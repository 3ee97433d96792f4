"""Match CPTs to other CPTs: by name, or by their numbers for hidden states, which the data cannot tell apart."""

from collections.abc import Collection, Sequence

import numpy as np

from pipeline.model.arrays import Floats, Ints
from pipeline.model.errors import InputError, listed
from pipeline.model.graphs import parents_in, with_parents
from pipeline.model.network import Network

_MAX_PASSES = 20
_DIGITS = 3  # A uniform row may be typed as 0.3333, 0.3333, 0.3334.


def tables_in_layout(layout: Network, other: Network, sides: tuple[str, str]) -> Floats:
    """The CPTs of `other` [cell], with nodes, parents and states in the order of `layout`.

    `sides` is what an error calls the two.
    """
    return other.theta[cells_in_layout(layout, other, sides)]


def laid_out_like(layout: Network, other: Network, sides: tuple[str, str]) -> Network:
    """`other`, with nodes and states in the order of `layout`; and parents too, unless its arcs are others."""
    structure = structure_in_layout(layout, other, sides)
    return structure.with_theta(tables_in_layout(structure, other, sides))


def structure_in_layout(layout: Network, other: Network, sides: tuple[str, str]) -> Network:
    """The same without CPTs. It is `layout` itself, if the two have the same arcs."""
    _places("the nodes", layout.names, other.names, sides)
    parents = parents_in(layout, other)
    return layout if list(map(set, parents)) == list(map(set, layout.parents)) else with_parents(layout, parents)


def cells_in_layout(layout: Network, other: Network, sides: tuple[str, str]) -> Ints | slice:
    """For each cell of `layout`, that of `other` which has the same names."""
    if (layout.names, layout.states, layout.parents) == (other.names, other.states, other.parents):
        return slice(None)
    _places("the nodes", layout.names, other.names, sides)
    states = [
        _places(f"the states of node {node!r}", own, other.states[other.index(node)], sides)
        for node, own in zip(layout.names, layout.states, strict=True)
    ]
    tables = []
    for node in layout.names:
        family = [layout.names[member] for member in layout.family(node)]
        other_family = [other.names[member] for member in other.family(node)]
        cells = np.arange(other.cells(node).start, other.cells(node).stop).reshape(other.shape(node))
        table = cells.transpose(_places(f"the parents of node {node!r}", family, other_family, sides))
        state_orders = [states[member] for member in layout.family(node)]
        tables.append(table[np.ix_(*state_orders)].ravel())
    return np.concatenate(tables)


def _places(what: str, wanted: Sequence[str], found: Sequence[str], sides: tuple[str, str]) -> list[int]:
    """Where each wanted name is among those found."""
    only = {sides[0]: set(wanted) - set(found), sides[1]: set(found) - set(wanted)}
    differences = [f"only the {side} has {listed(sorted(names), 6)}" for side, names in only.items() if names]
    if differences:
        raise InputError(f"{what} differ: {'; '.join(differences)}")
    places = {name: place for place, name in enumerate(found)}
    return [places[name] for name in wanted]


def align(network: Network, theta: Floats, target: Floats, hidden: Sequence[int]) -> Floats:
    """`theta` [cell] with each hidden node's states permuted to lie nearest to `target`."""
    return theta[alignment(network, theta, target, hidden)] if hidden else theta


def alignment(network: Network, theta: Floats, target: Floats, hidden: Sequence[int]) -> Ints:
    """The cells of `theta`, in the order that aligns it.

    Each hidden node in turn takes the permutation of its states that best matches `target`, until none changes.
    """
    from scipy.optimize import linear_sum_assignment

    order = np.arange(network.n_cells)
    owners = {node: _owners(network, node) for node in hidden}

    def observed_owners(node: int) -> int:
        return sum(owner not in owners for owner in owners[node])

    # Nodes with the most observed neighbours go first; until a node has had its turn, its axis is averaged out.
    turns = sorted(hidden, key=observed_owners, reverse=True)
    waiting = set(hidden)
    for _ in range(_MAX_PASSES):
        settled = not waiting
        for node in turns:
            waiting.discard(node)
            ours = _by_state(network, theta[order], node, owners[node], waiting)
            theirs = _by_state(network, target, node, owners[node], waiting)
            _, permutation = linear_sum_assignment(theirs @ ours.T, maximize=True)
            if (permutation != np.arange(len(permutation))).any():
                settled = False
            _permute(network, order, node, owners[node], permutation)
        if settled or len(hidden) == 1:
            break
    return order


def cells_by_state(network: Network, node: int) -> Ints:
    """The cells of the CPTs that have an axis for a node, by its state: [state, feature]."""
    return _by_state(network, np.arange(network.n_cells, dtype=np.float64), node, _owners(network, node), ()).astype(
        int
    )


def tells_apart(network: Network, theta: Floats, node: int, owners: Collection[int]) -> bool:
    """Whether the CPTs of these `owners`, in `theta`, differ between any two states of a node."""
    return bool(_alike(network, theta, node, [owner for owner in _owners(network, node) if owner in owners]).any())


def by_size(network: Network, target: Floats | None, node: int, sizes: Floats) -> Ints:
    """The order of cells that puts a node's states largest first, among those that `target` does not tell apart."""
    owners = _owners(network, node)
    groups = np.zeros(len(sizes), np.int64) if target is None else _alike(network, target, node, owners)
    permutation = np.empty(len(sizes), np.int64)
    permutation[np.argsort(groups, kind="stable")] = np.lexsort((-sizes, groups))
    order = np.arange(network.n_cells)
    _permute(network, order, node, owners, permutation)
    return order


def _alike(network: Network, theta: Floats, node: int, owners: list[int]) -> Ints:
    """For each state of a node, a number from 0 that it shares with those of which the owners' CPTs say the same."""
    if not owners:
        return np.zeros(network.cards[node], np.int64)
    features = _by_state(network, theta, node, owners, ()).round(_DIGITS)
    return np.unique(features, axis=0, return_inverse=True)[1].ravel()


def _permute(network: Network, order: Ints, node: int, owners: list[int], permutation: Ints) -> None:
    for owner in owners:
        cells = order[network.cells(owner)].reshape(network.shape(owner))  # a view of `order`
        cells[...] = cells.take(permutation, axis=network.family(owner).index(node))


def _owners(network: Network, node: int) -> list[int]:
    """The nodes whose CPTs have an axis for `node`: itself and its children."""
    return [owner for owner in range(len(network.names)) if node in network.family(owner)]


def _by_state(network: Network, theta: Floats, node: int, owners: list[int], averaged: Collection[int]) -> Floats:
    """All that the owners' CPTs say of each of a node's states: [state, feature]."""
    features = []
    for owner in owners:
        family = network.family(owner)
        table = theta[network.cells(owner)].reshape(network.shape(owner))
        averaged_axes = tuple(axis for axis, member in enumerate(family) if member in averaged)
        table = table.mean(axis=averaged_axes, keepdims=True)
        features.append(np.moveaxis(table, family.index(node), 0).reshape(network.cards[node], -1))
    return np.hstack(features)
