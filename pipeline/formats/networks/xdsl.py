"""GeNIe's XDSL. Ids are the names; what GeNIe shows on a node is its label."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from pipeline.formats.encoding.markup import DECLARATION, escaped, only_text, text_of
from pipeline.formats.networks import printing
from pipeline.formats.networks.builder import Draft, parse_table, unsupported
from pipeline.formats.networks.noisy_max import expand_noisy_max
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.errors import notify, quoted

_ID = r"[A-Za-z][A-Za-z0-9_]*"
_SIZE = (96.0, 40.0)
_MARGIN = 80
_STYLE = '<interior color="e5f6f7" /><outline color="000080" /><font color="000000" name="Arial" size="8" />'


def read(root: Element) -> Network:
    draft = Draft(root.get("id") or "network")
    elements = root.findall("nodes/*")
    for element in elements:
        node = element.get("id", "")
        if element.tag not in ("cpt", "deterministic", "noisymax"):
            raise unsupported(node, element.tag)
        if element.get("dynamic"):
            raise unsupported(node, "temporal")
        draft.add_node(node, [state.get("id", "") for state in element.findall("state")])
    for node, element in zip(draft.states, elements, strict=True):
        draft.add_family(node, _part(element, "parents").split())
    _mend_agrum_order(draft, root)
    structure = draft.structure()
    for node, element in zip(draft.states, elements, strict=True):
        if element.tag != "cpt" or _part(element, "probabilities"):
            draft.tables[node] = _read_table(element, node, draft.states[node], structure.shape(node))
    for genie in root.findall("extensions/genie"):
        _read_layout(draft, genie)
    return draft.build()


def _mend_agrum_order(draft: Draft, root: Element) -> None:
    """In GeNIe's tables the last parent changes fastest. aGrUM, up to 3.3 at least, makes it the first."""
    apps = " ".join(genie.get("app", "") for genie in root.findall("extensions/genie"))
    version = re.match(r"aGrUM ([0-9]{1,4})\.([0-9]{1,4})", apps)
    if not version or all(len(parents) < 2 for parents in draft.parents.values()):
        return
    if (int(version[1]), int(version[2])) > (3, 3):
        raise InputError(f"cannot tell in which order {version[0]} lists a table's rows in XDSL; save it as BIF")
    notify(f"{version[0]} wrote this XDSL, so its tables were read in pyAgrum's order, which is not GeNIe's")
    for parents in draft.parents.values():
        parents.reverse()


def _part(element: Element, tag: str) -> str:
    return only_text(element, tag, f"node {element.get('id')!r}")


def _read_table(element: Element, node: str, states: list[str], shape: tuple[int, ...]) -> Floats:
    if element.tag == "cpt":
        return parse_table(_part(element, "probabilities"), node, math.prod(shape))
    if element.tag == "deterministic":
        return _deterministic(node, states, _part(element, "resultingstates").split(), math.prod(shape[:-1]))
    strengths = _part(element, "strengths").split() or [str(i) for card in shape[:-1] for i in range(card)]
    if not all(re.fullmatch("[0-9]{1,9}", word) for word in strengths):
        raise InputError(f"the strengths of node {node!r} must be whole numbers")
    parameters = parse_table(_part(element, "parameters"), node, (sum(shape[:-1]) + 1) * shape[-1])
    return expand_noisy_max(node, shape, list(map(int, strengths)), parameters.reshape(-1, shape[-1]))


def _deterministic(node: str, states: list[str], results: list[str], rows: int) -> Floats:
    index = {state: i for i, state in enumerate(states)}
    if len(results) != rows:
        raise InputError(f"node {node!r} has {len(results):,} resulting states and needs {rows:,}")
    if unknown := [result for result in results if result not in index]:
        raise InputError(f"node {node!r} has no state {quoted(unknown[0])}")
    table = np.zeros((rows, len(states)))
    table[np.arange(rows), [index[result] for result in results]] = 1
    return table


def _read_layout(draft: Draft, genie: Element) -> None:
    draft.name = genie.get("name") or draft.name
    for element in genie.iter("node"):
        node = element.get("id", "")
        if node not in draft.states:
            continue
        if (label := text_of(element.find("name"))) not in ("", node):
            draft.labels[node] = label
        if re.fullmatch(r"-?[0-9]{1,9}(\s+-?[0-9]{1,9}){3}", box := text_of(element.find("position"))):
            left, top, right, bottom = map(float, box.split())
            draft.positions[node] = ((left + right) / 2, (top + bottom) / 2)
            draft.sizes[node] = (right - left, bottom - top)


def check(network: Network) -> None:
    printing.refuse_names(
        network,
        rf"[^\s{printing.CONTROL}]+",
        f"[^{printing.CONTROL}]+",
        "in XDSL a node's name has no space, and no name has a control character",
    )


def write(network: Network) -> Iterator[str]:
    printing.warn_of_names(network, _ID, _ID, "XDSL")
    title = network.name if re.fullmatch(_ID, network.name) else "network"
    yield from (DECLARATION, f'<smile version="1.0" id="{title}" numsamples="10000">', "  <nodes>")
    for node in _parents_first(network):
        yield from _write_node(network, network.names[node])
    yield from ("  </nodes>", "  <extensions>")
    yield f'    <genie version="1.0" app="bnsweep" name="{escaped(printing.caption(network.name))}">'
    for name, box in _boxes(network).items():
        yield f'      <node id="{escaped(name)}">'
        yield f"        <name>{escaped(printing.caption(network.labels.get(name, name)))}</name>"
        yield from (f"        {_STYLE}", f"        <position>{box}</position>", "      </node>")
    yield from ("    </genie>", "  </extensions>", "</smile>")


def _parents_first(network: Network) -> tuple[int, ...] | range:
    """GeNIe needs parents before their children. An order that already has them so is kept."""
    in_order = all(parent < node for node, parents in enumerate(network.parents) for parent in parents)
    return range(len(network.names)) if in_order else network.order


def _write_node(network: Network, node: str) -> Iterator[str]:
    yield f'    <cpt id="{escaped(node)}">'
    yield from (f'      <state id="{escaped(state)}" />' for state in network.states[network.index(node)])
    if parents := printing.parent_names(network, node):
        yield f"      <parents>{escaped(' '.join(parents))}</parents>"
    if network.has_tables:
        yield f"      <probabilities>{' '.join(printing.table_rows(network, node))}</probabilities>"
    yield "    </cpt>"


def _boxes(network: Network) -> dict[str, str]:
    """Each node's `left top right bottom`, moved onto GeNIe's canvas if another editor's axes put it outside."""
    centres = {**_layered(network), **network.positions}
    lowest = (min(values) for values in zip(*(network.positions or centres).values(), strict=True))
    shift_x, shift_y = (_MARGIN - low if low <= 0 else 0 for low in lowest)
    boxes = {}
    for node in network.names:
        (x, y), (width, height) = centres[node], network.sizes.get(node, _SIZE)
        left, top = round(x + shift_x - width / 2), round(y + shift_y - height / 2)
        boxes[node] = f"{left} {top} {left + round(width)} {top + round(height)}"
    return boxes


def _layered(network: Network) -> dict[str, tuple[float, float]]:
    """A plain layout, each node below its parents, for nodes that have no position."""
    depth: dict[int, int] = {}
    taken: dict[int, int] = {}
    centres = {}
    for node in network.order:
        level = depth[node] = max((depth[parent] + 1 for parent in network.parents[node]), default=0)
        taken[level] = taken.get(level, -1) + 1
        centres[network.names[node]] = (_MARGIN + 130.0 * taken[level], _MARGIN + 90.0 * level)
    return centres
