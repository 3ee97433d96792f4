"""Find which column holds which node."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pipeline._option_names import option
from pipeline.formats.tabular.grid import Grid
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import folded, grouped, trimmed, unquoted
from pipeline.model import InputError, suggest
from pipeline.model.errors import listed, notify

_NEAR = 0.72  # difflib's ratio: "dysp" is near "dyspnea", and "asia" is not near "area"
_MAX_COMPARISONS = 250_000


@dataclass(frozen=True)
class Match:
    """The positions in a grid of the nodes' columns, and of the column of weights if there is one."""

    nodes: dict[str, int]  # node -> its column's position
    weights: int | None
    unmatched: list[int]  # the columns that match no node, and of which the user said nothing
    others: list[int]  # all that are no node's: those, the weights, and any that the user set aside


def match_columns(
    grid: Grid,
    nodes: Sequence[str],
    labels: Mapping[str, str],
    options: ReadOptions,
    hidden: Collection[str] | None,
    unread: str | None = None,
) -> Match:
    """Find each node's column: by the user's mapping, then by the node's name, then by its label.

    A node with no column is an error unless it is `hidden`; if that is None, it only earns a notice. The `unread`
    node needs no column, and is given none.
    """
    names = [column.name for column in grid.columns]
    weights = None if options.weights is None else _named(names, options.weights)
    found = _mapped(names, nodes, options.columns)
    if weights in found.values():
        raise InputError(f"the column {options.weights!r} cannot hold both a node and the weights")
    taken = {weights, *found.values()}
    for name in options.ignore:
        taken.update(_all_named(names, name))
    free = {position: name for position, name in enumerate(names) if position not in taken}

    _match_names({node: node for node in nodes if node not in found}, free, found)
    unmatched_labels = {node: labels[node] for node in nodes if node in labels and node not in found}
    by_label = _match_names(unmatched_labels, free, found)
    if by_label:
        notify(f"{grid.source}: matched columns to the labels of the nodes {listed(by_label, 6)}")

    absent = [node for node in nodes if node not in found and node != unread]
    _refuse_near_misses(absent, list(free.values()))
    _check_absent(grid.source, absent, names, hidden, anything_found=bool(found))
    if extra := [name for name in free.values() if name.strip()]:
        notify(f"{grid.source}: ignored columns that match no node: {listed(extra)}")
    others = sorted(set(range(len(names))).difference(found.values()))
    if masked := [node for node in hidden or () if node in found]:
        notify(f"{grid.source}: ignored the columns of hidden nodes: {listed(masked)}")
        for node in masked:
            del found[node]
    return Match({node: position for node, position in found.items() if node != unread}, weights, list(free), others)


def take_named(nodes: Sequence[str], labels: Mapping[str, str], columns: dict[int, str]) -> None:
    """Remove from the `columns`, which are by position, those that have a node's name or its label."""
    found: dict[str, int] = {}
    _match_names({node: node for node in nodes}, columns, found)
    _match_names({node: labels[node] for node in nodes if node in labels}, columns, found)


def _column_option() -> str:
    return option("columns", {"NODE": "COLUMN"})


def _all_named(names: list[str], wanted: str) -> list[int]:
    """The columns with exactly this name; failing that, those that have it but for case and padding."""
    for key in (str, folded):
        if found := [position for position, name in enumerate(names) if key(name) == key(wanted)]:
            return found
    hint = suggest(wanted, names) or f"; the columns are {listed(names)}"
    raise InputError(f"there is no column {wanted!r}{hint}")


def _named(names: list[str], wanted: str) -> int:
    found = _all_named(names, wanted)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {wanted!r}")
    return found[0]


