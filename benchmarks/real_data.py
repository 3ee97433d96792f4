"""The classifier and the imputer beside scikit-learn's usual choices, on the UCI data in ../shared/data.

python -m benchmarks.real_data

A further 30% of the features' values are hidden. Every method has its default settings, but for those named here, and
sees the same five stratified folds, twice over. The class is the last column.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.model_selection import StratifiedKFold
from sklearn.naive_bayes import CategoricalNB

import pipeline as bn
from benchmarks.common import ROOT, measured, print_listing
from pipeline.model import MISSING
from pipeline.model.arrays import Floats, Ints
from pipeline.model.draw import stream
from pipeline.sklearn import NetworkClassifier, NetworkImputer

NAMES = ("vote", "breast-cancer", "primary-tumor", "soybean", "mushroom")
REPEATS = 2
FOLDS = 5
_LEAST_PROBABILITY = 1e-6  # in the log loss, since a rare class may be absent from the training rows

Figures = dict[tuple[str, str], float]  # by measure and method


def imputers() -> dict[str, Any]:
    """The iterative one fits a forest to each column, since its default regression would order the categories."""
    forest = RandomForestClassifier(30, random_state=0)
    return {
        "`NetworkImputer`": NetworkImputer(),
        '`NetworkImputer("learn")`': NetworkImputer("learn", options={"threads": 1}),
        "most frequent": SimpleImputer(strategy="most_frequent", keep_empty_features=True),
        "iterative": IterativeImputer(forest, initial_strategy="most_frequent", max_iter=5, keep_empty_features=True),
    }


def fold_figures(whole: Floats, X: Floats, y: Ints, train: Ints, test: Ints) -> Figures:
    """`whole` is X before more of it was hidden."""
    boosting = HistGradientBoostingClassifier(categorical_features=np.ones(X.shape[1], bool), random_state=0)
    naive_bayes = CategoricalNB(min_categories=np.nanmax(whole, axis=0).astype(int) + 1)
    figures = {}

    def classify(name: str, classifier: Any, training: Floats, held: Floats) -> None:
        chances = np.zeros((len(test), y.max() + 1))
        classifier.fit(training, y[train])
        chances[:, classifier.classes_] = classifier.predict_proba(held)
        figures["accuracy", name] = np.mean(chances.argmax(axis=1) == y[test])
        figures["log loss", name] = -np.log(
            np.maximum(chances[np.arange(len(test)), y[test]], _LEAST_PROBABILITY)
        ).mean()

    classify("`NetworkClassifier`", NetworkClassifier(), X[train], X[test])
    classify("boosting, with its own handling of missing values", boosting, X[train], X[test])
    was_hidden = np.isnan(X[test]) & ~np.isnan(whole[test])
    for name, imputer in imputers().items():
        training = imputer.fit_transform(X[train])
        held = imputer.transform(X[test])
        figures["hidden values recovered", name] = np.mean((held == whole[test])[was_hidden])
        classify(f"{name}, then naive Bayes", naive_bayes, training, held)
        classify(f"{name}, then boosting", boosting, training, held)
    return figures


def real_fold(name: str, repeat: int, fold: int) -> list[tuple[str, str, float]]:
    """Each measure, method and figure. Each repeat hides other values, and deals other folds."""
    values = bn.read_data(ROOT.parent / "shared" / "data" / f"{name}.arff").values
    whole = np.where(values[:, :-1] == MISSING, np.nan, values[:, :-1])
    y = values[:, -1].astype(np.int64)
    X = np.where(stream("hide", name, repeat).random(whole.shape) < 0.3, np.nan, whole)
    train, test = list(StratifiedKFold(FOLDS, shuffle=True, random_state=repeat).split(X, y))[fold]
    return [(*key, figure) for key, figure in fold_figures(whole, X, y, train, test).items()]


def all_folds(name: str) -> Iterator[Figures]:
    """Of one data set."""
    for figures in measured(real_fold, list(product([name], range(REPEATS), range(FOLDS)))).values():
        yield {(measure, method): figure for measure, method, figure in figures}


def main() -> None:
    """A table for each measure. The best of each column is in bold."""
    by_name = {name: pd.DataFrame(all_folds(name)) for name in NAMES}
    cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for folds in by_name.values():
        means = folds.mean()
        for (measure, method), mean in means.items():
            rivals = [value for (own, _), value in means.items() if own == measure]
            is_best = round(mean, 3) == round(min(rivals) if measure == "log loss" else max(rivals), 3)
            cells[measure][method].append(f"**{mean:.3f}**" if is_best else f"{mean:.3f}")
    for measure, methods in cells.items():
        errors = [np.median([folds[key].sem() for key in folds if key[0] == measure]) for folds in by_name.values()]
        rows = [[method, *own] for method, own in methods.items()]
        print_listing([measure, *NAMES], [*rows, ["typical standard error", *(f"{error:.3f}" for error in errors)]])


if __name__ == "__main__":
    main()
