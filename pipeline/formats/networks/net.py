"""Hugin's NET language. Its y axis points up and ours down, so y changes sign on the way in and out."""

import itertools
import math
import re
from collections.abc import Iterator

from pipeline.formats.networks import printing
from pipeline.formats.networks.braces import ESCAPED_STRING, Block, bracketed_family, parse_blocks
from pipeline.formats.networks.builder import Draft, parse_point, parse_table, unsupported
from pipeline.model import InputError, Network
from pipeline.model.errors import listed, notify

_NODE = re.compile(
    r"((?:(?:discrete|continuous)\s+)?(?:node|decision|utility|function)|instance)\s+([^\s:]\S*).*", re.S
)
_ATTRIBUTE = re.compile(r"([^\s=]+)\s*=\s*(.*)", re.S)
_WORD = re.compile(rf'{ESCAPED_STRING}|[^\s(),"]+', re.S)
_KEYWORDS = "(?:net|node|potential|class|discrete|continuous|decision|utility|function|instance|data|states)"


def read(text: str) -> Network:
    draft = Draft()
    blocks = _unwrapped(draft, parse_blocks(text, r"%[^\n]*+|//[^\n]*+", ESCAPED_STRING))
    potentials = [block for block in blocks if re.match(r"potential\b", block.header.text)]
    settings: dict[str, str] = {}
    for block in blocks:
        if block.header.text == "net":
            settings = _attributes(block)
        elif not re.match(r"potential\b", block.header.text):
            _read_node(draft, block)
    draft.name = _string(settings.get("name", "")) or draft.name
    if size := parse_point(settings.get("node_size", "")):
        draft.sizes = dict.fromkeys(draft.positions, size)
    nodes = [_read_family(draft, block) for block in potentials]
    structure = draft.structure()
    for node, block in zip(nodes, potentials, strict=True):
        _read_table(draft, node, structure.shape(node), block)
    _fill_uniform(draft, structure)
    return draft.build()


def _unwrapped(draft: Draft, whole: Block) -> list[Block]:
    """The blocks of the file, or of the one class that it holds."""
    for statement in whole.statements:
        raise statement.unexpected("a net, node or potential block")
    classes = [block for block in whole.blocks if re.match(r"class\s", block.header.text)]
    if not classes:
        return whole.blocks
    if len(whole.blocks) > 1:
        raise InputError("the file holds several classes; save the flattened network instead")
    draft.name = classes[0].header.text.split()[1]
    return classes[0].blocks


def _attributes(block: Block) -> dict[str, str]:
    found: dict[str, str] = {}

    def keep(text: str) -> None:
        match = _ATTRIBUTE.fullmatch(text)
        if not match:
            raise InputError(f"expected name = value, found {text[:40]!r}")
        if match[1] in found and match[1] in ("data", "states"):
            raise InputError(f"{match[1]} is given twice")
        found[match[1]] = match[2]

    block.read_each(keep)
    return found


def _string(word: str) -> str:
    if not word.startswith('"'):
        return word
    return re.sub(r'\\(["\\n])', lambda escape: "\n" if escape[1] == "n" else escape[1], word[1:-1])


def _read_node(draft: Draft, block: Block) -> None:
    header = _NODE.fullmatch(block.header.text)
    if not header:
        raise block.header.unexpected("net, node or potential")
    kind, node = " ".join(header[1].split()), header[2]
    attributes = _attributes(block)
    with block.header.located():
        if kind not in ("node", "discrete node"):
            raise unsupported(node, kind.removesuffix(" node"))
        if header.end(2) < header.end():
            raise InputError(f"a node's name is one word, not {block.header.text[header.start(2) :][:60]!r}")
        draft.add_node(node, _states(attributes))
    if label := _string(attributes.get("label", "")):
        draft.labels[node] = label
    if point := parse_point(attributes.get("position", "")):
        draft.positions[node] = (point[0], 0.0 - point[1])


def _states(attributes: dict[str, str]) -> list[str]:
    """Numbered, interval and Boolean nodes may leave their states unnamed; Hugin then shows their values."""
    states = [_string(word) for word in _WORD.findall(attributes.get("states", ""))]
    if any(states):
        return states
    values = _WORD.findall(attributes.get("state_values", ""))
    if attributes.get("subtype") == "interval":
        return [f"{low} - {high}" for low, high in itertools.pairwise(values)]
    return ["false", "true"] if attributes.get("subtype") == "boolean" else values or states


def _read_family(draft: Draft, block: Block) -> str:
    node, parents = bracketed_family(block.header, block.header.text.removeprefix("potential").strip())
    with block.header.located():
        if (parents and "|" not in block.header.text) or len(node.split()) > 1:
            raise InputError("a potential over several nodes at once is not supported")
        draft.add_family(node, parents)
    return node


def _read_table(draft: Draft, node: str, shape: tuple[int, ...], block: Block) -> None:
    attributes = _attributes(block)
    with block.header.located():
        if "data" in attributes:
            numbers = attributes["data"].replace("(", " ").replace(")", " ")
            draft.tables[node] = parse_table(numbers, node, math.prod(shape))
        elif "model_data" in attributes:
            raise InputError(f"the table of node {node!r} is an expression; have Hugin generate and save its numbers")


def _fill_uniform(draft: Draft, structure: Network) -> None:
    """A potential with no data is uniform, in Hugin."""
    empty = [node for node in draft.parents if node not in draft.tables]
    if draft.tables and empty:
        notify(f"the potentials of {listed(empty)} have no data, and are taken as uniform")
        uniform = 1 / structure.row_sizes.repeat(structure.row_sizes)
        draft.tables.update({node: uniform[structure.cells(node)] for node in empty})


def check(network: Network) -> None:
    printing.refuse_names(
        network,
        rf'(?!.*//)[^\s"(){{}}|;:,%{printing.CONTROL}]+',
        f"[^{printing.CONTROL}]+",
        "in NET a node's name has no space and none of \" ( ) { } | ; : , % //, and no name has a control character",
    )


def write(network: Network) -> Iterator[str]:
    printing.warn_of_names(network, f"(?!{_KEYWORDS}$){printing.IDENTIFIER}", r"[A-Za-z0-9_]+", "NET")
    yield from ("net", "{", f"  name = {_quoted(printing.caption(network.name))};")
    if network.sizes:
        width, height = map(max, zip(*network.sizes.values(), strict=True))
        yield f"  node_size = ({round(width)} {round(height)});"
    yield "}"
    for node, states in zip(network.names, network.states, strict=True):
        yield from (f"node {node}", "{", f"  states = ( {' '.join(map(_quoted, states))} );")
        if node in network.labels:
            yield f"  label = {_quoted(printing.caption(network.labels[node]))};"
        if node in network.positions:
            x, y = network.positions[node]
            yield f"  position = ({round(x)} {round(-y)});"
        yield "}"
    for node in network.names:
        parents = " ".join(printing.parent_names(network, node))
        yield from (f"potential ( {node}{' | ' if parents else ''}{parents} )", "{")
        if network.has_tables:
            yield f"  data = {_nested(printing.table_rows(network, node), network.shape(node)[:-1])};"
        yield "}"


def _nested(rows: list[str], shape: tuple[int, ...]) -> str:
    groups = [f"( {row} )" for row in rows]
    for size in reversed(shape):
        groups = ["(" + "\n    ".join(groups[start : start + size]) + ")" for start in range(0, len(groups), size)]
    return groups[0]


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
