"""Fit on all the folds but one, in turn, and test on that one."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.assumed.experience import refuse_learned_rows
from pipeline.analysis.assumed.knowledge import Kept
from pipeline.analysis.assumed.summary import assumptions, contradicted
from pipeline.analysis.averaging import evidence_for, log_likelihoods, target_posteriors
from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.frames import frame_like
from pipeline.analysis.held_out import HeldOut, Validation, validation_of
from pipeline.analysis.options import FitOptions, posed
from pipeline.analysis.predict import predictions_grid, target_of
from pipeline.analysis.result import FitResult
from pipeline.analysis.steps import built_on, fitted, knowledge_of, read_for_fit
from pipeline.formats.tabular.grid import Grid, check_size
from pipeline.formats.tabular.observations import Reading, with_bins_from
from pipeline.metrics.folds import Shares, shares_of
from pipeline.model import MISSING, Dataset, InputError, Network, TooLargeError
from pipeline.model.additions import with_missing_rates
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.dataset import rows_of
from pipeline.model.declared import Declared
from pipeline.model.digests import digest_of, first_seen
from pipeline.model.draw import random_tables, stream
from pipeline.model.errors import listed, located, notify, whole_number
from pipeline.model.graphs import with_parents
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached
from pipeline.model.weights import as_evidence
from pipeline.progress import Progress, no_progress
from pipeline.progress.interrupts import INTERRUPTED
from pipeline.progress.line import watching

MAX_FOLDS = 10_000
MAX_TARGET_STATES = 1000
_SAME_PREDICTION = 1e-14


def validate(
    network: Any,
    data: Any,
    folds: int = 5,
    target: str | None = None,
    *,
    progress: Callable[[str, int, int | None], None] | None = None,
    **fit: Any,
) -> Validation:
    """How well a fit predicts rows that it has not seen, beside a baseline that ignores the evidence.

    The rows are dealt into folds. Each fold is held out in turn, and tested on the CPTs that the others give.

    Parameters
    ----------
    network : anything that `fit` takes, or "learn"
        The structure. A bare one has the states of all the rows, but bins at quantiles are cut anew in each fold. With
        "learn", each fold learns the arcs anew, and is tested on the average over its graphs.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows. If the weights are counts, the copies of a row are dealt one by one. Other rows stay whole.
    folds : int, default 5
        How many folds: at least 2, and no more than the rows.
    target : str, optional
        A node to predict from the rest of its row. Its states are then spread evenly over the folds.
    progress : callable, optional
        As for `fit`.
    **fit
        Any other keywords of `fit`, or with "learn" of `learn_structure`, but `out`. The `seed` also deals the folds.

    Returns
    -------
    Validation
        With `log_likelihood`, and for a target `accuracy`, `auc`, `brier` and `predictions`, as keys and as attributes.

    Raises
    ------
    InputError
        As `fit` does; or if there are more folds than rows, no row shows the target, or exact inference is too large.

    Examples
    --------
    >>> import pipeline as bn
    >>> data = bn.sample("asia", 1000, missing=0.2)
    >>> result = bn.validate("asia", data, target="bronc", method="map")
    >>> result.accuracy > 0.7 > result.baseline["accuracy"]
    True
    >>> list(result.predictions.columns)
    ['bronc', 'P(bronc=yes)', 'P(bronc=no)']
    """
    result, _ = validated(network, data, folds, target, progress, fit)
    return result


def validated(
    network: Any, data: Any, folds: int, target: str | None, progress: Progress | None, keywords: dict[str, Any]
) -> tuple[Validation, Grid | None]:
    """What `validate` gives, and its predictions before they became a frame."""
    if keywords.pop("out", None) is not None:
        raise InputError("out does not apply to validate, which learns a network for each fold; fit writes one")
    folds = whole_number("folds", folds, 2)
    if folds > MAX_FOLDS:
        raise TooLargeError(f"folds = {folds:,}: the limit is {MAX_FOLDS:,}")
    network, asked = posed(network, keywords)
    with watching(progress) as report:
        report("Reading", 0, None)
        reading = read_for_fit(network, data, asked)
        node = None if target is None else _checked_target(reading, target)
        shares = _dealt(reading.data, folds, asked.seed, node)
        kept = knowledge_of(reading.network, reading.data, asked)
        leaks = _leaks(network, asked, reading, kept)
        outcomes = _run_folds(asked, reading, kept, shares, node, report)
    lost = contradicted(reading.network, reading.data.without_weightless_rows(), kept)
    notes = [*leaks, *([f"the fits did not keep {lost}"] if lost else []), *outcomes.notes]
    grid = None
    if node is not None:
        probabilities = _by_row(shares, outcomes.model.probabilities, len(reading.data))
        grid = predictions_grid(reading, node, probabilities, asked.reading)
    predictions = None if grid is None else frame_like(data, [grid])
    result = validation_of(reading.network, reading.data, node, shares, *outcomes[:2], predictions, notes)
    assumed = assumptions(reading.network, reading.data, reading.missing, kept, asked)
    result = replace(result, assumptions=assumed, converged=outcomes.converged, _ran_out=outcomes.ran_out)
    for note in result.warnings:
        notify(note)
    return result, grid


def _checked_target(reading: Reading, target: str) -> int:
    node = target_of(reading.network, target)
    data = reading.data
    target = data.names[node]
    if target in reading.measurements:
        raise InputError(
            f"the target {target!r} is cut at quantiles, which differ from fold to fold; "
            f"give {option('bins')} its edges instead"
        )
    n_states = reading.network.cards[node]
    if n_states > MAX_TARGET_STATES:
        raise TooLargeError(f"the target {target!r} has {n_states:,} states; the limit is {MAX_TARGET_STATES:,}")
    if not data.weights[data.values[:, node] != MISSING].any():
        raise InputError(f"{data.source}: no row shows the target {target!r}, so no prediction of it can be checked")
    check_size(len(data), n_states)
    return node


def _dealt(data: Dataset, folds: int, seed: int, node: int | None) -> Shares:
    shares = shares_of(
        as_evidence(data) if data.weight_kind == "survey" else data,
        folds,
        seed,
        None if node is None else data.values[:, node],
    )
    n_filled = np.count_nonzero(np.bincount(shares.fold, shares.weight))
    if n_filled < folds:
        raise InputError(f"{data.source}: folds = {folds:,} is more than its {n_filled:,} rows")
    return shares


class _Outcomes(NamedTuple):
    model: HeldOut
    baseline: HeldOut
    notes: list[str]
    converged: bool
    ran_out: bool


def _run_folds(
    asked: FitOptions, reading: Reading, kept: Kept, shares: Shares, node: int | None, report: Progress
) -> _Outcomes:
    structure = reading.network
    data = reading.data
    converged = True
    ran_out = False
    n_folds = shares.fold.max() + 1
    shape = (len(shares.row), 0 if node is None else structure.cards[node])
    model = HeldOut(np.empty(len(shares.row)), np.empty(shape), _tied(reading, kept, shares, node, asked))
    baseline = HeldOut(np.empty(len(shares.row)), np.empty(shape), np.zeros(len(shares.row), np.int64))
    folds_by_warning = defaultdict(list)
    unpredicted = []
    for fold in range(n_folds):
        name = f"fold {fold + 1} of {n_folds}"
        is_held = shares.fold == fold
        left = np.bincount(shares.row, shares.weight * ~is_held, len(data)).astype(np.float64)
        with located(name):
            if reading.measurements:
                recut = with_bins_from(reading, asked.reading, left)
                structure = recut.network
                data = recut.data
                kept = knowledge_of(structure, data, asked)
            training = rows_of(data, np.flatnonzero(left), left[left > 0])
            held = rows_of(data, shares.row[is_held])
            result = fitted(structure, training, kept, asked, _within(name, report))
            if result.status == INTERRUPTED:
                raise KeyboardInterrupt
            converged &= result.converged
            ran_out |= result._ran_out
            independent = _independent_nodes(structure, as_evidence(training))
            baseline.log_likelihoods[is_held] = log_likelihoods(Mixture(independent), held)
            if node is not None:
                baseline.probabilities[is_held] = independent.table(node)
            unpredicted += _test(model_with_draws(result, None, None), independent, held, node, model, is_held)
        for warning in result.warnings:
            folds_by_warning[warning].append(str(fold + 1))
    notes = [_in_folds(warning, numbers, n_folds) for warning, numbers in folds_by_warning.items()]
    if unpredicted:
        notes.append(
            f"{len(unpredicted):,} held-out rows are impossible under their fold's CPTs whatever the target's state, "
            f"so they were given the baseline's prediction. The first is {unpredicted[0]}"
        )
    return _Outcomes(model, baseline, notes, converged, ran_out)


def _tied(reading: Reading, kept: Kept, shares: Shares, node: int | None, asked: FitOptions) -> Ints:
    """For each share, the group of rows that must tie in the AUC whichever folds they fall in; or -1.

    Only their folds part two rows that have the same evidence on the target, and holding a row out always speaks
    against its own state. That decides the AUC where rows have no evidence, or all the same, or where a fold is too
    small to hold every state. Rows have the same evidence if random CPTs predict the same for them.
    """
    from pipeline.engine import node_posteriors

    if node is None:
        return np.full(len(shares.row), -1)
    data = reading.data
    rng = stream("evidence")
    network = reading.network
    if asked.learner.learns_arcs:  # Any node may come to bear on the target.
        network = with_parents(network, [[] if other == node else [node] for other in range(len(network.names))])
    network = random_tables(network, rng)
    rates = {other: rng.random(network.cards[other]) for other, own in kept.known.nodes.items() if own.informative}
    signs = rng.random(network.cards[node])
    scores = node_posteriors(*evidence_for(with_missing_rates(network, rates), data, node), node) @ signs
    nothing = Dataset(network, np.full((1, len(network.names)), MISSING))
    scores = np.append(scores[shares.row], node_posteriors(network, nothing, node) @ signs)
    order = np.argsort(scores)
    groups = np.empty(len(scores), np.int64)
    groups[order] = np.cumsum(np.diff(scores[order], prepend=0.0) > _SAME_PREDICTION)
    groups, without_evidence = groups[:-1], groups[-1]

    truth = data.values[shares.row, node]
    is_checked = (truth != MISSING) & (shares.weight > 0)
    n_pairs = len(np.unique(shares.fold[is_checked] * network.cards[node] + truth[is_checked]))
    has_small_fold = n_pairs < len(np.unique(truth[is_checked])) * (shares.fold.max() + 1)
    if has_small_fold or len(np.unique(groups[is_checked])) == 1:
        return groups
    return np.where(groups == without_evidence, groups, -1)


def _within(name: str, report: Progress) -> Progress:
    if report is no_progress:
        return report
    return lambda stage, done, total: report(f"{name.capitalize()}: {stage.lower()}", done, total)


def _independent_nodes(structure: Network, training: Dataset) -> Network:
    """The baseline: no arcs, and each node's observed shares, with one more row spread over its states."""
    tables = {}
    for name, card, values in zip(structure.names, structure.cards, training.values.T, strict=True):
        is_seen = values != MISSING
        counts = np.bincount(values[is_seen], training.weights[is_seen], card) + 1 / card
        tables[name] = counts / counts.sum()
    independent = Network(dict(zip(structure.names, structure.states, strict=True)), None, tables)
    independent.declared = Declared(decisions=structure.declared.decisions)
    return independent


