"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import jinja2
import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.report import plots
from pipeline.report.caveats import caveats
from pipeline.report.findings import findings
from pipeline.report.listings import Strong, result_listings
from pipeline.report.measures import Paired, metric_names, unique
from pipeline.report.provenance import failure_listings, provenance_listings, solver_listings
from pipeline.report.summary import Summary
from pipeline.report.wording import counted
from pipeline.stats import ALPHA

_WIDTH = 4.7  # inches: two fit side by side on a desktop, and one is still legible on a phone
_MOST_IN_A_LEGEND = 10
# For each metric, so many get plots of their own.
_MOST_SETTINGS = 40
_MOST_CURVES = 12


@dataclass(frozen=True)
class _Card:
    title: str
    images: dict[str, str]  # a data URL under each description


def render_page(summary: Summary) -> str:
    """The page's whole text, with its style and its plots inside it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["strong"] = lambda cell: isinstance(cell, Strong)
    # The page must look the same whatever the user's matplotlibrc says.
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        drawn = _all_cards(summary)
    return environment.get_template("page.html").render(
        name=re.split(r"[/\\]", summary.location.rstrip("/\\"))[-1],
        scope=_scope(summary),
        findings=findings(summary.figures),
        caveats=caveats(summary),
        listings=result_listings(summary.figures),
        failures=failure_listings(summary.failures),
        solvers=solver_listings(summary.statuses),
        provenance=provenance_listings(summary.manifest),
        **drawn,
    )


def _scope(summary: Summary) -> str:
    figures = summary.figures
    experiments = int(figures.groupby("setting")["experiments"].max().sum())
    counts = {
        "setting": len(summary.manifest.settings),
        "method": figures["method"].nunique(),
        "experiment": experiments,
    }
    return " · ".join(counted(count, noun) for noun, count in counts.items()) + " compared"


def _all_cards(summary: Summary) -> dict[str, object]:
    """The template's variables that hold plots, and `cut`, which says whether some were left out."""
    canvas = plots.Canvas.of(summary.manifest, width=_WIDTH, pyplot=False)
    wide = replace(canvas, width=_WIDTH + 0.3)
    overview = [_overview(wide, title, rows) for title, rows in _overview_parts(summary.figures)]
    setting_cards = {}
    curve_cards = {}
    cut = False
    for metric in unique(paired.metric for paired in summary.pairings):
        title = metric_names(metric).title
        pairings = [paired for paired in summary.pairings if paired.metric == metric]
        setting_cards[title] = [_setting(canvas, paired) for paired in pairings[:_MOST_SETTINGS]]
        curves = plots.curves(pairings)
        if curves:
            curve_cards[title] = [_curve(canvas, curve) for curve in curves[:_MOST_CURVES]]
        if len(pairings) > _MOST_SETTINGS or len(curves) > _MOST_CURVES:
            cut = True
    return {"overview": overview, "settings": setting_cards, "curves": curve_cards, "cut": cut}


def _overview_parts(figures: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """One plot for each metric; or for each setting, with named lines, if a legend would be too long to follow."""
    for metric, rows in figures.groupby("metric", sort=False):
        if rows.groupby("setting").size().max() <= _MOST_IN_A_LEGEND:
            yield metric_names(metric).title, rows
            continue
        for setting, part in list(rows.groupby("setting", sort=False))[:_MOST_SETTINGS]:
            yield f"{metric_names(metric).title}, {setting}", part


def _overview(canvas: plots.Canvas, title: str, figures: pd.DataFrame) -> _Card:
    ax = plots.plot_relative_medians(canvas, figures)
    return _Card(title, {f"{title}: relative medians by setting and method": _embed(ax)})


def _setting(canvas: plots.Canvas, paired: Paired) -> _Card:
    phrase = metric_names(paired.metric).phrase
    distribution = plots.plot_distribution(canvas, [paired])
    mean_ranks = plots.plot_critical_difference(canvas, paired, ALPHA)
    images = {
        f"Distribution of the {phrase} for each method": _embed(distribution),
        "Critical-difference diagram of the mean ranks": _embed(mean_ranks),
    }
    return _Card(paired.setting, images)


def _curve(canvas: plots.Canvas, pairings: list[Paired]) -> _Card:
    phrase = metric_names(pairings[0].metric).phrase
    ax = plots.plot_learning_curves(canvas, pairings)
    return _Card(plots.curve_title(pairings), {f"Median {phrase} against n for each method": _embed(ax)})


def _embed(ax: Axes) -> str:
    """An SVG as a data URL. In an `img` it is isolated from the page and from the other plots."""
    figure = ax.figure
    assert isinstance(figure, Figure)
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "bnsweep"}), warnings.catch_warnings():
        # A name in a script that the font lacks still stands in the headings and listings.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(content, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
