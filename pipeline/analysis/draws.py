"""The draws of a network's CPTs, from a result or from a posterior file."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.files import network_with_tables
from pipeline.analysis.result import FitResult
from pipeline.formats.encoding.files import PathLike
from pipeline.model import InputError, Network
from pipeline.model.additions import with_missing_rates
from pipeline.model.align import cells_in_layout, laid_out_like
from pipeline.model.errors import located, notify
from pipeline.model.mixture import Mixture
from pipeline.model.posterior import DrawnGraph, Posterior

_SIDES = ("network", "posterior")
_SAME_CPTS = 1e-5  # Another program may have rounded the network's file.


def model_with_draws(source: Any, path: PathLike | None, encoding: str | None) -> Mixture:
    """Whatever a user passed as a network, with the draws of the posterior file at `path`, or else with its own."""
    network = network_with_tables(source, encoding)
    if path is None:
        return Mixture(network, source._estimate.posterior if isinstance(source, FitResult) else None)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"posterior must be a file's path, not {type(path).__name__}")
    from pipeline.formats.posterior import read_posterior

    posterior = read_posterior(path)
    with located(f"{path} is not the posterior of this network"):
        posterior = _serving(network, posterior)
        _require_same_cpts(network, posterior)
    graphs = []
    for graph in posterior.graphs:
        member = laid_out_like(network, graph.network, _SIDES)
        graphs.append(DrawnGraph(member, _serving(member, graph.draws)))
    rates = {node: posterior.mean[places] for node, places in posterior.places_of_rates(network).items()}
    return Mixture(with_missing_rates(network, rates), replace(posterior, graphs=tuple(graphs)))


def _serving(network: Network, posterior: Posterior) -> Posterior:
    return replace(posterior, order=cells_in_layout(network, posterior.parameters.network, _SIDES))


def note_doubts(posterior: Posterior) -> None:
    """Give notice if the draws are not to be trusted."""
    if not posterior.converged:
        notify("the draws of the CPTs come from a fit that did not converge, so their spread may be wrong")


def _require_same_cpts(network: Network, posterior: Posterior) -> None:
    means = posterior.mean_tables
    differences = np.abs(means - network.theta) + ((means == 0) & (network.theta > 0))
    for name in network.declared.decisions:  # A file does not say how they were made in the data.
        differences[network.cells(name)] = 0
    cell = int(differences.argmax())
    if differences[cell] > _SAME_CPTS:
        raise InputError(
            f"at {network.describe_row(network.row_of(cell))} the network has {network.theta[cell]:.6g}, and the "
            f"posterior's mean is {means[cell]:.6g}. Use the network that the same fit wrote, with {option('out')}"
        )
