"""The assignments of a real service, and a producer that waits for it."""

import asyncio
import json
from contextlib import AsyncExitStack
from dataclasses import replace
from decimal import Decimal

import pytest

from streamcover.client import (
    Assignment,
    AssignmentSubscriber,
    ConnectionSettings,
    Producer,
    StreamcoverError,
)
from streamcover.service.stage import ROUTER
from streamcover.wire.connect import read_value
from tests.client.output import Output, next_batch
from tests.service.support import fed, in_thread, insert, running


def connection(deployment):
    return ConnectionSettings(bootstrap_servers=deployment.bootstrap_servers)


def following(d, **options):
    return AssignmentSubscriber(connection(d), d.assignment_topic, **options)


@pytest.mark.parametrize("form", ["plain", "connect"])
async def test_a_worker_follows_its_own_edges_in_whole_batches(deploy, form):
    d = deploy(output_format=form)
    jobs = [insert("w", "w", id=f"{n:0200}") for n in range(6000)]
    await fed(d, [*jobs, insert("w", "w"), insert("x", "x", id="e"), insert("w", "w", graph="h")])
    mine = {Assignment("default", job["id"], "w") for job in jobs}
    mine.add(Assignment("default", ("w",), "w"))
    async with running(d), following(d, graph="default", vertex="w") as own, following(d) as every:
        with pytest.raises(RuntimeError, match="not known yet"):
            own.assignments()
        first = await next_batch(own)
        assert (set(first.added), first.removed, first.snapshot) == (mine, (), True)
        assert len((await next_batch(every)).added) == 6003

        await in_thread(d.send, [insert("w", "w", id="e")])
        moved = await next_batch(every)
        assert moved.added == (await next_batch(own)).added == (Assignment("default", "e", "w"),)
        assert (moved.removed, moved.seq) == ((Assignment("default", "e", "x"),), 6004)
        await in_thread(d.send, [insert("x", "x", id="e")])
        assert (await next_batch(own)).removed == moved.added

        await in_thread(d.send, [{"op": "clear"}])  # Its records take several fetches.
        assert set((await next_batch(own)).removed) == mine
    async with following(d) as restarted:
        await restarted.catch_up()
        assert restarted.assignments() == {Assignment("h", ("w",), "w")}


async def test_retractions_alone_end_their_batch(deployment):
    d = deployment
    await fed(d, [insert("a", "a"), insert("b", "b")])
    await fed(d, [{"op": "clear"}], assignment_topic=None)
    async with following(d) as subscriber:
        await next_batch(subscriber)
        await fed(d, [])
        assert len((await next_batch(subscriber)).removed) == 2
    records = await in_thread(d.topics.read, d.assignment_topic)
    assert [read_value(r.value())["last"] for r in records if r.value()][2:] == [False, True]


async def test_earlier_releases_batches_and_an_edge_on_two_partitions(broker):
    output = Output(broker.bootstrap_servers, partitions=2)

    def publish(partition, owners):
        """These records have no `last`."""
        output.producer.begin_transaction()
        for edge, vertex in owners.items():
            record = {
                "graph": "g",
                "partition": partition,
                "seq": 1,
                "edge": edge,
                "vertex": vertex,
            }
            key = json.dumps(["g", partition, edge])
            output.producer.produce(output.name, json.dumps(record), key, partition=partition)
        output.commit()

    async with AssignmentSubscriber(connection(output), output.name) as subscriber:
        await next_batch(subscriber)
        publish(0, {"e": "a", "f": "a"})
        publish(0, {"f": None})
        publish(0, {"f": "b"})
        batches = [await next_batch(subscriber) for _ in range(3)]
        assert [(len(b.added), len(b.removed)) for b in batches] == [(2, 0), (0, 1), (1, 0)]
        for partition, owner in ((1, "a"), (0, None)):
            publish(partition, {"e": owner})
            batch = await subscriber.catch_up()
            assert batch.added == batch.removed == ()
        publish(1, {"e": None})
        assert (await next_batch(subscriber)).removed == (Assignment("g", "e", "a"),)


