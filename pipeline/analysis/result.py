"""What `fit` returns."""

import html
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.analysis.frames import cell_grid, frame_like, node_frame, row_grid
from pipeline.formats import to_pgmpy, to_pyagrum
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.tabular.filling import number_column
from pipeline.formats.tabular.grid import Column, Grid
from pipeline.model import InputError, Network
from pipeline.model.additions import with_missing_rates
from pipeline.model.draw import stream
from pipeline.model.errors import whole_number
from pipeline.model.graphs import as_matrix
from pipeline.model.mixture import Mixture
from pipeline.model.posterior import Posterior, require_holdable
from pipeline.model.weights import weight_of_informative_rows

if TYPE_CHECKING:
    from pipeline.estimators.problem import Estimate, Problem

_SHOWN_NODES = 40
_SHOWN_ROWS = 30
_SHOWN_DETAILS = 6  # items of a detail that is a dict
_RESTART_COLUMNS = ("restart", "score", "log_likelihood", "entropy", "iterations", "converged")
_UNSHOWN_DETAILS = ("blocks", "min_ess", "median_ess", "min_tail_ess")


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `fit` returns: the learned network, and how the fit ended.

    Anything that takes a network takes this too. In a notebook it shows its summary and its CPTs.

    Attributes
    ----------
    network : Network
        The network with its learned CPTs.
    method : str
        The method's name.
    rows : int
        How many rows were read, whatever their weights.
    notes : tuple of str
        All else that `fit` gave notice of, such as the columns that it ignored.
    assumptions : dict of str to str
        What the fit took for granted, in words, by heading: what it kept from the network's file, how it read the
        weights, and so on. `summary` opens with them.
    missing_values : dict
        For each node that has missing values: {the text that the data had: the number of rows}. A blank is "".

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> days = pd.DataFrame({"rain": ["yes", "no", "no", "no"], "grass": ["wet", "wet", "dry", "dry"]})
    >>> result = bn.fit("[rain][grass|rain]", days, method="map", prior="count:1")
    >>> result.converged, result.rows, round(result.log_likelihood, 2)
    (True, 4, -4.66)
    >>> bn.write_network(result, "lawn.bif")
    """

    network: Network
    method: str
    rows: int
    notes: tuple[str, ...] = ()
    assumptions: dict[str, str] = field(default_factory=dict)
    missing_values: dict[str, dict[str, int]] = field(default_factory=dict)
    _problem: "Problem" = field(kw_only=True)  # as the user posed it, with the weights that the rows are worth
    _estimate: "Estimate" = field(kw_only=True)
    _weight_unit: float = field(kw_only=True)  # what `log_likelihood` takes one row of evidence to weigh
    _ran_out: bool = field(kw_only=True)  # whether it spent its own budget, and has not converged

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood of the data in nats, as `score` gives it. It is None if exact inference is too large."""
        value = self._estimate.log_likelihood
        return None if value is None else value * self._weight_unit

    @property
    def score(self) -> float | None:
        """The log-likelihood plus the sum of each pseudo-count times its log probability. It is None for "bayes"."""
        return self._estimate.score

    @property
    def iterations(self) -> int:
        """The iterations of EM, or of each chain of "bayes". For "global_map", the vertices of its search tree."""
        return int(self._estimate.iterations)

    @property
    def converged(self) -> bool:
        """Whether EM met its tolerance, the chains of "bayes" agree, or "global_map" proved its optimum."""
        return bool(self._estimate.converged)

    @property
    def status(self) -> str:
        """How the method ended: "ok", or a word such as "time_limit", "interrupted" or "chains_disagree"."""
        return self._estimate.status

    @property
    def bound(self) -> float | None:
        """An upper bound on the score, if a solver proved one."""
        return self._estimate.bound

    @property
    def gap(self) -> float | None:
        """The optimality gap, which is how far `bound` lies above the score, as a share of the score."""
        return self._estimate.gap

    @property
    def details(self) -> dict[str, Any]:
        """Whatever else the method reports.

        With hidden nodes, "unidentified" lists the nodes whose CPTs the data cannot determine, and "states_tried" is
        {node: {number of states: BIC}} for those whose number was chosen. The prior "given" adds "worth", which is
        {node: the rows of data that each row of its own CPT was found to be worth}.

        `learn_structure` adds the number of "arcs"; of "undirected_arcs", whose direction the data cannot tell; of
        "disputed_edges", on which its chains disagree; and of "graph_sweeps", the iterations of those chains.

        Knowledge adds "missing", which is {node: {state: its missing rate}} for values that are missing not at random,
        with "missing_intervals" under "bayes"; "noisy_max", the probabilities of each cause; "opposed", the entries
        that the data speak against; and, to "unidentified", the nodes whose missing rates the data leave open.
        """
        return self._estimate.details

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the result. `fit` also issues each as a warning."""
        return self._estimate.warnings

    def _posterior(self, wanted: str) -> Posterior:
        if self._estimate.posterior is None:
            raise InputError(f"the method {self.method} gives no {wanted}; bayes does")
        return self._estimate.posterior

    def _name_of(self, node: str | int) -> str:
        """A whole number is a name to `fit`, and a position here. It is refused where those are two nodes."""
        names = self.network.names
        if isinstance(node, str):
            return node
        is_position = -len(names) <= node < len(names)
        if str(node) in names and is_position and names[node] != str(node):
            raise InputError(
                f"{node} is the name of one node and the position of another; write {str(node)!r} for the first, or "
                f"{names[node]!r} for the second"
            )
        return names[node] if is_position else str(node)

    def table(self, node: str | int) -> Any:
        """A node's learned CPT, with labels.

        Parameters
        ----------
        node : str or int
            The node's name, or its position.

        Returns
        -------
        DataFrame
            A row for each combination of the parents' states, and a column for each of the node's. Each row sums to 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline as bn
        >>> days = pd.DataFrame({"rain": ["yes", "no", "no", "no"], "grass": ["wet", "wet", "dry", "dry"]})
        >>> result = bn.fit("[rain][grass|rain]", days, method="map", prior="count:1")
        >>> result.table("grass").round(2)
        grass   dry   wet
        rain
        no     0.60  0.40
        yes    0.33  0.67
        """
        return node_frame(self.network, self._name_of(node), self.network.theta)

    @property
    def tables(self) -> dict[str, Any]:
        """Every node's learned CPT, as {node: the DataFrame that `table` gives}."""
        return {node: self.table(node) for node in self.network.names}

    def counts(self, node: str | int) -> Any:
        """The expected counts behind a node's CPT, without the prior's.

        A missing value with nothing observed below it adds none. A noisy-MAX CPT of over 16,384 entries has NaN.

        Parameters
        ----------
        node : str or int
            The node's name, or its position.

        Returns
        -------
        DataFrame
            Laid out like `table`: the weight of the rows that are expected to fall in each cell.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline as bn
        >>> days = pd.DataFrame({"rain": ["yes", "no", "no", "no"], "grass": ["wet", "wet", "dry", "dry"]})
        >>> result = bn.fit("[rain][grass|rain]", days, method="map", prior="count:1")
        >>> result.counts("grass").round(2)
        grass  dry  wet
        rain
        no     2.0  1.0
        yes    0.0  1.0
        """
        return node_frame(self.network, self._name_of(node), self._estimate.counts)

    @property
    def restarts(self) -> Any:
        """A DataFrame of where each restart of EM ended. It is empty for "bayes", which has chains instead.

        Its columns are `score`, `log_likelihood`, `entropy`, `iterations` and `converged`.
        """
        import pandas as pd

        columns = {name: getattr(self._estimate.candidates, name, np.empty(0)) for name in _RESTART_COLUMNS}
        return pd.DataFrame(columns).set_index("restart")

    @property
    def sparse_rows(self) -> Any:
        """A DataFrame of the parent configurations that less than one row of data reached. The prior decides them.

        Its columns are `node`, `given` (the parents' states) and `count`.
        """
        rows = self._estimate.sparse_rows(self.network)
        counts = self.network.row_sums(self._estimate.evidence)[rows]
        return frame_like(None, [row_grid(self.network, rows, {"count": counts})])

    @property
    def intervals(self) -> Any:
        """A DataFrame with a row for each cell. Only "bayes" has one; for other methods this raises `InputError`.

        `node`, `given` and `state` name the cell. `mean` is its probability, and `lower` and `upper` are the ends of
        its credible interval at `level`. `r_hat`, `ess` and `ess_tail` say how well the chains mixed. `prior` and
        `count` are its pseudo-count and its expected count. Of a noisy-MAX CPT of over 16,384 entries, only the rows
        in which at most one cause is on are listed.
        """
        return frame_like(None, [intervals_grid(self)])

    @property
    def arcs(self) -> Any:
        """A DataFrame of the arcs that any graph of `learn_structure` has. For other fits this raises `InputError`.

        `probability` is that of the arc from `parent` to `child`, and `adjacency` that of an arc either way. `chosen`
        says whether `network` has it. The surest edges come first.
        """
        return frame_like(None, [arcs_grid(self)])

    @property
    def free_parameters(self) -> int:
        """How many probabilities were free: all but one for each parent configuration, less what knowledge removes.

        A fixed CPT has none, tied CPTs count once, a kept zero or a pinned entry does not count, and a noisy-MAX
        node counts its leak and its causes. Bounds and monotone arcs remove none, unless they leave a cell one value.
        """
        return self._estimate.free_parameters

    @property
    def bic(self) -> float | None:
        """The Bayesian information criterion, for which lower is better. It is None if `log_likelihood` is.

        It is `free_parameters` * log(n) - 2 * the log-likelihood, where n counts the rows that show any value. Under
        weights that are not counts, both terms take each row for what it is worth.
        """
        if self._estimate.log_likelihood is None:
            return None
        n = weight_of_informative_rows(self._problem.data)
        return self.free_parameters * math.log(n) - 2 * self._estimate.log_likelihood

    def draws(self, n: int | None = None, *, seed: int = 0) -> list[Network]:
        """Networks whose CPTs are drawn from the posterior. Only "bayes" has them.

        Parameters
        ----------
        n : int, optional
            How many to take, at random, of the draws that the fit kept, which are usually 800. If more are asked for,
            some come again, with a note. By default all of them, chain by chain.
        seed : int, default 0
            The same seed takes the same draws.

        Returns
        -------
        list of Network
            Each has the structure of `network`, or, if the arcs were learned, that of one of the graphs.

        Raises
        ------
        InputError
            If the method is not "bayes", or the networks would hold more than 2**28 probabilities in all.

        Examples
        --------
        >>> import pipeline as bn
        >>> result = bn.fit("[smoke][bronc|smoke]", bn.sample("asia", 500)[["smoke", "bronc"]])
        >>> [network.table("bronc").shape for network in result.draws(3)]
        [(2, 2), (2, 2), (2, 2)]
        """
        model = Mixture(self.network, self._posterior("draws of the CPTs"))
        wanted = None if n is None else whole_number("n", n, 1)
        require_holdable(wanted or model.n_draws, self.network.n_cells)
        found: dict[int, Network] = {}
        for member, kept, numbers, places in model.picked(wanted, stream(whole_number("seed", seed, 0), "draws")):
            networks = [member.with_theta(theta) for batch in kept.batches(numbers) for theta in batch]
            for node, own in kept.parameters.rates.items():
                rates = kept.values(numbers, slice(own[0], own[-1] + 1))
                networks = [with_missing_rates(one, {node: row}) for one, row in zip(networks, rates, strict=True)]
            found.update(zip(places.tolist(), networks, strict=True))
        return [found[place] for place in range(len(found))]

    def write_posterior(self, path: PathLike) -> None:
        """Write all the draws of "bayes" as plain Parquet, which `query` and `impute` take as their `posterior`.

        Parameters
        ----------
        path : str or Path
            It must end in .parquet. An old file of that name stays until the new one is whole.

        Raises
        ------
        InputError
            If the method is not "bayes", or `path` is no place for such a file.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline as bn
        >>> result = bn.fit("[smoke][bronc|smoke]", bn.sample("asia", 500)[["smoke", "bronc"]])
        >>> result.write_posterior("draws.parquet")
        >>> list(pd.read_parquet("draws.parquet").columns)
        ['kind', 'node', 'given', 'state', 'mean', 'draws']
        """
        from pipeline.formats.posterior import write_posterior

        write_posterior(self._posterior("draws of the CPTs"), path)

    def report(self, path: PathLike) -> None:
        """Write one HTML page about the fit, which needs no connection and opens with whether to trust it.

        Parameters
        ----------
        path : str or Path
            It must end in .html. An old file of that name stays until the new one is whole.

        Raises
        ------
        InputError
            If `path` is no place for such a file.

        Examples
        --------
        >>> import pipeline as bn
        >>> result = bn.fit("asia", bn.sample("asia", 500, missing=0.2), method="map")
        >>> result.report("asia.html")
        """
        from pipeline.analysis.page.render import write_page

        words = {"method": self.method, "summary": self.summary(), "assumptions": self.assumptions, "notes": self.notes}
        write_page(path, self.network, self._problem, self._estimate, words)

    def to_arviz(self) -> Any:
        """The draws of "bayes" for ArviZ, which the extra `arviz` installs.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0 on
            Its `posterior` has a variable for each node's CPT, over `chain`, `draw`, and "NODE state" for each parent
            and for the node. A noisy-MAX node has "NODE leak" and "NODE by PARENT" in place of its CPT, and an
            informative node also has "NODE gap".

        Raises
        ------
        InputError
            If the method is not "bayes", or ArviZ is not installed.

        Examples
        --------
        >>> import pipeline as bn
        >>> result = bn.fit("[smoke][bronc|smoke]", bn.sample("asia", 500)[["smoke", "bronc"]])
        >>> result.to_arviz().posterior["bronc"].dims
        ('chain', 'draw', 'smoke state', 'bronc state')
        """
        from pipeline.formats.inference_data import to_arviz

        return to_arviz(self._posterior("draws of the CPTs"))

    def to_pgmpy(self) -> Any:
        """The learned network as a model of pgmpy, which must be installed.

        Returns
        -------
        pgmpy.models.DiscreteBayesianNetwork
            With the same nodes, states and CPTs.

        Examples
        --------
        >>> import pipeline as bn
        >>> result = bn.fit("asia", bn.sample("asia", 200), method="map", fix="either")
        >>> result.to_pgmpy().get_parents("lung")
        ['smoke']
        """
        return to_pgmpy(self.network)

    def to_pyagrum(self) -> Any:
        """The learned network as a model of pyAgrum, which must be installed.

        Returns
        -------
        pyagrum.BayesNet
            With the same nodes, states and CPTs.

        Examples
        --------
        >>> import pipeline as bn
        >>> result = bn.fit("asia", bn.sample("asia", 200), method="map", fix="either")
        >>> result.to_pyagrum().size()
        8
        """
        return to_pyagrum(self.network)

    def summary(self) -> dict[str, str]:
        """How the fit ended, in words.

        Returns
        -------
        dict of str to str
            The lines that `bnsweep fit` prints, by their headings. For numbers, use the attributes.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline as bn
        >>> days = pd.DataFrame({"rain": ["yes", "no", "no", "no"], "grass": ["wet", "wet", "dry", "dry"]})
        >>> result = bn.fit("[rain][grass|rain]", days, method="map", prior="count:1")
        >>> result.summary()["converged"]
        'yes'
        """
        likelihood = "too large to compute" if self.log_likelihood is None else f"{self.log_likelihood:.4f}"
        lines = {"method": self.method, "rows": f"{self.rows:,}", **self.assumptions, "log-likelihood": likelihood}
        if self.score is not None:
            lines["score"] = f"{self.score:.4f}"
        if self.bic is not None:
            lines["BIC"] = f"{self.bic:.4f}, with {self.free_parameters:,} free parameters"
        lines["sweeps" if self._estimate.posterior else "iterations"] = f"{self.iterations:,}"
        lines["converged"] = "yes" if self.converged else "no"
        if self._estimate.candidates:
            scores = self._estimate.candidates.score
            lines["restarts"] = f"{len(scores):,}, with scores from {scores.min():.4f} to {scores.max():.4f}"
        if self.status != "ok":
            lines["status"] = self.status.replace("_", " ")
        if self.bound is not None and self.gap is not None:
            lines["bound on the score"] = f"{self.bound:.4f}"
            lines["gap"] = f"{self.gap:.2g}"
        for key, value in self.details.items():
            if key not in _UNSHOWN_DETAILS:
                lines.setdefault(key.replace("_", " "), _worded(value))
        if len(sparse := self._estimate.sparse_rows(self.network)):
            first = self.network.describe_row(int(sparse[0]))
            share = f"{len(sparse):,} of {len(self.network.row_sizes):,}"
            more = ", ..." if len(sparse) > 1 else ""
            lines["almost no data"] = f"{share} parent configurations: {first}{more}"
        return lines

    def __repr__(self) -> str:
        lines = [f"{key}: {value}" for key, value in self.summary().items()]
        return "\n  ".join([f"FitResult of {self.network!r}", *lines, *self.warnings])

    def _repr_html_(self) -> str:
        import pandas as pd

        parts = [
            f"<b>{html.escape(repr(self.network))}</b>",
            pd.Series(self.summary()).to_frame().to_html(header=False),
        ]
        parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        frames = {"Arcs": self.arcs} if self._estimate.arcs else {}
        frames |= {"Restarts": self.restarts, "Parent configurations with almost no data": self.sparse_rows}
        frames |= {f"CPT of {node}": self.table(node) for node in self.network.names[:_SHOWN_NODES]}
        for title, frame in frames.items():
            if len(frame):
                body = frame.to_html(max_rows=_SHOWN_ROWS, max_cols=_SHOWN_ROWS, float_format="{:.4f}".format)
                parts.append(f"<details><summary>{html.escape(title)}</summary>{body}</details>")
        if len(self.network.names) > _SHOWN_NODES:
            parts.append("<p>For the other nodes, call <code>table(node)</code>.</p>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def intervals_grid(result: FitResult) -> Grid:
    """`FitResult.intervals`, before it becomes a frame or a file."""
    posterior = result._posterior("intervals")
    found = {
        **posterior.summaries,
        "mean": result.network.theta,
        "level": np.full(result.network.n_cells, posterior.level),
    }
    names = ("mean", "lower", "upper", "level", "r_hat", "ess", "prior", "count", "ess_tail")
    return cell_grid(result.network, np.flatnonzero(~np.isnan(found["lower"])), {name: found[name] for name in names})


def arcs_grid(result: FitResult) -> Grid:
    """`FitResult.arcs`, before it becomes a frame or a file."""
    beliefs = result._estimate.arcs
    if beliefs is None:
        raise InputError("this fit was given its arcs, so they have no probabilities; learn_structure gives those")
    is_chosen = as_matrix(result.network.parents)
    children, parents = np.nonzero(is_chosen | (beliefs.probability > 0))
    keys = (-beliefs.probability[children, parents], np.maximum(parents, children), np.minimum(parents, children))
    order = np.lexsort((*keys, -beliefs.adjacency[children, parents].round(9)))
    places = (children[order], parents[order])
    columns = [
        Column.of("parent", result.network.names, parents[order]),
        Column.of("child", result.network.names, children[order]),
        number_column("probability", beliefs.probability[places]),
        number_column("adjacency", np.minimum(beliefs.adjacency[places], 1.0)),
        Column.of("chosen", [False, True], is_chosen[places].astype(np.int8)),
    ]
    return Grid("the arcs", columns, len(order))


def _worded(value: Any) -> str:
    if isinstance(value, dict):
        items = list(value.items())[:_SHOWN_DETAILS]
        shown = [
            f"{key} ({_worded(item)})" if isinstance(item, dict) else f"{key} {_worded(item)}" for key, item in items
        ]
        if len(value) > len(shown):
            shown.append("...")
        return ", ".join(shown)
    if isinstance(value, list):
        return f"[{', '.join(map(_worded, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
