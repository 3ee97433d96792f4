"""The commands that look after a sweep's store: `status`, `cancel` and `merge`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline._option_names import option
from pipeline.cli.arguments import AsJson, AsJsonForListings
from pipeline.cli.cluster_options import Results, Scheduler, SchedulerFile, TlsCaFile, TlsCert, TlsKey, results_at
from pipeline.cli.terminal import aligned
from pipeline.progress.display import Status, displaying, printable

if TYPE_CHECKING:
    from pipeline.experiments.run.resume.status import Failure
    from pipeline.experiments.store.detachment import Detachment


def status(
    out: Results,
    quick: Annotated[
        bool, typer.Option("--quick", help="Read only the footer of each file. This may miss damaged files.")
    ] = False,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    as_json: AsJsonForListings = False,
) -> None:
    """Count a sweep's done, pending and failed experiments, and show the command that finishes it."""
    from pipeline.experiments.run.detached.site import RemoteSite
    from pipeline.experiments.run.resume.status import Counts, read_status

    with results_at(out, scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key) as site:
        found = site.call(read_status, quick)
    url = site.store.url
    totals = Counts(*(sum(counts[place] for counts in found.settings.values()) for place in range(len(Counts._fields))))
    commands = [_finishing(command, url) for command in found.commands]
    if as_json:
        listed = {
            "settings": {name: counts._asdict() for name, counts in found.settings.items()},
            "failures": [asdict(failure) for failure in found.failures],
            "damaged": found.damaged,
            "commands": commands,
        }
        detached = {"detached": _described(found.detached, site.url)} if found.detached else {}
        print(json.dumps({"out": url, **totals._asdict(), **listed, **detached}))
        return
    rows = [[name, *(f"{count:,}" for count in counts)] for name, counts in [*found.settings.items(), ("all", totals)]]
    lines = [*aligned([["setting", *Counts._fields], *rows]), *failure_lines(found.failures)]
    lines += [f"damaged: {path}" for path in found.damaged]
    if not found.is_damage_named:
        lines.append("The store cannot be written from here, so run status where it can, before you submit again.")
    if found.detached:
        lines += [*found.detached.notes, _sentence(found.detached)]
    if isinstance(site, RemoteSite) and found.detached:
        lines.append(f"Its results are in {site.url} there. To bring them here, submit it again with this scheduler.")
    if not commands:
        lines.append("It is complete.")
    elif not (found.detached and found.detached.state == "running"):
        lines += ["To finish it, unless it is still running:", *commands]
    print(printable("\n".join(lines)))


def cancel(
    out: Results,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    as_json: AsJson = False,
) -> None:
    """End a detached sweep. Its finished work stays stored, and `submit` resumes it."""
    from pipeline.experiments.run.detached import control

    with results_at(out, scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key) as site:
        state = control.cancel(site)
    print(
        json.dumps({"out": site.store.url, **_described(state, site.url)}) if as_json else printable(_sentence(state))
    )


def merge(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="The folders or s3:// URLs of the stores.")],
    out: Annotated[str, typer.Option("--out", "-o", help="The folder or s3:// URL of the new store.")],
    as_json: AsJson = False,
) -> None:
    """Write one store that has all the rows of several, in few files. With one store, that compacts it."""
    from pipeline.experiments.sweep import merge_results

    latest: Status | None = None

    def update(done: int, total: int) -> None:
        nonlocal latest
        latest = Status(f"{done:,} of {total:,} experiments merged", done, total)

    with displaying(lambda: latest):
        url = merge_results(stores, out, progress=update)
    print(json.dumps({"out": url}) if as_json else printable(f"Wrote {url}"))


def failure_lines(failures: Sequence["Failure"]) -> list[str]:
    """A line for each error."""
    lines = []
    for failure in failures:
        first = f"{failure.setting}, experiment {failure.experiment}"
        if failure.method:
            first += f", method {failure.method}"
        lines.append(f"{failure.count:,} failed with {failure.error} (first: {first})")
    return lines


def _finishing(command: str, url: str) -> str:
    return f"{command} {option('out', url)}" if command else f"run_sweep(config, {url!r}), with the same dict"


def _described(state: "Detachment", url: str) -> dict[str, object]:
    return {"state": state.state, "store": url, **state.model_dump(include={"host", "error", "notes", "progress"})}


def _sentence(state: "Detachment") -> str:
    return f"T{str(state)[1:]}."
