"""An estimate of the rewritten network, in the terms of the user's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.estimators.bayes.judging.summaries import summaries
from pipeline.estimators.constraints.conflicts import opposed
from pipeline.estimators.constraints.identification import unidentified
from pipeline.estimators.constraints.parameterisation import Constrained
from pipeline.estimators.problem import Estimate, Problem
from pipeline.model import Network, TooLargeError
from pipeline.model.additions import IS_MISSING
from pipeline.model.arrays import Floats, Ints
from pipeline.model.knowledge import Knowledge, NodeKnowledge
from pipeline.model.noisy_max import NoisyMax
from pipeline.model.posterior import Parameters, Posterior

MAX_LISTED_CELLS = 2**14  # A larger noisy-MAX CPT has no counts, and intervals only where at most one cause is on.


def mapped_back(problem: Problem, constrained: Constrained, estimate: Estimate) -> Estimate:
    """A scored estimate, with what it says of missing rates and of causes, and any reason to doubt the knowledge."""
    network = constrained.given
    rewriting = constrained.rewriting
    theta = estimate.theta
    counts = constrained.in_given_cells(estimate.counts)
    _count_noisy_cpts(problem, constrained, theta, counts)

    posterior = estimate.posterior
    details = dict(estimate.details)
    if rewriting.indicators:
        details["missing"] = _missing_rates(constrained, theta)
        if posterior:
            ends = [_missing_rates(constrained, posterior.summaries[end]) for end in ("lower", "upper")]
            details["missing_intervals"] = {
                node: {state: [end[node][state] for end in ends] for state in rates}
                for node, rates in details["missing"].items()
            }
    if rewriting.chains:
        details["noisy_max"] = {
            network.names[node]: _described(network, node, rewriting.noisy_max(node, theta))
            for node in rewriting.chains
        }
    if findings := opposed(constrained, theta, counts):
        details["opposed"] = list(findings)
    if doubts := unidentified(problem, constrained, theta):
        details["unidentified"] = list(dict.fromkeys([*details.get("unidentified", ()), *doubts]))
    if posterior:
        posterior = _given_posterior(problem, constrained, posterior, counts)
    return replace(
        estimate,
        theta=constrained.given_theta(theta),
        details=details,
        warnings=(*estimate.warnings, *findings.values(), *doubts.values()),
        posterior=posterior,
        intervals=(posterior.summaries["lower"], posterior.summaries["upper"]) if posterior else None,
        log_likelihood=_of_the_values(problem, constrained, estimate),
        counts=counts,
        evidence=constrained.in_given_cells(estimate.evidence),
        pseudo_counts=constrained.in_given_cells(estimate.pseudo_counts),
    )


def _of_the_values(problem: Problem, constrained: Constrained, estimate: Estimate) -> float | None:
    """The log-likelihood without that of which values are missing. An indicator that is a fair coin costs log(2)."""
    indicators = constrained.rewriting.indicators.values()
    if estimate.log_likelihood is None or not indicators:
        return estimate.log_likelihood
    tossed = estimate.theta.copy()
    for indicator in indicators:
        tossed[problem.network.cells(indicator)] = 0.5
    cost = math.log(2) * len(indicators) * problem.data.weights.sum()
    return float(problem.circuit().log_likelihood(tossed[None])[0] + cost)


def _count_noisy_cpts(problem: Problem, constrained: Constrained, theta: Floats, counts: Floats) -> None:
    """Write the expected counts of the small noisy-MAX CPTs, by inference in which they are whole."""
    network = constrained.given
    small = [node for node in constrained.rewriting.chains if math.prod(network.shape(node)) <= MAX_LISTED_CELLS]
    if not small:
        return
    nodes = {
        node: NodeKnowledge(informative=known.informative, off=None if node in small else known.off)
        for node, known in constrained.knowledge.nodes.items()
    }
    plain = Problem(network.without_tables(), constrained.given_data)
    whole = problem.under(Constrained(plain, Knowledge(nodes=nodes), None, None))
    tables = np.empty(whole.network.n_cells)
    for node, name in enumerate(whole.network.names):
        if node in small:
            tables[whole.network.cells(node)] = constrained.rewriting.noisy_max(node, theta).table().ravel()
        else:
            tables[whole.network.cells(node)] = theta[problem.network.cells(name)]
    try:
        _, found = whole.circuit().expect(tables[None])
    except TooLargeError:
        return
    for node in small:
        counts[network.cells(node)] = found[0, whole.network.cells(node)]


def _cells_of_rates(constrained: Constrained, node: int) -> Ints:
    """Where a node's missing rates lie among the parameters: [state]."""
    cells = constrained.network.cells(constrained.rewriting.indicators[node])
    return np.arange(cells.start, cells.stop).reshape(-1, 2)[:, IS_MISSING]


