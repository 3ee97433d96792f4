"""The priors and CPTs of the chains that share a vector, and their half of an iteration."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.engine.jit import typed_once
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors, random_state
from pipeline.engine.threads import even_parts, map_threads
from pipeline.estimators.bayes.constrained.truncated import Truncated
from pipeline.estimators.bayes.prior.effects import EffectScratch, Trial, settle_trial, update_effects
from pipeline.estimators.bayes.prior.hierarchy import WORTH, new_hierarchy, set_parameters, update_centres_and_spreads
from pipeline.estimators.bayes.prior.metropolis import new_steps, tune
from pipeline.estimators.bayes.prior.moves import NO_MOVE, TURNS, TURNS_IF_GIVEN, new_move_steps
from pipeline.estimators.bayes.prior.node_moves import move_parameters, new_node_moves
from pipeline.estimators.bayes.prior.peaks import place_peaks
from pipeline.estimators.bayes.tables import draw_tables
from pipeline.estimators.problem import Problem
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.weights import are_sampling_weights, design_effects

_LEAST_PART_CELLS = 600  # With fewer, a part is not worth a thread.


class _Part(NamedTuple):
    """A run of nodes that one thread updates at a time, with what it needs for them."""

    nodes: np.ndarray  # of the hierarchy: those whose prior is learned
    rows: Ints  # [row, start and end], of the CPTs that are learned
    random: Vectors
    scratch: EffectScratch


class ChainBatch:
    """The current CPTs `theta`, their conditional `mean`, the completed `counts`, and the `prior`.

    That is learned for the nodes in `learned`; those in `given` build on their own CPTs, and the others keep `alpha`
    [cell]. The prior and the CPTs see a tie's counts pooled, and none in a row that is held, where they would say
    nothing. No number depends on the threads.
    """

    def __init__(
        self,
        problem: Problem,
        learned: Sequence[int],
        alpha: Floats,
        rng: np.random.Generator,
        given: Collection[int] = (),
    ) -> None:
        self._problem = problem
        self._alpha = alpha
        self._truncated: Truncated | None = None
        network = problem.network
        fixed = problem.hold_fixed(np.zeros(network.n_cells))
        self.theta = Vectors(network.n_cells, fixed)
        self.mean = Vectors(network.n_cells, fixed)
        self.counts = Vectors(network.n_cells)
        self.drawn_counts = self.counts  # where the missing values' sampler writes them
        self._worth = _worth_of_counts(problem)
        if self._worth is not None:
            self.drawn_counts = Vectors(network.n_cells)
        self.prior = new_hierarchy(network, learned, alpha, given)
        self._is_held = False
        self._n_updates = 0
        self._threads = problem.threads
        self._turns = itertools.cycle(TURNS_IF_GIVEN if given else TURNS)
        self._random = random_state(rng)
        self._shape_steps = new_steps(np.ones(len(self.prior.groups)))
        self._moves = new_node_moves(network, self.prior, new_move_steps(len(self.prior.nodes)))
        n_parameters = len(self.prior.kinds)
        self._trial = Trial(
            step=Vectors(1),
            logs=Vectors(n_parameters),
            effects=Vectors(len(self.prior.effects.array)),
            alpha=self._moves.proposed.weighed.places,  # Neither outlasts its own step.
            gains=Vectors(n_parameters),
        )
        self._rng = rng

        edges = network.offsets[even_parts(np.diff(network.offsets), _LEAST_PART_CELLS)]  # cells
        rows = problem.parameterisation.dirichlet_rows
        self._parts = []
        for ends in itertools.pairwise(edges):
            nodes = self.prior.nodes[slice(*np.searchsorted(self.prior.nodes["first_cell"], ends))]
            own_rows = np.ascontiguousarray(rows[slice(*np.searchsorted(rows[:, 0], ends))])
            self._parts.append(_new_part(nodes, own_rows, rng))
        self._update_effects = typed_once(update_effects)
        self._settle_trial = typed_once(settle_trial)
        self._move_parameters = typed_once(move_parameters)
        self._place_peaks = typed_once(place_peaks)
        self._update_centres_and_spreads = typed_once(update_centres_and_spreads)
        self._draw_tables = typed_once(draw_tables)

    def start_moving(self) -> None:
        """Start the rows under bounds or monotone arcs from `theta`, a little way in from the faces of their polytope.

        The other rows are drawn afresh each time, and need no start.
        """
        problem = self._problem
        if constraints := problem.parameterisation.inequalities:
            inwards = 1 / (problem.data.weights.sum() + 10)
            theta = problem.hold_fixed((1 - inwards) * self.theta.array.T + inwards * constraints.inside)
            self._truncated = Truncated(problem.network, constraints, self._alpha, theta, self._rng, self._threads)

    def take_counts(self) -> None:
        """Take note that `drawn_counts` has changed."""
        if self._worth is not None:
            np.multiply(self.drawn_counts.array, self._worth, out=self.counts.array)
            self._problem.parameterisation.pool(self.counts.array.T)

    def state_of(self, nodes: Sequence[int]) -> Iterator[Floats]:
        """Views [item, lane] of all that the chains hold for these nodes."""
        prior = self.prior
        network = self._problem.network
        for node in nodes:
            for cells in (self.theta, self.mean, prior.alpha, prior.base, prior.peaks):
                yield cells.array[network.cells(node)]
        effect_starts = np.append(prior.groups["first_effect"], len(prior.effects.array))
        for own in prior.nodes[np.isin(prior.nodes["first_cell"], network.offsets[list(nodes)])]:
            yield prior.effects.array[effect_starts[own["first_group"]] : effect_starts[own["end_group"]]]
            yield prior.logs.array[prior.groups["shape"][own["first_group"]] : own["parameters"] + WORTH + 1]

    def raise_floor(self, floor: Floats) -> None:
        """Add these pseudo-counts [cell] to the prior, for good."""
        cells = np.flatnonzero(floor)
        self.prior.base.array[cells] += floor[cells, None]

    def hold_parameters(self, logs: Floats) -> None:
        """From now on the prior's parameters stay at these `logs` [parameter]. Its effects and peaks go on moving."""
        set_parameters(self.prior, logs)
        self._is_held = True

    def replace_prior(self, cells: Bools, alpha: Floats) -> None:
        """Take whole rows out of the hierarchy, whose parameters must be held, and fix their pseudo-counts [cell]."""
        assert self._is_held
        self.prior.base.array[cells] = alpha[cells, None]
        for own in (self.prior.alpha, self.prior.peaks, self.prior.mean_peaks):
            own.array[cells] = 0.0

    def update_prior(self) -> None:
        """Take the prior one step on, given the counts. Its peaks are placed last."""
        prior = self.prior
        if not len(prior.nodes):
            return
        self._n_updates += 1
        if self._is_held:
            list(map_threads(self._update_under_held_parameters, self._parts, self._threads))
            return
        turn = next(self._turns)
        steps = self._moves.steps
        self._trial.step[0] = steps.sizes[turn.of_shapes * len(prior.nodes)] * self._rng.standard_normal(CHAIN_LANES)
        backwards = self._rng.random() < 0.5
        list(map_threads(lambda part: self._move_effects(part, turn.of_shapes, backwards), self._parts, self._threads))
        self._settle_trial(prior, turn.of_shapes, self._trial, steps, self._random)
        self._move_parameters(prior, self.counts, turn.of_nodes, self._random, self._moves)
        self._update_centres_and_spreads(prior, self._random)
        self._place_peaks(prior, prior.nodes, self.counts, self._moves.current.weighed, True, self._random)

    def _update_under_held_parameters(self, part: _Part) -> None:
        self._move_effects(part, NO_MOVE, False)
        self._place_peaks(self.prior, part.nodes, self.counts, self._moves.current.weighed, False, part.random)

    def _move_effects(self, part: _Part, move: int, backwards: bool) -> None:
        turn = (self._n_updates, move, backwards, self._trial)
        self._update_effects(self.prior, part.nodes, self.counts, self._shape_steps, *turn, part.random, part.scratch)

    def draw_tables(self) -> None:
        """Draw the CPTs, given the counts and the prior."""

        def draw(part: _Part) -> None:
            self._draw_tables(self.prior, part.rows, self.counts, part.random, self.theta, self.mean)

        list(map_threads(draw, self._parts, self._threads))
        if self._truncated:
            self._truncated.move(self.counts, self.theta, self.mean)
        parameterisation = self._problem.parameterisation
        if len(parameterisation.followers):
            for tables in (self.theta.array, self.mean.array):
                tables[...] = tables[parameterisation.source]

    def tune(self) -> None:
        """Resize the Metropolis steps, by how they have fared since the last call."""
        tune(self._shape_steps)
        tune(self._moves.steps)


def _worth_of_counts(problem: Problem) -> Floats | None:
    """What a drawn count is worth in each cell, as [cell, 1]; or None if the counts serve as they are drawn."""
    worth = problem.free.astype(np.float64)
    if are_sampling_weights(problem.data):
        worth *= 1 / np.repeat(design_effects(problem.network, problem.data), problem.network.row_sizes)
    return worth[:, None] if (worth != 1).any() or len(problem.parameterisation.followers) else None


def _new_part(nodes: np.ndarray, rows: Ints, rng: np.random.Generator) -> _Part:
    most_cells = int((nodes["n_rows"] * nodes["n_states"]).max(initial=0))  # No group has more effects.
    scratch = EffectScratch(*(Vectors(most_cells) for _ in EffectScratch._fields))
    return _Part(nodes, rows, random_state(rng), scratch)
