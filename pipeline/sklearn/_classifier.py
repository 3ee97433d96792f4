"""A network as a classifier."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from pipeline.analysis.averaging import target_posteriors
from pipeline.formats.tabular.grid import text_of
from pipeline.metrics.classification import most_probable_states, weighted_mean
from pipeline.model import MISSING, InputError
from pipeline.model.arrays import Floats, Ints
from pipeline.model.errors import listed, suggest
from pipeline.model.network import Structure
from pipeline.sklearn._base import NetworkEstimator, unused_name
from pipeline.sklearn._labels import are_missing


@dataclass(eq=False, repr=False)
class NetworkClassifier(ClassifierMixin, NetworkEstimator):
    """Learn a network's CPTs from X and y, and predict y by exact inference from each row's observed values.

    X may have missing values, and so may y: a row with no label still counts.

    Parameters
    ----------
    network : anything that `pipeline.fit` takes, or "learn", optional
        By default naive Bayes, in which the target is the only parent of every column. With "learn", the arcs are
        learned too, `options` are those of `pipeline.learn_structure`, and predictions average over the graphs. A
        DataFrame's columns are matched to the nodes by name. An array's must be the nodes in order, without the target
        and the hidden ones.
    target : str, optional
        The node that y holds. It may be left out if y is a Series of that name, or if there is no `network`.
    method, prior, knowledge, hidden, seed : optional
        As for `pipeline.fit`.
    options : dict, optional
        Any other keywords of `pipeline.fit`, such as {"sweeps": 500, "threads": 1}.

    Attributes
    ----------
    result_ : FitResult
        The fit, which can be passed to `pipeline.query` and the other functions.
    classes_ : ndarray
        The labels that y holds, sorted. If the target has other states too, probabilities are shared among these alone.
    n_features_in_ : int
        The number of columns of X in `fit`.
    feature_names_in_ : ndarray
        The names of those columns, if they had names.

    Notes
    -----
    If the network does not declare its states, they are those of the training rows, and a new value is later read as
    missing, with a note. If it does, an array y of the numbers from 0 stands for the target's states in sorted order,
    since that is how scikit-learn encodes labels.

    Examples
    --------
    >>> import pipeline as bn
    >>> from pipeline.sklearn import NetworkClassifier
    >>> from sklearn.model_selection import cross_val_score
    >>> X = bn.sample("asia", 500, missing=0.2).drop(columns="bronc")
    >>> y = bn.sample("asia", 500)["bronc"]
    >>> scores = cross_val_score(NetworkClassifier("asia", "bronc", method="map"), X, y)
    >>> bool(scores.mean() > 0.7)
    True
    """

    target: str | None = None
    _: KW_ONLY
    method: Any = "bayes"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the CPTs.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, columns)
            The other nodes. If it has a column for the target, y takes its place.
        y : array_like of shape (rows,)
            The labels. It may be left out if X has the target's column.
        sample_weight : array_like of shape (rows,), optional
            How many observations each row counts as. Survey weights need `options={"weight_kind": "survey"}`.

        Returns
        -------
        NetworkClassifier
            The fitted estimator.
        """
        target = self._named_target
        columns = getattr(X, "column_names", getattr(X, "columns", ()))
        if y is None and not any(text_of(column) == target for column in columns):
            raise InputError("NetworkClassifier requires y to be passed, but the target y is None")
        target = target or text_of(getattr(y, "name", None)) or None
        model, frame = self._training_frame(X, target)
        if y is None:
            y = frame[target]
        labels = _labels(y)
        check_consistent_length(frame, labels)
        if model is None:
            target = self._named_target or unused_name(target or "class", self._names)
            features = [name for name in self._names if name != target and name not in self._unused]
            model = Structure({target: []} | {name: [target] for name in features})
        elif target is None:
            raise InputError("say which node y holds, with target=")
        elif target not in model.names:
            raise InputError(f"the network has no node {target!r} for y{suggest(target, model.names)}")
        self._target = target
        reading = self._learn(model, frame, target, y if isinstance(y, pd.Series) else labels, sample_weight)
        self.classes_, self._states = _classes(labels, reading.data.values[:, reading.network.index(target)])
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Compute each row's posterior probability of each class.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, columns)
            The data, with the same columns as in `fit`.

        Returns
        -------
        ndarray of shape (rows, classes)
            In the order of `classes_`.
        """
        reading = self._read(X, getattr(self, "_target", None))
        node = reading.network.index(self._target)
        chances = target_posteriors(self._model, reading.data, node, reading.columns)[:, self._states]
        totals = chances.sum(axis=1, keepdims=True)
        if not totals.all():
            raise InputError(f"{reading.data.describe_row(int(totals.argmin()))} rules out every class that y held")
        return chances / totals

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class of each row. A tie goes to the first of the classes.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, columns)
            The data, with the same columns as in `fit`.

        Returns
        -------
        ndarray of shape (rows,)
            Labels, out of `classes_`.
        """
        best = most_probable_states(self.predict_proba(X))
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy, over the rows whose label is not missing.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, columns)
            The data, with the same columns as in `fit`.
        y : array_like of shape (rows,)
            The true labels.
        sample_weight : array_like of shape (rows,), optional
            How many observations each row counts as.

        Returns
        -------
        float
            From 0 to 1.
        """
        labels = _labels(y)
        predicted = self.predict(X)
        check_consistent_length(predicted, labels, sample_weight)
        is_missing = are_missing(labels, self._target, self._options, words_too=self._has_own_states)
        is_known = ~is_missing | pd.Index(labels).isin(self.classes_)
        weights = np.ones(len(labels)) if sample_weight is None else np.asarray(sample_weight, np.float64)
        return weighted_mean(predicted[is_known] == labels[is_known], weights[is_known])


def _labels(y: Any) -> np.ndarray:
    labels = y.to_numpy() if isinstance(y, pd.Series) else column_or_1d(y, warn=True)
    known = labels[~pd.isna(labels)]
    if not len(known):
        raise InputError("every label in y is NaN or None")
    if known.dtype != object:
        check_classification_targets(check_array(known, ensure_2d=False, dtype=None, input_name="y"))
    return labels


def _classes(labels: np.ndarray, states: Ints) -> tuple[np.ndarray, Ints]:
    """The distinct labels, and the state that each was read as."""
    known = labels[states != MISSING]
    if known.dtype == object and not isinstance(next(iter(known), ""), str):
        known = pd.Series(known).infer_objects().to_numpy()
    try:
        classes, firsts = np.unique(known, return_index=True)
    except TypeError:
        raise InputError("the labels in y must be all text or all numbers") from None
    own_states = states[states != MISSING][firsts]
    if not len(classes):
        raise InputError("no label in y is a state of the target")
    if len(set(own_states)) < len(classes):
        same = classes[own_states == np.bincount(own_states).argmax()]
        raise InputError(f"the labels {listed(map(str, same))} in y are read as one state; spell them alike")
    return classes, own_states
