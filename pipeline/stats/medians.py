"""Medians, their ratios to a baseline's, and bootstrap intervals for both."""

from typing import NamedTuple

import numpy as np

from pipeline.model import InputError
from pipeline.model.arrays import Floats

_RESAMPLES = 2000
_FEWEST_EXPERIMENTS = 5
_LARGEST_RESAMPLE = 2000


class RelativeMedians(NamedTuple):
    """Each is [method]. A ratio of two zeros or two infinities is NaN."""

    median: Floats
    ratio: Floats
    low: Floats
    high: Floats


def relative_medians(losses: Floats, baseline: int, level: float = 0.95) -> RelativeMedians:
    """Each column's median over the baseline column's. The interval resamples whole experiments, so it is paired."""
    median = np.median(losses, axis=0)  # [method]
    resampled = _resampled_medians(losses)  # [resample, method]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = median / median[baseline]
        resampled_ratios = resampled / resampled[:, [baseline]]
        low, high = _interval(resampled_ratios, ratio, len(losses), level)
    return RelativeMedians(median, ratio, low, high)


def median_intervals(losses: Floats, level: float = 0.95) -> tuple[Floats, Floats]:
    """The lower and upper ends for each column's own median."""
    return _interval(_resampled_medians(losses), np.median(losses, axis=0), len(losses), level)


def _resampled_medians(losses: Floats) -> Floats:
    """[resample, method]. The seed is fixed, so the same results always give the same intervals."""
    resample_size = min(len(losses), _LARGEST_RESAMPLE)
    picks = np.random.default_rng(0).integers(len(losses), size=(_RESAMPLES, resample_size))
    return np.stack([np.median(column[picks], axis=1) for column in losses.T], axis=1)


def _interval(resampled: Floats, estimate: Floats, experiments: int, level: float) -> tuple[Floats, Floats]:
    """The percentile interval around `estimate[method]`, from its values in `resampled[resample, method]`."""
    if not 0 < level < 1:
        raise InputError(f"level = {level!r}: the confidence level must lie between 0 and 1")
    if experiments < _FEWEST_EXPERIMENTS:
        return np.full_like(estimate, np.nan), np.full_like(estimate, np.nan)
    # Order statistics, because interpolating between infinities gives NaN.
    ends = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    if experiments > _LARGEST_RESAMPLE:
        # The m-out-of-n bootstrap: a median's error falls as the root of the count, so smaller resamples serve.
        with np.errstate(invalid="ignore"):
            shrunk = estimate + (ends - estimate) * np.sqrt(_LARGEST_RESAMPLE / experiments)
        ends = np.where(np.isfinite(shrunk), shrunk, ends)
    return ends[0], ends[1]
