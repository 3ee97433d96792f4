"""Which cluster a sweep runs on, as the command line or a cluster file says. Checked without importing Dask."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from pipeline._option_names import option
from pipeline.estimators.options import Options, checked
from pipeline.formats.encoding.toml_file import read_toml
from pipeline.model import InputError, suggest
from pipeline.model.errors import located

_MAX_LOCAL_WORKERS = 1024
_LIST_OPTIONS = {"job_extra_directives", "job_script_prologue", "job_directives_skip", "worker_extra_args"}
_QUEUE_OPTIONS = {"queue", "account", "project", "resource_spec", "disk", *_LIST_OPTIONS}
_QUEUES = ("slurm", "pbs", "sge", "lsf", "htcondor")

_Port = Annotated[int, Field(ge=0, lt=2**16)]  # the scheduler's; 0 takes any that is free


class LocalFile(Options):
    """A cluster file for workers on this machine."""

    kind: Literal["local"] = "local"
    workers: int | None = Field(None, ge=1, le=_MAX_LOCAL_WORKERS)  # None: one for each core
    memory: str = "auto"  # of each worker
    port: _Port = 0
    tls: bool = True


class SSHFile(Options):
    """A cluster file for workers that ssh starts."""

    kind: Literal["ssh"]
    host: str | None = None  # this machine, as the workers reach it
    port: _Port = 0
    hosts: list[str] = Field([])
    workers: int = Field(1, ge=1, le=_MAX_LOCAL_WORKERS)  # on each host
    python: str | None = None
    ssh_options: list[str] = Field([])
    worker_args: list[str] = Field([])
    tls: bool = True


class QueueFile(Options):
    """A cluster file for workers that are jobs of a batch system."""

    kind: Literal["slurm", "pbs", "sge", "lsf", "htcondor"]
    host: str | None = None
    interface: str | None = None
    port: _Port = 0
    cores: int = Field(1, ge=1, le=_MAX_LOCAL_WORKERS)  # of each job, with a worker on each
    memory: str = "2GB"  # of each job
    walltime: str = "01:00:00"
    min_jobs: int = Field(1, ge=1, le=10_000)
    max_jobs: int | None = Field(None, ge=1, le=10_000)
    tls: bool = True
    logs: str = "results/logs"
    poll_seconds: float = Field(30.0, ge=0.5)
    options: dict[str, Any] = Field({})  # passed to dask-jobqueue

    @property
    def walltime_seconds(self) -> int:
        """The walltime, which must be [D-]HH:MM:SS."""
        seconds = 0
        if parts := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", self.walltime):
            days, hours, minutes, seconds = map(int, parts.groups(default="0"))
            seconds += 86400 * days + 3600 * hours + 60 * minutes
        if seconds < 60:
            raise InputError(f"walltime = {self.walltime!r}: expected HH:MM:SS, of a minute or more")
        return seconds


@dataclass(frozen=True)
class Running:
    """A cluster that is already up."""

    address: str | None
    file: Path | None
    tls: tuple[str, str, str] | None  # the authority's certificate, and the client's certificate and key


@dataclass(frozen=True)
class UsersClient:
    """The user's own Dask client, which stays as it is."""

    client: Any


@dataclass(frozen=True)
class ClusterSpec:
    """Where a sweep runs, and the cluster file that says so, if one does."""

    target: LocalFile | SSHFile | QueueFile | Running | UsersClient
    file: Path | None = None
    wait: float | None = None  # seconds without a worker, or without the scheduler, before giving up
    dashboard: bool = False

    @property
    def is_running(self) -> bool:
        """Whether the cluster is there before the sweep, and stays after it."""
        return isinstance(self.target, Running | UsersClient)


_KINDS: dict[str, Any] = {"local": LocalFile, "ssh": SSHFile} | dict.fromkeys(_QUEUES, QueueFile)


def choose_cluster(
    *,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | Path | None = None,
    cluster: str | Path | None = None,
    tls_ca_file: str | Path | None = None,
    tls_cert: str | Path | None = None,
    tls_key: str | Path | None = None,
    wait: float | None = None,
    dashboard: bool = False,
) -> ClusterSpec:
    """The one cluster that the options of `submit` name; by default, a worker on each core here."""
    ways = {"workers": workers, "scheduler": scheduler, "scheduler_file": scheduler_file, "cluster": cluster}
    chosen = [option(name) for name, value in ways.items() if value is not None]
    if client is not None:
        chosen.insert(0, "client=")
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each name a cluster; give only one")
    if wait is not None and not wait > 0:
        raise InputError(f"{option('wait')} needs a number of seconds above 0, not {wait:g}")
    tls = _tls_files(tls_ca_file, tls_cert, tls_key)
    if scheduler is not None or scheduler_file is not None:
        file = None if scheduler_file is None else Path(scheduler_file)
        return ClusterSpec(Running(_checked_address(scheduler, tls is not None), file, tls), wait=wait)
    if tls:
        raise InputError(
            f"the TLS files go with {option('scheduler')} or {option('scheduler_file')}; a cluster file says tls = true"
        )
    if client is not None:
        return ClusterSpec(UsersClient(_checked_client(client)), wait=wait)
    if cluster is not None:
        return ClusterSpec(_read_cluster_file(Path(cluster)), Path(cluster), wait, dashboard)
    return ClusterSpec(checked(LocalFile, {"workers": workers}), None, wait, dashboard)


