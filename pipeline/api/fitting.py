"""Learn a network's tables."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.api.fit_notes import doubts, lost_zeros
from pipeline.api.fit_result import FitResult
from pipeline.api.reading import HiddenNodes, hidden_nodes, model_of, whole_number
from pipeline.estimators.options import EMOptions, checked
from pipeline.estimators.priors import prior_by_node
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.networks.network_files import require_network_writable, write_network
from pipeline.formats.tabular.options import ReadOptions, texts
from pipeline.formats.tabular.reading import read_against
from pipeline.model import Dataset, InputError, Network, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.errors import listed, notify
from pipeline.study.plugs import Method
from pipeline.study.registry import METHODS, get_method

if TYPE_CHECKING:
    from pipeline.estimators.problem import Candidates, Estimate, Problem

_TO_CONVERGENCE = {"tol": 1e-8, "accelerate": True}
_RESTART_COLUMNS = ("restart", "score", "log_likelihood", "entropy", "iterations", "converged")
_ALMOST_NO_DATA = 1 - 1e-6  # expected rows


class _Default(int):
    """A default that can be told from the same number, passed."""


_DEFAULT_SEED = _Default(0)


def fit(
    network: Any,
    data: Any,
    *,
    method: str = "bayes",
    prior: str | Mapping[str, str] | None = None,
    start: str | None = None,
    fix: str | Sequence[str] = (),
    hidden: HiddenNodes = (),
    seed: int = _DEFAULT_SEED,
    restarts: int | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    progress: Callable[[str, int, int | None], None] | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> FitResult:
    """Learn the tables of `network` (anything that `read_network` takes) from `data`, a file or a table with gaps.

    - `method`: bayes, map, entropy, bma, mean, c_entropy, global_map, or "module:function".
    - `prior`: "bdeu:ESS", "count:A", "given:N" or "none"; or {node: prior}, with "*" for the rest.
    - `start`: "random", or "given" for the network's own tables. `fix`: nodes whose tables stay as given.
    - `hidden`: nodes that no column holds; for a bare structure, {node: its number of states}.
    - `restarts` (30), `tol` (1e-8), `max_iter` (10,000): for the methods that run EM, which is all but bayes.
    - `progress(stage, done, total)` is called during long work. `out` is a file to write the network to.
    - Other keywords are `read_data`'s, or the method's own: `sweeps`, `chains`, `level`, `slack`, `time_limit`, ...
    """
    report = progress or (lambda stage, done, total: None)
    reading = _given({key: options.pop(key) for key in options.keys() & ReadOptions.__annotations__})
    of_em = _given({"prior": prior, "start": start, "restarts": restarts, "tol": tol, "max_iter": max_iter})
    of_problem = {"fix": fix, "hidden": hidden, "seed": seed, "threads": threads}
    chosen = get_method(method)
    em, own = _settings(chosen, of_em, _given(options) | _also_named(chosen, reading | of_problem))
    read_options = ReadOptions.of(reading)
    seed = whole_number("seed", seed, 0)
    threads = _cores(threads)

    report("Reading", 0, None)
    structure, rows = _read(network, data, read_options, hidden)
    prior_by_node(structure, em.prior if chosen.options is None else prior)
    if out is not None:
        require_network_writable(structure, out)

    from pipeline.estimators.problem import Problem
    from pipeline.study.case import Case
    from pipeline.study.running import Learner, run_method, run_restarts

    counted = rows.without_weightless_rows()
    problem = Problem(structure, counted, fixed=texts(fix), seed=(seed,), threads=threads, progress=progress)
    case = Case(problem)
    candidates = run_restarts(case, em) if chosen.uses_candidates else None
    estimate = _with_fixed_tables(problem, run_method(case, Learner(chosen, own, em), candidates))
    report("Scoring the tables", 0, None)
    result = _result(problem, chosen, em, candidates, estimate, len(rows))
    for note in filter(None, [*result.warnings, lost_zeros(structure, result.network)]):
        notify(note)
    if out is not None:
        report("Writing the network", 0, None)
        write_network(result.network, out)
    return result


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were set, as plain Python values."""
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}
    return {key: value for key, value in plain.items() if value is not None}