def _test(
    learned: Mixture, independent: Network, held: Dataset, node: int | None, found: HeldOut, places: Bools
) -> list[str]:
    """Write what the CPTs say of the `held` rows into `found`. Returns the rows that they could not predict."""
    from pipeline.engine import impossible_rows

    require_unreached(learned.network, lambda own: log_likelihoods(Mixture(own), held))
    found.log_likelihoods[places] = log_likelihoods(learned, held)
    if node is None:
        return []
    probabilities = np.tile(independent.table(node), (len(held), 1))
    is_impossible = impossible_rows(*evidence_for(learned.network, held, node))
    if not is_impossible.all():
        possible = rows_of(held, np.flatnonzero(~is_impossible))
        require_unreached(learned.network, lambda own: target_posteriors(Mixture(own), possible, node, None))
        probabilities[~is_impossible] = target_posteriors(learned, possible, node, None)
    found.probabilities[places] = probabilities
    return [held.describe_row(row) for row in np.flatnonzero(is_impossible).tolist()]


def _in_folds(warning: str, numbers: list[str], n_folds: int) -> str:
    if len(numbers) == n_folds:
        return f"in every fold: {warning}"
    return f"in {'fold' if len(numbers) == 1 else 'folds'} {', '.join(numbers)}: {warning}"


