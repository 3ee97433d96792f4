"""Inference for each row under a mixture. Its members count for more in the rows that they explain better.

The engine is imported where it is needed, so that bad input never waits for numba.
"""

from collections.abc import Collection

import numpy as np

from pipeline.model import MISSING, Dataset, Network
from pipeline.model.additions import missing_rates, with_indicators
from pipeline.model.arrays import Floats, Ints
from pipeline.model.dataset import without_values_of
from pipeline.model.mixture import Mixture


def log_likelihoods(model: Mixture, data: Dataset) -> Floats:
    """[row], unweighted; minus infinity for a row that is impossible. A row's decisions count for nothing."""
    logs = _by_member(model, data)
    for node in map(model.network.index, model.network.declared.decisions):
        chances = model.network.theta[model.network.cells(node)]  # They are the same whatever is known.
        logs -= np.where(data.values[:, node] == MISSING, 0.0, np.log(chances[data.values[:, node]]))
    return model.log_mean(logs)


def evidence_for(
    network: Network, data: Dataset, node: int, observed: Collection[str] | None = None
) -> tuple[Network, Dataset]:
    """What a node is predicted from, which is all but its own values and whether it has any."""
    rates = {other: own for other, own in missing_rates(network, observed).items() if other != node}
    return with_indicators(network, without_values_of(data, node), rates)


def target_posteriors(
    model: Mixture, data: Dataset, node: int, observed: Collection[str] | None, threads: int = 1
) -> Floats:
    """[row, state], from the columns of the `observed` nodes. A row that is impossible is an error."""
    from pipeline.engine import node_posteriors, require_possible

    total = np.zeros((len(data), model.network.cards[node]))
    for member, shares in zip(model.members, _shares(model, without_values_of(data, node)), strict=True):
        network, rows = evidence_for(member, data, node, observed)
        require_possible(network, rows)
        total += shares[:, None] * node_posteriors(network, rows, node, threads)
    return total


def posteriors_of_missing(model: Mixture, data: Dataset, observed: Collection[str]) -> dict[int, Floats]:
    """For each node that has a missing value, its posterior in every row: [row, state]."""
    from pipeline.engine import missing_posteriors

    if not model.has_graphs:
        return missing_posteriors(*with_indicators(model.network, data, missing_rates(model.network, observed)))
    totals: dict[int, Floats] = {}
    for member, shares in zip(model.members, _shares(model, data), strict=True):
        for node, posterior in missing_posteriors(member, data).items():
            totals[node] = totals.get(node, 0.0) + shares[:, None] * posterior
    return {node: total / total.sum(axis=1, keepdims=True) for node, total in totals.items()}


def best_completions(model: Mixture, data: Dataset, observed: Collection[str]) -> Ints:
    """[row, node]. Over several graphs, it is the most probable of the completions that are best under one of them."""
    from pipeline.engine import most_probable

    if not model.has_graphs:
        return most_probable(*with_indicators(model.network, data, missing_rates(model.network, observed)))
    best = data.values.copy()
    best_logs = np.full(len(data), -np.inf)
    for member in model.members:
        completed = most_probable(member, data)
        new = np.flatnonzero((completed != best).any(axis=1))
        logs = _complete_log_likelihoods(model, completed[new])
        is_better = logs > best_logs[new]
        best[new[is_better]] = completed[new[is_better]]
        best_logs[new[is_better]] = logs[is_better]
    return best


def _complete_log_likelihoods(model: Mixture, values: Ints) -> Floats:
    """Of rows [row, node] that have no missing value. A family that several members share is looked up once."""
    columns = np.ascontiguousarray(values.T, np.int64)
    members = model.members
    logs = np.zeros((len(members), len(values)))
    for node in range(len(columns)):
        cells: dict[tuple[int, ...], Ints] = {}
        for own, member in zip(logs, members, strict=True):
            family = member.family(node)
            if family not in cells:
                cells[family] = np.ravel_multi_index(tuple(columns[list(family)]), member.shape(node))
            with np.errstate(divide="ignore"):
                own += np.log(member.theta[member.cells(node)])[cells[family]]
    return model.log_mean(logs)


def _by_member(model: Mixture, data: Dataset) -> Floats:
    from pipeline.engine import row_log_likelihoods

    return np.array([row_log_likelihoods(member, data) for member in model.members])


def _shares(model: Mixture, data: Dataset) -> Floats:
    """[member, row]."""
    return model.shares(_by_member(model, data)) if model.has_graphs else np.ones((1, len(data)))
