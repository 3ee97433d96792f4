"""pyAgrum's exact inference, as an independent answer for tests and benchmarks."""

import numpy as np
import pyagrum as gum

from pipeline.formats import to_pyagrum
from pipeline.model import Network
from pipeline.model.graphs import parents_by_name


def peer_engine(network):
    """It is built in memory, since pyAgrum reads a BIF file's numbers in single precision."""
    return gum.LazyPropagation(to_pyagrum(network))


def peer_posterior(engine, network, node, row):
    """[state], given a row of state indices in which -1 is a gap. The node's own value is left out."""
    evidence = {name: int(state) for name, state in zip(network.names, row, strict=True) if state >= 0 and name != node}
    engine.setEvidence(evidence)
    engine.eraseAllTargets()
    engine.addTarget(node)
    return np.array(engine.posterior(node).toarray())


def peer_under(network, given=None, do=None, likelihood=None):
    """An engine with the scenario entered. A node that is set loses its arcs, and a decision is taken as a node."""
    bare = Network(dict(zip(network.names, network.states, strict=True)), parents_by_name(network))
    model = to_pyagrum(bare.with_theta(network.theta))
    for name, state in (do or {}).items():
        for parent in list(model.parents(name)):
            model.eraseArc(parent, model.idFromName(name))
        model.cpt(name).fillWith([float(own == state) for own in network.states[network.index(name)]])
    engine = gum.LazyPropagation(model)
    for name, allowed in (given or {}).items():
        engine.addEvidence(name, np.isin(network.states[network.index(name)], allowed).astype(float).tolist())
    for name, weights in (likelihood or {}).items():
        engine.addEvidence(name, (np.array(weights) / max(weights)).tolist())
    return engine


def peer_joint(network, names, **scenario):
    """With an axis for each of the nodes, in order."""
    engine = peer_under(network, **scenario)
    engine.eraseAllTargets()
    engine.addJointTarget(set(names))
    return np.array(engine.jointPosterior(set(names)).reorganize(list(names)[::-1]).toarray())


def peer_utilities(diagram, do):
    """The expectation of each utility that has a table."""
    utilities = diagram.declared.utilities.values()
    return [float((peer_joint(diagram, own.parents, do=do) * own.values).sum()) for own in utilities]
