"""The commands that put a network to use on data: `score`, `impute` and `sample`."""

from typing import Annotated, Any

import typer

from pipeline.cli import arguments, terminal


@arguments.reads_data
def score(
    network: arguments.NetworkFile, data: arguments.DataFile, as_json: arguments.AsJson = False, **flags: Any
) -> None:
    """Print the exact log-likelihood of rows with gaps, in nats."""
    from pipeline.api.reading import network_with_tables, read_data
    from pipeline.api.using import total_log_likelihood

    model = network_with_tables(network)
    terminal.announce_compiling()
    with terminal.progress_line() as progress:
        progress("Reading", 0, None)
        rows = read_data(data, model, **arguments.reading_keywords(flags))
        progress("Scoring", 0, None)
        total = total_log_likelihood(model, rows)
    if as_json:
        terminal.show_json({"log_likelihood": total, "rows": len(rows)})
    else:
        terminal.show({"log-likelihood": f"{total:.6f}", "rows": f"{len(rows):,}"})


@arguments.reads_data
def impute(
    network: arguments.NetworkFile,
    data: arguments.DataFile,
    out: arguments.TableOut,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Leave the gaps, and add each state's posterior probability.")
    ] = False,
    draws: Annotated[int | None, arguments.option("N", "Draw N completions of each row from its posterior.")] = None,
    seed: arguments.Seed = 0,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Fill each row's gaps with its most probable completion."""
    from pipeline.api.using import imputed_grids
    from pipeline.formats.tabular.grid_files import require_grid_writable, write_grids
    from pipeline.formats.tabular.options import ReadOptions

    arguments.refuse_overwriting(out, data)
    require_grid_writable(out)
    options = ReadOptions.of(arguments.reading_keywords(flags))
    terminal.announce_compiling()
    with terminal.progress_line() as progress:
        progress("Filling the gaps", 0, None)
        tables = imputed_grids(network, data, probabilities, draws, seed, options)
        progress("Writing", 0, None)
        write_grids(tables, out)
    _report_rows(sum(table.n_rows for table in tables), out, as_json)


def sample(
    network: arguments.NetworkFile,
    n: Annotated[int, typer.Option("--rows", "-n", metavar="N", help="How many rows to draw.")],
    out: arguments.TableOut,
    missing: Annotated[float, typer.Option(metavar="P", help="Hide each value with this probability.")] = 0.0,
    seed: arguments.Seed = 0,
    as_json: arguments.AsJson = False,
) -> None:
    """Draw data from a network."""
    from pipeline.api.using import sampled_grid
    from pipeline.formats.tabular.grid_files import require_grid_writable, write_grids

    require_grid_writable(out)
    write_grids([sampled_grid(network, n, missing, seed)], out)
    _report_rows(n, out, as_json)


def _report_rows(rows: int, out: str, as_json: bool) -> None:
    if as_json:
        terminal.show_json({"out": out, "rows": rows})
    else:
        terminal.show({"rows": f"{rows:,}", "written to": out})
