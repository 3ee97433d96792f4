"""A setting's `methods`, as a config writes them."""

import json
from typing import Any

from pydantic import Field

from pipeline.estimators.options import EMOptions, Options, checked
from pipeline.estimators.priors import prior_by_node
from pipeline.model import InputError, Network, suggest
from pipeline.model.errors import located
from pipeline.store import MethodRecord
from pipeline.study.registry import METHODS, get_method
from pipeline.sweep.config import own_methods
from pipeline.sweep.config.setting import DEFAULT_EM


class _TimeLimit(Options):
    time_limit: float = Field(gt=0, le=1e8)


def read_methods(
    entries: list[Any], em: EMOptions, network: Network, folder: str
) -> tuple[dict[str, MethodRecord], dict[str, dict[str, Any]]]:
    """The methods by label, and the EM options by key."""
    methods: dict[str, MethodRecord] = {}
    runs = {DEFAULT_EM: em.model_dump()}
    for number, entry in enumerate(entries, 1):
        with located(f"methods, entry {number}"):
            label, name, options = _split(entry)
            if label in methods:
                raise InputError(f"the label {label!r} is used twice; give each method a name of its own")
            methods[label] = _read_method(name, options, runs, network, folder)
    return methods, runs


def _read_method(
    name: str, options: dict[str, Any], runs: dict[str, dict[str, Any]], network: Network, folder: str
) -> MethodRecord:
    """A method with EM options of its own adds them to `runs`."""
    source = own_methods.prepare(name, folder) if ":" in name else None
    method = get_method(name)
    record = MethodRecord(method=name, source=source, version=method.version)
    if "time_limit" in options and not method.takes("time_limit"):
        record.time_limit = checked(_TimeLimit, {"time_limit": options.pop("time_limit")}).time_limit
    if method.uses_candidates:
        of_em = {key: options.pop(key) for key in EMOptions.model_fields if key in options}
        run = checked(EMOptions, runs[DEFAULT_EM] | of_em)
        check_prior(run.prior, network)
        record.em = _em_key(run.model_dump(), runs[DEFAULT_EM])
        record.em_version = run.version
        runs[record.em] = run.model_dump()
        if source is None:
            _check_spelling(options, [*EMOptions.model_fields, "time_limit", *method.resolve_options({})])
        elif named := {key: value for key, value in of_em.items() if method.names(key)}:
            options |= named
            record.version = 2  # Under version 1, only EM was given these.
    record.options = method.resolve_options(options)
    if source is None:
        check_prior(record.options.get("prior"), network)
    return record


def check_prior(prior: Any, network: Network) -> None:
    """Refuse a prior that names a node which the network lacks."""
    with located("prior"):
        prior_by_node(network, prior)


def describe_options(options: dict[str, Any]) -> str:
    """Such as `prior=count:1,tol=1e-06`. The text is a key in stores, so its form must not change."""
    pairs = []
    for key, value in sorted(options.items()):
        text = value if isinstance(value, str) else json.dumps(value, sort_keys=True)
        pairs.append(f"{key}={text}")
    return ",".join(pairs)


def _check_spelling(options: dict[str, Any], known: list[str]) -> None:
    for key in options:
        if key not in known:
            raise InputError(f"unknown option {key!r}{suggest(key, known)}")


def _em_key(run: dict[str, Any], default: dict[str, Any]) -> str:
    return describe_options({key: value for key, value in run.items() if value != default[key]}) or DEFAULT_EM


def _split(entry: Any) -> tuple[str, str, dict[str, Any]]:
    """An entry's label, its method's name, and its options."""
    options = dict(entry) if isinstance(entry, dict) else {"method": entry}
    name = options.pop("method", options.get("name"))
    label = options.pop("name", name)
    if not (isinstance(name, str) and isinstance(label, str) and label.strip()):
        raise InputError('expected a method\'s name, or a table such as { name = "laplace", method = "map" }')
    if label in METHODS and label != name:
        raise InputError(f"the label {label!r} is another method's name; choose a different one")
    try:
        json.dumps(options, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError("a method's options must be text, finite numbers, booleans, lists or tables") from None
    return label, name, options
