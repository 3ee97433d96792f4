"""Which arcs to add to a given structure, and which to drop.

Each change is scored as `structure` would score it, on the data with their missing values filled by a few draws from
the fit. Filling follows the arcs, so it speaks for them: a change that is suggested is one that gains all the same.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline.engine import draw_completions
from pipeline.estimators.structure.review import gains_of_changes
from pipeline.model import Dataset, InputError, Network, TooLargeError
from pipeline.model.additions import with_indicators
from pipeline.model.arrays import Floats, Ints
from pipeline.model.dataset import rows_of
from pipeline.model.draw import stream
from pipeline.model.graphs import as_matrix
from pipeline.model.weights import are_sampling_weights, as_evidence

MAX_TESTED_NODES = 500
MOST_ROWS = 20_000
_DRAWS = 4
_LEAST_GAIN = 3.0  # nats, which is odds of 20 to 1
_MOST_EXACTLY_THINNED = 10**9 - 1  # NumPy's limit


class Change(NamedTuple):
    """Of one arc."""

    parent: int
    child: int
    is_added: bool
    gain: float  # the log of the posterior odds of the changed structure, against the present one


class Suggestions(NamedTuple):
    """The changes, best first; or why none was tried."""

    changes: list[Change]
    n_rows: int = 0
    why_untested: str = ""

    @property
    def additions(self) -> list[Change]:
        """Those that add an arc."""
        return [change for change in self.changes if change.is_added]


def suggestions_for(network: Network, data: Dataset, missing_rates: Mapping[int, Floats]) -> Suggestions:
    """For a learned network, from the data that it was learned from. A pair of nodes has only its better direction."""
    if len(network.names) > MAX_TESTED_NODES:
        return Suggestions([], why_untested=f"the network has over {MAX_TESTED_NODES} nodes")
    rng = stream("suggestions")
    if are_sampling_weights(data):
        rows = as_evidence(rows_of(data, np.sort(rng.permutation(len(data))[:MOST_ROWS])))
    else:
        units = _units(data.weights, rng)
        rows = rows_of(data, units, np.ones(len(units)))
    if len(rows) < 2:
        return Suggestions([], why_untested="there are too few rows")
    try:
        completed = draw_completions(*with_indicators(network, rows, missing_rates), _DRAWS, rng)
    except TooLargeError:
        return Suggestions([], why_untested="exact inference on these rows is too large")
    except InputError:
        return Suggestions([], why_untested="the learned CPTs rule out some rows")
    gains = gains_of_changes(network, completed[:, :, : len(network.names)], rows.weights, rng)
    has_arc = as_matrix(network.parents)
    best = {}
    for child, parent in sorted(np.argwhere(gains > _LEAST_GAIN).tolist(), key=lambda pair: gains[*pair]):
        best[frozenset([parent, child])] = Change(
            parent, child, not has_arc[child, parent], float(gains[child, parent])
        )
    return Suggestions(sorted(best.values(), key=lambda change: -change.gain), len(rows))


def _units(weights: Floats, rng: np.random.Generator) -> Ints:
    """Rows, each as often as its weight says, and thinned at random if they are too many."""
    copies = np.floor(weights + rng.random(len(weights))).astype(np.int64)
    if copies.sum() > _MOST_EXACTLY_THINNED:
        copies = rng.multinomial(MOST_ROWS, copies / copies.sum())
    elif copies.sum() > MOST_ROWS:
        copies = rng.multivariate_hypergeometric(copies, MOST_ROWS)
    return np.repeat(np.arange(len(weights)), copies)
