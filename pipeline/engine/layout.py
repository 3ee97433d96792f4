"""The flat arrays that kernels read.

Kernels cannot follow lists of lists, so such a list is stored end to end, beside an array of starts: item i runs from
starts[i] to starts[i + 1].

A circuit's values lie in one [slot, lane] array: the entries of the CPTs, then a slot that holds 1, then scratch space
that each component reuses.
"""

from typing import NamedTuple

import numpy as np

from pipeline.model import Network
from pipeline.model.arrays import Bools, Floats, Ints

DROPPED = -2  # a missing value with no observed descendant, whose CPT sums to 1 and can be left out

# An operation is out[hi, lo] = sum over k of a[hi + lo + k] * b[hi + lo + k], where each of hi, lo and k runs over a
# list of (offset in a, offset in b). Three short lists stand for all the terms. An operation is a row of these fields:
A = 0  # where the three fields of operand a start
B = 3  # and those of operand b
OUT = 6  # the slot of the first result
N_HI = 7  # the length of each list, in pairs
N_LO = 8
N_SUM = 9
LISTS = 10  # where the three lists start in `Plans.lists`, one after the other
OP_FIELDS = 11
# An operand's fields, counted from A or B:
FACTOR = 0  # which of the component's CPTs the operand is, or -1
SLOT = 1  # the operand's first slot, if it is no CPT
MAKER = 2  # the operation that made it, counted from the plan's first, or -1

# EM recasts large operations as products, out[s, m, n] = sum over k of a[s, m, k] * b[s, k, n], with these fields:
A_FACTOR = 0  # as FACTOR and SLOT
A_SLOT = 1
B_FACTOR = 2
B_SLOT = 3
RESULT = 4  # as OUT
RESULT_GRADIENT = 5  # the slot where the gradient of the first result is found
A_SHIFT = 6  # from an operand to its gradient; 0 if that is written over it
B_SHIFT = 7
A_ADDS = 8  # whether the gradient is added to what is there, as that of b is if it is shifted
A_CLEARED = 9  # how many slots of the gradient are set to 0 first
B_CLEARED = 10
TILE_K = 11  # the sides of a tile of b
TILE_N = 12
BLOCKS = 13  # where five lists start in `Tiles.lists`, and then where the last ends. A block has some of s and of m.
S_LIST = 14
M_LIST = 15
N_LIST = 16
K_LIST = 17
LISTS_END = 18
PRODUCT_FIELDS = 19


class Families(NamedTuple):
    """A network's structure. A family's cell is offsets[node] + the sum over its members of stride * state."""

    cards: Ints  # [node]: how many states it has
    offsets: Ints  # [node + 1], into theta
    order: Ints  # [node], parents first
    starts: Ints  # [node + 1], into members and strides
    members: Ints  # each node's parents, then the node
    strides: Ints  # the cells between two states of that member


class Components(NamedTuple):
    """The connected groups of missing values in the data. Those that differ only in observed values share a pattern.

    A component's CPTs are those of the families that hold one of its missing values, in the order of the nodes.
    """

    pattern: Ints  # [component]
    row: Ints  # [component], the first that has it
    weight: Floats  # [component], of all the rows that have it
    first_base: Ints  # [component], into bases
    bases: Ints  # for each CPT of a component, the cell that the observed values point to
    pattern_starts: Ints  # [pattern + 1], into nodes and is_missing
    nodes: Ints  # for each CPT of a pattern, its node
    is_missing: Bools  # and whether that node is missing


class Plans(NamedTuple):
    """The operations that sum out each pattern's missing values. A plan's last operation gives its result."""

    starts: Ints  # [pattern + 1], into ops
    ops: Ints  # [operation, OP_FIELDS]
    lists: Ints  # pairs of (offset in a, offset in b), flat


class Tiles(NamedTuple):
    """Plans of large operations, as batches of matrix products. A pattern that is not among them has no products."""

    starts: Ints  # [pattern + 1], into products
    products: Ints  # [operation, PRODUCT_FIELDS]
    lists: Ints  # [entry, 3]: offsets in a, in b and in the result


class Program(NamedTuple):
    """A compiled data set, as the kernels of `running` read it."""

    plans: Plans
    components: Components
    longest_plan: int  # the most operations in any plan


class Workspace(NamedTuple):
    """One thread's scratch arrays, for one number of lanes."""

    deferred: Ints  # where a kernel lists the components that plain doubles cannot handle
    value: Floats  # [slot, lane]
    powers: Floats | None  # [slot, lane] in the scaled form, and None in plain doubles
    gradient: Floats  # [slot, lane], all zeros between calls
    width: tuple[int, ...]  # a zero for each lane


def families_of(network: Network) -> Families:
    """The network's structure as flat arrays."""
    cards = network.cards.tolist()
    starts = [0]
    members: list[int] = []
    strides: list[int] = []
    for node, parents in enumerate(network.parents):
        family = [*parents, node]
        last_first = [1]  # The node's own state changes fastest, then its last parent's.
        for member in family[:0:-1]:
            last_first.append(last_first[-1] * cards[member])
        members += family
        strides += last_first[::-1]
        starts.append(len(members))
    arrays = (cards, network.offsets, network.order, starts, members, strides)
    return Families(*(np.array(array, np.int64) for array in arrays))
