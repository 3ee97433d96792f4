"""Read the user's data as observations of a network: match its columns to nodes, and its values to states."""

import copy
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.formats.tabular.bins import bin_names, quantile_edges
from pipeline.formats.tabular.filetypes.netica_cases import with_own_columns
from pipeline.formats.tabular.grid import Grid, check_size, text_of
from pipeline.formats.tabular.grid_files import load_grid
from pipeline.formats.tabular.markers import blanked, own_markers, report_unmatched, resolved
from pipeline.formats.tabular.matching.ambiguity import refuse_swallowed_states
from pipeline.formats.tabular.matching.bare_structure import (
    measurements_of,
    stated_states,
    with_states,
    without_weightless_values,
)
from pipeline.formats.tabular.matching.columns import Match, match_columns, take_named
from pipeline.formats.tabular.matching.stray_rows import (
    refuse_repeated_header,
    refuse_totals,
    refuse_totals_beside,
    without_survey_headers,
)
from pipeline.formats.tabular.matching.values import state_indices
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import folded, trimmed
from pipeline.formats.tabular.synonyms import check_values, synonyms_of, translated
from pipeline.formats.tabular.weights import evident_kind, refuse_unnamed_tally, row_weights
from pipeline.model import MISSING, Dataset, InputError, Network, suggest
from pipeline.model.arrays import Bools, Floats
from pipeline.model.dataset import WeightKind, is_wholly_missing
from pipeline.model.errors import located, notify
from pipeline.model.network import MAX_STATES, Structure

_LEAST_NAMED_ROWS = 10

Hidden = Mapping[str, int | None]  # each hidden node, and its number of states if the user gave one


@dataclass(frozen=True)
class Reading:
    """The data as state indices, with the grid that they came from, so that imputation can fill that grid in."""

    network: Network  # with its states, if it came as a bare structure
    data: Dataset
    grid: Grid
    match: Match
    measurements: Mapping[str, Floats] = field(default_factory=dict)  # [row], of the nodes that were cut at quantiles

    @property
    def columns(self) -> dict[str, int]:
        """The position in the grid of each node that was read."""
        return self.match.nodes

    @cached_property
    def missing(self) -> dict[str, dict[str, int]]:
        """For each node that has missing values: how many rows held each text, commonest first.

        A blank cell or a null is the empty text. Rows of weight 0 are left out.
        """
        is_counted = self.data.weights > 0
        found = {}
        for node, position in sorted(self.columns.items(), key=lambda item: item[1]):
            levels, codes = self.grid.columns[position].cells
            counts = np.bincount(codes[is_wholly_missing(self.data, self.network.index(node)) & is_counted])
            texts: Counter[str] = Counter()
            for level in np.flatnonzero(counts).tolist():
                texts[trimmed(text_of(levels[level]))] += int(counts[level])
            if texts:
                found[node] = dict(texts.most_common())
        return found


