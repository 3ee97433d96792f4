"""Reading Hugin's NET language. Its y axis points up and ours down, so y changes sign on the way in and out."""

import itertools
import math
import re

import numpy as np

from pipeline.formats.networks.braces import ESCAPED_STRING, WORD, Section, bracketed_family, parse_sections
from pipeline.formats.networks.builder import NetworkBuilder, parse_cpt, parse_point, placeholder_rows, unsupported
from pipeline.model import InputError, Network
from pipeline.model.declared import NOTHING
from pipeline.model.errors import listed, notify
from pipeline.model.intervals import Intervals, at_points, between
from pipeline.model.network import NEGATIVE_ZERO, ROW_SUM_TOLERANCE

_NODE = re.compile(
    r"((?:(?:discrete|continuous)\s+)?(?:node|decision|utility|function)|instance)\s+([^\s:]\S*).*", re.S
)
_ATTRIBUTE = re.compile(r"([^\s=]+)\s*=\s*(.*)", re.S)


def read(text: str) -> Network:
    """The network in a NET file's text."""
    builder = NetworkBuilder()
    sections = sections_of(builder, text)
    potentials = list(filter(is_potential, sections))
    settings: dict[str, str] = {}
    for section in sections:
        if section.header.text == "net":
            settings = _attributes(section)
        elif not is_potential(section):
            _read_node(builder, section)
    builder.name = _string(settings.get("name", "")) or builder.name
    if size := parse_point(settings.get("node_size", "")):
        builder.sizes = dict.fromkeys(builder.positions, size)
    nodes = [_read_family(builder, section) for section in potentials]
    structure = builder.structure()
    for node, section in zip(nodes, potentials, strict=True):
        if node in builder.states and node not in builder.decisions:
            _read_cpt(builder, node, structure.shape(node), section)
    _fill_uniform(builder, structure)
    _scale_rows(builder)
    return builder.build()


def is_potential(section: Section) -> bool:
    """Whether it holds a CPT."""
    return bool(re.match(r"potential\b", section.header.text))


def node_of(section: Section) -> str | None:
    """The node that a section declares, if it declares one."""
    header = _NODE.fullmatch(section.header.text)
    return header[2] if header else None


def family_of(potential: Section) -> tuple[str, list[str]]:
    """Its node, and that node's parents."""
    return bracketed_family(potential.header, potential.header.text.removeprefix("potential").strip())


def sections_of(builder: NetworkBuilder, text: str) -> list[Section]:
    """The sections of the file, or of the one class that it holds."""
    whole = parse_sections(text, r"%[^\n]*+|//[^\n]*+", ESCAPED_STRING)
    if whole.statements:
        raise whole.statements[0].unexpected("a net, node or potential block")
    classes = [section for section in whole.sections if re.match(r"class\s", section.header.text)]
    if not classes:
        return whole.sections
    if len(whole.sections) > 1:
        raise InputError("the file holds several classes; save the flattened network instead")
    builder.name = classes[0].header.text.split()[1]
    return classes[0].sections


def _attributes(section: Section) -> dict[str, str]:
    """A section's `name = value` statements, with the values still as text."""
    found: dict[str, str] = {}

    def keep(text: str) -> None:
        match = _ATTRIBUTE.fullmatch(text)
        if not match:
            raise InputError(f"expected name = value, found {text[:40]!r}")
        name, value = match.groups()
        if name in found and name in ("data", "states"):
            raise InputError(f"{name} is given twice")
        found[name] = value

    section.read_each(keep)
    return found


def _string(word: str) -> str:
    if not word.startswith('"'):
        return word
    return re.sub(r'\\(["\\n])', lambda escape: "\n" if escape[1] == "n" else escape[1], word[1:-1])


