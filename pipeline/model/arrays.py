"""Names for the array types in signatures, and copies that share no array."""

import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

_Copied = TypeVar("_Copied")


def with_own_arrays(original: _Copied) -> _Copied:
    """As good as a deep copy, and much quicker, for an object whose members are tuples, or flat arrays and dicts."""
    other = copy.copy(original)
    for name, value in vars(original).items():
        if isinstance(value, np.ndarray | dict):
            setattr(other, name, value.copy())
        if isinstance(value, np.ndarray):
            getattr(other, name).flags.writeable = value.flags.writeable
    return other
