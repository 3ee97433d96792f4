"""The most probable explanation of some evidence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.questions import sources
from pipeline.analysis.questions.answers import USUAL_LEVEL, answered, checked_level, family_marginals, with_interval
from pipeline.analysis.questions.posed import Posed
from pipeline.analysis.questions.scenario import Scenario, scenario_of
from pipeline.formats.encoding.files import PathLike
from pipeline.model import MISSING, Dataset, Network, TooLargeError
from pipeline.model.arrays import Floats, Ints
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached

MAX_BRANCHES = 2**21  # of the search over a learned structure, times the nodes
MAX_CONDITIONED = 32  # joint states of the nodes on which a network that is too large is split
_TIE = 1e-12


@dataclass(frozen=True)
class Explanation:
    """What `explain` returns.

    Attributes
    ----------
    states : dict of str to str
        The state of every node, among them those that were given or set.
    probability : float
        That of all these states together, given the evidence.
    lower, upper : float or None
        The ends of that probability's credible interval, if there are draws.

    Examples
    --------
    >>> import pipeline as bn
    >>> bn.explain("asia", {"xray": "yes"}).states["lung"]
    'yes'
    """

    states: dict[str, str]
    probability: float
    lower: float | None = None
    upper: float | None = None


def explain(
    network: Any,
    given: Mapping[str, Any] | None = None,
    level: float = USUAL_LEVEL,
    *,
    do: Mapping[str, Any] | None = None,
    likelihood: Mapping[str, Any] | None = None,
    posterior: PathLike | None = None,
    network_encoding: str | None = None,
) -> Explanation:
    """The most probable explanation: the states of all the nodes that are together most probable, given the evidence.

    A node's state in it need not be that node's own most probable state, which `query` gives. If several explanations
    tie, one of them is returned.

    Parameters
    ----------
    network, given, level, do, likelihood, posterior, network_encoding
        As for `query`.

    Returns
    -------
    Explanation
        With `states` and `probability`, and with `lower` and `upper` if there are draws.

    Raises
    ------
    InputError
        As `query` does.

    Examples
    --------
    >>> import pipeline as bn
    >>> found = bn.explain("asia", {"dysp": "yes", "xray": "no"})
    >>> found.states["bronc"], round(found.probability, 3)
    ('yes', 0.551)
    """
    model = model_with_draws(network, posterior, network_encoding)
    return explanation(model, scenario_of(model.network, given, do, likelihood), level)


def explanation(model: Mixture, scenario: Scenario, level: float) -> Explanation:
    """What `explain` gives."""
    level = checked_level(model, level)
    network = model.network
    of_evidence = answered(model, scenario, ()).log_evidence
    require_unreached(network, lambda other: family_marginals(other, scenario))
    best = _best_states(model, scenario).tolist()
    seen = {node: state for node, state in enumerate(best) if node not in scenario.set_to}
    chances = np.exp(answered(model, scenario.seeing(seen), ()).log_evidence - of_evidence)
    numbers = with_interval("probability", np.minimum(chances, 1.0)[:, None], level)
    states = {name: own[state] for name, own, state in zip(network.names, network.states, best, strict=True)}
    return Explanation(states, **{name: float(value[0]) for name, value in numbers.items()})


def _best_states(model: Mixture, scenario: Scenario) -> Ints:
    """By branch and bound. In each branch, the mean of the members' own maxima bounds the maximum of their mean.

    A branch splits on the node about which the members' own best states differ most. With one member, there is none,
    and a branch splits only if it is too large to solve at once.
    """
    from pipeline.engine import most_probable, row_log_likelihoods

    n_nodes = len(model.network.names)
    posed = [Posed(sources.of_network(member, whole=True), scenario) for member in model.members]
    networks = [own.network.with_theta(own.mean) for own in posed]
    log_weights = np.log(model.weights)[:, None]
    branches = posed[0].evidence[None]

    def logs_of(network: Network, rows: Ints) -> Floats:
        """Of the user's nodes alone, with whatever else the scenario observes."""
        values = np.tile(posed[0].evidence, (len(rows), 1))
        values[:, :n_nodes] = rows[:, :n_nodes]
        return row_log_likelihoods(network, Dataset(network, values))

    best = branches[0]
    best_log = -np.inf
    n_branches = 0
    while len(branches):
        n_branches += len(branches)
        if n_branches * n_nodes > MAX_BRANCHES:
            raise TooLargeError(
                "the graphs disagree on too many nodes for the explanation to be found exactly; "
                "observe more of them, or ask the chosen network alone"
            )
        try:
            branches = branches[np.isfinite(row_log_likelihoods(networks[0], Dataset(networks[0], branches)))]
            if not len(branches):
                break
            found = np.array(
                [most_probable(_without_utilities(own, model), Dataset(own, branches)) for own in networks]
            )
        except TooLargeError:
            branches = _conditioned(model.network, branches)
            continue
        maxima = np.array([logs_of(network, rows) for network, rows in zip(networks, found, strict=True)])
        bounds = np.logaddexp.reduce(log_weights + maxima)
        candidates = found[(log_weights + maxima).argmax(axis=0), np.arange(len(branches))]
        logs = np.logaddexp.reduce(log_weights + [logs_of(network, candidates) for network in networks])
        if logs.max() > best_log:
            best, best_log = candidates[logs.argmax()], logs.max()
        dissent = np.einsum("mb,mbn->bn", np.exp(log_weights + maxima - bounds), (found != candidates) * 1.0)[
            :, :n_nodes
        ]
        is_open = (bounds > best_log + _TIE) & dissent.any(axis=1)
        branches = _split(branches[is_open], dissent[is_open].argmax(axis=1), model.network.cards)
    return best[:n_nodes]


def _conditioned(network: Network, branches: Ints) -> Ints:
    """Split on the open node whose open neighbours in the moral graph have the most joint states."""
    n_nodes = len(network.names)
    is_open = (branches[:, :n_nodes] == MISSING).all(axis=0)
    are_neighbours = np.zeros((n_nodes, n_nodes), bool)
    for family in map(network.family, range(n_nodes)):
        are_neighbours[np.ix_(family, family)] = True
    node = (is_open * (are_neighbours @ (is_open * np.log(network.cards)))).argmax()
    if not is_open[node] or len(branches) * network.cards[node] > MAX_CONDITIONED:
        raise TooLargeError("exact inference is too large for an explanation of all the nodes; observe more of them")
    return _split(branches, np.full(len(branches), node), network.cards)


def _without_utilities(posed: Network, model: Mixture) -> Network:
    """The nodes that stand for utilities must have no say in which states are best, so their CPTs are made even."""
    theta = posed.theta.copy()
    first = len(model.network.names)
    n_tables = sum(not own.is_sum for own in model.network.declared.utilities.values())
    theta[posed.offsets[first] : posed.offsets[first + n_tables]] = 0.5
    return posed.with_theta(theta)


def _split(branches: Ints, nodes: Ints, cards: Ints) -> Ints:
    """Each branch once for each state of its node."""
    counts = cards[nodes]
    children = np.repeat(branches, counts, axis=0)
    states = np.arange(len(children)) - np.repeat(np.cumsum(counts) - counts, counts)
    children[np.arange(len(children)), np.repeat(nodes, counts)] = states
    return children
