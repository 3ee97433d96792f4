"""Sweeps through real services, which .ci/services starts."""

import json
import os
import signal
import subprocess
import sys
import uuid

import dask
import psutil
import pytest
from distributed import Security

from pipeline.experiments.errors import ClusterError
from pipeline.experiments.run.resume.status import read_status
from pipeline.experiments.store import Store
from pipeline.experiments.sweep import merge_results, run_sweep
from tests.experiments.lab import EXPERIMENTS, ROOT, assert_same_metrics, assert_same_tables, eventually, gone

pytestmark = pytest.mark.services

SLURM = "kind = 'slurm'\nhost = '127.0.0.1'\npoll_seconds = 0.5\nmemory = '2GB'\n"


def service(variable):
    if variable not in os.environ:
        pytest.fail(f"{variable} is not set: run these tests through .ci/services")
    return os.environ[variable]


def output(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=250, **options).stdout


def queue():
    return output("squeue", "--noheader", "--format=%i").split()


@pytest.fixture
def slurm():
    service("BNSWEEP_TEST_SLURM")
    yield
    eventually(lambda: not queue(), 60)


def cluster_file(lab, text):
    (lab.folder / "cluster.toml").write_text(text)
    return ["--cluster", lab.folder / "cluster.toml", "--no-dashboard"]


def test_slurm_jobs_lost_while_queued_and_while_running_are_replaced(lab, slurm, undisturbed):
    blocker = output("sbatch", "--parsable", "--exclusive", "--output=/dev/null", "--wrap=sleep 200").strip()
    lab.hold()
    client = lab.submit(*cluster_file(lab, SLURM + "cores = 2\nmax_jobs = 3\nlogs = 'my logs/5%j'"))
    (queued,) = eventually(lambda: set(queue()) - {blocker})
    eventually(lambda: f"waiting for slurm to start 1 job: {queued}" in client.log)
    output("scancel", queued, blocker)
    first = lab.held()
    output("scancel", *queue())
    eventually(lambda: gone(first))
    lab.release()
    assert client.ends(0).log.count("has ended; replacing it") == 2
    assert_same_metrics(lab.out, undisturbed)
    logs = lab.folder / "my logs/5%j"
    assert "tls://127.0.0.1" in "".join(path.read_text() for path in logs.iterdir()) and not list(logs.glob(".*"))


def test_slurm_jobs_scale_to_the_work_and_are_cancelled_when_the_login_drops(lab, slurm):
    file = cluster_file(lab, SLURM + "max_jobs = 3\noptions.job_extra_directives = ['--hold']")
    client = lab.submit(*file, "--experiments", 100_000, env={"SQUEUE_STATES": "RUNNING"})
    eventually(lambda: len(queue()) == 3)
    eventually(lambda: "to start 3 jobs" in client.log)
    assert "has ended" not in client.log
    client.send_signal(signal.SIGTERM)
    client.ends(130)
    assert not queue()


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("queue = 'absent'", "slurm refused a job"),
        ("python = 'false'", "ended before a worker could work"),
        (
            "job_script_prologue = ['mkdir -p bare', 'cd bare', 'touch pipeline.py']",
            "3 jobs in a row ended before a worker could work",
        ),
    ],
)
def test_slurm_jobs_that_cannot_work_end_the_sweep(lab, slurm, option, words):
    assert words in lab.submit(*cluster_file(lab, f"{SLURM}options.{option}")).ends(1).log


def test_everything_inside_one_slurm_allocation(lab, slurm, undisturbed):
    env = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT), "SCHEDULER_HOST": "127.0.0.1"}
    script = [ROOT / "cluster/allocation.sbatch", lab.config, "--out", lab.out, "--json"]
    output("sbatch", "--ntasks=2", "--output=job.log", *script, cwd=lab.folder, env=env)
    eventually(lambda: not queue())
    assert f'"done": {EXPERIMENTS}' in (lab.folder / "job.log").read_text()
    assert_same_metrics(lab.out, undisturbed)
    assert not list(lab.folder.glob(".bnsweep-*"))


def test_a_slurm_job_array_with_no_scheduler(lab, slurm, standing, undisturbed):
    env = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    script = [ROOT / "cluster/array.sbatch", lab.config, "--out", lab.out]
    output("sbatch", "--array=1-5:2", "--output=job-%a.log", *script, cwd=lab.folder, env=env)
    eventually(lambda: not queue())
    assert all("0 already stored, 0 failed" in (lab.folder / f"job-{task}.log").read_text() for task in (1, 3, 5))
    assert_same_tables(lab.out, standing.out)


