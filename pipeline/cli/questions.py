"""The commands that put a question to a network: `query`, `explain`, `sensitivity`, `uncertainty` and `sample`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli import arguments, terminal
from pipeline.cli.arguments import option
from pipeline.progress.line import progress_line

if TYPE_CHECKING:
    from pipeline.analysis.questions.scenario import Scenario
    from pipeline.formats.tabular.grid import Grid
    from pipeline.model.mixture import Mixture

_Target = Annotated[str, typer.Argument(metavar="TARGET", help="The node that the question is about.")]
_Level = Annotated[float, typer.Option(metavar="P", help="The level of the intervals.")]
_PARTS = ("given", "do", "likelihood")
_CONTRASTS = ("versus", "difference", "ratio")


def _scenario_options(
    *,
    given: Annotated[
        list[str] | None, option("NODE=STATE", "Evidence; NODE=A|B for one of several, NODE>3 for a range. Repeatable.")
    ] = None,
    do: Annotated[
        list[str] | None, option("NODE=STATE", "Set a node or a decision, whatever its parents. Repeatable.")
    ] = None,
    likelihood: Annotated[
        list[str] | None, option("NODE=W,W", "Uncertain evidence: a weight for each state, in order. Repeatable.")
    ] = None,
    posterior: arguments.PosteriorFile = None,
    network_encoding: arguments.NetworkEncoding = None,
    as_json: arguments.AsJson = False,
) -> None:
    """Only its signature is used."""


_takes_a_scenario = arguments.with_options_of(_scenario_options)


@_takes_a_scenario
def query(
    network: arguments.NetworkFile,
    nodes: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NODE]...", help="The nodes to ask about. [default: all]", show_default=False),
    ] = None,
    joint: Annotated[bool, typer.Option("--joint", help="Give the nodes' joint distribution.")] = False,
    versus_given: Annotated[
        list[str] | None, option("NODE=STATE", "Compare with the answer given this instead; NODE=? for no evidence.")
    ] = None,
    versus_do: Annotated[
        list[str] | None, option("NODE=STATE", "Compare with the answer if this is set instead.")
    ] = None,
    plot: Annotated[
        str | None, option("FILE", "Draw the network with a bar for each state: .svg, .png or .pdf.")
    ] = None,
    level: _Level = 0.9,
    **flags: Any,
) -> None:
    """Print the distribution of some nodes given evidence; with --posterior, with credible intervals."""
    from pipeline.analysis.questions.plot import require_plot_writable, write_plot
    from pipeline.analysis.questions.query import Query

    model, said = _read(network, flags)
    names = model.network.names
    versus = {"given": _by_node("--versus-given", versus_given, names), "do": _by_node("--versus-do", versus_do, names)}
    has_versus = any(versus.values())
    asked = Query.of(model, **said, versus=versus if has_versus else None, level=level)
    if plot is not None:
        require_plot_writable(plot, model.network)
    with _answering():
        grid = asked.grid(nodes or None, joint=joint)
        if plot is not None:
            write_plot(asked.picture(), plot)
    _show(grid, model, said | ({"versus": versus} if has_versus else {}), level, flags["as_json"])


@_takes_a_scenario
def explain(network: arguments.NetworkFile, level: _Level = 0.9, **flags: Any) -> None:
    """Print the states of all the nodes that are together most probable, given evidence."""
    from pipeline.analysis.questions.explain import explanation

    model, said = _read(network, flags)
    with _answering():
        found = explanation(model, _scenario(model, said), level)
    if flags["as_json"]:
        terminal.show_json(asdict(found) | said | {"level": level if model.n_draws else None})
        return
    terminal.show_listing([["node", "state"], *found.states.items()], names=2)
    interval = (
        f", with a {100 * level:.10g}% interval from {found.lower:#.4g} to {found.upper:#.4g}" if model.n_draws else ""
    )
    print(f"Together these have the probability {found.probability:#.4g}{interval}.")


@_takes_a_scenario
def sensitivity(network: arguments.NetworkFile, target: _Target, level: _Level = 0.9, **flags: Any) -> None:
    """Print what to observe next: each node's mutual information with a target, in nats."""
    from pipeline.analysis.questions.sensitivity import sensitivity_grid

    model, said = _read(network, flags)
    with _answering():
        grid = sensitivity_grid(model, _scenario(model, said), target, level)
    _show(grid, model, {"target": target} | said, level, flags["as_json"])


