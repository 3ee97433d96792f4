import re

import pytest
import yaml
from dask.utils import parse_bytes

from pipeline.cli import main
from pipeline.experiments.cluster.batch_jobs import job_script, jobs_for
from pipeline.experiments.cluster.spec import QueueFile, choose_cluster
from tests.experiments.lab import ROOT


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=4", "#SBATCH -t 01:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=4", "#PBS -l walltime=01:00:00"]),
        ("sge", ["#$ -l mem_free=2G", "#$ -l h_rt=01:00:00"]),
        ("lsf", ["#BSUB -n 4", "#BSUB -W 01:00\n", "MEMORY__PAUSE=False"]),
        ("htcondor", ["MY.DaskWorkerCores = 4", "MEMORY__PAUSE=False"]),
    ],
)
def test_job_scripts_are_private_and_retire_before_the_walltime(kind, directives):
    spec = choose_cluster(cluster=ROOT / f"cluster/{kind}.toml")
    script = job_script(spec, spec.target)
    assert all(text in script for text in [*directives, "tls://", "--nthreads 1", "--dashboard-address 127.0.0.1:0"])
    lifetime, stagger = map(int, re.search(r"--lifetime (\d+)s --lifetime-stagger (\d+)s", script).groups())
    assert 3000 < lifetime + stagger < 3600


@pytest.mark.parametrize("kind", ["local", "ssh"])
def test_the_other_ready_files_are_valid_and_require_keys(kind):
    target = choose_cluster(cluster=ROOT / f"cluster/{kind}.toml").target
    assert (target.kind, target.tls) == (kind, True)


def test_the_kubernetes_commands_parse():
    from distributed.cli import dask_scheduler, dask_worker
    from typer.main import get_command

    from pipeline.cli import app

    commands = {
        "scheduler": dask_scheduler.main,
        "worker": dask_worker.main,
        "submit": get_command(app).commands["submit"],
    }
    for resource in yaml.safe_load_all((ROOT / "cluster/kubernetes.yaml").read_text()):
        for container in resource["spec"].get("template", {}).get("spec", {}).get("containers", ()):
            _, name, *args = container["command"] + container["args"]
            command = commands.pop(name)
            assert {arg.partition("=")[0] for arg in args if arg.startswith("--")} <= {
                flag for option in command.params for flag in (*option.opts, *option.secondary_opts)
            }
    assert not commands


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -t 50:30:00", '#SBATCH -o "/my logs/5%%/bnsweep-%J.out"']),
        ("pbs", ["#PBS -l walltime=50:30:00", '#PBS -e "/my logs/5%/"']),
        ("sge", ["#$ -l h_rt=50:30:00", '#$ -o "/my logs/5%/"']),
    ],
)
def test_days_of_walltime_and_a_log_path_with_a_space(tmp_path, kind, directives):
    text = f"kind = '{kind}'\nwalltime = '2-02:30:00'\nlogs = '/my logs/5%'\noptions.resource_spec = 'x=1'"
    (tmp_path / "c.toml").write_text(text.rpartition("\n")[0] if kind == "slurm" else text)
    spec = choose_cluster(cluster=tmp_path / "c.toml")
    assert set(directives) <= set(job_script(spec, spec.target).splitlines())


def test_kubernetes_workers_keep_within_their_pods_memory():
    resources = yaml.safe_load_all((ROOT / "cluster/kubernetes.yaml").read_text())
    (workers,) = (resource for resource in resources if resource["metadata"]["name"] == "bnsweep-workers")
    (container,) = workers["spec"]["template"]["spec"]["containers"]
    (limit,) = (arg.partition("=")[2] for arg in container["args"] if arg.startswith("--memory-limit="))
    assert 0.8 < parse_bytes(limit) / parse_bytes(container["resources"]["limits"]["memory"] + "B") < 1


def test_jobs_follow_the_work_that_remains():
    file = QueueFile(kind="slurm", cores=4, min_jobs=2, max_jobs=10)
    assert [jobs_for(file, seconds, 100) for seconds in (0, 2000, 10**9)] == [2, 5, 10]
    assert jobs_for(QueueFile(kind="slurm", min_jobs=3), 10**9, 100) == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kind = 'slrum'", "did you mean 'slurm'"),
        ("kind = 'slurm'\ncore = 4", "did you mean 'cores'"),
        ("kind = 'slurm'\nqueue = 'a'", "under [options]"),
        ("kind = 'slurm'\nwalltime = '30'", "HH:MM:SS"),
        ("kind = 'slurm'\nmemory = '8'", "with its unit"),
        ("kind = 'slurm'\nmin_jobs = 3\nmax_jobs = 2", "below min_jobs"),
        ("kind = 'slurm'\n[options]\ncores = 3", "above [options]"),
        ("kind = 'pbs'\n[options]\nqeue = 'a'", "'qeue'"),
        ("kind = 'pbs'\n[options]\njob_script_prologue = 'module load x'", "must be a list"),
        ("kind = 'pbs'\nlogs = 'a:b'", "name another folder"),
        ("kind = 'lsf'\nlogs = '5%'", "name another folder"),
        ("kind = 'htcondor'\noptions.job_extra_directives = ['a']", "a table of submit commands"),
        ("kind = 'slurm'\nport = 70000", "port = 70000"),
        ("kind = 'ssh'", "'hosts' must list"),
        ("kind = 'ssh'\nhosts = ['-v']", "not a host's name"),
    ],
)
def test_a_bad_cluster_file_is_refused(lab, capsys, text, words):
    (lab.folder / "c.toml").write_text(text)
    assert (
        main(["submit", str(lab.config), "--out", str(lab.out), "--cluster", str(lab.folder / "c.toml"), "--dry-run"])
        == 2
    )
    message = capsys.readouterr().err
    assert "c.toml" in message and words in message


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("--workers 2 --scheduler 127.0.0.1:1", "give only one"),
        ("--workers 0", "workers = 0"),
        ("--experiments 0", "experiments = 0"),
        ("--scheduler http://127.0.0.1:1", "tcp://HOST:PORT"),
        ("--scheduler 127.0.0.1:1 --tls-cert a.pem", "--tls-ca-file"),
        ("--scheduler 127.0.0.1:1 --tls-cert a.pem --tls-ca-file a.pem", "no such certificate"),
    ],
)
def test_bad_options_are_refused(lab, capsys, args, words):
    assert main(["submit", str(lab.config), "--out", str(lab.out), "--dry-run", *args.split()]) == 2
    assert words in capsys.readouterr().err
