"""What the two estimators share: reading scikit-learn's input as observations of nodes, and fitting to it."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.files import HiddenNodes, hidden_nodes, model_of
from pipeline.analysis.fit import fit
from pipeline.analysis.options import LEARN, wants_arcs
from pipeline.formats.tabular.grid import text_of
from pipeline.formats.tabular.observations import Reading, read_against
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.synonyms import synonyms_of
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.errors import Notice, listed, notify
from pipeline.model.mixture import Mixture
from pipeline.model.network import Structure
from pipeline.sklearn._labels import are_missing, as_classes, ranked_states, refuse_swapped_classes

_OWN_PARAMETERS = ("method", "prior", "knowledge", "hidden", "seed")
_READING_KEYWORDS = frozenset(ReadOptions.__annotations__) - {"weights", "names"}


@dataclass(eq=False, repr=False)
class NetworkEstimator(BaseEstimator):
    """The shared parameters. The generated `__init__` names each and only stores it, as scikit-learn requires."""

    network: Any = None
    _: KW_ONLY
    target: str | None = None
    method: Any = None
    prior: str | Mapping[str, str] | None = None
    knowledge: Any = None
    hidden: HiddenNodes = ()
    seed: int = 0
    options: Mapping[str, Any] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    @property
    def _model(self) -> Mixture:
        """What the fit gave, with its graphs if it learned the arcs."""
        return model_with_draws(self.result_, None, None)

    @property
    def _named_target(self) -> str | None:
        """`target` as text. A number is a name, as a column's label is."""
        return None if self.target is None else text_of(self.target)

    def _training_frame(self, X: Any, target: str | None) -> tuple[Network | Structure | None, Any]:
        """The model, if one was given; and X, with the names that its columns go by from now on."""
        self.__dict__.pop("result_", None)
        model = None if self.network is None or wants_arcs(self.network) else model_of(self.network)
        frame = self._checked(X, reset=True)
        names = list(map(text_of, frame.columns))
        are_nodes = model is not None and _is_table(X) and not set(names).isdisjoint(model.names)
        self._has_names = hasattr(self, "feature_names_in_") or are_nodes
        if self._has_names:
            self._names = names
        elif model is None:
            self._names = [f"x{place}" for place in range(len(names))]
        else:
            self._names = [node for node in model.names if node != target and node not in hidden_nodes(self.hidden)]
            if len(self._names) != len(names):
                raise InputError(
                    f"X has {len(names)} columns with no names, which must be these {len(self._names)} nodes in order: "
                    f"{listed(self._names)}. Pass a DataFrame to match them by name"
                )
            if self._names != names and set(self._names) == set(names):
                raise InputError(
                    f"X's columns have no names, and the nodes are {listed(self._names)} in that order, so a number "
                    "may be a column's position or a node's name. Pass a DataFrame to match them by name"
                )
        self._has_own_states = isinstance(model, Network)
        self._unused = [] if model else _empty_columns(frame, self._names)
        return model, frame.set_axis(self._names, axis=1)

    def _checked(self, X: Any, *, reset: bool) -> Any:
        """As a frame. One that came as a frame keeps its columns' types."""
        if _is_table(X) and not isinstance(X, pd.DataFrame):
            import pyarrow

            X = pyarrow.table(X).to_pandas(integer_object_nulls=True)
        if not isinstance(X, pd.DataFrame):
            return pd.DataFrame(validate_data(self, X, reset=reset, dtype=None, ensure_all_finite="allow-nan"))
        if X.empty:
            check_array(np.empty(X.shape))  # for its message
        validate_data(self, X, reset=reset, skip_check_array=True)
        return X

    @property
    def _given_options(self) -> ReadOptions:
        """Those of `options` that say how to read data."""
        return ReadOptions.of({key: value for key, value in (self.options or {}).items() if key in _READING_KEYWORDS})

    def _learn(
        self, model: Any, frame: Any, target: str | None, y: Any, sample_weight: Any, **defaults: Any
    ) -> Reading:
        """Set `result_`. Returns the training rows as they were read, with y in the target's column."""
        keywords = dict(self.options or {})
        if taken := [key for key in (*_OWN_PARAMETERS, "weights", "names", "out") if key in keywords]:
            raise InputError(f"options cannot hold {listed(taken)}: use the estimator's own parameters, or fit's")
        own = {key: value for key in _OWN_PARAMETERS if (value := getattr(self, key)) is not None}
        own["hidden"] = defaults.pop("hidden", {}) | dict(hidden_nodes(self.hidden))
        given = self._given_options
        weights = None if sample_weight is None else _weights(sample_weight, frame)
        values = dict(given.values)
        if target is not None:
            frame = frame.assign(**{target: self._target_column(model, target, y, weights)})
            if ranked := ranked_states(y, target, self._declared_states(model, target), given):
                values[target] = ranked
                keywords["values"] = values
        rows = frame.drop(columns=self._unused)
        if weights is not None:
            keywords = {"weight_kind": "counts"} | keywords | {"weights": unused_name("weight", rows.columns)}
            rows = rows.assign(**{keywords["weights"]: weights})
        result = fit(LEARN if wants_arcs(self.network) else model, rows, **(defaults | own | keywords))

        # What the training rows settled is not asked again of a few new ones: NaN is missing, and numbers are no codes.
        self._options = replace(
            given,
            weight_kind=None,
            states={},
            bins={},
            unknown=keywords.get("unknown", "error" if self._has_own_states else "gap"),
            codes=bool(given.codes),
            na=given.na._replace(everywhere=(*given.na.everywhere, "")),
        )
        self._hidden = dict.fromkeys(own["hidden"])  # The learned network has their states.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # The fit gave them.
            reading = self._against(result.network, frame, replace(self._options, values=values), None)
        if target is not None and self._has_own_states:
            refuse_swapped_classes(result, reading, y, target, given)
        self.result_ = result
        return reading

    def _declared_states(self, model: Any, target: str) -> Sequence[str]:
        if isinstance(model, Network):
            return model.states[model.index(target)]
        return self._given_options.states.get(target, ())

    def _target_column(self, model: Any, target: str, y: Any, weights: Floats | None) -> Any:
        """y as it is, if the network or the options say what its states are; and else with each label as a state."""
        labels = np.asarray(y).ravel()
        given = self._given_options
        is_said = (
            target in given.bins or synonyms_of(given.values, target, None) or self._declared_states(model, target)
        )
        if is_said or not (is_classifier(self) or labels.dtype.kind in "OU"):
            return labels
        is_counted = ~are_missing(labels, target, given, words_too=False)
        return as_classes(y, labels, is_counted if weights is None else is_counted & (weights > 0))

    def _read(self, X: Any, target: str | None, *, is_used: bool = False) -> Reading:
        """New rows. The target is missing in each, unless it `is_used` and X has it."""
        check_is_fitted(self)
        frame = self._checked(X, reset=False)
        names = list(map(text_of, frame.columns))
        if self._has_names and _is_table(X) and names != self._names and set(names) == set(self._names):
            raise InputError(f"X's columns must be in the order that they had in fit: {listed(self._names)}")
        unread = None if is_used and target in self._names else target
        return self._against(self.result_.network, frame.set_axis(self._names, axis=1), self._options, unread)

    def _against(self, network: Network, frame: Any, options: ReadOptions, unread: str | None) -> Reading:
        options = replace(options, ignore=(*options.ignore, *self._unused))
        reading = read_against(frame, network, options, self._hidden, unread, counts_rows=False)
        if len(reading.data) < len(frame):
            raise InputError("the first rows of X are further headers, as Qualtrics writes them; drop them")
        return reading


