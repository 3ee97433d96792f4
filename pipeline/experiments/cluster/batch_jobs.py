"""Workers as jobs of Slurm, PBS, SGE, LSF or HTCondor.

dask-jobqueue writes, submits and cancels the jobs. How many to have is decided here: its own scaling never asks the
queue, so it replaces no lost job, and it sees only the window of tasks, not the work that remains.
"""

import asyncio
import getpass
import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pipeline.experiments.cluster.job_scripts import job_class, job_script, make_job
from pipeline.experiments.cluster.launcher import (
    MOST_FAILED_LAUNCHES,
    Demand,
    WorkerSupply,
    joined,
    own_address,
    start_scheduler,
    worker_keys,
)
from pipeline.experiments.cluster.spec import ClusterSpec, QueueFile
from pipeline.experiments.config.sharding import TASK_SECONDS
from pipeline.experiments.errors import ClusterError

# Each is followed by the user's name, and prints a line that begins with its id for each waiting or running job.
_LIST_QUEUE = {
    "slurm": "squeue --all --noheader --format=%i --user",  # It would leave out the jobs of hidden partitions.
    "pbs": "qselect -u",
    "sge": "qstat -u",
    "lsf": "bjobs -u",
    "htcondor": "condor_q -constraint JobStatus<=2 -format %d\\n ClusterId",  # A job that is held will never run.
}
_WORTH_A_JOB = 120.0  # seconds of work for each of its cores


def start_queue(
    spec: ClusterSpec, file: QueueFile, stack: ExitStack, note: Callable[[str], None]
) -> tuple[Any, WorkerSupply]:
    """A scheduler here, and the supply that submits its jobs. The `stack` ends both."""
    job_script(spec, file)  # It refuses bad options before anything starts.
    for command in (job_class(file).submit_command, _LIST_QUEUE[file.kind]):
        program = command.split()[0]
        if shutil.which(program) is None:
            raise ClusterError(f"{spec.file}: there is no {program} here; submit from the cluster's login node")
    logs = os.path.abspath(file.logs)
    os.makedirs(logs, exist_ok=True)
    where = {"interface": file.interface} if file.interface else {"host": file.host or own_address()}
    cluster = start_scheduler(stack, where, file.port, file.tls, spec.dashboard)
    keys = []
    # Jobs must be able to read the keys, and the logs' folder is the one that they are known to share.
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".keys-", dir=logs))
    for flag, text in worker_keys(cluster.security).items():
        path = Path(folder, flag.lstrip("-"))
        path.touch(0o600)
        path.write_text(text)
        keys += [flag, shlex.quote(str(path))]
    supply = _Jobs(file, cluster, lambda name: make_job(file, cluster.scheduler_address, name, keys, logs), note)
    stack.callback(cluster.sync, supply.cancel_all)
    return cluster, supply


def jobs_for(file: QueueFile, seconds_left: float, seconds_each_core: float) -> int:
    """How many jobs give each core so much of the work that is left, within the file's bounds."""
    wanted = math.ceil(seconds_left / (file.cores * seconds_each_core))
    return max(file.min_jobs, min(wanted, file.max_jobs or file.min_jobs))


