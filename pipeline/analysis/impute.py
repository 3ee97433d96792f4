"""Fill in missing values. The engine is imported where it is needed, so that bad input never waits for numba."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.averaging import best_completions, posteriors_of_missing
from pipeline.analysis.draws import model_with_draws, note_doubts
from pipeline.analysis.frames import frame_like
from pipeline.analysis.split_counts import split_rows
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.filling import extended, filled, recounted, with_probabilities
from pipeline.formats.tabular.grid import Column, Grid, check_size
from pipeline.formats.tabular.observations import Reading, read_against
from pipeline.formats.tabular.options import ReadOptions
from pipeline.model import MISSING, Dataset, InputError, Network, TooLargeError
from pipeline.model.additions import missing_rates, with_indicators, without_sets
from pipeline.model.arrays import Floats, Ints
from pipeline.model.dataset import rows_of
from pipeline.model.draw import stream
from pipeline.model.errors import notify, whole_number
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached
from pipeline.model.posterior import Posterior
from pipeline.model.weights import are_copies

MAX_DRAWS = 10_000

_Copy = tuple[Reading, Ints]  # rows, and their completions [row, node]. One that counts several may have been split.


def impute(
    network: Any,
    data: Any,
    *,
    probabilities: bool = False,
    draws: int | None = None,
    posterior: PathLike | None = None,
    seed: int = 0,
    **reading: Any,
) -> Any:
    """A copy of the data in which each row's missing values hold their jointly most probable completion.

    Observed values and extra columns stay as they were. A node with no column gains one. To predict one node, such as a
    class, use `predict`: its state in the best completion of the whole row may not be its most probable state.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has CPTs. A result of `learn_structure` brings its graphs, over which the probabilities are
        averaged. The completion is then the most probable of those that are best under any one graph.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows with missing values.
    probabilities : bool, default False
        Leave the missing values, and add a column `P(node=state)` for each state of each node that has a missing value.
    draws : int, optional
        Draw this many completions of each row, from 1 to 10,000, given what the row shows. The result then holds that
        many copies of the data, one below the other, numbered from 1 in a column `draw`. With a result of "bayes" or a
        `posterior`, each copy comes from its own draw of the CPTs, as Rubin's rules need. Otherwise all come from
        the same CPTs, and a note says that pooled intervals will be too narrow. A row whose weight is a count is
        split among the completions that its copies drew, with new counts. A row with a survey weight stays whole.
    posterior : str or Path, optional
        The file of draws that this network's fit wrote, as `FitResult.write_posterior` does.
    seed : int, default 0
        The same seed gives the same draws. It matters only with `draws`.
    **reading
        How to read `data`: the keywords of `read_data`.

    Returns
    -------
    DataFrame or Arrow table
        An Arrow table if `data` is one, and otherwise a DataFrame.

    Raises
    ------
    InputError
        If both `probabilities` and `draws` are given, the network has no CPTs, the data cannot be read, the CPTs
        rule out a row, the posterior is another network's, or exact inference is too large. With `draws`, also if the
        weights may be counts or survey weights.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> lawn = bn.Network(
    ...     states={"rain": ["yes", "no"], "grass": ["wet", "dry"]},
    ...     parents={"grass": ["rain"]},
    ...     tables={"rain": [0.4, 0.6], "grass": [[0.9, 0.1], [0.2, 0.8]]},
    ... )
    >>> days = pd.DataFrame({"rain": [None, "no"], "grass": ["wet", None]})
    >>> bn.impute(lawn, days)
      rain grass
    0  yes   wet
    1   no   dry
    >>> bn.impute(lawn, days, probabilities=True)["P(rain=yes)"].round(2).tolist()
    [0.75, 0.0]
    >>> bn.impute(lawn, days, draws=3, seed=1)["draw"].tolist()
    [1, 1, 2, 2, 3, 3]
    """
    return frame_like(
        data, imputed_grids(network, data, probabilities, draws, seed, ReadOptions.of(reading), posterior)
    )


def imputed_grids(
    network: Any,
    data: Any,
    probabilities: bool,
    draws: int | None,
    seed: int,
    options: ReadOptions,
    posterior: PathLike | None = None,
) -> list[Grid]:
    """What `impute` gives, before it becomes a frame or a file: one grid, or one for each draw."""
    if probabilities and draws is not None:
        raise InputError("ask for probabilities or for draws, not both")
    model = model_with_draws(network, posterior, options.network_encoding)
    if posterior is not None and draws is None and not missing_rates(model.network) and not model.has_graphs:
        raise InputError(f"{option('posterior')} applies only with {option('draws')}, which says how many completions")
    reading = read_against(data, model.network, options, counts_rows=draws is not None)
    require_unreached(model.network, lambda own: _completed_counts(own, reading.data))
    if draws is not None:
        copies = dict(_drawn(reading, model, whole_number("draws", draws, 1), whole_number("seed", seed, 0)))
        return [_numbered(filled(*copies[place], options), place + 1) for place in range(draws)]
    if probabilities:
        is_incomplete = (reading.data.values == MISSING).any(axis=0)  # [node]
        new_columns = int(reading.network.cards @ is_incomplete)
        check_size(len(reading.data), new_columns)
        return [with_probabilities(reading, posteriors_of_missing(model, reading.data, reading.columns))]
    return [filled(reading, best_completions(model, reading.data, reading.columns), options)]


def _completed_counts(network: Network, data: Dataset) -> Floats:
    """The expected counts of the rows, each taken once, which change if any row's completions do."""
    from pipeline.engine import compile_circuit, require_possible

    require_possible(network, data)
    larger, rows, _ = without_sets(network, rows_of(data, np.arange(len(data)), np.ones(len(data))))
    return compile_circuit(larger, rows, prune=False).expect(larger.theta[None])[1]


