"""An experiment's methods, and their metrics. Only what the store lacks is computed."""

from dataclasses import replace

from pipeline.experiments.measuring import measure, measure_intervals
from pipeline.experiments.plugins import SECONDS, Metric
from pipeline.experiments.run.worker.failures import recording
from pipeline.experiments.run.worker.fit import Fitter
from pipeline.experiments.run.worker.job import Job
from pipeline.experiments.run.worker.learning import learn_here, learn_in_subprocess
from pipeline.experiments.run.worker.messages import Held
from pipeline.experiments.simulate.case import Case
from pipeline.experiments.store.arrays import Tables
from pipeline.experiments.store.measure_rows import MEASURE_FOLDERS, MeasureRows
from pipeline.experiments.store.rows import Row, parse_structure, to_rows, to_table


class Reducer:
    """The estimates and measures of one piece's experiments, whose data and restarts the `fitter` has.

    If they are `isolated`, the methods run in another process, so that one which crashes costs the others nothing.
    """

    def __init__(self, job: Job, held: Held, fitter: Fitter, isolated: bool = False) -> None:
        self._job = job
        self._record = job.record
        self._fitter = fitter
        self._isolated = isolated
        stored: dict[str, list[Row]] = {}
        for folder in ("estimates", *MEASURE_FOLDERS):
            stored[folder] = to_rows(held.rows[folder, None]) if (folder, None) in held.rows else []
        self._estimates = {(row["experiment"], row["method"]): row for row in stored["estimates"]}
        self._new_estimates: list[Row] = []
        self._measures = MeasureRows(self._record, stored)

    def new_rows(self) -> Tables:
        """What there is to store, with the fitter's."""
        rows = self._fitter.new_rows()
        for folder, new in (self._measures.new_rows() | {"estimates": self._new_estimates}).items():
            rows[folder, None] = to_table(folder, new)
        return rows

    def complete(self, number: int, case: Case) -> None:
        """Run the methods, and then the metrics, that the fitter's present experiment lacks."""
        found = (self._estimate(number, case, label) for label in self._record.request.methods)
        estimates = [estimate for estimate in found if estimate is not None]
        for name, metric in self._job.metrics.items():
            lacking = [estimate for estimate in estimates if not self._measures.has(estimate, name)]
            if name == SECONDS or not lacking:
                continue
            # An estimate that a metric fails on must not cost the others their values.
            for batch in [lacking] if metric.batched else [[estimate] for estimate in lacking]:
                label = None if metric.batched else batch[0]["method"]
                with recording(self._fitter.failures, self._job.name, number, "metric", label):
                    self._measure(case, metric, batch)

    def _estimate(self, number: int, case: Case, label: str) -> Row | None:
        """The row of `estimates/`; None if the method or its run of EM failed."""
        stored = self._estimates.get((number, label))
        if stored is not None:
            self._measures.enter(stored)
            if not self._must_run_again(stored):
                return stored
        with recording(self._fitter.failures, self._job.name, number, "method", label):
            new = self._run(number, case, label)
            if new is None:
                return stored
            if stored is None:
                self._new_estimates.append(new)
                self._fitter.note_host(method=label)
                self._measures.forget(new)  # Any that are stored measured an estimate that was lost.
                self._measures.enter(new)
            if new["seconds"] is not None and not self._measures.has(new, SECONDS):
                self._add(new, SECONDS, new["seconds"])
            return new if stored is None else stored | {"lower": new["lower"], "upper": new["upper"]}
        return stored

    def _must_run_again(self, stored: Row) -> bool:
        """Whether a metric needs what was not stored with an estimate: its time, or its intervals. The CPTs stay."""
        lacking = [metric for name, metric in self._job.metrics.items() if not self._measures.has(stored, name)]
        lacks_intervals = stored["lower"] is None and self._job.methods[stored["method"]].has_intervals
        return any(metric.name == SECONDS or (metric.of_intervals and lacks_intervals) for metric in lacking)

    def _run(self, number: int, case: Case, label: str) -> Row | None:
        """A method's row, with its `seconds` if they are known; None if its run of EM failed."""
        record = self._record.methods[label]
        candidates = None
        if record.em is not None:
            candidates = self._fitter.candidates(record.em)
            if candidates is None:
                return None
        problem, learner = case.posed_to(self._job.methods[label], record.knowledge)
        if self._isolated or record.time_limit is not None or learner.blocks_its_process:
            columns = learn_in_subprocess(problem, learner, candidates, self._job.code, record.time_limit)
        else:
            columns = learn_here(problem, learner, candidates)
        if record.em is not None:
            em_seconds = self._fitter.seconds(record.em)
            columns["seconds"] = None if em_seconds is None else columns["seconds"] + em_seconds
        return {"setting": self._job.name, "experiment": number, "method": label} | columns

    def _measure(self, case: Case, metric: Metric, estimates: list[Row]) -> None:
        if metric.of_intervals:
            (estimate,) = estimates
            value = measure_intervals(case, metric, estimate["theta"], estimate["lower"], estimate["upper"])
            self._add(estimate, metric.name, value)
            return
        for structure in dict.fromkeys(estimate["structure"] for estimate in estimates):
            alike = [estimate for estimate in estimates if estimate["structure"] == structure]
            own = case if structure is None else replace(case, learned_arcs=parse_structure(structure))
            values, stderrs = measure(own, metric, [estimate["theta"] for estimate in alike])
            for estimate, value, stderr in zip(alike, values.tolist(), stderrs.tolist(), strict=True):
                self._add(estimate, metric.name, value, stderr)

    def _add(self, estimate: Row, metric: str, value: float, stderr: float = 0.0) -> None:
        self._measures.add(estimate, metric, value, stderr)
        if (estimate["experiment"], estimate["method"]) in self._estimates:
            self._fitter.note_host(method=estimate["method"], metric=metric)
