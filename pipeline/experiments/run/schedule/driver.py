"""A sweep's rounds on a cluster, for as long as one connection to its scheduler lasts."""

import asyncio
import concurrent.futures
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import dask

from pipeline.experiments.cluster.connect import Cluster, silence_limit
from pipeline.experiments.cluster.launcher import Demand
from pipeline.experiments.errors import ClusterError, SchedulerLostError
from pipeline.experiments.progress import Progress
from pipeline.experiments.run.resume.rounds import Rounds
from pipeline.experiments.run.schedule import tickets
from pipeline.experiments.run.schedule.backlog import Backlog
from pipeline.experiments.run.schedule.courier import Courier
from pipeline.experiments.run.schedule.crew import Crew, Remarks
from pipeline.experiments.run.schedule.dispatch import Dispatch, Tally
from pipeline.experiments.run.schedule.scribe import Scribe
from pipeline.experiments.run.schedule.sizing import Pace
from pipeline.experiments.run.schedule.stalls import Activity, activity_of
from pipeline.experiments.store import Store, StoreError

_WATCH_SECONDS = 1.0
_REPORT_SECONDS = 0.2
_QUIET_SECONDS = 3.0  # without a finished experiment, after which the workers are asked what they are doing
_RECOVERY_SECONDS = 300.0  # for which workers that have paused or stalled are awaited, if there are no others


