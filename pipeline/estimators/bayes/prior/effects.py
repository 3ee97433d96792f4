"""One Gibbs update of the prior's effects, and of their shapes.

Two auxiliary variables make a row's likelihood simple:

    rate ~ -log Beta(A, N)
    seatings[k] ~ how many of n[k] customers of a Chinese restaurant process sit down alone, owing to alpha[k]

Given them, the likelihood of alpha is the product of alpha[k]**seatings[k] * exp(-alpha[k] * rate). For any one factor
x of some cells' pseudo-counts that is x**hits * exp(-x * exposure), where over those cells

    hits = sum of seatings
    exposure = sum of rate * alpha / x

The Gamma effects are conjugate to this, so a group's shape can move with its effects summed out.

The effects of a node's several groups cannot be summed out at once. So a move of all the shapes is tried on a copy:
group by group, the shape moves and the effects are drawn afresh. The gains add up to a Metropolis ratio, provided that
the groups are taken as often backwards as forwards (Neal's annealed importance weight, used as a proposal).
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, kernel, outlined
from pipeline.engine.jit.chain_lanes import Vectors, uniform, zero_vector
from pipeline.engine.jit.chain_variates import exponential, log1p
from pipeline.engine.jit.lanes import Vec, any_less, exp, floor, if_less, larger, single
from pipeline.estimators.bayes.prior.hierarchy import LEAST_EFFECT, Group, Hierarchy, Node
from pipeline.estimators.bayes.prior.metropolis import Steps, decide, draw_step, normal_gain, take
from pipeline.estimators.bayes.prior.moves import MOVES, NO_MOVE, decide_for_all, moved
from pipeline.estimators.bayes.prior.ridges import resize_levels, trade_with_states, trade_with_strength
from pipeline.estimators.bayes.variates import (
    MOST_SINGLE_COUNT,
    draw_seatings,
    gamma_in_parts,
    log_risings,
    minus_log_beta,
)


class EffectScratch(NamedTuple):
    """Space for one node, and for one of its groups. Entries and effects are counted from their first."""

    seatings: Vectors  # [cell]
    rates: Vectors  # [row]
    hits: Vectors  # [effect]
    exposures: Vectors  # [effect]
    ratios: Vectors  # [effect]: its new value over its old one


class Trial(NamedTuple):
    """A move of all the shapes, and what it leads to."""

    step: Vectors  # [1]
    logs: Vectors  # [parameter]
    effects: Vectors  # [effect]
    alpha: Vectors  # [cell]
    gains: Vectors  # [parameter], at each node's first: in the log-likelihood


@kernel
def update_effects(
    prior: Hierarchy,
    nodes: np.ndarray,
    counts: Vectors,
    steps: Steps,
    n_updates: int,
    move: int,
    backwards: bool,
    trial: Trial,
    random: Vectors,
    scratch: EffectScratch,
) -> None:
    """Update the shape and the effects of each group of these nodes. Then try `move` on them, for `settle_trial`.

    `steps` is [group]. The peaks of rows with no data are summed out, so all peaks must be placed afresh after this.
    Under `NO_MOVE` only the effects change. As `n_updates` grows, each of a node's groups is resized in its turn.
    """
    for place in range(len(nodes)):
        node = nodes[place]
        resized = prior.groups[node.first_group + n_updates % (node.end_group - node.first_group)]
        resize_levels(prior, node, resized, counts, random, scratch.ratios, scratch.hits)
        for row in range(node.n_rows):
            _draw_auxiliaries(prior, node, row, counts, random, scratch)
        for number in range(node.first_group, node.end_group):
            group = prior.groups[number]
            if number > node.first_group:
                trade_with_states(prior, node, group, random)
            if move == NO_MOVE:
                _tally(prior.alpha, prior.effects, node, group, scratch)
                _draw_effects(prior.alpha, prior.effects, node, group, prior.logs[group.shape], random, scratch)
                continue
            kind = prior.kinds[group.shape]
            old = prior.logs[group.shape]
            new = old + draw_step(steps, number, random)
            gain = _shape_gain(prior.alpha, prior.effects, node, group, old, new, scratch)
            gain += normal_gain(old, new, prior.centres[kind], prior.spreads[kind])
            prior.logs[group.shape] = if_less(0.0, decide(steps, number, gain, random), new, old)
            _draw_effects(prior.alpha, prior.effects, node, group, prior.logs[group.shape], random, scratch)
            trade_with_strength(prior, node, group, random)
        if move != NO_MOVE:
            _try_move(prior, node, move, backwards, trial, random, scratch)


@inner
def _try_move(
    prior: Hierarchy, node: Node, move: int, backwards: bool, trial: Trial, random: Vectors, scratch: EffectScratch
) -> None:
    everywhere = zero_vector() + 1.0
    take(everywhere, prior.alpha, trial.alpha, node.first_cell, node.n_rows * node.n_states)
    gain = zero_vector()
    for turn in range(node.end_group - node.first_group):
        group = prior.groups[node.end_group - 1 - turn if backwards else node.first_group + turn]
        kind = prior.kinds[group.shape]
        take(everywhere, prior.effects, trial.effects, group.first_effect, group.n_levels * node.n_states)
        new = moved(prior.logs, prior.centres, group.shape, kind, move, trial.step[0])
        trial.logs[group.shape] = new
        if MOVES[move, kind]:
            gain += _shape_gain(trial.alpha, trial.effects, node, group, prior.logs[group.shape], new, scratch)
            _draw_effects(trial.alpha, trial.effects, node, group, new, random, scratch)
    trial.gains[node.parameters] = gain


@kernel
def settle_trial(prior: Hierarchy, move: int, trial: Trial, steps: Steps, random: Vectors) -> None:
    """Once every node has tried the move, accept it or not. `steps` are those of all the moves."""
    gain = zero_vector()
    for place in range(len(prior.nodes)):
        gain += trial.gains[prior.nodes[place].parameters]
    accepted = decide_for_all(prior, move, trial.step[0], gain, random, steps)
    for place in range(len(prior.nodes)):
        node = prior.nodes[place]
        take(accepted, trial.alpha, prior.alpha, node.first_cell, node.n_rows * node.n_states)
        for number in range(node.first_group, node.end_group):
            group = prior.groups[number]
            take(accepted, trial.effects, prior.effects, group.first_effect, group.n_levels * node.n_states)
            take(accepted, trial.logs, prior.logs, group.shape, int64(1))


@inner
def _draw_auxiliaries(
    prior: Hierarchy, node: Node, row: int, counts: Vectors, random: Vectors, scratch: EffectScratch
) -> None:
    """Draw a row's seatings and its rate.

    A peak's place had the chance alpha[k] / sum(alpha). That is one more seating, and one more customer, whose rate
    is Exponential(sum(alpha)).
    """
    zero = zero_vector()
    first = row * node.n_states
    row_count = zero
    row_alpha = zero
    row_base = zero
    peak = zero
    for cell in range(first, first + node.n_states):
        count = counts[node.first_cell + cell]
        alpha = prior.alpha[node.first_cell + cell]
        base = prior.base[node.first_cell + cell]
        row_alpha += alpha
        row_base += base
        peak += prior.peaks[node.first_cell + cell]
        scratch.seatings[cell] = zero
        if any_less(0.0, count):
            whole = floor(count)
            if any_less(whole, count):  # Fractional weights are rounded at random.
                whole += if_less(uniform(random), count - whole, 1.0, 0.0)
            row_count += whole
            concentration = alpha + base + prior.peaks[node.first_cell + cell]
            scratch.seatings[cell] = draw_seatings(whole, alpha, concentration, random)
    scratch.rates[row] = zero
    if any_less(0.0, row_count) and any_less(0.0, row_alpha):
        rate = minus_log_beta(row_alpha + row_base + peak, row_count, random)
        rate += if_less(0.0, peak, exponential(random) / row_alpha, 0.0)
        scratch.rates[row] = if_less(0.0, row_count, rate, 0.0)
        for cell in range(first, first + node.n_states):
            scratch.seatings[cell] += if_less(0.0, row_count * prior.peaks[node.first_cell + cell], 1.0, 0.0)


@outlined
def _tally(alpha: Vectors, effects: Vectors, node: Node, group: Group, scratch: EffectScratch) -> None:
    """For each effect of a group, over its cells: hits = sum of seatings, exposure = sum of rate * alpha / effect."""
    n_states = node.n_states
    for effect in range(group.n_levels * n_states):
        scratch.hits[effect] = zero_vector()
        scratch.exposures[effect] = zero_vector()
    for row in range(node.n_rows):
        rate = scratch.rates[row]
        if any_less(0.0, rate):
            level_start = row // group.stride % group.n_levels * n_states
            for k in range(n_states):
                scratch.hits[level_start + k] += scratch.seatings[row * n_states + k]
                scratch.exposures[level_start + k] += alpha[node.first_cell + row * n_states + k] * rate
    for effect in range(group.n_levels * n_states):
        scratch.exposures[effect] /= effects[group.first_effect + effect]


@outlined
def _shape_gain(
    alpha: Vectors, effects: Vectors, node: Node, group: Group, old: Vec, new: Vec, scratch: EffectScratch
) -> Vec:
    """The change in log-likelihood between two log shapes of a group. Summed out, each effect has the likelihood

        rise(shape, hits) / shape**hits / (1 + exposure / shape)**(shape + hits)

    The hits and exposures stay in `scratch`, for `_draw_effects`.
    """
    _tally(alpha, effects, node, group, scratch)
    old_shape = exp(old)
    new_shape = exp(new)
    gain = zero_vector()
    for effect in range(group.n_levels * node.n_states):
        hits = scratch.hits[effect]
        exposure = scratch.exposures[effect]
        if any_less(MOST_SINGLE_COUNT, hits):
            gain += _exposure_gain(hits, exposure, old_shape, new_shape)
        else:
            gain += _exposure_gain(single(hits), single(exposure), single(old_shape), single(new_shape))
        if any_less(1.0, hits):  # Else the first two factors cancel.
            new_rise, old_rise = log_risings(new_shape, old_shape, hits)
            gain += new_rise - old_rise - hits * (new - old)
    return gain


@inner
def _exposure_gain(hits: Vec, exposure: Vec, old_shape: Vec, new_shape: Vec) -> Vec:
    return (old_shape + hits) * log1p(exposure / old_shape) - (new_shape + hits) * log1p(exposure / new_shape)


@outlined
def _draw_effects(
    alpha: Vectors, effects: Vectors, node: Node, group: Group, log_shape: Vec, random: Vectors, scratch: EffectScratch
) -> None:
    """Draw each effect ~ Gamma(shape + hits, shape + exposure), and change alpha to match."""
    n_states = node.n_states
    shape = exp(log_shape)
    for effect in range(group.n_levels * n_states):
        factor, logarithm = gamma_in_parts(shape + scratch.hits[effect], random)
        drawn = larger(factor * exp(single(logarithm)) / (shape + scratch.exposures[effect]), LEAST_EFFECT)
        scratch.ratios[effect] = drawn / effects[group.first_effect + effect]
        effects[group.first_effect + effect] = drawn
    for row in range(node.n_rows):
        level_start = row // group.stride % group.n_levels * n_states
        for k in range(n_states):
            alpha[node.first_cell + row * n_states + k] *= scratch.ratios[level_start + k]
