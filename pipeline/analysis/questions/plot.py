"""The network, drawn with a bar for each state."""

import base64
import io
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pipeline.analysis.page.graph_layout import MAX_DRAWN_NODES, Drawing, draw, shortened, text_width
from pipeline.analysis.questions.scenario import Scenario, utilities_of
from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.graphs import parents_by_name

MAX_NODES_IN_A_NOTEBOOK = 60
_FORMATS = (".svg", ".png", ".pdf")
_MOST_STATES = 20  # that a box shows
_MOST_PIXELS = 12_000  # along a side of a PNG
# These are in the drawing's pixels, of which an inch has 96.
_INCH = 96
_TITLE = 22.0
_LINE = 17.0
_BAR = 70.0
_NUMBER = 46.0
_MARGIN = 6.0
_CAPTION = 46.0
_LEAST_WIDTH = 560.0
_INK = "#22272e"
_FILLS = {"chance": "#fdf6e7", "observed": "#dfe3e8", "set": "#cfe6f5", "utility": "#e3f3ec"}


class Picture(NamedTuple):
    """`numbers` has the columns of a query of every node, and then of every utility."""

    network: Network
    scenario: Scenario
    versus: Scenario | None
    numbers: Mapping[str, Floats]
    level: float


class _Box(NamedTuple):
    title: str
    kind: str
    lines: list[tuple[str, int | None]]  # each has its label, and its row among the numbers


def require_plot_writable(path: PathLike, network: Network) -> None:
    """Fail now if the network cannot be drawn in this file."""
    if not str(path).lower().endswith(_FORMATS):
        raise InputError(f"{path}: end the name of a plot in .svg, .png or .pdf")
    if len(network.names) + len(utilities_of(network)) > MAX_DRAWN_NODES:
        raise TooLargeError(
            f"{path}: the network has {len(network.names):,} nodes; the limit for a plot is {MAX_DRAWN_NODES}"
        )
    files.require_writable(path)


def write_plot(picture: Picture, path: PathLike) -> None:
    """The old file stays until the new is whole."""
    content = _rendered(picture, str(path).lower().rpartition(".")[2])
    with files.replacing(path) as file:
        file.write(content)


def as_html(picture: Picture) -> str:
    """An image, for a notebook."""
    encoded = base64.b64encode(_rendered(picture, "svg")).decode()
    source = f"data:image/svg+xml;base64,{encoded}"
    return f'<img alt="The network, with a bar for each state" style="max-width: 100%" src="{source}">'


def _rendered(picture: Picture, kind: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    boxes = _boxes(picture)
    drawing = draw(_with_utilities(picture.network), np.array(list(map(_size, boxes))))
    if drawing is None:
        raise TooLargeError("the network has too many long arcs to draw")
    width, height = max(drawing.extent[0], _LEAST_WIDTH), drawing.extent[1] + _CAPTION
    style = {"svg.fonttype": "none", "text.parse_math": False, "text.usetex": False, "font.size": 8.5}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        if kind == "svg":  # The reader's own fonts draw its text.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width / _INCH, height / _INCH))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        axes.set_axis_off()
        _draw_arcs(axes, drawing, picture)
        for box, centre, size in zip(boxes, drawing.centres, drawing.sizes, strict=True):
            _draw_box(axes, box, centre - size / 2, size, picture.numbers)
        axes.text(_MARGIN, height - _CAPTION, _caption(picture), va="top", color=_INK)
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=min(2 * _INCH, _INCH * _MOST_PIXELS / max(width, height)))
    return content.getvalue()


def _with_utilities(network: Network) -> Network:
    utilities = utilities_of(network)
    parents = parents_by_name(network) | {name: list(own.parents) for name, own in utilities.items()}
    positions = network.positions | {name: own.position for name, own in utilities.items() if own.position}
    return Network(dict.fromkeys(parents, ("any",)), parents, positions=positions)


def _plain(text: str) -> str:
    return shortened(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text))


