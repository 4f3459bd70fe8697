"""`repartition` on real Kafka."""

import asyncio
import json
import random
import time

import pytest

from streamcover.service.partition import purge
from streamcover.service.stage import ROUTER
from streamcover.service.state.commit import Committer
from tests.faults.launcher import kill
from tests.faults.support import (
    OFTEN_SNAPSHOTS,
    assert_refuses_to_start,
    assert_stops,
    die_at,
    open_transaction,
    step,
    work_off,
)
from tests.harness.events import EventStream
from tests.harness.judge import letter_headers
from tests.harness.routed import RowKeyed
from tests.harness.waiting import PATIENCE
from tests.service.support import compacted, in_thread, insert, running, until


@pytest.fixture
def rows():
    return RowKeyed(EventStream(seed=9, bad=0.03))


@pytest.fixture
def routed(deploy):
    """Three input partitions, and as many `engines` as are asked for."""

    def make(engines=2, spread=1, **settings):
        d = deploy(partitions=3, repartition=True, repartition_spread=spread, **settings)
        d.settings["partitions"] = engines
        return d

    return make


def served(d):
    """The edges that the assignment topic says are served, once for each partition."""
    keys = compacted(d.topics.read(d.assignment_topic))
    return sorted(json.loads(key)[2] for key in keys)


async def at_rest(d, service, records):
    stages = service.status.partitions
    await until(lambda: stages[ROUTER].seq >= records, f"{records} records to be routed", service)
    ends = await in_thread(d.topics.ends, d.repartition_topic)

    def read():
        committed = d.topics.committed(d.group, d.repartition_topic)
        return all(committed.get(number, 0) >= end for number, end in ends.items())

    await until(read, "the engines to catch up", service)


def produce(d, events, topic=None):
    """`events` have a partition, a time and a value each."""
    producer = d.producer()
    for partition, moment, event in events:
        producer.produce(
            topic or d.input_topic, json.dumps(event), None, partition, timestamp=moment
        )
    assert producer.flush(PATIENCE) == 0


@pytest.mark.parametrize(("spread", "at"), [(1, "send_offsets"), (3, "end")])
def test_nothing_is_lost_or_repeated_through_kills_and_added_partitions(routed, rows, spread, at):
    d = routed(3, spread, max_batch_records=150, **OFTEN_SNAPSHOTS)
    d.send(rows.take(1500))
    die_at(d, kill(step(at), after=True, skip=12))
    workers = [d.start(), d.start()]
    d.judge.check()
    d.topics.add_partitions(d.input_topic, 5)
    d.send(rows.take(1000), producer=d.producer())
    d.judge.check()
    assert d.judge.seq == 2500
    assert [worker.status for worker in workers] == [None, None]
    assert d.run("audit").stdout.startswith("The router at seq 2500: sound\n")
    report = json.loads(d.run("inspect", "--json").stdout)
    assert [each["partition"] for each in report["router"]["inputs"]] == list(range(5))
    assert (report["router"]["routed_edges"] is None) == (spread == 1)
    assert d.run("doctor").returncode == 0


async def test_unkeyed_topics_of_different_sizes_follow_the_timestamps(routed):
    d, chance, live, events = routed(max_batch_bytes=4096), random.Random(1), set(), []
    other = f"{d.group}-more"
    d.topics.create(other, 2)
    start = round(time.time() * 1000) - 60_000
    for moment in range(start, start + 6000):
        edge = tuple(sorted(map(str, chance.sample(range(12), 2))))
        op = "delete" if edge in live else "insert"
        live ^= {edge}
        events.append((chance.choice([0, 0, 0, 1, 2, 3, 4]), moment, {"op": op, "vertices": edge}))
    produce(d, [event for event in events if event[0] < 3])
    produce(d, [(n - 3, *rest) for n, *rest in events if n >= 3], other)
    async with running(d, input_topics=f"{d.input_topic},{other}") as service:
        await at_rest(d, service, len(events))
        assert sum(s.totals["unknown_deletes"] for s in service.status.partitions.values()) == 0
        assert service.status.partitions[ROUTER].totals["late_records"] == 0
        produce(d, [(1, start, insert("very", "late"))])
        await at_rest(d, service, len(events) + 1)
        assert service.status.partitions[ROUTER].totals["late_records"] == 1
    assert served(d) == sorted(map(list, live | {("late", "very")}))


