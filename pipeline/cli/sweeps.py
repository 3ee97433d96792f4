"""The commands that run a sweep and say how far it is."""

import json
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli.terminal import printable, say

if TYPE_CHECKING:
    from pipeline.sweep.progress import Progress
    from pipeline.sweep.resume.status import Failure

_LOG_SECONDS = 10.0
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]


def submit(
    config: Annotated[Path, typer.Argument(help="The sweep's TOML file.")],
    out: Annotated[str | None, typer.Option(help="A folder or s3:// URL. [default: results/CONFIG's name]")] = None,
    experiments: Annotated[
        int | None, typer.Option(help="Experiments for each setting, in place of the file's.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Local workers. [default: one for each core]")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Join the scheduler at tcp://HOST:PORT or tls://…")] = None,
    scheduler_file: Annotated[Path | None, typer.Option(help="Join the scheduler that wrote this file.")] = None,
    cluster: Annotated[Path | None, typer.Option(help="Start the cluster that this TOML file describes.")] = None,
    tls_ca_file: Annotated[Path | None, typer.Option(help="The authority that signed the cluster's keys.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="This client's certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="This client's private key.")] = None,
    wait: Annotated[float | None, typer.Option(help="Give up after this many seconds with no worker.")] = None,
    dashboard: Annotated[bool, typer.Option(help="Serve Dask's dashboard on loopback.")] = True,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the tasks and their cost, and stop.")] = False,
    as_json: _Json = False,
) -> None:
    """Run or resume a sweep, then print its summary."""
    from pipeline.api.sweep import default_out, run_sweep

    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "scheduler_file": scheduler_file}
    where |= {"cluster": cluster, "tls_ca_file": tls_ca_file, "tls_cert": tls_cert, "tls_key": tls_key, "wait": wait}
    if dry_run:
        _dry_run(config, str(default_out(config)) if out is None else out, experiments, where, as_json)
        return
    with _interruptible(), _progress_display() as show:
        result = run_sweep(config, out, experiments=experiments, dashboard=dashboard, progress=show, note=say, **where)
    say(f"{result.done:,} experiments done, {result.skipped:,} already stored, {result.failed:,} failed: {result.out}")
    if result.failed:
        from pipeline.store import Store
        from pipeline.sweep.resume.status import commonest_failures

        say("\n".join(_failure_lines(commonest_failures(Store.open(result.out)))))
        say("The statistics leave out failed experiments. The same command tries them again.")
    if as_json:
        print(json.dumps(asdict(result)))
    elif result.done or result.skipped:
        from pipeline.cli.report import print_summary

        print_summary(result.out)
    raise typer.Exit(1 if result.failed else 0)


def status(
    out: Annotated[str, typer.Argument(metavar="DIR", help="A sweep's folder or s3:// URL.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="Read only the files' footers, which may miss damage.")
    ] = False,
    as_json: _Json = False,
) -> None:
    """Show a sweep's done, pending and failed experiments, and the command that finishes it."""
    from pipeline.store import Store
    from pipeline.sweep.resume.status import read_status

    store = Store.open(out)
    found = read_status(store, quick=quick)
    columns = ("done", "pending", "failed")
    counts = {name: {column: getattr(survey, column) for column in columns} for name, survey in found.settings.items()}
    totals = {column: sum(row[column] for row in counts.values()) for column in columns}
    damaged = [store.files.locate(path) for survey in found.settings.values() for path in survey.damaged]
    if as_json:
        more = {"failures": [asdict(f) for f in found.failures], "damaged": damaged, "commands": found.commands}
        print(json.dumps({"out": store.url, **totals, "settings": counts, **more}))
        return
    rows = [[name, *(f"{n:,}" for n in row.values())] for name, row in [*counts.items(), ("all", totals)]]
    lines = [*_table(["setting", *columns], rows), *_failure_lines(found.failures)]
    lines += [f"damaged: {path}" for path in damaged]
    lines += ["To finish it, unless it is still running:", *found.commands] if found.commands else ["It is complete."]
    print(printable("\n".join(lines)))


def _dry_run(config: Path, out: str, experiments: int | None, where: dict[str, Any], as_json: bool) -> None:
    from pipeline.store import Store
    from pipeline.sweep.cluster.spec import QueueFile, choose_cluster
    from pipeline.sweep.config.reading import read_config
    from pipeline.sweep.schedule.dry_run import plan

    checked, spec, store = read_config(config, experiments), choose_cluster(**where), Store(out)
    script = None
    if isinstance(spec.target, QueueFile):
        from pipeline.sweep.cluster.batch_jobs import job_script

        script = job_script(spec, spec.target)
    plans = [asdict(one) for one in plan(checked, store, say)]
    keys = ("experiments", "em_runs", "tasks", "cpu_seconds", "disk_bytes")
    totals = {key: sum(one[key] for one in plans) for key in keys}
    if as_json:
        print(json.dumps({"out": store.url, **totals, "settings": plans, "job_script": script}))
        return
    rows = [
        [
            one["setting"],
            *(f"{one[key]:,}" for key in keys[:3]),
            _duration(one["cpu_seconds"]),
            _size(one["disk_bytes"]),
        ]
        for one in [*plans, {"setting": "all", **totals}]
    ]
    lines = _table(["setting", "experiments", "EM runs", "tasks", "CPU time", "disk"], rows)
    lines += [f"{one['setting']}: the trial failed: {one['error']}" for one in plans if one["error"]]
    lines.append(f"CPU time and disk are estimates from a trial on this machine. Nothing was written to {store.url}.")
    print(printable("\n".join(lines + (["", "Each job would run:", script] if script else []))))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *(cell.rjust(n) for cell, n in zip(row[1:], widths[1:], strict=True))])
        for row in (header, *rows)
    ]


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _size(size: int) -> str:
    return f"{size / 1e6:.1f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def _failure_lines(failures: Sequence["Failure"]) -> list[str]:
    return [
        f"{f.count:,} failed with {f.error} (first: {f.setting}, experiment {f.experiment}"
        + (f", method {f.method})" if f.method else ")")
        for f in failures
    ]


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


@contextmanager
def _progress_display() -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        yield _ProgressLog()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeElapsedColumn())
    bar = rich.Progress(*columns, rich.TextColumn("{task.description}", markup=False), console=Console(stderr=True))
    task = bar.add_task("")

    def show(progress: "Progress") -> None:
        bar.update(task, total=progress.total, completed=progress.finished, description=printable(_state(progress)))
        bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


class _ProgressLog:
    def __init__(self) -> None:
        self._when, self._state = time.monotonic(), ""

    def __call__(self, progress: "Progress") -> None:
        quiet = time.monotonic() - self._when
        state = progress.waiting or str(progress.workers)
        if quiet > _LOG_SECONDS * (6 if progress.waiting else 1) or (state != self._state and quiet > 1):
            self._when, self._state = time.monotonic(), state
            say(f"{progress.finished:,} of {progress.total:,} experiments; {_state(progress)}")


def _state(progress: "Progress") -> str:
    if progress.waiting:
        return progress.waiting
    state = f"{progress.workers:,} worker{'s' * (progress.workers != 1)}"
    failed = f", {progress.failed:,} failed" if progress.failed else ""
    return state + failed + (f"; {progress.activity}" if progress.activity else "")
