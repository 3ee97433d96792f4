"""The prior that `bayes` learns, and one Gibbs scan over it.

**The model.** Take one node, and a row of its table in which the parents have the states s1, s2, ...

    theta[row, :] ~ Dirichlet(alpha[row, :] + peaks[row, :])
    alpha[row, k] = strength * state[k] * parent1[s1, k] * parent2[s2, k] * ...

Each factor after the strength is a *group* of *effects*, which are Gamma(shape, shape) and so have mean 1. A row thus
borrows most from the rows that share its parents' states, and a large shape switches a group off.

With probability `share`, a row also has a peak: one state k, drawn in proportion to alpha[row, k], gets
peaks[row, k] = peak. That leaves the prior's mean alone, and lets one table mix near-deterministic rows with soft ones.

So a node has *parameters* of five kinds: its peak, its share's odds, its strength, the shape of its state's group, and
the shape of each parent's. All nodes share a centre and a spread for each kind, which are learned too:

    log parameter ~ Normal(centre[kind], spread[kind])
    centre[kind] ~ Normal(CENTRE_MEAN[kind], CENTRE_SD[kind])
    spread[kind] ~ LEAST_SPREAD + |Normal(0, SPREAD_SD)|

**The sampler.** With theta summed out, a row with the pseudo-counts a[k] and the counts n[k], which sum to A and N, has
the likelihood

    Gamma(A) / Gamma(A + N) * product over k of Gamma(a[k] + n[k]) / Gamma(a[k])

Two auxiliary variables make that simple:

    rate ~ -log Beta(A, N)
    seatings[k] ~ how many of n[k] customers of a Chinese restaurant process with concentration a[k] sit down alone

Given them, the likelihood is the product of a[k]**seatings[k] * exp(-a[k] * rate). For any one factor x of some cells'
pseudo-counts that is x**hits * exp(-x * exposure), where over those cells

    hits = sum of seatings
    exposure = sum of rate * a / x

The Gamma effects are conjugate to this. The parameters and the spreads take Metropolis steps.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.engine.jit import inner, kernel
from pipeline.estimators.bayes.variates import draw_seatings, log_rising_ratio, minus_log_beta
from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints

PEAK, SHARE, STRENGTH, STATE, PARENT = range(5)  # the kinds of parameter
CENTRE_MEAN = np.array([2.5, 0.0, 0.0, 1.0, 1.0])  # [kind]
CENTRE_SD = np.array([1.5, 2.0, 1.5, 2.0, 2.0])  # [kind]
LEAST_SPREAD = 0.25
SPREAD_SD = 1.0
LEAST_EFFECT = 1e-8
_SHAPE_INFORMATION = 2.0  # roughly what the data tell of a log shape, as a precision; it only sizes the proposals


class _Node(NamedTuple):
    """A node whose prior is learned."""

    first_cell: int  # of its table
    n_rows: int
    n_states: int
    peak: int  # a parameter
    share_odds: int  # a parameter
    strength_group: int  # The strength is stored as a group of one effect, which every cell has.
    first_group: int  # its state's group, which its parents' groups follow
    end_group: int


class _Group(NamedTuple):
    """Effects [level, width]. The cell (row, k) has the one at the level row // stride % n_levels and at k % width."""

    parameter: int  # the effects' shape, or the strength itself
    first_effect: int
    stride: int  # the rows between two states of the parent
    n_levels: int  # the parent's states; 1 if the group has no parent
    width: int  # the node's states; 1 for the strength


class Hierarchy(NamedTuple):
    """One chain's prior. A scan changes the arrays of floats in place."""

    nodes: np.ndarray  # records with the fields of _Node
    groups: np.ndarray  # records with the fields of _Group
    kinds: Ints  # [parameter]
    logs: Floats  # [parameter]: its logarithm
    effects: Floats  # [effect]
    centres: Floats  # [kind]
    spreads: Floats  # [kind]
    alpha: Floats  # [cell]: the pseudo-counts, before any peak
    peaks: Floats  # [cell]: what a peak adds


