"""XMLBIF. In a CPT of version 0.3 the child changes fastest; in version 0.2, slowest."""

import re
from collections.abc import Iterable, Iterator, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from pipeline.formats.encoding.markup import DECLARATION, escaped, only_text, text_of
from pipeline.formats.networks import printing
from pipeline.formats.networks.builder import CptBuilder, NetworkBuilder, unsupported
from pipeline.model import InputError, Network
from pipeline.model.errors import listed, notify
from pipeline.model.network import ROW_SUM_TOLERANCE
from pipeline.model.placeholders import known_table


def read(root: Element) -> Network:
    """The network under a `<BIF>` element."""
    networks = root.findall("network")
    if len(networks) != 1:
        raise InputError(f"the file must hold one <NETWORK>, and holds {len(networks)}")
    builder = NetworkBuilder(text_of(networks[0].find("name")) or "network")
    for variable in networks[0].findall("variable"):
        _read_variable(builder, variable)
    definitions = []
    for definition in (element for element in networks[0] if element.tag in ("definition", "probability")):
        node = only_text(definition, "for", "a <DEFINITION>")
        parents = [text_of(given) for given in definition.findall("given")]
        if node in builder.utilities:
            builder.define_utility(node, parents, only_text(definition, "table", f"node {node!r}") or None)
        else:
            builder.add_family(node, parents)
            definitions.append(definition)
    structure = builder.structure()
    for node, definition in zip(builder.parents, definitions, strict=True):
        if node not in builder.decisions:
            cpt = CptBuilder(structure, node)
            _read_rows(cpt, definition, _is_old(root.get("version", ""), definition))
            cpt.store(builder)
    _scale_percentages(builder)
    return builder.build()


def _scale_percentages(builder: NetworkBuilder) -> None:
    """A CPT in which every row sums to about 100 is in percent."""
    scaled = []
    for node, cpt in builder.cpts.items():
        if (cpt >= 0).all() and (np.abs(cpt.sum(axis=1) / 100 - 1) <= ROW_SUM_TOLERANCE).all():
            cpt /= 100
            scaled.append(node)
    if scaled:
        notify(f"the CPTs of {listed(scaled)} are in percent")


def _is_old(version: str, definition: Element) -> bool:
    """Whether a CPT is in the order of version 0.2. With no version stated, its tag tells."""
    return bool(re.match(r"\s*0\.[12]", version)) if version else definition.tag == "probability"


def _read_variable(builder: NetworkBuilder, variable: Element) -> None:
    node = only_text(variable, "name", "a <VARIABLE>")
    kinds = {kind.strip().lower() for kind in (variable.get("type", ""), text_of(variable.find("type")))}
    for kind in kinds - {"", "nature", "chance", "discrete", "decision", "utility"}:
        raise unsupported(node, kind)
    if "utility" in kinds:
        builder.add_utility(node)
    else:
        builder.add_node(node, [text_of(child) for child in variable if child.tag in ("outcome", "value")])
    if kinds & {"decision", "utility"} == {"decision"}:
        builder.decisions.append(node)
    for item in variable.findall("property"):
        builder.add_property(node, text_of(item))


def _read_rows(cpt: CptBuilder, definition: Element, old: bool) -> None:
    for child in definition:
        if child.tag == "table" and text_of(child):
            cpt.put_all(text_of(child), child_slowest=old)
        elif child.tag == "default":
            cpt.put_default(text_of(child))
        elif child.tag == "entry":
            cpt.put([text_of(value) for value in child.findall("value")], text_of(child.find("table")))


def check(network: Network) -> None:
    """Refuse a network that has a name which XMLBIF cannot hold."""
    name = rf"(?!\s)[^{printing.CONTROL}]+(?<!\s)"
    printing.refuse_names(network, name, name, "in XMLBIF a name has no control character and no space at either end")


def write(network: Network) -> Iterator[str]:
    """The lines of an XMLBIF file of version 0.3."""
    yield from (DECLARATION, '<BIF VERSION="0.3">', "<NETWORK>")
    yield f"<NAME>{escaped(printing.caption(network.name))}</NAME>"
    decisions = network.declared.decisions
    for node, states in zip(network.names, network.states, strict=True):
        yield from _variable(
            node, "decision" if node in decisions else "nature", states, printing.properties(network, node)
        )
    for name, utility in network.declared.utilities.items():  # pyAgrum needs a utility to have one outcome.
        yield from _variable(name, "utility", ["0"], printing.layout_properties(utility.position, utility.label))
    for node in network.names:
        cpt = None if node in decisions else known_table(network, node)
        yield from _definition(
            node, printing.parent_names(network, node), [] if cpt is None else printing.cpt_rows(cpt)
        )
    for name, utility in network.declared.utilities.items():
        yield from _definition(name, utility.parents, [" ".join(printing.utility_values(utility))])
    yield from ("</NETWORK>", "</BIF>")


def _variable(name: str, kind: str, states: Sequence[str], properties: Iterable[str]) -> Iterator[str]:
    yield from (f'<VARIABLE TYPE="{kind}">', f"  <NAME>{escaped(name)}</NAME>")
    yield from (f"  <OUTCOME>{escaped(state)}</OUTCOME>" for state in states)
    yield from (f"  <PROPERTY>{escaped(text)}</PROPERTY>" for text in properties)
    yield "</VARIABLE>"


def _definition(name: str, parents: Sequence[str], rows: list[str]) -> Iterator[str]:
    yield from ("<DEFINITION>", f"  <FOR>{escaped(name)}</FOR>")
    yield from (f"  <GIVEN>{escaped(parent)}</GIVEN>" for parent in parents)
    if rows:
        yield "  <TABLE>" + "\n    ".join(rows) + "</TABLE>"
    yield "</DEFINITION>"
