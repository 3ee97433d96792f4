"""The Bayesian Interchange Format, version 0.15, and its dialects."""

import itertools
import re
from collections.abc import Iterator

from pipeline.formats.networks import printing
from pipeline.formats.networks.braces import (
    C_COMMENT,
    PLAIN_STRING,
    Block,
    Statement,
    bracketed_family,
    parse_blocks,
    split_names,
)
from pipeline.formats.networks.builder import Draft, Rows, unsupported
from pipeline.model import InputError, Network

_HEADER = re.compile(r"(network|variable|probability)\b\s*(.*)", re.S | re.I)
_TYPE = re.compile(r"type\s+(\w+)\s*(?:\[\s*([0-9]{1,9})\s*\])?", re.I)
_KEYWORD = re.compile(r"(table|default|property)\b(.*)", re.S | re.I)
_BARE_PROPERTY = r'\bproperty[ \t][^;"{}\n]{0,1000}+;'  # A URL in one is not a comment.
_BARE_NAME = re.compile(r'(?!.*(?://|/\*))[^\s,;{}()\[\]|"]+')
_KEYWORDS = "(?:network|variable|probability|property|type|discrete|default|table)"


def read(text: str) -> Network:
    draft = Draft()
    found: dict[str, list[tuple[str, Block]]] = {"network": [], "variable": [], "probability": []}
    _gather(parse_blocks(text, C_COMMENT, PLAIN_STRING, _BARE_PROPERTY), found)
    if len(found["network"]) > 1:
        raise InputError(f"{found['network'][1][1].header.place()}: the file holds more than one network")
    for title, _ in found["network"]:
        draft.name = title.strip('"') or draft.name
    for name, block in found["variable"]:
        _read_variable(draft, name.removeprefix('"').removesuffix('"'), block)
    families = [(_read_family(draft, family, block), block) for family, block in found["probability"]]
    structure = draft.structure()
    for node, block in families:
        _read_table(draft, structure, node, block)
    return draft.build()


def _gather(outer: Block, found: dict[str, list[tuple[str, Block]]]) -> None:
    for statement in outer.statements:
        if _property(statement) is None:
            raise statement.unexpected("a block or a property")
    for block in outer.blocks:
        header = _HEADER.fullmatch(block.header.text)
        if not header:
            raise block.header.unexpected("network, variable or probability")
        found[header[1].lower()].append((header[2], block))
        if header[1].lower() == "network":  # Quantum Fog puts the whole file inside these braces.
            _gather(block, found)


def _property(statement: Statement) -> str | None:
    match = _KEYWORD.fullmatch(statement.text)
    return match[2].replace('"', "") if match and match[1].lower() == "property" else None


def _read_variable(draft: Draft, node: str, block: Block) -> None:
    for statement in block.statements:
        if (text := _property(statement)) is not None:
            draft.add_property(node, text)
        elif (kind := _TYPE.match(statement.text)) and kind[1].lower() != "discrete":
            raise unsupported(node, kind[1])
        else:
            raise statement.unexpected(f"a type with states in braces, or a property, in node {node!r}")
    with block.header.located():
        kind = _TYPE.fullmatch(block.blocks[0].header.text) if len(block.blocks) == 1 else None
        if not kind or len(block.blocks[0].statements) != 1:
            raise InputError(f"node {node!r} needs one line such as: type discrete [ 2 ] {{ yes, no }};")
        if kind[1].lower() != "discrete":
            raise unsupported(node, kind[1])
        draft.add_node(node, split_names(block.blocks[0].statements[0].text, int(kind[2] or 0)), kind[2])


def _read_family(draft: Draft, family: str, block: Block) -> str:
    node, parents = bracketed_family(block.header, family)
    with block.header.located():
        draft.add_family(node, parents)
    return node


def _read_table(draft: Draft, structure: Network, node: str, block: Block) -> None:
    rows, count = Rows(structure, node), len(draft.parents[node])
    block.read_each(lambda text: _read_row(rows, text, count))
    with block.header.located():
        rows.store(draft)


def _read_row(rows: Rows, text: str, parents: int) -> None:
    if text.startswith("(") and ")" in text:
        labels, _, numbers = text[1:].rpartition(")")
        rows.put(split_names(labels, parents), numbers)
        return
    match = _KEYWORD.fullmatch(text)
    if not match:
        raise InputError(f"expected table, default or a row in brackets, found {text[:40]!r}")
    if match[1].lower() == "table":
        rows.put_all(match[2], child_slowest=True)
    elif match[1].lower() == "default":
        rows.put_default(match[2])


def check(network: Network) -> None:
    name = f'[^"{printing.CONTROL}]+'
    printing.refuse_names(network, name, name, "BIF has no way to write a quotation mark or a control character")


def write(network: Network) -> Iterator[str]:
    """The layout is bnlearn's, which the most tools read."""
    portable = f"(?!{_KEYWORDS}$){printing.IDENTIFIER}"
    printing.warn_of_names(network, portable, f"{portable}|0|[1-9][0-9]*", "BIF")
    title = printing.caption(network.name, '"')
    yield f"network {title} {{" if re.fullmatch(portable, title) else f'network "{title}" {{'
    yield "}"
    for node, states in zip(network.names, network.states, strict=True):
        yield f"variable {_name(node)} {{"
        yield f"  type discrete [ {len(states)} ] {{ {', '.join(map(_name, states))} }};"
        yield from (f"  property {text};" for text in printing.properties(network, node, '"'))
        yield "}"
    for node in network.names:
        parents = ", ".join(map(_name, printing.parent_names(network, node)))
        yield f"probability ( {_name(node)}{' | ' if parents else ''}{parents} ) {{"
        if network.has_tables:
            yield from _write_rows(network, node)
        yield "}"


def _write_rows(network: Network, node: str) -> Iterator[str]:
    states = [[_name(state) for state in network.states[parent]] for parent in network.family(node)[:-1]]
    table = network.table(node)
    first_parent_fastest = table.T.reshape(table.shape[-1], -1).T
    for labels, row in zip(itertools.product(*states[::-1]), first_parent_fastest.tolist(), strict=True):
        numbers = ", ".join(map(repr, row))
        yield f"  ({', '.join(labels[::-1])}) {numbers};" if labels else f"  table {numbers};"


def _name(name: str) -> str:
    return name if _BARE_NAME.fullmatch(name) else f'"{name}"'
