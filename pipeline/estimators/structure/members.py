"""The graphs that answers are averaged over, each with its mean CPTs and some draws of them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.estimators.structure.chain import Visit
from pipeline.estimators.structure.choice import allows_inference, within_reach
from pipeline.model import Network
from pipeline.model.arrays import Floats
from pipeline.model.graphs import Graph, arcs_of, covered_turns, with_parents
from pipeline.model.posterior import LEAST_DRAWN, DrawnGraph, Parameters, Posterior

_DRAWS = 800  # in all
_SIZES = (400, 200, 100, 50, 32)  # of the sample. The largest is taken that has no more different graphs than the last.


class _Family(NamedTuple):
    parents: tuple[int, ...]
    tables: Floats  # [the mean and then each draw, each parent's state, the node's state]


def drawn_graphs(
    visits: Sequence[Visit], chosen: Network, posterior: Posterior, rng: np.random.Generator
) -> tuple[DrawnGraph, ...]:
    """A family of the `chosen` graph has the CPTs of its `posterior`, and any other those that its chain gives it."""
    usable = [visit for visit in visits if visit.values is not None]
    for size in _SIZES:
        sample = [usable[place * len(usable) // size] for place in range(size)]
        if len({visit.equivalent for visit in sample}) <= _SIZES[-1]:
            break
    numbers = np.array_split(np.resize(rng.permutation(len(posterior)), _DRAWS), size)
    by_graph = defaultdict(list)
    allowed: dict[Graph, bool] = {chosen.parents: True}
    for visit, own in zip(sample, numbers, strict=True):
        if visit.graph not in allowed:
            allowed[visit.graph] = allows_inference(chosen, visit.graph)
        graph, equivalent = (visit.graph, visit.equivalent) if allowed[visit.graph] else _thinned(visit, chosen)
        of_chosen = np.vstack([chosen.theta, *posterior.batches(own)])
        families = _families(visit, graph, chosen, of_chosen)
        for parent, child in covered_turns(graph, equivalent):
            _turn(families, parent, child)
        by_graph[equivalent].append(np.hstack([family.tables.reshape(len(of_chosen), -1) for family in families]))
    commonest_first = Counter({graph: len(own) for graph, own in by_graph.items()}).most_common()
    return tuple(_pooled(with_parents(chosen, graph), by_graph[graph]) for graph, _ in commonest_first)


def _thinned(visit: Visit, nodes: Network) -> tuple[Graph, Graph]:
    graph = within_reach(nodes, visit.graph, visit.gains(visit.graph, arcs_of(visit.graph)), thorough=False)
    return graph, visit.chain.equivalent(graph)


def _families(visit: Visit, graph: Graph, chosen: Network, of_chosen: Floats) -> list[_Family]:
    assert visit.values is not None
    own_tables = None
    families = []
    first = 0
    for node, parents in enumerate(graph):
        shape = chosen.cards[[*parents, node]]
        if parents == chosen.parents[node]:
            tables = of_chosen[:, chosen.cells(node)]
        else:
            if own_tables is None:
                own_tables = visit.chain.tables(graph, visit.values, len(of_chosen) - 1)
            tables = own_tables[:, first : first + shape.prod()]
        families.append(_Family(parents, tables.reshape(-1, *shape)))
        first += shape.prod()
    return families


def _turn(families: list[_Family], parent: int, child: int) -> None:
    """Reverse a covered arc by Bayes' rule, which leaves the joint distribution as it is."""
    shared = families[parent].parents
    conditional = np.moveaxis(families[child].tables, 1 + families[child].parents.index(parent), -2)
    joint = np.maximum(families[parent].tables[..., None] * conditional, LEAST_DRAWN**2)  # [..., parent, child]
    marginal = joint.sum(axis=-2)
    parents = tuple(sorted([*shared, child]))
    families[child] = _Family(shared, marginal / marginal.sum(axis=-1, keepdims=True))
    families[parent] = _Family(parents, np.moveaxis(joint / marginal[..., None, :], -1, 1 + parents.index(child)))


def _pooled(structure: Network, parts: list[Floats]) -> DrawnGraph:
    """Each part is [its mean and then its draws, cell]."""
    mean = structure.normalise(np.maximum(np.mean([part[0] for part in parts], axis=0), LEAST_DRAWN))
    draws = np.vstack([part[1:] for part in parts]).astype(np.float32)
    posterior = Posterior(
        Parameters(structure, {}, ()),
        mean=mean,
        is_constant=np.zeros(len(mean), bool),
        steps=list(draws[:, :, None]),
        places=np.arange(len(mean)),
        converged=True,
    )
    return DrawnGraph(structure.with_theta(mean), posterior)
