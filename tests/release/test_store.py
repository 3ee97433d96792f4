"""A store that the release wrote still opens, reports, resumes and extends."""

import json
import shutil

import pandas as pd
import pytest

import pipeline as bn
from tests.release import observe
from tests.release.pins import RELEASE, assert_keeps, assert_loses_no_row, contents, pinned
from tests.release.record import EXTENDED_EXPERIMENTS
from tests.release.surface import TABLES

LABELS = ["map", "entropy", "bma", "c_entropy", "laplace", "expert", "bayes", "own"]
# `bayes` samples, and the release let `expert`, whose prior is given, learn Asia's zeros away.
UNCHANGED = ["map", "entropy", "bma", "c_entropy", "laplace", "own"]


@pytest.fixture
def study(tmp_path):
    observe.copy_inputs(tmp_path)
    shutil.copytree(RELEASE / "store", tmp_path / "out")
    return tmp_path


def test_it_opens_whole_and_reading_changes_nothing(study):
    assert_keeps(observe.stored(study / "out"), pinned("store")["read"], tolerance=1e-9)
    status = json.loads(observe.command("status", study / "out", "--json"))
    assert (status["done"], status["pending"], status["failed"], status["damaged"]) == (4, 0, 2, [])
    assert contents(study / "out") == contents(RELEASE / "store")


@pytest.mark.parametrize("ending", ["html", "md", "tex", "csv"])
def test_it_reports(study, ending):
    observe.command("report", study / "out", "-o", study / f"report.{ending}")
    text = (study / f"report.{ending}").read_text().replace("\\_", "_")
    assert all(label in text for label in LABELS)
    assert ending == "csv" or "told to fail" in text


def test_it_resumes_and_extends_and_loses_no_row(study):
    notes = []
    assert observe.run_sweep(study / "stored.toml", study / "out", note=notes.append).failed == 0
    assert bn.load_results(study / "out").settings["complete"].tolist() == [3, 3]
    extended = observe.run_sweep(study / "stored.toml", study / "out", experiments=EXTENDED_EXPERIMENTS)
    assert (extended.done, extended.skipped, extended.failed) == (4, 6, 0)

    results = bn.load_results(study / "out")
    found = observe.sorted_metrics(results)
    expected = pd.DataFrame(pinned("store")["extended"])
    assert_keeps(*(observe.plain(rows[rows["method"].isin(UNCHANGED)]) for rows in (found, expected)))
    assert set(results.ranks()["method"]) == set(LABELS)
    assert set(results.ranks()["experiments"]) == {EXTENDED_EXPERIMENTS}
    assert results.failures.empty
    for table in TABLES[:-1]:
        assert_loses_no_row(RELEASE / "store" / table, study / "out" / table)
