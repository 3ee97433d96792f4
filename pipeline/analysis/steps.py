"""The steps of a fit. `fit` takes each once, and `validate` takes the last for each fold."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.assumed.experience import refuse_learned_rows, statements
from pipeline.analysis.assumed.knowledge import Kept, knowledge_for_a_fit
from pipeline.analysis.files import model_of
from pipeline.analysis.notes import doubts
from pipeline.analysis.number_of_states import AUTO, MOST_STATES, Counts, chosen_counts, with_counts
from pipeline.analysis.options import FitOptions
from pipeline.analysis.result import FitResult
from pipeline.estimators.learner import Learner
from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import EMOptions, StructureOptions, checked
from pipeline.estimators.priors import prior_by_node, says_given
from pipeline.estimators.structure.rules import rules_of
from pipeline.formats.tabular.observations import Reading, read_against
from pipeline.model import Dataset, InputError, Network
from pipeline.model.errors import listed, notify
from pipeline.model.knowledge import Knowledge
from pipeline.model.placeholders import describe_unlearned, with_stand_ins
from pipeline.model.weights import as_evidence, require_known_kind, worth_of_a_unit
from pipeline.progress import Progress, no_progress
from pipeline.progress.interrupts import INTERRUPTED, interrupts_as_requests

if TYPE_CHECKING:
    from pipeline.estimators.problem import Estimate

_TOL_FOR_COMPARING = 1e-6


def read_for_fit(network: Any, data: Any, asked: FitOptions) -> Reading:
    """The structure and the rows, or an error if there is nothing to learn from or the prior does not suit."""
    if asked.learner.learns_arcs:
        return _checked(read_against(data, network, asked.reading, {}, every_column=True), asked)
    model = model_of(network, asked.reading.network_encoding)
    if AUTO in asked.hidden and AUTO not in model.names:
        raise InputError(f"there is no node {AUTO!r}: name the hidden node too, as in {option('hidden', {'H': AUTO})}")
    for node in asked.auto:
        if node in model.names and (isinstance(model, Network) or node in asked.reading.states):
            raise InputError(
                f"the states of the hidden node {node!r} are declared, so their number cannot be chosen; "
                "that needs a bare structure which leaves them open"
            )
    reading = read_against(data, model, asked.reading, asked.hidden)
    return _checked(replace(reading, network=with_stand_ins(reading.network)), asked)


def _checked(reading: Reading, asked: FitOptions) -> Reading:
    rows = reading.data
    if not rows.weights.any():
        raise InputError(f"{rows.source}: every row has the weight 0")
    require_known_kind(rows)
    unseen = [rows.names[node] for node in rows.hidden]
    if len(unseen) == len(rows.names):
        raise InputError(f"{rows.source}: every value is missing, so there is nothing to learn from")
    if asked.learner.learns_arcs:
        rules_of(reading.network, checked(StructureOptions, dict(asked.learner.options)))
    elif empty := [node for node in unseen if node not in asked.hidden]:
        where = "" if rows.weights.all() else " in the rows that have weight"
        notify(f"{rows.source}: the columns of {listed(empty)} hold no value{where}, so those nodes are hidden")
    prior_by_node(reading.network, asked.learner.prior)  # It refuses a name that is no node's.
    return reading


def knowledge_of(structure: Network, rows: Dataset, asked: FitOptions) -> Kept:
    """All that the options and the network's file say of the CPTs, as far as these rows allow."""
    counted = rows.without_weightless_rows()
    for name in asked.fix:
        structure.index(name)  # It refuses a name that is no node's.
    prior = None if asked.learner.is_own else asked.prior
    kept = knowledge_for_a_fit(asked.knowledge, structure, counted, asked.learner.honoured, asked.fix, prior)
    if structure.has_tables:
        _refuse_reading_placeholders(structure, kept.known, asked)
    refuse_learned_rows(structure, counted, built_on(structure, kept.known, asked))
    return kept


def built_on(structure: Network, known: Knowledge, asked: FitOptions) -> set[str]:
    """The nodes whose own CPTs are a prior, to which the rows are added."""
    priors = prior_by_node(structure, asked.learner.prior)
    nodes = (node for node, prior in enumerate(priors) if says_given(prior) or known.of(node).experience is not None)
    return {structure.names[node] for node in nodes} - set(_wholly_fixed(structure, asked))


