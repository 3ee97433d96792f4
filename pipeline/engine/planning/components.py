"""Split rows into connected components of missing values, and merge those that are alike.

Two missing values of a row are connected if some family holds both. The row's probability then falls into factors:

    P(row) = product over wholly observed families of theta[cell] * product over components c of P(c)
    P(c) = sum over the states of c's missing values of the product of c's CPTs

The first product gives constant counts. A component that several rows have is kept once, with their total weight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import inner, int64, lean_kernel
from pipeline.engine.jit.bare_arrays import bare
from pipeline.engine.layout import DROPPED, Components, Families
from pipeline.model import MISSING
from pipeline.model.arrays import Floats, Ints

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


class _Sequences(NamedTuple):
    """A growing set of integer sequences, numbered as they come. A candidate is written after the last of them."""

    buckets: Ints  # 1 + the number of a sequence, at or after its hash; 0 if empty
    starts: Ints  # [sequence + 1], into pool
    pool: Ints


class _Found(NamedTuple):
    """What the rows have given so far."""

    patterns: _Sequences  # for each CPT, 2 * its node, plus 1 if that node is missing
    components: _Sequences  # its pattern, then each CPT's base cell
    first_row: Ints  # [component]
    weight: Floats  # [component]
    observed_counts: Floats  # [cell]


class _Grouping(NamedTuple):
    """One row's components. Each array is [node], and -1 stands for none."""

    link: Ints  # a union-find forest of the missing values, with a root for each component
    missing_node: Ints  # a missing node in the component of this node's CPT
    first_cpt: Ints  # of the component whose root this is
    next_cpt: Ints  # in the same component


def find_components(families: Families, values: Ints, weights: Floats, *, merge: bool) -> tuple[Components, Floats]:
    """The components, in order of pattern, and the counts [cell] of the families that are wholly observed."""
    # Sized for the worst case, a component for each missing value; pages that are never touched cost nothing.
    n_missing = int(np.count_nonzero(values == MISSING))
    found = _Found(
        patterns=_no_sequences(n_missing, values.size),
        components=_no_sequences(n_missing, values.size + n_missing),
        first_row=np.empty(n_missing, np.int64),
        weight=np.zeros(n_missing),
        observed_counts=np.zeros(families.offsets[-1]),
    )
    grouping = _Grouping(*np.empty((len(_Grouping._fields), len(families.cards)), np.int64))
    n_patterns, n_components = _split_rows(families, values, weights, merge, grouping, found)

    _, starts, pool = found.components
    pattern = pool[starts[:n_components]]
    order = np.argsort(pattern, kind="stable")
    pattern_starts = found.patterns.starts[: n_patterns + 1].copy()
    cpts = found.patterns.pool[: pattern_starts[-1]]
    components = Components(
        pattern=pattern[order],
        row=found.first_row[order],
        weight=found.weight[order],
        first_base=starts[order] + 1,
        bases=pool[: starts[n_components]].copy(),
        pattern_starts=pattern_starts,
        nodes=cpts >> 1,
        is_missing=(cpts & 1).astype(bool),
    )
    return components, found.observed_counts


def without_barren(families: Families, values: Ints, asked: Sequence[int] = ()) -> Ints:
    """A copy in which each missing value that has no observed descendant is DROPPED.

    The nodes that are `asked` about, and their ancestors, are never dropped.
    """
    pruned = np.where(values == MISSING, np.int16(DROPPED), values)
    pruned[:, list(asked)] = values[:, list(asked)]
    _restore_ancestors(families, pruned)
    return pruned


@lean_kernel
def _restore_ancestors(structure: Families, values: Ints) -> None:
    """Going from children to parents, turn each DROPPED parent of a node that is not dropped back into MISSING."""
    families = bare(structure)
    for row in range(len(values)):
        for rank in range(len(families.order) - 1, -1, -1):
            node = families.order[rank]
            if values[row, node] != DROPPED:
                for place in range(families.starts[node], families.starts[node + 1] - 1):
                    parent = families.members[place]
                    values[row, parent] = max(values[row, parent], MISSING)  # DROPPED < MISSING < every state


@inner
def base_cell(families: Families, values: Ints, row: int, node: int) -> int:
    """The cell of a node's CPT that a row points to, with its missing values in their first state:

    offsets[node] + sum over the family of stride * state
    """
    cell = families.offsets[node]
    for place in range(families.starts[node], families.starts[node + 1]):
        cell += families.strides[place] * max(values[row, families.members[place]], 0)
    return cell


