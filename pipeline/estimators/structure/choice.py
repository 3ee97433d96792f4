"""From a sample of graphs to the one that is written, and to graphs on which exact inference is within reach."""

import bisect
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.engine import is_tractable
from pipeline.estimators.structure.chain import Visit
from pipeline.model import Network
from pipeline.model.arrays import Floats
from pipeline.model.graphs import Arc, Graph, arcs_of, as_matrix, cpdag, with_parents, without_arcs

MAX_INFERENCE_COST = 2**22  # terms, with nothing observed. It is well within the engine's limit.
_NEEDED = 12.0  # nats, that an arc gains on data which were completed under it
_MOST_RESTORED = 200  # arcs that are tried again, once enough have been dropped


def arc_shares(graphs: Sequence[Graph]) -> Floats:
    """The share of the graphs that have each arc: [child, parent]."""
    total = np.zeros((len(graphs[0]),) * 2)
    for graph, count in Counter(graphs).items():
        total += count * as_matrix(graph)
    return total / len(graphs)


def central_graph(visits: Sequence[Visit]) -> tuple[Visit, Graph]:
    """A graph whose mean structural Hamming distance from the sample is small, and the visit that it comes from.

    It is that visit's graph, less the edges that most graphs lack. But one of those stays if the fit needs it, as when
    any of several copies of a node would do as a parent.
    """
    graphs = [visit.graph for visit in visits]
    counts = Counter(graphs)
    marks: Counter[tuple[tuple[int, int], int]] = Counter()
    for graph, count in counts.items():
        marks.update(dict.fromkeys(cpdag(graph).items(), count))
    edges: Counter[tuple[int, int]] = Counter()
    for (pair, _), count in marks.items():
        edges[pair] += count

    shares = arc_shares(graphs)

    def agreement(graph: Graph) -> tuple[int, float]:
        """How many more pairs it shares with the sample's graphs than a graph with no arcs does.

        Of equivalent graphs, the one whose directions are most probable comes first.
        """
        pairs = sum(marks[pair, mark] - (len(graphs) - edges[pair]) for pair, mark in cpdag(graph).items())
        return pairs, shares[as_matrix(graph)].sum()

    def thinned(graph: Graph) -> Graph:
        return without_arcs(graph, [arc for arc in arcs_of(graph) if 2 * edges[min(arc), max(arc)] < len(graphs)])

    by_graph = {visit.graph: visit for visit in visits if visit.values is not None}
    by_thinned = {thinned(graph): by_graph[graph] for graph in sorted(by_graph, key=counts.__getitem__)}
    best = max(by_thinned, key=agreement)
    visit = by_thinned[best]
    dropped = sorted(set(arcs_of(visit.graph)) - set(arcs_of(best)))
    while dropped:
        gains = visit.gains(best, dropped)
        needed = max(dropped, key=gains.__getitem__)
        if gains[needed] < _NEEDED:
            break
        dropped.remove(needed)
        best = without_arcs(visit.graph, dropped)
    return visit, best


def allows_inference(nodes: Network, graph: Graph) -> bool:
    """Whether any question about a network of these arcs can be answered exactly."""
    return is_tractable(with_parents(nodes, graph), MAX_INFERENCE_COST)


def within_reach(nodes: Network, graph: Graph, gains: Mapping[Arc, float], *, thorough: bool) -> Graph:
    """The graph, less as many of the arcs that gain least as it takes to allow inference. Required arcs must allow it.

    If it is `thorough`, the strongest of those arcs come back wherever they were not to blame.
    """
    weakest_first = sorted(gains, key=gains.__getitem__)

    def is_enough(n_dropped: int) -> bool:
        return allows_inference(nodes, without_arcs(graph, weakest_first[:n_dropped]))

    n_optional = sum(np.isfinite(gain) for gain in gains.values())
    dropped = weakest_first[: bisect.bisect_left(range(n_optional), True, key=is_enough)]
    for arc in dropped[::-1][: _MOST_RESTORED if thorough else 0]:
        rest = [other for other in dropped if other != arc]
        if allows_inference(nodes, without_arcs(graph, rest)):
            dropped = rest
    return without_arcs(graph, dropped)