def test_s3_with_two_submitters_and_a_truncated_object(lab, standing, undisturbed):
    lab.out = f"{service('BNSWEEP_TEST_S3')}/{uuid.uuid4().hex}"
    client = lab.submit("--scheduler", standing.address)
    eventually(lambda: client.poll() is not None or Store(lab.out).read_manifest())
    second = run_sweep(lab.config, lab.out, scheduler=standing.address)
    assert second.done + second.skipped == EXPERIMENTS
    client.ends(0)
    store = Store.open(lab.out)
    assert_same_metrics(lab.out, undisturbed)

    shard = next(store.shard_files("metrics"))
    store.files.write(shard.path, store.files.read(shard.path)[:500])
    assert read_status(store).commands
    with pytest.warns(UserWarning, match=f"{shard.name} is damaged"):
        assert run_sweep(lab.config, lab.out, scheduler=standing.address).done == 4
    assert store.read("metrics").to_pandas().kl_joint.sum() == pytest.approx(undisturbed.kl_joint.sum(), rel=1e-12)

    merged = merge_results(lab.out, f"{lab.out}-merged")
    assert_same_tables(merge_results(merged, lab.folder / "fetched"), standing.out)

    refused = lab.submit("--scheduler", standing.address, env={"AWS_SECRET_ACCESS_KEY": "not-the-secret"}).ends(1)
    assert f"cannot read {lab.out}/manifest.json" in refused.log
    written = [path.read_text() for folder in (lab.folder, standing.folder) for path in folder.glob("process-*")]
    everything = "".join(written) + store.files.read("manifest.json").decode()
    secrets = (os.environ["AWS_SECRET_ACCESS_KEY"], os.environ["AWS_ACCESS_KEY_ID"], "not-the-secret")
    assert not any(secret in everything for secret in secrets)


def test_s3_reads_one_version_of_a_large_object_that_is_replaced_meanwhile(monkeypatch):
    import s3fs

    files = Store(f"{service('BNSWEEP_TEST_S3')}/{uuid.uuid4().hex}").files
    size = 51 * 2**20  # over s3fs's block
    files.write("large", b"a" * size)
    call = s3fs.S3FileSystem._call_s3

    async def replace_before_any_later_range(self, method, *arguments, **options):
        if method == "get_object" and not options.get("Range", "bytes=0-").startswith("bytes=0-"):
            await self._pipe_file(files.locate("large"), b"b" * size)
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", replace_before_any_later_range)
    content = files.read("large")
    assert content.count(content[:1]) == size


def keys(folder, name):
    made = Security.temporary()
    (folder / f"{name}.crt").write_text(made.tls_ca_file)
    (folder / f"{name}.key").write_text(made.tls_client_key)
    return {
        "tls_ca_file": folder / f"{name}.crt",
        "tls_cert": folder / f"{name}.crt",
        "tls_key": folder / f"{name}.key",
    }


def test_tls(lab, undisturbed):
    ours = keys(lab.folder, "ours")
    theirs = keys(lab.folder, "theirs")
    flags = [f"--{name.replace('_', '-')}={path}" for name, path in ours.items()]
    lab.scheduler("--protocol", "tls", *flags)
    lab.worker("--protocol", "tls", *flags)
    assert lab.address.startswith("tls://")
    with dask.config.set({"distributed.comm.timeouts.connect": "5s"}):
        for files, words in ((theirs, "TLS with the scheduler"), ({}, "needs tls_ca_file=")):
            with pytest.raises(ClusterError, match=words):
                run_sweep(lab.config, lab.out, scheduler=lab.address, **files)
    lab.submit("--scheduler-file", lab.scheduler_file, *flags, "--detach").ends(0)
    assert "detached sweep" in lab.submit("--scheduler-file", lab.scheduler_file, *flags).ends(0).log
    assert_same_metrics(lab.out, undisturbed)


def ssh_file(lab, more=""):
    options = json.dumps(["-F", service("BNSWEEP_TEST_SSH_CONFIG")])
    return cluster_file(lab, f"kind = 'ssh'\nhost = '127.0.0.1'\nhosts = ['node']\nssh_options = {options}\n{more}")


def test_ssh_workers_end_with_their_connection_and_come_back(lab, undisturbed):
    lab.hold()
    client = lab.submit(*ssh_file(lab))
    first = lab.held()
    (ssh,) = [child for child in psutil.Process(client.pid).children() if child.name() == "ssh"]
    ssh.kill()
    second = lab.held(other_than=[first])
    lab.release()
    assert "ssh to node ended" in client.ends(0).log
    eventually(lambda: gone(first) and gone(second), 60)
    assert_same_metrics(lab.out, undisturbed)


def test_an_ssh_host_without_python_is_named(lab):
    errors = lab.submit(*ssh_file(lab, "python = '/absent/python'")).ends(1).log
    assert "no host gives a worker" in errors and "/absent/python" in errors


def test_a_full_disk(lab, sweep, undisturbed):
    disk = lab.out
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    try:
        with pytest.raises(OSError, match="No space left on device"):
            sweep()
        assert not read_status(Store.open(disk)).damaged
        output("mount", "-o", "remount,size=16m", disk)
        assert sweep().done > 0
        assert_same_metrics(disk, undisturbed)
    finally:
        output("umount", "--lazy", disk)
