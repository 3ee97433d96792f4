"""The prior that `bayes` learns: its model, its arrays, and the draw of what all nodes share.

Take one node, and one configuration s1, s2, ... of its parents. Its entries in the CPT are called a row.

    theta[row, :] ~ Dirichlet(alpha[row, :] + peaks[row, :] + base[row, :])
    alpha[row, k] = strength * state[k] * parent1[s1, k] * parent2[s2, k] * ...
    base[row, k] = worth * the network's own CPT, under the prior `given`; and otherwise a constant, which is mostly 0

Each factor after the strength is a *group* of *effects*, which are Gamma(shape, shape) and so have mean 1. A row thus
borrows most from the rows that share its parents' states, and a large shape switches a group off.

With probability `share`, a row also has a peak: one state k, drawn in proportion to alpha[row, k], gets
peaks[row, k] = peak. That leaves the prior's mean alone, and lets one CPT mix near-deterministic rows with soft ones.

So a node has *parameters* of six kinds: its peak, its share's odds, its strength, its worth, the shape of its state's
group, and the shape of each parent's. All nodes share a centre and a spread for each kind, which are learned too:

    log parameter ~ Normal(centre[kind], spread[kind])
    centre[kind] ~ Normal(centre_means[kind], CENTRE_SD[kind])
    spread[kind] ~ LEAST_SPREAD + |Normal(0, SPREAD_SD)|

The prior is sampled with theta summed out. A row with the pseudo-counts a[k] and the counts n[k], which sum to A and N,
then has the likelihood

    product over k of rise(a[k], n[k]) / rise(A, N),    where rise(x, n) = Gamma(x + n) / Gamma(x)
"""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.engine.jit import kernel
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.chain_variates import exponential, normal
from pipeline.engine.jit.lanes import if_less, log, sqrt
from pipeline.estimators.bayes.prior.metropolis import normal_gain
from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints

PEAK, SHARE, STRENGTH, WORTH, STATE, PARENT = range(6)  # the kinds of parameter
UNUSED = -1  # the kind of a worth, in a node that has no given CPT
CENTRE_MEAN = np.array([2.5, 0.0, 0.0, 3.0, 1.0, 1.0])  # [kind]
CENTRE_MEAN_IF_GIVEN = np.array([2.5, -2.0, -0.5, 3.0, 1.0, 1.0])  # so that the given CPTs prevail until data speak
CENTRE_SD = np.array([1.5, 2.0, 1.5, 1.5, 2.0, 2.0])  # [kind]
LEAST_SPREAD = 0.25
SPREAD_SD = 1.0
LEAST_EFFECT = 1e-8
# Peaks start tall. Chains that start with low ones may settle where every row has a slight peak, which explains little.
_FIRST_LOG_PEAK = 5.0
N_KINDS = len(CENTRE_MEAN)


class Node(NamedTuple):
    """A node whose prior is learned."""

    first_cell: int  # of its CPT
    first_row: int  # among the rows of all CPTs
    n_rows: int
    n_states: int
    parameters: int  # the first of four, which are of the kinds PEAK, SHARE, STRENGTH and WORTH
    first_group: int  # its state's group, which its parents' groups follow
    end_group: int


class Group(NamedTuple):
    """Effects [level, state]. The entries of a row have those of the level row // stride % n_levels."""

    shape: int  # a parameter
    first_effect: int
    stride: int  # the rows between two states of the parent
    n_levels: int  # the parent's states; 1 if the group has no parent


class Hierarchy(NamedTuple):
    """The priors of a batch of chains. An iteration changes the vectors in place."""

    nodes: np.ndarray  # records with the fields of Node
    groups: np.ndarray  # records with the fields of Group
    kinds: Ints  # [parameter]
    centre_means: Floats  # [kind]
    logs: Vectors  # [parameter]: its logarithm
    effects: Vectors  # [effect]
    centres: Vectors  # [kind]
    spreads: Vectors  # [kind]
    alpha: Vectors  # [cell]: the pseudo-counts that the effects give
    base: Vectors  # [cell]: those that they have no part in
    peaks: Vectors  # [cell]: what a peak adds
    mean_peaks: Vectors  # [cell]: what gives the row's mean, over all the places that its peak may have


