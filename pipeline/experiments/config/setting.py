"""A checked config."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pipeline.estimators.learner import Learner
from pipeline.estimators.options import stored_em_options
from pipeline.estimators.plugins import Plugin
from pipeline.experiments.config.own.code import OwnCode
from pipeline.experiments.plugins import Metric
from pipeline.experiments.simulate.design import Design, FoldDesign
from pipeline.experiments.store import SettingRecord


@dataclass(frozen=True)
class Setting:
    """One source, sample size and missingness, with the methods to compare on it."""

    name: str
    record: SettingRecord  # what the manifest will say of it
    design: Design | FoldDesign
    methods: dict[str, Learner]  # by label
    metrics: dict[str, Metric]
    parameters: int  # the entries in the CPTs of a typical network
    restarts_per_task: int | None
    withheld: int  # the permission bits of the users who may not read its real data
    # Reads it again with a stored setting's defaults. None once it is registered and has been sent to another host.
    under_em_defaults: Callable[[Mapping[str, Any]], "Setting"] | None

    @property
    def data_plugins(self) -> tuple[Plugin | None, Plugin | None]:
        """Its source and its mechanism, if they are the user's code."""
        return self.design.own_source if isinstance(self.design, Design) else None, self.design.own_mechanism

    @property
    def own_plugins(self) -> list[Plugin]:
        """Its source, mechanism, methods and metrics that are the user's code."""
        plugins = [*self.data_plugins, *self.methods.values(), *self.metrics.values()]
        return [plugin for plugin in plugins if plugin is not None and plugin.digest is not None]

    def restart_groups(self, key: str) -> list[range]:
        """The restarts of one experiment's EM run, by task."""
        runs = stored_em_options(self.record.em[key]).runs
        size = self.restarts_per_task or runs
        return [range(first, min(first + size, runs)) for first in range(0, runs, size)]

    @property
    def splits_restarts(self) -> bool:
        """Whether one experiment's restarts are spread over several tasks."""
        if self.restarts_per_task is None:
            return False
        return any(len(self.restart_groups(key)) > 1 for key in self.record.em_asked)


@dataclass(frozen=True)
class Config:
    """All that a config asks for."""

    name: str  # as messages call it
    code: OwnCode
    seed: int
    settings: tuple[Setting, ...]
    inputs: dict[str, str]  # each input file's SHA-256

    @property
    def records(self) -> dict[str, SettingRecord]:
        """What the manifest will say of each setting."""
        return {setting.name: setting.record for setting in self.settings}
