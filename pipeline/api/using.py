"""Use a network that has tables: score data, fill its gaps, draw rows, and compare with another network.

The engine and the metrics are imported where they are needed, so that `sample` and bad input never wait for numba.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pipeline.api.reading import network_with_tables, read_data, whole_number
from pipeline.formats.tabular.filling import extended, filled, with_probabilities
from pipeline.formats.tabular.grid import Column, Grid, check_size, from_dataset
from pipeline.formats.tabular.options import ReadOptions, texts
from pipeline.formats.tabular.reading import Reading, read_against
from pipeline.model import GAP, Dataset, InputError, Network, TooLargeError
from pipeline.model.align import align, tables_in_layout
from pipeline.model.arrays import Floats
from pipeline.model.draw import sample_rows, stream
from pipeline.simulate.missingness import hide

MAX_DRAWS = 10_000


def score(network: Any, data: Any, *, per_row: bool = False, **reading: Any) -> float | Floats:
    """The exact log-likelihood of the observed values, in nats, with the gaps summed out.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has tables.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows. A node with no column is unobserved.
    per_row : bool, default False
        Give each row's own log-likelihood, in place of the total.
    **reading
        How to read `data`: the keywords of `read_data`.

    Returns
    -------
    float or ndarray
        The sum over the rows, each times its weight. With `per_row`, one unweighted value for each row, which is minus
        infinity where the tables rule the row out.

    Raises
    ------
    InputError
        If the network has no tables, the data cannot be read, or exact inference is too large. Without `per_row`, also
        if the tables rule out a row that has weight; the message names the row.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> coin = bn.Network({"side": ["heads", "tails"]}, tables={"side": [0.5, 0.5]})
    >>> tosses = pd.DataFrame({"side": ["heads", None, "tails"]})
    >>> round(bn.score(coin, tosses), 3)  # log(1/2) twice: the gap adds nothing
    -1.386
    >>> bn.score(coin, tosses.dropna(), per_row=True).round(3)
    array([-0.693, -0.693])
    """
    from pipeline.engine import row_log_likelihoods

    model = network_with_tables(network)
    rows = read_data(data, model, **reading)
    return row_log_likelihoods(model, rows) if per_row else total_log_likelihood(model, rows)


def total_log_likelihood(network: Network, data: Dataset) -> float:
    """The weighted sum over the rows. A row that has weight and is impossible is an error."""
    from pipeline.engine import require_possible, row_log_likelihoods

    counted = data.weights > 0
    total = float(row_log_likelihoods(network, data)[counted] @ data.weights[counted])
    if total == -float("inf"):
        require_possible(network, data, weighted=True)
    return total


def impute(
    network: Any, data: Any, *, probabilities: bool = False, draws: int | None = None, seed: int = 0, **reading: Any
) -> Any:
    """A copy of the data in which each row's gaps hold their jointly most probable completion.

    Observed values and extra columns stay as they were. A node with no column gains one. To predict one node, such as a
    class, use `probabilities`: its state in the best completion of the whole row may not be its most probable state.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has tables.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows with gaps.
    probabilities : bool, default False
        Leave the gaps, and add a column `P(node=state)` for each state of each node that has a gap.
    draws : int, optional
        Draw this many completions of each row, from 1 to 10,000, given what the row shows. The result then holds that
        many copies of the data, one below the other, numbered from 1 in a column `draw`. All come from the same tables,
        so intervals pooled by Rubin's rules leave out the doubt about those, and are too narrow.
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
        If both `probabilities` and `draws` are given, the network has no tables, the data cannot be read, the tables
        rule out a row, or exact inference is too large.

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
    grids = imputed_grids(network, data, probabilities, draws, seed, ReadOptions.of(reading))
    if type(data).__module__.startswith("pyarrow"):
        from pipeline.formats.tabular.arrow import to_arrow

        return to_arrow(grids)
    from pipeline.formats.tabular.frames import to_pandas

    return to_pandas(grids)


def imputed_grids(
    network: Any, data: Any, probabilities: bool, draws: int | None, seed: int, options: ReadOptions
) -> list[Grid]:
    """What `impute` gives, before it becomes a frame or a file: one grid, or one for each draw."""
    if probabilities and draws is not None:
        raise InputError("ask for probabilities or for draws, not both")
    reading = read_against(data, network_with_tables(network), options)
    if draws is not None:
        return _drawn_grids(reading, whole_number("draws", draws, 1), whole_number("seed", seed, 0), options)

    from pipeline.engine import gap_posteriors, most_probable

    if probabilities:
        has_gap = (reading.data.values == GAP).any(axis=0)  # [node]
        new_columns = int(reading.network.cards @ has_gap)
        check_size(len(reading.data), new_columns)
        return [with_probabilities(reading, gap_posteriors(reading.network, reading.data))]
    return [filled(reading, most_probable(reading.network, reading.data), options)]


