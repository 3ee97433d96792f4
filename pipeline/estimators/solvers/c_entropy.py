"""The most entropic tables whose score is within a slack of the best.

Each step maximises the entropy over the tables for which EM's lower bound on the score meets the constraint. So
once a start is feasible it stays feasible, and its entropy never falls. The result is a local optimum.
"""

import numpy as np

from pipeline.engine.cells import entropy, log_dot
from pipeline.estimators.em import Step, climb, em_step, free_pseudo_counts, squarem
from pipeline.estimators.options import CEntropyOptions, EMOptions, GlobalMAPOptions
from pipeline.estimators.problem import Candidates, Estimate, Problem
from pipeline.estimators.solvers.entropy_step import entropic_step
from pipeline.model.arrays import Floats

_TOL = 1e-8  # on the entropy, relative
_MAX_STEPS = 1500
_LEAST_COUNT = 1e-9  # Newton's steps could not lift a cell with no count at all away from 0.
_MARGIN = 1e-9  # Steps aim this share of the score above the bound, so that rounding cannot take them under it.


def c_entropy(problem: Problem, candidates: Candidates, em: EMOptions, options: CEntropyOptions) -> Estimate:
    theta, scores, proof = candidates.theta, candidates.score, None
    if options.best == "global":
        from pipeline.estimators.solvers.global_map import global_map

        proof = global_map(problem, candidates, em, GlobalMAPOptions(time_limit=options.time_limit))
        theta, scores = np.vstack([theta, proof.theta]), np.append(scores, proof.details["score"])
    least = scores.max() - options.slack * abs(scores.max())
    # Restarts that meet the bound go first, the most entropic ahead; then those that are nearest to meeting it.
    promise = np.where(scores >= least, entropy(theta), scores - least)
    starts = theta[np.argsort(-promise, kind="stable")[: options.starts]]

    step, ends = _constrained_step(problem, em, least), np.empty_like(starts)

    def report(steps: int, done: int) -> None:
        problem.progress(f"Maximum entropy, iteration {steps}", done, len(starts))

    _, _, iterations, converged = climb(squarem(problem, step, starts, _MAX_STEPS), ends, _TOL, _MAX_STEPS, report)
    # The first start meets the bound, and stays in the running for when there is no slack to spend.
    ends = np.vstack([step(ends)[2], starts[:1]])
    end_scores = np.append(em_step(problem, em.prior, prune=True)(ends[:-1])[0], scores[promise.argmax()])
    entropies = entropy(ends)
    best = int(np.where(end_scores >= least, entropies, -np.inf).argmax())
    best_score_is_sound = proof.converged if proof else candidates.converged[candidates.score.argmax()]
    return Estimate(
        ends[best],
        status=proof.status if proof and not proof.converged else "local_optimum",
        converged=bool(converged[best % len(starts)] and best_score_is_sound),
        iterations=int(iterations[best % len(starts)]),
        bound=proof.bound if proof else None,
        gap=proof.gap if proof else None,
        details={"score": float(end_scores[best]), "least_score": float(least), "entropy": float(entropies[best])},
        warnings=proof.warnings if proof else (),
    )


def _constrained_step(problem: Problem, em: EMOptions, least: float) -> Step:
    """A step whose merit is the entropy that it reaches, or the (negative) score while the bound is out of reach."""
    circuit = problem.circuit()
    alpha = free_pseudo_counts(problem, em.prior)
    cells = np.flatnonzero(problem.allowed(em.prior))  # The step never sees the zeros, so they stay 0.
    rows = np.searchsorted(cells, problem.free_rows)
    margin = _MARGIN * abs(least)

    def step(theta: Floats) -> tuple[Floats, Floats, Floats]:
        log_likelihood, counts = circuit.expect(theta)
        score, following = log_likelihood + log_dot(theta, alpha[None]), theta.copy()
        merit, counts = score.copy(), np.maximum(counts + alpha, _LEAST_COUNT)
        for i in np.flatnonzero(np.isfinite(score)):
            tables = theta[i, cells]
            reached = entropic_step(counts[i, cells], tables, rows, score[i] - least - margin, margin / 2)
            following[i, cells] = tables
            merit[i] = reached if reached >= 0 else score[i]
        return merit, log_likelihood, following

    return step
