"""Writing Hugin's NET files: afresh, or as edits to the file that was read."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.formats.networks import printing
from pipeline.formats.networks.braces import Section, Statement
from pipeline.formats.networks.builder import NetworkBuilder
from pipeline.formats.networks.filetypes.net import family_of, is_potential, node_of, sections_of
from pipeline.formats.networks.original import Edit, changed_cpts, inserted, note_new_kinds, removed, renumbered
from pipeline.formats.networks.properties import EDGES, EXPERIENCE, PREFIX, experience_of, properties_of
from pipeline.model import Network
from pipeline.model.arrays import Floats
from pipeline.model.intervals import edges_of, points_of, shortest
from pipeline.model.placeholders import known_table

_KEYWORDS = "(?:net|node|potential|class|discrete|continuous|decision|utility|function|instance|data|states)"
_EXPRESSION = ("model_nodes", "model_data", "samples_per_interval")


def check(network: Network) -> None:
    """Refuse a network that has a name which NET cannot hold."""
    printing.refuse_names(
        network,
        rf'(?!.*//)[^\s"(){{}}|;:,%{printing.CONTROL}]+',
        f"[^{printing.CONTROL}]+",
        "in NET a node's name has no space and none of \" ( ) { } | ; : , % //, and no name has a control character",
    )


def write(network: Network) -> Iterator[str]:
    """The lines of a NET file. It has one size for all nodes, so the largest is written."""
    printing.warn_of_names(network, f"(?!{_KEYWORDS}$){printing.IDENTIFIER}", r"[A-Za-z0-9_]+", "NET")
    yield from ("net", "{", f"  name = {_quoted(printing.caption(network.name))};")
    if network.sizes:
        width, height = map(max, zip(*network.sizes.values(), strict=True))
        yield f"  node_size = ({round(width)} {round(height)});"
    yield "}"
    for node, states in zip(network.names, network.states, strict=True):
        kind = "decision" if node in network.declared.decisions else "node"
        yield from (f"{kind} {node}", "{", f"  states = ( {' '.join(map(_quoted, states))} );")
        yield from _state_values(network, node)
        yield from _layout(network.labels.get(node), network.positions.get(node))
        yield from (f"  {line}" for line in _properties(network, node))
        yield "}"
    for name, utility in network.declared.utilities.items():
        yield from (f"utility {name}", "{", *_layout(utility.label, utility.position), "}")
    has_data = any(known_table(network, node) is not None for node in network.names)
    for node in network.names:
        yield from (_potential(node, printing.parent_names(network, node)), "{")
        # Beside other data, none would mean a uniform CPT. Zeros mean that it is still to be learned.
        if has_data and node not in network.declared.decisions:
            cpt = known_table(network, node)
            yield f"  data = {_data(np.zeros(network.shape(node)) if cpt is None else cpt)};"
        if worth := _experience(network, node):
            yield f"  experience = {_listed(worth)};"
        yield "}"
    for name, utility in network.declared.utilities.items():
        values = printing.nested(printing.utility_values(utility), utility.values.shape or (1,), " ")
        yield from (_potential(name, utility.parents), "{", f"  data = {values};", "}")


def _potential(node: str, parents: Sequence[str]) -> str:
    return f"potential ( {node} | {' '.join(parents)} )" if parents else f"potential ( {node} )"


def _layout(label: str | None, position: printing.Point | None) -> Iterator[str]:
    if label is not None:
        yield f"  label = {_quoted(printing.caption(label))};"
    if position is not None:
        yield f"  position = ({round(position[0])} {round(-position[1])});"


def _state_values(network: Network, node: str) -> list[str]:
    """The lines that declare a node's numbers, if Hugin can hold them: they must rise."""
    intervals = network.declared.intervals.get(node)
    if not intervals:
        return []
    points = points_of(intervals)
    values = points or edges_of(intervals)
    if values is None or values != sorted(set(values) if points else values):
        return []
    words = " ".join(shortest(value).replace("inf", "infinity") for value in values)
    return [f"  subtype = {'number' if points else 'interval'};", f"  state_values = ( {words} );"]


def _properties(network: Network, node: str) -> list[str]:
    native = (EXPERIENCE, EDGES) if _state_values(network, node) else (EXPERIENCE,)
    return [f'{key} = "{value}";' for key, value in properties_of(network, node, native).items()]


def _experience(network: Network, node: str) -> list[str]:
    return list(map(shortest, experience_of(network, node)))


def _listed(words: list[str]) -> str:
    return f"( {' '.join(words)} )"


def _data(cpt: Floats) -> str:
    return printing.nested([f"( {row} )" for row in printing.cpt_rows(cpt)], cpt.shape[:-1], "\n    ")


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def edits(text: str, before: Network, after: Network) -> Iterator[Edit]:
    """What turns the text of `before` into that of `after`. An expression goes, or Hugin would make the CPT anew."""
    changed = changed_cpts(before, after)
    if not changed and before.declared.stated == after.declared.stated:
        return
    had_expressions = []
    for section in sections_of(NetworkBuilder(), text):
        statements = {re.split(r"[\s=]", own.text, maxsplit=1)[0]: own for own in section.statements}
        if (family_of(section)[0] if is_potential(section) else node_of(section)) in after.declared.utilities:
            continue
        if not is_potential(section):
            if (node := node_of(section)) and _properties(before, node) != _properties(after, node):
                yield from (removed(own) for key, own in statements.items() if key.startswith(PREFIX))
                yield inserted(section, "".join(f"\n  {line}" for line in _properties(after, node)))
            continue
        node, _ = family_of(section)
        if node in changed:
            yield from _data_edits(section, statements, changed[node])
            if "model_data" in statements:
                had_expressions.append(node)
                yield from (removed(statements[name]) for name in _EXPRESSION if name in statements)
        if (worth := _experience(after, node)) != _experience(before, node):
            yield from _experience_edits(section, statements, worth)
    note_new_kinds(had_expressions, "an expression", "a plain CPT")


def _data_edits(section: Section, statements: dict[str, Statement], cpt: Floats) -> Iterator[Edit]:
    if "data" in statements:
        yield from renumbered(statements["data"], list(map(repr, cpt.ravel().tolist())), _data(cpt))
    else:
        yield inserted(section, f"\n  data = {_data(cpt)};")


def _experience_edits(section: Section, statements: dict[str, Statement], worth: list[str]) -> Iterator[Edit]:
    if "experience" not in statements:
        yield inserted(section, f"\n  experience = {_listed(worth)};" if worth else "")
    elif worth:
        yield from renumbered(statements["experience"], worth, _listed(worth))
    else:
        yield removed(statements["experience"])
