import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcover.files import FileError
from tests.files.reading import read

NUMBERS = [("1", "2"), ("2", "3"), ("3", "4")]
NAMES = [("ann", "bob"), ("bob", "cy"), ("cy", "di")]

NUMBERED_FILES = {
    "spaces": "1 2\n2 3\n3 4\n",
    "aligned": "  1   2 \n  2   3\n\n  3   4",
    "tabs and spaces": "1\t2\n2 3\n3\t\t4\n",
    "space then tab": "1 2\t9\n2 3\t9\n3 4\t9\n",
    "cr": "1 2\r2 3\r3 4\r",
    "snap": "# Nodes: 4\tEdges: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n3\t4\n",
    "konect": "% sym unweighted\n% 3 4 4\n1 2 1\n2 3 1\n3 4 1\n",
    "tight comments": "#my graph\n#nodes\n1 2\n#9 9\n2 3\n3 4\n",
    "trailing comment": "1 2 # first one\n2 3\n3 4\n",
    "networkx": "1 2 {}\n2 3 {'weight': 3, 'colour': 'red'}\n3 4 {'a': 1, 'b': 2}\n",
    "networkx attributes": "1 2 {'a': 1, 'b': 2}\n2 3 {'a': 1, 'b': 2}\n3 4 {'a': 1, 'b': 2}\n",
    "spaces and decimal commas": "1 2 0,5\n2 3 1,5\n3 4 2,5\n",
    "semicolons and decimal commas": "1;2;0,5\n2;3;1,5\n3;4;2,5\n",
    "grouped digits": "1;2;1\xa0000,5\n2;3;2\xa0000,5\n3;4;3\xa0000,5\n",
    "a source that is no endpoint": "u,v,source\n1,2,x\n2,3,y\n3,4,z\n",
    "a start that is no endpoint": "caller,callee,start,end\n1,2,7,8\n2,3,7,8\n3,4,7,8\n",
    "ids beside names": "from_id,from_name,to_name,to_id\n1,a,b,2\n2,b,c,3\n3,c,d,4\n",
    "floats": "1.0,2\n2,3.00\n3.000000000000000000e+00,4\n",
    "prose title": "Roads from here to there\n\n1 2\n2 3\n3 4\n",
    "title and unknown header": "My small road network\nleft right\n1 2\n2 3\n3 4\n",
    "unknown header": "caller,callee\n1,2\n2,3\n3,4\n",
    "letter header": "u v\n1 2\n2 3\n3 4\n",
    "numbered header": "node1,node2,weight\n1,2,5\n2,3,5\n3,4,5\n",
    "marked header": "#source,target\n1,2\n2,3\n3,4\n",
    "row numbers": "#,source,target\n7,1,2\n8,2,3\n9,3,4\n",
    "pandas index": ",left,right\n0,1,2\n1,2,3\n2,3,4\n",
    "time first": "time,caller,callee\n10,1,2\n11,2,3\n12,3,4\n",
    "commented names": "# time source target\n10 1 2\n11 2 3\n12 3 4\n",
    "empty first column": ",1,2\n,2,3\n,3,4\n",
}
NAMED_FILES = {
    "no header": "ann,bob\nbob,cy\ncy,di\n",
    "header": "source,target\nann,bob\nbob,cy\ncy,di\n",
    "header case": " SOURCE ; Target \r\nann;bob\r\nbob;cy\r\ncy;di\r\n",
    "header words": "From Node ID\tTo Node ID\nann\tbob\nbob\tcy\ncy\tdi\n",
    "twin names": "to_city|from_city\nbob|ann\ncy|bob\ndi|cy\n",
    "other order": "note,dst,src\nx,bob,ann\ny,cy,bob\nz,di,cy\n",
    "title": "Calls in May,\nExported,2024-06-01\n,\nu,v\nann,bob\nbob,cy\ncy,di\n",
    "title with no header": "Calls in May\nann,bob\nbob,cy\ncy,di\n",
    "title in the words of a header": "Calls from A to B\nsource target\nann bob\nbob cy\ncy di\n",
    "blank rows": "u,v,\nann,bob,\n,,\n   \nbob,cy,\n\ncy,di,\n\n",
    "quoted": '"u","v"\n"ann", "bob"\n"bob" ,cy\ncy,"di"\n',
    "declared delimiter": "sep=;\nann;bob\nbob;cy\ncy;di\n",
    "two files joined": "u,v\nann,bob\n\ufeffu,v\nbob,cy\ncy,di\n",
    "cell of several lines": 'u,v,note\nann,bob,"one\n\n# two\nx,y"\nbob,cy,\ncy,di\n',
    "missing value on top": "ann,bob,NA\nbob,cy,1\ncy,di,2\n",
}


