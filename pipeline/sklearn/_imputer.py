"""A network as an imputer."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_consistent_length

from pipeline.analysis.averaging import best_completions
from pipeline.analysis.files import hidden_nodes
from pipeline.analysis.options import wants_arcs
from pipeline.formats.tabular.filetypes.frames import from_pandas, to_pandas
from pipeline.formats.tabular.filling import own_columns_filled
from pipeline.formats.tabular.grid import text_of
from pipeline.formats.tabular.markers import Markers, own_markers, resolved
from pipeline.formats.tabular.matching.columns import match_columns
from pipeline.formats.tabular.observations import Reading
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import trimmed
from pipeline.model import MISSING, InputError
from pipeline.model.errors import Notice, listed, notify, suggest, whole_number
from pipeline.model.network import Structure
from pipeline.sklearn._base import NetworkEstimator, table_like, unused_name


@dataclass(eq=False, repr=False, kw_only=True)
class NetworkImputer(OneToOneFeatureMixin, TransformerMixin, NetworkEstimator):
    """Impute each row's missing values with their jointly most probable states, under a network learned from X.

    Parameters
    ----------
    network : anything that `pipeline.fit` takes, or "learn", optional
        By default a latent class model, in which one hidden node is the only parent of every column. With "learn", the
        arcs between the columns are learned, and `options` are those of `pipeline.learn_structure`. A DataFrame's
        columns are matched to the nodes by name, and a node that has none is hidden, with a note. An array's must be
        the nodes in order, without the target and the hidden ones.
    target : str, optional
        The node of the `network` that y holds. Then y helps to learn the CPTs, but is never used to impute.
    n_classes : int, default 8
        The number of states of the hidden node, if there is no `network`.
    method : str or callable, optional
        As for `pipeline.fit`. By default "bayes"; or "map" for latent classes, on which chains seldom agree.
    prior, knowledge, hidden, seed : optional
        As for `pipeline.fit`.
    options : dict, optional
        Any other keywords of `pipeline.fit`, such as {"restarts": 8, "threads": 1}.

    Attributes
    ----------
    result_ : FitResult
        The fit, which can be passed to `pipeline.impute` and the other functions.
    n_features_in_ : int
        The number of columns of X in `fit`.
    feature_names_in_ : ndarray
        The names of those columns, if they had names.

    Notes
    -----
    If the network does not declare its states, they are those of the training rows. A value that first appears in
    `transform` is left as it is and is not used as evidence, with a warning. A column that matches no node is passed
    through unchanged, even if it has missing values.

    Examples
    --------
    >>> import pipeline as bn
    >>> from pipeline.sklearn import NetworkImputer
    >>> X = bn.sample("asia", 500, missing=0.2)
    >>> bool(NetworkImputer("asia", method="map").fit_transform(X).notna().all(axis=None))
    True
    """

    n_classes: int = 8

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the CPTs.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, columns)
            The training data, which may have missing values.
        y : array_like of shape (rows,), optional
            It is used only if there is a `target`.
        sample_weight : array_like of shape (rows,), optional
            How many observations each row counts as. Survey weights need `options={"weight_kind": "survey"}`.

        Returns
        -------
        NetworkImputer
            The fitted estimator.
        """
        target = self._named_target
        model, frame = self._training_frame(X, target)
        if target is not None:
            _check_target([target] if wants_arcs(self.network) else model.names if model else (), frame, target, y)
        defaults: dict[str, Any]
        if wants_arcs(self.network):
            defaults = {}
        elif model is None:
            latent = unused_name("latent class", self._names)
            model = Structure({latent: []} | {name: [latent] for name in self._names if name not in self._unused})
            defaults = {"method": "map", "hidden": {latent: whole_number("n_classes", self.n_classes, 1)}}
        else:
            defaults = {"hidden": dict.fromkeys(self._without_columns(model, frame))}
        reading = self._learn(model, frame, target, y, sample_weight, **defaults)
        self._examples = {node: _examples(reading, node) for node in reading.columns}
        return self

    def transform(self, X: Any) -> Any:
        """Impute the missing values, and leave all other values as they are.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, columns)
            The data, with the same columns as in `fit`.

        Returns
        -------
        DataFrame or ndarray
            A frame of pandas, Polars or Arrow if X is one.
        """
        reading = self._read(X, self._named_target, is_used=True)
        completed = best_completions(self._model, reading.data, reading.columns)
        if not self._has_own_states:
            reading = _with_new_values_kept(reading, self._options)
        frame = to_pandas([own_columns_filled(reading, completed, self._options, self._examples)])
        return table_like(X, frame)

    def _without_columns(self, model: Any, frame: Any) -> list[str]:
        """The nodes that have no column, though the user did not call them hidden."""
        if self._named_target is not None:
            frame = frame.assign(**{self._named_target: None})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # The fit will give them.
            found = match_columns(
                from_pandas(frame), model.names, getattr(model, "labels", {}), self._given_options, None
            ).nodes
        absent = [node for node in model.names if node not in found and node not in hidden_nodes(self.hidden)]
        if absent:
            notify(f"X has no column for {listed(absent)}: taken as hidden. If y holds such a node, name it as target=")
        return absent


def _check_target(nodes: Sequence[str], frame: Any, target: str, y: Any) -> None:
    if target not in nodes:
        raise InputError(f"target = {target!r} must be a node of the network{suggest(target, nodes)}")
    if y is None:
        raise InputError(f"the target is {target!r}, so fit needs y")
    check_consistent_length(frame, y)


def _examples(reading: Reading, node: str) -> list[Any]:
    """The values that a node's column shows, which say how its states are spelled."""
    levels, codes = reading.grid.columns[reading.columns[node]].cells
    is_seen = reading.data.values[:, reading.network.index(node)] != MISSING
    return [levels[level] for level in np.unique(codes[is_seen]).tolist()]


def _with_new_values_kept(reading: Reading, options: ReadOptions) -> Reading:
    """The same, but that values which were missing only for being new now pass for observed. So does a word like NA."""
    grid = reading.grid
    given = resolved(options.na, [column.name for column in grid.columns], reading.network.names)
    own = own_markers(given, {node: grid.columns[position].name for node, position in reading.columns.items()})
    data = copy.copy(reading.data)
    data.values = data.values.copy()
    for node, position in reading.columns.items():
        markers = Markers([*given.everywhere, *own.get(node, ())])
        levels, codes = grid.columns[position].cells
        is_value = np.array([not markers.is_sure(trimmed(text_of(level))) for level in levels])
        data.values[is_value[codes], reading.network.index(node)] = 0
    return replace(reading, data=data)
