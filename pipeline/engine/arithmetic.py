"""Arithmetic over whole CPTs, for the engine and for the kernels of its users.

CPTs are [restart, cell], in either order of memory; EM keeps them in Fortran order, which puts restarts on the lanes.
Every sum runs in a fixed order, so a restart's numbers do not depend on its neighbours.
"""

import numpy as np

from pipeline.engine.jit import inner, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.jit.lanes import (
    Vec,
    at,
    fma,
    if_less,
    larger,
    load,
    load_columns,
    scaled_log,
    smaller,
    splat,
    sqrt,
    store,
    store_columns,
    zeros,
)
from pipeline.engine.threads import map_threads
from pipeline.model.arrays import Floats, Ints

VECTOR_SIZE = 8  # the numbers that a sum takes in at a time
_WIDTH = (0,) * VECTOR_SIZE
BLOCK_CELLS = 2**13  # of large CPTs, that one thread takes at a time
_LANES = 16  # the restarts that EM's arithmetic takes at a time
_RESTARTS = (0,) * _LANES


def kernel_ready(theta: Floats) -> Floats:
    """One array type for every call, so that each kernel is compiled once."""
    usable = theta.dtype == np.float64 and theta.flags.c_contiguous and theta.flags.writeable
    return theta if usable else np.array(theta, np.float64, order="C")


@inner
def row_bounds(rows: Ints, row: int) -> tuple[int, int]:
    """The first cell of one of `rows` [row, start and end], and the cell after its last."""
    return rows[row, 0], rows[row, 1]


