"""What to observe next: how much each node would tell of a target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.frames import frame_like
from pipeline.analysis.predict import target_of
from pipeline.analysis.questions.answers import USUAL_LEVEL, answered, checked_level, with_interval
from pipeline.analysis.questions.scenario import Scenario, scenario_of
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.filling import number_column
from pipeline.formats.tabular.grid import Column, Grid
from pipeline.model import InputError
from pipeline.model.mixture import Mixture

_ROUNDING = 1e-14  # nats


def sensitivity(
    network: Any,
    target: str,
    given: Mapping[str, Any] | None = None,
    level: float = USUAL_LEVEL,
    *,
    do: Mapping[str, Any] | None = None,
    likelihood: Mapping[str, Any] | None = None,
    posterior: PathLike | None = None,
    network_encoding: str | None = None,
) -> Any:
    """What to observe next: each other node's mutual information with the target, given the evidence.

    It is how far observing that node would lower the target's entropy, on average. Netica calls it the sensitivity to
    findings, and gives it in bits.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        As for `query`.
    target : str
        The node that you want to know.
    given, level, do, likelihood, posterior, network_encoding
        As for `query`.

    Returns
    -------
    DataFrame
        Each other `node` whose state is still open, and its `information` in nats, most first. With draws it also has
        `lower` and `upper`.

    Raises
    ------
    InputError
        As `query` does; or if the target's state is given or set, or it is a utility.

    Examples
    --------
    >>> import pipeline as bn
    >>> bn.sensitivity("asia", "lung", {"dysp": "yes"}).head(2).round(3)
         node  information
    0  either        0.281
    1    xray        0.209
    """
    model = model_with_draws(network, posterior, network_encoding)
    scenario = scenario_of(model.network, given, do, likelihood)
    return frame_like(None, [sensitivity_grid(model, scenario, target, level)])


def sensitivity_grid(model: Mixture, scenario: Scenario, target: str, level: float) -> Grid:
    """What `sensitivity` gives, before it becomes a frame or is printed.

    information = sum over the target's states t of P(t) * KL(P(node | t), P(node))
    """
    level = checked_level(model, level)
    network = model.network
    node = open_target(model, scenario, target)
    others = [other for other in range(len(network.names)) if other != node and other not in scenario.known]
    groups = [[other] for other in others]
    both = answered(model, scenario, [[node], *groups]).probabilities
    of_target, marginals = np.split(both, [network.cards[node]], axis=1)
    terms = np.zeros_like(marginals)
    for state in np.flatnonzero(of_target[0]).tolist():
        conditionals = answered(model, scenario.seeing({node: state}), groups).probabilities
        joint = of_target[:, state, None] * conditionals
        is_possible = (joint > 0) & (marginals > 0)
        ratios = np.divide(conditionals, marginals, out=np.ones_like(joint), where=is_possible)
        terms += np.where(is_possible, joint, 0.0) * np.log(ratios)
    starts = np.cumsum(network.cards[others]) - network.cards[others]
    information = np.add.reduceat(terms, starts, axis=1) if others else terms
    information[information < _ROUNDING] = 0.0
    order = np.argsort(-information[0], kind="stable")
    numbers = with_interval("information", information[:, order], level)
    columns = [Column.of("node", [network.names[other] for other in others], order)]
    return Grid("the answers", columns + [number_column(name, own) for name, own in numbers.items()], len(others))


def open_target(model: Mixture, scenario: Scenario, target: Any) -> int:
    """The position of a target whose state the scenario leaves open."""
    node = target_of(model.network, target)
    if node in scenario.known:
        raise InputError(f"the target {model.network.names[node]!r} is given or set, so nothing about it is uncertain")
    return node
