import pytest

from streamcover.files import FileError, FileOptions, open_records
from tests.files.reading import read, write

VERTICES = [
    {"op": "vertex", "id": "a", "cost": 2.5, "capacity": 4},
    {"op": "vertex", "id": "b", "cost": 0, "capacity": None},
]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("id,cost,capacity\na,2.5,4\nb,0,unlimited\n", {}),
        ("Prices\n\nCAPACITY;Node;Cost (EUR);Note\r\n4;a;2,5;x\r\ninf;b;0;\r\n", {}),
        ("a 2.5 4\nb 0 null\n", {}),
        ("host\tcost\tcap\na\t2.5\t4\nb\t0\tinf\n".encode("utf-16"), {}),
        ("4,2.5,a\ninf,0,b\n", {"vertex_column": "3", "cost_column": "2", "capacity_column": "1"}),
        (
            "site,rent,slots\na,2.5,4\nb,0,inf\n",
            {"cost_column": "rent", "capacity_column": "slots"},
        ),
    ],
)
def test_layouts(tmp_path, table, options):
    found = read(tmp_path, "a b\n", table=table, **options)
    assert found.events == [*VERTICES, {"op": "insert", "u": "a", "v": "b"}]


def test_an_empty_cell_keeps_the_default(tmp_path):
    found = read(tmp_path, "", table="id,cost,capacity\na,,4\nb,2\n")
    assert found.events == [
        {"op": "vertex", "id": "a", "capacity": 4},
        {"op": "vertex", "id": "b", "cost": 2},
    ]


def test_columns_with_no_header_are_explained(tmp_path):
    assert "column 2 is read as the cost" in read(tmp_path, "a b\n", table="a,2\nb,3\n").notes


def test_it_overrides_the_weights_of_a_graph(tmp_path):
    graph = "p edge 2 1\nv 1 5\nv 2 6\ne 1 2\n"
    found = read(tmp_path, graph, table="id,cost,capacity\n1,9,\n2,,3\n")
    assert found.costs == {"1": 9, "2": 6}


def test_its_records_name_their_file(tmp_path):
    table = write(tmp_path / "costs.csv", "id,cost\na,1\n")
    graph = write(tmp_path / "graph.jsonl", '{"op":"clear"}\n')
    with open_records(graph, FileOptions(vertex_table=table)) as records:
        assert [record.place for record in records] == [f"{table}, line 2", "line 1"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,cost\na,cheap\n", "vertices.csv, line 2: 'cheap' is not a number"),
        ("id,cost\na,1\na,2\n", "line 3: 'a' has other values on line 2"),
        ("id,cost\na,2,5\n", "line 2: this row has 3 columns"),
        ("site,rent\na,1\nb,2\n", "line 1: .*--cost-column"),
        ("id,cost\n", "has no rows"),
    ],
)
def test_faults(tmp_path, table, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, "a b\n", table=table)


EVENTS = '{"op":"insert","vertices":["lima",7,123456789012345678901234]}\n'


@pytest.mark.parametrize("graph", ["lima 7\n7 123456789012345678901234\n", EVENTS])
def test_ids_that_match_no_endpoint_are_named(tmp_path, graph):
    table = "id,cost\n7,1\nfar,1\nLima ,2\n123456789012345678901234,3\n"
    unmatched, unpriced = read(tmp_path, graph, table=table).notes.splitlines()
    assert unmatched.endswith(
        "vertices.csv, line 4: 2 of its 4 ids match no endpoint: 'Lima' (nearest: 'lima'), 'far'"
    )
    assert "no cost is given for 'lima'," in unpriced


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,cost\nlimma,1\n007,2\n", r"'007' \(nearest: '7'\), 'limma' \(nearest: 'lima'\)"),
        ("id,town,cost\n1,lima,1\n", "give --vertex-column 2"),
    ],
)
def test_a_table_that_matches_nothing_stops(tmp_path, table, message):
    with pytest.raises(FileError, match=f"none of its ids matches an endpoint: .*{message}"):
        read(tmp_path, "lima 7\n", table=table)


def test_the_graph_tells_whether_row_numbers_are_the_ids(tmp_path):
    table = ",site,cost\n0,lima,5\n1,cusco,6\n"
    assert read(tmp_path, "lima cusco\n", table=table).costs == {"lima": 5, "cusco": 6}
    assert read(tmp_path, "0 1\n", table=table).costs == {"0": 5, "1": 6}


def test_events_of_a_named_graph_are_told_that_the_table_is_not_theirs(tmp_path):
    found = read(tmp_path, '{"op":"insert","u":1,"v":2,"graph":"g"}\n', table="id,cost\n1,2\n")
    assert "applies to the default graph, and an event names 'g'" in found.notes
