"""Use a network that has CPTs: score data, and compare with another network.

The engine and the metrics are imported where they are needed, so that bad input never waits for numba.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.analysis.averaging import log_likelihoods
from pipeline.analysis.draws import model_with_draws
from pipeline.analysis.files import network_with_tables, read_data
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.options import texts
from pipeline.model import Dataset, InputError, Network, TooLargeError
from pipeline.model.align import align, laid_out_like
from pipeline.model.arrays import Floats
from pipeline.model.errors import notify, whole_number
from pipeline.model.graphs import structural_hamming_distance
from pipeline.model.mixture import Mixture
from pipeline.model.placeholders import require_unreached
from pipeline.model.weights import as_evidence


def score(
    network: Any, data: Any, *, per_row: bool = False, posterior: PathLike | None = None, **reading: Any
) -> float | Floats:
    """The exact log-likelihood of the observed values, in nats, with the missing values summed out.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network that has CPTs. A result of `learn_structure` brings its graphs, over which each row's likelihood is
        averaged. In an influence diagram, it is that of the chance nodes given the row's decisions.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows. A node with no column is unobserved.
    per_row : bool, default False
        Give each row's own log-likelihood, in place of the total.
    posterior : str or Path, optional
        The posterior file of a learned structure, which has its graphs.
    **reading
        How to read `data`: the keywords of `read_data`.

    Returns
    -------
    float or ndarray
        The sum over the rows, each times its weight; survey weights are first scaled to their effective sample size.
        With `per_row`, one unweighted value for each row, which is minus infinity where the CPTs rule the row out.

    Raises
    ------
    InputError
        If the network has no CPTs, the data cannot be read, or exact inference is too large. Without `per_row`, also
        if the CPTs rule out a row that has weight; the message names the row.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> coin = bn.Network({"side": ["heads", "tails"]}, tables={"side": [0.5, 0.5]})
    >>> tosses = pd.DataFrame({"side": ["heads", None, "tails"]})
    >>> round(bn.score(coin, tosses), 3)  # log(1/2) twice: the missing toss adds nothing
    -1.386
    >>> bn.score(coin, tosses.dropna(), per_row=True).round(3)
    array([-0.693, -0.693])
    """
    model = model_with_draws(network, posterior, reading.get("network_encoding"))
    rows = read_data(data, model.network, **reading)
    if not per_row:
        return total_log_likelihood(model, rows)
    require_unreached(model.network, lambda own: log_likelihoods(Mixture(own), rows))
    return log_likelihoods(model, rows)


def total_log_likelihood(model: Mixture, data: Dataset) -> float:
    """The weighted sum over the rows. A row that has weight and is impossible is an error."""
    from pipeline.engine import require_possible

    counted = data.weights > 0
    require_unreached(model.network, lambda own: log_likelihoods(Mixture(own), data)[counted])
    if data.weight_kind == "survey":
        data = as_evidence(data)
    total = float(log_likelihoods(model, data)[counted] @ data.weights[counted])
    if total == -float("inf"):
        require_possible(model.network, data, weighted=True)
    return total


def _family_marginals(network: Network) -> Floats:
    from pipeline.engine import family_marginals

    return family_marginals(network)


class _Divergences(NamedTuple):
    kl_joint: float
    kl_leaf: float
    kl_joint_stderr: float
    kl_leaf_stderr: float


class Comparison(_Divergences):
    """What `compare` returns: a named tuple of KL(reference, estimate) in nats, and how far the arcs differ.

    Attributes
    ----------
    kl_joint : float
        The divergence over all the nodes. It is infinite if the estimate rules out what the reference allows.
    kl_leaf : float
        The divergence over the childless nodes alone. It is NaN if exact inference given those is too large.
    kl_joint_stderr, kl_leaf_stderr : float
        The standard error of a value that had to be sampled, and 0 for one that is exact.
    shd : int
        The structural Hamming distance: the number of pairs of nodes on which the two CPDAGs differ. It is no field of
        the tuple.

    Examples
    --------
    >>> import pipeline as bn
    >>> bn.compare("asia", "asia").kl_joint_stderr
    0.0
    """

    shd: int = 0


def compare(
    reference: Any,
    estimate: Any,
    *,
    hidden: str | Sequence[str] = (),
    seed: int = 0,
    network_encoding: str | None = None,
) -> Comparison:
    """The KL divergence between two networks' joint distributions, and between those of the childless nodes.

    Parameters
    ----------
    reference : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        The true network.
    estimate : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        A network with the same nodes and states, in any order. Its arcs may differ. Of a learned structure, the chosen
        graph is compared.
    hidden : str or sequence of str, default ()
        Nodes that the data never showed. Their states are interchangeable, so the estimate's are first relabelled to
        match the reference's.
    seed : int, default 0
        For a divergence that is sampled, because exact inference is too large.
    network_encoding : str, optional
        The encoding of a network's file that is not UTF-8, such as "cp1252".

    Returns
    -------
    Comparison
        A named tuple of `kl_joint`, `kl_leaf`, `kl_joint_stderr` and `kl_leaf_stderr`, in nats. An exact value has a
        standard error of 0. Its attribute `shd` is the structural Hamming distance between the CPDAGs.

    Raises
    ------
    InputError
        If a network has no CPTs, the two differ in their nodes or states, or `hidden` names no node or comes with arcs
        that differ.

    Examples
    --------
    >>> import pipeline as bn
    >>> fair = bn.Network({"side": ["heads", "tails"]}, tables={"side": [0.5, 0.5]})
    >>> bent = bn.Network({"side": ["heads", "tails"]}, tables={"side": [0.9, 0.1]})
    >>> round(bn.compare(fair, bent).kl_joint, 3)
    0.511
    """
    truth = network_with_tables(reference, network_encoding)
    seeds = (whole_number("seed", seed, 0),)
    other = network_with_tables(estimate, network_encoding)
    require_unreached(truth, _family_marginals, decisions=False)
    require_unreached(other, _family_marginals, decisions=False)
    other = laid_out_like(truth, other, sides=("reference", "estimate"))
    hidden_positions = sorted({truth.index(node) for node in texts(hidden)})
    if hidden_positions and other.parents != truth.parents:
        raise InputError("the states of hidden nodes are matched by their CPTs, so the two must have the same arcs")
    theta = align(truth, other.theta, truth.theta, hidden_positions)

    from pipeline.metrics.kl import kl_joint, kl_leaf
    from pipeline.metrics.measured import Measured

    joint = kl_joint(truth, theta[None], seeds, other)
    try:
        leaf = kl_leaf(truth, theta[None], seeds, other)
    except TooLargeError:
        notify("there is no leaf KL: exact inference given the childless nodes is too large")
        leaf = Measured(np.array([np.nan]), np.array([np.nan]))
    comparison = Comparison(
        kl_joint=float(joint.value[0]),
        kl_leaf=float(leaf.value[0]),
        kl_joint_stderr=float(joint.stderr[0]),
        kl_leaf_stderr=float(leaf.stderr[0]),
    )
    comparison.shd = structural_hamming_distance(truth.parents, other.parents)
    return comparison
