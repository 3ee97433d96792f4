"""Recast plans of large operations as batches of matrix products:

    out[s, m, n] = sum over k of a[s, m, k] * b[s, k, n]

An axis of the result belongs to s if both operands have it, to m if only a has it, and to n if only b has it. The
operands are swapped if that makes m the longer, since a tile of b stays in registers while m runs. The slowest axes of
s and m are split off as blocks, so that a block stays in the cache while all the tiles pass over it.

A result is read by one operation. If that visits each of its cells once, their gradient is written over them.
"""

from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, lean_kernel, outlined
from pipeline.engine.jit.bare_arrays import bare, rows_of
from pipeline.engine.jit.tiles import LARGEST_AREA, LONGEST_SIDE
from pipeline.engine.layout import (
    A_ADDS,
    A_CLEARED,
    A_FACTOR,
    A_SHIFT,
    A_SLOT,
    B_CLEARED,
    B_FACTOR,
    B_SHIFT,
    B_SLOT,
    BLOCKS,
    FACTOR,
    LISTS,
    LISTS_END,
    MAKER,
    N_HI,
    N_LO,
    N_SUM,
    OUT,
    PRODUCT_FIELDS,
    RESULT,
    RESULT_GRADIENT,
    SLOT,
    TILE_K,
    TILE_N,
    A,
    B,
    Plans,
    Tiles,
)
from pipeline.model.arrays import Bools, Ints

_BLOCK = 64  # rows of a, unless the square root of the result's size is more. It sets the order of sums.
_MOST_AXES = 64
# An axis is a row of these fields:
_A_STRIDE, _B_STRIDE, _OUT_STRIDE, _STATES, _LIST = range(5)
_AXIS_FIELDS = 5
# The lists, in the order in which a product has them:
_BLOCKS, _S, _M, _N, _K = range(5)
_N_LISTS = 5
# What is noted of each operation:
_IS_SWAPPED, _A_REPEATS, _B_REPEATS = range(3)


class _Output(NamedTuple):
    """The arrays that the kernel fills."""

    notes: Ints  # [operation, note]
    sizes: Ints  # [operation, list]
    lists: Ints  # as in `Tiles`


