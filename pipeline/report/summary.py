"""All that a report says about a sweep, read and worked out once."""

import json
from dataclasses import dataclass

import pandas as pd

from pipeline.report.frames import summary_frame
from pipeline.report.measures import Measures
from pipeline.report.paired import Paired, pair_up
from pipeline.store import Manifest, Store
from pipeline.store.schemas import CHECKED_EXPERIMENTS, STOPPED_EARLY


@dataclass(frozen=True)
class Summary:
    location: str
    manifest: Manifest
    blocks: list[Paired]
    figures: pd.DataFrame  # one row for each metric, setting and method
    statuses: pd.DataFrame  # one row for each setting, method and way of ending
    failures: pd.DataFrame
    superseded: dict[str, list[str]]  # the settings in which each label holds rows of an earlier version
    early_stops: pd.DataFrame  # one row for each setting and EM run in which stopping early decides the result


def summarise(store: Store, measures: Measures, baseline: str | None = None) -> Summary:
    manifest = store.manifest
    blocks = pair_up(manifest, measures)
    statuses = statuses_frame(measures.by_estimate)
    superseded: dict[str, list[str]] = {}
    current = []
    for setting, label in zip(statuses["setting"], statuses["method"], strict=True):
        current.append(label in manifest.settings[setting].versions)
        if not current[-1]:
            superseded.setdefault(label, []).append(setting)
    return Summary(
        location=store.url,
        manifest=manifest,
        blocks=blocks,
        figures=summary_frame(blocks, baseline),
        statuses=statuses.loc[current],
        failures=store.read("failures").to_pandas(),
        superseded=superseded,
        early_stops=_early_stops(store),
    )


def _early_stops(store: Store) -> pd.DataFrame:
    """The EM runs that were found to stop too early in most of the experiments that were checked."""
    columns = ["setting", "experiment", "method", "details"]
    checks: dict[tuple[str, str], dict[int, dict | None]] = {}
    for row in store.read("estimates", columns, experiments=range(CHECKED_EXPERIMENTS)).to_pylist():
        record = store.setting(row["setting"])
        if row["method"] in record.request.methods and (em := record.methods[row["method"]].em):
            by_experiment = checks.setdefault((row["setting"], em), {})
            cost = json.loads(row["details"] or "{}").get(STOPPED_EARLY)
            by_experiment[row["experiment"]] = cost or by_experiment.get(row["experiment"])
    rows = []
    for (setting, em), by_experiment in checks.items():
        costs = [cost for cost in by_experiment.values() if cost]
        if 2 * len(costs) > len(by_experiment):
            rows.append({"setting": setting, "em": em, **pd.DataFrame(costs).median()})
    return pd.DataFrame(rows, columns=["setting", "em", "kl_joint", "kl_joint_continued"])


def statuses_frame(metrics: pd.DataFrame) -> pd.DataFrame:
    groups = metrics.groupby(["setting", "method", "status"], sort=False)["gap"]
    return groups.agg(experiments="size", median_gap="median", largest_gap="max").reset_index()