class _Jobs(WorkerSupply):
    def __init__(self, file: QueueFile, cluster: Any, make: Callable[[str], Any], note: Callable[[str], None]) -> None:
        super().__init__()
        self._file = file
        self._cluster = cluster
        self._make = make  # a job, from its name
        self._note = note
        self._jobs: dict[str, Any] = {}
        self._worked: set[str] = set()  # the jobs that have had a worker pass its check
        self._submitted = 0
        self._failed_launches = 0  # jobs in a row that ended before that
        self._polled = -math.inf
        self._changing = asyncio.Lock()

    @property
    def expects_more(self) -> bool:
        return True  # A job whose workers are unfit is replaced, until too many in a row have been.

    async def tend(self, demand: Demand) -> None:
        if arrived := (joined(self._cluster, demand.working) & self._jobs.keys()) - self._worked:
            self._worked |= arrived
            self._failed_launches = 0
        if time.monotonic() - self._polled >= self._file.poll_seconds:
            # Shielded, because a job submitted by a cancelled call would have no id to cancel it by.
            await asyncio.shield(self._adjust(demand))
            self._polled = time.monotonic()

    def waiting_for(self) -> str:
        ids = [job.job_id for job in list(self._jobs.values())]
        if not ids:
            return f"submitting jobs to {self._file.kind}"
        jobs = "1 job" if len(ids) == 1 else f"{len(ids)} jobs"
        return f"waiting for {self._file.kind} to start {jobs}: {' '.join(ids[:8])}"

    async def cancel_all(self) -> None:
        async with self._changing:
            for name in list(self._jobs):
                await self._cancel(name)

    async def _adjust(self, demand: Demand) -> None:
        seconds_left = demand.seconds_left
        async with self._changing:
            await self._cancel_unfit(demand)
            await self._forget_ended()
            self._give_up_if_none_works()
            wanted = jobs_for(self._file, seconds_left, _WORTH_A_JOB)
            # A job that has waited its turn is kept until it would idle.
            busy = jobs_for(self._file, seconds_left, TASK_SECONDS)
            for name in sorted(self._jobs, key=self._worked.__contains__):
                if len(self._jobs) > (busy if name in self._worked else wanted):
                    await self._cancel(name)
            while len(self._jobs) < wanted and await self._submit():
                pass

    async def _cancel_unfit(self, demand: Demand) -> None:
        others = self._cluster.scheduler.workers.keys() - demand.unfit
        for name in self._jobs.keys() & joined(self._cluster, demand.unfit) - joined(self._cluster, others):
            self._failed_launches += 1
            await self._cancel(name)

    async def _forget_ended(self) -> None:
        queued = await asyncio.to_thread(_queued_ids, self._file.kind) if self._jobs else None
        if queued is None:
            return
        working = joined(self._cluster)
        ended = [
            name
            for name, job in self._jobs.items()
            if job.job_id.partition(".")[0] not in queued and name not in working
        ]
        for name in ended:
            if name not in self._worked:
                self._failed_launches += 1
            self._note(f"{self._file.kind} job {self._jobs[name].job_id} has ended; replacing it if it is needed")
            await self._cancel(name)  # In case the listing only hid it.

    def _give_up_if_none_works(self) -> None:
        if self._failed_launches >= MOST_FAILED_LAUNCHES * self._file.min_jobs and not self._worked:
            logs = os.path.abspath(self._file.logs)
            raise ClusterError(
                f"{self._failed_launches} jobs in a row ended before a worker could work; their logs are in {logs}"
            )

    async def _submit(self) -> bool:
        name = f"job{self._submitted}"
        self._submitted += 1
        job = self._make(name)
        try:
            await job.start()
        except (RuntimeError, ValueError) as error:
            message = f"{self._file.kind} refused a job: {str(error).rpartition('stderr:')[2].strip()}"
            if not self._jobs:
                raise ClusterError(message) from None
            self._note(message)  # A limit on queued jobs, perhaps: carry on with those we have.
            return False
        self._jobs[name] = job
        return True

    async def _cancel(self, name: str) -> None:
        self._worked.discard(name)
        await self._jobs.pop(name).close()


def _queued_ids(kind: str) -> set[str] | None:
    """This user's waiting and running jobs; None if the batch system does not answer."""
    try:
        command = [*_LIST_QUEUE[kind].split(), getpass.getuser()]
        # A user's SQUEUE_PARTITION or SQUEUE_STATES would hide jobs too.
        unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        listing = subprocess.run(command, capture_output=True, text=True, timeout=60, env=unfiltered)
    except (OSError, subprocess.SubprocessError):
        return None
    if listing.returncode and "No unfinished job found" not in listing.stderr:  # as some versions of LSF say
        return None
    return set(re.findall(r"^\s*(\d+)", listing.stdout, re.MULTILINE))