def write_tiles(plans: Plans, is_chosen: Bools, shift: int) -> Tiles:
    """The products of the chosen patterns [pattern]. A gradient that is kept apart lies `shift` slots on."""
    lengths = np.diff(plans.starts)
    starts = np.concatenate([[0], np.cumsum(lengths * is_chosen)])
    ops = plans.ops[np.repeat(is_chosen, lengths)]
    notes = np.zeros((len(ops), 3), np.int32)
    sizes = np.empty((len(ops), _N_LISTS), np.int32)
    axes = np.empty((_MOST_AXES, _AXIS_FIELDS), np.int64)
    chosen = Plans(starts, ops, plans.lists)
    _write_lists(chosen, axes, _Output(notes, sizes, np.empty((0, 3), np.int32)))
    lists = np.zeros((sizes.sum(), 3), np.int32)
    _write_lists(chosen, axes, _Output(notes, sizes, lists))

    products = np.zeros((len(ops), PRODUCT_FIELDS), np.int32)
    ends = np.cumsum(sizes).reshape(sizes.shape)
    products[:, BLOCKS:LISTS_END] = ends - sizes
    products[:, LISTS_END] = ends[:, -1]
    products[:, RESULT] = products[:, RESULT_GRADIENT] = ops[:, OUT]

    is_swapped, a_repeats, b_repeats = notes.T.astype(bool)
    products[:, TILE_N] = n_side = _even_side(sizes[:, _N], LONGEST_SIDE)
    # Where k repeats a cell of a, taking one k at a time keeps the order of that cell's sum the same on any CPU.
    longest_k_side = np.where(a_repeats, 1, np.minimum(LARGEST_AREA // n_side, LONGEST_SIDE))
    products[:, TILE_K] = _even_side(sizes[:, _K], longest_k_side)

    first = ops[:, A : A + 3]
    second = ops[:, B : B + 3]
    a = np.where(is_swapped[:, None], second, first)
    b = np.where(is_swapped[:, None], first, second)
    products[:, A_ADDS] = a_adds = (a[:, MAKER] < 0) | a_repeats
    products[:, A_SHIFT] = shift * (a_adds | (sizes[:, _N] > n_side))
    products[:, B_SHIFT] = shift * ((b[:, MAKER] < 0) | b_repeats)
    first_of_plan = np.repeat(starts[:-1], np.diff(starts))
    for operand, repeats, (factor, slot, shifted, cleared) in (
        (a, a_repeats, (A_FACTOR, A_SLOT, A_SHIFT, A_CLEARED)),
        (b, b_repeats, (B_FACTOR, B_SLOT, B_SHIFT, B_CLEARED)),
    ):
        products[:, factor] = operand[:, FACTOR]
        products[:, slot] = operand[:, SLOT]
        readers = np.flatnonzero(operand[:, MAKER] >= 0)
        makers = first_of_plan[readers] + operand[readers, MAKER]
        products[makers, RESULT_GRADIENT] += products[readers, shifted]
        products[readers, cleared] = repeats[readers] * ops[makers, N_HI] * ops[makers, N_LO]
    return Tiles(starts, products, lists)


def _even_side(length: Ints, longest: Ints | int) -> Ints:
    """The side of the fewest tiles that cover a length, and are about equal."""
    n_tiles = -(-length // longest)
    return -(-length // n_tiles)


@outlined
def _find_axes(pairs: Ints, length: int, out_stride: int, axes: Ints, n_axes: int) -> int:
    """Undo one of a plan's lists of offsets: add its axes to the first `n_axes`, fastest first. Returns how many.

    An axis lasts while the offsets grow evenly. It is cut into axes of a prime number of states.
    """
    step = int64(1)
    while step < length:
        a_stride = pairs[2 * step]
        b_stride = pairs[2 * step + 1]
        run = int64(2)
        while step * run < length:
            if (pairs[2 * step * run] != run * a_stride) | (pairs[2 * step * run + 1] != run * b_stride):
                break
            run += 1
        states = int64(2)
        while run % states:
            states += 1
        axes[n_axes, _A_STRIDE] = a_stride
        axes[n_axes, _B_STRIDE] = b_stride
        axes[n_axes, _OUT_STRIDE] = out_stride * step
        axes[n_axes, _STATES] = states
        n_axes += 1
        step *= states
    return n_axes


@inner
def _sort_axes(axes: Ints, size: int, notes: Ints, op: int) -> None:
    """Swap the operands if need be, give each axis to a list, and note whether a cell of either is visited twice."""
    a_alone = int64(1)
    b_alone = int64(1)
    for axis in range(len(axes)):
        if axes[axis, _OUT_STRIDE]:
            a_alone *= 1 if axes[axis, _B_STRIDE] else axes[axis, _STATES]
            b_alone *= 1 if axes[axis, _A_STRIDE] else axes[axis, _STATES]
    notes[op, _IS_SWAPPED] = b_alone > a_alone
    for axis in range(len(axes)):
        if b_alone > a_alone:
            axes[axis, _A_STRIDE], axes[axis, _B_STRIDE] = axes[axis, _B_STRIDE], axes[axis, _A_STRIDE]
        lacks_a = axes[axis, _A_STRIDE] == 0
        lacks_b = axes[axis, _B_STRIDE] == 0
        if axes[axis, _OUT_STRIDE]:
            axes[axis, _LIST] = _M if lacks_b else _N if lacks_a else _S
        else:
            axes[axis, _LIST] = _K
            notes[op, _A_REPEATS] |= lacks_a
            notes[op, _B_REPEATS] |= lacks_b
    rows = int64(1)
    for kind in range(_M, _BLOCKS, -1):
        for axis in range(len(axes)):
            if axes[axis, _LIST] != kind:
                continue
            more_rows = rows * axes[axis, _STATES]
            if (rows == 1) | (more_rows <= _BLOCK) | (more_rows * more_rows <= size):
                rows = more_rows
            else:
                axes[axis, _LIST] = _BLOCKS
                notes[op, _B_REPEATS] |= kind == _M


@lean_kernel
def _write_lists(plans: Plans, scratch: Ints, output: _Output) -> None:
    """Fill the output for all the operations. If its lists are empty, they are only measured."""
    _, ops, pairs = bare(plans)
    notes, sizes, lists = bare(output)
    axes = bare(scratch)
    start = int64(0)
    for op in range(len(ops)):
        n_hi = int64(ops[op, N_HI])
        n_lo = int64(ops[op, N_LO])
        his = rows_of(pairs, ops[op, LISTS], len(pairs))
        los = rows_of(his, 2 * n_hi, len(his))
        n_axes = _find_axes(los, n_lo, int64(1), axes, int64(0))
        n_axes = _find_axes(his, n_hi, n_lo, axes, n_axes)
        n_axes = _find_axes(rows_of(los, 2 * n_lo, len(los)), int64(ops[op, N_SUM]), int64(0), axes, n_axes)
        _sort_axes(rows_of(axes, 0, n_axes), n_hi * n_lo, notes, op)
        for kind in range(_N_LISTS):
            # A list starts as one entry of zeros. Each axis repeats it for each further state, one stride on.
            length = int64(1)
            for axis in range(n_axes):
                if axes[axis, _LIST] != kind:
                    continue
                if len(lists):
                    for entry in range(start + length, start + length * axes[axis, _STATES]):
                        for stride in range(_OUT_STRIDE + 1):
                            lists[entry, stride] = lists[entry - length, stride] + axes[axis, stride]
                length *= axes[axis, _STATES]
            sizes[op, kind] = length
            start += length
