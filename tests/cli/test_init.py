"""Whatever `init` copies out works where it lands, with nothing of the checkout beside it."""

import json
from pathlib import Path

import pytest

from pipeline.cli import main
from pipeline.experiments.cluster.spec import choose_cluster
from pipeline.experiments.config.parse import read_config

ROOT = Path(__file__).parents[2]
CONFIGS = [*sorted(ROOT.glob("configs/*.toml")), *ROOT.glob("configs/studies/*.toml"), *ROOT.glob("examples/*.toml")]


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("init") / "a" / "project"
    assert main(["init", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("config", [str(path.relative_to(ROOT)) for path in CONFIGS])
def test_every_config_loads_from_the_copied_files_alone(copied, config):
    checked = read_config(copied / config)
    assert checked.settings
    assert all(Path(path).resolve().is_relative_to(copied.resolve()) for path in checked.inputs)


def test_every_cluster_file_loads(copied):
    kinds = {choose_cluster(cluster=path).target.kind for path in copied.glob("cluster/*.toml")}
    assert kinds == {"local", "ssh", "slurm", "pbs", "sge", "lsf", "htcondor"}


def test_the_quick_sweep_passes_a_dry_run(copied, monkeypatch, capsys):
    monkeypatch.chdir(copied)
    assert main(["submit", "configs/quick.toml", "--experiments", "2", "--dry-run", "--json"]) == 0
    planned = json.loads(capsys.readouterr().out)
    assert planned["experiments"] == 8
    assert [setting["error"] for setting in planned["settings"]] == [None] * 4
