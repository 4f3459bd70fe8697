import csv
import gzip
import random
import signal

import orjson
import pytest
from click.testing import CliRunner

from streamcover.cli import solve
from streamcover.cli.main import main
from tests.files.reading import write

STAR = "hub,a\nhub,b\nhub,c\n"
TRIANGLE = "1 2\n2 3\n3 1\n"


@pytest.fixture
def run(tmp_path):
    def run(content, *arguments):
        path = write(tmp_path / "graph", content)
        return CliRunner().invoke(main, ["solve", path, *arguments], catch_exceptions=False)

    return run


@pytest.fixture
def solved(run):
    def solved(content, *arguments):
        # No deadline unless a test sets one, so that a slow machine finds the same cover.
        result = run(content, "--json", "--time-limit", "inf", *arguments)
        assert result.exit_code == 0, result.stderr
        return orjson.loads(result.stdout)

    return solved


def events(*rows):
    return b"\n".join(map(orjson.dumps, rows))


def test_json(solved):
    result = solved(gzip.compress(STAR.encode() + b"a,hub\n"))
    assert result.pop("guarantee") > 1
    assert result == {
        "cost": 1,
        "lower_bound": pytest.approx(1),
        "limited_bound": 1,
        "gap": 0,
        "edges": 3,
        "vertices": 4,
        "rejected": 0,
        "stopped": "optimal",
        "copies": {"hub": 1},
    }


def test_people_see_the_cover_and_the_certified_gap(run):
    result = run(TRIANGLE + "a\x1b[2J a\x1b[2J\n", "--time-limit", "inf")
    assert "     1  a\\x1b[2J\n" in result.stdout
    assert "Cost           3\nLower bound    2.5\nCertified gap  20.00%" in result.stdout
    assert result.stderr == ""


def test_standard_input():
    result = CliRunner().invoke(main, ["solve", "-", "--json"], input=STAR)
    assert orjson.loads(result.stdout)["copies"] == {"hub": 1}


def test_an_id_that_the_terminal_lacks_is_spelled_out(tmp_path):
    path = write(tmp_path / "graph", "北,北\n")
    assert "1  \\u5317\n" in CliRunner(charset="latin-1").invoke(main, ["solve", path]).stdout


def test_a_limit_that_leaves_no_search_is_noted(run):
    assert "raise --time-limit" in run(TRIANGLE, "--time-limit", "0").stderr


def test_an_empty_file_costs_nothing(solved):
    result = solved("")
    assert (result["cost"], result["gap"], result["edges"], result["copies"]) == (0, 0, 0, {})


def test_costs_capacities_and_demands(solved, tmp_path):
    table = write(tmp_path / "sites.csv", "id;cost;capacity\nhub;0,5;0,3\n")
    edges = "u,v,load\n" + "".join(f"hub,{leaf},0.1\n" for leaf in "abcdef")
    result = solved(edges, "--vertex-table", table, "--demand-column", "load")
    assert (result["cost"], result["copies"]) == (1, {"hub": 2})


def test_a_set_cover_with_a_very_large_row(solved):
    columns = range(1, 5001)
    costs = " ".join("1" if column == 77 else "9" for column in columns)
    content = f"2 5000\n{costs}\n5000 {' '.join(map(str, columns))}\n2 77 78\n"
    assert solved(content, "--format", "ORLIB")["copies"] == {"77": 1}


def test_events_with_deletions_and_several_graphs(solved):
    result = solved(
        events(
            {"op": "insert", "u": "a", "v": "a"},
            {"op": "insert", "u": "b", "v": "b"},
            {"op": "insert", "u": "c", "v": "d"},
            {"op": "insert", "u": "a", "v": "a", "graph": "other"},
            {"op": "insert", "u": "x", "v": "y", "graph": "gone"},
            {"op": "delete", "u": "b", "v": "b"},
            {"op": "remove_vertex", "id": "c"},
            {"op": "clear", "graph": "gone"},
        )
    )
    assert (result["edges"], result["cost"], result["copies"]) == (2, 2, {"a": 2})
    assert result["graphs"] == {"default": {"a": 1}, "other": {"a": 1}}


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (("0", "100", "130"), ()),
        (("0", "100000", "130000"), ("--time-unit", "ms", "--time-field", "at")),
        (("2024-01-01 00:00:00", "2024-01-01T02:01:40+02:00", "2024-01-01T00:02:10Z"), ()),
    ],
)
def test_edges_expire(solved, times, options):
    content = "u,v,time\n" + "".join(f"{v},{v},{t}\n" for v, t in zip("abc", times, strict=True))
    assert solved(content, "--ttl", "60", *options)["copies"] == {"b": 1, "c": 1}


def test_a_rejected_event_is_named_and_left_out(run):
    result = run(b"oops\n\n" + events({"op": "insert", "u": 1, "v": 1}, {"op": "x"}), "--json")
    assert result.exit_code == 1
    assert [line.split(":")[0] for line in result.stderr.splitlines()] == ["line 1", "line 4"]
    output = orjson.loads(result.stdout)
    assert (output["rejected"], output["copies"]) == (2, {"1": 1})


