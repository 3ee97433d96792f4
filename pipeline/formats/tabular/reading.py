"""A table read against a network."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline._flags import flag
from pipeline.formats.tabular.columns import Match, match_columns
from pipeline.formats.tabular.grid import Column, Grid, check_size
from pipeline.formats.tabular.grid_files import load_grid
from pipeline.formats.tabular.inferred import infer_states
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import folded, trimmed
from pipeline.formats.tabular.totals import refuse_totals
from pipeline.formats.tabular.values import state_indices
from pipeline.formats.tabular.weights import has_weight_zero, row_weights
from pipeline.model import GAP, Dataset, InputError, Network, suggest
from pipeline.model.errors import located, notify
from pipeline.model.network import MAX_STATES, Structure

Hidden = Mapping[str, int | None]  # each hidden node, and its number of states if the user gave one


@dataclass(frozen=True)
class Reading:
    network: Network  # with its states, if it came as a bare structure
    data: Dataset
    table: Grid
    columns: dict[str, int]  # node -> its position in the table


def read_against(
    source: Any, model: Network | Structure | None, options: ReadOptions, hidden: Hidden | None = None
) -> Reading:
    """With `hidden`, as in a fit, every other node needs a column. With no model, every column is a node."""
    labels = model.labels if isinstance(model, Network) else {}
    wanted = [*model.names, *labels.values(), *options.columns.values()] if model else []
    table = load_grid(source, wanted, options.sheet)
    model = model or _unconnected(table, options)
    _check_nodes(model, options, hidden or {})
    with located(table.source):
        match = match_columns(table, model.names, labels, options, hidden)
        if not table.n_rows:
            raise InputError("there are no rows below the header")
        check_size(table.n_rows, len(model.names))
    if isinstance(model, Network):
        return Reading(model, _dataset(model, table, match, options), table, match.nodes)
    counted = _without_weightless_values(table, match, options)
    network = _with_states(model, counted, match, options, hidden or {})
    data = _dataset(network, counted, match, options)
    inferred = {node: position for node, position in match.nodes.items() if node not in options.states}
    refuse_totals(table, data, inferred, weighted=match.weights is not None or table.weights is not None)
    return Reading(network, data, table, match.nodes)


def _without_weightless_values(table: Grid, match: Match, options: ReadOptions) -> Grid:
    """The table with gaps for the values that only rows of weight 0 hold, which would otherwise become states."""
    if match.weights is not None:
        weightless = has_weight_zero(table.columns[match.weights])
    elif table.weights is not None:
        weightless = table.weights == 0
    else:
        return table
    if weightless.all():
        raise InputError(f"{table.source}: every row has the weight 0")
    if not weightless.any():
        return table
    columns = list(table.columns)
    for node, position in match.nodes.items():
        column = columns[position]
        if node not in options.states and not column.declared:
            levels, codes = column.cells
            counted = np.bincount(codes, ~weightless, len(levels)) > 0
            kept = [level if is_counted else None for level, is_counted in zip(levels, counted, strict=True)]
            columns[position] = Column.of(column.name, kept, codes)
    return replace(table, columns=columns)


def _unconnected(table: Grid, options: ReadOptions) -> Structure:
    aside = {"", *map(folded, [*options.ignore, options.weights or "", *options.columns.values()])}
    names = [trimmed(column.name) for column in table.columns if folded(column.name) not in aside]
    with located(table.source):
        return Structure({name: [] for name in [*names, *options.columns]})


def _check_nodes(model: Network | Structure, options: ReadOptions, hidden: Hidden) -> None:
    _require_nodes([*hidden, *options.states], model.names)
    for node, count in hidden.items():
        if count is not None and not (isinstance(count, int) and 1 <= count <= MAX_STATES):
            raise InputError(f"the hidden node {node!r} must have from 1 to {MAX_STATES:,} states, not {count!r}")
        declared = model.states[model.index(node)] if isinstance(model, Network) else options.states.get(node)
        if count is not None and declared is not None and count != len(declared):
            raise InputError(f"the hidden node {node!r} is declared with {len(declared)} states, not {count}")
    if options.states and isinstance(model, Network):
        raise InputError(f"{flag('--states')} applies only to a bare structure; this network declares its own")


def _require_nodes(named: list[str], nodes: Collection[str]) -> None:
    for node in set(named).difference(nodes):
        raise InputError(f"the network has no node {node!r}{suggest(str(node), nodes)}")


def _with_states(structure: Structure, table: Grid, match: Match, options: ReadOptions, hidden: Hidden) -> Network:
    states = dict(options.states)
    for node in (node for node in structure.names if node not in states):
        if node in match.nodes:
            if options.codes:
                raise InputError(
                    f"{flag('--codes', 'codes=True')} needs the states that the codes stand for; "
                    f"list {node!r}'s with {flag('--states')}"
                )
            states[node] = infer_states(table, table.columns[match.nodes[node]], options)
        else:
            states[node] = [f"s{index}" for index in range(hidden.get(node) or 2)]
    return Network({node: states[node] for node in structure.names}, structure.parents)


def _dataset(network: Network, table: Grid, match: Match, options: ReadOptions) -> Dataset:
    values = np.full((len(network.names), table.n_rows), GAP, np.int16)
    for name, position in sorted(match.nodes.items(), key=lambda item: item[1]):
        node = network.index(name)
        values[node] = state_indices(table, table.columns[position], network.states[node], options)
    empty = values.max(axis=0) == GAP
    if table.lines is not None and empty.any():
        first = table.lines[np.argmax(empty)]
        notify(f"{table.source}: rows of nothing but gaps were kept ({empty.sum():,}; the first is row {first})")
    weights = table.weights
    if match.weights is not None:
        if weights is not None:
            raise InputError(f"{table.source}: the rows have weights of their own, so a column cannot give them")
        weights = row_weights(table, table.columns[match.weights], options.decimal, empty)
    return Dataset(network, values.T, weights, source=table.source, lines=table.lines)
