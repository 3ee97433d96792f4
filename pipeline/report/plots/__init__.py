"""Plots of pairings. Each draws on a canvas and returns its axes."""

from pipeline.report.plots.by_setting import plot_distribution, plot_relative_medians
from pipeline.report.plots.canvas import Canvas
from pipeline.report.plots.critical_difference import plot_critical_difference
from pipeline.report.plots.learning_curves import curve_title, curves, plot_learning_curves
from pipeline.report.plots.restarts import plot_restarts

__all__ = [
    "Canvas",
    "curve_title",
    "curves",
    "plot_critical_difference",
    "plot_distribution",
    "plot_learning_curves",
    "plot_relative_medians",
    "plot_restarts",
]
