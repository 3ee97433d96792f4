"""The options by which the commands for sweeps reach a running scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.cli.terminal import say

if TYPE_CHECKING:
    from pipeline.experiments.run.detached.site import Site

Results = Annotated[str, typer.Argument(metavar="DIR", help="The folder or s3:// URL of the sweep's results.")]
Scheduler = Annotated[str | None, typer.Option(help="Use the running Dask scheduler at tcp://HOST:PORT or tls://…")]
SchedulerFile = Annotated[Path | None, typer.Option(help="Use the running Dask scheduler that wrote this file.")]
TlsCaFile = Annotated[
    Path | None, typer.Option(help="The certificate of the authority that signed the cluster's keys.")
]
TlsCert = Annotated[Path | None, typer.Option(help="This client's TLS certificate.")]
TlsKey = Annotated[Path | None, typer.Option(help="This client's private TLS key.")]

_WAIT_SECONDS = 30.0  # for a scheduler that is lost while it is asked something


@contextmanager
def results_at(
    out: str,
    scheduler: str | None,
    scheduler_file: Path | None,
    ca_file: Path | None,
    cert: Path | None,
    key: Path | None,
) -> Iterator["Site"]:
    """Where a sweep's results are: in `out`, or on the host of the scheduler that the options name."""
    from pipeline.experiments.cluster.spec import choose_cluster
    from pipeline.experiments.run.detached.site import site_of
    from pipeline.experiments.store import Store
    from pipeline.experiments.store.blocking import remarking

    store = Store(out)
    spec = choose_cluster(
        scheduler=scheduler,
        scheduler_file=scheduler_file,
        tls_ca_file=ca_file,
        tls_cert=cert,
        tls_key=key,
        wait=_WAIT_SECONDS,
    )
    with remarking(store.files, say), site_of(store, spec, say) as site:
        yield site