@_takes_a_scenario
def uncertainty(network: arguments.NetworkFile, target: _Target, **flags: Any) -> None:
    """Print what data to collect: each CPT's share of an answer's variance. It needs --posterior."""
    from pipeline.analysis.questions.uncertainty import uncertainty_grid

    model, said = _read(network, flags)
    with _answering():
        grid = uncertainty_grid(model, _scenario(model, said), target)
    if flags["as_json"]:
        terminal.show_json({"answers": _records(grid), "target": target} | said)
        return
    rows = [
        [own["node"], own["configurations"] or "", f"{own['share']:.3f}"]
        for own in _records(grid)
        if own["share"] >= 5e-4
    ]
    terminal.show_listing([["node", "parent configurations", "share"], *rows], names=2)


@_takes_a_scenario
def sample(
    network: arguments.NetworkFile,
    n: Annotated[int, typer.Option("--rows", "-n", metavar="N", help="How many rows to draw.")],
    out: arguments.DataOut,
    missing: Annotated[float, typer.Option(metavar="P", help="Hide each value with this probability.")] = 0.0,
    seed: arguments.Seed = 0,
    **flags: Any,
) -> None:
    """Draw data from a network."""
    from pipeline.analysis.questions.sample import sampled_grid
    from pipeline.formats.tabular.grid_files import require_grid_writable, write_grids

    arguments.refuse_overwriting(out, flags["posterior"])
    require_grid_writable(out)
    model, said = _read(network, flags)
    write_grids([sampled_grid(model, _scenario(model, said), n, missing, seed)], out)
    terminal.show_written(n, out, flags["as_json"])


def _read(network: str, flags: dict[str, Any]) -> tuple["Mixture", dict[str, Any]]:
    """The model, and the flags of the scenario as keywords."""
    from pipeline.analysis.draws import model_with_draws

    model = model_with_draws(network, flags["posterior"], flags["network_encoding"])
    said: dict[str, Any] = {part: _by_node(f"--{part}", flags[part], model.network.names) for part in _PARTS}
    said["likelihood"] = {node: _weights(text) for node, text in said["likelihood"].items()}
    return model, said


def _scenario(model: "Mixture", said: dict[str, Any]) -> "Scenario":
    from pipeline.analysis.questions.scenario import scenario_of

    return scenario_of(model.network, **said)


def _by_node(flag: str, given: Sequence[str] | None, nodes: tuple[str, ...]) -> dict[str, str]:
    """The uses of a flag. A name or a state may hold `=`, so the split is after a node's name if it can be."""
    found: dict[str, str] = {}
    for text in given or ():
        named = [node for node in nodes if text.startswith((f"{node}=", f"{node}<", f"{node}>"))]
        if not named:
            named = list(
                arguments.pairs(flag, "NODE=WEIGHT,WEIGHT" if flag == "--likelihood" else "NODE=STATE", [text])
            )
        node = max(named, key=len)
        state = text[len(node) :].removeprefix("=")
        if found.setdefault(node, state) != state:
            hint = "; for one of several states, write A|B" if flag.endswith("given") else ""
            raise arguments.bad_input(f"{flag} gives {node!r} two values{hint}")
    return found


def _weights(text: str) -> list[float]:
    try:
        return [float(weight) for weight in text.split(",")]
    except ValueError:
        raise arguments.bad_input(f"--likelihood: {text!r} is not a list of weights, such as 0.8,0.2") from None


@contextmanager
def _answering() -> Iterator[None]:
    terminal.announce_compiling()
    with progress_line() as progress:
        progress("Answering", 0, None)
        yield


def _records(grid: "Grid") -> list[dict[str, Any]]:
    names = [column.name for column in grid.columns]
    rows = zip(*(column.cells.objects() for column in grid.columns), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _show(grid: "Grid", model: "Mixture", asked: dict[str, Any], level: float, as_json: bool) -> None:
    if as_json:
        terminal.show_json({"answers": _records(grid), **asked, "level": level if model.n_draws else None})
        return
    n_names = sum(column.numbers is None for column in grid.columns)
    ends = {f"{contrast}_{end}": end for contrast in _CONTRASTS for end in ("lower", "upper")}
    header = [column.name if column.numbers is None else ends.get(column.name, column.name) for column in grid.columns]
    terminal.show_listing([header, *(list(map(_worded, row.values())) for row in _records(grid))], names=n_names)
    if model.n_draws:
        over = f" over {len(model.members):,} graphs" if len(model.members) > 1 else ""
        print(f"From lower to upper is a {100 * level:.10g}% credible interval, from {model.n_draws:,} draws{over}.")


def _worded(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 and math.isfinite(value) else f"{value:#.4g}"
