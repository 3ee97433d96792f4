"""The plugins in docs/how-to/extend.md, added to a copy of the package as that page says: a file and a line each."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pipeline import load_results
from tests.experiments.lab import ROOT

PAGE = (ROOT / "docs/how-to/extend.md").read_text()
PLUGS = re.findall(r"```python\n(# (pipeline/\S+)\n.*?)```\n\n```text\n((\w+)\(.*?)```", PAGE, re.DOTALL)
(CONFIG,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugs")
    shutil.copytree(ROOT / "pipeline", folder / "pipeline")
    assert [kind for *_, kind in PLUGS] == ["Metric", "Mechanism", "Plugin", "Learner"]
    for code, path, line, kind in PLUGS:
        (folder / path).write_text(code)
        registry = folder / "pipeline" / ("estimators/methods.py" if kind == "Learner" else "experiments/plugins.py")
        text = registry.read_text()
        end_of_list = text.index("\n)\n", text.index(f"    {kind}(")) + 1
        registry.write_text(f"{text[:end_of_list]}    {line}{text[end_of_list:]}")
    return folder


def bnsweep(folder, *arguments, status=0):
    done = subprocess.run([sys.executable, "-m", "pipeline", *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr * bool(status)


def test_the_new_plugs_run_resume_and_report(copy):
    submit = ["submit", "study.toml", "--out", "out", "--workers", "1", "--no-dashboard"]
    (copy / "study.toml").write_text(CONFIG.replace(', "worst_entry"', ""))
    bnsweep(copy, *submit, "--json")
    estimates = {path: path.read_bytes() for path in copy.glob("out/estimates/*")}
    assert set(pd.read_parquet(copy / "out/measures")["metric"]) == {"joint", "seconds"}

    (copy / "study.toml").write_text(CONFIG)
    printed = bnsweep(copy, *submit)
    assert "Largest error: ranks and medians" in printed and "median largest error" in printed
    assert {path: path.read_bytes() for path in estimates} == estimates
    assert json.loads(bnsweep(copy, "status", "out", "--json"))["done"] == 24
    bnsweep(copy, "report", "out")
    page = (copy / "out/report.html").read_text()
    assert "Largest error:" in page and "40% (censor)" in page

    results = load_results(copy / "out")  # by this checkout, which lacks the plugs
    assert results.settings[["setting", "mechanism"]].to_numpy().tolist() == [
        ["star-n50-m0.4", "mcar"],
        ["star-n50-m0.4-censor", "censor"],
    ]
    assert set(results.ranks()["metric"]) == {"joint", "worst_entry"}
    experiment = results.experiment("star-n50-m0.4-censor", 3)
    stored = results.measures.set_index(["setting", "experiment", "method", "metric"])["value"]
    error = np.abs(experiment.estimates["worst"].theta - experiment.reference.theta).max()
    assert stored["star-n50-m0.4-censor", 3, "worst", "worst_entry"] == error
    assert len(pd.read_parquet(copy / "out/measures")) == 3 * 48

    # Censoring leaves the second state alone, so it is about half of all values; under mcar, 0.3 of them.
    shares = [
        np.mean([(results.experiment(setting, number).data == "yes").to_numpy().mean() for number in range(12)])
        for setting in results.settings["setting"]
    ]
    assert shares == pytest.approx([0.3, 0.5], abs=0.08)


def test_a_new_metric_can_be_a_sweeps_only_one(copy):
    (copy / "alone.toml").write_text(CONFIG.replace('"joint", ', "").replace("= 12", "= 2"))
    assert "Largest error" in bnsweep(
        copy, "submit", "alone.toml", "--out", "alone", "--workers", "1", "--no-dashboard"
    )
    metrics = pd.read_parquet(copy / "alone/metrics")
    assert len(metrics) == 8 and metrics["kl_joint"].isna().all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"censor"', '"censored"'), "mechanism: unknown mechanism 'censored'; did you mean 'censor'"),
        (("0.4", "{ hub = 0.4 }"), "censor takes one rate for all nodes"),
        (('"worst_entry"', '"hellinger"'), "coverage, shd, seconds, worst_entry, or module:function"),
    ],
)
def test_a_wrong_use_of_a_plug_is_refused(copy, change, words):
    (copy / "wrong.toml").write_text(CONFIG.replace(*change))
    assert words in bnsweep(copy, "submit", "wrong.toml", "--dry-run", status=2)
