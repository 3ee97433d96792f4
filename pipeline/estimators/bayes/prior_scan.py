"""One Gibbs sweep over the learned prior, with the tables summed out.

Two sets of auxiliary variables, a Beta for each row and a Chinese restaurant's table count for each cell, turn the
Dirichlet-multinomial likelihood into alpha**tables * exp(-alpha * rate), to which the Gamma effects are conjugate.
"""

import math

import numpy as np

from pipeline.engine.jit import inner, kernel
from pipeline.estimators.bayes.hierarchy import (
    CARD,
    CENTRE_MEAN,
    CENTRE_SD,
    FIRST,
    KIND,
    LEAST_EFFECT,
    LEAST_SPREAD,
    LEVELS,
    PEAK,
    ROWS,
    SHARE,
    SPREAD_SD,
    START,
    STRENGTH,
    STRIDE,
    WIDTH,
    Hierarchy,
)
from pipeline.estimators.bayes.variates import log_rising_ratio, minus_log_beta, restaurant_tables
from pipeline.model.arrays import Floats


@inner
def _accept(gain: float, old: float, new: float, centre: float, spread: float, rng: np.random.Generator) -> bool:
    """Metropolis, for a move that gains this much log-likelihood under a Normal prior."""
    return gain + ((old - centre) ** 2 - (new - centre) ** 2) / (2 * spread**2) > -rng.standard_exponential()


@inner
def _offer(prior: Hierarchy, g: int, new: float, gain: float, rng: np.random.Generator) -> None:
    kind = prior.groups[g, KIND]
    if _accept(gain, prior.logs[g], new, prior.centres[kind], prior.spreads[kind], rng):
        prior.logs[g] = new


@inner
def _proposal(prior: Hierarchy, g: int, information: float, rng: np.random.Generator) -> float:
    return prior.logs[g] + 2 * rng.standard_normal() / math.sqrt(
        information + prior.spreads[prior.groups[g, KIND]] ** -2
    )


@inner
def _update_scale(prior: Hierarchy, g: int, hits: float, exposure: float, rng: np.random.Generator) -> None:
    """Update the log of a number x whose likelihood is x**hits * exp(-x * exposure)."""
    for _ in range(2):
        old, new = prior.logs[g], _proposal(prior, g, hits, rng)
        _offer(prior, g, new, hits * (new - old) - exposure * (math.exp(new) - math.exp(old)), rng)


@inner
def _augment(prior: Hierarchy, g: int, counts: Floats, rng: np.random.Generator, tables: Floats, rates: Floats) -> None:
    """Draw one node's auxiliary variables, and update the size and share of its peaks from them."""
    start, card = prior.groups[g, START], prior.groups[g, CARD]
    peak_tables = peak_rate = peaked = with_data = 0.0
    for row in range(prior.groups[g, ROWS]):
        seen = strength = peak = 0.0
        top = -1
        for k in range(row * card, (row + 1) * card):
            count, alpha = np.floor(counts[start + k]), prior.alpha[start + k] + prior.peaks[start + k]
            if count != counts[start + k]:  # Fractional weights are rounded at random.
                count += rng.random() < counts[start + k] - count
            tables[k] = restaurant_tables(count, alpha, rng) if count > 1 else count
            seen, strength = seen + count, strength + prior.alpha[start + k]
            if prior.peaks[start + k] > 0:
                top, peak = k, prior.peaks[start + k]
        rates[row] = minus_log_beta(strength + peak, seen, rng) if seen else 0.0
        with_data += seen > 0
        if seen and top >= 0:
            own = 0.0
            for _ in range(int(tables[top])):
                own += rng.random() * (prior.alpha[start + top] + peak) < peak
            peak_tables, peak_rate, peaked = peak_tables + own, peak_rate + rates[row], peaked + 1
            # The peak's place was itself a draw from alpha: one more table, and one more customer.
            tables[top] += 1 - own
            rates[row] += rng.standard_exponential() / strength
    _update_scale(prior, g, peak_tables, peak_rate, rng)
    old, new = prior.logs[g + 1], _proposal(prior, g + 1, min(peaked, with_data - peaked), rng)
    gain = peaked * (new - old) - with_data * (math.log1p(math.exp(new)) - math.log1p(math.exp(old)))
    _offer(prior, g + 1, new, gain, rng)


@inner
def _shape_gain(old: float, new: float, hits: Floats, exposures: Floats, n: int) -> float:
    """The change in log-likelihood between two log shapes of a group, with its effects integrated out."""
    before, after, gain = math.exp(old), math.exp(new), 0.0
    for i in range(n):
        if exposures[i] > 0:
            gain += (before + hits[i]) * math.log1p(exposures[i] / before)
            gain -= (after + hits[i]) * math.log1p(exposures[i] / after)
            if hits[i] > 1:
                gain += log_rising_ratio(after, before, hits[i]) - hits[i] * (new - old)
    return gain


