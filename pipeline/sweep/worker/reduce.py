"""The second stage: read the candidates, run the methods, and measure them. Only what is missing is computed."""

import json
from collections.abc import Sequence

import numpy as np

from pipeline.estimators.problem import Candidates
from pipeline.store.measures import MeasureRows, measure_folders
from pipeline.store.rows import Row, candidate_arrays, rebuild_problem, to_rows, to_table
from pipeline.store.schemas import CHECKED_EXPERIMENTS, STOPPED_EARLY
from pipeline.study.case import Case
from pipeline.study.early_stop import cost_of_stopping
from pipeline.study.registry import METRICS
from pipeline.study.running import measure
from pipeline.sweep.config.setting import DEFAULT_EM
from pipeline.sweep.worker.calls import Call, run_timed
from pipeline.sweep.worker.failures import recording
from pipeline.sweep.worker.job import Job, Part


def reduce(job: Job, lot: int, seconds: float, experiments: Sequence[int]) -> Part:
    """Complete these experiments of one lot, as far as the time allows."""
    reducer = _Reducer(job, lot, experiments)
    part = reducer.part
    problems = {row["experiment"]: row for row in reducer.stored("problems")}
    for number in part.in_time(list(problems), seconds):
        part.retried.append(number)
        reducer.complete(number, job.case(number, *rebuild_problem(problems[number])))
    for folder, rows in reducer.new_rows().items():
        part.rows[folder, None] = to_table(folder, rows)
    return part


class _Reducer:
    def __init__(self, job: Job, lot: int, experiments: Sequence[int]) -> None:
        self.part = Part()
        self._job = job
        self._lot = lot
        self._experiments = experiments
        self._record = job.record
        self._estimates = {(row["experiment"], row["method"]): row for row in self.stored("estimates")}
        self._new_estimates: list[Row] = []
        folders = measure_folders(self._record.request.metrics)
        self._measures = MeasureRows(self._record, {folder: self.stored(folder) for folder in folders})
        self._candidates: dict[str, dict[int, dict[str, np.ndarray]]] = {}  # by EM key and experiment
        self._early_stops: dict[tuple[int, str], dict[str, float] | None] = {}  # by experiment and EM key

    def stored(self, folder: str) -> list[Row]:
        """What one folder holds of this task's experiments."""
        return to_rows(self._job.read(self.part, folder, self._lot), self._experiments)

    def new_rows(self) -> dict[str, list[Row]]:
        """By folder, in the order in which to store them."""
        return {"estimates": self._new_estimates, **self._measures.new_rows()}

    def complete(self, number: int, case: Case) -> None:
        """Run the methods, and then the metrics, that one experiment lacks."""
        estimates = []
        for label in self._record.request.methods:
            estimate = self._estimates.get((number, label))
            if estimate is None and (estimate := self._estimate(number, case, label)):
                self._new_estimates.append(estimate)
                self._measures.forget(estimate)  # Any that are stored measured an estimate that was lost.
            if estimate is not None:
                estimates.append(estimate)
        for metric in self._record.request.metrics:
            if lacking := [estimate for estimate in estimates if not self._measures.has(estimate, metric)]:
                self._measure(number, case, metric, lacking)

    def _estimate(self, number: int, case: Case, label: str) -> Row | None:
        """The row of `estimates/`; None if the method failed, or must wait for EM."""
        method = self._record.methods[label]
        key = method.em or DEFAULT_EM
        candidates = None
        if method.em is not None:
            candidates = self._stored_candidates(number, key)
            if candidates is None:
                return None  # Their file was damaged or replaced: the next attempt runs EM again.
        with recording(self.part.failures, self._job.name, number, "method", label):
            call = Call(case, method, self._job.em[key], candidates)
            columns = call.run() if method.time_limit is None else run_timed(call, self._job.config_folder)
            if candidates is not None and (cost := self._cost_of_stopping(number, case, key, candidates)):
                columns["details"] = json.dumps(json.loads(columns["details"]) | {STOPPED_EARLY: cost})
            return {"setting": self._job.name, "experiment": number, "method": label} | columns
        return None

    def _stored_candidates(self, number: int, key: str) -> Candidates | None:
        if key not in self._candidates:
            self._candidates[key] = candidate_arrays(self._job.read(self.part, "candidates", self._lot, key))
        arrays = self._candidates[key].get(number)
        return None if arrays is None else Candidates(**arrays)

    def _cost_of_stopping(self, number: int, case: Case, key: str, candidates: Candidates) -> dict[str, float] | None:
        if number >= CHECKED_EXPERIMENTS:
            return None
        if (number, key) not in self._early_stops:
            self._early_stops[number, key] = cost_of_stopping(case, candidates, self._job.em[key])
        return self._early_stops[number, key]

    def _measure(self, number: int, case: Case, metric: str, estimates: list[Row]) -> None:
        with recording(self.part.failures, self._job.name, number, "metric"):
            values, stderrs = measure(case, METRICS[metric], [estimate["theta"] for estimate in estimates])
            for estimate, value, stderr in zip(estimates, values.tolist(), stderrs.tolist(), strict=True):
                self._measures.add(estimate, metric, value, stderr)
