"""Formats that are read through an extra, and those that are known and not read."""

import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType

from pipeline.formats.encoding.files import PathLike, extension
from pipeline.model import InputError

# By the ending of a file's name: what it is, and how to convert it.
UNREAD_NETWORKS = {
    ".neta": "Netica's binary format; have Netica save the network as .dne",
    ".bgum": "pyAgrum's binary format; load it in pyAgrum and pass the model, or have saveBN write .bifxml",
    ".jgum": "pyAgrum's JSON format; load it in pyAgrum and pass the model, or have saveBN write .bifxml",
    ".o3prm": "pyAgrum's O3PRM format; load it in pyAgrum and pass the model, or have saveBN write .bifxml",
    ".hkb": "Hugin's binary format; have Hugin save the network as .net",
    ".dsl": "GeNIe's old format; have GeNIe save the network as .xdsl",
    ".erg": "Ergo's format; open it in GeNIe, and save the network as .xdsl",
    ".xbl": "BayesiaLab's format; have BayesiaLab export the network as .bif, .net or .dne",
    ".pgmx": "OpenMarkov's format; have OpenMarkov save the network in XMLBIF",
    ".cmpx": "agena.ai's format; write its arcs as a CSV file of from,to, and learn the CPTs",
    ".pkl": "a Python pickle, which is never opened; load it yourself, and pass the model",
}
UNREAD_DATA = {
    ".ods": "an OpenDocument spreadsheet; save it as xlsx or CSV",
    ".xlsb": "Excel's binary workbook; save it as xlsx or CSV",
    ".numbers": "a spreadsheet of Numbers; export it as xlsx or CSV",
    ".jmp": "a table of JMP; have JMP save it as xlsx or CSV",
    ".mat": "a file of MATLAB; have writetable save it as CSV",
    ".sas7bcat": "a catalogue of SAS formats; pass the .sas7bdat file that lies beside it",
    **dict.fromkeys([".feather", ".arrow"], "an Arrow file; save it as Parquet, or pass the table"),
    **dict.fromkeys([".fst", ".qs"], "a file of an R package; have saveRDS save the data frame"),
    **dict.fromkeys([".mdb", ".accdb"], "a database of Access; export the table as xlsx or CSV"),
    ".pkl": "a Python pickle, which is never opened; load it yourself, and pass the DataFrame",
}


@contextmanager
def naming_format(path: PathLike, unread: Mapping[str, str]) -> Iterator[None]:
    """If a file cannot be read, and its name says that it is in one of these formats, the error says that instead."""
    try:
        yield
    except InputError as error:
        if extension(path) not in unread or str(error).startswith("cannot read the file"):
            raise
        raise InputError(f"this is {unread[extension(path)]}") from None


def library(module: str, extra: str, what: str) -> ModuleType:
    """The module that reads a kind of file, or an error that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{what} needs {module}: install the extra, with pip install ".[{extra}]"') from None
