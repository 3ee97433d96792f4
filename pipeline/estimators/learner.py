"""A method with its options. Nothing here imports numba, so a config is checked at once."""

import inspect
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pipeline.estimators.options import EMOptions, Options, checked
from pipeline.estimators.plugins import Plugin, load_own
from pipeline.estimators.priors import Prior, says_given
from pipeline.model import InputError
from pipeline.model.knowledge import EXPERIENCE, ZEROS, Knowledge

if TYPE_CHECKING:
    from pipeline.estimators.problem import Candidates, Estimate, Problem

BY_GLOBAL_SOLVER = frozenset([ZEROS, EXPERIENCE])
_SUPPLIED = ("candidates", "em")  # the parameters of a user's own method that are not its options


@dataclass(frozen=True)
class Learner(Plugin):
    """A function `(problem, candidates, em, options)` that returns an `Estimate`, and what it is to be given.

    `candidates` is None unless it `uses_candidates`. The registry holds each method with its default `options` and
    `em`, and `configured` gives it others.
    """

    kind = "method"
    is_own: ClassVar[bool] = False

    options_type: type[Options] = Options
    uses_candidates: bool = False
    version: int = 1  # Raise it when the method's numbers change, and only then: stores compute the method again.
    follows_em: bool = False  # whether a config's `[em]` gives the defaults of the options that it shares with EM
    has_intervals: bool = False
    learns_arcs: bool = False  # If so it ends by calling `learn` on the graph that it chose.
    blocks_its_process: bool = False  # If so a sweep runs it in another, or Dask would take the worker for dead.
    honours: Set[str] = frozenset()  # the kinds of knowledge that it takes

    options: Mapping[str, Any] = field(default_factory=dict)  # plain JSON values
    em: EMOptions = field(default_factory=EMOptions)  # of the run of EM whose restarts it may use
    knowledge: Knowledge = field(default_factory=Knowledge)

    def configured(self, options: Mapping[str, Any] | None = None, em: EMOptions | None = None) -> Self:
        """The same method with these options, which are checked."""
        return replace(self, options=self.resolve_options(dict(options or {})), em=em or self.em)

    def resolve_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The options checked, with the defaults filled in."""
        resolved = checked(self.options_type, given)
        resolved.require_installed()
        return resolved.model_dump()

    def names(self, option: str) -> bool:
        """Whether it has an option of this name."""
        return option in self.options_type.model_fields

    def takes(self, option: str) -> bool:
        """Whether it names this option, or takes any keyword."""
        return self.names(option)

    @property
    def passes_time_limit_to_em(self) -> bool:
        """Whether its `time_limit` is for the run of EM that it chooses from."""
        return self.uses_candidates and not self.is_own and not self.names("time_limit")

    @property
    def prior(self) -> Prior | None:
        """The prior that it learns under, or None if it learns that too."""
        return self.em.prior if self.uses_candidates or self.is_own else self.options.get("prior")

    @property
    def start(self) -> str | None:
        """Where its search starts, if it makes one."""
        return self.em.start if self.uses_candidates or self.is_own else self.options.get("start")

    @property
    def reads_given_cpts(self) -> bool:
        """Whether a start or a prior asks for the network's own CPTs."""
        starts = (self.start, self.options.get("start"))
        return "given" in starts or says_given(self.prior) or says_given(self.options.get("prior"))

    @property
    def honoured(self) -> Set[str]:
        """The kinds of knowledge that it takes, under its options."""
        return self.honours & BY_GLOBAL_SOLVER if self.options.get("best") == "global" else self.honours

    def require_honoured(self, kinds: Set[str]) -> None:
        """Refuse the kinds of knowledge that it would have to ignore."""
        if ignored := sorted(kinds - self.honoured):
            name = self.name if self.honoured == self.honours else f'{self.name} with best = "global"'
            raise InputError(
                f"the method {name} cannot honour {' or '.join(ignored)}; bayes, map, entropy, bma and mean can"
            )

    def run(self, problem: "Problem", candidates: "Candidates | None" = None) -> "Estimate":
        """The method's own estimate, for `learn`. It leaves the problem and the candidates as they were."""
        return self.load()(problem, candidates, self.em, checked(self.options_type, dict(self.options)))


@dataclass(frozen=True)
class OwnLearner(Learner):
    """A user's function, adapted to that signature. Its own signature says what it takes."""

    is_own = True

    @classmethod
    def of(cls, plugin: Plugin) -> Self:
        """The function that a plugin names, as a method."""
        function = plugin.loader() if plugin.loader else load_own(cls.kind, plugin.path)
        uses_candidates = "candidates" in inspect.signature(function).parameters
        return cls(**{own.name: getattr(plugin, own.name) for own in fields(Plugin)}, uses_candidates=uses_candidates)

    def resolve_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The options as they are, if the function can be called with them."""
        signature = inspect.signature(self.load())
        try:
            signature.bind(None, **dict.fromkeys(signature.parameters.keys() & _SUPPLIED), **given)
        except TypeError as error:
            raise InputError(f"the options do not fit {self.name}{signature}: {error}") from None
        return given

    def names(self, option: str) -> bool:
        """Whether the function has a parameter of this name, other than its first."""
        return option in list(inspect.signature(self.load()).parameters)[1:]

    def takes(self, option: str) -> bool:
        """Whether it names this option, or has `**keywords`."""
        kinds = [parameter.kind for parameter in inspect.signature(self.load()).parameters.values()]
        return self.names(option) or inspect.Parameter.VAR_KEYWORD in kinds

    def run(self, problem: "Problem", candidates: "Candidates | None" = None) -> "Estimate":
        """The function works on copies, and what it returns is checked."""
        from pipeline.estimators.own_method import run_own

        function: Callable[..., Any] = self.load()
        supplied = {
            name: value for name, value in zip(_SUPPLIED, (candidates, self.em), strict=True) if self.names(name)
        }
        return run_own(function, self.name, problem, supplied | dict(self.options))