async def test_a_delete_waits_for_an_earlier_insert_that_is_still_hidden(routed):
    d = routed()
    async with running(d) as service:
        router = service.status.partitions[ROUTER]
        upstream = await in_thread(open_transaction, d, [(b"a", insert("a", "b"))])
        [busy] = [n for n, end in d.topics.ends(d.input_topic).items() if end]
        await until(lambda: router.lag == 1, "the hidden record to count", service)
        delete = {"op": "delete", "u": "a", "v": "b"}
        await in_thread(d.send, [delete, insert("c", "d")], partition=(busy + 1) % 3)
        await until(lambda: router.lag == 3, "the lag", service)
        await asyncio.sleep(0.5)
        assert (router.seq, router.reason) == (0, "open_transaction")
        await in_thread(upstream.commit_transaction, PATIENCE)
        await at_rest(d, service, 3)
    assert served(d) == [["c", "d"]]


async def test_a_record_from_the_far_future_holds_up_nothing(routed):
    d = routed()
    d.topics.configure(d.input_topic, {"message.timestamp.after.max.ms": str(10**15)})
    now = round(time.time() * 1000)
    produce(d, [(0, now + 10**12, insert("a", "b")), (0, now, insert("c", "d"))])
    async with running(d) as service:
        await at_rest(d, service, 2)
    assert served(d) == [["a", "b"], ["c", "d"]]


async def test_an_engines_dead_letter_names_the_original_and_can_be_resent(routed):
    d = routed(max_edges=1)
    producer = d.producer()
    for edge in "ab", "cd":
        producer.produce(d.input_topic, json.dumps(insert(*edge)), "row", 2, headers={"trace": "7"})
    producer.flush(PATIENCE)
    async with running(d) as service:
        await at_rest(d, service, 2)
    [letter] = d.topics.read(d.dead_letter_topic)
    facts = letter_headers(letter)
    assert (facts["topic"], facts["partition"], facts["offset"]) == (d.input_topic, "2", "1")
    assert int(facts["timestamp"]) == d.topics.read(d.input_topic)[1].timestamp()[1]
    assert (letter.key(), letter.headers()[0]) == (b"row", ("trace", b"7"))
    assert d.run("dead-letters", "resend", "--yes").returncode == 0
    async with running(d, max_edges=2) as service:
        await at_rest(d, service, 3)
    assert served(d) == [["a", "b"], ["c", "d"]]


async def test_edges_expire_on_every_engine_but_not_while_their_renewal_waits(routed, monkeypatch):
    d, end, gate = routed(3, 3, ttl=3, idle_expiry_delay=0), Committer.end, asyncio.Event()
    edges = [insert(f"u{n}", f"v{n}") for n in range(60)]

    async def held_if_router(committer):
        if committer._state_topic.endswith("router-state"):
            await gate.wait()
        await end(committer)

    async with running(d) as service:
        stages = service.status.partitions

        def expired():
            return sum(stages[n].totals["expired_edges"] for n in range(3))

        await in_thread(d.send, edges)
        await at_rest(d, service, 60)
        assert all([await until(lambda n=n: stages[n].stats.edges, "edges") for n in range(3)])
        monkeypatch.setattr(Committer, "end", held_if_router)
        for _ in range(5):
            await in_thread(d.send, edges)
            await asyncio.sleep(1)
        assert expired() == 0
        gate.set()
        await until(lambda: expired() >= 60, "the edges to expire", service)
        assert stages[ROUTER].seq == 360
    assert served(d) == []


