"""Where the numbers of a question come from: a network's own CPTs, or the draws of a posterior."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints
from pipeline.model.noisy_max import parameters_of, weakest_first
from pipeline.model.posterior import NoisyPlaces, Posterior

_LARGEST_WHOLE_CPT = 1024  # entries of a noisy-MAX CPT that is used as it stands
_SAME_CPT = 1e-13


class Causes(NamedTuple):
    """The places of a noisy-MAX node's parameters. A *rank* numbers its states from the weakest."""

    leak: Ints  # [rank]
    by_parent: dict[int, Ints]  # [the parent's state, rank]
    ranks: Ints  # [state]


class Source(NamedTuple):
    """Vectors of numbers, and the places in them of all that makes up a network. Nodes and states are the user's."""

    network: Network
    mean: Floats  # [place]
    values: Callable[[Ints], Floats]  # [draw, place], of the draws that have these numbers
    n_draws: int
    cells: Ints  # [cell]. It means nothing for the nodes that have `causes`.
    causes: dict[int, Causes]
    rates: dict[int, Ints]  # [state], for the nodes whose missing rates are drawn


def of_network(network: Network, *, whole: bool = False) -> Source:
    """Its one draw is its CPTs. Unless they must be `whole`, a large noisy-MAX CPT gives way to its parameters."""
    parts = [network.theta]
    causes = {}
    for name, stated in {} if whole else network.declared.stated.items():
        table = network.table(name)
        found = parameters_of(table, stated.off) if stated.off and table.size > _LARGEST_WHOLE_CPT else None
        if found is not None and np.abs(found.table() - table).max() < _SAME_CPT:
            places = []
            for part in (found.leak, *found.causes):
                places.append(sum(map(len, parts)) + np.arange(part.size).reshape(part.shape))
                parts.append(part.ravel())
            node = network.index(name)
            causes[node] = _causes(network, network, node, NoisyPlaces(found.off, places[0], places[1:]))
    mean = np.concatenate(parts)
    return Source(network, mean, lambda _: mean[None], 1, np.arange(network.n_cells), causes, {})


def of_posterior(network: Network, posterior: Posterior) -> Source:
    """The draws of a network's CPTs."""
    parameters = posterior.parameters
    own = parameters.network
    cells = np.zeros(own.n_cells, np.int64)
    cells[parameters.plain_cells] = np.arange(len(parameters.plain_cells))
    causes = {
        network.index(own.names[node]): _causes(network, own, node, places)
        for node, places in parameters.noisy_max.items()
    }
    rates = posterior.places_of_rates(network)
    return Source(network, posterior.mean, posterior.values, len(posterior), cells[posterior.order], causes, rates)


def _causes(network: Network, own: Network, node: int, places: NoisyPlaces) -> Causes:
    """From the places as they lie in its `own` network, whose nodes and states may be in another order."""

    def states_of(member: int) -> list[int]:
        return list(map(own.states[member].index, network.states[network.index(own.names[member])]))

    off = places.off[-1]
    by_parent = {
        network.index(own.names[parent]): weakest_first(cause, off)[states_of(parent)]
        for parent, cause in zip(own.parents[node], places.causes, strict=True)
    }
    ranks = weakest_first(np.arange(own.cards[node]), off)[states_of(node)]
    return Causes(weakest_first(places.leak, off), by_parent, ranks)
