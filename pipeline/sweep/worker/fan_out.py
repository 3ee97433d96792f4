"""The first stage: draw experiments and run EM's restarts."""

from collections.abc import Collection, Mapping, Sequence

from pipeline.store.rows import Row, candidates_table, problem_row, rebuild_problem, to_rows, to_table
from pipeline.study.running import run_restarts
from pipeline.sweep.worker.failures import recording
from pipeline.sweep.worker.job import Job, Part


def fit(
    job: Job,
    lot: int,
    seconds: float,
    experiments: Sequence[int],
    em: Mapping[str, Collection[int]],
    restarts: range | None = None,
) -> Part:
    """`em` lists by EM key the experiments to run. With `restarts`, only those restarts are run."""
    part = Part()
    stored = {row["experiment"]: row for row in to_rows(job.read(part, "problems", lot), experiments)}
    has_first_restart = restarts is None or 0 in restarts  # Of the tasks that share an experiment, that one stores it.
    problems: list[Row] = []
    runs: dict[str, list] = {key: [] for key in em}
    for number in part.in_time(experiments, seconds):
        case = None
        with recording(part.failures, job.name, number, "em"):
            if number in stored:  # Stored data are never drawn again: another NumPy might draw them differently.
                reference, data = rebuild_problem(stored[number])
            else:
                reference, data = job.design.draw(job.seed, number)
                if has_first_restart:
                    problems.append(problem_row(job.name, number, reference, data))
            case = job.case(number, reference, data)
        for key in em:
            if case is not None and number in em[key]:
                with recording(part.failures, job.name, number, "em"):
                    runs[key].append((number, vars(run_restarts(case, job.em[key], restarts))))
    part.rows["problems", None] = to_table("problems", problems)
    for key in em:
        part.rows["candidates", key] = candidates_table(job.name, key, runs[key])
    return part