def _boxes(picture: Picture) -> list[_Box]:
    network = picture.network
    scenario = picture.scenario
    boxes = []
    first = 0
    for node, (name, states) in enumerate(zip(network.names, network.states, strict=True)):
        own = picture.numbers["probability"][first : first + len(states)]
        shown = np.sort(np.argsort(-own, kind="stable")[:_MOST_STATES]).tolist()
        lines: list[tuple[str, int | None]] = [(_plain(states[state]), first + state) for state in shown]
        if len(states) > len(shown):
            lines.append((f"{len(states) - len(shown):,} more", None))
        kind = "set" if node in scenario.set_to else "observed" if node in scenario.observed else "chance"
        boxes.append(_Box(_plain(name) + ("" if kind == "chance" else f" ({kind})"), kind, lines))
        first += len(states)
    for row, name in enumerate(utilities_of(network), first):
        boxes.append(_Box(_plain(name), "utility", [(line, None) for line in _utility_lines(picture.numbers, row)]))
    return boxes


def _utility_lines(numbers: Mapping[str, Floats], row: int) -> list[str]:
    lines = [f"expected {numbers['expected_utility'][row]:,.6g}"]
    if "lower" in numbers:
        lines.append(f"{numbers['lower'][row]:,.4g} to {numbers['upper'][row]:,.4g}")
    if "versus" in numbers:
        lines.append(f"versus {numbers['versus'][row]:,.6g}")
    return lines


def _size(box: _Box) -> tuple[float, float]:
    widths = [0.9 * text_width(label) + (0 if row is None else _NUMBER + _BAR) for label, row in box.lines]
    return max(text_width(box.title), *widths) + 2 * _MARGIN, _TITLE + _LINE * len(box.lines) + _MARGIN


def _draw_arcs(axes: Any, drawing: Drawing, picture: Picture) -> None:
    """One into a node that is set is dashed, since it has no effect."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    for (_, child), points in drawing.arcs.items():
        line = "--" if child in picture.scenario.set_to else "-"
        look: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "color": "#6b737c", "linewidth": 0.9}
        axes.add_artist(FancyArrowPatch(path=Path(points), linestyle=line, zorder=1, **look))


def _draw_box(axes: Any, box: _Box, corner: Floats, size: Floats, numbers: Mapping[str, Floats]) -> None:
    from matplotlib.patches import Rectangle

    def rectangle(left: float, top: float, width: float, height: float, **look: Any) -> None:
        axes.add_artist(Rectangle((left, top), width, height, zorder=2, **look))

    left, top = corner
    rectangle(left, top, size[0], size[1], facecolor=_FILLS[box.kind], edgecolor=_INK, linewidth=0.8)
    axes.text(left + size[0] / 2, top + _TITLE / 2, box.title, ha="center", va="center", weight="bold", color=_INK)
    start = left + size[0] - _MARGIN - _BAR
    for place, (label, row) in enumerate(box.lines):
        middle = top + _TITLE + (place + 0.5) * _LINE
        axes.text(left + _MARGIN, middle, label, va="center", color=_INK)
        if row is None:
            continue
        share = numbers["probability"][row]
        axes.text(start - _MARGIN, middle, _percent(share), ha="right", va="center", color=_INK)
        rectangle(start, middle - 5, _BAR, 10, facecolor="white", edgecolor="#c5cad1", linewidth=0.4)
        rectangle(start, middle - 5, _BAR * share, 10, facecolor="#56a0d3", linewidth=0)
        if "lower" in numbers:
            lower, upper = numbers["lower"][row], numbers["upper"][row]
            rectangle(start + _BAR * lower, middle - 1, _BAR * (upper - lower), 2, facecolor=_INK, linewidth=0)
        if "versus" in numbers:
            rectangle(start + _BAR * numbers["versus"][row] - 1, middle - 7, 2, 14, facecolor="#d55e00", linewidth=0)


def _percent(share: float) -> str:
    """Never rounded to none or to all."""
    if share in (0, 1):
        return f"{100 * share:.0f}"
    return "<0.1" if share < 0.0005 else ">99.9" if share >= 0.9995 else f"{100 * share:.1f}"


def _caption(picture: Picture) -> str:
    lines = ["Probabilities are in percent."]
    if "lower" in picture.numbers:
        lines[0] += f" A black line is a {100 * picture.level:.10g}% credible interval."
    if picture.versus is not None:
        other = ", ".join(map(_plain, picture.versus.worded(picture.network))) or "no evidence"
        lines.append(f"An orange mark is the answer under {other}."[:90])
    return "\n".join(lines)
