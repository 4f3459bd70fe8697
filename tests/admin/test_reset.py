import asyncio
import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from streamcover.cli import console
from streamcover.client import ConnectionSettings, Subscriber
from streamcover.service.state import format as state_format
from tests.admin.support import (
    assert_stops,
    command,
    flip_a_chunk,
    footprint,
    judge_reset,
    pairs,
    recreate,
    renew_judge,
    report,
    serving,
    subscribed,
    work_off,
)
from tests.faults.launcher import kill, patched
from tests.harness.waiting import PATIENCE
from tests.harness.worker import ROOT
from tests.service.support import compacted, insert, values

REMEDY = "streamcover reset"
MOVE = "streamcover move"
"""What the service advises where that keeps the graphs. A reset must work there too."""


def test_from_the_start_it_rebuilds_the_same_cover(deploy, stream):
    deployment = deploy(partitions=3, snapshot_min_bytes=1, max_batch_records=60)
    work_off(deployment, stream.take(500))
    cover = deployment.judge.cover()
    said = command(deployment, "reset", "--yes").stdout
    for partition, ledger in deployment.judge.ledgers.items():
        copies = f"{sum(ledger.copies.values())} copies of {len(ledger.copies)} vertices"
        assert f"Partition {partition}: discard its state; take {copies}" in said
    assert "another deployment" not in said
    judge_reset(deployment)
    assert subscribed(deployment) == {}
    assert deployment.progress() == 0
    assert list(compacted(deployment.topics.read(deployment.state_topic))) == [b"head"]
    command(deployment, "audit")
    work_off(deployment, [])
    assert deployment.judge.cover() == cover
    assert deployment.judge.seq == 1000


async def test_from_the_end_a_live_subscriber_is_told(used):
    connection = ConnectionSettings(bootstrap_servers=used.bootstrap_servers)
    async with Subscriber(connection, used.output_topic) as subscriber:
        first = await anext(subscriber)
        await asyncio.to_thread(used.send, [insert("unread", "unread")])
        await asyncio.to_thread(command, used, "reset", "--from", "end", "--yes")
        batch = await anext(subscriber)
        assert (batch.snapshot, batch.seq, subscriber.graphs) == (False, 300, [])
        assert (batch.reset, batch.rebuilding) == (True, True)
        assert set(batch.changes) == {(g, v, 0, -copies) for g, v, copies, _ in first.changes}
        await asyncio.to_thread(judge_reset, used, "end")
        await asyncio.to_thread(work_off, used, [insert("a", "a")])
        assert (await anext(subscriber)).changes == (("default", "a", 1, 1),)


def misplace(used):
    head = state_format.decode_head(pairs(used, used.state_topic)[-1][1])
    value = state_format.encode_head(head.model_copy(update={"group": "other", "seq": 10**6}))
    used.send([(b"head", value)], topic=used.state_topic)


def lose_unread_input(used):
    used.send([insert("lost", "lost")])
    used.judge.read_input()
    used.topics.cut(used.input_topic, 301)


