"""`send` writes into each event all that the service needs, whatever the service does with keys."""

import json

import pytest

from streamcover.wire.events import with_graph
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings
from tests.service.support import values
from tests.wire.support import accepted, framed, rejected

GRAPH = 'süd "1"'


@pytest.mark.parametrize(
    ("event", "graph"),
    [
        (b'{"op":"clear"}', GRAPH),
        (b'\xef\xbb\xbf { "op" : "clear" } \r', GRAPH),
        (framed('{"op":"clear"}'), GRAPH),
        (b'{"graph":null,"op":"clear"}', GRAPH),
        (b'{"op":"clear","note":{"graph":"inner"}}', GRAPH),
        (b'{"op":"remove_vertex","id":"graph"}', GRAPH),
        (b'{"op":"clear","graph":7}', "7"),
        (b'{"op":"clear","gr\\u0061ph":"own"}', "own"),
    ],
)
def test_only_an_event_that_names_no_graph_gets_one(event, graph):
    assert accepted(with_graph(event, GRAPH, WireSettings())).graph == graph


@pytest.mark.parametrize(
    "event",
    [
        b"{}",
        b"[]",
        b'{"op":"clear"',
        b'{"op":"clear",}',
        b'{"op":"clear","op":"clear","graph":null}',
    ],
)
def test_a_bad_event_stays_bad_for_the_same_reason(event):
    try:
        reason = rejected(with_graph(event, GRAPH, WireSettings())).reason
    except Rejected as problem:
        reason = problem.reason
    assert reason == rejected(event).reason


def test_a_tables_times_go_into_time_field_and_a_router_gets_each_event_once(deploy, tmp_path):
    d, table = deploy(partitions=3, repartition=True, time_field="seen"), tmp_path / "links.csv"
    table.write_text("source,target,time\na,b,1700000000\n")
    assert d.run("send", table, "--graph", "asia").returncode == 0
    cleared = d.run("send", "-", "--spread", 3, stdin=json.dumps({"op": "clear"}))
    assert "--spread is ignored" in cleared.stderr
    assert sorted(values(d.topics.read(d.input_topic)), key=len) == [
        {"op": "clear"},
        {"op": "insert", "u": "a", "v": "b", "seen": 1700000000, "graph": "asia"},
    ]
