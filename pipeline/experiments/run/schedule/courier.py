"""Getting one order run: on the worker that it is given to, or on another if that one stalls.

A worker that uses no CPU time may only be waiting, as a user's method may. So it is judged by a race: an idle worker
gets the same order, and if that one finishes first, the other is set aside until its task ends.
"""

import asyncio
import pickle
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distributed import Future, KilledWorker

from pipeline.experiments.cluster.connect import Cluster
from pipeline.experiments.cluster.on_scheduler import forget_with_clients
from pipeline.experiments.cluster.remote import on_the_scheduler
from pipeline.experiments.config.setting import Config, Setting
from pipeline.experiments.errors import SchedulerLostError
from pipeline.experiments.run.schedule import tickets
from pipeline.experiments.run.schedule.backlog import Order
from pipeline.experiments.run.schedule.crew import Crew, Member
from pipeline.experiments.run.schedule.sizing import Pace
from pipeline.experiments.run.schedule.stalls import stall_of
from pipeline.experiments.run.worker import parcels
from pipeline.experiments.run.worker.exchange import read_held
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.messages import Outcome, Piece, Task
from pipeline.experiments.run.worker.preflight import Ticket
from pipeline.experiments.store import Store

_MOST_COPIES = 3  # of one order, in a race
_LOOK_SECONDS = 2.0

_Calls = dict[asyncio.Future[Outcome], Member]  # the copies of one order, as they were sent


class WorkerDiedError(Exception):
    """The worker has gone, with the task."""


class WorkerRefusedError(Exception):
    """The worker cannot run the task, and has been set aside."""