def read_against(
    source: Any,
    model: Network | Structure | None,
    options: ReadOptions,
    hidden: Hidden | None = None,
    unread: str | None = None,
    *,
    counts_rows: bool = True,
    every_column: bool = False,
) -> Reading:
    """Read a file, a frame or a Dataset as observations of the model's nodes.

    With `hidden`, as in a fit, every other node needs a column. With no model, every column is a node. With
    `every_column`, so is each that the model lacks, and the model gives no more than its nodes and their states. The
    `unread` node is missing in every row, whatever its column holds. Rows of totals, and counts that were not named as
    weights, are an error only for a caller that `counts_rows`.
    """
    labels = model.labels if model else {}
    wanted = [*model.names, *labels.values(), *options.columns.values()] if model else []
    grid = load_grid(source, wanted, options)
    options = with_own_columns(grid, options, [*model.names, *labels.values()] if model else ())
    given = model
    if model is None or every_column:
        model, options = _unconnected(grid, options, model)
    _check_nodes(model, options, hidden or {})
    names = [column.name for column in grid.columns]
    with located(grid.source):
        match = match_columns(grid, model.names, labels, options, hidden, unread)
        options = replace(options, na=resolved(options.na, names, model.names))
        grid = without_survey_headers(grid, match)
        if not grid.n_rows:
            raise InputError("there are no rows below the header")
        check_size(grid.n_rows, len(model.names))
    markers = own_markers(options.na, {node: names[position] for node, position in match.nodes.items()})
    meant = _as_meant(grid, match, model, options, markers)
    is_weighted = match.weights is not None or grid.weights is not None
    if isinstance(model, Network):
        reading = Reading(model, _dataset(model, meant, match, options), grid, match)
        if grid.is_from_pandas and not options.codes and "" not in options.na.everywhere:
            _refuse_swallowed_states(reading, [node for node in match.nodes if "" not in markers.get(node, ())])
    else:
        inferred = {node: position for node, position in match.nodes.items() if stated_states(node, options) is None}
        refuse_repeated_header(grid, inferred.values())
        counted = without_weightless_values(meant, match, options)
        measurements = measurements_of(counted, match, options)
        network = with_states(model, counted, match, options, hidden or {}, measurements)
        if isinstance(given, Network):
            network.declared = replace(
                network.declared, intervals=given.declared.intervals, titles=given.declared.titles
            )
        reading = Reading(network, _dataset(network, counted, match, options), grid, match, measurements)
        refuse_totals(grid, reading.data, inferred, weighted=is_weighted)
        if every_column:
            _refuse_columns_of_no_node(reading, inferred, is_weighted=is_weighted)
    if counts_rows:
        refuse_totals_beside(grid, reading.data, match)
        if not is_weighted:
            refuse_unnamed_tally(grid, match.unmatched)
    if options.na.everywhere or markers:
        report_unmatched(grid.source, options.na.everywhere, markers, reading.missing, names)
    return reading


def _refuse_columns_of_no_node(reading: Reading, inferred: Mapping[str, int], *, is_weighted: bool) -> None:
    """Among the columns that became nodes unasked, refuse one that names the rows, or counts them."""
    for node, position in inferred.items():
        n_states = reading.network.cards[reading.network.index(node)]
        if n_states == len(reading.data) >= _LEAST_NAMED_ROWS:
            name = reading.grid.columns[position].name
            raise InputError(
                f"{reading.grid.source}: the column {name!r} has another value in every row, as an identifier does; "
                f"leave it out with {option('ignore', name)}"
            )
    if not is_weighted:
        refuse_unnamed_tally(reading.grid, list(inferred.values()))


def _refuse_swallowed_states(reading: Reading, nodes: Sequence[str]) -> None:
    network = reading.network
    for name in nodes:
        node = network.index(name)
        column = reading.grid.columns[reading.columns[name]]
        refuse_swallowed_states(reading.grid, column, name, network.states[node], reading.data.values[:, node])


def with_bins_from(reading: Reading, options: ReadOptions, weights: Floats) -> Reading:
    """The same rows, cut at the quantiles that they have under other `weights`. A row of weight 0 has no say."""
    network = reading.network
    states: dict[str, Sequence[str]] = dict(zip(network.names, network.states, strict=True))
    data = copy.copy(reading.data)
    data.values = data.values.copy()
    for node, numbers in reading.measurements.items():
        count = options.bins[node]
        assert isinstance(count, int)
        edges = quantile_edges(numbers, weights, count)
        states[node] = bin_names(edges)
        bins = np.searchsorted(edges[1:-1], numbers, side="right")
        data.values[:, network.index(node)] = np.where(np.isnan(numbers), MISSING, bins)
    parents = {
        name: [network.names[parent] for parent in own] for name, own in zip(states, network.parents, strict=True)
    }
    network = Network(states, parents)
    network.declared = reading.network.declared
    data.states = network.states
    return replace(reading, network=network, data=data)


def _as_meant(
    grid: Grid, match: Match, model: Network | Structure, options: ReadOptions, markers: Mapping[str, Sequence[str]]
) -> Grid:
    """The grid with the texts that the user explained as their states, and with nulls for each node's own `markers`."""
    if not options.values and not markers:
        return grid
    states: dict[str, Sequence[str] | None] = {
        node: model.states[model.index(node)] if isinstance(model, Network) else stated_states(node, options)
        for node in model.names
    }
    check_values(options.values, states)
    columns = list(grid.columns)
    for node, position in match.nodes.items():
        columns[position] = translated(columns[position], synonyms_of(options.values, node, states[node]), states[node])
        if node in markers:
            columns[position] = blanked(columns[position], markers[node], set(states[node] or ()))
    return replace(grid, columns=columns)


