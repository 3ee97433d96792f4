"""Statistics of paired experiments. An input is [experiment, method] unless it says otherwise, and lower is better."""

from pipeline.experiments.results.statistics.means import paired_means
from pipeline.experiments.results.statistics.medians import (
    RelativeMedians,
    mean_ratios,
    median_intervals,
    relative_medians,
)
from pipeline.experiments.results.statistics.ranks import ALPHA, Ranking, can_reject, rank_methods, rank_over_networks

__all__ = [
    "ALPHA",
    "Ranking",
    "RelativeMedians",
    "can_reject",
    "mean_ratios",
    "median_intervals",
    "paired_means",
    "rank_methods",
    "rank_over_networks",
    "relative_medians",
]
