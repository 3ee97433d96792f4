"""Median KL against the number of rows."""

import json
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from pipeline.report.measures import metric_names
from pipeline.report.paired import Paired
from pipeline.report.plots.canvas import Canvas, log_if_wide, name_axis
from pipeline.report.wording import missing_rate
from pipeline.stats import median_intervals

_MOST_TICKS = 7


def curves(blocks: Sequence[Paired]) -> list[list[Paired]]:
    """The groups of two or more blocks that differ only in n, each in order of n."""
    groups: dict[str, list[Paired]] = {}
    for block in sorted(blocks, key=lambda block: block.record.n):
        record = block.record
        key = [block.metric, record.content, record.tables, record.missingness, record.fixed, record.em.get("default")]
        groups.setdefault(json.dumps(key, sort_keys=True), []).append(block)
    return [group for group in groups.values() if group[0].record.n < group[-1].record.n]


def curve_title(blocks: Sequence[Paired]) -> str:
    record = blocks[0].record
    return f"{record.network}, {record.tables} tables, {missing_rate(record)} missing"


def plot_learning_curves(canvas: Canvas, blocks: Sequence[Paired]) -> Axes:
    ax = canvas.axes(0.62 * canvas.width + 0.2)
    points: dict[str, list[tuple[float, ...]]] = {}
    for block in blocks:
        columns = zip(block.methods, np.median(block.kl, axis=0), *median_intervals(block.kl), strict=True)
        for method, *values in columns:
            points.setdefault(method, []).append((block.record.n, *values))
    for method, rows in points.items():
        n, median, low, high = np.transpose(rows)
        ax.fill_between(n, low, high, color=canvas.colour(method), alpha=0.18, linewidth=0)
        ax.plot(n, median, label=method, linewidth=1.4, **canvas.look(method))
    _mark_sizes(ax, sorted({block.record.n for block in blocks}))
    log_if_wide(ax, "y", [np.array(rows)[:, 1] for rows in points.values()])
    ax.grid(color="#e5e5e5", linewidth=0.6)
    gaps = {method: " (infinite in places)" * bool(np.isinf(rows)[:, 1].any()) for method, rows in points.items()}
    canvas.legend(ax, {method + gaps[method]: key for method, key in canvas.keys(points).items()})
    names = metric_names(blocks[0].metric)
    name_axis(ax, "Rows of data, n", f"Median {names.phrase}{names.in_units}")
    return ax


def _mark_sizes(ax: Axes, sizes: list[int]) -> None:
    ax.set_xscale("log")
    if len(sizes) <= _MOST_TICKS or sizes[-1] < 100 * sizes[0]:
        shown = sizes[:: -(-len(sizes) // _MOST_TICKS)]
        ax.set_xticks(shown, [f"{n:,}" for n in shown])
        ax.xaxis.set_minor_locator(NullLocator())
