"""The distributions of some nodes under a scenario, or under two, with credible intervals."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.frames import frame_like
from pipeline.analysis.questions import plot as plotting
from pipeline.analysis.questions.answers import USUAL_LEVEL, answered, checked_level, expectation_of, with_interval
from pipeline.analysis.questions.scenario import Scenario, other_scenario, scenario_of, utilities_of
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.filling import number_column
from pipeline.formats.tabular.grid import Column, Grid
from pipeline.formats.tabular.options import texts
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.errors import listed
from pipeline.model.mixture import Mixture
from pipeline.model.network import MAX_PARENTS

MAX_JOINT_STATES = 2**20
MAX_JOINT_VALUES = 2**26  # joint states times draws


def query(
    network: Any,
    nodes: str | Sequence[str] | None = None,
    given: Mapping[str, Any] | None = None,
    level: float = USUAL_LEVEL,
    *,
    do: Mapping[str, Any] | None = None,
    likelihood: Mapping[str, Any] | None = None,
    joint: bool = False,
    versus: Mapping[str, Mapping[str, Any]] | None = None,
    plot: PathLike | None = None,
    posterior: PathLike | None = None,
    network_encoding: str | None = None,
) -> Any:
    """The distribution of some nodes given evidence or an intervention, with credible intervals if there are draws.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has CPTs. A result of "bayes" brings its draws, and one of `learn_structure` its graphs, over
        which the answer is averaged.
    nodes : str or sequence of str, optional
        The nodes to ask about; by default, all. In an influence diagram they may be utilities.
    given : dict, optional
        The evidence, as {node: state}. A state is spelled as in data. A list of states says that it is one of them,
        and so does a range such as ">3" whose ends are edges of the states' intervals. For a node whose values are
        missing not at random, None or "?" is the evidence that its value is missing.
    level : float, default 0.9
        The probability that each credible interval holds.
    do : dict, optional
        An intervention, as {node: state}: each node is set, whatever its parents' states. This takes the arcs for
        causes. It also sets the decisions of an influence diagram.
    likelihood : dict, optional
        Uncertain evidence, as {node: {state: weight}}, or with a list of weights in the order of the states. A weight
        is in proportion to the chance of what was seen, if the node is in that state.
    joint : bool, default False
        Give the nodes' joint distribution, and not that of each by itself.
    versus : dict, optional
        A second question to compare with, as {"given": ..., "do": ..., "likelihood": ...}. It is the same as the first
        but for the nodes that these name. A node that is given or set as None is left open.
    plot : str or Path, optional
        A file to draw the whole network in, with a bar for each state: .svg, .png or .pdf.
    posterior : str or Path, optional
        The file of draws that this network's fit wrote, as `FitResult.write_posterior` does.
    network_encoding : str, optional
        The encoding of a network's file that is not UTF-8, such as "cp1252".

    Returns
    -------
    DataFrame
        A row for each state of each node, with `node`, `state` and `probability`, which is exact. With `joint` it has
        a column for each node in place of the first two. A utility has one row, with its `expected_utility`. With
        draws there are also `lower` and `upper`: quantiles of the exact answers under the drawn CPTs.

        `versus` adds that column, with the second answer; `difference`, which is the first less the second; and
        `ratio`. With draws each has its own interval, as `difference_lower` and so on, from answers that are paired by
        draw. In a notebook the frame is shown with the drawing of `plot`.

    Raises
    ------
    InputError
        If a node or a state is unknown, a node is both given and set, the evidence is impossible, the answer depends
        on a decision that is not set, the posterior is another network's, its draws are too few for the level, or the
        joint table or exact inference is too large. The message for impossible evidence names the part that is to
        blame.

    Examples
    --------
    >>> import pipeline as bn
    >>> bn.query("asia", "lung", {"smoke": "yes", "xray": "yes"}).round(3)
       node state  probability
    0  lung   yes        0.646
    1  lung    no        0.354
    >>> result = bn.fit("asia", bn.sample("asia", 1000, missing=0.2))
    >>> answer = bn.query(result, "lung", {"smoke": "yes", "xray": "yes"})
    >>> list(answer.columns)
    ['node', 'state', 'probability', 'lower', 'upper']

    What smoking does to the risk:

    >>> bn.query("asia", "lung", do={"smoke": "yes"}, versus={"do": {"smoke": "no"}}).round(3)
       node state  probability  versus  difference   ratio
    0  lung   yes          0.1    0.01        0.09  10.000
    1  lung    no          0.9    0.99       -0.09   0.909
    """
    model = model_with_draws(network, posterior, network_encoding)
    asked = Query.of(model, given, do, likelihood, versus, level)
    if plot is not None:
        plotting.require_plot_writable(plot, model.network)
    frame = frame_like(None, [asked.grid(nodes, joint=joint)])
    if plot is not None:
        plotting.write_plot(asked.picture(), plot)
    # An attribute of the one frame, so that it stays a plain DataFrame, and what is made from it has no drawing.
    vars(frame)["_repr_html_"] = functools.partial(_html, frame, asked)
    return frame


class Query(NamedTuple):
    """All of a query but the nodes that it asks about."""

    model: Mixture
    scenario: Scenario
    versus: Scenario | None
    level: float

    @staticmethod
    def of(model: Mixture, given: Any, do: Any, likelihood: Any, versus: Any, level: Any) -> "Query":
        """From the keywords of `query`."""
        scenario = scenario_of(model.network, given, do, likelihood)
        other = None if versus is None else other_scenario(model.network, scenario, versus)
        return Query(model, scenario, other, checked_level(model, level))

    def grid(self, nodes: str | Sequence[str] | None, *, joint: bool = False) -> Grid:
        """What `query` gives, before it becomes a frame or is printed."""
        network = self.model.network
        utilities = utilities_of(network)
        every_name = network.names if joint else (*network.names, *utilities)
        names = list(dict.fromkeys(every_name if nodes is None else texts(nodes)))
        if not names:
            raise InputError("name at least one node to ask about")
        chance = [network.index(name) for name in names if name not in utilities]
        asked_utilities = [name for name in names if name in utilities]
        if joint:
            self._require_joinable(chance, asked_utilities)
        groups = [chance] if joint else [[node] for node in chance]
        numbers = self._numbers(groups, asked_utilities)
        labels = _joint_labels(network, chance) if joint else _labels(network, chance, asked_utilities)
        if taken := [column.name for column in labels if column.name in numbers]:
            raise InputError(f"the joint table needs a column {taken[0]!r} of its own; rename that node")
        columns = labels + [number_column(name, own) for name, own in numbers.items()]
        return Grid("the answers", columns, len(labels[0].cells.codes))

    def picture(self) -> plotting.Picture:
        """Of every node."""
        network = self.model.network
        numbers = self._numbers([[node] for node in range(len(network.names))], list(utilities_of(network)))
        return plotting.Picture(network, self.scenario, self.versus, numbers, self.level)

    def _require_joinable(self, nodes: list[int], utilities: list[str]) -> None:
        if utilities:
            raise InputError(f"{listed(utilities)}: a utility has no states, so it is in no joint distribution")
        size = math.prod(self.model.network.cards[nodes].tolist())
        limit = min(MAX_JOINT_STATES, MAX_JOINT_VALUES // max(self.model.n_draws, 1))
        if size > limit or len(nodes) > MAX_PARENTS:
            rows = f"{size:,}" if size < 1e15 else "over 10^15"
            raise TooLargeError(
                f"the joint table of these {len(nodes):,} nodes is too large: it has {rows} rows, and the limit is "
                f"{limit:,}, of at most {MAX_PARENTS} nodes. Ask about fewer"
            )

    def _numbers(self, groups: list[list[int]], utilities: list[str]) -> dict[str, Floats]:
        """The columns of numbers. The rows of the utilities come last."""
        first = self._values(self.scenario, groups, utilities)
        columns = with_interval("probability", first, self.level)
        if utilities:
            value = columns.pop("probability")
            is_utility = np.arange(len(value)) >= len(value) - len(utilities)
            both = {"probability": np.where(is_utility, np.nan, value)} if groups else {}
            columns = both | {"expected_utility": np.where(is_utility, value, np.nan)} | columns
        if self.versus is not None:
            second = self._values(self.versus, groups, utilities)
            with np.errstate(divide="ignore", invalid="ignore"):
                contrasts = {"versus": second, "difference": first - second, "ratio": first / second}
            for name, values in contrasts.items():
                columns |= with_interval(name, values, self.level, f"{name}_")
        return columns

    def _values(self, scenario: Scenario, groups: list[list[int]], utilities: list[str]) -> Floats:
        """[1 + draw, row]."""
        expectations = [expectation_of(self.model.network, name) for name in utilities]
        parts = [[node] for own in expectations for node in own.factors]
        probabilities = answered(self.model, scenario, groups + parts).probabilities
        starts = (
            probabilities.shape[1] - 2 * len(parts) + np.cumsum([0, *(2 * len(own.factors) for own in expectations)])
        )
        of_groups, *of_utilities, _ = np.split(probabilities, starts, axis=1)
        return np.column_stack(
            [of_groups, *(own.of(part) for own, part in zip(expectations, of_utilities, strict=True))]
        )


def _labels(network: Network, nodes: list[int], utilities: list[str]) -> list[Column]:
    names = [network.names[node] for node in nodes] + utilities
    states: list[str | None] = [state for node in nodes for state in network.states[node]]
    counts = [*network.cards[nodes].tolist(), *[1] * len(utilities)]
    columns = [Column.of("node", names, np.repeat(np.arange(len(names)), counts))]
    if nodes:
        columns.append(Column.of("state", states + [None] * len(utilities), np.arange(sum(counts))))
    return columns


def _joint_labels(network: Network, nodes: list[int]) -> list[Column]:
    shape = network.cards[nodes]
    codes = np.unravel_index(np.arange(shape.prod()), shape)
    return [Column.of(network.names[node], network.states[node], own) for node, own in zip(nodes, codes, strict=True)]


def _html(frame: Any, asked: Query) -> str | None:
    """The drawing, if the network is small and every node has an answer, and then the frame."""
    table = type(frame)._repr_html_(frame)
    if table is None or len(asked.model.network.names) > plotting.MAX_NODES_IN_A_NOTEBOOK:
        return table
    try:
        return plotting.as_html(asked.picture()) + table
    except InputError:
        return table
