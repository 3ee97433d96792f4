"""Walk a finished forward pass from its root to the CPTs, choosing one term of each sum: a joint completion.

A term is chosen in proportion to its value for a draw from the posterior, or as the largest for the most probable
completion. The kernels come in the two forms that `passes` describes.
"""

import math

import numpy as np

from pipeline.engine.jit import inner, int64, kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.lanes import at, splat, zeros
from pipeline.engine.layout import FACTOR, MAKER, N_LO, OUT, A, B, Components, Families, Plans, Program, Workspace
from pipeline.engine.running.operations import field, offset_lists, operand, operations
from pipeline.engine.running.passes import backward, expected_count, forward, forward_max, must_defer, pack
from pipeline.model.arrays import Floats, Ints

_VANISHING_POWER = -1100.0  # 2 to this power is 0 in a double

# One result of an operation, on one lane: the lane, the result's slot, and the slots of its first term's two factors.
Sum = tuple[int, int, int, int]


@inner
def sum_at(plans: Plans, op: int, a: int, b: int, slot: int, lane: int) -> Sum:
    """The result in a slot, of an operation whose operands start at `a` and `b`."""
    hi_list, lo_list, _, _ = offset_lists(plans, op)
    hi_index = 0
    lo_index = slot - field(plans, op, OUT)
    if lo_list - hi_list > 2:  # Most operations have one hi, and need no division.
        hi_index, lo_index = divmod(lo_index, field(plans, op, N_LO))
    hi = hi_list + 2 * hi_index
    lo = lo_list + 2 * lo_index
    a_slot = a + at(plans.lists, hi) + at(plans.lists, lo)
    b_slot = b + at(plans.lists, hi + 1) + at(plans.lists, lo + 1)
    return lane, slot, a_slot, b_slot


@inner
def factors(plans: Plans, result: Sum, k: int) -> tuple[int, int]:
    """The slots of the two factors of a result's term k."""
    _, _, a_slot, b_slot = result
    return a_slot + at(plans.lists, k), b_slot + at(plans.lists, k + 1)


@inner
def term_of(plans: Plans, value: Floats, powers: Floats | None, result: Sum, k: int) -> float:
    """A result's term k, in the scale of that result."""
    a_slot, b_slot = factors(plans, result, k)
    lane = np.uint64(result[0])  # An unsigned index spares the test for a negative one.
    product = value[np.uint64(a_slot), lane] * value[np.uint64(b_slot), lane]
    if powers is None:
        return product
    power = powers[a_slot, lane] + powers[b_slot, lane] - powers[result[1], lane]
    return math.ldexp(product, int(min(max(power, _VANISHING_POWER), 0.0)))


@inner
def _largest_term(plans: Plans, value: Floats, powers: Floats | None, result: Sum, first: int, end: int) -> int:
    chosen = first
    for k in range(first, end, 2):
        if term_of(plans, value, powers, result, k) > term_of(plans, value, powers, result, chosen):
            chosen = k
    return chosen


@inner
def _drawn_term(
    plans: Plans, value: Floats, powers: Floats | None, result: Sum, first: int, end: int, uniform: float
) -> int:
    """A term, in proportion to its value, by a `uniform` draw from [0, 1)."""
    total = 0.0
    k = first
    while k < end:
        total += term_of(plans, value, powers, result, k)
        k += 2
    point = uniform * total
    edge = 0.0
    chosen = first
    k = first
    while k < end - 2:  # Counting the edges passed needs no branch, and the choice is unpredictable.
        edge += term_of(plans, value, powers, result, k)
        chosen += 2 * (edge <= point)
        k += 2
    return chosen


@inner
def _place(plans: Plans, op: int, side: int, n_ops: int) -> int:
    """The row of `path` that records an operand: its operation's, or after those, its CPT's. -1 is spare."""
    factor = field(plans, op, side + FACTOR)
    return n_ops + factor if factor >= 0 else field(plans, op, side + MAKER)


@inner
def _trace(
    plans: Plans,
    components: Components,
    component: int,
    value: Floats,
    powers: Floats | None,
    lanes: int,
    rng: np.random.Generator,
    greedy: bool,
    path: Ints,
) -> int:
    """Write one completion for each lane to `path` [place, lane]. Returns the place where the CPTs' entries start."""
    first, end = operations(plans, components, component)
    n_ops = end - first
    for lane in range(lanes):
        path[n_ops - 1, lane] = field(plans, end - 1, OUT)
    for op in range(end - 1, first - 1, -1):
        a = operand(plans, components, component, op, A)
        b = operand(plans, components, component, op, B)
        a_place = _place(plans, op, A, n_ops)
        b_place = _place(plans, op, B, n_ops)
        _, _, sum_list, sum_end = offset_lists(plans, op)
        for lane in range(lanes):
            result = sum_at(plans, op, a, b, path[op - first, lane], lane)
            k = sum_list
            if greedy:
                k = _largest_term(plans, value, powers, result, sum_list, sum_end)
            elif sum_end - sum_list > 2:
                k = _drawn_term(plans, value, powers, result, sum_list, sum_end, rng.random())
            path[a_place, lane], path[b_place, lane] = factors(plans, result, k)
    return n_ops


