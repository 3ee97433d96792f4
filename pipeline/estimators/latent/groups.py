"""The groups of CPTs that hidden nodes join.

Summing out a hidden node multiplies its CPT with those of its children. Hidden nodes that share a CPT are summed out
together, so they and their children make a *group*. The data bear on a group only through the distribution of its
observed nodes given their other parents. Different CPTs may give the same distribution.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, Network
from pipeline.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class HiddenGroup:
    """Nodes are numbered as in the problem's network, unless they are said to be of the group's own `network`.

    That has the `owners` first, and then their other parents as roots with uniform CPTs.
    """

    hidden: list[int]  # the user's hidden nodes
    owners: list[int]  # the nodes whose CPTs are in the group
    cells: Ints  # of those CPTs
    network: Network
    columns: Ints  # [node of `network`]: its number in the problem's
    is_latent: Bools  # [node of `network`]: whether it is hidden, or stands for a part of a node

    def tables(self, theta: Floats) -> Floats:
        """The problem's CPTs [draw, cell], as those of the group's network."""
        tables = np.tile(self.network.theta, (len(theta), 1))
        tables[:, : len(self.cells)] = theta[:, self.cells]
        return tables

    def distinct_rows(self, values: Ints, weights: Floats | None = None) -> Dataset:
        """The problem's rows [row, node], as data of the group's network, in which equal rows are merged."""
        own = np.ascontiguousarray(values[:, self.columns])
        as_bytes = own.view(np.dtype((np.void, own.itemsize * own.shape[1]))).ravel()
        _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
        return Dataset(self.network, own[first], np.bincount(inverse, weights))


def latent_nodes(problem: Problem) -> Bools:
    """The hidden nodes, and those that knowledge has added, unless every row shows them: [node]."""
    n_given = len(problem.parameterisation.given.names)
    is_latent = np.zeros(len(problem.network.names), bool)
    is_latent[n_given:] = (problem.data.values[:, n_given:] == MISSING).any(axis=0)
    is_latent[list(problem.hidden)] = True
    return is_latent


def hidden_groups(problem: Problem) -> list[HiddenGroup]:
    """The groups that hold a hidden node, and a CPT that is to be learned."""
    if not problem.hidden:
        return []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    network = problem.network
    is_latent = latent_nodes(problem)
    n_nodes = len(network.names)
    pairs = [(node, member) for node in range(n_nodes) for member in network.family(node) if is_latent[member]]
    links = coo_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), shape=(n_nodes, n_nodes))
    labels = connected_components(links, directed=False)[1]
    groups = []
    for label in dict.fromkeys(labels[list(problem.hidden)]):
        owners = np.flatnonzero(labels == label).tolist()
        if not set(owners).issubset(problem.fixed):
            groups.append(
                _group(network, owners, [node for node in problem.hidden if labels[node] == label], is_latent)
            )
    return groups


def _group(network: Network, owners: list[int], hidden: list[int], is_latent: Bools) -> HiddenGroup:
    names = network.names
    columns = list(dict.fromkeys([*owners, *(parent for node in owners for parent in network.parents[node])]))
    own = Network(
        {names[node]: network.states[node] for node in columns},
        {names[node]: [names[parent] for parent in network.parents[node]] for node in owners},
    )
    return HiddenGroup(
        hidden=hidden,
        owners=owners,
        cells=np.concatenate([np.arange(network.offsets[node], network.offsets[node + 1]) for node in owners]),
        network=own.with_theta(own.normalise(np.ones(own.n_cells))),
        columns=np.array(columns),
        is_latent=is_latent[columns],
    )
