"""Reading Netica's DNET-1 files, as Norsys's "DNET-1 File Format" and its manuals describe them."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline._option_names import option
from pipeline.formats.networks.braces import C_COMMENT, ESCAPED_STRING, WORD, Section, Statement, parse_sections
from pipeline.formats.networks.builder import (
    NetworkBuilder,
    deterministic_cpt,
    parse_cpt,
    parse_point,
    state_positions,
    unsupported,
)
from pipeline.formats.networks.original import ENTRY
from pipeline.formats.networks.properties import PREFIX
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.errors import listed, quoted
from pipeline.model.intervals import Interval, Intervals, at_points, between, shortest
from pipeline.model.network import MAX_CELLS, MAX_PARENTS, MAX_STATES

_FIELD = re.compile(r"(\w++)\s*+=\s*+(.*)", re.S)
_ESCAPE = re.compile(r"((?:\\[0-9A-F]{2})++)|\\\n[ \t]*+|\\(.)", re.S)
_UNDEFINED = re.compile(r"(?<![^\s(,])(?:\*|@undef|@imposs)(?![^\s),])", re.I)
_NO_VARIABLES = ("constant", "assume")  # Netica's titles, notes and constants for equations


@dataclass
class NodeText:
    """A node's section, and its fields by their names in lower case."""

    name: str
    section: Section
    fields: dict[str, Statement]
    encoding: str  # of the bytes that its strings spell in hexadecimal

    def value(self, field: str) -> str:
        """Empty if the node lacks the field."""
        return self.fields[field].text.partition("=")[2].strip() if field in self.fields else ""

    def words(self, field: str) -> list[str]:
        """The names or the strings in a list."""
        return [_string(word, self.encoding) for word in WORD.findall(self.value(field))]

    @property
    def kind(self) -> str:
        """In lower case."""
        return self.value("kind").lower() or "nature"


def read(text: str, encoding: str) -> Network:
    """The network in a .dne file's text. Findings and saved beliefs play no part."""
    net = net_of(text)
    title = NodeText("", net, _fields(net), encoding).words("title")
    builder = NetworkBuilder("".join(title) or "".join(net.header.text.split()[1:2]) or "network")
    every_node = list(nodes_of(net, encoding))
    _refuse_fragment(every_node)
    nodes = [node for node in every_node if node.kind not in _NO_VARIABLES]
    constants = {node.name for node in every_node if node.kind in _NO_VARIABLES}
    _require_room(nodes)
    for node in nodes:
        with node.section.header.located():
            _read_node(builder, node)
    for node in nodes:
        with node.section.header.located():
            parents = node.words("parents")
            if constant := next(filter(constants.__contains__, parents), None):
                raise unsupported(constant, "constant")
            if node.kind == "utility":
                builder.define_utility(node.name, parents, _utility_values(node))
            else:
                builder.add_family(node.name, parents)
    structure = builder.structure()
    for node in (node for node in nodes if node.kind == "nature"):
        with node.section.header.located():
            _read_cpt(builder, node, structure.shape(node.name))
    return builder.build()


def net_of(text: str) -> Section:
    """The one `bnet` section."""
    whole = parse_sections(text, C_COMMENT, ESCAPED_STRING)
    if whole.statements:
        raise whole.statements[0].unexpected("bnet NAME {")
    for section in whole.sections:
        _refuse_inheritance(section)
        if not re.match(r"bnet\b", section.header.text, re.I):
            raise section.header.unexpected("bnet NAME {")
    if len(whole.sections) != 1:
        raise InputError(f"the file must hold one bnet, and holds {len(whole.sections)}")
    return whole.sections[0]


def nodes_of(net: Section, encoding: str = "utf-8") -> Iterator[NodeText]:
    """Those of every kind, in order."""
    for section in net.sections:
        _refuse_inheritance(section)
        keyword, *names = section.header.text.split() or [""]
        if keyword.lower() in ("node", "param") and len(names) == 1:
            yield NodeText(names[0], section, _fields(section), encoding)
        elif re.search(r"(?:^|\s)node\s", section.header.text, re.I) and keyword.lower() != "nodeset":
            raise section.header.unexpected("node NAME {")


def _refuse_inheritance(section: Section) -> None:
    if re.match(r"define\s|(?:node|bnet)\s[^(]*+\(", section.header.text, re.I):
        raise InputError(
            f"{section.header.place()}: {quoted(section.header.text)} uses inheritance, which is not supported; "
            "have Netica save the network again"
        )


