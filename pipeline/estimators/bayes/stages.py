"""The points at which a run of `bayes` may stop.

A run goes in stages, each of which makes it half as long again. Four stages multiply its length by five, so
wherever it stops, its last four stages are its sample, and the fifth of it that came before them is its warm-up.
"""

from typing import NamedTuple

STAGES_IN_A_SAMPLE = 4
_GROWTH = 5 ** (1 / STAGES_IN_A_SAMPLE)
_SHORTEST = 16  # iterations: the earliest end that has a warm-up


class Stage(NamedTuple):
    """The iterations from `start` up to `end`, counted from 0. A run that stops there drops the first `warm_up`."""

    warm_up: int
    start: int
    end: int


def stages_up_to(most_iterations: int, overtime: int = 0) -> list[Stage]:
    """The stages that make so many iterations, and then `overtime` more, which are as long as the last of those.

    Each warm-up is the start of some stage.
    """
    edges = [most_iterations]
    while len(edges) <= STAGES_IN_A_SAMPLE or edges[-STAGES_IN_A_SAMPLE - 1] >= _SHORTEST * _GROWTH:
        edges.append(round(most_iterations / _GROWTH ** len(edges)))
    edges = [0, *reversed(edges)]
    stages = [
        Stage(edges[max(end - STAGES_IN_A_SAMPLE, 0)], edges[end - 1], edges[end]) for end in range(1, len(edges))
    ]
    for _ in range(overtime):
        warm_up, _, end = stages[-1]
        stages.append(Stage(warm_up, end, end + most_iterations - edges[-2]))
    return stages
