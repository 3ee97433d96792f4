"""EM for many restarts at once. Each restart stops on its own score, and the rest close ranks on the lanes.

The score is S = log-likelihood + sum of alpha * log(theta), over the learned cells. Three parts combine:

- a *step* takes CPTs to better ones, as EM's does: theta = (expected counts + alpha), normalised over each row;
- an *ascent* takes steps without end, plainly (`textbook`) or with leaps (`squarem`);
- `climb` follows an ascent, and stops each restart when its score settles.

On large data a climb begins with *rough* steps, whose E-step is in single precision. A restart whose stop those cannot
decide climbs on with exact steps, and the scores that are returned are always exact.
"""

import itertools
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.engine import Circuit, EStep, require_possible
from pipeline.engine.arithmetic import extrapolate, log_dot
from pipeline.engine.threads import share_out_restarts
from pipeline.estimators.clock import Budget
from pipeline.estimators.forecast import Forecast
from pipeline.estimators.hidden_states import towards_own_cpts
from pipeline.estimators.options import EMOptions, start_concentration
from pipeline.estimators.parameterisation import Parameterisation
from pipeline.estimators.priors import Prior
from pipeline.estimators.problem import Candidates, Estimate, Problem
from pipeline.estimators.racing import Race
from pipeline.model import InputError, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.draw import random_weights, stream
from pipeline.progress.interrupts import was_heeded

MAX_RESTART_CELLS = 2**27  # restarts times cells: 1 GB of candidates
_BATCH_CELLS = 2**22
_MOST_IN_A_BATCH = 128
_CLEARLY_WORSE_NATS = 10.0
_STEPS_IN_A_CYCLE = 3  # of SQUAREM: two plain ones, and one from the leap
_LEAP_GROWTH = 4.0  # The longest leap allowed starts at this, and grows or shrinks by this factor.
# The terms from which a circuit repays rough steps. Leaps magnify their rounding, so SQUAREM takes them only if slow.
_LEAST_ROUGH_TERMS = 2**12
_LEAST_ROUGH_TERMS_TO_LEAP = 2**18
# Where so much is missing that a circuit has tiles, textbook EM magnifies the rounding of its first steps tenfold.
_EXACT_FIRST_STEPS = 10
_LEAST_ROUGH_PSEUDO_COUNT = 1e-9  # With less, an entry could hang on counts that are too small for single precision.


class Stepped(NamedTuple):
    """What a step finds for CPTs [restart, cell]."""

    score: Floats  # [restart], of the CPTs that it was given
    log_likelihood: Floats  # [restart], of the same
    following: Floats  # [restart, cell]: the CPTs one step on


class Climbed(NamedTuple):
    """How each restart of a climb ended. Each field is [restart]."""

    score: Floats
    log_likelihood: Floats
    iterations: Ints
    converged: Bools


Step = Callable[[Floats], Stepped]
# Yields CPTs, their score and log-likelihood, and the steps just taken. It is sent which restarts go on.
Ascent = Generator[tuple[Floats, Floats, Floats, int | Ints], Bools | slice, None]
Climb = Callable[[Floats, Floats], Climbed]  # from CPTs [restart, cell], writing where they end to the second array


