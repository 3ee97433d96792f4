"""The one way to learn. `fit`, `validate` and a sweep's workers all come through `learn`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.estimators.constraints.parameterisation import Constrained
from pipeline.estimators.em import marked_if_cut_short, prior_term, run_em
from pipeline.estimators.hidden_states import with_named_states
from pipeline.estimators.latent.identification import undetermined
from pipeline.estimators.learner import Learner
from pipeline.estimators.mapping_back import mapped_back
from pipeline.estimators.problem import Candidates, Estimate, Problem
from pipeline.estimators.racing import race_for
from pipeline.model import TooLargeError
from pipeline.model.errors import notify
from pipeline.model.knowledge import SETS
from pipeline.progress.interrupts import INTERRUPTED, take_no_requests, was_heeded


def learn(problem: Problem, learner: Learner, candidates: Candidates | None = None, *, scored: bool = True) -> Estimate:
    """Apply the learner's knowledge, run its method, score the result, and map it back to the user's network.

    If the method chooses among the restarts of EM and is given no `candidates`, they are run. Scoring takes one pass
    of inference, which a sweep spares itself unless knowledge needs it.
    """
    learner.require_honoured(learner.knowledge.kinds | ({SETS} if problem.data.sets else set()))
    if learner.learns_arcs:
        return learner.run(problem)
    posed, constrained = _under_knowledge(problem, learner)
    race = race_for(posed, learner)
    if learner.uses_candidates:
        candidates = run_em(posed, learner.em, race=race) if candidates is None else _as_parameters(posed, candidates)
    estimate = learner.run(posed, candidates)
    if candidates is not None:
        estimate = marked_if_cut_short(estimate, candidates, learner.em, race)
    if was_heeded():
        warning = "the fit was interrupted, so these are only the best CPTs that it had found"
        estimate = replace(estimate, status=INTERRUPTED, converged=False, warnings=(warning, *estimate.warnings))
    take_no_requests()
    if posed.names_hidden_states:
        estimate = with_named_states(posed, estimate, learner.prior)
    if scored and posed.hidden and estimate.status != INTERRUPTED:
        nodes, warnings = undetermined(posed)
        details = estimate.details | ({"unidentified": nodes} if nodes else {})
        estimate = replace(estimate, details=details, warnings=(*estimate.warnings, *warnings))
    if scored or constrained:
        estimate = _scored(posed, learner, replace(estimate, candidates=candidates))
    return mapped_back(posed, constrained, estimate) if constrained else estimate


def run_restarts(problem: Problem, learner: Learner, restarts: Sequence[int] | None = None) -> Candidates:
    """Where some or all of the learner's restarts of EM end, for a store to keep and to hand to `learn`.

    Their `theta` begins with the user's CPTs. If knowledge has added nodes, all the parameters follow those.
    """
    posed, _ = _under_knowledge(problem, learner)
    candidates = run_em(posed, learner.em, restarts)
    if posed.network.names == problem.network.names:
        return candidates
    cpts = list(map(posed.parameterisation.given_theta, candidates.theta))
    return replace(candidates, theta=np.hstack([cpts, candidates.theta]))


def _as_parameters(problem: Problem, stored: Candidates) -> Candidates:
    return replace(stored, theta=np.ascontiguousarray(stored.theta[:, -problem.network.n_cells :]))


def _under_knowledge(problem: Problem, learner: Learner) -> tuple[Problem, Constrained | None]:
    """The problem for the method. It is the one given, if the knowledge says nothing and the data hold no sets."""
    if not (learner.knowledge.kinds or problem.data.sets):
        return problem, None
    constrained = Constrained(problem, learner.knowledge, learner.prior, learner.start)
    posed = problem.under(constrained)
    constrained.require_possible(posed)
    return posed, constrained


def _scored(problem: Problem, learner: Learner, estimate: Estimate) -> Estimate:
    """The estimate with its figures, which are still by the cells of the problem's own network."""
    problem.progress("Scoring the CPTs", 0, None)
    parameterisation = problem.parameterisation
    posterior = estimate.posterior
    theta = estimate.theta
    if learner.is_own:
        theta = problem.hold_fixed(theta)
        if not np.allclose(theta, estimate.theta, rtol=0, atol=1e-12):
            notify("the method changed CPTs that are fixed, so they were put back")
    try:
        log_likelihoods, all_counts = problem.circuit().expect(theta[None])
        log_likelihood = float(log_likelihoods[0])
        counts = all_counts[0]
    except TooLargeError:
        log_likelihood = None
        counts = posterior.summaries["count"] if posterior else np.full(len(theta), np.nan)
    alpha = parameterisation.pseudo_counts(learner.prior)
    score = None
    if posterior:
        alpha = np.where(problem.free, posterior.summaries["prior"], alpha)
    elif log_likelihood is not None:
        score = log_likelihood + prior_term(theta, alpha * problem.free)
    return replace(
        estimate,
        theta=theta,
        log_likelihood=log_likelihood,
        score=score,
        counts=counts,
        evidence=np.where(problem.free, parameterisation.pooled(counts), np.nan),
        pseudo_counts=alpha[parameterisation.source],
        free_parameters=parameterisation.dimension(learner.prior),
    )
