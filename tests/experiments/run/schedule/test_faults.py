"""Real processes, disturbed at a known point. Each sweep must end with an undisturbed run's metrics."""

import json
import os
import signal
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection

import pandas as pd

from pipeline.experiments.run.resume.status import read_status
from pipeline.experiments.store import Store
from pipeline.experiments.sweep import run_sweep
from tests.experiments.lab import CONFIG, EXPERIMENTS, OWN, assert_same_metrics, eventually, in_session, read_metrics


def assert_resumes(lab, sweep, undisturbed):
    lab.release()
    result = sweep()
    assert result.skipped > 0 and result.done > 0 and result.skipped + result.done == EXPERIMENTS
    assert_same_metrics(lab.out, undisturbed)


def assert_open_to_no_one(ports):
    """Each of this cluster's own ports wants a key that we lack, or is an HTTP server that shows nothing."""
    keyless = ssl.create_default_context()
    keyless.check_hostname = False
    keyless.verify_mode = ssl.CERT_NONE
    encrypted = 0
    for port in ports:
        try:
            with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                connection.request("GET", "/info/main/workers.html")
                assert connection.getresponse().status == 404
        except ConnectionError:
            encrypted += 1
            stream = keyless.wrap_socket(socket.create_connection(("127.0.0.1", port), 60))
            with stream, suppress(ssl.SSLError, ConnectionError):
                assert stream.recv(1) == b""  # Dask greets whoever it lets in.
    assert encrypted == 3  # the scheduler, the nanny and the worker


def test_the_embedded_cluster_is_private_and_outlives_its_only_worker(lab, undisturbed):
    lab.hold()
    client = lab.submit("--workers", 1)
    worker = lab.held()
    sockets = [s for process in in_session(client.pid) for s in process.net_connections() if s.status == "LISTEN"]
    assert len(sockets) >= 4 and {s.laddr.ip for s in sockets} == {"127.0.0.1"}
    assert_open_to_no_one([s.laddr.port for s in sockets])
    running = read_status(Store.open(lab.out))
    assert 0 < sum(found.done for found in running.settings.values()) < EXPERIMENTS and running.commands
    os.kill(worker, signal.SIGKILL)
    lab.release()
    assert json.loads(client.ends(0).output)["done"] == EXPERIMENTS
    assert_same_metrics(lab.out, undisturbed)


def test_a_worker_killed_then_all_of_them_then_one_replaced(lab, undisturbed):
    lab.scheduler()
    lab.worker(), lab.worker()
    lab.hold()
    client = lab.submit("--scheduler-file", lab.scheduler_file)
    os.kill(first := lab.held(), signal.SIGKILL)
    os.kill(lab.held(other_than=[first]), signal.SIGKILL)
    eventually(lambda: client.log.endswith("waiting for workers\n"))
    lab.release()
    lab.worker()
    client.ends(0)
    assert_same_metrics(lab.out, undisturbed)


DIES_WHEN_ASKED = """
import os, signal

def dask_setup(worker):
    worker.handlers["get_data"] = lambda comm, **asked: os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_worker_killed_between_finishing_a_task_and_handing_it_over(lab, undisturbed):
    (lab.folder / "dies.py").write_text(DIES_WHEN_ASKED)
    # asyncio prints the error of an abandoned task only when that is collected.
    (lab.folder / "own.py").write_text(OWN + "import atexit, gc; atexit.register(gc.collect)")
    lab.scheduler()
    worker = lab.worker("--preload", lab.folder / "dies.py")
    client = lab.submit("--scheduler-file", lab.scheduler_file)
    assert worker.wait(200) == -signal.SIGKILL
    lab.worker()
    client.ends(0)
    assert_same_metrics(lab.out, undisturbed)


def test_the_scheduler_killed(lab, sweep, undisturbed):
    scheduler = lab.scheduler()
    worker = lab.worker()
    eventually(lambda: "Registered to" in worker.log)
    lab.hold()
    client = lab.submit("--scheduler", lab.address, "--wait", 2)
    lab.held()
    scheduler.kill()
    assert f"lost the scheduler at {lab.address}, and it has not been back for 2 seconds" in client.ends(1).log
    worker.destroy()  # Or it would finish the task that it holds.
    assert_resumes(lab, sweep, undisturbed)


def test_the_client_killed(lab, sweep, undisturbed):
    lab.hold()
    client = lab.submit("--workers", 1, "--no-dashboard")
    lab.held()
    client.kill()
    client.ends(-signal.SIGKILL)
    assert_resumes(lab, sweep, undisturbed)


def test_ctrl_c(lab, sweep, undisturbed):
    lab.hold()
    client = lab.submit("--workers", 1, "--no-dashboard")
    lab.held()
    os.killpg(client.pid, signal.SIGINT)  # A terminal signals the whole group.
    assert "the same command resumes" in client.ends(130).log
    assert_resumes(lab, sweep, undisturbed)


def test_a_method_that_kills_its_workers_fails_alone(lab, sweep, undisturbed):
    lab.config.write_text(CONFIG.replace(", 21, 22, 23, 24, 25, 26, 27", ", 21"))
    (lab.folder / "crash").touch()
    # A script with no `if __name__ == "__main__"`, as researchers write them.
    (lab.folder / "script.py").write_text(
        "import dask, pipeline\n"
        "dask.config.set({'distributed.scheduler.allowed-failures': 0})\n"
        "result = pipeline.run_sweep('sweep.toml', 'out', workers=1)\n"
        "print(result.done, result.failed)"
    )
    assert lab.python("script.py").ends(0).output == "7 1\n"
    (failure,) = pd.read_parquet(lab.out / "failures").itertuples()
    assert (failure.setting, failure.experiment, failure.method) == ("asia-n20-m0.3", 2, "own")
    assert read_metrics(lab.out)["method"].value_counts().to_dict() == {"map": 8, "bma": 8, "own": 7}
    (lab.folder / "crash").unlink()
    lab.config.write_text(CONFIG)
    assert_resumes(lab, sweep, undisturbed)


def test_two_submissions_at_once(lab, standing, undisturbed):
    def submit(experiments):
        return run_sweep(lab.config, lab.out, scheduler=standing.address, experiments=experiments)

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(submit, [4, 3]))
    assert [result.done + result.skipped for result in results] == [32, 24]
    assert_same_metrics(lab.out, undisturbed)
    assert [len(pd.read_parquet(lab.out / table)) for table in ("problems", "candidates", "estimates")] == [32, 128, 96]