class _Scratch(NamedTuple):
    """Space for one node, and for one of its groups. Cells and effects are counted from their first."""

    seatings: Floats  # [cell]
    rates: Floats  # [row]
    hits: Floats  # [effect]
    exposures: Floats  # [effect]
    ratios: Floats  # [effect]: its new value over its old one
    odds: Floats  # [state]: of a row's peak being there


def new_hierarchy(network: Network, nodes: Sequence[int], alpha: Floats) -> Hierarchy:
    """A prior for these nodes, which starts at one pseudo-count a cell. The other nodes keep `alpha` [cell]."""
    alpha = alpha.copy()
    kinds: list[int] = []
    effects: list[float] = []
    groups: list[_Group] = []
    learned: list[_Node] = []

    def add_parameter(kind: int) -> int:
        kinds.append(kind)
        return len(kinds) - 1

    def add_group(kind: int, *, stride: int = 1, n_levels: int = 1, width: int = 1) -> int:
        groups.append(_Group(add_parameter(kind), len(effects), stride, n_levels, width))
        effects.extend([1.0] * (n_levels * width))
        return len(groups) - 1

    for node in nodes:
        *parent_cards, n_states = network.shape(node)
        peak = add_parameter(PEAK)
        share_odds = add_parameter(SHARE)
        strength_group = add_group(STRENGTH)
        first_group = add_group(STATE, width=n_states)
        for place, card in enumerate(parent_cards):
            add_group(PARENT, stride=math.prod(parent_cards[place + 1 :]), n_levels=card, width=n_states)
        cells = network.cells(node)
        n_rows = math.prod(parent_cards)
        learned.append(_Node(cells.start, n_rows, n_states, peak, share_odds, strength_group, first_group, len(groups)))
        alpha[cells] = 1.0
    return Hierarchy(
        nodes=_records(learned, _Node._fields),
        groups=_records(groups, _Group._fields),
        kinds=np.array(kinds, np.int64),
        logs=CENTRE_MEAN[kinds],
        effects=np.array(effects),
        centres=CENTRE_MEAN.copy(),
        spreads=np.ones(len(CENTRE_MEAN)),
        alpha=alpha,
        peaks=np.zeros_like(alpha),
    )


def _records(rows: Sequence[Any], fields: Sequence[str]) -> np.ndarray:
    """Tuples of integers as one array, whose items a kernel reads by the same names."""
    return np.array(rows, np.dtype([(name, np.int64) for name in fields], align=True))


@kernel
def update_prior(prior: Hierarchy, counts: Floats, rng: np.random.Generator) -> None:
    """One scan over the prior, in place, given the counts [cell] of completed data."""
    most_cells = 0
    for node in prior.nodes:
        most_cells = max(most_cells, node.n_rows * node.n_states)
    space = np.empty((6, most_cells))
    scratch = _Scratch(space[0], space[1], space[2], space[3], space[4], space[5])

    for node in prior.nodes:
        peak_hits, peak_exposure, n_peaked, n_with_data = _draw_auxiliaries(prior, node, counts, rng, scratch)
        _update_scale(prior, node.peak, peak_hits, peak_exposure, rng)
        _update_share(prior, node.share_odds, n_peaked, n_with_data, rng)
        _update_strength(prior, node, prior.groups[node.strength_group], rng, scratch)
        for group in range(node.first_group, node.end_group):
            _update_effects(prior, node, prior.groups[group], rng, scratch)
    # Last, because the peaks of rows with no data were summed out above.
    for node in prior.nodes:
        _place_peaks(prior, node, counts, rng, scratch.odds)
    for kind in range(len(prior.centres)):
        _update_centre_and_spread(prior, kind, rng)


