"""What a sweep shows, in a few sentences."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pipeline.experiments.results.pairing import metric_names
from pipeline.experiments.results.statistics import ALPHA
from pipeline.experiments.results.wording import counted, digits, listed, ratio

NEAR = 0.05  # A relative median that is this close to a published one counts as a match.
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
        # A method that has ratios on the networks is named even if they have no mean.
        others = part[(part["method"] != part["baseline"]) & part["largest"].notna()].sort_values("ratio")
        sentences = [_pooled_gain(row, networks) for row in others.head(_MOST_POOLED).itertuples()]
        found.append((f"{metric_names(metric).title}, over {networks}: {outcome}.", sentences))
    return found


def _pooled_gain(row: Any, networks: str) -> str:
    if 0 < row.ratio < np.inf:
        claim = f"The median of {row.method} is {ratio(row.ratio)} times that of {row.baseline}, as a geometric mean"
    else:
        claim = f"{row.method} has no mean ratio to {row.baseline}, since some medians are 0 or infinite"
    return f"{claim}; it is lower on {row.better:,} of {networks}."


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
    """Sentences for each of the best methods, on how it stands to the baseline."""
    is_baseline = figures["method"] == figures["baseline"]
    baselines = figures[is_baseline].set_index("setting")
    parts = sorted(
        (part for _, part in figures[~is_baseline].groupby(["method", "baseline"], sort=False)), key=_typical
    )
    for part in parts[:_MOST_METHODS]:
        has_ratio = _has_ratio(part)
        claims = []
        if has_ratio.any():
            claims.append(_by_ratio(part[has_ratio], len(baselines)))
        if not has_ratio.all():
            claims.append(_by_medians(part[~has_ratio], baselines))
        if (part["rank"] == part["setting"].map(baselines["rank"])).all():
            claims.append("The tests do not separate the two.")
        yield " ".join(claims)
    if len(parts) > _MOST_METHODS:
        yield f"The tables give {counted(len(parts) - _MOST_METHODS, 'more method')}."


def _has_ratio(rows: pd.DataFrame) -> pd.Series:
    """Where neither median is 0, infinite or negative."""
    return rows["relative_median"].between(0, np.inf, inclusive="neither")


def _by_ratio(rows: pd.DataFrame, settings: int) -> str:
    first = rows.iloc[0]
    values = rows["relative_median"]
    if len(rows) > 1:
        where = f" (geometric mean of {len(rows):,} settings; from {ratio(values.min())} to {ratio(values.max())})"
    else:
        where = f' in "{first["setting"]}"' if settings > 1 else ""
    return f"The median of {first['method']} is {ratio(_typical(rows))} times that of {first['baseline']}{where}."


def _by_medians(rows: pd.DataFrame, baselines: pd.DataFrame) -> str:
    """For the settings in which a ratio would say nothing."""
    first = rows.iloc[0]
    theirs = rows["setting"].map(baselines["median"])
    if len(rows) > 1:
        lower = (rows["median"] < theirs).sum()
        higher = (rows["median"] > theirs).sum()
        return (
            f"In {len(rows):,} settings where a median is 0, infinite or negative, that of {first['method']} is lower "
            f"than that of {first['baseline']} in {lower:,}, and higher in {higher:,}."
        )
    own, other = ("infinite" if value == np.inf else digits(value) for value in (first["median"], theirs.iloc[0]))
    where = f' in "{first["setting"]}"' if len(baselines) > 1 else ""
    return f"The median of {first['method']} is {own}{where}, and that of {first['baseline']} is {other}."


def _typical(rows: pd.DataFrame) -> float:
    """The geometric mean of the relative medians, where there are any. With none, only their order matters."""
    ratios = rows.loc[_has_ratio(rows), "relative_median"]
    if ratios.empty:
        return 0.0 if (rows["relative_median"] == 0).all() else np.inf
    return float(np.exp(np.log(ratios).mean()))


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