@inner
def _update_effects(
    prior: Hierarchy, g: int, tables: Floats, rates: Floats, hits: Floats, exposures: Floats, rng: np.random.Generator
) -> None:
    group, alpha, effects = prior.groups[g], prior.alpha, prior.effects
    start, card, width, first, n = group[START], group[CARD], group[WIDTH], group[FIRST], group[LEVELS] * group[WIDTH]
    by_state = int(width > 1)
    for i in range(n):
        hits[i] = exposures[i] = 0.0
    for row in range(group[ROWS]):
        if rates[row] > 0:
            level = row // group[STRIDE] % group[LEVELS] * width
            for k in range(card):
                hits[level + k * by_state] += tables[row * card + k]
                exposures[level + k * by_state] += alpha[start + row * card + k] * rates[row]
    for i in range(n):
        exposures[i] /= effects[first + i]

    if group[KIND] == STRENGTH:
        _update_scale(prior, g, hits[0], exposures[0], rng)
    else:
        new = _proposal(prior, g, 2.0, rng)
        _offer(prior, g, new, _shape_gain(prior.logs[g], new, hits, exposures, n), rng)
    shape, ratios = math.exp(prior.logs[g]), hits
    for i in range(n):
        effect = shape if group[KIND] == STRENGTH else rng.standard_gamma(shape + hits[i]) / (shape + exposures[i])
        effect = max(effect, LEAST_EFFECT)
        ratios[i], effects[first + i] = effect / effects[first + i], effect
    for row in range(group[ROWS]):
        level = row // group[STRIDE] % group[LEVELS] * width
        for k in range(card):
            alpha[start + row * card + k] *= ratios[level + k * by_state]


@inner
def _place_peaks(prior: Hierarchy, g: int, counts: Floats, rng: np.random.Generator, odds: Floats) -> None:
    """Draw whether each of a node's rows has a peak, and where."""
    card, peak = prior.groups[g, CARD], math.exp(prior.logs[g])
    for start in range(prior.groups[g, START], prior.groups[g, START] + prior.groups[g, ROWS] * card, card):
        seen = strength = most = 0.0
        for k in range(card):
            alpha, count = prior.alpha[start + k], counts[start + k]
            odds[k] = log_rising_ratio(alpha + peak, alpha, count)
            seen, strength, most = seen + count, strength + alpha, max(most, odds[k])
        none = log_rising_ratio(strength + peak, strength, seen) - prior.logs[g + 1]
        most = max(most, none)
        total, unseen = math.exp(none - most), math.exp(-most)
        for k in range(card):
            odds[k] = (math.exp(odds[k] - most) if odds[k] else unseen) * prior.alpha[start + k] / strength
            total += odds[k]
        point = rng.random() * total
        for k in range(card):
            prior.peaks[start + k] = peak if 0 <= point < odds[k] else 0.0
            point -= odds[k]


@inner
def _update_shared(prior: Hierarchy, kind: int, rng: np.random.Generator) -> None:
    """Update the centre and spread that all groups of one kind share."""
    n = total = squares = 0.0
    for g in range(len(prior.groups)):
        if prior.groups[g, KIND] == kind:
            n, total, squares = n + 1, total + prior.logs[g], squares + prior.logs[g] ** 2
    spread = prior.spreads[kind]
    precision = n / spread**2 + CENTRE_SD[kind] ** -2
    centre = (total / spread**2 + CENTRE_MEAN[kind] / CENTRE_SD[kind] ** 2) / precision
    prior.centres[kind] = centre = centre + rng.standard_normal() / math.sqrt(precision)
    squares += n * centre**2 - 2 * centre * total
    new = spread + rng.standard_normal() / math.sqrt(n + 1)
    if new > LEAST_SPREAD:
        gain = n * math.log(spread / new) + squares / 2 * (spread**-2 - new**-2)
        if _accept(gain, spread, new, LEAST_SPREAD, SPREAD_SD, rng):
            prior.spreads[kind] = new


@kernel
def update_prior(prior: Hierarchy, counts: Floats, rng: np.random.Generator) -> None:
    """Update the prior in place, given the counts [cell] of completed data."""
    largest = 0
    for g in range(len(prior.groups)):
        largest = max(largest, prior.groups[g, ROWS] * prior.groups[g, CARD])
    work = np.empty((4, largest))
    for g in range(len(prior.groups)):
        if prior.groups[g, KIND] == PEAK:
            _augment(prior, g, counts, rng, work[0], work[1])
        elif prior.groups[g, KIND] != SHARE:
            _update_effects(prior, g, work[0], work[1], work[2], work[3], rng)
    # Last, because the peaks of rows with no data were summed out above.
    for g in range(len(prior.groups)):
        if prior.groups[g, KIND] == PEAK:
            _place_peaks(prior, g, counts, rng, work[0])
    for kind in range(len(prior.centres)):
        _update_shared(prior, kind, rng)
