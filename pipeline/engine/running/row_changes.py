"""How the likelihood would change if one row of a CPT had other entries, for many rows and a batch of chains at once.

A component's likelihood P is linear in each CPT, so one backward pass answers exactly for every row, each by itself:

    P(other row) / P = 1 + sum over the row's entries of (other - theta) * d(log P) / d(theta)

The kernel comes in the two forms that `passes` describes.
"""

from typing import NamedTuple

from pipeline.engine.arithmetic import row_bounds
from pipeline.engine.jit import int64, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.lanes import any_less, larger, load, log, scaled_log, store
from pipeline.engine.layout import Program, Workspace
from pipeline.engine.running.passes import backward, forward, must_defer
from pipeline.engine.running.sampled_counts import put_cpts
from pipeline.model.arrays import Ints

_LEAST_RATIO = 1e-12  # Any less is lost in rounding.


class Changes(NamedTuple):
    """Some rows of the CPTs, and their other entries."""

    rows: Ints  # [row, start and end], in order
    first_rows: Ints  # [node + 1]: where each node's begin among those
    other: Vectors  # [cell]
    n_cells: int


@lean_kernel
def weigh_changes(
    program: Program, chosen: Ints, space: Workspace, theta: Vectors, changes: Changes, sums: Vectors
) -> int:
    """Add to `sums` [row + 1] each row's gain in the log-likelihood of the chosen components; and last, that itself.

    Returns how many components it deferred.
    """
    rows, first_rows, other, n_cells = changes
    plans, components, _ = bare(program)
    deferred, value, powers, gradient, _ = bare(space)
    zero = zero_vector()
    put_cpts(theta, n_cells, value, powers)
    n_deferred = 0
    for place in range(len(chosen)):
        component = int64(chosen[place])
        result, power = forward(plans, components, component, value, powers, zero)
        if must_defer(result, powers, zero):
            deferred[n_deferred] = component
            n_deferred += 1
            continue
        weight = components.weight[component]
        sums[len(rows)] += weight * scaled_log(result, power)
        backward(plans, components, component, zero + 1.0, value, powers, gradient, zero)
        pattern = components.pattern[component]
        for cpt in range(components.pattern_starts[pattern], components.pattern_starts[pattern + 1]):
            node = components.nodes[cpt]
            for row in range(first_rows[node], first_rows[node + 1]):
                start, end = row_bounds(rows, row)
                change = zero
                for cell in range(start, end):
                    slope = load(gradient, cell, zero)
                    store(gradient, cell, zero)
                    if powers is not None:  # The scaled form gives theta times the slope.
                        slope /= larger(theta[cell], 1e-300)
                    change += (other[cell] - theta[cell]) * slope
                if any_less(0.0, change * change):
                    sums[row] += weight * log(larger(1.0 + change, _LEAST_RATIO))
    for cell in range(n_cells + 1):
        store(gradient, cell, zero)
    return n_deferred
