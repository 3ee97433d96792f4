"""How far one network's tables are from another's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pipeline.api.reading import network_with_tables, whole_number
from pipeline.formats.tabular.options import texts
from pipeline.model.align import align, tables_in_layout


class Comparison(NamedTuple):
    """KL(reference, estimate) in nats. A standard error is 0 where the value is exact."""

    kl_joint: float
    kl_leaf: float
    kl_joint_stderr: float
    kl_leaf_stderr: float


def compare(reference: Any, estimate: Any, *, hidden: str | Sequence[str] = (), seed: int = 0) -> Comparison:
    """The KL divergence between two networks' joint distributions, and between those of their childless nodes.

    They must have the same nodes, states and arcs, in any order. The states of `hidden` nodes are aligned first.
    """
    truth, seeds = network_with_tables(reference), (whole_number("seed", seed, 0),)
    theta = tables_in_layout(truth, network_with_tables(estimate), sides=("reference", "estimate"))
    theta = align(truth, theta, truth.theta, sorted({truth.index(node) for node in texts(hidden)}))

    from pipeline.metrics import kl_joint, kl_leaf

    joint, leaf = kl_joint(truth, theta[None], seeds), kl_leaf(truth, theta[None], seeds)
    return Comparison(*(float(part[0]) for part in (joint.value, leaf.value, joint.stderr, leaf.stderr)))
