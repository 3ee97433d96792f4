"""A setting's `missing` and `hidden`, as a config writes them."""

import statistics
from collections.abc import Sequence
from typing import Any

from pipeline.model import InputError, Network, suggest
from pipeline.model.errors import located
from pipeline.simulate import BN1_GAPS, Conditional, Missingness

_OTHERS = "*"
_PAPER_RATE = 0.85  # of both BN1 and BN3


def read_gaps(
    missing: Any, hidden: Sequence[str], network: Network, generator: str | None
) -> tuple[Missingness, float]:
    """The rules, and the one rate that stands for them in the metrics."""
    gaps = _special_gaps(missing, generator) or _general_gaps(missing, network, generator)
    rate = _PAPER_RATE if generator == "bn1" else _mean_rate(gaps, network)
    with located("hidden"):
        for node in hidden:
            network.index(node)
    gaps = Missingness(gaps.rate, {**gaps.nodes, **dict.fromkeys(hidden, 1.0)})
    _check_conditions_are_observed(gaps)
    return gaps, rate


def _special_gaps(missing: Any, generator: str | None) -> Missingness | None:
    if generator == "bn1":
        if missing is not None:
            raise InputError("missing: bn1 takes none; U and E are missing exactly when T is false")
        return BN1_GAPS
    if generator is not None and generator.startswith("bn3") and not isinstance(missing, dict):
        return Missingness(0.0, {"B": _rate("missing", _PAPER_RATE if missing is None else missing)})
    return None


def _general_gaps(missing: Any, network: Network, generator: str | None) -> Missingness:
    if missing is None:
        raise InputError("the key 'missing' is required: the share of values to hide, such as 0.3")
    if not isinstance(missing, dict):
        return Missingness(_rate("missing", missing))
    with located("missing"):
        rules = {node: _rule(node, rule, network, generator) for node, rule in missing.items() if node != _OTHERS}
        return Missingness(_rate(repr(_OTHERS), missing.get(_OTHERS, 0.0)), rules)


def _rule(node: str, rule: Any, network: Network, generator: str | None) -> float | Conditional:
    parents = [network.names[parent] for parent in network.parents[network.index(node)]]
    if not isinstance(rule, dict):
        return _rate(node, rule)
    with located(node):
        if generator == "random20":
            raise InputError("random20's states change with each experiment, so no rate can depend on them")
        for key in rule.keys() - {"given", "rates"}:
            raise InputError(f"unknown key {key!r}{suggest(key, ['given', 'rates']) or '; use given and rates'}")
        given = rule.get("given", parents)
        given = [given] if isinstance(given, str) else given
        if not isinstance(given, list) or not given or not all(isinstance(name, str) for name in given):
            raise InputError("given must list the observed nodes that the rate depends on")
        if len(set(given)) < len(given):
            raise InputError("given lists a node twice")
        return Conditional(tuple(given), tuple(_rates("rates", rule.get("rates"), given, network)))


def _rates(key: str, value: Any, given: Sequence[str], network: Network) -> list[float]:
    """Rates nested by the given nodes' states, flat. One number stands for all the states below it."""
    if not given:
        return [_rate(key, value)]
    states = network.states[network.index(given[0])]
    if isinstance(value, int | float):
        value = dict.fromkeys(states, value)
    if not isinstance(value, dict) or value.keys() != set(states):
        raise InputError(f"{key} must be a table with a rate for each state of {given[0]!r}: {', '.join(states)}")
    return [rate for state in states for rate in _rates(f"{key}.{state}", value[state], given[1:], network)]


def _rate(key: str, value: Any) -> float:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if number and 0 <= value <= 1:
        return abs(float(value))
    hint = f"; for {value:g}% write {value / 100:g}" if number and 1 < value <= 100 else ""
    raise InputError(f"{key} = {value!r}: expected a number from 0 to 1{hint}")


def _mean_rate(gaps: Missingness, network: Network) -> float:
    rules = (gaps.nodes.get(node, gaps.rate) for node in network.names)
    rates = [statistics.mean(rule.rates) if isinstance(rule, Conditional) else rule for rule in rules]
    return statistics.mean([rate for rate in rates if rate] or [0.0])


def _check_conditions_are_observed(gaps: Missingness) -> None:
    for node, rule in gaps.nodes.items():
        for given in rule.given if isinstance(rule, Conditional) else ():
            if gaps.nodes.get(given, gaps.rate) != 0:
                raise InputError(
                    f"missing: the gaps of {node!r} depend on {given!r}, which has gaps itself; "
                    f"every method assumes that it is always observed, so give it the rate 0"
                )
