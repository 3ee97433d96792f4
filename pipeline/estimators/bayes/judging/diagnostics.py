"""Whether chains agree, and how much they know.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), as ArviZ computes them. ArviZ takes
one quantity at a time in Python, and a fit may have millions.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipeline.engine.arithmetic import VECTOR_SIZE, padded_dot
from pipeline.engine.jit import inner, int64, kernel
from pipeline.model.arrays import Floats, Ints

_TAILS = (0.05, 0.95)
_LEAST_VARIANCE = 1e-24  # of normal scores or indicators; any less is rounding


class Diagnostics(NamedTuple):
    """Each is [quantity]. A quantity that never varies has an R-hat of 1."""

    r_hat: Floats  # rank-normalised and split: the larger of the bulk's and the folded draws'
    ess_bulk: Floats
    ess_tail: Floats  # the smaller of the 5% and 95% quantiles'


class _Scratch(NamedTuple):
    """Space for one quantity. A series is flat [draw, half chain], so that a lag is a shift."""

    series: Floats  # followed by zeros, for shifted vectors to run into
    keys: Floats  # [rank]: what the draws are ranked by
    folded_order: Ints  # [rank]
    means: Floats  # [half chain]
    vector: Floats  # for padded_dot


def diagnose(draws: np.ndarray) -> Diagnostics:
    """Of each quantity in [draw, chain, quantity]. It needs at least four draws."""
    n_draws, n_chains, n_quantities = draws.shape
    length = n_draws // 2
    size = 2 * length * n_chains
    halves = np.concatenate([draws[:length], draws[-length:]], axis=1).reshape(size, n_quantities)
    series = np.ascontiguousarray(halves.T, np.float64)
    every_draw = np.sort(np.ascontiguousarray(draws.reshape(-1, n_quantities).T))
    tail_places = [math.floor(tail * (n_draws * n_chains - 1)) for tail in _TAILS]
    tails = np.ascontiguousarray(every_draw[:, tail_places], np.float64)
    scratch = _Scratch(
        series=np.zeros(2 * size + VECTOR_SIZE),
        keys=np.empty(size),
        folded_order=np.empty(size, np.int64),
        means=np.empty(2 * n_chains),
        vector=np.empty(VECTOR_SIZE),
    )
    found = Diagnostics(*np.empty((3, n_quantities)))
    _diagnose_each(series, np.argsort(series), tails, _normal_scores(size), scratch, found)
    return found


@functools.lru_cache(maxsize=4)
def _normal_scores(size: int) -> Floats:
    """z = inverse Phi((rank - 3/8) / (size + 1/4)), at the ranks 1, 1.5, 2, ... that ties can give."""
    normal = NormalDist()
    return np.array([normal.inv_cdf((1 + halves / 2 - 3 / 8) / (size + 1 / 4)) for halves in range(2 * size - 1)])


@inner
def _score_ranks(order: Ints, scores: Floats, scratch: _Scratch) -> None:
    """Make the series the normal scores of the draws in this order. Equal keys share their mean rank."""
    first = 0
    while first < len(order):
        last = first
        while last + 1 < len(order) and scratch.keys[last + 1] == scratch.keys[first]:
            last += 1
        for rank in range(first, last + 1):
            scratch.series[order[rank]] = scores[first + last]
        first = last + 1


@inner
def _fold(draws: Floats, order: Ints, scratch: _Scratch) -> None:
    """Rank the draws by |draw - median|, by merging those below the median with those above."""
    above = len(order) // 2
    below = above - 1
    median = (draws[order[below]] + draws[order[above]]) / 2
    for rank in range(len(order)):
        distance_below = median - draws[order[below]] if below >= 0 else np.inf
        distance_above = draws[order[above]] - median if above < len(order) else np.inf
        from_below = distance_below <= distance_above
        scratch.keys[rank] = min(distance_below, distance_above)
        scratch.folded_order[rank] = order[below if from_below else above]
        below -= from_below
        above += not from_below


@inner
def _autocovariance(scratch: _Scratch, lag: int) -> float:
    """The mean over the half chains, of a centred series."""
    size = len(scratch.keys)
    later = scratch.series[lag * len(scratch.means) :]
    return padded_dot(scratch.series, later, size, scratch.vector) / size


@inner
def _centre(scratch: _Scratch) -> tuple[float, float]:
    """Take each half chain's mean out of the series. With n draws in each, returns

    W = the mean variance within a half chain
    V = W (n - 1) / n + the variance of their means
    """
    series = scratch.series
    means = scratch.means
    n_halves = len(means)
    length = len(scratch.keys) // n_halves
    for half in range(n_halves):
        means[half] = 0.0
    for draw in range(length):
        for half in range(n_halves):
            means[half] += series[draw * n_halves + half]
    grand_mean = 0.0
    for half in range(n_halves):
        means[half] /= length
        grand_mean += means[half] / n_halves
    for draw in range(length):
        for half in range(n_halves):
            series[draw * n_halves + half] -= means[half]
    between = 0.0
    for half in range(n_halves):
        between += (means[half] - grand_mean) ** 2 / (n_halves - 1)
    spread = _autocovariance(scratch, int64(0))
    return spread * length / (length - 1), spread + between


@inner
def _r_hat(within: float, pooled: float) -> float:
    """R-hat = sqrt(V / W)."""
    return math.sqrt(pooled / max(within, _LEAST_VARIANCE)) if pooled > _LEAST_VARIANCE else 1.0


@inner
def _effective_size(scratch: _Scratch, within: float, pooled: float) -> float:
    """ESS = draws / (-1 + 2 * sum of rho[lag]), where rho[lag] = 1 - (W - autocovariance[lag]) / V.

    The lags are summed in pairs while a pair is positive, and no pair counts for more than the one before it (Geyer).
    """
    size = len(scratch.keys)
    if pooled <= _LEAST_VARIANCE:
        return float(size)
    length = size // len(scratch.means)
    time = -1.0
    least_pair = np.inf
    lag = int64(0)
    even = 1.0
    while True:
        pair = even + 1 - (within - _autocovariance(scratch, lag + 1)) / pooled
        if pair <= 0 or lag + 4 >= length:
            break
        least_pair = min(least_pair, pair)
        time += 2 * least_pair
        lag += 2
        even = 1 - (within - _autocovariance(scratch, lag)) / pooled
    if even > 0 or pair >= 0:
        time += even
    return size / max(time, 1 / math.log10(size))


@kernel
def _diagnose_each(
    draws: Floats, orders: Ints, tails: Floats, scores: Floats, scratch: _Scratch, found: Diagnostics
) -> None:
    """`draws` and their `orders` are [quantity, series]; `tails` is [quantity, the two quantiles]."""
    size = draws.shape[1]
    for quantity in range(len(draws)):
        for rank in range(size):
            scratch.keys[rank] = draws[quantity, orders[quantity, rank]]
        _score_ranks(orders[quantity], scores, scratch)
        within, pooled = _centre(scratch)
        bulk_r_hat = _r_hat(within, pooled)
        found.ess_bulk[quantity] = _effective_size(scratch, within, pooled)

        _fold(draws[quantity], orders[quantity], scratch)
        _score_ranks(scratch.folded_order, scores, scratch)
        within, pooled = _centre(scratch)
        folded_r_hat = _r_hat(within, pooled) if pooled > _LEAST_VARIANCE else 0.0
        found.r_hat[quantity] = max(bulk_r_hat, folded_r_hat)

        found.ess_tail[quantity] = np.inf
        for tail in range(tails.shape[1]):
            for place in range(size):
                scratch.series[place] = draws[quantity, place] <= tails[quantity, tail]
            within, pooled = _centre(scratch)
            found.ess_tail[quantity] = min(found.ess_tail[quantity], _effective_size(scratch, within, pooled))
