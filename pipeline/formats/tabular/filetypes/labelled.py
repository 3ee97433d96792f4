"""Columns of codes that have value labels, as SPSS, Stata, SAS and R keep them."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.formats.tabular.grid import plain, text_of

_MOST_UNLABELLED = 10  # A column with more such codes holds measurements, a few of which have labels.


def labelled(codes: Any, labels: Mapping[Any, str], is_missing: Callable[[Any], bool]) -> Any:
    """A Series of codes as one of their labels, which are its categories, in the order of their codes.

    A code that has no label stands for itself, and two that share one stay apart.
    """
    positions, distinct = pd.factorize(codes)
    seen = [None if is_missing(code) else code for code in map(plain, distinct.to_numpy())]
    kept = {code: label.strip() for code, label in labels.items() if label.strip() and not is_missing(code)}
    if not kept:
        return codes.mask(np.array([code is None for code in [*seen, None]])[positions])
    unlabelled = {code: text_of(code) for code in seen if code is not None and code not in kept}
    names = kept | unlabelled
    uses = Counter(names.values())
    names = {code: name if uses[name] == 1 else f"{name} ({text_of(code)})" for code, name in names.items()}
    if len(unlabelled) > _MOST_UNLABELLED:
        return pd.Series(np.array([*(names[code] if code in kept else code for code in seen), None], object)[positions])
    ranks = {code: rank for rank, code in enumerate(sorted(names))}
    renumbered = np.array([*(ranks.get(code, -1) for code in seen), -1])[positions]
    return pd.Series(pd.Categorical.from_codes(renumbered, [names[code] for code in ranks], ordered=True))
