"""Writing GeNIe's XDSL files: afresh, or as edits to the file that was read."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pipeline.formats.encoding.markup import DECLARATION, Span, escaped, spans_of
from pipeline.formats.networks import printing
from pipeline.formats.networks.filetypes.xdsl import UTILITY_TAGS
from pipeline.formats.networks.original import Edit, changed_cpts, note_new_kinds
from pipeline.formats.networks.properties import EDGES, NOISY_MAX, PREFIX, UNLEARNED, properties_of
from pipeline.model import InputError, Network
from pipeline.model.declared import NOTHING, Utility
from pipeline.model.noisy_max import NoisyMax, parameters_of
from pipeline.model.placeholders import known_table

_ID = r"[A-Za-z][A-Za-z0-9_]*"
_SIZE = (96.0, 40.0)
_STYLE = '<interior color="e5f6f7" /><outline color="000080" /><font color="000000" name="Arial" size="8" />'
_KINDS = {"cpt": "a general one", "deterministic": "a deterministic one", "noisymax": "a noisy-MAX"}
_DEFINITIONS = ("probabilities", "resultingstates", "strengths", "parameters")
_OWN_ID = re.compile(rf"""id\s*=\s*["']{PREFIX}""")


def check(network: Network) -> None:
    """Refuse a network that has a name or a node which XDSL cannot hold."""
    printing.refuse_names(
        network,
        rf"[^\s{printing.CONTROL}]+",
        f"[^{printing.CONTROL}]+",
        "in XDSL a node's name has no space, and no name has a control character",
    )
    for node, states in zip(network.names, network.states, strict=True):
        if len(states) == 1:
            raise InputError(
                f"node {node!r} cannot be written: it has the one state {states[0]!r}, and XDSL needs two. Give it "
                "another, or write another format"
            )


def write(network: Network) -> Iterator[str]:
    """The lines of an XDSL file, with a box for every node so that GeNIe can draw it."""
    printing.warn_of_names(network, _ID, _ID, "XDSL")
    title = network.name if re.fullmatch(_ID, network.name) else "network"
    yield from (DECLARATION, f'<smile version="1.0" id="{title}" numsamples="10000">', "  <nodes>")
    for node in printing.parents_first(network):
        yield from _write_node(network, node)
    for name, utility in network.declared.utilities.items():
        yield from _write_utility(name, utility)
    labels = network.labels | {name: own.label for name, own in network.declared.utilities.items() if own.label}
    yield from ("  </nodes>", "  <extensions>")
    yield f'    <genie version="1.0" app="bnsweep" name="{escaped(printing.caption(network.name))}">'
    for name, box in _boxes(network).items():
        yield f'      <node id="{escaped(name)}">'
        yield f"        <name>{escaped(printing.caption(labels.get(name, name)))}</name>"
        yield from (f"        {_STYLE}", f"        <position>{box}</position>", "      </node>")
    yield from ("    </genie>", "  </extensions>", "</smile>")


def _definition_of(network: Network, node: str) -> tuple[str, dict[str, str]]:
    """A node's kind, and the text of the elements that define it.

    GeNIe takes the last state of a noisy-MAX node for its off state, so any other is written as a general one. XDSL
    cannot leave a row out, so one that is not yet learned is uniform.
    """
    if node in network.declared.decisions:
        return "decision", {}
    shape = network.shape(node)
    cpt = known_table(network, node)
    cpt = np.nan_to_num(np.full(shape, np.nan) if cpt is None else cpt, nan=1 / shape[-1])
    off = network.declared.stated.get(node, NOTHING).off
    if off and off[-1] and (parameters := parameters_of(cpt, off)):
        return "noisymax", _noisy_max_parts(parameters)
    return "cpt", {"probabilities": " ".join(printing.cpt_rows(cpt))}


def _property_elements(network: Network, node: str, kind: str) -> list[str]:
    """Our own properties of a node of that kind."""
    own = properties_of(network, node, native=[NOISY_MAX] if kind == "noisymax" else [])
    if known_table(network, node) is None and kind != "decision":
        own[UNLEARNED] = "all"
    elif node in network.declared.unlearned:
        own[UNLEARNED] = " ".join(map(str, np.flatnonzero(network.declared.unlearned[node])))
    return [f'<property id="{key}">{value}</property>' for key, value in own.items()]


def _noisy_max_parts(parameters: NoisyMax) -> dict[str, str]:
    """Each parent's states run from its strongest cause to its off state."""
    strengths = []
    rows = []
    for cause, off in zip(parameters.causes, parameters.off, strict=False):
        order = sorted(range(len(cause)), key=lambda state: (state == off, cause[state, -1]))
        strengths += order
        rows += cause[order].tolist()
    numbers = itertools.chain(*rows, parameters.leak.tolist())
    return {"strengths": " ".join(map(str, strengths)), "parameters": " ".join(map(repr, numbers))}


