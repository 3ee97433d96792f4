"""Marginals of a network with nothing observed: of each family, and of all the leaves together.

Both come from the circuit of one row in which nothing is observed. Its expected counts are the marginals of the
families. If the leaves are not summed out, its result is their joint marginal. Each thread remembers its last circuit,
and uses it again for a network of the same structure.
"""

import math
import threading
from typing import Literal, NamedTuple

import numpy as np

from pipeline.engine.circuit import Circuit
from pipeline.engine.layout import DROPPED, families_of
from pipeline.engine.planning.components import without_barren
from pipeline.engine.running import kept_sums
from pipeline.model import MISSING, Network, TooLargeError
from pipeline.model.arrays import Floats, Ints

MAX_LEAF_CELLS = 2**22
_EFFORT = 0.01


class _Remembered(NamedTuple):
    structure: object
    circuit: Circuit


_remembered = threading.local()  # for each query, a _Remembered


def family_marginals(network: Network) -> Floats:
    """The joint probability of each CPT entry's state and parent configuration: [cell]."""
    try:
        circuit = _whole_network(network, "families")
    except TooLargeError:
        return _marginals_by_ancestors(network)
    _, counts = circuit.expect(network.theta[None])
    return counts[0]


def leaf_divergences(reference: Network, theta: Floats) -> Floats:
    """KL(reference, estimate) between the joint marginals of the childless nodes, for each of [estimate, cell].

    Unconnected parts of the network are independent under both, so their divergences add.
    """
    cells = math.prod(len(reference.states[leaf]) for leaf in reference.leaves)
    if cells > MAX_LEAF_CELLS:
        raise TooLargeError(f"the leaves have over {MAX_LEAF_CELLS:,} joint states")
    circuit = _whole_network(reference, "leaves")
    divergences = np.zeros(len(theta))
    at_a_time = kept_sums.LANES - 1
    for first in range(0, len(theta), at_a_time):
        group = slice(first, first + at_a_time)
        cpts = np.vstack([reference.theta, theta[group]])
        if circuit.can_underflow(cpts):
            for marginals, powers in circuit.kept_marginals(cpts, kept_sums.LANES):
                divergences[group] += _scaled_divergences(marginals, powers)[1 : len(cpts)]
        else:
            divergences[group] = _divergences_from_first(circuit, cpts)[1 : len(cpts)]
    return divergences


def _scaled_divergences(marginals: Floats, powers: Floats) -> Floats:
    """KL from lane 0 to each lane, of one component whose marginals [state, lane] are marginals * 2**powers."""
    possible = marginals[:, 0] > 0
    with np.errstate(divide="ignore"):
        logs = np.log(marginals[possible]) + powers[possible] * math.log(2)
    ruled_out = np.isneginf(logs).any(axis=0)
    log_ratios = np.where(ruled_out, 0.0, logs[:, :1] - logs)
    return np.where(ruled_out, np.inf, np.exp(logs[:, 0]) @ log_ratios)


def _divergences_from_first(circuit: Circuit, theta: Floats) -> Floats:
    """KL from p, on lane 0, to the q on each lane. Normalising each takes out the rounding of its sum:

    KL = log(sum q / sum p) - sum(p * log(q / p)) / sum p
    """
    n_components = len(circuit.components.pattern)
    sums = np.zeros((n_components, 2, kept_sums.PARTS, kept_sums.LANES))
    chosen = np.arange(n_components, dtype=np.int32)
    circuit.run(kept_sums.sum_over_kept_states, chosen, kept_sums.LANES, (theta, sums))
    masses, log_ratios = sums.sum(axis=2).swapaxes(0, 1)
    with np.errstate(divide="ignore"):
        return (np.log(masses / masses[:, :1]) - log_ratios / masses[:, :1]).sum(axis=0)


def _whole_network(network: Network, query: Literal["families", "leaves"]) -> Circuit:
    """The circuit of a row in which nothing is observed."""
    structure = (network.parents, network.cards.tobytes())
    last = vars(_remembered).pop(query, None)
    if last is None or last.structure != structure:
        kept = np.zeros(len(network.names), bool)
        if query == "leaves":
            kept[list(network.leaves)] = True
        last = _Remembered(structure, Circuit(network, _unobserved_row(network), np.ones(1), kept=kept, effort=_EFFORT))
    if last.circuit.slots <= MAX_LEAF_CELLS // 2:  # A larger one's scratch space is not worth holding on to.
        vars(_remembered)[query] = last
    return last.circuit


def _marginals_by_ancestors(network: Network) -> Floats:
    """Family marginals from each leaf's ancestors alone, which are often narrow where the whole network is not."""
    marginals = np.zeros(network.n_cells)
    families = families_of(network)
    for leaf in network.leaves:
        row = without_barren(families, _unobserved_row(network), asked=[leaf])
        _, counts = Circuit(network, row, np.ones(1), effort=_EFFORT).expect(network.theta[None])
        dropped_cells = np.repeat(row[0] == DROPPED, np.diff(network.offsets))
        marginals = np.where(dropped_cells, marginals, counts[0])
    return marginals


def _unobserved_row(network: Network) -> Ints:
    return np.full((1, len(network.names)), MISSING, np.int16)
