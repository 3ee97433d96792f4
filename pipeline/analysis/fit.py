"""Learn a network's CPTs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pipeline.analysis.assumed.summary import assumptions, contradicted
from pipeline.analysis.files import HiddenNodes
from pipeline.analysis.notes import placeholders
from pipeline.analysis.options import DEFAULT_SEED, posed
from pipeline.analysis.result import FitResult
from pipeline.analysis.steps import fitted, knowledge_of, read_for_fit
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.networks.network_files import holds_only_arcs, require_network_writable, write_network
from pipeline.model.errors import InputError, notify, recording_notices
from pipeline.progress.line import watching


def fit(
    network: Any,
    data: Any,
    *,
    method: str | Callable[..., Any] = "bayes",
    prior: str | Mapping[str, str] | None = None,
    start: Any = None,
    fix: str | Sequence[str] = (),
    hidden: HiddenNodes = (),
    knowledge: PathLike | Mapping[str, Any] | None = None,
    keep_zeros: bool | None = None,
    own_knowledge: bool | None = None,
    seed: int = DEFAULT_SEED,
    restarts: int | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    progress: Callable[[str, int, int | None], None] | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> FitResult:
    """Learn the CPTs of a network from data with missing values.

    Every row counts, whatever its missing values. Unless `knowledge` says otherwise, values are taken to be missing at
    random: whether a value is missing may depend on what else its row shows, but not on the value itself.

    What the network's file states is kept: its zeros, its deterministic and noisy-MAX nodes, and its experience. Its
    other numbers are learned afresh, unless `prior`, `start`, `fix` or the knowledge asks for them. The states of a
    hidden node are matched to the file's CPTs, or else ordered by size, largest first.

    Ctrl-C returns the best CPTs so far, with the status "interrupted". It raises KeyboardInterrupt if there are none
    yet, or if it is pressed again.

    Parameters
    ----------
    network : anything that `read_network` takes
        A `Network`, a `FitResult`, a file's path, "asia" or "alarm", or a pgmpy or pyAgrum model. Or a bare structure,
        such as `"[A][B|A]"` or pairs of parent and child, whose states are found in the data.
    data : path, DataFrame, Arrow table, or dict of columns
        The rows, with a column for each node that is not hidden. A cell may hold a set of states, as "low|mid".
    method : str or callable, default "bayes"
        What the learned CPTs are. Those from "map" to "global_map" first run EM from several starts.

        - "bayes": the posterior mean, by Gibbs sampling, with credible intervals. With hidden nodes, the network that
          is nearest to the posterior predictive.
        - "map": the restart of EM that has the best score.
        - "entropy": the most entropic of the restarts near the best score.
        - "bma", "mean": the restarts averaged, by their scores or equally.
        - "c_entropy": the most entropic CPTs near the best score.
        - "global_map": the global maximum of the score, with a proved bound. It needs the extra `solver`.
        - "hard_em": EM that counts only each row's most probable completion.
        - "complete_cases", "available_cases": counts of the rows that are complete, or complete in the node's family.
        - "direct_deletion": the available cases, weighted for missing values that depend on the nodes that have none.
        - "pyagrum": pyAgrum's own EM. It needs the extra `pyagrum`.
        - "module:function", or a function: what your own function returns.
    prior : str or dict, optional
        "bdeu:ESS" spreads ESS rows evenly over each CPT; "count:A" puts A in every entry; "given:N" makes the
        network's own CPTs worth N rows; "given" has "bayes" learn what they are worth, which suits an expert's numbers;
        "none" adds nothing. A dict is {node: prior}, with "*" for the rest.
        By default "bayes" learns its prior from the data, and the others take "bdeu:1". A prior that is given takes
        the place of the file's experience.
    start : str, optional
        "random", which is the default, or "given" for the network's own CPTs, from which EM runs one restart.
        EM also takes "dirichlet:A", for random CPTs of concentration A.
    fix : str or sequence of str, default ()
        Nodes whose CPTs stay as the network gives them.
    hidden : str, sequence of str, or dict, default ()
        Nodes that no column holds. In a bare structure each has two states, unless a dict gives
        {node: its number of states}, or {node: "auto"} to have the number chosen by the BIC.
    knowledge : path or dict, optional
        What is known of the CPTs, as a TOML file or a dict of the same keys. A method that cannot honour some of it
        refuses.

        - "zeros": "keep", or a list of nodes. The entries that are 0 in the network's own CPTs stay 0.
        - "monotone": likewise. The arcs along which those CPTs are monotone stay so.
        - "experience": a number, which is that of every node that has none of its own below.
        - "tie": a list of groups of nodes, each of which shares one CPT.
        - "nodes": {node: entries}. The entries are "experience", the rows of data that each row of its own CPT is
          worth; "increasing" and "decreasing", lists of parents; "bounds", a list of dicts of "state", "given",
          "at_least" and "at_most"; "model": "noisy_max", with "off", {node: its off state}; and
          "missing": "informative", to learn how the chance that a value is missing depends on it.
    keep_zeros : bool, optional
        By default the network's zeros stay 0, but for those of any parent configuration that a row contradicts. With
        True such a row is an error, and with False the zeros are learned like any other entry.
    own_knowledge : bool, optional
        By default the fit keeps what the network's file states, as far as the method can honour it: deterministic and
        noisy-MAX nodes, experience, and which values are missing not at random. With True, a row or a method that
        does not allow all of that is an error. With False it is set aside.
    seed : int, default 0
        The same seed gives the same CPTs on any number of threads, unless a time limit cuts the method short.
    restarts : int, optional
        How many times EM starts afresh; 30 by default.
    tol : float, optional
        The relative gain in score at which a restart of EM stops; 1e-8 by default.
    max_iter : int, optional
        The most iterations of one restart of EM; 10,000 by default.
    threads : int, optional
        The most cores to use; all by default.
    progress : callable, optional
        Called as `progress(stage, done, total)` during long work. `total` is None where it is not known, and is an
        estimate that changes where a method stops when it has converged. By default a long fit shows a line of
        progress on a terminal or in a notebook.
    out : str or Path, optional
        A file to write the learned network to, as `write_network` does. It is checked before the fit starts.
    **options
        The keywords of `read_data`, and the method's own options, which are below.

    Other Parameters
    ----------------
    sweeps : int, optional
        For "bayes": the iterations of each chain, at least 20. By default it runs until it has converged, or has
        spent a budget of work.
    chains : int, default 8
        For "bayes": how many chains run, from 2 to 64.
    level : float, default 0.9
        For "bayes": the probability that each credible interval holds.
    slack : float
        The share of the best score that may be given up: by default 0.05 for "entropy", and 0.01 for "c_entropy".
    temperature : float, default 1.0
        For "bma": a restart's weight is exp((its score - the best score) / temperature).
    best : {"em", "global"}, default "em"
        For "c_entropy": whether the best score comes from EM or from the global solver.
    starts : int, default 4
        For "c_entropy": from how many of EM's restarts its local search sets out.
    gap : float, default 1e-4
        For "global_map": the optimality gap at which the solver stops.
    time_limit : float, optional
        The seconds after which the method returns the best that it has, with the status "time_limit". For
        "global_map" and "c_entropy" it is the global solver's limit, which is 60 by default; if it is given, EM and
        the search for the largest entropy each have half as long.

    Returns
    -------
    FitResult
        The learned network, and how the fit ended.

    Raises
    ------
    InputError
        If the network or the data cannot be read or do not match, an option is out of range or is one that the method
        would ignore, the knowledge contradicts itself or rules out a row, or the problem is too large for the method.

    Warns
    -----
    pipeline.formats.Notice
        For anything that qualifies the result, such as a fit that did not converge.

    Examples
    --------
    >>> import pipeline as bn
    >>> data = bn.sample("asia", 2000, missing=0.2, seed=1)
    >>> result = bn.fit("asia", data, seed=1)
    >>> result.table("smoke").round(1)
    smoke  yes   no
           0.5  0.5

    A bare structure, by another method and under a prior of your own:

    >>> result = bn.fit("[smoke][bronc|smoke]", data[["smoke", "bronc"]], method="map", prior="count:1")
    >>> result.table("bronc").round(1)
    bronc  yes   no
    smoke
    yes    0.6  0.4
    no     0.3  0.7

    With what an expert knows:

    >>> known = {"nodes": {"lung": {"increasing": ["smoke"]}}}
    >>> bn.fit("asia", data, knowledge=known, method="map").table("either")["yes"].tolist()
    [1.0, 1.0, 1.0, 0.0]
    """
    with recording_notices() as notes:
        keywords = dict(
            method=method,
            prior=prior,
            start=start,
            fix=fix,
            hidden=hidden,
            knowledge=knowledge,
            keep_zeros=keep_zeros,
            own_knowledge=own_knowledge,
            seed=seed,
            restarts=restarts,
            tol=tol,
            max_iter=max_iter,
            threads=threads,
            **options,
        )
        network, asked = posed(network, keywords)
        with watching(progress) as report:
            report("Reading", 0, None)
            reading = read_for_fit(network, data, asked)
            structure = reading.network
            rows = reading.data
            missing = reading.missing
            del reading  # It holds the grid as read, which may be large.
            if out is not None:
                if holds_only_arcs(out):
                    raise InputError(f"{out}: DOT has no place for the learned CPTs; end the name in .bif, say")
                require_network_writable(structure, out)
            kept = knowledge_of(structure, rows, asked)
            result = fitted(structure, rows, kept, asked, report)
        if note := placeholders(structure):
            notify(note)
    counted = rows.without_weightless_rows()
    lost = contradicted(structure, counted, kept)
    warnings = (*result.warnings, *([f"the fit did not keep {lost}"] if lost else []))
    for warning in warnings:
        notify(warning)
    if out is not None:
        if progress:
            progress("Writing the network", 0, None)
        with recording_notices() as of_writing:
            write_network(result.network, out)
        notes += of_writing
    assumed = assumptions(structure, counted, missing, kept, asked)
    estimate = replace(result._estimate, warnings=warnings)
    return replace(result, _estimate=estimate, notes=tuple(notes), assumptions=assumed, missing_values=missing)
