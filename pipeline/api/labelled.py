"""Numbers laid out like `theta`, with the names of their nodes and states."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.formats.tabular.filling import number_column
from pipeline.formats.tabular.grid import Column, Grid
from pipeline.model import Network
from pipeline.model.arrays import Floats, Ints


def node_frame(network: Network, node: str, values: Floats) -> Any:
    """One node's part of `values[cell]`: a row for each combination of its parents' states, a column for each state."""
    import pandas as pd

    *parents, child = network.family(node)
    names, states = [network.names[p] for p in parents], [network.states[p] for p in parents]
    if len(parents) > 1:
        index = pd.MultiIndex.from_product(states, names=names)
    else:
        index = pd.Index(states[0], name=names[0]) if parents else pd.Index([""])
    rows = values[network.cells(child)].reshape(len(index), -1)
    return pd.DataFrame(rows, index, pd.Index(network.states[child], name=network.names[child]), copy=True)


def row_grid(network: Network, rows: Ints, values: Mapping[str, Floats]) -> Grid:
    """The columns `node` and `given` for these table rows, then `values`, each of them [row]."""
    nodes = np.searchsorted(network.offsets, network.row_starts[rows], side="right") - 1
    given = [text for node in range(len(network.names)) for text in _conditions(network, node)]
    columns = [Column.of("node", network.names, nodes), Column.of("given", given, rows)]
    return Grid("the tables", [*columns, *map(number_column, values, values.values())], len(rows))


def cell_grid(network: Network, values: Mapping[str, Floats]) -> Grid:
    """The columns `node`, `given` and `state` for every cell, then `values`, each of them [cell]."""
    rows = np.repeat(np.arange(len(network.row_sizes)), network.row_sizes)
    table = row_grid(network, rows, values)
    first_states = np.repeat(np.cumsum(network.cards) - network.cards, np.diff(network.offsets))
    codes = first_states + np.arange(network.n_cells) - network.row_starts[rows]
    table.columns.insert(2, Column.of("state", list(itertools.chain(*network.states)), codes))
    return table


def _conditions(network: Network, node: int) -> list[str]:
    choices = [[f"{network.names[p]}={state}" for state in network.states[p]] for p in network.parents[node]]
    return [", ".join(choice) for choice in itertools.product(*choices)]
