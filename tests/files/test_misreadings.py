"""Tables that are easy to misread: each is read rightly, or stops and says what settles it."""

import re

import networkx as nx
import pandas as pd
import pytest

from streamcover.files import FileError
from tests.files.reading import read

NAMES = [("ash", "birch"), ("ash", "elm"), ("birch", "elm"), ("elm", "fir"), ("fir", "oak")]
NAMES += [("oak", "ash"), ("fir", "yew")]
NUMBERS = [("4", "2"), ("4", "7"), ("2", "7"), ("7", "5"), ("5", "1"), ("1", "4"), ("5", "3")]
FRAME = pd.DataFrame(NAMES, columns=["here", "there"])


def rows(pattern, edges=NAMES):
    return "".join(pattern.format(u=u, v=v, i=i, n=i + 1) + "\n" for i, (u, v) in enumerate(edges))


UNDERSTOOD = {
    "pandas index": FRAME.to_csv(),
    "pandas index, saved twice": FRAME.rename_axis("Unnamed: 0").reset_index().to_csv(),
    "pandas index with gaps": FRAME.set_axis([9, 3, 40, 7, 7, 1, 2]).to_csv(sep="\t"),
    "pandas default names": pd.DataFrame(NAMES).to_csv(),
    "pandas default names, no index": pd.DataFrame(NAMES).to_csv(index=False),
    "pandas with no header": FRAME.to_csv(header=False),
    "R write.csv": '"","X","V1","V2"\n' + rows('"{n}",{n},"{u}","{v}"'),
    "R write.table": '"here" "there"\n' + rows('"{n}" "{u}" "{v}"'),
    "twin names": "tree_a,tree_b\n" + rows("{u},{v}"),
    "triples": "subject,predicate,object\n" + rows("{u},near,{v}"),
    "commas in comments": rows("{u} {v} # row {n}, seen"),
    "commas in quotes": "source target span\n" + rows('{u} {v} "[{i}, 9]"'),
}


@pytest.mark.parametrize("content", UNDERSTOOD.values(), ids=UNDERSTOOD)
def test_row_numbers_and_headers_are_understood(tmp_path, content):
    assert read(tmp_path, content).edges == NAMES


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(NUMBERS).to_csv(),
        "Unnamed: 0,here,there\n" + rows("{i},{u},{v}", NUMBERS),
        "from to\n" + rows("{n} {u} {v}", NUMBERS),
    ],
)
def test_row_numbers_before_numbered_vertices(tmp_path, content):
    assert read(tmp_path, content).edges == NUMBERS