@pytest.mark.parametrize("content", NUMBERED_FILES.values(), ids=NUMBERED_FILES)
def test_numbered_layouts(tmp_path, content):
    assert read(tmp_path, content).edges == NUMBERS


@pytest.mark.parametrize("content", NAMED_FILES.values(), ids=NAMED_FILES)
def test_named_layouts(tmp_path, content):
    assert read(tmp_path, content).edges == NAMES


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("a#1 b#2\nb#2 c#\n", [("a#1", "b#2"), ("b#2", "c#")]),
        ("#a #b\n# comment\n#b c\n", [("#a", "#b"), ("#b", "c")]),
        ("u,v\n#ops,ann\n%x,bob\n", [("#ops", "ann"), ("%x", "bob")]),
        ("#ops,ann\nbob,ann\n", [("#ops", "ann"), ("bob", "ann")]),
        ("##go,ann\nbob,ann\n", [("##go", "ann"), ("bob", "ann")]),
        ("1,#2\n#2,3\n", [("1", "#2"), ("#2", "3")]),
        ('"# a",b\n"Doe, J","say ""hi"""\n', [("# a", "b"), ("Doe, J", 'say "hi"')]),
        ('"New York" Boston\nBoston "L A"\n', [("New York", "Boston"), ("Boston", "L A")]),
        (
            "New York\tSan Jose\nSan Jose\tEl Paso\n",
            [("New York", "San Jose"), ("San Jose", "El Paso")],
        ),
        ("007 7\n1.5 1.50\n", [("007", "7"), ("1.5", "1.50")]),
        (f"{10**30} {10**30 + 1}\n", [(str(10**30), str(10**30 + 1))]),
        ("{a-1},{b-2}\n", [("{a-1}", "{b-2}")]),
        ("[::1]:80 [::2]:80\n", [("[::1]:80", "[::2]:80")]),
        ("u v\nv w\n", [("u", "v"), ("v", "w")]),
        ("a b\nu v\nc d\n", [("a", "b"), ("u", "v"), ("c", "d")]),
        ("c d\np q\ne f\n", [("c", "d"), ("p", "q"), ("e", "f")]),
        ("node1,node2\nnode2,node3\n", [("node1", "node2"), ("node2", "node3")]),
        ("hub 1\n1 2\n2 3\n", [("hub", "1"), ("1", "2"), ("2", "3")]),
        ("ZA,NA\nNA,AO\n", [("ZA", "NA"), ("NA", "AO")]),
        ('"NA","Europe"\n"Asia","NA"\n', [("NA", "Europe"), ("Asia", "NA")]),
        ("Nan,none\nnone,a (b)\n", [("Nan", "none"), ("none", "a (b)")]),
        ("1e+05,1e5\n1.2e+07,100000\n", [("100000", "1e5"), ("12000000", "100000")]),
        ("% bip unweighted\n1 1\n1 2\n", [("L1", "R1"), ("L1", "R2")]),
        ("[[a]] [[b]]\n", [("[[a]]", "[[b]]")]),
        (",here,there\n", []),
        ("source,target\n", []),
        ("", []),
    ],
)
def test_ids_are_kept(tmp_path, content, edges):
    assert read(tmp_path, content).edges == edges


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    edges=st.lists(st.tuples(*[st.text("ab7 ,;|\"'#é{", min_size=1).map("x{}y".format)] * 2)),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_reads_what_a_csv_writer_writes(tmp_path_factory, edges, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("source", "target"), *edges])
    assert read(tmp_path_factory.getbasetemp(), text.getvalue()).edges == edges


