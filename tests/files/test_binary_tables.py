"""Workbooks, Parquet and Feather."""

import io
import sys
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from streamcover.files import FileError
from tests.files.reading import read

FRAME = pd.DataFrame(
    {
        "source": ["007", "#b"],
        "target": [7.0, 8.0],
        "demand": [1.125, None],
        "time": [datetime(2024, 1, 31, 12), datetime(2024, 2, 1)],
    },
    index=[5, 2],
)
FORMS = ("excel", "parquet", "feather")


def saved(frame, form):
    content = io.BytesIO()
    getattr(frame, f"to_{form}")(content, **{"engine": "openpyxl"} if form == "excel" else {})
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def rewritten(archive, old, new):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(content, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return content.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_a_frame(tmp_path, form):
    found = read(tmp_path, saved(FRAME, form), timed=True)
    assert found.edges == [("007", "7"), ("#b", "8")]
    assert found.field("demand") == [1.125, None]
    assert found.field("time") == ["2024-01-31T12:00:00", "2024-02-01T00:00:00"]
    assert found.notes == ""


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_and_a_vertex_table(tmp_path, form):
    matrix = pd.DataFrame([[0, 1], [1, 0]], ["a", "b"], ["a", "b"])
    costs = pd.DataFrame({"cost": [2.5, 3]}, ["a", "b"])
    found = read(tmp_path, saved(matrix, form), table=saved(costs, form))
    assert (found.edges, found.costs) == ([("a", "b")], {"a": 2.5, "b": 3})


@pytest.mark.parametrize("form", FORMS)
def test_faults_of_any_form(tmp_path, monkeypatch, form):
    whole = saved(FRAME, form)
    with pytest.raises(FileError, match=r"damaged|cannot be read"):
        read(tmp_path, whole[:-40])
    with pytest.raises(FileError, match=r"column \d \('target'\) has no id"):
        read(tmp_path, saved(FRAME.assign(target=[1, None]), form))
    with pytest.raises(FileError, match="has lost digits"):
        read(tmp_path, saved(FRAME.assign(target=[1, 2.0**60]), form))
    swollen = saved(pd.DataFrame({"u": [f"{i:030000}" for i in range(40)], "v": 1}), form)
    with pytest.raises(FileError, match="--max-document-bytes"):
        read(tmp_path, swollen, max_document_bytes=len(swollen) + 1000)
    monkeypatch.setitem(sys.modules, "openpyxl" if form == "excel" else "pyarrow", None)
    with pytest.raises(FileError, match=r"streamcover\[formats\]"):
        read(tmp_path, whole)


def test_arrow_keeps_long_whole_numbers(tmp_path):
    content = saved(pd.DataFrame({"u": [2**62 + 1], "v": [2**62]}), "parquet")
    assert read(tmp_path, content).edges == [(str(2**62 + 1), str(2**62))]


def test_sheets(tmp_path):
    links, sites = [["Links"], [], ["from", "to"], ["a", "b"]], [["id", "cost"], ["a", 4]]
    usual = workbook(Nodes=sites, Edges=links)
    found = read(tmp_path, usual, table=usual)
    assert (found.edges, found.costs, found.lines) == ([("a", "b")], {"a": 4}, [2, 4])
    assert read(tmp_path, workbook(About=[["Our links"]], May=links)).edges == [("a", "b")]
    other = workbook(May=links, June=[["c", "d"]])
    with pytest.raises(FileError, match=r"'May', 'June'; choose one with --sheet"):
        read(tmp_path, other)
    assert read(tmp_path, other, sheet="june").edges == [("c", "d")]
    assert read(tmp_path, other, sheet="2").edges == [("a", "b")]
    with pytest.raises(FileError, match="--sheet is for workbooks"):
        read(tmp_path, "a b\n", sheet="1")


def test_a_formula_counts_by_its_stored_result(tmp_path):
    unsaved = workbook(data=[["u", "v", "demand"], ["a", "b", 1], ["b", "c", "=2*3"]])
    with pytest.raises(FileError, match="line 3: a formula has no stored result"):
        read(tmp_path, unsaved)
    computed = rewritten(rewritten(unsaved, b"<v />", b"<v></v>"), b"<v></v>", b"<v>6</v>")
    assert read(tmp_path, computed).field("demand") == [1, 6]


def test_a_wrong_size_of_a_sheet_cuts_nothing_off(tmp_path):
    content = rewritten(workbook(data=[[1, 2], [2, 3]]), b'ref="A1:B2"', b'ref="A1:A1"')
    assert read(tmp_path, content).edges == [("1", "2"), ("2", "3")]


def test_entities_in_a_workbook_are_refused(tmp_path):
    declared = b'<!DOCTYPE w [<!ENTITY a "aaaa">]><worksheet'
    with pytest.raises(FileError, match="EntitiesForbidden"):
        read(tmp_path, rewritten(workbook(data=[[1, 2]]), b"<worksheet", declared))


@pytest.mark.parametrize(
    ("member", "kind"), [("edges.csv", "a zip archive"), ("content.xml", "an OpenDocument")]
)
def test_other_zip_files_are_named(tmp_path, member, kind):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(member, "a,b\n")
    with pytest.raises(FileError, match=f"it is {kind}"):
        read(tmp_path, content.getvalue())
