"""Draws from a posterior as a Parquet file, which docs/reference/posterior-file.md describes."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic import BaseModel, Field, ValidationError

from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.errors import located, quoted
from pipeline.model.graphs import parents_by_name
from pipeline.model.posterior import MAX_DRAWN_VALUES, DrawnGraph, Parameters, Posterior, require_holdable

FORMAT = 2  # A file that has no graphs is written in format 1.
MAX_POSTERIOR_BYTES = 2**31
MAX_GRAPHS = 1000
_KEY = b"bnsweep.posterior"
_LABELS = ("kind", "node", "given", "state")
_GROUP_VALUES = 2**22
_SUM_TOLERANCE = 1e-3


class _Node(BaseModel, strict=True):
    name: str
    states: list[str]
    parents: list[str]
    off: list[str] | None = None  # of a noisy-MAX node: each parent's off state, and then its own
    informative: bool = False


class _Graph(BaseModel, strict=True):
    draws: int = Field(ge=1)
    parents: list[list[str]]  # of each node


class _Header(BaseModel, strict=True):
    format: Literal[1, 2]
    chains: int = Field(ge=1)
    draws: int = Field(ge=1)  # of each chain
    converged: bool
    nodes: list[_Node]
    graphs: list[_Graph] = Field(default=[], max_length=MAX_GRAPHS)


def require_posterior_writable(path: PathLike) -> None:
    """Fail now, before long work, if draws cannot go to this file."""
    if not str(path).lower().endswith((".parquet", ".pq")):
        raise InputError(f"{path}: a posterior is written as Parquet, so end the name in .parquet")
    files.require_writable(path)


def write_posterior(draws: Posterior, path: PathLike) -> None:
    """Write the draws. The old file stays until the new is whole."""
    require_posterior_writable(path)
    require_holdable(len(draws), draws.parameters.size)
    precision = draws.steps[0].dtype
    fields = [(name, pa.string()) for name in _LABELS]
    fields += [("mean", pa.float64()), ("draws", pa.list_(pa.from_numpy_dtype(precision)))]
    if draws.graphs:
        fields.append(("graph", pa.int32()))
    schema = pa.schema(fields, {_KEY: _header_of(draws).model_dump_json(exclude_defaults=True)})
    with files.replacing(path) as file, pq.ParquetWriter(file, schema, use_dictionary=list(_LABELS)) as writer:
        for number, own in enumerate([draws, *(graph.draws for graph in draws.graphs)]):
            for columns in _row_groups(own, precision):
                of_graph = [np.full(len(columns[0]), number, np.int32)] if draws.graphs else []
                writer.write_table(pa.table(columns + of_graph, schema=schema))


def _row_groups(draws: Posterior, precision: np.dtype) -> Iterator[list[Any]]:
    labels = draws.parameters.labels()
    step = max(_GROUP_VALUES // len(draws), 1)
    for first in range(0, draws.parameters.size, step):
        chosen = slice(first, first + step)
        values = draws.values(range(len(draws)), chosen).T.astype(precision, order="C")
        lists = pa.ListArray.from_arrays(np.arange(len(values) + 1, dtype=np.int32) * len(draws), values.ravel())
        names = zip(*itertools.islice(labels, step), strict=True)
        yield [*map(list, names), draws.mean[chosen], lists]


def _header_of(draws: Posterior) -> _Header:
    parameters = draws.parameters
    network = parameters.network
    nodes = []
    for node, name in enumerate(network.names):
        parents = [network.names[parent] for parent in network.parents[node]]
        own = _Node(name=name, states=list(network.states[node]), parents=parents, informative=node in parameters.rates)
        if node in parameters.noisy_max:
            pairs = zip(network.family(node), parameters.noisy_max[node].off, strict=True)
            own.off = [network.states[member][state] for member, state in pairs]
        nodes.append(own)
    graphs = [_Graph(draws=len(own.draws), parents=list(parents_by_name(own.network).values())) for own in draws.graphs]
    return _Header(
        format=2 if graphs else 1,
        chains=draws.n_chains,
        draws=len(draws.steps),
        converged=draws.converged,
        nodes=nodes,
        graphs=graphs,
    )


def read_posterior(path: PathLike) -> Posterior:
    """The draws in a file, for the structure that the file describes. Every part is checked against the others."""
    with located(path):
        content = files.read_bytes(path, MAX_POSTERIOR_BYTES)
        try:
            return _read(pq.ParquetFile(pa.BufferReader(content)))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"this is not a readable Parquet file ({error})") from None


class _Section(NamedTuple):
    """The rows of one graph."""

    parameters: Parameters
    chains: int
    draws: int  # of each chain


def _read(file: Any) -> Posterior:
    header = _read_header(file.schema_arrow.metadata or {})
    chosen = _parameters_of(header)
    sections = [_Section(chosen, header.chains, header.draws), *_sections_of_graphs(header, chosen.network)]
    _check_layout(file, sections)
    content = file.read([*_LABELS, "mean", "draws"], use_threads=False)
    content.validate(full=True)
    parts = []
    first = 0
    for section in sections:
        parts.append(_read_section(content.slice(first, section.parameters.size), section, first, header.converged))
        first += section.parameters.size
    graphs = [DrawnGraph(own.parameters.network.with_theta(own.mean_tables), own) for own in parts[1:]]
    return replace(parts[0], graphs=tuple(graphs))


def _sections_of_graphs(header: _Header, chosen: Network) -> Iterator[_Section]:
    states = dict(zip(chosen.names, chosen.states, strict=True))
    n_values = 0
    for number, graph in enumerate(header.graphs, 1):
        with located(f"its metadata, graph {number}"):
            if len(graph.parents) != len(states):
                raise InputError(f"it has the parents of {len(graph.parents):,} nodes, and there are {len(states):,}")
            network = Network(states, dict(zip(states, graph.parents, strict=True)))
            n_values += graph.draws * network.n_cells
            require_holdable(1, n_values)
        yield _Section(Parameters(network, {}, ()), 1, graph.draws)


def _read_section(content: Any, section: _Section, first: int, converged: bool) -> Posterior:
    """`first` is the number of rows before it."""
    parameters = section.parameters
    n_draws = section.chains * section.draws
    _check_labels(content, parameters, first)
    lengths = pc.list_value_length(content["draws"]).fill_null(0).to_numpy()
    if (lengths != n_draws).any():
        row = int(np.argmax(lengths != n_draws))
        raise InputError(f"row {first + row + 1} has {lengths[row]:,} draws, and the metadata promise {n_draws:,}")
    values = pc.list_flatten(content["draws"]).to_numpy().reshape(parameters.size, n_draws)
    mean = content["mean"].to_numpy().astype(np.float64)
    _check_probabilities("mean", mean[:, None], parameters, first)
    _check_probabilities("draws", values, parameters, first)
    return Posterior(
        parameters,
        mean,
        is_constant=(values == mean.astype(values.dtype)[:, None]).all(axis=1),
        steps=list(values.reshape(parameters.size, section.chains, section.draws).transpose(2, 0, 1)),
        places=np.arange(parameters.size),
        converged=converged,
    )


def _read_header(metadata: dict[bytes, bytes]) -> _Header:
    if _KEY not in metadata:
        raise InputError(f"this is not a posterior file, as fit writes one: its metadata lack {_KEY.decode()}")
    try:
        found = json.loads(metadata[_KEY])
    except (ValueError, RecursionError):
        raise InputError(f"its metadata {_KEY.decode()} are not JSON") from None
    version = found.get("format") if isinstance(found, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"it has posterior format {version}, and this bnsweep reads up to {FORMAT}; upgrade it")
    try:
        return _Header.model_validate(found)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join([_KEY.decode(), *map(str, fault["loc"])])
        raise InputError(f"its metadata are damaged at {place}: {fault['msg']}") from None


def _parameters_of(header: _Header) -> Parameters:
    states = {node.name: node.states for node in header.nodes}
    if len(states) < len(header.nodes):
        raise InputError("its metadata list a node twice")
    network = Network(states, {node.name: node.parents for node in header.nodes})
    off = {}
    for position, node in enumerate(header.nodes):
        if node.off is None:
            continue
        choices = [states[member] for member in [*node.parents, node.name]]
        choices[-1] = [node.states[0], node.states[-1]]
        if len(node.off) != len(choices) or not all(map(list.__contains__, choices, node.off)):
            raise InputError(f"its metadata give {quoted(node.name)} off states that its family cannot have")
        pairs = zip(network.family(position), node.off, strict=True)
        off[position] = tuple(network.states[member].index(state) for member, state in pairs)
    return Parameters(network, off, [position for position, node in enumerate(header.nodes) if node.informative])


def _check_layout(file: Any, sections: list[_Section]) -> None:
    """The columns and the stated sizes, before anything is unpacked."""
    require_holdable(sections[0].chains * sections[0].draws, sections[0].parameters.size)
    n_parameters = sum(section.parameters.size for section in sections)
    schema = file.schema_arrow
    for name in (*_LABELS, "mean", "draws"):
        if schema.names.count(name) != 1:
            raise InputError(f"a posterior file needs one column {name!r}")
    draws_type = schema.field("draws").type
    is_list = pa.types.is_list(draws_type) or pa.types.is_large_list(draws_type)
    if not (is_list and pa.types.is_floating(draws_type.value_type) and schema.field("mean").type == pa.float64()):
        raise InputError("the column 'mean' must hold doubles, and 'draws' lists of floats")
    metadata = file.metadata
    if metadata.num_rows != n_parameters:
        raise InputError(f"it has {metadata.num_rows:,} rows, and the network in its metadata needs {n_parameters:,}")
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    n_values = sum(group.column(place).num_values for group in groups for place in range(group.num_columns))
    if n_values > 2 * MAX_DRAWN_VALUES * min(len(sections), 2):
        raise TooLargeError(f"it unpacks to {n_values:,} values; the limit is {MAX_DRAWN_VALUES:,} probabilities")


def _check_labels(content: Any, parameters: Parameters, first: int) -> None:
    found = zip(*(content[name].to_pylist() for name in _LABELS), strict=True)
    for row, (label, wanted) in enumerate(zip(found, parameters.labels(), strict=True), first + 1):
        if label != wanted:
            raise InputError(f"row {row} is labelled {label}, where {wanted} belongs; the rows must keep their order")


def _check_probabilities(column: str, values: np.ndarray, parameters: Parameters, first: int) -> None:
    """`values` is [parameter, draw]."""
    is_valid = ((values >= 0) & (values <= 1)).all(axis=1)
    if not is_valid.all():
        raise InputError(f"row {first + np.argmin(is_valid) + 1}, column {column!r}: a value is not a probability")
    starts = parameters.row_starts()
    errors = np.abs(np.add.reduceat(values[: starts[-1]], starts[:-1]) - 1).max(axis=1)
    if errors.max() > _SUM_TOLERANCE:
        row = int(errors.argmax())
        raise InputError(
            f"rows {first + starts[row] + 1} to {first + starts[row + 1]}, column {column!r}: they do not sum to 1"
        )
