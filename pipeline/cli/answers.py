"""The commands that predict rows: `predict` and `validate`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli import arguments, fit_options, terminal
from pipeline.cli.arguments import option
from pipeline.progress.line import progress_line

if TYPE_CHECKING:
    from pipeline.analysis.held_out import Validation

_SHOWN_STATES = 12


@arguments.reads_data
def predict(
    network: arguments.NetworkFile,
    data: arguments.DataFile,
    target: Annotated[str, option("NODE", "The node to predict. Its own column is not read.")],
    out: arguments.DataOut,
    posterior: Annotated[
        str | None,
        option("FILE", "The posterior of a learned structure, or of a network that has lost its missing rates."),
    ] = None,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Write one node's most probable state and its probabilities, for each row."""
    from pipeline.analysis.predict import predicted_grid
    from pipeline.formats.tabular.grid_files import require_grid_writable, write_grids
    from pipeline.formats.tabular.options import ReadOptions

    arguments.refuse_overwriting(out, data, posterior)
    require_grid_writable(out)
    options = ReadOptions.of(arguments.reading_keywords(flags))
    terminal.announce_compiling()
    with progress_line() as progress:
        progress("Predicting", 0, None)
        grid = predicted_grid(network, data, target, posterior, options)
        progress("Writing", 0, None)
        write_grids([grid], out)
    terminal.show_written(grid.n_rows, out, as_json)


@fit_options.fits_or_learns
def validate(
    context: typer.Context,
    network: Annotated[
        str, typer.Argument(metavar="NETWORK", help="As for fit; or learn, to learn the arcs in each fold.")
    ],
    data: arguments.DataFile,
    folds: Annotated[int, typer.Option(metavar="N", help="The number of cross-validation folds.")] = 5,
    target: Annotated[str | None, option("NODE", "A node to predict from the rest of its row.")] = None,
    out: Annotated[
        str | None, typer.Option("--out", "-o", metavar="FILE", help="Write the target's held-out predictions here.")
    ] = None,
    as_json: arguments.AsJson = False,
    **flags: Any,
) -> None:
    """Print how well a fit predicts rows that it has not seen, beside a baseline that ignores the evidence."""
    from pipeline.analysis.validate import validated
    from pipeline.formats.tabular.grid_files import require_grid_writable, write_grids

    if out is not None:
        if target is None:
            raise arguments.bad_input("--out writes the predictions of a target; name one with --target")
        arguments.refuse_overwriting(out, network, data, flags["knowledge"])
        require_grid_writable(out)
    terminal.announce_compiling()
    with progress_line() as progress:
        keywords = fit_options.fit_keywords(context, flags, {"progress": progress})
        result, grid = validated(network, data, folds, target, keywords.pop("progress"), keywords)
    if out is not None and grid is not None:
        write_grids([grid], out)
    if as_json:
        left_out = {"held_out", "predictions"} if out else {"held_out"}
        shown = {key: value for key, value in result.items() if key not in left_out}
        if shown.get("predictions") is not None:  # The data's other columns may hold what JSON cannot.
            shown["predictions"] = shown["predictions"][[target, *(f"P({target}={own})" for own in result.confusion)]]
        terminal.show_json(_plain(shown))
    else:
        _show_validation(result)
    if result._ran_out:
        raise typer.Exit(terminal.NOT_CONVERGED)


def _plain(value: Any) -> Any:
    """A frame as a list of rows, or a confusion matrix as {true state: {predicted state: weight}}."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if not hasattr(value, "to_dict"):
        return value
    if value.index.name == "true":
        return value.to_dict("index")
    return (value.reset_index() if value.index.name else value).to_dict("records")


def _show_validation(result: "Validation") -> None:
    from pipeline.analysis.held_out import figures_frame

    terminal.show(result.assumptions)
    print()
    figures = figures_frame(result)
    terminal.show_listing([["", *figures.columns], *figures.reset_index().to_numpy().tolist()])
    print(f"Over {result.rows:,} rows; each ± is a standard deviation over the {result.folds:,} folds.")
    if result.target is None:
        return
    states = result.confusion.index.tolist()
    if len(states) > _SHOWN_STATES:
        print("The target has many states; --json gives its confusion matrix and its calibration.")
        return
    counts = [[state, *(f"{count:,.10g}" for count in row)] for state, row in result.confusion.iterrows()]
    print()
    terminal.show_listing([["true \\ predicted", *states], *counts])
    curve = result.calibration
    if len(states) == 2:  # The other state's curve is the mirror of this.
        curve = curve[curve["state"] == states[0]]
    points = [
        [own.state, f"{own.lower:.1f} to {own.upper:.1f}", f"{own.rows:,.10g}", f"{own.predicted:.3f}", _observed(own)]
        for own in curve.itertuples()
    ]
    print()
    terminal.show_listing([["state", "probability", "rows", "predicted", "observed"], *points], names=2)


def _observed(point: Any) -> str:
    return f"{point.observed:.3f}" + (f" ± {point.spread:.3f}" if point.spread >= 0 else " " * 8)