def test_a_broken_file_gives_no_cover(run):
    result = run("p edge 3 2\ne 1 2\n", "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "line 1: the header promises 2 edges" in result.stderr


@pytest.mark.parametrize(
    "option",
    [
        ("--time-limit", "nan"),
        ("--time-limit", "-1"),
        ("--format", "xml"),
        ("--encoding", "rot13"),
        ("--delimiter", "ab"),
    ],
)
def test_a_bad_option_is_named(run, option):
    result = run(STAR, *option)
    assert result.exit_code == 2
    assert option[0] in result.stderr


def test_the_search_improves_on_the_static_scheme(solved):
    draw = random.Random(1).randrange
    edges = [(draw(60), draw(60)) for _ in range(150)]
    content = "".join(f"{u} {v}\n" for u, v in edges)
    static, hurried, searched = (
        solved(content, *options)
        for options in (("--effort", "off"), ("--time-limit", "0"), ("--time-limit", "inf"))
    )
    assert (static["stopped"], hurried["stopped"]) == ("effort_off", "time_limit")
    assert searched["lower_bound"] <= searched["cost"] < static["cost"]
    for result in (static, hurried, searched):
        assert result["cost"] == len(result["copies"])
        assert all({str(u), str(v)} & result["copies"].keys() for u, v in edges)


def test_ctrl_c_prints_the_cover_so_far(solved, monkeypatch):
    monkeypatch.setattr(solve.Meter, "update", _interrupt_search)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solved(TRIANGLE, "--time-limit", "inf")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (result["stopped"], result["cost"], len(result["copies"])) == ("interrupted", 2, 2)


def _interrupt_search(meter, done, total, detail):
    if "lower bound" in detail:
        signal.raise_signal(signal.SIGINT)


def test_a_count_beyond_64_bits_is_printed_exactly(run):
    loops = [{"op": "insert", "id": i, "vertices": ["a"], "demand": 10**12} for i in range(20)]
    result = run(events({"op": "vertex", "id": "a", "capacity": 1e-6}, *loops), "--json")
    assert f'"copies":{{"a":{2 * 10**19}}}' in result.stdout


def test_a_slow_start_leaves_the_search_its_share(solved, monkeypatch):
    monkeypatch.setattr(solve, "_EXIT_SECONDS", 10**6)
    assert solved(TRIANGLE, "--time-limit", "1000")["stopped"] == "stalled"


def test_a_file_with_no_readable_event_is_one_error(run, tmp_path):
    table = write(tmp_path / "costs.csv", "id,cost\n1,2\n")
    result = run(events(*[{"from": 1, "to": 2}] * 3000), "--vertex-table", table)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "no event could be read (3,000 rejected)" in result.stderr
    assert "line 1: the event has no op" in result.stderr


def test_rejections_before_the_first_good_event_are_all_named(run):
    result = run(events(*[{"op": "x"}] * 1500, {"op": "insert", "u": 1, "v": 1}, {"op": "y"}))
    places = [line.split(":")[0] for line in result.stderr.splitlines()]
    assert places == [f"line {line}" for line in (*range(1, 1501), 1502)]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_the_cover_and_its_assignments_as_csv(solved, tmp_path):
    cover, assignments = tmp_path / "cover.csv", tmp_path / "assignments.csv"
    content = events(
        {"op": "vertex", "id": "Ås", "cost": 0.25, "capacity": 2},
        {"op": "insert", "u": "Ås", "v": "b", "demand": 2.5},
        {"op": "insert", "id": "e", "vertices": ["Ås", "c", "d"]},
        {"op": "insert", "u": 7, "v": 7, "graph": "other"},
    )
    assert solved(content, "--cover-csv", cover, "--assignments-csv", assignments)["cost"] == 1.5
    assert cover.read_bytes().startswith(b"\xef\xbb\xbf")
    assert rows_of(cover) == [
        ["vertex", "copies", "cost", "capacity", "load", "graph"],
        ["Ås", "2", "0.25", "2", "3.5", "default"],
        ["7", "1", "1.0", "", "1", "other"],
    ]
    assert rows_of(assignments) == [
        ["source", "target", "vertex", "demand", "edge_id", "endpoints", "graph"],
        ["b", "Ås", "Ås", "2.5", "", "", "default"],
        ["", "", "Ås", "1", "e", '["c","d","Ås"]', "default"],
        ["7", "7", "7", "1", "", "", "other"],
    ]


def test_ids_stay_text_in_a_spreadsheet(solved, tmp_path):
    changed = ["=1+1", "+1", "-1", "@a", "\t=1", "007", "1E5", "1-2", "SEPT2", "true", "'a"]
    changed += ["123456789012", "1.10"]
    kept = ["0", "42", "core-1", 'a,"b"\nc', "Marseille"]
    loops = [{"op": "insert", "vertices": [name]} for name in changed + kept]
    solved(events(*loops), "--cover-csv", tmp_path / "cover.csv")
    found = {row[0] for row in rows_of(tmp_path / "cover.csv")[1:]}
    assert found == {*kept, *(f"'{name}" for name in changed)}


@pytest.mark.parametrize(
    ("name", "message"), [("graph", "would overwrite"), ("none/a.csv", "does not exist")]
)
def test_a_csv_file_that_cannot_be_is_refused_first(run, tmp_path, name, message):
    result = run(STAR, "--cover-csv", tmp_path / name)
    assert (result.exit_code, (tmp_path / "graph").read_text()) == (2, STAR)
    assert message in result.stderr
