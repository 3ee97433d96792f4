"""Networks whose file leaves some CPTs, or some parent configurations, still to be learned.

Such a network has no `theta`, as far as its users can see. A fit, the writers and the questions that do not depend on
what is lacking work on a copy in which uniform rows stand in for it.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pipeline._option_names import option
from pipeline.model.arrays import Bools, Floats
from pipeline.model.draw import stream
from pipeline.model.errors import InputError, listed
from pipeline.model.network import Network

_SAME_ANSWER = 1e-11


def with_unlearned(network: Network, rows: Mapping[str, Bools]) -> Network:
    """A copy in which these rows of these nodes' CPTs only stand in for the real ones."""
    other = copy.copy(network)
    other.declared = replace(network.declared, unlearned=rows, stand_in=network._theta)
    other._theta = None
    return other


def with_stand_ins(network: Network) -> Network:
    """The network with the rows that it has, and uniform ones for the rest. One with none, or all, is as it was."""
    if network.has_tables or network.declared.stand_in is None:
        return network
    other = copy.copy(network)
    other._theta = network.declared.stand_in
    return other


def known_table(network: Network, node: str) -> Floats | None:
    """A node's CPT, with NaN in the rows that are still to be learned; or None if they all are."""
    if node not in network.declared.unlearned:
        return network.table(node) if network.has_tables or network.declared.stand_in is not None else None
    if network.declared.unlearned[node].all():
        return None
    without_stand_ins = copy.copy(network)
    without_stand_ins._theta = None
    return without_stand_ins.table(node)


def describe_unlearned(network: Network, node: str) -> str:
    """What is still to be learned of a node, for a message."""
    unlearned = network.declared.unlearned[node]
    if unlearned.all():
        return f"the CPT of {node!r}"
    return network.describe_row(network.row_of(network.cells(node).start) + int(unlearned.argmax()))


def require_unreached(network: Network, answer: Callable[[Network], Floats], *, decisions: bool = True) -> None:
    """Refuse a question whose `answer` depends on what is still to be learned, in a network that has stand-ins.

    An answer is a ratio of polynomials in the CPTs. So if it is the same under uniform rows and under random ones, it
    is the same under all. With `decisions`, the same goes for how often each of those is made each way.
    """
    open_decisions = network.declared.decisions if decisions else ()
    if not network.declared.unlearned and not open_decisions:
        return
    expected = answer(network)

    def differs_under(other: Network) -> bool:
        return not np.allclose(answer(other), expected, rtol=_SAME_ANSWER, atol=0)

    def depends_on(rows: list[tuple[str, int]]) -> bool:
        return differs_under(_refilled(network, rows))

    if unmade := [name for name in open_decisions if differs_under(with_decisions_open(network, name))]:
        raise InputError(
            f"the answer depends on the decision{'s' * (len(unmade) > 1)} {listed(unmade)}, which must be made: "
            f"with {option('do')} in a question, or in every row of data"
        )
    rows = [(node, row) for node, own in network.declared.unlearned.items() for row in np.flatnonzero(own).tolist()]
    if not depends_on(rows):
        return
    while len(rows) > 1:
        half = rows[: len(rows) // 2]
        rows = half if depends_on(half) else rows[len(half) :]
    node, row = rows[0]
    place = network.describe_row(network.row_of(network.cells(node).start) + row)
    raise InputError(f"the answer depends on {place}, which is not yet learned; fit the network first")


def with_decisions_open(network: Network, uneven: str | None = None) -> Network:
    """The network, with each decision made at random whatever is known: evenly, but for one that is `uneven`."""
    if not network.declared.decisions:
        return network
    theta = network.theta.copy()
    for name in network.declared.decisions:
        card = network.cards[network.index(name)]
        row = stream("decision").dirichlet(np.ones(card)) if name == uneven else 1 / card
        theta[network.cells(name)].reshape(-1, card)[:] = row
    return _with_same_declared(network, theta)


def _with_same_declared(network: Network, theta: Floats) -> Network:
    other = network.with_theta(theta)
    other.declared = network.declared
    return other


def _refilled(network: Network, rows: list[tuple[str, int]]) -> Network:
    theta = network.theta.copy()
    rng = stream("refilled")
    for node, row in rows:
        card = network.cards[network.index(node)]
        theta[network.cells(node)].reshape(-1, card)[row] = rng.dirichlet(np.ones(card))
    return network.with_theta(theta)