@pytest.mark.parametrize(
    ("pattern", "edges", "sign"),
    [
        ("{i} {u} {v}", NUMBERS, "column 1 only counts up"),
        ("{n}0,{u},{v}", NAMES, "column 1 only counts up"),
        ("16000000{i}0 {u} {v}", NUMBERS, "column 1 holds times"),
        ("2024-05-0{n} 09:00 {u} {v}", NAMES, "column 1 holds times"),
        ("{u} near {v}", NAMES, "column 2 has only a few values"),
        ("{u} -> {v}", NUMBERS, "column 2 has only a few values"),
        ("1 {u} {v}", NUMBERS, "column 1 has only a few values"),
        ("{u} 0.{n} {v}", NUMBERS, "column 2 holds fractions"),
        ("link{n},{u},{v}", NAMES, "column 1 only counts up"),
        ("{n}th,{u},{v}", NAMES, "column 1 shares no id"),
        ("{n}th,{u},{v}", NUMBERS, "column 1 shares no id"),
        ("add {u} {v}", NAMES, "column 1 says insert or delete"),
    ],
)
def test_a_wrong_column_stops_and_the_advice_gives_the_graph(tmp_path, pattern, edges, sign):
    with pytest.raises(FileError, match=f"{sign}.*read as\n  line 1: '") as stop:
        read(tmp_path, rows(pattern, edges))
    source, target = re.search(r"-column (\d) --target-column (\d)", str(stop.value)).groups()
    found = read(tmp_path, rows(pattern, edges), source_column=source, target_column=target)
    assert found.edges == edges


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("{u},{v}") + "ash,NULL\n", "(?s)line 8: .*a missing value.*line 8: 'ash', 'NULL'"),
        ('"TX","NM"\n"NM",NA\n"NM","AZ"\n', "'NA', a missing value"),
        (rows("({u}, {v})"), "half a bracket"),
        ("source,target\na,->\n", "a line or an arrow"),
        (rows("{u}: {v}"), "every row has ':' after an id"),
        (rows("{u} {v};"), "every row has ';' after an id"),
        ("a,b # new\nb,c\n", "ends in a comment"),
        ("source,target\na,b;c\nb,c\n", "holds several ids"),
        (" a | b\n---+---\n" + rows("{u} | {v}"), "(?s)row of dashes.*--skip-lines 2"),
        ("u,v\na,b\n---,---\nb,c\n", "(?s)row of dashes.*Remove the row"),
        ("here,there\n" + rows("{u},{v}"), "(?s)may be a header.*--header.*--no-header"),
        (pd.DataFrame(NUMBERS).sort_values(1).to_csv(header=False), "only counts up"),
        ("source,4,4,2,7,5\ntarget,2,7,7,5,1\n", "2 rows and 6 columns"),
        (rows("{u} {n}.5"), "holds fractions"),
        (rows("{i} ({u}, 0) ({v}, 1) 9"), "half a bracket"),
        (nx.to_pandas_adjacency(nx.Graph(NAMES)).stack().to_csv(header=False), "often 0"),
        ("1,2\n#REF!,3\n2,3\n", "'#REF!', a missing value"),
        ("AS1,AS2\nr1,r2\nr2,r3\n", "may be a header"),
        ("0,1,2\n5,6,1\n6,7,9\n5,7,4\n", "may be a header"),
        ("left,right\nr1,r2\nr3,r4\n", "may be a header"),
        ("7 7\n" + rows("{u} {v}", NUMBERS), "counts of vertices and edges"),
        ("0,1,1\n1,0,0\n1,0,0\n", "(?s)looks like a matrix.*--format matrix"),
        ("0 4 9\n4 0 2\n9 2 0\n", "looks like a matrix"),
        (",p,q,r\nx,1,0,0\ny,0,1,1\nz,0,0,1\nw,1,1,0\n", "looks like a matrix"),
        ("4,4,2,7,5\n2,7,7,5,1\n", "(?s)2 rows and 5 columns.*transpose"),
        ("a,b,c\nb,c,d\nd,a,b\n", "(?s)column 3 holds ids too.*--format sets"),
        ("1,2,3\n3,4\n2,4,1\n", "column 3 holds ids too"),
        (rows("{n} {u}{n}"), "only number some names"),
        (rows("{u} {v} add") + "ash elm remove\n", "(?s)line 8: .*deletion.*--op-column 3"),
        ("u,v,action\na,b,add\nb,c,edit\na,b,remove\n", "looks like a deletion"),
        (rows("{u} {v} 1") * 200 + "elm ash -1\n", "line 1401: .*looks like a deletion"),
        ("id,op,u,v\n1,add,a,b\n2,remove,a,b\n", "line 3: .*--id-column none"),
        ("op,u,v,time\nadd,a,b,9\nremove,b,a,5\n", "line 3: this undoes line 2"),
        ("op,u,v,time\nadd,7,8,9\nadd,7,8,3\nremove,8.0,7,5\n", "line 4: this undoes line 2"),
        ("op,id,u,v,time\nadd,e,a,b,9\nremove,e,,,5\n", "line 3: this undoes line 2"),
        ("op,u,v,time\nremove,a,b,9\nadd,a,b,5\n", "line 3: .*sort the rows by time"),
    ],
    ids=lambda value: value[:24],
)
def test_other_signs(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content)


