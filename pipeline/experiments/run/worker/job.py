"""What every task of one setting is told."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from pipeline.estimators.learner import Learner
from pipeline.estimators.options import EMOptions, stored_em_options
from pipeline.estimators.plugins import Plugin
from pipeline.experiments.config.own.code import OwnCode
from pipeline.experiments.config.setting import Config, Setting
from pipeline.experiments.plugins import Metric
from pipeline.experiments.simulate.case import Case
from pipeline.experiments.simulate.design import Design, FoldDesign
from pipeline.experiments.store import SettingRecord
from pipeline.experiments.store.rows import Row, case_of_row


@dataclass(frozen=True)
class Job:
    """One setting, and the user's code that it needs."""

    seed: int
    name: str
    record: SettingRecord
    design: Design | FoldDesign
    methods: dict[str, Learner]  # by label
    metrics: dict[str, Metric]
    code: OwnCode
    own_plugins: list[Plugin]

    @classmethod
    def of(cls, config: Config, setting: Setting) -> "Job":
        """The job for one of a config's settings."""
        plugins = (setting.methods, setting.metrics, config.code, setting.own_plugins)
        return cls(config.seed, setting.name, setting.record, setting.design, *plugins)

    @cached_property
    def em(self) -> dict[str, EMOptions]:
        """The options of each EM run, by key."""
        return {key: stored_em_options(options) for key, options in self.record.em.items()}

    def drawn_case(self, number: int) -> Case:
        """One experiment, drawn now."""
        return replace(self.design.sample(self.seed, number), fixed=self.record.fixed, target=self.record.target)

    def stored_case(self, row: Row) -> Case:
        """One experiment, from its row of `problems/`."""
        case = case_of_row(row, self.seed, self.record)
        return replace(case, redraw=partial(self.drawn_case, row["experiment"]))
