"""A sweep's config file, checked whole before anything starts."""

import hashlib
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from pipeline.estimators.options import EMOptions, Options, checked, start_concentration
from pipeline.formats import builtin_network, read_network
from pipeline.model import InputError, Network, TooLargeError, suggest
from pipeline.model.draw import stream
from pipeline.model.errors import located
from pipeline.simulate import BN1_FIXED, GENERATORS, Design
from pipeline.simulate.missingness import described
from pipeline.store import METRICS, Request, SettingRecord
from pipeline.sweep.config import cost
from pipeline.sweep.config.gaps import read_gaps
from pipeline.sweep.config.methods import check_prior, describe_options, read_methods
from pipeline.sweep.config.setting import Config, Setting
from pipeline.sweep.config.toml_file import read_toml

_MAX_EXPERIMENTS = 10**8
_MAX_SETTINGS = 2_000
_MAX_VALUES = 2**26  # in one experiment's data, and in its restarts' tables
_PUBLISHED = ("asia", "alarm")
_PAPER_N = {"bn3-535": 300, "bn3-848": 500}


class _EM(EMOptions):
    restarts_per_task: int | None = Field(None, ge=1)


class _Shared(Options):
    """What a setting may override."""

    experiments: int = Field(300, ge=1, le=_MAX_EXPERIMENTS)
    methods: list[Any] = Field(["map", "entropy", "bma"], min_length=1)
    metrics: list[str] = Field(list(METRICS), min_length=1)
    em: dict[str, Any] = Field({})


class _File(_Shared):
    seed: int = Field(1, ge=0, lt=2**63)
    settings: Any = None


class _Entry(_Shared):
    name: str | None = Field(None, min_length=1, max_length=200)
    network: Any = None
    tables: Any = "random"
    n: Any = None
    missing: Any = None
    hidden: list[str] = Field([])
    fixed: list[str] = Field([])


def read_config(path: str | Path, experiments: int | None = None) -> Config:
    """`experiments`, if given, replaces the file's number in every setting."""
    path = Path(path)
    values = read_toml(path)
    override = {} if experiments is None else {"experiments": experiments}
    checked(_Shared, override)
    with located(path):
        _check_placed(values, _File)
        file = checked(_File, values)
        with located("[em]"):
            _check_placed(file.em, _EM)
            checked(_EM, file.em)
        reader = _Reader(path.absolute().parent)
        _check_metrics(file.metrics)
        named: list[tuple[Setting, str]] = []
        for number, table in enumerate(_setting_tables(file), 1):
            with located(f"[[settings]] {number}"):
                _check_placed(table, _Entry)
                entry = checked(_Entry, {key: getattr(file, key) for key in _Shared.model_fields} | table | override)
                own_em = entry.em if "em" in table else {}
                for setting in reader.expand(entry.model_copy(update={"em": file.em | own_em}), len(named)):
                    named.append((setting, "" if entry.name else _em_suffix(own_em)))
        return Config(path, file.seed, _distinct(named), reader.inputs)


def _check_placed(table: dict[str, Any], kind: type[Options]) -> None:
    """TOML gives a key to the last [header] above it, so a known key is easily written in the wrong place."""
    homes = ((_File, "above the first [header]"), (_EM, "under [em]"), (_Entry, "under [[settings]]"))
    for key in (key for key in table if key not in kind.model_fields):
        for home in (place for other, place in homes if key in other.model_fields):
            raise InputError(f"the key {key!r} belongs {home}")


def _setting_tables(file: _File) -> list[dict[str, Any]]:
    tables = file.settings
    if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
        raise InputError("a sweep needs at least one [[settings]] table, in double brackets")
    return tables


