"""A sweep's results, as DataFrames."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.experiments.results import frames
from pipeline.experiments.results.experiment import Experiment
from pipeline.experiments.results.pairing import Measures, Names, Paired, known_names, pair_up, unique
from pipeline.experiments.results.pooling import Pool, pooled_frame, pools
from pipeline.experiments.results.report.export import check_destination, report_text, write_report
from pipeline.experiments.results.statistics import ALPHA
from pipeline.experiments.results.summary import hosts_frame, summarise
from pipeline.experiments.results.wording import listed
from pipeline.experiments.store import SCHEMAS, StoredSweep
from pipeline.experiments.store.union import Locations, Union, open_stores
from pipeline.formats.encoding.files import PathLike
from pipeline.model.errors import whole_number

if TYPE_CHECKING:
    from pipeline.experiments.results.plot_methods import Plots

Numbers = int | Iterable[int] | None  # one experiment, several, or all


def load_results(location: Locations) -> "Results":
    """Open the results of a sweep, finished or not.

    Only the manifest is read until more is asked for.

    Parameters
    ----------
    location : str, Path or a list of them
        The sweep's store: a folder or an s3:// URL. Several stores, such as those of a job array's parts, are read as
        one.

    Returns
    -------
    Results
        Its DataFrames, statistics, plots and report.

    Raises
    ------
    InputError
        If there is no sweep at `location`, or several stores disagree.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pipeline as bn
    >>> _ = Path("tiny.toml").write_text('''
    ... experiments = 8
    ... methods = ["map", "bma"]
    ... settings = [{ network = "asia", n = [20, 80], missing = 0.3 }]
    ... ''')
    >>> outcome = bn.run_sweep("tiny.toml", workers=1)
    >>> bn.load_results("results/tiny").settings["setting"].tolist()
    ['asia-n20-m0.3', 'asia-n80-m0.3']
    """
    stores = open_stores(location)
    return Results(stores[0] if len(stores) == 1 else Union(stores))


class Results:
    """A sweep's results, as `load_results` gives them.

    A setting's metrics are read once, so that all statistics and plots agree; load again to see newer ones. Its
    statistics use only the experiments in which every chosen method has a result. Lower values are better. The name of
    a metric, setting or method that the sweep lacks raises `InputError`.

    Attributes
    ----------
    settings, metrics, measures, failures : DataFrame
        How far each setting is; what was measured, in wide and in long form; and what went wrong.
    hosts : DataFrame
        The machines that computed it.
    plot : Plots
        The plots, as in `results.plot.relative_medians()`.
    manifest : dict
        How the sweep was run.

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
    >>> results.settings[["setting", "asked", "complete", "failed"]]
             setting  asked  complete  failed
    0  asia-n20-m0.3      8         8       0
    1  asia-n80-m0.3      8         8       0

    The examples of the methods go on from this `results`.
    """

    def __init__(self, store: StoredSweep) -> None:
        self._store = store

    def __repr__(self) -> str:
        return f"<Results of {len(self._store.manifest.settings):,} settings at {self._store.url}>"

    @property
    def manifest(self) -> dict[str, Any]:
        """A dict of the seed, each setting's resolved options, the input files' digests and the packages' versions."""
        return self._store.manifest.model_dump()

    @property
    def settings(self) -> pd.DataFrame:
        """A DataFrame with a row for each setting.

        `network`, `tables`, `n`, `missing`, `mechanism`, the `hidden` share and any real `data` describe it.
        `realised_missing` is the share of values that were missing, as a mean over its experiments. `asked`,
        `complete` and `failed` count its experiments.
        """
        settings = frames.settings_frame(self._store.manifest, self._measures, self.failures)
        return settings.assign(realised_missing=settings["setting"].map(self._realised_missing).astype(float))

    @property
    def metrics(self) -> pd.DataFrame:
        """A DataFrame with a row for each setting, experiment and method.

        It has `kl_joint` and `kl_leaf`, their standard errors (0 if exact), and the method's `status` and optimality
        `gap`. Other metrics are in `measures`.
        """
        return self._measures.by_estimate(self._store.manifest.settings)

    @property
    def measures(self) -> pd.DataFrame:
        """A DataFrame with a row for each setting, experiment, method and metric, with its `value` and `stderr`.

        It has `seconds` whether or not the config asked for it. A value is NaN where there is nothing to measure, as
        for the `coverage` of a method that has no intervals.
        """
        return self._measures.all()

    @property
    def failures(self) -> pd.DataFrame:
        """A DataFrame with a row for each error: its setting, experiment, `stage`, method, `error` and `traceback`."""
        return self._store.read("failures").to_pandas()

    @property
    def hosts(self) -> pd.DataFrame:
        """A DataFrame with a row for each setting and `host`, with its `cpu` and the `versions` of its packages.

        `experiments` counts those that have a row which it computed. Stores of version 0.1 did not record this.
        """
        return hosts_frame(self._store)

    def candidates(self, settings: Names = None, experiments: Numbers = None, *, theta: bool = False) -> pd.DataFrame:
        """Where each restart of EM ended.

        Parameters
        ----------
        settings : str or list of str, optional
            The settings, by name. By default, all.
        experiments : int or iterable of int, optional
            The experiments, by number from 0. By default, all.
        theta : bool, default False
            Add the column `theta`, which holds the CPTs as one flat array. They take most of a store's space. If
            knowledge makes a node noisy-MAX or missing not at random, the parameters that EM learned follow the CPTs.

        Returns
        -------
        DataFrame
            A row for each `setting`, `experiment`, run of EM (`em`) and `restart`, with its `score`, `log_likelihood`,
            `entropy`, `iterations` and `converged`.

        Examples
        --------
        >>> len(results.candidates("asia-n20-m0.3", experiments=[0, 1]))  # 30 restarts each
        60
        """
        names = known_names("setting", settings, self._store.manifest.settings)
        if dropped := [name for name in names if not self._store.setting(name).request.keep_restarts]:
            warnings.warn(f"the restarts of {listed(dropped)} are not kept, as keep_restarts = false", stacklevel=2)
        return self._read("candidates", names, experiments, theta)

    def estimates(self, settings: Names = None, experiments: Numbers = None, *, theta: bool = False) -> pd.DataFrame:
        """How each method ended.

        Parameters
        ----------
        settings : str or list of str, optional
            The settings, by name. By default, all.
        experiments : int or iterable of int, optional
            The experiments, by number from 0. By default, all.
        theta : bool, default False
            Add the column `theta`, which holds the CPTs as one flat array; and `lower` and `upper`, the ends of each
            entry's interval, for a method that has them.

        Returns
        -------
        DataFrame
            A row for each `setting`, `experiment` and `method`, with `status`, `converged`, `iterations`, `bound`,
            `gap` and `details`. They mean what they do in a `FitResult`, and `details` is JSON text.

        Examples
        --------
        >>> results.estimates("asia-n20-m0.3", 0).set_index("method").loc["map", "status"]
        'ok'
        """
        return self._read("estimates", settings, experiments, theta)

    def ranks(
        self, metric: Names = None, *, settings: Names = None, methods: Names = None, alpha: float = ALPHA
    ) -> pd.DataFrame:
        """Rank the methods in each setting, by a Friedman test and then the Nemenyi test.

        Going down the mean ranks, a method opens a new rank when it differs from the first method of the current one.
        If the Friedman test does not reject, all share rank 1. `coverage` is not ranked, and has no rows.

        Parameters
        ----------
        metric : str or list of str, optional
            The metrics, such as "joint" or "leaf". By default, all that the config asked for.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        alpha : float, default 0.01
            The significance level of the tests, between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each `metric`, `setting` and `method`, with its `rank` (1 is best) and `mean_rank`, and the
            setting's `friedman_statistic`, `friedman_p` and number of `experiments`.

        Examples
        --------
        >>> results.ranks("joint", settings="asia-n20-m0.3", alpha=0.05)[["method", "rank", "mean_rank"]]
          method  rank  mean_rank
        0    map     1      1.625
        1    bma     1      1.375
        """
        return frames.ranks_frame(self._pairings(metric, settings, methods), alpha)

    def pairwise(self, metric: Names = None, *, settings: Names = None, methods: Names = None) -> pd.DataFrame:
        """Compare each pair of methods, experiment by experiment.

        Parameters
        ----------
        metric : str or list of str, optional
            The metrics, such as "joint" or "leaf". By default, all that the config asked for.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.

        Returns
        -------
        DataFrame
            A row for each `metric`, `setting`, `method` and `other` method, with the first one's `wins`, `ties` and
            `losses`, and the `p_value` of the Nemenyi test.

        Examples
        --------
        >>> results.pairwise("joint", settings="asia-n20-m0.3")[["method", "other", "wins", "losses"]]
          method other  wins  losses
        0    map   bma     3       5
        """
        return frames.pairwise_frame(self._pairings(metric, settings, methods))

    def relative_medians(
        self,
        metric: Names = None,
        *,
        settings: Names = None,
        methods: Names = None,
        baseline: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each method's median divided by the baseline's, with a paired bootstrap interval.

        Parameters
        ----------
        metric : str or list of str, optional
            The metrics, such as "joint" or "leaf". By default, all that the config asked for.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        baseline : str, optional
            The method that medians are divided by. By default it is "map", or else the first method.
        level : float, default 0.95
            The confidence level of the interval, between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each `metric`, `setting` and `method`, with its `median` and `relative_median`. `low` and `high`
            are the interval's ends, which are NaN under five experiments. `paper` is the value in the config's
            `published` file, if that has one. `infinite` and `sampled` count such values, and `stderr` is the median
            standard error of the sampled ones.

        Examples
        --------
        >>> medians = results.relative_medians("joint", settings="asia-n20-m0.3")
        >>> medians[["method", "relative_median"]].round(1)
          method  relative_median
        0    map              1.0
        1    bma              1.0
        """
        return frames.medians_frame(self._pairings(metric, settings, methods), baseline, level)

    def summary(
        self, metric: Names = None, *, settings: Names = None, methods: Names = None, baseline: str | None = None
    ) -> pd.DataFrame:
        """Each method's mean and its paired difference from the baseline, with their Monte Carlo standard errors.

        Parameters
        ----------
        metric : str or list of str, optional
            The metrics, such as "joint" or "leaf". By default, all that the config asked for.
        settings : str or list of str, optional
            The settings, by name. By default, all.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those of the latest submission, and earlier ones that have
            all the same experiments.
        baseline : str, optional
            The method whose values are subtracted. By default it is "map", or else the first method.

        Returns
        -------
        DataFrame
            A row for each `metric`, `setting` and `method`, with its `mean` over so many `experiments`, and that mean's
            standard error `mc_error`. `difference` is the mean of its value less the `baseline`'s in the same
            experiment, and `difference_error` is its standard error. An error is NaN for a single experiment, and where
            a value is infinite.

        Examples
        --------
        >>> means = results.summary("joint", settings="asia-n20-m0.3").set_index("method")
        >>> bool(means.loc["bma", "difference_error"] < means.loc["bma", "mc_error"])  # Pairing removes most noise.
        True
        """
        return frames.means_frame(self._pairings(metric, settings, methods), baseline)

    def pooled(
        self,
        metric: Names = None,
        *,
        settings: Names = None,
        methods: Names = None,
        baseline: str | None = None,
        alpha: float = ALPHA,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Compare the methods over all settings at once, in Demšar's way: each network is one block.

        Within a network, methods are ordered by the mean, over its settings, of the ranks of their medians. The
        Friedman and Nemenyi tests then run over the networks. For real data, each data set is a block, and the
        column `unit` says so.

        Parameters
        ----------
        metric : str or list of str, optional
            The metrics, such as "joint" or "leaf". By default, all that the config asked for.
        settings : str or list of str, optional
            The settings, by name. By default, all. Those that lack one of the methods are left out.
        methods : str or list of str, optional
            The methods to compare, by label. By default, those that most settings have.
        baseline : str, optional
            The method that medians are divided by. By default it is "map", or else the first method.
        alpha : float, default 0.01
            The significance level of the tests, between 0 and 1.
        level : float, default 0.95
            The confidence level of the interval, between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each `metric` and `method`, with how many `networks` and `settings` are behind it, its `rank` and
            `mean_rank`, and the `friedman_statistic` and `friedman_p`. `ratio` is the geometric mean over networks of
            its median over the `baseline`'s, between `low` and `high`, which are NaN under five networks. It is
            `better` or `worse` than the baseline on so many networks, and `largest` is its worst ratio on one.

        Examples
        --------
        >>> results.pooled("joint")[["method", "networks", "settings", "ratio"]].round(1)
          method  networks  settings  ratio
        0    map         1         2    1.0
        1    bma         1         2    1.0
        """
        return pooled_frame(self._pools(metric, settings, methods), baseline, alpha, level)

    def experiment(self, setting: str, number: int = 0) -> Experiment:
        """One experiment, rebuilt from the store alone.

        Parameters
        ----------
        setting : str
            The setting's name.
        number : int, default 0
            The experiment's number, from 0.

        Returns
        -------
        Experiment
            Its `reference` network, its `data`, each method's network in `estimates`, and EM's `restarts()`.

        Raises
        ------
        InputError
            If the store has no such setting or experiment.

        Examples
        --------
        >>> results.experiment("asia-n20-m0.3", 7)
        <Experiment 7 of 'asia-n20-m0.3'>
        """
        return Experiment(self._store, setting, number)

    @property
    def plot(self) -> "Plots":
        """The `Plots` of these results, as in `results.plot.relative_medians()`."""
        from pipeline.experiments.results.plot_methods import Plots  # DataFrames need no matplotlib.

        return Plots(self._store, self._pairings, self._pools)

    def report(self, path: PathLike, *, baseline: str | None = None) -> None:
        """Write the sweep's report to a file.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the form. .html is one page that works offline, with findings, plots and listings.
            .md and .tex have the listings and their caveats. .csv has a row for each metric, setting and method.
        baseline : str, optional
            The method that medians are divided by. By default it is "map", or else the first method.

        Raises
        ------
        InputError
            If the ending is none of those, `path` is no place for a file, or a setting lacks the baseline.

        Examples
        --------
        >>> from pathlib import Path
        >>> results.report("report.md")
        >>> Path("report.md").read_text().splitlines()[0]
        '## Joint KL: relative medians'
        """
        check_destination(path, self._store.urls)
        write_report(report_text(summarise(self._store, self._measures, baseline), path), path)

    @cached_property
    def _measures(self) -> Measures:
        return Measures(self._store)

    @cached_property
    def _realised_missing(self) -> dict[str, float]:
        return self._store.realised_missing()

    def _pools(self, metric: Names, settings: Names, methods: Names) -> list[Pool]:
        chosen = [methods] if isinstance(methods, str) else methods
        return pools(self._pairings(metric, settings, methods), None if chosen is None else unique(chosen))

    def _pairings(self, metric: Names = None, settings: Names = None, methods: Names = None) -> list[Paired]:
        return pair_up(self._store.manifest, self._measures, metric=metric, settings=settings, methods=methods)

    def _read(self, folder: str, settings: Names, experiments: Numbers, theta: bool) -> pd.DataFrame:
        columns = [
            name for name in SCHEMAS[folder].names if theta or name not in ("theta", "lower", "upper", "structure")
        ]
        names = known_names("setting", settings, self._store.manifest.settings)
        if experiments is not None:
            given = experiments if isinstance(experiments, Iterable) else [experiments]
            experiments = [whole_number("experiment", number, 0) for number in given]
        return self._store.read(folder, columns, settings=names, experiments=experiments).to_pandas()
