"""The prior of the CPTs that have bounds or monotone arcs.

The learned prior is sampled with the CPTs summed out, which a cut-down Dirichlet does not allow. So these CPTs have
a fixed one. Unless the user gave it, it comes from a short pilot run that leaves those limits out. Each
row gets the Dirichlet with the same mean m, and the same total variance, as the pilot's priors have among them:

    alpha[k] = m[k] * (sum of m * (1 - m) / sum of the variances - 1)

Doubt about the prior thus weakens it. That would make small pseudo-counts smaller still, so none goes below the
lesser of 1 and its geometric mean in the pilot. This form was chosen among twelve, on the `tune` half of the published
networks.
"""

import numpy as np

from pipeline.engine.jit.chain_lanes import CHAIN_LANES
from pipeline.estimators.bayes.chains import Chains, nodes_without_prior
from pipeline.estimators.bayes.constrained.row_moves import LEAST_SHAPE
from pipeline.estimators.clock import Budget
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.priors import SIMPLE_PRIOR, with_default
from pipeline.estimators.problem import Problem
from pipeline.model import Network
from pipeline.model.arrays import Floats
from pipeline.model.errors import listed

_ITERATIONS = 150
_WARM_UP = 50
_TINY = 1e-300
_TUNING_ITERATIONS = (10, 25, 50)


def limited_prior(problem: Problem, options: BayesOptions, budget: Budget) -> tuple[Floats, list[str]]:
    """The pseudo-counts [cell] of those CPTs, with NaN for the others; and a warning, if a given one was raised."""
    network = problem.network
    limits = problem.parameterisation.inequalities
    given = problem.parameterisation.pseudo_counts(with_default(options.prior, SIMPLE_PRIOR))
    to_learn = set(nodes_without_prior(problem, options)).intersection(limits.limited_nodes)
    learned = _pilot_prior(problem, options, budget) if to_learn else given
    alpha = np.full(network.n_cells, np.nan)
    raised = []
    for node in limits.limited_nodes:
        cells = network.cells(node)
        own = learned[cells] if node in to_learn else given[cells]
        least = LEAST_SHAPE * np.isnan(limits.constant[cells])
        alpha[cells] = np.maximum(own, least)
        if node not in to_learn and (own < least).any():
            raised.append(network.names[node])
    warning = (
        f"pseudo-counts under {LEAST_SHAPE:g} were raised to that in {listed(raised, 6)}: it is the least that bayes "
        "takes in a CPT with bounds or monotone arcs"
    )
    return alpha, [warning] if raised else []


def _pilot_prior(problem: Problem, options: BayesOptions, budget: Budget) -> Floats:
    network = problem.network
    chains = Chains(
        problem.under(problem.parameterisation.relaxed()), options.model_copy(update={"chains": CHAIN_LANES}), budget
    )
    sums = np.zeros((3, network.n_cells))
    n_added = 0
    for iteration in range(_ITERATIONS):
        problem.progress("Finding the prior of the constrained CPTs", iteration, _ITERATIONS)
        if iteration in _TUNING_ITERATIONS:
            chains.tune()
        chains.iterate()
        is_late = budget.is_spent()
        if iteration >= _WARM_UP or is_late:
            sums += _moments(network, chains)
            n_added += 1
        if is_late:
            break
    # The pilot may have given hidden states any labels.
    for node in problem.parameterisation.inequalities.limited_nodes:
        axes = tuple(1 + axis for axis, member in enumerate(network.family(node)) if member in problem.hidden)
        table = sums[:, network.cells(node)].reshape(3, *network.shape(node))
        sums[:, network.cells(node)] = np.broadcast_to(table.mean(axis=axes, keepdims=True), table.shape).reshape(3, -1)
    mean, square, log_alpha = sums / n_added
    variance = np.maximum(network.row_sums(square - mean**2), _TINY)
    worth = np.maximum(network.row_sums(mean * (1 - mean)) / variance - 1, 0.0)  # [row]
    matched = mean * np.repeat(worth, network.row_sizes)
    return np.maximum(matched, np.minimum(np.exp(log_alpha), 1.0)) * problem.parameterisation.inequalities.allowed


def _moments(network: Network, chains: Chains) -> Floats:
    """The means over the chains of theta and theta**2 under their present priors, and of log(alpha): [3, cell]."""
    with_peaks = (chains.alpha + chains.peaks).T
    mean = network.normalise(with_peaks)
    worth = np.repeat(network.row_sums(with_peaks), network.row_sizes, axis=1)
    square = mean * (1 - mean) / (worth + 1) + mean**2
    return np.mean([mean, square, np.log(np.maximum(chains.alpha.T, _TINY))], axis=1)