@inner
def _cpt_range(components: Components, component: int) -> tuple[int, int]:
    """Where a component's CPTs lie in `components.nodes`."""
    pattern = components.pattern[component]
    return components.pattern_starts[pattern], components.pattern_starts[pattern + 1]


@kernel
def best_counts(
    program: Program, chosen: Ints, space: Workspace, theta: Floats, rng: np.random.Generator, counts: Floats
) -> int:
    """Add the counts [restart, cell] of each component's most probable completion. Returns how many it deferred.

    Nothing is drawn from `rng`, which only `_trace` asks for.
    """
    plans, components, longest_plan = program
    deferred, value, powers, _, width = space
    zero = zeros(width)
    n_restarts = len(theta)
    path = np.empty((2 * longest_plan + 2, len(width)), np.int64)
    pack(theta, value, powers, width)
    n_deferred = 0
    for component in chosen:
        result, _ = forward_max(plans, components, component, value, powers, zero)
        if must_defer(result, powers, zero):
            deferred[n_deferred] = component
            n_deferred += 1
            continue
        first, end = _cpt_range(components, component)
        cells = _trace(plans, components, component, value, powers, n_restarts, rng, True, path)
        for cpt in range(end - first):
            for lane in range(n_restarts):
                counts[lane, path[cells + cpt, lane]] += components.weight[component]
    return n_deferred


@kernel
def complete(
    program: Program,
    chosen: Ints,
    space: Workspace,
    theta: Floats,
    families: Families,
    rng: np.random.Generator,
    greedy: bool,
    filled: Ints,
) -> int:
    """Complete `filled` [draw, row, node] from unmerged components, at random or with the most probable states.

    Returns how many components it deferred.
    """
    plans, components, longest_plan = bare(program)
    deferred, value, powers, _, width = bare(space)
    zero = zeros(width)
    path = np.empty((2 * longest_plan + 2, 1), np.int64)
    pack(bare(theta), value, powers, width)
    n_deferred = 0
    for component in chosen:
        if greedy:
            result, _ = forward_max(plans, components, component, value, powers, zero)
        else:
            result, _ = forward(plans, components, component, value, powers, zero)
        if must_defer(result, powers, zero):
            deferred[n_deferred] = component
            n_deferred += 1
            continue
        first, end = _cpt_range(components, component)
        for draw in range(len(filled)):
            cells = _trace(plans, components, component, value, powers, int64(1), rng, greedy, path)
            for cpt in range(end - first):
                node = components.nodes[first + cpt]
                state = (path[cells + cpt, 0] - families.offsets[node]) % families.cards[node]
                filled[draw, components.row[component], node] = state
    return n_deferred


@kernel
def missing_marginals(
    program: Program,
    chosen: Ints,
    space: Workspace,
    theta: Floats,
    families: Families,
    columns: Ints,
    marginals: Floats,
) -> int:
    """marginals[row, columns[node] + state] += P(node = state | row), for each missing value of unmerged components.

    That is the sum of the expected counts of the node's cells for that state. It defers nothing: a marginal can
    underflow where the likelihood does not, so the caller chooses the form beforehand. A node whose column is
    negative is left out.
    """
    plans, components, _ = program
    _, value, powers, gradient, width = space
    zero = zeros(width)
    pack(theta, value, powers, width)
    for component in chosen:
        first, end = _cpt_range(components, component)
        for cpt in range(first, end):
            node = components.nodes[cpt]
            if components.is_missing[cpt] and columns[node] >= 0:
                for cell in range(families.offsets[node], families.offsets[node + 1]):
                    gradient[cell, 0] = 0.0
        forward(plans, components, component, value, powers, zero)
        backward(plans, components, component, splat(1.0, zero), value, powers, gradient, zero)
        for cpt in range(first, end):
            node = components.nodes[cpt]
            if components.is_missing[cpt] and columns[node] >= 0:
                for cell in range(families.offsets[node], families.offsets[node + 1]):
                    column = columns[node] + (cell - families.offsets[node]) % families.cards[node]
                    marginals[components.row[component], column] += expected_count(value, powers, gradient, cell, 0)
    gradient[:] = 0.0
    return 0