class Driver:
    """Runs the `rounds`. It keeps its counts and timings from one connection to the next."""

    def __init__(self, cluster: Cluster, store: Store, rounds: Rounds, note: Callable[[str], None]) -> None:
        self._cluster = cluster
        self._store = store
        self._config = rounds.config
        self._rounds = rounds
        self._note = note
        self._notes: deque[str] = deque()
        self._remarks = Remarks(self._notes.append)
        self._pace = Pace(rounds.config.settings)
        self._tally = Tally()
        self._total = rounds.most_left
        self._seconds_ahead = 0.0  # of the rounds to come, for all that is known
        self._workers = 0
        self._waiting = cluster.supply.waiting_for()
        self._activity = Activity()

    def run(self, report: Callable[[Progress], None]) -> None:
        """The work is done on the client's own event loop, which leaves this thread to report and to be interrupted."""
        loop: Any = self._cluster.client.loop
        running = asyncio.run_coroutine_threadsafe(self._run(), loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([running], _REPORT_SECONDS).done and self._cluster.is_connected():
                self._tell(report)
            self._tell(report)
            if not running.done():
                raise SchedulerLostError
            running.result()
        except (Exception, asyncio.CancelledError) as error:
            raise self._explained(error) from None
        finally:
            running.cancel()

    def progress(self, waiting: str = "") -> Progress:
        """How far the sweep is. `waiting` is what it waits for, if the caller knows that there is no worker."""
        counts = (self._total, self._tally.finished, self._tally.failed)
        if waiting:
            return Progress(*counts, workers=0, waiting=waiting)
        return Progress(*counts, self._workers, self._waiting, self._activity.text)

    def _tell(self, report: Callable[[Progress], None]) -> None:
        while self._notes:
            self._note(self._notes.popleft())
        report(self.progress())

    async def _run(self) -> None:
        client = self._cluster.client
        self._activity = Activity()
        ticket = tickets.make_ticket(self._store, f"{client.id} {uuid.uuid4().hex}", silence_limit())
        crew = Crew(client, tickets.check_function(ticket, self._config), silence_limit(), self._remarks)
        courier = Courier(self._cluster, crew, self._store, self._config, self._pace, ticket)
        # Dask may swallow a cancellation, so the watchers are never awaited, and they also stop when the crew closes.
        parts = [self._run_rounds(crew, courier), self._watch(crew), self._explain_quiet(crew)]
        try:
            ended, _ = await asyncio.wait(list(map(crew.in_background, parts)), return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()
        finally:
            crew.close()
            if self._cluster.is_connected():
                with suppress(OSError):
                    await asyncio.wait_for(courier.clear(), _WATCH_SECONDS)

    async def _run_rounds(self, crew: Crew, courier: Courier) -> None:
        while self._rounds.has_work:
            await self._run_round(crew, courier)
            await asyncio.to_thread(self._rounds.advance)
        self._total = self._tally.finished

    async def _run_round(self, crew: Crew, courier: Courier) -> None:
        rounds = self._rounds
        backlog = Backlog(self._config.settings, rounds.surveys, rounds.tried, self._pace)
        self._total = self._tally.finished + rounds.most_left
        self._seconds_ahead = self._pace.seconds_left() if rounds.most_left > backlog.unsent else 0.0
        self._pace.spread_over(crew.threads)
        await Dispatch(
            backlog=backlog,
            crew=crew,
            courier=courier,
            scribe=Scribe(self._store),
            pace=self._pace,
            tally=self._tally,
            lives=dask.config.get("distributed.scheduler.allowed-failures"),
            note_damage=rounds.note_damage,
        ).run()

    async def _watch(self, crew: Crew) -> None:
        since = time.monotonic()  # when a worker last could work
        while not crew.is_closed:
            try:
                async with asyncio.timeout(2 * silence_limit()):
                    await crew.refresh()
            except OSError:
                raise SchedulerLostError from None
            members = crew.members.values()
            self._workers = sum(not member.fault for member in members)
            self._pace.spread_over(crew.threads)
            await self._tend(crew)
            self._waiting, patience = self._wait(crew)
            if not self._waiting:
                since = time.monotonic()
            elif time.monotonic() - since > patience:
                raise ClusterError(self._given_up(crew, patience))
            await asyncio.sleep(_WATCH_SECONDS if members else _WATCH_SECONDS / 5)

    async def _tend(self, crew: Crew) -> None:
        working = {address for address, member in crew.members.items() if member.is_checked and not member.fault}
        unfit = {address for address, member in crew.members.items() if member.is_unfit}
        try:
            await self._cluster.supply.tend(Demand(self._pace.seconds_left() + self._seconds_ahead, working, unfit))
        except ClusterError as error:
            raise ClusterError(f"{error}; {crew.last_fault}" if crew.last_fault else str(error)) from None

    def _wait(self, crew: Crew) -> tuple[str, float]:
        """What the sweep waits for, if no worker can work; and for how many seconds it does so."""
        cluster = self._cluster
        members = crew.members.values()
        usable = [member for member in members if not member.fault]
        if any(member.is_running for member in usable) or (usable and self._activity.is_busy):
            return "", 0.0
        if usable:
            paused = "every worker has paused for lack of memory; start them with a higher --memory-limit"
            return paused, cluster.wait or _RECOVERY_SECONDS
        if not members or cluster.supply.expects_more:
            return cluster.supply.waiting_for(), cluster.wait or cluster.supply.patience
        is_hopeless = all(member.is_unfit for member in members)
        patience = cluster.wait or (silence_limit() if is_hopeless else _RECOVERY_SECONDS)
        return "every worker is set aside; waiting for another", patience

    def _given_up(self, crew: Crew, seconds: float) -> str:
        aside = [member for member in crew.members.values() if member.fault]
        if len(aside) < len(crew.members):
            return f"for {seconds:g} seconds, {self._waiting}"
        if not aside:
            return f"no worker has been there for {seconds:g} seconds"
        others = f" ({len(aside):,} workers are set aside)" if len(aside) > 1 else ""
        return f"no worker is left that can do the work: {aside[0]} {aside[0].fault}{others}"

    async def _explain_quiet(self, crew: Crew) -> None:
        while not crew.is_closed:
            finished = self._tally.finished
            await asyncio.sleep(_QUIET_SECONDS)
            is_quiet = crew.members and self._tally.finished == finished
            self._activity = await activity_of(self._cluster.client, crew) if is_quiet else Activity()

    def _explained(self, error: BaseException) -> BaseException:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        is_ours = isinstance(error, ClusterError | StoreError)
        return error if is_ours or self._cluster.is_connected() else SchedulerLostError()
