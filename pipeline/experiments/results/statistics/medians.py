"""Medians, their ratios to a baseline's, and bootstrap intervals for both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.model import InputError
from pipeline.model.arrays import Floats, Ints

_RESAMPLES = 2000
_FEWEST_EXPERIMENTS = 5
_LARGEST_RESAMPLE = 2000


class RelativeMedians(NamedTuple):
    """Each is [method]. A ratio to 0 is NaN, as is one of two infinities, or with a negative median."""

    median: Floats
    ratio: Floats
    low: Floats
    high: Floats


class MeanRatios(NamedTuple):
    """Ratios to a baseline, pooled. Each but the first is [method]."""

    by_network: Floats  # [network, method]; infinite where the baseline's median is 0 and the method's is not
    ratio: Floats
    low: Floats
    high: Floats
    largest: Floats


def relative_medians(losses: Floats, baseline: int, level: float = 0.95, repeats: float = 1.0) -> RelativeMedians:
    """Each column's median over the baseline column's. The interval resamples whole experiments, so it is paired.

    If the experiments go over the same data several times, it is as wide as for one of those `repeats`.
    """
    median = np.median(losses, axis=0)  # [method]
    resampled = _resampled_medians(losses)  # [resample, method]
    if median[baseline] == 0:
        return RelativeMedians(median, *np.full((3, len(median)), np.nan))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = _ratios(median, baseline)
        resampled_ratios = _ratios(resampled, baseline)
        low, high = _interval(resampled_ratios, ratio, len(losses), level, repeats)
    return RelativeMedians(median, ratio, low, high)


def median_intervals(losses: Floats, level: float = 0.95, repeats: float = 1.0) -> tuple[Floats, Floats]:
    """The lower and upper ends for each column's own median."""
    return _interval(_resampled_medians(losses), np.median(losses, axis=0), len(losses), level, repeats)


def mean_ratios(medians: Sequence[Floats], baseline: int, level: float = 0.95) -> MeanRatios:
    """Pool the ratios to a baseline over networks, each of which has the medians [setting, method] of its settings.

    A network's ratio is the geometric mean of its settings', and the pooled one that of the networks'. The interval
    resamples networks. Two equal medians have the ratio 1, even if they are 0 or infinite. A setting in which some
    other median would be divided by 0 has no ratios, and is left out. A method whose ratio is 0 in one setting and
    positive in another has no pooled one, since the mean would be 0 however badly it did there.
    """
    divisible = [own[(own[:, baseline] != 0) | ~own.any(axis=1)] for own in medians]
    is_ever_above_zero = np.vstack(divisible).any(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_network = np.exp(_log_ratios(medians, baseline))
        logs = _log_ratios([own for own in divisible if len(own)], baseline)
        if not len(logs):
            return MeanRatios(by_network, *np.full((4, by_network.shape[1]), np.nan))
        picks = _picks(len(logs))
        resampled = np.stack([np.exp(column[picks].mean(axis=1)) for column in logs.T], axis=1)
        pooled = np.exp(logs.mean(axis=0))
        low, high = _interval(resampled, pooled, len(logs), level)
        figures = np.where((pooled == 0) & is_ever_above_zero, np.nan, [pooled, low, high])
        return MeanRatios(by_network, figures[0], figures[1], figures[2], np.exp(logs.max(axis=0)))


def _log_ratios(medians: Sequence[Floats], baseline: int) -> Floats:
    """[network, method]: the mean over each network's settings."""
    ratios = (np.where((own == own[:, [baseline]]) & (own >= 0), 1.0, _ratios(own, baseline)) for own in medians)
    return np.array([np.log(own).mean(axis=0) for own in ratios])


def _ratios(medians: Floats, baseline: int) -> Floats:
    """Of [..., method]. Between negative numbers, a ratio under 1 would mean worse."""
    divisor = medians[..., [baseline]]
    return np.where((medians < 0) | (divisor < 0), np.nan, medians / divisor)


def _picks(count: int) -> Ints:
    """[resample, pick]. The seed is fixed, so the same results always give the same intervals."""
    return np.random.default_rng(0).integers(count, size=(_RESAMPLES, min(count, _LARGEST_RESAMPLE)))


def _resampled_medians(losses: Floats) -> Floats:
    """[resample, method]."""
    picks = _picks(len(losses))
    middle = [(picks.shape[1] - 1) // 2, picks.shape[1] // 2]
    # Sorting whole is several times as fast as the partial sort of np.median.
    return np.stack([np.sort(column[picks])[:, middle].mean(axis=1) for column in losses.T], axis=1)


def _interval(
    resampled: Floats, estimate: Floats, experiments: int, level: float, repeats: float = 1.0
) -> tuple[Floats, Floats]:
    """The percentile interval around `estimate[method]`, from its values in `resampled[resample, method]`."""
    if not 0 < level < 1:
        raise InputError(f"level = {level!r}: the confidence level must lie between 0 and 1")
    if round(experiments / repeats) < _FEWEST_EXPERIMENTS:
        return np.full_like(estimate, np.nan), np.full_like(estimate, np.nan)
    # Order statistics, because interpolating between infinities gives NaN.
    ends = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    if experiments > _LARGEST_RESAMPLE or repeats > 1:
        # The m-out-of-n bootstrap: a median's error falls as the root of the count, so resamples of any size serve.
        with np.errstate(invalid="ignore"):
            scaled = estimate + (ends - estimate) * np.sqrt(repeats * min(1, _LARGEST_RESAMPLE / experiments))
        scaled = np.where(ends >= 0, np.maximum(scaled, 0), scaled)
        ends = np.where(np.isfinite(scaled), scaled, ends)
    return ends[0], ends[1]
