"""The options of a fit, which `fit`, `structure` and `validate` share."""

import json
import os
import sys
from typing import Annotated, Any

import typer

from pipeline.cli import arguments
from pipeline.cli.arguments import option

Structure = Annotated[
    str, typer.Argument(metavar="NETWORK", help="A network file, a graph or a CSV of arcs, '[A][B|A]', asia or alarm.")
]
_METHODS = (
    "bayes, map, entropy, bma, mean, c_entropy, global_map; the baselines hard_em, complete_cases, available_cases, "
    "direct_deletion and pyagrum; or module:function."
)
_PRIORS = (
    "bdeu:ESS, count:A, given:N (the file's CPTs, worth N rows), given (bayes learns their worth) or none; "
    "NODE=PRIOR for one node. Repeatable. By default bayes learns it, and the others take bdeu:1."
)
_ZEROS = (
    "By default the file's zeros are kept, but for those that a row contradicts. Make such a row an error, or learn "
    "the zeros like any other entry."
)
_OWN_KNOWLEDGE = (
    "By default the file's deterministic and noisy-MAX nodes and its experience are kept, as far as the data and the "
    "method allow. Insist on all of them, or set them aside."
)
_States = Annotated[list[str] | None, option("NODE=A,B", "A node's states, if no network gives them. Repeatable.")]
_Bins = Annotated[
    list[str] | None, option("NODE=N|EDGES", "Discretise a numeric column: age=3, or age=0,18,65. Repeatable.")
]
_Threads = Annotated[int | None, option("N", "Use at most this many cores. [default: all]")]


def _fitting(
    *,
    method: Annotated[str, typer.Option(metavar="M", help=_METHODS)] = "bayes",
    prior: Annotated[list[str] | None, option("P", _PRIORS)] = None,
    start: Annotated[str | None, option("random|given", "Start from random CPTs, or from the file's.")] = None,
    fix: Annotated[list[str] | None, option("NODE", "Keep this node's CPT as it is. Repeatable.")] = None,
    hidden: Annotated[
        list[str] | None, option("NODE[=N]", "A hidden (latent) node, with N states; NODE=auto chooses N. Repeatable.")
    ] = None,
    states: _States = None,
    bins: _Bins = None,
    knowledge: Annotated[str | None, option("FILE", "What you know of the CPTs, as TOML.")] = None,
    keep_zeros: Annotated[
        bool | None, typer.Option("--keep-zeros/--no-keep-zeros", help=_ZEROS, show_default=False)
    ] = None,
    own_knowledge: Annotated[
        bool | None, typer.Option("--own-knowledge/--no-own-knowledge", help=_OWN_KNOWLEDGE, show_default=False)
    ] = None,
    seed: arguments.Seed = 0,
    threads: _Threads = None,
    restarts: Annotated[int | None, option("N", "EM: the number of random restarts. [default: 30]")] = None,
    tol: Annotated[float | None, option("X", "EM: stop at this relative gain in score. [default: 1e-8]")] = None,
    max_iter: Annotated[int | None, option("N", "EM: the most iterations. [default: 10000]")] = None,
    sweeps: Annotated[int | None, option("N", "bayes: iterations of each chain. [default: until converged]")] = None,
    chains: Annotated[int | None, option("N", "bayes: the number of chains. [default: 8]")] = None,
    level: Annotated[float | None, option("X", "bayes: the level of the credible intervals. [default: 0.9]")] = None,
    slack: Annotated[float | None, option("X", "entropy, c_entropy: the share of the score to give up.")] = None,
    time_limit: Annotated[
        float | None, option("SECONDS", "Stop after this long, and return the best CPTs so far.")
    ] = None,
    more: Annotated[
        list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="Any other option of the method.")
    ] = None,
) -> None:
    """Only its signature is used."""


def _constraining_arcs(
    *,
    require: Annotated[
        list[str] | None, option("A,B", "Every learned graph has the arc from A to B. Repeatable.")
    ] = None,
    forbid: Annotated[list[str] | None, option("A,B", "No learned graph has the arc from A to B. Repeatable.")] = None,
    tier: Annotated[
        list[str] | None, option("A,B,C", "No learned arc runs to an earlier tier. Repeat it in order.")
    ] = None,
    max_parents: Annotated[int | None, option("N", "The most parents that a node may learn. [default: 5]")] = None,
) -> None:
    """Only its signature is used."""