def _write_node(network: Network, node: str) -> Iterator[str]:
    tag, parts = _definition_of(network, node)
    yield f'    <{tag} id="{escaped(node)}">'
    yield from (f'      <state id="{escaped(state)}" />' for state in network.states[network.index(node)])
    if parents := printing.parent_names(network, node):
        yield f"      <parents>{escaped(' '.join(parents))}</parents>"
    yield from (f"      <{part}>{text}</{part}>" for part, text in parts.items())
    yield from (f"      {element}" for element in _property_elements(network, node, tag))
    yield f"    </{tag}>"


def _write_utility(name: str, utility: Utility) -> Iterator[str]:
    tag, part = ("mau", "weights") if utility.is_sum else ("utility", "utilities")
    yield f'    <{tag} id="{escaped(name)}">'
    if utility.parents:
        yield f"      <parents>{escaped(' '.join(utility.parents))}</parents>"
    yield f"      <{part}>{' '.join(printing.utility_values(utility))}</{part}>"
    yield f"    </{tag}>"


def _boxes(network: Network) -> dict[str, str]:
    """Each node's `left top right bottom`, moved onto GeNIe's canvas if another editor's axes put it outside."""
    placed = printing.all_positions(network)
    centres = printing.on_canvas(_layered(network) | placed, placed)
    boxes = {}
    for node in (*network.names, *network.declared.utilities):
        x, y = centres[node]
        width, height = network.sizes.get(node, _SIZE)
        left = round(x - width / 2)
        top = round(y - height / 2)
        boxes[node] = f"{left} {top} {left + round(width)} {top + round(height)}"
    return boxes


def _layered(network: Network) -> dict[str, tuple[float, float]]:
    """A plain layout, each node below its parents, for nodes that have no position."""
    depths: dict[int, int] = {}
    nodes_at_depth: dict[int, int] = {}
    centres = {}
    for node in network.order:
        depth = max((depths[parent] + 1 for parent in network.parents[node]), default=0)
        depths[node] = depth
        column = nodes_at_depth.get(depth, 0)
        nodes_at_depth[depth] = column + 1
        centres[network.names[node]] = (printing.MARGIN + 130.0 * column, printing.MARGIN + 90.0 * depth)
    lowest = printing.MARGIN + 90.0 * len(nodes_at_depth)
    return centres | {
        name: (printing.MARGIN + 130.0 * column, lowest) for column, name in enumerate(network.declared.utilities)
    }


def edits(text: str, before: Network, after: Network) -> Iterator[Edit]:
    """What turns the text of `before` into that of `after`."""
    changed = changed_cpts(before, after)
    if not changed and before.declared.stated == after.declared.stated:
        return
    elements = [element for nodes in spans_of(text).children if nodes.tag == "nodes" for element in nodes.children]
    elements = [element for element in elements if element.tag not in UTILITY_TAGS]
    new_kinds = defaultdict(list)
    for node, element in zip(after.names, elements, strict=True):
        kind = element.tag
        if node in changed:
            kind, parts = _definition_of(after, node)
            yield from _definition_edits(text, element, parts)
        if kind != element.tag:
            new_kinds[element.tag, kind].append(node)
            yield from _renamed(element, kind)
        if (properties := _property_elements(after, node, kind)) != _property_elements(before, node, element.tag):
            yield from _property_edits(text, element, properties)
    for (old, new), nodes in new_kinds.items():
        note_new_kinds(nodes, _KINDS[old], _KINDS[new])


def _definition_edits(text: str, element: Span, parts: dict[str, str]) -> Iterator[Edit]:
    """Put the parts where the node's definition was, or else after its states and its parents."""
    old = [child for child in element.children if child.tag in _DEFINITIONS]
    if [child.tag for child in old] == list(parts) and all(child.inner_end < child.end for child in old):
        yield from (Edit(child.inner_start, child.inner_end, parts[child.tag]) for child in old)
        return
    anchor = old[0] if old else [child for child in element.children if child.tag in ("state", "parents")][-1]
    indent = _space_before(text, anchor.start)
    written = indent.join(f"<{tag}>{content}</{tag}>" for tag, content in parts.items())
    yield Edit(anchor.start, anchor.end, written) if old else Edit(anchor.end, anchor.end, indent + written)
    yield from (Edit(child.start - len(_space_before(text, child.start)), child.end, "") for child in old[1:])


def _property_edits(text: str, element: Span, properties: list[str]) -> Iterator[Edit]:
    """Put our properties last, in place of those that were there."""
    for child in element.children:
        if child.tag == "property" and _OWN_ID.search(text, child.start, child.inner_start):
            yield Edit(child.start - len(_space_before(text, child.start)), child.end, "")
    if any(child.tag == "intervals" for child in element.children):
        properties = [own for own in properties if EDGES not in own]
    last = element.children[-1]
    yield Edit(last.end, last.end, "".join(_space_before(text, last.start) + own for own in properties))


def _space_before(text: str, place: int) -> str:
    start = place
    while text[start - 1] in " \t\n":
        start -= 1
    return text[start:place]


def _renamed(element: Span, tag: str) -> Iterator[Edit]:
    for name_start in (element.start + len("<"), element.inner_end + len("</")):
        name_end = name_start + len(element.name)
        yield Edit(name_end - len(element.tag), name_end, tag)
