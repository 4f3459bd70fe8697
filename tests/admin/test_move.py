"""`move` within one cluster."""

import json

import pytest

from streamcover.client import AssignmentSubscriber
from streamcover.service.partition.routed_loop import RoutedLoop
from tests.admin.moves import ROUTED, Moved, forget_read_input
from tests.admin.support import (
    assert_stops,
    command,
    footprint,
    recreate,
    report,
    serving,
    subscribed,
    work_off,
)
from tests.admin.test_export import exported
from tests.admin.test_rebuild import JOBS, connection, cover_topic, until_rebuilt
from tests.client.output import eventually, next_batch
from tests.client.test_apply import fleet
from tests.harness.whole import await_input
from tests.service.support import in_thread, insert, running


@pytest.mark.long
def test_every_kind_of_layout_leads_to_the_next_with_no_old_input(deploy):
    d = deploy(partitions=2)
    (graphs := Moved(d)).work()
    for engines, settings in (
        (3, ROUTED | {"partitions": 3}),
        (4, {"partitions": 4, "repartition_spread": 3}),
        (2, {"partitions": 2, "repartition_spread": 2}),
        (2, {"repartition": False, "repartition_spread": 1}),
    ):
        forget_read_input(d)
        before = graphs.served_by()
        assert f"To {engines} engines" in graphs.move(**settings)
        graphs.check()
        assert graphs.served_by() == before
        assert graphs.engines() == set(range(engines))
        graphs.work()
        assert graphs.letters() == graphs.rejected
    states = report(d, "inspect", "--head-only")["partitions"]
    assert [(s["head"]["chunks"], s["head"]["stale"]) for s in states[2:]] == [(0, 0)] * 2


def test_unread_input_follows_its_keys_to_added_partitions(deploy):
    d = deploy(partitions=2)
    (graphs := Moved(d)).work()
    forget_read_input(d)
    graphs.feed()
    d.topics.add_partitions(d.input_topic, 3)
    graphs.send(graphs.take(400), producer=d.producer())
    assert_stops(d, "partitions_changed", "streamcover move")
    assert "unread records" in graphs.move()
    del d._producer  # It still knows of only two partitions.
    graphs.work()
    assert graphs.letters() == graphs.rejected
    assert sum(s["head"]["seq"] for s in report(d, "inspect")["partitions"]) == 1600


def test_what_waits_in_the_repartition_topic_is_applied_once(deploy, monkeypatch):
    d = deploy(partitions=2, repartition=True, repartition_spread=2)
    (graphs := Moved(d)).work()
    with monkeypatch.context() as patch:
        patch.setattr(RoutedLoop, "_between_commits", lambda self: self.control.nap(0.05))
        graphs.feed()
        with serving(d) as service:
            service.until(lambda: d.progress() == 800, "the router")
    with pytest.raises(AssertionError):
        graphs.check()
    graphs.move(partitions=3)
    graphs.check()
    graphs.work()


@pytest.mark.parametrize("form", ["plain", "connect"])
def test_edges_stay_on_their_numbered_copies(deploy, form):
    d = deploy(repartition=True, placement="copy", default_capacity=10, output_format=form)
    jobs = [{"graph": f"g{n % 4}", "id": n, "demand": 1 + n % 7} for n in range(300)]
    d.send(insert(n % 5, n % 3, **job) for n, job in enumerate(jobs))
    d.send({"op": "delete", **job} for job in jobs[::3])
    with serving(d):
        await_input(d)

    def placed():
        return {json.dumps(event, default=str) for event in exported(d)}

    before = placed()
    assert any('"copy": 2' in event for event in before)
    assert "change the stored cover" in command(d, "move", placement="vertex", status=1).stdout
    said = command(d, "move", "--yes", "--partitions", 3).stdout
    assert "change the stored cover" not in said
    assert "is ignored" not in said
    assert placed() == before
    command(d, "audit")


def test_a_number_of_engines_that_the_input_overrules_is_pointed_out(deployment):
    work_off(deployment, [insert("a", "b")])
    said = command(deployment, "move", "--yes", "--partitions", 3).stdout
    assert "partitions is ignored. The number of engines follows the input" in said


