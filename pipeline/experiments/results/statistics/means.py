"""Means, their paired differences from a baseline's, and the Monte Carlo standard errors of both."""

from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Floats


class PairedMeans(NamedTuple):
    """Each is [method]."""

    mean: Floats
    mc_error: Floats
    difference: Floats
    difference_error: Floats


def paired_means(values: Floats, baseline: int, repeats: float = 1.0) -> PairedMeans:
    """Of `values[experiment, method]`. Experiments that go over the same data several times count as one `repeat`."""
    with np.errstate(invalid="ignore"):  # An infinite value has no error, and two have no difference.
        differences = values - values[:, [baseline]]
        differences[:, baseline] = 0.0
        return PairedMeans(*_with_error(values, repeats), *_with_error(differences, repeats))


def _with_error(values: Floats, repeats: float) -> tuple[Floats, Floats]:
    """The mean, and s / sqrt(n)."""
    mean = values.mean(axis=0)
    if len(values) < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, values.std(axis=0, ddof=1) * np.sqrt(repeats / len(values))
