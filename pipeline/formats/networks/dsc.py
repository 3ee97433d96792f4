"""Microsoft's belief network description, as bnlearn, MSBN and GeNIe write it."""

import re
from functools import partial

from pipeline.formats.networks.braces import C_COMMENT, PLAIN_STRING, Block, bracketed_family, parse_blocks, split_names
from pipeline.formats.networks.builder import Draft, Rows, parse_point, unsupported
from pipeline.model import InputError, Network

# The title has no terminator, so it is read as the start of the first block's header.
_HEADER = re.compile(r'(?:belief\s+network\s*(?:"([^"]*)")?\s*)?(\w*)\s*(.*)', re.S)
_ATTRIBUTE = re.compile(r"(\w+)\s*(?:[:=]|is\b)\s*(.*)", re.S)
_TYPE = re.compile(r"type\s*(?:[:=]|is\b)\s*(\w+)\s*(?:\[\s*([0-9]{1,9})\s*\])?")
_ROW = re.compile(r"(?:\(([^()]*)\)|(default))\s*[:=]?(.*)", re.S)


def read(text: str) -> Network:
    draft = Draft()
    whole = parse_blocks(text, C_COMMENT, PLAIN_STRING)
    families = []
    for statement in whole.statements:
        raise statement.unexpected("a node or probability block")
    for block in whole.blocks:
        header = _HEADER.fullmatch(block.header.text)
        if not header or header[2] not in ("node", "probability", "properties", ""):
            raise block.header.unexpected("node or probability")
        draft.name = header[1] or draft.name
        if header[2] == "node":
            _read_node(draft, header[3].strip('"'), block)
        elif header[2] == "probability":
            families.append((*bracketed_family(block.header, header[3]), block))
    for node, parents, block in families:
        with block.header.located():
            draft.add_family(node, parents)
    structure = draft.structure()
    for node, _, block in families:
        rows = Rows(structure, node)
        block.read_each(partial(_read_row, rows))
        with block.header.located():
            rows.store(draft)
    return draft.build()


def _read_node(draft: Draft, node: str, block: Block) -> None:
    for attribute in filter(None, (_ATTRIBUTE.fullmatch(statement.text) for statement in block.statements)):
        if attribute[1] == "name":
            draft.labels[node] = attribute[2].strip('"')
        elif attribute[1] == "position" and (point := parse_point(attribute[2])):
            draft.positions[node] = point
        elif attribute[1] == "type" and not attribute[2].startswith("discrete"):
            raise unsupported(node, attribute[2])
    typed = [(kind, inner) for inner in block.blocks if (kind := _TYPE.match(inner.header.text))]
    with block.header.located():
        if len(typed) != 1 or len(typed[0][1].statements) != 1:
            raise InputError(f'node {node!r} needs one line such as: type : discrete [ 2 ] = {{ "yes", "no" }};')
        kind, states = typed[0]
        if kind[1] != "discrete":
            raise unsupported(node, kind[1])
        draft.add_node(node, split_names(states.statements[0].text), kind[2])


def _read_row(rows: Rows, text: str) -> None:
    row = _ROW.fullmatch(text)
    if re.match(r"function\b", text):
        raise InputError("a table given by a function is not supported; export the full table")
    if not row:
        rows.put([], text)
    elif row[2]:
        rows.put_default(row[3])
    else:
        rows.put(split_names(row[1]), row[3], by_index='"' not in row[1])
