"""Moves of several effects at once, along the ridges that a draw of one group at a time would creep along.

- Two factors of the same pseudo-counts can be traded for each other, and the data have no say in that.
- The data often fix the proportions of the pseudo-counts, and say little of their size. The auxiliary variables of
  `effects` would pin that size all the same, so it is moved before they are drawn.
"""

from pipeline.engine.jit import inner, outlined
from pipeline.engine.jit.chain_lanes import Vectors, zero_vector
from pipeline.engine.jit.chain_variates import exponential, normal
from pipeline.engine.jit.lanes import Vec, any_less, double, exp, if_less, log, smaller, sqrt
from pipeline.estimators.bayes.prior.hierarchy import STRENGTH, Group, Hierarchy, Node
from pipeline.estimators.bayes.prior.metropolis import normal_gain
from pipeline.estimators.bayes.variates import gamma_in_parts, log_risings

_LONGEST_STEP = 1.5  # in a logarithm, and in its standard deviations under the prior


@inner
def _step(shape: Vec, random: Vectors) -> Vec:
    """A random step for the logarithm of a Gamma variable, whose prior has this shape."""
    return _LONGEST_STEP * smaller(1.0 / sqrt(shape), 1.0) * double(normal(random))


@inner
def _sum(items: Vectors, first: int, length: int, stride: int) -> Vec:
    total = zero_vector()
    for place in range(length):
        total += items[first + place * stride]
    return total


@inner
def _multiply(items: Vectors, first: int, length: int, stride: int, multiple: Vec) -> None:
    for place in range(length):
        items[first + place * stride] *= multiple


@inner
def _gain_in_prior(shape: Vec, n_effects: int, total: Vec, step: Vec) -> Vec:
    """When so many effects, which sum to `total`, are multiplied by exp(step)."""
    return shape * (n_effects * step - total * (exp(step) - 1.0))


@inner
def _gain_in_row(prior: Hierarchy, first: int, n_states: int, counts: Vectors, multiple: Vec) -> Vec:
    """The change in a row's log-likelihood, if its alpha is multiplied by this."""
    gain = zero_vector()
    row_count = _sum(counts, first, n_states, 1)
    if any_less(0.0, row_count):
        row_alpha = zero_vector()
        row_others = zero_vector()
        for cell in range(first, first + n_states):
            alpha = prior.alpha[cell]
            others = prior.base[cell] + prior.peaks[cell]
            row_alpha += alpha
            row_others += others
            if any_less(0.0, counts[cell]):
                old, new = log_risings(alpha + others, multiple * alpha + others, counts[cell])
                gain += new - old
        old, new = log_risings(row_alpha + row_others, multiple * row_alpha + row_others, row_count)
        gain -= new - old
    return gain


@outlined
def resize_levels(
    prior: Hierarchy, node: Node, group: Group, counts: Vectors, random: Vectors, multiples: Vectors, gains: Vectors
) -> None:
    """Multiply all the effects of each level by its own c. `multiples` and `gains` are space for the levels."""
    n_states = node.n_states
    shape = exp(prior.logs[group.shape])
    for level in range(group.n_levels):
        step = _step(n_states * shape, random)
        total = _sum(prior.effects, group.first_effect + level * n_states, n_states, 1)
        gains[level] = _gain_in_prior(shape, n_states, total, step)
        multiples[level] = exp(step)
    for row in range(node.n_rows):
        level = row // group.stride % group.n_levels
        gains[level] += _gain_in_row(prior, node.first_cell + row * n_states, n_states, counts, multiples[level])
    for level in range(group.n_levels):
        multiples[level] = if_less(0.0, gains[level] + exponential(random), multiples[level], 1.0)
        _multiply(prior.effects, group.first_effect + level * n_states, n_states, 1, multiples[level])
    for row in range(node.n_rows):
        multiple = multiples[row // group.stride % group.n_levels]
        _multiply(prior.alpha, node.first_cell + row * n_states, n_states, 1, multiple)


@outlined
def trade_with_states(prior: Hierarchy, node: Node, group: Group, random: Vectors) -> None:
    """For each state, multiply its effects in a parent's group by some c, and divide its own effect by c."""
    states = prior.groups[node.first_group]
    shape = exp(prior.logs[group.shape])
    states_shape = exp(prior.logs[states.shape])
    for k in range(node.n_states):
        step = _step(group.n_levels * shape + states_shape, random)
        total = _sum(prior.effects, group.first_effect + k, group.n_levels, node.n_states)
        gain = _gain_in_prior(shape, group.n_levels, total, step)
        gain += _gain_in_prior(states_shape, 1, prior.effects[states.first_effect + k], 0.0 - step)
        multiple = if_less(0.0, gain + exponential(random), exp(step), 1.0)
        _multiply(prior.effects, group.first_effect + k, group.n_levels, node.n_states, multiple)
        prior.effects[states.first_effect + k] /= multiple


@inner
def trade_with_strength(prior: Hierarchy, node: Node, group: Group, random: Vectors) -> None:
    """Multiply a group's n effects by c, and divide the strength by c.

    The effects' prior proposes c ~ Gamma(n * shape, shape * their sum), and the strength's prior accepts or refuses.
    """
    n_effects = group.n_levels * node.n_states
    shape = exp(prior.logs[group.shape])
    factor, logarithm = gamma_in_parts(n_effects * shape, random)
    change = logarithm + log(factor / (shape * _sum(prior.effects, group.first_effect, n_effects, 1)))
    old = prior.logs[node.parameters + STRENGTH]
    gain = normal_gain(old, old - change, prior.centres[STRENGTH], prior.spreads[STRENGTH])
    change = if_less(0.0, gain + exponential(random), change, 0.0)
    prior.logs[node.parameters + STRENGTH] = old - change
    _multiply(prior.effects, group.first_effect, n_effects, 1, exp(change))
