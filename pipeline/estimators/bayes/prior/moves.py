"""The Metropolis moves of the prior's parameters, and the order in which iterations make them.

Where the data say little of each node, a centre or a spread is pinned by the many parameters around it, which it pins
in turn. So a move takes a random step s in one of three ways:

    EACH: log parameter += s, with a step and a decision for each node
    SHIFT: every log parameter, and their centre, += s
    STRETCH: every log parameter's distance from the centre, and their spread, *= exp(s)

A move is a row of `MOVES`: for each kind of parameter, the multiple of s that it takes; and then the way.
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import outlined
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.lanes import Vec, exp, if_less
from pipeline.estimators.bayes.prior.hierarchy import (
    CENTRE_SD,
    LEAST_SPREAD,
    N_KINDS,
    PARENT,
    PEAK,
    SHARE,
    SPREAD_SD,
    STATE,
    STRENGTH,
    WORTH,
    Hierarchy,
)
from pipeline.estimators.bayes.prior.metropolis import Steps, decide, new_steps, normal_gain
from pipeline.model.arrays import Ints

EACH, SHIFT, STRETCH = range(3)
WAY = N_KINDS  # a column
_IMPOSSIBLE = -1e300


class Turn(NamedTuple):
    """The moves of one iteration, as rows of `MOVES`."""

    of_shapes: int
    of_nodes: Ints  # of their peaks, shares, strengths and worths


def _turns() -> tuple[Ints, list[Turn], list[Turn]]:
    rows: dict[tuple[int, ...], int] = {}

    def move(way: int, *kinds: int) -> int:
        return rows.setdefault((*(int(kind in kinds) for kind in range(N_KINDS)), way), len(rows))

    both = (PEAK, STRENGTH)  # The data often fix their ratio, and say little of their size.
    turns = [
        [move(SHIFT, PARENT), move(EACH, PEAK), move(SHIFT, *both)],
        [move(SHIFT, STATE), move(EACH, *both), move(SHIFT, PEAK)],
        [move(STRETCH, PARENT), move(EACH, STRENGTH), move(STRETCH, STRENGTH)],
        [move(SHIFT, STATE), move(EACH, *both), move(SHIFT, *both)],
        [move(SHIFT, PARENT), move(EACH, PEAK), move(SHIFT, STRENGTH)],
        [move(STRETCH, STATE), move(EACH, *both), move(STRETCH, PEAK)],
    ]
    for number, turn in enumerate(turns):  # A move of the shares is cheap.
        turn += [move(EACH, SHARE), move(STRETCH if number % 2 else SHIFT, SHARE)]
    with_worths = [
        [*turn, move(EACH, WORTH), move(SHIFT if number % 3 else STRETCH, WORTH)] for number, turn in enumerate(turns)
    ]

    def as_turns(lists: list[list[int]]) -> list[Turn]:
        return [Turn(first, np.array(rest)) for first, *rest in lists]

    return np.array(list(rows)), as_turns(turns), as_turns(with_worths)


MOVES, TURNS, TURNS_IF_GIVEN = _turns()
NO_MOVE = -1  # in place of a move of the shapes, once all the parameters are held


def new_move_steps(n_nodes: int) -> Steps:
    """The steps of all moves: [move * n_nodes + node]. A move of all the nodes at once uses that of the first."""
    return new_steps(np.repeat(np.where(MOVES[:, WAY] == EACH, 1.0, 2 / np.sqrt(n_nodes + 1)), n_nodes))


@outlined
def moved(logs: Vectors, centres: Vectors, parameter: int, kind: int, move: int, step: Vec) -> Vec:
    """The logarithm of a parameter of this kind, as the step leaves it."""
    change = MOVES[move, kind] * step
    if MOVES[move, WAY] == STRETCH:
        change = (logs[parameter] - centres[kind]) * (exp(change) - 1.0)
    return logs[parameter] + change


@outlined
def decide_for_all(prior: Hierarchy, move: int, step: Vec, gain: Vec, random: Vectors, steps: Steps) -> Vec:
    """Decide on a shift or a stretch that gains so much log-likelihood, and move the centres or the spreads with it."""
    zero = zero_vector()
    is_shift = MOVES[move, WAY] == SHIFT
    for kind in range(N_KINDS):
        change = MOVES[move, kind] * step
        if is_shift:
            old = prior.centres[kind]
            gain += normal_gain(old, old + change, zero + prior.centre_means[kind], zero + CENTRE_SD[kind])
        else:  # The step is in the spread's logarithm, whose Jacobian is the spread.
            new = prior.spreads[kind] * exp(change)
            gain += change + normal_gain(prior.spreads[kind], new, zero + LEAST_SPREAD, zero + SPREAD_SD)
            gain = if_less(new, LEAST_SPREAD, _IMPOSSIBLE, gain)
    accepted = decide(steps, move * len(prior.nodes), gain, random)
    for kind in range(N_KINDS):
        change = MOVES[move, kind] * step * accepted
        if is_shift:
            prior.centres[kind] += change
        else:
            prior.spreads[kind] *= exp(change)
    return accepted
