"""The built-in methods, by name. To add one, write its file and give it a line here.

A method's code is imported when it is first used, so a config is checked without loading numba.
"""

from collections.abc import Callable
from typing import Any

from pipeline.estimators import options
from pipeline.estimators.learner import BY_GLOBAL_SOLVER, Learner, OwnLearner
from pipeline.estimators.plugins import Plugin, Registry
from pipeline.model import InputError
from pipeline.model.knowledge import ALL_KINDS, HELD_ROWS, INFORMATIVE, NOISY_MAX, SETS

_BASELINES = "pipeline.estimators.baselines"
_SELECTORS = "pipeline.estimators.selectors"
_SOLVERS = "pipeline.estimators.solvers"
_SELECTOR: dict[str, Any] = {"uses_candidates": True, "honours": ALL_KINDS}
# Those three kinds need inference over what no row shows.
_COUNTING: dict[str, Any] = {"follows_em": True, "honours": ALL_KINDS - {NOISY_MAX, INFORMATIVE, SETS}}

METHODS: Registry[Learner] = Registry(
    "method",
    Learner("map", f"{_SELECTORS}:best_score", **_SELECTOR),
    Learner("entropy", f"{_SELECTORS}:most_entropic", options.EntropyOptions, **_SELECTOR),
    Learner("bma", f"{_SELECTORS}:weighted_average", options.BMAOptions, **_SELECTOR),
    Learner("mean", f"{_SELECTORS}:plain_average", **_SELECTOR),
    Learner(
        "c_entropy",
        f"{_SOLVERS}.c_entropy:c_entropy",
        options.CEntropyOptions,
        uses_candidates=True,
        honours=BY_GLOBAL_SOLVER | {HELD_ROWS, SETS},
    ),
    Learner(
        "global_map",
        f"{_SOLVERS}.global_map:global_map",
        options.GlobalMAPOptions,
        uses_candidates=True,
        honours=BY_GLOBAL_SOLVER,
    ),
    Learner(
        "bayes",
        "pipeline.estimators.bayes.run:bayes",
        options.BayesOptions,
        version=4,
        has_intervals=True,
        honours=ALL_KINDS,
    ),
    Learner(
        "structure",
        "pipeline.estimators.structure.run:structure",
        options.StructureOptions,
        learns_arcs=True,
        honours=frozenset([SETS]),
    ),
    Learner("hard_em", f"{_BASELINES}.hard_em:hard_em", options.HardEMOptions, **_COUNTING),
    Learner("complete_cases", f"{_BASELINES}.deletion:complete_cases", options.CountingOptions, **_COUNTING),
    Learner("available_cases", f"{_BASELINES}.deletion:available_cases", options.CountingOptions, **_COUNTING),
    Learner("direct_deletion", f"{_BASELINES}.deletion:direct_deletion", options.CountingOptions, **_COUNTING),
    Learner(
        "pyagrum",
        f"{_BASELINES}.pyagrum_em:pyagrum_em",
        options.PyAgrumOptions,
        follows_em=True,
        blocks_its_process=True,
    ),
)


def get_method(method: str | Callable[..., Any]) -> Learner:
    """A built-in method, or a user's own: a function, or its import path, `module:function`."""
    if callable(method):
        name = getattr(method, "__name__", type(method).__name__)
        return OwnLearner.of(Plugin(name, name, loader=lambda: method))
    if not isinstance(method, str):
        raise InputError(f"a method is a name or a function, not {method!r}")
    if ":" not in method:
        return METHODS.named(method, otherwise="module:function for your own")
    return OwnLearner.of(Plugin(method, method))
