"""Where to draw each node and arc: as the network's file places them, or else in layers."""

import itertools
import unicodedata
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from pipeline.model import Network
from pipeline.model.arrays import Floats

MAX_DRAWN_NODES = 500
_MOST_BENDS = 30_000
_LONGEST_LABEL = 24  # characters
# The rest are in pixels.
_LETTER = 7.6
_HEIGHT = 26.0
_PADDING = 16.0  # of a label in its box, and between boxes
_BETWEEN_LAYERS = 44.0
_WIDE = 1400.0  # A drawing that is wider runs from left to right, if that makes it narrower.
_MOST_STRETCH = 3.0
_PASSES = 12


class Drawing(NamedTuple):
    """Points are (x, y), from the top left."""

    labels: list[str]
    centres: Floats  # [node, 2]
    sizes: Floats  # [node, 2]
    arcs: dict[tuple[int, int], Floats]  # by parent and child: the points [point, 2] from one's edge to the other's
    extent: Floats  # [2]


def draw(network: Network, sizes: Floats | None = None) -> Drawing | None:
    """None if the network is too large to draw. By default a box has the size [node, 2] that its name needs."""
    if len(network.names) > MAX_DRAWN_NODES:
        return None
    labels = list(map(shortened, network.names))
    if sizes is None:
        sizes = np.array([[text_width(label) + _PADDING, _HEIGHT] for label in labels])
    arcs = [(parent, child) for child, parents in enumerate(network.parents) for parent in parents]
    centres = _own_centres(network, sizes)
    if centres is not None:
        return _finished(labels, centres, sizes, {arc: _straight(centres, sizes, *arc) for arc in arcs})
    depths = _depths(network)
    if sum(depths[child] - depths[parent] - 1 for parent, child in arcs) > _MOST_BENDS:
        return None
    layers = _Layers(depths, arcs)
    downwards = layers.drawing(labels, sizes, across=0)
    if downwards.extent[0] <= _WIDE:
        return downwards
    return min(downwards, layers.drawing(labels, sizes, across=1), key=lambda drawing: drawing.extent[0])


def shortened(name: str) -> str:
    """As a label."""
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def text_width(text: str) -> float:
    """A generous guess, since the font is the reader's."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return _LETTER * (len(text) + 0.6 * wide + 0.2 * sum(map(str.isupper, text)))


def _own_centres(network: Network, sizes: Floats) -> Floats | None:
    """The file's positions, stretched until no boxes overlap; None if it lacks some, or they lie too close."""
    if not all(name in network.positions for name in network.names):
        return None
    centres = np.array([network.positions[name] for name in network.names], np.float64)
    first, second = np.triu_indices(len(centres), 1)
    needed = (sizes[first] + sizes[second] + _PADDING) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = (needed / np.abs(centres[first] - centres[second])).min(axis=1).max(initial=1.0)
    is_usable = stretch <= _MOST_STRETCH and np.ptp(centres, axis=0).max() <= 20 * _WIDE
    return centres * stretch if is_usable else None


def _straight(centres: Floats, sizes: Floats, parent: int, child: int) -> Floats:
    step = centres[child] - centres[parent]
    with np.errstate(divide="ignore"):
        inside = (sizes[[parent, child]] / 2 / np.abs(step)).min(axis=1)  # the shares of the step that the boxes hide
    return np.array([centres[parent] + inside[0] * step, centres[child] - inside[1] * step])


def _finished(labels: list[str], centres: Floats, sizes: Floats, arcs: dict[tuple[int, int], Floats]) -> Drawing:
    points = np.vstack([centres - sizes / 2, centres + sizes / 2, *arcs.values()])
    corner = points.min(axis=0) - _PADDING / 2
    moved = {arc: _distinct(own) - corner for arc, own in arcs.items()}
    return Drawing(labels, centres - corner, sizes, moved, np.ptp(points, axis=0) + _PADDING)