@pytest.mark.parametrize("header", ["", "source,target,weight\n", "source,target,sign\n"])
def test_a_third_column_is_ignored_aloud(tmp_path, header):
    found = read(tmp_path, header + "1,2,-1\n2,3,5\n")
    assert found.events == [{"op": "insert", "u": u, "v": v} for u, v in NUMBERS[:2]]
    assert "line 1: ignoring column 3" in found.notes
    assert "--demand-column" in found.notes


def test_a_clean_file_gets_no_note(tmp_path):
    assert read(tmp_path, "source,target,demand\na,b,2\n").notes == ""


@pytest.mark.parametrize(
    ("content", "options", "demands"),
    [
        ("u,v,Demand (Gb/s)\na,b,2.5\nb,c,\n", {}, [2.5, None]),
        ("u,v,demand\na,b,2.5\n", {"demand_column": "none"}, [None]),
        ("a b 2.5\nb c 1e3\n", {"demand_column": "3"}, [2.5, 1000]),
        ("x,y,Load\na,b,1.250\n", {"demand_column": "load"}, [1.25]),
        ("u;v;demand\na;b;1,250\nb;c;0,5\nc;d;1.200\n", {}, [1.25, 0.5, 1200]),
        ("u;v;demand\na;b;1.200,5\nb;c;1\xa0200,5\n", {}, [1200.5, 1200.5]),
        ('u,v,demand\na,b,"1,200.5"\nb,c,"1,200"\n', {}, [1200.5, 1200]),
        ("u;v;demand\na;b;1,250\n", {"decimal": "comma"}, [1.25]),
        ("u;v;demand\na;b;1,250\n", {"decimal": "point"}, [1250]),
    ],
)
def test_demands(tmp_path, content, options, demands):
    assert read(tmp_path, content, **options).field("demand") == demands


def test_a_table_of_events(tmp_path):
    found = read(tmp_path, "op,id,u,v\nADD,e1,a,b\ninsert,,a,b\ndelete,e1,,\n-,,b,a\n")
    assert found.events == [
        {"op": "insert", "id": "e1", "u": "a", "v": "b"},
        {"op": "insert", "u": "a", "v": "b"},
        {"op": "delete", "id": "e1"},
        {"op": "delete", "u": "b", "v": "a"},
    ]
    assert found.lines == [2, 3, 4, 5]


def test_only_a_clear_name_gives_edges_ids(tmp_path):
    assert read(tmp_path, "id,u,v\n1,a,b\n1,b,c\n").field("id") == [None, None]
    assert read(tmp_path, "edge_id,u,v\n1,a,b\n2,a,b\n").field("id") == ["1", "2"]


def test_times(tmp_path):
    content = "u;v;Timestamp\na;b;1700000000,25\nb;c;2024-01-31T12:00:00Z\n"
    times = [1700000000.25, "2024-01-31T12:00:00Z"]
    assert read(tmp_path, content, timed=True).field("time") == times
    assert read(tmp_path, content).field("time") == times
    assert read(tmp_path, content, timed=False).field("time") == [None, None]
    assert read(tmp_path, "1 2 50\n", timed=True, time_column="3").field("time") == [50]


