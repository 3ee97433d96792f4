"""The posteriors of some nodes given one row of evidence, computed under many sets of CPTs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.engine.circuit import MAX_COST, Circuit
from pipeline.engine.layout import families_of
from pipeline.engine.planning.components import without_barren
from pipeline.model import MISSING, Dataset, Network, TooLargeError
from pipeline.model.additions import Additions
from pipeline.model.arrays import Floats, Ints

Group = Sequence[int]  # nodes, whose joint distribution is asked for

_EFFORT = 0.01
_ADVICE = "Observe some of these nodes"
_MOST_COST_TOGETHER = 2**20  # Past this, groups that join distant nodes are likely to cost less one by one.


class Answers(NamedTuple):
    """Under each set of CPTs."""

    log_evidence: Floats  # [draw]; minus infinity if it is impossible, and then the probabilities are NaN
    probabilities: Floats  # [draw, each joint state of each group in turn], the last node's state varying fastest


class Question:
    """The circuit holds only the ancestors of the evidence and of the groups. Its expected counts are the answer.

    A group's are those of a CPT that holds all its nodes. If it has none, it is given a child that has one state.
    """

    def __init__(self, network: Network, evidence: Ints, groups: Sequence[Group] = ()) -> None:
        """`evidence` has a state for each node, or MISSING."""
        self._groups = groups
        self._holders: list[int] = []
        additions = Additions(network.without_tables(), Dataset(network, evidence[None]))
        for group in groups:
            holder = next((node for node in group if set(group) <= set(network.family(node))), None)
            if holder is None:
                holder = additions.add(f"group {len(self._holders)}", ["any"], group, np.full(1, MISSING))
            self._holders.append(holder)
        has_new_nodes = len(additions.names) > len(network.names)
        self._network = network
        self._row = evidence[None].astype(np.int16)
        if has_new_nodes:
            self._network, data = additions.build()
            self._row = data.values
        self._ones = np.ones(self._network.n_cells - network.n_cells)
        every_group = list(range(len(groups)))
        try:
            limit = _MOST_COST_TOGETHER if has_new_nodes and len(groups) > 1 else MAX_COST
            self._parts = [(every_group, self._circuit(every_group, limit))]
        except TooLargeError:  # Each node's ancestors are often narrow where all of them together are not.
            if len(groups) < 2:
                raise
            self._parts = [([place], self._circuit([place], MAX_COST)) for place in every_group]

    def answers(self, theta: Floats) -> Answers:
        """Under the CPTs [draw, cell]."""
        theta = self._widened(theta)
        found = [np.empty((len(theta), 0))]
        for places, circuit in self._parts:
            log_evidence, counts = circuit.expect(theta)
            found += [self._joint(counts, place) for place in places]
        probabilities = np.hstack(found)
        probabilities[np.isneginf(log_evidence)] = np.nan
        return Answers(log_evidence, probabilities)

    def counts(self, theta: Floats) -> tuple[Floats, Floats]:
        """For a question with no groups: log P(evidence) [draw], and its derivative by each log entry [draw, cell]."""
        ((_, circuit),) = self._parts
        return circuit.expect(theta)

    def _widened(self, theta: Floats) -> Floats:
        return np.hstack([theta, np.tile(self._ones, (len(theta), 1))]) if len(self._ones) else theta

    def _joint(self, counts: Floats, place: int) -> Floats:
        network = self._network
        holder = self._holders[place]
        group = self._groups[place]
        family = network.family(holder)
        table = counts[:, network.cells(holder)].reshape(len(counts), *network.shape(holder))
        axes = [1 + family.index(node) for node in group]
        size = int(network.cards[list(group)].prod())
        joint = np.moveaxis(table, axes, range(1, 1 + len(group))).reshape(len(counts), size, -1).sum(axis=2)
        with np.errstate(invalid="ignore"):
            return joint / joint.sum(axis=1, keepdims=True)

    def _circuit(self, places: Sequence[int], limit: float) -> Circuit:
        asked = [self._holders[place] for place in places]
        row = without_barren(families_of(self._network), self._row, asked=asked)
        return Circuit(
            self._network,
            row,
            np.ones(1),
            effort=_EFFORT,
            limit=limit,
            describe_row=lambda _: "the query",
            advice=_ADVICE,
        )


def is_tractable(network: Network, limit: float) -> bool:
    """Whether summing out every node costs no more than this. Evidence only makes it cheaper."""
    try:
        Circuit(network, np.full((1, len(network.names)), MISSING, np.int16), np.ones(1), effort=0.0, limit=limit)
    except TooLargeError:
        return False
    return True
