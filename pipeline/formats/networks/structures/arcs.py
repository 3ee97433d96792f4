"""A bare structure: arcs with no states, which the data then supply."""

import re
from collections.abc import Iterable
from typing import Any

from pipeline.formats.networks.structures.adjacency import from_matrix, require_few_nodes, require_narrow
from pipeline.formats.networks.structures.dot_syntax import MAX_ARCS, undirected
from pipeline.formats.tabular.filetypes.delimited import DELIMITERS, trimmed_rows
from pipeline.model import InputError, TooLargeError
from pipeline.model.errors import listed, located, notify, quoted
from pipeline.model.network import Structure

_SEARCHED_ROWS = 50  # for the delimiter and the header
_HEADERS = (("from", "to"), ("source", "target"), ("parent", "child"), ("tail", "head"), ("cause", "effect"))
_WITH_ARROWS = ("variable 1", "variable 2", "dependency")  # as Bayesys lists arcs
_FORWARDS = ("->", "-->", "→")
_BACKWARDS = ("<-", "<--", "←")
_LEARNED = ("probability", "adjacency", "chosen")  # the further columns of the arcs of a learned structure


def is_model_string(text: str) -> bool:
    """Whether the text is nothing but families in square brackets, perhaps in quotation marks."""
    return bool(re.fullmatch(r'\s*+"?(?:\[[^\[\]]*+\]\s*+)++"?\s*+', text))


def from_model_string(text: str) -> Structure:
    """bnlearn's `[A][B|A][C|A:B]`."""
    parents: dict[str, list[str]] = {}
    for family in re.findall(r"\[([^\[\]]*)\]", text):
        node, bar, given = (part.strip() for part in family.partition("|"))
        if node in parents:
            raise InputError(f"the model string lists node {node!r} twice")
        parents[node] = [parent.strip() for parent in given.split(":")] if bar else []
    return Structure(parents)


def from_arcs(arcs: Iterable[Any]) -> Structure:
    """Pairs of parent and child. A name alone, `("A",)`, is a node that may have no arcs."""
    parents: dict[str, dict[str, None]] = {}  # The inner dicts are sets that keep their order.
    for arc in arcs:
        if isinstance(arc, str | bytes) or not hasattr(arc, "__len__") or len(arc) not in (1, 2):
            raise InputError(f"an arc is a pair (parent, child), not {quoted(str(arc))}")
        names = [str(name) for name in arc]
        for name in names:
            parents.setdefault(name, {})
        if len(names) == 2:
            parent, child = names
            parents[child][parent] = None
    return Structure({node: list(given) for node, given in parents.items()})


def from_frame(frame: Any) -> Structure:
    """A DataFrame of arcs, laid out like the CSV; or an adjacency matrix, whose index may name its rows."""
    names = [str(name) for name in frame.columns]
    headed = _header(names) is not None
    if not headed and len(frame) in (len(names), len(names) - 1):
        require_few_nodes(len(frame))
        is_named = set(map(str, frame.index)) == set(names) != {"0", "1"}  # Those are the labels of two plain pairs.
        if (structure := from_matrix(frame.to_csv(index=is_named).splitlines(keepends=True))) is not None:
            return structure
    return from_arc_text(frame.to_csv(index=False, header=headed))


def from_arc_text(text: str) -> Structure:
    """A CSV of arcs: two columns, or any number under a header such as `from,to`. Or an adjacency matrix."""
    if text.count("\n") > MAX_ARCS:
        raise TooLargeError(f"the list has more than the limit of {MAX_ARCS:,} arcs")
    lines = text.splitlines(keepends=True)
    require_narrow(lines[:_SEARCHED_ROWS])
    rows = trimmed_rows(lines, _find_delimiter(lines), MAX_ARCS + 1, strict=True)
    for position, (_, header) in enumerate(rows[:_SEARCHED_ROWS]):
        if columns := _header(header):
            body = ((line, _picked(line, cells, len(header), columns)) for line, cells in rows[position + 1 :])
            if len(columns) == 2:
                return from_arcs(_arc(line, cells) for line, cells in body)
            read = _by_arrow if header[columns[2]].strip().lower() == _WITH_ARROWS[2] else _if_chosen
            return from_arcs(arc for line, cells in body for arc in read(line, *[*cells, "", "", ""][:3]))
    return from_matrix(lines) or from_arcs(_arc(line, cells) for line, cells in rows)


