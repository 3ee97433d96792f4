"""The verdict on a run of `bayes`: each CPT is judged, by its worst cell and by its cells together.

Among many cells, some R-hat passes any fixed limit by chance. So a limit is what chains that mix tolerably would pass
in one run of a hundred, anywhere among that many cells or CPTs. For m half chains of n draws, each worth e
independent draws,

    R-hat**2 = (n - 1) / n + F / e,    where F has the F distribution with m - 1 and m (n - 1) degrees of freedom.

The data may not determine the CPTs around a hidden node. Such a group is judged in the same way on what they do
determine, which is how likely its rows of data are.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipeline.engine import compile_circuit, row_log_likelihoods
from pipeline.estimators.bayes.judging.diagnostics import Diagnostics, diagnose
from pipeline.estimators.latent.groups import HiddenGroup
from pipeline.estimators.problem import Problem
from pipeline.model import Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.dataset import rows_of
from pipeline.model.draw import stream
from pipeline.model.errors import listed

_FALSE_ALARMS = 0.01
_SOUND = 1.1  # No limit is lower.
_STUCK = 1.4  # No limit is higher: one chain of four that never meets the rest gives 1.5.
_SHARE_OF_STUCK = 0.8  # Among more chains one shows less, so a limit is at most this share of the way to its R-hat.
# What a half chain must be worth, in independent draws, for its worst cell and for a whole CPT.
_CELL_WORTH = 12.5
_TABLE_WORTH = 25.0
# So many rows of a hidden group are checked, or as many as those terms allow.
_CHECKED_ROWS = 200
_MOST_TERMS = 2**22
_FEWEST_ROWS = 20
_SHOWN_NODES = 5


class _Failures(NamedTuple):
    """Of some sets of R-hats."""

    sets: list[int]  # that fail, the worst first
    is_sure: bool  # Otherwise the draws are too few to tell them from chance.


class RowLikelihoods:
    """The log-likelihoods of some of a hidden group's distinct rows, and their weighted sum. They may be too large."""

    def __init__(self, problem: Problem, group: HiddenGroup) -> None:
        self.group = group
        rows = group.distinct_rows(problem.data.values, problem.data.weights)
        lots = stream(*problem.seed, "checked rows").standard_exponential(len(rows))
        chosen = np.argsort(lots / np.maximum(rows.weights, 1e-300))[:_CHECKED_ROWS]  # The commoner, the likelier.
        chosen = chosen[rows.weights[chosen] > 0]
        terms = compile_circuit(group.network, rows_of(rows, chosen)).terms
        n_affordable = len(chosen) * _MOST_TERMS // max(terms, 1)
        if n_affordable < min(len(chosen), _FEWEST_ROWS):
            raise TooLargeError(f"the rows take {terms:,} terms")
        self._rows = rows_of(rows, chosen[:n_affordable])

    def diagnosed(self, draws: Sequence[np.ndarray]) -> Diagnostics:
        """Over draws that are each [cell, chain]."""
        tables = np.vstack([self.group.tables(draw.T) for draw in draws])
        logs = row_log_likelihoods(self.group.network, self._rows, tables)
        logs = np.column_stack([logs, logs @ self._rows.weights])
        return diagnose(logs.reshape(len(draws), -1, logs.shape[1]))


def disagreeing_nodes(network: Network, judged: Bools, r_hat: Floats, chains: int, draws: int) -> list[int]:
    """The nodes whose CPTs fail, the worst first. `judged` and `r_hat` are [cell]."""
    return _failures(r_hat, judged, network.offsets[:-1], chains, draws).sets


