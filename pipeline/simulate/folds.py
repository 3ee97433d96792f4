"""Splitting real data into folds."""

import numpy as np

from pipeline.model import Dataset, Network, TooLargeError
from pipeline.model.arrays import Bools
from pipeline.model.draw import stream


def as_units(network: Network, data: Dataset, most_values: int) -> Dataset:
    """The rows as folds and mechanisms treat them, each on its own.

    Whole weights are counts of equal rows, which fall into different folds and lose different values, so such a row is
    repeated. If any weight is a fraction, the rows stay as they are. Rows of weight 0 go.
    """
    data = data.without_weightless_rows()
    are_counts = bool((data.weights % 1 == 0).all())
    rows = int(data.weights.sum()) if are_counts else len(data)
    if rows * len(network.names) > most_values:
        counted = ", counting each as often as its weight says" if rows > len(data) else ""
        raise TooLargeError(f"{data.source} has {rows:,} rows{counted}; rows × nodes is limited to {most_values:,}")
    if not are_counts:
        return Dataset(network, data.values, data.weights)
    return Dataset(network, np.repeat(data.values, data.weights.astype(np.int64), axis=0))


def held_out_rows(rows: int, folds: int, seed: int, experiment: int) -> Bools:
    """The rows of one experiment's fold. Every `folds` experiments share a split, and hold each row out once."""
    split, fold = divmod(experiment, folds)
    return stream(seed, "folds", split).permutation(rows) % folds == fold
