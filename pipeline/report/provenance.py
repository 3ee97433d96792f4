"""How a sweep was run and how its work ended, as tables."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.report.paired import unique
from pipeline.report.tables import Table
from pipeline.report.wording import digits, listed, missing_rate
from pipeline.store import Manifest, MethodRecord, SettingRecord

_MOST_FAILURES = 50


def failure_tables(failures: pd.DataFrame) -> list[Table]:
    """One row for each distinct error in each setting."""
    groups = failures.fillna({"method": ""}).groupby(["setting", "stage", "method", "error"], sort=False)["experiment"]
    rows = [[*key[:3], listed([str(number) for number in experiments], 6), key[3]] for key, experiments in groups]
    caption = "The table failures in the store has each traceback." + (
        f" Only the first {_MOST_FAILURES} of {len(rows):,} errors are shown." if len(rows) > _MOST_FAILURES else ""
    )
    header = ["setting", "stage", "method", "experiments", "error"]
    return [Table("Errors", caption, header, [rows[:_MOST_FAILURES]], 5)] if rows else []


def solver_tables(statuses: pd.DataFrame) -> list[Table]:
    """How the methods ended, for those that have more to say than `ok`."""
    telling = statuses[statuses["method"].isin(statuses.loc[statuses["status"] != "ok", "method"])]
    rows = [
        [row.setting, row.method, row.status, f"{row.experiments:,}", digits(row.median_gap), digits(row.largest_gap)]
        for row in telling.itertuples()
    ]
    caption = "The gap is how far the proved bound lies above the score, as a share of the score."
    header = ["setting", "method", "status", "experiments", "median gap", "largest gap"]
    return [Table("How the solvers ended", caption, header, [rows], 3)] if rows else []


def provenance_tables(manifest: Manifest) -> list[Table]:
    return [_run(manifest), _settings(manifest), _methods(manifest)]


def _run(manifest: Manifest) -> Table:
    commands = unique(record.request.command for record in manifest.settings.values() if record.request.command)
    rows = [
        *(["command", command] for command in commands),
        ["seed", str(manifest.seed)],
        ["first submitted", manifest.created],
        ["last submitted", manifest.updated],
        ["packages", ", ".join(f"{name} {version}" for name, version in manifest.versions.items())],
        *(["input file", f"{name} (SHA-256 {digest})"] for name, digest in manifest.inputs.items()),
    ]
    return Table("The run", "", ["item", "value"], [rows], 2)


def _settings(manifest: Manifest) -> Table:
    rows = [
        [name, r.network, r.tables, f"{r.n:,}", missing_rate(r), f"{r.request.experiments:,}"]
        for name, r in manifest.settings.items()
    ]
    header = ["setting", "network", "tables", "n", "missing", "experiments"]
    return Table("Settings", "Experiments: how many the latest submission asked for.", header, [rows], 3)


def _methods(manifest: Manifest) -> Table:
    used: dict[tuple[str, str], list[str]] = {}
    for name, record in manifest.settings.items():
        for label, method in record.methods.items():
            used.setdefault((label, _describe(method, record)), []).append(name)
    rows = [
        [label, text if len(names) == len(manifest.settings) else f"{text} Only in {'; '.join(names)}."]
        for (label, text), names in used.items()
    ]
    return Table("Methods", "", ["label", "definition"], [rows], 2)


def _describe(method: MethodRecord, record: SettingRecord) -> str:
    options, em = _options(method.options), _options(record.em.get(method.em or "", {}))
    version = f"Version {method.stamp}{', superseded' if method.superseded else ''}."
    return method.method + (options and f" with {options}") + (em and f", over EM with {em}") + f". {version}"


def _options(options: Mapping[str, Any]) -> str:
    given = {name: value for name, value in options.items() if value is not None}
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in given.items())
