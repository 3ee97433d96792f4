"""Workers on other machines, through the user's own `ssh` and its configuration.

Dask's SSHCluster can neither give workers TLS keys nor bring back a host that dropped out.
"""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from pipeline.experiments.cluster.launcher import (
    MOST_FAILED_LAUNCHES,
    OUTAGE_SECONDS,
    PRIVATE_WORKER,
    WORKER_ENVIRONMENT,
    Demand,
    WorkerSupply,
    joined,
    own_address,
    start_scheduler,
    worker_keys,
)
from pipeline.experiments.cluster.spec import ClusterSpec, SSHFile
from pipeline.experiments.errors import ClusterError

_LONGEST_PAUSE = 60.0
_SSH = ("ssh", "-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=30", "-o", "ServerAliveInterval=15")


def start_ssh(
    spec: ClusterSpec, file: SSHFile, stack: ExitStack, note: Callable[[str], None]
) -> tuple[Any, WorkerSupply]:
    """A scheduler here, and the supply that keeps a connection to each host. The `stack` ends both."""
    if shutil.which("ssh") is None:
        raise ClusterError(f"{spec.file}: there is no ssh on this machine")
    where = {"host": file.host or own_address(_real_name(file, host) for host in file.hosts)}
    cluster = start_scheduler(stack, where, file.port, file.tls, spec.dashboard)
    hosts = [_Host(file, cluster, host, f"host{number}") for number, host in enumerate(file.hosts)]
    for host in hosts:
        stack.callback(host.wait)
    for host in hosts:
        stack.callback(host.hang_up)
    return cluster, _Hosts(cluster, hosts, spec.wait or OUTAGE_SECONDS, note)


def _real_name(file: SSHFile, host: str) -> str:
    """What ssh would connect to, by its configuration."""
    settings = subprocess.run(["ssh", *file.ssh_options, "-G", host], capture_output=True, text=True).stdout
    found = re.search(r"^hostname (.+)$", settings, re.MULTILINE)
    return found[1] if found else host


class _Host:
    def __init__(self, file: SSHFile, cluster: Any, address: str, name: str) -> None:
        self.address = address
        self.name = name
        self.failed_launches = 0  # launches in a row that brought no worker
        self.retry_at = -math.inf
        self.process: subprocess.Popen[bytes] | None = None
        remote = f"{shlex.quote(file.python or sys.executable)} -m pipeline.experiments.cluster.ssh_agent"
        self._command = [_SSH[0], *file.ssh_options, *_SSH[1:], address, remote]  # ssh obeys an option's first use.
        args = [cluster.scheduler_address, "--name", name, "--nworkers", str(file.workers), "--nthreads", "1"]
        args += ["--death-timeout", "60", *PRIVATE_WORKER, *file.worker_args]
        orders = {"args": args, "keys": worker_keys(cluster.security), "environment": WORKER_ENVIRONMENT}
        self._orders = json.dumps(orders).encode() + b"\n"

    def launch(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self.process = subprocess.Popen(
            self._command, bufsize=0, stdin=subprocess.PIPE, stdout=self._log, stderr=self._log
        )
        assert self.process.stdin
        with suppress(BrokenPipeError):  # The keys go down the connection, never on a command line.
            self.process.stdin.write(self._orders)

    def last_message(self) -> str:
        size = self._log.seek(0, os.SEEK_END)
        self._log.seek(max(0, size - 2000))
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else "no message"

    def hang_up(self) -> None:
        if self.process and self.process.stdin:
            self.process.stdin.close()

    def wait(self) -> None:
        if self.process:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(20)
            self.process.kill()
            self.process.wait()
            self.process = None
            self._log.close()


class _Hosts(WorkerSupply):
    """Hosts that have never given a worker are soon given up. Once one has, an `outage` of so many seconds is borne."""

    def __init__(self, cluster: Any, hosts: list[_Host], outage: float, note: Callable[[str], None]) -> None:
        super().__init__()
        self._outage = outage
        self._last_connected = -math.inf
        self._cluster = cluster
        self._hosts = hosts
        self._note = note

    @property
    def expects_more(self) -> bool:
        working = joined(self._cluster)
        return any(host.name not in working and host.failed_launches < MOST_FAILED_LAUNCHES for host in self._hosts)

    async def tend(self, demand: Demand) -> None:
        working = joined(self._cluster)
        if working:
            self._last_connected = time.monotonic()
        for host in self._hosts:
            if host.process and host.process.poll() is not None:
                self._lost(host)
            elif host.name in working:
                host.failed_launches = 0
            elif host.process is None and time.monotonic() >= host.retry_at:
                host.launch()

    def waiting_for(self) -> str:
        return f"waiting for workers on {', '.join(host.address for host in self._hosts[:8])}"

    def _lost(self, host: _Host) -> None:
        message = f"ssh to {host.address} ended: {host.last_message()}"
        host.hang_up()
        host.wait()
        host.retry_at = time.monotonic() + min(_LONGEST_PAUSE, 2 ** min(host.failed_launches, 10))
        host.failed_launches += 1
        is_over = time.monotonic() - self._last_connected > self._outage
        if is_over and all(other.failed_launches >= MOST_FAILED_LAUNCHES for other in self._hosts):
            raise ClusterError(f"no host gives a worker; {message}")
        if host.failed_launches <= MOST_FAILED_LAUNCHES:
            self._note(f"{message}; trying again")
