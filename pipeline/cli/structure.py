"""The `structure` command."""

from typing import Annotated, Any

import typer

from pipeline.cli import arguments, fit_options
from pipeline.cli.arguments import option
from pipeline.cli.fit import NetworkOut, ReportOut, run_fit


@fit_options.learns_arcs
def structure(
    context: typer.Context,
    data: arguments.DataFile,
    out: NetworkOut,
    arcs: Annotated[str | None, option("FILE", "Write each arc's probability here.")] = None,
    posterior: Annotated[
        str | None, option("FILE.parquet", "Write the graphs and the draws of their CPTs here.")
    ] = None,
    report: ReportOut = None,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Learn a network's arcs and its CPTs from data with missing values."""
    from pipeline.analysis.options import LEARN

    run_fit(context, LEARN, data, out, {"arcs": arcs, "posterior": posterior, "report": report}, flags, as_json)