def from_workbook(content: bytes) -> Structure:
    """The arcs on its only sheet, or on the one that has a header such as `from,to`."""
    from pipeline.formats.tabular.filetypes.excel import sheets_as_text

    sheets = sheets_as_text(content)
    headed = [
        title
        for title, text in sheets.items()
        if any(_header(cells) for _, cells in trimmed_rows(text.splitlines(keepends=True), "\t", _SEARCHED_ROWS))
    ]
    titles = headed or list(sheets)
    if not titles:
        raise InputError("the workbook is empty")
    if len(titles) > 1:
        raise InputError(f"the sheets {listed(titles)} could each hold the arcs; give only one the header from, to")
    if len(sheets) > 1:
        notify(f"the arcs are those on the sheet {titles[0]!r}")
    with located(f"sheet {titles[0]!r}"):
        return from_arc_text(sheets[titles[0]])


def _by_arrow(line: int, first: str, second: str, arrow: str) -> list[list[str]]:
    arrow = arrow.removeprefix("'")
    if arrow and not (first and second):
        raise InputError(f"line {line}: the arrow {quoted(arrow)} needs a variable on each side")
    if arrow in _FORWARDS or not (first and second):
        return [_arc(line, [first, second])]
    if arrow in _BACKWARDS:
        return [[second, first]]
    with located(f"line {line}"):
        raise undirected(first, arrow or "--", second)


def _if_chosen(line: int, parent: str, child: str, is_chosen: str) -> list[list[str]]:
    """One that was not chosen gives only its nodes."""
    if is_chosen.lower() not in ("true", "false"):
        raise InputError(f"line {line}: the column 'chosen' holds True or False, not {quoted(is_chosen)}")
    arc = _arc(line, [parent, child])
    return [arc] if is_chosen.lower() == "true" else [[name] for name in arc]


def _find_delimiter(lines: list[str]) -> str:
    """The first delimiter that reveals a header; failing that, the first that parts any line."""
    readings = {delimiter: trimmed_rows(lines, delimiter, _SEARCHED_ROWS) for delimiter in DELIMITERS}
    for delimiter, rows in readings.items():
        if any(_header(cells) for _, cells in rows):
            return delimiter
    for delimiter, rows in readings.items():
        if any(len(cells) > 1 for _, cells in rows):
            return delimiter
    return ","


def _header(cells: list[str]) -> tuple[int, ...] | None:
    """If this row is a header: the columns of the parent and the child, and of any that says which arc is meant."""
    names = [cell.strip().lower() for cell in cells]
    if set(_WITH_ARROWS) <= set(names):
        return tuple(map(names.index, _WITH_ARROWS))
    if {"parent", "child", *_LEARNED} <= set(names):
        return tuple(map(names.index, ("parent", "child", "chosen")))
    for parent, child in _HEADERS:
        if parent in names and child in names:
            return names.index(parent), names.index(child)
    return None


def _picked(line: int, cells: list[str], width: int, columns: tuple[int, ...]) -> list[str]:
    """A row's cells in these columns."""
    if len(cells) == width + 1 and cells[0].isdigit() and cells[-1]:  # R's row names, which have no header.
        cells = cells[1:]
    if any(cells[width:]):
        raise InputError(f"line {line} has {len(cells)} fields and the header has {width}")
    return [cells[column] for column in columns if column < len(cells)]


def _arc(line: int, cells: list[str]) -> list[str]:
    names = [cell for cell in cells if cell]
    if len(names) not in (1, 2):
        raise InputError(
            f"line {line} has {len(names)} names, and a list of arcs has two: from,to. An adjacency matrix has a "
            "header, and a row of 0 and 1 for each of its names. The network comes first, then the data"
        )
    return names
