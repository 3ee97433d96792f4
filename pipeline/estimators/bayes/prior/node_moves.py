"""Moves of the nodes' peaks, shares, strengths and worths, with the peaks' places summed out.

Given the auxiliary variables of `effects`, these parameters could go only a small part of the way that the data allow.
"""

from typing import NamedTuple

from pipeline.engine.jit import inner, int64, kernel
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.lanes import Vec, any_less, exp, if_less
from pipeline.estimators.bayes.prior.hierarchy import PEAK, SHARE, STRENGTH, WORTH, Hierarchy, Node
from pipeline.estimators.bayes.prior.metropolis import Steps, decide, draw_step, normal_gain, take
from pipeline.estimators.bayes.prior.moves import EACH, MOVES, WAY, decide_for_all, moved
from pipeline.estimators.bayes.prior.peaks import Multiples, Weighed, gain_from_peaks, weigh
from pipeline.model import Network
from pipeline.model.arrays import Ints

_N_KINDS = 4  # PEAK, SHARE, STRENGTH and WORTH


class State(NamedTuple):
    """The nodes' likelihood under one set of parameters. Nodes are counted as the hierarchy lists them."""

    weighed: Weighed
    without_peaks: Vectors  # [node]: its log-likelihood if it had none
    log_likelihood: Vectors  # [node]


class NodeMoves(NamedTuple):
    """What `move_parameters` works with."""

    steps: Steps  # as `new_move_steps` has them
    current: State
    proposed: State
    logs: Vectors  # [parameter], as proposed
    accepted: Vectors  # [node]: 1 or 0


def new_node_moves(network: Network, prior: Hierarchy, steps: Steps) -> NodeMoves:
    """Space for moving this prior's parameters."""
    n_nodes = len(prior.nodes)

    def new_state() -> State:
        weighed = Weighed(evidence=Vectors(len(network.row_starts)), places=Vectors(network.n_cells))
        return State(weighed, Vectors(n_nodes), Vectors(n_nodes))

    return NodeMoves(steps, new_state(), new_state(), Vectors(len(prior.kinds)), Vectors(n_nodes))


@kernel
def move_parameters(prior: Hierarchy, counts: Vectors, turn: Ints, random: Vectors, moves: NodeMoves) -> None:
    """Make the moves that `turn` lists. `moves.current` is left as the state under the parameters that they lead to."""
    one = zero_vector() + 1.0
    current = moves.current
    for place in range(len(prior.nodes)):
        node = prior.nodes[place]
        peak = exp(prior.logs[node.parameters + PEAK])
        current.without_peaks[place] = weigh(prior, node, counts, Multiples(one, one), peak, current.weighed)
        from_peaks = gain_from_peaks(current.weighed.evidence, node, prior.logs[node.parameters + SHARE])
        current.log_likelihood[place] = current.without_peaks[place] + from_peaks
    for place in range(len(turn)):
        _move(prior, counts, turn[place], random, moves)


@inner
def _move(prior: Hierarchy, counts: Vectors, move: int, random: Vectors, moves: NodeMoves) -> None:
    way = MOVES[move, WAY]
    n_nodes = len(prior.nodes)
    reweighs = MOVES[move, PEAK] != 0 or MOVES[move, STRENGTH] != 0 or MOVES[move, WORTH] != 0
    step = draw_step(moves.steps, move * n_nodes, random)
    total_gain = zero_vector()
    for place in range(n_nodes):
        node = prior.nodes[place]
        if way == EACH:
            step = draw_step(moves.steps, move * n_nodes + place, random)
        prior_gain = _propose(prior, node, move, step, moves.logs)
        gain = _try(prior, place, counts, reweighs, moves) - moves.current.log_likelihood[place]
        total_gain += gain
        if way == EACH:
            moves.accepted[place] = decide(moves.steps, move * n_nodes + place, gain + prior_gain, random)
    if way != EACH:
        accepted = decide_for_all(prior, move, step, total_gain, random, moves.steps)
        for place in range(n_nodes):
            moves.accepted[place] = accepted
    for place in range(n_nodes):
        if any_less(0.0, moves.accepted[place]):
            _adopt(prior, place, reweighs, moves)


@inner
def _propose(prior: Hierarchy, node: Node, move: int, step: Vec, logs: Vectors) -> Vec:
    """Write a node's parameters, as the step leaves them. Returns the gain in their prior, if its centres stay."""
    gain = zero_vector()
    for kind in range(_N_KINDS):
        parameter = node.parameters + kind
        logs[parameter] = moved(prior.logs, prior.centres, parameter, kind, move, step)
        gain += normal_gain(prior.logs[parameter], logs[parameter], prior.centres[kind], prior.spreads[kind])
    return gain


@inner
def _multiples(prior: Hierarchy, node: Node, logs: Vectors) -> Multiples:
    """The proposed strength and worth, over the current ones."""
    strength = node.parameters + STRENGTH
    worth = node.parameters + WORTH
    of_base = exp(logs[worth] - prior.logs[worth]) if prior.kinds[worth] == WORTH else zero_vector() + 1.0
    return Multiples(exp(logs[strength] - prior.logs[strength]), of_base)


@inner
def _try(prior: Hierarchy, place: int, counts: Vectors, reweighs: bool, moves: NodeMoves) -> Vec:
    """A node's log-likelihood under the proposed parameters, which is noted too. A new share needs no new weighing."""
    node = prior.nodes[place]
    state = moves.proposed if reweighs else moves.current
    if reweighs:
        multiples = _multiples(prior, node, moves.logs)
        peak = exp(moves.logs[node.parameters + PEAK])
        state.without_peaks[place] = weigh(prior, node, counts, multiples, peak, state.weighed)
    from_peaks = gain_from_peaks(state.weighed.evidence, node, moves.logs[node.parameters + SHARE])
    moves.proposed.log_likelihood[place] = state.without_peaks[place] + from_peaks
    return moves.proposed.log_likelihood[place]


@inner
def _multiply(cells: Vectors, node: Node, multiple: Vec) -> None:
    if any_less(multiple, 1.0) or any_less(1.0, multiple):
        for cell in range(node.first_cell, node.first_cell + node.n_rows * node.n_states):
            cells[cell] *= multiple


@inner
def _adopt(prior: Hierarchy, place: int, reweighs: bool, moves: NodeMoves) -> None:
    """Give a node what was proposed, on the lanes where that was accepted."""
    node = prior.nodes[place]
    accepted = moves.accepted[place]
    current = moves.current
    proposed = moves.proposed
    if reweighs:
        n_cells = node.n_rows * node.n_states
        multiples = _multiples(prior, node, moves.logs)
        _multiply(prior.alpha, node, if_less(0.0, accepted, multiples.of_alpha, 1.0))
        _multiply(prior.base, node, if_less(0.0, accepted, multiples.of_base, 1.0))
        take(accepted, proposed.weighed.places, current.weighed.places, node.first_cell, n_cells)
        take(accepted, proposed.weighed.evidence, current.weighed.evidence, node.first_row, node.n_rows)
        current.without_peaks[place] = if_less(
            0.0, accepted, proposed.without_peaks[place], current.without_peaks[place]
        )
    current.log_likelihood[place] = if_less(
        0.0, accepted, proposed.log_likelihood[place], current.log_likelihood[place]
    )
    take(accepted, moves.logs, prior.logs, node.parameters, int64(_N_KINDS))
