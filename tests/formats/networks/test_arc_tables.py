"""Arcs in a workbook, under a column of arrows, and in bnlearn's graphs."""

import openpyxl
import pytest

import pipeline as bn
from pipeline.formats.networks.sources import load_model

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

PARENTS = {"a": [], "b": ["a", "c"], "c": []}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_of_arcs_is_found_by_its_header(tmp_path):
    arcs = [["The arcs"], [], ["From", "To", "colour"], ["a", "b", "red"], ["c", "b"]]
    assert load_model(workbook(tmp_path / "a.xlsx", nodes=[["id"], ["a"]], arcs=arcs)).parents == PARENTS
    assert load_model(workbook(tmp_path / "a.xlsx", only=[["a", "b"], ["c", "b"]])).parents == PARENTS
    with pytest.raises(bn.InputError, match="'one', 'two' could each hold the arcs"):
        load_model(workbook(tmp_path / "a.xlsx", one=arcs, two=arcs))


def test_an_arrow_gives_the_direction(tmp_path):
    path = tmp_path / "arcs.csv"
    path.write_text("ID,Variable 1,Dependency,Variable 2\n1,a,->,b\n2,b,<-,c\n")
    assert load_model(path).parents == PARENTS
    path.write_text("ID,Variable 1,Dependency,Variable 2\n1,a,->,b\n2,b,<->,c\n")
    with pytest.raises(bn.InputError, match=r"line 3: .*b.*<->.*c"):
        load_model(path)


def test_a_users_list_of_arrows(shared):
    parents = load_model(shared("field/diarrhoea-arcs.csv")).parents
    assert sum(map(len, parents.values())) == 68 and "CHI_Age" in parents["BF_BottleFeeding"]


def test_an_arrow_needs_both_its_ends(tmp_path):
    (tmp_path / "arcs.csv").write_text("Variable 1,Dependency,Variable 2\nlone,,\n,->,b\n")
    with pytest.raises(bn.InputError, match="line 3: the arrow '->' needs a variable on each side"):
        load_model(tmp_path / "arcs.csv")