def _missing_rates(constrained: Constrained, theta: Floats) -> dict[str, dict[str, float]]:
    network = constrained.given
    return {
        network.names[node]: dict(
            zip(network.states[node], theta[_cells_of_rates(constrained, node)].tolist(), strict=True)
        )
        for node in constrained.rewriting.indicators
    }


def _described(network: Network, node: int, parameters: NoisyMax) -> dict[str, dict[str, float]]:
    """For the leak, and for each `parent=state` that is a cause: the chance that it brings about each state."""
    *parents, child = network.family(node)
    rows = {"leak": parameters.leak}
    for parent, cause, off in zip(parents, parameters.causes, parameters.off, strict=False):
        for state, name in enumerate(network.states[parent]):
            if state != off:
                rows[f"{network.names[parent]}={name}"] = cause[state]
    return {key: dict(zip(network.states[child], row.tolist(), strict=True)) for key, row in rows.items()}


def _given_posterior(problem: Problem, constrained: Constrained, posterior: Posterior, counts: Floats) -> Posterior:
    """The same draws, which are not copied, as the parameters of the user's network."""
    rewriting = constrained.rewriting
    off = {node: chain.off for node, chain in rewriting.chains.items()}
    parameters = Parameters(constrained.given, off, list(rewriting.indicators))
    cells = np.empty(parameters.size, np.int64)
    cells[: len(constrained.own_cells)] = constrained.own_cells
    for node, own in parameters.noisy_max.items():
        for place, rewritten in zip([*own.causes, own.leak], rewriting.chains[node].parameters, strict=True):
            cells[place] = rewriting.cells(rewritten)
    for node, place in parameters.rates.items():
        cells[place] = _cells_of_rates(constrained, node)
    places = constrained.constraints.source[cells]
    return replace(
        posterior,
        parameters=parameters,
        mean=posterior.mean[places],
        is_constant=~np.isnan(constrained.constraints.constant[places]),
        places=places,
        summaries=_given_summaries(problem, constrained, posterior, counts),
    )


def _given_summaries(
    problem: Problem, constrained: Constrained, posterior: Posterior, counts: Floats
) -> dict[str, Floats]:
    network = constrained.given
    assert posterior.level is not None
    followed = {**posterior.summaries, "prior": posterior.summaries["prior"][constrained.source]}
    columns = {name: constrained.in_given_cells(values) for name, values in followed.items()}
    for node, chain in constrained.rewriting.chains.items():
        cells = network.cells(node)
        columns["count"][cells] = counts[cells]
        rows = _listed_rows(network.shape(node), chain.off)
        listed = cells.start + (rows[:, None] * network.cards[node] + np.arange(network.cards[node])).ravel()
        draws = _noisy_draws(constrained, node, rows, posterior.steps)
        for name, values in summaries(problem, draws, posterior.level).items():
            columns[name][listed] = values
    for end in (columns["lower"], columns["upper"]):
        for node, known in constrained.knowledge.nodes.items():  # A draw is kept in single precision.
            for bound in known.bounds:
                bounded = network.offsets[node] + bound.cells
                end[bounded] = np.clip(end[bounded], bound.least, bound.most)
        constrained.with_given_fixed(end)
    return columns


def _listed_rows(shape: tuple[int, ...], off: tuple[int, ...]) -> Ints:
    if math.prod(shape) <= MAX_LISTED_CELLS:
        return np.arange(math.prod(shape[:-1]))
    alone = [(*off[:axis], state, *off[axis + 1 : -1]) for axis, card in enumerate(shape[:-1]) for state in range(card)]
    return np.unique(np.ravel_multi_index(tuple(np.transpose(alone)), shape[:-1]))


def _noisy_draws(constrained: Constrained, node: int, rows: Ints, steps: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Those rows of a noisy-MAX CPT, in each draw: each is [cell, chain]."""
    parent_states = np.unravel_index(rows, constrained.given.shape(node)[:-1])
    tables = (constrained.rewriting.noisy_max(node, step.T.astype(np.float64)).rows(parent_states) for step in steps)
    return [table.reshape(len(table), -1).T.astype(steps[0].dtype) for table in tables]
