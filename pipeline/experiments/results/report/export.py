"""Write a report in the format that a file's name asks for."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from pipeline.experiments.results.frames import medians_frame
from pipeline.experiments.results.pairing import Measures
from pipeline.experiments.results.report.caveats import caveats
from pipeline.experiments.results.report.listings import result_listings
from pipeline.experiments.results.report.markup import to_csv, to_latex, to_markdown
from pipeline.experiments.results.summary import Summary, summarise
from pipeline.experiments.store import SCHEMAS, StoredSweep
from pipeline.formats.encoding.files import PathLike, extension, replacing, require_writable
from pipeline.model import InputError


def _page(summary: Summary) -> str:
    from pipeline.experiments.results.report.html import render_page  # Only the page needs the plots.

    return render_page(summary)


def _csv(summary: Summary) -> str:
    unranked = medians_frame([paired for paired in summary.pairings if not paired.is_ranked])
    if unranked.empty:
        return to_csv(summary.figures)
    parts = [part for part in (summary.figures, unranked) if len(part)]
    return to_csv(pd.concat(parts).reindex(columns=summary.figures.columns))


_FORMATS: dict[str, Callable[[Summary], str]] = {
    ".html": _page,
    ".htm": _page,
    ".md": lambda summary: to_markdown(result_listings(summary), caveats(summary)),
    ".tex": lambda summary: to_latex(result_listings(summary), caveats(summary)),
    ".csv": _csv,
}


def check_destination(path: PathLike, stores: Sequence[str]) -> None:
    """Refuse a path before any work is spent on it."""
    if extension(path) not in _FORMATS:
        raise InputError(f"cannot write {path}: a report's name must end in .html, .md, .tex or .csv")
    folder = require_writable(path).parent
    if folder.name in SCHEMAS and folder.parent in [Path(store).resolve() for store in stores]:
        raise InputError(f"cannot write {path}: pandas and DuckDB would take it for part of the table {folder.name}")


def report_of(store: StoredSweep, path: PathLike, baseline: str | None) -> str:
    """The report on a store as it is now, for a path that `check_destination` has passed."""
    return report_text(summarise(store, Measures(store), baseline), path)


def report_text(summary: Summary, path: PathLike) -> str:
    """The same, from a summary."""
    return _FORMATS[extension(path)](summary)


def write_report(text: str, path: PathLike) -> None:
    """An old file stays until the new one is whole."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))
