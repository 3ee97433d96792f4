"""How many states a hidden node should have, by the BIC."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence

from pipeline.model import Dataset, InputError, Network

AUTO = "auto"
MOST_STATES = 40
_FIRST_COUNT = 2
_PATIENCE = 2  # numbers of states that are tried beyond the best so far

Counts = Mapping[str, int]  # of states, by hidden node


def chosen_counts(
    nodes: Sequence[str], bic_of: Callable[[Counts], float]
) -> tuple[Counts, dict[str, dict[int, float]]]:
    """The numbers with the lowest BIC; and by node, the BIC of each number tried beside the others' best.

    The nodes take turns until none changes. A number that the knowledge or the size of a CPT rules out is passed over.
    """
    best = dict.fromkeys(nodes, _FIRST_COUNT)
    found = {tuple(best.values()): bic_of(best)}

    def bic_with(node: str, count: int) -> float:
        counts = best | {node: count}
        key = tuple(counts.values())
        if key not in found:
            try:
                found[key] = bic_of(counts)
            except InputError:
                found[key] = math.inf
        return found[key]

    tried: dict[str, dict[int, float]] = {}
    before = None
    while best != before:
        before = dict(best)
        for node in nodes:
            tried[node] = {}
            for count in range(1, MOST_STATES + 1):
                if count > best[node] + _PATIENCE:
                    break
                bic = bic_with(node, count)
                if bic < bic_with(node, best[node]):
                    best[node] = count
                if math.isfinite(bic):
                    tried[node][count] = bic
    return best, tried


def with_counts(structure: Network, rows: Dataset, counts: Counts) -> tuple[Network, Dataset]:
    """A bare structure and its rows, in which these hidden nodes have the states s0, s1 and so on."""
    names = structure.names
    states: dict[str, Sequence[str]] = dict(zip(names, structure.states, strict=True))
    states |= {node: [f"s{index}" for index in range(count)] for node, count in counts.items()}
    parents = {name: [names[parent] for parent in own] for name, own in zip(names, structure.parents, strict=True)}
    network = Network(states, parents, name=structure.name, labels=structure.labels, positions=structure.positions)
    network.declared = structure.declared
    data = copy.copy(rows)
    data.states = network.states
    return network, data
