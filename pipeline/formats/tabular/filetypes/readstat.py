"""The data files of SPSS, Stata and SAS, through pyreadstat."""

import io
import math
import struct
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline._option_names import option
from pipeline._subprocesses import ProcessEndedError, Subprocess
from pipeline.formats.encoding import files
from pipeline.formats.encoding.foreign import library
from pipeline.formats.tabular.filetypes.frames import from_pandas
from pipeline.formats.tabular.filetypes.labelled import labelled
from pipeline.formats.tabular.grid import MAX_DATA_BYTES, MAX_DATA_CELLS, Grid, check_size
from pipeline.formats.tabular.options import ReadOptions
from pipeline.model import InputError
from pipeline.model.errors import located, notify

PACKAGES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}  # by pyreadstat's reader
_XPORT_RECORD = 80
_SAV_LAYOUT = 64  # the place in the header of the layout code, which shows the order of bytes


def read_package_file(content: bytes, source: str, kind: str, options: ReadOptions) -> Grid:
    """Value labels take the place of their codes, unless the options say that the codes are indices of states."""
    keywords: dict[str, Any] = {"output_format": "dict"}
    if kind == "sav":
        keywords["user_missing"] = True  # It then says which codes those are, so that their labels are no states.
    if options.encoding and kind != "por":
        keywords["encoding"] = options.encoding
    if kind == "xport" and len(content) % _XPORT_RECORD:  # It does not say how many rows it has.
        raise InputError(f"this file of SAS is cut short, within a record of {_XPORT_RECORD} bytes")
    columns, metadata = _read(kind, content, keywords)
    labels = metadata.variable_value_labels | (
        _catalogued(source, metadata, options) if PACKAGES[kind] == "SAS" else {}
    )
    series = {
        name: _series(name, values, metadata, {} if options.codes else labels.get(name, {}))
        for name, values in columns.items()
    }
    if len(series) < metadata.number_columns:
        raise InputError("two of its columns have the same name")
    weighted_by = _weight_column(content, metadata) if kind == "sav" else None
    return replace(from_pandas(pd.DataFrame(series)), source=source, weighted_by=weighted_by)


def _weight_column(content: bytes, metadata: Any) -> str | None:
    """The one by which SPSS weights the cases, which pyreadstat does not tell.

    The header gives its place, from 1, among the slots of 8 bytes in which a case is kept.
    """
    layout, _, _, wanted = struct.unpack_from("<4i", content, _SAV_LAYOUT)
    if layout not in (2, 3):
        *_, wanted = struct.unpack_from(">4i", content, _SAV_LAYOUT)
    slot = 1
    for name in metadata.column_names:
        if slot == wanted:
            return name
        is_text = metadata.readstat_variable_types[name] == "string"
        width = metadata.variable_storage_width[name] if is_text else 8
        n_cuts = (width - 1) // 252 if width > 256 else 0  # Longer text takes 256 bytes for each 252.
        slot += math.ceil((width + 4 * n_cuts) / 8)
    return None


def _read(kind: str, content: bytes, keywords: dict[str, Any]) -> tuple[Any, Any]:
    """The columns and the metadata. A damaged file can crash pyreadstat, which therefore has a process of its own."""
    package = PACKAGES.get(kind, "SAS")
    read = getattr(library("pyreadstat", "readstat", f"a file of {package}"), f"read_{kind}")
    try:
        with Subprocess(quiet=True) as process:
            if kind in PACKAGES:
                _, metadata = process.call(partial(read, io.BytesIO(content), metadataonly=True, **keywords))
                check_size(metadata.number_rows or 0, metadata.number_columns)
                keywords = keywords | {"row_limit": MAX_DATA_CELLS // max(metadata.number_columns, 1) + 1}
            return process.call(partial(read, io.BytesIO(content), **keywords))
    except InputError:
        raise
    except ProcessEndedError:
        raise InputError(f"this file of {package} is damaged, or too large for the memory") from None
    except Exception as error:  # It has errors of its own, and lets through those of decoding and of dates.
        is_of_text = isinstance(error, UnicodeError) or "encoding" in str(error)
        hint = f"; name the encoding of its text with {option('encoding')}" if is_of_text else ""
        raise InputError(f"this is not a readable file of {package} ({str(error)[:200]}){hint}") from None


def _series(name: str, values: list[Any], metadata: Any, labels: dict[Any, str]) -> Any:
    """The labels of Stata's and SAS's own missing values, `.a` to `.z`, come under letters."""
    stored = metadata.readstat_variable_types[name]
    is_text = stored == "string"
    codes = pd.Series(values, dtype=np.float32 if stored == "float" and not _are_dates(values) else None)
    ranges = metadata.missing_ranges.get(name, [])

    def is_missing(code: Any) -> bool:
        is_comparable = isinstance(code, str if is_text else int | float)
        if not is_comparable:
            return isinstance(code, str)
        return code == "" or code != code or any(own["lo"] <= code <= own["hi"] for own in ranges)

    return labelled(codes, labels, is_missing) if (labels or ranges) and not _are_dates(values) else codes


def _are_dates(values: list[Any]) -> bool:
    return hasattr(next((value for value in values if value is not None and value == value), None), "isoformat")


def _catalogued(source: str, metadata: Any, options: ReadOptions) -> dict[str, dict[Any, str]]:
    """By column. SAS keeps value labels in a catalogue, which is looked for beside the data."""
    data = Path(source).expanduser()
    for path in (data.with_suffix(".sas7bcat"), data.with_name("formats.sas7bcat")):
        if path.is_file():
            with located(str(path)):
                content = files.read_bytes(path, MAX_DATA_BYTES)
                formats = _read("sas7bcat", content, {"encoding": options.encoding, "output_format": "dict"})[
                    1
                ].value_labels
            found = {name: formats[own] for name, own in metadata.variable_to_label.items() if own in formats}
            if found:
                notify(f"{source}: the value labels are those of {path.name}")
                return found
    return {}
