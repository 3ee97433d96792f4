"""Networks and data, in and out."""

from collections.abc import Mapping, Sequence
from typing import Any

from pipeline import formats
from pipeline.analysis.result import FitResult
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.networks.network_files import holds_only_arcs
from pipeline.formats.networks.sources import load_model
from pipeline.formats.tabular.observations import Hidden, read_against
from pipeline.formats.tabular.options import ReadOptions, by_name, texts
from pipeline.model import Dataset, InputError, Network
from pipeline.model.network import Structure
from pipeline.model.placeholders import with_decisions_open, with_stand_ins

HiddenNodes = str | Sequence[str] | Mapping[str, int | str | None]


def read_network(source: Any, data: Any = None, *, hidden: HiddenNodes = (), **reading: Any) -> Network:
    """Read a network from a file, a name or another library's model, or build one from a structure and data.

    Parameters
    ----------
    source : path, str, Network, FitResult, model, or pairs
        A BIF, XMLBIF, XDSL, NET, DNE, DSC or UAI file, gzipped or not; the name "asia" or "alarm"; a `Network` or a
        `FitResult`; or a pgmpy or pyAgrum model. Or a bare structure, which has arcs but no states: a model string such
        as `"[A][B|A]"`; pairs of parent and child; a CSV file or DataFrame of such pairs, or of an adjacency matrix
        whose rows are parents; DOT, dagitty or Tetrad's graph text; or a networkx graph.
    data : path, DataFrame, Arrow table, or dict of columns, optional
        The rows in which a bare structure finds its states. Any other source ignores them.
    hidden : str, sequence of str, or dict, default ()
        The nodes of a bare structure that no column holds. Each has two states, unless a dict gives
        {node: its number of states}.
    **reading
        How to read `data`: the keywords of `read_data`. With no data, `encoding` is that of the network's file.

    Returns
    -------
    Network
        One that comes from a bare structure, or from a file with placeholder CPTs, has none until it is fitted.

    Raises
    ------
    InputError
        If the source cannot be read, or is a bare structure and there is no `data`.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> bn.read_network("asia").names[:3]
    ('asia', 'tub', 'smoke')
    >>> days = pd.DataFrame({"rain": ["yes", "no"], "grass": ["wet", "dry"]})
    >>> bn.read_network("[rain][grass|rain]", days).states
    (('no', 'yes'), ('dry', 'wet'))
    """
    options = ReadOptions.of(reading)
    model = model_of(source, options.network_encoding or (options.encoding if data is None else None))
    if isinstance(model, Network):
        return model
    if data is None:
        raise InputError(f"{_described(source)} is a bare structure: it has no states until it is fitted to data")
    return read_against(data, model, options, hidden_nodes(hidden)).network


def write_network(network: Any, path: PathLike, *, network_encoding: str | None = None) -> None:
    """Write a network to a file. An old file of that name stays until the new one is whole.

    A network that came from XDSL, NET or DNE, and goes to the same, is written as that file with new CPTs.

    Parameters
    ----------
    network : Network, FitResult, path, "asia", "alarm", or a pgmpy or pyAgrum model
        What to write.
    path : str or Path
        Its ending chooses the format: .bif; .xmlbif, .bifxml or .xml; .xdsl; .net; .dne; or .dot, which holds only the
        arcs, and so also takes a bare structure. A further .gz compresses it.
    network_encoding : str, optional
        The encoding of a network's file that is not UTF-8, such as "cp1252".

    Raises
    ------
    InputError
        If the ending is none of those, the format cannot hold the network's names, or `path` is no place for a file.

    Examples
    --------
    >>> import pipeline as bn
    >>> bn.write_network("asia", "asia.xdsl")
    >>> len(bn.read_network("asia.xdsl").names)
    8
    """
    formats.write_network(writable(network, path, network_encoding), path)


def writable(source: Any, path: PathLike, encoding: str | None = None) -> Network:
    """Whatever a user passed as a network, for that file. A bare structure can go to one that holds only arcs."""
    model = model_of(source, encoding)
    if isinstance(model, Network):
        return model
    if not holds_only_arcs(path):
        raise InputError(f"{_described(source)} is a bare structure: it has no states until it is fitted to data")
    return Network(dict.fromkeys(model.names, ("any",)), model.parents, labels=model.labels)


