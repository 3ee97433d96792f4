"""Each cell's interval and diagnostics, from the draws that were kept."""

from collections.abc import Callable, Sequence

import numpy as np

from pipeline.engine.threads import map_threads
from pipeline.estimators.bayes.judging.diagnostics import diagnose
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Floats

_CHUNK_VALUES = 2**18


def summaries(problem: Problem, draws: Sequence[np.ndarray], level: float) -> dict[str, Floats]:
    """The ends of the interval and the three diagnostics, each [cell], of draws that are each [cell, chain]."""
    lower, upper = intervals(problem, draws, level)
    return {"lower": lower, "upper": upper, **diagnostics(problem, draws)}


def intervals(problem: Problem, draws: Sequence[np.ndarray], level: float) -> Floats:
    """The lower and the upper ends: [2, cell]."""
    size = len(draws) * draws[0].shape[1]
    # A new draw falls below the i-th smallest of n with probability i / (n + 1).
    tails = np.array([(1 - level) / 2, (1 + level) / 2])
    places = np.clip(tails * (size + 1) - 1, 0, size - 1).round().astype(int)
    return _in_chunks(problem, draws, lambda chunk: np.sort(chunk.reshape(-1, size))[:, places].T)


def diagnostics(problem: Problem, draws: Sequence[np.ndarray]) -> dict[str, Floats]:
    """R-hat and the two effective sample sizes, each [cell]."""
    found = _in_chunks(problem, draws, lambda chunk: np.array(diagnose(chunk.transpose(1, 2, 0))))
    return dict(zip(("r_hat", "ess", "ess_tail"), found, strict=True))


def _in_chunks(problem: Problem, draws: Sequence[np.ndarray], function: Callable[[np.ndarray], Floats]) -> Floats:
    """A function from [cell, draw, chain] to [figure, cell], applied to a few cells at a time."""
    n_cells, n_chains = draws[0].shape
    step = max(_CHUNK_VALUES // (len(draws) * n_chains), 1)
    chunks = [slice(first, min(first + step, n_cells)) for first in range(0, n_cells, step)]

    def summarise(cells: slice) -> Floats:
        return function(np.stack([draw[cells] for draw in draws], axis=1))

    found = []
    for cells, summary in zip(chunks, map_threads(summarise, chunks, problem.threads), strict=True):
        found.append(summary)
        problem.progress("Summarising the cells", cells.stop, n_cells)
    return np.hstack(found, dtype=np.float64)
