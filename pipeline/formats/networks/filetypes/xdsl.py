"""Reading GeNIe's XDSL. Ids are the names; what GeNIe shows on a node is its label."""

import itertools
import math
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from pipeline.formats.encoding.markup import only_text, text_of
from pipeline.formats.networks.builder import NetworkBuilder, deterministic_cpt, parse_cpt, state_positions, unsupported
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.errors import notify
from pipeline.model.intervals import between, shortest
from pipeline.model.network import ROW_SUM_TOLERANCE

UTILITY_TAGS = ("utility", "mau")


def read(root: Element) -> Network:
    """The network under a `<smile>` element. Deterministic and noisy-MAX nodes become full CPTs."""
    builder = NetworkBuilder(root.get("id") or "network")
    for element in root.findall("nodes/*"):
        node = element.get("id", "")
        if element.tag not in ("cpt", "deterministic", "noisymax", "decision", *UTILITY_TAGS):
            raise unsupported(node, element.tag)
        if element.get("dynamic"):
            raise unsupported(node, "temporal")
        if element.tag in UTILITY_TAGS:
            builder.add_utility(node)
        else:
            _read_states(builder, node, element)
    elements = [element for element in root.findall("nodes/*") if element.tag not in UTILITY_TAGS]
    for node, element in zip(builder.states, elements, strict=True):
        builder.add_family(node, _part(element, "parents").split())
    for element in root.findall("nodes/*"):
        if element.tag in UTILITY_TAGS:
            _read_utility(builder, element)
    _mend_agrum_order(builder, root)
    structure = builder.structure()
    for node, element in zip(builder.states, elements, strict=True):
        if element.tag == "decision":
            builder.decisions.append(node)
        elif element.tag != "cpt" or _part(element, "probabilities"):
            builder.cpts[node] = _read_cpt(element, node, builder.states[node], structure.shape(node))
        _note_kind(builder, node, element)
        for item in element.findall("property"):
            builder.add_own_property(node, item.get("id", ""), text_of(item))
    for genie in root.findall("extensions/genie"):
        _read_layout(builder, genie)
    return builder.build()


def _read_utility(builder: NetworkBuilder, element: Element) -> None:
    name = element.get("id", "")
    parents = _part(element, "parents").split()
    if element.tag == "utility":
        builder.define_utility(name, parents, _part(element, "utilities") or None)
    elif _part(element, "weights"):
        builder.define_sum(name, parents, _part(element, "weights"))
    else:
        raise InputError(f"the utility {name!r} is an expression of others; have GeNIe make it an additive (ALU) node")


def _read_states(builder: NetworkBuilder, node: str, element: Element) -> None:
    """States that have `intervals` need no ids."""
    states = [state.get("id", "") for state in element.findall("state")]
    try:
        edges = [float(word) for word in _part(element, "intervals").split()]
    except ValueError:
        edges = []
    intervals = between(edges)
    if intervals and len(states) in (0, len(intervals)):
        builder.intervals[node] = intervals
        if not any(states):
            states = [f"{shortest(low)}..{shortest(high)}" for low, high in itertools.pairwise(edges)]
    builder.add_node(node, states)


def is_from_agrum(root: Element) -> bool:
    """Whether its CPTs may be in aGrUM's order, and not GeNIe's."""
    return any(genie.get("app", "").startswith("aGrUM") for genie in root.findall("extensions/genie"))


def _mend_agrum_order(builder: NetworkBuilder, root: Element) -> None:
    """In GeNIe's CPTs the last parent changes fastest. aGrUM, up to 3.3 at least, makes it the first."""
    apps = " ".join(genie.get("app", "") for genie in root.findall("extensions/genie"))
    version = re.match(r"aGrUM ([0-9]{1,4})\.([0-9]{1,4})", apps)
    if not version or (all(len(parents) < 2 for parents in builder.parents.values()) and not builder.utilities):
        return
    if (int(version[1]), int(version[2])) > (3, 3) or builder.utilities:
        raise InputError(f"cannot tell in which order {version[0]} lists a CPT's rows in XDSL; save it as BIF")
    notify(f"{version[0]} wrote this XDSL, so its CPTs were read in pyAgrum's order, which is not GeNIe's")
    for parents in builder.parents.values():
        parents.reverse()


