"""Run plans forwards, for the likelihood, and backwards, for the expected counts, one component at a time.

Every kernel comes in two forms, and numba compiles each when it is first needed. With `powers` None it works in plain
doubles, and lists in `deferred` the components whose likelihood is too small to trust. With an array of powers it works
in the form of `scaled`, which is slower and cannot underflow.
"""

from collections.abc import Callable
from typing import Any

from pipeline.engine.jit import inner, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.lanes import Vec, Width, any_less, fma, if_less, load, scaled_log, splat, store, zeros
from pipeline.engine.layout import A, B, Components, Plans, Program, Workspace
from pipeline.engine.running.operations import contraction, operand, operations, root_slot, spread_gradient
from pipeline.engine.running.scaled import scaled_contraction, split_powers, spread_flow
from pipeline.model.arrays import Floats, Ints

# No value or gradient of the likelihood is above 1, so an underflow takes less than 1e-307 from it. A likelihood
# above 2**_SAFE_POWER, which is about 1e-200, has therefore lost nothing that a double could show.
_SAFE_POWER = -664.0
LEAST_DOUBLE = 2.0**_SAFE_POWER


@inner
def _larger_product(a: Vec, b: Vec, largest: Vec) -> Vec:
    product = a * b
    return if_less(largest, product, product, largest)


def _forward_with(accumulate: Callable[..., Any]) -> Callable[..., Any]:
    contract = contraction(accumulate)
    contract_scaled = scaled_contraction(accumulate)

    @inner
    def forward(
        plans: Plans, components: Components, component: int, value: Floats, powers: Floats | None, zero: Vec
    ) -> tuple[Vec, Vec]:
        """Run a component's plan. Returns its result, as a number and a power of two."""
        first, end = operations(plans, components, component)
        for op in range(first, end):
            a = operand(plans, components, component, op, A)
            b = operand(plans, components, component, op, B)
            if powers is None:
                contract(plans, op, a, b, value, zero)
            else:
                contract_scaled(plans, op, a, b, value, powers, zero)
        root = root_slot(plans, components, component)
        if powers is None:
            return load(value, root, zero), zero
        return load(value, root, zero), load(powers, root, zero)

    return forward


forward = _forward_with(fma)  # the sum over a component's completions: its likelihood
forward_max = _forward_with(_larger_product)  # the probability of its most probable completion


@inner
def must_defer(result: Vec, powers: Floats | None, zero: Vec) -> bool:
    """Whether a forward pass in plain doubles may have underflowed, on any lane."""
    return powers is None and any_less(result, splat(LEAST_DOUBLE, zero))


@inner
def backward(
    plans: Plans,
    components: Components,
    component: int,
    weight: Vec,
    value: Floats,
    powers: Floats | None,
    gradient: Floats,
    zero: Vec,
) -> None:
    """After `forward`, add the gradient of weight * log(likelihood) to the CPTs' slots; if scaled, its flow."""
    root = root_slot(plans, components, component)
    if powers is None:
        store(gradient, root, if_less(zero, weight, weight / load(value, root, zero), zero))
    else:
        store(gradient, root, weight)
    first, end = operations(plans, components, component)
    for op in range(end - 1, first - 1, -1):
        a = operand(plans, components, component, op, A)
        b = operand(plans, components, component, op, B)
        if powers is None:
            spread_gradient(plans, op, a, b, value, gradient, zero)
        else:
            spread_flow(plans, op, a, b, value, powers, gradient, zero)


@inner
def expected_count(value: Floats, powers: Floats | None, gradient: Floats, cell: int, lane: int) -> float:
    """After `backward`: N = theta * d(log-likelihood) / d(theta) (Darwiche, 2003)."""
    if powers is None:
        return value[cell, lane] * gradient[cell, lane]
    return gradient[cell, lane]


@inner
def pack(theta: Floats, value: Floats, powers: Floats | None, width: Width) -> None:
    """Put [restart, cell] on the lanes. Spare lanes repeat the last restart, so that they stay finite."""
    n_cells = theta.shape[1]
    for cell in range(n_cells):
        for lane in range(len(width)):
            value[cell, lane] = theta[min(lane, len(theta) - 1), cell]
    for lane in range(len(width)):
        value[n_cells, lane] = 1.0
    if powers is not None:
        split_powers(value, powers, n_cells + 1, zeros(width))


@inner
def _on_own_lanes(weight: Vec, result: Vec, power: Vec, powers: Floats | None, zero: Vec) -> Vec:
    """The weight, on the lanes that this form answers for. So no restart's numbers depend on its neighbours."""
    if powers is None:
        return if_less(result, splat(LEAST_DOUBLE, zero), zero, weight)
    return if_less(power, splat(_SAFE_POWER, zero), weight, zero)


@lean_kernel
def expect(
    program: Program, chosen: Ints, space: Workspace, theta: Floats, log_likelihood: Floats, counts: Floats
) -> int:
    """The E-step of the chosen components c, for the CPTs `theta` [restart, cell]:

        log_likelihood[restart] += sum over c of weight[c] * log P(c)
        counts[restart, cell] += sum over c of weight[c] * P(cell | c)

    Returns how many components it deferred. `gradient` comes in, and is left, all zeros.
    """
    plans, components, _ = bare(program)
    deferred, value, powers, gradient, width = bare(space)
    zero = zeros(width)
    pack(theta, value, powers, width)
    total = zero
    n_deferred = 0
    for component in chosen:
        result, power = forward(plans, components, component, value, powers, zero)
        weight = _on_own_lanes(splat(components.weight[component], zero), result, power, powers, zero)
        if must_defer(result, powers, zero):
            deferred[n_deferred] = component
            n_deferred += 1
            if not any_less(zero, weight):
                continue
        backward(plans, components, component, weight, value, powers, gradient, zero)
        total = total + if_less(zero, weight, weight * scaled_log(result, power), zero)

    n_cells = theta.shape[1]
    for cell in range(n_cells):
        for lane in range(len(theta)):
            counts[lane, cell] += expected_count(value, powers, gradient, cell, lane)
        store(gradient, cell, zero)
    spare = n_cells  # The gradient of the slot that holds 1 is of no use, so the total leaves its vector there.
    store(gradient, spare, total)
    for lane in range(len(theta)):
        log_likelihood[lane] += gradient[spare, lane]
    store(gradient, spare, zero)
    return n_deferred


@lean_kernel
def evaluate(program: Program, chosen: Ints, space: Workspace, theta: Floats, logs: Floats) -> int:
    """logs[component, lane] = log P(component), unweighted. The last component's results stay in `value`.

    Returns how many components it deferred.
    """
    plans, components, _ = bare(program)
    deferred, value, powers, _, width = bare(space)
    zero = zeros(width)
    pack(theta, value, powers, width)
    n_deferred = 0
    for component in chosen:
        result, power = forward(plans, components, component, value, powers, zero)
        store(logs, component, scaled_log(result, power))
        if must_defer(result, powers, zero):
            deferred[n_deferred] = component
            n_deferred += 1
    return n_deferred
