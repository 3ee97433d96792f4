"""The data as the chains hold them: node by node, with a copy of an incomplete row for each unit of its weight."""

from typing import NamedTuple

import numpy as np

from pipeline.model import MISSING, Dataset, Network, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.weights import are_sampling_weights

MAX_VALUES = 2**25  # rows times nodes
MAX_WEIGHT = 1e8
WEIGHT_UNIT = 2.0**-20  # Counts are summed as whole numbers of this, which is several times as quick as in doubles.
OBSERVED, ANY_STATE = 0, 1


class Rows(NamedTuple):
    """What all chains share."""

    observed: Ints  # [node, row]: a state, or MISSING
    weights: Ints  # [row], in units of WEIGHT_UNIT
    kinds: Ints  # [node, row]: OBSERVED, or else the place in `members` of the states that the value may be in
    members: Bools  # [kind, state]
    shares: Floats  # [node, state]: of its observed values, with one more row in each state


def rows_for_chains(network: Network, data: Dataset) -> Rows:
    """Equal complete rows become one. A row that says nothing is left out, and a respondent is never copied."""
    if data.weights.sum() > MAX_WEIGHT:
        raise TooLargeError(
            f"{data.source}: the rows are worth {data.weights.sum():,.0f}; "
            f"the limit for learning arcs is {MAX_WEIGHT:,.0f}"
        )
    kinds = (data.values == MISSING).astype(np.int32)
    members = [np.ones(network.cards.max(), bool)] * 2
    for node, sets in data.sets.items():
        kinds[:, node] = np.where(sets.which == MISSING, kinds[:, node], len(members) + sets.which)
        members += list(np.pad(sets.members, [(0, 0), (0, network.cards.max() - network.cards[node])]))

    is_complete = ~kinds.any(axis=1)
    _, firsts, groups = np.unique(data.values[is_complete], axis=0, return_index=True, return_inverse=True)
    incomplete = np.flatnonzero(~is_complete & (kinds != ANY_STATE).any(axis=1) & (data.weights > 0))
    copies = np.ones(len(incomplete)) if are_sampling_weights(data) else np.ceil(data.weights[incomplete])
    n_rows = len(firsts) + copies.sum()
    if n_rows * len(network.names) > MAX_VALUES:
        raise TooLargeError(
            f"{data.source}: {n_rows:,.0f} rows of {len(network.names):,} nodes are past the limit for learning arcs, "
            f"which is {MAX_VALUES:,} values. Learn the arcs from a sample of the rows, and then fit them to all"
        )
    rows = np.concatenate([np.flatnonzero(is_complete)[firsts], np.repeat(incomplete, copies.astype(np.int64))])
    weights = np.concatenate(
        [
            np.bincount(groups.ravel(), data.weights[is_complete], len(firsts)),
            np.repeat(data.weights[incomplete] / copies, copies.astype(np.int64)),
        ]
    )
    return Rows(
        observed=np.ascontiguousarray(data.values[rows].T),
        weights=np.rint(weights / WEIGHT_UNIT).astype(np.int64),
        kinds=np.ascontiguousarray(kinds[rows].T),
        members=np.array(members),
        shares=_shares(network, data),
    )


def _shares(network: Network, data: Dataset) -> Floats:
    shares = np.zeros((len(network.names), network.cards.max()))
    for own, card, values in zip(shares, network.cards, data.values.T, strict=True):
        counts = np.bincount(values[values != MISSING], data.weights[values != MISSING], card) + 1.0
        own[:card] = counts / counts.sum()
    return shares


def first_completion(rows: Rows, rng: np.random.Generator) -> np.ndarray:
    """[node, row], with each missing value drawn by itself from its node's shares."""
    values = rows.observed.astype(np.uint16)
    for own, kinds, shares in zip(values, rows.kinds, rows.shares, strict=True):
        for kind in np.unique(kinds[kinds != OBSERVED]).tolist():
            chances = shares * rows.members[kind]
            own[kinds == kind] = rng.choice(len(chances), np.count_nonzero(kinds == kind), p=chances / chances.sum())
    return values
