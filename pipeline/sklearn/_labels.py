"""The labels in y, and the states of the target that they stand for.

scikit-learn's `cross_val_predict`, voting, stacking and bagging hand an estimator an array of each label's rank among
the sorted labels. Where the target's states are declared, such ranks are read as the states in sorted order.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.averaging import target_posteriors
from pipeline.analysis.result import FitResult
from pipeline.formats.tabular.grid import plain, text_of
from pipeline.formats.tabular.markers import Markers, own_markers, resolved
from pipeline.formats.tabular.observations import Reading
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import trimmed, value_of
from pipeline.formats.tabular.synonyms import own_spellings, synonyms_of
from pipeline.model import MISSING, Dataset, InputError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.errors import listed
from pipeline.model.mixture import Mixture

_DECISIVE = 10.0  # nats


def are_missing(labels: np.ndarray, target: str, options: ReadOptions, *, words_too: bool) -> Bools:
    """Which labels are nulls or markers. A word such as NA is one only if the user said so, or `words_too`."""
    given = resolved(options.na, [target], options.na.by_column)
    markers = Markers([*given.everywhere, *own_markers(given, {target: target}).get(target, ())])
    codes, distinct = pd.factorize(labels)
    texts = [trimmed(text_of(plain(label))) for label in distinct]
    is_marker = [text in markers if words_too else markers.is_sure(text) for text in texts]
    return np.array([*is_marker, True])[codes]


def as_classes(y: Any, labels: np.ndarray, is_counted: Bools) -> Any:
    """The labels as a column that declares them, so that each is a state whatever it looks like."""
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(y).set_categories(pd.Categorical(y)[is_counted].remove_unused_categories().categories)
    try:
        classes = sorted(set(labels[is_counted].tolist()))
    except TypeError:
        raise InputError("the labels in y must be all text or all numbers") from None
    return pd.Categorical.from_codes(pd.Index(classes).get_indexer(labels), pd.Index(classes))


def ranked_states(y: Any, target: str, states: Sequence[str], options: ReadOptions) -> dict[str, str]:
    """The state of each label, if y holds scikit-learn's ranks; or else nothing."""
    if not _may_be_ranks(y, len(states)):
        return {}
    labels = np.unique(y).tolist()
    explained = {value_of(text) for text in [*states, *synonyms_of(options.values, target, states)]}
    if explained.issuperset(labels) or (options.codes and labels[0] >= options.first_code):
        return {}
    if labels[-1] + 1 < len(states):
        raise InputError(
            f"y holds the numbers 0 to {labels[-1]}, as it does when scikit-learn has encoded it, but {target!r} has "
            f"the {len(states)} states {listed(states)}. Say which each is with {_by_values(target, {0: states[0]})}"
        )
    order = range(len(states)) if options.codes else _sorted(target, states, options)
    return {str(rank): states[state] for rank, state in enumerate(order)}


def _may_be_ranks(y: Any, n_states: int) -> bool:
    return isinstance(y, np.ndarray) and y.dtype.kind in "iu" and y.min() >= 0 and y.max() < n_states


def _sorted(target: str, states: Sequence[str], options: ReadOptions) -> list[int]:
    """The states' indices, in the order in which their labels sort."""
    spellings = own_spellings(options.values, target, states)
    numbers = list(map(value_of, spellings))
    keys: Sequence[Any] = spellings if None in numbers else numbers
    return sorted(range(len(states)), key=keys.__getitem__)


def _by_values(target: str, states: Mapping[int, str]) -> str:
    return f"options={{'values': {{{target!r}: {dict(states)!r}}}}}"


def refuse_swapped_classes(result: FitResult, reading: Reading, y: Any, target: str, options: ReadOptions) -> None:
    """Refuse numbers in y that the fit explains far better if ranks are taken for indices, or indices for ranks.

    Nothing in the numbers tells which they are. CPTs that are learned afresh suit either, but those that were kept
    from the network suit only one.
    """
    network = reading.network
    node = network.index(target)
    states = network.states[node]
    if not _may_be_ranks(y, len(states)) or synonyms_of(options.values, target, states):
        return
    labels = y.ravel()
    chosen = reading.data.values[:, node]
    orders = [np.arange(len(states)), np.array(_sorted(target, states, options))]
    rivals = [order for order in orders if ((order[labels] != chosen) & (chosen != MISSING)).any()]
    if not rivals:
        return
    support = _support(result, reading, node)
    rows = np.flatnonzero(chosen != MISSING)
    for order in rivals:
        gains = support[rows, order[labels[rows]]] - support[rows, chosen[rows]]
        if gains.sum() > _DECISIVE:
            raise InputError(
                f"the numbers in y were read as {_meanings(labels[rows], chosen[rows], states)}, but the network's "
                f"CPTs fit far better the other way. If scikit-learn has encoded y, they are the ranks of the sorted "
                f"labels. Say what they are, as with {_by_values(target, _meanings(labels, order[labels], states))}"
            )


def _meanings(labels: Ints, chosen: Ints, states: Sequence[str]) -> dict[int, str]:
    return {label: states[state] for label, state in sorted(set(zip(labels.tolist(), chosen.tolist(), strict=True)))}


def _support(result: FitResult, reading: Reading, node: int) -> Floats:
    """log P(the rest of the row | each state of the node), but for a constant in each row: [row, state]."""
    network = result.network
    blank = Dataset(network, np.full((1, len(network.names)), MISSING))
    posteriors = target_posteriors(Mixture(network), reading.data, node, reading.columns)
    priors = target_posteriors(Mixture(network), blank, node, ())
    return np.log(np.maximum(posteriors, 1e-9)) - np.log(np.maximum(priors, 1e-9))
