"""The workers of a sweep: which have passed their check, which are set aside and why, and which has room for a task."""

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from distributed import Client

from pipeline.experiments.run.schedule import tickets
from pipeline.experiments.run.worker.preflight import UNSEEN

_MOST_UNSHARED = 3  # Of the hosts that do not see the store, so many are named.
_LEAVING_SECONDS = 2.0  # in which the list of workers shows that one has died


@dataclass(eq=False)
class Member:
    """One worker."""

    address: str
    threads: int
    machine: str  # its IP address
    host: str = ""  # its host's name, once it has told it
    is_checked: bool = False
    fault: str = ""  # why it is set aside
    is_unfit: bool = False  # whether it stays so
    uses_store: bool = False  # If not, the submitter reads and writes for it.
    is_running: bool = True  # neither paused nor retiring
    is_reserved: bool = False  # for the one task that it has
    began: list[float] = field(default_factory=list)  # when each of its tasks was sent
    left: asyncio.Future[None] = field(default_factory=asyncio.Future)

    def __str__(self) -> str:
        return f"the worker {self.address} on {self.host or self.machine}"

    @property
    def is_working(self) -> bool:
        """Whether it is given tasks."""
        return self.is_checked and self.is_running and not self.fault

    @property
    def load(self) -> float:
        """Its tasks for each thread."""
        return len(self.began) / self.threads


class Remarks:
    """Passes on a remark about a worker only for the first worker of each host."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._made: set[tuple[str, str, str]] = set()

    def about(self, member: Member, topic: str, text: str) -> None:
        """Say something of a worker, unless that has been said of its host."""
        key = (member.machine, member.host, topic)
        if key not in self._made:
            self._made.add(key)
            others = sum(made[2] == UNSEEN for made in self._made) if topic == UNSEEN else 0
            if others <= _MOST_UNSHARED:
                self._note(f"{member} {text}")
            elif others == _MOST_UNSHARED + 1:
                self._note("further hosts do not see the store either, and hand their results back too")


class Crew:
    """The scheduler's workers, as `refresh` last found them. `changed` is set whenever one may have room."""

    def __init__(self, client: Client, check: Callable[..., Any], patience: float, remarks: Remarks) -> None:
        self.members: dict[str, Member] = {}
        self.changed = asyncio.Event()
        self.last_fault = ""  # of any worker that was set aside, with its name
        self.remarks = remarks
        self.is_closed = False
        self.refreshed = time.monotonic()
        self._client = client
        self._check_function = check
        self._patience = patience
        self._background: set[asyncio.Future] = set()

    @property
    def threads(self) -> int:
        """Those of the workers that are not set aside."""
        return sum(member.threads for member in self.members.values() if not member.fault)

    async def refresh(self) -> None:
        """Ask the scheduler, and begin to check each new worker."""
        scheduler = self._client.scheduler
        present = await scheduler.ncores()
        running = await scheduler.ncores_running()
        for address in self.members.keys() - present.keys():
            self.members.pop(address).left.set_result(None)
        for address, threads in present.items():
            if address not in self.members:
                self.members[address] = Member(address, threads, urlsplit(address).hostname or address)
                self.in_background(self._check(self.members[address]))
            self.members[address].is_running = address in running
        self.refreshed = time.monotonic()
        self.changed.set()

    def with_room(self, depth: int, avoided: Collection[str] = (), *, alone: bool = False) -> Member | None:
        """The least busy worker with under `depth` tasks for each thread, or with none if the task is to be `alone`.

        It is on none of the `avoided` machines, unless all workers are.
        """
        working = [member for member in self.members.values() if member.is_working]
        if avoided:
            working = [member for member in working if member.machine not in avoided] or working
        free = (member for member in working if not member.is_reserved)
        member = min(free, key=lambda member: member.load, default=None)
        return member if member and (not member.began if alone else member.load < depth) else None

    def set_aside(self, member: Member, fault: str, *, is_unfit: bool, topic: str = "") -> None:
        """Give a worker no more tasks, and say why."""
        member.fault = fault
        member.is_unfit |= is_unfit
        self.last_fault = f"{member} {fault}"
        self.remarks.about(member, topic or fault, f"{fault}. It is set aside, and the other workers go on")

    def take_back(self, member: Member) -> None:
        """Give a worker tasks again, unless it is unfit."""
        if not member.is_unfit:
            member.fault = ""
            self.changed.set()

    def keep_from_store(self, member: Member, fault: str) -> None:
        """Read and write for a worker from now on, and say why."""
        member.uses_store = False
        topic = UNSEEN if fault.startswith(UNSEEN) else "store"
        self.remarks.about(member, topic, f"{fault}, so it hands its results back through the scheduler")

    async def has_left(self, member: Member) -> bool:
        """Whether a worker that has just failed to answer turns out to be gone."""
        return bool((await asyncio.wait([member.left], timeout=_LEAVING_SECONDS))[0])

    def in_background(self, work: Coroutine[Any, Any, Any]) -> asyncio.Future:
        """Start something that the sweep need not wait for. `close` cancels it."""
        task = asyncio.ensure_future(work)
        self._background.add(task)
        task.add_done_callback(self._forget)
        return task

    def close(self) -> None:
        """Cancel all that is in the background."""
        self.is_closed = True
        for task in list(self._background):
            task.cancel()

    def _forget(self, task: asyncio.Future) -> None:
        self._background.discard(task)
        if not task.cancelled():
            task.exception()  # Whoever still needs the result meets it. asyncio would log one that nobody has seen.

    async def _check(self, member: Member) -> None:
        """Ask until the worker answers. One that a firewall hides from the scheduler could return no result."""
        seconds = 2 * self._patience  # Within that, it has given up on a store that blocks.
        while not member.left.done():
            asked = self.in_background(self._ask(member))
            if not (await asyncio.wait([asked], timeout=seconds))[0] and not member.left.done():
                fault = (
                    f"has not answered its check in {seconds:g} seconds; its port or one of its mounts may be blocked"
                )
                self.set_aside(member, fault, is_unfit=False)
            answer = await asked
            if isinstance(answer, dict):
                self._admit(member, answer)
                return
            if await self.has_left(member):
                return
            if not isinstance(answer, OSError):
                self.set_aside(member, f"failed its check: it {tickets.cause_of(answer)}", is_unfit=True)
                return
            self.set_aside(member, "cannot be reached from the scheduler; is its port open?", is_unfit=False)

    async def _ask(self, member: Member) -> dict[str, str] | Exception:
        try:
            answers = await self._client.run(self._check_function, {}, workers=[member.address], on_error="return")
        except OSError as error:
            return error
        return answers[member.address]

    def _admit(self, member: Member, answer: dict[str, str]) -> None:
        member.host = answer["host"]
        if answer["fault"]:
            self.set_aside(member, answer["fault"], is_unfit=True)
            return
        member.is_checked = True
        member.uses_store = True
        if answer["store_fault"]:
            self.keep_from_store(member, answer["store_fault"])
        self.take_back(member)