def _numbered(grid: Grid, draw: int) -> Grid:
    return extended(grid, [Column.of("draw", [draw], np.zeros(grid.n_rows, np.int8))])


def _drawn(reading: Reading, model: Mixture, draws: int, seed: int) -> Iterator[tuple[int, _Copy]]:
    """Each copy of the data, with its place among them."""
    if draws > MAX_DRAWS:
        raise TooLargeError(f"draws = {draws:,}: the limit is {MAX_DRAWS:,}")
    check_size(draws * len(reading.data), len(reading.data.names))
    rng = stream(seed, "impute")
    if model.posterior is None:
        remedy = f"the draws of a fit by bayes, with {option('posterior')}"
        notify(
            "all the completions come from the same CPTs. If those were estimated, intervals pooled from the "
            f"completions leave out their uncertainty and are too narrow; to draw the CPTs too, pass {remedy}"
        )
        yield from enumerate(_completed(reading, model.network, draws, rng, None))
        return
    note_doubts(model.posterior)
    for member, posterior, numbers, places in model.picked(draws, stream(seed, "draws")):
        tables_of = functools.partial(_drawn_tables, reading, posterior, numbers)
        yield from zip(places.tolist(), _completed(reading, member, len(places), rng, tables_of), strict=True)


def _completed(
    reading: Reading, network: Network, draws: int, rng: np.random.Generator, tables_of: Callable[[int], Floats] | None
) -> Iterator[_Copy]:
    from pipeline.engine import draw_completions

    data = reading.data
    is_split = are_copies(data) and (data.values[data.weights > 1] == MISSING).any()
    network, rows = with_indicators(network, data, missing_rates(network, reading.columns))
    if not is_split:
        return ((reading, values) for values in draw_completions(network, rows, draws, rng, tables_of))
    split = split_rows(network, rows, draws, rng, tables_of)
    return ((recounted(reading, parts.rows, parts.counts), parts.values) for parts in split)


def _drawn_tables(reading: Reading, posterior: Posterior, numbers: Ints, draw: int) -> Floats:
    """The CPTs under which one copy of the data is completed, followed by those of the missingness indicators."""
    own = numbers[draw : draw + 1]
    (tables,) = posterior.batches(own)
    rates = missing_rates(reading.network, reading.columns)
    return np.append(tables[0], posterior.indicator_cpts(reading.network, rates, own))
