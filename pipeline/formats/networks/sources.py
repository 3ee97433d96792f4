"""Anything that a user may pass as a network."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from pipeline.formats.encoding import files
from pipeline.formats.encoding.foreign import UNREAD_NETWORKS, naming_format
from pipeline.formats.encoding.r_objects import is_r_file
from pipeline.formats.networks import network_files
from pipeline.formats.networks.original import FileText
from pipeline.formats.networks.peers import from_peer
from pipeline.formats.networks.structures import arcs
from pipeline.formats.tabular.grid_files import is_frame, is_workbook, package_format
from pipeline.model import InputError, Network
from pipeline.model.errors import located
from pipeline.model.network import Structure

_ARC_LISTS = (".csv", ".tsv", ".txt", ".arcs")


def load_model(source: Any, encoding: str | None = None) -> Network | Structure:
    """A network, a file in that `encoding`, a built-in name, a graph as text, arcs, or a model of another library."""
    if isinstance(source, Network | Structure):
        return source
    if isinstance(source, str) and not os.path.isfile(source):
        if source in network_files.BUILTIN_NETWORKS:
            return network_files.builtin_network(source)
        if arcs.is_model_string(source):
            return arcs.from_model_string(source)
        if (kind := network_files.find_format(source, "")) in ("dot", "dagitty"):
            return network_files.parse_file(FileText(source, "utf-8"), kind)
        if source.lstrip().startswith("[") and not files.extension(source):
            raise InputError(f"{source!r} is neither a file nor a whole model string such as [A][B|A][C|A:B]")
    if isinstance(source, str | os.PathLike):
        return read_model(source, encoding)
    if (model := from_peer(source)) is not None:
        return model
    if is_frame(source):
        return arcs.from_frame(source)
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        return arcs.from_arcs(source)
    raise InputError(f"a network must be a Network, a file's path, a model string or arcs, not {type(source).__name__}")


def read_network(path: files.PathLike, encoding: str | None = None) -> Network:
    """Read a network that has states, gzipped or not. The content tells the format; failing that, the name."""
    model = read_model(path, encoding)
    if isinstance(model, Structure):
        raise InputError(f"{path}: this is a bare structure: it has no states until it is fitted to data")
    return model


def read_model(path: files.PathLike, encoding: str | None) -> Network | Structure:
    """Whatever a file holds."""
    with located(str(path)), naming_format(path, UNREAD_NETWORKS):
        content = files.read_bytes(path, network_files.MAX_NETWORK_BYTES)
        if is_workbook(content):
            return arcs.from_workbook(content)
        if is_r_file(content, path):
            from pipeline.formats.networks.filetypes import bnlearn

            return bnlearn.read(content, encoding)
        if package_format(content, path):
            raise InputError("this is a file of data. The network comes first, then the data")
        file = network_files.text_of(content, encoding)
        del content
        if arcs.is_model_string(file.text):
            return arcs.from_model_string(file.text)
        kind = network_files.find_format(file.text, path)
        if kind is None and files.extension(path) in _ARC_LISTS:
            return arcs.from_arc_text(file.text)
        return network_files.parse_file(file, kind)
