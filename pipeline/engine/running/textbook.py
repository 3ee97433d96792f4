"""Whole steps of textbook EM, one after another, for a group of restarts of which none has yet stopped.

On a small circuit, a return to Python between steps costs a quarter of their time. These steps are made of the same
kernels as all others, so they give the same bits.
"""

from typing import NamedTuple

from pipeline.engine.arithmetic import begin_step, normalise_by_cell
from pipeline.engine.jit import int64, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.layout import Plans
from pipeline.engine.running.restarts import Group, Work, put_cpts, run_loops, take_counts
from pipeline.model.arrays import Bools, Floats, Ints

KEPT_ITERATES = 4  # the last two that were scored, the one that follows them, and one that is being made


class Model(NamedTuple):
    """What the kernels of a step take besides the CPTs, under their own names."""

    plans: Plans
    is_tiled: Bools
    weights: Floats
    mirrors: Ints
    n_ones: int
    looped_slots: int
    alpha: Floats
    row_starts: Ints
    constant: float  # of the log-likelihood


class Path(NamedTuple):
    """Where the steps are written."""

    iterates: Floats  # [step % KEPT_ITERATES, cell, restart], beginning with the start
    log_likelihood: Floats  # [step, restart]
    score: Floats  # [step, restart]
    logs: Floats  # scratch space, as in `begin_step`


@lean_kernel
def take_steps(group: Group, work: Work, model: Model, path: Path, tol: float) -> int:
    """Step until a restart gains at most tol * |score|, a component underflows, or the path is full.

    Returns how many iterates have been scored.
    """
    lanes = bare(work.lanes)
    total = bare(group.total)
    log_likelihood = bare(path.log_likelihood)
    score = bare(path.score)
    logs = bare(path.logs)
    n_restarts = score.shape[1]
    for step in range(len(score)):
        theta = path.iterates[step % KEPT_ITERATES]
        counts = path.iterates[(step + 1) % KEPT_ITERATES]
        for component in range(len(lanes)):
            lanes[component] = (1 << n_restarts) - 1
        begin_step(theta, model.weights, counts, path.logs)
        put_cpts(group, theta, int64(0), model.n_ones, model.looped_slots)
        run_loops(group, work, model.plans, model.is_tiled)
        for component in range(len(lanes)):
            if lanes[component]:
                return step
        take_counts(group, theta, int64(0), model.mirrors, counts, int64(0))
        normalise_by_cell(counts, model.alpha, model.row_starts)
        has_settled = False
        for restart in range(n_restarts):
            log_likelihood[step, restart] = logs[0, restart] + model.constant + total[restart]
            score[step, restart] = log_likelihood[step, restart] + logs[1, restart]
            if step:
                has_settled |= score[step, restart] - score[step - 1, restart] <= tol * abs(score[step, restart])
        if has_settled:
            return step + 1
    return len(score)
