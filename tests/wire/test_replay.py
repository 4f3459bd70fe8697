import json
import signal
from itertools import groupby

import pytest
from click.testing import CliRunner

from streamcover.cli.main import main
from tests.wire.support import documented, start_replay

SUMMARY = "events rejected edges cost lower_bound guarantee potential level_ups level_downs"


def lines(*events):
    return "".join(f"{json.dumps(e) if isinstance(e, dict) else e}\n" for e in events)


def loop(vertex, op="insert", **fields):
    return {"op": op, "vertices": [vertex], **fields}


def replay(*arguments, text=None):
    result = CliRunner().invoke(
        main, ["replay", *map(str, arguments)], text, catch_exceptions=False
    )
    result.rows = [json.loads(line) for line in result.stdout.splitlines()]
    return result


def test_an_excess_above_64_bits_is_exact():
    vertex = {"op": "vertex", "id": "a", "capacity": 0.000001, "max_copies": 1}
    edges = [{"op": "insert", "id": n, "vertices": ["a"], "demand": 10**12} for n in range(40)]
    result = CliRunner().invoke(main, ["replay", "-"], "\n".join(map(json.dumps, [vertex, *edges])))
    cover, summary = map(json.loads, result.stdout.splitlines())
    assert cover["excess"] == summary["excess_copies"] == 4 * 10**19 - 1


def test_records_then_a_summary():
    vertex = {"op": "vertex", "id": "a", "cost": 3, "capacity": 1}
    text = lines(vertex, "", loop("a", demand=2), "  ", loop("b"), loop("b", "delete"))
    result = replay("-", "--batch-size", 1, "--assignments", text=text)
    *rows, summary = result.rows
    assert [(r["type"], r["seq"], r["vertex"], r.get("copies")) for r in rows] == [
        ("cover", 2, "a", 2),
        ("assignment", 2, "a", None),
        ("cover", 3, "b", 1),
        ("assignment", 3, "b", None),
        ("cover", 4, "b", 0),
        ("assignment", 4, None, None),
    ]
    assert summary.keys() >= {"type", "edge_updates", *SUMMARY.split()}
    assert [summary[name] for name in SUMMARY.split()[:4]] == [4, 0, 1, 6]
    assert 3 <= summary["lower_bound"] <= 6
    assert (result.exit_code, result.stderr) == (0, "")


def test_an_empty_file_has_only_a_summary():
    result = replay("-", text="")
    assert [(row["type"], row["events"], row["cost"]) for row in result.rows] == [("summary", 0, 0)]


def test_rejections_give_their_lines_and_status_1():
    result = replay("-", "--max-edges", 2, text=lines(loop(1), "", "{", loop(2), loop(3), "null"))
    assert [(line.split(":")[0], line.split()[-1]) for line in result.stderr.splitlines()] == [
        ("line 3", "[bad_json]"),
        ("line 5", "[too_many_edges]"),
        ("line 6", "[bad_json]"),
    ]
    assert [result.rows[-1][name] for name in ("events", "rejected", "edges")] == [5, 3, 2]
    assert result.exit_code == 1


def test_a_json_array_gets_one_hint():
    result = replay("-", "--format", "jsonl", text=json.dumps([loop(1), loop(2)], indent=2))
    assert (result.exit_code, result.stderr.count("each line must be one whole event")) == (1, 1)


def test_a_fault_in_a_graph_file_keeps_the_output_so_far_and_gives_no_summary():
    result = replay("-", "--format", "dimacs", text="p edge 3 2\ne 1 2\ne 1 x\n")
    assert (result.exit_code, [row["type"] for row in result.rows]) == (1, ["cover"])
    assert "line 3" in result.stderr


def test_the_batch_size_never_changes_the_result():
    edges = [{"op": "insert", "u": i % 17, "v": i * i % 23} for i in range(200)]
    text = lines(*edges, *({**edge, "op": "delete"} for edge in edges[::3]))
    results = []
    for size in (1, 7, 10_000):
        *rows, summary = replay("-", "--batch-size", size, "--default-capacity", 3, text=text).rows
        for seq, batch in groupby(rows, lambda row: row["seq"]):
            assert seq % size == 0 or seq == summary["events"]
            *others, final = [row["last"] for row in batch]
            assert (any(others), final) == (False, True)
        cover = {row["vertex"]: row["copies"] for row in rows}
        results.append(({v: n for v, n in cover.items() if n}, summary["cost"]))
    assert results[0] == results[1] == results[2]


