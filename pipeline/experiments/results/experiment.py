"""One experiment of a sweep, rebuilt from the store."""

from functools import cached_property

import pandas as pd

from pipeline.experiments.plugins import METRICS
from pipeline.experiments.results.pairing import known_names, value_column
from pipeline.experiments.store import StoredSweep
from pipeline.formats.tabular.filetypes.frames import to_pandas
from pipeline.formats.tabular.grid import from_dataset
from pipeline.model import Dataset, InputError, Network
from pipeline.model.align import align
from pipeline.model.arrays import Floats
from pipeline.model.errors import whole_number


class Experiment:
    """One experiment of a sweep, as `Results.experiment` gives it.

    Hidden nodes' states are relabelled to match the reference's throughout, as they were for the metrics.

    Attributes
    ----------
    setting : str
        The name of its setting.
    number : int
        Its number in that setting, from 0.
    reference : Network or None
        The true network, from which the data were drawn. Real data have none.
    data : DataFrame
        The rows that every method learned from.
    complete, test : DataFrame
        The same rows before values were hidden, and the rows that were held out.
    estimates : dict of str to Network
        What each method learned.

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
    >>> experiment = results.experiment("asia-n20-m0.3", 7)
    >>> experiment.data.shape, sorted(experiment.estimates)
    ((20, 8), ['bma', 'map'])
    >>> bn.compare(experiment.reference, experiment.estimates["bma"]).kl_joint > 0
    True
    """

    def __init__(self, store: StoredSweep, setting: str, number: int) -> None:
        self.setting = setting
        self.number = whole_number("experiment", number, 0)
        self._store = store
        self._case = store.case(setting, self.number)
        self.reference = self._case.reference

    def __repr__(self) -> str:
        return f"<Experiment {self.number} of {self.setting!r}>"

    @cached_property
    def data(self) -> pd.DataFrame:
        """A DataFrame of the rows that every method learned from, with its missing values. `fit` takes it.

        Rows that have weights other than 1 have them in a last column, `weight`.
        """
        return _frame(self._case.data)

    @cached_property
    def complete(self) -> pd.DataFrame:
        """A DataFrame of the same rows before any value was hidden. The oldest stores lack them."""
        return _frame(self._case.complete)

    @cached_property
    def test(self) -> pd.DataFrame:
        """A DataFrame of the held-out rows: a fold of real data, or fresh complete rows from the reference."""
        return _frame(self._case.test)

    @cached_property
    def estimates(self) -> dict[str, Network]:
        """Each method's learned network, as {label: Network}."""
        stored = self._store.estimates(self.setting, self.number)
        return {label: network.with_theta(self._aligned(network.theta)) for label, network in stored.items()}

    def restarts(self, metric: str = "joint", *, em: str = "default") -> pd.DataFrame:
        """Every restart of EM, measured.

        Parameters
        ----------
        metric : str, default "joint"
            The built-in metric by which each restart is measured.
        em : str, default "default"
            Which run of EM, if methods have EM options of their own: a value of the column `em` of
            `Results.candidates`.

        Returns
        -------
        DataFrame
            A row for each `restart`, with its `score`, `log_likelihood`, `entropy`, `iterations` and `converged`; the
            metric, in `kl_joint`, `kl_leaf` or a column of the metric's name; and its CPTs, flat, in `theta`.

        Raises
        ------
        InputError
            If there is no such metric or run of EM, or the metric needs what the experiment lacks.

        Examples
        --------
        >>> experiment = results.experiment("asia-n20-m0.3", 7)
        >>> restarts = experiment.restarts()
        >>> len(restarts)
        30
        >>> nearest = experiment.reference.with_theta(restarts["theta"][restarts["kl_joint"].idxmin()])
        """
        from pipeline.experiments.measuring import measure  # Reading a store needs no numba otherwise.

        known_names(
            "metric", [metric], [name for name, plugin in METRICS.items() if plugin.path and not plugin.of_intervals]
        )
        known_names("EM options", [em], self._store.setting(self.setting).em)
        needs = METRICS[metric].needs
        if needs is not None and getattr(self._case, needs) is None:
            raise InputError(f"the metric {metric!r} needs a {needs}, and the setting {self.setting!r} has none")
        columns = self._store.candidates(self.setting, self.number, em)
        theta = columns.pop("theta")[:, : self._case.network.n_cells]  # Knowledge may have added more.
        values = measure(self._case, METRICS[metric], theta).value
        aligned = [self._aligned(cpts) for cpts in theta]
        return pd.DataFrame({**columns, value_column(metric): values, "theta": aligned})

    def _aligned(self, theta: Floats) -> Floats:
        if self.reference is None:
            return theta
        return align(self.reference, theta, self.reference.theta, self._case.data.hidden)


def _frame(rows: Dataset) -> pd.DataFrame:
    frame = to_pandas([from_dataset(rows)])
    if (rows.weights != 1).any():
        column = "weight"
        while column in frame:
            column += "_"
        frame[column] = rows.weights
    return frame