def _fields(section: Section) -> dict[str, Statement]:
    fields: dict[str, Statement] = {}
    for statement in section.statements:
        match = _FIELD.fullmatch(statement.text)
        if not match or "=" in re.sub(ESCAPED_STRING, "", match[2], flags=re.S):
            raise statement.unexpected("one field, as in name = value;")
        if fields.setdefault(match[1].lower(), statement) is not statement:
            raise InputError(f"{statement.place()}: {match[1]} is given twice")
    for inner in section.sections:
        if re.match(r"(?:kind|states|levels|parents|probs|functable)\s*=", inner.header.text, re.I):
            raise inner.header.unexpected("a field that ends in a semicolon")
    return fields


def _string(word: str, encoding: str) -> str:
    """Netica writes each byte past ASCII as two hexadecimal digits, and breaks a long line with a backslash."""
    if not word.startswith('"'):
        return word

    def meaning(escape: re.Match[str]) -> str:
        if not escape[1]:
            return {"n": "\n", "t": "\t", "r": "\r"}.get(escape[2], escape[2] or "")
        content = bytes.fromhex(escape[1].replace("\\", ""))
        try:
            return content.decode("utf-8" if encoding.startswith("utf") else encoding)
        except UnicodeError:
            raise InputError(
                f"{quoted(word)} spells bytes that are not {encoding.upper()}; name their encoding with "
                f"{option('network_encoding')} (Windows uses cp1252 in western Europe and the Americas)"
            ) from None

    return _ESCAPE.sub(meaning, word[1:-1])


def _refuse_fragment(nodes: list[NodeText]) -> None:
    if loose := [node for node in nodes if node.kind == "disconnected"]:
        raise InputError(
            f"{loose[0].section.header.place()}: this is a fragment of a network: the parents "
            f"{listed(node.name for node in loose)} are disconnected, and stand for nodes of another file. "
            "Join the two in Netica, and save the whole"
        )


def _require_room(nodes: list[NodeText]) -> None:
    """A few bytes can declare thousands of states, so their numbers are checked before any is named."""
    counts = {node.name: int(count) for node in nodes if re.fullmatch("[0-9]{1,9}", count := node.value("numstates"))}
    n_cells = 0
    for node in nodes:
        with node.section.header.located():
            if counts.get(node.name, 0) > MAX_STATES:
                raise TooLargeError(f"node {node.name!r} has {counts[node.name]:,} states; the limit is {MAX_STATES:,}")
            family = [*node.words("parents")[:MAX_PARENTS], node.name]
            n_cells += math.prod(counts.get(member, 1) for member in family)
            if n_cells > MAX_CELLS:
                raise TooLargeError(
                    f"with node {node.name!r}, the CPTs have more than the limit of {MAX_CELLS:,} entries"
                )


def user_fields(node: NodeText) -> tuple[Section | None, dict[str, Statement]]:
    """The section in which Netica keeps other programs' fields, if the node has one, and those fields by name."""
    section = next((inner for inner in node.section.sections if re.match(r"user\b", inner.header.text, re.I)), None)
    return section, {own.text.partition("=")[0].strip(): own for own in (section.statements if section else ())}


def _read_node(builder: NetworkBuilder, node: NodeText) -> None:
    if node.kind not in ("nature", "decision", "utility"):
        raise unsupported(node.name, node.kind)
    if any(word != "0" for word in node.words("delays")):
        raise unsupported(node.name, "temporal")
    if node.kind == "utility":
        builder.add_utility(node.name)
    else:
        _read_states(builder, node)
    if node.kind == "decision":
        builder.decisions.append(node.name)
    _read_look(builder, node)


def _utility_values(node: NodeText) -> str | None:
    numbers = _UNDEFINED.sub("nan", node.value("functable")).replace("(", " ").replace(")", " ")
    return None if numbers.split(maxsplit=1) in ([], ["nan"]) else numbers


def _read_states(builder: NetworkBuilder, node: NodeText) -> None:
    intervals = _intervals(node)
    titles = node.words("statetitles")
    states = node.words("states")
    if not states and all(titles) and len(set(titles)) == len(titles):
        states = titles
    states = states or [_interval_name(interval) for interval in intervals if interval] or _numbered_states(node)
    count = node.value("numstates")
    builder.add_node(node.name, states, count if re.fullmatch("[0-9]{1,9}", count) else None)
    if intervals:
        if len(intervals) != len(states):
            raise InputError(f"node {node.name!r} has {len(states)} states, and its levels give {len(intervals)}")
        builder.intervals[node.name] = intervals
    if titles != states and len(titles) == len(states):
        builder.titles[node.name] = tuple(titles)


