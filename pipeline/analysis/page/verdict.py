"""Whether to trust the fit, in sentences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.analysis.page.edges import disputed_edges
from pipeline.analysis.page.missing import MissingValues, some_of
from pipeline.analysis.page.runs import restarts_at_the_best
from pipeline.analysis.page.suggestions import Suggestions
from pipeline.analysis.page.wording import amount, describe, percent
from pipeline.estimators.problem import Estimate
from pipeline.model import Dataset, Network
from pipeline.model.additions import missing_rates
from pipeline.model.graphs import ArcBeliefs, as_matrix
from pipeline.model.weights import weight_of_informative_rows

_MANY_SPARSE_ROWS = 0.1  # as a share of all the parent configurations
_SURE = 0.9
_WIDE_INTERVAL = 0.3  # for the median cell


class Remark(NamedTuple):
    """One or two sentences."""

    text: str
    is_doubt: bool = False


class Verdict(NamedTuple):
    """`kind` is "good", "care" or "bad". The doubts come first."""

    kind: str
    headline: str
    remarks: list[Remark]


def verdict_of(
    network: Network, data: Dataset, estimate: Estimate, missing: MissingValues, suggestions: Suggestions | None
) -> Verdict:
    """From how the fit ended, how much data it had, and how well the arcs suit them."""
    remarks = [
        *_on_convergence(estimate),
        *(Remark(f"The fit warns: {warning}.", is_doubt=True) for warning in estimate.warnings),
        *([_on_given_arcs(network, suggestions)] if suggestions else []),
        *(_on_learned_arcs(network, estimate.arcs) if estimate.arcs else []),
        *_on_amount(network, data, estimate),
        *_on_missing_values(network, data, missing),
    ]
    remarks.sort(key=lambda remark: not remark.is_doubt)
    if not estimate.converged:
        return Verdict("bad", "Do not rely on these CPTs yet: the fit did not converge.", remarks)
    if remarks[0].is_doubt:
        return Verdict("care", "Use these CPTs with care: the fit converged, but some checks raise concerns.", remarks)
    return Verdict("good", "None of our checks speaks against these CPTs.", remarks)


def _on_convergence(estimate: Estimate) -> Iterator[Remark]:
    if not estimate.converged:
        yield Remark("The method stopped before it had converged, so another run may give other numbers.", True)
    elif estimate.posterior:
        yield Remark(f"The sampler converged: its {estimate.posterior.n_chains} chains agree.")
    elif estimate.candidates and (n_restarts := len(estimate.candidates)) > 1:
        agreeing = restarts_at_the_best(estimate.candidates)
        if agreeing > 1:
            yield Remark(f"{agreeing:,} of {n_restarts:,} restarts of EM reached the best score.")
        else:
            yield Remark(
                f"Only one of {n_restarts:,} restarts of EM reached the best score, so better CPTs may exist.", True
            )


def _on_given_arcs(network: Network, suggestions: Suggestions) -> Remark:
    if suggestions.why_untested:
        return Remark(f"The arcs were not tested against the data: {suggestions.why_untested}.")
    if not suggestions.additions:
        return Remark("The data show no clear dependence that the arcs leave out.")
    best = suggestions.additions[0]
    return Remark(
        f"The data disagree with the arcs. Above all, {network.names[best.parent]} and {network.names[best.child]} "
        "depend on each other in a way that the arcs do not allow, so an arc or a common cause may be missing.",
        is_doubt=True,
    )


def _on_learned_arcs(network: Network, beliefs: ArcBeliefs) -> Iterator[Remark]:
    chosen = beliefs.adjacency[as_matrix(network.parents)]
    yield Remark(
        f"The arcs were learned from the data, and {np.count_nonzero(chosen > _SURE):,} of the {len(chosen):,} have a "
        f"probability over {_SURE}. They are not causes: an arc may stand for a common cause that no column holds."
    )
    if disputed := disputed_edges(network, beliefs):
        yield Remark(
            f"The chains over graphs disagree on {some_of(disputed)}. The probabilities of those edges are rough, and "
            "another seed may choose otherwise.",
            is_doubt=True,
        )
    else:
        yield Remark("The chains over graphs do not disagree on any edge.")


def _on_amount(network: Network, data: Dataset, estimate: Estimate) -> Iterator[Remark]:
    n_rows = len(network.row_sizes)
    n_sparse = len(estimate.sparse_rows(network))
    worth = amount(weight_of_informative_rows(data))
    learned = f"The CPTs were learned from {worth} rows of data."
    if data.weight_kind != "counts":
        learned = f"The CPTs were learned from {len(data):,} weighted rows of data, which are worth {worth}."
    if n_sparse:
        sparse = f"{n_sparse:,} of the {n_rows:,} parent configurations"
        text = f"{learned} Almost no data reach {sparse}, which are little more than guesses."
        yield Remark(text, is_doubt=n_sparse > _MANY_SPARSE_ROWS * n_rows)
    else:
        yield Remark(learned)
    posterior = estimate.posterior
    if posterior is None or posterior.level is None:
        yield Remark("This method gives no credible intervals. The method bayes does.")
        return
    widths = np.nan_to_num(posterior.summaries["upper"] - posterior.summaries["lower"])
    if widths.any():
        typical = float(np.median(widths[widths > 0]))
        widest = int(widths.argmax())
        yield Remark(
            f"A typical probability's {100 * posterior.level:.10g}% interval is {typical:.2g} wide. "
            f"The least certain is {describe(network, widest)}, "
            f"from {posterior.summaries['lower'][widest]:.2f} to {posterior.summaries['upper'][widest]:.2f}.",
            is_doubt=typical > _WIDE_INTERVAL,
        )


def _on_missing_values(network: Network, data: Dataset, missing: MissingValues) -> Iterator[Remark]:
    names = network.names
    if hidden := [names[node] for node in data.hidden]:
        yield Remark(
            f"No row observes {some_of(hidden)}. What such a node's states mean is inferred from its neighbours, so "
            "read their CPTs before you trust the states' names.",
            is_doubt=True,
        )
    if not missing.overall:
        yield Remark("No other value is missing." if hidden else "No value is missing.")
        return
    informative = some_of([names[node] for node in missing_rates(network)])
    but = f", except for {informative}, where it learns how" if informative else ""
    yield Remark(
        f"{percent(missing.overall)} of the values are missing. The fit assumes that whether a value is missing "
        f"does not depend on that value itself{but}. The data cannot check this: you must judge it."
    )
