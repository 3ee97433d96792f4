"""Networks, data and arrays as stored rows, and back."""

import itertools
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.experiments.simulate.case import Case
from pipeline.experiments.store.arrays import empty_table, from_lists, to_arrow, to_lists, to_numpy
from pipeline.experiments.store.manifest import SettingRecord
from pipeline.experiments.store.schemas import SCHEMAS
from pipeline.model import Dataset, Network

Row = dict[str, Any]


def to_table(folder: str, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """Rows in Arrow, with the folder's columns; what a row lacks is null."""
    schema = SCHEMAS[folder]
    columns = [to_arrow([row.get(field.name) for row in rows], field.type) for field in schema]
    return pa.Table.from_arrays(columns, schema=schema)


def to_rows(table: pa.Table) -> list[Row]:
    """Arrow's rows, with lists as NumPy arrays."""
    columns = [_arrays(column) if pa.types.is_list(column.type) else column.to_pylist() for column in table.columns]
    names = table.column_names
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]


def candidates_table(setting: str, em: str, runs: Sequence[tuple[int, Mapping[str, np.ndarray]]]) -> pa.Table:
    """The rows of some (experiment, arrays by restart) pairs."""
    schema = SCHEMAS["candidates"]
    if not runs:
        return empty_table(schema)
    counts = [len(arrays["restart"]) for _, arrays in runs]
    columns = {name: np.concatenate([arrays[name].ravel() for _, arrays in runs]) for name in runs[0][1]}
    parameters = np.repeat([arrays["theta"].shape[1] for _, arrays in runs], counts)
    theta = to_lists(columns.pop("theta"), parameters, schema.field("theta").type)
    columns["experiment"] = np.repeat([experiment for experiment, _ in runs], counts)
    plain: dict[str, Any] = {"setting": [setting] * len(parameters), "em": [em] * len(parameters), **columns}
    arrays = [theta if field.name == "theta" else to_arrow(plain[field.name], field.type) for field in schema]
    return pa.Table.from_arrays(arrays, schema=schema)


def candidate_arrays(table: pa.Table) -> dict[int, dict[str, np.ndarray]]:
    """Each experiment's arrays by restart, from rows that are in order of experiment."""
    if not len(table):
        return {}
    columns = {name: to_numpy(table[name]) for name in table.column_names if name not in ("setting", "em", "theta")}
    experiments, starts = np.unique(columns.pop("experiment"), return_index=True)
    flat, offsets = from_lists(table["theta"])
    stops = [*starts[1:], len(table)]
    by_experiment = {}
    for experiment, start, stop in zip(experiments.tolist(), starts, stops, strict=True):
        arrays = {name: column[start:stop] for name, column in columns.items()}
        arrays["theta"] = flat[offsets[start] : offsets[stop]].reshape(stop - start, -1)
        by_experiment[experiment] = arrays
    return by_experiment


def problem_row(setting: str, experiment: int, case: Case) -> Row:
    """An experiment's row of `problems`."""
    network = case.network
    row = {
        "setting": setting,
        "experiment": experiment,
        "structure": described(network),
        "theta": network.theta if network.has_tables else None,
        "data": case.data.values.ravel(),
        "realised_missing": case.realised_missing,
        "complete": None if case.before_hiding is None else case.before_hiding.values.ravel(),
    }
    if case.fold is not None:
        row |= {"weights": case.data.weights, "test": case.fold.values.ravel(), "test_weights": case.fold.weights}
    return row


def case_of_row(row: Row, seed: int, record: SettingRecord) -> Case:
    """The experiment that a row of `problems` holds, in a sweep with this seed."""
    held = {name: value for name, value in row.items() if isinstance(value, np.ndarray) and len(value)}
    network = parse_structure(row["structure"])
    if "theta" in held:
        network = network.with_theta(held["theta"])

    def rows(values: str, weights: str) -> Dataset:
        return Dataset(network, held[values].reshape(-1, len(network.names)), held.get(weights))

    return Case(
        network,
        data=rows("data", "weights"),
        before_hiding=rows("complete", "weights") if "complete" in held else None,
        fold=rows("test", "test_weights") if "test" in held else None,
        seed=(seed, record.data_key, row["experiment"]),
        fixed=record.fixed,
        target=record.target,
    )


def described(network: Network) -> str:
    """Its nodes, states and arcs, for a column `structure`."""
    return _describe(network.name, network.names, network.states, network.parents)


@lru_cache(maxsize=8)
def parse_structure(text: str) -> Network:
    """The network that was `described`, with no CPTs."""
    found = json.loads(text)
    return Network(found["states"], found["parents"], name=found["name"])


@lru_cache(maxsize=8)
def _describe(name: str, names: tuple[str, ...], states: tuple, parents: tuple) -> str:
    by_name = {node: [names[parent] for parent in own] for node, own in zip(names, parents, strict=True)}
    return json.dumps({"name": name, "states": dict(zip(names, states, strict=True)), "parents": by_name})


def _arrays(column: pa.ChunkedArray) -> list[np.ndarray | None]:
    if column.null_count == len(column):
        return [None] * len(column)
    flat, offsets = from_lists(column)
    lists = [flat[start:stop] for start, stop in itertools.pairwise(offsets)]
    if not column.null_count:
        return list(lists)
    return [values if is_valid else None for values, is_valid in zip(lists, column.is_valid().to_pylist(), strict=True)]