def _is_table(X: Any) -> bool:
    """Whether it has named columns, as a frame of pandas, Polars or Arrow does."""
    has_names = hasattr(X, "columns") or hasattr(X, "column_names")
    return isinstance(X, pd.DataFrame) or (has_names and hasattr(X, "__arrow_c_stream__"))


def table_like(X: Any, frame: Any) -> Any:
    """A pandas frame as whatever X is: a frame of its own library, or else an array."""
    if isinstance(X, pd.DataFrame):
        return frame.set_axis(X.columns, axis=1)
    if not _is_table(X):
        return frame.to_numpy(copy=True)
    import pyarrow

    table = pyarrow.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    return table if type(X).__module__.startswith("pyarrow") else type(X)(table)


def unused_name(name: str, taken: Collection[str]) -> str:
    """The name, marked until it is none of those."""
    while name in taken:
        name += "_"
    return name


def _empty_columns(frame: Any, names: list[str]) -> list[str]:
    """Those that have no states to find. A fold may well have such a column."""
    empty = [name for name, is_empty in zip(names, frame.isna().all(), strict=True) if is_empty]
    if empty:
        notify(f"the columns {listed(empty)} hold only missing values, so they are left out of the network")
    return empty


def _weights(sample_weight: Any, rows: Any) -> np.ndarray:
    weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.ndim != 1:
        raise InputError("sample_weight must have one number for each row")
    check_consistent_length(rows, weights)
    if not weights.any():
        raise InputError("every sample_weight is zero")
    return weights
