"""The options of EM and of each method. Nothing here imports numba, so a config is checked at once."""

import importlib.util
import math
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from pipeline.estimators.priors import DEFAULT_PRIOR, learns_worth, parse_prior, says_given
from pipeline.model import InputError, suggest

TO_CONVERGENCE: dict[str, Any] = {"tol": 1e-8, "accelerate": True}


def _checked_prior(prior: Any) -> Any:
    texts = [prior] if isinstance(prior, str) else prior.values()
    for text in texts:
        parse_prior(text)
    return prior


def _checked_prior_of_bayes(prior: Any) -> Any:
    for text in [prior] if isinstance(prior, str) else prior.values():
        if not learns_worth(text):
            parse_prior(text)
    return prior


def start_concentration(start: str) -> float | None:
    """The concentration of `dirichlet:A`; None for `random` (uniform draws, normalised) and `given`."""
    if start in ("random", "given"):
        return None
    kind, _, number = start.partition(":")
    try:
        concentration = float(number)
    except ValueError:
        concentration = math.nan
    if kind != "dirichlet" or not 0 < concentration < math.inf:
        raise InputError(f"{start!r} is not random, given or dirichlet:A with A above 0")
    return concentration


def _checked_start(start: str) -> str:
    start_concentration(start)
    return start


_Prior = Annotated[str | dict[str, str], AfterValidator(_checked_prior)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Seconds = Annotated[float, Field(gt=0)]


class Options(BaseModel):
    """The base of all options, and those of a method that has none. Unknown keys and loose types are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    def require_installed(self) -> None:
        """Refuse to go on if these options need an extra that is not installed."""


class CountingOptions(Options):
    """The options of the methods that count rows once. They have nothing to cut short at a `time_limit`."""

    prior: _Prior = DEFAULT_PRIOR
    time_limit: _Seconds | None = None


class HardEMOptions(Options):
    """The options of `hard_em`."""

    restarts: int = Field(default=30, ge=1, le=100_000)
    tol: float = Field(default=0.0, ge=0, lt=1)
    max_iter: int = Field(default=10_000, ge=1)
    prior: _Prior = DEFAULT_PRIOR
    start: Annotated[str, AfterValidator(_checked_start)] = "random"
    time_limit: _Seconds | None = None  # for all the restarts together


class EMOptions(HardEMOptions):
    """The defaults are the paper's. `fit` and sweeps put `TO_CONVERGENCE` in their place."""

    tol: float = Field(default=1e-3, ge=0, lt=1)
    accelerate: bool = False  # SQUAREM, and no counts from missing values that have no observed descendant

    @property
    def runs(self) -> int:
        """How many restarts are run: one, from given CPTs."""
        return 1 if self.start == "given" else self.restarts

    @property
    def version(self) -> int:
        """Raise it for the options under which EM's numbers change: stores then run EM, and its methods, again."""
        return 2 if says_given(self.prior) else 1  # Version 1 could learn the zeros of a given prior away.


class _EMWithKnowledge(EMOptions):
    knowledge: dict[str, Any]


def stored_em_options(values: dict[str, Any]) -> EMOptions:
    """Those of one of a sweep's runs of EM. A run under knowledge has that too, as written."""
    return _EMWithKnowledge(**values) if "knowledge" in values else EMOptions(**values)


def knowledge_of(em: EMOptions) -> dict[str, Any] | None:
    """The knowledge that a sweep's run of EM is under, if any."""
    return em.knowledge if isinstance(em, _EMWithKnowledge) else None


class EntropyOptions(Options):
    """The options of `entropy`."""

    slack: _Share = 0.05  # the share of the best score, s*, that may be given up


class BMAOptions(Options):
    """The options of `bma`."""

    temperature: float = Field(default=1.0, gt=0)  # weights are exp((S - s*) / temperature)


class CEntropyOptions(Options):
    """The options of `c_entropy`."""

    slack: _Share = 0.01  # the share of the best score, s*, that may be given up
    best: Literal["em", "global"] = "em"  # where s* comes from
    starts: int = Field(default=4, ge=1, le=1000)  # how many of EM's restarts to start from
    time_limit: _Seconds = 60.0  # of the global solver

    def require_installed(self) -> None:
        """Only the global maximum needs the solver."""
        if self.best == "global":
            require_solver()


class GlobalMAPOptions(Options):
    """The options of `global_map`."""

    gap: float = Field(default=1e-4, ge=1e-7, lt=1)  # the optimality gap that counts as a proof
    time_limit: _Seconds = 60.0

    def require_installed(self) -> None:
        """It always needs the solver."""
        require_solver()


class BayesOptions(Options):
    """The options of `bayes`."""

    prior: Annotated[str | dict[str, str], AfterValidator(_checked_prior_of_bayes)] | None = None  # None: learn it
    chains: int = Field(default=8, ge=2, le=64)
    sweeps: int | None = Field(default=None, ge=20, le=10_000_000)  # each chain's iterations; None: as many as it needs
    level: float = Field(default=0.9, gt=0, lt=1)  # of the credible intervals
    start: Literal["random", "given"] = "random"
    time_limit: _Seconds | None = None


_Arcs = list[Annotated[list[str], Field(min_length=2, max_length=2)]]  # each is a parent and a child


class StructureOptions(Options):
    """The options of `structure`."""

    start: _Arcs = []  # the arcs that are believed more
    require: _Arcs = []
    forbid: _Arcs = []
    tiers: list[list[str]] | None = None  # No arc runs to an earlier tier.
    max_parents: int = Field(default=5, ge=0, le=12)
    sweeps: int | None = Field(default=None, ge=20, le=1_000_000)  # each chain's iterations; None: the usual number
    level: float = Field(default=0.9, gt=0, lt=1)  # of the credible intervals
    time_limit: _Seconds | None = None


def _one_fixed_prior(prior: Any) -> Any:
    if not isinstance(prior, str) or says_given(prior):
        raise InputError("pyagrum takes one prior for all nodes: bdeu:ESS, count:A or none")
    return prior


class PyAgrumOptions(Options):
    """The options of `pyagrum`."""

    prior: Annotated[_Prior, AfterValidator(_one_fixed_prior)] = DEFAULT_PRIOR
    tol: float = Field(default=1e-4, gt=0, lt=1)
    max_iter: int = Field(default=10_000, ge=1)
    time_limit: _Seconds | None = None

    def require_installed(self) -> None:
        """Refuse to go on if pyAgrum is not installed."""
        _require_extra("the method pyagrum needs pyAgrum", "pyagrum", "pyagrum")


def require_solver() -> None:
    """Refuse to go on if SCIP is not installed."""
    _require_extra("the global maximum needs the SCIP solver", "pyscipopt", "solver")


def _require_extra(need: str, module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f'{need}: install the extra, with pip install ".[{extra}]"')


_Kind = TypeVar("_Kind", bound=Options)


def checked(kind: type[_Kind], values: dict[str, Any]) -> _Kind:
    """Options from plain values, or an error that names the key."""
    try:
        return kind(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            raise InputError(f"unknown option {key!r}{suggest(key, kind.model_fields)}") from None
        raise InputError(f"{key} = {values[key]!r}: {fault['msg'].removeprefix('Value error, ')}") from None
