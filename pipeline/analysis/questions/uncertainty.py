"""What data to collect: which CPTs an answer's uncertainty comes from.

In each draw, a CPT's *part* in the answer is how far the answer would move if that CPT alone were at its mean. The
probability of any event is linear in each CPT, so one pass gives every part exactly. A CPT's share is the covariance of
its part with the answer. Over all the CPTs, those add up to about the answer's variance, even where the CPTs are
correlated, as those around a hidden node are.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.draws import model_with_draws, note_doubts
from pipeline.analysis.frames import frame_like
from pipeline.analysis.questions import sources
from pipeline.analysis.questions.answers import answered, expectation_of
from pipeline.analysis.questions.posed import HIGH, Posed
from pipeline.analysis.questions.scenario import Scenario, scenario_of, utilities_of
from pipeline.analysis.questions.sensitivity import open_target
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.filling import number_column
from pipeline.formats.tabular.grid import Column, Grid
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.mixture import Mixture

ARCS = "(the arcs)"  # stands for a node, in the row of what the graphs of a learned structure differ by
_SHOWN_CONFIGURATIONS = 3
_LEAST_SHOWN_SHARE = 0.005
_CERTAIN = 1e-12  # A standard deviation that is less, as a share of the answer's size, is rounding.

Event = tuple[int, int]  # a node of the posed network, and its state


def uncertainty(
    result: Any,
    target: str,
    given: Mapping[str, Any] | None = None,
    *,
    do: Mapping[str, Any] | None = None,
    likelihood: Mapping[str, Any] | None = None,
    posterior: PathLike | None = None,
    network_encoding: str | None = None,
) -> Any:
    """What data to collect: each CPT's share of the posterior variance of an answer.

    The answer is the target's distribution, whose variance is summed over its states, or a utility's expectation. Rows
    that show the first node, in the parent configurations that are listed, would narrow its interval most.

    Parameters
    ----------
    result : FitResult, or a network that comes with a `posterior`
        It must have draws, as a result of "bayes" or of `learn_structure` does.
    target : str
        The node, or the utility, that the answer is about.
    given, do, likelihood, posterior, network_encoding
        As for `query`.

    Returns
    -------
    DataFrame
        Each `node` and its `share`, most first. The shares sum to 1. `configurations` names up to three parent
        configurations that are behind it, each with its own share of the whole. For a learned structure, the row
        "(the arcs)" has the variance between the graphs.

    Raises
    ------
    InputError
        As `query` does; or if there are no draws, or the answer is the same in all of them.

    Examples
    --------
    >>> import pipeline as bn
    >>> result = bn.fit("asia", bn.sample("asia", 300, seed=1))
    >>> bn.uncertainty(result, "bronc", {"smoke": "yes"}).values[0].tolist()
    ['bronc', 1.0, 'smoke=yes (100%)']
    """
    model = model_with_draws(result, posterior, network_encoding)
    return frame_like(None, [uncertainty_grid(model, scenario_of(model.network, given, do, likelihood), target)])


def uncertainty_grid(model: Mixture, scenario: Scenario, target: str) -> Grid:
    """What `uncertainty` gives, before it becomes a frame or is printed."""
    network = model.network
    if model.posterior is None:
        raise InputError(
            f"the uncertainty lies in the draws of a fit by bayes; pass its result, or {option('posterior')}"
        )
    note_doubts(model.posterior)
    events, factors = _events(model, scenario, target)
    nodes = list(dict.fromkeys(node for node, _ in events))
    chances = answered(model, scenario, [[node] for node in nodes]).probabilities[1:]
    answers = (chances[:, HIGH::2] if target in utilities_of(network) else chances) @ factors  # [draw, answer]
    if answers.std(axis=0).max() <= _CERTAIN * np.abs(answers).max():
        raise InputError(f"every draw gives the same answer for {target!r}, so it has no uncertainty to share out")

    by_node = np.zeros(len(network.names))
    by_condition: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    between = 0.0
    ends = np.cumsum(list(map(len, model.draws)))[:-1]
    for member, draws, own in zip(model.members, model.draws, np.split(answers, ends), strict=True):
        between += len(own) * float(((own.mean(axis=0) - answers.mean(axis=0)) ** 2).sum())
        posed = Posed(sources.of_posterior(member, draws), scenario)
        of_parts, of_rows = _covariances(posed, events, (own - own.mean(axis=0)) @ factors.T)
        for place, part in enumerate(posed.parts):
            if part.owner is not None and of_parts[place]:
                by_node[part.owner] += of_parts[place]
                for condition, value in _conditions(member, posed, place, of_rows):
                    by_condition[part.owner][condition] += value

    names = [*network.names, *([ARCS] if model.has_graphs else [])]
    variances = np.maximum([*by_node, between][: len(names)], 0.0)
    variances[variances < _CERTAIN * variances.sum()] = 0.0
    shares = variances / variances.sum()
    order = np.argsort(-shares, kind="stable")
    conditions = [_worded(by_condition[node], shares[node]) for node in range(len(names))]
    columns = [Column.of("node", names, order), number_column("share", shares[order])]
    return Grid("the answers", [*columns, Column.of("configurations", conditions, order)], len(names))


def _events(model: Mixture, scenario: Scenario, target: str) -> tuple[list[Event], Floats]:
    """The events whose chances make up the answer, and what each adds to each of its numbers: [event, answer]."""
    network = model.network
    if target in utilities_of(network):
        factors = expectation_of(network, target).factors
        return [(node, HIGH) for node in factors], np.array(list(factors.values()))[:, None]
    node = open_target(model, scenario, target)
    return [(node, state) for state in range(network.cards[node])], np.eye(network.cards[node])


def _covariances(posed: Posed, events: list[Event], deviations: Floats) -> tuple[Floats, Floats]:
    """The sum over draws and events of part * deviations [draw, event]: for each CPT, and each parent configuration."""
    from pipeline.engine import Question

    network = posed.network
    questions = [Question(network, posed.evidence)]
    for node, state in events:
        evidence = posed.evidence.copy()
        evidence[node] = state
        questions.append(Question(network, evidence))
    mean = posed.mean
    starts = (network.offsets[:-1], network.row_starts[:-1])
    sums = [np.zeros(len(own)) for own in starts]

    def changes(question: Question, theta: Floats) -> tuple[Floats, list[Floats]]:
        """The log probability, and the factor by which each CPT's mean, and each row's, would change it."""
        logs, counts = question.counts(theta)
        steps = np.divide(np.nan_to_num(counts) * (mean - theta), theta, out=np.zeros_like(theta), where=theta > 0)
        return logs, [1 + np.add.reduceat(steps, own, axis=1) for own in starts]

    for theta in posed.batches():
        own, deviations = np.split(deviations, [len(theta)])
        log_evidence, of_evidence = changes(questions[0], theta)
        for question, deviation in zip(questions[1:], own.T, strict=True):
            logs, of_event = changes(question, theta)
            weights = np.exp(logs - log_evidence) * deviation
            for total, above, below in zip(sums, of_event, of_evidence, strict=True):
                total += weights @ (1 - above / np.maximum(below, _CERTAIN))
    return sums[0], sums[1]


def _conditions(network: Network, posed: Posed, place: int, of_rows: Floats) -> Iterator[tuple[str, float]]:
    """In the user's words, the parent configurations of one part that have most of its covariance."""
    part = posed.parts[place]
    first = posed.network.row_of(posed.network.offsets[place])
    shape = posed.network.shape(place)[:-1]
    values = of_rows[first : first + int(np.prod(shape))].reshape(shape)
    parents = part.parents
    if part.role == "cause":
        values = values.sum(axis=0)
        parents = parents[1:]
    elif part.role != "table":
        yield f"the {part.role}", float(values.sum())
        return
    for row in np.flatnonzero(values.ravel() > 0).tolist() if parents else ():
        pairs = zip(parents, np.unravel_index(row, values.shape), strict=True)
        yield ", ".join(f"{network.names[own]}={network.states[own][state]}" for own, state in pairs), values.flat[row]


def _worded(conditions: Mapping[str, float], share: float) -> str:
    """The largest of them, with the node's `share` divided among them all."""
    positive = {condition: value for condition, value in conditions.items() if value > 0}
    total = sum(positive.values())
    largest = sorted(positive, key=lambda condition: -positive[condition])[:_SHOWN_CONFIGURATIONS]
    parts = {condition: share * positive[condition] / total for condition in largest}
    return "; ".join(f"{condition} ({part:.0%})" for condition, part in parts.items() if part >= _LEAST_SHOWN_SHARE)
