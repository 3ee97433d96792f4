"""Storing the rows that workers hand back. Each shard has one writer at a time, who takes all that is ready for it."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field

from pipeline.experiments.run.worker.exchange import write_parts
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.messages import Part
from pipeline.experiments.store import Store

_MOST_BYTES = 2**28  # of rows that wait to be stored, beyond which no task is sent
_REST = 3  # While more parts are to come, a shard rests so many times as long as its files took to write.


@dataclass
class _Shard:
    ready: list[Part] = field(default_factory=list)
    experiments: int = 0  # in the parts that have come, and whose writers have not returned
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    is_complete: asyncio.Event = field(default_factory=asyncio.Event)  # whether no more parts are to come
    rests_until: float = 0.0


class Scribe:
    """Writes parts to the store, in other threads."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._shards: dict[tuple[str, int], _Shard] = {}
        self._bytes = 0

    @property
    def has_room(self) -> bool:
        """Whether it keeps up."""
        return self._bytes < _MOST_BYTES

    async def write(self, job: Job, number: int, part: Part, unstored: int) -> list[str]:
        """Store a part, and return the paths of any damaged files. Its shard lacks `unstored` experiments."""
        size = sum(table.nbytes for table in part.rows.values())
        shard = self._shards.setdefault((job.name, number), _Shard())
        shard.ready.append(part)
        shard.experiments += len(part.tried)
        self._bytes += size
        if shard.experiments >= unstored:
            shard.is_complete.set()
        try:
            async with shard.turn:
                return await self._write(job, number, shard) if any(part is each for each in shard.ready) else []
        finally:
            self._bytes -= size
            shard.experiments -= len(part.tried)
            if shard.is_complete.is_set() and not shard.experiments:
                del self._shards[job.name, number]

    async def _write(self, job: Job, number: int, shard: _Shard) -> list[str]:
        if self.has_room and (rest := shard.rests_until - time.monotonic()) > 0:
            with suppress(TimeoutError):
                await asyncio.wait_for(shard.is_complete.wait(), rest)
        parts = list(shard.ready)
        began = time.monotonic()
        damaged = await asyncio.to_thread(write_parts, self._store, job, number, parts)
        shard.rests_until = time.monotonic() + _REST * (time.monotonic() - began)
        del shard.ready[: len(parts)]
        return damaged
