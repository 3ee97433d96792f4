"""Asking workers what they are doing, when their tasks are late."""

import asyncio
import time
from typing import NamedTuple

from distributed import Client

from pipeline.experiments.run.schedule.crew import Crew, Member
from pipeline.experiments.run.worker import activity

_ANSWER_SECONDS = 5.0
_SAMPLE_SECONDS = 3.0
_IDLE_SHARE = 0.05  # of a core, which Dask's own threads may use
_MOST_ASKED = 3
_SILENT = "does not answer: its task is in native code, or its machine is frozen or overloaded"


class Activity(NamedTuple):
    """What the progress line says of a sweep in which nothing has finished lately."""

    text: str = ""
    is_busy: bool = False  # whether a worker is running a task


class _Report(NamedTuple):
    cpu_seconds: float
    busy: list[tuple[float, str]]  # for each thread, the seconds that it has spent on something, and what that is


async def stall_of(client: Client, crew: Crew, member: Member) -> str:
    """What a worker is stuck on, if it does not answer or uses no CPU time; empty if it computes."""
    first = await _ask(client, member)
    began = time.monotonic()
    await asyncio.sleep(_SAMPLE_SECONDS)
    second = first and await _ask(client, member)
    if first is None or second is None:
        return "" if _is_cut_off(crew) else _SILENT
    if second.cpu_seconds - first.cpu_seconds > _IDLE_SHARE * (time.monotonic() - began):
        return ""
    if not second.busy:
        return "does not begin its task" if member.is_running else "has paused for lack of memory"
    return f"{_spent(second.busy)}, and uses no CPU time"


async def activity_of(client: Client, crew: Crew) -> Activity:
    """What the worker with the oldest task is doing, and how many have paused."""
    members = list(crew.members.values())
    paused = sum(member.is_checked and not member.is_running for member in members)
    remarks = [f"{paused:,} paused for lack of memory"] if paused else []
    oldest = sorted((member for member in members if member.began), key=lambda member: member.began[0])[:_MOST_ASKED]
    reports = await asyncio.gather(*(_ask(client, member) for member in oldest))
    if None in reports and _is_cut_off(crew):
        return Activity("the scheduler does not answer", is_busy=True)
    if None in reports:
        return Activity(f"{oldest[reports.index(None)]} {_SILENT}", is_busy=True)
    if busy := [entry for report in reports if report for entry in report.busy]:
        remarks.append(f"{'one' if len(members) > 1 else 'it'} {_spent(busy)}")
    return Activity("; ".join(remarks), bool(busy))


def _is_cut_off(crew: Crew) -> bool:
    """Whether the scheduler too has been silent while a worker was asked, so that the worker is not to blame."""
    return time.monotonic() - crew.refreshed > _ANSWER_SECONDS - 1


def _spent(busy: list[tuple[float, str]]) -> str:
    seconds, what = max(map(tuple, busy))
    return f"has spent {seconds:,.0f} s {what}"


async def _ask(client: Client, member: Member) -> _Report | None:
    try:
        asked = client.run(activity.report, workers=[member.address], on_error="ignore")
        answer = (await asyncio.wait_for(asked, _ANSWER_SECONDS)).get(member.address)
    except OSError:  # TimeoutError is one.
        return None
    return answer and _Report(*answer)
