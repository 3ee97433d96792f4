"""Which column holds which node."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pipeline._flags import flag
from pipeline.formats.tabular.grid import Grid
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import folded, grouped, trimmed, unquoted
from pipeline.model import InputError, suggest
from pipeline.model.errors import listed, notify

_NEAR = 0.72  # difflib's ratio: "dysp" is near "dyspnea", and "asia" is not near "area"
_MAX_COMPARISONS = 250_000


@dataclass(frozen=True)
class Match:
    nodes: dict[str, int]  # node -> its column's position
    weights: int | None


def match_columns(
    table: Grid, nodes: Sequence[str], labels: Mapping[str, str], options: ReadOptions, hidden: Collection[str] | None
) -> Match:
    """A node with no column is an error unless it is `hidden`; if that is None, it only earns a notice."""
    names = [column.name for column in table.columns]
    weights = None if options.weights is None else _named(names, options.weights)
    found = _mapped(names, nodes, options.columns)
    if weights in found.values():
        raise InputError(f"the column {options.weights!r} cannot hold both a node and the weights")
    aside = {weights, *(at for name in options.ignore for at in _all_named(names, name))}
    free = {at: name for at, name in enumerate(names) if at not in aside and at not in found.values()}
    _match_names({node: node for node in nodes if node not in found}, free, found)
    if by_label := _match_names({n: labels[n] for n in nodes if n in labels and n not in found}, free, found):
        notify(f"{table.source}: matched columns to the labels of the nodes {listed(by_label, 6)}")
    absent = [node for node in nodes if node not in found]
    _refuse_near_misses(absent, list(free.values()))
    _check_absent(table.source, absent, names, hidden, anything_found=bool(found))
    if extra := [name for name in free.values() if name.strip()]:
        notify(f"{table.source}: ignored columns that match no node: {listed(extra)}")
    if masked := [node for node in hidden or () if found.pop(node, None) is not None]:
        notify(f"{table.source}: ignored the columns of hidden nodes: {listed(masked)}")
    return Match(found, weights)


def _column_option() -> str:
    return flag("--column NODE=COLUMN", "columns={node: column}")


def _all_named(names: list[str], wanted: str) -> list[int]:
    for key in (str, folded):
        if found := [at for at, name in enumerate(names) if key(name) == key(wanted)]:
            return found
    raise InputError(f"there is no column {wanted!r}{suggest(wanted, names) or f'; the columns are {listed(names)}'}")


def _named(names: list[str], wanted: str) -> int:
    found = _all_named(names, wanted)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {wanted!r}")
    return found[0]


def _mapped(names: list[str], nodes: Sequence[str], mapping: Mapping[str, str]) -> dict[str, int]:
    for node in mapping.keys() - set(nodes):
        reversed_pair = f"; the node comes first, as in {_column_option()}"
        hint = reversed_pair if mapping[node] in nodes else suggest(str(node), nodes)
        raise InputError(f"the mapping of columns names {node!r}, which is not a node{hint}")
    found = {node: _named(names, column) for node, column in mapping.items()}
    for positions in grouped(map(str, found.values()), str).values():
        if len(positions) > 1:
            raise InputError(f"the nodes {listed(list(found)[at] for at in positions)} are mapped to one column")
    return found


def _match_names(spelled: dict[str, str], free: dict[int, str], found: dict[str, int]) -> list[str]:
    """Move columns from `free` to `found`, the closest spellings first. Returns the nodes matched."""
    before = len(found)
    for key in (trimmed, folded, unquoted):
        left, positions = [node for node in spelled if node not in found], list(free)
        columns = grouped(free.values(), key)
        for spelling, sharing in grouped((spelled[node] for node in left), key).items():
            if not spelling or spelling not in columns:
                continue
            rivals = [positions[at] for at in columns[spelling]]
            if len(rivals) > 1 or len(sharing) > 1:
                raise InputError(
                    f"cannot tell which column holds {listed(left[at] for at in sharing)}: "
                    + ", ".join(f"column {at + 1} is {free[at]!r}" for at in rivals[:6])
                    + f"; rename one, or choose with {_column_option()}"
                )
            found[left[sharing[0]]] = rivals[0]
            del free[rivals[0]]
    return list(found)[before:]


def _refuse_near_misses(absent: list[str], extra: list[str]) -> None:
    cores = {_core(name): name for name in extra if name.strip()}
    for position, node in enumerate(absent):
        core = _core(node)
        near = [core] if core in cores else []
        if not near and position * len(cores) < _MAX_COMPARISONS:
            near = difflib.get_close_matches(core, cores, cutoff=_NEAR)
            near += [other for other in cores if len(core) == len(other) > 2 and sorted(other) == sorted(core)]
        for column in (cores[other] for other in near if not _numbered_apart(core, other)):
            matched = flag(f"--column {f'{node}={column}'!r}", f"columns={{{node!r}: {column!r}}}")
            ignored = flag(f"--ignore {column!r}", f"ignore=[{column!r}]")
            raise InputError(
                f"node {node!r} has no column; did you mean the column {column!r}? "
                f"Match them with {matched}, or set it aside with {ignored}"
            )


def _core(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(name)) or name


def _numbered_apart(first: str, second: str) -> bool:
    """item_10 is no misspelling of item_11."""
    numbers = [[digits.lstrip("0") for digits in re.findall(r"\d+", name)] for name in (first, second)]
    return all(numbers) and numbers[0] != numbers[1]


def _check_absent(
    source: str, absent: list[str], names: list[str], hidden: Collection[str] | None, *, anything_found: bool
) -> None:
    if not anything_found:
        raise InputError(
            f"no column matches a node. The columns are {listed(names, 8)} and the nodes are {listed(absent, 8)}; "
            "the table needs a header that names the nodes"
        )
    if hidden is None and absent:
        notify(f"{source} has no column for {listed(absent)}: taken as unobserved")
    elif hidden is not None and (missing := [node for node in absent if node not in hidden]):
        raise InputError(
            f"there is no column for {listed(missing)}. Name a node that is never observed with {flag('--hidden')}, "
            f"or its column with {_column_option()}"
        )
