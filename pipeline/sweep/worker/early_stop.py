"""Whether EM's stopping rule, and not the data, decides how good an experiment's estimates are.

The tolerance is a share of the score, which grows with the rows, so on large data EM stops far from its maximum.
"""

import numpy as np

from pipeline.estimators.em import climb, em_step, squarem
from pipeline.estimators.options import EMOptions
from pipeline.estimators.problem import Candidates, Problem
from pipeline.metrics import kl_joint
from pipeline.model import Network, TooLargeError
from pipeline.model.align import align

_MOST_STEPS = 90
_SETTLED_NATS = 0.01
_DECISIVE = 1.5  # the ratio of the two divergences
_NEGLIGIBLE_NATS = 1e-9


def cost_of_stopping(
    reference: Network, problem: Problem, candidates: Candidates, em: EMOptions
) -> dict[str, float] | None:
    """The best restart's joint KL where it stopped and after running on, if that is much lower; else None."""
    best = int(candidates.score.argmax())
    stopped = np.array(candidates.theta[[best]])
    continued = np.empty_like(stopped)
    tol = _SETTLED_NATS / max(abs(candidates.score[best]), 1.0)
    try:
        step = em_step(problem, em.prior, prune=True)
    except TooLargeError:
        return None
    climb(squarem(problem, step, stopped, _MOST_STEPS), continued, tol, _MOST_STEPS)
    aligned = [align(reference, theta[0], reference.theta, problem.hidden) for theta in (stopped, continued)]
    before, after = kl_joint(reference, np.array(aligned), problem.seed).value.tolist()
    if _DECISIVE * after + _NEGLIGIBLE_NATS < before < np.inf:
        return {"kl_joint": before, "kl_joint_continued": after}
    return None