FAULTS = {
    "a damaged chunk": ("state_damaged", flip_a_chunk),
    "a damaged head": ("state_damaged", lambda d: d.send([(b"head", b"?")], topic=d.state_topic)),
    "deleted state": ("state_missing", lambda d: d.topics.delete(d.state_topic)),
    "cut state": ("state_missing", lambda d: d.topics.cut(d.state_topic, 4)),
    "an old backup": (
        "foreign_output",
        lambda d: recreate(d, d.state_topic, pairs(d, d.state_topic)[:3]),
    ),
    "another group's state": ("foreign_state", misplace),
    "a gap": ("input_gap", lose_unread_input),
    "added partitions": ("partitions_changed", lambda d: d.topics.add_partitions(d.input_topic, 2)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_is_a_remedy_for(used, stream, fault):
    code, inflict = FAULTS[fault]
    inflict(used)
    assert_stops(used, code, MOVE if code == "partitions_changed" else REMEDY)
    said = command(used, "reset", "--yes").stdout
    assert ("use --from end" in said) == (code == "partitions_changed")
    renew_judge(used)
    judge_reset(used)
    del used._producer
    work_off(used, stream.take(100))
    assert used.judge.cover()
    command(used, "audit")


def test_a_lost_output_topic_gets_zeros_for_those_who_read_the_old_one(used, stream):
    used.topics.delete(used.output_topic)
    assert_stops(used, "output_lost", MOVE)
    assert f"Create the topic {used.output_topic}" in command(used, "reset", "--yes").stdout
    renew_judge(used, used.output_topic)
    judge_reset(used)
    work_off(used, stream.take(100))
    assert sum(map(len, subscribed(used).values())) == len(used.judge.cover())


def test_an_input_with_fewer_partitions(deploy, stream):
    deployment = deploy(partitions=2)
    work_off(deployment, stream.take(200))
    recreate(deployment, deployment.input_topic, stream.take(50), config={})
    assert_stops(deployment, "input_recreated", REMEDY)
    assert "stranded" in command(deployment, "accept-gap", "--yes", status=1).stderr
    command(deployment, "reset", "--yes")
    renew_judge(deployment, deployment.input_topic)
    judge_reset(deployment)
    work_off(deployment, [])
    assert {partition for _, partition, _ in deployment.judge.cover()} == {0}
    assert "no gap" in command(deployment, "accept-gap").stdout
    command(deployment, "audit")


def test_a_new_output_topic_and_a_former_assignment_topic(used):
    cover, moved = subscribed(used), {"output_topic": f"{used.group}-new", "assignment_topic": None}
    assert_stops(used, "topics_changed", MOVE, **moved)
    said = command(used, "reset", "--yes", **moved).stdout
    assert f"last wrote to {used.output_topic}. These settings omit it" in said
    with serving(used, **moved) as running:
        running.consumed(600)
        assert subscribed(used, moved["output_topic"]) == subscribed(used) == cover
        used.send([(b"g0", {"op": "clear"})])
        running.consumed(601)
    with serving(used, output_topic=moved["output_topic"]):
        audited = report(used, "audit", output_topic=moved["output_topic"])
    assert audited["partitions"][0]["compared"]["assignment"] > 0


def test_a_new_group_is_warned_that_the_output_may_be_anothers(used):
    cover, renamed = subscribed(used), {"group_id": f"{used.group}-2", "tombstones": False}
    assert_stops(used, "state_missing", REMEDY, **renamed)
    before = len(pairs(used, used.output_topic))
    assert "If another deployment writes there" in command(used, "reset", "--yes", **renamed).stdout
    records = used.topics.read(used.output_topic)[before:]
    signals, zeros = records[:2], records[2:]
    assert [record["vertex"] for record in values(signals)] == ["reset", "replaying"]
    assert len(values(zeros)) == len(zeros) == len(used.judge.cover())
    with serving(used, **renamed) as running:
        running.consumed(values(zeros)[0]["seq"] + 300)
    assert subscribed(used) == cover


def test_killed_inside_a_transaction_it_can_be_run_again(deploy, stream):
    deployment = deploy(partitions=2)
    work_off(deployment, stream.take(300))
    launcher = patched(kill("state.commit.Committer.end", skip=1))
    arguments = [sys.executable, "-m", *launcher, "reset", "--yes"]
    killed = subprocess.run(arguments, env=deployment.env(), cwd=ROOT, timeout=PATIENCE)
    assert killed.returncode == -signal.SIGKILL
    said = command(deployment, "reset", "--yes").stdout
    assert "Partition 1: discard its state; take 0 copies" in said
    assert "Partition 0: discard its state; take 0 copies" not in said
    judge_reset(deployment)
    work_off(deployment, stream.take(100))


def test_it_refuses_beside_a_worker_and_without_consent(used, stream, monkeypatch):
    with serving(used):
        assert "is running" in command(used, "reset", "--yes", status=1).stderr
    before = footprint(used)
    piped = used.run("reset", stdin="y\n")
    assert piped.returncode == 1
    assert "discard its state" in piped.stdout
    assert "nothing was changed" in piped.stderr
    assert at_a_terminal(used, b"\n").returncode == 1
    assert footprint(used) == before

    def worker_runs_meanwhile(*_, **__):
        work_off(used, stream.take(100))

    with monkeypatch.context() as patch:
        patch.setattr(console, "confirm", worker_runs_meanwhile)
        assert "changed after the plan" in command(used, "reset", status=1).stderr
    used.judge.check()

    agreed = at_a_terminal(used, b"y\n")
    assert agreed.returncode == 0
    assert "Go ahead?" in agreed.stdout
    judge_reset(used)


def at_a_terminal(deployment, typed):
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, typed)
        arguments = [sys.executable, "-m", "streamcover", "reset"]
        options = {"env": deployment.env(), "capture_output": True, "text": True}
        return subprocess.run(arguments, stdin=terminal, timeout=PATIENCE, **options)
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_counts_beyond_64_bits_go_to_zero_exactly(deployment):
    tiny = {"op": "vertex", "id": "a", "capacity": 0.000001}
    work_off(deployment, [tiny, *(insert("a", "a", id=n, demand=10**12) for n in range(20))])
    command(deployment, "audit")
    command(deployment, "reset", "--yes")
    assert json.loads(pairs(deployment, deployment.output_topic)[-2][1])["delta"] == -20 * 10**18
    judge_reset(deployment)