@pytest.mark.parametrize(
    ("content", "options", "edges"),
    [
        ("left,right\na,b\n", {"header": True}, [("a", "b")]),
        ("source,target\na,b\n", {"header": False}, [("source", "target"), ("a", "b")]),
        ("3 2\n1 2\n2 3\n", {"skip_lines": 1}, NUMBERS[:2]),
        ("a:b\n", {"delimiter": ":"}, [("a", "b")]),
        ("#a b\nc d\n", {"comments": "none"}, [("#a", "b"), ("c", "d")]),
        ("#a b\n!x y\nc d\n", {"comments": "#!"}, [("c", "d")]),
        ("k,x,y\nq,a,b\n", {"source_column": "y", "target_column": "x"}, [("b", "a")]),
        ("1 2\n2 3 9\n3 4\n", {"source_column": "1", "target_column": "2"}, NUMBERS),
    ],
)
def test_options_overrule_detection(tmp_path, content, options, edges):
    assert read(tmp_path, content, **options).edges == edges


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (
            "caller,callee\nann,bob\n",
            "line 1: this is read as data; if it is a header, give --header",
        ),
        ("left,right\n1,2\n", "line 1: this is read as a header; if it is data, give --no-header"),
        ("Calls\nu,v\n1,2\n", "line 1: this and any lines above it are skipped as a title"),
        ("start end\nstart a\n", "line 1: this is read as a header"),
        ("u,v\na,b\n# 1,b\n", "line 3: this is read as a comment"),
        ("1 2\n#2 3\n", "line 2: this is read as a comment; give --comments"),
        ("3 2\n1 2\n2 3\n", "line 1: this is read as an edge; if it counts vertices and edges"),
        ("u,v\nash,elm\nELM,fir\n", "line 3: 'ELM' and 'elm' are read as two vertices"),
        ("", "the file has no edges"),
    ],
)
def test_a_doubtful_choice_is_noted(tmp_path, content, note):
    assert note in read(tmp_path, content).notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("u;v;demand\na;b;1,250\n", {}, "line 2: .*--decimal point.*--decimal comma"),
        ("u;v;demand\na;b;1.250\n", {}, "line 2: .*--decimal point.*--decimal comma"),
        ("u,v,demand\na,b,much\n", {}, "line 2: 'much' is not a number"),
        ("u,v,demand\na,b,2,5\n", {}, "line 2: this row has 4 columns"),
        ("a,b;c\nd,e;f\n", {}, "line 1: .*--delimiter"),
        ("a b\n#c d\n", {}, "line 2: .*--comments"),
        ("a b\nb c\nNew York c\n", {}, "line 3: .*Quote ids"),
        ("1 2\n2 3\n3", {}, "line 3: this row has 1 columns"),
        ("2 3\n1 1 1\n2\n1 2\n2\n2 3\n", {}, "--format adjlist, .* or orlib"),
        ("u,v\na,b\nTotal,\n", {}, r"line 3: column 2 \('v'\) has no id"),
        ('u,v\na,"b\nc,d\n', {}, "line 2: a quoted cell is not closed"),
        ('u,v\na,"b\nc,d"\n', {}, "line 2: an id runs over several lines"),
        ("1,2\n1.23457E+11,2\n", {}, "line 2: .*has lost digits"),
        ("1,2\nsource,target\n2,3\n", {}, "line 2: .*move it up"),
        ("% sym unweighted\n% 3 4 4\n1 2\n", {}, "promises 3 edges, and the file has 1"),
        ("1\n2\n", {}, "line 1: an edge needs two columns"),
        ("1 2 50\n", {"timed": True}, "line 1: .*--time-column"),
        ("u,v,date\na,b,01/02/2024\n", {"timed": True}, "line 2: .*ISO 8601"),
        ("1 2 7\n", {"op_column": "3"}, "line 1: '7' is not insert or delete"),
        ("1 2\n", {"demand_column": "3"}, "--demand-column '3' is not a column; there are 2"),
        ("u,v\n1,2\n", {"demand_column": "load"}, "the columns are 'u', 'v'"),
        ("u,v\n1,2\n", {"demand_column": "v"}, "both --target-column and --demand-column"),
        ("u,v,demand,demand\n1,2,3,4\n", {}, "several columns are named 'demand'"),
        ("1 2\n", {"cost_column": "2"}, "--cost-column needs --vertex-table"),
        ("1,2\n1E+11,2\n", {}, "line 2: .*has lost digits"),
        ("1,2\n9007199254740992.0,2\n", {}, "line 2: .*has lost digits"),
    ],
)
def test_an_unclear_file_is_refused(tmp_path, content, options, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content, **options)


def test_rows_beyond_the_head_are_read_alike(tmp_path):
    rows = [f'{i},{i + 1},"a\nb"\n' for i in range(1200)]
    found = read(tmp_path, "u,v,note\n" + "".join(rows))
    assert found.edges == [(str(i), str(i + 1)) for i in range(1200)]
    assert found.lines[-1] == 2400