def test_ids_cannot_steer_a_terminal_or_split_a_line():
    name = "\x1b\x7f\x85\x9b\u2028\u202eé"
    result = replay("-", text=lines(loop(name)))
    assert result.rows[0]["vertex"] == name
    assert result.stdout.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("a.jsonl", lines({"op": "vertex", "id": 1}, loop(1, time=0), loop(2, time=11)), []),
        ("a.jsonl", lines(loop(1, at=0), loop(2, at=11), loop(2, at=12)), ["--time-field", "at"]),
        (
            "a.jsonl",
            lines(loop(1, time=0), loop(2, time=9000), loop(3, time=15_000), loop(2, "delete")),
            ["--time-unit", "ms"],
        ),
        ("a.csv", "source,target,time\n1,2,0\n3,4,11\n", []),
        ("a.csv", "source,target,time\n1,2,0\n3,4,11000\n", ["--time-unit", "ms"]),
    ],
)
def test_ttl(tmp_path, name, text, options):
    (tmp_path / name).write_text(text)
    summary = replay(tmp_path / name, "--ttl", 10, *options).rows[-1]
    assert (summary["rejected"], summary["edges"], summary["expired_edges"]) == (0, 1, 1)


@pytest.mark.parametrize("text", [lines(loop(1), loop(2)), "1 2\n2 3\n"])
def test_ttl_needs_times(text):
    result = replay("-", "--ttl", 10, text=text)
    assert (result.exit_code, result.rows) == (1, [])
    assert "--ttl needs times" in result.stderr
    assert result.stderr.count("\n") == 1


def test_one_missing_time_is_only_a_rejection():
    result = replay("-", "--ttl", 10, text=lines(loop(1, time=1), loop(2)))
    assert "[missing_time]" in result.stderr
    assert result.rows[-1]["edges"] == 1


def test_a_missing_file(tmp_path):
    result = replay(tmp_path / "none.jsonl")
    assert (result.exit_code, result.rows) == (1, [])
    assert "none.jsonl" in result.stderr


def test_plot(tmp_path):
    result = replay("-", "--plot", tmp_path / "cost.png", text=lines(*map(loop, range(50))))
    assert len({row.get("seq") for row in result.rows}) > 20
    assert (tmp_path / "cost.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [[], ["--batch-size", 1]])
def test_a_slow_pipe_gets_its_answers_at_once(options):
    with start_replay("-", *options) as process:
        for vertex in "ab":
            process.stdin.write(lines(loop(vertex)).encode())
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["vertex"] == vertex
        process.send_signal(signal.SIGINT)
        assert process.wait() == 1
        assert process.stderr.read().strip() == b"Aborted!"


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    (tmp_path / "a.jsonl").write_text(lines(*map(loop, range(20_000))))
    with start_replay(tmp_path / "a.jsonl") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (141, b"")


def test_output_that_cannot_be_written_is_an_error(tmp_path):
    (tmp_path / "out").touch()
    with (tmp_path / "out").open("rb") as read_only, start_replay("-", stdout=read_only) as process:
        _, errors = process.communicate(lines(loop(1)).encode())
    assert process.returncode == 1
    assert errors.startswith(b"Error: cannot write the output")
    assert errors.count(b"\n") == 1


def test_the_manuals_events_are_valid():
    result = replay("-", text=documented("events.md", "json")[0])
    assert (result.exit_code, result.rows[-1]["events"]) == (0, 7)


def test_what_the_engine_has_put_off_is_done_before_the_summary():
    events = [{"op": "vertex", "id": v, "cost": c, "capacity": 4} for v, c in [("a", 1), ("b", 3)]]
    events += [{"op": "vertex", "id": "down", "cost": 0.01, "max_copies": 0}]
    events += [{"op": "insert", "id": n, "vertices": ["a", "b", "down"]} for n in range(800)]
    events += [{"op": "vertex", "id": v, "cost": cost} for v, cost in [("b", 4), ("a", 10)]]
    result = CliRunner().invoke(main, ["replay", "-"], lines(*events))
    *covers, summary = map(json.loads, result.stdout.splitlines())
    assert {cover["vertex"]: cover["copies"] for cover in covers} == {"a": 0, "b": 200}
    assert (summary["cost"], summary["limited_bound"]) == (800, pytest.approx(800))
    assert summary["lower_bound"] < 1
