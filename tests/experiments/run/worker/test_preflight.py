"""Each reason why a cluster cannot do the work has its own message."""

import pickletools
import re
import shutil
import socket

import cloudpickle
import dask
import psutil
import pytest
from distributed import Client

from pipeline.experiments.config.parse import read_config
from pipeline.experiments.errors import ClusterError
from pipeline.experiments.run.schedule import tickets
from pipeline.experiments.run.worker import admission
from pipeline.experiments.store import Store
from pipeline.experiments.store.manifest import timestamp
from pipeline.experiments.sweep import run_sweep
from tests.experiments.lab import EXPERIMENTS, OWN, ROOT, Lab, assert_same_metrics, eventually, read_metrics

linux_only = pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's /proc and limits")


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """A scheduler with no workers."""
    made = Lab(tmp_path_factory.mktemp("bare"))
    made.scheduler()
    yield made
    made.close()


@pytest.fixture
def watcher(bare, lab):
    lab.address = bare.address
    with Client(bare.address, set_as_default=False) as client:
        eventually(lambda: not client.nthreads())
        yield client


def first_note(lab, workers, **worker):
    """What a sweep first remarks on. It starts a worker once it runs, if there is none in the list."""
    notes = []

    def watch(_):
        if not workers:
            workers.append(lab.worker(**worker))
        if notes:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_sweep(lab.config, lab.out, scheduler=lab.address, progress=watch, note=notes.append)
    return notes[0]


def test_a_scheduler_that_does_not_answer(lab):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterError, match="did not answer in 1 seconds"):
            run_sweep(lab.config, lab.out, scheduler=f"127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(ClusterError, match="not a Dask scheduler file"):
            run_sweep(lab.config, lab.out, scheduler_file=lab.config)
    assert not (lab.out / "manifest.json").exists()


def test_waiting_is_shown_and_can_be_limited(lab, watcher):
    shown = []
    with pytest.raises(ClusterError, match=r"no worker has been there for 0\.5 seconds"):
        run_sweep(lab.config, lab.out, scheduler=lab.address, wait=0.5, progress=shown.append)
    assert {progress.waiting for progress in shown} == {"waiting for workers"}


def test_a_scheduler_that_runs_no_functions_still_runs_a_sweep(lab, undisturbed):
    lab.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__BLOCKED_HANDLERS": "['run_function']"})
    lab.worker()
    assert run_sweep(lab.config, lab.out, experiments=1, scheduler=lab.address).done == 8


def test_a_worker_without_the_package_is_named_and_a_later_one_does_the_work(lab, watcher, undisturbed):
    (lab.folder / "pipeline.py").touch()  # It hides ours.
    worker = lab.worker()
    watcher.wait_for_workers(1, timeout=200)
    named = rf"the worker tcp://127\S+ on {socket.gethostname()} cannot import bnsweep"
    with pytest.raises(ClusterError, match=f"no worker is left that can do the work: {named}"):
        run_sweep(lab.config, lab.out, scheduler=lab.address, wait=0.5, note=lambda text: None)
    notes = []

    def start_another(text):
        notes.append(text)
        lab.worker(cwd=ROOT)

    run_sweep(lab.config, lab.out, scheduler=lab.address, note=start_another)
    assert len(notes) == 1 and re.match(f"{named}.* set aside", notes[0])
    assert_same_metrics(lab.out, undisturbed)
    assert worker.poll() is None


def test_a_late_worker_with_other_code(lab, watcher):
    shutil.copytree(ROOT / "pipeline", lab.folder / "pipeline", ignore=shutil.ignore_patterns("__pycache__"))
    with (lab.folder / "pipeline/estimators/em.py").open("a") as file:
        file.write("EDITED = True\n")
    late = []
    assert re.match(r"the worker tcp://127\S+ on \S+ runs other bnsweep code", first_note(lab, late))
    assert not (lab.out / "problems").exists()


def test_a_worker_without_an_extra_that_a_method_needs(lab, watcher):
    (lab.folder / "pyagrum.py").write_text("raise ImportError('libgomp.so.1 is absent')")
    lab.config.write_text(lab.config.read_text().replace('"bma"', '"pyagrum"'))
    assert "cannot run pyagrum: libgomp.so.1 is absent. It is set aside" in first_note(lab, [])


@linux_only
def test_a_worker_whose_write_stops_half_way_hands_its_results_back(lab, watcher, undisturbed):
    worker = lab.worker()
    watcher.wait_for_workers(1, timeout=200)
    psutil.Process(worker.pid).rlimit(psutil.RLIMIT_FSIZE, (1000, 1000))
    with pytest.warns(UserWarning, match=f"on {socket.gethostname()} cannot write {lab.out}.* hands its results back"):
        run_sweep(lab.config, lab.out, scheduler=lab.address)
    assert_same_metrics(lab.out, undisturbed)


@linux_only
def test_folders_that_workers_do_not_share(lab, standing, undisturbed, monkeypatch):
    monkeypatch.chdir(lab.folder)
    own = "/proc/self/cwd"  # The same path, and another folder in each process.
    (lab.folder / "private.py").write_text(OWN)
    whole = lab.config.read_text().replace("own:", "private:")
    for config in (whole.replace('"bma", ', ""), whole):  # The second needs what the first has stored.
        lab.config.write_text(config)
        with pytest.warns(UserWarning, match="does not see the store") as notes:
            assert run_sweep(f"{own}/sweep.toml", f"{own}/unshared", scheduler=standing.address).done == EXPERIMENTS
        assert len(notes) == 1
    assert_same_metrics(lab.folder / "unshared", undisturbed)
    assert not (standing.folder / "unshared").exists()


@linux_only
def test_an_earlier_copy_of_the_store_is_not_taken_for_it(lab, standing, undisturbed, monkeypatch):
    monkeypatch.chdir(lab.folder)
    run_sweep(lab.config, "copied", experiments=1, scheduler=standing.address)
    copy = shutil.copytree("copied", standing.folder / "copied")
    eventually(lambda: timestamp() > Store.open(copy).manifest.updated)
    with pytest.warns(UserWarning, match="does not see the store"):
        run_sweep(lab.config, "/proc/self/cwd/copied", scheduler=standing.address)
    assert_same_metrics(lab.folder / "copied", undisturbed)
    assert len(read_metrics(copy)) == len(undisturbed) / 4


def test_a_worker_is_sent_no_bytecode_and_is_refused_if_its_python_differs(lab, standing, monkeypatch):
    sent = cloudpickle.dumps([tickets.task_function({}), tickets.check_function({}, read_config(lab.config))])
    assert [name for opcode, name, _ in pickletools.genops(sent) if "cloudpickle" in str(name)] == []
    monkeypatch.setattr(admission, "python_version", lambda: "cpython 3.0")
    with pytest.raises(ClusterError, match=r"runs cpython 3\.\d+, and this .* from cpython 3\.0.*2 workers are set"):
        run_sweep(lab.config, lab.out, scheduler=standing.address, wait=0.5, note=lambda text: None)


@pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning")
@pytest.mark.parametrize("is_late", [False, True])
def test_a_worker_of_another_python_is_refused_and_lives(lab, watcher, other_python, is_late):
    workers = [] if is_late else [lab.worker(python=other_python)]
    eventually(lambda: len(watcher.nthreads()) == len(workers))
    note = first_note(lab, workers, python=other_python)
    assert re.match(r"the worker tcp://127\S+ on \S+ runs cpython 3\.\d+, and this sweep was", note)
    assert workers[0].poll() is None