class _Reader:
    """Turns entries into settings, reading each network once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.inputs: dict[str, str] = {}
        self._networks: dict[str, Network] = {}

    def expand(self, entry: _Entry, so_far: int) -> Iterator[Setting]:
        axes = {key: _listed(key, getattr(entry, key)) for key in ("network", "tables", "n", "missing")}
        if so_far + math.prod(map(len, axes.values())) > _MAX_SETTINGS:
            raise TooLargeError(f"the lists multiply out to over {_MAX_SETTINGS:,} settings, which is the limit")
        varied = [key for key, values in axes.items() if len(values) > 1]
        for values in itertools.product(*axes.values()):
            one = entry.model_copy(update=dict(zip(axes, values, strict=True)))
            setting = self._setting(one)
            yield replace(setting, name=_name(one, setting.record, varied))

    def _setting(self, entry: _Entry) -> Setting:
        network = self._network(entry.network)
        design, rate = _design(entry, network)
        with located("em"):
            batched = checked(_EM, entry.em)
            em = EMOptions(**batched.model_dump(exclude={"restarts_per_task"}))
            check_prior(em.prior, network)
        methods, runs = read_methods(entry.methods, em, network, str(self.folder))
        restarts = [run["restarts"] for run in runs.values()]
        if max(restarts) * network.n_cells > _MAX_VALUES:
            raise TooLargeError(f"restarts = {max(restarts)}: restarts × cells is limited to {_MAX_VALUES:,}")
        builtin = entry.network in (*_PUBLISHED, *GENERATORS)
        record = SettingRecord(
            network=entry.network if builtin else Path(Path(entry.network).name.removesuffix(".gz")).stem,
            content=design.content,
            tables=entry.tables,
            n=design.n,
            missing=rate,
            missingness=described(design.missingness),
            fixed=_fixed(entry, network),
            data_key=design.key,
            block_size=cost.block_size(network, design.n, rate, sum(restarts), entry.experiments),
            em=runs,
            methods=methods,
            request=Request(
                experiments=entry.experiments, methods=list(methods), metrics=_check_metrics(entry.metrics)
            ),
        )
        return Setting("", record, design, network.n_cells, batched.restarts_per_task)

    def _network(self, name: Any) -> Network:
        """The named network; for a generator, a typical one."""
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise InputError("the key 'network' must be a built-in name or a file's path, or a list of them")
        if name not in self._networks:
            with located("network"):
                self._networks[name] = self._read_network(name)
        return self._networks[name]

    def _read_network(self, name: str) -> Network:
        if name in GENERATORS:
            return GENERATORS[name](stream("typical"), None)
        if name in _PUBLISHED:
            return builtin_network(name)
        path = self.folder / Path(name).expanduser()
        if not path.is_file():
            hint = suggest(name, (*_PUBLISHED, *GENERATORS)) if not path.suffix else ""
            raise InputError(f"{name!r} is not a built-in name, and there is no such file as {path}{hint}")
        network = read_network(path)
        self.inputs[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
        return network


def _design(entry: _Entry, network: Network) -> tuple[Design, float]:
    generator = entry.network if entry.network in GENERATORS else None
    n = _PAPER_N.get(entry.network) if entry.n is None else entry.n
    if n is None:
        raise InputError("the key 'n' is required: the number of rows to sample")
    if type(n) is not int or n < 1:
        raise InputError(f"n = {n!r}: expected a whole number of rows, at least 1")
    if n * len(network.names) > _MAX_VALUES:
        raise TooLargeError(f"n = {n}: n × nodes is limited to {_MAX_VALUES:,}")
    with located("tables"):
        concentration = start_concentration(str(entry.tables))
        if entry.tables == "given" and (generator or not network.has_tables):
            raise InputError(f"{entry.network} has no tables of its own, so they cannot be 'given'")
    gaps, rate = read_gaps(entry.missing, entry.hidden, network, generator)
    return Design(generator or network, n, gaps, entry.tables == "given", concentration), rate


def _fixed(entry: _Entry, network: Network) -> list[str]:
    with located("fixed"):
        nodes = {network.index(node) for node in (*entry.fixed, *(BN1_FIXED if entry.network == "bn1" else ()))}
        if len(nodes) == len(network.names):
            raise InputError("every node is fixed, which leaves nothing to learn")
    return [network.names[node] for node in sorted(nodes)]


def _check_metrics(metrics: list[str]) -> list[str]:
    for metric in set(metrics) - set(METRICS):
        raise InputError(f"metrics: unknown metric {metric!r}{suggest(metric, METRICS) or '; use joint or leaf'}")
    return [metric for metric in METRICS if metric in metrics]


def _listed(key: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{key} = []: the list is empty")
    return values


def _name(entry: _Entry, record: SettingRecord, varied: list[str]) -> str:
    """The user's name with what its lists vary, or one made of all that defines the data."""
    rules = json.dumps(entry.missing, sort_keys=True).encode()
    by_node = f"-{hashlib.sha256(rules).hexdigest()[:4]}" if isinstance(entry.missing, dict) else ""
    parts = {"network": record.network, "tables": record.tables, "n": f"n{record.n}"}
    parts["missing"] = f"m{record.missing:g}{by_node}"
    if entry.name:
        return "-".join([entry.name, *(parts[key] for key in varied)])
    if record.tables == "random":
        del parts["tables"]
    extras = [f"{key}={'+'.join(sorted(set(nodes)))}" for key in ("hidden", "fixed") if (nodes := getattr(entry, key))]
    return "-".join([*parts.values(), *extras])


def _em_suffix(em: dict[str, Any]) -> str:
    options = describe_options({key: value for key, value in em.items() if key != "restarts_per_task"})
    return options and f"-{options}"


def _distinct(named: list[tuple[Setting, str]]) -> tuple[Setting, ...]:
    """Settings that differ only in their own EM options are told apart by them."""
    uses = Counter(setting.name for setting, _ in named)
    settings = tuple(replace(s, name=s.name + suffix) if uses[s.name] > 1 else s for s, suffix in named)
    name, count = Counter(setting.name for setting in settings).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} settings are named {name!r}; remove the repeat, or give each a name of its own")
    return settings
