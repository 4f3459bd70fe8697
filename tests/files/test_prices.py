"""Money, missing prices, and what else spreadsheets put around a table."""

import networkx as nx
import orjson
import pandas as pd
import pytest
from click.testing import CliRunner

from streamcover.cli.main import main
from streamcover.files import FileError
from tests.files.reading import read, write

PAW = [("a", "b"), ("a", "c"), ("b", "c"), ("c", "d")]
LINKS = "from,to\n" + "".join(f"{u},{v}\n" for u, v in PAW)


@pytest.mark.parametrize(
    ("table", "costs", "note"),
    [
        ('id,cost\na," $1,250.50 "\nb, $-   \n', [1250.5, 0], ""),
        ('id,cost\na,"£1,250"\nb,£2\n'.encode("cp1252"), [1250, 2], "Windows-1252"),
        ("id;cost\na;1.250,50 €\nb;1\xa0980 EUR\n", [1250.5, 1980], ""),
        ("id;cost\na;CHF 1'250.\u2013\nb;12,-\n", [1250, 12], ""),
        ("id;cost\na;1.250 €\nb;980 €\n", [1250, 980], "with --decimal point it is 1.25"),
        ("id,Cost per hour\na,$0.096\nb,$1.125\n", [0.096, 1.125], ""),
        ("id\tcost\na\t1.250\nb\t980\n", [1.25, 980], "with --decimal comma it is 1250"),
        (pd.Series({"a": 2.5, "b": 3}).to_csv(), [2.5, 3], "is read as the cost"),
        ("id,cost\na,2\nb,3\nTotal,5\n", [2, 3], "left out as a total"),
        ("job,worker,cost\nx,a,2\nx,b,3\ny,b,3\n", [2, 3], "ignoring column 1"),
    ],
)
def test_costs(tmp_path, table, costs, note):
    found = read(tmp_path, "a b\n", table=table)
    assert found.costs == dict(zip("ab", costs, strict=True))
    assert note in found.notes if note else not found.notes


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,cost\na,$5\nb,€5\n", "line 3: .*another currency"),
        ("id;cost\na;1.250 €\n", "--decimal point.*--decimal comma"),
        ("id,cost\na,$\n", "is not a number"),
        ("id,cost\na,-$5\n", "line 2: cost must be"),
        ("id,cost,capacity\na,5,-1\n", "line 2: capacity must be"),
        ("id,cost,capacity\na,1,250\nb,980\n", "'1,250' may be one number"),
    ],
)
def test_a_cost_that_is_not_clear_stops(tmp_path, table, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, "a b\n", table=table)


def solved(*arguments, text=None):
    done = CliRunner().invoke(main, ["solve", *arguments, "--json"], input=text)
    return orjson.loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (LINKS, "id,cost\na,5\nb,5\nc,\n"),
        ("p edge 4 2\nv 1 5\nv 2 5\ne 1 3\ne 2 4\n", None),
        ("graph { a [cost=5]; a -- c; c -- d; alone }", None),
        ('{"op":"insert","u":"c","v":"d"}\n{"op":"vertex","id":"a","cost":5}\n', None),
    ],
)
def test_endpoints_with_no_cost_are_named(tmp_path, text, table):
    options = ["--vertex-table", write(tmp_path / "costs.csv", table)] if table else []
    listed = "'3', '4'" if text.startswith("p") else "'c', 'd'"
    assert f"no cost is given for {listed}, although" in solved("-", *options, text=text)[1]


def test_a_capacity_of_0_serves_nothing(tmp_path):
    table = write(tmp_path / "costs.csv", "id,cost,capacity,max_copies\na,9,5,\nb,0,0.0,7\n")
    result, notes = solved("-", "--vertex-table", table, text="a b\n")
    assert (result["copies"], "'b' has a capacity of 0" in notes) == ({"a": 1}, True)
    result, _ = solved("-", text="graph { a [cost=9]; b [cost=0, capacity=0]; a -- b }")
    assert result["copies"] == {"a": 1}


@pytest.mark.parametrize("form", ["edges", "sets"])
def test_rows_with_the_same_endpoints_are_merged_aloud(form):
    text, options = "a b\nb c\nb a\n", ["-", "--format", form]
    result, notes = solved(*options, text=text)
    assert (result["edges"], "line 3: this row has the endpoints of line 1" in notes) == (2, True)
    for choice, edges in (("keep", 3), ("merge", 2)):
        result, notes = solved(*options, "--parallel-edges", choice, text=text)
        assert (result["edges"], notes) == (edges, "")


def with_totals(frame):
    frame = frame.assign(Total=frame.sum(axis=1))
    return pd.concat([frame, frame.sum().to_frame("Total").T])


MATRIX = nx.to_pandas_adjacency(nx.Graph(PAW), dtype=int)


@pytest.mark.parametrize(
    "content",
    [
        LINKS + "\nTotal,4\n",
        with_totals(MATRIX).to_csv(),
        MATRIX.map(lambda cell: "x" if cell else "").to_csv(),
        MATRIX.to_csv().replace("a,0", "a,-"),
        MATRIX.to_csv().replace("a,0", "a,x"),
        '*Network n\n*Description "x"\n*Vertices 4\n1 a\n2 b\n3 c\n4 d\n*Edges\n1 2\n1 3\n2 3\n3 4',
    ],
)
def test_the_same_graph(tmp_path, content):
    assert read(tmp_path, content).edges == PAW


@pytest.mark.parametrize("form", [None, "sets"])
@pytest.mark.parametrize("ids", [("Berg, Ida", "Snow, Jon", "Roe, Kai"), ("1,2", "3,4", "5,6")])
def test_ids_that_hold_commas_between_bars(tmp_path, ids, form):
    edges = [ids[:2], ids[1:]]
    assert read(tmp_path, "".join("|".join(e) + "\n" for e in edges), format=form).edges == edges


PAIRS = nx.complete_graph("abcdef").edges
DYADS = "".join(f"{u},{v},{'yes' if (u, v) in PAW else 'no'}\n" for u, v in PAIRS)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("g", LINKS + ",\nsite,Cost (EUR)\na,5\n", {}, "line 7: .*a second table"),
        ("g", "from,to,linked\n" + DYADS, {}, "is often 0 or no"),
        ("g", "u,v,edge_id\na,b,1\nb,c,1\nc,d,1\n", {}, "line 3: .*repeats an id"),
        ("g", '"from,to"\n"a,b"\n"b,c"\n', {}, "remove the quotes"),
        ("g", '"a, b"\n"b, c"\nd\n', {"format": "sets"}, "one cell that holds a list"),
        ("g", "\n".join(nx.generate_multiline_adjlist(nx.Graph(PAW))), {}, "multiline"),
        ("g.sif", "a binds to b\n", {}, "needs tabs"),
        ("g", "u,v,time\na,b,45717\n", {"timed": True}, "a spreadsheet's days"),
        ("g", "op,u,v\nadd,a,b\n", {"parallel_edges": "keep"}, "give --id-column"),
    ],
)
def test_what_would_be_another_graph_stops(tmp_path, name, content, options, message):
    with pytest.raises(FileError, match=f"(?s){message}"):
        read(tmp_path, content, name, **options)


def test_numbered_vertices_that_have_names_get_a_note(tmp_path):
    found = read(tmp_path, "graph { 70 [name=a]; 72 [name=b]; 70 -- 72 }")
    assert (found.edges, "--vertex-label name" in found.notes) == ([("70", "72")], True)