def _learning_arcs(
    *,
    start: Annotated[str | None, option("NETWORK", "A network or a graph, whose arcs are believed more.")] = None,
    states: _States = None,
    bins: _Bins = None,
    seed: arguments.Seed = 0,
    threads: _Threads = None,
    sweeps: Annotated[int | None, option("N", "The iterations of each chain over graphs.")] = None,
    level: Annotated[float | None, option("X", "The level of the credible intervals. [default: 0.9]")] = None,
    time_limit: Annotated[float | None, option("SECONDS", "Shorten the run to about this long.")] = None,
) -> None:
    """Only its signature is used."""


fits_data = arguments.with_options_of(_fitting, arguments.reading_options)
fits_or_learns = arguments.with_options_of(_fitting, _constraining_arcs, arguments.reading_options)
learns_arcs = arguments.with_options_of(_constraining_arcs, _learning_arcs, arguments.reading_options)


def fit_keywords(context: typer.Context, flags: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The flags that those three add, and the command's `own` arguments, as keywords of `fit`."""
    states = arguments.pairs("--states", "NODE=STATE,STATE,...", flags["states"])
    keywords: dict[str, Any] = arguments.reading_keywords(flags) | {
        "prior": _prior(flags.get("prior")),
        "hidden": _hidden(flags.get("hidden")) or None,
        "states": {node: arguments.comma_list(text) for node, text in states.items()} or None,
        "bins": {node: _bins(text) for node, text in arguments.pairs("--bins", "NODE=N", flags["bins"]).items()}
        or None,
    }
    keywords["tiers"] = list(map(arguments.comma_list, keywords.pop("tier", None) or ())) or None
    for key in ("require", "forbid"):
        keywords[key] = [_arc(f"--{key}", text) for text in flags.get(key) or ()] or None
    more = keywords.pop("more", None)
    _import_from_working_folder(flags.get("method", ""))
    return _only_given(context, _with_other_options(keywords | own, more))


def _import_from_working_folder(method: str) -> None:
    """A user's module in the working folder wins over an installed one of that name, as under `python -m`."""
    from pipeline.estimators.methods import get_method

    if ":" in method:
        sys.path.insert(0, os.getcwd())
        try:
            get_method(method)
        finally:
            sys.path.remove(os.getcwd())


def _only_given(context: typer.Context, keywords: dict[str, Any]) -> dict[str, Any]:
    """A flag's default must not pass for the user's word, and replace the default of that user's own method."""
    defaulted = {name for name in ("seed", "unknown", "codes", "first_code") if _is_default(context, name)}
    if _is_default(context, "column"):
        defaulted.add("columns")
    return {key: value for key, value in keywords.items() if value is not None and key not in defaulted}


def _is_default(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "DEFAULT"


def _prior(given: list[str] | None) -> str | dict[str, str] | None:
    """The uses of `--prior PRIOR` and `--prior NODE=PRIOR`, as the keyword `prior`."""
    by_node: dict[str, str] = {}
    for text in given or ():
        node, _, prior = text.rpartition("=")
        if by_node.setdefault(node or "*", prior) != prior:
            raise arguments.bad_input(f"--prior gives two priors to {repr(node) if node else 'all nodes'}")
    if by_node.keys() == {"*"}:
        return by_node["*"]
    return by_node or None


def _arc(flag: str, text: str) -> list[str]:
    names = arguments.comma_list(text)
    if len(names) != 2:
        raise arguments.bad_input(f"{flag} {text!r}: expected PARENT,CHILD")
    return names


def _bins(text: str) -> int | list[float]:
    """A count, or edges."""
    try:
        return [float(edge) for edge in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise arguments.bad_input(f"--bins: {text!r} is neither a count such as 3, nor edges such as 0,18,65") from None


def _hidden(given: list[str] | None) -> dict[str, int | str | None]:
    """The uses of `--hidden NODE` and `--hidden NODE=N`. A name may itself hold `=`, so only a count is split off."""
    hidden: dict[str, int | str | None] = {}
    for text in given or ():
        node, _, count = text.rpartition("=")
        if node and count.isdecimal() and len(count) < 10:
            hidden[node] = int(count)
        elif node and count == "auto":
            hidden[node] = count
        else:
            hidden[text] = None
    return hidden


def _with_other_options(keywords: dict[str, Any], more: list[str] | None) -> dict[str, Any]:
    """Add each `--option KEY=VALUE`. A value is read as JSON if it is JSON, and otherwise as text."""
    for key, text in arguments.pairs("--option", "KEY=VALUE", more).items():
        if keywords.get(key) is not None or key in ("network", "data", "fix", "hidden", "states"):
            raise arguments.bad_input(f"--option {key}: this is set by an argument of its own")
        try:
            keywords[key] = json.loads(text)
        except ValueError:
            keywords[key] = text
    return keywords
