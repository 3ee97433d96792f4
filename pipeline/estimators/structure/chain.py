"""One chain over graphs, CPTs and missing values. An iteration draws in turn

    graph ~ P(graph | completed data), with the CPTs summed out: some steps of `arc_moves`
    CPTs, and how common each type of node is ~ their posterior, given the graph and the completed data
    missing values ~ P(missing values | observed values, graph, CPTs): one sweep of `completions`

The prior of a graph depends on its number of arcs, and makes each number about equally likely. So an arc costs more the
more pairs of nodes there are to choose from, and less, down to a floor, in a graph that is already dense.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import typed_once
from pipeline.estimators.structure import arc_moves, completions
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
from pipeline.estimators.structure.tables import draw_tables, new_tables
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.graphs import Arc, Graph, as_matrix

_STEPS_PER_NODE = 16
_TURNS_PER_NODE = 64
_NEAREST = 5  # of a node, by each of two measures
_LEAST_NEAR_GAIN = -2.0
_TYPE_PSEUDO_COUNT = 1.0
_LEAST_ARC_COST = 1.2  # nats


def log_priors_by_size(n_nodes: int, most_arcs: int) -> Floats:
    """The log prior of a graph, by its number of arcs, up to a constant."""
    pairs = n_nodes * (n_nodes - 1) / 2
    arcs = np.arange(most_arcs)
    growth = 2 * (pairs - arcs) / (arcs + 1)  # of the number of graphs, since a new arc may point either way
    return -np.cumsum([0.0, *np.log(np.maximum(growth, np.exp(_LEAST_ARC_COST)))])


class Visit(NamedTuple):
    """A chain at one iteration."""

    chain: "Chain"
    graph: Graph
    equivalent: Graph  # has the same independences, and directions that owe nothing to the score
    values: Ints | None  # the completed data, if they were kept

    def gains(self, graph: Graph, arcs: Sequence[Arc]) -> dict[Arc, float]:
        """On its completed data, a graph's score with each of these arcs, less that without. The chain must be done."""
        assert self.values is not None
        self.chain.take_values(self.values)
        return self.chain.gains(graph, arcs)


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
        most_arcs = self._n_nodes * rules.max_parents
        self._walk = arc_moves.new_walk(log_priors_by_size(self._n_nodes, most_arcs), self._n_nodes)
        self._sets = self._as_sets(rules.least_graph)
        self._other_sets = self._sets.copy()  # for a graph that is only asked about
        self._near_at_first = self._most_gaining(self._sets) | rules.believed
        self._near = arc_moves.near_pairs(self._near_at_first | rules.required)
        self._layout = completions.new_layout(self._n_nodes, most_arcs)
        self._drawn = new_tables(cards, rules.max_parents)
        self._n_steps = _STEPS_PER_NODE * self._n_nodes
        self._n_turns = _TURNS_PER_NODE * self._n_nodes
        self._move_arcs = typed_once(arc_moves.move_arcs)
        self._turn_covered_arcs = typed_once(arc_moves.turn_covered_arcs)
        self._lay_out = typed_once(completions.lay_out)
        self._draw_tables = typed_once(draw_tables)
        self._draw_missing_values = typed_once(completions.draw_missing_values)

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

    def iterate(self, heat: float | None = None) -> None:
        """Move one step on. The warm-up has a `heat`, by which the log-likelihood of a graph is divided."""
        self._walk.heat[0] = heat or 1.0
        self._walk.is_warm_up[0] = heat is not None
        self._move_arcs(self._scorer, self._sets, self._near, self._walk, self._n_steps, self._rng)
        self._tables(self._sets)
        shares = self._rng.standard_gamma(np.bincount(self._drawn.types, minlength=N_TYPES) + _TYPE_PSEUDO_COUNT)
        self._scorer.types.array[LOG_TYPE_SHARE] = np.log(shares / shares.sum())
        if not self._is_complete:
            self._draw_missing_values(self._scorer, self._rows, self._layout, self._drawn.theta, self._cells, self._rng)
        forget_scores(self._scorer, self._rng)

    def look_around(self, elsewhere: Bools) -> None:
        """Choose anew which nodes are near, among them those that have arcs `elsewhere`. It is for the warm-up."""
        near = self._near_at_first | self._most_gaining(self._sets) | self.arcs | elsewhere
        self._near = arc_moves.near_pairs(near)

    def equivalent(self, graph: Graph) -> Graph:
        """One that has the same independences, drawn by the prior alone."""
        self._other_sets[:] = self._as_sets(graph)
        self._turn_covered_arcs(self._scorer, self._other_sets, self._n_turns, self._rng)
        return self._as_graph(self._other_sets)

    def visit(self, *, with_values: bool) -> Visit:
        """Where it now is."""
        graph = self.graph
        return Visit(self, graph, self.equivalent(graph), self.values.copy() if with_values else None)

    def gains(self, graph: Graph, arcs: Sequence[Arc]) -> dict[Arc, float]:
        """A graph's score with each of these arcs, less that without. A required one gains infinitely much."""
        asked = np.zeros((self._n_nodes,) * 2, bool)
        for parent, child in arcs:
            asked[child, parent] = True
        gains = self._gains(self._as_sets(graph), asked)
        return {(parent, child): float(gains[child, parent]) for parent, child in arcs}

    def tables(self, graph: Graph, values: Ints, n_draws: int) -> Floats:
        """A graph's CPTs given these completed data, which it takes: [their mean and then each draw, cell]."""
        self.take_values(values)
        self._other_sets[:] = self._as_sets(graph)
        means = []
        draws = []
        for _ in range(n_draws):
            n_cells = self._tables(self._other_sets)
            means.append(self._drawn.mean[:n_cells].copy())
            draws.append(self._drawn.theta[:n_cells].copy())
        return np.array([np.mean(means, axis=0), *draws])

    def _tables(self, sets: Ints) -> int:
        """Lay a graph out, and draw its CPTs and its nodes' types. Returns the number of its cells."""
        self._lay_out(sets, self._cards, self._layout)
        self._draw_tables(self._scorer, sets, self._layout.offsets, self._drawn, self._rng)
        return self._layout.offsets[-1]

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
