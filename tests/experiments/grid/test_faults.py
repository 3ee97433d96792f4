"""Sweeps over five hosts, which .ci/grid runs as root. Each must end with every number of an undisturbed local run."""

import json
import os
import signal
import sys

import pandas as pd
import pytest

import pipeline as bn
from tests.experiments.grid.hosts import ADDRESSES, SCHEDULER
from tests.experiments.lab import CONFIG, EXPERIMENTS, assert_same_tables, eventually

pytestmark = [pytest.mark.grid, pytest.mark.usefixtures("undisturbed")]

JOIN = ("--scheduler", SCHEDULER)


def hosts_of(out):
    return set(bn.load_results(out).hosts["host"])


def test_no_shared_folder_and_workers_cut_off_from_each_other(grid, standing):
    for host, other in (("w1", "w2"), ("w2", "w1")):
        grid.cut(host, other, "laptop")
    grid.scheduler(sharing=False)
    grid.workers("w1", "w2", sharing=False)
    # The second submission needs what the first has stored. In both, several tasks share each experiment's restarts.
    for config in (CONFIG.replace('"bma", ', ""), CONFIG):
        grid.config.write_text(config.replace("restarts = 4", "restarts = 4, restarts_per_task = 2"))
        log = grid.submit(*JOIN).ends(0).log
        assert all(f"on {host} does not see the store at {grid.out}" in log for host in ("w1", "w2"))
    assert_same_tables(grid.out, standing.out, but=["timings"])
    assert hosts_of(grid.out) == {"w1", "w2"}
    assert grid.dropped("w1") == grid.dropped("w2") == 0


def test_a_laptop_goes_offline_and_then_the_scheduler_is_restarted(grid, standing):
    scheduler = grid.scheduler()
    grid.workers("w1", "w2", again=True)
    grid.hold()
    client = grid.submit(*JOIN)
    grid.held()
    grid.cut("laptop")
    eventually(lambda: f"lost the scheduler at {SCHEDULER}" in client.log)
    assert "does not answer: its task" not in client.log  # No worker is blamed.
    grid.heal("laptop")
    eventually(lambda: "reached the scheduler" in client.log)
    scheduler.destroy()
    eventually(lambda: client.log.count("lost the scheduler") == 2)
    grid.release()
    grid.scheduler()
    assert json.loads(client.ends(0).output)["done"] == EXPERIMENTS
    assert_same_tables(grid.out, standing.out)


def test_a_worker_is_cut_off_with_its_task_and_comes_back(grid, standing):
    grid.scheduler()
    grid.workers("w1", again=True)
    grid.hold()
    client = grid.submit(*JOIN)
    grid.held()
    grid.cut("w1")
    eventually(lambda: client.log.endswith("waiting for workers\n"))
    grid.heal("w1")
    grid.release()
    client.ends(0)
    assert_same_tables(grid.out, standing.out)


def test_a_frozen_worker_and_one_that_the_scheduler_cannot_reach(grid, standing):
    grid.firewall("w3", 1)
    grid.scheduler(env={"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"})
    grid.workers("w1", "w2", "w3")
    grid.hold()
    client = grid.submit(*JOIN)
    os.kill(grid.held(), signal.SIGSTOP)
    grid.release()
    log = client.ends(0).log
    assert "frozen or overloaded, while another worker has finished the same task. It is set aside" in log
    assert f"on {ADDRESSES['w3']} cannot be reached from the scheduler" in log
    assert_same_tables(grid.out, standing.out)


def test_bad_hosts_join_late(grid, standing):
    grid.scheduler()
    grid.workers("w1")
    grid.hold()
    client = grid.submit(*JOIN)
    grid.held()
    bare = grid.folder / "bare"
    bare.mkdir()
    (bare / "pipeline.py").touch()  # It hides ours.
    grid.worker("w2", cwd=bare)
    grid.worker("w3", mounts=[f"mount --bind -o ro {grid.disk} {grid.disk}"])
    eventually(lambda: "on w2 cannot import bnsweep" in client.log and "on w3 cannot write" in client.log)
    assert "It is set aside" in client.log and "Read-only file system, so it hands its results back" in client.log
    os.kill(grid.held(), signal.SIGKILL)
    grid.release()
    client.ends(0)
    assert_same_tables(grid.out, standing.out)
    assert hosts_of(grid.out) == {"w1", "w3"}


