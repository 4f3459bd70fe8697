"""Adjacency lists and matrices, SIF, sets, hMETIS, and streams with deletions."""

import networkx as nx
import pytest

from streamcover.files import FileError
from tests.files.reading import read

PAW = [("a", "b"), ("a", "c"), ("b", "c"), ("c", "d")]


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("g.adjlist", "a b c\nb c\nc d\nd\n", {}),
        ("g", "#run.py\n# GMT Mon Jan  1 00:00:00 2024\n# \na b c\nb c\nc d\nd\n", {}),
        ("g", "a: b, c\nb: c\nc: d\nd:\n", {"format": "adjlist"}),
        ("g", "node;near\na;b;c\nb;c;\nc;d;\n", {"format": "adjlist", "header": True}),
        ("g.adjlist", "sep=;\na;b;c\nb;c\nc;d\n", {}),
        ("g.sif", "a pp b c\nb - c\nlone\nc pd d\n", {}),
        ("g.sif", "a\tbinds to\tb\tc\nb\tpp\tc\nc\tpp\td\n", {}),
        ("g.csv", nx.to_pandas_adjacency(nx.Graph(PAW)).to_csv(), {}),
        ("g.csv", "Links\nid;a;b;c;d\na;;0,5;1;\nb;;;2;\nc;;;;1\nd;;;;\n", {}),
        ("g", '"a" "b" "c" "d"\n"a" 0 1 1 0\n"b" 1 0 1 0\n"c" 1 1 0 1\n"d" 0 0 1 0\n', {}),
        ("g", "a,b,c,d\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", {"format": "matrix"}),
    ],
)
def test_the_same_graph(tmp_path, name, content, options):
    assert read(tmp_path, content, name, **options).edges == PAW


def test_a_matrix_with_no_labels_counts_from_0(tmp_path):
    assert read(tmp_path, "0 1 0\n1 0 0\n0 0 1\n", format="matrix").edges == [
        ("0", "1"),
        ("2", "2"),
    ]


def test_the_labels_of_a_matrix_in_a_code_page(tmp_path):
    assert read(tmp_path, ",Köln,b\nKöln,0,1\nb,1,0\n".encode("cp1252")).edges == [("Köln", "b")]


def test_the_cells_of_a_matrix_are_demands_on_request(tmp_path):
    content = ",x,y,z\nx,0,2.5,1\ny,4,0,0\nz,1,0,0\n"
    assert read(tmp_path, content).field("demand") == [None, None]
    with pytest.raises(FileError, match=r"line 3: .*different demands"):
        read(tmp_path, content, demand_column="weight")
    both = read(tmp_path, content, demand_column="weight", parallel_edges="keep")
    assert both.field("demand") == [2.5, 1, 4, 1]
    assert both.field("id") == [None, None, '["x","y",2]', '["x","z",2]']


def test_sets(tmp_path):
    found = read(tmp_path, '# teams\nAnn Lee,bob,"Doe, J"\n\nbob\n', format="sets")
    assert (found.edges, found.lines) == ([("Ann Lee", "bob", "Doe, J"), ("bob",)], [2, 4])


def test_hmetis_with_both_kinds_of_weight(tmp_path):
    found = read(tmp_path, "% c\n2 3 11\n7 1 2 3\n8 3\n4\n5\n6\n", "g.hgr", demand_column="3")
    assert found.edges == [("1", "2", "3"), ("3",)]
    assert (found.field("demand")[:2], found.costs) == ([7, 8], {"1": 4, "2": 5, "3": 6})
    assert read(tmp_path, "p hs 3 1\n1 3\n", "pace.hgr").edges == [("1", "3")]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.seq", "1 0 1\n1 1 2\n0 1 0\n"),
        ("g", "# 3 3\n1 0 1\n1 1 2\n0 1 0\n"),
        ("out.g", "% sym dynamic\n0 1 +1 5\n1 2 +1 6\n1 0 -1 7\n"),
    ],
)
def test_streams_with_deletions(tmp_path, name, content):
    found = [(e["op"], e["u"], e["v"]) for e in read(tmp_path, content, name).events]
    assert found == [("insert", "0", "1"), ("insert", "1", "2"), ("delete", "1", "0")]


def test_a_directed_edge_lives_while_either_direction_does(tmp_path):
    found = read(tmp_path, "% asym dynamic\n1 2 +1 5\n2 1 +1 6\n1 2 -1 7\n2 1 -1 8\n", timed=True)
    assert (found.field("op"), found.field("time")) == (["insert", "insert", "delete"], [5, 6, 8])


def test_the_signs_of_a_signed_network_delete_nothing(tmp_path):
    assert read(tmp_path, "% asym signed\n1 2 1\n2 1 -1\n").field("op") == ["insert", "insert"]


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("g.sif", "a b\n", {}, "line 1: expected `SOURCE RELATION"),
        ("g.adjlist", "a 1\nb {}\n", {}, "multiline"),
        ("g.adjlist", "node,neighbours\na,b\n", {}, "may be a header"),
        ("g.adjlist", "a b\nb c #d\n", {}, "line 2: .*comment mark"),
        ("g.adjlist", "a\tb c\nb\tc\n", {}, "holds several ids"),
        ("g", "0 1 1\n1 0 0\n", {"format": "matrix"}, "does not have 3 rows"),
        ("g", ",a,b\nx,0,1\ny,1,0\n", {"format": "matrix"}, "line 2: .*no column has that label"),
        ("g", "0 1\n? 0\n", {"format": "matrix"}, r"line 2: '\?' is not a number"),
        ("g.hgr", "3 3\n1 2\n", {}, "promises 3 edges, and the file has 1"),
        ("g.hgr", "1 3\n1 2\n2 3\n", {}, "promises 1 edges, and the file has 2"),
        ("g.hgr", "1 2 10\n1 2\n5\n", {}, "promises 2 vertex weights"),
        ("g.seq", "# 3 5\n1 0 1\n", {}, "promises 5 updates"),
        ("g.seq", "2 0 1\n", {}, "line 1: expected `1 U V`"),
        ("g.sif", "a pp b\n", {"demand_column": "3"}, "--demand-column does not apply to sif"),
        ("g.adjlist", "a b\n", {"parallel_edges": "keep"}, "--parallel-edges does not apply"),
    ],
)
def test_faults(tmp_path, name, content, options, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content, name, **options)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("g", "1 ash\n2 elm\n#\n1 2\n", "Trivial Graph Format"),
        ("g", "DL n=2\nformat = edgelist1\ndata:\n1 2\n", "UCINET"),
        ("g", "nodedef>name VARCHAR,label VARCHAR\na,b\n", "GDF"),
        ("g", "graph LR\na --> b\n", "Mermaid"),
        ("g.lgl", "# a\nb 1\n", "Large Graph Layout"),
        ("g.g6", "Bw\n", "graph6"),
        ("g.hgr", "# 2 1 1 2\n0 0 1 2\n1 0\n", "set cover updates"),
        ("g", "<!DOCTYPE html><html><br></html>", "a web page"),
        ("g", b"\x80\x04\x95\x10\0\0\0\0\0\0\0", "pickle"),
        ("g", b"\x93NUMPY\x01\0v\0", "NumPy"),
    ],
)
def test_a_format_that_is_not_read_is_named_in_one_line(tmp_path, name, content, kind):
    with pytest.raises(FileError, match=rf"\A.*{kind}.*not read.*\Z"):
        read(tmp_path, content, name)