def _also_named(method: Method, keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `fit`'s own keywords that were set, and for which a user's method has a parameter too."""
    unset = {key for key, value in keywords.items() if value is _DEFAULT_SEED or (type(value) is tuple and not value)}
    return {key: value for key, value in _given(keywords).items() if key not in unset and method.names(key)}


def _settings(method: Method, of_em: dict[str, Any], own: dict[str, Any]) -> tuple[EMOptions, dict[str, Any]]:
    """EM's options and the method's. One that the method would ignore is refused."""
    if method.uses_candidates or method.names("em"):
        own = {key: value for key, value in of_em.items() if method.names(key)} | own
    else:
        own = of_em | own
        of_em = _prior_of_the_score(own)
    for key in own:
        users = [name for name, other in METHODS.items() if _takes(other, key)]
        if users and not method.takes(key):
            raise InputError(f"{key} does not apply to the method {method.name}; it applies to {', '.join(users)}")
    em = checked(EMOptions, _TO_CONVERGENCE | of_em)
    if em.runs < of_em.get("restarts", 1):
        notify("one restart is run, since all would start from the given tables")
    method.resolve_options(own)
    return em, own


def _prior_of_the_score(own: dict[str, Any]) -> dict[str, Any]:
    """A method that runs no EM is scored under its own prior, if that is one of ours."""
    try:
        return {"prior": checked(EMOptions, {"prior": own["prior"]}).prior}
    except (KeyError, InputError):
        return {}


def _takes(method: Method, key: str) -> bool:
    of_em = method.uses_candidates and key in ("prior", "start", "restarts", "tol", "max_iter")
    return of_em or method.names(key)


def _cores(threads: int | None) -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return available if threads is None else min(whole_number("threads", threads, 1), available)


def _read(network: Any, data: Any, options: ReadOptions, hidden: HiddenNodes) -> tuple[Network, Dataset]:
    """Only these two are kept, so that the table as read is freed before the fit."""
    declared = hidden_nodes(hidden)
    reading = read_against(data, model_of(network), options, declared)
    rows = reading.data
    if not rows.weights.any():
        raise InputError(f"{rows.source}: every row has the weight 0")
    unseen = [rows.names[node] for node in rows.hidden]
    if len(unseen) == len(rows.names):
        raise InputError(f"{rows.source}: every value is a gap, so there is nothing to learn from")
    if empty := [node for node in unseen if node not in declared]:
        where = "" if rows.weights.all() else " in the rows that have weight"
        notify(f"{rows.source}: the columns of {listed(empty)} hold only gaps{where}, so those nodes are hidden")
    return reading.network, rows


def _with_fixed_tables(problem: "Problem", estimate: "Estimate") -> "Estimate":
    """A user's method may have learned the fixed tables too."""
    theta = problem.hold_fixed(estimate.theta)
    if not np.allclose(theta, estimate.theta, rtol=0, atol=1e-12):
        notify("the method changed tables that are fixed; they were put back")
    return replace(estimate, theta=theta)


def _result(
    problem: "Problem", method: Method, em: EMOptions, candidates: "Candidates | None", estimate: "Estimate", rows: int
) -> FitResult:
    from pipeline.estimators.em import prior_term

    network = problem.network.with_theta(estimate.theta)
    log_likelihood, counts = _evaluated(problem, network, estimate)
    score = None
    if estimate.posterior is None and log_likelihood is not None:
        score = log_likelihood + prior_term(problem, network.theta, em.prior)
    learned = problem.free[network.row_starts[:-1]]
    return FitResult(
        network=network,
        method=method.name,
        log_likelihood=log_likelihood,
        score=score,
        iterations=int(estimate.iterations),
        converged=bool(estimate.converged),
        rows=rows,
        status=estimate.status,
        bound=estimate.bound,
        gap=estimate.gap,
        details=estimate.details,
        warnings=tuple(doubts(estimate, candidates, log_likelihood, score)),
        _counts=counts,
        _sparse=np.flatnonzero(learned & (network.row_sums(counts) < _ALMOST_NO_DATA)),
        _restarts={name: getattr(candidates, name, np.empty(0)) for name in _RESTART_COLUMNS},
        _posterior=estimate.posterior,
    )


def _evaluated(problem: "Problem", network: Network, estimate: "Estimate") -> tuple[float | None, Floats]:
    """The log-likelihood of the learned tables, and the expected counts [cell] under them."""
    try:
        log_likelihood, counts = problem.circuit().expect(network.theta[None])
    except TooLargeError:
        return None, np.full(network.n_cells, np.nan) if estimate.posterior is None else estimate.posterior.counts
    return float(log_likelihood[0]), counts[0]
