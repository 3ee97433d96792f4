"""The remedies for a group of hidden nodes, whose likelihood has local maxima.

1. A chain that is clearly worse than another starts again from a better one. A mode's weight is its mean log-likelihood
   less KL(its posterior, the prior). The completed data overstate that penalty, so a chain must be worse both with
   their figure for it and with none.
2. If there is none, the least pseudo-count of the group's CPTs is raised, which lowers the walls between modes.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pipeline.engine import RowSampler, compile_circuit
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.judging.verdict import Verdict
from pipeline.estimators.bayes.remedies.slow_prior import LEAST_ALPHA, MOST_FLOOR
from pipeline.estimators.bayes.trace import Trace
from pipeline.estimators.latent.groups import HiddenGroup
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Floats

PENALTY_ITERATIONS = 16
_CLEARLY_WORSE_NATS = 5.0  # in mean log-likelihood, or its standard deviation within a chain if that is more
_SCORED_DRAWS = 25
_MOST_RESTARTS = 2  # in a group. If chains keep going back to a mode that fits worse, it has weight.


class GroupRemedies:
    """Those of one run, whose next iteration `iterate` makes."""

    def __init__(
        self, problem: Problem, chains: Chains, trace: Trace, groups: Sequence[HiddenGroup], iterate: Callable[[], None]
    ) -> None:
        self._problem = problem
        self._chains = chains
        self._trace = trace
        self._groups = groups
        self._iterate = iterate
        self._can_restart = isinstance(chains.sampler, RowSampler) and not problem.parameterisation.inequalities
        self._restarts: Counter[int] = Counter()  # by the first node of a group

    def apply(self, verdict: Verdict, limit: float, *, may_change_prior: bool) -> bool:
        """Take one in each group that has an R-hat over the limit. Returns whether there were any."""
        is_taken = False
        penalties = cache(self._penalties)
        for group, r_hat in zip(self._groups, verdict.r_hats_of_groups, strict=True):
            if r_hat.max() > limit:
                is_restarted = self._restart_poor_chains(group, penalties)
                is_taken |= is_restarted or (may_change_prior and self._raise_floor(group))
        return is_taken

    def _penalties(self) -> Floats:
        """KL(Dirichlet(counts + prior), Dirichlet(prior)) of each CPT, over some iterations: [node, chain]."""
        from scipy.special import digamma, gammaln

        network = self._problem.network
        first_rows = np.searchsorted(network.row_starts, network.offsets[:-1])

        def log_ratio(prior: Floats, counts: Floats) -> Floats:
            return gammaln(prior) - gammaln(prior + counts) + counts * digamma(prior + counts)

        total = np.zeros((len(self._chains), len(network.row_sizes)))
        for _ in range(PENALTY_ITERATIONS):
            self._iterate()
            prior = np.maximum(self._chains.alpha + self._chains.peaks, LEAST_ALPHA).T
            counts = self._problem.parameterisation.pooled(self._chains.counts.T) * self._problem.free
            total += network.row_sums(log_ratio(prior, counts))
            total -= log_ratio(network.row_sums(prior), network.row_sums(counts))
        return np.add.reduceat(total.T, first_rows) / PENALTY_ITERATIONS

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
        beats = means[:, None] > means + margin  # [one, other]
        beats &= penalised[:, None] > penalised + _CLEARLY_WORSE_NATS
        is_poor = beats.any(axis=0)
        for chain in np.flatnonzero(is_poor).tolist():
            donors = np.flatnonzero(beats[:, chain] & ~is_poor)
            self._chains.restart_from(donors[chain % len(donors)], chain, group.owners)
        self._restarts[group.owners[0]] += bool(is_poor.any())
        return bool(is_poor.any())

    def _raise_floor(self, group: HiddenGroup) -> bool:
        floor = self._chains.floor[group.cells]
        more = np.zeros(self._problem.network.n_cells)
        more[group.cells] = np.minimum(floor, MOST_FLOOR - floor)
        self._chains.raise_floor(more)
        return bool(more.any())
