"""One round on a cluster: give each worker that has room the next order, and take in what comes of it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

from pipeline.experiments.run.schedule.backlog import Backlog, Order
from pipeline.experiments.run.schedule.courier import Courier, WorkerDiedError, WorkerRefusedError
from pipeline.experiments.run.schedule.crew import Crew, Member
from pipeline.experiments.run.schedule.scribe import Scribe
from pipeline.experiments.run.schedule.sizing import Pace
from pipeline.experiments.run.worker.messages import Outcome, Part, Piece, Receipt
from pipeline.experiments.store.arrays import Tables
from pipeline.experiments.store.rows import to_table

_PLENTY = (
    8  # While there are more experiments than this for each thread, each has a task waiting beside the one it runs.
)
_DEADLY = "the worker died each time it ran this experiment: it ran out of memory, or native code crashed"


@dataclass
class Tally:
    """The experiments that a submission has ended, over all its rounds."""

    finished: int = 0  # with the failed
    failed: int = 0


@dataclass
class Dispatch:
    """What a round is run with. An order may lose so many workers as it has `lives`, before it is suspected."""

    backlog: Backlog
    crew: Crew
    courier: Courier
    scribe: Scribe
    pace: Pace
    tally: Tally
    lives: int
    note_damage: Callable[[str], None]
    _under_way: int = 0

    async def run(self) -> None:
        """Return when every experiment is stored, as done or as failed."""
        async with asyncio.TaskGroup() as group:
            while not self.backlog.is_empty or self._under_way:
                self.crew.changed.clear()
                while member := self._place():
                    order = self.backlog.take()
                    self._under_way += 1
                    group.create_task(self._see_through(order, member, self.courier.send(order, member)))
                    await asyncio.sleep(0)  # The first worker starts while the others are still being served.
                await self.crew.changed.wait()

    def _place(self) -> Member | None:
        """A worker for the next order. That is cut only once a worker has room, when most is known of its time."""
        depth = 2 if self.backlog.unsent > _PLENTY * self.crew.threads else 1
        member = self.crew.with_room(depth) if self.scribe.has_room and not self.backlog.is_empty else None
        if member is None or not (order := self.backlog.first()).avoided:
            return member
        return self.crew.with_room(depth, order.avoided, alone=order.is_suspect)

    async def _see_through(self, order: Order, member: Member, call: asyncio.Future[Outcome]) -> None:
        try:
            outcome = await self.courier.outcome(order, member, call, lambda: self.backlog.has_work_for_any)
            await self._accept(order, outcome)
        except WorkerRefusedError:
            self.backlog.put_back(order)
        except WorkerDiedError:
            await self._after_death(order, member)
        self._under_way -= 1
        self.crew.changed.set()

    async def _accept(self, order: Order, outcome: Outcome) -> None:
        name = order.setting.name
        if not outcome.has_begun:
            self.backlog.put_back(order)
            return
        self.pace.longest_task[name] = max(outcome.seconds, self.pace.longest_task.get(name, 0.0))
        if order.only:
            self.backlog.gather(order, outcome.restarts)
            return
        tried = [receipt.tried for receipt in outcome.receipts]
        if outcome.is_warm and not outcome.store_fault and not order.pieces[0].restarts:
            self.pace.measured(name, outcome.seconds / sum(tried))
        tried += [0] * (len(order.pieces) - len(tried))
        for piece, count in reversed(list(zip(order.pieces, tried, strict=True))):
            if rest := piece.experiments[count:]:
                self.backlog.postpone(order.setting, Piece(piece.shard, rest))
        self.crew.changed.set()
        for piece, receipt in zip(order.pieces, outcome.receipts, strict=False):
            await self._enter(name, piece.shard, receipt)

    async def _enter(self, name: str, shard: int, receipt: Receipt) -> None:
        damaged = receipt.damaged
        if receipt.part is not None:
            unstored = self.backlog.unstored(name, shard)
            damaged += await self.scribe.write(self.courier.jobs[name], shard, receipt.part, unstored)
        for path in damaged:
            self.note_damage(path)
        self.backlog.stored(name, shard, receipt.tried)
        self.tally.finished += receipt.tried
        self.tally.failed += receipt.failed

    async def _after_death(self, order: Order, member: Member) -> None:
        """Try again on another machine; then each experiment alone, with its methods in subprocesses; then blame it."""
        order = replace(order, deaths=order.deaths + 1, avoided=order.avoided | {member.machine})
        name = order.setting.name
        first = order.pieces[0]
        if order.deaths <= self.lives:
            self.backlog.put_back(order)
        elif order.only:
            self.backlog.gather(order, None)
        elif order.is_suspect:
            failure = {"setting": name, "experiment": first.experiments[0], "stage": "worker", "error": _DEADLY}
            part = Part(Tables({("failures", None): to_table("failures", [failure])}), first.experiments)
            await self._enter(name, first.shard, Receipt(tried=1, failed=1, damaged=[], part=part))
        else:
            self.courier.crashing.add(name)
            for piece in order.pieces:
                for number in piece.experiments:
                    alone = replace(piece, experiments=[number], is_whole=False)
                    self.backlog.put_back(replace(order, pieces=[alone], deaths=0, is_suspect=True))