@inner
def _draw_auxiliaries(
    prior: Hierarchy, node: _Node, counts: Floats, rng: np.random.Generator, scratch: _Scratch
) -> tuple[float, float, float, float]:
    """Draw a node's seatings and rates, and leave in `scratch` what they say of alpha.

    Returns what they say of the peaks: the peak's hits and exposure, how many rows with data have a peak, and how many
    rows have data.
    """
    first_cell = node.first_cell
    n_states = node.n_states
    peak_hits = 0.0
    peak_exposure = 0.0
    n_peaked = 0.0
    n_with_data = 0.0
    for row in range(node.n_rows):
        row_count = 0.0
        row_alpha = 0.0
        peak = 0.0
        peak_cell = -1
        for cell in range(row * n_states, (row + 1) * n_states):
            count = np.floor(counts[first_cell + cell])
            if count != counts[first_cell + cell]:  # Fractional weights are rounded at random.
                count += rng.random() < counts[first_cell + cell] - count
            pseudo_count = prior.alpha[first_cell + cell] + prior.peaks[first_cell + cell]
            scratch.seatings[cell] = draw_seatings(count, pseudo_count, rng) if count > 1 else count
            row_count += count
            row_alpha += prior.alpha[first_cell + cell]
            if prior.peaks[first_cell + cell] > 0:
                peak_cell = cell
                peak = prior.peaks[first_cell + cell]
        scratch.rates[row] = minus_log_beta(row_alpha + peak, row_count, rng) if row_count else 0.0
        n_with_data += row_count > 0

        if row_count and peak_cell >= 0:
            # Each seating in the peak's cell is owed to the peak or to alpha, in proportion to their sizes.
            owed_to_peak = 0.0
            for _ in range(int(scratch.seatings[peak_cell])):
                owed_to_peak += rng.random() * (prior.alpha[first_cell + peak_cell] + peak) < peak
            peak_hits += owed_to_peak
            peak_exposure += scratch.rates[row]
            n_peaked += 1
            # The peak's place had the chance alpha[k] / A: one more seating, and one more customer, whose rate is
            # Exponential(A).
            scratch.seatings[peak_cell] += 1 - owed_to_peak
            scratch.rates[row] += rng.standard_exponential() / row_alpha
    return peak_hits, peak_exposure, n_peaked, n_with_data


@inner
def _accept(gain: float, old: float, new: float, centre: float, spread: float, rng: np.random.Generator) -> bool:
    """Metropolis, for a move that gains this much log-likelihood under the prior Normal(centre, spread)."""
    prior_gain = ((old - centre) ** 2 - (new - centre) ** 2) / (2 * spread**2)
    return gain + prior_gain > -rng.standard_exponential()


@inner
def _propose(prior: Hierarchy, parameter: int, information: float, rng: np.random.Generator) -> float:
    """A new log of a parameter: a Normal step with the standard deviation 2 / sqrt(information + 1 / spread**2)."""
    precision = information + prior.spreads[prior.kinds[parameter]] ** -2
    return prior.logs[parameter] + 2 * rng.standard_normal() / math.sqrt(precision)


@inner
def _offer(prior: Hierarchy, parameter: int, new: float, gain: float, rng: np.random.Generator) -> None:
    """Give a parameter this new log, which gains so much log-likelihood, if Metropolis accepts it."""
    kind = prior.kinds[parameter]
    if _accept(gain, prior.logs[parameter], new, prior.centres[kind], prior.spreads[kind], rng):
        prior.logs[parameter] = new


@inner
def _update_scale(prior: Hierarchy, parameter: int, hits: float, exposure: float, rng: np.random.Generator) -> None:
    """Two Metropolis steps for a parameter x whose likelihood is x**hits * exp(-x * exposure)."""
    for _ in range(2):
        old = prior.logs[parameter]
        new = _propose(prior, parameter, hits, rng)
        gain = hits * (new - old) - exposure * (math.exp(new) - math.exp(old))
        _offer(prior, parameter, new, gain, rng)