def _read_node(builder: NetworkBuilder, section: Section) -> None:
    header = _NODE.fullmatch(section.header.text)
    if not header:
        raise section.header.unexpected("net, node or potential")
    kind = " ".join(header[1].split())
    node = header[2]
    attributes = _attributes(section)
    with section.header.located():
        if kind not in ("node", "discrete node", "decision", "discrete decision", "utility"):
            raise unsupported(node, kind.removesuffix(" node"))
        if header.end(2) < header.end():
            raise InputError(f"a node's name is one word, not {section.header.text[header.start(2) :][:60]!r}")
        if kind == "utility":
            builder.add_utility(node)
        else:
            builder.add_node(node, _states(attributes))
    if kind.endswith("decision"):
        builder.decisions.append(node)
    if len(intervals := _intervals(attributes)) == len(builder.states.get(node, ())) > 0:
        builder.intervals[node] = intervals
    for key, value in attributes.items():
        builder.add_own_property(node, key, _string(value))
    if label := _string(attributes.get("label", "")):
        builder.labels[node] = label
    if point := parse_point(attributes.get("position", "")):
        x, y = point
        builder.positions[node] = (x, 0.0 - y)  # Plain negation would turn 0 into -0.


def _states(attributes: dict[str, str]) -> list[str]:
    """Numbered, interval and Boolean nodes may leave their states unnamed; Hugin then shows their values."""
    states = [_string(word) for word in WORD.findall(attributes.get("states", ""))]
    if any(states):
        return states
    values = WORD.findall(attributes.get("state_values", ""))
    if attributes.get("subtype") == "interval":
        return [f"{low} - {high}" for low, high in itertools.pairwise(values)]
    if attributes.get("subtype") == "boolean":
        return ["false", "true"]
    return values or states


def _intervals(attributes: dict[str, str]) -> Intervals:
    """What `state_values` says of the states, if anything."""
    try:
        values = [float(word) for word in WORD.findall(attributes.get("state_values", ""))]
    except ValueError:
        return ()
    return (between(values) or ()) if attributes.get("subtype") == "interval" else at_points(values)


def _read_family(builder: NetworkBuilder, section: Section) -> str:
    node, parents = family_of(section)
    with section.header.located():
        if (parents and "|" not in section.header.text) or len(node.split()) > 1:
            raise InputError("a potential over several nodes at once is not supported")
        if node in builder.utilities:
            builder.define_utility(node, parents, _numbers(_attributes(section), f"the utility {node!r}"))
        else:
            builder.add_family(node, parents)
    return node


def _numbers(attributes: dict[str, str], what: str) -> str | None:
    """The data of a potential, if it has any."""
    if "data" in attributes:
        return attributes["data"].replace("(", " ").replace(")", " ")
    if "model_data" in attributes:
        raise InputError(f"{what} is an expression; have Hugin generate and save its numbers")
    return None


def _read_cpt(builder: NetworkBuilder, node: str, shape: tuple[int, ...], section: Section) -> None:
    attributes = _attributes(section)
    with section.header.located():
        if (numbers := _numbers(attributes, f"the CPT of node {node!r}")) is not None:
            builder.cpts[node] = parse_cpt(numbers, node, math.prod(shape))
        builder.add_experience(node, WORD.findall(attributes.get("experience", "")))


def _fill_uniform(builder: NetworkBuilder, structure: Network) -> None:
    """A potential with no data is uniform, in Hugin. In a file with no numbers, only one with experience is."""
    empty = [node for node in builder.parents if node not in builder.cpts and node not in builder.decisions]
    if all(placeholder_rows(cpt.reshape(-1, len(builder.states[node]))).all() for node, cpt in builder.cpts.items()):
        empty = [node for node in empty if any(builder.stated.get(node, NOTHING).experience)]
    if empty:
        notify(f"the potentials of {listed(empty)} have no data, and are taken as uniform")
        uniform = 1 / structure.row_sizes.repeat(structure.row_sizes)
        builder.cpts.update({node: uniform[structure.cells(node)] for node in empty})


def _scale_rows(builder: NetworkBuilder) -> None:
    """To Hugin a row holds weights. One that is not even that is left for the network to refuse."""
    scaled = []
    for node, cpt in builder.cpts.items():
        rows = cpt.reshape(-1, len(builder.states[node]))  # a view
        with np.errstate(over="ignore", invalid="ignore"):
            sums = rows.sum(axis=1)
        is_weights = (
            (rows >= -NEGATIVE_ZERO).all(axis=1)
            & (sums > 0)
            & np.isfinite(sums)
            & (np.abs(sums - 1) > ROW_SUM_TOLERANCE)
        )
        if is_weights.any():
            rows[is_weights] /= sums[is_weights, None]
            scaled.append(node)
    if scaled:
        notify(f"the CPTs of {listed(scaled)} have rows that do not sum to 1; they were scaled, as Hugin would")
