"""Marginals of a network with nothing observed. A structure's plan is kept for its next tables."""

import math
import threading
from typing import NamedTuple

import numpy as np

from pipeline.engine.circuit import Circuit
from pipeline.engine.jit import kernel
from pipeline.engine.lanes import load, scaled_log, splat, store, zeros
from pipeline.engine.layout import DROPPED, families_of
from pipeline.engine.planning.components import without_barren
from pipeline.model import GAP, Network, TooLargeError
from pipeline.model.arrays import Floats

MAX_LEAF_CELLS = 2**22
_EFFORT = 0.01
_LANES = (0,) * 4  # the reference and three estimates


class _Kept(NamedTuple):
    structure: object
    circuit: Circuit


_kept = threading.local()


def family_marginals(network: Network) -> Floats:
    """The joint probability of each cell's child and parents: [cell]."""
    try:
        circuit = _whole_network(network, "families")
    except TooLargeError:
        return _marginals_by_ancestors(network)
    return circuit.expect(network.theta[None])[1][0]


def leaf_divergences(reference: Network, theta: Floats) -> Floats:
    """KL(reference, estimate) between the joint marginals of the childless nodes, for each of [estimate, cell]."""
    cells = math.prod(len(reference.states[leaf]) for leaf in reference.leaves)
    if cells > MAX_LEAF_CELLS:
        raise TooLargeError(f"the leaves have over {MAX_LEAF_CELLS:,} joint states")
    circuit = _whole_network(reference, "leaves")
    divergences = np.zeros(len(theta))
    for first in range(0, len(theta), len(_LANES) - 1):
        group = slice(first, first + len(_LANES) - 1)
        tables = np.vstack([reference.theta, theta[group]])
        # Unconnected parts of the network are independent under both tables, so their divergences add.
        for marginals, powers in circuit.kept_marginals(tables, len(_LANES)):
            part = _divergences_from_first(marginals) if powers is None else _scaled_divergences(marginals, powers)
            divergences[group] += part[1 : len(tables)]
    return divergences


def _scaled_divergences(marginals: Floats, powers: Floats) -> Floats:
    """The same as `_divergences_from_first`, of marginals * 2**powers."""
    possible = marginals[:, 0] > 0
    with np.errstate(divide="ignore"):
        logs = np.log(marginals[possible]) + powers[possible] * math.log(2)
    ruled_out = np.isneginf(logs).any(axis=0)
    log_ratios = np.where(ruled_out, 0.0, logs[:, :1] - logs)
    return np.where(ruled_out, np.inf, np.exp(logs[:, 0]) @ log_ratios)


@kernel
def _divergences_from_first(marginals: Floats) -> Floats:
    """KL from lane 0 to each lane of [state, lane]. Normalising each takes out the rounding of its sum."""
    zero = mass = total = zeros(_LANES)
    for state in range(len(marginals)):
        q, p = load(marginals, state, zero), marginals[state, 0]
        mass = mass + q
        if p > 0:
            total = total + splat(p, zero) * scaled_log(q / splat(p, zero), zero)
    sums = np.empty((2, len(_LANES)))
    store(sums, 0, total)
    store(sums, 1, mass)
    for lane in range(len(_LANES)):
        sums[0, lane] = math.log(sums[1, lane] / sums[1, 0]) - sums[0, lane] / sums[1, 0]
    return sums[0]


def _whole_network(network: Network, query: str) -> Circuit:
    structure = (network.parents, network.cards.tobytes())
    kept = vars(_kept).pop(query, None)
    if kept is None or kept.structure != structure:
        nothing, leaves = np.full((1, len(network.names)), GAP, np.int16), np.zeros(len(network.names), bool)
        leaves[list(network.leaves)] = query == "leaves"
        kept = _Kept(structure, Circuit(network, nothing, np.ones(1), kept=leaves, effort=_EFFORT))
    if kept.circuit.slots <= MAX_LEAF_CELLS // 2:  # A larger one's scratch space is not worth holding on to.
        vars(_kept)[query] = kept
    return kept.circuit


def _marginals_by_ancestors(network: Network) -> Floats:
    """Family marginals from each leaf's ancestors alone, which are often narrow where the whole network is not."""
    marginals, families = np.zeros(network.n_cells), families_of(network)
    for leaf in network.leaves:
        row = np.full((1, len(network.names)), GAP, np.int16)
        row[0, leaf] = 0
        row = np.minimum(without_barren(families, row), GAP)
        counts = Circuit(network, row, np.ones(1), effort=_EFFORT).expect(network.theta[None])[1]
        marginals = np.where(np.repeat(row[0] == DROPPED, np.diff(network.offsets)), marginals, counts[0])
    return marginals
