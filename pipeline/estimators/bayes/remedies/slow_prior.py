"""The remedies for a learned prior that slows the chains.

A prior that has learned to expect determinism has narrow modes. A rare row of data can be completed in several ways,
each of which makes its own entries likely and rules the others out, so a chain keeps the completion that it has. And
where the CPTs are large, the prior's own parameters move slowly. The remedies are, in this order:

1. If the chains disagree on which rows have peaks, they start to make `jumps`. That leaves the posterior as it is.
2. The prior's parameters are held at their posterior medians, in all chains alike, which is empirical Bayes. A root's
   one row says too little of its parameters for that, so it leaves the hierarchy, as in the next step.
3. A row on which the chains still disagree leaves the hierarchy. It gets a weak Dirichlet prior with the mean of those
   that the chains gave it, and with a floor under each entry that they fill, so that they can move between those.
   If they disagree on it again, the floor is doubled.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.judging.diagnostics import diagnose
from pipeline.estimators.bayes.judging.verdict import DECISIVE_COUNT, SLIGHT_PRIOR, Verdict
from pipeline.estimators.bayes.trace import Averages, Trace
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Bools

_SHARE_FOR_JUMPS = 0.2  # of the slow rows
_SPLIT = 0.8  # Chains disagree on a row's peak if the shares of their draws that have it differ by more.
_FEWEST_FILLED = 5.0  # rows of data. Fewer could not hold a peak in its place, or keep it away.
_UNSETTLED_R_HAT = 1.5  # of what the nodes' priors share
_FEWEST_ITERATIONS = 200  # before the parameters are held, and in a sample that is to tell stuck rows from slow ones
_TIME_TO_SPARE = 3.0  # With so many times its iterations left, a run first tries holding the parameters by itself.
_MOST_WORTH = 10.0  # of a replaced prior, in rows of data
# Its pseudo-count in an entry whose mean count is 1 or more. A rarer entry has that much less.
_FIRST_FLOOR = 0.3
MOST_FLOOR = 1.0
LEAST_ALPHA = 1e-30


class PriorRemedies:
    """Those of one run, for the `judged` cells."""

    def __init__(self, problem: Problem, chains: Chains, trace: Trace, judged: Bools) -> None:
        self._problem = problem
        self._network = problem.network
        self._chains = chains
        self._trace = trace
        self._replaceable = judged & self._cells_of(chains.learned)
        self._floors = np.zeros(len(self._network.row_sizes))  # [row]: 0 while it is in the hierarchy
        self.holds_parameters = False

    @property
    def n_replaced(self) -> int:
        """How many rows have left the hierarchy."""
        return int(np.count_nonzero(self._floors))

    def apply(self, verdict: Verdict, limit: float, done: int, left: int) -> bool:
        """Take the next that the R-hats over the limit call for. Returns whether there was one."""
        network = self._network
        averages = self._trace.averages()
        averages = averages._replace(counts=self._problem.parameterisation.pooled(averages.counts))
        r_hat = verdict.diagnostics["r_hat"] * self._cells_of(verdict.failed_nodes)
        slow_rows = self._blamed_rows(r_hat > limit, averages)
        if self._start_jumps(slow_rows, averages):
            return True
        if done < _FEWEST_ITERATIONS:
            return False
        can_be_helped = (slow_rows & (self._floors < MOST_FLOOR)).any()
        if not self.holds_parameters and (can_be_helped or self._is_unsettled()):
            self._hold_parameters(averages)
            if left >= _TIME_TO_SPARE * done:
                return True
        elif not can_be_helped or done - self._trace.start < _FEWEST_ITERATIONS:
            return False
        worst = np.repeat(np.maximum.reduceat(r_hat, network.offsets[:-1]), np.diff(network.offsets))
        self._replace(slow_rows | self._blamed_rows((r_hat > 0) & (r_hat == worst), averages), averages)
        return True

    def _cells_of(self, nodes: Sequence[int]) -> Bools:
        return np.repeat(np.isin(np.arange(len(self._network.names)), nodes), np.diff(self._network.offsets))

    def _rows_with(self, cells: Bools) -> Bools:
        return np.logical_or.reduceat(cells, self._network.row_starts[:-1])

    def _is_unsettled(self) -> bool:
        return bool(diagnose(self._trace.shared).r_hat.max() > _UNSETTLED_R_HAT)

    def _blamed_rows(self, is_slow: Bools, averages: Averages) -> Bools:
        """The rows in which the prior may be to blame for a slow cell."""
        network = self._network
        worth = network.row_sums((self._chains.alpha + self._chains.peaks).max(axis=1))  # [row]
        is_strong = np.repeat(worth > SLIGHT_PRIOR * network.row_sums(averages.counts), network.row_sizes)
        return self._rows_with(is_slow & self._replaceable & (is_strong | (averages.counts < DECISIVE_COUNT)))

    def _start_jumps(self, slow_rows: Bools, averages: Averages) -> bool:
        """Start them if peaks are a fair part of what the chains disagree on. Returns whether it did."""
        chains = self._chains
        if self.holds_parameters or not chains.may_start_jumps:
            return False
        filled = self._network.row_sums(averages.counts - chains.sampler.observed_counts)
        candidates = self._rows_with(self._replaceable) & (filled >= _FEWEST_FILLED)
        is_split = np.ptp(self._trace.peak_shares(), axis=1) > _SPLIT
        if (slow_rows & candidates & is_split).sum() <= _SHARE_FOR_JUMPS * slow_rows.sum():
            return False
        chains.start_jumps(candidates)
        return True

    def _hold_parameters(self, averages: Averages) -> None:
        self._chains.hold_parameters(self._trace.median_logs())
        self.holds_parameters = True
        roots = [node for node, parents in enumerate(self._network.parents) if not parents]
        self._replace(self._rows_with(self._replaceable & self._cells_of(roots)), averages)

    def _replace(self, rows: Bools, averages: Averages) -> None:
        sizes = self._network.row_sizes
        self._floors[rows] = np.clip(2 * self._floors[rows], _FIRST_FLOOR, MOST_FLOOR)
        floors = np.maximum(np.repeat(self._floors, sizes) * np.minimum(averages.counts, 1.0), LEAST_ALPHA)
        typical = averages.prior_mean * np.minimum(np.exp(averages.log_worth), _MOST_WORTH)
        self._chains.replace_prior(np.repeat(rows, sizes), np.maximum(typical, floors) * (averages.prior_mean > 0))