def _drawn_grids(reading: Reading, draws: int, seed: int, options: ReadOptions) -> list[Grid]:
    from pipeline.engine import draw_completions

    if draws > MAX_DRAWS:
        raise TooLargeError(f"draws = {draws:,}: the limit is {MAX_DRAWS:,}")
    check_size(draws * len(reading.data), len(reading.network.names))
    completions = draw_completions(reading.network, reading.data, draws, stream(seed, "impute"))
    codes = np.zeros(len(reading.data), np.int8)  # [row]: within one grid, the column `draw` has a single value
    return [
        extended(filled(reading, values, options), [Column.of("draw", [number], codes)])
        for number, values in enumerate(completions, 1)
    ]


def sample(network: Any, n: int, *, missing: float = 0.0, seed: int = 0) -> Any:
    """Draw rows from a network, and hide some of their values at random.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has tables.
    n : int
        How many rows to draw; at least 1.
    missing : float, default 0.0
        The probability, from 0 to 1, with which each value is hidden.
    seed : int, default 0
        One seed gives the same rows whatever `missing` is, so `missing=0` shows what was hidden.

    Returns
    -------
    DataFrame
        A column for each node, which holds its states by name. A gap is a missing value.

    Raises
    ------
    InputError
        If the network has no tables, or a number is out of its range.

    Examples
    --------
    >>> import pipeline as bn
    >>> data = bn.sample("asia", 1000, missing=0.3, seed=1)
    >>> data.shape
    (1000, 8)
    >>> print(data.isna().to_numpy().mean().round(1))
    0.3
    """
    from pipeline.formats.tabular.frames import to_pandas

    return to_pandas([sampled_grid(network, n, missing, seed)])


def sampled_grid(network: Any, n: int, missing: float, seed: int) -> Grid:
    """What `sample` gives, before it becomes a frame or a file."""
    n = whole_number("n", n, 1)
    seed = whole_number("seed", seed, 0)
    if not isinstance(missing, Real) or not 0 <= float(missing) <= 1:
        raise InputError(f"missing = {missing!r}: it must be a probability, from 0 to 1")
    model = network_with_tables(network)
    check_size(n, len(model.names))
    values = sample_rows(model, n, stream(seed, "sample"))
    if missing:
        values = hide(values, missing, stream(seed, "missing"))
    return from_dataset(Dataset(model, values))


class Comparison(NamedTuple):
    """What `compare` returns: KL(reference, estimate) in nats.

    Attributes
    ----------
    kl_joint : float
        The divergence over all the nodes. It is infinite if the estimate rules out what the reference allows.
    kl_leaf : float
        The divergence over the childless nodes alone.
    kl_joint_stderr, kl_leaf_stderr : float
        The standard error of a value that had to be sampled, and 0 for one that is exact.

    Examples
    --------
    >>> import pipeline as bn
    >>> bn.compare("asia", "asia").kl_joint_stderr
    0.0
    """

    kl_joint: float
    kl_leaf: float
    kl_joint_stderr: float
    kl_leaf_stderr: float


def compare(reference: Any, estimate: Any, *, hidden: str | Sequence[str] = (), seed: int = 0) -> Comparison:
    """The KL divergence between two networks' joint distributions, and between those of their childless nodes.

    Parameters
    ----------
    reference : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        The true network.
    estimate : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network with the same nodes, states and arcs, in any order.
    hidden : str or sequence of str, default ()
        Nodes that the data never showed. Their states are interchangeable, so the estimate's are first relabelled to
        match the reference's.
    seed : int, default 0
        For a divergence that is sampled, because exact inference is too large.

    Returns
    -------
    Comparison
        A named tuple of `kl_joint`, `kl_leaf`, `kl_joint_stderr` and `kl_leaf_stderr`, in nats. An exact value has a
        standard error of 0.

    Raises
    ------
    InputError
        If a network has no tables, the two differ in structure, or `hidden` names no node.

    Examples
    --------
    >>> import pipeline as bn
    >>> fair = bn.Network({"side": ["heads", "tails"]}, tables={"side": [0.5, 0.5]})
    >>> bent = bn.Network({"side": ["heads", "tails"]}, tables={"side": [0.9, 0.1]})
    >>> round(bn.compare(fair, bent).kl_joint, 3)
    0.511
    """
    truth = network_with_tables(reference)
    seeds = (whole_number("seed", seed, 0),)
    theta = tables_in_layout(truth, network_with_tables(estimate), sides=("reference", "estimate"))
    hidden_positions = sorted({truth.index(node) for node in texts(hidden)})
    theta = align(truth, theta, truth.theta, hidden_positions)

    from pipeline.metrics import kl_joint, kl_leaf

    joint = kl_joint(truth, theta[None], seeds)
    leaf = kl_leaf(truth, theta[None], seeds)
    return Comparison(
        kl_joint=float(joint.value[0]),
        kl_leaf=float(leaf.value[0]),
        kl_joint_stderr=float(joint.stderr[0]),
        kl_leaf_stderr=float(leaf.stderr[0]),
    )