@inner
def padded_dot(a: Floats, b: Floats, size: int, scratch: Floats) -> float:
    """The sum of a[i] * b[i] over i < size. `scratch` is [VECTOR_SIZE].

    Both arrays are read up to the next multiple of VECTOR_SIZE, so their products past `size` must be 0.
    """
    zero = zeros(_WIDTH)
    partial_sums = zero
    for vector in range(-(-size // VECTOR_SIZE)):
        partial_sums = fma(load(a, vector, zero), load(b, vector, zero), partial_sums)
    store(scratch, 0, partial_sums)
    total = 0.0
    for lane in range(VECTOR_SIZE):
        total += scratch[lane]
    return total


def log_dot(theta: Floats, weights: Floats) -> Floats:
    """sums[restart] = sum over cells of weight * log(theta), with 0 * log 0 = 0. Weights are [1 or restart, cell]."""
    sums = np.zeros(len(theta))
    _log_dot(kernel_ready(theta), kernel_ready(weights), np.empty(VECTOR_SIZE), sums)
    return sums


@lean_kernel
def _log_dot(theta: Floats, weights: Floats, scratch: Floats, sums: Floats) -> None:
    zero = zeros(_WIDTH)
    for restart in range(len(theta)):
        partial_sums = zero
        for first in range(0, theta.shape[1], VECTOR_SIZE):  # Past the last cell, the terms are 1 * log 1.
            weight = load_columns(weights, restart * (len(weights) > 1), first, zero)
            logs = scaled_log(load_columns(theta, restart, first, zero), zero)
            partial_sums = if_less(zero, weight, fma(weight, logs, partial_sums), partial_sums)
        store(scratch, 0, partial_sums)
        for lane in range(VECTOR_SIZE):
            bare(sums)[restart] += bare(scratch)[lane]


def entropy(theta: Floats) -> Floats:
    """H[restart] = -sum over all cells of theta * log(theta)."""
    return -log_dot(theta, theta)


def by_cell(theta: Floats) -> Floats:
    """CPTs [restart, cell] as contiguous doubles [cell, restart]. If they are in Fortran order, it is a view."""
    return kernel_ready(theta.T)


@lean_kernel
def begin_step(theta: Floats, weights: Floats, counts: Floats, logs: Floats) -> None:
    """The part of an E-step that needs no inference, for CPTs [cell, restart].

    `weights` [cell, 3] are the observed counts, the pseudo-counts, and the rows that miss only the cell's own node:

        counts[cell, restart] = observed + missed * theta
        logs[0, restart] = sum over cells of observed * log(theta)
        logs[1, restart] = sum over cells of pseudo-count * log(theta)
    """
    zero = zeros(_RESTARTS)
    for first in range(0, theta.shape[1], _LANES):
        log_likelihood = zero
        log_prior = zero
        for cell in range(len(theta)):
            observed = splat(bare(weights)[cell, 0], zero)
            pseudo_count = splat(bare(weights)[cell, 1], zero)
            entry = load_columns(theta, cell, first, zero)
            log_entry = scaled_log(entry, zero)
            log_likelihood = if_less(zero, observed, fma(observed, log_entry, log_likelihood), log_likelihood)
            log_prior = if_less(zero, pseudo_count, fma(pseudo_count, log_entry, log_prior), log_prior)
            store_columns(counts, cell, first, fma(bare(weights)[cell, 2], entry, observed))
        store_columns(logs, 0, first, log_likelihood)
        store_columns(logs, 1, first, log_prior)


def normalise(counts: Floats, alpha: np.ndarray, row_starts: Ints, threads: int = 1) -> None:
    """The M-step, in place: counts + alpha, scaled to sum to 1 within each parent configuration.

    A parent configuration whose sum is 0 becomes uniform.
    """
    cells = by_cell(counts)
    n_rows = max(BLOCK_CELLS * len(row_starts) // len(cells), 1)
    blocks = [row_starts[first : first + n_rows + 1] for first in range(0, len(row_starts) - 1, n_rows)]
    list(map_threads(lambda block: normalise_by_cell(cells, alpha, block), blocks, threads))
    if not counts.flags.f_contiguous:
        counts[...] = cells.T


@lean_kernel
def normalise_by_cell(counts: Floats, alpha: Floats, row_starts: Ints) -> None:
    """As `normalise`, of counts [cell, restart]."""
    zero = zeros(_RESTARTS)
    for first in range(0, counts.shape[1], _LANES):
        for row in range(len(row_starts) - 1):
            start = at(row_starts, row)
            end = at(row_starts, row + 1)
            total = zero
            for cell in range(start, end):
                total += load_columns(counts, cell, first, zero) + bare(alpha)[cell]
            for cell in range(start, end):
                smoothed = load_columns(counts, cell, first, zero) + bare(alpha)[cell]
                store_columns(counts, cell, first, if_less(zero, total, smoothed / total, 1 / (end - start)))


def extrapolate(theta: Floats, first: Floats, second: Floats, longest: Floats) -> tuple[Floats, Floats]:
    """SQUAREM's leap (Varadhan and Roland), along the parabola through the square roots of three EM iterates:

        move = sqrt(first) - sqrt(theta)
        bend = sqrt(second) - sqrt(theta) - 2 * move
        length = |move| / |bend|, kept between 1 and `longest` [restart]
        leap = (sqrt(theta) + 2 * length * move + length**2 * bend) ** 2

    Returns the leap, not yet normalised, and its length. A length of 1 leads to `second`.
    """
    leap = np.empty(theta.shape[::-1])
    lengths = np.array([longest])
    _extrapolate(by_cell(theta), by_cell(first), by_cell(second), lengths, leap)
    return leap.T, lengths[0]


@inner
def _parabola(theta: Vec, first: Vec, second: Vec) -> tuple[Vec, Vec, Vec]:
    root = sqrt(theta)
    move = sqrt(first) - root
    return root, move, sqrt(second) - root - 2 * move


@lean_kernel
def _extrapolate(theta: Floats, first: Floats, second: Floats, lengths: Floats, leap: Floats) -> None:
    """The CPTs are [cell, restart]. `lengths` [1, restart] comes in as the longest."""
    zero = zeros(_RESTARTS)
    for restart in range(0, theta.shape[1], _LANES):
        squared_move = zero
        squared_bend = splat(1e-300, zero)
        for cell in range(len(theta)):
            _, move, bend = _parabola(
                load_columns(theta, cell, restart, zero),
                load_columns(first, cell, restart, zero),
                load_columns(second, cell, restart, zero),
            )
            squared_move += move * move
            squared_bend += bend * bend
        length = smaller(larger(sqrt(squared_move / squared_bend), 1.0), load_columns(lengths, 0, restart, zero))
        store_columns(lengths, 0, restart, length)
        for cell in range(len(theta)):
            root, move, bend = _parabola(
                load_columns(theta, cell, restart, zero),
                load_columns(first, cell, restart, zero),
                load_columns(second, cell, restart, zero),
            )
            root += length * (2 * move + length * bend)
            store_columns(leap, cell, restart, root * root)
