"""An experiment's data and EM's restarts: as the store has them, or else made now."""

import json
import socket
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pipeline.engine.jit.target import target_cpu
from pipeline.estimators.clock import thread_seconds
from pipeline.estimators.learn import run_restarts
from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import knowledge_of
from pipeline.estimators.problem import Candidates
from pipeline.experiments.plugins import SECONDS
from pipeline.experiments.run.worker.failures import recording
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.messages import Held, Restarts
from pipeline.experiments.simulate.case import Case
from pipeline.experiments.store.arrays import Tables
from pipeline.experiments.store.rows import Row, candidate_arrays, candidates_table, problem_row, to_rows, to_table
from pipeline.experiments.store.versions import package_versions


@cache
def this_machine() -> dict[str, str]:
    """Its columns of `hosts/`."""
    return {"host": socket.gethostname(), "cpu": target_cpu(), "versions": json.dumps(package_versions())}


class Fitter:
    """The data and restarts of one piece's experiments. `begin` turns to the next one.

    Errors are added to `failures`, and what was computed here to `hosts`.
    """

    def __init__(self, job: Job, held: Held, given: Sequence[Restarts] = ()) -> None:
        self.failures: list[Row] = []
        self.hosts: list[Row] = []
        self._job = job
        self._unfitted = held.unfitted
        self._given = given
        self._problems: dict[int, Row] = {}
        self._stored: dict[str | None, dict[int, dict[str, np.ndarray]]] = {}  # by the key of EM, and by experiment
        self._seconds: dict[tuple[int, str], float] = {}
        for (folder, key), table in held.rows.items():
            if folder == "problems":
                self._problems = {row["experiment"]: row for row in to_rows(table)}
            elif folder == "candidates":
                self._stored[key] = candidate_arrays(table)
            elif folder == "timings":
                for row in to_rows(table):
                    place = (row["experiment"], row["em"])
                    self._seconds[place] = self._seconds.get(place, 0.0) + row["seconds"]
        self._new_problems: list[Row] = []
        self._new_runs: dict[str, list] = {key: [] for key in job.record.em_asked}
        self._new_timings: dict[str, list[Row]] = {key: [] for key in job.record.em_asked}

    def begin(self, number: int) -> Case | None:
        """The experiment; None if it cannot be drawn.

        A new one goes through its stored form too, so that it gives the same numbers now as when it is resumed. Stored
        data are never drawn again: another NumPy might draw them differently.
        """
        self._number = number
        self._found: dict[str, Candidates | None] = {}
        with recording(self.failures, self._job.name, number, "data"):
            row = self._problems.get(number)
            if row is None:
                row = problem_row(self._job.name, number, self._job.drawn_case(number))
                self._new_problems.append(row)
                self.note_host()
            self._case = self._job.stored_case(row)
            return self._case
        return None

    def fit(self) -> None:
        """Run EM wherever the store lacks its restarts."""
        for key, experiments in self._unfitted.items():
            if self._number in experiments:
                self.candidates(key)

    def candidates(self, key: str) -> Candidates | None:
        """The restarts of one run of EM; None if it fails."""
        if key not in self._found:
            self._found[key] = None
            with recording(self.failures, self._job.name, self._number, "em"):
                self._found[key] = Candidates(**(self._stored.get(key, {}).get(self._number) or self._run(key)))
        return self._found[key]

    def seconds(self, key: str) -> float | None:
        """Their CPU time. One that is lost is taken again; one that an old setting never had, only if asked for."""
        place = (self._number, key)
        if place not in self._seconds and (self._job.record.all_in_measures or SECONDS in self._job.metrics):
            self._seconds[place] = self.restarts(key).seconds
        return self._seconds.get(place)

    def restarts(self, key: str, which: range | None = None) -> Restarts:
        """Run some restarts, or all. Their CPU time includes the planning of their circuit."""
        began = thread_seconds()
        em = self._job.em[key]
        candidates = run_restarts(*self._case.posed_to(replace(METHODS["map"], em=em), knowledge_of(em)), which)
        return Restarts(key, vars(candidates), thread_seconds() - began, this_machine(), self._checksum())

    def note_host(self, machine: dict[str, str] | None = None, **what: str) -> None:
        """Record that a machine, by default this one, has computed something for the experiment."""
        self.hosts.append(
            {"setting": self._job.name, "experiment": self._number, **what, **(machine or this_machine())}
        )

    def new_rows(self) -> Tables:
        """What there is to store."""
        name = self._job.name
        rows = Tables()
        rows["problems", None] = to_table("problems", self._new_problems)
        for key, runs in self._new_runs.items():
            rows["timings", key] = to_table("timings", self._new_timings[key])
            rows["candidates", key] = candidates_table(name, key, runs)
        rows["hosts", None] = to_table("hosts", self.hosts)
        rows["failures", None] = to_table("failures", [{"setting": name} | row for row in self.failures])
        return rows

    def _run(self, key: str) -> dict[str, np.ndarray]:
        groups = [group for group in self._given if group.em == key and group.data == self._checksum()]
        if sum(len(group.arrays["restart"]) for group in groups) == self._job.em[key].runs:
            groups.sort(key=lambda group: group.arrays["restart"][0])
        else:
            groups = [self.restarts(key)]
        arrays = {name: np.concatenate([group.arrays[name] for group in groups]) for name in groups[0].arrays}
        self._seconds[self._number, key] = sum(group.seconds for group in groups)
        if self._number in self._unfitted.get(key, ()):
            identity = {"setting": self._job.name, "experiment": self._number, "em": key}
            self._new_timings[key] += [identity | {"seconds": group.seconds} for group in groups]
            for machine in {group.machine["host"]: group.machine for group in groups}.values():
                self.note_host(machine, em=key)
            if self._job.record.request.keep_restarts:
                self._new_runs[key].append((self._number, arrays))
        return arrays

    def _checksum(self) -> int:
        return zlib.crc32(self._case.data.values.tobytes())
