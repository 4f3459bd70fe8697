"""`export`, and what the other commands make of its output."""

import json
from decimal import Decimal

from tests.admin.support import command, footprint, serving, work_off
from tests.harness.model import Graphs
from tests.service.support import insert


def exported(deployment, *arguments, **settings):
    lines = command(deployment, "export", *arguments, **settings).stdout.splitlines()
    return [json.loads(line, parse_float=Decimal) for line in lines]


def test_it_states_the_graphs_and_owners_beside_a_running_worker(deploy, stream):
    d = deploy(partitions=2)
    d.send(stream.take(1500))
    with serving(d):
        d.judge.check()
        before = footprint(d)
        for number, ledger in d.judge.ledgers.items():
            graphs, owners = Graphs(), {}
            for line in command(d, "export", "--partition", number).stdout_bytes.splitlines():
                graphs.apply(None, line)
                if owner := (event := json.loads(line)).get("owner"):
                    edge = event.get("id") or tuple(sorted(event["vertices"]))
                    owners[event["graph"], edge] = event["graph"], owner
            assert graphs.edges == ledger.graphs.edges != {}
            assert graphs.capacities == ledger.graphs.capacities
            assert owners == ledger.owners
        assert footprint(d) == before
    assert {event["graph"] for event in exported(d, "--graph", "g3")} == {"g3"}


def test_terms_and_times_are_exact_and_come_back_through_send(deploy, tmp_path):
    timed = {"ttl": 10**9, "time_field": "at", "time_unit": "ms", "idle_expiry": False}
    d, other = deploy(**timed), deploy(**timed)
    d.send(
        [
            {"op": "vertex", "id": "bare"},
            {"op": "vertex", "id": "a\u2028", "cost": 0.1, "capacity": None, "max_copies": 3},
            {"op": "vertex", "id": "b", "capacity": "999999999999.000001"},
            insert("b", "b", demand="0.000001", at=1_700_000_000_123),
            insert("c", "c", id=7, at=1_600_000_000_000),
        ]
    )
    with serving(d) as running:
        running.consumed(5)
    vertex, edge = {"op": "vertex", "graph": "default"}, {"op": "insert", "graph": "default"}
    assert exported(d) == [
        vertex | {"id": "bare"},
        vertex | {"id": "a\u2028", "cost": Decimal("0.1"), "capacity": None, "max_copies": 3},
        vertex | {"id": "b", "capacity": Decimal("999999999999.000001")},
        edge
        | {"vertices": ["b"], "demand": Decimal("0.000001"), "owner": "b"}
        | {"at": "2023-11-14T22:13:20.123+00:00"},
        edge
        | {"id": "7", "vertices": ["c"], "demand": 1, "owner": "c"}
        | {"at": "2020-09-13T12:26:40.000+00:00"},
    ]
    assert "give this command its ttl" in command(d, "export", ttl=None, status=1).stderr

    (path := tmp_path / "graphs.jsonl").write_bytes(command(d, "export").stdout_bytes)
    command(other, "send", path)
    with serving(other) as running:
        running.consumed(5)
    assert exported(other) == exported(d)
    assert json.loads(command(d, "solve", path, "--json").stdout)["copies"] == {"b": 1, "c": 1}
    assert json.loads(command(d, "replay", path).stdout.splitlines()[-1])["edges"] == 2


def test_a_wrong_group_is_no_empty_backup_and_other_settings_are_an_error(deployment):
    work_off(deployment, [insert("a", "b"), insert("a", "c")])
    assert (
        "nobody-state does not" in command(deployment, "export", group_id="nobody", status=1).stderr
    )
    assert not command(deployment, "export").stderr
    assert "differs" in command(deployment, "export", default_capacity=1, status=1).stderr
