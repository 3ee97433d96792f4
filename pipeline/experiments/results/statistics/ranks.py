"""The Friedman test, Tukey's HSD on the mean ranks (the Nemenyi test), and the ranks that follow from them."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2, rankdata, studentized_range

from pipeline.model import InputError
from pipeline.model.arrays import Floats, Ints

ALPHA = 0.01


@dataclass(frozen=True)
class Ranking:
    """What the tests say of some methods. The Friedman statistic and its p-value are NaN for a single method."""

    experiments: int
    alpha: float
    statistic: float
    p_value: float
    mean_ranks: Floats  # [method]
    pairwise: Floats  # [method, method]: the post-hoc p-values
    ranks: Ints  # [method]: 1, 2, ..., shared by methods that the tests do not separate
    repeats: float = 1.0  # how many times the experiments go over the same data

    @property
    def rejects(self) -> bool:
        """Whether the Friedman test finds that the methods differ at all."""
        return self.p_value < self.alpha

    @property
    def critical_difference(self) -> float:
        """The distance between two mean ranks past which the post-hoc test separates them."""
        methods = len(self.ranks)
        if methods <= 1:
            return math.nan
        return _critical_range(self.alpha, methods) * _rank_error(self.experiments / self.repeats, methods)


def rank_methods(losses: Floats, alpha: float = ALPHA, repeats: float = 1.0) -> Ranking:
    """Rank the columns of [experiment, method]. Infinite losses come last, and tie with each other.

    Experiments that go over the same data several times, as repeated folds do, steady the mean ranks. They are no more
    evidence than one pass, so the tests divide their number by those `repeats`.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha = {alpha!r}: the significance level must lie between 0 and 1")
    if not losses.size or np.isnan(losses).any():
        raise InputError("ranks need at least one experiment, and a value for every method in each")
    experiments, methods = losses.shape
    all_first = np.ones(methods, np.int64)
    if methods == 1:
        return Ranking(experiments, alpha, math.nan, math.nan, np.ones(1), np.ones((1, 1)), all_first)
    within = rankdata(_without_rounding_noise(losses), axis=1)  # [experiment, method]: ranks within each experiment
    mean_ranks = within.mean(axis=0)
    statistic = _friedman(within) / repeats
    p_value = float(chi2.sf(statistic, methods - 1))
    pairwise = _nemenyi(mean_ranks, experiments / repeats)
    ranks = _shared_ranks(mean_ranks, pairwise < alpha) if p_value < alpha else all_first
    return Ranking(experiments, alpha, statistic, p_value, mean_ranks, pairwise, ranks, repeats)


def rank_over_networks(medians: Sequence[Floats], alpha: float = ALPHA) -> Ranking:
    """Demšar's comparison over data sets: each network is one block, however many settings and experiments it has.

    A network has the medians [setting, method] of its settings. Its methods are in the order of their mean ranks there.
    """
    edges = np.cumsum([len(own) for own in medians])[:-1]
    within = rankdata(_without_rounding_noise(np.vstack(medians)), axis=1)
    return rank_methods(np.array([own.mean(axis=0) for own in np.split(within, edges)]), alpha)


def can_reject(experiments: float, methods: int, alpha: float = ALPHA) -> bool:
    """Whether the Friedman test would reject if all the experiments agreed on the order."""
    return methods > 1 and bool(chi2.sf(experiments * (methods - 1), methods - 1) < alpha)


def _without_rounding_noise(losses: Floats) -> Floats:
    """Two methods that agree to nine digits in every experiment tie: ranks would magnify a bias in their last bits."""
    losses = losses.copy()
    for first, second in itertools.combinations(range(losses.shape[1]), 2):
        if np.allclose(losses[:, first], losses[:, second], rtol=1e-9, atol=1e-14):
            losses[:, second] = losses[:, first]
    return losses


def _friedman(within: Floats) -> float:
    """The statistic, corrected for ties. SciPy's own refuses two methods, and gives NaN when all tie.

    For n experiments and k methods, with c the ranks less their mean (k + 1) / 2, it is
    n * sum_j (mean_i c[i, j])^2 / variance, where variance = sum_ij c[i, j]^2 / (n * (k - 1)).
    """
    n, k = within.shape
    centred = within - (k + 1) / 2
    variance = (centred**2).sum() / (n * (k - 1))
    return float(n * (centred.mean(axis=0) ** 2).sum() / variance) if variance else 0.0


def _nemenyi(mean_ranks: Floats, experiments: float) -> Floats:
    """The p-value of each pair of methods, as scikit-posthocs gives it, whose import alone would take a second."""
    methods = len(mean_ranks)
    distances = np.abs(mean_ranks[:, None] - mean_ranks)
    return studentized_range.sf(distances / _rank_error(experiments, methods), methods, np.inf)


def _rank_error(experiments: float, methods: int) -> float:
    return math.sqrt(methods * (methods + 1) / (12 * experiments))


def _shared_ranks(mean_ranks: Floats, differ: np.ndarray) -> Ints:
    """Going down the mean ranks, a method opens a new rank when it differs from the first of the current one."""
    order = np.argsort(mean_ranks, kind="stable")
    ranks = np.empty(len(order), np.int64)
    leader = order[0]
    rank = 1
    for method in order:
        if differ[leader, method]:
            leader = method
            rank += 1
        ranks[method] = rank
    return ranks


@functools.cache
def _critical_range(alpha: float, methods: int) -> float:
    return float(studentized_range.isf(alpha, methods, np.inf))
