"""A metric's median against the number of rows."""

import json
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from pipeline.report.measures import Paired, metric_names
from pipeline.report.plots.canvas import Canvas, log_if_wide, name_axis
from pipeline.report.wording import missing_rate
from pipeline.stats import median_intervals

_MOST_TICKS = 7


def curves(pairings: Sequence[Paired]) -> list[list[Paired]]:
    """The groups of two or more pairings that differ only in n, each in order of n."""
    groups: dict[str, list[Paired]] = {}
    for paired in sorted(pairings, key=lambda paired: paired.record.n):
        record = paired.record
        key = [paired.metric, record.content, record.tables, record.missingness, record.fixed, record.em.get("default")]
        groups.setdefault(json.dumps(key, sort_keys=True), []).append(paired)
    return [group for group in groups.values() if group[0].record.n < group[-1].record.n]


def curve_title(pairings: Sequence[Paired]) -> str:
    """What the settings of one curve have in common."""
    record = pairings[0].record
    return f"{record.network}, {record.tables} tables, {missing_rate(record)} missing"


def plot_learning_curves(canvas: Canvas, pairings: Sequence[Paired]) -> Axes:
    """A line for each method, in a band that is the 95% interval of its median. `pairings` is one of `curves`."""
    ax = canvas.axes(0.62 * canvas.width + 0.2)
    points: dict[str, list[tuple[float, ...]]] = {}  # each method's (n, median, low, high)
    for paired in pairings:
        columns = zip(paired.methods, np.median(paired.values, axis=0), *median_intervals(paired.values), strict=True)
        for method, *values in columns:
            points.setdefault(method, []).append((paired.record.n, *values))
    medians = {}
    for method, rows in points.items():
        n, median, low, high = np.transpose(rows)
        medians[method] = median
        ax.fill_between(n, low, high, color=canvas.colour(method), alpha=0.18, linewidth=0)
        ax.plot(n, median, label=method, linewidth=1.4, **canvas.look(method))
    _mark_sizes(ax, sorted({paired.record.n for paired in pairings}))
    log_if_wide(ax, "y", list(medians.values()))
    ax.grid(color="#e5e5e5", linewidth=0.6)
    keys = {}
    for method, key in canvas.keys(points).items():
        remark = " (infinite in places)" if np.isinf(medians[method]).any() else ""
        keys[method + remark] = key
    canvas.legend(ax, keys)
    names = metric_names(pairings[0].metric)
    name_axis(ax, "Rows of data, n", f"Median {names.phrase}{names.in_units}")
    return ax


def _mark_sizes(ax: Axes, sizes: list[int]) -> None:
    ax.set_xscale("log")
    if len(sizes) <= _MOST_TICKS or sizes[-1] < 100 * sizes[0]:
        step = math.ceil(len(sizes) / _MOST_TICKS)
        shown = sizes[::step]
        ax.set_xticks(shown, [f"{n:,}" for n in shown])
        ax.xaxis.set_minor_locator(NullLocator())
