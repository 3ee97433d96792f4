"""Reading the pins, and comparing with them."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.release.observe import plain

RELEASE = Path(__file__).with_name("7a4ba77")
SECOND_RELEASE = Path(__file__).with_name("1d3fd6b")


def pinned(name, release=RELEASE):
    return json.loads((release / f"{name}.json").read_text())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_keeps(found, expected, tolerance=1e-6, place=""):
    """Every pinned value is there. Numbers agree to the tolerance, and a dict may have gained keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{place} lacks {key}"
            assert_keeps(found[key], value, tolerance, f"{place}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for number, value in enumerate(expected):
            assert_keeps(found[number], value, tolerance, f"{place}/{number}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance), place
    else:
        assert found == expected, place


def assert_loses_no_row(pinned_table, table):
    """Each row's values are still there, whatever label it is now kept under and whatever columns were added."""
    names = [name for name in pd.read_parquet(pinned_table) if name not in ("method", "em")]

    def rows(folder):
        columns = plain(pd.read_parquet(folder, columns=names))
        return {json.dumps(row) for row in zip(*columns.values(), strict=True)}

    assert rows(pinned_table) <= rows(table), table.name
