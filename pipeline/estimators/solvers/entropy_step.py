"""The M-step of `c_entropy`: the most entropic tables that give up only so much of EM's lower bound on the score."""

import math

import numpy as np

from pipeline.engine.jit import inner, kernel
from pipeline.model.arrays import Floats, Ints

_MAX_STEPS = 200


@inner
def _row_multiplier(counts: Floats, theta: Floats, logs: Floats, start: int, end: int, per_lambda: float) -> float:
    """The nu at which a row's Newton update, (theta + c / lambda) / (nu + log theta), sums to 1."""
    least, nu = -np.inf, 0.0
    for k in range(start, end):
        least = max(least, theta[k] + counts[k] * per_lambda - logs[k])  # One term alone is 1 here.
        nu += theta[k] + counts[k] * per_lambda - theta[k] * logs[k]
    nu = max(nu, least)
    for _ in range(_MAX_STEPS):
        total = slope = 0.0
        for k in range(start, end):
            inverse = 1 / (nu + logs[k])
            term = (theta[k] + counts[k] * per_lambda) * inverse
            total, slope = total + term, slope + term * inverse
        nu = max(nu + total * (total - 1) / slope, least)  # Newton on 1 / total, which is nearly straight.
        if abs(total - 1) < 1e-7:
            break
    return nu


@inner
def _solve_row(counts: Floats, theta: Floats, logs: Floats, start: int, end: int, per_lambda: float) -> float:
    """Maximise sum(c log theta) + lambda * entropy over one row, in place. Returns that sum's slope in log lambda.

    At the maximum, x = c / (lambda theta) is the Wright omega function of log(c / lambda) plus the row's
    multiplier. Each pass is a Newton step for all of the row's omegas, written in theta.
    """
    for _ in range(_MAX_STEPS):
        nu, moved = _row_multiplier(counts, theta, logs, start, end, per_lambda), 0.0
        for k in range(start, end):
            new = (theta[k] + counts[k] * per_lambda) / (nu + logs[k])
            change = new / theta[k] - 1
            logs[k] = logs[k] + change * (1 - change * (1 / 2 - change / 3)) if abs(change) < 1e-4 else math.log(new)
            theta[k], moved = new, max(moved, abs(change))
        if moved < 1e-5:
            break
    weight = mean = square = 0.0
    for k in range(start, end):
        x = counts[k] * per_lambda / theta[k]
        share = theta[k] / (1 + x)
        weight, mean, square = weight + share, mean + share * x, square + share * x * x
    return (mean * mean / weight - square) / per_lambda


@inner
def _implied_lambda(counts: Floats, theta: Floats, logs: Floats, rows: Ints) -> float:
    """The multiplier that best explains the tables as they are, by least squares: exact once they have converged."""
    covariance = variance = 0.0
    for row in range(len(rows)):
        mean = 0.0
        for k in range(rows[row, 0], rows[row, 1]):
            mean += theta[k] * logs[k]
        for k in range(rows[row, 0], rows[row, 1]):
            covariance += counts[k] * (logs[k] - mean)
            variance += theta[k] * (logs[k] - mean) ** 2
    return covariance / variance if covariance > 1e-6 * variance > 0 else 1.0


@inner
def _spend(counts: Floats, theta: Floats, logs: Floats, rows: Ints, top: float, budget: float, tol: float) -> float:
    """Move lambda until sum(c log theta) is `budget` below its maximum, `top`. Returns the entropy there."""
    log_lambda, low, high = math.log(_implied_lambda(counts, theta, logs, rows)), -np.inf, np.inf
    for _ in range(_MAX_STEPS):
        loss, slope, entropy, per_lambda = top, 0.0, 0.0, math.exp(-log_lambda)
        for row in range(len(rows)):
            slope -= _solve_row(counts, theta, logs, rows[row, 0], rows[row, 1], per_lambda)
            for k in range(rows[row, 0], rows[row, 1]):
                loss, entropy = loss - counts[k] * logs[k], entropy - theta[k] * logs[k]
        if abs(loss - budget) <= tol:
            break
        low, high = (log_lambda, high) if loss < budget else (low, log_lambda)
        step = math.log(budget / loss) * loss / slope if loss > 0 and slope > 0 else math.copysign(2, budget - loss)
        log_lambda += min(max(step, -2.0), 2.0)
        if not low < log_lambda < high:
            log_lambda = (low + high) / 2
    return entropy + (budget - loss) * per_lambda  # corrected to first order for the budget left over


@kernel
def entropic_step(counts: Floats, theta: Floats, rows: Ints, spare: float, tol: float) -> float:
    """Replace tables [cell] by the most entropic whose sum(counts * log theta) is at most `spare` below theirs.

    `rows` [row, 2] holds the start and end of each row that is learned. Returns those rows' entropy; or, if `spare`
    is so far negative that no tables qualify, -1 after a plain M-step.
    """
    logs = np.empty(len(theta))
    now = top = flat = 0.0
    for row in range(len(rows)):
        start, end = rows[row, 0], rows[row, 1]
        total = 0.0
        for k in range(start, end):
            total += counts[k]
        flat -= total * math.log(end - start)
        for k in range(start, end):
            theta[k] = max(theta[k], 1e-100)
            logs[k] = math.log(theta[k])
            now += counts[k] * logs[k]
            top += counts[k] * math.log(counts[k] / total) if counts[k] > 1e-300 else 0.0
    budget = top - now + spare
    if tol < budget < top - flat:
        return max(_spend(counts, theta, logs, rows, top, budget, tol), 0.0)
    entropy = 0.0
    for row in range(len(rows)):
        start, end = rows[row, 0], rows[row, 1]
        total = 0.0
        for k in range(start, end):
            total += counts[k]
        for k in range(start, end):
            theta[k] = counts[k] / total if budget <= tol and total > 0 else 1 / (end - start)
        entropy += math.log(end - start)
    return -1.0 if budget <= tol else entropy
