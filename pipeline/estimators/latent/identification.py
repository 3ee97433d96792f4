"""Which CPTs no amount of data would determine, because some nodes are hidden.

Parameters are locally identifiable if the Fisher information of the observed nodes has full rank (Rothenberg, 1971;
Goodman, 1974, for latent classes). The rank is the same at almost all CPTs, so it is found at random ones that keep
to the zeros, the ties and the fixed CPTs. The information has the null space of

    sum over rows of score score',    where score[entry] = P(entry | row) - theta[entry] * P(its configuration | row)

for any rows that are varied enough. A CPT is undetermined if some direction in that null space changes it.

A latent class model with enough items needs no computing, by Kruskal's theorem (Allman, Matias and Rhodes, 2009).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.engine import compile_circuit
from pipeline.estimators.latent.groups import HiddenGroup, hidden_groups
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, Dataset, TooLargeError
from pipeline.model.arrays import Bools, Floats, Ints
from pipeline.model.draw import sample_rows, stream
from pipeline.model.errors import listed

MAX_PARAMETERS = 1500  # that are checked together
_MOST_WORK = 2**32  # rows times terms
_ROWS_PER_PARAMETER = 8
_MORE_ROWS = 2000
_BATCH_ROWS = 512
_CONCENTRATION = 0.5  # Sharp CPTs keep the information of a long chain of hidden nodes above rounding.
_LEAST_WEIGHT = 0.02
_NULL_EIGENVALUE = 1e-13  # relative to the largest
_NULL_SHARE = 1e-4  # of a parameter's direction that lies in the null space
_ROUNDING = 1e-20  # of a squared score
_SHOWN_NODES = 8


def undetermined(problem: Problem) -> tuple[list[str], list[str]]:
    """The user's nodes whose CPTs the observed nodes leave open, and the warnings that say so."""
    parameterisation = problem.parameterisation
    names = parameterisation.given.names
    rng = stream("identification")
    is_open = np.zeros(problem.network.n_cells, bool)
    unchecked = []
    for groups in _checked_together(problem):
        problem.progress("Checking the hidden nodes", 0, None)
        try:
            is_open[_open_cells(problem, groups, rng)] = True
        except TooLargeError:
            unchecked += [names[node] for group in groups for node in group.hidden]
    has_open = np.logical_or.reduceat(is_open[parameterisation.source], problem.network.offsets[:-1])
    found = [name for node, name in enumerate(names) if has_open[parameterisation.parts_of(node)].any()]
    warnings = []
    if found:
        warnings.append(
            f"the data cannot determine the CPTs of {listed(found, _SHOWN_NODES)}: with these nodes hidden, other CPTs "
            "give the observed nodes the same distribution. Answers about the hidden nodes rest partly on the prior"
        )
    if unchecked:
        warnings.append(
            f"the CPTs around {listed(unchecked, _SHOWN_NODES)} are too large to check that the data determine them"
        )
    return found, warnings


def _checked_together(problem: Problem) -> list[list[HiddenGroup]]:
    """A tie may let one group determine another's CPTs, so the groups that have one are taken together."""
    is_tied = _is_tied(problem)
    groups = hidden_groups(problem)
    tied = [group for group in groups if is_tied[group.cells].any()]
    alone = [group for group in groups if not is_tied[group.cells].any() and not _has_enough_items(problem, group)]
    return [[group] for group in alone] + ([tied] if tied else [])


def _has_enough_items(problem: Problem, group: HiddenGroup) -> bool:
    """Whether the group is one hidden node of r states, whose free items fall into three sets that identify it:

    sum over the sets of min(r, the joint states of the set) >= 2 r + 2
    """
    network = problem.network
    is_free = problem.free & problem.parameterisation.allowed(None)
    if group.is_latent.sum() > 1 or not is_free[group.cells].all():
        return False
    (hidden,) = group.hidden
    items = [node for node in group.owners if node != hidden]
    if any(network.parents[item] != (hidden,) for item in items):
        return False
    n_classes = int(network.cards[hidden])
    sets = [1, 1, 1]
    for card in sorted(network.cards[items].tolist(), reverse=True):
        smallest = sets.index(min(sets))
        sets[smallest] = min(sets[smallest] * card, n_classes)
    return sum(sets) >= 2 * n_classes + 2


def _is_tied(problem: Problem) -> Bools:
    return problem.parameterisation.pooled(np.ones(problem.network.n_cells)) > 1


