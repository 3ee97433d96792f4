"""What a question supposes: the evidence, certain or not, and the nodes that are set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.formats.tabular.grid import text_of
from pipeline.formats.tabular.matching.evidence import means_missing, states_meant
from pipeline.model import InputError, Network, suggest
from pipeline.model.additions import missing_rates
from pipeline.model.arrays import Floats
from pipeline.model.declared import Utility
from pipeline.model.errors import listed, located

TOTAL = "total"
_PARTS = ("given", "do", "likelihood")


@dataclass(frozen=True)
class Scenario:
    """Each part is by node."""

    given: dict[int, frozenset[int]] = field(default_factory=dict)  # the states that it may be in
    likelihoods: dict[int, Floats] = field(default_factory=dict)  # [state], with a largest of 1
    missing: dict[int, Floats] = field(default_factory=dict)  # the missing rates of one that is known to be missing
    set_to: dict[int, int] = field(default_factory=dict)

    @property
    def observed(self) -> list[int]:
        """The nodes on which there is any evidence."""
        return list({**self.given, **self.likelihoods, **self.missing})

    @property
    def known(self) -> dict[int, int]:
        """The state of each node that can be in only one."""
        return {node: min(states) for node, states in self.given.items() if len(states) == 1} | self.set_to

    def without(self, nodes: Any) -> "Scenario":
        """The same, but that it says nothing of these nodes."""
        parts = (getattr(self, part.name) for part in fields(self))
        return Scenario(*({node: own for node, own in part.items() if node not in nodes} for part in parts))

    def joined(self, other: "Scenario") -> "Scenario":
        """Both. Where they have the same part for a node, that of the other holds."""
        return Scenario(*(getattr(self, part.name) | getattr(other, part.name) for part in fields(self)))

    def seeing(self, states: Mapping[int, int]) -> "Scenario":
        """The same, with these nodes observed too."""
        return self.joined(Scenario({node: frozenset([state]) for node, state in states.items()}))

    def worded(self, network: Network) -> Iterator[str]:
        """Each of its parts."""
        for node, states in self.given.items():
            yield f"{network.names[node]}={'|'.join(network.states[node][state] for state in sorted(states))}"
        yield from (f"the likelihood of {network.names[node]}" for node in self.likelihoods)
        yield from (f"a missing value of {network.names[node]}" for node in self.missing)
        yield from (f"do({network.names[node]}={network.states[node][state]})" for node, state in self.set_to.items())


def utilities_of(network: Network) -> Mapping[str, Utility]:
    """Those that can be asked about. If several are summed by no other, their sum follows them, as TOTAL."""
    declared = network.declared.utilities
    summed = {part for own in declared.values() if own.is_sum for part in own.parents}
    parts = tuple(name for name in declared if name not in summed)
    if len(parts) < 2 or TOTAL in declared or TOTAL in network.names:
        return declared
    return {**declared, TOTAL: Utility(parts, np.ones(len(parts)), is_sum=True)}


def scenario_of(network: Network, given: Any = None, do: Any = None, likelihood: Any = None) -> Scenario:
    """From the keywords of `query`. A decision that is given is taken as set."""
    scenario = Scenario()
    rates = missing_rates(network)
    for node, value in _by_node(network, "do", do):
        scenario.set_to[node] = _one_state(network, node, value)
    for node, value in _by_node(network, "given", given):
        _refuse_if_set(network, scenario, node)
        if network.names[node] in network.declared.decisions:
            scenario.set_to[node] = _one_state(network, node, value)
        elif node in rates and means_missing(value, network, network.names[node]):
            scenario.missing[node] = rates[node]
        else:
            with located(f"the evidence on {network.names[node]!r}"):
                scenario.given[node] = states_meant(value, network, network.names[node])
    for node, value in _by_node(network, "likelihood", likelihood):
        _refuse_if_set(network, scenario, node)
        with located(f"the likelihood of {network.names[node]!r}"):
            if network.names[node] in network.declared.decisions:
                raise InputError(f"it is a decision, so set it with {option('do')}")
            scenario.likelihoods[node] = _weights(network, node, value)
    return scenario


def other_scenario(network: Network, first: Scenario, versus: Any) -> Scenario:
    """The first, but for the nodes that `versus` names. One that it gives as missing has no evidence."""
    if not isinstance(versus, Mapping):
        raise InputError("versus must be a dict such as {'given': {node: state}} or {'do': {node: state}}")
    for key in versus:
        if key not in _PARTS:
            hint = suggest(str(key), _PARTS) or "; it takes 'given', 'do' and 'likelihood'"
            raise InputError(f"versus has the key {key!r}{hint}")
    with located("versus"):
        parts = {key: dict(_by_node(network, key, own)) for key, own in versus.items()}
        named = {node for part in parts.values() for node in part}
        if not named:
            raise InputError("it names no node, so the two answers would be the same")
        rates = missing_rates(network)
        said = {
            key: {
                network.names[node]: value
                for node, value in part.items()
                if key == "likelihood"
                or (key == "given" and node in rates)
                or not means_missing(value, network, network.names[node])
            }
            for key, part in parts.items()
        }
        return first.without(named).joined(scenario_of(network, **said))


def _by_node(network: Network, keyword: str, values: Any) -> Iterator[tuple[int, Any]]:
    if values is None:
        return
    if not hasattr(values, "items") or hasattr(values, "columns"):
        what = "its likelihoods" if keyword == "likelihood" else "state"
        raise InputError(f"{keyword} must be a dict of node to {what}, not {type(values).__name__}")
    for name, value in values.items():
        if text_of(name) in utilities_of(network):
            raise InputError(f"{text_of(name)!r} is a utility, which has no states to observe or to set")
        yield network.index(text_of(name)), value


def _refuse_if_set(network: Network, scenario: Scenario, node: int) -> None:
    if node in scenario.set_to:
        raise InputError(
            f"{network.names[node]!r} is both given and set; a node is observed, or else set with {option('do')}"
        )


def _one_state(network: Network, node: int, value: Any) -> int:
    with located(f"setting {network.names[node]!r}"):
        states = states_meant(value, network, network.names[node])
        if len(states) > 1:
            several = listed([network.states[node][state] for state in sorted(states)])
            raise InputError(f"a node is set to one state, and this stands for {several}")
    return min(states)


def _weights(network: Network, node: int, given: Any) -> Floats:
    """From {state: weight}, or from a weight for each state in order."""
    states = network.states[node]
    if hasattr(given, "items"):
        by_state: dict[int, Any] = {}
        for value, weight in given.items():
            for state in states_meant(value, network, network.names[node]):
                if state in by_state:
                    raise InputError(f"it has two weights for the state {states[state]!r}")
                by_state[state] = weight
        if lacking := [name for state, name in enumerate(states) if state not in by_state]:
            raise InputError(f"it has no weight for {listed(lacking)}; give every state one, which may be 0")
        given = [by_state[state] for state in range(len(states))]
    try:
        weights = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError("its weights must be numbers") from None
    if weights.shape != (len(states),):
        raise InputError(f"it needs {len(states)} weights, for the states {listed(states, 40)} in that order")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("a weight is negative or not finite")
    if not weights.any():
        raise InputError("every weight is 0, which rules out every state")
    return weights / weights.max()
