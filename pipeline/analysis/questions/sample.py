"""Rows that are drawn from a network, under a scenario if there is one."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.questions import sources
from pipeline.analysis.questions.answers import answered, family_marginals
from pipeline.analysis.questions.posed import Posed
from pipeline.analysis.questions.scenario import Scenario, scenario_of
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.grid import Grid, check_size, from_dataset
from pipeline.model import Dataset, InputError, Network
from pipeline.model.arrays import Ints
from pipeline.model.draw import hide, sample_rows, stream
from pipeline.model.errors import listed, notify, whole_number
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached


def sample(
    network: Any,
    n: int,
    *,
    missing: float = 0.0,
    given: Mapping[str, Any] | None = None,
    do: Mapping[str, Any] | None = None,
    likelihood: Mapping[str, Any] | None = None,
    seed: int = 0,
    posterior: PathLike | None = None,
    network_encoding: str | None = None,
) -> Any:
    """Draw rows from a network, and hide some of their values at random.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has CPTs. Of a learned structure, each row comes from one of its graphs.
    n : int
        How many rows to draw; at least 1.
    missing : float, default 0.0
        The probability, from 0 to 1, with which each value is hidden.
    given, do, likelihood : dict, optional
        Evidence and interventions, as for `query`. The rows are exact and independent draws given them. A decision
        that is not set is made at random.
    seed : int, default 0
        One seed gives the same rows whatever `missing` is, so `missing=0` shows what was hidden.
    posterior : str or Path, optional
        The posterior file of a learned structure, which has its graphs.
    network_encoding : str, optional
        The encoding of a network's file that is not UTF-8, such as "cp1252".

    Returns
    -------
    DataFrame
        A column for each node, which holds its states by name. A value that was hidden is NaN.

    Raises
    ------
    InputError
        If the network has no CPTs, a number is out of its range, or `query` would refuse the evidence.

    Examples
    --------
    >>> import pipeline as bn
    >>> data = bn.sample("asia", 1000, missing=0.3, seed=1)
    >>> data.shape
    (1000, 8)
    >>> print(data.isna().to_numpy().mean().round(1))
    0.3
    >>> set(bn.sample("asia", 100, do={"lung": "yes"})["either"])
    {'yes'}
    """
    from pipeline.formats.tabular.filetypes.frames import to_pandas

    model = model_with_draws(network, posterior, network_encoding)
    return to_pandas([sampled_grid(model, scenario_of(model.network, given, do, likelihood), n, missing, seed)])


def sampled_grid(model: Mixture, scenario: Scenario, n: int, missing: float, seed: int) -> Grid:
    """What `sample` gives, before it becomes a frame or a file."""
    n = whole_number("n", n, 1)
    seed = whole_number("seed", seed, 0)
    if not isinstance(missing, Real) or not 0 <= float(missing) <= 1:
        raise InputError(f"missing = {missing!r}: it must be a probability, from 0 to 1")
    network = model.network
    check_size(n, len(network.names))
    if open_decisions := [name for name in network.declared.decisions if network.index(name) not in scenario.set_to]:
        notify(f"the decisions {listed(open_decisions)} were made at random; set them with {option('do')}")
    require_unreached(network, lambda other: family_marginals(other, scenario), decisions=False)
    rng = stream(seed, "sample")
    logs = np.zeros(len(model.members))
    if scenario.observed:
        logs = np.concatenate([answered(Mixture(own), scenario, (), checked=False)[0] for own in model.members])
    chosen = rng.choice(len(logs), n, p=model.shares(logs)) if model.has_graphs else np.zeros(n, np.int8)
    values = np.empty((n, len(network.names)), np.int16)
    for place, member in enumerate(model.members):
        if count := np.count_nonzero(chosen == place):
            values[chosen == place] = _rows(member, scenario, count, rng)[:, : len(network.names)]
    if missing:
        values = hide(values, missing, stream(seed, "missing"))
    return from_dataset(Dataset(network, values))


def _rows(network: Network, scenario: Scenario, n: int, rng: np.random.Generator) -> Ints:
    if not scenario.observed and not scenario.set_to:
        return sample_rows(network, n, rng)
    posed = Posed(sources.of_network(network), scenario)
    network = posed.network.with_theta(posed.mean)
    if not scenario.observed:
        return sample_rows(network, n, rng)
    from pipeline.engine import draw_completions

    return draw_completions(network, Dataset(network, posed.evidence[None], source="the evidence"), n, rng)[:, 0]
