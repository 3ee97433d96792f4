"""A summary's figures as tables of plain text, for the terminal, the page, Markdown and LaTeX alike."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline.report.measures import metric_names
from pipeline.report.paired import unique
from pipeline.report.wording import digits, interval, listed, p_value, ratio
from pipeline.stats import ALPHA

Group = list[list[str]]  # rows that belong together
_MOST_COLUMNS = 7


class Strong(str):
    """A cell to set in bold."""


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    header: list[str]
    groups: list[Group]
    text_columns: int  # so many columns on the left hold names; the rest hold numbers

    @property
    def rows(self) -> Group:
        return [row for group in self.groups for row in group]


def result_tables(figures: pd.DataFrame) -> list[Table]:
    """All the tables of figures, the most compact first."""
    return [*overview_tables(figures), friedman_table(figures), *detail_tables(figures)] if len(figures) else []


def overview_tables(figures: pd.DataFrame) -> list[Table]:
    """For each metric, a row for each setting and a column for each method, where the methods fit across a page."""
    parts = figures.groupby("metric", sort=False)
    return [_overview(metric, part) for metric, part in parts if part["method"].nunique() <= _MOST_COLUMNS]


def _overview(metric: str, figures: pd.DataFrame) -> Table:
    methods = unique(figures["method"])
    rows = []
    for setting, part in figures.groupby("setting", sort=False):
        cells = {row.method: _overview_cell(row, part["rank"].max() > 1) for row in part.itertuples()}
        rows.append([setting, *(cells.get(method, "") for method in methods)])
    caption = (
        f"The median {metric_names(metric).short} over that of {listed(unique(figures['baseline']))}; lower is better. "
        "Bold: ranked first, where the tests separate any methods."
        + (" In brackets: the paper's value." if figures["paper"].notna().any() else "")
    )
    return Table(f"{metric_names(metric).title}: relative medians", caption, ["setting", *methods], [rows], 1)


def _overview_cell(row: Any, separated: bool) -> str:
    text = ratio(row.relative_median) + ("" if math.isnan(row.paper) else f" ({ratio(row.paper)})")
    return Strong(text) if separated and row.rank == 1 else text


def detail_tables(figures: pd.DataFrame) -> list[Table]:
    """For each metric, every setting's methods from best to worst."""
    return [_details(metric, part) for metric, part in figures.groupby("metric", sort=False)]


def _details(metric: str, figures: pd.DataFrame) -> Table:
    shown = {"paper": figures["paper"].notna().any(), "std. error": figures["sampled"].any()}
    short = metric_names(metric).short
    header = [
        "setting",
        "method",
        "rank",
        "mean rank",
        f"median {short}",
        "std. error",
        "relative",
        "95% interval",
        "paper",
    ]
    kept = [i for i, name in enumerate(header) if shown.get(name, True)]
    groups = []
    for setting, part in figures.groupby("setting", sort=False):
        rows = [_detail_row(row) for row in part.sort_values("mean_rank", kind="stable").itertuples()]
        rows[0][0] = setting
        groups.append([[row[i] for i in kept] for row in rows])
    caption = (
        f"Relative: the median {short} over that of {listed(unique(figures['baseline']))}, with a paired bootstrap "
        f"interval. Methods share a rank unless the Friedman and Nemenyi tests separate them at {ALPHA:.0%}."
        + (f" Std. error: the median one of a sampled {short}." if shown["std. error"] else "")
    )
    return Table(f"{metric_names(metric).title}: ranks and medians", caption, [header[i] for i in kept], groups, 2)


def _detail_row(row: Any) -> list[str]:
    return [
        "",
        row.method,
        str(row.rank),
        f"{row.mean_rank:.2f}",
        digits(row.median),
        f"{row.stderr:.2g}" if row.sampled else "exact",
        ratio(row.relative_median),
        "" if row.method == row.baseline else interval(row.low, row.high),
        "" if math.isnan(row.paper) else ratio(row.paper),
    ]


def friedman_table(figures: pd.DataFrame) -> Table:
    """The test of each setting and metric, and the order that it gives."""
    groups = [
        [_friedman_row(block) for _, block in part.groupby("setting", sort=False)]
        for _, part in figures.groupby("metric", sort=False)
    ]
    caption = "Best first; = joins methods that share a rank. The statistic is corrected for ties."
    header = ["setting", "metric", "order", "experiments", "statistic", "p"]
    return Table("Friedman tests", caption, header, groups, 3)


def _friedman_row(block: pd.DataFrame) -> list[str]:
    first = block.iloc[0]
    statistic = "n/a" if math.isnan(first["friedman_statistic"]) else f"{first['friedman_statistic']:.1f}"
    numbers = [f"{first['experiments']:,}", statistic, p_value(first["friedman_p"])]
    return [first["setting"], first["metric"], order_text(block), *numbers]


def order_text(block: pd.DataFrame) -> str:
    """One setting's ranks in a line, such as `bma = entropy < map`."""
    ranks = block.sort_values("mean_rank", kind="stable").groupby("rank")["method"]
    return " < ".join(" = ".join(methods) for _, methods in ranks)
