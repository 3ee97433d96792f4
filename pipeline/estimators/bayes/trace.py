"""What a run of `bayes` has gathered since its warm-up, which grows as the run goes on.

Every iteration adds the CPTs' mean given its counts and its prior, which is less noisy than adding the CPTs that it
draws. Iterations at nearly even intervals keep those draws too, for the intervals and the diagnostics.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.hidden.labels import Labels
from pipeline.estimators.bayes.stages import Stage
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Bools, Floats

# Draws kept from each chain: an even share of so many in all, within these bounds, and as far as _KEPT_CELLS allows.
_KEPT_IN_ALL = 800
_MOST_KEPT = 200
_USUAL_FEWEST_KEPT = 100
FEWEST_KEPT = 10  # The formula for the effective sample size needs 5 draws in each half of a chain.
_KEPT_CELLS = 2**25
_MOST_ROWS_IN_SINGLE_PRECISION = 1e7  # More rows narrow an interval to near the rounding of a float32.
# Aligning hidden states takes about as long as an iteration, so a long run adds only one iteration in so many.
_ALIGNED_ONE_IN = 8
_TINY = 1e-300


class Averages(NamedTuple):
    """Over the chains, and over the iterations that were kept. Each is [cell]."""

    counts: Floats  # of the completed data
    log_alpha: Floats  # of the pseudo-counts before any peak
    prior_mean: Floats  # with the peaks, like the next
    log_worth: Floats  # of the sum of the pseudo-counts in the entry's row


@dataclass
class _Sums:
    """Over the iterations of one stage."""

    start: int
    mean: Floats  # [cell, chain], over the iterations that were added
    kept: Floats  # [field of Averages, cell]
    n_kept: int = 0


class _Draw(NamedTuple):
    """The chains at one iteration."""

    theta: np.ndarray
    shared: Floats
    logs: np.ndarray
    has_peak: Bools  # [row, chain]


class Trace:
    """Call `begin` for each stage, and `add` after each iteration. The states of the `hidden` nodes are aligned."""

    def __init__(self, problem: Problem, chains: Chains, hidden: Sequence[int]) -> None:
        self._network = problem.network
        self._chains = chains
        self._labels = Labels(problem, hidden) if hidden else None
        self._precision = np.float32 if problem.data.weights.sum() <= _MOST_ROWS_IN_SINGLE_PRECISION else np.float64
        wanted = np.clip(_KEPT_IN_ALL // len(chains), _USUAL_FEWEST_KEPT, _MOST_KEPT)
        self._capacity = int(np.clip(_KEPT_CELLS // chains.theta.size, FEWEST_KEPT, wanted))
        self._stages: list[_Sums] = []
        self._kept: dict[int, _Draw] = {}  # by iteration
        self._to_keep: set[int] = set()

    @property
    def draws(self) -> list[np.ndarray]:
        """The CPTs that were kept, in order: each is [cell, chain]."""
        return [draw.theta for draw in self._kept.values()]

    @property
    def shared(self) -> Floats:
        """What all nodes' priors shared at those iterations: [draw, chain, quantity]."""
        return np.array([draw.shared.T for draw in self._kept.values()])

    @property
    def start(self) -> int:
        """The first iteration of the sample."""
        return self._stages[0].start

    def peak_shares(self) -> Floats:
        """The share of each chain's draws in which a row has a peak: [row, chain]."""
        return np.mean([draw.has_peak for draw in self._kept.values()], axis=0)

    def median_logs(self) -> Floats:
        """The medians of the logarithms of the nodes' own parameters, over the sample's later half: [parameter]."""
        logs = [draw.logs for draw in self._kept.values()]
        return np.median(logs[len(logs) // 2 :], axis=(0, 2)).astype(np.float64)

    def begin(self, stage: Stage) -> None:
        """Drop what is now warm-up, and thin the draws that remain to make room for this stage's."""
        if self._labels and self._stages:
            self._labels.aim(self._network.normalise(self._stages[-1].mean.sum(axis=1)), self._chains.mean)
        elif self._labels:
            self._labels.aim(self._chains.theta[:, 0].copy(), self._chains.theta)
        self._stages = [sums for sums in self._stages if sums.start >= stage.warm_up]
        n_cells = self._network.n_cells
        kept = np.zeros((len(Averages._fields), n_cells))
        self._stages.append(_Sums(stage.start, np.zeros((n_cells, len(self._chains))), kept))

        length = stage.end - stage.start
        n_new = min(round(self._capacity * length / (stage.end - stage.warm_up)), length)
        old = [iteration for iteration in self._kept if iteration >= stage.warm_up]
        self._kept = {iteration: self._kept[iteration] for iteration in _evenly(old, self._capacity - n_new)}
        self._to_keep = set(_evenly(range(stage.start, stage.end), n_new))

    def add(self, iteration: int, *, keep: bool = False) -> None:
        """Take in the chains after this iteration. With `keep`, their draw is kept even if it is not due."""
        keep = keep or iteration in self._to_keep
        if self._labels and not keep and iteration % _ALIGNED_ONE_IN:
            return
        chains = self._chains
        order = self._labels.follow(chains.mean) if self._labels else slice(None)
        sums = self._stages[-1]
        sums.mean += chains.mean[order]
        if keep:
            has_peak = np.logical_or.reduceat(chains.peaks[order] > 0, self._network.row_starts[:-1])
            theta = chains.theta[order].astype(self._precision)
            self._kept[iteration] = _Draw(theta, chains.shared, chains.logs.astype(np.float32), has_peak)
            sums.n_kept += 1
            sums.kept += self._over_chains(order)

    def means(self) -> Floats:
        """Each chain's estimate of the CPTs: [chain, cell]."""
        return self._network.normalise(np.sum([sums.mean for sums in self._stages], axis=0).T)

    def averages(self) -> Averages:
        """The stages kept their draws at different intervals, so each weighs as much as it is long."""
        ends = [*(sums.start for sums in self._stages[1:]), max(self._kept) + 1]
        lengths = [(sums, end - sums.start) for sums, end in zip(self._stages, ends, strict=True) if sums.n_kept]
        total = sum(sums.kept * (length / sums.n_kept) for sums, length in lengths)
        return Averages(*np.divide(total, sum(length for _, length in lengths)))

    def _over_chains(self, order: Any) -> Averages:
        """Of this iteration alone, with the entries in this order."""
        network = self._network
        alpha = self._chains.alpha[order]
        prior = alpha + self._chains.peaks[order]
        worth = np.maximum(np.add.reduceat(prior, network.row_starts[:-1]), _TINY)  # [row, chain]
        with np.errstate(divide="ignore"):  # A kept zero has no pseudo-count.
            return Averages(
                counts=self._chains.counts[order].mean(axis=1),
                log_alpha=np.log(alpha).mean(axis=1),
                prior_mean=(prior / np.repeat(worth, network.row_sizes, axis=0)).mean(axis=1),
                log_worth=np.repeat(np.log(worth).mean(axis=1), network.row_sizes),
            )


def _evenly(iterations: Sequence[int], most: int) -> list[int]:
    """Up to so many of the iterations, spread over them all, and ending with the last."""
    n_chosen = min(most, len(iterations))
    return [iterations[(place + 1) * len(iterations) // n_chosen - 1] for place in range(n_chosen)]
