"""The sums behind a KL divergence between joint marginals of kept nodes.

Such a marginal can be far larger than the processor's cache. So it is never whole: each run of it is summed over while
it is at hand, and the next takes its place.
"""

from pipeline.engine.jit import inner, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.lanes import Vec, at, first_of_each, fma, if_less, load, scaled_log, store, zeros
from pipeline.engine.layout import N_LO, A, B, Plans, Program, Workspace
from pipeline.engine.running.operations import field, offset_lists, operand, operations, sum_products
from pipeline.engine.running.passes import pack
from pipeline.model.arrays import Floats, Ints

LANES = 4  # the reference and three estimates
STATES_AT_A_TIME = 4
_WIDTH = (0,) * LANES
_WIDE = _WIDTH * STATES_AT_A_TIME


@inner
def _write_run(plans: Plans, op: int, a: int, b: int, value: Floats, run: Floats, zero: Vec) -> None:
    """An operation's results for one hi, whose offsets are in `a` and `b`."""
    lists = plans.lists
    _, lo, sum_list, end = offset_lists(plans, op)
    for state in range(field(plans, op, N_LO)):
        a_lo = a + at(lists, lo + 2 * state)
        b_lo = b + at(lists, lo + 2 * state + 1)
        total = load(value, a_lo, zero) * load(value, b_lo, zero)
        k = sum_list + 2
        while k < end:
            total = fma(load(value, a_lo + at(lists, k), zero), load(value, b_lo + at(lists, k + 1), zero), total)
            k += 2
        store(run, state, total)


@lean_kernel
def sum_over_kept_states(
    program: Program, chosen: Ints, space: Workspace, theta: Floats, run: Floats, sums: Floats
) -> int:
    """With q a lane's marginal and p that of lane 0, sum q and p * log(q / p) into `sums` [component, 2, part, lane].

    `run` is scratch space [state, lane]. It defers nothing: the caller has made sure that nothing can underflow.
    """
    plans, components, _ = bare(program)
    value = bare(space.value)
    zero = zeros(_WIDTH)
    wide_zero = zeros(_WIDE)
    pack(bare(theta), value, None, _WIDTH)
    for component in chosen:
        first, end = operations(plans, components, component)
        root = end - 1
        for op in range(first, root):
            a = operand(plans, components, component, op, A)
            b = operand(plans, components, component, op, B)
            sum_products(plans, op, a, b, value, zero)
        a = operand(plans, components, component, root, A)
        b = operand(plans, components, component, root, B)
        n_vectors = (field(plans, root, N_LO) + STATES_AT_A_TIME - 1) // STATES_AT_A_TIME
        store(run, n_vectors - 1, wide_zero)  # States past the end have no mass.
        mass = wide_zero
        log_ratio = wide_zero
        hi_list, lo_list, _, _ = offset_lists(plans, root)
        for hi in range(hi_list, lo_list, 2):
            _write_run(plans, root, a + at(plans.lists, hi), b + at(plans.lists, hi + 1), value, bare(run), zero)
            for vector in range(n_vectors):
                q = load(run, vector, wide_zero)
                p = first_of_each(q, _WIDTH)
                log_q = scaled_log(q, wide_zero)
                mass += q
                log_ratio = if_less(wide_zero, p, fma(p, log_q - first_of_each(log_q, _WIDTH), log_ratio), log_ratio)
        store(sums, 2 * component, mass)
        store(sums, 2 * component + 1, log_ratio)
    return 0