async def test_the_repartition_topic_stays_bounded(routed, rows, monkeypatch):
    d = routed(1, repartition_max_lag=100, max_batch_records=20)
    end, gate = Committer.end, asyncio.Event()
    monkeypatch.setattr(purge, "INTERVAL_SECONDS", 0.2)

    async def held_if_engine(committer):
        if not committer._state_topic.endswith("router-state"):
            await gate.wait()
        await end(committer)

    async with running(d) as service:
        router = service.status.partitions[ROUTER]
        monkeypatch.setattr(Committer, "end", held_if_engine)
        await in_thread(d.send, rows.take(1000))
        await until(lambda: router.reason == "engines", "the router to wait", service)
        await asyncio.sleep(0.5)
        assert router.seq <= 160
        gate.set()
        await at_rest(d, service, 1000)
        await until(lambda: not d.topics.read(d.repartition_topic), "the purge", service)


@pytest.mark.long
def test_turning_it_on_or_off_is_refused_until_a_reset(deploy, rows):
    d = deploy(partitions=2)
    on = {"repartition": True, "repartition_spread": 2, "partitions": 3}
    work_off(d, [insert("a", "b", graph="g"), insert("c", "d", graph="g")])
    d.judge.close()
    d._judges.clear()
    assert_refuses_to_start(d, "topics_changed", "written with repartition off", **on)
    assert d.repartition_topic not in d.topics.partition_counts()
    assert "streamcover move" in d.run("doctor", **on).stdout
    assert d.run("accept-gap", "--yes", **on).returncode == 1

    for settings, refused in (on, on | {"repartition_spread": 3}), ({}, on):
        assert d.run("reset", "--yes", **settings).returncode == 0
        assert served(d) == []
        worker = d.start(**settings)
        worker.wait_for(lambda: served(d) == [["a", "b"], ["c", "d"]], "the cover")
        assert worker.terminate() == 0
        assert d.run("audit", **settings).returncode == 0
        assert_refuses_to_start(d, "topics_changed", "would no longer find", **refused)


def test_losses_on_either_side_of_the_router_stop_it_until_they_are_accepted(routed):
    d = routed(assignments=True)

    def runs_up_to(edges):
        worker = d.start()
        worker.wait_for(lambda: served(d) == [list(edge) for edge in edges], f"the edges {edges}")
        assert worker.terminate() == 0

    d.send([insert("a", "b")], partition=1)
    runs_up_to(["ab"])
    d.send([insert("c", "d"), insert("e", "f")], partition=1)
    d.topics.cut(d.input_topic, 2, partition=1)
    assert_stops(d.start(), "input_gap", f"partition 1 of {d.input_topic}")
    assert "The router: offsets 1 to 1 of partition 1" in d.run("accept-gap", "--yes").stdout
    runs_up_to(["ab", "ef"])

    d.topics.delete(d.repartition_topic)
    assert_stops(d.start(), "input_recreated", d.repartition_topic)
    assert d.run("audit").returncode == 1
    assert d.run("accept-gap", "--yes").returncode == 0
    d.send([insert("g", "h")])
    runs_up_to(["ab", "ef", "gh"])

    d.topics.delete(f"{d.group}-router-state")
    assert_stops(d.start(), "state_missing", "router-state is empty")


def test_without_it_input_keyed_by_an_endpoint_is_named_everywhere(deploy):
    d, chance = deploy(partitions=3), random.Random(1)
    edges = [insert(*map(str, chance.sample(range(30), 2))) for _ in range(200)]
    d.send([(edge["u"], edge) for edge in edges])
    worker = d.start()
    worker.wait_for_log("the keys are endpoints, .* Remedy: set repartition")
    assert worker.metric("streamcover_miskeyed_input", sign="keyed_by_endpoint") == 1
    doctor = d.run("doctor")
    assert (doctor.returncode, "problem  keys" in doctor.stdout) == (1, True)
    assert "set repartition" in doctor.stdout
