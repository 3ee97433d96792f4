"""What a run does when its chains will not agree within its budget.

A prior that has learned to expect determinism has narrow modes. A rare row of data can be completed in several ways,
each of which makes its own entries likely and rules the others out, so a chain keeps the completion that it has. And
where the CPTs are large, the prior's own parameters move slowly. The remedies are, in this order:

1. The prior's parameters are held at their posterior medians, in all chains alike, which is empirical Bayes.
2. A parent configuration on which the chains still disagree leaves the hierarchy. It gets the one Dirichlet that has
   the mean and the variance of the chains' priors, within limits that keep it weak and let the chains move.
   If they disagree on it again, its least pseudo-count is doubled. A configuration that has many rows of data, and no
   peak in any chain, may no longer have one: a chain that came upon such a peak would keep it for long.

Hidden nodes have local maxima of the likelihood too. In a group of theirs on which the chains disagree:

1. A chain that is clearly worse than another starts again from a better one. A mode's weight is its mean log-likelihood
   less KL(its posterior, the prior). The completed data overstate that penalty, so a chain must be worse both with
   their figure for it and with none.
2. If there is none, the least pseudo-count of the group's CPTs is raised, which lowers the walls between modes.

The sample starts afresh after a remedy, and is judged like any other. So the draws are always those of one posterior.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from pipeline.engine import RowSampler, compile_circuit
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.judging.diagnostics import diagnose
from pipeline.estimators.bayes.judging.verdict import Judge, Verdict
from pipeline.estimators.bayes.pilot import matched_dirichlet, prior_moments
from pipeline.estimators.bayes.trace import Trace
from pipeline.estimators.latent.groups import HiddenGroup
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Bools, Floats

ITERATIONS = 40  # the most that remedies take at a time
_SETTLING_ITERATIONS = 16
_MOMENT_ITERATIONS = 8
# A quantity is too slow if R-hat**2 - 1 passes this, times the iterations that are left over those in the sample.
_SLOW = 0.1
_LEAST_SLOW = 0.2
_MOST_SLOW = 0.6
_UNSETTLED_R_HAT = 1.5  # of what the nodes' priors share
_MOST_WORTH = 10.0  # of a replaced prior, in rows
_LEAST_PSEUDO_COUNT = 0.3  # there, in an entry that some chain has filled
_LEAST_ALPHA = 1e-30
_ROWS_FOR_NO_PEAK = 20.0
# The prior is not to blame for an entry that has a greater count, unless it is worth that share of its row's counts.
_DECISIVE_COUNT = 100.0
_SLIGHT_PRIOR = 0.1
_TIME_TO_SPARE = 3.0  # With so many times its iterations left, a run first tries holding the parameters by itself.
_CLEARLY_WORSE_NATS = 5.0  # in mean log-likelihood, or its standard deviation within a chain if that is more
_SCORED_DRAWS = 25
_PENALTY_ITERATIONS = 16
_MOST_RESTARTS = 2  # in a group. If chains keep going back to a mode that fits worse, it has weight.
_MOST_FLOOR = 1.0


class Remedies:
    """Those of one run, whose next iteration `iterate` makes. `replaced` [row] are those that left the hierarchy."""

    def __init__(
        self, problem: Problem, chains: Chains, trace: Trace, judge: Judge, iterate: Callable[[], None]
    ) -> None:
        self._problem = problem
        self._chains = chains
        self._trace = trace
        self._groups = judge.groups
        self._iterate = iterate
        network = problem.network
        is_learned = np.isin(np.arange(len(network.names)), chains.learned)
        self._replaceable = judge.judged & np.repeat(is_learned, np.diff(network.offsets))
        self._can_restart = isinstance(chains.sampler, RowSampler) and not problem.parameterisation.inequalities
        self.replaced = np.zeros(len(network.row_sizes), bool)
        self._least = np.zeros(len(network.row_sizes))  # [row]: the least pseudo-count of one that is replaced
        self.holds_parameters = False
        self._restarts: Counter[int] = Counter()  # by the first node of a group

    def apply(self, verdict: Verdict, done: int, left: int, *, may_change_prior: bool) -> bool:
        """Take those that the verdict calls for, with so many iterations left. Returns whether there were any."""
        limit = math.sqrt(1 + np.clip(_SLOW * left / (done - self._trace.start), _LEAST_SLOW, _MOST_SLOW))
        limit = limit if verdict.doubts else math.inf
        is_taken = False
        penalties = cache(self._penalties)
        for group, r_hat in zip(self._groups, verdict.r_hats_of_groups, strict=True):
            if r_hat.max() > limit:
                is_restarted = self._restart_poor_chains(group, penalties)
                is_taken |= is_restarted or (may_change_prior and self._raise_floor(group))

        slow_rows = self._slow_rows(verdict.diagnostics["r_hat"] > limit) & may_change_prior
        has_new_rows = (slow_rows & (self._least < _MOST_FLOOR)).any()
        if may_change_prior and not self.holds_parameters and (has_new_rows or self._is_unsettled()):
            self._chains.hold_parameters(self._trace.median_logs())
            self.holds_parameters = True
            slow_rows &= left < _TIME_TO_SPARE * done
        elif not has_new_rows and not is_taken:
            return False
        self._replace_priors(slow_rows)
        for _ in range(_SETTLING_ITERATIONS):
            self._iterate()
        return True

    def _is_unsettled(self) -> bool:
        return bool(diagnose(self._trace.shared).r_hat.max() > _UNSETTLED_R_HAT)

    def _counts(self) -> Floats:
        return self._problem.parameterisation.pooled(self._trace.counts())

    def _slow_rows(self, is_slow: Bools) -> Bools:
        """The rows in which the prior may be to blame for a slow cell."""
        network = self._problem.network
        counts = self._counts()
        worth = network.row_sums((self._chains.alpha + self._chains.peaks).max(axis=1))  # [row]
        is_strong = np.repeat(worth > _SLIGHT_PRIOR * network.row_sums(counts), network.row_sizes)
        is_blamed = is_slow & self._replaceable & (is_strong | (counts < _DECISIVE_COUNT))
        return np.logical_or.reduceat(is_blamed, network.row_starts[:-1])

    def _replace_priors(self, rows: Bools) -> None:
        network = self._problem.network
        moments = np.zeros((3, network.n_cells))
        peaks = np.zeros(network.n_cells)
        for _ in range(_MOMENT_ITERATIONS):
            self._iterate()
            moments += prior_moments(network, self._chains) / _MOMENT_ITERATIONS
            peaks += self._chains.peaks.sum(axis=1)
        if self.holds_parameters:
            is_plain = (network.row_sums(peaks) == 0) & (network.row_sums(self._counts()) >= _ROWS_FOR_NO_PEAK)
            self._chains.rule_out_peaks(np.repeat(is_plain, network.row_sizes))
        if rows.any():
            mean, square, _ = moments
            self._least[rows] = np.clip(2 * self._least[rows], _LEAST_PSEUDO_COUNT, _MOST_FLOOR)
            least = np.where(self._counts() > 0, np.repeat(self._least, network.row_sizes), _LEAST_ALPHA) * (mean > 0)
            alpha = np.maximum(matched_dirichlet(network, mean, square, _MOST_WORTH), least)
            self._chains.replace_prior(np.repeat(rows, network.row_sizes), alpha)
            self.replaced |= rows

    def _penalties(self) -> Floats:
        """KL(Dirichlet(counts + prior), Dirichlet(prior)) of each CPT, over some iterations: [node, chain]."""
        from scipy.special import digamma, gammaln

        network = self._problem.network
        first_rows = np.searchsorted(network.row_starts, network.offsets[:-1])

        def log_ratio(prior: Floats, counts: Floats) -> Floats:
            return gammaln(prior) - gammaln(prior + counts) + counts * digamma(prior + counts)

        total = np.zeros((len(self._chains), len(network.row_sizes)))
        for _ in range(_PENALTY_ITERATIONS):
            self._iterate()
            prior = np.maximum(self._chains.alpha + self._chains.peaks, _LEAST_ALPHA).T
            counts = self._problem.parameterisation.pooled(self._chains.counts.T) * self._problem.free
            total += network.row_sums(log_ratio(prior, counts))
            total -= log_ratio(network.row_sums(prior), network.row_sums(counts))
        return np.add.reduceat(total.T, first_rows) / _PENALTY_ITERATIONS

    def _restart_poor_chains(self, group: HiddenGroup, penalties: Callable[[], Floats]) -> bool:
        if not self._can_restart or self._restarts[group.owners[0]] >= _MOST_RESTARTS:
            return False
        data = self._problem.data
        circuit = compile_circuit(group.network, group.distinct_rows(data.values, data.weights))
        draws = self._trace.draws
        draws = draws[:: max(len(draws) // _SCORED_DRAWS, 1)]
        scores = np.array([circuit.log_likelihood(group.tables(draw.T)) for draw in draws])  # [draw, chain]
        means = scores.mean(axis=0)
        margin = max(_CLEARLY_WORSE_NATS, float(np.median(scores.std(axis=0))))
        if np.ptp(means) <= margin:
            return False
        penalised = means - penalties()[group.owners].sum(axis=0)
        beats = (means[:, None] > means + margin) & (
            penalised[:, None] > penalised + _CLEARLY_WORSE_NATS
        )  # [one, other]
        is_poor = beats.any(axis=0)
        for chain in np.flatnonzero(is_poor).tolist():
            donors = np.flatnonzero(beats[:, chain] & ~is_poor)
            self._chains.restart_from(donors[chain % len(donors)], chain, group.owners)
        self._restarts[group.owners[0]] += bool(is_poor.any())
        return bool(is_poor.any())

    def _raise_floor(self, group: HiddenGroup) -> bool:
        floor = self._chains.floor[group.cells]
        more = np.zeros(self._problem.network.n_cells)
        more[group.cells] = np.minimum(floor, _MOST_FLOOR - floor)
        self._chains.raise_floor(more)
        return bool(more.any())
