"""The keywords of `fit` and `validate`, checked once and sorted into what they are for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline._cores import available_cores
from pipeline._option_names import option
from pipeline.analysis.files import HiddenNodes, hidden_nodes, model_of
from pipeline.analysis.number_of_states import AUTO
from pipeline.estimators.learner import Learner
from pipeline.estimators.methods import METHODS, get_method
from pipeline.estimators.options import TO_CONVERGENCE, EMOptions, checked
from pipeline.formats.knowledge import KEYWORDS as KNOWLEDGE_KEYWORDS
from pipeline.formats.tabular.grid_files import is_frame
from pipeline.formats.tabular.options import ReadOptions, texts
from pipeline.model import InputError, Network
from pipeline.model.errors import notify, whole_number
from pipeline.model.graphs import parents_by_name
from pipeline.model.network import Structure

_EM_KEYWORDS = ("prior", "start", "restarts", "tol", "max_iter")
_LIMITS = ("sweeps", "max_iter", "time_limit")


class _Default(int):
    """A default that can be told from the same number, passed."""


DEFAULT_SEED = _Default(0)
LEARN = "learn"  # stands for a network whose arcs are to be learned


@dataclass(frozen=True)
class FitOptions:
    """All that the user asked of a fit. The `learner` has no knowledge yet, since that depends on the data."""

    learner: Learner
    reading: ReadOptions
    knowledge: dict[str, Any]  # what was asked under the keywords of knowledge
    prior: Any  # as the user gave it, or None
    limits: set[str]  # those that the user set on its work
    fix: tuple[str, ...]
    hidden: Mapping[str, int | None]
    auto: tuple[str, ...]  # the hidden nodes whose number of states is to be chosen
    seed: int
    threads: int

    @staticmethod
    def of(
        *,
        method: str | Callable[..., Any] = "bayes",
        fix: str | Sequence[str] = (),
        hidden: HiddenNodes = (),
        seed: int = DEFAULT_SEED,
        threads: int | None = None,
        **options: Any,
    ) -> "FitOptions":
        """From the keywords of `fit`, but for `progress` and `out`."""
        learner = get_method(method)
        reading = _taken(options, list(ReadOptions.__annotations__))
        em_keywords = _taken(options, _EM_KEYWORDS)
        knowledge = _taken(options, KNOWLEDGE_KEYWORDS)
        problem_keywords = {"fix": fix, "hidden": hidden, "seed": seed, "threads": threads}
        method_keywords = _given(options) | _also_named(learner, reading | knowledge | problem_keywords)
        threads = available_cores() if threads is None else whole_number("threads", threads, 1)
        counts = hidden_nodes(hidden)
        auto = tuple(node for node, count in counts.items() if count == AUTO)
        return FitOptions(
            prior=em_keywords.get("prior"),
            limits={key for key in _LIMITS if key in em_keywords or key in method_keywords},
            learner=_configured(learner, em_keywords, method_keywords),
            reading=ReadOptions.of(reading),
            knowledge=knowledge,
            fix=texts(fix),
            hidden={**counts, **dict.fromkeys(auto)},
            auto=auto,
            seed=whole_number("seed", seed, 0),
            threads=min(threads, available_cores()),
        )


def posed(network: Any, keywords: dict[str, Any]) -> tuple[Any, FitOptions]:
    """The network to read the data against, and the options. For LEARN, it is the `start`, which may be None."""
    if not wants_arcs(network):
        asked = FitOptions.of(**keywords)
        if asked.learner.learns_arcs:
            raise InputError("a fit keeps the arcs that it is given; to learn them, use learn_structure or its command")
        return network, asked
    if keywords.pop("method", "bayes") not in ("bayes", "structure"):
        raise InputError(f"learned arcs get their CPTs from bayes, so {option('method')} does not apply")
    for key in ("fix", "hidden", "prior", "knowledge"):
        if keywords.get(key):
            raise InputError(
                f"{option(key)} does not apply where the arcs are learned; fit the learned network with it"
            )
    start = keywords.pop("start", None)
    model = None if start is None else model_of(start, keywords.get("network_encoding"))
    constraints: dict[str, Any] = {key: _lists(key, keywords.pop(key, None)) for key in ("require", "forbid", "tiers")}
    believed = [] if model is None else _arcs_of(model)
    return model, FitOptions.of(method="structure", start=believed, **constraints, **keywords)


def wants_arcs(network: Any) -> bool:
    """Whether what a user passed as a network asks for the arcs to be learned."""
    return isinstance(network, str) and network == LEARN


def _lists(key: str, given: Any) -> list[list[str]] | None:
    """Arcs or tiers, with their nodes as text."""
    if given is None:
        return None
    form = "lists of nodes, such as [['A', 'B'], ['C']]" if key == "tiers" else "pairs, such as [('parent', 'child')]"
    if is_frame(given) or isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{key} must be a list of {form}")
    items = list(given)
    lists = [list(texts(item)) for item in items]
    if any(isinstance(item, str) for item in items) or (key != "tiers" and any(len(own) != 2 for own in lists)):
        raise InputError(f"{key} must be a list of {form}")
    return lists


def _arcs_of(model: Network | Structure) -> list[list[str]]:
    parents = parents_by_name(model) if isinstance(model, Network) else model.parents
    return [[parent, child] for child, own in parents.items() for parent in own]


def _taken(options: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Remove these options, and return those of them that were set."""
    return _given({key: options.pop(key) for key in keys if key in options})


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were set, as plain Python values."""
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}
    return {key: value for key, value in plain.items() if value is not None}


def _also_named(learner: Learner, keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `fit`'s own keywords that were set, and for which a user's method has a parameter too."""
    given = _given(keywords)
    return {key: value for key, value in given.items() if not _is_default(keywords[key]) and learner.names(key)}


