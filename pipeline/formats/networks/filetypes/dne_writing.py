"""Writing Netica's DNET-1 files: afresh, or as edits to the file that was read."""

import re
from collections.abc import Iterator

import numpy as np

from pipeline.formats.networks import printing
from pipeline.formats.networks.filetypes.dne import NodeText, net_of, nodes_of, user_fields
from pipeline.formats.networks.original import Edit, changed_cpts, inserted, note_new_kinds, removed, renumbered
from pipeline.formats.networks.properties import EDGES, EXPERIENCE, PREFIX, experience_of, properties_of
from pipeline.formats.tabular.interval_names import intervals_of
from pipeline.model import Network
from pipeline.model.arrays import Floats
from pipeline.model.declared import NOTHING, Utility
from pipeline.model.errors import listed, notify
from pipeline.model.intervals import edges_of, points_of, shortest
from pipeline.model.placeholders import known_table

_ID = "[A-Za-z][A-Za-z0-9_]{0,29}"
_BEFORE_THE_CPT = ("kind", "discrete", "chance", "numstates", "states", "statetitles", "levels", "inputs", "parents")
_UP_TO_THE_CPT = (*_BEFORE_THE_CPT, "probs", "functable", "numcases")


def check(network: Network) -> None:
    """Refuse a network that has a name which Netica cannot hold."""
    printing.refuse_names(
        network,
        _ID,
        f"[^{printing.CONTROL}]+",
        "in Netica a node's name is a letter and up to 29 more letters, digits or underscores, all in ASCII; "
        "and no name has a control character",
    )


def write(network: Network) -> Iterator[str]:
    """The lines of a .dne file."""
    name = network.name if re.fullmatch(_ID, network.name) else "network"
    yield from ("// ~->[DNET-1]->~", "", f"bnet {name} {{")
    if name != network.name:
        yield f"title = {_quoted(network.name)};"
    centres = printing.on_canvas(printing.all_positions(network))
    if centres:
        yield from ("visual V1 {", "\t};")
    utilities = network.declared.utilities
    for node in (*printing.parents_first(network), *utilities):
        yield from ("", f"node {node} {{")
        fields = _utility_fields(utilities[node]) if node in utilities else _fields(network, node)
        yield from (f"\t{field} = {value};" for field, value in fields)
        if node not in utilities and (lines := _properties(network, node)):
            yield f"\tuser U1 {{{lines}\n\t\t}};"
        if node in centres:
            x, y = centres[node]
            yield from ("\tvisual V1 {", f"\t\tcenter = ({round(x)}, {round(y)});", "\t\t};")
        yield "\t};"
    yield "};"


def _utility_fields(utility: Utility) -> Iterator[tuple[str, str]]:
    yield from (("kind", "UTILITY"), ("discrete", "FALSE"), ("chance", "DETERMIN"))
    yield "parents", _listed(list(utility.parents))
    yield "functable", _nested(printing.utility_values(utility), utility.values.shape)
    if utility.label:
        yield "title", _quoted(utility.label)


def _fields(network: Network, node: str) -> Iterator[tuple[str, str]]:
    """States whose names Netica would not take are written as titles, which may be any text."""
    states = network.states[network.index(node)]
    is_decision = node in network.declared.decisions
    cpt = None if is_decision else known_table(network, node)
    is_function = network.declared.stated.get(node, NOTHING).deterministic and node not in network.declared.unlearned
    are_ids = all(re.fullmatch(_ID, state) for state in states)
    intervals = intervals_of(network, node)
    points = points_of(intervals) if node in network.declared.intervals else None
    edges = None if points else edges_of(intervals)
    yield "kind", "DECISION" if is_decision else "NATURE"
    yield "discrete", "FALSE" if edges else "TRUE"
    if cpt is not None:
        yield "chance", "DETERMIN" if is_function else "CHANCE"
    if are_ids:
        yield "states", _listed(list(states))
    elif not edges:
        yield "numstates", str(len(states))
    if titles := network.declared.titles.get(node) if are_ids else states:
        yield "statetitles", _listed(list(map(_quoted, titles)))
    if levels := points or edges:
        yield "levels", _listed([shortest(level).replace("inf", "INFINITY") for level in levels])
    yield "parents", _listed(printing.parent_names(network, node))
    if cpt is not None and is_function:
        results = [states[state] if are_ids else f"#{state}" for state in cpt.argmax(axis=-1).ravel().tolist()]
        yield "functable", _nested(results, cpt.shape[:-1])
    elif cpt is not None:
        yield "probs", _probabilities(cpt)
    if worth := _numcases(network, node):
        yield "numcases", _nested(worth, network.shape(node)[:-1])
    if node in network.labels:
        yield "title", _quoted(network.labels[node])


def _numcases(network: Network, node: str) -> list[str]:
    """Netica has no way to say that a row is fixed, so the experience of such a node goes in a property."""
    worth = experience_of(network, node)
    return list(map(shortest, worth)) if min(worth, default=0) >= 0 else []


