"""The E-step of a group of restarts, one on each lane, in singles or in doubles.

`put_cpts` fills the memory, `run_loops` and `run_tiles` each run their own components in it, and `take_counts` reads
the result. The memory is [slot, lane], and its type sets the precision. The gradient of a slot lies `shift` slots on.
CPTs and counts are doubles [cell, restart], of which the group is the columns from `first` on.
"""

from typing import NamedTuple

from pipeline.engine.jit import inner, int64, lean_kernel
from pipeline.engine.jit.bare_arrays import bare, rows_of
from pipeline.engine.jit.lanes import (
    Vec,
    Width,
    at,
    double,
    flush_subnormals,
    fma,
    lanes_less,
    load,
    load_columns,
    on_lanes,
    restore_mode,
    rounded,
    scaled_log,
    splat,
    store,
    store_columns,
    zeros,
    zeros_for,
)
from pipeline.engine.jit.tiles import Tile, differentiate, multiply
from pipeline.engine.layout import (
    A_ADDS,
    A_CLEARED,
    A_FACTOR,
    A_SHIFT,
    B_CLEARED,
    B_FACTOR,
    B_SHIFT,
    BLOCKS,
    K_LIST,
    LISTS_END,
    M_LIST,
    N_LIST,
    OP_FIELDS,
    OUT,
    PRODUCT_FIELDS,
    RESULT,
    RESULT_GRADIENT,
    S_LIST,
    TILE_K,
    TILE_N,
    A,
    B,
    Plans,
    Tiles,
)
from pipeline.engine.running.operations import field, spread_gradient, sum_products
from pipeline.model.arrays import Bools, Floats, Ints


class Group(NamedTuple):
    """Where a group of restarts is run, and how."""

    memory: Floats  # [slot, lane]
    shift: int
    width: Width
    total: Floats  # [lane]: the log-likelihood of the components that have been run
    least: float  # the smallest likelihood that this precision can be trusted with
    wants_counts: bool


class Work(NamedTuple):
    """The components to run. Each array but `bases` has an item for each of them."""

    pattern: Ints
    weight: Floats
    first_base: Ints
    bases: Ints
    lanes: Ints  # the set of lanes on which it is to be run; afterwards, those on which its likelihood was too small


@lean_kernel
def put_cpts(group: Group, theta: Floats, first: int, n_ones: int, looped_slots: int) -> None:
    """Put the CPTs on the lanes, and then the ones. Clear the gradient of all the slots that `run_loops` takes."""
    memory, shift, width, total, _, _ = bare(group)
    zero = zeros_for(memory, width)
    for cell in range(len(theta)):
        store(memory, cell, rounded(load_columns(theta, cell, first, zero), zero))
    for slot in range(len(theta), len(theta) + n_ones):
        store(memory, slot, splat(1.0, zero))
    for slot in range(shift, shift + looped_slots):
        store(memory, slot, zero)
    store(total, 0, zeros(width))


@lean_kernel
def take_counts(group: Group, theta: Floats, first: int, mirrors: Ints, counts: Floats, first_count: int) -> None:
    """Add theta * gradient to the counts, where a cell has that of its mirror too, if there are any.

    To first order, this also takes the rounding of the CPTs out of the log-likelihood.
    """
    memory, shift, width, total, _, _ = bare(group)
    zero = zeros_for(memory, width)
    correction = zeros(width)
    for cell in range(len(theta)):
        entry = load_columns(theta, cell, first, zero)
        gradient = double(load(memory, shift + cell, zero))
        correction = fma(entry - rounded(entry, zero), gradient, correction)
        if len(mirrors):
            gradient += load(memory, shift + at(mirrors, cell), zero)
        store_columns(counts, cell, first_count, fma(entry, gradient, load_columns(counts, cell, first_count, zero)))
    store(total, 0, load(total, 0, correction) + correction)


@inner
def _take_in(likelihood: Vec, weight: float, lanes: Ints, place: int, least: float, total: Floats) -> tuple[Vec, int]:
    """Add weight * log(likelihood) to the total, on those of a component's lanes where the likelihood is large enough.

    Returns the gradient of that, and the set of those lanes. The others stay in `lanes[place]`.
    """
    too_small = lanes_less(likelihood, least)
    taken = lanes[place] & ~too_small
    lanes[place] &= too_small
    term = on_lanes(taken, weight * scaled_log(double(likelihood), 0.0))
    store(total, 0, load(total, 0, term) + term)
    return on_lanes(taken, weight / likelihood), taken


@inner
def _operand(fields: Ints, first_field: int, bases: Ints, first_base: int) -> int:
    """The first slot of an operand, from its factor and then its slot."""
    factor = at(fields, first_field)
    return at(fields, first_field + 1) if factor < 0 else at(bases, first_base + factor)


