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
    names = [network.names[parent] for parent in parents]
    states = [network.states[parent] for parent in parents]
    if len(parents) > 1:
        index = pd.MultiIndex.from_product(states, names=names)
    elif parents:
        index = pd.Index(states[0], name=names[0])
    else:
        index = pd.Index([""])
    columns = pd.Index(network.states[child], name=network.names[child])
    rows = values[network.cells(child)].reshape(len(index), -1)
    return pd.DataFrame(rows, index, columns, copy=True)


def row_grid(network: Network, rows: Ints, values: Mapping[str, Floats]) -> Grid:
    """The columns `node` and `given` for these table rows, then `values`, each of them [row]."""
    nodes = np.searchsorted(network.offsets, network.row_starts[rows], side="right") - 1
    given = [text for node in range(len(network.names)) for text in _conditions(network, node)]
    columns = [Column.of("node", network.names, nodes), Column.of("given", given, rows)]
    columns += [number_column(name, numbers) for name, numbers in values.items()]
    return Grid("the tables", columns, len(rows))


def cell_grid(network: Network, values: Mapping[str, Floats]) -> Grid:
    """The columns `node`, `given` and `state` for every cell, then `values`, each of them [cell]."""
    rows = np.repeat(np.arange(len(network.row_sizes)), network.row_sizes)  # [cell]: its table row
    grid = row_grid(network, rows, values)
    all_states = list(itertools.chain(*network.states))
    first_states = np.repeat(np.cumsum(network.cards) - network.cards, np.diff(network.offsets))  # [cell]
    codes = first_states + np.arange(network.n_cells) - network.row_starts[rows]  # [cell]: a place in `all_states`
    grid.columns.insert(2, Column.of("state", all_states, codes))
    return grid


def _conditions(network: Network, node: int) -> list[str]:
    """The parents' states in each row of a node's table, as in `rain=yes, season=dry`."""
    choices = []
    for parent in network.parents[node]:
        choices.append([f"{network.names[parent]}={state}" for state in network.states[parent]])
    return [", ".join(choice) for choice in itertools.product(*choices)]
