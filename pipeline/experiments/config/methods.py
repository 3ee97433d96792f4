"""A setting's `methods` and the options of their runs of EM, as a config writes them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from pipeline.estimators.learner import Learner, OwnLearner
from pipeline.estimators.methods import METHODS, get_method
from pipeline.estimators.options import TO_CONVERGENCE, EMOptions, Options, StructureOptions, checked, stored_em_options
from pipeline.estimators.plugins import Plugin, describe_options, with_options
from pipeline.estimators.priors import prior_by_node
from pipeline.estimators.structure.rules import rules_of
from pipeline.experiments.config.designs import Designed
from pipeline.experiments.config.inputs import Inputs
from pipeline.experiments.config.knowledge import check_knowledge, gather_for_sweep
from pipeline.experiments.config.plugin_choice import read_choice
from pipeline.experiments.simulate.design import digest_of
from pipeline.experiments.store import MethodRecord
from pipeline.experiments.store.manifest import DEFAULT_EM
from pipeline.formats.knowledge import KEYWORDS
from pipeline.model import InputError, Network, TooLargeError, suggest
from pipeline.model.errors import located

_MAX_GRID = 500  # labels, from one entry


class _TimeLimit(Options):
    time_limit: float = Field(gt=0, le=1e8)


@dataclass(frozen=True)
class EMKeys:
    """The `stated` keys of `[em]`, and the `defaults` of `tol` and `accelerate` under which the setting was made."""

    stated: Mapping[str, Any]
    defaults: Mapping[str, Any]

    def run(self, own: Mapping[str, Any]) -> EMOptions:
        """With a method's `own` keys. A stated `tol` turns acceleration off, which would move where EM stops."""
        stated = {**self.stated, **own}
        return checked(EMOptions, stated if "tol" in stated else {**self.defaults, **stated})

    def for_baselines(self) -> dict[str, Any]:
        """What the baseline methods take from `[em]`. To converge, each has a tolerance of its own, as in `fit`."""
        options = self.run({}).model_dump()
        if "tol" not in self.stated and self.defaults == TO_CONVERGENCE:
            del options["tol"]
        return options


@dataclass
class Methods:
    """A setting's methods, by label, and its runs of EM, by key."""

    runs: dict[str, dict[str, Any]]
    learners: dict[str, Learner] = field(default_factory=dict)
    records: dict[str, MethodRecord] = field(default_factory=dict)


def read_methods(entries: list[Any], em: EMKeys, designed: Designed, inputs: Inputs) -> Methods:
    """Every entry, with its grid multiplied out."""
    methods = Methods({DEFAULT_EM: em.run({}).model_dump()})
    for number, written in enumerate(entries, 1):
        with located(f"methods, entry {number}"):
            entry = read_choice(written, "method", METHODS)
            method = _own_method(entry.own_plugin(inputs.code)) if entry.is_own else get_method(entry.plugin)
            options = dict(entry.options)
            for point in _grid(method, options):
                label = with_options(entry.label, point)
                if label in methods.records:
                    raise InputError(f"the label {label!r} is used twice; give each method a name of its own")
                learner, record = _read_method(method, options | point, em, methods.runs, designed, inputs.folder)
                if point:
                    record.grid_name = entry.label
                    record.grid = point
                methods.learners[label] = learner
                methods.records[label] = record
    return methods


def _own_method(plugin: Plugin) -> Learner:
    """With its former digests, by which an old store knows that the function has not changed."""
    return OwnLearner.of(plugin)


def _grid(method: Learner, options: dict[str, Any]) -> list[dict[str, Any]]:
    """Take the `grid` out of the options, and list its combinations. A user's method may have a `grid` of its own."""
    grid = options.get("grid")
    is_grid = isinstance(grid, dict) and grid and all(isinstance(values, list) and values for values in grid.values())
    if "grid" not in options or method.names("grid") or (method.takes("grid") and not is_grid):
        return [{}]
    if not is_grid:
        raise InputError('grid must give each option a list of values, as in grid = { prior = ["bdeu:1", "bdeu:10"] }')
    grid = options.pop("grid")
    if both := sorted(grid.keys() & options.keys()):
        raise InputError(f"{both[0]!r} is both an option and in the grid")
    if math.prod(map(len, grid.values())) > _MAX_GRID:
        raise TooLargeError(f"the grid multiplies out to over {_MAX_GRID:,} methods, which is the limit")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _read_method(
    method: Learner,
    options: dict[str, Any],
    em: EMKeys,
    runs: dict[str, dict[str, Any]],
    designed: Designed,
    folder: Path,
) -> tuple[Learner, MethodRecord]:
    """The configured method, and its stored form. If it has EM options of its own, they are added to `runs`."""
    network = designed.typical
    asked = {key: options.pop(key) for key in KEYWORDS if key in options}
    record = MethodRecord(
        method=method.path if method.is_own else method.name, source=method.digest, version=method.version
    )
    record.knowledge, source = gather_for_sweep(asked, designed, folder)
    if method.is_own and "time_limit" in options and not method.takes("time_limit"):
        record.time_limit = checked(_TimeLimit, {"time_limit": options.pop("time_limit")}).time_limit
    if method.follows_em:
        options = {key: value for key, value in em.for_baselines().items() if method.names(key)} | options
    if method.uses_candidates:
        keys = EMOptions.model_fields.keys() - (set() if method.passes_time_limit_to_em else {"time_limit"})
        of_em = {key: options.pop(key) for key in keys & options.keys()}
        run = em.run(of_em)
        check_prior(run.prior, network)
        record.em = _em_key(run, em, record.knowledge)
        record.em_version = run.version
        runs[record.em] = run.model_dump() | ({"knowledge": record.knowledge} if record.knowledge else {})
        if not method.is_own:
            _check_spelling(options, [*EMOptions.model_fields, *method.resolve_options({}), *KEYWORDS])
        elif named := {key: value for key, value in of_em.items() if method.names(key)}:
            options |= named
            record.version = 2  # Under version 1, only EM was given these.
    elif not method.is_own:
        _check_spelling(options, [*method.resolve_options({}), *KEYWORDS])
    record.options = method.resolve_options(options)
    if not method.is_own:
        check_prior(record.options.get("prior"), network)
    if method.learns_arcs:
        rules_of(network, checked(StructureOptions, record.options))
    learner = replace(method, options=record.options, em=stored_em_options(runs[record.em or DEFAULT_EM]))
    if record.knowledge:
        check_knowledge(record.knowledge, source, learner, designed)
    return learner, record


def check_prior(prior: Any, network: Network) -> None:
    """Refuse a prior that names a node which the network lacks."""
    with located("prior"):
        prior_by_node(network, prior)


def _check_spelling(options: dict[str, Any], known: list[str]) -> None:
    for key in options:
        if key not in known:
            raise InputError(f"unknown option {key!r}{suggest(key, known)}")


def _em_key(run: EMOptions, em: EMKeys, knowledge: dict[str, Any] | None) -> str:
    """The options in which a run differs from the setting's own, but for those that follow from its `tol`."""
    default = em.run({}).model_dump()
    if run.tol != default["tol"]:
        default["accelerate"] = em.run({"tol": run.tol}).accelerate
    changed = {key: value for key, value in run.model_dump().items() if value != default[key]}
    if knowledge:
        changed["knowledge"] = digest_of(describe_options(knowledge))[:8]
    return describe_options(changed) or DEFAULT_EM
