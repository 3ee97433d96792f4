"""What the ways of starting workers have in common."""

import ipaddress
import itertools
import logging
import math
import socket
from collections.abc import Collection, Iterable, Set
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from distributed import Scheduler, Security, SpecCluster

from pipeline.experiments.errors import ClusterError

MOST_FAILED_LAUNCHES = 3  # launches in a row that bring no worker
OUTAGE_SECONDS = 600.0  # for which a sweep waits to be connected again, unless the user says
_ANYWHERE = "192.0.2.1"  # It is reserved for examples, so only a default route leads to it.
# Left alone, Dask serves HTTP on every interface, whatever its host.
_PRIVATE_HTTP = "127.0.0.1:0"
PRIVATE_WORKER = ("--no-dashboard", "--dashboard-address", _PRIVATE_HTTP)
# A worker holds nothing that it could spill, so a paused one would stay paused.
WORKER_ENVIRONMENT = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}


class Demand(NamedTuple):
    """What a sweep tells those who supply its workers."""

    seconds_left: float  # the CPU time that it still needs
    working: Set[str]  # the addresses of the workers that have passed their check
    unfit: Set[str]  # and of those that never will


class WorkerSupply:
    """Keeps a cluster supplied with workers. This base class starts none, for clusters that have their own."""

    def __init__(self, patience: float = math.inf) -> None:
        self.patience = patience  # the seconds without a worker after which the sweep stops, unless the user says

    @property
    def expects_more(self) -> bool:
        """Whether workers are on their way, besides those that are there."""
        return False

    async def tend(self, demand: Demand) -> None:
        """Called about once a second, on the client's event loop."""

    def waiting_for(self) -> str:
        """What the progress line says while there is no worker."""
        return "waiting for workers"


def private_scheduler(dashboard: bool) -> dict[str, Any]:
    """A scheduler's options that keep its HTTP server to this machine."""
    return {"dashboard": dashboard, "dashboard_address": _PRIVATE_HTTP}


def own_address(peers: Iterable[str] = ()) -> str:
    """What other machines reach this one by: its host name, unless that stands for a loopback address, as on Debian.

    Then it is the address from which this machine would reach the first of the `peers` that it can, or else the world.
    """
    name = socket.gethostname()
    with suppress(OSError):
        if not ipaddress.ip_address(socket.gethostbyname(name)).is_loopback:
            return name
    for peer in itertools.chain(peers, [_ANYWHERE]):
        with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((peer, 9))  # It only looks up the route, and sends nothing.
            if not ipaddress.ip_address(address := probe.getsockname()[0]).is_loopback:
                return address
    return name


def start_scheduler(stack: ExitStack, where: dict[str, str], port: int, tls: bool, dashboard: bool) -> SpecCluster:
    """A scheduler in this process, for workers on other machines. `where` has its `host` or its `interface`."""
    security = Security.temporary() if tls else Security()
    options = {**where, "port": port, "protocol": "tls" if tls else "tcp", "security": security}
    try:
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": options | private_scheduler(dashboard)},
            security=security,
            silence_logs=logging.CRITICAL + 1,
        )
    except (RuntimeError, OSError, ValueError) as error:
        raise cannot_listen(where.get("host") or where["interface"], port, error) from None
    stack.callback(close_quietly, cluster)
    return cluster


def cannot_listen(where: str, port: int, error: Exception) -> ClusterError:
    """The error for a scheduler that did not start."""
    return ClusterError(
        f"the scheduler cannot listen on {where}{f', port {port}' * bool(port)}: {error.__cause__ or error}"
    )


def dashboard_link(cluster: SpecCluster) -> str:
    """Dask's own link has the scheduler's host, on which the dashboard does not listen."""
    return f"http://127.0.0.1:{cluster.scheduler.http_server.port}/status"


def joined(cluster: SpecCluster, among: Collection[str] | None = None) -> set[str]:
    """The launches that have a worker connected, or one `among` these addresses.

    Dask adds -0, -1, … to a launch's name for its several workers.
    """
    workers = cluster.scheduler.workers
    return {str(workers[address].name).partition("-")[0] for address in workers if among is None or address in among}


def worker_keys(security: Security) -> dict[str, str]:
    """The text of a worker's TLS files, by `dask worker`'s flag for each; empty without TLS."""
    if not security.require_encryption:
        return {}
    held = security.get_tls_config_for_role("worker")
    return {"--tls-ca-file": held["ca_file"], "--tls-cert": held["cert"], "--tls-key": held["key"]}


def close_quietly(resource: Any) -> None:
    """Close it and ignore any error, which would hide whatever ended the sweep."""
    with suppress(Exception):
        resource.close()
