"""Random-walk Metropolis steps, whose sizes are learned from how often they are accepted."""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, outlined
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors
from pipeline.engine.jit.chain_variates import exponential, normal
from pipeline.engine.jit.lanes import Vec, double, if_less
from pipeline.model.arrays import Floats

_BEST_ACCEPTANCE = 0.44  # in one dimension
_TRIES_ASSUMED = 4  # at that rate, so that a few real ones change a step little
_LONGEST = 8.0


class Steps(NamedTuple):
    """Each array is [walk]. The counts are since the last `tune`."""

    sizes: Floats  # the standard deviation of a step, which all chains share
    tried: Floats  # by each chain
    accepted: Vectors


def new_steps(sizes: Floats) -> Steps:
    """Walks that start with steps of these sizes."""
    return Steps(np.array(sizes, np.float64), np.zeros(len(sizes)), Vectors(len(sizes)))


def tune(steps: Steps) -> None:
    """Resize the steps. On a Normal target, the share accepted is 2 / pi * atan(2 * its spread / the size).

    Chains stay correct if this is done ever more rarely (Chimisov, Latuszynski and Roberts, 2018).
    """
    accepted = steps.accepted.array.sum(axis=1) + _TRIES_ASSUMED * _BEST_ACCEPTANCE
    share = accepted / (CHAIN_LANES * steps.tried + _TRIES_ASSUMED)
    factors = np.tan(np.pi / 2 * share) / np.tan(np.pi / 2 * _BEST_ACCEPTANCE)
    steps.sizes[:] = np.minimum(steps.sizes * np.clip(factors, 0.1, 4.0), _LONGEST)
    steps.tried.fill(0.0)
    steps.accepted.array.fill(0.0)


@outlined
def draw_step(steps: Steps, walk: int, random: Vectors) -> Vec:
    """A change to propose."""
    return steps.sizes[walk] * double(normal(random))


@outlined
def decide(steps: Steps, walk: int, gain: Vec, random: Vectors) -> Vec:
    """1 where a step that gains this much in log density is accepted, and 0 elsewhere."""
    accepted = if_less(0.0, gain + exponential(random), 1.0, 0.0)
    steps.tried[walk] += 1
    steps.accepted[walk] += accepted
    return accepted


@inner
def normal_gain(old: Vec, new: Vec, centre: Vec, spread: Vec) -> Vec:
    """The change in the log density of Normal(centre, spread)."""
    return (old - new) * (old + new - 2.0 * centre) / (2.0 * spread * spread)


@outlined
def take(accepted: Vec, proposed: Vectors, current: Vectors, first: int, length: int) -> None:
    """Give so many items what was proposed for them, on the lanes where that was accepted."""
    for item in range(first, first + length):
        current[item] = if_less(0.0, accepted, proposed[item], current[item])
