"""What subscribers, `apply` and the example make of a reset."""

import asyncio
import sys
from types import SimpleNamespace

import pytest

from streamcover.client import AssignmentSubscriber, ConnectionSettings, Subscriber
from streamcover.local.process import Child
from streamcover.service.state.format import Head, Rebuild, decode_head, encode_head
from tests.admin.support import command, recreate, serving, subscribed
from tests.api.support import ENABLED, whole
from tests.client.output import eventually, next_batch
from tests.client.test_apply import fleet
from tests.client.test_commands import wait_for_text
from tests.harness.worker import ROOT
from tests.service.support import compacted, fed, in_thread, insert, running

JOBS = [(b"g%d" % (n % 4), insert(f"w{n % 8}", f"w{n % 8}", id=n)) for n in range(24)]
GONE = (b"g0", {"op": "remove_vertex", "id": "w0"})


def connection(d):
    return ConnectionSettings(bootstrap_servers=d.bootstrap_servers)


def cover_topic(d):
    return SimpleNamespace(bootstrap_servers=d.bootstrap_servers, name=d.output_topic)


async def until_rebuilt(subscriber):
    """The batches from the reset to the first that is not rebuilding."""
    batches = [await next_batch(subscriber)]
    while batches[-1].rebuilding:
        batches.append(await next_batch(subscriber))
    assert (batches[0].reset, batches[-1].snapshot) == (True, True)
    return batches


async def is_rebuilding(d):
    """By the word of new subscribers to each topic."""
    async with (
        Subscriber(connection(d), d.output_topic, graph="none") as covers,
        AssignmentSubscriber(connection(d), d.assignment_topic, vertex="none") as edges,
    ):
        return [(await each.catch_up()).rebuilding for each in (covers, edges)]


@pytest.mark.parametrize(
    "after",
    [{}, {"repartition": True, "repartition_spread": 2, "output_format": "connect"}],
    ids=["the same settings", "a router and the other form"],
)
async def test_only_what_is_really_gone_is_stopped_and_only_at_the_end(deploy, after):
    d = deploy(partitions=2, max_batch_records=5)
    history = [
        (b"g1", insert("old", "old", id="old")),
        *JOBS,
        (b"g1", {"op": "delete", "id": "old"}),
    ]
    named = [(key, event | {"graph": key.decode()}) for key, event in [*history, GONE]]
    await fed(d, named[:-1])
    async with (
        fleet(cover_topic(d)) as (applier, made),
        AssignmentSubscriber(connection(d), d.assignment_topic) as edges,
    ):
        await eventually(lambda: len(made) == 9)
        await next_batch(edges)
        await in_thread(command, d, "reset", "--yes", **after)
        await in_thread(d.send, named[-1:])
        await eventually(lambda: applier.pending == 8)
        assert await is_rebuilding(d) == [True, True]
        async with fleet(cover_topic(d)) as (restarted, remade):
            assert (restarted.rebuilding, remade, len(made)) == (True, [], 9)
            async with running(d, **after):
                await until_rebuilt(edges)
                await eventually(lambda: ("w0", 0) in made and ("w0", 0) in remade)
                await in_thread(command, d, "audit", **after)
        assert len(edges.assignments()) == 21
        assert {vertex for vertex, copies in made + remade if not copies} == {"w0", "old"}
        assert ("old", 1) not in made + remade
    assert await is_rebuilding(d) == [False, False]


