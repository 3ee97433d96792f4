"""What `fit` returns."""

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.api.labelled import cell_grid, node_frame, row_grid
from pipeline.formats import to_pgmpy, to_pyagrum
from pipeline.formats.tabular.grid import Grid
from pipeline.model import InputError, Network
from pipeline.model.arrays import Floats, Ints

if TYPE_CHECKING:
    from pipeline.estimators.problem import Posterior

_SHOWN_NODES = 40
_SHOWN_ROWS = 30


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The learned `network`, and how the fit ended. Anything that takes a network takes this too."""

    network: Network
    method: str
    log_likelihood: float | None  # of the tables in `network`; None if exact inference is too large
    score: float | None  # the log-likelihood plus the prior's term; None for bayes
    iterations: int  # of EM; sweeps for bayes; search nodes for global_map
    converged: bool
    rows: int
    status: str
    bound: float | None  # a proved upper bound on the score
    gap: float | None
    details: dict[str, Any]
    warnings: tuple[str, ...]
    _counts: Floats = field(kw_only=True)  # [cell]
    _sparse: Ints = field(kw_only=True)  # the learned table rows that had almost no data
    _restarts: dict[str, Any] = field(kw_only=True)  # columns, each [restart]
    _posterior: "Posterior | None" = field(kw_only=True)

    def table(self, node: str) -> Any:
        """A node's table as a DataFrame: a row for each combination of its parents' states."""
        return node_frame(self.network, node, self.network.theta)

    @property
    def tables(self) -> dict[str, Any]:
        return {node: self.table(node) for node in self.network.names}

    def counts(self, node: str) -> Any:
        """The expected counts behind a node's table. A gap with nothing observed below it adds none."""
        return node_frame(self.network, node, self._counts)

    @property
    def restarts(self) -> Any:
        """Where each restart of EM ended. It is empty for bayes, which has chains instead."""
        import pandas as pd

        return pd.DataFrame(self._restarts).set_index("restart")

    @property
    def sparse_rows(self) -> Any:
        """The table rows that less than one row of data reached: their numbers come from the prior, not the data."""
        counts = self.network.row_sums(self._counts)[self._sparse]
        return _frame(row_grid(self.network, self._sparse, {"count": counts}))

    @property
    def intervals(self) -> Any:
        """For bayes: each cell's mean, credible interval, R-hat, effective sample size, prior and count."""
        return _frame(intervals_grid(self))

    def to_pgmpy(self) -> Any:
        return to_pgmpy(self.network)

    def to_pyagrum(self) -> Any:
        return to_pyagrum(self.network)

    def summary(self) -> dict[str, str]:
        """How the fit ended, in words."""
        likelihood = "too large to compute" if self.log_likelihood is None else f"{self.log_likelihood:.4f}"
        lines = {"method": self.method, "rows": f"{self.rows:,}", "log-likelihood": likelihood}
        if self.score is not None:
            lines["score"] = f"{self.score:.4f}"
        lines["sweeps" if self._posterior else "iterations"] = f"{self.iterations:,}"
        lines["converged"] = "yes" if self.converged else "no"
        if len(scores := self._restarts["score"]):
            lines["restarts"] = f"{len(scores):,}, with scores from {scores.min():.4f} to {scores.max():.4f}"
        if self.status != "ok":
            lines["status"] = self.status.replace("_", " ")
        if self.bound is not None and self.gap is not None:
            lines |= {"bound on the score": f"{self.bound:.4f}", "gap": f"{self.gap:.2g}"}
        for key, value in self.details.items():
            lines.setdefault(key.replace("_", " "), _worded(value))
        if len(self._sparse):
            first = self.network.describe_row(int(self._sparse[0]))
            lines["almost no data"] = f"{len(self._sparse):,} of {len(self.network.row_sizes):,} table rows: {first}"
            lines["almost no data"] += ", ..." * (len(self._sparse) > 1)
        return lines

    def __repr__(self) -> str:
        lines = [*(f"{key}: {value}" for key, value in self.summary().items()), *self.warnings]
        return "\n  ".join([f"FitResult of {self.network!r}", *lines])

    def _repr_html_(self) -> str:
        import pandas as pd

        parts = [
            f"<b>{html.escape(repr(self.network))}</b>",
            pd.Series(self.summary()).to_frame().to_html(header=False),
        ]
        parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        sections = {"Restarts": self.restarts, "Table rows with almost no data": self.sparse_rows}
        sections |= {f"Table of {node}": self.table(node) for node in self.network.names[:_SHOWN_NODES]}
        for title, frame in sections.items():
            if len(frame):
                body = frame.to_html(max_rows=_SHOWN_ROWS, max_cols=_SHOWN_ROWS, float_format="{:.4f}".format)
                parts.append(f"<details><summary>{html.escape(title)}</summary>{body}</details>")
        if len(self.network.names) > _SHOWN_NODES:
            parts.append("<p>For the other nodes, call <code>table(node)</code>.</p>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def intervals_grid(result: FitResult) -> Grid:
    posterior = result._posterior
    if posterior is None:
        raise InputError(f"the method {result.method} gives no intervals; bayes does")
    columns = {"mean": result.network.theta, "lower": posterior.lower, "upper": posterior.upper}
    columns |= {"level": np.full(result.network.n_cells, posterior.level), "r_hat": posterior.r_hat}
    columns |= {"ess": posterior.ess, "prior": posterior.prior, "count": posterior.counts}
    columns |= {"ess_tail": posterior.ess_tail}
    return cell_grid(result.network, columns)


def _frame(table: Grid) -> Any:
    from pipeline.formats.tabular.frames import to_pandas

    return to_pandas([table])


def _worded(value: Any) -> str:
    if isinstance(value, dict):
        shown = [f"{key} {_worded(item)}" for key, item in list(value.items())[:6]]
        return ", ".join(shown) + ", ..." * (len(value) > len(shown))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
