"""The second stage: read the candidates, run the methods, and measure KL. Only what is missing is computed."""

import json
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pipeline.estimators.problem import Candidates
from pipeline.metrics import kl_joint, kl_leaf
from pipeline.model.align import align
from pipeline.store.rows import Row, candidate_arrays, rebuild_problem, to_rows, to_table
from pipeline.store.schemas import CHECKED_EXPERIMENTS, STOPPED_EARLY
from pipeline.sweep.config.setting import DEFAULT_EM
from pipeline.sweep.worker.early_stop import cost_of_stopping
from pipeline.sweep.worker.experiment import Call, Experiment, recording
from pipeline.sweep.worker.job import Job, Part
from pipeline.sweep.worker.timed import run_timed

_DIVERGENCES = {"joint": kl_joint, "leaf": kl_leaf}


def reduce(job: Job, block: int, seconds: float, experiments: Sequence[int]) -> Part:
    reducer = _Reducer(job, block, experiments)
    part = reducer.part
    problems = {row["experiment"]: row for row in to_rows(job.read(part, "problems", block), experiments)}
    for number in part.in_time(list(problems), seconds):
        part.retried.append(number)
        reducer.complete(Experiment(job, number, *rebuild_problem(problems[number])))
    part.tables = {(table, None): to_table(table, rows) for table, rows in reducer.new.items()}
    return part


class _Reducer:
    def __init__(self, job: Job, block: int, experiments: Sequence[int]) -> None:
        self.job, self.block, self.part = job, block, Part()
        self.record = job.record
        self.new: dict[str, list[Row]] = {"estimates": [], "metrics": []}
        self._old = {table: self._by_experiment(table, experiments) for table in self.new}
        self._candidates: dict[str, dict[int, dict[str, np.ndarray]]] = {}
        self._early_stops: dict[tuple[int, str], dict[str, float] | None] = {}  # by experiment and EM key

    def complete(self, experiment: Experiment) -> None:
        number = experiment.number
        labels = self.record.request.methods
        estimates = dict(self._old["estimates"].get(number, {}))
        for label in labels:
            if label not in estimates and (row := self._estimate(experiment, label)):
                estimates[label] = row
                self.new["estimates"].append(row)
                self._old["metrics"].get(number, {}).pop(label, None)  # They measured an estimate that was lost.
        wanted = {label: estimates[label] for label in labels if label in estimates}
        self.new["metrics"] += self._measure(experiment, wanted)

    def _by_experiment(self, table: str, experiments: Sequence[int]) -> dict[int, dict[str, Row]]:
        rows: dict[int, dict[str, Row]] = defaultdict(dict)
        for row in to_rows(self.job.read(self.part, table, self.block), experiments):
            rows[row["experiment"]][row["method"]] = row
        return rows

    def _estimate(self, experiment: Experiment, label: str) -> Row | None:
        method, candidates = self.record.methods[label], None
        if method.em is not None:
            if method.em not in self._candidates:
                rows = self.job.read(self.part, "candidates", self.block, method.em)
                self._candidates[method.em] = candidate_arrays(rows)
            if experiment.number not in self._candidates[method.em]:
                return None  # Their file was damaged or replaced: the next round runs EM again.
            candidates = Candidates(**self._candidates[method.em][experiment.number])
        key = method.em or DEFAULT_EM
        sees_em = method.em is not None or method.source is not None
        problem = experiment.problem(method.options, self.record.em[key] if sees_em else {})
        with recording(self.part.failures, self.job.name, experiment.number, "method", label):
            if method.time_limit is None:
                row = Call(method, problem, candidates, self.job.em[key]).run()
            else:  # The copy has no circuit, which could not be sent.
                row = run_timed(Call(method, problem.private_copy(), candidates, self.job.em[key]), self.job.folder)
            if candidates is not None and (cost := self._cost_of_stopping(experiment, key, candidates)):
                row["details"] = json.dumps(json.loads(row["details"]) | {STOPPED_EARLY: cost})
            return {"setting": self.job.name, "experiment": experiment.number, "method": label} | row
        return None

    def _cost_of_stopping(self, experiment: Experiment, key: str, candidates: Candidates) -> dict[str, float] | None:
        if experiment.number >= CHECKED_EXPERIMENTS:
            return None
        if (experiment.number, key) not in self._early_stops:
            problem = experiment.problem(self.record.em[key])
            cost = cost_of_stopping(experiment.reference, problem, candidates, self.job.em[key])
            self._early_stops[experiment.number, key] = cost
        return self._early_stops[experiment.number, key]

    def _measure(self, experiment: Experiment, estimates: dict[str, Row]) -> list[Row]:
        """The rows of `metrics` that gain a value."""
        old, hidden = self._old["metrics"].get(experiment.number, {}), experiment.problem().hidden
        reference = experiment.reference
        changed: dict[str, Row] = {}
        aligned: dict[str, np.ndarray] = {}
        for metric in self.record.request.metrics:
            column = f"kl_{metric}"
            labels = [label for label in estimates if old.get(label, {}).get(column) is None]
            if not labels:
                continue
            with recording(self.part.failures, self.job.name, experiment.number, "metric"):
                for label in labels:
                    if label not in aligned:
                        aligned[label] = align(reference, estimates[label]["theta"], reference.theta, hidden)
                theta = np.stack([aligned[label] for label in labels])
                kl = _DIVERGENCES[metric](reference, theta, seed=experiment.seed)
                for label, value, stderr in zip(labels, kl.value.tolist(), kl.stderr.tolist(), strict=True):
                    row = changed.setdefault(label, old.get(label) or self._blank(estimates[label]))
                    row |= {column: value, f"{column}_stderr": stderr}
        return list(changed.values())

    def _blank(self, estimate: Row) -> Row:
        return self._described | {key: estimate[key] for key in ("setting", "experiment", "method", "status", "gap")}

    @cached_property
    def _described(self) -> Row:
        return self.record.model_dump(include={"network", "n", "missing"})