def _properties(network: Network, node: str) -> str:
    native = (EDGES, EXPERIENCE) if _numcases(network, node) else (EDGES,)
    return "".join(f'\n\t\t{key} = "{value}";' for key, value in properties_of(network, node, native).items())


def _listed(words: list[str]) -> str:
    return f"({', '.join(words)})"


def _probabilities(cpt: Floats) -> str:
    undefined = ", ".join("*" * cpt.shape[-1])
    rows = zip(printing.cpt_rows(cpt, ", "), np.isnan(cpt[..., 0]).ravel(), strict=True)
    return _nested([f"({undefined if is_unlearned else row})" for row, is_unlearned in rows], cpt.shape[:-1])


def _nested(rows: list[str], shape: tuple[int, ...]) -> str:
    return printing.nested(rows, shape, ",\n\t\t")


def _quoted(text: str) -> str:
    def escaped(match: re.Match[str]) -> str:
        if match[0] in '"\\':
            return f"\\{match[0]}"
        return "".join(f"\\{byte:02X}" for byte in match[0].encode("utf-8", "replace"))

    return '"' + re.sub(r'["\\]|[^ -~]', escaped, text) + '"'


def edits(text: str, before: Network, after: Network) -> Iterator[Edit]:
    """What turns the text of `before` into that of `after`. Any change makes the saved beliefs stale."""
    changed = changed_cpts(before, after)
    nodes = list(nodes_of(net_of(text))) if changed or before.declared.stated != after.declared.stated else []
    for node in nodes:
        if node.name in changed:
            yield from _cpt_edits(node, changed[node.name])
        if "belief" in node.fields and changed:
            yield removed(node.fields["belief"])
        if node.name not in before.declared.stated and node.name not in after.declared.stated:
            continue
        if (worth := _numcases(after, node.name)) != _numcases(before, node.name):
            yield from _numcases_edits(node, worth, after.shape(node.name)[:-1])
        if (lines := _properties(after, node.name)) != _properties(before, node.name):
            yield from _property_edits(node, lines)
    learned = [node for node in nodes if node.name in changed]
    functions = [node.name for node in learned if "functable" in node.fields or _is_called_a_function(node)]
    note_new_kinds(functions, "a deterministic one", "a chance node")
    if policies := [node.name for node in nodes if learned and node.kind == "decision" and node.value("functable")]:
        notify(
            f"the policies of {listed(policies)} stay in the file, but rest on the old CPTs; have Netica optimise them"
        )
    if with_equations := [node.name for node in learned if node.value("equation")]:
        notify(
            f"the equations of {listed(with_equations)} stay in the file, but no longer give their CPTs; "
            "Netica's Equation to Table would undo the fit"
        )


def _is_called_a_function(node: NodeText) -> bool:
    return node.value("chance").lower() not in ("", "chance")


def _cpt_edits(node: NodeText, cpt: Floats) -> Iterator[Edit]:
    fields = node.fields
    if _is_called_a_function(node):
        yield from renumbered(fields["chance"], ["CHANCE"], "CHANCE")
    if "probs" in fields:
        yield from renumbered(fields["probs"], list(map(repr, cpt.ravel().tolist())), _probabilities(cpt))
        if "functable" in fields:
            yield removed(fields["functable"])
    elif "functable" in fields:  # Each result becomes a row, so that the comments beside them stay.
        function = fields["functable"]
        brackets = re.match(r"[\s(]*", node.value("functable"))
        is_nested = brackets is not None and brackets[0].count("(") == cpt.ndim - 1
        rows = [f"({row})" if is_nested else row for row in printing.cpt_rows(cpt, ", ")]
        yield Edit(function.start, function.start + len("functable"), "probs")
        yield from renumbered(function, rows, _probabilities(cpt))
    else:
        yield _added(node, f"probs = {_probabilities(cpt)}", _BEFORE_THE_CPT)


def _numcases_edits(node: NodeText, worth: list[str], shape: tuple[int, ...]) -> Iterator[Edit]:
    if "numcases" in node.fields:
        statement = node.fields["numcases"]
        yield from renumbered(statement, worth, _nested(worth, shape)) if worth else [removed(statement)]
    elif worth:
        yield _added(node, f"numcases = {_nested(worth, shape)}")


def _property_edits(node: NodeText, lines: str) -> Iterator[Edit]:
    section, fields = user_fields(node)
    yield from (removed(statement) for key, statement in fields.items() if key.startswith(PREFIX))
    if lines:
        yield inserted(section, lines) if section else _added(node, f"user U1 {{{lines}\n\t\t}}")


def _added(node: NodeText, text: str, after: tuple[str, ...] = _UP_TO_THE_CPT) -> Edit:
    """Put a field after the last of some others."""
    end = max(node.fields[field].end for field in after if field in node.fields)
    return Edit(end, end, f";\n\t{text}")
