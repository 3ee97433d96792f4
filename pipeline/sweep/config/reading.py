"""A sweep's config file, checked whole before anything starts."""

import hashlib
import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipeline.estimators.options import EMOptions, checked, start_concentration
from pipeline.formats import read_network
from pipeline.model import InputError, Network, TooLargeError, suggest
from pipeline.model.errors import located
from pipeline.simulate import Source
from pipeline.simulate.missingness import described
from pipeline.store import Request, SettingRecord
from pipeline.study.design import Design
from pipeline.study.registry import METRICS, SOURCES
from pipeline.sweep.config.entries import EMEntry, Entry, SharedKeys, TopLevel, check_keys, setting_name
from pipeline.sweep.config.gaps import read_gaps
from pipeline.sweep.config.lots import lot_size
from pipeline.sweep.config.methods import check_prior, describe_options, read_methods
from pipeline.sweep.config.setting import Config, Setting
from pipeline.sweep.config.toml_file import read_toml

_MAX_SETTINGS = 2_000
_MAX_VALUES = 2**26  # in one experiment's data, and in its restarts' tables


def read_config(path: str | Path, experiments: int | None = None) -> Config:
    """`experiments`, if given, replaces the file's number in every setting."""
    path = Path(path)
    values = read_toml(path)
    override = {} if experiments is None else {"experiments": experiments}
    checked(SharedKeys, override)
    with located(path):
        top = check_keys(TopLevel, values)
        with located("[em]"):
            check_keys(EMEntry, top.em)
        _checked_metrics(top.metrics)
        shared = {key: getattr(top, key) for key in SharedKeys.model_fields}
        reader = _Reader(path.absolute().parent)
        for number, written in enumerate(top.entries(), 1):
            with located(f"[[settings]] {number}"):
                entry = check_keys(Entry, shared | written | override)
                own_em = entry.em if "em" in written else {}
                reader.add(entry.model_copy(update={"em": top.em | own_em}), own_em)
        return Config(path, top.seed, reader.distinct_settings(), reader.inputs)


@dataclass(frozen=True)
class _NamedSource:
    name: str  # as the results call it
    source: Source
    typical: Network


class _Reader:
    """Turns entries into settings, reading each network once."""

    def __init__(self, folder: Path) -> None:
        self.inputs: dict[str, str] = {}  # each file's SHA-256
        self._folder = folder
        self._sources: dict[str, _NamedSource] = {}
        self._settings: list[Setting] = []
        self._suffixes: list[str] = []  # for each setting, what would tell it from another of its name

    def add(self, written: Entry, own_em: dict[str, Any]) -> None:
        """Add the settings of one `[[settings]]`. `own_em` is the EM options that it sets for itself."""
        count = math.prod(len(values) for values in written.axes().values())
        if len(self._settings) + count > _MAX_SETTINGS:
            raise TooLargeError(f"the lists multiply out to over {_MAX_SETTINGS:,} settings, which is the limit")
        em_in_words = describe_options({key: value for key, value in own_em.items() if key != "restarts_per_task"})
        for entry in written.multiplied_out():
            setting = self._setting(entry)
            self._settings.append(replace(setting, name=setting_name(written, entry, setting.record)))
            self._suffixes.append(f"-{em_in_words}" if em_in_words and not written.name else "")

    def distinct_settings(self) -> tuple[Setting, ...]:
        """All the settings. Those that differ only in their own EM options are told apart by them."""
        uses = Counter(setting.name for setting in self._settings)
        settings = tuple(
            replace(setting, name=setting.name + suffix) if uses[setting.name] > 1 else setting
            for setting, suffix in zip(self._settings, self._suffixes, strict=True)
        )
        name, count = Counter(setting.name for setting in settings).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} settings are named {name!r}; remove the repeat, or give each a name of its own")
        return settings

    def _setting(self, entry: Entry) -> Setting:
        named = self._source(entry.network)
        network = named.typical
        design, rate = _design(entry, named)
        with located("em"):
            em_entry = checked(EMEntry, entry.em)
            em = EMOptions(**em_entry.model_dump(exclude={"restarts_per_task"}))
            check_prior(em.prior, network)
        methods, em_runs = read_methods(entry.methods, em, network, str(self._folder))
        restarts = [run["restarts"] for run in em_runs.values()]
        if max(restarts) * network.n_cells > _MAX_VALUES:
            raise TooLargeError(f"restarts = {max(restarts)}: restarts × cells is limited to {_MAX_VALUES:,}")
        record = SettingRecord(
            network=named.name,
            content=design.content,
            tables=entry.tables,
            n=design.n,
            missing=rate,
            missingness=described(design.missingness),
            fixed=_fixed_nodes([*entry.fixed, *named.source.fixed], network),
            data_key=design.key,
            block_size=lot_size(network, design.n, rate, sum(restarts), entry.experiments),
            em=em_runs,
            methods=methods,
            request=Request(
                experiments=entry.experiments,
                methods=list(methods),
                metrics=_checked_metrics(entry.metrics),
            ),
        )
        return Setting("", record, design, network.n_cells, em_entry.restarts_per_task)

    def _source(self, text: Any) -> _NamedSource:
        if not isinstance(text, str) or not text.strip() or "\0" in text:
            raise InputError("the key 'network' must be a built-in name or a file's path, or a list of them")
        if text not in self._sources:
            with located("network"):
                self._sources[text] = self._read_source(text)
        return self._sources[text]

    def _read_source(self, text: str) -> _NamedSource:
        if text in SOURCES:
            source = SOURCES[text].load()
            return _NamedSource(text, source, source.typical())
        path = self._folder / Path(text).expanduser()
        if not path.is_file():
            hint = "" if path.suffix else suggest(text, SOURCES)
            raise InputError(f"{text!r} is not a built-in name, and there is no such file as {path}{hint}")
        network = read_network(path)
        self.inputs[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
        name = Path(path.name.removesuffix(".gz")).stem
        return _NamedSource(name, Source(read=lambda: network), network)


def _design(entry: Entry, named: _NamedSource) -> tuple[Design, float]:
    """The design, and the one rate that stands for its missingness."""
    source = named.source
    network = named.typical
    n = source.n if entry.n is None else entry.n
    if n is None:
        raise InputError("the key 'n' is required: the number of rows to sample")
    if type(n) is not int or n < 1:
        raise InputError(f"n = {n!r}: expected a whole number of rows, at least 1")
    if n * len(network.names) > _MAX_VALUES:
        raise TooLargeError(f"n = {n}: n × nodes is limited to {_MAX_VALUES:,}")
    is_drawn = source.draw is not None
    given = entry.tables == "given"
    with located("tables"):
        concentration = start_concentration(str(entry.tables))
        if given and (is_drawn or not network.has_tables):
            raise InputError(f"{entry.network} has no tables of its own, so they cannot be 'given'")
    missingness, rate = read_gaps(entry, source, network)
    return Design(named.name if is_drawn else network, n, missingness, given, concentration), rate


def _fixed_nodes(names: list[str], network: Network) -> list[str]:
    with located("fixed"):
        nodes = {network.index(name) for name in names}
        if len(nodes) == len(network.names):
            raise InputError("every node is fixed, which leaves nothing to learn")
    return [network.names[node] for node in sorted(nodes)]


def _checked_metrics(names: list[str]) -> list[str]:
    """Each once, in the registry's order."""
    with located("metrics"):
        for name in names:
            METRICS.named(name)
    return [name for name in METRICS if name in names]