def test_later_repairs_keep_a_smaller_number_of_engines(deploy):
    d = deploy(repartition=True)
    with serving(d, partitions=2):
        pass
    command(d, "move", "--yes", "--partitions", 1)
    for repair in ("move", "reset"):
        assert "Grow" not in command(d, repair, "--yes").stdout
        assert d.topics.partition_counts()[d.repartition_topic] == 1


def test_terms_and_times_are_kept_and_edges_still_expire(deploy):
    d = deploy(ttl=100, idle_expiry=False, default_capacity=2)
    events = [
        {"op": "vertex", "id": "a", "cost": 3, "time": 1000},
        {"op": "vertex", "id": "b", "capacity": None, "max_copies": 0, "time": 1000},
        *(insert("a", f"v{n}", time=1090 - 10 * n) for n in range(8)),
    ]
    d.send(events)
    with serving(d):
        await_input(d)

    def stated():
        return {json.dumps(event, default=str) for event in exported(d)}

    before = stated()
    d.settings |= ROUTED | {"partitions": 2, "repartition_spread": 2}
    command(d, "move", "--yes")
    assert stated() == before
    d.send([insert("x", "y", time=1145)])
    with serving(d) as service:
        service.until(lambda: len(Moved(d).owners()) == 6, "three edges to expire")
        await_input(d)
    command(d, "audit")


@pytest.mark.parametrize("tombstones", [True, False])
async def test_subscribers_and_apply_never_act_on_half_a_move(deploy, tombstones):
    d = deploy(partitions=2, repartition=True, tombstones=tombstones)
    d.settings["partitions"] = 3
    d.send([(key, event | {"graph": key.decode()}) for key, event in JOBS])
    async with running(d):
        await in_thread(await_input, d)
    async with (
        fleet(cover_topic(d)) as (_, made),
        AssignmentSubscriber(connection(d), d.assignment_topic) as edges,
    ):
        await eventually(lambda: len(made) == 8)
        await next_batch(edges)
        before = edges.assignments()
        d.settings["partitions"] = 2
        await in_thread(command, d, "move", "--yes")
        async with running(d):
            await until_rebuilt(edges)
            assert edges.assignments() == before
            d.send([{"op": "insert", "graph": "g0", "u": "new", "v": "new"}])
            await eventually(lambda: len(made) > 8)
    assert made[8:] == [("new", 1)]


def test_it_publishes_again_what_the_output_has_lost_in_any_format(deploy):
    d = deploy()
    (graphs := Moved(d)).work()
    recreate(d, d.output_topic)
    assert_stops(d, "output_lost", "streamcover move")
    graphs.move()
    graphs.work()
    assert_stops(d, "topics_changed", "streamcover move", output_format="connect")
    graphs.move(output_format="connect")
    command(d, "audit")
    assert len(subscribed(d)) == 8


def test_a_move_that_would_lose_something_is_refused_before_any_write(deploy):
    d = deploy(partitions=2)
    limit = {"op": "vertex", "id": "a", "max_copies": 2}
    for partition in range(2):
        d.send([(b"g", limit), (b"g", insert("a", partition))], partition=partition)
    with serving(d):
        await_input(d)
        assert "the service is running" in command(d, "move", "--yes", status=1).stderr
    d.topics.add_partitions(d.input_topic, 3)
    before = footprint(d)
    for words, settings in (
        ("not where Java's partitioner sends", {}),
        ("a table's row", {"input_format": "debezium"}),
        ("max_edges", ROUTED | {"max_edges": 1}),
        ("max_copies", ROUTED | {"repartition_spread": 2}),
        ("--from start", ROUTED | {"input_topics": "other"}),
        ("holds no state", ROUTED | {"group_id": "nobody"}),
    ):
        assert words in command(d, "move", "--yes", status=1, **settings).stderr
    assert "pass --yes" in command(d, "move", status=1, **ROUTED).stderr
    assert footprint(d) == before
    d.send([(b"g", insert("a", "c"))])
    assert "only by its key" in command(d, "move", "--yes", status=1, **ROUTED).stderr
