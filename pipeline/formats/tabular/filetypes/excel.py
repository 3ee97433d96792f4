"""xlsx workbooks, through openpyxl."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter, range_boundaries

from pipeline._option_names import option
from pipeline.formats.tabular.filetypes.header import (
    SEARCHED_ROWS,
    Header,
    find_header,
    report_title,
    with_empty_lines_as_missing,
)
from pipeline.formats.tabular.grid import Grid, Row, boxed, from_rows, is_blank, text_of
from pipeline.model import InputError, TooLargeError, suggest
from pipeline.model.errors import listed, notify, quoted

MAX_UNZIPPED_BYTES = 2**29
MAX_UNZIPPED_TEXT_BYTES = 2**24  # of one whose every sheet is read
MAX_SHEET_ROWS = 2**20
MAX_SHEET_COLUMNS = 2**14
_MAX_TEXT = 32_767
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})""")


def read_excel(
    content: bytes, source: str, wanted: Collection[str], sheet: str | None, names: Sequence[str] = ()
) -> Grid:
    """The grid on the named sheet, or else on the one whose header has the most `wanted` names.

    If the columns' `names` are given, there is no header.
    """
    with _damage_as_input_error():
        archive = _archive(content, MAX_UNZIPPED_BYTES)
        chosen, header = _choose_sheet(_sheets(content, values=True), () if names else wanted, sheet, source)
        if names:
            if header.width != len(names) and len(header.names) != len(names):
                raise InputError(f"the sheet has {len(header.names)} columns, and {option('names')} lists {len(names)}")
            header = Header(matches=0, width=len(names), line=0, names=list(names), title="")
        markup = archive.read(chosen._worksheet_path)
        rows = _numbered(chosen)
        if _FORMULA.search(markup):
            rows = _calculated(chosen, _sheets(content, values=False)[chosen.title])
        below_header = (row for row in rows if row[0] > header.line)
        body = _unmerged(below_header, _MERGED.findall(markup))
        del markup  # It is the whole sheet, unzipped, and is not needed while the rows are read.
        report_title(source, header)
        return from_rows(source, header.names, _fitted(body, header))


def sheets_as_text(content: bytes) -> dict[str, str]:
    """Each visible sheet that is not empty, by its title, as lines with tabs between their cells."""
    with _damage_as_input_error():
        _archive(content, MAX_UNZIPPED_TEXT_BYTES)
        texts = {}
        for title, sheet in _sheets(content, values=True).items():
            text = io.StringIO()
            if sheet.sheet_state == "visible":
                csv.writer(text, "excel-tab").writerows(map(text_of, cells) for _, cells in _numbered(sheet))
            if text.getvalue().strip():
                texts[title] = text.getvalue()
        return texts


def _archive(content: bytes, limit: int) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise TooLargeError(f"the workbook unzips to more than the limit of {limit // 2**20} MiB")
    return archive


@contextmanager
def _damage_as_input_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, which we do not read.
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part makes its parsers raise.
        raise InputError(f"this is not a readable xlsx workbook ({type(error).__name__}: {error})") from None