@inner
def _update_share(
    prior: Hierarchy, parameter: int, n_peaked: float, n_with_data: float, rng: np.random.Generator
) -> None:
    """A Metropolis step for a share's odds, whose likelihood is odds**n_peaked / (1 + odds)**n_with_data."""
    old = prior.logs[parameter]
    new = _propose(prior, parameter, min(n_peaked, n_with_data - n_peaked), rng)
    gain = n_peaked * (new - old) - n_with_data * (math.log1p(math.exp(new)) - math.log1p(math.exp(old)))
    _offer(prior, parameter, new, gain, rng)


@inner
def _update_strength(prior: Hierarchy, node: _Node, group: _Group, rng: np.random.Generator, scratch: _Scratch) -> None:
    """Update the factor that all of a node's cells have."""
    _tally(prior, node, group, scratch)
    _update_scale(prior, group.parameter, scratch.hits[0], scratch.exposures[0], rng)
    strength = max(math.exp(prior.logs[group.parameter]), LEAST_EFFECT)
    scratch.ratios[0] = strength / prior.effects[group.first_effect]
    prior.effects[group.first_effect] = strength
    _rescale_alpha(prior, node, group, scratch.ratios)


@inner
def _update_effects(prior: Hierarchy, node: _Node, group: _Group, rng: np.random.Generator, scratch: _Scratch) -> None:
    """Update a group's shape, with its effects summed out; then draw each ~ Gamma(shape + hits, shape + exposure)."""
    n_effects = group.n_levels * group.width
    _tally(prior, node, group, scratch)
    new = _propose(prior, group.parameter, _SHAPE_INFORMATION, rng)
    _offer(prior, group.parameter, new, _shape_gain(prior.logs[group.parameter], new, n_effects, scratch), rng)
    shape = math.exp(prior.logs[group.parameter])
    for effect in range(n_effects):
        drawn = rng.standard_gamma(shape + scratch.hits[effect]) / (shape + scratch.exposures[effect])
        drawn = max(drawn, LEAST_EFFECT)
        scratch.ratios[effect] = drawn / prior.effects[group.first_effect + effect]
        prior.effects[group.first_effect + effect] = drawn
    _rescale_alpha(prior, node, group, scratch.ratios)


@inner
def _tally(prior: Hierarchy, node: _Node, group: _Group, scratch: _Scratch) -> None:
    """For each effect of a group, over its cells: hits = sum of seatings, exposure = sum of rate * alpha / effect."""
    n_states = node.n_states
    n_effects = group.n_levels * group.width
    state_step = int(group.width > 1)  # k * state_step is k % width, without a division.
    for effect in range(n_effects):
        scratch.hits[effect] = 0.0
        scratch.exposures[effect] = 0.0
    for row in range(node.n_rows):
        rate = scratch.rates[row]
        if rate > 0:
            level_start = row // group.stride % group.n_levels * group.width
            row_start = node.first_cell + row * n_states
            for k in range(n_states):
                effect = level_start + k * state_step
                scratch.hits[effect] += scratch.seatings[row * n_states + k]
                scratch.exposures[effect] += prior.alpha[row_start + k] * rate
    for effect in range(n_effects):
        scratch.exposures[effect] /= prior.effects[group.first_effect + effect]


@inner
def _rescale_alpha(prior: Hierarchy, node: _Node, group: _Group, ratios: Floats) -> None:
    """Multiply each cell's alpha by the ratio by which its effect in this group has changed."""
    n_states = node.n_states
    state_step = int(group.width > 1)
    for row in range(node.n_rows):
        level_start = row // group.stride % group.n_levels * group.width
        row_start = node.first_cell + row * n_states
        for k in range(n_states):
            prior.alpha[row_start + k] *= ratios[level_start + k * state_step]


