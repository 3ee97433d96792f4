"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.experiments.plugins import SECONDS
from pipeline.experiments.results import plots
from pipeline.experiments.results.curves import against_time, axes_of, curves
from pipeline.experiments.results.pairing import Paired, grouped_by_metric, metric_names, unique
from pipeline.experiments.results.pooling import Pool
from pipeline.experiments.results.report.caveats import caveats
from pipeline.experiments.results.report.findings import findings, pooled_findings
from pipeline.experiments.results.report.listings import Strong, pooled_listings, setting_listings
from pipeline.experiments.results.report.provenance import failure_listings, provenance_listings, solver_listings
from pipeline.experiments.results.statistics import ALPHA
from pipeline.experiments.results.summary import Summary
from pipeline.experiments.results.wording import counted
from pipeline.formats.pages import environment

_WIDTH = 4.7  # inches: two fit side by side on a desktop, and one is still legible on a phone
_MOST_IN_A_LEGEND = 10
_MOST_CURVES = 12  # of one metric against one thing


@dataclass(frozen=True)
class _Card:
    title: str
    images: dict[str, str]  # a data URL under each description


def render_page(summary: Summary) -> str:
    """The page's whole text, with its style and its plots inside it."""
    templates = environment(__package__)
    templates.tests["strong"] = lambda cell: isinstance(cell, Strong)
    # The page must look the same whatever the user's matplotlibrc says.
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        drawn = _all_cards(summary)
    return templates.get_template("page.html").render(
        name=re.split(r"[/\\]", summary.location.rstrip("/\\"))[-1],
        scope=_scope(summary),
        findings=_findings(summary),
        caveats=caveats(summary),
        many=summary.has_many_settings,
        pooled_listings=pooled_listings(summary),
        listings=setting_listings(summary),
        failures=failure_listings(summary.failures),
        solvers=solver_listings(summary.statuses),
        provenance=provenance_listings(summary.manifest, summary.realised_missing(), summary.hosts()),
        citations=unique(record.published.citation for record in summary.manifest.current.values() if record.published),
        **drawn,
    )


def _findings(summary: Summary) -> list[tuple[str, list[str]]]:
    """Over many settings the pooled findings stand alone, unless they rest on too few networks for a test."""
    pooled = pooled_findings(summary.pooled)
    if summary.has_many_settings and (summary.pooled["rank"] > 1).any():
        return pooled
    return pooled + findings(summary.figures)


def _scope(summary: Summary) -> str:
    experiments: dict[str, int] = {}
    for paired in summary.pairings:
        experiments[paired.setting] = max(experiments.get(paired.setting, 0), len(paired.values))
    counts = {
        "setting": len(summary.settings),
        "method": len({method for paired in summary.pairings for method in paired.methods}),
        "experiment": sum(experiments.values()),
    }
    return " · ".join(counted(count, noun) for noun, count in counts.items()) + " compared"


def _all_cards(summary: Summary) -> dict[str, object]:
    """The template's variables that hold plots, and `cut`, which says whether some were left out."""
    canvas = plots.Canvas.of(summary.manifest, width=_WIDTH, pyplot=False)
    wide = replace(canvas, width=_WIDTH + 0.3)
    by_metric = grouped_by_metric(summary.pairings)
    overview = []
    setting_cards = {}
    if not summary.has_many_settings:
        overview = [_overview(wide, title, rows) for title, rows in _overview_parts(summary.figures)]
        for metric, pairings in by_metric.items():
            setting_cards[metric_names(metric).title] = [_setting(canvas, paired) for paired in pairings]
    curve_cards, curves_cut = _curve_cards(canvas, by_metric)
    time_cards, times_cut = _time_cards(canvas, summary, by_metric)
    return {
        "pooled": [_pooled(wide, summary, pool) for pool in summary.pools],
        "overview": overview,
        "settings": setting_cards,
        "curves": curve_cards | time_cards,
        "cut": curves_cut or times_cut or summary.has_many_settings,
    }


def _curve_cards(canvas: plots.Canvas, by_metric: dict[str, list[Paired]]) -> tuple[dict[str, list[_Card]], bool]:
    """Each metric against all that varies, and whether any plot is left out. Many networks are pooled."""
    cards = {}
    cut = False
    for metric, pairings in by_metric.items():
        names = metric_names(metric)
        for x in axes_of(pairings):
            found = curves(pairings, x)
            if len(found) > _MOST_CURVES:
                found = curves(pairings, x, pooled=True) or found
            cut |= len(found) > _MOST_CURVES
            description = f"Median {names.phrase} against {x} for each method"
            drawn = [
                _Card(curve.title, {description: _embed(plots.plot_curve(canvas, curve))})
                for curve in found[:_MOST_CURVES]
            ]
            if drawn:
                cards[f"{names.title} against {x}"] = drawn
    return cards, cut


def _time_cards(
    canvas: plots.Canvas, summary: Summary, by_metric: dict[str, list[Paired]]
) -> tuple[dict[str, list[_Card]], bool]:
    """The first metric against time, if the sweep asked for its time or has many settings."""
    metrics = [metric for metric in by_metric if metric != SECONDS and metric_names(metric).ranked]
    if not metrics or not (SECONDS in by_metric or summary.has_many_settings):
        return {}, False
    names = metric_names(metrics[0])
    timed = summary.times()
    found = against_time(by_metric[metrics[0]], timed)
    if len(found) > _MOST_CURVES:
        found = against_time(by_metric[metrics[0]], timed, pooled=True) or found
    description = f"Median {names.phrase} against median CPU time for each method"
    drawn = [
        _Card(curve.title, {description: _embed(plots.plot_against_time(canvas, curve, times))})
        for curve, times in found[:_MOST_CURVES]
    ]
    return {f"{names.title} against time": drawn} if drawn else {}, len(found) > _MOST_CURVES


def _pooled(canvas: plots.Canvas, summary: Summary, pool: Pool) -> _Card:
    title = metric_names(pool.metric).title
    ratios = plots.plot_pooled_ratios(canvas, summary.pooled[summary.pooled["metric"] == pool.metric])
    images = {f"{title}: each method's ratio to the baseline, over all networks": _embed(ratios)}
    if len(pool.medians) > 1:
        images[f"{title}: mean ranks over the networks"] = _embed(plots.plot_pooled_ranks(canvas, pool, ALPHA))
    return _Card(title, images)


def _overview_parts(figures: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """One plot for each metric; or for each setting, with named lines, if a legend would be too long to follow."""
    for metric, rows in figures.groupby("metric", sort=False):
        if rows.groupby("setting").size().max() <= _MOST_IN_A_LEGEND:
            yield metric_names(metric).title, rows
            continue
        for setting, part in rows.groupby("setting", sort=False):
            yield f"{metric_names(metric).title}, {setting}", part


def _overview(canvas: plots.Canvas, title: str, figures: pd.DataFrame) -> _Card:
    ax = plots.plot_relative_medians(canvas, figures)
    return _Card(title, {f"{title}: relative medians by setting and method": _embed(ax)})


def _setting(canvas: plots.Canvas, paired: Paired) -> _Card:
    phrase = metric_names(paired.metric).phrase
    images = {f"Distribution of the {phrase} for each method": _embed(plots.plot_distribution(canvas, [paired]))}
    if paired.is_ranked:
        mean_ranks = plots.plot_critical_difference(canvas, paired, ALPHA)
        images["Critical-difference diagram of the mean ranks"] = _embed(mean_ranks)
    return _Card(paired.setting, images)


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