class Courier:
    """Sends orders to workers."""

    def __init__(self, cluster: Cluster, crew: Crew, store: Store, config: Config, pace: Pace, ticket: Ticket) -> None:
        self.crashing: set[str] = set()  # the settings whose methods have killed workers, and now run in subprocesses
        self.jobs = {setting.name: Job.of(config, setting) for setting in config.settings}
        self._client = cluster.client
        self._crew = crew
        self._store = store
        self._pace = pace
        self._ticket = ticket
        self._function = tickets.task_function(ticket)
        self._is_connected = cluster.is_connected
        self._keys: dict[str, str] = {}  # of the jobs that the scheduler has, by setting
        self._published: set[str] = set()
        self._publishing = asyncio.Lock()

    def send(self, order: Order, member: Member) -> asyncio.Future[Outcome]:
        """Start an order on a worker, whose load counts it at once."""
        began = time.monotonic()
        member.began.append(began)
        member.is_reserved = order.is_suspect

        def ended(_: asyncio.Future) -> None:
            member.began.remove(began)
            member.is_reserved = False
            self._crew.changed.set()

        call = self._crew.in_background(self._call(order, member))
        call.add_done_callback(ended)
        return call

    async def outcome(
        self, order: Order, member: Member, call: asyncio.Future[Outcome], has_other_work: Callable[[], bool]
    ) -> Outcome:
        """The outcome of that `call`, or of a copy that finishes before it."""
        calls = {call: member}
        stalls: dict[Member, str] = {}
        since = time.monotonic()  # the latest copy was sent, or was found to be computing
        while True:
            late_in = since + self._late_after(order) - time.monotonic()
            await asyncio.wait(calls, timeout=max(late_in, _LOOK_SECONDS), return_when=asyncio.FIRST_COMPLETED)
            for ended in [each for each in calls if each.done()]:
                if len(calls) == 1 or (ended.exception() is None and ended.result().has_begun):
                    self._set_aside_losers(calls, stalls, ended)
                    return ended.result()
                del calls[ended]
            if time.monotonic() < since + self._late_after(order) or len(calls) == _MOST_COPIES:
                continue
            latest = list(calls.values())[-1]
            is_timed = order.setting.name in self._pace.longest_task
            if not stalls.get(latest) and (is_timed or self._spare(calls, has_other_work)):
                stalls[latest] = await self._stall(latest, calls, is_timed)
                since = since if stalls[latest] else time.monotonic()
            if stalls.get(latest) and (spare := self._spare(calls, has_other_work)) and not _any_done(calls):
                pieces = [replace(piece, is_whole=False) for piece in order.pieces]
                calls[self.send(replace(order, pieces=pieces), spare)] = spare
                since = time.monotonic()

    async def clear(self) -> None:
        """Take the settings off the scheduler."""
        await self._client.scheduler.set_metadata(keys=[parcels.TOPIC, self._ticket["submitter"]], value={})

    def _late_after(self, order: Order) -> float:
        """A task may have to wait for another before it begins."""
        return self._ticket["patience"] + 2 * self._pace.longest_task.get(order.setting.name, 0.0)

    async def _stall(self, member: Member, calls: _Calls, is_timed: bool) -> str:
        """What a worker is stuck on, if anything. That is worth a remark only if others have been quicker."""
        asked = self._crew.in_background(stall_of(self._client, self._crew, member))
        await asyncio.wait([asked, *calls], return_when=asyncio.FIRST_COMPLETED)
        stall = "" if _any_done(calls) else asked.result()
        if stall and is_timed:
            self._crew.remarks.about(member, "late", f"{stall}. The first worker to be idle will get the same task")
        return stall

    def _spare(self, calls: _Calls, has_other_work: Callable[[], bool]) -> Member | None:
        """Only an idle one is taken, since the task itself may be what never returns."""
        spare = None if has_other_work() else self._crew.with_room(1, {member.machine for member in calls.values()})
        return None if spare in calls.values() else spare

    def _set_aside_losers(self, calls: _Calls, stalls: dict[Member, str], winner: asyncio.Future[Outcome]) -> None:
        for call, member in calls.items():
            if call is winner:
                return
            if not call.done():
                fault = f"{stalls[member]}, while another worker has finished the same task"
                self._crew.set_aside(member, fault, is_unfit=False, topic="stalled")
                call.add_done_callback(lambda _, member=member: self._crew.take_back(member))  # type: ignore[misc]

    async def _call(self, order: Order, member: Member) -> Outcome:
        setting = order.setting
        pieces = order.pieces if member.uses_store else await asyncio.to_thread(self._with_held, order)
        task = Task(await self._key(setting), pieces, self._pace.time_limit, setting.name in self.crashing, order.only)
        name = "restarts" if order.only else "experiments"
        # Each task is tied to its worker, since Dask would also use those that are set aside.
        future = self._client.submit(
            self._function,
            {"task": pickle.dumps(task)},
            key=f"{name}-{uuid.uuid4().hex}",
            workers=[member.address],
            pure=False,
        )
        result = self._crew.in_background(_awaited(future))
        try:
            await asyncio.wait([result, member.left], return_when=asyncio.FIRST_COMPLETED)
            answer = result.result() if result.done() else None
        finally:
            future.release()  # That ends `result` too. Cancelling it would abandon a task of Dask's, which then logs.
        if isinstance(answer, Outcome):
            if answer.store_fault:
                self._crew.keep_from_store(member, answer.store_fault)
            return answer
        if not self._is_connected():
            raise SchedulerLostError
        # Until the list of workers shows that it has gone, this call keeps its place from other orders.
        if await self._crew.has_left(member) or isinstance(answer, KilledWorker) or answer is None:
            raise WorkerDiedError
        self._crew.set_aside(member, tickets.cause_of(answer), is_unfit=True)
        raise WorkerRefusedError

    def _with_held(self, order: Order) -> list[Piece]:
        job = self.jobs[order.setting.name]
        return [
            piece if piece.held else replace(piece, held=read_held(self._store, job, piece.shard, piece.experiments))
            for piece in order.pieces
        ]

    async def _key(self, setting: Setting) -> str:
        """Of a setting's job, which is left with the scheduler when its first task is sent."""
        if setting.name not in self._keys:
            async with self._publishing:
                if setting.name not in self._keys:
                    await self._publish(setting.name)
        return self._keys[setting.name]

    async def _publish(self, name: str) -> None:
        key, packed = await asyncio.to_thread(parcels.pack, self.jobs[name])
        place = [parcels.TOPIC, self._ticket["submitter"]]
        try:
            if not self._published:
                with suppress(ValueError):  # A scheduler may be set up to run no functions.
                    await on_the_scheduler(self._client, forget_with_clients, parcels.TOPIC)
            for own in packed.keys() - self._published:
                await self._client.scheduler.set_metadata(keys=[*place, own], value=packed[own])
                self._published.add(own)
        except OSError:
            raise SchedulerLostError from None
        self._keys[name] = key


def _any_done(calls: _Calls) -> bool:
    return any(call.done() for call in calls)


async def _awaited(future: Future) -> Outcome | Exception:
    try:
        return await future
    except Exception as error:
        return error
