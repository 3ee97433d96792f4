"""The commands that take only networks: `compare` and `convert`."""

import math
from typing import Annotated

import typer

from pipeline.cli import arguments, terminal


def compare(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The true network.")],
    estimate: Annotated[str, typer.Argument(metavar="ESTIMATE", help="A network with the same structure.")],
    hidden: Annotated[list[str] | None, arguments.option("NODE", "Align this node's states first. Repeatable.")] = None,
    seed: arguments.Seed = 0,
    as_json: arguments.AsJson = False,
) -> None:
    """Print the KL divergences of an estimate from a reference, in nats."""
    from pipeline.api import using

    terminal.announce_compiling()
    result = using.compare(reference, estimate, hidden=hidden or (), seed=seed)
    if math.isinf(result.kl_joint):
        terminal.say("note: the divergence is infinite: the estimate rules out something that the reference allows")
    if as_json:
        terminal.show_json(result._asdict())
    else:
        joint, leaf = _worded(result.kl_joint, result.kl_joint_stderr), _worded(result.kl_leaf, result.kl_leaf_stderr)
        terminal.show({"joint KL": joint, "leaf KL": leaf})


def _worded(value: float, stderr: float) -> str:
    return f"{value:.6g}" + (f" (sampled; standard error {stderr:.2g})" if stderr else "")


def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="BIF, XMLBIF, XDSL, NET, DSC or UAI; or asia or alarm.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help=".bif, .xmlbif, .xdsl or .net, with .gz if you like.")],
    as_json: arguments.AsJson = False,
) -> None:
    """Change a network's format."""
    from pipeline.api.reading import read_network, write_network

    network = read_network(source)
    write_network(network, out)
    if as_json:
        terminal.show_json({"out": out, "nodes": len(network.names)})
    else:
        terminal.show({"nodes": f"{len(network.names):,}", "written to": out})
