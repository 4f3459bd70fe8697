"""Batches and snapshots that are far over the topics' limits."""

import asyncio

from streamcover.service.stage import Stage
from streamcover.service.state import commit
from streamcover.service.state.commit import Committer
from tests.service.support import (
    compacted,
    consumed,
    cover_of,
    fed,
    in_thread,
    insert,
    restored,
    running,
    settings_of,
    until,
    writing,
)

EDGES = [insert(n, n + 1) for n in range(0, 20_000, 2)]


async def test_a_batch_a_snapshot_and_a_clear_fit_small_records(deploy, monkeypatch):
    d = deploy(snapshot_min_bytes=50_000)
    small = {"cleanup.policy": "compact", "max.message.bytes": "8000"}
    for topic in (d.output_topic, d.assignment_topic, d.state_topic):
        await in_thread(d.topics.create, topic, 1, small)
    monkeypatch.setattr(commit, "SNAPSHOT_STEP_BYTES", 20_000)
    monkeypatch.setattr(commit, "SWEEP_STEP", 5)
    await in_thread(d.send, EDGES)
    async with running(d) as service:
        status = service.status.partitions[0]
        await in_thread(d.judge.check)
        await until(lambda: status.snapshot_bytes > 40_000, "a snapshot in parts", service)
    assert (await restored(settings_of(d), cover_of))[1] == d.judge.cover()

    await in_thread(d.send, [{"op": "clear"}])
    async with running(d) as service:
        status = service.status.partitions[0]
        await in_thread(d.judge.check)
        await until(lambda: status.snapshot_bytes < 1000, "the state to shrink", service)
        await until(lambda: len(compacted(d.topics.read(d.state_topic))) <= 3, "the sweep", service)
        assert status.totals["failed_transactions"] == 0
    assert d.judge.cover() == {}


async def test_a_transaction_that_needs_longer_than_the_timeout_is_given_longer(
    deploy, monkeypatch
):
    d = deploy(assignments=False)
    await fed(d, EDGES)
    end, timeouts = Committer.end, []

    async def slowly(committer):
        await asyncio.sleep(5 if committer._writer.producer.timeout > 3 else 0)
        timeouts.append(committer._writer.producer.timeout)
        await end(committer)

    monkeypatch.setattr(commit, "_BYTES_PER_RECORD", 10_500)
    monkeypatch.setattr(Committer, "end", slowly)
    async with running(d, transaction_timeout=3) as service:
        await in_thread(d.send, [{"op": "clear"}])
        await consumed(service, len(EDGES) + 1)
    assert max(timeouts) >= 100
    await in_thread(d.judge.check)


async def test_more_time_is_asked_for_only_up_to_what_the_broker_allows(deployment):
    settings = settings_of(deployment)
    async with writing(settings) as writer:
        await Committer(Stage(settings, 0), writer, None).make_time(3000)
        assert writer.producer.timeout == 750
