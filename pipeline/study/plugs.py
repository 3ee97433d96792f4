"""What the registry knows of a source, a mechanism, a method or a metric without importing its code."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from pipeline.estimators.options import EMOptions, Options, checked, require_solver
from pipeline.model import InputError, suggest

if TYPE_CHECKING:
    from pipeline.estimators.problem import Candidates, Estimate, Problem

_SUPPLIED = ("candidates", "em")  # the parameters of a user's own method that are not its options


@dataclass(frozen=True)
class Plug:
    """A name, and where its code lies, as `module:attribute`."""

    name: str
    path: str

    def load(self) -> Any:
        """Import what the path names."""
        return pkgutil.resolve_name(self.path)


_Kind = TypeVar("_Kind", bound=Plug)


class Registry(dict[str, _Kind], Generic[_Kind]):
    """The plugs of one kind, by name."""

    def __init__(self, kind: str, *plugs: _Kind) -> None:
        super().__init__((plug.name, plug) for plug in plugs)
        self._kind = kind

    def named(self, name: str, *, otherwise: str | None = None) -> _Kind:
        """The plug, or an error that offers the nearest name. `otherwise` is one more choice for it to mention."""
        if name in self:
            return self[name]
        choices = ", ".join(self) + (f", or {otherwise}" if otherwise else "")
        hint = suggest(name, self) or f"; the {self._kind}s are {choices}"
        raise InputError(f"unknown {self._kind} {name!r}{hint}")


@dataclass(frozen=True)
class Mechanism(Plug):
    """A function `(network, values, rate, rng)` that says which of the complete `values[row, node]` go missing.

    It returns booleans [row, node], true where a value is hidden. `rate` is the setting's `missing`.
    """

    takes_rules: bool = False  # whether `rate` may also be an array [row, node], as rules by node give


@dataclass(frozen=True)
class Metric(Plug):
    """A function `(case, estimate)` that says how bad an estimate is: lower is better.

    It is given a `Network`, with the states of hidden nodes aligned to the reference's, and returns a float. A
    `batched` one is given all the estimates' tables as [estimate, cell], and returns their values and standard errors.
    """

    phrase: str  # its name in a sentence, such as "joint KL"
    batched: bool = False
    symbol: str = ""  # a shorter name, for a column's head
    unit: str = ""
    infinite_because: str = ""  # what an estimate did, if its value is infinite

    @property
    def title(self) -> str:
        """Its name at the start of a sentence."""
        return self.phrase[:1].upper() + self.phrase[1:]

    @property
    def short(self) -> str:
        """Its shortest name."""
        return self.symbol or self.phrase

    @property
    def in_units(self) -> str:
        """What follows its name on a plot's axis."""
        return f" ({self.unit})" if self.unit else ""


@dataclass(frozen=True)
class Method(Plug):
    """A function that learns the tables of a `Problem`.

    One with a class of `options` is called as `(problem, options)`, or `(problem, candidates, em, options)` if it
    `uses_candidates`, and returns an `Estimate`. One with none is called as a user's own is: its signature says what
    it takes.
    """

    uses_candidates: bool
    options: type[Options] | None
    version: int = 1  # Raise it when the method's numbers change, and only then: stores compute the method again.

    def load(self) -> Callable[..., Any]:
        """The function. A fault in a user's module is that user's to mend, so it becomes an `InputError`."""
        if self.options is not None:
            return super().load()
        try:
            function = super().load()
        except Exception as error:  # A module can raise anything while it is imported.
            raise InputError(f"cannot load the method {self.path!r}: {type(error).__name__}: {error}") from None
        if not callable(function):
            raise InputError(f"the method {self.path!r} is not a function")
        return function

    def names(self, parameter: str) -> bool:
        """Whether it has an option or a parameter of this name."""
        if self.options is not None:
            return parameter in self.options.model_fields
        return parameter in list(self._signature().parameters)[1:]

    def takes(self, option: str) -> bool:
        """Whether it names this option, or takes any keyword."""
        if self.options is not None:
            return self.names(option)
        kinds = [parameter.kind for parameter in self._signature().parameters.values()]
        return self.names(option) or inspect.Parameter.VAR_KEYWORD in kinds

    def resolve_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The options checked, with the built-in defaults filled in: plain JSON values."""
        if self.options is not None:
            resolved = checked(self.options, given).model_dump()
            if self.name == "global_map" or resolved.get("best") == "global":
                require_solver()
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
        em: EMOptions | None = None,
        options: dict[str, Any] | None = None,
    ) -> "Estimate":
        """The method's estimate. It leaves the problem and the candidates as they were."""
        function = self.load()
        if self.options is not None:
            shared = (candidates, em) if self.uses_candidates else ()
            return function(problem, *shared, checked(self.options, options or {}))

        from pipeline.study.own_method import run_own

        supplied = {name: value for name, value in zip(_SUPPLIED, (candidates, em), strict=True) if self.names(name)}
        return run_own(function, self.path, problem, supplied | (options or {}))

    def _signature(self) -> inspect.Signature:
        return inspect.signature(self.load())
