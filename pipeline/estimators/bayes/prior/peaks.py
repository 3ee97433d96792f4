"""What the counts say of each row's peak, and the draw of where the peaks are.

A row's *evidence* for a peak is the logarithm of

    sum over k of alpha[k] / sum(alpha) * rise(a[k] + peak, n[k]) / rise(a[k], n[k]) * rise(A, N) / rise(A + peak, N)

where a = alpha + base. A row whose alpha is all 0 has left the hierarchy, and has no peak.

With its peak summed out, its likelihood is that without one, times (1 + odds * exp(evidence)) / (1 + odds).
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, kernel, outlined
from pipeline.engine.jit.chain_lanes import Vectors, uniform, zero_vector
from pipeline.engine.jit.lanes import Vec, any_less, double, exp, if_less, larger, log
from pipeline.estimators.bayes.prior.hierarchy import PEAK, SHARE, Hierarchy, Node
from pipeline.estimators.bayes.variates import log_risings, softplus


class Weighed(NamedTuple):
    """What the counts say of the peaks, under one strength and one peak for each node."""

    evidence: Vectors  # [row]
    places: Vectors  # [cell]: the chance that the row's peak is here, if it has one


class Multiples(NamedTuple):
    """What a node's pseudo-counts are to be multiplied by."""

    of_alpha: Vec
    of_base: Vec


@inner
def _row_sum(cells: Vectors, start: int, end: int) -> Vec:
    total = zero_vector()
    for cell in range(start, end):
        total += cells[cell]
    return total


@outlined
def weigh(prior: Hierarchy, node: Node, counts: Vectors, multiples: Multiples, peak: Vec, weighed: Weighed) -> Vec:
    """Weigh a node's rows under multiples of their pseudo-counts. Returns their log-likelihood with no peaks."""
    zero = zero_vector()
    alpha = prior.alpha
    places = weighed.places
    log_likelihood = zero
    for row in range(node.n_rows):
        start = node.first_cell + row * node.n_states
        end = start + node.n_states
        row_count = _row_sum(counts, start, end)
        row_alpha = _row_sum(alpha, start, end)
        largest = zero  # `places` holds logarithms at first. The largest is taken out, so that none overflows.
        for k in range(start, end):
            places[k] = zero
            if any_less(0.0, counts[k]):
                own = multiples.of_alpha * alpha[k] + multiples.of_base * prior.base[k]
                without_peak, with_peak = log_risings(own, own + peak, counts[k])
                log_likelihood += without_peak
                places[k] = with_peak - without_peak
                largest = larger(largest, places[k])
        has_data = any_less(0.0, row_count)
        total = zero
        without_count = exp(0.0 - largest) if has_data else zero + 1.0
        for k in range(start, end):
            places[k] = alpha[k] * (exp(places[k] - largest) if any_less(0.0, counts[k]) else without_count)
            total += places[k]
        per_total = if_less(0.0, total, 1.0 / total, 0.0)
        for k in range(start, end):
            places[k] *= per_total
        evidence = zero
        if has_data and any_less(0.0, row_alpha):
            whole = multiples.of_alpha * row_alpha + multiples.of_base * _row_sum(prior.base, start, end)
            without_peak, with_peak = log_risings(whole, whole + peak, row_count)
            log_likelihood -= without_peak
            evidence = largest + log(total / row_alpha) + without_peak - with_peak
        weighed.evidence[node.first_row + row] = evidence
    return log_likelihood


@outlined
def gain_from_peaks(evidence: Vectors, node: Node, log_odds: Vec) -> Vec:
    """The sum over a node's rows of log((1 + odds * exp(evidence)) / (1 + odds))."""
    without_data = softplus(log_odds)
    gain = zero_vector()
    for row in range(node.first_row, node.first_row + node.n_rows):
        if any_less(0.0, evidence[row] * evidence[row]):
            gain += softplus(log_odds + evidence[row]) - without_data
    return gain


@kernel
def place_peaks(
    prior: Hierarchy, nodes: np.ndarray, counts: Vectors, weighed: Weighed, is_weighed: bool, random: Vectors
) -> None:
    """Draw whether each row of these nodes has a peak, and where. Over those draws, with T = N + A, its mean is

        (n[k] + a[k]) * (P(no peak) / T + P(a peak) / (T + peak)) + peak * P(a peak at k) / (T + peak)

    which is in proportion to n[k] + a[k] + mean_peaks[k]. Unless `is_weighed`, the rows are weighed first.
    """
    one = zero_vector() + 1.0
    for place in range(len(nodes)):
        node = nodes[place]
        peak = exp(prior.logs[node.parameters + PEAK])
        if not is_weighed:
            weigh(prior, node, counts, Multiples(one, one), peak, weighed)
        for row in range(node.n_rows):
            start = node.first_cell + row * node.n_states
            end = start + node.n_states
            odds_against = exp(0.0 - prior.logs[node.parameters + SHARE] - weighed.evidence[node.first_row + row])
            has_peak = 1.0 / (1.0 + odds_against)
            total = _row_sum(counts, start, end) + _row_sum(prior.alpha, start, end) + _row_sum(prior.base, start, end)
            mean_peak = peak * total / (total + odds_against * has_peak * peak)
            point = double(uniform(random))
            for k in range(start, end):
                chance = has_peak * weighed.places[k]
                prior.mean_peaks[k] = mean_peak * chance
                prior.peaks[k] = if_less(point, 0.0, 0.0, if_less(point, chance, peak, 0.0))
                point -= chance
