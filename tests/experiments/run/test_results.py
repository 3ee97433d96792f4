"""What a sweep stores, on a real scheduler with two workers."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from pipeline.cli import main
from pipeline.estimators.em import run_em
from pipeline.estimators.options import TO_CONVERGENCE, EMOptions
from pipeline.estimators.problem import Problem
from pipeline.experiments.config.parse import read_config
from pipeline.experiments.run.resume.remaining import Survey
from pipeline.experiments.run.schedule.backlog import Backlog
from pipeline.experiments.run.schedule.sizing import Pace
from pipeline.experiments.store import Store
from pipeline.metrics.kl import kl_joint
from tests.experiments.lab import CONFIG, EXPERIMENTS, ROOT, assert_same_metrics, read_metrics

ASIA = 'settings = [{ network = "asia", n = 30, missing = 0.3 }]\n'


def tasks_run(address):
    with Client(address, set_as_default=False) as client:
        counts = client.run_on_scheduler(
            lambda dask_scheduler: {k: p.state_counts["memory"] for k, p in dask_scheduler.task_prefixes.items()}
        )
    return Counter(counts)


def test_stored_numbers_follow_from_the_store_alone(standing, undisturbed):
    store = Store.open(standing.out)
    name = "asia-n23-m0.3"
    sample = store.case(name, 1)
    reference = sample.network
    data = sample.data
    seed = (store.manifest.seed, store.setting(name).data_key, 1)
    again = run_em(Problem(reference, data, seed=seed), EMOptions(restarts=4, **TO_CONVERGENCE))
    assert np.array_equal(store.candidates(name, 1)["theta"], again.theta)
    best = again.theta[again.score.argmax()]
    assert np.array_equal(store.estimates(name, 1)["map"].theta, best)
    row = undisturbed.query("setting == @name and experiment == 1 and method == 'map'").squeeze()
    assert row.kl_joint == pytest.approx(kl_joint(reference, best[None]).value[0], rel=1e-12)
    assert (row.network, row.n, row.missing, len(data)) == ("asia", 23, 0.3, 23)
    assert len(undisturbed) == 3 * EXPERIMENTS and (undisturbed.kl_leaf > 0).all()


def test_one_task_for_each_restart_gives_the_same_metrics(lab, sweep, standing):
    lab.config.write_text("experiments = 3\nem = { restarts = 30, restarts_per_task = 30 }\n" + ASIA)
    sweep()
    together = read_metrics(lab.out)
    lab.out.rename(lab.folder / "together")
    lab.config.write_text("experiments = 3\nem = { restarts = 30, restarts_per_task = 1 }\n" + ASIA)
    before = tasks_run(standing.address)["restarts"]
    sweep()
    assert tasks_run(standing.address)["restarts"] - before == 90
    assert len(pd.read_parquet(lab.out / "timings")) == 90  # So it is their results that were used.
    assert_same_metrics(lab.out, together)
    assert len(pd.read_parquet(lab.out / "problems")) == 3


def test_a_large_sweep_is_few_tasks_and_never_all_in_flight(lab, sweep, standing):
    lab.config.write_text("experiments = 1500\nmethods = ['map']\nmetrics = ['joint']\nem = { restarts = 1 }\n" + ASIA)
    before = sum(tasks_run(standing.address).values())
    held = []
    with Client(standing.address, set_as_default=False) as client:
        sweep(progress=lambda _: held.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))))
    assert sum(tasks_run(standing.address).values()) - before < 150
    assert 0 < max(held) <= 12  # 15 blocks
    assert read_metrics(lab.out).experiment.tolist() == list(range(1500))


def test_a_task_that_runs_long_stores_what_it_has_and_leaves_the_rest(lab, sweep, standing, undisturbed, monkeypatch):
    monkeypatch.setattr("pipeline.experiments.run.schedule.sizing._OVERRUN", 0)
    before = tasks_run(standing.address)
    sweep()
    after = tasks_run(standing.address)
    assert after["experiments"] - before["experiments"] == EXPERIMENTS
    assert_same_metrics(lab.out, undisturbed)


@pytest.mark.parametrize("overrun", [100, 0])
def test_a_task_takes_several_short_shards(lab, sweep, standing, undisturbed, monkeypatch, overrun):
    for name, value in {"_SHORTEST_TASK": 4.0, "_OVERRUN": overrun}.items():
        monkeypatch.setattr(f"pipeline.experiments.run.schedule.sizing.{name}", value)
    monkeypatch.setattr("pipeline.experiments.config.sharding._SHARD_SIZES", (1, 2))
    lab.config.write_text(CONFIG.replace(", 21, 22, 23, 24, 25, 26, 27", ""))
    (lab.folder / "raise").touch()
    before = tasks_run(standing.address)["experiments"]
    shown = []
    assert sweep(experiments=40, progress=shown.append).failed == 1
    assert (shown[-1].total, shown[-1].finished, shown[-1].failed) == (40, 40, 1)
    tasks = tasks_run(standing.address)["experiments"] - before
    assert tasks < 20 if overrun else tasks == 40
    (lab.folder / "raise").unlink()
    assert sweep(experiments=40).done == 1
    found = read_metrics(lab.out)
    assert len(found) == 120
    pd.testing.assert_frame_equal(found[:12], undisturbed[:12])


@pytest.mark.parametrize("threads", [16, 200, 1000, 5000])
def test_the_rate_of_tasks_does_not_grow_with_the_cluster(threads):
    config = read_config(ROOT / "configs/paper.toml", 10**7)
    for setting in config.settings:
        pace = Pace([setting])
        pace.measured(setting.name, 0.1)
        backlog = Backlog([setting], {setting.name: Survey(setting.record, {})}, {setting.name: 0}, pace)
        pace.spread_over(threads)
        assert threads / (0.1 * backlog.first().experiments) <= 100


def test_insurance_with_its_published_tables(lab, sweep):
    from pipeline.formats import read_network
    from tests.standard_networks import standard_network_file

    path = standard_network_file("insurance")
    setting = f"{{ network = {json.dumps(str(path))}, tables = 'given', n = [50, 1000], missing = 0.3 }}"
    lab.config.write_text(f"experiments = 3\nem = {{ restarts = 8 }}\nsettings = [{setting}]")
    assert sweep().done == 6
    assert np.array_equal(
        Store.open(lab.out).case("insurance-given-n50-m0.3", 2).network.theta, read_network(path).theta
    )
    kl = read_metrics(lab.out).groupby("n").kl_joint
    assert 0 < kl.min()[1000] <= kl.max()[1000] < kl.min()[50] < np.inf


SPY = """
from pipeline.estimators.problem import Estimate
import numpy as np

