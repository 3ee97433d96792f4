"""The plots of a sweep's results."""

import json
from collections.abc import Callable

from matplotlib.axes import Axes

from pipeline.api.stored_experiment import Experiment
from pipeline.model import InputError
from pipeline.report import plots
from pipeline.report.frames import medians_frame
from pipeline.report.paired import Names, Paired, known_names
from pipeline.report.wording import listed
from pipeline.stats import ALPHA
from pipeline.store import Store


class Plots:
    """Each method draws on `ax`, or on a new figure, and returns the axes."""

    def __init__(self, store: Store, blocks: Callable[[Names, Names, Names], list[Paired]]) -> None:
        self._store = store
        self._all_blocks = blocks

    def relative_medians(
        self,
        metric: str | None = None,
        *,
        settings: Names = None,
        methods: Names = None,
        baseline: str | None = None,
        paper: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Each method's relative median and its interval, with a ring at the paper's value where it has one."""
        figures = medians_frame(self._blocks(metric, settings, methods), baseline)
        return plots.plot_relative_medians(self._canvas(ax), figures, paper=paper)

    def distribution(
        self, metric: str | None = None, *, settings: Names = None, methods: Names = None, ax: Axes | None = None
    ) -> Axes:
        """A box for each method's KL. For a single setting, each experiment is a dot."""
        return plots.plot_distribution(self._canvas(ax), self._blocks(metric, settings, methods))

    def critical_difference(
        self,
        metric: str | None = None,
        *,
        setting: str | None = None,
        methods: Names = None,
        alpha: float = ALPHA,
        ax: Axes | None = None,
    ) -> Axes:
        """One setting's mean ranks, with a bar across the methods that the tests do not separate."""
        (block,) = self._blocks(metric, self._one_setting(setting), methods)
        return plots.plot_critical_difference(self._canvas(ax), block, alpha)

    def learning_curves(
        self,
        metric: str | None = None,
        *,
        network: str | None = None,
        missing: float | None = None,
        settings: Names = None,
        methods: Names = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Median KL against n, over settings that differ in nothing else."""
        blocks = self._blocks(metric, settings, methods)
        found = plots.curves(
            [b for b in blocks if network in (None, b.record.network) and missing in (None, b.record.missing)]
        )
        if len(found) != 1:
            titles = "; ".join(map(plots.curve_title, found or plots.curves(blocks)))
            hint = f"; choose by network, missing or settings from: {titles}" if titles else ""
            raise InputError(f"a learning curve needs one group of settings that differ only in n{hint}")
        return plots.plot_learning_curves(self._canvas(ax), found[0])

    def restarts(
        self,
        metric: str = "joint",
        *,
        setting: str | None = None,
        experiment: int = 0,
        em: str = "default",
        ax: Axes | None = None,
    ) -> Axes:
        """The paper's Figure 1: one experiment's restarts by score and entropy, shaded by KL."""
        stored = Experiment(self._store, self._one_setting(setting), experiment)
        return plots.plot_restarts(self._canvas(ax), stored.restarts(metric, em=em), metric, self._chosen(stored, em))

    def _chosen(self, stored: Experiment, em: str) -> dict[str, int]:
        """The restart that each selector took."""
        rows = self._store.read("estimates", settings=[stored.setting], experiments=[stored.number])
        details = {row["method"]: json.loads(row["details"]) for row in rows.drop_columns("theta").to_pylist()}
        methods = self._store.setting(stored.setting).methods
        selectors = [label for label, m in methods.items() if m.em == em and m.method in ("map", "entropy")]
        return {label: details[label]["restart"] for label in selectors if label in details}

    def _canvas(self, ax: Axes | None) -> plots.Canvas:
        width = {} if ax is None else {"width": ax.bbox.width / ax.figure.dpi + 1}
        return plots.Canvas.of(self._store.manifest, ax=ax, **width)

    def _blocks(self, metric: str | None, settings: Names, methods: Names) -> list[Paired]:
        """The blocks of one metric: by default the joint one, if the sweep measured it."""
        blocks = self._all_blocks(None if metric is None else str(metric), settings, methods)
        if blocks:
            return [block for block in blocks if block.metric == blocks[0].metric]
        raise InputError(f"{self._store.url} has no results to plot yet for that metric, settings and methods")

    def _one_setting(self, setting: str | None) -> str:
        names = list(self._store.manifest.settings)
        if setting is None and len(names) > 1:
            raise InputError(f"this plot shows one setting; pass setting= one of {listed(list(map(repr, names)), 12)}")
        return names[0] if setting is None else known_names("setting", [str(setting)], names)[0]
