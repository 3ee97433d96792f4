"""The one network that is nearest to the posterior predictive distribution of the observed nodes.

Where the data do not determine the CPTs around a hidden node, the draws lie along a curved ridge, or in several modes.
Their mean, entry by entry, then lies off the ridge, and may fit the data far worse than any of them. The network that
minimises KL(posterior predictive, network) is the one of the highest likelihood on rows that are simulated from the
draws. So EM is run on such rows, and further ones decide, for each group of CPTs, between its ends, the chains' own
means, and the mean of all. That last has the least noise, so it is kept unless it is clearly worse.
"""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pipeline.engine import compile_circuit
from pipeline.estimators.clock import Budget
from pipeline.estimators.em import climb, smoothed_step, squarem
from pipeline.estimators.latent.groups import HiddenGroup, latent_nodes
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, TooLargeError
from pipeline.model.arrays import Floats, Ints
from pipeline.model.draw import sample_rows, stream

_DRAWS_USED = 200
# Rows to simulate: so many for each row of data, within these bounds, and as far as _MOST_TERMS allows.
_ROWS_PER_ROW = 45
_FEWEST_ROWS = 15_000
_MOST_ROWS = 60_000
_MOST_TERMS = 2**25
_HELD_OUT_ONE_IN = 3
_STARTS = 4
_STEPS = 90
_NATS_PER_ROW = 2e-5  # EM stops when a cycle gains less.
_SMOOTHING = 0.2  # pseudo-counts, for entries that are too rare to be simulated
_ROWS_FOR_SMOOTHING = 10  # A parent configuration that has far fewer stays at the mean.
# The mean gives way to what gains so many nats on the held-out rows, and this share of what a single draw loses.
_CLEAR_NATS = 3.0
_CLEAR_SHARE = 0.05


def nearest_network(
    problem: Problem,
    groups: Sequence[HiddenGroup],
    mean: Floats,
    chain_means: Floats,
    draws: Sequence[np.ndarray],
    budget: Budget,
) -> Floats:
    """The `mean` [cell], with other CPTs in the groups where those predict better.

    `chain_means` is [chain, cell], and each draw is [cell, chain]. All have the same labels for their hidden states.
    """
    problem.progress("Finding the nearest network", 0, None)
    try:
        rows = _simulated(problem, draws)
        is_held_out = np.arange(len(rows)) % _HELD_OUT_ONE_IN == 0
        circuits = [
            compile_circuit(group.network, group.distinct_rows(rows[is_held_out]), threads=problem.threads)
            for group in groups
        ]
    except TooLargeError:
        return mean

    def scored(theta: Floats) -> Floats:
        """The held-out log-likelihoods: [group, candidate]."""
        scores = np.array(
            [own.log_likelihood(group.tables(theta)) for group, own in zip(groups, circuits, strict=True)]
        )
        is_tied = len(problem.parameterisation.followers) > 0  # Then all the groups must take the same candidate.
        return np.tile(scores.sum(axis=0), (len(groups), 1)) if is_tied else scores

    def assembled(theta: Floats, chosen: Ints) -> Floats:
        """The mean, with each group's CPTs from the candidate that is chosen for it."""
        whole = mean.copy()
        source = np.arange(len(mean))[problem.parameterisation.source]
        for group, candidate in zip(groups, chosen, strict=True):
            whole[source[group.cells]] = theta[candidate, group.cells]
        return whole[source]

    candidates = np.vstack([mean, chain_means])
    scores = scored(candidates)
    inequalities = problem.parameterisation.inequalities
    if not budget.is_spent() and (inequalities is None or inequalities.is_quick):
        starts = np.array([assembled(candidates, chosen) for chosen in np.argsort(-scores, axis=1).T[:_STARTS]])
        with suppress(TooLargeError):
            ends = _fitted(problem, rows[~is_held_out], starts, mean, budget)
            candidates = np.vstack([candidates, ends])
            scores = np.hstack([scores, scored(ends)])
    loss_of_a_draw = scores.max(axis=1) - scored(draws[-1].T.astype(np.float64)).mean(axis=1)
    scores[:, 0] += _CLEAR_NATS + _CLEAR_SHARE * np.nan_to_num(loss_of_a_draw, posinf=0.0).clip(0)
    return assembled(candidates, scores.argmax(axis=1))


def _simulated(problem: Problem, draws: Sequence[np.ndarray]) -> Ints:
    """Rows [row, node] of the posterior predictive, in which only the latent nodes are missing."""
    network = problem.network
    rng = stream(*problem.seed, "predictive")
    n_chains = draws[0].shape[1]
    numbers = np.unique(np.linspace(0, len(draws) * n_chains - 1, _DRAWS_USED).astype(int))
    is_latent = latent_nodes(problem)
    one_row = Dataset(network, np.where(is_latent, MISSING, 0)[None])
    terms = compile_circuit(network, one_row).terms
    wanted = np.clip(_ROWS_PER_ROW * problem.data.weights.sum(), _FEWEST_ROWS, _MOST_ROWS)
    n_rows = max(min(wanted, _MOST_TERMS / max(terms, 1)), _FEWEST_ROWS / 10)
    parts = []
    for number in numbers.tolist():
        chain, step = divmod(number, len(draws))
        theta = network.normalise(draws[step][:, chain].astype(np.float64))
        parts.append(sample_rows(network.with_theta(theta), math.ceil(n_rows / len(numbers)), rng))
    rows = np.vstack(parts)
    rows[:, is_latent] = MISSING
    return rows


def _fitted(problem: Problem, rows: Ints, starts: Floats, mean: Floats, budget: Budget) -> Floats:
    """Where EM on these rows ends, under the problem's knowledge: [start, cell]."""
    network = problem.network
    parameterisation = copy.copy(problem.parameterisation)
    parameterisation.data = Dataset(network, rows)
    simulated = problem.uncompiled().under(parameterisation)
    if simulated.circuit().terms > 2 * _MOST_TERMS:
        raise TooLargeError("even the fewest rows are too costly for EM")
    log_likelihood, counts = simulated.circuit().expect(starts[:1])
    reach = np.repeat(network.row_sums(counts[0]), network.row_sizes)
    alpha = (mean + _SMOOTHING * reach / (reach + _ROWS_FOR_SMOOTHING)) * (mean > 0) * problem.free
    alpha[parameterisation.followers] = 0.0
    step = smoothed_step(simulated, alpha, prune=True)
    ends = np.empty_like(starts)
    tol = _NATS_PER_ROW * len(rows) / max(abs(log_likelihood[0]), 1)
    climb(squarem(simulated, step, starts, _STEPS), ends, tol, _STEPS, None, budget)
    return ends
