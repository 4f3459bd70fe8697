"""The fields for numbered copies and for workers that come and go, from bytes to bytes."""

import json

import pytest
from click.testing import CliRunner

from streamcover.cli.main import main
from streamcover.engine.events import EventBatch
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.wire.misspellings import meant_field, warn_once
from streamcover.wire.packed import pack, unpack
from streamcover.wire.screening import Screen
from tests.wire.support import accepted, record, rejected

JOB = {"op": "insert", "id": "j", "vertices": ["b", "a"]}


def lines(*events, **settings):
    pipeline = Pipeline(PipelineSettings(**settings), assignments=True)
    outputs = [pipeline.process([record(event)], seq) for seq, event in enumerate(events, 1)]
    return [value for output in outputs for _, value in output.assignments() if value]


@pytest.mark.parametrize("demand", ["1", "2.5", "0.000001", "999999999999.999999", "100"])
def test_an_assignment_has_its_exact_demand(demand):
    event = json.dumps(JOB | {"owner": "b", "copy": 2})[:-1] + f',"demand":{demand}}}'
    placed, gone = lines(event, {"op": "delete", "id": "j"}, placement="copy")
    assert placed.endswith(f'"vertex":"b","copy":2,"demand":{demand},"last":true}}'.encode())
    assert gone.endswith(b'"vertex":null,"copy":null,"demand":null,"last":true}')


def test_by_default_an_assignment_has_neither():
    assert lines(JOB | {"owner": "b", "copy": 2})[0].endswith(b'"vertex":"b","last":true}')


@pytest.mark.parametrize("extra", [{"owner": {"team": 7}}, {"copy": True}, {"copy": "draft"}])
def test_a_producers_own_use_of_these_names_is_rejected_only_with_numbered_copies(extra):
    assert accepted(JOB | extra) == accepted(JOB)
    assert next(iter(extra)) in rejected(JOB | extra, placement="copy").message


def test_keep_edges_is_never_guessed():
    event = {"op": "remove_vertex", "id": "a"}
    assert "true or false" in rejected(event | {"keep_edges": "yes"}).message
    assert accepted(event | {"keep_edges": False}) == accepted(event)


def test_the_router_carries_them_and_a_spread_refuses_keep_edges():
    batch, read = EventBatch(), EventBatch()
    batch.insert(0, "g", "j", ["b", "a"], owner="a", copy=4)
    batch.remove_vertex(1, "g", "a", keep_edges=True)
    assert unpack([record(value) for value, _ in pack(batch)], 0, read) == 2
    assert (read.starts(), read.keeping_edges()) == ({0: (1, 4)}, [1])
    assert Screen(PipelineSettings(), 1).ruled_out(batch) == {}
    assert list(Screen(PipelineSettings(), 2).ruled_out(batch)) == [1]


def test_near_misses_are_known_and_other_names_are_not():
    near = ("maxCopies", "max-copy", "Capacity", "capcity", "demands", "keepEdges", "Cost", "ID")
    assert all(map(meant_field, near))
    others = ("time", "host", "post", "count", "comment", "command", "own", "ts", "w", "weight")
    assert not any(map(meant_field, others))


@pytest.mark.parametrize("op", ["vertex", "Ver tex"])
def test_a_near_miss_is_logged_once(op, caplog):
    warn_once.cache_clear()
    for _ in range(2):
        lines(*[{"op": op, "id": "a", "maxCopies": 2, "colour": "red"}] * 3)
    assert ["Did you mean max_copies?" in message for message in caplog.messages] == [True]


def test_replay_and_solve_have_it(tmp_path):
    jobs, plan = tmp_path / "jobs.csv", tmp_path / "plan.csv"
    jobs.write_text("job,workers,demand\nx,a,6\ny,a,6\nz,a,6\n")
    options = [str(jobs), "--format", "jobs", "--default-capacity", "10", "--placement", "copy"]
    summary = CliRunner().invoke(main, ["replay", *options]).stdout.splitlines()[-1]
    assert json.loads(summary)["copies"] == 3
    assert not CliRunner().invoke(main, ["solve", *options, "--assignments-csv", plan]).exit_code
    header, *rows = plan.read_text().splitlines()
    assert header == '"job","worker","copy","demand"'
    assert sorted(row.split(",")[2] for row in rows) == ["0", "1", "2"]
