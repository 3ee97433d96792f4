"""Draw data from a network."""

from numbers import Real
from typing import Any

from pipeline.api.reading import network_with_tables, whole_number
from pipeline.formats.tabular.grid import Grid, check_size, from_dataset
from pipeline.model import Dataset, InputError
from pipeline.model.draw import sample_rows, stream
from pipeline.simulate.missingness import hide


def sample(network: Any, n: int, *, missing: float = 0.0, seed: int = 0) -> Any:
    """A DataFrame of `n` rows drawn from the network, each value then hidden with probability `missing`.

    One seed gives the same rows whatever `missing` is, so `missing=0` shows what was hidden.
    """
    from pipeline.formats.tabular.frames import to_pandas

    return to_pandas([sampled_grid(network, n, missing, seed)])


def sampled_grid(network: Any, n: int, missing: float, seed: int) -> Grid:
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    if not isinstance(missing, Real) or not 0 <= float(missing) <= 1:
        raise InputError(f"missing = {missing!r}: it must be a probability, from 0 to 1")
    model = network_with_tables(network)
    check_size(n, len(model.names))
    values = sample_rows(model, n, stream(seed, "sample"))
    if missing:
        values = hide(values, missing, stream(seed, "missing"))
    return from_dataset(Dataset(model, values))