def _open_cells(problem: Problem, groups: Sequence[HiddenGroup], rng: np.random.Generator) -> Ints:
    """The parameters of these groups that some direction in the null space changes."""
    network = problem.network
    parameterisation = problem.parameterisation
    source = np.arange(network.n_cells)[parameterisation.source]
    allowed = parameterisation.allowed(None)
    parameters = _parameters(problem, groups, source)
    if len(parameters) > MAX_PARAMETERS:
        raise TooLargeError(f"there are {len(parameters):,} parameters")
    weights = (rng.standard_gamma(_CONCENTRATION, network.n_cells) + _LEAST_WEIGHT) * allowed
    theta = problem.hold_fixed(network.normalise(weights)[source])
    even = network.normalise(allowed.astype(np.float64))

    information = np.zeros((len(parameters), len(parameters)))
    reach = np.zeros(network.n_cells)  # how often a cell's parent configuration occurs
    for group in groups:
        sampled = group.network.with_theta(group.tables(even[None])[0])
        rows = sample_rows(sampled, _ROWS_PER_PARAMETER * len(parameters) + _MORE_ROWS, rng)
        rows[:, group.is_latent] = MISSING
        is_parameter = np.isin(source[group.cells], parameters)
        places = np.searchsorted(parameters, source[group.cells][is_parameter])
        own_theta = group.tables(theta[None])[0]
        for counts in _posteriors(group, own_theta, np.unique(rows, axis=0)):
            totals = np.repeat(group.network.row_sums(counts), group.network.row_sizes, axis=1)
            own_scores = (counts - own_theta * totals)[:, : len(group.cells)]
            scores = np.zeros((len(parameters), len(counts)))
            np.add.at(scores, places, own_scores[:, is_parameter].T)
            information += scores @ scores.T
            np.add.at(reach, source[group.cells], totals[:, : len(group.cells)].sum(axis=0))
    # A configuration that cannot occur is undetermined whether or not anything is hidden.
    occurs = reach[parameters] > 0
    return parameters[occurs][_in_null_space(information[np.ix_(occurs, occurs)], reach[parameters][occurs])]


def _parameters(problem: Problem, groups: Sequence[HiddenGroup], source: Ints) -> Ints:
    """All but the first of each row's entries that may vary. A CPT that is tied to an observed one has none."""
    network = problem.network
    in_groups = np.zeros(network.n_cells, bool)
    in_groups[np.concatenate([group.cells for group in groups])] = True
    varies = in_groups & problem.free & problem.parameterisation.allowed(None) & (source == np.arange(len(source)))
    varies[source[~in_groups]] = False
    cells = np.flatnonzero(varies)
    rows = np.searchsorted(network.row_starts, cells, side="right")
    return cells[1:][rows[1:] == rows[:-1]]


def _posteriors(group: HiddenGroup, theta: Floats, rows: Ints) -> Iterator[Floats]:
    """Batches of P(entry | row), as [row, cell]. Each row runs on a lane, as CPTs that rule out all other values."""
    network = group.network
    nothing_seen = Dataset(network, np.full((1, len(network.names)), MISSING))
    circuit = compile_circuit(network, nothing_seen, prune=False)
    if circuit.terms * len(rows) > _MOST_WORK:
        raise TooLargeError(f"a row takes {circuit.terms:,} terms")
    node_of_cell = np.repeat(np.arange(len(network.names)), np.diff(network.offsets))
    state_of_cell = np.arange(network.n_cells) - np.repeat(network.row_starts[:-1], network.row_sizes)
    for first in range(0, len(rows), _BATCH_ROWS):
        shown = rows[first : first + _BATCH_ROWS, node_of_cell]
        yield circuit.expect(theta * ((shown == MISSING) | (shown == state_of_cell)))[1]


def _in_null_space(information: Floats, reach: Floats) -> Bools:
    """Whether each parameter has a part in the null space."""
    has_effect = np.diag(information) > _ROUNDING * reach**2
    is_open = ~has_effect
    if has_effect.any():
        scale = np.diag(information)[has_effect] ** -0.5
        values, vectors = np.linalg.eigh(information[np.ix_(has_effect, has_effect)] * np.outer(scale, scale))
        null = vectors[:, values < _NULL_EIGENVALUE * values[-1]]
        is_open[has_effect] = (null**2).sum(axis=1) > _NULL_SHARE**2
    return is_open
