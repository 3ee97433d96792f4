"""The problem of `c_entropy` on the chain A -> B -> C, solved by scipy without the engine."""

import numpy as np
from scipy.optimize import minimize


def chain_score(network, data):
    """The `bdeu:1` score and its gradient, for data whose only gaps are in B."""
    a, b, c = data.values.T
    n_a, n_b, n_c = network.cards
    seen = b >= 0
    whole = np.zeros((n_a, n_b, n_c))
    unseen = np.zeros((n_a, n_c))
    np.add.at(whole, (a[seen], b[seen], c[seen]), 1)
    np.add.at(unseen, (a[~seen], c[~seen]), 1)
    counts = np.concatenate([np.bincount(a, minlength=n_a), whole.sum(axis=2).ravel(), whole.sum(axis=0).ravel()])
    counts = counts + np.repeat(1 / np.diff(network.offsets), np.diff(network.offsets))

    def score(theta):
        ab, bc = (theta[network.cells(node)].reshape(network.shape(node)) for node in "BC")
        ratio = unseen / (ab @ bc)
        slopes = np.concatenate([np.zeros(n_a), (ratio @ bc.T).ravel(), (ab.T @ ratio).ravel()])
        return counts @ np.log(theta) + (unseen * np.log(ab @ bc)).sum(), counts / theta + slopes

    return score


def slsqp_entropy(network, data, start, least):
    """The entropy that SLSQP reaches from `start` with a score of at least `least`; NaN if it ends infeasible.

    It is thrown by the steep gradients near 0, so the start moves a little towards uniform rows.
    """
    score = chain_score(network, data)
    rows = network.row_sums(np.eye(network.n_cells)).T
    bound = {"fun": lambda theta: (score(theta)[0] - least) / 20, "jac": lambda theta: score(theta)[1] / 20}
    result = minimize(
        lambda theta: (theta @ np.log(theta), np.log(theta) + 1),
        network.normalise(start + 0.02),
        jac=True,
        method="SLSQP",
        bounds=[(1e-6, 1)] * network.n_cells,
        constraints=[
            {"type": "eq", "fun": lambda theta: rows @ theta - 1, "jac": lambda theta: rows},
            {"type": "ineq", **bound},
        ],
        options={"maxiter": 1000, "ftol": 1e-10},
    )
    return -result.fun if score(network.normalise(result.x))[0] >= least - 1e-6 else np.nan
