"""The prior that `bayes` learns.

Each table row is Dirichlet. A cell's pseudo-count is its node's strength times effects of mean 1: one for the
child's state, and one for that state with each parent's state. So a row borrows most from the rows that share its
parents' values. The effects of one group are Gamma(shape, shape), and a large shape switches the group off.

A share of a node's rows also have a peak: one state, drawn in proportion to the pseudo-counts, gets a number more.
That leaves the prior's mean alone, and lets one table mix near-deterministic rows with soft ones.

The peaks, the strengths, the shapes and the shares' odds are log-Normal, about a centre and with a spread that all
nodes share and that are learned too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints

# The kinds of group, in the order in which a node has them.
PEAK, SHARE, STRENGTH, STATE, PARENT = range(5)
# A group's fields. The effect on (row, state) is at FIRST + (row // STRIDE % LEVELS) * WIDTH + state % WIDTH.
KIND, START, ROWS, CARD, STRIDE, LEVELS, WIDTH, FIRST = range(8)

CENTRE_MEAN = np.array([2.5, 0.0, 0.0, 1.0, 1.0])  # [kind]: each centre is Normal
CENTRE_SD = np.array([1.5, 2.0, 1.5, 2.0, 2.0])
LEAST_SPREAD, SPREAD_SD = 0.25, 1.0  # each spread is the least one plus a half-Normal
LEAST_EFFECT = 1e-8


class Hierarchy(NamedTuple):
    """One chain's prior."""

    groups: Ints  # [group, field]
    alpha: Floats  # [cell]: the pseudo-counts, before any peak
    peaks: Floats  # [cell]: what a peak adds
    effects: Floats
    logs: Floats  # [group]: the log of a peak, of a share's odds, of a strength or of a shape
    centres: Floats  # [kind]
    spreads: Floats  # [kind]


def new_hierarchy(network: Network, nodes: Sequence[int], alpha: Floats) -> Hierarchy:
    """A prior for these nodes, which starts at one pseudo-count a cell. The other nodes keep `alpha` [cell]."""
    groups, first, alpha = [], 0, alpha.copy()
    for node in nodes:
        *parents, card = network.shape(node)
        layouts = [(PEAK, 1, 0, 0), (SHARE, 1, 0, 0), (STRENGTH, 1, 1, 1), (STATE, 1, 1, card)]
        layouts += [(PARENT, math.prod(parents[i + 1 :]), levels, card) for i, levels in enumerate(parents)]
        for kind, stride, levels, width in layouts:
            groups.append([kind, network.offsets[node], math.prod(parents), card, stride, levels, width, first])
            first += levels * width
        alpha[network.cells(node)] = 1.0
    table = np.array(groups, np.int64).reshape(-1, FIRST + 1)
    logs, spreads = CENTRE_MEAN[table[:, KIND]], np.ones(len(CENTRE_MEAN))
    return Hierarchy(table, alpha, np.zeros_like(alpha), np.ones(first), logs, CENTRE_MEAN.copy(), spreads)
