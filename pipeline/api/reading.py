"""Networks and data, in and out."""

from collections.abc import Mapping, Sequence
from typing import Any

from pipeline import formats
from pipeline.api.fit_result import FitResult
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.networks.sources import load_model
from pipeline.formats.tabular.options import ReadOptions, texts
from pipeline.formats.tabular.reading import Hidden, read_against
from pipeline.model import Dataset, InputError, Network
from pipeline.model.network import Structure

HiddenNodes = str | Sequence[str] | Mapping[str, int | None]


def read_network(source: Any, data: Any = None, *, hidden: HiddenNodes = (), **reading: Any) -> Network:
    """A network from a file, from the name "asia" or "alarm", or from a pgmpy or pyAgrum model.

    A bare structure (a model string, pairs of parent and child, or a CSV of them) takes its states from `data`.
    """
    model, options = model_of(source), ReadOptions.of(reading)
    if isinstance(model, Network):
        return model
    if data is None:
        raise InputError(f"{_described(source)} is a bare structure: it has no states until it is fitted to data")
    return read_against(data, model, options, hidden_nodes(hidden)).network


def write_network(network: Any, path: PathLike) -> None:
    """Write BIF, XMLBIF, XDSL or NET, by the ending of `path`. The old file stays until the new one is whole."""
    formats.write_network(read_network(network), path)


def read_data(source: Any, network: Any = None, **reading: Any) -> Dataset:
    """A file, DataFrame or Arrow table as state indices, with gaps. With no network, every column is a node.

    These keywords, which `fit`, `score` and `impute` take too, say how to read it:

    - `columns`: {node: column}, where the names differ. `ignore`: columns to set aside.
    - `weights`: the column of row weights.
    - `na`: more gap markers. `unknown="gap"` reads any value that is no state as a gap.
    - `codes=True`: whole numbers are state indices, counted from `first_code` (0 or 1).
    - `decimal`: "." or ",". `sheet`: the sheet of a workbook.
    - `states`: {node: its states}, for a bare structure.
    """
    return read_against(source, None if network is None else model_of(network), ReadOptions.of(reading)).data


def model_of(source: Any) -> Network | Structure:
    return source.network if isinstance(source, FitResult) else load_model(source)


def network_with_tables(source: Any) -> Network:
    model = model_of(source)
    if not isinstance(model, Network) or not model.has_tables:
        raise InputError(f"{_described(source)} is a bare structure, with no tables; fit it first")
    return model


def hidden_nodes(hidden: HiddenNodes) -> Hidden:
    return dict(hidden) if isinstance(hidden, Mapping) else dict.fromkeys(texts(hidden))


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name} = {value!r}: it must be a whole number, at least {least}")
    return int(value)


def _described(source: Any) -> str:
    return str(source) if isinstance(source, str) or hasattr(source, "__fspath__") else "the network"
