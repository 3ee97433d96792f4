"""The prior that `bayes` learns: its model, its arrays, and the draw of what all nodes share.

Take one node, and one configuration s1, s2, ... of its parents. Its entries in the CPT are called a row.

    theta[row, :] ~ Dirichlet(alpha[row, :] + peaks[row, :])
    alpha[row, k] = strength * state[k] * parent1[s1, k] * parent2[s2, k] * ...

Each factor after the strength is a *group* of *effects*, which are Gamma(shape, shape) and so have mean 1. A row thus
borrows most from the rows that share its parents' states, and a large shape switches a group off.

With probability `share`, a row also has a peak: one state k, drawn in proportion to alpha[row, k], gets
peaks[row, k] = peak. That leaves the prior's mean alone, and lets one CPT mix near-deterministic rows with soft ones.

So a node has *parameters* of five kinds: its peak, its share's odds, its strength, the shape of its state's group, and
the shape of each parent's. All nodes share a centre and a spread for each kind, which are learned too:

    log parameter ~ Normal(centre[kind], spread[kind])
    centre[kind] ~ Normal(CENTRE_MEAN[kind], CENTRE_SD[kind])
    spread[kind] ~ LEAST_SPREAD + |Normal(0, SPREAD_SD)|

The prior is sampled with theta summed out. A row with the pseudo-counts a[k] and the counts n[k], which sum to A and N,
then has the likelihood

    product over k of rise(a[k], n[k]) / rise(A, N),    where rise(x, n) = Gamma(x + n) / Gamma(x)
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.engine.jit import kernel
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.chain_variates import exponential, normal
from pipeline.engine.jit.lanes import if_less, log, sqrt
from pipeline.estimators.bayes.prior.metropolis import normal_gain
from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints

PEAK, SHARE, STRENGTH, STATE, PARENT = range(5)  # the kinds of parameter
CENTRE_MEAN = np.array([2.5, 0.0, 0.0, 1.0, 1.0])  # [kind]
CENTRE_SD = np.array([1.5, 2.0, 1.5, 2.0, 2.0])  # [kind]
LEAST_SPREAD = 0.25
SPREAD_SD = 1.0
LEAST_EFFECT = 1e-8
N_KINDS = len(CENTRE_MEAN)


class Node(NamedTuple):
    """A node whose prior is learned."""

    first_cell: int  # of its CPT
    first_row: int  # among the rows of all CPTs
    n_rows: int
    n_states: int
    parameters: int  # the first of three, which are of the kinds PEAK, SHARE and STRENGTH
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
    logs: Vectors  # [parameter]: its logarithm
    effects: Vectors  # [effect]
    centres: Vectors  # [kind]
    spreads: Vectors  # [kind]
    alpha: Vectors  # [cell]: the pseudo-counts, before any peak
    peaks: Vectors  # [cell]: what a peak adds
    mean_peaks: Vectors  # [cell]: what gives the row's mean, over all the places that its peak may have


def new_hierarchy(network: Network, nodes: Sequence[int], alpha: Floats) -> Hierarchy:
    """A prior for these nodes, which starts at one pseudo-count per entry. Other nodes keep `alpha` [cell].

    An entry whose alpha is 0 is impossible. Each factor multiplies it, so it stays 0, and never gets a peak.
    """
    alpha = alpha.copy()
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
        parameters = [add_parameter(kind) for kind in (PEAK, SHARE, STRENGTH)]
        first_row = network.row_of(cells.start)
        learned.append(
            Node(cells.start, first_row, math.prod(parent_cards), n_states, parameters[0], first_group, len(groups))
        )
        alpha[cells] = alpha[cells] > 0
    return Hierarchy(
        nodes=_records(learned, Node._fields),
        groups=_records(groups, Group._fields),
        kinds=np.array(kinds, np.int64),
        logs=Vectors(len(kinds), CENTRE_MEAN[kinds]),
        effects=Vectors(n_effects, 1.0),
        centres=Vectors(N_KINDS, CENTRE_MEAN),
        spreads=Vectors(N_KINDS, 1.0),
        alpha=Vectors(len(alpha), alpha),
        peaks=Vectors(len(alpha)),
        mean_peaks=Vectors(len(alpha)),
    )


def _records(rows: Sequence[Any], fields: Sequence[str]) -> np.ndarray:
    """Tuples of integers as one array, whose items a kernel reads by the same names."""
    return np.array(rows, np.dtype([(name, np.int64) for name in fields], align=True))


@kernel
def update_centres_and_spreads(prior: Hierarchy, random: Vectors) -> None:
    """Update what the n parameters of each kind share. The centre's posterior is Normal, with

        precision = n / spread**2 + 1 / CENTRE_SD**2
        mean = (sum of logs / spread**2 + CENTRE_MEAN / CENTRE_SD**2) / precision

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
        spread = prior.spreads[kind]
        variance = spread * spread
        top_precision = 1 / (CENTRE_SD[kind] * CENTRE_SD[kind])
        precision = n / variance + top_precision
        mean = (total / variance + CENTRE_MEAN[kind] * top_precision) / precision
        centre = mean + normal(random) / sqrt(precision)
        prior.centres[kind] = centre

        squared_distances = squares + centre * (n * centre - 2.0 * total)
        new = spread + normal(random) / math.sqrt(n + 1)
        new = if_less(LEAST_SPREAD, new, new, spread)
        gain = n * log(spread / new) + 0.5 * squared_distances * (1.0 / variance - 1.0 / (new * new))
        gain += normal_gain(spread, new, zero + LEAST_SPREAD, zero + SPREAD_SD)
        prior.spreads[kind] = if_less(0.0, gain + exponential(random), new, spread)
