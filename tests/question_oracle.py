"""The joint distribution of a small network under a scenario, as one array with an axis for each node."""

import numpy as np
from scipy.special import rel_entr


def enumerated(network, given=None, do=None, likelihood=None):
    """By the truncated factorisation: a node that is set loses its CPT."""
    every_node = list(range(len(network.names)))
    factors = []
    for node, (name, states) in enumerate(zip(network.names, network.states, strict=True)):
        if name not in (do or {}):
            factors += [network.table(node), list(network.family(node))]
        allowed = (do or {}).get(name) or (given or {}).get(name) or states
        factors += [np.isin(states, allowed) * np.asarray((likelihood or {}).get(name, 1.0)), [node]]
    mass = np.ones(network.cards)
    for table, axes in zip(factors[::2], factors[1::2], strict=True):
        mass = np.einsum(mass, every_node, table, axes, every_node)
    return mass / mass.sum()


def marginal(mass, nodes):
    return np.einsum(mass, range(mass.ndim), nodes)


def information(mass, one, other):
    pair = marginal(mass, [one, other])
    return rel_entr(pair, np.outer(pair.sum(axis=1), pair.sum(axis=0))).sum()


def random_scenario(network, rng):
    """One node is set, one is observed, one is in a set of states, and one has a likelihood."""
    set_, seen, several, unsure = (network.names[node] for node in rng.permutation(len(network.names))[:4])

    def states(name):
        return rng.permutation(network.states[network.index(name)]).tolist()

    return {
        "given": {seen: states(seen)[0], several: states(several)[:2]},
        "do": {set_: states(set_)[0]},
        "likelihood": {unsure: (3 * rng.random(len(states(unsure)))).tolist()},
    }