def _is_default(value: Any) -> bool:
    """Whether this is the default of `seed`, `fix` or `hidden`."""
    return value is DEFAULT_SEED or (type(value) is tuple and not value)


def _configured(learner: Learner, em_keywords: dict[str, Any], method_keywords: dict[str, Any]) -> Learner:
    """The method with its options and those of EM. One that it would ignore is refused."""
    if learner.passes_time_limit_to_em and "time_limit" in method_keywords:
        em_keywords["time_limit"] = method_keywords.pop("time_limit")
    if learner.uses_candidates or learner.names("em"):
        wanted_by_both = {key: value for key, value in em_keywords.items() if learner.names(key)}
        method_keywords = wanted_by_both | method_keywords
    else:
        method_keywords = em_keywords | method_keywords
        em_keywords = _prior_of_the_score(method_keywords)
    for key in method_keywords:
        takers = [name for name, other in METHODS.items() if _takes(other, key)]
        if takers and not learner.takes(key):
            raise InputError(f"{key} does not apply to the method {learner.name}; it applies to {', '.join(takers)}")
    learner.resolve_options(method_keywords)
    if learner.uses_candidates and not learner.is_own and "time_limit" in method_keywords:
        em_keywords["time_limit"] = method_keywords["time_limit"] / 2  # The whole is a solver's.
    em = checked(EMOptions, TO_CONVERGENCE | em_keywords)
    if em.runs < em_keywords.get("restarts", 1):
        notify("one restart is run, since all would start from the given CPTs")
    return learner.configured(method_keywords, em)


def _prior_of_the_score(method_keywords: dict[str, Any]) -> dict[str, Any]:
    """A method that runs no EM is scored under its own prior, if that is one of ours."""
    try:
        return {"prior": checked(EMOptions, {"prior": method_keywords["prior"]}).prior}
    except (KeyError, InputError):
        return {}


def _takes(learner: Learner, key: str) -> bool:
    is_for_its_em = learner.uses_candidates and key in (*_EM_KEYWORDS, "time_limit")
    return is_for_its_em or learner.names(key)
