"""The sums behind a KL divergence between joint marginals of kept nodes.

Such a marginal can be far larger than the processor's cache. So the last operation of its plan is never stored: its
results are summed over as they are made, four at a time.
"""

from pipeline.engine.jit import inner, lean_kernel
from pipeline.engine.jit.bare_arrays import bare, rows_of
from pipeline.engine.jit.lanes import (
    Vec,
    at,
    first_of_each,
    fma,
    if_less,
    joined,
    load,
    on_lanes,
    scaled_log,
    store,
    zeros,
)
from pipeline.engine.layout import A, B, Plans, Program, Workspace
from pipeline.engine.running.operations import offset_lists, operand, operations, sum_products
from pipeline.engine.running.passes import pack
from pipeline.model.arrays import Floats, Ints

LANES = 4  # the reference and three estimates
PARTS = 4  # the results that are made side by side, each for another hi
_WIDTH = (0,) * LANES


@inner
def _operands_at(plans: Plans, hi: int, hi_end: int, a: int, b: int, value: Floats) -> tuple[Floats, Floats]:
    """The operands from the offsets of one hi on. Past the end of the list, the last stands in."""
    hi = hi if hi < hi_end else hi_end - 2
    return rows_of(value, a + at(plans.lists, hi), len(value)), rows_of(value, b + at(plans.lists, hi + 1), len(value))


@inner
def _with_term(operands: tuple[Floats, Floats], in_a: int, in_b: int, total: Vec) -> Vec:
    return fma(load(operands[0], in_a, total), load(operands[1], in_b, total), total)


@inner
def _sum_over_results(plans: Plans, op: int, a: int, b: int, value: Floats, zero: Vec) -> tuple[Vec, Vec]:
    """The sums of q and of p * log(q / p), in parts, over an operation's results."""
    hi_list, lo_list, sum_list, end = offset_lists(plans, op)
    wide_zero = joined(joined(zero, zero), joined(zero, zero))
    mass = wide_zero
    log_ratio = wide_zero
    for hi in range(hi_list, lo_list, 2 * PARTS):
        first = _operands_at(plans, hi, lo_list, a, b, value)
        second = _operands_at(plans, hi + 2, lo_list, a, b, value)
        third = _operands_at(plans, hi + 4, lo_list, a, b, value)
        fourth = _operands_at(plans, hi + 6, lo_list, a, b, value)
        real_lanes = (1 << LANES * min((lo_list - hi) // 2, PARTS)) - 1
        for lo in range(lo_list, sum_list, 2):
            totals = (zero, zero, zero, zero)
            k = sum_list
            while k < end:
                in_a = at(plans.lists, lo) + at(plans.lists, k)
                in_b = at(plans.lists, lo + 1) + at(plans.lists, k + 1)
                totals = (
                    _with_term(first, in_a, in_b, totals[0]),
                    _with_term(second, in_a, in_b, totals[1]),
                    _with_term(third, in_a, in_b, totals[2]),
                    _with_term(fourth, in_a, in_b, totals[3]),
                )
                k += 2
            q = on_lanes(real_lanes, joined(joined(totals[0], totals[1]), joined(totals[2], totals[3])))
            p = first_of_each(q, _WIDTH)
            log_q = scaled_log(q, 0.0)
            mass += q
            log_ratio = if_less(0.0, p, fma(p, log_q - first_of_each(log_q, _WIDTH), log_ratio), log_ratio)
    return mass, log_ratio


@lean_kernel
def sum_over_kept_states(program: Program, chosen: Ints, space: Workspace, theta: Floats, sums: Floats) -> int:
    """With q a lane's marginal and p that of lane 0, sum q and p * log(q / p) into `sums` [component, 2, part, lane].

    It defers nothing: the caller has made sure that nothing can underflow.
    """
    plans, components, _ = bare(program)
    value = bare(space.value)
    zero = zeros(_WIDTH)
    pack(bare(theta), value, None, _WIDTH)
    for component in chosen:
        first, end = operations(plans, components, component)
        for op in range(first, end):
            a = operand(plans, components, component, op, A)
            b = operand(plans, components, component, op, B)
            if op < end - 1:
                sum_products(plans, op, a, b, value, zero)
                continue
            mass, log_ratio = _sum_over_results(plans, op, a, b, value, zero)
            store(sums, 2 * component, mass)
            store(sums, 2 * component + 1, log_ratio)
    return 0
