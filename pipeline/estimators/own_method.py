"""Calling a user's own method: it works on copies, and what it returns is checked."""

import copy
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from pipeline.estimators.problem import Candidates, Estimate, Problem
from pipeline.model import InputError, Network
from pipeline.model.align import laid_out_like, tables_in_layout
from pipeline.model.arrays import Floats
from pipeline.progress.interrupts import take_no_requests


def run_own(function: Callable[..., Any], name: str, problem: Problem, keywords: dict[str, Any]) -> Estimate:
    """Nothing that the function writes to its arguments reaches another method, or its own next call."""
    take_no_requests()  # It would never stop at one.
    problem.progress(f"Running {name}", 0, None)
    with np.errstate():  # It undoes a call of np.seterr.
        result = function(problem.private_copy(), **{key: _private(value) for key, value in keywords.items()})
    estimate = result if isinstance(result, Estimate) else Estimate(result)
    try:
        learned = _in_layout(estimate.theta, problem)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} did not return valid CPTs: {error}") from None
    warnings = (estimate.warnings,) if isinstance(estimate.warnings, str) else tuple(estimate.warnings)
    intervals = None if estimate.intervals is None else _checked_intervals(estimate, name, learned.n_cells)
    return replace(
        estimate,
        theta=learned.theta,
        details=dict(estimate.details),
        warnings=warnings,
        intervals=intervals,
        network=None if learned.parents == problem.network.parents else learned,
    )


def _checked_intervals(estimate: Estimate, name: str, cells: int) -> tuple[Floats, Floats]:
    if not _is_flat(estimate.theta):  # A network is matched by name, and its intervals could not be.
        raise InputError(f"{name} returned intervals, so its CPTs must be flat too, in the layout of problem.network")
    with suppress(TypeError, ValueError):
        lower, upper = np.array(estimate.intervals, np.float64)
        if lower.shape == (cells,) and (lower <= upper).all():
            return lower, upper
    raise InputError(f"{name} did not return valid intervals: expected the lower and the upper ends of {cells:,} cells")


def _private(value: Any) -> Any:
    """A copy of what a config or EM can supply. Other objects come from `fit`'s caller, and are that caller's."""
    if isinstance(value, Candidates | BaseModel):
        return copy.deepcopy(value)
    return value


def _is_flat(tables: Any) -> bool:
    return isinstance(tables, np.ndarray | list | tuple) or hasattr(tables, "__array__")


def _in_layout(returned: Any, problem: Problem) -> Network:
    """The problem's network with flat CPTs as they are, or with those of any network, which are matched by name."""
    network = problem.network
    if returned is None:
        raise InputError("it returned None")
    if _is_flat(returned):
        return network.with_theta(np.asarray(returned, np.float64))
    model = getattr(returned, "network", returned)  # a FitResult's
    if not isinstance(model, Network):
        from pipeline.formats.networks.peers import from_peer
        from pipeline.formats.networks.sources import load_model

        model = load_model(model) if isinstance(model, str | os.PathLike) else from_peer(model)
    if model is None:
        raise InputError(f"it returned a {type(returned).__name__}, which is neither a flat array nor a network")
    if not isinstance(model, Network) or not model.has_tables:
        raise InputError("it returned a bare structure")
    sides = ("problem", "method's network")
    if problem.may_change_arcs and not problem.fixed and not problem.hidden:
        return laid_out_like(network, model, sides)
    return network.with_theta(tables_in_layout(network, model, sides))
