"""What the network writers share: numbers, editors' properties, and checks on names."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from pipeline.formats.networks.properties import properties_of
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.declared import Utility
from pipeline.model.errors import listed, notify

Point = tuple[float, float]

MARGIN = 80
IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]*"
CONTROL = r"\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff"  # for a character class: what no format carries in a name


def cpt_rows(cpt: Floats, separator: str = " ") -> list[str]:
    """The text for each parent configuration, last parent fastest, with enough digits to read back bit for bit.

    One that is not yet learned is all 0.
    """
    return [separator.join(map(repr, row)) for row in np.nan_to_num(cpt).reshape(-1, cpt.shape[-1]).tolist()]


def nested(rows: list[str], shape: tuple[int, ...], separator: str) -> str:
    """A CPT's rows in brackets, one level for each parent. `shape` has the parents' numbers of states."""
    for size in reversed(shape):
        rows = ["(" + separator.join(rows[start : start + size]) + ")" for start in range(0, len(rows), size)]
    return rows[0]


def parents_first(network: Network) -> list[str]:
    """The nodes, for a format that needs parents before their children. An order that already has them so is kept."""
    in_order = all(parent < node for node, parents in enumerate(network.parents) for parent in parents)
    return list(network.names) if in_order else [network.names[node] for node in network.order]


def on_canvas(centres: Mapping[str, Point], placed: Mapping[str, Point] | None = None) -> dict[str, Point]:
    """The centres, moved together if another editor's axes put any of those that were `placed` off the canvas."""
    lowest = [min((point[axis] for point in (placed or centres).values()), default=MARGIN) for axis in (0, 1)]
    shift_x, shift_y = (MARGIN - own if own <= 0 else 0 for own in lowest)
    return {node: (x + shift_x, y + shift_y) for node, (x, y) in centres.items()}


def parent_names(network: Network, node: str) -> list[str]:
    """A node's parents, in the order of its CPT's axes."""
    return [network.names[parent] for parent in network.family(node)[:-1]]


def properties(network: Network, node: str, quote: str = "") -> Iterator[str]:
    """A node's position, its label and our own properties as `key = value`, with text between `quote`s."""
    yield from layout_properties(network.positions.get(node), network.labels.get(node), quote)
    for key, value in properties_of(network, node).items():
        yield f"{key} = {quote}{value}{quote}"


def layout_properties(position: Point | None, label: str | None, quote: str = "") -> Iterator[str]:
    """The first two of those."""
    if position is not None:
        yield f"position = ({position[0]:.15g}, {position[1]:.15g})"
    if label is not None:
        yield f"label = {quote}{caption(label, quote)}{quote}"


def all_positions(network: Network) -> dict[str, Point]:
    """Those of the nodes and of the utilities that have one."""
    return network.positions | {name: own.position for name, own in network.declared.utilities.items() if own.position}


def utility_values(utility: Utility) -> list[str]:
    """As text, with the last parent fastest."""
    return list(map(repr, utility.values.ravel().tolist()))


def caption(text: str, forbidden: str = "") -> str:
    """A label or a title. Nothing refers to these, so characters that the format lacks give way, with a notice."""
    cleaned = re.sub(f"[{CONTROL}{forbidden}]", " ", text)
    if cleaned != text:
        notify(f"the label {text!r} is written as {cleaned!r}: the format cannot hold all its characters")
    return cleaned


def refuse_names(network: Network, node_pattern: str, state_pattern: str, rule: str) -> None:
    """Refuse the first name that does not match its pattern; `rule` says what the format allows."""
    if misfit := next(_misfits(network, node_pattern, state_pattern), None):
        description, _ = misfit
        raise InputError(f"{description} cannot be written: {rule}")


def warn_of_names(network: Network, node_pattern: str, state_pattern: str, kind: str) -> None:
    """Give notice of the names that do not match the patterns, which are what other tools read in the format `kind`."""
    odd = dict.fromkeys(name for _, name in _misfits(network, node_pattern, state_pattern))
    if odd:
        notify(f"other tools may not read these names from {kind}: {listed(odd, 6)}; XMLBIF carries names best")


def _misfits(network: Network, node_pattern: str, state_pattern: str) -> Iterator[tuple[str, str]]:
    """Each name that does not match its pattern, as a description for a message and as itself."""
    node_fits = re.compile(node_pattern).fullmatch
    state_fits = re.compile(state_pattern).fullmatch
    for node, states in zip(network.names, network.states, strict=True):
        if not node_fits(node):
            yield f"the name of node {node!r}", node
        for state in states:
            if not state_fits(state):
                yield f"the state {state!r} of node {node!r}", state
    for name in network.declared.utilities:
        if not node_fits(name):
            yield f"the name of the utility {name!r}", name