@pytest.mark.parametrize("form", ["plain", "connect"])
async def test_each_copy_follows_its_own_edges_also_when_the_setting_is_new(deploy, form):
    d = deploy(output_format=form, default_capacity=10)
    await fed(d, [insert("w", "w", id=name, demand=6) for name in "abc"])
    async with running(d, placement="copy"), AsyncExitStack() as stack:
        producer = await stack.enter_async_context(Producer(connection(d), d.input_topic))
        copies = [
            await stack.enter_async_context(following(d, vertex="w", copy=n)) for n in range(3)
        ]

        async def after(**event):
            await producer.send(event)
            await producer.wait_applied(d.group, readable_on=[d.assignment_topic])
            return [await each.catch_up() for each in copies]

        held = [batch.added for batch in await after(op="vertex", id="w")]
        assert [[(a.copy, a.demand) for a in each] for each in held] == [[(n, 6)] for n in range(3)]
        assert {each.edge for [each] in held} == set("abc")
        batches = await after(op="insert", id=held[1][0].edge, vertices=["w"], demand=6.000001)
        assert [batch.removed for batch in batches] == [(), held[1], ()]
        assert batches[1].added == (replace(held[1][0], demand=Decimal("6.000001")),)
        await after(op="clear")
        assert [each.assignments() for each in copies] == [set()] * 3


async def test_following_a_copy_needs_numbers_and_one_partition(broker, caplog):
    output = Output(broker.bootstrap_servers, partitions=2)

    def publish(partition, edge, **numbered):
        record = {"graph": "g", "seq": 1, "edge": edge, "vertex": "w", "last": True, **numbered}
        output.producer.begin_transaction()
        key = json.dumps(["g", partition, edge])
        output.producer.produce(output.name, json.dumps(record), key, partition=partition)
        output.commit()

    for options in {"copy": 0}, {"vertex": "w", "copy": "0"}, {"vertex": "w", "copy": -1}:
        with pytest.raises(StreamcoverError, match="copy must be"):
            AssignmentSubscriber(None, output.name, **options)
    publish(0, "e", copy=0, demand=0.1)
    publish(0, "f")
    async with AssignmentSubscriber(connection(output), output.name, vertex="w", copy=0) as own:
        with pytest.raises(StreamcoverError, match="placement = copy"):
            await own.catch_up()
        with pytest.raises(RuntimeError, match="not known yet"):
            own.assignments()
        publish(0, "f", copy=1, demand=1)
        assert (await own.catch_up()).added == (Assignment("g", "e", "w", 0, Decimal("0.1")),)
        assert "several partitions" not in caplog.text
        publish(1, "h", copy=0, demand=1)
        await own.catch_up()
        assert "several partitions" in caplog.text


async def test_the_cover_topic_is_an_error(broker):
    output = Output(broker.bootstrap_servers)
    output.publish({"a": 1})
    async with AssignmentSubscriber(connection(output), output.name) as subscriber:
        with pytest.raises(StreamcoverError, match="is not an assignment"):
            await next_batch(subscriber)


@pytest.mark.parametrize("repartition", [False, True])
async def test_a_producer_waits_until_the_engines_have_applied_its_events(deploy, repartition):
    d = deploy(partitions=2, repartition=repartition)
    async with (
        running(d) as service,
        Producer(connection(d), d.input_topic) as producer,
        following(d) as subscriber,
    ):
        await producer.wait_applied(d.group)
        engines = [status for n, status in service.status.partitions.items() if n != ROUTER]
        for status in engines:
            status.held_back = lambda: True
        for n in range(6):
            await producer.insert("w", edge_id="e", graph=n)
        while repartition and await in_thread(d.progress) < 6:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        with pytest.raises(TimeoutError, match=f"{d.group} has not applied") as caught:
            await producer.wait_applied(d.group, timeout=0.7)
        assert isinstance(caught.value, StreamcoverError)
        for status in engines:
            status.held_back = bool
        await producer.wait_applied(d.group, readable_on=[d.assignment_topic])
        assert len((await subscriber.catch_up()).added) == 6
        if not repartition:
            with pytest.raises(StreamcoverError, match=f"no topic {d.repartition_topic}"):
                await producer.wait_applied(d.group, repartition=True)
