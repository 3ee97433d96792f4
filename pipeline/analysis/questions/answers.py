"""Exact answers under a model and under each of its draws, and the intervals that the draws give.

The engine is imported where it is needed, so that bad input never waits for numba.
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.draws import note_doubts
from pipeline.analysis.questions import sources
from pipeline.analysis.questions.posed import HIGH, Posed
from pipeline.analysis.questions.scenario import Scenario, utilities_of
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.errors import notify
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached

if TYPE_CHECKING:
    from pipeline.engine import Answers

USUAL_LEVEL = 0.9
_RESOLVED = 1e-15  # The sampler keeps its draws off 0, so an end that is nearer to 0 or 1 may as well be there.
_HUGE = 1e300  # stands for infinity, between which and a number no quantile can be interpolated

Groups = Sequence[Sequence[int]]  # each is some nodes of the posed network, whose joint distribution is asked for


class Answered(NamedTuple):
    """The first row of each is for the model itself, and any others are for its draws."""

    log_evidence: Floats  # [1 + draw]
    probabilities: Floats  # [1 + draw, each joint state of each group in turn]


def answered(model: Mixture, scenario: Scenario, groups: Groups, *, checked: bool = True) -> Answered:
    """Impossible evidence is an error. So is, if it is `checked`, an answer that the network leaves open."""
    own = [_answers(sources.of_network(member), scenario, groups) for member in model.members]
    logs, probabilities = map(np.concatenate, zip(*own, strict=True))
    if np.isneginf(logs).all():
        raise InputError(_impossibility(model.network, scenario))
    if checked:
        require_unreached(model.network, lambda other: _answers(sources.of_network(other), scenario, groups)[1])
    shares = model.shares(logs)
    mean = shares[shares > 0] @ probabilities[shares > 0]
    drawn = [
        _answers(sources.of_posterior(member, draws), scenario, groups)
        for member, draws in zip(model.members, model.draws, strict=False)
    ]
    return Answered(*map(np.concatenate, zip((model.log_mean(logs[:, None]), mean[None]), *drawn, strict=True)))


def family_marginals(network: Network, scenario: Scenario) -> Floats:
    """The distribution of each node with its parents, which changes if any of the joint distribution does."""
    families = list(map(network.family, range(len(network.names))))
    return answered(Mixture(network), scenario, families, checked=False).probabilities


def _answers(source: sources.Source, scenario: Scenario, groups: Groups) -> "Answers":
    from pipeline.engine import Answers, Question

    posed = Posed(source, scenario)
    question = Question(posed.network, posed.evidence, groups)
    return Answers(*map(np.concatenate, zip(*map(question.answers, posed.batches()), strict=True)))


class Expectation(NamedTuple):
    """A utility's, as a constant plus a multiple of the chance that each of some nodes of the posed network is HIGH."""

    constant: float
    factors: dict[int, float]

    def of(self, probabilities: Floats) -> Floats:
        """From those nodes' distributions: [draw, each state of each in turn]."""
        return self.constant + probabilities[:, HIGH::2] @ np.array(list(self.factors.values()))


def expectation_of(network: Network, name: str) -> Expectation:
    """A utility that sums others has their expectations, by their weights."""
    utilities = utilities_of(network)
    utility = utilities[name]
    if np.isnan(utility.values).any():
        raise InputError(f"the utility {name!r} lacks some of its values, so it has no expectation")
    if not utility.is_sum:
        node = len(network.names) + [other for other, own in utilities.items() if not own.is_sum].index(name)
        return Expectation(float(utility.values.min()), {node: float(np.ptp(utility.values))})
    constant = 0.0
    factors: dict[int, float] = {}
    for parent, weight in zip(utility.parents, utility.values.tolist(), strict=True):
        part = expectation_of(network, parent)
        constant += weight * part.constant
        for node, factor in part.factors.items():
            factors[node] = factors.get(node, 0.0) + weight * factor
    return Expectation(constant, factors)


def checked_level(model: Mixture, level: Any) -> float:
    """That of the intervals. It also gives notice if there are none, or they are not to be trusted."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level = {level!r}: it must be a probability above 0 and below 1, such as 0.9")
    if model.posterior is None:
        if level != USUAL_LEVEL:
            remedy = f"the draws of a fit by bayes, as {option('posterior')} gives them"
            notify(f"there are no intervals for the level to apply to: they need {remedy}")
        return float(level)
    if (1 - float(level)) / 2 * (model.n_draws + 1) < 1 - 1e-9:
        highest = math.floor(1e4 * (model.n_draws - 1) / (model.n_draws + 1)) / 1e4
        raise InputError(
            f"{model.n_draws:,} draws are too few for the level {level:g}: all of them span only {highest:g}. "
            f"Ask for at most that with {option('level')}"
        )
    note_doubts(model.posterior)
    return float(level)


def with_interval(name: str, values: Floats, level: float, prefix: str = "") -> dict[str, Floats]:
    """The column of this name, from values [1 + draw, row]; and if there are draws, those of its interval's ends.

    A new draw falls below the i-th smallest of n i times in n + 1.
    """
    if len(values) == 1:
        return {name: values[0]}
    tail = (1 - level) / 2
    ends = np.quantile(np.clip(values[1:], -_HUGE, _HUGE), [tail, 1 - tail], axis=0, method="weibull")
    ends = np.where(np.abs(ends) > _HUGE * _RESOLVED, np.copysign(np.inf, ends), ends)
    lower, upper = ends
    return {
        name: values[0],
        f"{prefix}lower": np.where(np.abs(lower) < _RESOLVED, 0.0, lower),
        f"{prefix}upper": np.where(np.abs(upper - 1) < _RESOLVED, 1.0, upper),
    }


def _impossibility(network: Network, scenario: Scenario) -> str:
    """The message, which names a part of the scenario that is impossible, and from which nothing can be dropped."""
    source = sources.of_network(network)
    blamed = [*scenario.observed, *scenario.set_to]
    size = 2 * len(blamed)
    while size > 1:
        size //= 2
        start = 0
        while start < len(blamed):
            dropped = blamed[start : start + size]
            try:
                is_enough = np.isneginf(_answers(source, scenario.without(dropped), ()).log_evidence[0])
            except TooLargeError:
                is_enough = False
            if is_enough:
                scenario = scenario.without(dropped)
                del blamed[start : start + size]
            else:
                start += size
    findings = list(scenario.worded(network))
    cause = "cannot occur" if len(findings) == 1 else "cannot occur together"
    return f"the evidence is impossible under the network's CPTs: {' and '.join(findings)} {cause}"
