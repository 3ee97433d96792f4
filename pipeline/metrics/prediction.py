"""How well CPTs predict what they have not seen: held-out rows, hidden values, a target, and random queries.

Throughout, `theta` is the estimates' CPTs, [estimate, cell]. An estimate that rules out a row's observed values has
no answer for that row, which counts as the worst one.
"""

from collections.abc import Iterator

import numpy as np

from pipeline.engine import missing_posteriors, row_log_likelihoods
from pipeline.metrics.measured import Measurable, Measured
from pipeline.model import MISSING, Dataset, Network
from pipeline.model.arrays import Floats, Ints
from pipeline.model.draw import sample_rows, stream

_QUERIES = 100
_EVIDENCE_SHARE = 0.25
_TIE = 1e-12  # Of the states this near to the most probable, the first is the guess, so that rounding has no say.
_CHUNK_STATES = 2**22  # rows times all the nodes' states, in the posteriors that are held at one time


def held_out(case: Measurable, theta: Floats) -> Measured:
    """The metric `test`: minus the mean log-likelihood of a held-out row."""
    losses = -row_log_likelihoods(case.problem.network, case.test, theta)
    return _mean(losses, case.test.weights, is_sample=case.reference is not None)


def imputation(case: Measurable, theta: Floats) -> Measured:
    """The metric `imputation`: the share of hidden values whose most probable state, given their row, is wrong."""
    data = case.problem.data
    hidden = np.where(
        data.values == MISSING, case.complete.values, MISSING
    )  # [row, node]; MISSING where there is nothing to guess
    asked = (hidden != MISSING).sum(axis=1)
    rows = np.flatnonzero(asked)
    wrong = _wrong_guesses(case.problem.network, theta, data.values[rows], hidden[rows])
    return _mean(wrong / asked[rows], data.weights[rows] * asked[rows], is_sample=False)


def error(case: Measurable, theta: Floats) -> Measured:
    """The metric `error`: of the held-out rows that have the target, the share for which it is predicted wrongly."""
    network = case.problem.network
    target = network.index(case.target)
    rows = np.flatnonzero(case.test.values[:, target] != MISSING)
    evidence = case.test.values[rows]
    truth = np.full_like(evidence, MISSING)
    truth[:, target] = evidence[:, target]
    evidence[:, [target, *case.problem.hidden]] = MISSING  # What is never observed is no evidence.
    wrong = _wrong_guesses(network, theta, evidence, truth)
    return _mean(wrong, case.test.weights[rows], is_sample=case.reference is not None)


def query(case: Measurable, theta: Floats) -> Measured:
    """The metric `query`: the mean of |P(state | evidence) - the reference's|, over states, nodes and queries."""
    reference = case.reference
    evidence = random_evidence(case)
    truth = missing_posteriors(reference, Dataset(reference, evidence))
    is_asked = evidence == MISSING  # [query, node]
    errors = np.ones((len(theta), *evidence.shape))  # [estimate, query, node]
    for estimate, tables in enumerate(theta):
        for rows, node, posterior in _posteriors(case.problem.network.with_theta(tables), evidence):
            errors[estimate, rows, node] = np.abs(posterior - truth[node][rows]).mean(axis=1)
    by_query = (errors * is_asked).sum(axis=2) / is_asked.sum(axis=1)
    return _mean(by_query, np.ones(len(evidence)), is_sample=True)


def random_evidence(case: Measurable) -> Ints:
    """[query, node]: fresh rows of the reference, each of which observes a random quarter of the nodes."""
    rng = stream(*case.problem.seed, "query")
    evidence = sample_rows(case.reference, _QUERIES, rng)
    nodes = evidence.shape[1]
    places = rng.permuted(np.tile(np.arange(nodes), (_QUERIES, 1)), axis=1)
    given = min(max(1, round(_EVIDENCE_SHARE * nodes)), nodes - 1)
    evidence[places >= given] = MISSING
    return evidence


def _wrong_guesses(network: Network, theta: Floats, evidence: Ints, truth: Ints) -> Floats:
    """[estimate, row]: for how many of the values of `truth` [row, node] the most probable state is another."""
    wrong = np.tile((truth != MISSING).sum(axis=1).astype(np.float64), (len(theta), 1))
    for estimate, tables in enumerate(theta):
        for rows, node, posterior in _posteriors(network.with_theta(tables), evidence):
            is_best = posterior >= posterior.max(axis=1, keepdims=True) - _TIE
            wrong[estimate, rows] -= is_best.argmax(axis=1) == truth[rows, node]
    return wrong


def _posteriors(network: Network, evidence: Ints) -> Iterator[tuple[Ints, int, Floats]]:
    """Some possible rows, a node that is missing in some of them, and its posterior [row, state]."""
    possible = np.arange(len(evidence))
    if not network.theta.all():
        possible = np.flatnonzero(np.isfinite(row_log_likelihoods(network, Dataset(network, evidence))))
    step = max(_CHUNK_STATES // int(network.cards.sum()), 1)
    for start in range(0, len(possible), step):
        rows = possible[start : start + step]
        for node, posterior in missing_posteriors(network, Dataset(network, evidence[rows])).items():
            yield rows, node, posterior


def _mean(losses: Floats, weights: Floats, *, is_sample: bool) -> Measured:
    """The weighted mean of [estimate, row]. The rows of a sample are unweighted, and give it a standard error."""
    stderr = np.zeros(len(losses))
    if not weights.any():
        return Measured(np.full(len(losses), np.nan), stderr)
    value = np.average(losses, axis=1, weights=weights)
    if is_sample:
        finite = np.isfinite(value)  # One infinite loss proves the mean infinite.
        stderr[finite] = losses[finite].std(axis=1, ddof=1) / np.sqrt(len(weights))
    return Measured(value, stderr)
