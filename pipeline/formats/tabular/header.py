"""Finding the header among a table's first rows, and fitting the later rows to it."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pipeline.formats.tabular.grid import Row, text_of
from pipeline.formats.tabular.spelling import unquoted
from pipeline.model.errors import notify, quoted

SEARCHED_ROWS = 100


class Header(NamedTuple):
    matches: int  # how many of the wanted names it holds
    width: int  # how many names it holds
    line: int
    names: list[str]
    title: str  # the first text above it, if any


def is_blank(cells: Sequence[Any]) -> bool:
    return not any(text_of(cell).strip() for cell in cells)


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> Header:
    """Of rows that are not blank, the first with the most wanted names; failing that, the first of full width."""
    keys = {unquoted(name) for name in wanted}
    texts = [[text_of(cell) for cell in cells] for _, cells in rows]
    if not texts:
        return Header(0, 0, 0, [], "")
    matches = [len(keys.intersection(map(unquoted, cells))) for cells in texts]
    widths = [sum(1 for cell in cells if cell.strip()) for cells in texts]
    usual = Counter(widths).most_common(1)[0][0]
    at = (
        matches.index(max(matches))
        if any(matches)
        else next(i for i, w in enumerate(widths) if w >= max(usual - 1, min(usual, 2)))
    )
    return Header(matches[at], widths[at], rows[at][0], texts[at], " ".join(texts[0]).strip() if at else "")


def report_title(source: str, header: Header) -> None:
    if header.title:
        notify(f"{source}: the header is row {header.line}; what is above it was skipped ({quoted(header.title, 40)})")


def with_single_gaps(rows: Iterable[Row], header_line: int) -> Iterator[Row]:
    """Rows from which empty lines were dropped. In a lone column those between values are gaps: put them back."""
    last = header_line
    for line, cells in rows:
        yield from ((skipped, [None] * len(cells)) for skipped in range(last + 1, line))
        last = line + sum(text_of(cell).count("\n") for cell in cells)
        yield line, cells