def new_hierarchy(network: Network, nodes: Sequence[int], alpha: Floats, given: Collection[int] = ()) -> Hierarchy:
    """A prior for these nodes. Other nodes keep `alpha` [cell].

    An entry whose alpha is 0 is impossible. Each factor multiplies it, so it stays 0, and never gets a peak. The
    nodes in `given` build on the network's own CPTs.
    """
    alpha = alpha.copy()
    base = np.zeros_like(alpha)
    centre_means = CENTRE_MEAN_IF_GIVEN if given else CENTRE_MEAN
    starts = np.where(np.arange(N_KINDS) == PEAK, _FIRST_LOG_PEAK, centre_means)  # [kind]
    kinds: list[int] = []
    groups: list[Group] = []
    learned: list[Node] = []
    n_effects = 0

    def add_parameter(kind: int) -> int:
        kinds.append(kind)
        return len(kinds) - 1

    for node in nodes:
        *parent_cards, n_states = network.shape(node)
        first_group = len(groups)
        groups.append(Group(add_parameter(STATE), n_effects, 1, 1))
        n_effects += n_states
        for place, card in enumerate(parent_cards):
            groups.append(Group(add_parameter(PARENT), n_effects, math.prod(parent_cards[place + 1 :]), card))
            n_effects += card * n_states
        cells = network.cells(node)
        parameters = [add_parameter(kind) for kind in (PEAK, SHARE, STRENGTH, WORTH if node in given else UNUSED)]
        first_row = network.row_of(cells.start)
        learned.append(
            Node(cells.start, first_row, math.prod(parent_cards), n_states, parameters[0], first_group, len(groups))
        )
        is_possible = alpha[cells] > 0
        alpha[cells] = math.exp(centre_means[STRENGTH]) * is_possible
        if node in given:
            base[cells] = math.exp(centre_means[WORTH]) * network.theta[cells] * is_possible
    return Hierarchy(
        nodes=_records(learned, Node._fields),
        groups=_records(groups, Group._fields),
        kinds=np.array(kinds, np.int64),
        centre_means=centre_means,
        logs=Vectors(len(kinds), starts[kinds]),
        effects=Vectors(n_effects, 1.0),
        centres=Vectors(N_KINDS, starts),
        spreads=Vectors(N_KINDS, 1.0),
        alpha=Vectors(len(alpha), alpha),
        base=Vectors(len(base), base),
        peaks=Vectors(len(alpha)),
        mean_peaks=Vectors(len(alpha)),
    )


def set_parameters(prior: Hierarchy, logs: Floats) -> None:
    """Give every chain these `logs` [parameter]. Its state effects make up for its new strengths, so alpha stays.

    The centres and the spreads have no further part to play, and are reset, so that no chain differs in them.
    """
    prior.centres.array[...] = prior.centre_means[:, None]
    prior.spreads.array[...] = 1.0
    ratios = np.exp(logs[:, None] - prior.logs.array)  # [parameter, lane]
    prior.logs.array[...] = logs[:, None]
    for node in itertools.starmap(Node, prior.nodes.tolist()):
        first_effect = prior.groups["first_effect"][node.first_group]
        prior.effects.array[first_effect : first_effect + node.n_states] /= ratios[node.parameters + STRENGTH]
        if prior.kinds[node.parameters + WORTH] == WORTH:
            cells = slice(node.first_cell, node.first_cell + node.n_rows * node.n_states)
            prior.base.array[cells] *= ratios[node.parameters + WORTH]


def _records(rows: Sequence[Any], fields: Sequence[str]) -> np.ndarray:
    """Tuples of integers as one array, whose items a kernel reads by the same names."""
    return np.array(rows, np.dtype([(name, np.int64) for name in fields], align=True))


@kernel
def update_centres_and_spreads(prior: Hierarchy, random: Vectors) -> None:
    """Update what the n parameters of each kind share. The centre's posterior is Normal, with

        precision = n / spread**2 + 1 / CENTRE_SD**2
        mean = (sum of logs / spread**2 + centre_mean / CENTRE_SD**2) / precision

    and the spread's likelihood is exp(-sum of (log - centre)**2 / (2 * spread**2)) / spread**n.
    """
    zero = zero_vector()
    for kind in range(N_KINDS):
        n = 0.0
        total = zero
        squares = zero
        for parameter in range(len(prior.kinds)):
            if prior.kinds[parameter] == kind:
                n += 1
                total += prior.logs[parameter]
                squares += prior.logs[parameter] * prior.logs[parameter]
        if n == 0:
            continue
        spread = prior.spreads[kind]
        variance = spread * spread
        top_precision = 1 / (CENTRE_SD[kind] * CENTRE_SD[kind])
        precision = n / variance + top_precision
        mean = (total / variance + prior.centre_means[kind] * top_precision) / precision
        centre = mean + normal(random) / sqrt(precision)
        prior.centres[kind] = centre

        squared_distances = squares + centre * (n * centre - 2.0 * total)
        new = spread + normal(random) / math.sqrt(n + 1)
        new = if_less(LEAST_SPREAD, new, new, spread)
        gain = n * log(spread / new) + 0.5 * squared_distances * (1.0 / variance - 1.0 / (new * new))
        gain += normal_gain(spread, new, zero + LEAST_SPREAD, zero + SPREAD_SD)
        prior.spreads[kind] = if_less(0.0, gain + exponential(random), new, spread)
