"""What can happen to the state topic, and to the output beside it."""

import asyncio
import json

import pytest

from streamcover.client import ConnectionSettings, Subscriber
from tests.faults.launcher import kill
from tests.faults.support import (
    COMMIT,
    OFTEN_SNAPSHOTS,
    SMALL_BATCHES,
    assert_refuses_to_start,
    assert_stops,
    die_at,
    open_transaction,
    step,
    work_off,
)
from tests.harness.waiting import wait_until

COMPACTED = {"cleanup.policy": "compact"}


def test_a_log_that_ends_in_a_marker(deployment, stream):
    work_off(deployment, stream.take(500))
    topics, state = deployment.topics, deployment.state_topic
    assert topics.read(state)[-1].offset() == topics.ends(state)[0] - 2
    deployment.start().wait_ready()
    deployment.send(stream.take(200))
    deployment.judge.check()


def test_a_log_that_ends_in_an_aborted_transaction(deploy, stream):
    deployment = deploy(max_batch_records=20)
    work_off(deployment, stream.take(200))
    deployment.send(stream.take(300))
    die_at(deployment, kill(step("end"), within=COMMIT, skip=2))
    die_at(deployment, kill("state.takeover.Takeover.fence", after=True))
    topics, state = deployment.topics, deployment.state_topic
    assert topics.read(state)[-1].offset() < topics.read(state, committed=False)[-1].offset()
    deployment.start()
    deployment.judge.check()


def test_an_open_transaction_below_committed_state(deploy, stream):
    """A reader that stops at the last stable offset would take the first half for the whole."""
    deployment = deploy(**SMALL_BATCHES)
    work_off(deployment, stream.take(1000))
    topics, state = deployment.topics, deployment.state_topic
    records = [(record.key(), record.value()) for record in topics.read(state)]
    heads = [n for n, (key, _) in enumerate(records, 1) if key == b"head"]
    half = heads[len(heads) // 2]
    topics.delete(state)
    topics.create(state, config=COMPACTED)
    deployment.send(records[:half], topic=state)
    outsider = open_transaction(deployment, [(b"head", b"never committed")], state)
    deployment.send(records[half:], topic=state)
    assert topics.ends(state, stable=True) == {0: half}

    deployment.send(stream.take(300))
    worker = deployment.start()
    worker.wait_for_log("open transaction")
    assert worker.get("/readyz")[0] == 503
    assert deployment.progress() == 1000
    outsider.abort_transaction(60)
    deployment.judge.check()


def test_a_transaction_opened_under_a_running_owner(deployment, stream):
    worker = deployment.start()
    deployment.send(stream.take(300))
    deployment.judge.check()
    outsider = open_transaction(deployment, [(b"note", b"x")], deployment.state_topic)
    deployment.send(stream.take(300))
    worker.wait_for_log("open transaction")
    outsider.abort_transaction(60)
    deployment.judge.check()


def test_compaction_then_a_restore_and_a_new_subscriber(deploy, stream):
    deployment = deploy(max_batch_records=200, **OFTEN_SNAPSHOTS)
    topics = deployment.topics
    names = deployment.state_topic, deployment.output_topic, deployment.assignment_topic
    for name in names:
        topics.create(name, config=COMPACTED)
    # Tombstones and markers go only in a later pass than the records that they end.
    for _ in range(3):
        for name in names:
            topics.configure(name, {"segment.ms": "1", "min.compaction.lag.ms": "3600000"})
        work_off(deployment, stream.take(1000))
        for name in names:
            topics.compact_eagerly(name)
        for name in names:
            wait_until(lambda name=name: is_compacted(topics, name), f"{name} to be compacted")

    assert asyncio.run(subscribe(deployment)) == deployment.judge.cover()
    records = [json.loads(r.value()) for r in topics.read(deployment.output_topic) if r.value()]
    held = {(r["graph"], r["partition"], r["vertex"]): r["copies"] for r in records}
    assert {key: copies for key, copies in held.items() if copies} == deployment.judge.cover()
    for name in names:
        topics.configure(name, {"min.compaction.lag.ms": "3600000"})
    work_off(deployment, stream.take(500))


def is_compacted(topics, name):
    """The cleaner never reaches the last segment, which holds part of one transaction at most."""
    keys = [record.key() for record in topics.read(name)]
    return max(map(keys.count, set(keys))) <= 3 and len(keys) < topics.ends(name)[0] * 0.8


async def subscribe(deployment):
    connection = ConnectionSettings(bootstrap_servers=deployment.bootstrap_servers)
    async with Subscriber(connection, deployment.output_topic) as subscriber:
        await subscriber.catch_up()
        covers = {graph: subscriber.cover(graph) for graph in subscriber.graphs}
    return {(g, 0, vertex): n for g, cover in covers.items() for vertex, n in cover.items()}


DAMAGE = {
    "emptied": ("state_missing", lambda topics, name: topics.cut(name, topics.ends(name)[0])),
    "cut": ("state_missing", lambda topics, name: topics.cut(name, topics.ends(name)[0] // 2)),
    "deleted": ("state_missing", lambda topics, name: topics.delete(name)),
    "not compacted": (
        "bad_topic",
        lambda topics, name: topics.configure(name, {"cleanup.policy": "delete"}),
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_state_that_is_lost_or_at_risk_stops_the_service(deploy, stream, damage):
    deployment = deploy(**SMALL_BATCHES)
    work_off(deployment, stream.take(600))
    code, inflict = DAMAGE[damage]
    inflict(deployment.topics, deployment.state_topic)
    deployment.send(stream.take(100))
    assert_refuses_to_start(deployment, code, deployment.state_topic)
    deployment.judge.check_committed()
    deployment.judge.require_nothing_more()


def test_state_deleted_under_a_running_owner_stops_it(deployment, stream):
    worker = deployment.start()
    deployment.send(stream.take(300))
    deployment.judge.check()
    deployment.topics.delete(deployment.state_topic)
    deployment.send(stream.take(100))
    assert_stops(worker, "state_missing", deployment.state_topic)
    assert_refuses_to_start(deployment, "state_missing", deployment.state_topic)
    deployment.judge.check_committed()
    deployment.judge.require_nothing_more()
