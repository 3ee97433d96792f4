"""The first stage: draw experiments and run EM's restarts."""

from collections.abc import Collection, Mapping, Sequence

from pipeline.estimators.em import run_em
from pipeline.store.rows import candidates_table, problem_row, rebuild_problem, to_rows, to_table
from pipeline.sweep.worker.experiment import Experiment, recording
from pipeline.sweep.worker.job import Job, Part


def fit(
    job: Job,
    block: int,
    seconds: float,
    experiments: Sequence[int],
    em: Mapping[str, Collection[int]],
    restarts: range | None = None,
) -> Part:
    """`em` lists by EM key the experiments to run. With `restarts`, only those restarts are run."""
    part = Part()
    # Stored data are never drawn again: another NumPy might draw them differently.
    stored = {row["experiment"]: row for row in to_rows(job.read(part, "problems", block), experiments)}
    drawn = []
    runs: dict[str, list] = {key: [] for key in em}
    for number in part.in_time(experiments, seconds):
        experiment = None
        with recording(part.failures, job.name, number, "em"):
            problem = rebuild_problem(stored[number]) if number in stored else job.design.draw(job.seed, number)
            if number not in stored and (restarts is None or 0 in restarts):
                drawn.append(problem_row(job.name, number, *problem))
            experiment = Experiment(job, number, *problem)
        for key in em:
            if experiment is not None and number in em[key]:
                with recording(part.failures, job.name, number, "em"):
                    candidates = run_em(experiment.problem(job.record.em[key]), job.em[key], restarts)
                    runs[key].append((number, vars(candidates)))
    part.tables["problems", None] = to_table("problems", drawn)
    part.tables |= {("candidates", key): candidates_table(job.name, key, runs[key]) for key in em}
    return part
