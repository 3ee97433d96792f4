"""The `submit` command."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline._importing import importing
from pipeline.cli.arguments import AsJsonForListings
from pipeline.cli.cluster_options import Scheduler, SchedulerFile, TlsCaFile, TlsCert, TlsKey
from pipeline.cli.progress import sweep_progress
from pipeline.cli.stores import failure_lines
from pipeline.cli.terminal import aligned, say
from pipeline.progress.display import printable

if TYPE_CHECKING:
    from pipeline.experiments.config.setting import Config


def submit(
    config: Annotated[Path, typer.Argument(help="The TOML file that describes the sweep.")],
    out: Annotated[
        str | None,
        typer.Option(
            help="The folder or s3:// URL in which to store the results. [default: results/NAME, for NAME.toml]"
        ),
    ] = None,
    experiments: Annotated[
        int | None,
        typer.Option(help="The number of experiments in each setting, in place of the number in the config."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="The number of workers to start on this machine. [default: one for each core]")
    ] = None,
    cluster: Annotated[Path | None, typer.Option(help="Start the cluster that this TOML file describes.")] = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    wait: Annotated[
        float | None,
        typer.Option(help="Give up after this many seconds with no worker that can work, or without the scheduler."),
    ] = None,
    dashboard: Annotated[
        bool, typer.Option(help="Serve Dask's dashboard. Every user of this machine can read it.")
    ] = False,
    detach: Annotated[
        bool,
        typer.Option("--detach", help="Hand the sweep to the running cluster, and return. Submit again to join it."),
    ] = False,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Run only part I, counted from 0, of N, as in a job array.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Estimate the sweep's CPU time and disk space, and store nothing.")
    ] = False,
    as_json: AsJsonForListings = False,
) -> None:
    """Run or resume a sweep of experiments that compares methods, and then print its summary."""
    with importing():
        from pipeline.experiments.sweep import default_out, run_sweep

    cluster_options: dict[str, Any] = {
        "workers": workers,
        "scheduler": scheduler,
        "scheduler_file": scheduler_file,
        "cluster": cluster,
        "tls_ca_file": tls_ca_file,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
        "wait": wait,
    }
    if dry_run:
        from pipeline.experiments.config.parse import read_config
        from pipeline.experiments.config.sharding import part_of

        checked = read_config(config, experiments)
        checked = checked if shard is None else part_of(checked, shard)
        _dry_run(checked, str(default_out(config)) if out is None else out, cluster_options, as_json)
        return
    with _interruptible(), sweep_progress() as show:
        result = run_sweep(
            config,
            out,
            experiments=experiments,
            dashboard=dashboard,
            detach=detach,
            shard=shard,
            progress=show,
            note=say,
            **cluster_options,
        )
    fields = {name: value for name, value in asdict(result).items() if value is not None}
    if result.detached is not None:
        reach = "" if result.detached == result.out else ", given the same scheduler,"
        advice = f"`bnsweep status` and `cancel`{reach} follow it and end it. To join it, leave out --detach."
        print(
            json.dumps(fields) if as_json else printable(f"Detached, with its results in {result.detached}\n{advice}")
        )
        return
    say(f"{result.done:,} experiments done, {result.skipped:,} already stored, {result.failed:,} failed: {result.out}")
    if result.failed:
        from pipeline.experiments.run.resume.status import commonest_failures
        from pipeline.experiments.store import Store

        say("\n".join(failure_lines(commonest_failures(Store.open(result.out)))))
        say("What did not fail is stored. The same command tries the rest again.")
    if as_json:
        print(json.dumps(fields))
    elif shard is None:
        from pipeline.cli.report import print_summary

        print_summary(result.out)
    raise typer.Exit(1 if result.failed else 0)


def _dry_run(config: "Config", out: str, cluster_options: dict[str, Any], as_json: bool) -> None:
    from pipeline.experiments.cluster.spec import QueueFile, choose_cluster
    from pipeline.experiments.run.dry_run import plan
    from pipeline.experiments.store import Store

    spec = choose_cluster(**cluster_options)
    store = Store(out)
    script = None
    if isinstance(spec.target, QueueFile):
        from pipeline.experiments.cluster.job_scripts import job_script

        script = job_script(spec, spec.target)
    costs = [asdict(setting_plan) for setting_plan in plan(config, store, say)]
    totals = {}
    for key in ("experiments", "em_runs", "tasks", "cpu_seconds", "disk_bytes"):
        totals[key] = sum(cost[key] for cost in costs)
    if as_json:
        print(json.dumps({"out": store.url, **totals, "settings": costs, "job_script": script}))
        return
    rows = [_cost_row(cost) for cost in [*costs, {"setting": "all", **totals}]]
    lines = aligned([["setting", "experiments", "EM runs", "tasks", "CPU time", "disk"], *rows])
    lines += [f"{cost['setting']}: the trial failed: {cost['error']}" for cost in costs if cost["error"]]
    lines.append(f"CPU time and disk are estimates from a trial on this machine. Nothing was written to {store.url}.")
    if script:
        lines += ["", "Each job would run:", script]
    print(printable("\n".join(lines)))


def _cost_row(cost: dict[str, Any]) -> list[str]:
    counts = [f"{cost[key]:,}" for key in ("experiments", "em_runs", "tasks")]
    return [cost["setting"], *counts, _duration(cost["cpu_seconds"]), _size(cost["disk_bytes"])]


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _size(size: int) -> str:
    return f"{size / 1e6:.1f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


@contextmanager
def _interruptible() -> Iterator[None]:
    """A dropped login or a batch system's warning ends the sweep as Ctrl-C does, unless nohup says to ignore it."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    ours = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted. Finished work is stored; the same command resumes the sweep.")
        raise typer.Exit(130) from None
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
