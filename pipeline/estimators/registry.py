"""Methods by name, built in or a user's own. A method's code is imported when it first runs."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pipeline.estimators import options as o
from pipeline.model import InputError, suggest

if TYPE_CHECKING:
    from pipeline.estimators.problem import Candidates, Estimate, Problem

_SUPPLIED = ("candidates", "em")  # the parameters of a user's own method that are not its options


@dataclass(frozen=True)
class Method:
    """A function of `problem` and its own options, which may also ask for `candidates` and `em` by name."""

    name: str
    path: str
    uses_candidates: bool
    options: type[o.Options] | None  # None for a user's own, whose signature says what it takes
    version: int = 1  # Raise it when the method's numbers change, and only then: stores compute the method again.

    def names(self, parameter: str) -> bool:
        """Whether it has an option or a parameter of this name."""
        if self.options is not None:
            return parameter in self.options.model_fields
        return parameter in list(self._signature().parameters)[1:]

    def takes(self, option: str) -> bool:
        """Whether it names this option, or takes any keyword."""
        parameters = () if self.options is not None else self._signature().parameters.values()
        return self.names(option) or any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)

    def resolve_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The options checked, with the built-in defaults filled in: plain JSON values."""
        if self.options is not None:
            resolved = o.checked(self.options, given).model_dump()
            if self.name == "global_map" or resolved.get("best") == "global":
                o.require_solver()
            return resolved
        signature = self._signature()
        supplied = dict.fromkeys(signature.parameters.keys() & _SUPPLIED)
        try:
            signature.bind(None, **supplied, **given)
        except TypeError as error:
            raise InputError(f"the options do not fit {self.path}{signature}: {error}") from None
        return dict(given)

    def run(
        self,
        problem: "Problem",
        candidates: "Candidates | None" = None,
        em: o.EMOptions | None = None,
        options: dict[str, Any] | None = None,
    ) -> "Estimate":
        """The method's estimate. It leaves its arguments as they were."""
        function = _load(self.path)
        if self.options is not None:
            shared = (candidates, em) if self.uses_candidates else ()
            return function(problem, *shared, o.checked(self.options, options or {}))

        from pipeline.estimators.own import run_own

        supplied = {name: value for name, value in zip(_SUPPLIED, (candidates, em), strict=True) if self.names(name)}
        return run_own(function, self.path, problem, supplied | (options or {}))

    def _signature(self) -> inspect.Signature:
        return inspect.signature(_load(self.path))


_HERE = "pipeline.estimators"
METHODS = {
    method.name: method
    for method in (
        Method("map", f"{_HERE}.selectors:best_score", True, o.Options),
        Method("entropy", f"{_HERE}.selectors:most_entropic", True, o.EntropyOptions),
        Method("bma", f"{_HERE}.selectors:weighted_average", True, o.BMAOptions),
        Method("mean", f"{_HERE}.selectors:plain_average", True, o.Options),
        Method("c_entropy", f"{_HERE}.solvers.c_entropy:c_entropy", True, o.CEntropyOptions),
        Method("global_map", f"{_HERE}.solvers.global_map:global_map", True, o.GlobalMAPOptions),
        Method("bayes", f"{_HERE}.bayes.posterior:bayes", False, o.BayesOptions, version=2),
    )
}


def get_method(name: str) -> Method:
    """A built-in method, or a user's own by its import path, `module:function`."""
    if name in METHODS:
        return METHODS[name]
    if ":" not in name:
        hint = suggest(name, METHODS) or f"; the methods are {', '.join(METHODS)}, or module:function for your own"
        raise InputError(f"unknown method {name!r}{hint}")
    return Method(name, name, "candidates" in inspect.signature(_load(name)).parameters, None)


def _load(path: str) -> Callable[..., Any]:
    try:
        function = pkgutil.resolve_name(path)
    except Exception as error:  # A user's module can raise anything while it is imported.
        if path.startswith(_HERE):
            raise
        raise InputError(f"cannot load the method {path!r}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise InputError(f"the method {path!r} is not a function")
    return function