@lean_kernel
def run_loops(group: Group, work: Work, whole: Plans, is_tiled: Bools) -> None:
    """Run the components whose patterns are not tiled: forwards, and backwards if counts are wanted."""
    value, shift, width, total, least, wants_counts = bare(group)
    patterns, weights, first_bases, bases, lanes = bare(work)
    plans = bare(whole)
    gradient = rows_of(value, shift, len(value))
    zero = zeros_for(value, width)
    mode = flush_subnormals(zero)
    for component in range(len(patterns)):
        pattern = at(patterns, component)
        if at(is_tiled, pattern):
            continue
        first = at(plans.starts, pattern)
        end = at(plans.starts, pattern + 1)
        first_base = at(first_bases, component)
        for op in range(first, end):
            a = _operand(plans.ops, op * OP_FIELDS + A, bases, first_base)
            b = _operand(plans.ops, op * OP_FIELDS + B, bases, first_base)
            sum_products(plans, op, a, b, value, zero)
        root = field(plans, end - 1, OUT)
        likelihood = load(value, root, zero)
        above, taken = _take_in(likelihood, weights[component], lanes, component, least, total)
        if not taken * wants_counts:
            continue
        store(gradient, root, above)
        for op in range(end - 1, first - 1, -1):
            a = _operand(plans.ops, op * OP_FIELDS + A, bases, first_base)
            b = _operand(plans.ops, op * OP_FIELDS + B, bases, first_base)
            spread_gradient(plans, op, a, b, value, gradient, zero)
    restore_mode(mode)


@inner
def _run_product(
    memory: Floats, products: Ints, lists: Ints, product: int, a: int, b: int, is_backwards: bool, zero: Vec
) -> None:
    """Pass all the tiles over each block of a product, whose operands start at `a` and `b`."""
    out = at(products, product + (RESULT_GRADIENT if is_backwards else RESULT))
    a_shift = at(products, product + A_SHIFT)
    b_shift = at(products, product + B_SHIFT)
    s_list = at(products, product + S_LIST)
    n_list = at(products, product + N_LIST)
    k_list = at(products, product + K_LIST)
    end = at(products, product + LISTS_END)
    k_side = at(products, product + TILE_K)
    n_side = at(products, product + TILE_N)
    if is_backwards:
        for cell in range(at(products, product + A_CLEARED)):
            store(memory, a + a_shift + cell, zero)
        for cell in range(at(products, product + B_CLEARED)):
            store(memory, b + b_shift + cell, zero)
    for block in range(at(products, product + BLOCKS), s_list):
        a_block = a + at(lists, 3 * block)
        b_block = b + at(lists, 3 * block + 1)
        k = k_list
        while k < end:
            n = n_list
            while n < k_list:
                adds = at(products, product + A_ADDS) | (n > n_list) if is_backwards else int64(k > k_list)
                tile = Tile(
                    a=a_block,
                    b=b_block,
                    out=out + at(lists, 3 * block + 2),
                    a_gradient=a_block + a_shift,
                    b_gradient=b_block + b_shift,
                    s=s_list,
                    m=at(products, product + M_LIST),
                    m_end=n_list,
                    k=k,
                    n=n,
                    adds=adds,
                    adds_to_b=int64(b_shift > 0),
                )
                if is_backwards:
                    differentiate(memory, lists, tile, min(k_side, end - k), min(n_side, k_list - n), zero)
                else:
                    multiply(memory, lists, tile, min(k_side, end - k), min(n_side, k_list - n), zero)
                n += n_side
            k += k_side


@lean_kernel
def run_tiles(group: Group, work: Work, tiles: Tiles) -> None:
    """Run the components that are among the tiles: forwards, and backwards if counts are wanted."""
    memory, _, width, total, least, wants_counts = bare(group)
    patterns, weights, first_bases, bases, lanes = bare(work)
    starts, products, lists = bare(tiles)
    zero = zeros_for(memory, width)
    mode = flush_subnormals(zero)
    for place in range(len(patterns)):
        first = at(starts, at(patterns, place)) * PRODUCT_FIELDS
        end = at(starts, at(patterns, place) + 1) * PRODUCT_FIELDS
        first_base = at(first_bases, place)
        product = first
        step = int64(PRODUCT_FIELDS)  # One loop goes there and back, so that the tiles' code is compiled once.
        while first <= product < end:
            a = _operand(products, product + A_FACTOR, bases, first_base)
            b = _operand(products, product + B_FACTOR, bases, first_base)
            _run_product(memory, products, lists, product, a, b, step < 0, zero)
            if product + step < end:
                product += step
                continue
            root = at(products, product + RESULT)
            likelihood = load(memory, root, zero)
            above, taken = _take_in(likelihood, weights[place], lanes, place, least, total)
            if not taken * wants_counts:
                break
            store(memory, root, above)
            step = -step
    restore_mode(mode)
