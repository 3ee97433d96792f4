"""One chain over graphs, CPTs and missing values. An iteration draws in turn

    graph ~ P(graph | completed data), with the CPTs summed out: some steps of `arc_moves`
    CPTs, and how common each type of node is ~ their posterior, given the graph and the completed data
    missing values ~ P(missing values | observed values, graph, CPTs): one sweep of `completions`

The prior of a graph depends on its number of arcs, and makes each number about equally likely. So an arc costs more the
more pairs of nodes there are to choose from, and less in a graph that is already dense.
"""

import numpy as np

from pipeline.estimators.structure import arc_moves, completions, orders
from pipeline.estimators.structure.rows import Rows, first_completion
from pipeline.estimators.structure.rules import Rules
from pipeline.estimators.structure.scores import (
    LOG_TYPE_SHARE,
    N_TYPES,
    as_sets,
    forget_scores,
    gains_of_arcs,
    new_scorer,
)
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.graphs import Arc, Graph, arcs_of, as_matrix

_STEPS_PER_NODE = 16
_TURNS_PER_NODE = 64
_NEAREST = 5  # of a node, by each of two measures
_LEAST_NEAR_GAIN = -2.0
_TYPE_PSEUDO_COUNT = 1.0
_LEAST_ARC_COST = 2.5


def log_priors_by_size(n_nodes: int, most_arcs: int) -> Floats:
    """The log prior of a graph, by its number of arcs, up to a constant."""
    pairs = n_nodes * (n_nodes - 1) / 2
    arcs = np.arange(most_arcs)
    return -np.cumsum([0.0, *(np.maximum(np.log(np.maximum((pairs - arcs) / (arcs + 1), 1.0)), _LEAST_ARC_COST))])


class Chain:
    """It starts from the required arcs, and from missing values that are drawn independently."""

    def __init__(self, rows: Rows, cards: Ints, rules: Rules, rng: np.random.Generator) -> None:
        self._rows = rows
        self._cards = cards
        self._rules = rules
        self._rng = rng
        self._n_nodes = len(cards)
        self._is_complete = not rows.kinds.any()
        self.values = first_completion(rows, rng)  # [node, row]
        self._cells = np.empty(self.values.shape, np.int32)
        self._scorer = new_scorer(rows, cards, rules, self.values, rng)
        self._log_priors = log_priors_by_size(self._n_nodes, self._n_nodes * rules.max_parents)
        self._sets = self._as_sets(rules.least_graph)
        self._near_at_first = self._most_gaining(self._sets) | rules.believed
        self._near = arc_moves.near_pairs(self._near_at_first | rules.required)

    @property
    def graph(self) -> Graph:
        """As it now is."""
        return self._as_graph(self._sets)

    @property
    def arcs(self) -> Bools:
        """The same, as [child, parent]."""
        return as_matrix(self.graph)

    def take_values(self, values: Ints) -> None:
        """Go on from other completed data."""
        self.values[:] = values
        forget_scores(self._scorer, self._rng)

    def iterate(self, heat: float = 1.0) -> None:
        """Move one step on. Above a heat of 1, graphs are drawn from a flatter distribution than their posterior."""
        n_steps = _STEPS_PER_NODE * self._n_nodes
        arc_moves.move_arcs(self._scorer, self._sets, self._near, self._log_priors, heat, n_steps, self._rng)
        layout = completions.layout_of(self._sets, self._cards)
        theta, _, types = self._tables(self._sets, layout)
        shares = self._rng.dirichlet(np.bincount(types, minlength=N_TYPES) + _TYPE_PSEUDO_COUNT)
        self._scorer.types.array[LOG_TYPE_SHARE] = np.log(shares)
        if not self._is_complete:
            completions.draw_missing_values(self._scorer, self._rows, layout, theta, self._cells, self._rng)
        forget_scores(self._scorer, self._rng)

    def look_around(self, elsewhere: Bools) -> None:
        """Choose anew which nodes are near, among them those that have arcs `elsewhere`. It is for the warm-up."""
        near = self._near_at_first | self._most_gaining(self._sets) | self.arcs | elsewhere
        self._near = arc_moves.near_pairs(near)

    def reorder(self) -> None:
        """Give each node its best place in the order of the graph. It is for the warm-up."""
        self._near = arc_moves.near_pairs(self._near.is_near | self.arcs)
        places = completions.layout_of(self._sets, self._cards).ranks + 0.5 * self._rng.random(self._n_nodes)
        n_arcs = min(int(self._sets[: self._n_nodes, 0].sum()), len(self._log_priors) - 2)
        cost = self._log_priors[n_arcs] - self._log_priors[n_arcs + 1]
        turns = self._rng.permutation(self._n_nodes)
        orders.reorder(self._scorer, self._sets, self._near, places, turns, cost, self._rng)

    def equivalent(self, graph: Graph) -> Graph:
        """One that has the same independences, drawn by the prior alone."""
        sets = self._as_sets(graph)
        arc_moves.turn_covered_arcs(self._scorer, sets, _TURNS_PER_NODE * self._n_nodes, self._rng)
        return self._as_graph(sets)

    def gains(self, graph: Graph) -> dict[Arc, float]:
        """What each arc of a graph adds to its score. A required one adds infinitely much."""
        gains = self._gains(self._as_sets(graph), as_matrix(graph))
        return {(parent, child): float(gains[child, parent]) for parent, child in arcs_of(graph)}

    def tables(self, graph: Graph, values: Ints, n_draws: int) -> Floats:
        """A graph's CPTs given these completed data, which it takes: [their mean and then each draw, cell]."""
        self.take_values(values)
        sets = self._as_sets(graph)
        layout = completions.layout_of(sets, self._cards)
        draws, means, _ = zip(*(self._tables(sets, layout) for _ in range(n_draws)), strict=True)
        return np.array([np.mean(means, axis=0), *draws])

    def _tables(self, sets: Ints, layout: completions.Layout) -> tuple[Floats, Floats, Ints]:
        theta, mean = np.empty((2, layout.offsets[-1]))
        types = np.empty(self._n_nodes, np.int64)
        completions.draw_tables(self._scorer, sets, layout.offsets, self._rng, theta, mean, types)
        return theta, mean, types

    def _gains(self, sets: Ints, asked: Bools) -> Floats:
        gains = np.full(asked.shape, -np.inf)
        gains_of_arcs(self._scorer, sets, asked, gains)
        return gains

    def _most_gaining(self, sets: Ints) -> Bools:
        """For each node, the few others with which an arc either way would gain most: [node, other]."""
        gains = self._gains(sets, self._rules.allowed)
        gains = np.maximum(gains, gains.T)
        least = np.sort(gains, axis=1)[:, -min(_NEAREST, self._n_nodes), None]
        return (gains >= least) & (gains > _LEAST_NEAR_GAIN)

    def _as_sets(self, graph: Graph) -> Ints:
        return as_sets(graph, self._rules.max_parents)

    def _as_graph(self, sets: Ints) -> Graph:
        return tuple(tuple(sorted(own[1 : own[0] + 1])) for own in sets[: self._n_nodes].tolist())
