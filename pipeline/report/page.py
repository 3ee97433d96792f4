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
from pipeline.report.measures import metric_names
from pipeline.report.paired import Paired, unique
from pipeline.report.provenance import failure_tables, provenance_tables, solver_tables
from pipeline.report.summary import Summary
from pipeline.report.tables import Strong, result_tables
from pipeline.report.wording import counted
from pipeline.stats import ALPHA

_WIDTH = 4.7  # inches: two fit side by side on a desktop, and one is still legible on a phone
_MOST_IN_A_LEGEND = 10
_MOST_SETTINGS, _MOST_CURVES = 40, 12  # that get plots of their own, for each metric


@dataclass(frozen=True)
class _Card:
    title: str
    images: dict[str, str]  # a data URL under each description


def render_page(summary: Summary) -> str:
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
        tables=result_tables(summary.figures),
        failures=failure_tables(summary.failures),
        solvers=solver_tables(summary.statuses),
        provenance=provenance_tables(summary.manifest),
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
    canvas = plots.Canvas.of(summary.manifest, width=_WIDTH, pyplot=False)
    metrics = {
        metric_names(metric).title: [block for block in summary.blocks if block.metric == metric]
        for metric in unique(block.metric for block in summary.blocks)
    }
    curves = {title: plots.curves(blocks) for title, blocks in metrics.items()}
    wide = replace(canvas, width=_WIDTH + 0.3)
    return {
        "overview": [_overview(wide, title, rows) for title, rows in _overview_parts(summary.figures)],
        "settings": {
            title: [_setting(canvas, b) for b in blocks[:_MOST_SETTINGS]] for title, blocks in metrics.items()
        },
        "curves": {
            title: [_curve(canvas, c) for c in found[:_MOST_CURVES]] for title, found in curves.items() if found
        },
        "cut": any(len(metrics[title]) > _MOST_SETTINGS or len(curves[title]) > _MOST_CURVES for title in metrics),
    }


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


def _setting(canvas: plots.Canvas, block: Paired) -> _Card:
    images = {
        f"Distribution of the {metric_names(block.metric).phrase} for each method": plots.plot_distribution(
            canvas, [block]
        ),
        "Critical-difference diagram of the mean ranks": plots.plot_critical_difference(canvas, block, ALPHA),
    }
    return _Card(block.setting, {description: _embed(ax) for description, ax in images.items()})


def _curve(canvas: plots.Canvas, blocks: list[Paired]) -> _Card:
    ax = plots.plot_learning_curves(canvas, blocks)
    return _Card(
        plots.curve_title(blocks),
        {f"Median {metric_names(blocks[0].metric).phrase} against n for each method": _embed(ax)},
    )


def _embed(ax: Axes) -> str:
    """An SVG as a data URL. In an `img` it is isolated from the page and from the other plots."""
    figure, content = ax.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    with matplotlib.rc_context({"svg.hashsalt": "bnsweep"}), warnings.catch_warnings():
        # A name in a script that the font lacks still stands in the headings and tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(content, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