def _distinct(points: Floats) -> Floats:
    """A last stretch of no length would leave the arrowhead without a direction."""
    return points[np.concatenate([[True], np.abs(np.diff(points, axis=0)).max(axis=1) > 0.2])]


def _depths(network: Network) -> list[int]:
    """Each node's layer: below all its parents, and then as near to its children as it can be."""
    depths = [0] * len(network.names)
    children: list[list[int]] = [[] for _ in depths]
    for node in network.order:
        for parent in network.parents[node]:
            depths[node] = max(depths[node], depths[parent] + 1)
            children[parent].append(node)
    for node in reversed(network.order):
        if len(children[node]) >= max(len(network.parents[node]), 1):
            depths[node] = min(depths[child] for child in children[node]) - 1
    return depths


class _Layers:
    """Sugiyama's method. An arc has a *bend* in each layer that it crosses, so that it passes between the nodes.

    Nodes and bends are both *items*, and the nodes come first.
    """

    def __init__(self, depths: list[int], arcs: list[tuple[int, int]]) -> None:
        self._depths = list(depths)
        self._paths = {}
        for parent, child in arcs:
            crossed = range(depths[parent] + 1, depths[child])
            self._paths[parent, child] = [parent, *range(len(self._depths), len(self._depths) + len(crossed)), child]
            self._depths += crossed
        self._above: list[list[int]] = [[] for _ in self._depths]
        self._below: list[list[int]] = [[] for _ in self._depths]
        for path in self._paths.values():
            for upper, lower in itertools.pairwise(path):
                self._above[lower].append(upper)
                self._below[upper].append(lower)
        self._layers: list[list[int]] = [[] for _ in range(max(depths) + 1)]
        for item, depth in enumerate(self._depths):
            self._layers[depth].append(item)

    def drawing(self, labels: list[str], sizes: Floats, across: int) -> Drawing:
        """`across` is the axis along which each layer is spread: 0 for a drawing that runs downwards."""
        along = 1 - across
        n_nodes = len(sizes)
        room = np.full(len(self._depths), _PADDING / 2)
        room[:n_nodes] = sizes[:, across] + _PADDING
        thickness = np.zeros(len(self._layers))
        np.maximum.at(thickness, self._depths[:n_nodes], sizes[:, along])
        centres = np.empty((len(room), 2))
        centres[:, across] = self._places(room)
        centres[:, along] = (np.cumsum(thickness + _BETWEEN_LAYERS) - thickness / 2)[self._depths]
        reach = np.zeros_like(centres)  # from an item's centre to where its layer ends
        reach[:, along] = thickness[self._depths] / 2
        to_edge = np.zeros_like(sizes)
        to_edge[:, along] = sizes[:, along] / 2
        arcs = {}
        for (parent, child), path in self._paths.items():
            points = np.stack([centres[path] - reach[path], centres[path] + reach[path]], axis=1).reshape(-1, 2)
            points[0] = centres[parent] + to_edge[parent]
            points[-1] = centres[child] - to_edge[child]
            arcs[parent, child] = points
        return _finished(labels, centres[:n_nodes], sizes, arcs)

    def _places(self, room: Floats) -> Floats:
        """Down and up in turn, move each layer's items to the mean of their neighbours, as far as their room allows."""
        places = np.zeros(len(room))
        layers = [list(layer) for layer in self._layers if layer]
        for turn in range(_PASSES):
            for layer in reversed(layers) if turn % 2 else layers:
                wanted = {item: self._pull(item, places, turn) for item in layer}
                layer.sort(key=wanted.__getitem__)
                packed = np.cumsum(room[layer]) - room[layer] / 2
                places[layer] = packed + isotonic_regression([wanted[item] for item in layer] - packed).x
        return places

    def _pull(self, item: int, places: Floats, turn: int) -> float:
        neighbours = (self._below if turn % 2 else self._above)[item]
        if turn >= _PASSES - 2:
            neighbours = self._above[item] + self._below[item]
        return sum(places[other] for other in neighbours) / len(neighbours) if neighbours else places[item]