def _checked_client(client: Any) -> Any:
    from distributed import Client  # Whoever has one has imported it.

    if not isinstance(client, Client):
        raise InputError(f"client must be a distributed.Client, not a {type(client).__name__}")
    if client.asynchronous:
        raise InputError("client must not be asynchronous: make it with Client(...), without asynchronous=True")
    if client.status != "running":
        raise InputError(f"the client is {client.status}, and must be running")
    return client


def _checked_address(address: str | None, tls: bool) -> str | None:
    if address is None:
        return None
    parts = re.fullmatch(r"(?:(tcp|tls)://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})", address)
    if not parts or not 0 < int(parts[3]) < 2**16:
        raise InputError(f"{option('scheduler')} needs tcp://HOST:PORT or tls://HOST:PORT")
    protocol, host, port = parts.groups(default="tls" if tls else "tcp")
    if tls and protocol == "tcp":
        raise InputError(f"with TLS files, the scheduler's address must begin with tls://, and it is {address}")
    return f"{protocol}://{host}:{port}"


def _tls_files(ca: str | Path | None, cert: str | Path | None, key: str | Path | None) -> tuple[str, str, str] | None:
    if ca is None and cert is None and key is None:
        return None
    if ca is None or cert is None:
        raise InputError(
            f"TLS needs {option('tls_ca_file')} and {option('tls_cert')}, "
            f"and {option('tls_key')} unless the certificate holds its key"
        )
    for path in (ca, cert, key or cert):
        if not os.path.isfile(path):
            raise InputError(f"{path}: no such certificate or key file")
    return str(ca), str(cert), str(key or cert)


def _read_cluster_file(path: Path) -> LocalFile | SSHFile | QueueFile:
    values = read_toml(path)
    with located(path):
        kind = values.get("kind")
        if not isinstance(kind, str) or kind not in _KINDS:
            raise InputError(f"the key 'kind' must be one of {', '.join(_KINDS)}{suggest(str(kind), _KINDS)}")
        misplaced = [key for key in values if key in _QUEUE_OPTIONS]
        if misplaced and _KINDS[kind] is QueueFile:
            raise InputError(f"the key {misplaced[0]!r} belongs under [options]")
        file = checked(_KINDS[kind], values)
        if isinstance(file, SSHFile):
            _check_ssh(file)
        else:
            _check_memory(file)
        if isinstance(file, QueueFile):
            _check_queue(file)
        return file


def _check_memory(file: LocalFile | QueueFile) -> None:
    size = re.fullmatch(r"(\d+(?:\.\d+)?) ?[MGT]i?B?", file.memory, re.IGNORECASE)
    if not (size and float(size[1])) and (file.kind, file.memory) != ("local", "auto"):
        raise InputError(f'memory = {file.memory!r}: expected a size with its unit, such as "4GB"')


def _check_ssh(file: SSHFile) -> None:
    if not file.hosts:
        raise InputError("the key 'hosts' must list the machines that run workers")
    for host in file.hosts:
        if not re.fullmatch(r"\w[\w.@:-]*", host):
            raise InputError(f"hosts: {host!r} is not a host's name")


def _check_queue(file: QueueFile) -> None:
    file.walltime_seconds  # noqa: B018 (raises if it is malformed)
    if file.max_jobs is not None and file.max_jobs < file.min_jobs:
        raise InputError(f"max_jobs = {file.max_jobs} is below min_jobs = {file.min_jobs}")
    if file.host and file.interface:
        raise InputError("host and interface each say where the scheduler listens; give only one")
    ours = {*QueueFile.model_fields, "processes", "security", "log_directory", "n_workers"}
    for key, value in file.options.items():
        is_texts = isinstance(value, list) and all(isinstance(line, str) for line in value)
        if (file.kind, key) == ("htcondor", "job_extra_directives"):
            if not isinstance(value, dict):
                raise InputError(f"[options]: for HTCondor, {key} must be a table of submit commands")
        elif key in _LIST_OPTIONS and not is_texts:
            raise InputError(f"[options]: {key} must be a list of texts")
        if key in ours:
            raise InputError(f"[options]: {key!r} is set by the keys above [options], not in it")
