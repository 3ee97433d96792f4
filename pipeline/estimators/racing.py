"""Dropping the restarts of a long fit that are too far behind to count.

A dropped restart depends on the others, so a sweep, which stores its restarts for any method to use, never races.
`benchmarks/racing.py` shows how the margin was chosen.
"""

from dataclasses import dataclass

from pipeline.estimators.learner import Learner
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING
from pipeline.model.arrays import Bools, Floats

_LEAST_TERMS = 2**22  # of a step. A smaller fit takes seconds, and keeps all its restarts.
_TERMS_OF_A_CELL = 32  # what it costs a step, in terms of the circuit
# The share of rows that must observe each node. With a hidden one, a restart can rest far behind and then catch up.
_LEAST_OBSERVED = 0.1


@dataclass(frozen=True)
class Race:
    """From `first_step` on, a restart is dropped once its score is over a margin behind the best."""

    nats: float = 50.0
    share: float = 0.002  # of the best score's size, which is the margin if it is more. Gaps grow with the data.
    first_step: int = 30
    settled_step: int = 150  # Until then the order changes most, and the margin is doubled.

    def is_behind(self, scores: Floats, margins: int = 1) -> Bools:
        """Which of the scores [restart] are over so many margins behind the best."""
        best = scores.max()
        return scores < best - margins * max(self.nats, self.share * abs(best))

    def drops(self, steps: int, scores: Floats) -> Bools:
        """Which restarts to drop after so many steps, given the latest score of each [restart]."""
        return self.is_behind(scores, 2 if steps < self.settled_step else 1) & (steps >= self.first_step)


def race_for(problem: Problem, learner: Learner) -> Race | None:
    """The race for a long fit by a method that gives no weight to restarts far behind, or else None."""
    if not problem.may_race or learner.is_own or learner.name not in ("map", "bma"):
        return None
    circuit = problem.em_circuit(prune=learner.em.accelerate)
    if circuit.terms + _TERMS_OF_A_CELL * problem.network.n_cells < _LEAST_TERMS:
        return None
    data = problem.parameterisation.given_data
    rows_observed = [data.weights[column != MISSING].sum() for column in data.values.T]
    if min(rows_observed) < _LEAST_OBSERVED * data.weights.sum():
        return None
    return Race(nats=Race.nats * max(learner.options.get("temperature", 1.0), 1.0))
