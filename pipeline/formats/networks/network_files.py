"""Network files: tell the format, then hand over to its module."""

import importlib
import re
from importlib import resources
from types import ModuleType

from pipeline.formats.encoding import files
from pipeline.formats.encoding.files import PathLike
from pipeline.model import InputError, Network, suggest
from pipeline.model.errors import located

MAX_NETWORK_BYTES = 256 * 2**20
BUILTIN_NETWORKS = ("asia", "alarm")

_WRITERS = {".bif": "bif", ".xml": "xmlbif", ".xmlbif": "xmlbif", ".bifxml": "xmlbif", ".xdsl": "xdsl", ".net": "net"}
_READERS = {**_WRITERS, ".dsc": "dsc", ".uai": "uai"}
_LEADING_COMMENTS = re.compile(r"(?:\s++|(?://|%|#)[^\n]*+|/\*.*?\*/)*+", re.S)
_OPENINGS = {
    "xml": r"<",
    "dsc": r"belief\s+network\b",
    "bif": r"(?i:network|variable)\b[^{};,\n]*+\s*+\{",
    "net": r"net\s*\{|class\s+\w+\s*\{",
    "uai": r"(?:BAYES|MARKOV)\s",
}


def read_network(path: PathLike) -> Network:
    """Read BIF, XMLBIF, XDSL, NET, DSC or UAI, gzipped or not. The content tells the format; failing that, the name."""
    with located(str(path)):
        text = read_text(path)
        return parse_network(text, find_format(text, path))


def builtin_network(name: str) -> Network:
    """A standard network with its published tables."""
    if name not in BUILTIN_NETWORKS:
        raise InputError(f"there is no built-in network {name!r}{suggest(name, BUILTIN_NETWORKS)}")
    return parse_network((resources.files("pipeline") / "networks" / f"{name}.bif").read_text("utf-8"), "bif")


def write_network(network: Network, path: PathLike) -> None:
    """Write BIF, XMLBIF, XDSL or NET, by the name's ending, in UTF-8. The old file stays until the new is whole."""
    require_network_writable(network, path)
    with files.replacing(path) as file, located(str(path)):
        file.writelines(f"{line}\n".encode() for line in _writer(path).write(network))


def require_network_writable(network: Network, path: PathLike) -> None:
    """Fail now, before a long fit, if the network's names cannot go to this file."""
    with located(str(path)):
        _writer(path).check(network)
    files.require_writable(path)


def read_text(path: PathLike) -> str:
    """A network file's text, unzipped and decoded, with every line ending made a line feed."""
    content = files.read_bytes(path, MAX_NETWORK_BYTES)
    declaration = re.match(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w-]+)""", content, re.I)
    declared = declaration[1].decode() if declaration else None
    text = content.decode(files.find_encoding(content, str(path), declared))
    text = text.lstrip("\ufeff").rstrip("\x1a")  # A second byte order mark, and DOS's end of file.
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def find_format(text: str, path: PathLike) -> str | None:
    """The format that the text opens like; failing that, the one that the name ends in; failing that, None."""
    comments = _LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    for kind, opening in _OPENINGS.items():
        if re.compile(opening).match(text, start):
            return kind
    return _READERS.get(files.extension(path))


def parse_network(text: str, kind: str | None) -> Network:
    """The network in `text`, whose format `find_format` gave. Of the two XML formats, the root element decides."""
    if kind is None:
        raise InputError("this is not a network file in BIF, XMLBIF, XDSL, NET, DSC or UAI")
    if kind not in ("xml", "xmlbif", "xdsl"):
        return _module(kind).read(text)
    from pipeline.formats.encoding.markup import parse_xml

    root = parse_xml(text)
    if root.tag not in ("bif", "smile"):
        raise InputError(f"the XML is neither XMLBIF nor XDSL: its root is <{root.tag}>, not <BIF> or <smile>")
    return _module("xmlbif" if root.tag == "bif" else "xdsl").read(root)


def _writer(path: PathLike) -> ModuleType:
    if files.extension(path) not in _WRITERS:
        raise InputError(f"to write a network, end the name in one of {', '.join(_WRITERS)} (and .gz, if you like)")
    return _module(_WRITERS[files.extension(path)])


def _module(name: str) -> ModuleType:
    """A format's code is imported when it is first needed, which keeps a small fit's start short."""
    return importlib.import_module(f"pipeline.formats.networks.{name}")
