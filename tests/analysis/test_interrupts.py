"""Ctrl-C during a fit, sent as a real signal."""

import json
import signal
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest

import pipeline as bn
from pipeline.formats import Notice

ROWS = bn.sample("asia", 200, missing=0.5, seed=1)
pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores the signal.
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def pressing(stage, *reports):
    """A `progress` that presses Ctrl-C at these reports of a stage, counted from 1."""
    seen = []

    def progress(name, done, total):
        seen.append(name.startswith(stage))
        if seen[-1] and sum(seen) in reports:
            signal.raise_signal(signal.SIGINT)

    return progress


@pytest.mark.parametrize(
    ("method", "stage"),
    [
        *((method, "EM") for method in ("map", "bma", "hard_em", "c_entropy")),
        ("c_entropy", "Maximum entropy"),
        ("bayes", "Starting the prior"),
        ("bayes", "Sampling"),
    ],
)
def test_it_returns_the_tables_so_far_and_says_so(method, stage, tmp_path):
    with pytest.warns(Notice, match="interrupted") as notices:
        cut = bn.fit("asia", ROWS, method=method, progress=pressing(stage, 2), out=tmp_path / "out.bif")
    assert (cut.status, cut.converged) == ("interrupted", False)
    assert not any("limit" in str(notice.message) for notice in notices)
    assert cut.log_likelihood > np.log(0.5) * ROWS.notna().to_numpy().sum()  # that of uniform CPTs
    np.testing.assert_allclose(bn.read_network(tmp_path / "out.bif").theta, cut.network.theta)
    assert bn.fit("asia", ROWS, method="map").status == "ok"


def test_interrupted_em_has_what_so_many_steps_give():
    cut = bn.fit("asia", ROWS, method="map", progress=pressing("EM", 3))
    assert cut.iterations < 12
    assert (
        cut.network.theta.tolist() == bn.fit("asia", ROWS, method="map", max_iter=cut.iterations).network.theta.tolist()
    )


def pressing_during(stage, delay):
    """A `progress` that has Ctrl-C pressed so many seconds after a stage begins."""

    def progress(name, done, total):
        if name.startswith(stage):
            threading.Timer(delay, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()

    return progress


def test_the_solver_gives_its_best_tables_and_its_bound_and_prints_nothing(capfd):
    cut = bn.fit("asia", ROWS, method="global_map", time_limit=200, progress=pressing_during("Proving", 1.0))
    assert cut.status == "interrupted" and cut.bound > cut.score
    assert "the solver was interrupted" in cut.warnings[1]
    assert capfd.readouterr().out == ""


def test_it_ends_pyagrum_which_would_run_for_minutes():
    rows = bn.sample("alarm", 5000, missing=0.5, seed=1)
    before = set(psutil.Process().children())
    with pytest.raises(KeyboardInterrupt):
        bn.fit("alarm", rows, method="pyagrum", progress=pressing_during("Running pyAgrum", 2.0))
    _, alive = psutil.wait_procs(set(psutil.Process().children()) - before, timeout=10)
    # The first subprocess brings two resource trackers, which stay for as long as this process does.
    assert not [process for process in alive if "resource_tracker" not in " ".join(process.cmdline())]


def test_chains_that_were_cut_at_once_are_worth_few_draws():
    rows = bn.sample("alarm", 1000, missing=0.5, seed=1)
    cut = bn.fit("alarm", rows, hidden=["VENTLUNG", "HR"], progress=pressing("Sampling", 1))
    assert cut.intervals["r_hat"].max() > 2
    assert cut.details["min_ess"] < 8 * cut.iterations / 2


@pytest.mark.parametrize("presses", [("Reading", 1), ("Planning", 1), ("Sampling", 2, 3)])
def test_it_raises_before_there_are_tables_and_when_pressed_again(presses):
    with pytest.raises(KeyboardInterrupt):
        bn.fit("asia", ROWS, progress=pressing(*presses))


def test_it_raises_in_a_method_that_cannot_stop():
    def own(problem, candidates):
        signal.raise_signal(signal.SIGINT)
        return candidates.theta[0]

    with pytest.raises(KeyboardInterrupt):
        bn.fit("asia", ROWS, method=own)


def test_a_program_keeps_its_own_handler():
    caught = []
    signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    result = bn.fit("asia", ROWS, method="map", progress=pressing("EM", 3))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert caught and result.status == "ok"


def test_the_command_writes_its_files_and_exits_with_130(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    code = (
        "import sys; from pipeline import cli; from pipeline.progress import display; "
        "display._QUIET_SECONDS = display._LOG_SECONDS = 0.1; sys.exit(cli.main())"
    )
    files = [tmp_path / "rows.csv", "-o", tmp_path / "out.bif", "--intervals", tmp_path / "intervals.csv"]
    command = [sys.executable, "-c", code, "fit", "asia", *files, "--sweeps", "10000000", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        shown = next(line for line in process.stderr if line.startswith("Sampling") and "left" in line)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    assert " of 10,000,000 (" in shown
    assert (process.returncode, json.loads(output)["status"]) == (130, "interrupted")
    assert "the fit was interrupted" in errors and "Traceback" not in errors
    assert bn.compare("asia", tmp_path / "out.bif").kl_joint < 0.3 and (tmp_path / "intervals.csv").exists()
