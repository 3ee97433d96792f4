"""pyAgrum's exact inference, as an independent answer for tests and benchmarks."""

import functools
import operator
from collections import defaultdict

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
    engine = gum.LazyPropagation(_model(network, do or {}))
    for name, weights in _evidence(network, given or {}, likelihood or {}).items():
        engine.addEvidence(name, weights)
    return engine


def _model(network, do):
    bare = Network(dict(zip(network.names, network.states, strict=True)), parents_by_name(network))
    model = to_pyagrum(bare.with_theta(network.theta))
    for name, state in do.items():
        for parent in list(model.parents(name)):
            model.eraseArc(parent, model.idFromName(name))
        model.cpt(name).fillWith([float(own == state) for own in network.states[network.index(name)]])
    return model


def _evidence(network, given, likelihood):
    seen = {name: np.isin(network.states[network.index(name)], allowed) for name, allowed in given.items()}
    return {name: (np.array(weights) / max(weights)).tolist() for name, weights in (seen | likelihood).items()}


def peer_joint(network, names, **scenario):
    """With an axis for each of the nodes, in order."""
    engine = peer_under(network, **scenario)
    engine.eraseAllTargets()
    engine.addJointTarget(set(names))
    return np.array(engine.jointPosterior(set(names)).reorganize(list(names)[::-1]).toarray())


def peer_log_explanation(network, given, do, likelihood):
    """The log probability of the most probable explanation, by eliminating with pyAgrum's tensors.

    Its own `mpe` fails with "Empty tensor" under some hard evidence.
    """
    model = _model(network, do)
    factors = [gum.Tensor(model.cpt(node)) for node in model.nodes()]
    for name, weights in _evidence(network, given, likelihood).items():
        factors.append(gum.Tensor().add(model.variableFromName(name)).fillWith(weights))
    log_best = 0.0
    for name in _least_fill_first(factors):
        product = functools.reduce(operator.mul, [own for own in factors if name in own.names])
        factors = [own for own in factors if name not in own.names]
        log_best += np.log(product.max())
        if product.nbrDim() > 1:
            factors.append(product.maxOut([name]).scale(1 / product.max()))
    return log_best - np.log(peer_under(network, given, do, likelihood).evidenceProbability())


def _least_fill_first(factors):
    """An order of elimination. pyAgrum's own needs over 19 GB on link."""
    cliques = defaultdict(set)
    for factor in factors:
        for name in factor.names:
            cliques[name].update(factor.names)
    while cliques:
        name = min(cliques, key=lambda own: sum(len(cliques[own] - cliques[other]) for other in cliques[own]))
        clique = cliques.pop(name) - {name}
        for other in clique:
            cliques[other] = (cliques[other] | clique) - {name}
        yield name


def peer_utilities(diagram, do):
    """The expectation of each utility that has a table."""
    utilities = diagram.declared.utilities.values()
    return [float((peer_joint(diagram, own.parents, do=do) * own.values).sum()) for own in utilities]
