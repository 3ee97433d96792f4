"""One node's posterior in each row of some data."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from pipeline._cores import available_cores
from pipeline.analysis.averaging import target_posteriors
from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.frames import frame_like
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.filling import new_column, probability_columns
from pipeline.formats.tabular.grid import Column, Grid, check_size, is_blank, text_of
from pipeline.formats.tabular.observations import Reading, read_against
from pipeline.formats.tabular.options import ReadOptions
from pipeline.metrics.classification import most_probable_states
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached


def predict(network: Any, data: Any, target: str, *, posterior: PathLike | None = None, **reading: Any) -> Any:
    """For each row, the exact posterior of one node given all else that the row shows, whatever its missing values.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has CPTs. If it comes from a fit with values missing not at random, their absence counts as
        evidence. A result of `learn_structure` brings its graphs, over which the posterior is averaged.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows. The target needs no column, and if it has one, that is not read.
    target : str
        The node to predict.
    posterior : str or Path, optional
        The posterior file of a learned structure, which has its graphs; or of a fit with values missing not at random,
        whose missing rates then take the place of the network's own.
    **reading
        How to read `data`: the keywords of `read_data`.

    Returns
    -------
    DataFrame or Arrow table
        A row for each of the data's, with a DataFrame's own index. The columns that are no node's, such as an id,
        come first. The column named after the target has its most probable state, or the first of those that tie.
        Then comes a column `P(target=state)` for each state. It is an Arrow table if `data` is one.

    Raises
    ------
    InputError
        If the network has no CPTs or no such node, the data cannot be read, the CPTs rule out a row, or exact
        inference is too large.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> patients = pd.DataFrame({"smoke": ["yes", "no", None], "xray": ["yes", "yes", "no"]})
    >>> bn.predict("asia", patients, "lung").round(3)
      lung  P(lung=yes)  P(lung=no)
    0  yes        0.646       0.354
    1   no        0.142       0.858
    2   no        0.001       0.999
    """
    return frame_like(data, [predicted_grid(network, data, target, posterior, ReadOptions.of(reading))])


def predicted_grid(network: Any, data: Any, target: str, posterior: PathLike | None, options: ReadOptions) -> Grid:
    """What `predict` gives, before it becomes a frame or a file."""
    model = model_with_draws(network, posterior, options.network_encoding)
    node = target_of(model.network, target)
    reading = read_against(data, model.network, options, unread=model.network.names[node], counts_rows=False)
    check_size(len(reading.data), model.network.cards[node])

    def posteriors(own: Mixture) -> Floats:
        return target_posteriors(own, reading.data, node, reading.columns, available_cores())

    require_unreached(model.network, lambda own: posteriors(Mixture(own)))
    return predictions_grid(reading, node, posteriors(model), options)


def target_of(network: Network, target: Any) -> int:
    """The position of the node that the user named as the target. A number is a name, as a column's label is."""
    target = text_of(target) if isinstance(target, Integral) else target
    if not isinstance(target, str):
        raise InputError(f"target = {target!r}: it must be the name of one node")
    if target in network.declared.utilities:
        raise InputError(f"the target {target!r} is a utility, which has no states; query gives its expectation")
    return network.index(target)


def predictions_grid(reading: Reading, node: int, probabilities: Floats, options: ReadOptions) -> Grid:
    """The columns of `predict`, for the rows that were read."""
    network = reading.network
    best = new_column(network.names[node], network.states[node], most_probable_states(probabilities), options)
    columns = [best, *probability_columns(network, node, probabilities)]
    grid = reading.grid
    taken = {column.name for column in columns}
    others = [place for place in reading.match.others if _is_handed_on(grid.columns[place], taken)]
    frame = None if grid.frame is None else grid.frame.iloc[:, others]
    return replace(grid, columns=[*(grid.columns[place] for place in others), *columns], schema=None, frame=frame)


def _is_handed_on(column: Column, taken: set[str]) -> bool:
    """An earlier prediction gives way to the new one, and a delimiter at each row's end makes no column."""
    return column.name not in taken and bool(column.name.strip() or not is_blank(column.cells.levels))
