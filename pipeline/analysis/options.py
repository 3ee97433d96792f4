"""The keywords of `fit` and `validate`, checked once and sorted into what they are for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline._cores import available_cores
from pipeline.analysis.files import HiddenNodes, hidden_nodes
from pipeline.analysis.number_of_states import AUTO
from pipeline.estimators.learner import Learner
from pipeline.estimators.methods import METHODS, get_method
from pipeline.estimators.options import TO_CONVERGENCE, EMOptions, checked
from pipeline.formats.knowledge import KEYWORDS as KNOWLEDGE_KEYWORDS
from pipeline.formats.tabular.options import ReadOptions, texts
from pipeline.model import InputError
from pipeline.model.errors import notify, whole_number

_EM_KEYWORDS = ("prior", "start", "restarts", "tol", "max_iter")
_LIMITS = ("sweeps", "max_iter", "time_limit")


class _Default(int):
    """A default that can be told from the same number, passed."""


DEFAULT_SEED = _Default(0)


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
