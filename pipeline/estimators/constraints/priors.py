"""The prior of the rewritten network, from the user's prior and each node's experience."""

import numpy as np

from pipeline.estimators.constraints.rewriting import Rewriting
from pipeline.estimators.priors import SIMPLE_PRIOR, Prior, fixed_form, learns_worth, prior_by_node, pseudo_counts
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.knowledge import Knowledge

_OF_EXPERIENCE = "given:1"  # what stands for the prior of a node whose every row has experience


def refuse_two_priors(network: Network, knowledge: Knowledge, prior: Prior | None) -> None:
    """Experience in every row would leave a node's own prior unused."""
    for node, known in knowledge.nodes.items():
        name = network.names[node]
        if known.experience is not None and known.experience.all() and _names(prior, name):
            raise InputError(f"nodes.{name}.experience and the prior of {name!r} each give it a prior; keep one")


def rewritten_priors(rewriting: Rewriting, prior: Prior | None) -> list[str | None]:
    """Each node's prior. Only that of a whole CPT with no experience, which leads any tie, may be left as None."""
    texts: list[str | None] = [SIMPLE_PRIOR] * len(rewriting.network.names)
    stated = prior_by_node(rewriting.given, prior)
    for node, text in enumerate(stated):
        experience = rewriting.knowledge.of(node).experience
        if experience is not None:
            text = _OF_EXPERIENCE if experience.all() else _fixed(text)
        for part in rewriting.parts_of(node):
            texts[part] = (text or SIMPLE_PRIOR) if node in rewriting.chains else text
    for node, indicator in rewriting.indicators.items():
        texts[indicator] = _fixed(stated[node])
    for leader, *followers in rewriting.ties:
        for node in followers:
            if texts[leader] is None or texts[node] == _OF_EXPERIENCE:
                texts[leader] = texts[node]
            texts[node] = SIMPLE_PRIOR
    return texts


def rewritten_pseudo_counts(rewriting: Rewriting, prior: Prior | None) -> Floats:
    """[cell]. Those of a tie are all in its first CPT."""
    given = rewriting.given
    network = rewriting.network
    by_prior = pseudo_counts(given, prior)
    alpha = np.zeros(network.n_cells)
    for node, text in enumerate(prior_by_node(given, prior)):
        kind, weight = fixed_form(text)
        table = by_prior[given.cells(node)].reshape(given.shape(node))
        if node in rewriting.chains:
            for axis, parameters in enumerate(rewriting.chains[node].parameters):
                alpha[rewriting.cells(parameters)] = _of_cause(rewriting, node, axis, kind, table)
        else:
            alpha[network.cells(node)] = _with_experience(rewriting, node, table).ravel()
        if node in rewriting.indicators:
            spread_out = (1.0 if kind == "given" else weight) / (2 * given.cards[node])
            alpha[network.cells(rewriting.indicators[node])] = weight if kind == "count" else spread_out
    for group in rewriting.knowledge.ties:
        _share(rewriting, group, prior, alpha)
    return alpha


def _fixed(text: str | None) -> str:
    return SIMPLE_PRIOR if text is None or learns_worth(text) else text


def _names(prior: Prior | None, node: str) -> bool:
    return not isinstance(prior, str | None) and node in prior


def _with_experience(rewriting: Rewriting, node: int, by_prior: Floats) -> Floats:
    """A zero that the CPT has lost takes the fit's prior, as a row of no experience does."""
    known = rewriting.knowledge.of(node)
    if known.experience is None:
        return by_prior
    worth = np.nan_to_num(known.experience, posinf=0.0).reshape(-1, 1)  # A row that is held needs no prior.
    rows = (-1, by_prior.shape[-1])
    is_lost = False if known.lost_zeros is None else known.lost_zeros.reshape(rows)
    by_experience = worth * rewriting.given.table(node).reshape(rows)
    return np.where((worth == 0) | is_lost, by_prior.reshape(rows), by_experience)


def _of_cause(rewriting: Rewriting, node: int, axis: int, kind: str, by_prior: Floats) -> Floats:
    """The pseudo-counts of one cause, or of the leak if `axis` is the node's own, as if that were a CPT of its own.

    `by_prior` is those that a prior of this `kind` gives to the node's whole CPT.
    """
    experience = rewriting.knowledge.of(node).experience
    own = rewriting.chains[node].given
    chances = None if own is None else [*own.causes, own.leak][axis]
    if chances is not None and experience is not None and np.isfinite(experience):
        return experience * chances
    if kind == "count":
        return np.array(by_prior.flat[0])
    by_state = np.moveaxis(by_prior, axis, 0).reshape(by_prior.shape[axis], -1).sum(axis=1, keepdims=True)
    worth = by_state.sum() if axis == by_prior.ndim - 1 else by_state
    return worth * chances if kind == "given" and chances is not None else worth / by_prior.shape[-1]


def _share(rewriting: Rewriting, group: tuple[int, ...], prior: Prior | None, alpha: Floats) -> None:
    """A shared CPT has one prior: the mean of those of its nodes of which the most was said."""
    network = rewriting.network
    said = [(rewriting.knowledge.of(node).experience is not None, _names(prior, network.names[node])) for node in group]
    is_heeded = [own == max(said) for own in said]
    for tie in zip(*map(rewriting.parts_of, group), strict=True):
        tables = np.array([alpha[network.cells(node)] for node in tie])
        for node in tie:
            alpha[network.cells(node)] = tables[is_heeded].mean(axis=0) if node == tie[0] else 0.0
