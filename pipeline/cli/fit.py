"""The `fit` command."""

import itertools
from typing import Annotated, Any

import typer

from pipeline._importing import importing
from pipeline.cli import arguments, fit_options, terminal
from pipeline.cli.arguments import option
from pipeline.progress.interrupts import INTERRUPTED
from pipeline.progress.line import progress_line

NetworkOut = Annotated[str, typer.Option("--out", "-o", metavar="FILE", help=".bif, .xmlbif, .xdsl, .net or .dne.")]
ReportOut = Annotated[str | None, option("FILE.html", "Write an HTML report on the fit here.")]
_JSON_KEYS = ("method", "log_likelihood", "score", "iterations", "converged", "rows", "status", "bound", "gap")


@fit_options.fits_data
def fit(
    context: typer.Context,
    network: fit_options.Structure,
    data: arguments.DataFile,
    out: NetworkOut,
    report: ReportOut = None,
    posterior: Annotated[str | None, option("FILE.parquet", "bayes: write the posterior draws here.")] = None,
    intervals: Annotated[str | None, option("FILE", "bayes: write each probability's credible interval here.")] = None,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Learn a network's CPTs from data with missing values."""
    extras = {"intervals": intervals, "posterior": posterior, "report": report}
    run_fit(context, network, data, out, extras, flags, as_json)


def run_fit(
    context: typer.Context,
    network: str,
    data: str,
    out: str,
    named: dict[str, str | None],
    flags: dict[str, Any],
    as_json: bool,
) -> None:
    """Fit, write the network and whichever further outputs are `named`, and print the summary."""
    with importing():
        from pipeline.analysis.fit import fit as fitted

    inputs = [data, flags.get("knowledge")]
    arguments.refuse_overwriting(out, *inputs)
    extras = {kind: path for kind, path in named.items() if path is not None}
    for kind, path in extras.items():
        arguments.refuse_overwriting(path, network, flags["start"], *inputs)
        _require_writable(kind, path, flags.get("method", "bayes"))
    for first, second in itertools.combinations(extras.values(), 2):
        arguments.refuse_overwriting(second, first)
    terminal.announce_compiling()
    with progress_line() as progress:
        keywords = fit_options.fit_keywords(context, flags, {"progress": progress, "out": out})
        result = fitted(network, data, **keywords)
        for kind, path in extras.items():
            progress(f"Writing the {kind}", 0, None)
            _write(kind, path, result)
    if as_json:
        keys = (*_JSON_KEYS, "bic", "free_parameters", "details", "warnings", "notes", "assumptions", "missing_values")
        arcs = {"arcs": result.arcs.to_dict("records")} if result.method == "structure" else {}
        terminal.show_json({key: getattr(result, key) for key in keys} | arcs)
    else:
        terminal.show(result.summary() | {"written to": out} | {f"{kind} in": path for kind, path in extras.items()})
    if result.status == INTERRUPTED:
        raise typer.Exit(130)
    if result._ran_out:
        raise typer.Exit(terminal.NOT_CONVERGED)


def _require_writable(kind: str, path: str, method: str) -> None:
    """Fail before the fit, if that further output cannot be written."""
    if kind == "report":
        from pipeline.analysis.page.render import require_page_writable

        require_page_writable(path)
    elif method != "bayes":
        raise arguments.bad_input(f"--{kind} does not apply to the method {method}; it applies to bayes")
    elif kind == "posterior":
        from pipeline.formats.posterior import require_posterior_writable

        require_posterior_writable(path)
    else:
        from pipeline.formats.tabular.grid_files import require_grid_writable

        require_grid_writable(path)


def _write(kind: str, path: str, result: Any) -> None:
    from pipeline.analysis.result import arcs_grid, intervals_grid
    from pipeline.formats.tabular.grid_files import write_grids

    if kind == "report":
        result.report(path)
    elif kind == "posterior":
        result.write_posterior(path)
    else:
        write_grids([arcs_grid(result) if kind == "arcs" else intervals_grid(result)], path)