def disagreement(network: Network, judged: Bools, r_hat: Floats, chains: int, draws: int) -> str | None:
    """Why the chains cannot be said to agree on the CPTs; None if they can. `judged` and `r_hat` are [cell]."""
    nodes, is_sure = _failures(r_hat, judged, network.offsets[:-1], chains, draws)
    if not nodes:
        return None
    cell = network.offsets[nodes[0]] + int((r_hat * judged)[network.cells(nodes[0])].argmax())
    shown = ", ".join(repr(network.names[node]) for node in nodes[:_SHOWN_NODES])
    more = ", ..." if len(nodes) > _SHOWN_NODES else ""
    n_judged = np.logical_or.reduceat(judged, network.offsets[:-1]).sum()
    finding = (
        f"in {len(nodes):,} of {n_judged:,} CPTs ({shown}{more}); "
        f"R-hat is {r_hat[cell]:.3g} at {network.describe_row(network.row_of(cell))}"
    )
    return _worded(finding, is_sure, draws)


def disagreement_on_rows(
    network: Network, groups: Sequence[HiddenGroup], r_hats: Sequence[Floats], chains: int, draws: int
) -> str | None:
    """Likewise for hidden groups, each of which has the R-hats of its `RowLikelihoods`."""
    if not groups:
        return None
    r_hat = np.concatenate(r_hats)
    starts = np.cumsum([0, *map(len, r_hats[:-1])])
    failed, is_sure = _failures(r_hat, np.ones(len(r_hat), bool), starts, chains, draws)
    if not failed:
        return None
    names = [network.names[node] for group in failed for node in groups[group].hidden]
    finding = (
        f"on how likely the rows are under the CPTs around the hidden {listed(names, _SHOWN_NODES)}; "
        f"R-hat is {r_hats[failed[0]].max():.3g}"
    )
    return _worded(finding, is_sure, draws)


def _worded(finding: str, is_sure: bool, draws: int) -> str:
    if is_sure:
        return f"the chains disagree {finding}"
    return f"the chains may disagree {finding}, but {draws} draws of each are too few to tell among so many cells"


def _failures(r_hat: Floats, judged: Bools, starts: Ints, chains: int, draws: int) -> _Failures:
    """Each set runs from its start to the next, and is judged by its worst R-hat and by their mean."""
    if not (r_hat[judged] > _SOUND).any():
        return _Failures([], is_sure=False)
    r_hat = np.where(judged, r_hat, 0.0)
    sizes = np.add.reduceat(judged, starts, dtype=np.int64)
    worst = np.maximum.reduceat(r_hat, starts)
    mean = np.add.reduceat(r_hat, starts) / np.maximum(sizes, 1)
    cell_limit = _chance_limit(int(sizes.sum()), chains, draws, _CELL_WORTH)
    table_limit = _chance_limit(int(np.count_nonzero(sizes)), chains, draws, _TABLE_WORTH)
    highest = _highest_limit(chains)
    failed = (worst > min(cell_limit, highest)) | (mean > min(table_limit, highest))
    return _Failures(
        sorted(np.flatnonzero(failed).tolist(), key=lambda own: -worst[own]),
        is_sure=bool(((worst > cell_limit) | (mean > table_limit)).any()),
    )


def _highest_limit(chains: int) -> float:
    """Under the R-hat of one chain that lies wholly above the rest, which holds the top share q of the normal scores:

    variance between the chains = phi(Phi**-1(q))**2 / (q (1 - q)), of a total of 1
    """
    share = 1 / chains
    between = NormalDist().pdf(NormalDist().inv_cdf(share)) ** 2 / (share * (1 - share))
    apart = math.sqrt(1 + between / (1 - between) * 2 * chains / (2 * chains - 1))
    return min(max(1 + _SHARE_OF_STUCK * (apart - 1), _SOUND), _STUCK)


def _chance_limit(tests: int, chains: int, draws: int, worth: float) -> float:
    from scipy.special import fdtri  # Most runs need no limit, and the import takes a tenth of a second.

    halves = 2 * chains
    length = draws // 2
    chance = _FALSE_ALARMS / (2 * tests)  # Each R-hat is the larger of two.
    ratio = fdtri(halves - 1, halves * (length - 1), 1 - chance)
    return max(math.sqrt((length - 1) / length + ratio / min(length, worth)), _SOUND)
