"""Starting or joining a cluster, and leaving nothing behind."""

import json
import logging
import ssl
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster, Security
from distributed.comm.core import FatalCommClosedError
from distributed.core import Status

from pipeline._option_names import option
from pipeline.experiments.cluster.launcher import (
    OUTAGE_SECONDS,
    WorkerSupply,
    cannot_listen,
    close_quietly,
    dashboard_link,
    private_scheduler,
)
from pipeline.experiments.cluster.spec import ClusterSpec, LocalFile, QueueFile, Running, SSHFile, UsersClient
from pipeline.experiments.errors import ClusterError

_LOCAL_PATIENCE = 300.0
_DIAL_SECONDS = 10.0
# Ctrl-C is the client's to handle, and what a user's method prints must stay out of the results on stdout.
_LOCAL_PRELOAD = """
import os
import signal

signal.signal(signal.SIGINT, signal.SIG_IGN)
os.dup2(2, 1)

from pipeline._importing import importing

with importing():
    import pipeline.experiments.run.worker.tasks
"""
# Dask has glibc return memory at once, so that every step of EM faults its arrays in again: a twelfth of the time.
_KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25}
_OUR_CLUSTERS = {
    # Dask's own clean-up closes a worker that is only restarting, and never replaces it.
    "distributed.deploy.lost-worker-timeout": "3650d",
    # The scheduler would keep its last 1,000 messages to each worker, with the tasks in them.
    "distributed.admin.low-level-log-length": 10,
    # By default, Dask spends about a twentieth of a core on watching itself.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    # A worker holds nothing that it could spill, so a paused one would stay paused.
    "distributed.worker.memory.pause": False,
}
# With no dashboard, a scheduler would still serve its logs, and its tasks' errors and call stacks, with no login.
_NO_PAGES: dict[str, Any] = {"distributed.scheduler.http.routes": []}


def silence_limit() -> float:
    """The seconds after which Dask takes a silent connection for dead. We do the same with a silent file or task."""
    return parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp"))


class Cluster:
    """A client, with whoever keeps its workers coming. `wait` is the user's limit on any wait for the cluster.

    `dial` makes a new client within so many seconds. A `borrowed` client is used first, and is never closed.
    """

    def __init__(
        self, dial: Callable[[float], Client], supply: WorkerSupply, wait: float | None, borrowed: Client | None = None
    ) -> None:
        self.supply = supply
        self.wait = wait
        self._dial = dial
        self._borrowed = borrowed
        self._use(borrowed or dial(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))))

    def is_connected(self) -> bool:
        """False for good once the connection has ended. Dask's client may connect again, but without its tasks."""
        return (
            self.client.status == "running" and self.client.scheduler_comm is self._stream and not self._stream.closed()
        )

    def rejoin(self, note: Callable[[str], None], waiting: Callable[[str], None] = lambda text: None) -> None:
        """Replace the client, as soon as the scheduler answers. `waiting` is told of each attempt."""
        lost = f"lost the scheduler at {self.address}"
        if self.client.cluster is not None and self.client.cluster.status != Status.running:
            raise ClusterError(lost)
        patience = self.wait or OUTAGE_SECONDS
        deadline = time.monotonic() + patience
        note(f"{lost}; trying to reach it again for {patience:g} seconds")
        self.close()
        while (left := deadline - time.monotonic()) > 0:
            waiting(f"waiting for the scheduler at {self.address}")
            try:
                self._use(self._dial(min(max(left, 1.0), _DIAL_SECONDS)))
            except OSError:
                time.sleep(min(left, 0.5))
            else:
                note(f"reached the scheduler at {self.address} again")
                return
        raise ClusterError(f"{lost}, and it has not been back for {patience:g} seconds")

    def close(self) -> None:
        """Close the client, without waiting long for a scheduler that is out of reach."""
        if self.client is not self._borrowed:
            with suppress(Exception):
                self.client.close(timeout=_DIAL_SECONDS if self.is_connected() else 1)

    def _use(self, client: Client) -> None:
        self.client = client
        self.address: str = client.scheduler.address
        self._stream: Any = client.scheduler_comm