def _by_row(shares: Shares, probabilities: Floats, n_rows: int) -> Floats:
    """Each row's prediction, or the mean of those of its copies."""
    weights = np.where(shares.weight > 0, shares.weight, 1.0)
    parts = weights / np.bincount(shares.row, weights, n_rows)[shares.row]
    return np.column_stack([np.bincount(shares.row, parts * own, n_rows) for own in probabilities.T])


def _leaks(network: Any, asked: FitOptions, reading: Reading, kept: Kept) -> list[str]:
    """Refuse CPTs that were learned from these very rows, and would reach the folds' fits. A note, if they may be."""
    structure = reading.network
    used = {*asked.fix, *built_on(structure, kept.known, asked)}
    refuse_learned_rows(structure, reading.data, used)
    if not isinstance(network, FitResult):
        return []
    origin = network._problem
    learned = used - {structure.names[node] for node in origin.fixed}
    if not learned:
        return []
    if rows := first_seen(as_evidence(reading.data), [digest_of(origin.data)]):
        raise InputError(
            f"the CPTs of {listed(sorted(learned), 6)} were learned from {rows}, and these options use them, so no row "
            "would be held out. Validate the network that the fit started from"
        )
    return [
        "the network is the result of a fit, and these options use its CPTs. If it was fitted to some of these rows, "
        "it has seen held-out ones, and the figures are too good"
    ]
