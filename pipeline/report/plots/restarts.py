"""The paper's Figure 1: one experiment's restarts, by score and entropy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pipeline.report.measures import metric_names, value_column
from pipeline.report.plots.canvas import FONT_SIZE, Canvas, name_axis


def plot_restarts(canvas: Canvas, restarts: pd.DataFrame, metric: str, chosen: Mapping[str, int]) -> Axes:
    """Darker is nearer the truth, as in the paper. `chosen` is the restart that each selector took."""
    ax = canvas.axes(0.7 * canvas.width)
    rows = restarts.sort_values(value_column(metric), ascending=False)
    kl = rows[value_column(metric)].to_numpy()
    finite = kl[np.isfinite(kl)]
    # A few stray restarts would otherwise use up the colours.
    low, high = np.quantile(finite, [0, 0.98]) if len(finite) else (0, 1)
    shades: dict[str, Any] = {"cmap": colormaps["viridis"], "vmin": low, "vmax": high}
    size = 14 if len(rows) > 200 else 30
    dots = ax.scatter(rows["score"], rows["entropy"], size, np.minimum(kl, 2 * high + 1), linewidths=0, **shades)
    bar = ax.figure.colorbar(dots, ax=ax, extend="max", aspect=30, pad=0.02)
    bar.set_label(f"{metric_names(metric).title}{metric_names(metric).in_units}", fontsize=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE)
    keys: dict[str, Artist] = {}
    for method, restart in chosen.items():
        row = rows[rows["restart"] == restart]
        look: dict[str, Any] = canvas.look(method) | {
            "markersize": 11,
            "markerfacecolor": "none",
            "markeredgewidth": 1.5,
        }
        (keys[f"chosen by {method}"],) = ax.plot(row["score"], row["entropy"], linestyle="", **look)
    if keys:
        canvas.legend(ax, keys)
    ax.locator_params(axis="x", nbins=5)  # Scores are long numbers.
    ax.ticklabel_format(useOffset=False)
    name_axis(ax, "Score (nats)", "Entropy of the tables (nats)")
    return ax
