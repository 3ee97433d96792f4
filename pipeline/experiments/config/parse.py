"""A sweep's config, from a file or a dict, checked whole before anything starts."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline._option_names import as_keyword, worded_by
from pipeline.estimators.options import TO_CONVERGENCE, checked
from pipeline.estimators.plugins import describe_options
from pipeline.estimators.priors import says_given
from pipeline.experiments.config.designs import Designed, read_design
from pipeline.experiments.config.entries import (
    DEFAULT_EXPERIMENTS,
    EMEntry,
    Entry,
    SharedKeys,
    TopLevel,
    check_keys,
    setting_name,
)
from pipeline.experiments.config.inputs import MAX_VALUES, Inputs
from pipeline.experiments.config.methods import EMKeys, Methods, check_prior, read_methods
from pipeline.experiments.config.metrics import (
    deciding,
    default_metrics,
    metric_versions,
    read_metrics,
    require_measurable,
)
from pipeline.experiments.config.plugin_choice import version_of
from pipeline.experiments.config.published import Publication, read_publication
from pipeline.experiments.config.setting import Config, Setting
from pipeline.experiments.config.sharding import shard_size
from pipeline.experiments.simulate.missingness import described
from pipeline.experiments.store import Request, SettingRecord
from pipeline.formats.encoding.toml_file import read_toml
from pipeline.model import InputError, TooLargeError
from pipeline.model.errors import located

_MAX_SETTINGS = 2_000
_MAX_DEPTH = 50


def read_config(config: str | os.PathLike[str] | Mapping[str, Any], experiments: int | None = None) -> Config:
    """A TOML file, or a dict of the same keys. `experiments`, if given, replaces its number in every setting."""
    if isinstance(config, Mapping):
        name = "the config"
        folder = Path.cwd()
        values = _as_in_toml(config)
    elif isinstance(config, str | os.PathLike):
        name = str(Path(config))
        folder = Path(config).absolute().parent
        values = read_toml(Path(config))
    else:
        raise InputError(f"a config is a TOML file's path or a dict, not {type(config).__name__}")
    override = {} if experiments is None else {"experiments": experiments}
    checked(SharedKeys, override)
    with located(name), worded_by(as_keyword):
        top = check_keys(TopLevel, values)
        with located("[em]"):
            check_keys(EMEntry, top.em)
        with located("published"):
            publication = None if top.published is None else read_publication(folder / top.published)
        reader = _Reader(folder, publication)
        read_metrics(top.metrics or [], reader.inputs.code)
        shared = {key: getattr(top, key) for key in SharedKeys.model_fields}
        for number, written in enumerate(top.entries(), 1):
            with located(f"[[settings]] {number}"):
                entry = check_keys(Entry, shared | written | override)
                own_em = entry.em if "em" in written else {}
                reader.add(entry.model_copy(update={"em": top.em | own_em}), own_em)
        return Config(name, reader.inputs.code, top.seed, reader.distinct_settings(), reader.inputs.digests)


def _as_in_toml(value: Any, key: str = "", depth: int = 0) -> Any:
    """Python's and NumPy's sequences, numbers and paths as TOML would give them. Other objects stay as they are."""
    if depth > _MAX_DEPTH:
        raise InputError("the config is too deeply nested, or holds itself")
    if isinstance(value, Mapping) and key != "data":  # There, a dict is columns.
        if not all(isinstance(name, str) for name in value):
            raise InputError(f"the config: the keys of {key or 'it'} must be text")
        return {name: _as_in_toml(item, name, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return [_as_in_toml(item, key, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


class _Reader:
    """Turns entries into settings."""

    def __init__(self, folder: Path, publication: Publication | None) -> None:
        self.inputs = Inputs(folder)
        self._publication = publication
        self._settings: list[Setting] = []
        self._suffixes: list[str] = []  # for each setting, what would tell it from another of its name

    def add(self, written: Entry, own_em: dict[str, Any]) -> None:
        """Add the settings of one `[[settings]]`. `own_em` is the EM options that it sets for itself."""
        written, varied = self.inputs.expanded(written)
        count = math.prod(len(values) for values in written.axes().values())
        if len(self._settings) + count > _MAX_SETTINGS:
            raise TooLargeError(f"the lists multiply out to over {_MAX_SETTINGS:,} settings, which is the limit")
        em_in_words = describe_options({key: value for key, value in own_em.items() if key != "restarts_per_task"})
        for entry in written.multiplied_out():
            is_one_of_several = "network" in varied and isinstance(entry.network, str)
            with located(Path(entry.network).name) if is_one_of_several else nullcontext():
                setting = self._setting(entry, read_design(entry, self.inputs), TO_CONVERGENCE)
            self._settings.append(replace(setting, name=setting_name(varied, entry, setting.record)))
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

    def _setting(self, entry: Entry, designed: Designed, em_defaults: Mapping[str, Any]) -> Setting:
        design = designed.design
        network = designed.typical
        hiding = designed.hiding
        with located("em"):
            em_entry = checked(EMEntry, entry.em)
            em = EMKeys(em_entry.model_dump(exclude={"restarts_per_task"}, exclude_unset=True), em_defaults)
            check_prior(em_entry.prior, network)
        methods = read_methods(entry.methods, em, designed, self.inputs)
        _require_runnable(methods, designed)
        has = {"is_real": entry.is_real, "has_target": entry.target is not None}
        metrics = read_metrics(entry.metrics or default_metrics(**has), self.inputs.code)
        require_measurable(metrics, **has)
        if entry.precision is not None and (len(methods.records) < 2 or not deciding(metrics)):
            raise InputError(
                "precision is that of the medians relative to a baseline's, so it needs two methods or more, and a "
                "metric other than seconds and coverage"
            )
        experiments = entry.experiments or (entry.folds if entry.is_real else DEFAULT_EXPERIMENTS)
        restarts = sum(run["restarts"] for run in methods.runs.values())
        record = SettingRecord(
            network=designed.name,
            content=design.content,
            tables=designed.tables,
            n=designed.n,
            missing=hiding.rate,
            missingness=described(hiding.missingness),
            fixed=designed.fixed,
            data_key=design.key,
            block_size=shard_size(network, designed.n, hiding.rate, restarts, experiments),
            em=methods.runs,
            em_defaults=dict(em_defaults),
            methods=methods.records,
            request=Request(
                experiments=experiments,
                methods=list(methods.records),
                metrics=list(metrics),
                precision=entry.precision,
                keep_restarts=entry.keep_restarts,
            ),
            data=designed.data,
            mechanism_label=None if hiding.label == hiding.missingness.mechanism else hiding.label,
            data_version=version_of(designed.own_source, hiding.own_mechanism),
            target=entry.target,
            metric_versions=metric_versions(metrics, entry.target),
            all_in_measures=True,
        )
        if self._publication is not None:
            record.published = self._publication.values_for(entry, record)
        return Setting(
            name="",
            record=record,
            design=design,
            methods=methods.learners,
            metrics=metrics,
            parameters=network.n_cells,
            restarts_per_task=em_entry.restarts_per_task,
            withheld=designed.withheld,
            under_em_defaults=partial(self._setting, entry, designed),
        )


def _require_runnable(methods: Methods, designed: Designed) -> None:
    """Refuse options that would fail in every experiment of this design."""
    network = designed.typical
    for label, record in methods.records.items():
        if record.method == "pyagrum" and designed.fixed:
            raise InputError(f"the method {label!r} cannot hold a CPT fixed, and {designed.fixed[0]!r} is")
    built_in = [record.options for record in methods.records.values() if record.source is None]
    for options in (*methods.runs.values(), *built_in):
        if options.get("restarts", 1) * network.n_cells > MAX_VALUES:
            raise TooLargeError(
                f"restarts = {options['restarts']}: restarts × CPT entries is limited to {MAX_VALUES:,}"
            )
        reads_tables = options.get("start") == "given" or says_given(options.get("prior"))
        if reads_tables and designed.data is not None and not network.has_tables:
            raise InputError("a start or a prior says 'given', and the network is a bare structure, with no CPTs")
