"""The likelihood written out as polynomials in the learned cells, for a solver to read."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.estimators.problem import Problem
from pipeline.model import TooLargeError
from pipeline.model.arrays import Bools

MAX_COMPLETIONS = 50_000

Terms = dict[tuple[int, ...], float]  # a product of cells, to its coefficient


@dataclass(frozen=True)
class Polynomial:
    """The probability of one component's observations: the sum of `terms`, or `ceiling` less that sum."""

    weight: float
    terms: Terms
    ceiling: float | None
    cells: frozenset[int]  # every learned cell that a completion can reach
    event: object  # Polynomials that share this are the probabilities of disjoint events.

    @property
    def concave(self) -> bool:
        """Whether its logarithm is concave in the logarithms of the cells."""
        return self.ceiling is not None or len(self.terms) == 1


def polynomials(problem: Problem, allowed: Bools) -> list[Polynomial]:
    """One for each distinct component of the data. With the wholly observed families, they make the likelihood.

    A learned cell outside `allowed` [cell] is 0.
    """
    network, components = problem.network, problem.circuit().components
    starts = components.pattern_starts
    patterns = [components.factors[a:b].tolist() for a, b in itertools.pairwise(starts)]
    sizes = [math.prod(len(network.states[f >> 1]) for f in factors if f & 1) for factors in patterns]
    if sum(sizes[pattern] for pattern in components.pattern) > MAX_COMPLETIONS:
        raise TooLargeError(
            f"global_map is for small problems: the gaps of {problem.data.source} can be filled in over "
            f"{MAX_COMPLETIONS:,} ways, counting each connected group of gaps once; use another method"
        )
    return [
        _polynomial(problem, allowed, patterns[pattern], problem.data.values[row].tolist(), float(weight))
        for pattern, row, weight in zip(components.pattern, components.row, components.weight, strict=True)
    ]


def _polynomial(problem: Problem, allowed: Bools, factors: list[int], row: list[int], weight: float) -> Polynomial:
    network = problem.network
    gaps, seen = [f >> 1 for f in factors if f & 1], [f >> 1 for f in factors if not f & 1]
    # For each completion: its learned cells, the product of the gaps' fixed cells, and of the observed nodes'.
    completions = [
        (
            tuple(cell for node, cell in cells.items() if node not in problem.fixed),
            math.prod(network.theta[cells[node]] for node in gaps if node in problem.fixed),
            math.prod(network.theta[cells[node]] for node in seen if node in problem.fixed),
        )
        for cells in _completions(problem, gaps, seen, row)
        if all(allowed[cell] or node in problem.fixed for node, cell in cells.items())
    ]
    direct = _collect((cells, prior * evidence) for cells, prior, evidence in completions)
    outside = {parent for node in gaps + seen for parent in network.parents[node]} - {*gaps, *seen}
    event = (tuple(factors), tuple(row[node] for node in sorted(outside)))
    reached = frozenset(cell for cells in direct for cell in cells)
    if len(direct) > 1 and set(seen) <= set(problem.fixed):
        # The gaps' own tables sum to 1 over all completions, and the evidence is known numbers. So the sum is the
        # largest evidence, less what the other completions fall short by: all but one is one minus that one.
        ceiling = max(evidence for _, _, evidence in completions)
        short = _collect((cells, prior * (ceiling - evidence)) for cells, prior, evidence in completions)
        return Polynomial(weight, short, float(ceiling), reached, event)
    return Polynomial(weight, direct, None, reached, event)


def _completions(problem: Problem, gaps: list[int], seen: list[int], row: list[int]) -> Iterator[dict[int, int]]:
    """The cell of each table, for every way to fill the gaps."""
    network = problem.network
    for states in itertools.product(*(range(network.cards[node]) for node in gaps)):
        filled = dict(enumerate(row)) | dict(zip(gaps, states, strict=True))
        yield {
            node: int(
                network.offsets[node]
                + np.ravel_multi_index([filled[m] for m in network.family(node)], network.shape(node))
            )
            for node in gaps + seen
        }


def _collect(products: Iterator[tuple[tuple[int, ...], float]]) -> Terms:
    terms: Terms = defaultdict(float)
    for cells, coefficient in products:
        if coefficient > 0:
            terms[cells] += float(coefficient)
    return dict(terms)
