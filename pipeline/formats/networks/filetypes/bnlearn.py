"""bnlearn's networks and graphs, as R saves them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.formats.encoding.r_objects import read_objects
from pipeline.formats.networks.builder import NetworkBuilder, unsupported
from pipeline.formats.networks.structures import arcs
from pipeline.formats.networks.structures.dot_syntax import undirected
from pipeline.model import InputError, Network
from pipeline.model.errors import listed, located
from pipeline.model.network import Structure


class _Fitted(dict):
    """A `bn.fit`: its nodes, by name."""


class _Graph(dict):
    """A `bn`."""


def read(content: bytes, encoding: str | None) -> Network | Structure:
    """The one network in a file; failing that, its one graph."""
    classes = {"bn.fit": lambda own, _: _Fitted(own), "bn": lambda own, _: _Graph(own)}
    objects = read_objects(content, classes, encoding, option("network_encoding"))
    for kind, convert in ((_Fitted, _network), (_Graph, _structure)):
        found = {name: own for name, own in objects.items() if isinstance(own, kind)}
        if len(found) > 1:
            raise InputError(f"it holds the networks {listed(found)}; have saveRDS save the one that you want")
        for name, own in found.items():
            try:
                return convert(own, name)
            except (KeyError, TypeError, AttributeError, IndexError) as error:
                raise InputError(f"its network is damaged ({type(error).__name__}: {error})") from None
    holds = f": it holds {listed(objects)}" if any(objects) else ""
    raise InputError(
        f"this file of R has no bn.fit and no bn of bnlearn{holds}. The network comes first, then the data"
    )


def _network(nodes: Mapping[str, Any], name: str) -> Network:
    """A CPT has the node's own axis first. A row that no data reached is NaN, and so is still to be learned."""
    builder = NetworkBuilder(name or "network")
    for node, own in nodes.items():
        if "prob" not in own:
            raise unsupported(str(node), "continuous")
        builder.add_node(str(node), _states(own["prob"], 0))
    for node, own in nodes.items():
        builder.add_family(str(node), list(map(str, own["parents"])))
    builder.structure()  # It checks the limits.
    for node, own in nodes.items():
        with located(f"the CPT of node {str(node)!r}"):
            builder.cpts[str(node)] = _cpt(own["prob"], builder.parents[node], builder.states)
    return builder.build()


def _states(table: Any, axis: int) -> list[str]:
    return list(map(str, table.coords[table.dims[axis]].values.tolist()))


def _cpt(table: Any, parents: list[str], states: Mapping[str, list[str]]) -> Any:
    if sorted(table.dims[1:]) != sorted(parents):
        raise InputError(f"its axes are not those of the node's parents, {listed(parents)}")
    table = table.transpose(*parents, table.dims[0])
    for axis, parent in enumerate(parents):
        if _states(table, axis) != states[parent]:
            raise InputError(f"it gives {parent!r} other states than its own")
    return np.ascontiguousarray(table.values, np.float64)


def _structure(graph: Mapping[str, Any], name: str) -> Structure:
    """From each node's own lists, since rdata loses the shape of the matrix of arcs."""
    pairs = []
    for node, own in graph["nodes"].items():
        for neighbour in own["nbr"]:
            if neighbour not in [*own["parents"], *own["children"]]:
                raise undirected(str(node), "--", str(neighbour))
        pairs += [(parent, node) for parent in own["parents"]]
    return arcs.from_arcs([*((node,) for node in graph["nodes"]), *pairs])
