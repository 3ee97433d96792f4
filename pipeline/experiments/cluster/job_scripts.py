"""The job that runs some workers on a batch system, as dask-jobqueue writes it from a cluster file."""

import os
import pkgutil
import re
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from pipeline.experiments.cluster.launcher import PRIVATE_WORKER, WORKER_ENVIRONMENT
from pipeline.experiments.cluster.spec import ClusterSpec, QueueFile
from pipeline.model import InputError
from pipeline.model.errors import located

_JOBS = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}
# In the logs' path, besides quotes, backslashes and line ends. PBS and Grid Engine take what is before a colon for a
# host, and a comma for the end of a path.
_UNUSABLE = {"slurm": "", "pbs": ":,$", "sge": ":,$", "lsf": "%$", "htcondor": "$"}
# A folder that exists, which dask-jobqueue is given for the logs: it would not quote the real one.
_STAND_IN = "./././."


def job_script(spec: ClusterSpec, file: QueueFile) -> str:
    """What each job would run. Nothing is started or written."""
    keys = ["--tls-ca-file", "CA", "--tls-cert", "CERT", "--tls-key", "KEY"] if file.tls else []
    address = f"{'tls' if file.tls else 'tcp'}://SCHEDULER:{file.port or 'PORT'}"
    with located(spec.file):
        return make_job(file, address, "job0", keys, os.path.abspath(file.logs)).job_script()


def job_class(file: QueueFile) -> Any:
    """dask-jobqueue's class for this kind of job."""
    try:
        return pkgutil.resolve_name(f"dask_jobqueue.{file.kind}:{_JOBS[file.kind]}")
    except ImportError:
        raise InputError(f"kind = {file.kind!r} needs dask-jobqueue: install bnsweep with its cluster extra") from None


def make_job(file: QueueFile, address: str, name: str, keys: Sequence[str], logs: str) -> Any:
    """A job whose workers join the scheduler at `address`. `keys` are their flags for TLS."""
    if unusable := re.search(rf'["\\\n\r{_UNUSABLE[file.kind]}]', logs):
        raise InputError(f"logs: {file.kind} cannot write to {logs!r}, which has {unusable[0]!r}; name another folder")
    # Workers retire before the walltime, and not all at once.
    margin = min(300, max(20, file.walltime_seconds // 10))
    lifetime = ["--lifetime", f"{file.walltime_seconds - margin}s", "--lifetime-stagger", f"{margin // 4}s"]
    options: dict[str, Any] = {"job_name": "bnsweep", "python": shlex.quote(sys.executable), **file.options}
    options["worker_extra_args"] = [*PRIVATE_WORKER, *lifetime, *keys, *options.get("worker_extra_args", [])]
    exports = [f"export {variable}={value}" for variable, value in WORKER_ENVIRONMENT.items()]
    if file.kind == "htcondor":  # It has no walltime, and its file is no script.
        options.setdefault("disk", "1GB")
        options["job_script_prologue"] = [*exports, *options.get("job_script_prologue", [])]
    else:
        options["walltime"] = _walltime(file)
    size = {"cores": file.cores, "processes": file.cores, "memory": file.memory}
    try:
        job = job_class(file)(address, name=name, interface=file.interface, log_directory=_STAND_IN, **size, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"[options]: {str(error).rpartition('__init__() ')[2]}") from None
    if file.kind == "htcondor":
        job.job_header_dict["LogDirectory"] = logs
    else:
        job.job_header = "\n".join([_with_logs(job.job_header, logs, file.kind), *exports])
    return job


def _walltime(file: QueueFile) -> str:
    """As hours, minutes and seconds, since only Slurm knows days. LSF knows no seconds."""
    minutes, seconds = divmod(file.walltime_seconds + (59 if file.kind == "lsf" else 0), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02d}:{minutes:02d}" + ("" if file.kind == "lsf" else f":{seconds:02d}")


def _with_logs(header: str, logs: str, kind: str) -> str:
    """The directives with the logs' folder in place of the stand-in, quoted if it must be."""
    folder = logs.replace("%", "%%") if kind == "slurm" else logs
    quote = '"' if re.search(r"[\s#']", logs) else ""
    return re.sub(rf"{re.escape(_STAND_IN)}(.*)", lambda rest: f"{quote}{folder}{rest[1]}{quote}", header)
