"""What a sweep shows, in a few sentences."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.report.measures import metric_names
from pipeline.report.paper import NEAR
from pipeline.report.wording import counted, listed, ratio
from pipeline.stats import ALPHA

_MOST_METHODS = 6
_MOST_OUTCOMES = 3
_MOST_POOLED = 3


def findings(figures: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Headlines, each with the sentences that support it."""
    found = []
    for metric, part in figures.groupby("metric", sort=False):
        headline = f"{metric_names(metric).title}: {_leader(part)}."
        found.append((headline, list(_gains(part))))
    return [*found, *_against_paper(figures)]


def pooled_findings(pooled: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """The same, of the figures over all networks."""
    found = []
    for metric, part in pooled.groupby("metric", sort=False):
        networks = counted(part["networks"].iloc[0], part["unit"].iloc[0])
        first = tuple(part.sort_values("mean_rank", kind="stable").query("rank == 1")["method"])
        outcome = (
            _outcome(first, 1, 1)
            if part["rank"].max() > 1
            else f"the tests separate no methods at the {ALPHA:.0%} level"
        )
        others = part[(part["method"] != part["baseline"]) & part["ratio"].notna()].sort_values("ratio")
        sentences = [
            f"The median of {row.method} is {ratio(row.ratio)} times that of {row.baseline}, as a geometric mean; "
            f"it is lower on {row.better:,} of {networks}."
            for row in others.head(_MOST_POOLED).itertuples()
        ]
        found.append((f"{metric_names(metric).title}, over {networks}: {outcome}.", sentences))
    return found


def _leader(figures: pd.DataFrame) -> str:
    """A winner is named only if the tests separate it from all the others in most settings."""
    if figures["method"].nunique() == 1:
        return f"only {figures['method'].iloc[0]} has results, so there is nothing to rank"
    total = figures["setting"].nunique()
    separated = figures[figures.groupby("setting")["rank"].transform("max") > 1]
    if separated.empty:
        return f"the tests separate no methods at the {ALPHA:.0%} level"
    first = separated[separated["rank"] == 1].groupby("setting", sort=False)["method"].agg(tuple)
    outcomes = Counter(first).most_common()  # who has the first rank, and in how many settings
    leaders, settings_led = outcomes[0]
    clauses = [_outcome(methods, count, total) for methods, count in outcomes[:_MOST_OUTCOMES]]
    undecided = total - len(first)
    if undecided:
        clause = f"the tests separate no methods{_in_settings(undecided, total)}"
        clauses.insert(0 if undecided >= settings_led else len(clauses), clause)
    if len(leaders) == 1 and undecided < settings_led and 2 * settings_led <= total:
        clauses.insert(0, "no one method is separated from the rest in most settings")
    return "; ".join(clauses)


def _outcome(first: tuple[str, ...], count: int, total: int) -> str:
    if len(first) == 1:
        return f"{first[0]} ranks first{_in_settings(count, total)}"
    return f"{listed(first)} are not separated, and share the first rank{_in_settings(count, total)}"


def _in_settings(count: int, total: int) -> str:
    if total == 1:
        return ""
    return f" in all {total:,} settings" if count == total else f" in {count:,} of {total:,} settings"


def _gains(figures: pd.DataFrame) -> Iterator[str]:
    """A sentence for each of the best methods, on how it stands to the baseline."""
    others = figures[(figures["method"] != figures["baseline"]) & figures["relative_median"].notna()]
    baseline_rank = figures[figures["method"] == figures["baseline"]].set_index("setting")["rank"]
    parts = sorted((part for _, part in others.groupby(["method", "baseline"], sort=False)), key=_typical)
    for part in parts[:_MOST_METHODS]:
        first = part.iloc[0]
        values = part["relative_median"]
        if len(part) > 1:
            where = f" (geometric mean of {len(part):,} settings; from {ratio(values.min())} to {ratio(values.max())})"
        elif figures["setting"].nunique() > 1:
            where = f' in "{first["setting"]}"'
        else:
            where = ""
        differs = (part["rank"] != part["setting"].map(baseline_rank)).any()
        doubt = "" if differs else " The tests do not separate the two."
        claim = f"The median of {first['method']} is {ratio(_typical(part))} times that of {first['baseline']}{where}."
        yield claim + doubt
    if len(parts) > _MOST_METHODS:
        yield f"The tables give {counted(len(parts) - _MOST_METHODS, 'more method')}."


def _typical(rows: pd.DataFrame) -> float:
    """The geometric mean of the relative medians."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.exp(np.log(rows["relative_median"].to_numpy()).mean()))


def _against_paper(figures: pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    distance = (figures["relative_median"] - figures["paper"]).abs().dropna()
    if len(distance):
        furthest = figures.loc[distance.idxmax()]
        phrase = metric_names(furthest["metric"]).phrase
        yield (
            f"Relative medians within {NEAR} of the paper's: {(distance <= NEAR).sum()} of {len(distance)}.",
            [
                f"The mean distance is {distance.mean():.3f}.",
                f'The furthest is {furthest["method"]} on the {phrase} of "{furthest["setting"]}": '
                f"{ratio(furthest['relative_median'])} against {ratio(furthest['paper'])}.",
            ],
        )