async def test_producers_get_their_time_and_the_owner_repeats_the_signal(deployment):
    d = deployment
    await fed(d, JOBS)
    said = await in_thread(command, d, "reset", "--yes", "--from", "end")
    assert "not within 300 s" in said.stdout
    for topic in (d.output_topic, d.assignment_topic):
        records = await in_thread(d.topics.read, topic)
        # Readers that know of no signal see only tombstones, as they do after compaction.
        signals = [(r.key(), r.value()) for r in records if r.key().startswith(b'[""')]
        assert signals == [(b'["",0,"reset"]', None), (b'["",0,"rebuilding"]', None)]
        assert compacted(records) == {}
        await in_thread(d.topics.cut, topic, d.topics.ends(topic)[0])  # As if they had expired.
    assert await is_rebuilding(d) == [False, False]
    await in_thread(d.send, JOBS[:1])
    async with running(d, **ENABLED) as service:
        await eventually(lambda: service.status.partitions[0].seq == 25)
        api = whole(SimpleNamespace(service=service))
        for route in ("copies", "targets"):
            assert await in_thread(api.error, route, graph="g1", vertex="w1") == (503, "restoring")
        assert await is_rebuilding(d) == [True, True]

    async with Subscriber(connection(d), d.output_topic) as subscriber:
        await next_batch(subscriber)
        await in_thread(command, d, "reset", "--yes", "--from", "end", "--resend-within", 1)
        async with running(d):
            await until_rebuilt(subscriber)


async def test_new_input_starts_copies_while_producers_send_again(deployment):
    d = deployment
    await fed(d, [insert("a", "a")])
    async with fleet(cover_topic(d)) as (applier, made):
        await in_thread(command, d, "reset", "--yes", "--from", "end")
        await fed(d, [insert("b", "b")])
        await eventually(lambda: len(made) == 2)
        assert (made, applier.rebuilding) == ([("a", 1), ("b", 1)], True)


async def test_a_subscriber_that_is_behind_sees_no_cover_with_a_partition_missing(deploy):
    d = deploy(partitions=2, tombstones=False)
    await fed(d, JOBS)
    async with Subscriber(connection(d), d.output_topic) as subscriber:
        await next_batch(subscriber)
        cover = {graph: subscriber.cover(graph) for graph in subscriber.graphs}
        # Partition 1 gets no owner again, and its graphs move to partition 0.
        await in_thread(recreate, d, d.input_topic, JOBS, config={})
        await in_thread(command, d, "reset", "--yes")
        async with running(d):
            while any(await is_rebuilding(d)):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        await until_rebuilt(subscriber)
        assert {graph: subscriber.cover(graph) for graph in subscriber.graphs} == cover


async def test_assignments_that_are_turned_off_or_on_during_a_rebuild(deployment):
    d = deployment
    await fed(d, JOBS)
    await in_thread(command, d, "reset", "--yes")
    async with running(d, assignment_topic=None):
        while await is_rebuilding(d) != [False, True]:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    await fed(d, [])
    assert await is_rebuilding(d) == [False, False]
    await in_thread(command, d, "reset", "--yes", "--from", "end", assignment_topic=None)
    await fed(d, [])
    assert await is_rebuilding(d) == [True, True]


def test_the_example_keeps_its_fleet(deployment, tmp_path):
    d = deployment
    d.send([insert("a", "a"), insert("b", "b")])
    with serving(d) as service:
        service.consumed(2)
    options = f"--bootstrap-servers={d.bootstrap_servers}", f"--topic={d.output_topic}"
    script = str(ROOT / "examples" / "scale_replicas.py")
    example = Child([sys.executable, script, *options], tmp_path / "example.log")
    try:
        wait_for_text(example, "running")
        command(d, "reset", "--yes")
        wait_for_text(example, "waiting for the rebuild")
        assert subscribed(d) == {}
        d.send([{"op": "remove_vertex", "id": "b"}])
        with serving(d):
            wait_for_text(example, "running 1")
        lines = example.output().splitlines()
    finally:
        example.kill()
    assert [line for line in lines if line.startswith("stop")] == ["stop 'b' 0"]


def test_a_stored_head_keeps_its_rebuild():
    stored = (
        '{"group":"g","partition":0,"partitions":1,"inputs":{},"output_topic":"c","outputs":{},'
        '"rebuild":{"wait":300,"replaying":true}}'
    )
    head = decode_head(encode_head(Head.model_validate_json(stored)))
    assert head.rebuild == Rebuild(wait=300, replaying=True)