def _sheets(content: bytes, *, values: bool) -> dict[str, Any]:
    """The sheets by title. A formula's cell holds its stored result if `values`, and else the formula."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the grid short.
    return {sheet.title: sheet for sheet in book.worksheets}


def _numbered(sheet: Any) -> Iterator[Row]:
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > MAX_SHEET_ROWS:
            raise TooLargeError(f"the sheet has more than the limit of {MAX_SHEET_ROWS:,} rows")
        yield line, cells


def _choose_sheet(sheets: dict[str, Any], wanted: Collection[str], name: str | None, source: str) -> tuple[Any, Header]:
    if name is not None and name not in sheets:
        hint = suggest(name, sheets) or f"; the sheets are {listed(sheets)}"
        raise InputError(f"there is no sheet {name!r}{hint}")
    if name is None:
        visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
        titles = visible or list(sheets)
    else:
        titles = [name]
    headers = {}
    for title in titles:
        filled = (row for row in _numbered(sheets[title]) if not is_blank(row[1]))
        header = find_header(list(itertools.islice(filled, SEARCHED_ROWS)), wanted)
        if header.names:
            headers[title] = header
    if not headers:
        raise InputError("the sheet is empty")
    most = max(header.matches for header in headers.values())
    best = [title for title, header in headers.items() if header.matches == most]
    if len(best) > 1 and (most or not wanted):
        raise InputError(f"the sheets {listed(best)} could each hold the data; choose one with {option('sheet')}")
    if len(headers) > 1:
        notify(f"{source}: read the sheet {best[0]!r}")
    return sheets[best[0]], headers[best[0]]


def _calculated(values: Any, formulas: Any) -> Iterator[Row]:
    """A formula that no spreadsheet has worked out has no value, and would pass for a missing value."""
    for line, (cells, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for cell, formula in zip(cells, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type not in ("s", "str"):
                raise InputError(
                    f"cell {formula.coordinate} is a formula with no stored value; open the workbook and save it again"
                )
        yield line, [cell.value for cell in cells]


class _Merged(NamedTuple):
    """A merged cell, which covers `cells[start:stop]` in each row down to `last_line`."""

    start: int
    stop: int
    last_line: int
    value: Any = None


def _unmerged(rows: Iterable[Row], references: list[bytes]) -> Iterator[Row]:
    """Rows in which a merged cell's value stands in every cell that it covers, as it appears to."""
    by_first_line: dict[int, list[_Merged]] = {}
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        by_first_line.setdefault(top, []).append(_Merged(left - 1, right, bottom))
    active: list[_Merged] = []
    for line, cells in rows:
        active = [merged for merged in active if merged.last_line >= line]
        for merged in by_first_line.get(line, ()):
            if merged.start < len(cells):
                active.append(merged._replace(value=cells[merged.start]))
        filled = list(cells)
        for start, stop, _, value in active:
            filled += [None] * (stop - len(filled))
            filled[start:stop] = [value] * (stop - start)
        yield line, filled


def _fitted(rows: Iterable[Row], header: Header) -> Iterator[Row]:
    """The rows that are not blank, cut or padded to the header's width."""
    width = len(header.names)
    filled: Iterable[Row] = (row for row in rows if not is_blank(row[1]))
    if width == 1:
        filled = with_empty_lines_as_missing(filled, header.line)
    notified = False
    for line, cells in filled:
        if not notified and not is_blank(cells[width:]):
            notified = True
            notify(f"cells to the right of column {get_column_letter(width)} have no header and are left out")
        padding = [None] * (width - len(cells))
        yield line, [*map(boxed, cells[:width]), *padding]


def require_one_sheet(content: bytes) -> None:
    """Refuse to replace a workbook that holds more than the one sheet that would be written, or that may do so."""
    try:
        with _damage_as_input_error():
            titles = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False).sheetnames
    except InputError:
        raise InputError("it is a workbook whose sheets cannot be listed; choose another name, or remove it") from None
    if len(titles) > 1:
        raise InputError(f"its sheets {listed(titles)} would all be lost; choose another name, or remove it")


def write_excel(file: IO[bytes], names: list[str], rows: Iterable[Iterable[Any]], n_rows: int) -> None:
    """Write a workbook of one sheet, with `names` as its header."""
    if n_rows >= MAX_SHEET_ROWS or len(names) > MAX_SHEET_COLUMNS:
        raise TooLargeError(
            f"a sheet holds at most {MAX_SHEET_ROWS - 1:,} rows and {MAX_SHEET_COLUMNS:,} columns; write CSV or Parquet"
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    try:
        for row in itertools.chain([names], rows):
            cells = [_cell(sheet, value) for value in row]
            # A row of nothing but missing values would be read back as an empty line.
            sheet.append(cells if any(cell is not None for cell in cells) else ["#N/A"] * len(cells))
    except BaseException:
        sheet.close()  # Left open, openpyxl's writer complains when it is collected.
        raise
    book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    """A value as a sheet should hold it: numbers and dates as such where nothing is lost, the rest as text."""
    if value is None or value == "":
        return None
    exact_number = isinstance(value, int | float) and abs(value) < 1e15
    if exact_number or (hasattr(value, "isoformat") and getattr(value, "tzinfo", None) is None):
        return value
    text = text_of(value)
    if len(text) > _MAX_TEXT or ILLEGAL_CHARACTERS_RE.search(text):
        raise InputError(f"a spreadsheet cannot hold the text {quoted(text)}; write CSV or Parquet")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # openpyxl would make a formula of text that starts with "=".
    cell.quotePrefix = text.startswith(("=", "+", "-", "@"))
    return cell
