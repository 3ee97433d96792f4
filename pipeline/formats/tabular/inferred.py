"""A bare structure's states, taken from the data."""

import re
from collections import Counter
from collections.abc import Hashable
from typing import Any

from pipeline._flags import flag
from pipeline.formats.tabular.grid import Column, Grid, text_of
from pipeline.formats.tabular.options import ReadOptions
from pipeline.formats.tabular.spelling import number, trimmed
from pipeline.formats.tabular.values import Markers
from pipeline.model import InputError, TooLargeError
from pipeline.model.errors import listed, notify
from pipeline.model.network import MAX_STATES

_MANY_STATES = 50


def infer_states(table: Grid, column: Column, options: ReadOptions) -> list[str]:
    """The states that the column declares, or else those that it holds, sorted."""
    markers, where = Markers(options.na), f"{table.source}, column {column.name!r}"
    if column.declared:
        declared = dict.fromkeys(filter(None, map(text_of, column.declared)))
        return [state for state in declared if not markers.asked_for(state) and state != "?"]
    if len(column.cells.levels) > 2 * MAX_STATES:
        raise TooLargeError(f"{where} has {len(column.cells.levels):,} distinct values; the limit is {MAX_STATES:,}")
    counts: Counter[str] = Counter()
    for level, count in zip(column.cells.levels, column.cells.counts().tolist(), strict=True):
        counts[_unwrapped(trimmed(text_of(level)))] += count
    gaps = [text for text in counts if text in markers]
    if words := [text for text in gaps if text in ("None", "*", ".") and not markers.asked_for(text)]:
        notify(f"{where}: read {listed(words)} as a gap; if it is a state, list the states with {flag('--states')}")
    spellings: dict[Hashable, list[str]] = {}
    decimal_comma = options.decimal == "," or (options.decimal is None and table.delimiter == ";")
    for text, count in counts.most_common():
        if count and text not in gaps:
            name = text.replace(",", ".") if decimal_comma and re.fullmatch("-?[0-9]+,[0-9]+", text) else text
            spellings.setdefault(_key(name), []).append(name)
    states = [_one_name(where, key, texts) for key, texts in sorted(spellings.items(), key=_natural)]
    if not states:
        raise InputError(f"{where} holds only gaps, so its states are unknown; list them with {flag('--states')}")
    if trimmed(column.name) in states:
        notify(f"{where}: the column's own name is among its values; is the header repeated?")
    if len(states) > _MANY_STATES:
        notify(f"{where} has {len(states):,} distinct values, each now a state; a measurement needs binning first")
    return states


def _unwrapped(text: str) -> str:
    """A quotation mark after padding is not CSV's quoting, but was meant as such."""
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _key(text: str) -> Hashable:
    """What the spellings of one state share. Leading zeros make a code, such as 007, and not a number."""
    value = None if re.match(r"0[0-9]", text) or "," in text else number(text, ".")
    return text.casefold() if value is None else value


def _one_name(where: str, key: Any, texts: list[str]) -> str:
    if not isinstance(key, str):
        plain = [re.sub(r"\.0{1,2}$", "", text) for text in texts]
        if len(set(plain)) > 1:
            notify(f"{where}: read {listed(texts)} as one number")
        return min(plain, key=len)
    if len(texts) > 1 and len(key) < 3 and key != "no":  # In short codes case often matters: AA, Aa, aa.
        raise InputError(
            f"{where}: {listed(texts)} may be one state or several; list the states with {flag('--states')}"
        )
    if len(texts) > 1:
        notify(f"{where}: read {listed(texts)} as one state")
    return texts[0]


def _natural(item: tuple[Any, list[str]]) -> tuple[Any, ...]:
    """Numbers first, by value; then text, with s2 before s10."""
    key = item[0]
    return (1, re.sub("[0-9]+", lambda digits: digits[0].zfill(20), key), key) if isinstance(key, str) else (0, key)
