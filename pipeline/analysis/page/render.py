"""The page: one file, with no script and nothing to fetch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.analysis.page.cpts import MAX_SHOWN_NODES, cpts_of, moved_most
from pipeline.analysis.page.edges import edges_of, look_of, with_likely_arcs
from pipeline.analysis.page.graph_layout import Drawing, draw
from pipeline.analysis.page.missing import MissingValues, missing_values_of
from pipeline.analysis.page.runs import restarts_of, traces_of
from pipeline.analysis.page.suggestions import Suggestions, suggestions_for
from pipeline.analysis.page.verdict import verdict_of
from pipeline.analysis.page.wording import Listing, percent
from pipeline.estimators.problem import Estimate, Problem
from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.pages import environment
from pipeline.model import Dataset, InputError, Network
from pipeline.model.additions import missing_rates
from pipeline.model.graphs import ArcBeliefs

_SHOWN_CHANGES = 20
_LEAST_SCALE = 0.8  # A drawing that would have to shrink further scrolls instead.


def require_page_writable(path: PathLike) -> None:
    """Fail now, before long work, if the page cannot go to this file."""
    if not str(path).lower().endswith((".html", ".htm")):
        raise InputError(f"{path}: the report is a web page, so end the name in .html")
    files.require_writable(path)


def write_page(
    path: PathLike, network: Network, problem: Problem, estimate: Estimate, words: Mapping[str, Any]
) -> None:
    """Write the page on a learned network. The old file stays until the new is whole.

    `words` has the result's `method`, `summary`, `assumptions` and `notes`.
    """
    require_page_writable(path)
    text = _rendered(network, problem, estimate, words)
    with files.replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def _rendered(network: Network, problem: Problem, estimate: Estimate, words: Mapping[str, Any]) -> str:
    data = problem.data
    missing = missing_values_of(network, data)
    beliefs = estimate.arcs
    suggestions = None if beliefs else suggestions_for(network, data, missing_rates(network))
    drawing = draw(with_likely_arcs(network, beliefs) if beliefs else network)
    most_missing_first = np.argsort(-missing.shares, kind="stable")[:MAX_SHOWN_NODES]
    template = environment(__package__).get_template("fit.html")
    return template.render(
        network=network,
        data=data,
        posterior=estimate.posterior,
        candidates=estimate.candidates,
        method=words["method"],
        notes=words["notes"],
        percent=percent,
        n_arcs=sum(map(len, network.parents)),
        verdict=verdict_of(network, data, estimate, missing, suggestions),
        drawing=drawing and _shapes(network, data, drawing, missing, beliefs),
        missing=missing,
        missing_bars=[
            (network.names[node], missing.shares[node]) for node in most_missing_first if missing.shares[node]
        ],
        cpts=cpts_of(network, problem, estimate),
        moved=moved_most(network, problem, estimate),
        suggestions=suggestions,
        changes=suggestions and _changes(network, suggestions),
        edges=beliefs and edges_of(network, beliefs),
        traces=traces_of(network, estimate),
        restarts=estimate.candidates and restarts_of(estimate.candidates),
        assumptions=Listing([], list(words["assumptions"].items()), n_names=2),
        summary=Listing(
            [], [line for line in words["summary"].items() if line[0] not in words["assumptions"]], n_names=2
        ),
    )


def _shapes(
    network: Network, data: Dataset, drawing: Drawing, missing: MissingValues, beliefs: ArcBeliefs | None
) -> dict[str, Any]:
    names = network.names
    hidden = data.hidden
    corners = drawing.centres - drawing.sizes / 2
    boxes = [
        {
            "name": name,
            "label": drawing.labels[node],
            "corner": corners[node].round(1),
            "size": drawing.sizes[node].round(1),
            "missing": missing.shares[node],
            "is_hidden": node in hidden,
        }
        for node, name in enumerate(names)
    ]
    arcs = [
        look_of(network, beliefs, *arc) | {"points": " ".join(f"{x:.1f},{y:.1f}" for x, y in own)}
        for arc, own in drawing.arcs.items()
    ]
    width, height = drawing.extent.round().astype(int)
    return {"boxes": boxes, "arcs": arcs, "width": width, "height": height, "least_width": round(_LEAST_SCALE * width)}


def _changes(network: Network, suggestions: Suggestions) -> Listing:
    rows = [
        [
            "add" if own.is_added else "drop",
            f"{network.names[own.parent]} → {network.names[own.child]}",
            f"{own.gain:,.1f}",
        ]
        for own in suggestions.changes[:_SHOWN_CHANGES]
    ]
    return Listing(["change", "arc", "gain in nats"], rows, n_names=2)