def _read_look(builder: NetworkBuilder, node: NodeText) -> None:
    """Its title, its position and our own properties."""
    if (label := "".join(node.words("title"))) not in ("", node.name):
        builder.labels[node.name] = label
    for key, statement in user_fields(node)[1].items():
        if key.startswith(PREFIX):
            builder.add_own_property(node.name, key, _string(statement.text.partition("=")[2].strip(), node.encoding))
    for inner in node.section.sections:
        for statement in inner.statements if inner.header.text.lower().startswith("visual") else ():
            field, _, value = statement.text.partition("=")
            if field.strip().lower() == "center" and (point := parse_point(value)):
                builder.positions.setdefault(node.name, point)


def _intervals(node: NodeText) -> Intervals:
    """A continuous node's `levels` are the edges of its states, and a discrete node's are their values."""
    try:
        levels = [float(word) for word in node.words("levels")]
    except ValueError:
        raise InputError(f"the levels of node {node.name!r} must be numbers") from None
    if node.value("discrete").lower() != "false":
        return at_points(levels)
    if not levels:
        raise unsupported(node.name, "continuous")
    intervals = between(levels)
    if intervals is None:
        raise InputError(f"node {node.name!r} needs two or more levels, which only rise or only fall")
    return intervals


def _interval_name(interval: Interval) -> str:
    """As Netica shows a state that has no name."""
    if interval.low == interval.high:
        return shortest(interval.low)
    if math.isinf(interval.low) == math.isinf(interval.high):
        return f"{shortest(interval.low)} to {shortest(interval.high)}"
    if math.isinf(interval.low):
        return f"< {shortest(interval.high)}"
    return f"{'>=' if interval.has_low else '>'} {shortest(interval.low)}"


def _numbered_states(node: NodeText) -> list[str]:
    count = node.value("numstates")
    if not re.fullmatch("[0-9]{1,9}", count):
        raise InputError(f"node {node.name!r} has none of states, levels and numstates")
    return [f"#{state}" for state in range(int(count))]


def _read_cpt(builder: NetworkBuilder, node: NodeText, shape: tuple[int, ...]) -> None:
    """The last parent changes fastest. A row with an undefined entry is still to be learned, which zeros say."""
    if node.value("probs"):
        numbers = _UNDEFINED.sub("nan", node.value("probs")).replace("(", " ").replace(")", " ")
        if numbers.split(maxsplit=1) != ["nan"]:
            rows = parse_cpt(numbers, node.name, math.prod(shape)).reshape(-1, shape[-1])
            builder.cpts[node.name] = np.where(np.isnan(rows).any(axis=1, keepdims=True), 0.0, rows)
    elif node.value("functable") and not _UNDEFINED.fullmatch(node.value("functable")):
        builder.cpts[node.name] = _read_functable(builder, node, math.prod(shape[:-1]))
        builder.state(node.name, deterministic=True)
        return
    builder.add_experience(node.name, ENTRY.findall(_UNDEFINED.sub("0", node.value("numcases"))))


def _read_functable(builder: NetworkBuilder, node: NodeText, n_rows: int) -> Floats:
    """The CPT [row, state] of a `functable`, whose entries are states, their numbers after `#`, or real values."""
    states = builder.states[node.name]
    results = [match[0] for match in itertools.islice(ENTRY.finditer(node.value("functable")), n_rows + 1)]
    if len(results) != n_rows:
        found = "more" if len(results) > n_rows else f"{len(results):,}"
        raise InputError(f"the functable of node {node.name!r} needs {n_rows:,} entries, and has {found}")
    index = {f"#{state}": state for state in range(len(states))} | state_positions(node.words("states"))
    intervals = builder.intervals.get(node.name, ())
    index |= {text: state for text in set(results) - index.keys() if (state := _holder(intervals, text)) is not None}
    defined = [None if _UNDEFINED.fullmatch(result) else result for result in results]
    return deterministic_cpt(node.name, defined, index, len(states))


def _holder(intervals: Intervals, text: str) -> int | None:
    """The state whose interval holds the number that the text spells, if there is one."""
    try:
        value = float(text)
    except ValueError:
        return None
    for state, own in enumerate(intervals):
        if own and (own.low < value < own.high or (value, True) in ((own.low, own.has_low), (own.high, own.has_high))):
            return state
    return None
