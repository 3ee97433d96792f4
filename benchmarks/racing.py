"""How far behind the winning restart of EM ever is, and what dropping the others saves.

Each fit is run with no restart dropped, and its scores are replayed under several margins. The margin was chosen on the
fits of `choose` alone. Most are too small to be raced, which changes nothing in how their restarts overtake each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.common import design, experiment, print_listing, run_parts, timed
from pipeline.estimators.em import run_em
from pipeline.estimators.learn import learn
from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import TO_CONVERGENCE, EMOptions
from pipeline.estimators.problem import Problem
from pipeline.estimators.racing import Race
from pipeline.model.arrays import Bools, Floats

EM = EMOptions(**TO_CONVERGENCE)
STEPS_IN_A_CYCLE = 3
MARGINS = (10, 20, 30, 50, 80)


class Fit(NamedTuple):
    """Rows from a network's own CPTs, with a share of the values missing."""

    network: str
    rows: int
    missing: float
    seed: int = 1

    def __str__(self) -> str:
        return f"{self.network}, {self.rows:,} rows, {self.missing:.0%}, seed {self.seed}"

    def problem(self) -> Problem:
        """Its data, drawn now."""
        return experiment(design(self.network, self.rows, self.missing, given=True), 0, self.seed)[1]


LONG = [Fit("barley", 1000, 0.6), Fit("pathfinder", 1000, 0.6)]
TO_CHOOSE_BY = [
    *LONG,
    Fit("munin1", 1000, 0.6),
    Fit("insurance", 1000, 0.6),
    Fit("random20", 1000, 0.6),
    Fit("random20", 500, 0.6, seed=2),
    Fit("random20", 500, 0.7, seed=3),
    Fit("insurance", 1000, 0.8, seed=2),
    Fit("alarm", 20_000, 0.8, seed=2),
    Fit("pathfinder", 100, 0.6, seed=2),
]
TO_CHECK_ON = [
    Fit("hepar2", 1000, 0.8, seed=4),
    Fit("andes", 300, 0.6, seed=4),
    Fit("pigs", 100, 0.6, seed=4),
    Fit("child", 1000, 0.85, seed=4),
    Fit("sachs", 20_000, 0.8, seed=4),
    *(Fit("random20", 500, 0.7, seed=seed) for seed in (4, 5, 6)),
    Fit("link", 100, 0.6, seed=4),
    Fit("munin1", 300, 0.5, seed=4),
    Fit("barley", 1000, 0.3, seed=4),
    Fit("pathfinder", 1000, 0.3, seed=4),
]


@dataclass(frozen=True)
class Recorder(Race):
    """A race that drops nothing, and keeps the scores [restart] of each cycle."""

    trace: list[Floats] = field(default_factory=list)

    def drops(self, steps: int, scores: Floats) -> Bools:
        """None of them."""
        self.trace.append(scores.copy())
        return np.zeros(len(scores), bool)


def replayed(race: Race, trace: Floats, final_scores: Floats) -> float:
    """By how much the best restart that a race keeps falls short of the best of all. `trace` is [cycle, restart]."""
    latest = trace[0].copy()
    is_kept = np.ones(len(final_scores), bool)
    for cycle, scores in enumerate(trace):
        latest[is_kept] = scores[is_kept]
        is_kept &= ~race.drops(STEPS_IN_A_CYCLE * cycle, latest)
    return final_scores.max() - final_scores[is_kept].max()


def replay(fits: list[Fit]) -> None:
    """Print what each plain margin, and then the default race, would lose."""

    def rows() -> Iterator[list[str]]:
        for fit in fits:
            recorder = Recorder()
            scores = run_em(fit.problem(), EM, race=recorder).score
            trace = np.array(recorder.trace)
            behind = (trace.max(axis=1) - trace[:, scores.argmax()])[Race.first_step // STEPS_IN_A_CYCLE :]
            races = [*(Race(nats, share=0, settled_step=0) for nats in MARGINS), Race()]
            losses = [f"{replayed(race, trace, scores):.1f}" for race in races]
            yield [str(fit), f"{scores.max():,.1f}", f"{behind.max(initial=0):.1f}", *losses]

    print_listing(["fit", "best score", "winner behind", *(f"lost at {nats}" for nats in MARGINS), "default"], rows())


def choose() -> None:
    """The fits that the margin was chosen by."""
    replay(TO_CHOOSE_BY)


def check() -> None:
    """Fits that had no say in it."""
    replay(TO_CHECK_ON)


def long_fits() -> None:
    """`bma` as `fit` runs it, with its race, on one thread."""

    def rows() -> Iterator[list[str]]:
        for fit in LONG:
            problem = fit.problem()
            problem.may_race = True
            seconds, estimate = timed(learn, problem, METHODS["bma"].configured(em=EM))
            restarts = estimate.candidates
            assert restarts is not None
            yield [str(fit), f"{seconds:.0f}", f"{restarts.score.max():,.2f}", str(restarts.converged.sum())]

    print_listing(["fit", "CPU s", "best score", "restarts that ran to the end"], rows())


if __name__ == "__main__":
    run_parts(__doc__, choose, check, long_fits)
