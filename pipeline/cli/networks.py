"""The commands that put a network to use: `score`, `impute`, `compare` and `convert`."""

import math
from typing import Annotated, Any

import typer

from pipeline.cli import arguments, terminal
from pipeline.progress.line import progress_line


@arguments.reads_data
def score(
    network: arguments.NetworkFile,
    data: arguments.DataFile,
    posterior: Annotated[
        str | None, arguments.option("FILE", "The posterior of a learned structure, to average over.")
    ] = None,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Print the exact log-likelihood of rows with missing values, in nats."""
    from pipeline.analysis.draws import model_with_draws
    from pipeline.analysis.evaluate import total_log_likelihood
    from pipeline.analysis.files import read_data

    model = model_with_draws(network, posterior, flags["network_encoding"])
    terminal.announce_compiling()
    with progress_line() as progress:
        progress("Reading", 0, None)
        rows = read_data(data, model.network, **arguments.reading_keywords(flags))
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
    out: arguments.DataOut,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Fill in nothing, and add each state's posterior probability.")
    ] = False,
    draws: Annotated[int | None, arguments.option("N", "Draw N completions of each row from its posterior.")] = None,
    posterior: arguments.PosteriorFile = None,
    seed: arguments.Seed = 0,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Impute each row's missing values with their jointly most probable states."""
    from pipeline.analysis.impute import imputed_grids
    from pipeline.formats.tabular.grid_files import require_grid_writable, write_grids
    from pipeline.formats.tabular.options import ReadOptions

    arguments.refuse_overwriting(out, data, posterior)
    require_grid_writable(out)
    options = ReadOptions.of(arguments.reading_keywords(flags))
    terminal.announce_compiling()
    with progress_line() as progress:
        progress("Imputing", 0, None)
        grids = imputed_grids(network, data, probabilities, draws, seed, options, posterior)
        progress("Writing", 0, None)
        write_grids(grids, out)
    terminal.show_written(sum(grid.n_rows for grid in grids), out, as_json)


def compare(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The true network.")],
    estimate: Annotated[str, typer.Argument(metavar="ESTIMATE", help="A network with the same nodes and states.")],
    hidden: Annotated[list[str] | None, arguments.option("NODE", "Align this node's states first. Repeatable.")] = None,
    seed: arguments.Seed = 0,
    network_encoding: arguments.NetworkEncoding = None,
    as_json: arguments.AsJson = False,
) -> None:
    """Print the KL divergences of an estimate from a reference, in nats, and how far their arcs differ."""
    from pipeline.analysis import evaluate

    terminal.announce_compiling()
    result = evaluate.compare(reference, estimate, hidden=hidden or (), seed=seed, network_encoding=network_encoding)
    if math.isinf(result.kl_joint):
        terminal.say("note: the divergence is infinite: the estimate rules out something that the reference allows")
    if as_json:
        terminal.show_json(result._asdict() | {"shd": result.shd})
    else:
        joint = _worded(result.kl_joint, result.kl_joint_stderr)
        leaf = _worded(result.kl_leaf, result.kl_leaf_stderr)
        terminal.show({"joint KL": joint, "leaf KL": leaf} | ({"SHD": f"{result.shd:,}"} if result.shd else {}))


def _worded(value: float, stderr: float) -> str:
    if math.isnan(value):
        return "too large to compute"
    return f"{value:.6g}" + (f" (sampled; standard error {stderr:.2g})" if stderr else "")


def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="A network file, or asia or alarm.")],
    out: Annotated[
        str, typer.Argument(metavar="OUT", help=".bif, .xmlbif, .xdsl, .net, .dne or .dot, with .gz if you like.")
    ],
    network_encoding: arguments.NetworkEncoding = None,
    as_json: arguments.AsJson = False,
) -> None:
    """Change a network's format."""
    from pipeline.analysis.files import writable, write_network

    network = writable(source, out, network_encoding)
    write_network(network, out)
    if as_json:
        terminal.show_json({"out": out, "nodes": len(network.names)})
    else:
        terminal.show({"nodes": f"{len(network.names):,}", "written to": out})
