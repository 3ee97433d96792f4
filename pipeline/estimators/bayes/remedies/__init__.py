"""What a run does when its chains will not agree within its budget.

The sample starts afresh after a remedy, and is judged like any other. So the draws are always those of one posterior.
"""

import math
from collections.abc import Callable

from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.judging.verdict import Judge, Verdict
from pipeline.estimators.bayes.remedies.hidden_groups import PENALTY_ITERATIONS, GroupRemedies
from pipeline.estimators.bayes.remedies.slow_prior import PriorRemedies
from pipeline.estimators.bayes.trace import Trace
from pipeline.estimators.problem import Problem

_SETTLING_ITERATIONS = 16
ITERATIONS = PENALTY_ITERATIONS + _SETTLING_ITERATIONS  # the most that remedies take at a time
# R-hat**2 - 1 falls as the sample grows. A quantity is too slow if it would still pass this at the end of the budget.
_SLOW = 0.15
_MOST_SLOW = 0.6  # or if it passes this now, since one chain that never moves gives little more


class Remedies:
    """Those of one run, whose next iteration `iterate` makes."""

    def __init__(
        self, problem: Problem, chains: Chains, trace: Trace, judge: Judge, iterate: Callable[[], None]
    ) -> None:
        self._trace = trace
        self._iterate = iterate
        self._of_groups = GroupRemedies(problem, chains, trace, judge.groups, iterate)
        self.of_prior = PriorRemedies(problem, chains, trace, judge.judged)

    def apply(self, verdict: Verdict, done: int, left: int, *, may_change_prior: bool) -> bool:
        """Take those that the verdict calls for, with so many iterations left. Returns whether there were any."""
        growth = 1 + left / (done - self._trace.start)
        limit = math.sqrt(1 + min(_SLOW * growth, _MOST_SLOW)) if verdict.doubts else math.inf
        is_taken = self._of_groups.apply(verdict, limit, may_change_prior=may_change_prior)
        if may_change_prior:
            is_taken |= self.of_prior.apply(verdict, limit, done, left)
        if is_taken:
            for _ in range(_SETTLING_ITERATIONS):
                self._iterate()
        return is_taken