@contextmanager
def connect(spec: ClusterSpec, note: Callable[[str], None]) -> Iterator[Cluster]:
    """The cluster, for as long as the `with` lasts. Whatever was started for it is then stopped."""
    target = spec.target
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        if isinstance(target, UsersClient):
            theirs = target.client
            dial = partial(_client, theirs.scheduler.address, security=theirs.security)
            cluster = Cluster(dial, WorkerSupply(), spec.wait, borrowed=theirs)
        elif isinstance(target, Running):
            if target.file is not None and not target.file.exists():
                note(f"waiting for the scheduler file {target.file}")
            cluster = Cluster(partial(_join, target), WorkerSupply(), spec.wait)
        else:
            stack.enter_context(dask.config.set(_OUR_CLUSTERS))
            if not spec.dashboard:
                stack.enter_context(dask.config.set(_NO_PAGES))
            started, supply = _start(spec, stack, note)
            if not target.tls:
                note(f"tls = false: anyone who can reach {started.scheduler_address} can run code as you")
            if spec.dashboard:
                note(f"dashboard: {dashboard_link(started)}")
            cluster = Cluster(lambda _: Client(started, set_as_default=False), supply, spec.wait)
        stack.callback(cluster.close)
        yield cluster


def _client(address: str, timeout: float, security: Security) -> Client:
    return Client(address, security=security, timeout=timeout, set_as_default=False)


def _start(spec: ClusterSpec, stack: ExitStack, note: Callable[[str], None]) -> tuple[Any, WorkerSupply]:
    if isinstance(spec.target, QueueFile):
        from pipeline.experiments.cluster.batch_jobs import start_queue

        return start_queue(spec, spec.target, stack, note)
    if isinstance(spec.target, SSHFile):
        from pipeline.experiments.cluster.ssh_workers import start_ssh

        return start_ssh(spec, spec.target, stack, note)
    assert isinstance(spec.target, LocalFile)
    return _start_local(spec.target, spec.dashboard, stack), WorkerSupply(_LOCAL_PATIENCE)


def _start_local(file: LocalFile, dashboard: bool, stack: ExitStack) -> LocalCluster:
    stack.enter_context(_main_hidden())
    # Nothing pre-empts a local worker, so a task that kills two is not worth Dask's usual four.
    lives = "distributed.scheduler.allowed-failures"
    stack.enter_context(dask.config.set({lives: min(1, dask.config.get(lives))}))
    environment = "distributed.nanny.pre-spawn-environ"
    stack.enter_context(dask.config.set({environment: dask.config.get(environment) | _KEEP_FREED_MEMORY}))
    try:
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=_memory_each(file),
            host="127.0.0.1",
            scheduler_port=file.port,
            security=Security.temporary() if file.tls else None,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs=private_scheduler(dashboard),
            silence_logs=logging.CRITICAL + 1,
            preload=[_LOCAL_PRELOAD],
        )
    except RuntimeError as error:
        raise cannot_listen("127.0.0.1", file.port, error) from None
    stack.callback(close_quietly, cluster)
    cluster.scale(file.workers or CPU_COUNT)
    return cluster


def _memory_each(file: LocalFile) -> int | str:
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT // (file.workers or CPU_COUNT) if file.memory == "auto" else file.memory


def _join(target: Running, timeout: float) -> Client:
    address = target.address or _address_in(target.file, timeout)  # type: ignore[arg-type]
    security = _client_security(target, address)
    try:
        return _client(address, timeout, security)
    except (FatalCommClosedError, ssl.SSLError) as error:
        raise ClusterError(f"TLS with the scheduler at {address} failed: {error.__cause__ or error}") from None
    except OSError:
        hint = "trusts this certificate" if address.startswith("tls") else "does not require TLS"
        raise ClusterError(
            f"the scheduler at {address} did not answer in {timeout:g} seconds; check that it runs and {hint}"
        ) from None


def _client_security(target: Running, address: str) -> Security:
    """The files given, or else those in Dask's own configuration."""
    files = dict(zip(("tls_ca_file", "tls_client_cert", "tls_client_key"), target.tls or (), strict=False))
    if not address.startswith("tls://"):
        if files:
            raise ClusterError(f"the scheduler at {address} does not use TLS, and TLS files were given")
        return Security()
    security = Security(require_encryption=True, **files)
    held = security.get_tls_config_for_role("client")
    if not (held["ca_file"] and held["cert"]):
        needed = f"{option('tls_ca_file')}, {option('tls_cert')} and {option('tls_key')}"
        raise ClusterError(f"the scheduler at {address} needs {needed}")
    return security


def _address_in(file: Path, timeout: float) -> str:
    """A scheduler that was started a moment ago may not have written its file yet."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return str(json.loads(file.read_bytes())["address"])
        time.sleep(0.2)
    raise ClusterError(f"{file} " + ("is not a Dask scheduler file" if file.exists() else "did not appear"))


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each fault that the sweep recovers from or reports itself."""
    names = ["distributed", "tornado.application", "dask_jobqueue", "bokeh"]
    names += [name for name in list(logging.root.manager.loggerDict) if name.startswith("distributed.")]
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from importing the user's script, which would start the sweep again in each of them."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
