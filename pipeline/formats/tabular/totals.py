"""Rows of totals under a table. With no declared states to refuse them, their label would become a state."""

import math
import re
from collections.abc import Mapping

import numpy as np

from pipeline._flags import flag
from pipeline.formats.tabular.grid import Grid
from pipeline.formats.tabular.spelling import folded
from pipeline.model import GAP, Dataset, InputError
from pipeline.model.arrays import Bools
from pipeline.model.errors import quoted

# As spreadsheets, pandas' margins and R's addmargins label them, in several languages.
_TOTAL = re.compile(
    r"\b(?:(?:sub|grand)?tota(?:l|ls|le|les|al)|sum|summe|summa|somme|suma|gesamt\w*|insgesamt|итого|всего)\b"
    r"|合计|总计|合計|総計"
)
_EVERYTHING = re.compile(r"all|overall|alle")  # These are often real states, so only a sum gives them away.


def refuse_totals(table: Grid, data: Dataset, inferred: Mapping[str, int], *, weighted: bool) -> None:
    """`inferred` has the position in the table of each node whose states were taken from its values."""
    for name, position in inferred.items():
        node = data.names.index(name)
        for state, label in enumerate(data.states[node]):
            if not (_TOTAL.search(folded(label)) or _EVERYTHING.fullmatch(folded(label))):
                continue
            labelled = data.values[:, node] == state
            if labelled.any() and _are_totals(data, node, labelled, label, weighted):
                raise InputError(
                    f"{table.place(int(labelled.argmax()), table.columns[position])}: {quoted(label)} looks like a row "
                    f"of totals, which would count the other rows twice. Remove it; or if it is a state, list the "
                    f"states with {flag('--states')}"
                )


def _are_totals(data: Dataset, node: int, labelled: Bools, label: str, weighted: bool) -> bool:
    # With one other state, equal weights are as likely a balanced design.
    if weighted and len(data.states[node]) > 2 and _is_the_sum(data, node, labelled):
        return True
    if not _TOTAL.search(folded(label)) or len(data.names) == 1:
        return False
    # A total's other cells are blank, or hold what no other row does, such as a count of the rows.
    others = np.delete(data.values, node, axis=1)
    says_nothing = all(not np.isin(column[labelled & (column != GAP)], column[~labelled]).any() for column in others.T)
    if weighted:
        return says_nothing and (others[labelled] == GAP).all()
    return says_nothing and labelled.sum() == 1 and bool(labelled[-1])


def _is_the_sum(data: Dataset, node: int, labelled: Bools) -> bool:
    """Whether these rows weigh as much as all the others, or as all those that have a value for the node."""
    total = data.weights[labelled].sum()
    observed = data.values[:, node] != GAP
    return any(
        math.isclose(total, data.weights[rest].sum(), rel_tol=1e-6) for rest in (~labelled, observed & ~labelled)
    )
