"""The `report` command, and the summary that `submit` ends with."""

import json
import os
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline._importing import importing
from pipeline.cli.arguments import AsJson
from pipeline.cli.cluster_options import Scheduler, SchedulerFile, TlsCaFile, TlsCert, TlsKey, results_at
from pipeline.progress.display import printable

if TYPE_CHECKING:
    from pipeline.experiments.results.report.listings import Listing

_PROSE_WIDTH = 100


def report(
    results: Annotated[
        str, typer.Argument(metavar="DIR", help="The folder or s3:// URL of a sweep, which need not be finished.")
    ],
    out: Annotated[
        str | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="The file to write: .html, .md, .tex or .csv. [default: DIR/report.html]",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="The method whose median divides those of the others. [default: map]"),
    ] = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    as_json: AsJson = False,
) -> None:
    """Write a sweep's findings, plots and tables as one HTML page, or its tables as Markdown, LaTeX or CSV."""
    with importing():
        from pipeline.experiments.results.report.export import check_destination, report_of, write_report

    with results_at(results, scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key) as site:
        url = site.store.url
        if out is None:
            out = os.path.join(url, "report.html") if os.path.isdir(url) else "report.html"
        check_destination(out, [url])
        write_report(site.call(report_of, out, baseline), out)
    print(json.dumps({"out": out}) if as_json else printable(f"Wrote {out}"))


def print_summary(out: str | os.PathLike[str]) -> None:
    """Print a sweep's ranks and relative medians, only pooled if it has many settings; then whatever qualifies them."""
    with importing():
        from pipeline.experiments.results.pairing import Measures
        from pipeline.experiments.results.report.caveats import caveats
        from pipeline.experiments.results.report.listings import detail_listings, pooled_listings, unranked_listings
        from pipeline.experiments.results.summary import summarise
        from pipeline.experiments.store import Store

    store = Store.open(out)
    summary = summarise(store, Measures(store))
    listings = pooled_listings(summary)
    if not (listings and summary.has_many_settings):
        listings += [*detail_listings(summary.figures), *unranked_listings(summary.pairings, by_setting=True)]
    for listing in listings:
        _print_listing(listing)
    captions = dict.fromkeys(listing.caption for listing in listings)
    for paragraph in [*captions, *caveats(summary)]:
        print(textwrap.fill(printable(paragraph), _PROSE_WIDTH, break_long_words=False, break_on_hyphens=False))


def _print_listing(listing: "Listing") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    layout = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(listing.header):
        layout.add_column(name, justify="left" if column < listing.text_columns else "right", no_wrap=True)
    for row in listing.rows:
        layout.add_row(*(Text(printable(cell)) for cell in row))
    # Wider than any listing, since rich would cut digits off to fit a narrow terminal.
    console = Console(width=10_000)
    console.print(Text(listing.title, style="bold"), layout, "", sep="\n")