def read_data(source: Any, network: Any = None, **reading: Any) -> Dataset:
    """Read rows with missing values, as the indices of their states.

    `fit`, `score`, `impute` and `read_network` read their data in the same way, and take the same keywords.

    Parameters
    ----------
    source : path, DataFrame, Arrow table, dict of columns, or NumPy array
        A file may be CSV, TSV, Parquet, xlsx, ARFF or a case file of Netica's. A number falls into the state whose
        interval holds it, if it is no state's own name.
    network : anything that `read_network` takes, optional
        The nodes to find among the columns, and their states. By default every column is a node, whose states are
        found in the data.
    **reading
        Any of the keywords below.

    Other Parameters
    ----------------
    columns : dict, optional
        {node: column}, where their names differ.
    ignore : str or sequence of str, optional
        Columns that are no node's, whatever their names.
    weights : str, optional
        The column of row weights. By default it is `NumCases`, and without that each row counts once.
    weight_kind : {"counts", "survey"}, optional
        Whether a weight is a count of rows that were seen, or says how many of a population its row stands for. A fit
        needs it wherever the column's name and its numbers leave that in doubt.
    na : str, sequence of str, or dict, optional
        More texts that mark a missing value: in every column, or as {column: texts}.
    unknown : {"error", "gap"}, default "error"
        What a value is that is none of its node's states.
    codes : bool, optional
        Whether whole numbers are the indices of states. By default they are not; but where a node's states are
        intervals, and its numbers may be either indices or measurements, that is an error until you say which.
    first_code : {0, 1}, default 0
        The code of a node's first state, with `codes=True`.
    decimal : {".", ","}, optional
        The decimal mark. By default it is worked out from the data.
    sheet : str, optional
        The name of the sheet to read, in a workbook.
    encoding, network_encoding : str, optional
        The encoding of the data's file, and of the network's, such as "cp1252". By default a file is read by its
        byte-order mark, or else as UTF-8; XML goes by its declaration.
    states : dict, optional
        {node: its states}, for a bare structure. By default they are found in the data.
    names : sequence of str, optional
        The columns' names, for an array or for a file that has no header.
    values : dict, optional
        {node: {text: the state that it is}}. The text may be empty, and the node "*" is every node.
    bins : dict, optional
        {node: how many bins of equal weight, or their edges}, for a bare structure's numeric columns. Each bin is
        closed on the left, and the last on both sides.

    Returns
    -------
    Dataset
        Its `values[row, node]` is a state's index, or -1 for a missing value. It also has `weights[row]`, and the
        nodes' `names` and `states`.

    Raises
    ------
    InputError
        If the data cannot be read or do not match the network. The message names the place and the cause.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline as bn
    >>> days = pd.DataFrame({"rain": ["yes", "no", "unsure"], "count": [3, 5, 1]})
    >>> data = bn.read_data(days, weights="count", na="unsure")
    >>> data.names, data.states
    (('rain',), (('no', 'yes'),))
    >>> data.values.tolist(), data.weights.tolist()
    ([[1], [0], [-1]], [3.0, 5.0, 1.0])
    """
    options = ReadOptions.of(reading)
    model = None if network is None else model_of(network, options.network_encoding)
    return read_against(source, model, options).data


def model_of(source: Any, encoding: str | None = None) -> Network | Structure:
    """Whatever a user passed as a network, loaded. It may be a bare structure."""
    return source.network if isinstance(source, FitResult) else load_model(source, encoding)


def network_with_tables(source: Any, encoding: str | None = None) -> Network:
    """Whatever a user passed as a network, loaded; or an error if it has no CPTs.

    Uniform rows stand in for decisions and for what is not yet learned, so an answer must pass `require_unreached`.
    """
    model = model_of(source, encoding)
    if isinstance(model, Network) and (whole := with_stand_ins(model)).has_tables:
        return with_decisions_open(whole)
    why = " (they are not yet learned)" if isinstance(model, Network) and model.declared.unlearned else ""
    raise InputError(f"{_described(source)} is a bare structure, with no CPTs{why}; fit it first")


def hidden_nodes(hidden: HiddenNodes) -> Hidden:
    """The argument `hidden` as {node: its number of states, or None if that was not given}."""
    return by_name(hidden) if isinstance(hidden, Mapping) else dict.fromkeys(texts(hidden))


def _described(source: Any) -> str:
    return str(source) if isinstance(source, str) or hasattr(source, "__fspath__") else "the network"
