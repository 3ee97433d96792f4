"""Fill the gaps in a table."""

from typing import Any

import numpy as np

from pipeline.api.reading import network_with_tables, whole_number
from pipeline.formats.tabular.filling import extended, filled, with_probabilities
from pipeline.formats.tabular.grid import Column, Grid, check_size
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.reading import Reading, read_against
from pipeline.model import GAP, InputError, TooLargeError
from pipeline.model.draw import stream

MAX_DRAWS = 10_000


def impute(
    network: Any, data: Any, *, probabilities: bool = False, draws: int | None = None, seed: int = 0, **reading: Any
) -> Any:
    """`data` with each row's gaps filled by its jointly most probable completion. Nothing else in it changes.

    With `probabilities`, the gaps stay, and a column `P(node=state)` is added for each state of each node with a gap.
    With `draws`, that many completions are drawn from the posterior, one copy of the table below the other, numbered
    in a column `draw`. Other keywords are `read_data`'s. An Arrow table gives an Arrow table; the rest, a DataFrame.
    """
    tables = imputed_grids(network, data, probabilities, draws, seed, ReadOptions.of(reading))
    if type(data).__module__.startswith("pyarrow"):
        from pipeline.formats.tabular.arrow import to_arrow

        return to_arrow(tables)
    from pipeline.formats.tabular.frames import to_pandas

    return to_pandas(tables)


def imputed_grids(
    network: Any, data: Any, probabilities: bool, draws: int | None, seed: int, options: ReadOptions
) -> list[Grid]:
    if probabilities and draws is not None:
        raise InputError("ask for probabilities or for draws, not both")
    reading = read_against(data, network_with_tables(network), options)
    if draws is not None:
        return _drawn(reading, whole_number("draws", draws, 1), whole_number("seed", seed, 0), options)

    from pipeline.engine import gap_posteriors, most_probable

    if probabilities:
        check_size(len(reading.data), int(reading.network.cards @ (reading.data.values == GAP).any(axis=0)))
        return [with_probabilities(reading, gap_posteriors(reading.network, reading.data))]
    return [filled(reading, most_probable(reading.network, reading.data), options)]


def _drawn(reading: Reading, draws: int, seed: int, options: ReadOptions) -> list[Grid]:
    from pipeline.engine import draw_completions

    if draws > MAX_DRAWS:
        raise TooLargeError(f"draws = {draws:,}: the limit is {MAX_DRAWS:,}")
    check_size(draws * len(reading.data), len(reading.network.names))
    completions = draw_completions(reading.network, reading.data, draws, stream(seed, "impute"))
    first = np.zeros(len(reading.data), np.int8)
    return [
        extended(filled(reading, values, options), [Column.of("draw", [number], first)])
        for number, values in enumerate(completions, 1)
    ]