def spy(problem, start="random"):
    known = problem.network.theta if problem.network.has_tables else np.ones(problem.network.n_cells)
    return Estimate(problem.network.normalise(known), "peeked", gap=0.5, details={"tables": problem.network.has_tables})
"""


def test_a_method_sees_only_the_tables_that_it_is_given(lab, sweep):
    (lab.folder / "spies.py").write_text(SPY)
    lab.config.write_text("""experiments = 1
        methods = [{ name = "blind", method = "spies:spy" }, { name = "told", method = "spies:spy", start = "given" }]
        settings = [{ name = "a_b & 50%", network = "asia", n = 9, missing = 0.3 }, { network = "bn1", n = 50 }]""")
    sweep()
    store = Store.open(lab.out)
    assert store.read("candidates").num_rows == 0
    details = store.read("estimates", ["details"], settings=["a_b & 50%"])["details"].to_pylist()
    assert [json.loads(text)["tables"] for text in details] == [False, True]
    reference = store.case("bn1-n50-m0.85", 0).network
    blind = store.estimates("bn1-n50-m0.85", 0)["blind"]
    assert np.array_equal(blind.table("T"), reference.table("T")) and (blind.table("U") == 0.5).all()
    metrics = read_metrics(lab.out)
    assert (metrics.kl_joint.abs() < 1e-12).tolist() == (metrics.method == "told").tolist()
    assert set(metrics.status) == {"peeked"} and set(metrics.gap) == {0.5}


SWAP = """
def swapped(problem, start):
    network = problem.network
    theta = network.theta.copy()
    theta[network.cells("B")] = network.table("B")[:, ::-1].ravel()
    theta[network.cells("C")] = network.table("C")[::-1].ravel()
    return theta
"""


def test_a_hidden_nodes_states_are_aligned_before_measuring(lab, sweep):
    (lab.folder / "swap.py").write_text(SWAP)
    lab.config.write_text("""experiments = 1
        methods = [{ method = "swap:swapped", start = "given" }]
        settings = [{ name = "h", network = "bn3-535", hidden = ["B"] }, { name = "seen", network = "bn3-535" }]""")
    sweep()
    hidden, seen = read_metrics(lab.out).kl_joint
    assert abs(hidden) < 1e-12 and seen > 0.01


def test_workers_never_import_pandas(standing, undisturbed):
    with Client(standing.address, set_as_default=False) as client:
        assert set(client.run(lambda: "pandas" in __import__("sys").modules).values()) == {False}


def test_a_dry_run_counts_what_is_left_and_writes_nothing(lab, sweep, capsys):
    def dry_run():
        assert main(["submit", str(lab.config), "--out", str(lab.out), "--dry-run", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    lab.config.write_text("experiments = 150\n" + ASIA)
    whole = dry_run()
    assert not lab.out.exists() and (whole["experiments"], whole["em_runs"]) == (150, 4500) and whole["cpu_seconds"] > 0
    sweep(experiments=120)
    assert dry_run()["experiments"] == 30
    sweep()
    assert whole["disk_bytes"] == pytest.approx(sum(p.stat().st_size for p in lab.out.rglob("*.parquet")), rel=0.2)
    assert dry_run()["tasks"] == 0
