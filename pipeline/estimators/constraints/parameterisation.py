"""The parameters that knowledge leaves to be learned, which EM and `bayes` can treat as any others."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from pipeline.engine import missing_posteriors, require_possible
from pipeline.engine.arithmetic import log_dot
from pipeline.estimators.constraints.cpt_constraints import CPTConstraints
from pipeline.estimators.constraints.priors import refuse_two_priors, rewritten_priors, rewritten_pseudo_counts
from pipeline.estimators.constraints.rewriting import Rewriting
from pipeline.estimators.parameterisation import Parameterisation
from pipeline.estimators.priors import Prior
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, InputError, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.errors import located
from pipeline.model.knowledge import Knowledge


class Constrained(Parameterisation):
    """Its `network` is the `rewriting` of the user's, whose CPTs keep to the `constraints`.

    It is made for one `prior` and one `start`, since those may read the network's own CPTs. Knowledge that contradicts
    itself or those options is refused, whatever the data.
    """

    def __init__(self, problem: Problem, knowledge: Knowledge, prior: Prior | None, start: str | None) -> None:
        super().__init__(problem.network, problem.data, problem.fixed)
        self.knowledge = knowledge
        try:
            with located(knowledge.source):
                refuse_two_priors(problem.network, knowledge, prior)
                self.rewriting = rewriting = Rewriting(problem, knowledge, prior, start)
                self.constraints = constraints = CPTConstraints(rewriting.network, rewriting.rules, rewriting.ties)
        except InputError as error:
            raise type(error)(f"{error}{knowledge.advice}") from None
        self.network = rewriting.network
        self.data = rewriting.data
        self.free = constraints.free
        self.fixed = tuple(np.flatnonzero(~np.logical_or.reduceat(self.free, self.network.offsets[:-1])).tolist())
        self.followers = constraints.followers
        self.source = constraints.source
        self.inequalities = None if constraints.pieces is None else constraints
        self.log_likelihood_offset = rewriting.lacking
        self.given_cells, self.own_cells = rewriting.shared_cells()

    @property
    def dirichlet_rows(self) -> Ints:
        """A tie has one set of them, and a row under bounds or monotone arcs is none."""
        rows = self.constraints.plain_rows
        if self.inequalities is None:
            rows = np.vstack([rows, self.constraints.limited_rows])
        return rows[np.argsort(rows[:, 0])]

    def dimension(self, prior: Prior | None) -> int:
        """Missing rates are no part of the user's CPTs."""
        constraints = self.constraints
        open_so_far = np.concatenate([[0], np.cumsum(np.isnan(constraints.constant))])
        starts, ends = constraints.plain_rows.T
        plain = np.maximum(open_so_far[ends] - open_so_far[starts] - 1, 0).sum()
        limited = 0 if constraints.pieces is None else constraints.pieces.variable_starts[-1]
        return int(plain + limited - self.network.cards[list(self.rewriting.indicators)].sum())

    def parts_of(self, node: int) -> list[int]:
        """A noisy-MAX node has several."""
        return self.rewriting.parts_of(node)

    def priors(self, prior: Prior | None) -> list[str | None]:
        """By rewritten node."""
        return rewritten_priors(self.rewriting, prior)

    def pseudo_counts(self, prior: Prior | None) -> Floats:
        """Those of a tie are all in its first CPT."""
        return rewritten_pseudo_counts(self.rewriting, prior) * self.constraints.allowed

    def allowed(self, prior: Prior | None) -> Bools:
        """The zeros of the prior are among the constraints."""
        return self.constraints.allowed

    def held(self, theta: Floats) -> Floats:
        """Zeros and pinned cells are held too."""
        return self.constraints.held(theta)

    def allows(self, theta: Floats) -> bool:
        """To within rounding."""
        return self.constraints.are_met(theta)

    def pool(self, counts: Floats) -> None:
        """The first CPT of a tie takes them all."""
        self.constraints.pool(counts)

    def pooled(self, counts: Floats) -> Floats:
        """It leaves `counts` as they are."""
        pooled = counts.copy()
        self.pool(pooled)
        return pooled[..., self.source]

    def maximise(self, counts: Floats, alpha: Floats, threads: int = 1) -> None:
        """The constrained M-step."""
        if self.inequalities:
            self.constraints.require_solvable()
        self.constraints.maximise(counts, alpha, in_polytopes=self.inequalities is not None, threads=threads)

    def best_for(self, weights: Floats) -> Floats:
        """Within the constraints."""
        return self.conformed(weights[None])[0]

    def conformed(self, theta: Floats) -> Floats:
        """An M-step on the parameters themselves finds them."""
        nearest = np.array(theta)
        self.maximise(nearest, np.zeros(self.network.n_cells))
        return nearest

    def moved_inside(self, theta: Floats) -> Floats:
        """Otherwise the rows under bounds or monotone arcs go to a point inside those."""
        is_quick = self.inequalities is None or self.constraints.is_quick
        return self.conformed(theta) if is_quick else self.constraints.moved_inside(theta)

    def relaxed(self) -> Self:
        """A copy, which shares all else."""
        other = copy.copy(self)
        other.inequalities = None
        return other

    def entropy(self, theta: Floats) -> Floats:
        """Over the user's CPTs. A noisy-MAX node counts with its parameters."""
        is_counted = np.ones(self.network.n_cells, bool)
        for added in (*self.rewriting.indicators.values(), *self.rewriting.witnesses.values()):
            is_counted[self.network.cells(added)] = False
        return -log_dot(theta, theta * is_counted)

    def given_theta(self, theta: Floats) -> Floats:
        """A noisy-MAX CPT is made whole."""
        tables = self.in_given_cells(theta)
        for node in self.rewriting.chains:
            tables[self.given.cells(node)] = self.rewriting.noisy_max(node, theta).table().ravel()
        return self.with_given_fixed(tables)

    def with_given_fixed(self, tables: Floats) -> Floats:
        """The user's CPTs [cell], changed in place so that the fixed ones are exactly the network's own."""
        for node in self.given_fixed:
            tables[self.given.cells(node)] = self.given.theta[self.given.cells(node)]
        return tables

    def in_given_cells(self, values: Floats | Bools) -> Floats:
        """The nodes that the rewriting added have no place there."""
        given = np.full(self.given.n_cells, np.nan)
        given[self.given_cells] = values[self.own_cells]
        return given

    def predicted(self, theta: Floats, values: Ints, nodes: Sequence[int]) -> dict[int, Floats]:
        """Some nodes' posteriors [row, state] in rewritten rows, were their own values left out of them."""
        others = values.copy()
        for node in nodes:
            others[:, [*self.rewriting.parts_of(node), self.rewriting.witnesses.get(node, node)]] = MISSING
        return missing_posteriors(self.network.with_theta(theta), Dataset(self.network, others))

    def require_possible(self, problem: Problem) -> None:
        """Refuse a row of its problem that the constraints rule out. Where inference is too large, the sampler does."""
        if self.constraints.allowed.all():
            return
        try:
            log_likelihood = problem.circuit().log_likelihood(self.constraints.inside[None])[0]
        except TooLargeError:
            return
        if np.isneginf(log_likelihood):
            under = self.knowledge.source if self.knowledge.kinds else "the network's CPTs"
            network = self.given.with_theta(self.given_theta(self.constraints.inside))
            require_possible(network, self.given_data, weighted=True, under=under)
