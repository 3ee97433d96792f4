"""EM for many restarts at once. Each restart stops on its own score, and the rest close ranks on the lanes."""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from pipeline.engine import require_possible
from pipeline.engine.cells import entropy, extrapolate, log_dot, normalise
from pipeline.estimators.options import EMOptions, start_concentration
from pipeline.estimators.priors import Prior, pseudo_counts
from pipeline.estimators.problem import Candidates, Problem
from pipeline.model import InputError, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.draw import random_weights, stream

MAX_RESTART_CELLS = 2**27  # restarts times cells: 1 GB of candidates
_BATCH_CELLS = 2**22
_MOST_IN_A_BATCH = 128

# Tables [restart, cell] to their score, their log-likelihood, and the tables one step on.
Step = Callable[[Floats], tuple[Floats, Floats, Floats]]
# Yields tables, their score and log-likelihood, and the steps just taken. It is sent which restarts go on.
Ascent = Generator[tuple[Floats, Floats, Floats, int], Bools | slice, None]


def run_em(problem: Problem, options: EMOptions, restarts: Sequence[int] | None = None) -> Candidates:
    """Run these restarts, or all of them. A restart's result does not depend on which others run beside it."""
    numbers = np.array(range(options.runs) if restarts is None else restarts, np.int64)
    cells = problem.network.n_cells
    if len(numbers) * cells > MAX_RESTART_CELLS:
        raise TooLargeError(
            f"{len(numbers):,} restarts of {cells:,} cells pass the limit of {MAX_RESTART_CELLS:,}; "
            f"use {MAX_RESTART_CELLS // cells:,} restarts or fewer"
        )
    step = em_step(problem, options.prior, prune=options.accelerate)
    batch = int(np.clip(_BATCH_CELLS // cells, 1, _MOST_IN_A_BATCH))
    theta, columns = np.empty((len(numbers), cells)), []
    for first in range(0, len(numbers), batch):
        problem.progress("EM restarts", first, len(numbers))
        part = theta[first : first + batch]
        part[:] = starting_tables(problem, options.start, numbers[first : first + batch].tolist(), options.prior)

        def report(steps: int, done: int, first: int = first) -> None:
            problem.progress(f"EM restarts, iteration {steps}", first + done, len(numbers))

        start = part.copy()
        ascent = squarem(problem, step, start, options.max_iter) if options.accelerate else textbook(step, start)
        columns.append(climb(ascent, part, options.tol, options.max_iter, report))
    score, log_likelihood, iterations, converged = map(np.concatenate, zip(*columns, strict=True))
    return Candidates(numbers, theta, score, log_likelihood, entropy(theta), iterations, converged)


def prior_term(problem: Problem, theta: Floats, prior: Prior) -> float:
    """What the prior adds to the log-likelihood of tables [cell], to make their score."""
    return float(log_dot(np.array(theta[None]), free_pseudo_counts(problem, prior)[None])[0])


def free_pseudo_counts(problem: Problem, prior: Prior) -> Floats:
    return pseudo_counts(problem.network, prior) * problem.free


def starting_tables(problem: Problem, start: str, restarts: Sequence[int], prior: Prior | None = None) -> Floats:
    """[restart, cell], checked to leave every row possible. A zero that the prior keeps starts at 0, and so stays."""
    network = problem.network
    if start == "given":
        if not network.has_tables:
            raise InputError("cannot start from the given tables: the network is a bare structure")
        theta = np.tile(network.theta, (len(restarts), 1))
    else:
        concentration = start_concentration(start)
        streams = (stream(*problem.seed, "start", restart) for restart in restarts)
        theta = np.array([random_weights(network.n_cells, rng, concentration) for rng in streams])
        theta *= problem.allowed(prior)
        normalise(theta, np.zeros(network.n_cells), network.row_starts)
        theta = problem.hold_fixed(theta)
    if not theta[0].all() and np.isneginf(problem.circuit().log_likelihood(theta[:1])[0]):
        require_possible(network.with_theta(theta[0]), problem.data, weighted=True)
    return theta


def em_step(problem: Problem, prior: Prior, *, prune: bool) -> Step:
    return smoothed_step(problem, free_pseudo_counts(problem, prior), prune=prune)


def smoothed_step(problem: Problem, alpha: Floats, *, prune: bool) -> Step:
    circuit = problem.circuit(prune=prune)

    def step(theta: Floats) -> tuple[Floats, Floats, Floats]:
        log_likelihood, counts = circuit.expect(theta)
        normalise(counts, alpha, problem.network.row_starts)
        return log_likelihood + log_dot(theta, alpha[None]), log_likelihood, problem.hold_fixed(counts)

    return step


def textbook(step: Step, theta: Floats) -> Ascent:
    steps = 0
    while True:
        score, log_likelihood, following = step(theta)
        going = yield theta, score, log_likelihood, steps
        theta, steps = following[going], 1


def squarem(problem: Problem, step: Step, theta: Floats, max_iter: int) -> Ascent:
    """Varadhan and Roland's SQUAREM, on the square roots of the tables, which keeps them valid.

    A leap that would lower the score is dropped for the two plain steps that it was built on.
    """
    longest, steps, nothing = np.full(len(theta), 4.0), 0, np.zeros(theta.shape[1])
    while True:
        score, log_likelihood, first = step(theta)
        going = yield theta, score, log_likelihood, steps
        theta, first, longest = theta[going], first[going], longest[going]
        if max_iter < 3:  # Too few steps are left for a leap.
            theta, steps = first, 1
            continue
        max_iter -= 3
        first_score, _, second = step(first)
        leap, length = extrapolate(theta, first, second, longest)
        normalise(leap, nothing, problem.network.row_starts)
        leap_score, _, landed = step(problem.hold_fixed(leap))
        better = leap_score >= first_score
        theta, steps = landed, 3
        theta[~better] = second[~better]
        longest = np.where(better, np.where(length == longest, 4 * longest, longest), np.maximum(longest / 4, 1))


def climb(
    ascent: Ascent, out: Floats, tol: float, max_iter: int, report: Callable[[int, int], None] | None = None
) -> tuple[Floats, Floats, Ints, Bools]:
    """Follow an ascent until each restart stops, and write its last tables to `out`.

    Returns each restart's score, log-likelihood, iterations, and whether it converged.
    """
    n = len(out)
    scores, log_likelihoods = np.empty(n), np.empty(n)
    iterations, converged = np.zeros(n, np.int64), np.zeros(n, bool)
    active, previous, steps = np.arange(n), np.full(n, np.nan), 0
    theta, score, log_likelihood, _ = next(ascent)
    while True:
        settled = score - previous <= tol * np.abs(score)  # The score can fall only by rounding, once it has settled.
        ended = settled | (steps >= max_iter)
        going: Bools | slice = slice(None)
        if ended.any():
            done, going = active[ended], ~ended
            out[done], scores[done], log_likelihoods[done] = theta[ended], score[ended], log_likelihood[ended]
            iterations[done], converged[done] = steps, settled[ended]
        active, previous = active[going], score[going]
        if report:
            report(steps, n - len(active))
        if not len(active):
            return scores, log_likelihoods, iterations, converged
        theta, score, log_likelihood, taken = ascent.send(going)
        steps += taken
