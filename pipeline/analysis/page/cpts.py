"""The learned CPTs, and where they differ most from the file's own."""

from typing import NamedTuple

import numpy as np

from pipeline.analysis.page.wording import Listing, amount, describe, family_states, probability
from pipeline.estimators.problem import Estimate, Problem
from pipeline.model import Network
from pipeline.model.declared import NOTHING

MAX_SHOWN_NODES = 2000
_CELLS_IN_ALL = 60_000
_MOST_ROWS = 256
_FEWEST_ROWS = 8
_MOST_STATES = 24
_SHOWN_MOVES = 15
_LEAST_MOVE = 0.0005
_ROWS_FOR_HALF_TRUST = 20


class Row(NamedTuple):
    """One row of a CPT, in words."""

    given: list[str]
    cells: list[tuple[str, str]]  # each probability, and its interval or nothing
    data: str  # how many rows of data are behind it
    is_sparse: bool


class CPT(NamedTuple):
    """As much of a node's CPT as the page has room for."""

    name: str
    label: str
    parents: list[str]
    states: list[str]
    rows: list[Row]
    remarks: list[str]


def cpts_of(network: Network, problem: Problem, estimate: Estimate) -> list[CPT]:
    """Those of the first nodes, in order."""
    nodes = range(min(len(network.names), MAX_SHOWN_NODES))
    behind = network.row_sums(estimate.counts_behind)
    is_sparse = np.zeros(len(behind), bool)
    is_sparse[estimate.sparse_rows(network)] = True
    ranks = np.nan_to_num(behind)
    if estimate.posterior:  # A large noisy-MAX CPT has no counts, and intervals in only a few rows.
        ranks = ranks + ~np.isnan(estimate.posterior.summaries["lower"][network.row_starts[:-1]])
    return [
        _cpt(network, problem, estimate, node, _CELLS_IN_ALL // len(nodes), behind, ranks, is_sparse) for node in nodes
    ]


def _cpt(
    network: Network,
    problem: Problem,
    estimate: Estimate,
    node: int,
    room: int,
    behind: np.ndarray,
    ranks: np.ndarray,
    is_sparse: np.ndarray,
) -> CPT:
    name = network.names[node]
    states = list(network.states[node][:_MOST_STATES])
    own = slice(network.row_of(network.offsets[node]), network.row_of(network.offsets[node + 1] - 1) + 1)
    most_rows = int(np.clip(room // len(states), _FEWEST_ROWS, _MOST_ROWS))
    shown = own.start + np.sort(np.argsort(-ranks[own], kind="stable")[:most_rows])
    rows = []
    for row in shown:
        cells = range(network.row_starts[row], network.row_starts[row] + len(states))
        worded = [(probability(network.theta[cell]), _interval(estimate, cell)) for cell in cells]
        given = [state for _, state in family_states(network, cells[0])[:-1]]
        rows.append(Row(given, worded, amount(behind[row]), bool(is_sparse[row])))

    n_rows = own.stop - own.start
    remarks = ["fixed, not learned"] if node in problem.fixed else []
    if name in network.declared.decisions:
        remarks.append("a decision: this is how it was made in the data")
    if network.declared.stated.get(name, NOTHING).off:
        remarks.append("noisy-MAX")
    if is_sparse[own].any():
        remarks.append(f"almost no data in {is_sparse[own].sum():,} of {n_rows:,} rows")
    if len(rows) < n_rows:
        remarks.append(f"showing the {len(rows):,} of {n_rows:,} rows that have the most data")
    if len(states) < network.cards[node]:
        remarks.append(f"showing the first {len(states)} of {network.cards[node]:,} states")
    label = network.labels.get(name, name)
    parents = [network.names[parent] for parent in network.parents[node]]
    return CPT(name, "" if label == name else label, parents, states, rows, remarks)


def _interval(estimate: Estimate, cell: int) -> str:
    posterior = estimate.posterior
    if posterior is None or not posterior.summaries["lower"][cell] < posterior.summaries["upper"][cell]:
        return ""
    return f"{posterior.summaries['lower'][cell]:.3f} to {posterior.summaries['upper'][cell]:.3f}"


def moved_most(network: Network, problem: Problem, estimate: Estimate) -> Listing | None:
    """The largest change in each parent configuration, for the rows that changed most. None if the file had no CPTs.

    A row with almost no data is left out: it moved to the prior, which says nothing against the file. One with little
    data moves by chance, so its change counts for less.
    """
    if not problem.network.has_tables:
        return None
    changes = np.abs(network.theta - problem.network.theta)
    largest = np.maximum.reduceat(changes, network.row_starts[:-1])
    for node, unlearned in problem.network.declared.unlearned.items():
        largest[network.row_of(network.cells(node).start) + np.flatnonzero(unlearned)] = 0
    behind = network.row_sums(estimate.counts_behind)
    largest[behind.round(6) < 1] = 0
    trust = np.nan_to_num(behind / (behind + _ROWS_FOR_HALF_TRUST), nan=1.0)
    moved = np.flatnonzero(largest >= _LEAST_MOVE)
    rows = []
    for row in moved[np.argsort(-(largest * trust)[moved], kind="stable")[:_SHOWN_MOVES]]:
        start, end = network.row_starts[row : row + 2]
        cell = int(start + changes[start:end].round(9).argmax())
        before = problem.network.theta[cell]
        worded = [describe(network, cell), probability(before), probability(network.theta[cell])]
        if estimate.posterior:
            is_outside = (
                before < estimate.posterior.summaries["lower"][cell]
                or before > estimate.posterior.summaries["upper"][cell]
            )
            interval = _interval(estimate, cell)
            worded += [interval, interval and ("yes" if is_outside else "no")]
        rows.append([*worded, amount(behind[row])])
    of_intervals = ["interval", "file's value outside it"] if estimate.posterior else []
    return Listing(["probability", "in the file", "learned", *of_intervals, "rows of data"], rows)
