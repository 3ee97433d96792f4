"""The edges of a learned structure, as the page draws and lists them."""

from typing import Any

import numpy as np

from pipeline.analysis.page.wording import Listing
from pipeline.model import Network
from pipeline.model.graphs import ArcBeliefs, arcs_of, descendants

_LEAST_SHOWN = 0.2  # the probability of an edge that is shown though it was not chosen
_DECIDED = 0.9  # the share of an edge's probability that a direction needs for an arrow
_MOST_LISTED = 300
_MOST_DRAWN_PARENTS = 20


def with_likely_arcs(network: Network, beliefs: ArcBeliefs) -> Network:
    """For drawing: the chosen arcs, and other likely edges, each in its likelier direction unless that is a cycle."""
    parents = list(map(list, network.parents))
    for parent, child in _unchosen(network, beliefs)[:_MOST_LISTED]:
        if descendants(parents)[child, parent]:
            parent, child = child, parent
        if len(parents[child]) < _MOST_DRAWN_PARENTS:
            parents[child].append(parent)
    names = network.names
    by_name = {name: [names[parent] for parent in own] for name, own in zip(names, parents, strict=True)}
    return Network(dict.fromkeys(names, ("any",)), by_name)


def look_of(network: Network, beliefs: ArcBeliefs | None, parent: int, child: int) -> dict[str, Any]:
    """The `title`, `classes` and `style` of an arc in the drawing."""
    if beliefs is None:
        return {"title": f"{network.names[parent]} → {network.names[child]}", "classes": "", "style": ""}
    adjacency = _adjacency(beliefs, parent, child)
    classes = {
        "undirected": not _is_directed(beliefs, parent, child),
        "unchosen": parent not in network.parents[child],
        "disputed": beliefs.is_disputed[child, parent],
    }
    return {
        "title": f"{_named(network, beliefs, parent, child)}: {adjacency:.2f}",
        "classes": " ".join(name for name, applies in classes.items() if applies),
        "style": f"stroke-width: {0.5 + 2.5 * adjacency**2:.2f}; stroke-opacity: {0.25 + 0.75 * adjacency:.2f}",
    }


def edges_of(network: Network, beliefs: ArcBeliefs) -> Listing:
    """The least certain first."""
    arcs = [*arcs_of(network.parents), *_unchosen(network, beliefs)]
    arcs.sort(key=lambda arc: abs(_adjacency(beliefs, *arc) - 0.5))
    rows = [
        [
            _named(network, beliefs, parent, child),
            "yes" if parent in network.parents[child] else "no",
            "disagree" if beliefs.is_disputed[child, parent] else "",
            f"{_adjacency(beliefs, parent, child):.2f}",
            f"{beliefs.probability[child, parent]:.2f}",
            f"{beliefs.probability[parent, child]:.2f}",
        ]
        for parent, child in arcs[:_MOST_LISTED]
    ]
    return Listing(["edge", "chosen", "the chains", "probability", "as →", "as ←"], rows, n_names=3)


def disputed_edges(network: Network, beliefs: ArcBeliefs) -> list[str]:
    """Those on which the chains disagree, in words."""
    pairs = np.argwhere(np.triu(beliefs.is_disputed)).tolist()
    return [f"{network.names[one]} — {network.names[other]}" for one, other in pairs]


def _adjacency(beliefs: ArcBeliefs, parent: int, child: int) -> float:
    return float(beliefs.probability[child, parent] + beliefs.probability[parent, child])


def _is_directed(beliefs: ArcBeliefs, parent: int, child: int) -> bool:
    is_likely = beliefs.probability[child, parent] > _DECIDED * _adjacency(beliefs, parent, child)
    return bool(is_likely and not beliefs.is_undirected[child, parent])


def _named(network: Network, beliefs: ArcBeliefs, parent: int, child: int) -> str:
    return f"{network.names[parent]} {'→' if _is_directed(beliefs, parent, child) else '—'} {network.names[child]}"


def _unchosen(network: Network, beliefs: ArcBeliefs) -> list[tuple[int, int]]:
    """The likely edges that the network lacks, each in its likelier direction, and the likeliest first."""
    adjacency = beliefs.adjacency
    arcs = [
        (one, other) if beliefs.probability[other, one] >= beliefs.probability[one, other] else (other, one)
        for one, other in np.argwhere(np.triu(adjacency >= _LEAST_SHOWN)).tolist()
        if one not in network.parents[other] and other not in network.parents[one]
    ]
    return sorted(arcs, key=lambda arc: -adjacency[arc])
