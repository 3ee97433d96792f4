"""What the user says of the arcs, checked against the nodes. Nothing here imports numba."""

import graphlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline._option_names import option
from pipeline.estimators.options import StructureOptions
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats
from pipeline.model.errors import listed, located
from pipeline.model.graphs import Arc, Graph

MAX_NODES = 1000
MAX_FAMILY_CELLS = 4096  # of a CPT that has parents
_START_NATS = 3.0  # What an arc of `start` gains in the prior, beside being spared the cost of an arc.


class Rules(NamedTuple):
    """Each array is [child, parent]."""

    log_prior: Floats  # what the arc adds to that of a graph; minus infinity if it is ruled out
    required: Bools
    believed: Bools  # the arcs of `start` that are allowed
    max_parents: int

    @property
    def allowed(self) -> Bools:
        """The arcs that a graph may have."""
        return np.isfinite(self.log_prior)

    @property
    def least_graph(self) -> Graph:
        """That of the required arcs."""
        return tuple(tuple(np.flatnonzero(own).tolist()) for own in self.required)


def rules_of(network: Network, options: StructureOptions) -> Rules:
    """Or an error that names the constraints which contradict each other."""
    n_nodes = len(network.names)
    if n_nodes > MAX_NODES:
        raise TooLargeError(f"there are {n_nodes:,} nodes; the limit for learning arcs is {MAX_NODES:,}")
    required = _matrix(network, "require", options.require)
    forbidden = _matrix(network, "forbid", options.forbid)
    tiers = _tiers(network, options.tiers or [])
    backwards = tiers[:, None] < tiers[None, :]  # A node that is in no tier has NaN, and is free.
    for arc in _arcs(required & forbidden):
        raise InputError(f"the arc {_worded(network, arc)} is both required and forbidden")
    for arc in _arcs(required & backwards):
        first, second = (int(tiers[node]) + 1 for node in arc)
        raise InputError(f"the required arc {_worded(network, arc)} runs back from tier {first} to tier {second}")
    _check_required(network, required, options.max_parents)

    allowed = ~(forbidden | backwards | np.eye(n_nodes, dtype=bool) | required.T)
    is_constant = network.cards == 1
    allowed &= required | ~(is_constant[:, None] | is_constant[None, :])
    believed = _matrix(network, "start", options.start) & allowed
    log_prior = np.where(allowed, believed * (_START_NATS + math.log(n_nodes)), -np.inf)
    return Rules(log_prior, required, believed, options.max_parents)


def _arcs(matrix: Bools) -> list[Arc]:
    return [(parent, child) for child, parent in np.argwhere(matrix).tolist()]


def _worded(network: Network, arc: Arc) -> str:
    return " -> ".join(repr(network.names[node]) for node in arc)


def _matrix(network: Network, name: str, arcs: Sequence[Sequence[str]]) -> Bools:
    matrix = np.zeros((len(network.names),) * 2, bool)
    with located(option(name)):
        for parent, child in arcs:
            matrix[network.index(child), network.index(parent)] = True
            if parent == child:
                raise InputError(f"{parent!r} cannot be its own parent")
    return matrix


def _tiers(network: Network, tiers: Sequence[Sequence[str]]) -> Floats:
    numbers = np.full(len(network.names), np.nan)
    with located(option("tiers")):
        for number, names in enumerate(tiers):
            for node in map(network.index, names):
                if numbers[node] < number:
                    raise InputError(
                        f"{network.names[node]!r} is in tier {numbers[node] + 1:.0f} and tier {number + 1}"
                    )
                numbers[node] = number
    return numbers


def _check_required(network: Network, required: Bools, max_parents: int) -> None:
    parents = {child: np.flatnonzero(own).tolist() for child, own in enumerate(required)}
    try:
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        cycle = " -> ".join(repr(network.names[node]) for node in error.args[1])
        raise InputError(f"the required arcs form a cycle: {cycle}") from None
    for child, own in parents.items():
        named = f"{network.names[child]!r} is required to have the parents {listed(network.names[p] for p in own)}"
        if len(own) > max_parents:
            raise InputError(f"{named}, which is more than {option('max_parents', max_parents)} allows")
        cells = math.prod(network.cards[[child, *own]].tolist())
        if own and cells > MAX_FAMILY_CELLS:
            raise TooLargeError(f"{named}, so its CPT has {cells:,} entries; the limit here is {MAX_FAMILY_CELLS:,}")
