"""The statistics of paired blocks, as tidy DataFrames."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.report.paired import Paired
from pipeline.report.paper import published
from pipeline.stats import ALPHA, rank_methods, relative_medians
from pipeline.store import Manifest

_KEYS = ["setting", "network", "n", "missing", "metric", "method", "experiments"]
_RANKS = ["rank", "mean_rank", "friedman_statistic", "friedman_p"]
_MEDIANS = ["median", "baseline", "relative_median", "low", "high", "paper", "infinite", "sampled", "stderr"]


def settings_frame(manifest: Manifest, blocks: Sequence[Paired], failures: pd.DataFrame) -> pd.DataFrame:
    """An experiment is complete when it has every method and metric that the latest submission asked for."""
    failed = failures.groupby("setting")["experiment"].nunique()
    counts = {(b.setting, b.metric): len(b.kl) for b in blocks if set(b.record.request.methods) <= set(b.methods)}
    rows = []
    for name, record in manifest.settings.items():
        complete = min(counts.get((name, metric), 0) for metric in record.request.metrics)
        design = (record.network, record.tables, record.n, record.missing)
        rows.append((name, *design, record.request.experiments, complete, failed.get(name, 0), record.mechanism))
    return pd.DataFrame(
        rows, columns=["setting", "network", "tables", "n", "missing", "asked", "complete", "failed", "mechanism"]
    )


def ranks_frame(blocks: Sequence[Paired], alpha: float = ALPHA) -> pd.DataFrame:
    parts = []
    for block in blocks:
        ranking = rank_methods(block.kl, alpha)
        parts.append(_part(block, _RANKS, ranking.ranks, ranking.mean_ranks, ranking.statistic, ranking.p_value))
    return _stack(parts, _RANKS)


def medians_frame(blocks: Sequence[Paired], baseline: str | None = None, level: float = 0.95) -> pd.DataFrame:
    return _stack([_medians(block, block.baseline(baseline), level) for block in blocks], _MEDIANS)


def summary_frame(blocks: Sequence[Paired], baseline: str | None = None) -> pd.DataFrame:
    """Relative medians and ranks, side by side."""
    return medians_frame(blocks, baseline).join(ranks_frame(blocks)[_RANKS])


def pairwise_frame(blocks: Sequence[Paired]) -> pd.DataFrame:
    rows = []
    for block in blocks:
        p_values = rank_methods(block.kl).pairwise
        for (i, method), (j, other) in itertools.combinations(enumerate(block.methods), 2):
            wins, losses = (int((block.kl[:, a] < block.kl[:, b]).sum()) for a, b in ((i, j), (j, i)))
            ties = len(block.kl) - wins - losses
            rows.append((block.setting, block.metric, method, other, wins, ties, losses, p_values[i, j]))
    return pd.DataFrame(rows, columns=["setting", "metric", "method", "other", "wins", "ties", "losses", "p_value"])


def _medians(block: Paired, baseline: str, level: float) -> pd.DataFrame:
    median, *relative = relative_medians(block.kl, block.methods.index(baseline), level)
    figures = published(block, baseline)
    paper = [figures.get(method, np.nan) for method in block.methods]
    sampled = block.stderr > 0
    stderr = [np.median(errors[errors > 0]) if errors.any() else 0.0 for errors in block.stderr.T]
    infinite = np.isinf(block.kl).sum(axis=0)
    return _part(block, _MEDIANS, median, baseline, *relative, paper, infinite, sampled.sum(axis=0), stderr)


def _part(block: Paired, names: list[str], *columns: Any) -> pd.DataFrame:
    record = block.record
    keys = (block.setting, record.network, record.n, record.missing, block.metric, block.methods, len(block.kl))
    return pd.DataFrame(dict(zip([*_KEYS, *names], [*keys, *columns], strict=True)))


def _stack(parts: list[pd.DataFrame], names: list[str]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*_KEYS, *names])