def _unconnected(grid: Grid, options: ReadOptions, model: Network | Structure | None) -> tuple[Structure, ReadOptions]:
    """A structure with no arcs: of the model's nodes, and one for each other column that the options do not set aside.

    The options that come with it list the states that the model declares.
    """
    aside = {"", *map(folded, [*options.ignore, options.weights or "", *options.columns.values()])}
    columns = dict(enumerate(column.name for column in grid.columns))
    own = () if model is None else model.names
    with located(grid.source):
        if model is not None:
            take_named(model.names, model.labels, columns)
        names = [trimmed(name) for name in columns.values() if folded(name) not in aside]
        structure = Structure({name: [] for name in [*own, *names, *options.columns]}, model.labels if model else {})
    if not isinstance(model, Network):
        return structure, options
    if declared := [node for node in (*options.states, *options.bins) if node in own]:
        raise InputError(f"the network declares the states of {declared[0]!r}, so no option can give it others")
    return structure, replace(options, states={**options.states, **dict(zip(own, model.states, strict=True))})


def _check_nodes(model: Network | Structure, options: ReadOptions, hidden: Hidden) -> None:
    """Check what the user said of hidden nodes and of states against the model."""
    _require_nodes([*hidden, *options.states, *options.bins], model.names)
    for node, count in hidden.items():
        if count is not None and not (isinstance(count, int) and 1 <= count <= MAX_STATES):
            raise InputError(f"the hidden node {node!r} must have from 1 to {MAX_STATES:,} states, not {count!r}")
        declared = model.states[model.index(node)] if isinstance(model, Network) else options.states.get(node)
        if count is not None and declared is not None and count != len(declared):
            raise InputError(f"the hidden node {node!r} is declared with {len(declared)} states, not {count}")
    if (options.states or options.bins) and isinstance(model, Network):
        given = option("states") if options.states else option("bins")
        raise InputError(f"{given} applies only to a bare structure; this network declares its own states")


def _require_nodes(named: list[str], nodes: Collection[str]) -> None:
    known = set(nodes)
    for node in named:
        if node not in known:
            raise InputError(f"the network has no node {node!r}{suggest(str(node), nodes)}")


def _dataset(network: Network, grid: Grid, match: Match, options: ReadOptions) -> Dataset:
    values = np.full((len(network.names), grid.n_rows), MISSING, np.int16)  # [node, row]
    sets = {}
    for name, position in sorted(match.nodes.items(), key=lambda item: item[1]):
        node = network.index(name)
        values[node], own_sets = state_indices(grid, grid.columns[position], network, name, options)
        if own_sets is not None:
            sets[node] = own_sets
    empty = values.max(axis=0) == MISSING
    for own_sets in sets.values():
        empty &= own_sets.which == MISSING
    if grid.lines is not None and empty.any():
        first = grid.lines[np.argmax(empty)]
        notify(
            f"{grid.source}: rows of nothing but missing values were kept ({empty.sum():,}; the first is row {first})"
        )
    weights, kind = _weights(grid, match, options, empty)
    data = Dataset(network, values.T, weights, source=grid.source, lines=grid.lines)
    data.weight_kind = options.weight_kind or kind
    data.sets = dict(sorted(sets.items()))
    return data


def _weights(grid: Grid, match: Match, options: ReadOptions, empty: Bools) -> tuple[Floats | None, WeightKind | None]:
    """The rows' weights, if they have any, and the kind that those evidently are."""
    if match.weights is None:
        if grid.weights is None and options.weight_kind == "survey":
            raise InputError(
                f"{grid.source}: the rows have no survey weights; name their column with {option('weights')}"
            )
        return grid.weights, grid.weight_kind
    if grid.weights is not None:
        raise InputError(f"{grid.source}: the rows have weights of their own, so a column cannot give them")
    column = grid.columns[match.weights]
    weights = row_weights(grid, column, options.decimal, empty)
    return weights, evident_kind(column.name, weights[~empty])
