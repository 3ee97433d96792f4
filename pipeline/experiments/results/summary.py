"""All that a report says about a sweep, read and worked out once."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from pipeline.experiments.plugins import SECONDS
from pipeline.experiments.results.frames import settings_frame, summary_frame
from pipeline.experiments.results.pairing import Measures, Paired, pair_up
from pipeline.experiments.results.pooling import Pool, block_of, pooled_frame, pools
from pipeline.experiments.store import Manifest, StoredSweep

MANY_SETTINGS = 25  # From so many, a report is about them together, and not one by one.
_FEWEST_NETWORKS = 5  # for which a sweep of fewer settings is pooled too


@dataclass(frozen=True)
class Summary:
    """What the page, the listings and the caveats are all made from."""

    location: str
    manifest: Manifest
    pairings: list[Paired]
    times: Callable[[], list[Paired]]  # of the CPU time, whether or not it was asked for; only the page calls it
    settings: pd.DataFrame  # one row for each setting that is not superseded
    figures: pd.DataFrame  # one row for each ranked metric, setting and method
    realised_missing: Callable[[], dict[str, float]]  # by setting; it reads all the stored data
    hosts: Callable[[], pd.DataFrame]  # as `hosts_frame` gives them
    pools: list[Pool]  # none, where there are few settings and few networks
    pooled: pd.DataFrame  # one row for each of their methods
    statuses: pd.DataFrame  # one row for each setting, method and way of ending
    failures: pd.DataFrame
    superseded: dict[str, list[str]]  # the settings in which each label holds rows of an earlier version

    @property
    def has_many_settings(self) -> bool:
        """Whether the settings are too many to read one by one."""
        return len(self.settings) >= MANY_SETTINGS


def summarise(store: StoredSweep, measures: Measures, baseline: str | None = None) -> Summary:
    """Compare every method on every metric and setting, and gather what qualifies the comparison."""
    manifest = store.manifest
    pairings = pair_up(manifest, measures)
    failures = store.read("failures", settings=manifest.current).to_pandas()
    settings = settings_frame(manifest, measures, failures)
    networks = len({block_of(record) for record in manifest.current.values()})
    is_pooled = len(manifest.current) >= MANY_SETTINGS or networks >= _FEWEST_NETWORKS
    found = pools(pairings) if is_pooled else []
    statuses = statuses_frame(measures.by_estimate(manifest.current))
    superseded: dict[str, list[str]] = {}
    current = []
    for setting, label in zip(statuses["setting"], statuses["method"], strict=True):
        is_current = label in manifest.settings[setting].versions
        current.append(is_current)
        if not is_current:
            superseded.setdefault(label, []).append(setting)
    return Summary(
        location=store.url,
        manifest=manifest,
        pairings=pairings,
        times=partial(pair_up, manifest, measures, metric=SECONDS),
        settings=settings[settings["setting"].isin(manifest.current)],
        figures=summary_frame(pairings, baseline),
        realised_missing=store.realised_missing,
        hosts=partial(hosts_frame, store),
        pools=found,
        pooled=pooled_frame(found, baseline),
        statuses=statuses.loc[current],
        failures=failures,
        superseded=superseded,
    )


def hosts_frame(store: StoredSweep) -> pd.DataFrame:
    """A row for each setting and machine: how many experiments have a row that it computed."""
    machine = ["host", "cpu", "versions"]
    listed = store.snapshot()
    rows = []
    for setting in store.manifest.settings:
        counts: Counter[tuple[str, ...]] = Counter()
        for table in listed.tables("hosts", setting, ["experiment", *machine], None):
            distinct = table.group_by(machine).aggregate([("experiment", "count_distinct")])
            for row in distinct.to_pylist():
                counts[tuple(row[column] for column in machine)] += row["experiment_count_distinct"]
        rows += [
            (setting, host, cpu, json.loads(versions), count) for (host, cpu, versions), count in sorted(counts.items())
        ]
    return pd.DataFrame(rows, columns=["setting", *machine, "experiments"])


def statuses_frame(metrics: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting, method and status: how many experiments ended so, and their optimality gaps."""
    groups = metrics.groupby(["setting", "method", "status"], sort=False)["gap"]
    statuses = groups.agg(experiments="size", median_optimality_gap="median", largest_optimality_gap="max")
    return statuses.reset_index()