def test_blocked_mounts(grid, standing):
    """One host blocks on the store's files. Another blocks in the user's method, where nothing can give up."""
    grid.config.write_text(CONFIG.replace(', { name = "own", method = "own:first" }', ""))
    bn.run_sweep(grid.config, grid.out, scheduler=standing.address)
    grid.config.write_text(CONFIG)
    own = grid.folder / "own.py"
    own.write_text(own.read_text().replace("candidates):", "candidates):\n    (HERE / 'library').read_bytes()"))
    (grid.folder / "library").touch()
    os.mkfifo(fifo := grid.folder / "fifo")
    grid.scheduler()
    grid.workers("w1", mounts=[f"mount --bind {fifo} {path}" for path in grid.out.glob("problems/*")])
    grid.workers("w2", mounts=[f"mount --bind {fifo} {grid.folder / 'library'}"])
    log = grid.submit(*JOIN).ends(0).log
    assert f"on w1 cannot read {grid.out}/problems/" in log and "no answer in 11 seconds" in log
    (stalled,) = (line for line in log.splitlines() if "It is set aside" in line)
    assert "on w2 has spent" in stalled and "running the method 'own'" in stalled
    assert_same_tables(grid.out, standing.out)
    assert pd.read_parquet(grid.out / "hosts").query("method == 'own'")["host"].unique().tolist() == ["w1"]


def test_a_detached_sweep_on_a_shared_disk_outlives_its_submitters_and_its_scheduler(grid, standing):
    scheduler = grid.scheduler()
    grid.workers("w1", "w2", again=True)
    grid.hold()
    assert json.loads(grid.submit(*JOIN, "--detach").ends(0).output)["detached"] == str(grid.out)
    grid.held()
    follower = grid.submit()
    eventually(lambda: "following it" in follower.log)
    follower.kill()
    grid.cut("laptop")
    assert grid.status()["detached"]["state"] == "running"
    scheduler.destroy()
    grid.release()
    grid.scheduler()
    eventually(lambda: json.loads((grid.out / "detached.json").read_text())["outcome"] == "finished")
    assert_same_tables(grid.out, standing.out)
    joined = json.loads(grid.submit().ends(0).output)
    assert joined["done"] + joined["skipped"] == EXPERIMENTS and "detached" not in grid.status()


def test_a_detached_sweep_is_followed_cancelled_and_joined_through_the_scheduler_alone(grid, standing):
    bn.run_sweep(grid.config, grid.out, experiments=1, scheduler=standing.address)
    grid.scheduler(sharing=False)
    grid.workers("w1", "w2", sharing=False)
    grid.hold()
    submitter = grid.submit(*JOIN, "--detach").ends(0)
    kept = json.loads(submitter.output)["detached"]
    assert kept.startswith(str(grid.folder / "home-head")) and f"keeps the results in {kept}" in submitter.log
    grid.held()
    elsewhere = {"host": "w3", "sharing": False}
    found = grid.status(*JOIN, **elsewhere)
    assert found["detached"]["state"] == "running" and 8 < found["done"] < EXPERIMENTS
    assert f"add --scheduler {SCHEDULER}" in grid.bnsweep("status", grid.out).ends(2).log
    assert "was cancelled" in grid.bnsweep("cancel", grid.out, *JOIN, **elsewhere).ends(0).output

    grid.submit(*JOIN, "--detach").ends(0)
    grid.cut("laptop")
    grid.release()
    eventually(lambda: grid.status(*JOIN, **elsewhere)["detached"]["state"] == "finished")
    grid.bnsweep("report", grid.out, "-o", grid.folder / "there.csv", *JOIN, **elsewhere).ends(0)
    bn.load_results(standing.out).report(grid.folder / "here.csv")
    assert (grid.folder / "there.csv").read_text() == (grid.folder / "here.csv").read_text()
    grid.heal("laptop")
    grid.submit(*JOIN).ends(0)
    assert_same_tables(grid.out, standing.out)


def test_ssh_from_a_machine_whose_name_stands_for_loopback_through_a_firewall(grid, standing):
    """The program in place of ssh runs its command on the host, and tells where that is, as `ssh -G` does."""
    programs = grid.folder / "bin"
    programs.mkdir()
    (programs / "ssh").write_text(
        f'#!/bin/sh\n[ "$1" = -G ] && exec echo hostname {ADDRESSES["w1"]}\nfor last; do :; done\n'
        f'exec nsenter --net=/run/netns/{grid.namespace("w1")} sh -c "$last"\n'
    )
    (programs / "ssh").chmod(0o755)
    (grid.folder / "hosts").write_text("127.0.0.1 localhost\n127.0.1.1 head\n")
    (grid.folder / "ssh.toml").write_text("kind = 'ssh'\nhosts = ['node']\nport = 8790")
    grid.firewall("head", 8790)
    grid.hold()
    where = {"host": "head", "mounts": [f"mount --bind {grid.folder / 'hosts'} /etc/hosts"]}
    client = grid.submit(
        "--cluster", "ssh.toml", "--dashboard", env={"PATH": f"{programs}:{os.environ['PATH']}"}, **where
    )
    grid.held()
    link = client.log.partition("dashboard: ")[2].split()[0]
    grid.run(
        "head", sys.executable, "-c", f"import urllib.request as u; u.build_opener(u.ProxyHandler({{}})).open({link!r})"
    ).ends(0)
    grid.release()
    client.ends(0)
    assert_same_tables(grid.out, standing.out)
