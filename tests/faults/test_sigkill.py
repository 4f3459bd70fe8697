"""SIGKILL between any two steps of a commit, a snapshot or a restore."""

import pytest

from tests.faults.launcher import constant, kill
from tests.faults.support import (
    BRIEF,
    COMMIT,
    OFTEN_SNAPSHOTS,
    SMALL_BATCHES,
    die_at,
    step,
    work_off,
)
from tests.harness.events import EventStream
from tests.harness.waiting import wait_until

COMMIT_STEPS = (
    "begin",
    "send_covers",
    "send_assignments",
    "send_dead_letters",
    "send_state",
    "send_offsets",
    "check_topics",
    "end",
)
PART, SWITCH = step("write_snapshot_part"), step("switch_to_snapshot")
# The second snapshot and later ones replace a chain, so the traps let the first go by.
SNAPSHOT_TRAPS = {
    "before it writes": kill(step("sweep"), after=True, skip=1),
    "inside a part": kill(step("end"), within=PART, skip=4),
    "between parts": kill(PART, after=True, skip=4),
    "before the switch": kill(SWITCH, skip=2),
    "inside the switch": kill(step("end"), within=SWITCH, skip=2),
    "after the switch": kill(SWITCH, after=True, skip=2),
    "inside the sweep": kill(step("end"), within=step("sweep"), skip=1),
    "between sweeps": kill(COMMIT, after=True, within=step("sweep"), skip=1),
}
RESTORE_TRAPS = {
    "fenced": kill("state.takeover.Takeover.fence", after=True),
    "head read": kill("state.takeover.Takeover.read_head", after=True),
    "verified": kill("state.takeover.Takeover.verify", after=True),
    "half loaded": kill("state.log.StateLog._load_records", skip=2),
    "loaded": kill("state.log.StateLog.load", after=True),
    "resumed": kill("state.log.StateLog.resume", after=True),
    "publishing": kill(step("end"), within="partition.engine_loop.EngineLoop.publish_restored"),
}


@pytest.mark.parametrize("name", COMMIT_STEPS)
def test_after_each_step_of_a_commit(deploy, stream, name):
    deployment = deploy(**SMALL_BATCHES)
    deployment.send(stream.take(1000))
    die_at(deployment, kill(step(name), after=True, within=COMMIT, skip=4))
    deployment.start()
    deployment.judge.check()
    assert deployment.judge.seq == 1000


@pytest.mark.parametrize("moment", SNAPSHOT_TRAPS)
def test_during_a_snapshot(deploy, stream, moment):
    deployment = deploy(**SMALL_BATCHES, **OFTEN_SNAPSHOTS)
    small = {"cleanup.policy": "compact", "max.message.bytes": "2000"}
    deployment.topics.create(deployment.state_topic, config=small)
    deployment.send(stream.take(1500))
    many_steps = (
        constant("state.commit.SNAPSHOT_STEP_BYTES", 1),
        constant("state.commit.SWEEP_STEP", 1),
    )
    die_at(deployment, *many_steps, SNAPSHOT_TRAPS[moment])
    # Only a second restore reads what the first successor wrote over the remains.
    work_off(deployment, stream.take(200))
    work_off(deployment, stream.take(200))
    assert deployment.judge.seq == 1900


def test_at_each_step_of_a_restore(deploy, stream):
    deployment = deploy(**SMALL_BATCHES, snapshot_min_bytes=12_000)
    work_off(deployment, stream.take(2000))
    deployment.send(stream.take(300))
    for trap in RESTORE_TRAPS.values():
        # A new default gives the restore something to publish.
        die_at(deployment, constant("kafka.reader._SCAN_BYTES", 1), trap, default_capacity=2)
    deployment.start()
    deployment.judge.check()
    assert deployment.judge.seq == 2300


@pytest.mark.parametrize(
    ("shape", "partitions", "assignments"),
    [
        ({"graphs": 1, "vertices": 2000, "edges": 4000}, 1, True),
        ({"graphs": 40, "plain": True}, 3, False),
    ],
    ids=["one mixed graph", "many plain graphs"],
)
@pytest.mark.long
def test_halfway_through_a_long_stream(deploy, shape, partitions, assignments):
    deployment = deploy(partitions=partitions, assignments=assignments, max_batch_records=500)
    stream = EventStream(5, **shape)
    worker = deployment.start(**BRIEF, snapshot_min_bytes=50_000)
    deployment.send(stream.take(20_000))
    wait_until(lambda: deployment.progress() >= 15_000, "half of the stream", interval=0.02)
    worker.kill()
    deployment.send(stream.take(10_000))
    deployment.start()
    deployment.judge.check()
    assert deployment.judge.seq == 30_000