def _mapped(names: list[str], nodes: Sequence[str], mapping: Mapping[str, str]) -> dict[str, int]:
    """The position of the column that the user's `mapping` gives each of its nodes."""
    known = set(nodes)
    for node, column in mapping.items():
        if node not in known:
            reversed_pair = f"; the node comes first, as in {_column_option()}"
            hint = reversed_pair if column in known else suggest(str(node), nodes)
            raise InputError(f"the mapping of columns names {node!r}, which is not a node{hint}")
    found = {node: _named(names, column) for node, column in mapping.items()}
    nodes_by_column: dict[int, list[str]] = {}
    for node, position in found.items():
        nodes_by_column.setdefault(position, []).append(node)
    for sharing in nodes_by_column.values():
        if len(sharing) > 1:
            raise InputError(f"the nodes {listed(sharing)} are mapped to one column")
    return found


def _match_names(spelled: dict[str, str], free: dict[int, str], found: dict[str, int]) -> list[str]:
    """Move columns from `free` to `found`, the closest spellings first. Returns the nodes matched.

    `spelled` has the text to look for, for each node.
    """
    matched = []
    for key in (trimmed, folded, unquoted):
        unmatched = [node for node in spelled if node not in found]
        positions = list(free)
        columns = grouped(free.values(), key)
        for spelling, sharing in grouped((spelled[node] for node in unmatched), key).items():
            if not spelling or spelling not in columns:
                continue
            nodes = [unmatched[index] for index in sharing]
            rivals = [positions[index] for index in columns[spelling]]
            if len(rivals) > 1 or len(nodes) > 1:
                described = ", ".join(f"column {position + 1} is {free[position]!r}" for position in rivals[:6])
                raise InputError(
                    f"cannot tell which column holds {listed(nodes)}: {described}"
                    f"; rename one, or choose with {_column_option()}"
                )
            found[nodes[0]] = rivals[0]
            del free[rivals[0]]
            matched.append(nodes[0])
    return matched


def _refuse_near_misses(absent: list[str], extra: list[str]) -> None:
    """Refuse to go on if a node has no column and an extra column looks like a misspelling of it."""
    cores = {_core(name): name for name in extra if name.strip()}
    for position, node in enumerate(absent):
        core = _core(node)
        near = [core] if core in cores else []
        if not near and position * len(cores) < _MAX_COMPARISONS:
            near = difflib.get_close_matches(core, cores, cutoff=_NEAR)
            near += [other for other in cores if len(core) == len(other) > 2 and sorted(other) == sorted(core)]
        misspellings = [cores[other] for other in near if not _numbered_apart(core, other)]
        if misspellings:
            column = misspellings[0]
            matched = option("columns", {node: column})
            ignored = option("ignore", [column])
            raise InputError(
                f"node {node!r} has no column; did you mean the column {column!r}? "
                f"Match them with {matched}, or set it aside with {ignored}"
            )


def _core(name: str) -> str:
    """A name's letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", folded(name)) or name


def _numbered_apart(first: str, second: str) -> bool:
    """item_10 is no misspelling of item_11."""
    first_numbers = _numbers_in(first)
    second_numbers = _numbers_in(second)
    return bool(first_numbers and second_numbers) and first_numbers != second_numbers


def _numbers_in(name: str) -> list[str]:
    return [digits.lstrip("0") for digits in re.findall(r"\d+", name)]


def _check_absent(
    source: str, absent: list[str], names: list[str], hidden: Collection[str] | None, *, anything_found: bool
) -> None:
    if not anything_found:
        raise InputError(
            f"no column matches a node. The columns are {listed(names, 8)} and the nodes are {listed(absent, 8)}; "
            "the data need a header that names the nodes. "
            f"If there is no header, name the columns with {option('names')}"
        )
    if hidden is None and absent:
        notify(f"{source} has no column for {listed(absent)}: taken as unobserved")
    elif hidden is not None and (missing := [node for node in absent if node not in hidden]):
        raise InputError(
            f"there is no column for {listed(missing)}. Name a node that is never observed with {option('hidden')}, "
            f"or its column with {_column_option()}"
        )
