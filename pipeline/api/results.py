"""A sweep's results, as DataFrames."""

import os
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.api.reading import whole_number
from pipeline.api.stored_experiment import Experiment
from pipeline.formats.encoding.files import PathLike
from pipeline.report import frames
from pipeline.report.export import check_destination, write_report
from pipeline.report.measures import Measures
from pipeline.report.paired import Names, Paired, known_names, pair_up
from pipeline.report.summary import summarise
from pipeline.stats import ALPHA
from pipeline.store import SCHEMAS, Store

if TYPE_CHECKING:
    from pipeline.api.results_plots import Plots

Numbers = int | Iterable[int] | None  # one experiment, several, or all


def load_results(location: str | os.PathLike[str]) -> "Results":
    """Open a sweep's folder or `s3://` URL, finished or not. Only its manifest is read until more is asked for."""
    return Results(Store.open(location))


class Results:
    """A sweep's results. The metrics are read once, so that all tables and plots agree; load again for newer ones.

    `metric`, `settings` and `methods` each take a name or a list of names, and default to all. Statistics use only
    the experiments in which every chosen method has a result.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def __repr__(self) -> str:
        return f"<Results of {len(self._store.manifest.settings):,} settings at {self._store.url}>"

    @property
    def manifest(self) -> dict[str, Any]:
        """The seed, each setting's resolved options, the input files' digests and the packages' versions."""
        return self._store.manifest.model_dump()

    @property
    def settings(self) -> pd.DataFrame:
        """One row for each setting, with how many experiments were asked for, are complete, and failed."""
        return frames.settings_frame(self._store.manifest, self._blocks(), self.failures)

    @property
    def metrics(self) -> pd.DataFrame:
        """One row for each setting, experiment and method."""
        return self._measures.by_estimate.copy()

    @property
    def measures(self) -> pd.DataFrame:
        """One row for each setting, experiment, method and metric, with its `value` and `stderr`."""
        return self._measures.all()

    @property
    def failures(self) -> pd.DataFrame:
        """One row for each error, with its traceback."""
        return self._store.read("failures").to_pandas()

    def candidates(self, settings: Names = None, experiments: Numbers = None, *, theta: bool = False) -> pd.DataFrame:
        """One row for each restart of EM. The tables are most of a store's size, so they are read only if asked for."""
        return self._read("candidates", settings, experiments, theta)

    def estimates(self, settings: Names = None, experiments: Numbers = None, *, theta: bool = False) -> pd.DataFrame:
        """One row for each setting, experiment and method: how the method ended."""
        return self._read("estimates", settings, experiments, theta)

    def ranks(
        self, metric: Names = None, *, settings: Names = None, methods: Names = None, alpha: float = ALPHA
    ) -> pd.DataFrame:
        """Each method's rank and mean rank, with its setting's Friedman test."""
        return frames.ranks_frame(self._blocks(metric, settings, methods), alpha)

    def pairwise(self, metric: Names = None, *, settings: Names = None, methods: Names = None) -> pd.DataFrame:
        """Each pair of methods: the first one's wins, ties and losses, and the post-hoc p-value."""
        return frames.pairwise_frame(self._blocks(metric, settings, methods))

    def relative_medians(
        self,
        metric: Names = None,
        *,
        settings: Names = None,
        methods: Names = None,
        baseline: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each method's median KL over the baseline's (`map`, or else the first), with a paired bootstrap interval."""
        return frames.medians_frame(self._blocks(metric, settings, methods), baseline, level)

    def experiment(self, setting: str, number: int = 0) -> Experiment:
        """One experiment's reference network, data, restarts and estimates, rebuilt from the store."""
        return Experiment(self._store, setting, number)

    @property
    def plot(self) -> "Plots":
        """The plots, as in `results.plot.relative_medians()`."""
        from pipeline.api.results_plots import Plots  # Tables need no matplotlib.

        return Plots(self._store, self._blocks)

    def report(self, path: PathLike, *, baseline: str | None = None) -> None:
        """Write an HTML page, or Markdown, LaTeX or CSV tables, by the ending of `path`."""
        check_destination(path, self._store.url)
        write_report(summarise(self._store, self._measures, baseline), path)

    @cached_property
    def _measures(self) -> Measures:
        return Measures(self._store)

    def _blocks(self, metric: Names = None, settings: Names = None, methods: Names = None) -> list[Paired]:
        return pair_up(self._store.manifest, self._measures, metric=metric, settings=settings, methods=methods)

    def _read(self, table: str, settings: Names, experiments: Numbers, theta: bool) -> pd.DataFrame:
        columns = [name for name in SCHEMAS[table].names if theta or name != "theta"]
        names = known_names("setting", settings, self._store.manifest.settings)
        if experiments is not None:
            given = experiments if isinstance(experiments, Iterable) else [experiments]
            experiments = [whole_number("experiment", number, 0) for number in given]
        return self._store.read(table, columns, settings=names, experiments=experiments).to_pandas()
