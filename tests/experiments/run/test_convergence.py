"""EM in a sweep runs to convergence, unless the config or the stored setting says otherwise."""

import json
import shutil
import tomllib

import pytest

import pipeline as bn
from pipeline.experiments.config.parse import read_config
from tests.experiments.lab import ROOT
from tests.release.pins import SECOND_RELEASE

ASIA = {"network": "asia", "tables": "given", "n": 100, "missing": 0.6}


def stopping(options):
    return options["tol"], options["accelerate"]


def test_by_default_a_large_sample_is_learned_as_well_as_by_converged_em(standing, tmp_path):
    methods = [
        "map",
        {"name": "converged", "method": "map", "tol": 1e-12},
        {"name": "early", "method": "map", "tol": 1e-3},
    ]
    study = {"experiments": 2, "methods": methods, "em": {"restarts": 3}, "settings": [ASIA | {"n": 100_000}]}
    bn.run_sweep(study, tmp_path / "out", scheduler=standing.address)
    ratios = bn.load_results(tmp_path / "out").relative_medians("joint", baseline="converged")
    by_method = ratios.set_index("method")["relative_median"]
    assert by_method["map"] == pytest.approx(1, abs=0.05)
    assert by_method["early"] > 10


@pytest.mark.parametrize(
    ("em", "own", "expected"),
    [
        ({}, {}, (1e-8, True)),
        ({"restarts": 3}, {"prior": "count:1"}, (1e-8, True)),
        ({"accelerate": False}, {}, (1e-8, False)),
        ({"tol": 1e-4}, {}, (1e-4, False)),
        ({}, {"tol": 1e-4}, (1e-4, False)),
        ({"accelerate": True}, {"tol": 1e-4}, (1e-4, True)),
    ],
)
def test_a_stated_tolerance_gets_textbook_em(em, own, expected):
    (setting,) = read_config({"em": em, "methods": [{"name": "map", **own}], "settings": [ASIA]}).settings
    assert stopping(setting.record.em[setting.record.methods["map"].em]) == expected


@pytest.mark.parametrize(("em", "expected"), [({}, [0, 1e-4]), ({"tol": 0.01}, [0.01, 0.01])])
def test_the_baselines_keep_their_own_tolerances_unless_one_is_stated(em, expected):
    (setting,) = read_config({"em": em, "methods": ["hard_em", "pyagrum"], "settings": [ASIA]}).settings
    assert [method.options["tol"] for method in setting.record.methods.values()] == expected


def test_a_stored_setting_keeps_its_options_and_a_new_one_beside_it_converges(standing, tmp_path):
    shutil.copytree(SECOND_RELEASE / "store", tmp_path / "out")
    settings = [ASIA | {"name": "large", "n": 3000, "missing": 0.7}, ASIA | {"name": "new"}]
    study = {"seed": 11, "experiments": 3, "methods": ["map", "bma"], "settings": settings}
    bn.run_sweep(study, tmp_path / "out", scheduler=standing.address)
    records = json.loads((tmp_path / "out/manifest.json").read_text())["settings"]
    assert [stopping(records[name]["em"]["default"]) for name in ("large", "new")] == [(1e-3, False), (1e-8, True)]
    bn.load_results(tmp_path / "out").report(tmp_path / "report.md")
    assert "EM stops at tol = 0.001" in (tmp_path / "report.md").read_text()


def test_dropping_a_stated_tolerance_is_refused_and_not_ignored(standing, tmp_path):
    study = {"experiments": 1, "methods": ["map"], "settings": [ASIA]}
    bn.run_sweep(study | {"em": {"tol": 1e-3}}, tmp_path / "out", scheduler=standing.address)
    with pytest.raises(bn.InputError, match=r"em\.tol was 0\.001 and is now 1e-08"):
        bn.run_sweep(study, tmp_path / "out", scheduler=standing.address)


def test_every_shipped_config_states_its_stopping_rule():
    folders = ("configs", "configs/studies", "benchmarks/studies", "examples")
    configs = [path for folder in folders for path in ROOT.glob(f"{folder}/*.toml")]
    configs.remove(ROOT / "benchmarks/studies/structure.toml")  # None of its methods runs EM.
    assert len(configs) > 10
    for path in configs:
        assert {"tol", "accelerate"} <= tomllib.loads(path.read_text())["em"].keys(), path


def test_stored_restarts_are_not_taken_for_those_of_other_steps(standing, tmp_path):
    study = {"experiments": 1, "methods": [{"name": "map", "tol": 1e-4}], "settings": [ASIA]}
    bn.run_sweep(study, tmp_path / "out", scheduler=standing.address)
    with pytest.raises(bn.InputError, match=r"EM with tol=0\.0001: accelerate was False and is now True"):
        bn.run_sweep(study | {"em": {"accelerate": True}}, tmp_path / "out", scheduler=standing.address)
