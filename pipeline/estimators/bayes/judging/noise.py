"""How much the sampler's own noise may add to the error of its CPTs.

Chains can agree long before their mean is precise. Error here is the joint KL from the true CPTs. With each CPT
row weighed by how often its parents' states occur, let

    L[row] = the error that the posterior expects of its own mean
    M[row] = the expected KL between that mean and the run's estimate, which the scatter of the chains shows

The noise adds the sum of M on average. It also points towards the truth or away from it, by chance, which changes the
error with the variance 4 * sum of L * M / (states - 1).
"""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Bools, Floats

_DRAWS_USED = 8
_STANDARD_DEVIATIONS = 2
_TINY = 1e-300


def noise_share(problem: Problem, judged: Bools, means: Floats, counts: Floats, draws: Sequence[np.ndarray]) -> float:
    """The most that the noise is likely to add, as a share of the expected error.

    `means` is [chain, cell], `judged` and `counts` are [cell], and each draw is [cell, chain].
    """
    network = problem.network
    starts = network.row_starts[:-1]
    mean = np.maximum(means.mean(axis=0), _TINY)
    node_counts = np.repeat(np.add.reduceat(counts, network.offsets[:-1]), np.diff(network.offsets))  # [cell]
    weights = np.add.reduceat(counts * judged / np.maximum(node_counts, _TINY), starts)  # [row]

    noise = weights * np.add.reduceat(means.var(axis=0, ddof=1) / len(means) / (2 * mean), starts)
    used = draws[:: max(len(draws) // _DRAWS_USED, 1)]
    divergence = np.zeros_like(mean)
    for draw in used:  # Subtracting theta - mean, which sums to 0, keeps the rounding of a draw out of the sum.
        theta = np.maximum(draw.T.astype(np.float64), _TINY)
        divergence += (theta * np.log(theta / mean) - (theta - mean)).mean(axis=0) / len(used)
    error = weights * np.maximum(np.add.reduceat(divergence, starts), 0.0)
    if not error.any():
        return 0.0
    variance = 4 * (error * noise / np.maximum(np.diff(network.row_starts) - 1, 1)).sum()
    return float((noise.sum() + _STANDARD_DEVIATIONS * math.sqrt(variance)) / error.sum())
