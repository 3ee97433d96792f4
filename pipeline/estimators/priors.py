"""Priors as users write them, and the pseudo-counts that they stand for.

bdeu:ESS    alpha = ESS / the cells of the node's CPT
count:A     alpha = A
given:N     alpha = N * P(the cell's state and its parents' states), under the network's own CPTs
given       for `bayes` alone: each row of the network's own CPTs, worth a number of rows that is learned
none        alpha = 0
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline.model import InputError, Network
from pipeline.model.arrays import Bools, Floats

Prior = str | Mapping[str, str]  # one prior, or one for each node, with OTHERS for the nodes not named
OTHERS = "*"
DEFAULT_PRIOR = "bdeu:1"
SIMPLE_PRIOR = "count:1"  # that of `bayes`, where it learns none
MAX_WEIGHT = 1e12


class ParsedPrior(NamedTuple):
    """One node's prior. `none` is a count of 0."""

    kind: str  # "bdeu", "count" or "given"
    weight: float  # the number after the colon


def parse_prior(text: str) -> ParsedPrior:
    """`bdeu:ESS`, `count:A`, `given:N` or `none`, as its kind and its number."""
    kind, number = _split(text)
    if (kind, number) == ("none", ""):
        return ParsedPrior("count", 0.0)
    if learns_worth(text):
        raise InputError(
            f"only the method bayes learns what the prior {text!r} is worth; give a number of rows, as in given:100"
        )
    try:
        weight = float(number)
    except ValueError:
        weight = math.nan
    if kind not in ("bdeu", "count", "given") or not 0 <= weight <= MAX_WEIGHT:
        raise InputError(
            f"the prior {text!r} is not bdeu:ESS, count:A, given:N or none, with a number from 0 to {MAX_WEIGHT:g}"
        )
    return ParsedPrior(kind, weight)


def fixed_form(text: str | None) -> ParsedPrior:
    """A node's prior, wherever fixed pseudo-counts are needed. Those of `given` only stand in for what is learned."""
    return parse_prior(SIMPLE_PRIOR if learns_worth(text) else text or DEFAULT_PRIOR)


def says_given(prior: object) -> bool:
    """Whether a prior reads the network's own CPTs, for any node. A user's method may take any value as its prior."""
    texts = prior.values() if isinstance(prior, Mapping) else [prior]
    return any(_split(str(text))[0] == "given" for text in texts)


def learns_worth(text: str | None) -> bool:
    """Whether a node's prior is `given`, with no number."""
    return text is not None and text.strip().lower() == "given"


def _split(text: str) -> tuple[str, str]:
    kind, _, number = text.strip().lower().partition(":")
    return kind, number


def kept_zeros(network: Network, prior: Prior | None) -> Bools:
    """The cells that stay 0: those that are 0 in a CPT that is given as a prior, and worth some rows. [cell]."""
    zeros = np.zeros(network.n_cells, bool)
    if not says_given(prior) or not network.has_tables:
        return zeros
    for node, text in enumerate(prior_by_node(network, prior)):
        kind, weight = fixed_form(text)
        if kind == "given" and weight > 0:
            zeros[network.cells(node)] = network.theta[network.cells(node)] == 0
    return zeros


def with_default(prior: Prior | None, default: str) -> Prior:
    """The prior, with `default` for the nodes that it leaves out."""
    if prior is None or isinstance(prior, str):
        return prior or default
    return {OTHERS: default, **prior}


def prior_by_node(network: Network, prior: Prior | None) -> list[str | None]:
    """Each node's prior; None where the user gave none."""
    if prior is None or isinstance(prior, str):
        return [prior] * len(network.names)
    for node in prior.keys() - {OTHERS}:
        network.index(node)  # It refuses a name that is no node's.
    return [prior.get(node, prior.get(OTHERS)) for node in network.names]


def pseudo_counts(network: Network, prior: Prior | None) -> Floats:
    """The pseudo-count of each cell: [cell]."""
    texts = prior_by_node(network, prior)
    parsed = {text: fixed_form(text) for text in set(texts)}
    alpha = np.empty(network.n_cells)
    joint: Floats | None = None
    for node, text in enumerate(texts):
        kind, weight = parsed[text]
        cells = network.cells(node)
        if kind == "given":
            joint = _family_marginals(network) if joint is None else joint
            alpha[cells] = weight * joint[cells]
        elif kind == "bdeu":
            alpha[cells] = weight / (cells.stop - cells.start)
        else:
            alpha[cells] = weight
    return alpha


def _family_marginals(network: Network) -> Floats:
    from pipeline.engine import family_marginals  # Checking a prior's text must not load numba.

    if not network.has_tables:
        raise InputError("the prior given:N needs a network with CPTs, and this is a bare structure")
    # The floor keeps the file's row where its parents' values are impossible, in place of a uniform one.
    return np.maximum(family_marginals(network), 1e-12 * network.theta)
