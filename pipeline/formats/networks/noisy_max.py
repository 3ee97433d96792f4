"""A noisy-MAX node as a full table, in SMILE's conventions."""

from collections.abc import Sequence

import numpy as np

from pipeline.model import InputError
from pipeline.model.arrays import Floats
from pipeline.model.network import ROW_SUM_TOLERANCE


def expand_noisy_max(node: str, shape: Sequence[int], strengths: Sequence[int], parameters: Floats) -> Floats:
    """The table, of `shape`. The child's states run from the strongest to the absent one.

    `strengths` lists each parent's state indices, strongest first. `parameters[row, child state]` has one row for each
    of those, in that order, and then the leak's: what the child would be if that cause acted alone.
    """
    sums = parameters.sum(axis=1, keepdims=True)
    if not ((parameters >= 0).all() and (np.abs(sums - 1) <= ROW_SUM_TOLERANCE).all()):
        raise InputError(f"node {node!r}: each row of noisy-MAX parameters must be probabilities that sum to 1")
    if len(strengths) != sum(shape[:-1]):
        raise InputError(f"node {node!r} has {len(strengths)} strengths and needs {sum(shape[:-1])}")
    # The maximum is no stronger than a state exactly when every cause is no stronger.
    no_stronger = (parameters / sums)[:, ::-1].cumsum(axis=1)[:, ::-1]
    joint, start = no_stronger[-1], 0
    for card in shape[:-1]:
        order = strengths[start : start + card]
        if sorted(order) != list(range(card)):
            raise InputError(f"node {node!r}: the strengths {list(order)} must list each state of a parent once")
        joint = joint[..., None, :] * no_stronger[start + np.argsort(order)]
        start += card
    return np.abs(np.diff(joint, axis=-1, append=0.0))
