"""KL(reference, estimate) in nats: exact where that fits, else sampled, with a standard error.

Throughout, `theta` is the estimates' CPTs, [estimate, cell], in the layout of the `structure`: that has the
reference's nodes and states, and by default its arcs too.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pipeline.engine import Question, compile_circuit, family_marginals, leaf_divergences, row_log_likelihoods
from pipeline.engine.arithmetic import log_dot
from pipeline.metrics.measured import Measurable, Measured
from pipeline.model import MISSING, Dataset, Network, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.draw import Seed, sample_rows, stream
from pipeline.model.graphs import structural_hamming_distance

_MOST_JOINT_STATES = 2**16  # of the leaves, that are listed where the arcs differ
_MOST_SAMPLES = 20_000
_FEWEST_SAMPLES = 100
_SAMPLING_TERMS = 2**29  # the work allowed for each estimate, which sets the number of samples between those two


def joint(case: Measurable, theta: Floats) -> Measured:
    """The metric `joint`."""
    return kl_joint(case.reference, theta, case.problem.seed, case.problem.network)


def leaf(case: Measurable, theta: Floats) -> Measured:
    """The metric `leaf`."""
    return kl_leaf(case.reference, theta, case.problem.seed, case.problem.network)


def shd(case: Measurable, theta: Floats) -> Measured:
    """The metric `shd`."""
    distance = structural_hamming_distance(case.reference.parents, case.problem.network.parents)
    return _exact(np.full(len(theta), float(distance)))


def kl_joint(reference: Network, theta: Floats, seed: Seed = (0,), structure: Network | None = None) -> Measured:
    """Between the joint distributions of all nodes.

    KL = sum over cells of P_reference(state, parents) * log(theta_reference), less the same for the estimate's cells
    """
    structure = structure or reference
    try:
        own = marginals = family_marginals(reference)
        if structure.parents != reference.parents:
            marginals = _marginals(
                reference, list(map(structure.family, range(len(structure.names)))), reference.theta[None]
            )
    except TooLargeError:
        rows = sample_rows(reference, _MOST_SAMPLES, stream(*seed, "kl_joint"))
        return _sampled(reference, structure, theta, Dataset(reference, rows))
    return _exact(log_dot(reference.theta[None].copy(), own[None]) - log_dot(theta.copy(), marginals.reshape(1, -1)))


def kl_leaf(reference: Network, theta: Floats, seed: Seed = (0,), structure: Network | None = None) -> Measured:
    """Between the joint marginals of the reference's childless nodes."""
    structure = structure or reference
    leaves = list(reference.leaves)
    with suppress(TooLargeError):
        if structure.parents == reference.parents:
            return _exact(leaf_divergences(reference, theta))
        if math.prod(reference.cards[leaves].tolist()) <= _MOST_JOINT_STATES:
            truth = _marginals(reference, [leaves], reference.theta[None])
            return _exact(log_dot(truth, truth) - log_dot(_marginals(structure, [leaves], theta), truth))
    only_leaves = np.full((1, len(reference.names)), MISSING, np.int16)
    only_leaves[:, leaves] = 0
    terms = compile_circuit(structure, Dataset(reference, only_leaves, source="the leaf metric")).terms
    samples = np.clip(_SAMPLING_TERMS // max(terms, 1), _FEWEST_SAMPLES, _MOST_SAMPLES)
    rows = np.repeat(only_leaves, samples, axis=0)
    rows[:, leaves] = sample_rows(reference, len(rows), stream(*seed, "kl_leaf"))[:, leaves]
    return _sampled(reference, structure, theta, Dataset(reference, rows, source="the leaf metric"))


def _marginals(network: Network, groups: Sequence[Sequence[int]], theta: Floats) -> Floats:
    return Question(network, np.full(len(network.names), MISSING), groups).answers(theta).probabilities


def _exact(value: Floats) -> Measured:
    return Measured(np.maximum(value, 0), np.zeros(len(value)))  # Rounding can leave equal CPTs just under 0.


def _sampled(reference: Network, structure: Network, theta: Floats, sample: Dataset) -> Measured:
    """The mean over the sample of log(P_reference(row) / P_estimate(row))."""
    if structure.parents == reference.parents:
        truth, *logs = row_log_likelihoods(reference, sample, np.vstack([reference.theta, theta]))
    else:
        truth, logs = row_log_likelihoods(reference, sample), list(row_log_likelihoods(structure, sample, theta))
    log_ratios = truth - np.array(logs)
    # One sample that an estimate rules out proves the divergence infinite.
    finite = np.where(np.isfinite(log_ratios).all(axis=1, keepdims=True), log_ratios, 0.0)
    return Measured(log_ratios.mean(axis=1), finite.std(axis=1, ddof=1) / np.sqrt(len(sample)))
