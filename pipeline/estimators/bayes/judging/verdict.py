"""Whether a run's sample will do: how far it is from precise, and whether its chains agree."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.engine import BlockSampler
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.judging.convergence import (
    RowLikelihoods,
    disagreeing_nodes,
    disagreement,
    disagreement_on_rows,
)
from pipeline.estimators.bayes.judging.diagnostics import diagnose
from pipeline.estimators.bayes.judging.noise import noise_share
from pipeline.estimators.bayes.judging.summaries import diagnostics
from pipeline.estimators.bayes.trace import Trace
from pipeline.estimators.latent.groups import hidden_groups
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, TooLargeError
from pipeline.model.arrays import Bools, Floats

_NOISE_ALLOWED = 0.01  # as `noise_share` measures it
_SETTLED_R_HAT = 1.2  # of the centres and the spreads of the prior
_HOPELESS = 2.0  # the variance between the chains over that within them: ten times what a verdict allows
# The prior is not to blame for an entry that has a greater count, unless it is worth that share of the counts.
DECISIVE_COUNT = 100.0
SLIGHT_PRIOR = 0.1
_ENOUGH_DRAWS = 0.25  # of those that were kept: the median effective sample size of a hidden group's rows


class Verdict(NamedTuple):
    """On a sample."""

    diagnostics: dict[str, Floats]  # each is [cell]
    doubts: list[str]  # the reasons not to call it converged
    failed_nodes: list[int]  # those whose judged cells the chains disagree on
    loose_nodes: list[int]  # of hidden groups: those whose CPTs the chains disagree on
    r_hats_of_groups: list[Floats]  # for each hidden group, those of its rows
    shortfall: float  # as `Judge.shortfall`, for the hidden groups


class Judge:
    """The hidden `groups` are judged by the likelihoods of their rows, and the `judged` cells by themselves."""

    def __init__(self, problem: Problem, chains: Chains, trace: Trace) -> None:
        self._problem = problem
        self._chains = chains
        self._trace = trace
        self._rows = []
        for group in hidden_groups(problem):
            if (problem.data.values[:, group.owners] != MISSING).any():
                with suppress(TooLargeError):
                    self._rows.append(RowLikelihoods(problem, group))
        self.groups = [rows.group for rows in self._rows]
        self.judged = problem.free.copy()  # [cell]
        for group in self.groups:
            self.judged[group.cells] = False

    def hopeless_cells(self, growth: float) -> Bools:
        """Those of the CPTs on which the chains would still disagree if the sample grew so many times as long.

        Where many rows bear on an entry and yet leave it open, each chain takes tiny random steps. The variance within
        it then grows in proportion to its length, until it nears the variance between the chains.
        """
        network = self._problem.network
        averages = self._trace.averages()
        is_slight = np.exp(averages.log_worth) < SLIGHT_PRIOR * averages.counts
        cells = np.flatnonzero(self.judged & is_slight & (averages.counts >= DECISIVE_COUNT))
        draws = np.array([draw[cells] for draw in self._trace.draws], np.float64)  # [draw, cell, chain]
        is_hopeless = np.zeros(network.n_cells, bool)
        is_hopeless[cells] = draws.mean(axis=0).var(axis=1) > _HOPELESS * growth * draws.var(axis=0).mean(axis=1)
        return np.repeat(np.logical_or.reduceat(is_hopeless, network.offsets[:-1]), np.diff(network.offsets))

    def shortfall(self, ignored: Bools) -> float:
        """How many times as long the run must be, roughly, for a settled prior and a precise mean of the other cells.

        While the prior drifts, all chains' CPTs drift together, and so agree. Both the variance of the noise and
        R-hat**2 - 1 fall in proportion to the length.
        """
        trace = self._trace
        noise = noise_share(self._problem, self.judged & ~ignored, trace.means(), trace.averages().counts, trace.draws)
        r_hat = diagnose(trace.shared).r_hat.max()
        return max((noise / _NOISE_ALLOWED) ** 2, (r_hat**2 - 1) / (_SETTLED_R_HAT**2 - 1))

    def verdict(self, n_iterations: int) -> Verdict:
        """On the sample as it stands after so many iterations."""
        problem = self._problem
        network = problem.network
        draws = self._trace.draws
        advice = f"; try more sweeps than {n_iterations:,}"
        size = (len(self._chains), len(draws))
        found = diagnostics(problem, draws)
        of_rows = [rows.diagnosed(draws) for rows in self._rows]
        r_hats = [own.r_hat for own in of_rows]
        reasons = [
            disagreement(network, self.judged, found["r_hat"], *size),
            disagreement_on_rows(network, self.groups, r_hats, *size),
        ]
        least_ess = min((np.median(own.ess_bulk) for own in of_rows), default=np.inf)
        return Verdict(
            diagnostics=found,
            doubts=[*self._stuck_values(), *(reason + advice for reason in reasons if reason)],
            failed_nodes=disagreeing_nodes(network, self.judged, found["r_hat"], *size),
            loose_nodes=disagreeing_nodes(network, problem.free & ~self.judged, found["r_hat"], *size),
            r_hats_of_groups=r_hats,
            shortfall=float(_ENOUGH_DRAWS * len(self._chains) * len(draws) / least_ess),
        )

    def _stuck_values(self) -> list[str]:
        """A warning, if missing values that are drawn in blocks cannot move."""
        sampler = self._chains.sampler
        if not isinstance(sampler, BlockSampler):
            return []
        rows, nodes = sampler.stuck_values(self._trace.start)
        if not len(rows):
            return []
        data = self._problem.data
        return [
            f"the chains are stuck in {len(np.unique(rows)):,} of {len(data):,} rows: at "
            f"{data.describe_row(rows[0])} they fill {self._problem.network.names[nodes[0]]!r} differently, and "
            "none ever changed it. CPTs that are deterministic, or nearly so, tie missing values in different blocks "
            "together, so the result depends on where the chains started"
        ]
