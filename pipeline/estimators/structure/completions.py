"""Given a graph and its CPTs, a draw of the missing values.

The graph changes all the time, so no circuit is compiled for it. Each missing value is drawn given the rest of its row.
Where CPTs are nearly deterministic that cannot move values which go together, so a Metropolis step also redraws a value
from its own CPT, and with it whatever missing values below it see their parents change.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, kernel, outlined
from pipeline.engine.jit.bare_arrays import bare
from pipeline.estimators.structure.rows import OBSERVED, Rows
from pipeline.estimators.structure.scores import Scorer
from pipeline.estimators.structure.tables import drawn
from pipeline.model.arrays import Floats, Ints

_CHILDREN_PER_RESCALING = 8


class Layout(NamedTuple):
    """A graph, and where its CPTs lie in a flat array."""

    offsets: Ints  # [node + 1]
    ranks: Ints  # [node], parents first
    first_children: Ints  # [node + 2], into the next two. The last is scratch space.
    children: Ints  # [arc]
    strides: Ints  # [arc]: the cells between two states of the parent, in the child's CPT


def new_layout(n_nodes: int, most_arcs: int) -> Layout:
    """With room for any graph."""
    return Layout(*(np.zeros(size, np.int64) for size in (n_nodes + 1, n_nodes, n_nodes + 2, most_arcs, most_arcs)))


@kernel
def lay_out(sets: Ints, cards: Ints, layout: Layout) -> None:
    """Write the layout of the graph in the first rows of `sets`."""
    offsets, ranks, first_children, children, strides = layout
    n_nodes = len(cards)
    for node in range(n_nodes + 2):
        first_children[node] = 0
    for node in range(n_nodes):
        for place in range(1, sets[node, 0] + 1):
            first_children[sets[node, place] + 2] += 1
    for node in range(n_nodes):
        first_children[node + 2] += first_children[node + 1]
    waiting = np.zeros(n_nodes, np.int64)
    order = np.zeros(n_nodes, np.int64)
    n_ready = 0
    for node in range(n_nodes):
        size = cards[node]
        for place in range(sets[node, 0], 0, -1):
            parent = sets[node, place]
            children[first_children[parent + 1]] = node
            strides[first_children[parent + 1]] = size
            first_children[parent + 1] += 1
            size *= cards[parent]
        offsets[node + 1] = offsets[node] + size
        waiting[node] = sets[node, 0]
        if not waiting[node]:
            order[n_ready] = node
            n_ready += 1
    for rank in range(n_nodes):
        ranks[order[rank]] = rank
        for arc in range(first_children[order[rank]], first_children[order[rank] + 1]):
            waiting[children[arc]] -= 1
            if not waiting[children[arc]]:
                order[n_ready] = children[arc]
                n_ready += 1


class _Completion(NamedTuple):
    values: Ints  # [node, row]
    cells: Ints  # [node, row]: the entry of the node's CPT that the row takes
    cards: Ints
    theta: Floats


class _Scratch(NamedTuple):
    """For one row."""

    chances: Floats  # [state]
    pending: Ints  # nodes whose parents have changed
    former_cells: Ints  # [node]: for those, or else -1
    changes: Ints  # [change, node and step]


@inner
def _shift(state: _Completion, layout: Layout, node: int, row: int, step: int) -> None:
    """Move a value so many states on."""
    state.values[node, row] += step
    state.cells[node, row] += step
    for arc in range(layout.first_children[node], layout.first_children[node + 1]):
        state.cells[layout.children[arc], row] += step * layout.strides[arc]


@inner
def _draw_value(
    state: _Completion, layout: Layout, rows: Rows, node: int, row: int, chances: Floats, rng: np.random.Generator
) -> None:
    n_states = state.cards[node]
    value = int64(state.values[node, row])
    for other in range(n_states):
        is_member = rows.members[rows.kinds[node, row], other]
        chances[other] = state.theta[state.cells[node, row] - value + other] * is_member
    for arc in range(layout.first_children[node], layout.first_children[node + 1]):
        first = state.cells[layout.children[arc], row] - value * layout.strides[arc]
        for other in range(n_states):
            chances[other] *= state.theta[first + other * layout.strides[arc]]
        if arc % _CHILDREN_PER_RESCALING == 0:
            largest = 0.0
            for other in range(n_states):
                largest = max(largest, chances[other])
            for other in range(n_states):
                chances[other] /= largest
    total = 0.0
    for other in range(n_states):
        total += chances[other]
    step = drawn(chances, int64(0), n_states, total, rng) - value
    if step:
        _shift(state, layout, node, row, step)


@outlined
def _redraw_downwards(
    state: _Completion, layout: Layout, rows: Rows, top: int, row: int, scratch: _Scratch, rng: np.random.Generator
) -> None:
    """Values are drawn from their own CPTs, so only the observed children that see a change weigh in the decision."""
    pending = scratch.pending
    pending[0] = top
    n_pending = 1
    n_changes = 0
    log_ratio = 0.0
    while n_pending:
        first = 0
        for place in range(1, n_pending):
            first = place if layout.ranks[pending[place]] < layout.ranks[pending[first]] else first
        node = pending[first]
        n_pending -= 1
        pending[first] = pending[n_pending]
        former = scratch.former_cells[node]
        scratch.former_cells[node] = -1
        if rows.kinds[node, row] == OBSERVED:
            log_ratio += math.log(state.theta[state.cells[node, row]] / state.theta[former])
            continue
        value = int64(state.values[node, row])
        new = drawn(state.theta, state.cells[node, row] - value, state.cards[node], 1.0, rng)
        if new == value:
            continue
        if not rows.members[rows.kinds[node, row], new]:
            log_ratio = -math.inf
        for arc in range(layout.first_children[node], layout.first_children[node + 1]):
            child = layout.children[arc]
            if scratch.former_cells[child] < 0:
                scratch.former_cells[child] = state.cells[child, row]
                pending[n_pending] = child
                n_pending += 1
        _shift(state, layout, node, row, new - value)
        scratch.changes[n_changes, 0] = node
        scratch.changes[n_changes, 1] = new - value
        n_changes += 1
    if log_ratio < 0 and rng.random() >= math.exp(log_ratio):
        for change in range(n_changes):
            _shift(state, layout, scratch.changes[change, 0], row, -scratch.changes[change, 1])


@kernel
def draw_missing_values(
    scorer: Scorer, data: Rows, graph: Layout, theta: Floats, cells: Ints, rng: np.random.Generator
) -> None:
    """Move the scorer's values one sweep on. `cells` is space, [node, row]."""
    state = bare(_Completion(scorer.values, cells, scorer.cards, theta))
    rows = bare(data)
    layout = bare(graph)
    n_nodes, n_rows = cells.shape
    scratch = _Scratch(
        np.empty(data.members.shape[1]),
        np.empty(n_nodes, np.int64),
        np.empty(n_nodes, np.int64),
        np.empty((n_nodes, 2), np.int64),
    )
    missing = np.empty(n_rows, np.int64)
    for node in range(n_nodes):
        scratch.former_cells[node] = -1
        for row in range(n_rows):
            state.cells[node, row] = layout.offsets[node] + state.values[node, row]
    for node in range(n_nodes):
        for arc in range(layout.first_children[node], layout.first_children[node + 1]):
            child = layout.children[arc]
            stride = layout.strides[arc]
            for row in range(n_rows):
                state.cells[child, row] += stride * state.values[node, row]
    for node in range(n_nodes):
        n_missing = 0
        for row in range(n_rows):  # Listing them needs no branch, and they are unpredictable.
            missing[n_missing] = row
            n_missing += rows.kinds[node, row] != OBSERVED
        for place in range(n_missing):
            row = missing[place]
            has_missing_child = False
            for arc in range(layout.first_children[node], layout.first_children[node + 1]):
                has_missing_child |= rows.kinds[layout.children[arc], row] != OBSERVED
            if has_missing_child:
                _redraw_downwards(state, layout, rows, node, row, scratch, rng)
            _draw_value(state, layout, rows, node, row, scratch.chances, rng)
