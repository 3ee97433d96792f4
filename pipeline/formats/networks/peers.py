"""Networks to and from pgmpy and pyAgrum, and from networkx. None is imported until one of its objects is asked for."""

from collections import Counter
from typing import Any

import numpy as np

from pipeline.formats.networks.builder import NetworkBuilder, unsupported
from pipeline.formats.networks.printing import parent_names
from pipeline.formats.networks.structures.arcs import from_arcs
from pipeline.formats.networks.structures.dot_syntax import undirected
from pipeline.model import InputError, Network
from pipeline.model.network import Structure


def from_peer(model: Any) -> Network | Structure | None:
    """A pgmpy or pyAgrum model, or a networkx graph, as ours; None for any other object."""
    packages = {kind.__module__.partition(".")[0].lower() for kind in type(model).__mro__}
    if "pgmpy" in packages and hasattr(model, "predecessors"):
        return _from_pgmpy(model)
    if "pyagrum" in packages and hasattr(model, "cpt"):
        return _from_pyagrum(model)
    if "networkx" in packages and hasattr(model, "is_directed"):
        return _from_networkx(model)
    return None


def _from_networkx(graph: Any) -> Structure:
    names = Counter(map(str, graph.nodes))
    if len(names) < len(graph.nodes):
        raise InputError(f"two nodes of the graph are both spelled {names.most_common(1)[0][0]!r}")
    arcs = list(graph.edges())
    if arcs and not graph.is_directed():
        raise undirected(str(arcs[0][0]), "--", str(arcs[0][1]))
    return from_arcs([*((name,) for name in names), *arcs])


def _from_pgmpy(model: Any) -> Network | Structure:
    if not getattr(model, "cpds", None):
        lone_nodes = [(node,) for node in model.nodes()]
        return from_arcs([*lone_nodes, *model.edges()])
    builder = NetworkBuilder(str(model.name or "network"))
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    for node in model.nodes():
        if node not in cpds:
            raise InputError(f"node {str(node)!r} of the pgmpy model has no CPT")
        if not hasattr(cpds[node], "state_names"):
            raise unsupported(str(node), type(cpds[node]).__name__)
        builder.add_node(str(node), [str(state) for state in cpds[node].state_names[node]])
    for node in model.nodes():
        parents = cpds[node].variables[1:]
        if set(parents) != set(model.predecessors(node)):
            raise InputError(f"the CPT of node {str(node)!r} has other parents than the pgmpy model's arcs give it")
        builder.add_family(str(node), [str(parent) for parent in parents])
        builder.cpts[str(node)] = _pgmpy_cpt(cpds[node], builder)
    return builder.build()


def _pgmpy_cpt(cpd: Any, builder: NetworkBuilder) -> Any:
    """Each pgmpy CPT keeps its own order of its parents' states, so they are matched by name."""
    cpt = np.asarray(cpd.values, np.float64)
    for axis, member in enumerate(cpd.variables):
        own = [str(state) for state in cpd.state_names[member]]
        declared = builder.states[str(member)]
        if sorted(own) != sorted(declared):
            raise InputError(f"the CPT of node {str(cpd.variable)!r} gives {str(member)!r} other states than its own")
        cpt = cpt.take([own.index(state) for state in declared], axis)
    return np.moveaxis(cpt, 0, -1)


def _from_pyagrum(model: Any) -> Network:
    title = model.propertyWithDefault("name", "") if hasattr(model, "propertyWithDefault") else ""
    builder = NetworkBuilder(title or "network")
    variables = [model.variable(node) for node in sorted(model.nodes())]
    is_diagram = hasattr(model, "isChanceNode")
    for variable in variables:
        name = variable.name()
        if is_diagram and model.isUtilityNode(name):
            builder.add_utility(name)
        else:
            builder.add_node(name, list(variable.labels()))
        if is_diagram and model.isDecisionNode(name):
            builder.decisions.append(name)
        if variable.description() not in ("", name):
            builder.labels[name] = variable.description()
    for node in builder.states:
        if node in builder.decisions:
            builder.add_family(node, [model.variable(parent).name() for parent in sorted(model.parents(node))])
            continue
        cpt = model.cpt(node)
        builder.add_family(node, list(cpt.names[:0:-1]))  # pyAgrum's arrays have their axes in reverse.
        builder.cpts[node] = cpt.toarray()  # It starts at zero, which is a placeholder.
    for name in list(builder.utilities):
        table = model.utility(name)
        builder.define_utility(name, list(table.names[:0:-1]), " ".join(map(repr, table.toarray().ravel().tolist())))
    return builder.build()


def to_pgmpy(network: Network) -> Any:
    """Convert a network to a pgmpy model. This needs pgmpy to be installed.

    Parameters
    ----------
    network : Network
        The network. A bare structure gives a model with arcs and no CPTs.

    Returns
    -------
    pgmpy.models.DiscreteBayesianNetwork
        A new model, with the same names for nodes and states. `read_network` takes it back.

    Examples
    --------
    >>> import pipeline as bn
    >>> from pipeline.formats import to_pgmpy
    >>> model = to_pgmpy(bn.read_network("asia"))
    >>> float(model.get_cpds("lung").get_value(lung="yes", smoke="yes"))
    0.1
    """
    _refuse_diagram(network, "a model of pgmpy")
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    model = DiscreteBayesianNetwork()
    model.name = network.name
    model.add_nodes_from(network.names)
    for node in network.names:
        model.add_edges_from((parent, node) for parent in parent_names(network, node))
    if not network.has_tables:
        return model
    for node in network.names:
        *parent_cards, card = network.shape(node)
        states = {network.names[member]: list(network.states[member]) for member in network.family(node)}
        values = network.table(node).reshape(-1, card).T
        model.add_cpds(
            TabularCPD(node, card, values, parent_names(network, node) or None, parent_cards or None, states)
        )
    return model


def to_pyagrum(network: Network) -> Any:
    """Convert a network to a pyAgrum model. This needs pyAgrum to be installed.

    Parameters
    ----------
    network : Network
        The network. A bare structure gives a model whose CPTs are left unfilled.

    Returns
    -------
    pyagrum.BayesNet
        A new model, with the same names for nodes and states, and labels as descriptions. `read_network` takes it back.

    Examples
    --------
    >>> import pipeline as bn
    >>> from pipeline.formats import to_pyagrum
    >>> model = to_pyagrum(bn.read_network("asia"))
    >>> model.cpt("lung")[{"smoke": "yes"}].tolist()
    [0.1, 0.9]
    """
    _refuse_diagram(network, "a BayesNet of pyAgrum")
    import pyagrum

    model = pyagrum.BayesNet(network.name)
    for node, states in zip(network.names, network.states, strict=True):
        model.add(pyagrum.LabelizedVariable(node, network.labels.get(node, node), list(states)))
    for node in network.names:
        for parent in reversed(parent_names(network, node)):  # The first added changes fastest.
            model.addArc(parent, node)
        if network.has_tables:
            model.cpt(node).fillWith(network.table(node).ravel().tolist())
    return model


def _refuse_diagram(network: Network, target: str) -> None:
    if network.declared.decisions or network.declared.utilities:
        raise InputError(
            f"{target} has no decisions or utilities; write the diagram as .bifxml, which pyAgrum's loadID reads"
        )
