"""One operation of a plan, in plain doubles: where its operands lie, its results, and its gradient.

An operation multiplies two arrays and sums some variables out of the product:

    out[hi, lo] = sum over k of a[hi + lo + k] * b[hi + lo + k]

Each of hi, lo and k runs over a list of pairs: an offset in a, and an offset in b.
"""

from collections.abc import Callable
from typing import Any

from pipeline.engine.jit import inner
from pipeline.engine.jit.lanes import Vec, at, fma, load, store
from pipeline.engine.layout import FACTOR, LISTS, N_HI, N_LO, N_SUM, OP_FIELDS, OUT, SLOT, Components, Plans
from pipeline.model.arrays import Floats


@inner
def field(plans: Plans, op: int, name: int) -> int:
    """One of an operation's fields, which `layout` names."""
    return at(plans.ops, op * OP_FIELDS + name)


@inner
def operand(plans: Plans, components: Components, component: int, op: int, side: int) -> int:
    """The first slot of an operation's operand, for one component."""
    factor = field(plans, op, side + FACTOR)
    if factor < 0:
        return field(plans, op, side + SLOT)
    return at(components.bases, at(components.first_base, component) + factor)


@inner
def operations(plans: Plans, components: Components, component: int) -> tuple[int, int]:
    """The first operation of a component's plan, and the one after its last."""
    pattern = at(components.pattern, component)
    return at(plans.starts, pattern), at(plans.starts, pattern + 1)


@inner
def root_slot(plans: Plans, components: Components, component: int) -> int:
    """The slot of a component's result: the first result of its last operation."""
    _, end = operations(plans, components, component)
    return field(plans, end - 1, OUT)


@inner
def offset_lists(plans: Plans, op: int) -> tuple[int, int, int, int]:
    """Where the hi, lo and summed lists start, and where the last one ends."""
    hi_list = field(plans, op, LISTS)
    lo_list = hi_list + 2 * field(plans, op, N_HI)
    sum_list = lo_list + 2 * field(plans, op, N_LO)
    return hi_list, lo_list, sum_list, sum_list + 2 * field(plans, op, N_SUM)


def contraction(accumulate: Callable[..., Any]) -> Callable[..., Any]:
    """The function that writes an operation's results. `accumulate(x, y, total)` takes in one term, x * y."""

    @inner
    def contract(plans: Plans, op: int, a: int, b: int, value: Floats, zero: Vec) -> None:
        lists = plans.lists
        out = field(plans, op, OUT)
        hi, lo_list, sum_list, end = offset_lists(plans, op)
        while hi < lo_list:
            a_hi = a + at(lists, hi)
            b_hi = b + at(lists, hi + 1)
            lo = lo_list
            while lo < sum_list:
                a_lo = a_hi + at(lists, lo)
                b_lo = b_hi + at(lists, lo + 1)
                total = load(value, a_lo, zero) * load(value, b_lo, zero)  # The first summed offsets are 0.
                k = sum_list + 2
                while k < end:
                    a_value = load(value, a_lo + at(lists, k), zero)
                    b_value = load(value, b_lo + at(lists, k + 1), zero)
                    total = accumulate(a_value, b_value, total)
                    k += 2
                store(value, out, total)
                out += 1
                lo += 2
            hi += 2

    return contract


@inner
def spread_gradient(plans: Plans, op: int, a: int, b: int, value: Floats, gradient: Floats, zero: Vec) -> None:
    """The chain rule, for each term a * b of each result:

        gradient[a] += gradient[out] * value[b]
        gradient[b] += gradient[out] * value[a]

    The results' own gradient is left at zero, for the next component.
    """
    lists = plans.lists
    out = field(plans, op, OUT)
    hi, lo_list, sum_list, end = offset_lists(plans, op)
    while hi < lo_list:
        a_hi = a + at(lists, hi)
        b_hi = b + at(lists, hi + 1)
        lo = lo_list
        while lo < sum_list:
            a_lo = a_hi + at(lists, lo)
            b_lo = b_hi + at(lists, lo + 1)
            above = load(gradient, out, zero)
            store(gradient, out, zero)
            k = sum_list
            while k < end:
                a_slot = a_lo + at(lists, k)
                b_slot = b_lo + at(lists, k + 1)
                store(gradient, a_slot, fma(above, load(value, b_slot, zero), load(gradient, a_slot, zero)))
                store(gradient, b_slot, fma(above, load(value, a_slot, zero), load(gradient, b_slot, zero)))
                k += 2
            out += 1
            lo += 2
        hi += 2


sum_products = contraction(fma)