@inner
def _root(link: Ints, node: int) -> int:
    """The root of a node's tree. The path is halved on the way."""
    while link[node] != node:
        link[node] = link[link[node]]
        node = link[node]
    return node


@inner
def _group_cpts(families: Families, values: Ints, row: int, grouping: _Grouping) -> None:
    """Link the missing values that share a family, and then chain each component's CPTs, in the order of the nodes."""
    link, missing_node, first_cpt, next_cpt = grouping
    n_nodes = len(link)
    for node in range(n_nodes):
        link[node] = node
        missing_node[node] = -1
        first_cpt[node] = -1
    for node in range(n_nodes):
        if values[row, node] == DROPPED:
            continue
        for place in range(families.starts[node], families.starts[node + 1]):
            member = families.members[place]
            if values[row, member] == MISSING:
                root = _root(link, member)
                if missing_node[node] < 0:
                    missing_node[node] = root
                link[root] = missing_node[node]
    for node in range(n_nodes - 1, -1, -1):
        if missing_node[node] >= 0:
            root = _root(link, missing_node[node])
            next_cpt[node] = first_cpt[root]
            first_cpt[root] = node


def _no_sequences(most: int, total_length: int) -> _Sequences:
    n_buckets = 1 << (most + most // 4).bit_length()  # a power of two, so that a mask takes the remainder
    return _Sequences(np.zeros(n_buckets, np.int32), np.zeros(most + 1, np.int64), np.empty(total_length, np.int32))


@inner
def _look_up(sequences: _Sequences, n_known: int, length: int) -> int:
    """The number of the sequence that equals the candidate. If there is none, it is entered as number `n_known`."""
    buckets, starts, pool = sequences
    candidate = starts[n_known]
    code = 0
    for i in range(length):
        code = (code + pool[candidate + i] + 1) * _HASH_MULTIPLIER
        code ^= code >> 29
    bucket = code & (len(buckets) - 1)
    while buckets[bucket]:
        known = buckets[bucket] - 1
        same = starts[known + 1] - starts[known] == length
        for i in range(length):
            same = same and pool[starts[known] + i] == pool[candidate + i]
        if same:
            return known
        bucket = (bucket + 1) & (len(buckets) - 1)
    buckets[bucket] = n_known + 1
    return n_known


@lean_kernel
def _split_rows(
    structure: Families, values: Ints, weights: Floats, merge: bool, scratch: _Grouping, found: _Found
) -> tuple[int, int]:
    """Add each row's weight to its components, and to the cells of its wholly observed families.

    Returns how many patterns and components there are.
    """
    patterns, components, first_row, weight, observed_counts = bare(found)
    families = bare(structure)
    grouping = bare(scratch)
    n_patterns = int64(0)
    n_components = int64(0)
    for row in range(len(values)):
        if weights[row] == 0:
            continue
        _group_cpts(families, values, row, grouping)
        for node in range(values.shape[1]):
            if grouping.missing_node[node] < 0 and values[row, node] != DROPPED:
                observed_counts[base_cell(families, values, row, node)] += weights[row]
            cpt = grouping.first_cpt[node]
            if cpt < 0:
                continue

            # This node is a component's root. Write the component and its pattern as candidates.
            pattern_start = patterns.starts[n_patterns]
            component_start = components.starts[n_components]
            n_cpts = int64(0)
            while cpt >= 0:
                patterns.pool[pattern_start + n_cpts] = 2 * cpt + (values[row, cpt] == MISSING)
                components.pool[component_start + 1 + n_cpts] = base_cell(families, values, row, cpt)
                cpt = grouping.next_cpt[cpt]
                n_cpts += 1

            pattern = _look_up(patterns, n_patterns, n_cpts)
            if pattern == n_patterns:
                n_patterns += 1
                patterns.starts[n_patterns] = pattern_start + n_cpts
            components.pool[component_start] = pattern
            component = _look_up(components, n_components, 1 + n_cpts) if merge else n_components
            if component == n_components:
                first_row[component] = row
                n_components += 1
                components.starts[n_components] = component_start + 1 + n_cpts
            weight[component] += weights[row]
    return n_patterns, n_components
