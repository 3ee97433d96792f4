"""The posterior over the graphs of a few nodes, by enumerating every graph, completion and type of node."""

import graphlib
import itertools
from collections import defaultdict

import numpy as np
from scipy.special import gammaln, logsumexp

from pipeline.estimators.structure.chain import log_priors_by_size
from pipeline.estimators.structure.scores import LOCAL_SHARE, TYPES
from pipeline.model import MISSING


def all_graphs(n_nodes):
    choices = [
        [own for size in range(n_nodes) for own in itertools.combinations(sorted(set(range(n_nodes)) - {node}), size)]
        for node in range(n_nodes)
    ]
    for graph in itertools.product(*choices):
        try:
            graphlib.TopologicalSorter(dict(enumerate(graph))).prepare()
        except graphlib.CycleError:
            continue
        yield graph


def equivalence_class(graph):
    """Its skeleton and its colliders, which Verma and Pearl showed to decide it."""
    edges = frozenset(frozenset([parent, child]) for child, own in enumerate(graph) for parent in own)
    pairs = ((child, frozenset(pair)) for child, own in enumerate(graph) for pair in itertools.combinations(own, 2))
    return edges, frozenset((child, pair) for child, pair in pairs if pair not in edges)


def log_dirichlet_multinomial(counts, alpha):
    totals = gammaln(alpha.sum()) - gammaln(alpha.sum() + counts.sum(axis=-1))
    return totals + (gammaln(alpha + counts) - gammaln(alpha)).sum(axis=-1)


def log_likelihood_by_type(counts, shares):
    """Of the counts [..., state] of one distribution: [..., type]."""
    found = []
    for strength, peak, share, *leans in TYPES:
        base, of_peak = (1 - lean + lean * len(shares) * shares for lean in leans)
        terms = [np.log(1 - share) + log_dirichlet_multinomial(counts, strength * base)]
        for chance, own in zip(share * of_peak / len(shares), np.eye(len(shares)), strict=True):
            terms.append(np.log(chance) + log_dirichlet_multinomial(counts, strength * base + peak * own))
        found.append(logsumexp(terms, axis=0))
    return np.stack(found, axis=-1)


def log_likelihood_of_family(counts, shares):
    """Of the counts [completion, each parent's state, state], over every local parent and set of contexts."""
    n_parents = counts.ndim - 2
    by_row = log_likelihood_by_type(counts, shares)
    terms = [by_row.reshape(len(counts), -1, len(TYPES)).sum(axis=1)]
    if n_parents < 2:
        return terms[0]
    weights = [1 - LOCAL_SHARE]
    for axis in range(1, n_parents + 1):
        apart = by_row.sum(axis=axis).reshape(len(counts), -1, len(TYPES))
        shared = log_likelihood_by_type(counts.sum(axis=axis), shares).reshape(apart.shape)
        choices = list(itertools.product([False, True], repeat=apart.shape[1]))[1:]
        terms += [np.where(np.array(own)[:, None], apart, shared).sum(axis=1) for own in choices]
        weights += [LOCAL_SHARE / n_parents / len(choices)] * len(choices)
    return logsumexp(terms, axis=0, b=np.array(weights)[:, None, None])


def shares_of(column, card):
    counts = np.bincount(column[column != MISSING], minlength=card) + 1.0
    return counts / counts.sum()


def arc_probabilities(values, cards, is_allowed=lambda graph: True):
    """[child, parent]. Graphs that have the same independences share their probability equally."""
    n_nodes = len(cards)
    rows, nodes = np.nonzero(values == MISSING)
    fillings = np.array(list(itertools.product(*(range(cards[node]) for node in nodes))))
    completed = np.repeat(values[None], len(fillings), axis=0)
    completed[:, rows, nodes] = fillings

    graphs = list(filter(is_allowed, all_graphs(n_nodes)))
    likelihoods = {}  # each is [completion, type]
    for node, parents in {family for graph in graphs for family in enumerate(graph)}:
        shape = [cards[member] for member in (*parents, node)]
        cells = np.ravel_multi_index(tuple(np.moveaxis(completed[:, :, [*parents, node]], -1, 0)), shape)
        counts = np.array([np.bincount(own, minlength=np.prod(shape)) for own in cells])
        logs = log_likelihood_of_family(counts.reshape(-1, *shape), shares_of(values[:, node], cards[node]))
        likelihoods[node, parents] = np.exp(logs + len(values) * np.log(cards[node]))

    # With the shares of the types summed out, nodes are likelier to be of the same type.
    types = np.indices([len(TYPES)] * n_nodes).reshape(n_nodes, -1)
    of_types = np.exp(gammaln(1 + (types[..., None] == np.arange(len(TYPES))).sum(axis=0)).sum(axis=-1))
    priors = np.exp(log_priors_by_size(n_nodes, n_nodes * n_nodes))
    classes = defaultdict(dict)
    for graph in graphs:
        likelihood = np.prod(
            [likelihoods[family][:, own] for family, own in zip(enumerate(graph), types, strict=True)], axis=0
        )
        classes[equivalence_class(graph)][graph] = priors[sum(map(len, graph))] * (likelihood @ of_types).sum()

    shares = np.zeros((n_nodes, n_nodes))
    for members in classes.values():
        for graph in members:
            for child, parents in enumerate(graph):
                shares[child, list(parents)] += np.mean(list(members.values()))
    return shares / sum(sum(members.values()) for members in classes.values())


def four_nodes(seed, n_rows=40, n_missing=6):
    """Rows [row, node] whose dependences are so weak that many graphs are likely, and the nodes' numbers of states."""
    rng = np.random.default_rng(seed)
    cards = [2, 3, 2, 2]
    values = rng.integers(cards, size=(n_rows, 4))
    for parent, child in [(0, 2), (1, 2), (2, 3)]:
        values[:, child] = np.where(rng.random(n_rows) < 0.55, values[:, parent] % cards[child], values[:, child])
    values.ravel()[rng.choice(values.size, n_missing, replace=False)] = MISSING
    return values, cards