def run_em(
    problem: Problem,
    options: EMOptions,
    restarts: Sequence[int] | None = None,
    *,
    hard: bool = False,
    race: Race | None = None,
) -> Candidates:
    """Run these restarts, or all of them. But for a `race`, a restart's result does not depend on the others.

    Some of the restarts get their share of a time limit. When that is spent, those that are running stop where they
    are, and those that have not begun are left out. With `hard`, the steps are those of `hard_step`.
    """
    numbers = np.array(range(options.runs) if restarts is None else restarts, np.int64)
    cells = problem.network.n_cells
    if len(numbers) * cells > MAX_RESTART_CELLS:
        raise TooLargeError(
            f"{len(numbers):,} restarts of {cells:,} cells pass the limit of {MAX_RESTART_CELLS:,}; "
            f"use {MAX_RESTART_CELLS // cells:,} restarts or fewer"
        )
    budget = Budget(options.time_limit).share(len(numbers) / options.runs)
    # Planning is reported before the iterations are.
    circuit = problem.circuit(prune=False) if hard else problem.em_circuit(prune=options.accelerate)
    batch_size = int(np.clip(_BATCH_CELLS // cells, 1, _MOST_IN_A_BATCH))
    theta = np.empty((len(numbers), cells))
    climbs = []
    run = _Run(problem, options, Forecast(problem, "EM iterations", len(numbers), budget), budget, race)
    climb_from = partial(run.climb_by, hard_step(problem, options.prior)) if hard else run.em_climb(circuit)
    for first in range(0, len(numbers), batch_size):
        batch = slice(first, first + batch_size)
        start = starting_tables(problem, options.start, numbers[batch].tolist(), options.prior)
        climbs.append(climb_to_own_labels(problem, options.prior, climb_from, start, theta[batch]))
        if budget.is_spent():
            break
    score, log_likelihood, iterations, converged = map(np.concatenate, zip(*climbs, strict=True))
    begun = slice(len(score))
    entropy = problem.parameterisation.entropy(theta[begun])
    return Candidates(numbers[begun], theta[begun], score, log_likelihood, entropy, iterations, converged)


@dataclass(frozen=True)
class _Run:
    """What the climbs of one call of `run_em` share."""

    problem: Problem
    options: EMOptions
    forecast: Forecast
    budget: Budget
    race: Race | None

    def em_climb(self, circuit: Circuit) -> Climb:
        """EM's climb, which begins with rough steps where those are safe and repay it."""
        problem = self.problem
        options = self.options
        alpha = free_pseudo_counts(problem, options.prior)
        e_step = EStep(circuit, alpha)
        is_learned = problem.free & problem.parameterisation.allowed(options.prior)
        is_smoothed = (alpha[problem.parameterisation.source][is_learned] >= _LEAST_ROUGH_PSEUDO_COUNT).all()
        is_large = circuit.terms >= (_LEAST_ROUGH_TERMS_TO_LEAP if options.accelerate else _LEAST_ROUGH_TERMS)
        if is_large and is_smoothed and options.tol > 0 and math.isfinite(e_step.noise):
            return partial(self._climb_roughly_first, e_step)
        return partial(self.climb_by, _step_of(problem, e_step))

    def climb_by(self, step: Step, start: Floats, ends: Floats) -> Climbed:
        """A climb with one kind of step."""
        limit = self.options.max_iter
        ascent = self._ascent(step, start, limit)
        return climb(ascent, ends, self.options.tol, limit, self.forecast, self.budget, race=self.race)

    def _climb_roughly_first(self, e_step: EStep, start: Floats, ends: Floats) -> Climbed:
        tol = self.options.tol
        limit = self.options.max_iter
        longest = np.full(len(start), _LEAP_GROWTH)
        ascent = self._rough_ascent(e_step, start, longest)
        climbed = climb(ascent, ends, tol, limit, self.forecast, self.budget, noise=e_step.noise, race=self.race)
        score, log_likelihood, iterations, converged = climbed
        goes_on = np.isnan(score) & (not self.budget.is_spent())
        if not goes_on.all():
            log_likelihood[~goes_on], log_prior = e_step.logs(ends[~goes_on])
            score[~goes_on] = log_likelihood[~goes_on] + log_prior
        if goes_on.any():
            steps_left = limit - iterations[goes_on]
            last = ends[goes_on]
            ascent = self._ascent(_step_of(self.problem, e_step), ends[goes_on], steps_left, longest[goes_on])
            exact = climb(ascent, last, tol, steps_left, budget=self.budget)
            ends[goes_on] = last
            score[goes_on] = exact.score
            log_likelihood[goes_on] = exact.log_likelihood
            iterations[goes_on] += exact.iterations
            converged[goes_on] = exact.converged
        return climbed

    def _rough_ascent(self, e_step: EStep, start: Floats, longest: Floats) -> Ascent:
        """Where it can, the engine takes the first steps by itself, and only the last two of those are yielded."""
        problem = self.problem
        options = self.options
        step = _step_of(problem, e_step, _EXACT_FIRST_STEPS if e_step.has_tiles and not options.accelerate else 0)
        has_plain_m_step = type(problem.parameterisation) is Parameterisation and not problem.fixed
        ahead = None
        if has_plain_m_step and not (options.accelerate or self.race):
            ahead = e_step.run_ahead(start, problem.network.row_starts, options.tol, options.max_iter)
        if ahead is None:
            yield from self._ascent(step, start, options.max_iter, longest)
            return
        earlier, latest, following = ahead.iterates
        yield earlier, ahead.score[0], ahead.log_likelihood[0], ahead.steps
        going = yield latest, ahead.score[1], ahead.log_likelihood[1], 1
        yield from textbook(step, _closing_ranks(following, going), steps_taken=1)

    def _ascent(self, step: Step, start: Floats, limit: int | Ints, longest: Floats | None = None) -> Ascent:
        return squarem(self.problem, step, start, limit, longest) if self.options.accelerate else textbook(step, start)


def climb_to_own_labels(
    problem: Problem, prior: Prior | None, climb_from: Climb, start: Floats, ends: Floats
) -> Climbed:
    """Climb from `start` to `ends`; and on from there, once hidden states have the labels of the network's own CPTs.

    A climb keeps the labels that it starts with, so only one restart in k! would have those by itself. They are
    preferred unless the data and the knowledge together speak clearly against them.
    """
    first = climb_from(start, ends)
    relabelled = towards_own_cpts(problem, ends, prior)
    moved = np.flatnonzero((relabelled != ends).any(axis=1))
    if not len(moved):
        return first
    other_ends = np.empty((len(moved), ends.shape[1]))
    second = climb_from(relabelled[moved], other_ends)
    is_taken = second.score > first.score[moved] - _CLEARLY_WORSE_NATS
    ends[moved[is_taken]] = other_ends[is_taken]
    for old, new in zip(first, second._replace(iterations=first.iterations[moved] + second.iterations), strict=True):
        old[moved[is_taken]] = new[is_taken]
    return first


def marked_if_cut_short(
    estimate: Estimate, candidates: Candidates, options: EMOptions, race: Race | None = None
) -> Estimate:
    """An estimate made from these restarts, which says so if the time limit stopped one or kept one from beginning."""
    if options.time_limit is None or was_heeded():
        return estimate
    stopped = ~candidates.converged & (candidates.iterations < options.max_iter)
    if race:
        stopped &= ~race.is_behind(candidates.score)
    if len(candidates) == options.runs and not stopped.any():
        return estimate
    warning = f"EM reached its limit of {options.time_limit:g} s before every restart had converged"
    return replace(estimate, status="time_limit", converged=False, warnings=(*estimate.warnings, warning))


def prior_term(theta: Floats, alpha: Floats) -> float:
    """What the prior adds to the log-likelihood of CPTs [cell], to make their score."""
    return float(log_dot(np.array(theta[None]), alpha[None])[0])


def free_pseudo_counts(problem: Problem, prior: Prior) -> Floats:
    """The score's alpha [cell]: the prior's pseudo-counts, and 0 in the CPTs that are held fixed."""
    return problem.parameterisation.pseudo_counts(prior) * problem.free


def starting_tables(problem: Problem, start: str, restarts: Sequence[int], prior: Prior | None = None) -> Floats:
    """[restart, cell], checked to leave every row possible. A zero that the prior keeps starts at 0, and so stays."""
    network = problem.network
    if start == "given":
        if not network.has_tables:
            raise InputError("cannot start from the given CPTs: the network is a bare structure")
        theta = np.tile(problem.parameterisation.conformed(network.theta[None]), (len(restarts), 1))
    else:
        concentration = start_concentration(start)
        streams = (stream(*problem.seed, "start", restart) for restart in restarts)
        theta = np.array([random_weights(network.n_cells, rng, concentration) for rng in streams])
        theta *= problem.parameterisation.allowed(prior)
        problem.parameterisation.maximise(theta, np.zeros(network.n_cells))
        theta = problem.hold_fixed(theta)
    if not theta[0].all() and np.isneginf(problem.circuit().log_likelihood(theta[:1])[0]):
        require_possible(network.with_theta(theta[0]), problem.data, weighted=True)
    return theta


def em_step(problem: Problem, prior: Prior, *, prune: bool) -> Step:
    """EM's step under a prior. With `prune`, missing values that have no observed descendant add no counts."""
    return smoothed_step(problem, free_pseudo_counts(problem, prior), prune=prune)


def smoothed_step(problem: Problem, alpha: Floats, *, prune: bool) -> Step:
    """EM's step under the pseudo-counts `alpha` [cell]."""
    return _step_of(problem, EStep(problem.em_circuit(prune=prune), alpha))


def _step_of(problem: Problem, e_step: EStep, exact_steps: float = math.inf) -> Step:
    """A step that is exact for so many calls, and rough after them."""
    calls = itertools.count()

    def step(theta: Floats) -> Stepped:
        log_likelihood, log_prior, counts = e_step.run(theta, rough=next(calls) >= exact_steps)
        return Stepped(log_likelihood + log_prior, log_likelihood, _maximised(problem, counts, e_step.alpha))

    return step


def hard_step(problem: Problem, prior: Prior) -> Step:
    """Hard EM's step: it counts each row's most probable completion, whose likelihood stands in for the row's."""
    circuit = problem.circuit(prune=False)
    alpha = free_pseudo_counts(problem, prior)

    def step(theta: Floats) -> Stepped:
        counts = circuit.best_counts(theta)
        log_likelihood = log_dot(theta, counts)
        score = log_likelihood + log_dot(theta, alpha[None])
        return Stepped(score, log_likelihood, _maximised(problem, counts, alpha))

    return step


def _maximised(problem: Problem, counts: Floats, alpha: Floats) -> Floats:
    """The M-step, which uses up the `counts` [restart, cell]."""
    parameterisation = problem.parameterisation
    if parameterisation.inequalities is None:
        parameterisation.maximise(counts, alpha, problem.threads)
        return problem.hold_fixed(counts)
    by_restart = np.ascontiguousarray(counts)  # Under inequalities, each restart is solved by itself.
    share_out_restarts(lambda some: parameterisation.maximise(by_restart[some], alpha), by_restart, problem.threads)
    return problem.hold_fixed(by_restart)


def _closing_ranks(theta: Floats, going: Bools | slice) -> Floats:
    """theta[going], still in Fortran order."""
    return theta if isinstance(going, slice) else theta.T.compress(going, axis=1).T


def textbook(step: Step, theta: Floats, steps_taken: int = 0) -> Ascent:
    """One step after another, from CPTs that took `steps_taken` to reach."""
    while True:
        score, log_likelihood, following = step(theta)
        going = yield theta, score, log_likelihood, steps_taken
        theta = _closing_ranks(following, going)
        steps_taken = 1


def squarem(problem: Problem, step: Step, theta: Floats, max_iter: int | Ints, longest: Floats | None = None) -> Ascent:
    """Varadhan and Roland's SQUAREM, on the square roots of the CPTs, which keeps them valid.

    A cycle takes two steps, leaps on along their path, and takes a step from there. A leap that would lower the score
    is dropped for the two plain steps that it was built on. `longest` [restart] is the longest leap allowed, and is
    kept up to date, for another ascent to go on with.
    """
    longest = np.full(len(theta), _LEAP_GROWTH) if longest is None else longest
    no_pseudo_counts = np.zeros(theta.shape[1])
    active = np.arange(len(theta))
    steps_left = np.full(len(theta), max_iter)
    steps_taken = np.zeros(len(theta), np.int64)
    while True:
        score, log_likelihood, first = step(theta)
        going = yield theta, score, log_likelihood, steps_taken
        theta = _closing_ranks(theta, going)
        first = _closing_ranks(first, going)
        active = active[going]
        has_a_cycle = steps_left[active] >= _STEPS_IN_A_CYCLE
        steps_taken = np.where(has_a_cycle, _STEPS_IN_A_CYCLE, 1)
        steps_left[active] -= steps_taken
        if not has_a_cycle.any():
            theta = first
            continue

        first_score, _, second = step(first)
        allowed = longest[active]
        leap, length = extrapolate(theta, first, second, allowed)
        leap_score, _, theta = step(_maximised(problem, leap, no_pseudo_counts))
        better = leap_score >= first_score
        theta[~better] = second[~better]
        theta[~has_a_cycle] = first[~has_a_cycle]
        allowed_if_better = np.where(length == allowed, _LEAP_GROWTH * allowed, allowed)
        longest[active] = np.where(better, allowed_if_better, np.maximum(allowed / _LEAP_GROWTH, 1))


def climb(
    ascent: Ascent,
    out: Floats,
    tol: float,
    max_iter: int | Ints,
    forecast: Forecast | None = None,
    budget: Budget | None = None,
    *,
    noise: float = 0.0,
    race: Race | None = None,
) -> Climbed:
    """Follow an ascent until each restart stops, and write its last CPTs to `out` [restart, cell].

    A restart has converged when S - the previous S <= tol * |S|. Once the `budget` is spent all stop, though not
    before their first step. If a gain may be wrong by `noise`, and that leaves in doubt that a restart has converged,
    it ends where it was before that gain, with the score NaN.
    """
    n_restarts = len(out)
    ends = Climbed(
        score=np.full(n_restarts, np.nan),
        log_likelihood=np.empty(n_restarts),
        iterations=np.zeros(n_restarts, np.int64),
        converged=np.zeros(n_restarts, bool),
    )
    active = np.arange(n_restarts)
    limit = np.full(n_restarts, max_iter)  # [active restart], as are `previous` and `steps`
    previous = np.full(n_restarts, np.nan)
    latest = np.empty(n_restarts)  # [restart], its score
    theta, score, log_likelihood, steps_taken = next(ascent)
    steps = np.full(n_restarts, steps_taken)
    earlier_theta = theta
    earlier_active = active
    while True:
        gain = score - previous
        least_gain = tol * np.abs(score)
        settled = gain <= least_gain  # The score can fall only by rounding, once it has settled.
        out_of_time = budget is not None and steps[0] > 0 and budget.is_spent()
        ended = settled | (out_of_time or steps >= limit)
        if race:
            latest[active] = score
            ended |= race.drops(int(steps[0]), latest)[active]
        going: Bools | slice = slice(None)  # A slice copies nothing.
        if np.count_nonzero(ended):
            going = ~ended
            done = active[ended]
            out[done] = theta[ended]
            ends.score[done] = score[ended]
            ends.log_likelihood[done] = log_likelihood[ended]
            ends.iterations[done] = steps[ended]
            ends.converged[done] = settled[ended]
            is_open = settled & (np.maximum(gain, 0) + noise > least_gain)
            if is_open.any():
                undecided = active[is_open]
                out[undecided] = earlier_theta[np.searchsorted(earlier_active, undecided)]
                ends.score[undecided] = np.nan
                ends.iterations[undecided] = (steps - steps_taken)[is_open]
                ends.converged[undecided] = False
        if forecast:
            forecast.note(int(steps[0]), int(limit[0]), gain, least_gain, ended)
        if noise:
            earlier_theta = theta
            earlier_active = active
        active = active[going]
        if not len(active):
            return ends
        previous = score[going]
        limit = limit[going]
        theta, score, log_likelihood, steps_taken = ascent.send(going)
        steps = steps[going] + steps_taken
