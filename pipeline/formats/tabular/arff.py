"""Weka's ARFF: dense and sparse rows, and their weights."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pipeline.formats.tabular.grid import Column, Grid, Row, from_rows, text_of
from pipeline.model import InputError
from pipeline.model.errors import located, quoted

_STRING = r"""(?<!\\)(?:'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+")"""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_STRING}|[^\s{{]+)\s*(\S.*)", re.I)
_BEFORE_COMMENT = re.compile(rf"""(?:[^%'"]++|{_STRING}|['"])*+""")
_WORD = re.compile(rf"{_STRING}|[^\s,]+")
_FIELD = re.compile(rf"\s*+({_STRING}|[^,]*+)\s*+(,|$)")
_WEIGHT = re.compile(r",\s*+\{([^{}]*+)\}$")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


def is_arff(start: str) -> bool:
    return bool(re.match(r"(?:\s++|%[^\r\n]*+)*+@relation\b", start, re.I))


def read_arff(content: bytes, encoding: str, source: str) -> Grid:
    text = io.TextIOWrapper(io.BytesIO(content), encoding)
    lines = ((number, line) for number, raw in enumerate(text, 1) if (line := _without_comment(raw)))
    names, declared = _read_header(lines)
    weights: list[float] = []
    table = from_rows(source, names, _read_rows(lines, declared, weights))
    for column, states in zip(table.columns, declared, strict=True):
        column.declared = states
    table.weights = np.array(weights) if any(weight != 1 for weight in weights) else None
    return table


def _without_comment(line: str) -> str:
    return (match[0] if "%" in line and (match := _BEFORE_COMMENT.match(line)) else line).strip()


def _read_header(lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[list[str] | None]]:
    names: list[str] = []
    declared: list[list[str] | None] = []
    for number, line in lines:
        if line.lower() == "@data" and names:
            return names, declared
        if line.lower().startswith("@relation"):
            continue
        with located(f"line {number}"):
            match = _ATTRIBUTE.fullmatch(line)
            if not match:
                raise InputError(f"expected @attribute with a name and a type, found {quoted(line)}")
            names.append(_unquoted(match[1]))
            declared.append(_read_type(names[-1], match[2]))
    raise InputError("the ARFF file has no @data line")


def _read_type(name: str, kind: str) -> list[str] | None:
    if kind.startswith("{") and kind.endswith("}"):
        return [_unquoted(word) for word in _split(kind[1:-1]) if word]
    if not re.match(r"(numeric|real|integer|string|date)\b", kind, re.I):
        raise InputError(f"attribute {name!r} has the type {quoted(kind)}, which is not supported")
    return None


def _read_rows(
    lines: Iterable[tuple[int, str]], declared: list[list[str] | None], weights: list[float]
) -> Iterator[Row]:
    omitted = [states[0] if states else "0" for states in declared]  # What a sparse row leaves out is not a gap.
    for number, line in lines:
        weight = _WEIGHT.search(line) if line.endswith("}") else None
        line = line[: weight.start()].rstrip() if weight else line
        try:
            weights.append(float(weight[1]) if weight else 1.0)
            cells = _sparse(line, omitted) if line.startswith("{") else [_value(word) for word in _split(line)]
        except ValueError:
            raise InputError(f"row {number}: cannot read the weight or the sparse row in {quoted(line)}") from None
        if len(cells) != len(declared):
            raise InputError(f"row {number} has {len(cells)} values for {len(declared)} attributes")
        yield number, cells


def _split(text: str) -> list[str]:
    """Values parted by commas or, where there are none, by spaces. Quotes stay on."""
    if "'" not in text and '"' not in text:
        return [word.strip() for word in text.split(",")] if "," in text else text.split()
    if "," not in re.sub(_STRING, "", text):
        return _WORD.findall(text)
    words, position = [], 0
    while field := _FIELD.match(text, position):
        words.append(field[1].strip())
        position = field.end()
        if not field[2]:
            break
    return words


def _sparse(line: str, omitted: list[str]) -> list[Any]:
    cells: list[Any] = list(omitted)
    words = _WORD.findall(line[1:-1])
    if not line.endswith("}") or len(set(words[::2])) < len(words[::2]):
        raise ValueError
    for index, word in zip(map(int, words[::2]), words[1::2], strict=True):
        if not 0 <= index < len(cells):
            raise ValueError
        cells[index] = _value(word)
    return cells


def _value(word: str) -> str | None:
    return None if word == "?" else _unquoted(word)


def _unquoted(word: str) -> str:
    if len(word) < 2 or word[0] not in "'\"" or word[0] != word[-1]:
        return word
    inside = word[1:-1]
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), inside) if "\\" in inside else inside


def arff_lines(columns: Sequence[Column], rows: Iterable[Iterable[Any]], weights: Iterable[float]) -> Iterator[str]:
    yield "@relation data"
    numeric = [_is_numeric(column) for column in columns]
    for column, is_numeric in zip(columns, numeric, strict=True):
        texts = map(text_of, [*(column.declared or ()), *column.cells.levels])
        kind = "numeric" if is_numeric else "{" + ",".join(map(_quoted, dict.fromkeys(filter(None, texts)))) + "}"
        yield f"@attribute {_quoted(column.name)} {kind}"
    yield "@data"
    for row, weight in zip(rows, weights, strict=False):
        words = (
            text if bare else text and _quoted(text) for text, bare in zip(map(text_of, row), numeric, strict=True)
        )
        yield ",".join(word or "?" for word in words) + ("" if weight == 1 else f",{{{weight}}}")


def _is_numeric(column: Column) -> bool:
    texts = filter(None, map(text_of, column.cells.levels))
    return not column.declared and all(re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+]?[0-9]+)?", t) for t in texts)


def _quoted(text: str) -> str:
    escaped = re.sub(r"(['\\])", r"\\\1", text)
    return "'" + escaped.replace("\n", r"\n").replace("\r", r"\r") + "'"
