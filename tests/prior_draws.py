"""Tables drawn from the prior that `bayes` learns, written straight from its definition."""

import numpy as np
from scipy.special import expit

from pipeline.estimators.bayes.prior import hierarchy


def dirichlet_rows(alpha, rng):
    """One draw for each row of [row, state], in logarithms, so that tiny pseudo-counts do not underflow."""
    logs = np.log(rng.standard_gamma(alpha + 1)) - rng.standard_exponential(alpha.shape) / alpha
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def draw_from_hierarchy(network, rng, given=False):
    """Flat tables [cell], under parameters that are themselves drawn from the top of the prior.

    With `given`, the prior builds on the network's own CPTs.
    """
    centres = rng.normal(hierarchy.CENTRE_MEAN_IF_GIVEN if given else hierarchy.CENTRE_MEAN, hierarchy.CENTRE_SD)
    spreads = hierarchy.LEAST_SPREAD + np.abs(rng.normal(0, hierarchy.SPREAD_SD, len(centres)))

    def log_of(kind):
        return rng.normal(centres[kind], spreads[kind])

    def effects(kind, size):
        shape = np.exp(log_of(kind))
        return np.maximum(rng.gamma(shape, 1 / shape, size), hierarchy.LEAST_EFFECT)

    tables = []
    for node in range(len(network.names)):
        shape = network.shape(node)
        alpha = np.full(shape, np.exp(log_of(hierarchy.STRENGTH))) * effects(hierarchy.STATE, shape[-1])
        for axis in range(len(shape) - 1):
            size = [1] * len(shape)  # The effects vary with this parent's state and the node's own.
            size[axis] = shape[axis]
            size[-1] = shape[-1]
            alpha *= effects(hierarchy.PARENT, size)
        alpha = alpha.reshape(-1, shape[-1])
        peak = np.exp(log_of(hierarchy.PEAK))
        share = expit(log_of(hierarchy.SHARE))
        for row in alpha:
            if rng.random() < share:
                row[rng.choice(len(row), p=row / row.sum())] += peak
        if given:
            alpha += np.exp(log_of(hierarchy.WORTH)) * network.table(node).reshape(alpha.shape)
        tables.append(dirichlet_rows(alpha, rng).ravel())
    return np.concatenate(tables)
