"""Split rows into connected components of gaps, and merge those that are alike."""

import numpy as np

from pipeline.engine.jit import inner, int64, kernel
from pipeline.engine.layout import DROPPED, Components, Families
from pipeline.model import GAP
from pipeline.model.arrays import Floats, Ints

# A growing set of integer sequences: a hash table of 1 + id, each id's start in the pool, and the pool.
_Interned = tuple[Ints, Ints, Ints]


def find_components(families: Families, values: Ints, weights: Floats, *, merge: bool) -> tuple[Components, Floats]:
    """The components, in order of pattern, and the counts [cell] of the families that are wholly observed."""
    # Sized for the worst case; pages that are never touched cost nothing.
    most = int(np.count_nonzero(values == GAP))
    patterns, instances = _empty_set(most, values.size), _empty_set(most, values.size + most)
    row, weight, counts = np.empty(most, np.int64), np.zeros(most), np.zeros(families.offsets[-1])
    work = np.empty((4, len(families.cards)), np.int64)
    n_patterns, n = _scan(families, values, weights, merge, patterns, instances, row, weight, counts, work)
    (_, pattern_starts, factors), (_, starts, bases) = patterns, instances
    pattern = bases[starts[:n]]
    order = np.argsort(pattern, kind="stable")
    return Components(
        pattern[order],
        row[order],
        weight[order],
        starts[order] + 1,
        bases[: starts[n]].copy(),
        pattern_starts[: n_patterns + 1].copy(),
        factors[: pattern_starts[n_patterns]].copy(),
    ), counts


def without_barren(families: Families, values: Ints) -> Ints:
    """A copy in which the gaps that have no observed descendant are DROPPED."""
    pruned = np.where(values == GAP, np.int16(DROPPED), values)
    _restore_ancestors(families, pruned)
    return pruned


def _empty_set(items: int, total_length: int) -> _Interned:
    table = np.zeros(1 << (items + items // 4).bit_length(), np.int32)
    return table, np.zeros(items + 1, np.int64), np.empty(total_length, np.int32)


@kernel
def _restore_ancestors(families: Families, values: Ints) -> None:
    for row in range(len(values)):
        for place in range(len(families.order) - 1, -1, -1):
            node = families.order[place]
            if values[row, node] != DROPPED:
                for i in range(families.starts[node], families.starts[node + 1] - 1):
                    values[row, families.members[i]] = max(values[row, families.members[i]], GAP)


@inner
def base_cell(families: Families, values: Ints, row: int, node: int) -> int:
    """The cell of a node's table that a row points to, with its gaps in their first state."""
    cell = families.offsets[node]
    for i in range(families.starts[node], families.starts[node + 1]):
        cell += families.strides[i] * max(values[row, families.members[i]], 0)
    return cell


@inner
def _root(link: Ints, node: int) -> int:
    while link[node] != node:
        link[node] = link[link[node]]
        node = link[node]
    return node


@inner
def _group_tables(families: Families, values: Ints, row: int, link: Ints, gap: Ints, head: Ints, after: Ints) -> None:
    """Chain the tables of each component, from `head` through `after`. `gap` gets a gap of each family, or -1."""
    for node in range(len(link)):
        link[node], gap[node], head[node] = node, -1, -1
    for node in range(len(link)):
        if values[row, node] == DROPPED:
            continue
        for i in range(families.starts[node], families.starts[node + 1]):
            if values[row, families.members[i]] == GAP:
                root = _root(link, families.members[i])
                if gap[node] < 0:
                    gap[node] = root
                link[root] = gap[node]
    for node in range(len(link) - 1, -1, -1):
        if gap[node] >= 0:
            root = _root(link, gap[node])
            after[node], head[root] = head[root], node


@inner
def _intern(interned: _Interned, size: int, length: int) -> int:
    """The id of the sequence just written at the pool's end; `size`, if it is new."""
    table, starts, pool = interned
    start, code = starts[size], 0
    for i in range(length):
        code = (code + pool[start + i] + 1) * 0x2545F4914F6CDD1D
        code ^= code >> 29
    place = code & (len(table) - 1)
    while table[place]:
        other = table[place] - 1
        same = starts[other + 1] - starts[other] == length
        for i in range(length):
            same = same and pool[starts[other] + i] == pool[start + i]
        if same:
            return other
        place = (place + 1) & (len(table) - 1)
    table[place] = size + 1
    return size


@kernel
def _scan(
    families: Families,
    values: Ints,
    weights: Floats,
    merge: bool,
    patterns: _Interned,
    instances: _Interned,
    first_row: Ints,
    weight: Floats,
    counts: Floats,
    work: Ints,
) -> tuple[int, int]:
    link, gap, head, after = work[0], work[1], work[2], work[3]
    _, pattern_starts, factors = patterns
    _, starts, bases = instances
    n_patterns, n = int64(0), int64(0)
    for row in range(len(values)):
        if weights[row] == 0:
            continue
        _group_tables(families, values, row, link, gap, head, after)
        for root in range(len(link)):
            if gap[root] < 0 and values[row, root] != DROPPED:
                counts[base_cell(families, values, row, root)] += weights[row]
            node, length = head[root], int64(0)
            if node < 0:
                continue
            while node >= 0:
                factors[pattern_starts[n_patterns] + length] = 2 * node + (values[row, node] == GAP)
                bases[starts[n] + 1 + length] = base_cell(families, values, row, node)
                node, length = after[node], length + 1
            bases[starts[n]] = pattern = _intern(patterns, n_patterns, length)
            if pattern == n_patterns:
                n_patterns += 1
                pattern_starts[n_patterns] = pattern_starts[pattern] + length
            found = _intern(instances, n, length + 1) if merge else n
            if found == n:
                first_row[n] = row
                n += 1
                starts[n] = starts[found] + length + 1
            weight[found] += weights[row]
    return n_patterns, n