def _note_kind(builder: NetworkBuilder, node: str, element: Element) -> None:
    """Keep what a node's kind says. Each off state is the weakest, which comes last."""
    if element.tag == "deterministic":
        builder.state(node, deterministic=True)
    if element.tag == "noisymax" and builder.parents[node]:
        strengths = _part(element, "strengths").split()
        cards = [len(builder.states[parent]) for parent in builder.parents[node]]
        ends = itertools.accumulate(cards)
        off = [int(strengths[end - 1]) for end in ends] if strengths else [card - 1 for card in cards]
        builder.state(node, off=(*off, len(builder.states[node]) - 1))


def _part(element: Element, tag: str) -> str:
    return only_text(element, tag, f"node {element.get('id')!r}")


def _read_cpt(element: Element, node: str, states: list[str], shape: tuple[int, ...]) -> Floats:
    if element.tag == "cpt":
        return parse_cpt(_part(element, "probabilities"), node, math.prod(shape))
    if element.tag == "deterministic":
        results = _part(element, "resultingstates").split()
        if len(results) != math.prod(shape[:-1]):
            raise InputError(f"node {node!r} has {len(results):,} resulting states and needs {math.prod(shape[:-1]):,}")
        return deterministic_cpt(node, results, state_positions(states), len(states))
    strengths = _part(element, "strengths").split()
    if not strengths:
        for card in shape[:-1]:
            strengths.extend(map(str, range(card)))
    if not all(re.fullmatch("[0-9]{1,9}", word) for word in strengths):
        raise InputError(f"the strengths of node {node!r} must be whole numbers")
    parameters = parse_cpt(_part(element, "parameters"), node, (sum(shape[:-1]) + 1) * shape[-1])
    return _noisy_max(node, shape, list(map(int, strengths)), parameters.reshape(-1, shape[-1]))


def _noisy_max(node: str, shape: Sequence[int], strengths: Sequence[int], parameters: Floats) -> Floats:
    """A noisy-MAX node's CPT, of `shape`. As in SMILE, the child's states run from the strongest to the absent one.

    `strengths` lists each parent's state indices, strongest first. `parameters[row, child state]` has one row for each
    of those, in that order, and then the leak's: what the child would be if that cause acted alone.
    """
    sums = parameters.sum(axis=1, keepdims=True)
    if not ((parameters >= 0).all() and (np.abs(sums - 1) <= ROW_SUM_TOLERANCE).all()):
        raise InputError(f"node {node!r}: each row of noisy-MAX parameters must be probabilities that sum to 1")
    if len(strengths) != sum(shape[:-1]):
        raise InputError(f"node {node!r} has {len(strengths)} strengths and needs {sum(shape[:-1])}")
    # The maximum is no stronger than a state exactly when every cause is no stronger.
    no_stronger = (parameters / sums)[:, ::-1].cumsum(axis=1)[:, ::-1]  # [row, child state]
    all_no_stronger = no_stronger[-1]  # [the parents so far..., child state], starting from the leak
    start = 0
    for card in shape[:-1]:
        order = strengths[start : start + card]
        if sorted(order) != list(range(card)):
            raise InputError(f"node {node!r}: the strengths {list(order)} must list each state of a parent once")
        all_no_stronger = all_no_stronger[..., None, :] * no_stronger[start + np.argsort(order)]
        start += card
    return np.abs(np.diff(all_no_stronger, axis=-1, append=0.0))


def _read_layout(builder: NetworkBuilder, genie: Element) -> None:
    builder.name = genie.get("name") or builder.name
    for element in genie.iter("node"):
        node = element.get("id", "")
        if node not in builder.states and node not in builder.utilities:
            continue
        label = text_of(element.find("name"))
        if label not in ("", node):
            builder.labels[node] = label
        box = text_of(element.find("position"))
        if re.fullmatch(r"-?[0-9]{1,9}(\s+-?[0-9]{1,9}){3}", box):
            left, top, right, bottom = map(float, box.split())
            builder.positions[node] = ((left + right) / 2, (top + bottom) / 2)
            builder.sizes[node] = (right - left, bottom - top)