def test_literal_ids_settle_odd_ones(tmp_path):
    edges = [("NA", "null"), ("->", "(1"), ("1E+11", "null")]
    assert read(tmp_path, rows("{u},{v}", edges), literal_ids=True).edges == edges


def test_advice_never_drops_edges(tmp_path):
    with pytest.raises(FileError, match="--format adjlist") as stop:
        read(tmp_path, "a b c d\nb c\nc d\n")
    assert "--source-column" not in str(stop.value)
    named = read(tmp_path, "a b c d\nb c\nc d\n", source_column="1", target_column="2")
    assert "line 1: this row has 4 columns" in named.notes


FAMILIES = {
    "path": nx.path_graph(30),
    "ring": nx.DiGraph([(v, (v + 1) % 12) for v in range(12)]),
    "star": nx.star_graph(9),
    "tree": nx.balanced_tree(2, 4),
    "tree from its leaves": nx.DiGraph([(v, v // 2) for v in range(2, 40)]),
    "two sides": nx.complete_bipartite_graph(3, 7),
    "a hub that fills the first rows": nx.wheel_graph(1500),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5)),
}


@pytest.mark.parametrize("graph", FAMILIES.values(), ids=FAMILIES)
@pytest.mark.parametrize("third", ["1", "{w}", "0.{w}", "16000{i:05}", "fibre{w}", "{sign}"])
def test_plain_graphs_with_a_third_column_pass(tmp_path, graph, third):
    edges = [(str(u), str(v)) for u, v in graph.edges]
    cells = (third.format(i=i, w=1 + i * 7 % 9, sign=(-1) ** i) for i in range(len(edges)))
    content = "".join(f"{u} {v} {cell}\n" for (u, v), cell in zip(edges, cells, strict=True))
    assert read(tmp_path, content).edges == edges


def test_a_column_of_actions_is_read(tmp_path):
    found = read(tmp_path, "Action,source,target\nAdded,a,b\nremoved,a,b\n")
    assert found.field("op") == ["insert", "delete"]
    assert read(tmp_path, "id,type,u,v\n1,add,a,b\n1,add,b,c\n").field("id") == [None, None]
    ignored = read(tmp_path, "a b add\na b remove\n", op_column="none")
    assert ignored.field("op") == ["insert", "insert"]


@pytest.mark.parametrize(
    ("times", "unit", "advice"),
    [
        (["20240130", "20240201"], "s", "--time-format %Y%m%d\\."),
        (["20240130120000", "20240201093000"], "ms", "--time-format %Y%m%d%H%M%S"),
        (["2019", "2024"], "s", "--time-format %Y\\."),
        (["1700000000", "1700086400"], "ms", "--time-unit s"),
        (["45321", "45323"], "s", "a spreadsheet's days"),
    ],
)
def test_times_that_are_no_counts_since_1970(tmp_path, times, unit, advice):
    content = "u,v,date\n" + "".join(f"a,b,{time}\n" for time in times)
    with pytest.raises(FileError, match=f"(?s)from 1970.*{advice}"):
        read(tmp_path, content, timed=True, unit=unit)
    assert re.search(advice, read(tmp_path, content, unit=unit).notes)
    taken = read(tmp_path, content, timed=True, unit=unit, time_format="number")
    assert taken.field("time") == list(map(int, times))


def test_a_time_format(tmp_path):
    found = read(tmp_path, "u,v,date\na,b,01/02/2024\n", timed=True, time_format="%d/%m/%Y")
    assert found.field("time") == ["2024-02-01T00:00:00"]
    with pytest.raises(FileError, match=r"line 2: .*does not fit --time-format"):
        read(tmp_path, "u,v,date\na,b,2024\n", timed=True, time_format="%d/%m/%Y")
