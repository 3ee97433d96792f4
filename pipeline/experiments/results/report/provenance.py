"""How a sweep was run and how its work ended, as listings."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.experiments.results.pairing import unique
from pipeline.experiments.results.report.listings import Listing
from pipeline.experiments.results.wording import digits, listed, missing_rate
from pipeline.experiments.store import Manifest, MethodRecord, SettingRecord

_MOST_FAILURES = 50


def failure_listings(failures: pd.DataFrame) -> list[Listing]:
    """One row for each distinct error in each setting."""
    groups = failures.fillna({"method": ""}).groupby(["setting", "stage", "method", "error"], sort=False)["experiment"]
    rows = []
    for (setting, stage, method, error), experiments in groups:
        numbers = listed([str(number) for number in experiments], 6)
        rows.append([setting, stage, method, numbers, error])
    if not rows:
        return []
    caption = "The store's table of failures has the traceback of each."
    if len(rows) > _MOST_FAILURES:
        caption += f" Only the first {_MOST_FAILURES} of {len(rows):,} errors are shown."
    header = ["setting", "stage", "method", "experiments", "error"]
    return [Listing("Errors", caption, header, [rows[:_MOST_FAILURES]], text_columns=5)]


def solver_listings(statuses: pd.DataFrame) -> list[Listing]:
    """How the methods ended, for those that have more to say than `ok`."""
    troubled_methods = statuses.loc[statuses["status"] != "ok", "method"]
    rows = []
    for row in statuses[statuses["method"].isin(troubled_methods)].itertuples():
        optimality_gaps = [digits(row.median_optimality_gap), digits(row.largest_optimality_gap)]
        rows.append([row.setting, row.method, row.status, f"{row.experiments:,}", *optimality_gaps])
    caption = "The optimality gap is how far the proved bound lies above the score, as a share of the score."
    header = ["setting", "method", "status", "experiments", "median gap", "largest gap"]
    return [Listing("How the methods ended", caption, header, [rows], text_columns=3)] if rows else []


def provenance_listings(
    manifest: Manifest, realised_missing: Mapping[str, float], hosts: pd.DataFrame
) -> list[Listing]:
    """The run, its settings, its methods and its machines, as the store records them."""
    return [_run(manifest), _settings(manifest, realised_missing), _methods(manifest), *_machines(hosts)]


def _machines(hosts: pd.DataFrame) -> list[Listing]:
    rows = []
    for (cpu, versions), alike in hosts.groupby(["cpu", hosts["versions"].map(_packages)]):
        rows.append([listed(sorted(set(alike["host"])), 6), cpu, versions])
    caption = "Where the results were computed. Their last digits depend on the kind of CPU."
    return [Listing("Machines", caption, ["hosts", "CPU", "packages"], [rows], text_columns=3)] if rows else []


def _packages(versions: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _run(manifest: Manifest) -> Listing:
    commands = unique(record.request.command for record in manifest.settings.values() if record.request.command)
    rows = [
        *(["command", command] for command in commands),
        ["seed", str(manifest.seed)],
        ["first submitted", manifest.created],
        ["last submitted", manifest.updated],
        ["packages", _packages(manifest.versions)],
        *(["input file", f"{name} (SHA-256 {digest})"] for name, digest in manifest.inputs.items()),
    ]
    return Listing("The run", "", ["item", "value"], [rows], text_columns=2)


def _settings(manifest: Manifest, realised_missing: Mapping[str, float]) -> Listing:
    rows = []
    for name, record in manifest.settings.items():
        tables = record.tables if record.data is None else f"data: {record.data.name}, {record.data.folds} folds"
        realised = f"{realised_missing[name]:.1%}" if name in realised_missing else ""
        counts = [f"{record.n:,}", missing_rate(record), realised, f"{record.request.needed:,}"]
        rows.append([name, record.network, tables, *counts])
    header = ["setting", "network", "tables", "n", "missing", "realised", "experiments"]
    caption = (
        "Realised: the share of values that were missing, including those of hidden nodes and of real data. "
        "Experiments: how many the latest submission asked for, or needed to reach its precision."
    )
    return Listing("Settings", caption, header, [rows], text_columns=3)


def _methods(manifest: Manifest) -> Listing:
    used: dict[tuple[str, str], list[str]] = {}  # the settings that use each label and definition
    for name, record in manifest.settings.items():
        for label, method in record.methods.items():
            used.setdefault((label, _describe(method, record)), []).append(name)
    rows = []
    for (label, definition), settings in used.items():
        where = "" if len(settings) == len(manifest.settings) else f" Only in {'; '.join(settings)}."
        rows.append([label, definition + where])
    return Listing("Methods", "", ["label", "definition"], [rows], text_columns=2)


def _describe(method: MethodRecord, record: SettingRecord) -> str:
    text = method.method
    options = _options(method.options | ({"knowledge": method.knowledge} if method.knowledge else {}))
    if options:
        text += f" with {options}"
    em_options = _options(record.em.get(method.em or "", {}) | {"knowledge": None})
    if em_options:
        text += f", over EM with {em_options}"
    superseded = ", superseded" if method.superseded else ""
    return f"{text}. Version {method.stamp}{superseded}."


def _options(options: Mapping[str, Any]) -> str:
    given = {name: value for name, value in options.items() if value is not None}
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in given.items())
