"""The plots that have a band for each setting, and a line in it for each method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pipeline.model.arrays import Floats
from pipeline.report.measures import metric_names
from pipeline.report.paired import Paired, unique
from pipeline.report.plots.canvas import FONT_SIZE, Canvas, log_if_wide, name_axis, plain
from pipeline.report.wording import listed

_Places = dict[tuple[str, str], float]  # the height of each (setting, method)
_GAP = 0.9  # between settings, in lines
_TALLEST = 60  # inches
_MOST_DOTS = 400
_PAPER: dict[str, Any] = {"marker": "o", "markersize": 7.5, "markerfacecolor": "none", "linestyle": ""}


def plot_relative_medians(canvas: Canvas, figures: pd.DataFrame, *, paper: bool = True) -> Axes:
    """`figures` is one metric's rows of `medians_frame`. The baseline is the line at 1, unless it stands alone."""
    drawn = figures[(figures["method"] != figures["baseline"]) | ~figures["setting"].duplicated(keep=False)]
    ax, places = _bands(canvas, {name: list(part) for name, part in drawn.groupby("setting", sort=False)["method"]})
    ax.axvline(1, color=canvas.colour(figures["baseline"].iloc[0]), linewidth=1)
    for row in drawn.itertuples():
        _draw_median(ax, row, places[row.setting, row.method], canvas.look(row.method), paper)
    keys = canvas.keys(unique(drawn["method"])) if drawn["setting"].nunique() > 1 else {}
    if paper and drawn["paper"].notna().any():
        keys["paper’s value"] = Line2D([], [], color="black", **_PAPER)
    if keys:
        canvas.legend(ax, keys)
    log_if_wide(ax, "x", [drawn["relative_median"], [1]], span=30)
    over = plain(listed(unique(figures["baseline"])))
    name_axis(
        ax,
        f"Median {metric_names(figures['metric'].iloc[0]).phrase} relative to {over}\n(95% interval; lower is better)",
    )
    return ax


def plot_distribution(canvas: Canvas, blocks: Sequence[Paired]) -> Axes:
    """Boxes from quartile to quartile, whiskers from the 5th to the 95th percentile and, for one setting, dots."""
    ax, places = _bands(canvas, {block.setting: list(block.methods) for block in blocks})
    shown = []
    for block in blocks:
        for method, values in zip(block.methods, block.kl.T, strict=True):
            at, colour = places[block.setting, method], canvas.colour(method)
            shown.append(_draw_box(ax, values, at, colour))
            if len(blocks) == 1:
                shown.append(_draw_dots(ax, values, at, colour))
    if len(blocks) > 1:
        methods = unique(method for _, method in places)
        canvas.legend(ax, {method: Patch(color=canvas.colour(method), alpha=0.7) for method in methods})
    log_if_wide(ax, "x", shown)
    name_axis(ax, f"{metric_names(blocks[0].metric).title}{metric_names(blocks[0].metric).in_units}")
    return ax


def _bands(canvas: Canvas, methods: dict[str, list[str]]) -> tuple[Axes, _Places]:
    """Axes labelled by setting, or by method if there is only one setting."""
    alone = len(methods) == 1
    places: _Places = {}
    edges = [0.0]
    for setting, own in methods.items():
        span = len(own) + (0.2 if alone else _GAP + 0.6 * (len(own) == 1))
        first = edges[-1] + (span - len(own) + 1) / 2
        places |= {(setting, method): first + i for i, method in enumerate(own)}
        edges.append(edges[-1] + span)
    lines = edges[-1]
    height = 0.8 + 0.22 * lines + 0.1 * min(lines, 5) if alone else 1.1 + 0.125 * lines
    ax = canvas.axes(min(height, _TALLEST))
    if alone:
        ax.set_yticks(list(places.values()), [plain(method, 28) for _, method in places])
        ax.grid(axis="y", color="#f0f0f0", linewidth=0.6)
    else:
        ax.set_yticks(np.convolve(edges, [0.5, 0.5], "valid"), [plain(setting, 32) for setting in methods])
        for top, bottom in zip(edges[::2], edges[1::2], strict=False):
            ax.axhspan(top, bottom, color="#f3f3f3", linewidth=0, zorder=0)
    ax.set_ylim(edges[-1], 0)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="#dddddd", linewidth=0.6)
    return ax, places


def _draw_median(ax: Axes, row: Any, at: float, look: dict[str, Any], paper: bool) -> None:
    if not np.isfinite(row.relative_median):
        _remark(ax, at, "infinite" if np.isinf(row.relative_median) else "undefined", look["color"])
        return
    if np.isfinite([row.low, row.high]).all():
        ax.plot([row.low, row.high], [at, at], color=look["color"], linewidth=1.4, solid_capstyle="butt")
    elif np.isinf(row.high):
        _remark(ax, at, "unbounded interval", look["color"])
    ax.plot(row.relative_median, at, label=row.method, **look)
    if paper and np.isfinite(row.paper):
        ax.plot(row.paper, at, color=look["color"], markeredgewidth=1, **_PAPER)


def _draw_box(ax: Axes, values: Floats, at: float, colour: str) -> Floats:
    infinite = int(np.isinf(values).sum())
    if infinite:
        _remark(ax, at, f"{infinite:,} infinite", colour)
    if infinite == len(values):
        return np.empty(0)
    # Infinite values count towards the quantiles, so a box stops at the largest finite value and loses its median.
    ends = np.minimum(
        np.quantile(values, [0.05, 0.25, 0.75, 0.95], method="nearest"), values[np.isfinite(values)].max()
    )
    ax.plot([*ends[:2], np.nan, *ends[2:]], [at] * 5, color=colour, linewidth=1)
    fill: dict[str, Any] = {"facecolor": to_rgba(colour, 0.35), "edgecolor": colour, "linewidth": 1, "zorder": 3}
    ax.fill_betweenx([at - 0.33, at + 0.33], ends[1], ends[2], **fill)
    ax.plot(
        [np.median(values)] * 2, [at - 0.33, at + 0.33], color="black", linewidth=1.2, zorder=4, solid_capstyle="butt"
    )
    return ends


def _draw_dots(ax: Axes, values: Floats, at: float, colour: str) -> Floats:
    dots = values[:_MOST_DOTS]
    jitter = np.random.default_rng(0).uniform(-0.26, 0.26, len(dots))
    ax.plot(dots, at + jitter, ".", color=colour, markersize=4.5, alpha=0.5, markeredgewidth=0)
    return dots


def _remark(ax: Axes, at: float, text: str, colour: str) -> None:
    """In the right margin, for what no axis can show."""
    place: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "xytext": (3, 0), "textcoords": "offset points"}
    ax.annotate(text, (1, at), va="center", color=colour, fontsize=FONT_SIZE - 1, **place)
