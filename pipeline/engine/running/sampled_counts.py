"""Counts of completions that are drawn for a batch of chains at once.

After a forward pass, a component's weight flows from its root down to the CPTs. At each sum it goes to one term,
which is chosen in proportion to its value. What reaches the CPTs' slots is the counts. The kernels come in the two
forms that `passes` describes.
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.chain_lanes import Vectors, uniform, zero_vector
from pipeline.engine.jit.chain_variates import binomial
from pipeline.engine.jit.lanes import (
    Vec,
    any_less,
    double,
    fma,
    if_less,
    load,
    power_of_two,
    store,
)
from pipeline.engine.layout import OUT, A, B, Components, Plans, Program, Workspace
from pipeline.engine.running.backtracking import Sum, factors, sum_at
from pipeline.engine.running.operations import field, offset_lists, operand, operations, root_slot
from pipeline.engine.running.passes import forward, must_defer
from pipeline.engine.running.scaled import split_powers
from pipeline.model.arrays import Floats, Ints

_FEW_RESULTS = 8  # It is quicker to go through so many than to find out which of them have flow.


class Tally(NamedTuple):
    """What `draw_counts` draws with, and where it adds the counts."""

    copies: Floats  # [component]: how many completions to draw
    random: Vectors
    reached: Ints  # [slot], scratch space
    counts: Vectors  # [cell]
    n_cells: int


@inner
def put_cpts(theta: Vectors, n_cells: int, value: Floats, powers: Floats | None) -> None:
    """Put a batch's CPTs in their slots."""
    zero = zero_vector()
    for cell in range(n_cells):
        store(value, cell, theta[cell])
    store(value, n_cells, zero + 1.0)
    if powers is not None:
        split_powers(value, powers, n_cells + 1, zero)


@inner
def _pass_on(
    plans: Plans,
    op: int,
    result: Sum,
    several: bool,
    point: Vec,
    value: Floats,
    powers: Floats | None,
    random: Vectors,
    flow: Floats,
) -> None:
    """Move a result's flow to the factors of its terms.

    `several` copies are shared out by a binomial draw for each term in turn. One goes to the term that lies at
    `point`, a share of the way through the sum.
    """
    zero = zero_vector()
    slot = result[1]
    _, _, k, end = offset_lists(plans, op)
    left = load(flow, slot, zero)
    store(flow, slot, zero)
    total = load(value, slot, zero)
    edge = zero
    while k < end:
        a_slot, b_slot = factors(plans, result, k)
        a_value = load(value, a_slot, zero)
        if powers is not None:
            a_value *= power_of_two(load(powers, a_slot, zero) + load(powers, b_slot, zero) - load(powers, slot, zero))
        before = edge
        edge = fma(a_value, load(value, b_slot, zero), edge)  # As in the forward pass, so the last edge is the total.
        if several:
            drawn = binomial(if_less(edge, total, left, 0.0), edge - before, total - before, random)
            taken = if_less(edge, total, drawn, left)
        else:
            taken = if_less(point * total, edge, left, 0.0)
        left -= taken
        store(flow, a_slot, load(flow, a_slot, zero) + taken)
        store(flow, b_slot, load(flow, b_slot, zero) + taken)
        k += 2


@inner
def _pass_all_on(
    plans: Plans,
    op: int,
    a: int,
    b: int,
    point: Vec,
    value: Floats,
    powers: Floats | None,
    random: Vectors,
    flow: Floats,
) -> None:
    """Move one copy on from whichever of an operation's results it has reached."""
    lists = plans.lists
    slot = int64(field(plans, op, OUT))
    hi, lo_list, sum_list, _ = offset_lists(plans, op)
    while hi < lo_list:
        for lo in range(lo_list, sum_list, 2):
            result = (int64(0), slot, a + lists[hi] + lists[lo], b + lists[hi + 1] + lists[lo + 1])
            _pass_on(plans, op, result, False, point, value, powers, random, flow)
            slot += 1
        hi += 2


@inner
def _let_flow(
    plans: Plans,
    components: Components,
    component: int,
    copies: float,
    value: Floats,
    powers: Floats | None,
    random: Vectors,
    reached: Ints,
    flow: Floats,
) -> None:
    """Draw a whole number of completions for each chain; or one that counts for a fraction."""
    zero = zero_vector()
    first, end = operations(plans, components, component)
    end_slot = root_slot(plans, components, component) + 1
    store(flow, end_slot - 1, zero + copies)
    for op in range(end - 1, first - 1, -1):
        a = operand(plans, components, component, op, A)
        b = operand(plans, components, component, op, B)
        point = double(uniform(random))  # One copy reaches only one of the results.
        first_slot = int64(field(plans, op, OUT))
        if copies <= 1 and end_slot - first_slot <= _FEW_RESULTS:
            _pass_all_on(plans, op, a, b, point, value, powers, random, flow)
        else:
            n_reached = int64(0)  # Listing the results that have flow needs no branch, and they are unpredictable.
            for slot in range(first_slot, end_slot):
                reached[n_reached] = slot
                n_reached += int64(any_less(0.0, load(flow, slot, zero)))
            for place in range(n_reached):
                result = sum_at(plans, op, a, b, int64(reached[place]), int64(0))
                _pass_on(plans, op, result, copies > 1, point, value, powers, random, flow)
        end_slot = first_slot


@lean_kernel
def draw_counts(program: Program, chosen: Ints, space: Workspace, theta: Vectors, tally: Tally) -> int:
    """Add to the tally the counts of completions drawn from P(missing values | observed values, theta).

    If the number of copies is not whole, one more completion is drawn, and counts for the fraction that is left.
    Returns how many components it deferred.
    """
    copies, random, reached, counts, n_cells = bare(tally)
    plans, components, _ = bare(program)
    deferred, value, powers, flow, _ = bare(space)
    zero = zero_vector()
    put_cpts(theta, n_cells, value, powers)
    n_deferred = 0
    for place in range(len(chosen)):
        component = int64(chosen[place])
        result, _ = forward(plans, components, component, value, powers, zero)
        if must_defer(result, powers, zero):
            deferred[n_deferred] = component
            n_deferred += 1
            continue
        left = copies[component]
        while left > 0:
            drawn = left if left < 1 else np.floor(left)
            _let_flow(plans, components, component, drawn, value, powers, random, reached, flow)
            left -= drawn
    for cell in range(n_cells):
        counts[cell] += load(flow, cell, zero)
        store(flow, cell, zero)
    store(flow, n_cells, zero)
    return n_deferred