def fitted(structure: Network, rows: Dataset, kept: Kept, asked: FitOptions, report: Progress) -> FitResult:
    """The result, whose warnings are still to be issued."""
    if asked.auto:
        return _fitted_with_best_counts(structure, rows, asked, report)
    learner = replace(asked.learner, knowledge=kept.known)
    learner.require_honoured(kept.known.kinds)  # Bad input never waits for numba.

    from pipeline.estimators.learn import learn
    from pipeline.estimators.problem import Problem

    data = as_evidence(rows.without_weightless_rows())
    fixed = _wholly_fixed(structure, asked)
    problem = Problem(structure, data, fixed=fixed, seed=(asked.seed,), threads=asked.threads, progress=report)
    problem.names_hidden_states = True
    problem.may_race = True
    with interrupts_as_requests(), _help_with_compiling(learner, asked.threads):
        estimate = learn(problem, learner)
    if estimate.network is not None:
        structure = estimate.network.without_tables()
        problem = problem.with_arcs(structure)
    network = structure.with_theta(estimate.theta)
    if structure.declared.stated or kept.known.nodes:
        stated = statements(problem, network, kept.known, rows, estimate, built_on(structure, kept.known, asked))
        network.declared = replace(network.declared, stated=stated)
    light = problem.uncompiled()  # A result is kept and pickled, so it holds nothing that it does not need.
    light.progress = no_progress
    candidates = estimate.candidates and replace(estimate.candidates, theta=np.empty((len(estimate.candidates), 0)))
    return FitResult(
        network,
        learner.name,
        len(rows),
        _problem=light,
        _estimate=replace(estimate, theta=network.theta, warnings=tuple(doubts(estimate)), candidates=candidates),
        _weight_unit=1 / worth_of_a_unit(rows) if rows.weight_kind == "fractional" else 1.0,
        _ran_out=not estimate.converged and not _was_stopped_by_the_user(estimate, asked),
    )


def _fitted_with_best_counts(structure: Network, rows: Dataset, asked: FitOptions, report: Progress) -> FitResult:
    """EM compares the numbers of hidden states, and the user's method then fits the best."""

    def fitted_with(counts: Counts, options: FitOptions, progress: Progress) -> FitResult:
        network, data = with_counts(structure, rows, counts)
        return fitted(network, data, knowledge_of(network, data, options), replace(options, auto=()), progress)

    em = EMOptions(tol=_TOL_FOR_COMPARING, accelerate=True)
    by_em = replace(asked, learner=METHODS["map"].configured(em=em), prior=None)

    def bic_of(counts: Counts) -> float:
        stage = f"Trying {' and '.join(map(str, counts.values()))} hidden states"
        result = fitted_with(counts, by_em, lambda *_: report(stage, 0, None))
        if result.status == INTERRUPTED:
            raise KeyboardInterrupt
        assert result.bic is not None  # EM has computed the likelihood.
        return result.bic

    counts, tried = chosen_counts(asked.auto, bic_of)
    result = fitted_with(counts, asked, report)
    estimate = result._estimate
    warnings = [
        f"the hidden node {node!r} has {count} states, which is the most that are tried"
        for node, count in counts.items()
        if count == MOST_STATES
    ]
    details = estimate.details | {"states_tried": tried}
    return replace(result, _estimate=replace(estimate, details=details, warnings=(*estimate.warnings, *warnings)))


def _wholly_fixed(structure: Network, asked: FitOptions) -> list[str]:
    """A CPT that has rows still to be learned keeps the others by way of its experience instead."""
    return [name for name in asked.fix if not (structure.has_tables and name in structure.declared.unlearned)]


def _refuse_reading_placeholders(structure: Network, known: Knowledge, asked: FitOptions) -> None:
    priors = prior_by_node(structure, asked.learner.prior) if structure.declared.unlearned else []
    for name, unlearned in structure.declared.unlearned.items():
        node = structure.index(name)
        experience = known.of(node).experience
        uses = {
            "be fixed": name in asked.fix and unlearned.all(),
            "be a given prior": says_given(priors[node]),
            "be a start": asked.learner.start == "given",
            "have experience": experience is not None and (unlearned & (experience > 0)).any(),
        }
        if use := next(filter(uses.__getitem__, uses), None):
            raise InputError(f"{describe_unlearned(structure, name)} is not yet learned, so it cannot {use}")


def _help_with_compiling(learner: Learner, threads: int) -> AbstractContextManager[None]:
    from pipeline.estimators.precompile import help_with_compiling

    if threads > 1 and (learner.uses_candidates or learner.learns_arcs or learner.name == "bayes"):
        return help_with_compiling("em" if learner.uses_candidates else "bayes")
    return nullcontext()


def _was_stopped_by_the_user(estimate: "Estimate", asked: FitOptions) -> bool:
    """Whether Ctrl-C ended the fit, or a limit that the user set."""
    if estimate.status == "time_limit":
        return "time_limit" in asked.limits
    return estimate.status == INTERRUPTED or bool(asked.limits - {"time_limit"})
