"""A researcher's methods. A store knows this module by a digest of its code, so it must never change."""

from pathlib import Path

import numpy as np


def shrunk(problem, candidates, share=0.2):
    if problem.seed[-1] == 1 and Path(__file__).with_name("fail").exists():
        raise ZeroDivisionError("told to fail")
    best = candidates.theta[candidates.score.argmax()]
    uniform = problem.network.normalise(np.ones_like(best))
    return problem.hold_fixed((1 - share) * best + share * uniform)
