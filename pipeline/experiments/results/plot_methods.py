"""The plots of a sweep's results."""

import json
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from pipeline.experiments.plugins import SECONDS
from pipeline.experiments.results import plots
from pipeline.experiments.results.curves import Curve, against_time, axes_of, curves
from pipeline.experiments.results.experiment import Experiment
from pipeline.experiments.results.frames import described_setting, medians_frame
from pipeline.experiments.results.pairing import Names, Paired, known_names
from pipeline.experiments.results.pooling import Pool, pooled_frame
from pipeline.experiments.results.statistics import ALPHA
from pipeline.experiments.results.wording import listed
from pipeline.experiments.store import StoredSweep
from pipeline.model import InputError

_SELECTORS = ("map", "entropy")  # the methods that take one restart as it is


class Plots:
    """The plots of a sweep, as `Results.plot` gives them.

    Each draws on `ax`, or on a new figure, and returns the matplotlib axes. A method has one colour and one marker in
    all of a sweep's plots. A choice of metric, settings and methods that has no results raises `InputError`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pipeline as bn
    >>> _ = Path("tiny.toml").write_text('''
    ... experiments = 8
    ... methods = ["map", "bma"]
    ... settings = [{ network = "asia", n = [20, 80], missing = 0.3 }]
    ... ''')
    >>> results = bn.load_results(bn.run_sweep("tiny.toml", workers=1).out)
    >>> ax = results.plot.relative_medians()
    >>> ax.figure.savefig("medians.pdf")

    The examples of the methods go on from this `results`.
    """

    def __init__(
        self,
        store: StoredSweep,
        pairings: Callable[[Names, Names, Names], list[Paired]],
        pools: Callable[[Names, Names, Names], list[Pool]],
    ) -> None:
        self._all_pools = pools
        self._store = store
        self._all_pairings = pairings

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
        """Plot each method's median divided by the baseline's, with its 95% interval.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        baseline : str, optional
            The method that medians are divided by. By default it is "map", or else the first method.
        paper : bool, default True
            Draw a ring at the published value, if the config's `published` file has one for the setting.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = results.plot.relative_medians("joint", baseline="bma")
        >>> ax.get_xlabel().splitlines()[0]
        'Median joint KL relative to bma'
        """
        figures = medians_frame(self._pairings(metric, settings, methods), baseline)
        return plots.plot_relative_medians(self._canvas(ax), figures, paper=paper)

    def distribution(
        self, metric: str | None = None, *, settings: Names = None, methods: Names = None, ax: Axes | None = None
    ) -> Axes:
        """Plot a box for each method: its median, its quartiles, and its 5th and 95th percentiles.

        For a single setting, each of the first 400 experiments is also a dot.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> results.plot.distribution(settings="asia-n20-m0.3").get_xlabel()
        'Joint KL (nats)'
        """
        return plots.plot_distribution(self._canvas(ax), self._pairings(metric, settings, methods))

    def critical_difference(
        self,
        metric: str | None = None,
        *,
        setting: str | None = None,
        methods: Names = None,
        alpha: float = ALPHA,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one setting's mean ranks, with a bar across the methods that the tests do not separate.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        setting : str, optional
            The setting's name. It may be left out only if the sweep has one setting.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        alpha : float, default 0.01
            The significance level of the tests, between 0 and 1.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> results.plot.critical_difference(setting="asia-n20-m0.3", alpha=0.05).get_title()
        'Mean rank (1 is best)'
        """
        (paired,) = self._pairings(metric, self._one_setting(setting), methods)
        _require_ranked(paired)
        return plots.plot_critical_difference(self._canvas(ax), paired, alpha)

    def learning_curves(
        self,
        metric: str | None = None,
        *,
        network: str | None = None,
        missing: float | None = None,
        settings: Names = None,
        methods: Names = None,
        ax: Axes | None = None,
        **where: Any,
    ) -> Axes:
        """Plot each method's median against n, with 95% intervals, over settings that differ in nothing else.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        network : str, optional
            Keep only the settings of this network.
        missing : float, optional
            Keep only the settings with this rate of missing values.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        **where
            Keep only the settings that have these values in `Results.settings`, such as ``mechanism="mar"``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            Unless the chosen settings hold exactly one group that differs only in n.

        Examples
        --------
        >>> results.plot.learning_curves(network="asia", missing=0.3).get_xticks().tolist()
        [20, 80]
        """
        pairings = self._pairings(metric, settings, methods)
        found = curves(_where(pairings, {"network": network, "missing": missing, **where}), "n")
        curve = _the_one(
            found, curves(pairings, "n"), "a learning curve needs one group of settings that differ only in n"
        )
        return plots.plot_curve(self._canvas(ax), curve)

    def curves(
        self,
        metric: str | None = None,
        x: str = "n",
        *,
        settings: Names = None,
        methods: Names = None,
        ax: Axes | None = None,
        **where: Any,
    ) -> Axes:
        """Plot each method's median against something that the sweep varies, with 95% intervals.

        The settings may differ in `x`, and in their network. Over several networks, a point is the median of their
        medians, and only networks that have every point count.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        x : str, default "n"
            "n", "missing", "hidden", or the name of an option in a method's `grid`.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        **where
            Keep only the settings that have this `network`, `data`, `tables`, `n`, `missing`, `mechanism` or `hidden`
            share, as `Results.settings` gives them.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If nothing varies `x`, or the chosen settings differ in something else too.

        Examples
        --------
        >>> results.plot.curves("seconds", "n", network="asia").get_ylabel()
        'Median CPU time (s)'
        """
        pairings = self._pairings(metric, settings, methods)
        known_names("curve against", [x], axes_of(pairings))
        found = curves(_where(pairings, where), x, pooled=True)
        need = f"a curve needs one group of settings that vary {x}, and differ in nothing else but the network"
        return plots.plot_curve(self._canvas(ax), _the_one(found, curves(pairings, x, pooled=True), need))

    def against_time(
        self,
        metric: str | None = None,
        *,
        settings: Names = None,
        methods: Names = None,
        ax: Axes | None = None,
        **where: Any,
    ) -> Axes:
        """Plot each method's median against its median CPU time, with a point for each n.

        The settings may differ in n, and in their network, as for `curves`.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        **where
            Keep only the settings that have this `network`, `data`, `tables`, `n`, `missing`, `mechanism` or `hidden`
            share, as `Results.settings` gives them.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the chosen settings differ in something else too, or have no times.

        Examples
        --------
        >>> results.plot.against_time("joint").get_xlabel().splitlines()[0]
        'Median CPU time (s)'
        """
        pairings = self._pairings(metric, settings, methods)
        times = self._pairings(SECONDS, settings, methods)
        found = against_time(_where(pairings, where), times, pooled=True)
        need = "this plot needs one group of settings that differ only in n and the network"
        _the_one([curve for curve, _ in found], curves(pairings, "n", pooled=True, fewest_points=1), need)
        return plots.plot_against_time(self._canvas(ax), *found[0])

    def pooled_ranks(
        self,
        metric: str | None = None,
        *,
        settings: Names = None,
        methods: Names = None,
        alpha: float = ALPHA,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the mean ranks over networks, as `Results.pooled` has them, in a critical-difference diagram.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those that most settings have.
        alpha : float, default 0.01
            The significance level of the tests, between 0 and 1.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> results.plot.pooled_ranks().get_title()
        'Mean rank (1 is best)'
        """
        return plots.plot_pooled_ranks(self._canvas(ax), self._pool(metric, settings, methods), alpha)

    def pooled_ratios(
        self,
        metric: str | None = None,
        *,
        settings: Names = None,
        methods: Names = None,
        baseline: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot each method's ratio to the baseline over all networks, as in `Results.pooled`, with its interval.

        Parameters
        ----------
        metric : str, optional
            The metric to plot. By default it is "joint", or else the first that the sweep measured.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those that most settings have.
        baseline : str, optional
            The method that medians are divided by. By default it is "map", or else the first method.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> results.plot.pooled_ratios().get_xlabel().splitlines()[0]
        'Joint KL relative to map'
        """
        figures = pooled_frame([self._pool(metric, settings, methods)], baseline)
        return plots.plot_pooled_ratios(self._canvas(ax), figures)

    def restarts(
        self,
        metric: str = "joint",
        *,
        setting: str | None = None,
        experiment: int = 0,
        em: str = "default",
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one experiment's restarts by score and entropy, shaded by a metric.

        The restarts that "map" and "entropy" chose are marked.

        Parameters
        ----------
        metric : str, default "joint"
            The metric by which each restart is measured against the reference.
        setting : str, optional
            The setting's name. It may be left out only if the sweep has one setting.
        experiment : int, default 0
            The experiment's number, from 0.
        em : str, default "default"
            Which run of EM, if methods have EM options of their own: a value of the column `em` of
            `Results.candidates`.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> results.plot.restarts(setting="asia-n20-m0.3", experiment=7).get_xlabel()
        'Score (nats)'
        """
        stored = Experiment(self._store, self._one_setting(setting), experiment)
        return plots.plot_restarts(self._canvas(ax), stored.restarts(metric, em=em), metric, self._chosen(stored, em))

    def _chosen(self, stored: Experiment, em: str) -> dict[str, int]:
        """The restart that each selector took."""
        rows = self._store.read(
            "estimates", ["method", "details"], settings=[stored.setting], experiments=[stored.number]
        )
        details = {row["method"]: json.loads(row["details"]) for row in rows.to_pylist()}
        methods = self._store.setting(stored.setting).methods
        selectors = [label for label, record in methods.items() if record.em == em and record.method in _SELECTORS]
        return {label: details[label]["restart"] for label in selectors if label in details}

    def _canvas(self, ax: Axes | None) -> plots.Canvas:
        if ax is None:
            return plots.Canvas.of(self._store.manifest)
        inches = ax.bbox.width / ax.figure.dpi + 1
        return plots.Canvas.of(self._store.manifest, ax=ax, width=inches)

    def _pairings(self, metric: str | None, settings: Names, methods: Names) -> list[Paired]:
        """The pairings of one metric: by default the joint one, if the sweep measured it."""
        pairings = self._all_pairings(None if metric is None else str(metric), settings, methods)
        if pairings:
            return [paired for paired in pairings if paired.metric == pairings[0].metric]
        raise InputError(f"{self._store.url} has no results to plot yet for that metric, settings and methods")

    def _pool(self, metric: str | None, settings: Names, methods: Names) -> Pool:
        first = self._pairings(metric, settings, methods)[0]
        _require_ranked(first)
        found = self._all_pools(first.metric, settings, methods)
        if not found:
            raise InputError(f"{self._store.url} has no setting with results for all those methods")
        return found[0]

    def _one_setting(self, setting: str | None) -> str:
        if setting is not None:
            return known_names("setting", [str(setting)], self._store.manifest.settings)[0]
        names = list(self._store.manifest.current)
        if len(names) > 1:
            choices = listed([repr(name) for name in names], 12)
            raise InputError(f"this plot shows one setting; pass setting= one of {choices}")
        return names[0]


def _where(pairings: list[Paired], wanted: dict[str, Any]) -> list[Paired]:
    """The pairings whose settings have these values. A value of None is any."""
    known_names("key", list(wanted), described_setting(pairings[0].record))
    given = {key: value for key, value in wanted.items() if value is not None}
    return [paired for paired in pairings if given.items() <= described_setting(paired.record).items()]


def _the_one(found: list[Curve], unfiltered: list[Curve], need: str) -> Curve:
    if len(found) == 1:
        return found[0]
    titles = listed([f'"{curve.title}"' for curve in found or unfiltered], 12)
    advice = f"; choose by a keyword, such as network, missing or mechanism, from {titles}"
    raise InputError(need + (advice if titles else ""))


def _require_ranked(paired: Paired) -> None:
    if not paired.is_ranked:
        raise InputError(f"{paired.metric} is not ranked, since lower is not better; plot its distribution or curves")
