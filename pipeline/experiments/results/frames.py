"""The statistics of pairings, as tidy DataFrames."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.experiments.results.pairing import Measures, Paired, ranked
from pipeline.experiments.results.statistics import ALPHA, paired_means, rank_methods, relative_medians
from pipeline.experiments.store import Manifest, SettingRecord

_SETTINGS = [
    "setting",
    "network",
    "tables",
    "n",
    "missing",
    "asked",
    "complete",
    "failed",
    "mechanism",
    "hidden",
    "data",
]
_KEYS = ["setting", "network", "n", "missing", "metric", "method", "experiments"]
_RANKS = ["rank", "mean_rank", "friedman_statistic", "friedman_p"]
_MEANS = ["mean", "mc_error", "baseline", "difference", "difference_error"]
_MEDIANS = ["median", "baseline", "relative_median", "low", "high", "paper", "infinite", "sampled", "stderr"]


def settings_frame(manifest: Manifest, measures: Measures, failures: pd.DataFrame) -> pd.DataFrame:
    """An experiment is complete when it has every method and metric that the latest submission asked for."""
    failed = failures.groupby("setting")["experiment"].nunique()
    rows = []
    for name, record in manifest.settings.items():
        complete = measures.complete(name, record)
        counts = {"asked": record.request.needed, "complete": complete, "failed": failed.get(name, 0)}
        rows.append({"setting": name} | described_setting(record) | counts)
    return pd.DataFrame(rows, columns=_SETTINGS)


def described_setting(record: SettingRecord) -> dict[str, Any]:
    """The columns that say what a setting is."""
    described = record.model_dump(include={"network", "tables", "n", "missing"})
    return described | {
        "mechanism": record.mechanism,
        "hidden": record.hidden_share,
        "data": record.data and record.data.name,
    }


def ranks_frame(pairings: Sequence[Paired], alpha: float = ALPHA) -> pd.DataFrame:
    """A row for each method of each pairing: its ranks, and the pairing's Friedman test."""
    parts = []
    for paired in ranked(pairings):
        ranking = rank_methods(paired.values, alpha, paired.repeats)
        part = _method_rows(
            paired,
            rank=ranking.ranks,
            mean_rank=ranking.mean_ranks,
            friedman_statistic=ranking.statistic,
            friedman_p=ranking.p_value,
        )
        parts.append(part)
    return _stack(parts, _RANKS)


def medians_frame(pairings: Sequence[Paired], baseline: str | None = None, level: float = 0.95) -> pd.DataFrame:
    """A row for each method of each pairing: its median, and that over the baseline's, with an interval."""
    return _stack([_medians(paired, paired.baseline(baseline), level) for paired in pairings], _MEDIANS)


def means_frame(pairings: Sequence[Paired], baseline: str | None = None) -> pd.DataFrame:
    """A row for each method of each pairing: its mean, and that less the baseline's, each with its standard error."""
    parts = []
    for paired in pairings:
        label = paired.baseline(baseline)
        means = paired_means(paired.values, paired.methods.index(label), paired.repeats)
        parts.append(_method_rows(paired, baseline=label, **means._asdict())[[*_KEYS, *_MEANS]])
    return _stack(parts, _MEANS)


def summary_frame(pairings: Sequence[Paired], baseline: str | None = None) -> pd.DataFrame:
    """Relative medians and ranks, side by side."""
    return medians_frame(ranked(pairings), baseline).join(ranks_frame(pairings)[_RANKS])


def pairwise_frame(pairings: Sequence[Paired]) -> pd.DataFrame:
    """A row for each two methods of each pairing: how often the first wins, and the post-hoc p-value."""
    rows = []
    for paired in ranked(pairings):
        p_values = rank_methods(paired.values, repeats=paired.repeats).pairwise
        for (i, method), (j, other) in itertools.combinations(enumerate(paired.methods), 2):
            wins = int((paired.values[:, i] < paired.values[:, j]).sum())
            losses = int((paired.values[:, j] < paired.values[:, i]).sum())
            ties = len(paired.values) - wins - losses
            rows.append((paired.setting, paired.metric, method, other, wins, ties, losses, p_values[i, j]))
    return pd.DataFrame(rows, columns=["setting", "metric", "method", "other", "wins", "ties", "losses", "p_value"])


def _medians(paired: Paired, baseline: str, level: float) -> pd.DataFrame:
    medians = relative_medians(paired.values, paired.methods.index(baseline), level, paired.repeats)
    published = paired.record.published
    in_paper = published.relative_medians.get(baseline, {}).get(paired.metric, {}) if published else {}
    return _method_rows(
        paired,
        median=medians.median,
        baseline=baseline,
        relative_median=medians.ratio,
        low=medians.low,
        high=medians.high,
        paper=[in_paper.get(method, np.nan) for method in paired.methods],
        infinite=np.isinf(paired.values).sum(axis=0),
        sampled=(paired.stderr > 0).sum(axis=0),
        stderr=[np.median(errors[errors > 0]) if errors.any() else 0.0 for errors in paired.stderr.T],
    )


def _method_rows(paired: Paired, **columns: Any) -> pd.DataFrame:
    """A row for each method: the `_KEYS`, then `columns`, each of which is [method] or one value for all."""
    record = paired.record
    keys = (paired.setting, record.network, record.n, record.missing, paired.metric, paired.methods, len(paired.values))
    return pd.DataFrame(dict(zip(_KEYS, keys, strict=True)) | columns)


def _stack(parts: list[pd.DataFrame], names: list[str]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*_KEYS, *names])
