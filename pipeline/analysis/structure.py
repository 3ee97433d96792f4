"""Learn a network's arcs, and its CPTs."""

from collections.abc import Callable, Sequence
from typing import Any

from pipeline.analysis.fit import fit
from pipeline.analysis.options import DEFAULT_SEED, LEARN
from pipeline.analysis.result import FitResult
from pipeline.formats.encoding.files import PathLike


def learn_structure(
    data: Any,
    *,
    start: Any = None,
    require: Sequence[Sequence[str]] = (),
    forbid: Sequence[Sequence[str]] = (),
    tiers: Sequence[Sequence[str]] | None = None,
    max_parents: int = 5,
    seed: int = DEFAULT_SEED,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[str, int, int | None], None] | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> FitResult:
    """Learn the arcs of a network, and its CPTs, from data with missing values.

    Graphs, CPTs and missing values are sampled together from their posterior. Values are taken to be missing at random.
    An arc says that two nodes depend on each other, and not that one causes the other.

    Parameters
    ----------
    data : path, DataFrame, Arrow table, or dict of columns
        The rows. Every column is a node, but for the weights and those that `ignore` names.
    start : anything that `read_network` takes, optional
        A network or a graph, of all the nodes or some. Its arcs are believed more, and the data may still overrule
        them. A network also gives its nodes' states, but not their CPTs.
    require, forbid : sequence of pairs, default ()
        Arcs, each as (parent, child), that every graph must have, or that none may.
    tiers : sequence of sequences of str, optional
        Groups of nodes, in order: no arc runs to an earlier tier. A node that is in none is free.
    max_parents : int, default 5
        The most parents of a node, up to 12.
    seed : int, default 0
        The same seed gives the same result on any number of threads, unless the time limit cuts the run short.
    time_limit : float, optional
        The seconds into which the run is shortened, if it would take longer. The status is then "time_limit".
    threads, progress, out : optional
        As for `fit`.
    **options
        The keywords of `read_data`, such as `bins` and `weights`; `level`, of the intervals; and `sweeps`, the
        iterations of each chain over graphs.

    Returns
    -------
    FitResult
        Its `network` is one graph, with the CPTs of "bayes", and its `arcs` has the probability of each arc. Given the
        result, `query`, `predict`, `impute` and `score` average over the graphs.

    Raises
    ------
    InputError
        If the data cannot be read, a column holds no value, the constraints name no node or contradict each other, or
        the problem is past a limit.

    Examples
    --------
    >>> import pipeline as bn
    >>> data = bn.sample("asia", 2000, missing=0.2)[["smoke", "lung", "bronc"]]
    >>> result = bn.learn_structure(data, tiers=[["smoke"], ["lung", "bronc"]])
    >>> sorted(result.arcs.query("chosen")[["parent", "child"]].itertuples(index=False, name=None))
    [('smoke', 'bronc'), ('smoke', 'lung')]
    """
    constraints = {"start": start, "require": require, "forbid": forbid, "tiers": tiers, "max_parents": max_parents}
    return fit(
        LEARN,
        data,
        seed=seed,
        time_limit=time_limit,
        threads=threads,
        progress=progress,
        out=out,
        **constraints,
        **options,
    )
