"""What a run of `bayes` has gathered since its warm-up, which grows as the run goes on.

Every iteration adds the CPTs' mean given its counts and its prior, which is less noisy than adding the CPTs that it
draws. Iterations at nearly even intervals keep those draws too, for the intervals and the diagnostics.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.hidden.labels import Labels
from pipeline.estimators.bayes.stages import Stage
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Floats

# Draws kept from each chain: an even share of so many in all, within these bounds, and as far as _KEPT_CELLS allows.
_KEPT_IN_ALL = 800
_MOST_KEPT = 200
_USUAL_FEWEST_KEPT = 100
FEWEST_KEPT = 10  # The formula for the effective sample size needs 5 draws in each half of a chain.
_KEPT_CELLS = 2**25
_MOST_ROWS_IN_SINGLE_PRECISION = 1e7  # More rows narrow an interval to near the rounding of a float32.
# Aligning hidden states takes about as long as an iteration, so a long run adds only one iteration in so many.
_ALIGNED_ONE_IN = 8


@dataclass
class _Sums:
    """Over the iterations of one stage."""

    start: int
    mean: Floats  # [cell, chain], over the iterations that were added
    counts: Floats  # [cell], over the iterations that were kept, as a mean of the chains
    log_alpha: Floats  # likewise
    n_kept: int = 0


class _Draw(NamedTuple):
    """The chains' arrays of these names, at one iteration."""

    theta: np.ndarray
    shared: Floats
    logs: np.ndarray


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

    def median_logs(self) -> Floats:
        """The posterior medians of the logarithms of the nodes' own parameters: [parameter]."""
        return np.median([draw.logs for draw in self._kept.values()], axis=(0, 2)).astype(np.float64)

    def begin(self, stage: Stage) -> None:
        """Drop what is now warm-up, and thin the draws that remain to make room for this stage's."""
        if self._labels and self._stages:
            self._labels.aim(self._network.normalise(self._stages[-1].mean.sum(axis=1)), self._chains.mean)
        elif self._labels:
            self._labels.aim(self._chains.theta[:, 0].copy(), self._chains.theta)
        self._stages = [sums for sums in self._stages if sums.start >= stage.warm_up]
        n_cells = self._network.n_cells
        self._stages.append(_Sums(stage.start, np.zeros((n_cells, len(self._chains))), *np.zeros((2, n_cells))))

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
            self._kept[iteration] = _Draw(
                chains.theta[order].astype(self._precision), chains.shared, chains.logs.astype(np.float32)
            )
            sums.n_kept += 1
            sums.counts += chains.counts[order].mean(axis=1)
            with np.errstate(divide="ignore"):  # A kept zero has no pseudo-count.
                sums.log_alpha += np.log(chains.alpha[order]).mean(axis=1)

    def means(self) -> Floats:
        """Each chain's estimate of the CPTs: [chain, cell]."""
        return self._network.normalise(np.sum([sums.mean for sums in self._stages], axis=0).T)

    def counts(self) -> Floats:
        """The mean counts [cell] of the completed data."""
        return self._mean_over_kept([sums.counts for sums in self._stages])

    def alpha(self) -> Floats:
        """The geometric mean of the pseudo-counts [cell]."""
        return np.exp(self._mean_over_kept([sums.log_alpha for sums in self._stages]))

    def _mean_over_kept(self, totals: list[Floats]) -> Floats:
        """The stages kept their draws at different intervals, so each weighs as much as it is long."""
        ends = [*(sums.start for sums in self._stages[1:]), max(self._kept) + 1]
        means = []
        lengths = []
        for total, sums, end in zip(totals, self._stages, ends, strict=True):
            if sums.n_kept:
                means.append(total / sums.n_kept)
                lengths.append(end - sums.start)
        return np.average(means, axis=0, weights=lengths)


def _evenly(iterations: Sequence[int], most: int) -> list[int]:
    """Up to so many of the iterations, spread over them all, and ending with the last."""
    n_chosen = min(most, len(iterations))
    return [iterations[(place + 1) * len(iterations) // n_chosen - 1] for place in range(n_chosen)]
