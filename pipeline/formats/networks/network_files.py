"""Network files: tell the format, then hand over to its module."""

import importlib
import re
from importlib import resources
from types import ModuleType
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.formats.networks.original import FileText, Original, keep_original
from pipeline.model import InputError, Network, suggest
from pipeline.model.errors import located
from pipeline.model.network import Structure

MAX_NETWORK_BYTES = 256 * 2**20
BUILTIN_NETWORKS = ("asia", "alarm")

_WRITTEN = {
    **dict.fromkeys([".xml", ".xmlbif", ".bifxml"], "xmlbif"),
    **{".bif": "bif", ".xdsl": "xdsl", ".net": "net", ".dne": "dne", ".dnet": "dne", ".dot": "dot", ".gv": "dot"},
}
_READ = {**_WRITTEN, ".dsc": "dsc", ".uai": "uai", ".dagitty": "dagitty"}
_EDITABLE = ("xdsl", "net", "dne")  # These have a module for writing, which can also edit the file that was read.
_STRUCTURES = ("dot", "dagitty", "tetrad")
_LEADING_COMMENTS = re.compile(r"(?:\s++|(?://|%|#)[^\n]*+|/\*.*?\*/)*+", re.S)
# A declaration that can be read a byte to a letter is not in UTF-16, whatever it says.
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["'](?!utf)([\w-]+)""", re.I)
_OPENINGS = {
    "xml": r"<",
    "dsc": r"belief\s+network\b",
    "bif": r"(?i:network|variable)\b[^{};,\n]*+\s*+\{",
    "net": r"net\s*\{|class\s+\w+\s*\{",
    "uai": r"(?:BAYES|MARKOV)\s",
    "dne": r"(?i:bnet)\s++\w++[^{};,\n]*+\s*+\{",
    "dot": r"""(?i:(?:strict\s++)?(?:di)?graph)\b\s*+(?:"[^"\n]*+"|[\w.]*+)\s*+\{""",
    "dagitty": r"(?i:p?dag|mag|pag)\b\s*+[\w.]*+\s*+\{",
    "tetrad": r"(?i:graph\s++nodes:)",
}


def builtin_network(name: str) -> Network:
    """A standard network with its published CPTs."""
    if name not in BUILTIN_NETWORKS:
        raise InputError(f"there is no built-in network {name!r}{suggest(name, BUILTIN_NETWORKS)}")
    return _module("bif").read((resources.files("pipeline") / "networks" / f"{name}.bif").read_text("utf-8"))


def write_network(network: Network, path: PathLike) -> None:
    """Write the format that the name ends in. The old file stays until the new is whole.

    A network that came from a file of that format is written as that file, with only its CPTs changed.
    """
    require_network_writable(network, path)
    kind = _written_kind(path)
    with files.replacing(path) as file, located(str(path)):
        if original := _original_for(network, kind):
            file.write(original.edited(_writer(kind).edits(original.file.text, original.network, network)))
        else:
            file.writelines(f"{line}\n".encode() for line in _writer(kind).write(network))


def require_network_writable(network: Network, path: PathLike) -> None:
    """Fail now, before a long fit, if the network's names cannot go to this file."""
    with located(str(path)):
        kind = _written_kind(path)
        if not _original_for(network, kind):
            _writer(kind).check(network)
            _check_diagram(network, kind)
    files.require_writable(path)


def _check_diagram(network: Network, kind: str) -> None:
    """Refuse a format that would lose some of an influence diagram."""
    utilities = network.declared.utilities
    if kind == "bif" and (utilities or network.declared.decisions):
        raise InputError(
            "BIF has no decision or utility nodes; write an influence diagram as .xdsl, .net, .dne or .xmlbif"
        )
    for name, utility in {} if kind == "dot" else utilities.items():
        if utility.is_sum and kind != "xdsl":
            raise InputError(f"the utility {name!r} is a weighted sum of others, which only XDSL can hold")
        if np.isnan(utility.values).any():
            raise InputError(f"the utility {name!r} lacks some of its values, so only its own format can hold it")


def holds_only_arcs(path: PathLike) -> bool:
    """Whether a file of this name would have no place for states and CPTs."""
    return _WRITTEN.get(files.extension(path)) == "dot"


def _original_for(network: Network, kind: str) -> Original | None:
    original = network.declared.original
    return original if original and original.suits(network, kind) else None


def text_of(content: bytes, encoding: str | None = None) -> FileText:
    """A network file, decoded. The user's `encoding` comes before the one that XML declares."""
    declaration = _DECLARED_ENCODING.match(content)
    encoding = files.encoding_of(content, encoding or (declaration[1].decode() if declaration else None))
    text = files.decode(content, encoding, option("network_encoding"))
    file = FileText(text.lstrip("\ufeff"), encoding)  # A second byte order mark.
    if not file.text or file.text.isspace():
        raise InputError("the file is empty")
    return file


def find_format(text: str, path: PathLike) -> str | None:
    """The format that the text opens like; failing that, the one that the name ends in; failing that, None."""
    comments = _LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    for kind, opening in _OPENINGS.items():
        if re.compile(opening).match(text, start):
            return kind
    return _READ.get(files.extension(path))


def parse_file(file: FileText, kind: str | None) -> Network | Structure:
    """What the file holds, whose format `find_format` gave. Of the two XML formats, the root element decides."""
    if kind is None:
        raise InputError(
            "this is not a network file in BIF, XMLBIF, XDSL, NET, DNE, DSC, UAI or R's formats, "
            "nor a graph in DOT, dagitty or Tetrad's text"
        )
    content: Any = file.text
    if kind in ("xml", "xmlbif", "xdsl"):
        from pipeline.formats.encoding.markup import parse_xml

        content = parse_xml(file.text)
        if content.tag not in ("bif", "smile"):
            raise InputError(f"the XML is neither XMLBIF nor XDSL: its root is <{content.tag}>, not <BIF> or <smile>")
        kind = "xmlbif" if content.tag == "bif" else "xdsl"
    model = _module(kind).read(content, file.encoding) if kind == "dne" else _module(kind).read(content)
    if kind in _EDITABLE and not (kind == "xdsl" and _module(kind).is_from_agrum(content)):
        keep_original(model, kind, file)
    return model


def _written_kind(path: PathLike) -> str:
    if files.extension(path) not in _WRITTEN:
        raise InputError(
            f"to write a network, end the name in one of {', '.join(sorted(_WRITTEN))} (and .gz, if you like)"
        )
    return _WRITTEN[files.extension(path)]


def _writer(kind: str) -> ModuleType:
    return _module(f"{kind}_writing" if kind in _EDITABLE else kind)


def _module(name: str) -> ModuleType:
    """A format's code is imported when it is first needed, which keeps a small fit's start short."""
    folder = "structures" if name in _STRUCTURES else "filetypes"
    return importlib.import_module(f"pipeline.formats.networks.{folder}.{name}")