@inner
def _shape_gain(old: float, new: float, n_effects: int, scratch: _Scratch) -> float:
    """The change in log-likelihood between two log shapes of a group. Summed out, each effect has the likelihood

    Gamma(shape + hits) / Gamma(shape) / shape**hits / (1 + exposure / shape)**(shape + hits)
    """
    old_shape = math.exp(old)
    new_shape = math.exp(new)
    gain = 0.0
    for effect in range(n_effects):
        hits = scratch.hits[effect]
        exposure = scratch.exposures[effect]
        if exposure > 0:
            gain += (old_shape + hits) * math.log1p(exposure / old_shape)
            gain -= (new_shape + hits) * math.log1p(exposure / new_shape)
            if hits > 1:  # Else the first three factors cancel.
                gain += log_rising_ratio(new_shape, old_shape, hits) - hits * (new - old)
    return gain


@inner
def _place_peaks(prior: Hierarchy, node: _Node, counts: Floats, rng: np.random.Generator, odds: Floats) -> None:
    """Draw whether each of a node's rows has a peak, and where. With rise(x, n) = Gamma(x + n) / Gamma(x):

    P(a peak at k) is in proportion to alpha[k] / A * rise(alpha[k] + peak, n[k]) / rise(alpha[k], n[k])
    P(no peak) is in proportion to rise(A + peak, N) / rise(A, N) / the share's odds
    """
    n_states = node.n_states
    peak = math.exp(prior.logs[node.peak])
    for row in range(node.n_rows):
        start = node.first_cell + row * n_states
        row_count = 0.0
        row_alpha = 0.0
        largest_log = 0.0  # `odds` holds logarithms at first. The largest is taken out, so that none overflows.
        for k in range(n_states):
            alpha = prior.alpha[start + k]
            count = counts[start + k]
            odds[k] = log_rising_ratio(alpha + peak, alpha, count)
            row_count += count
            row_alpha += alpha
            largest_log = max(largest_log, odds[k])
        log_no_peak = log_rising_ratio(row_alpha + peak, row_alpha, row_count) - prior.logs[node.share_odds]
        largest_log = max(largest_log, log_no_peak)

        total = math.exp(log_no_peak - largest_log)
        without_data = math.exp(-largest_log)  # One exponential serves every state that has no count.
        for k in range(n_states):
            likelihood = math.exp(odds[k] - largest_log) if odds[k] else without_data
            odds[k] = likelihood * prior.alpha[start + k] / row_alpha
            total += odds[k]
        point = rng.random() * total
        for k in range(n_states):
            prior.peaks[start + k] = peak if 0 <= point < odds[k] else 0.0
            point -= odds[k]


@inner
def _update_centre_and_spread(prior: Hierarchy, kind: int, rng: np.random.Generator) -> None:
    """Update what the n parameters of one kind share. The centre's posterior is Normal, with

        precision = n / spread**2 + 1 / CENTRE_SD**2
        mean = (sum of logs / spread**2 + CENTRE_MEAN / CENTRE_SD**2) / precision

    and the spread's likelihood is exp(-sum of (log - centre)**2 / (2 * spread**2)) / spread**n.
    """
    n = 0.0
    total = 0.0
    squares = 0.0
    for parameter in range(len(prior.kinds)):
        if prior.kinds[parameter] == kind:
            n += 1
            total += prior.logs[parameter]
            squares += prior.logs[parameter] ** 2
    spread = prior.spreads[kind]
    precision = n / spread**2 + CENTRE_SD[kind] ** -2
    mean = (total / spread**2 + CENTRE_MEAN[kind] / CENTRE_SD[kind] ** 2) / precision
    centre = mean + rng.standard_normal() / math.sqrt(precision)
    prior.centres[kind] = centre

    squared_distances = squares + (n * centre**2 - 2 * centre * total)
    new_spread = spread + rng.standard_normal() / math.sqrt(n + 1)
    if new_spread > LEAST_SPREAD:
        gain = n * math.log(spread / new_spread) + squared_distances / 2 * (spread**-2 - new_spread**-2)
        if _accept(gain, spread, new_spread, LEAST_SPREAD, SPREAD_SD, rng):
            prior.spreads[kind] = new_spread
