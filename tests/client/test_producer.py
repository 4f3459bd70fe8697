import asyncio
import json
import zlib
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pytest

from streamcover.client import (
    ConnectionSettings,
    DeliveryError,
    InvalidEvent,
    Producer,
    StreamcoverError,
)
from streamcover.client.routing import Partitioner
from streamcover.client.sender import Outgoing
from streamcover.wire.settings import WireSettings
from tests.client.output import eventually
from tests.harness.events import BAD_VALUES


def producer_for(deployment, **options):
    connection = ConnectionSettings(bootstrap_servers=deployment.bootstrap_servers)
    return Producer(connection, deployment.input_topic, **options)


def received(deployment):
    return deployment.topics.read(deployment.input_topic)


def places(event, *, key=None, spread=4, **settings):
    partitioner = Partitioner(WireSettings(**settings), 7, spread)
    value = event if isinstance(event, bytes) else json.dumps(event).encode()
    parcels, rejections = partitioner.route([Outgoing(key, value, 0)])
    assert not rejections
    return [partition for partition, _, _ in parcels]


async def test_each_method_sends_its_event_in_order(deployment):
    async with producer_for(deployment) as producer:
        await producer.vertex("a", cost=0, capacity=Decimal("0.3"))
        await producer.vertex("a", capacity=None)
        await producer.vertex("a", cost=np.float32(2))
        await producer.insert("a", 10**30, np.int64(3), edge_id="e", demand=2.5, graph=7)
        await producer.delete(edge_id="e", graph=7)
        await producer.delete("a", "b")
        await producer.remove_vertex(0)
        await producer.clear(graph="é")
        await producer.send(b'{"op":"ADD","source":1,"target":2}')
    assert [(r.key().decode(), json.loads(r.value())) for r in received(deployment)] == [
        ("default", {"op": "vertex", "id": "a", "cost": 0, "capacity": "0.3"}),
        ("default", {"op": "vertex", "id": "a", "capacity": None}),
        ("default", {"op": "vertex", "id": "a", "cost": 2}),
        ("7", {"op": "insert", "graph": 7, "vertices": ["a", 10**30, 3], "id": "e", "demand": 2.5}),
        ("7", {"op": "delete", "graph": 7, "id": "e"}),
        ("default", {"op": "delete", "vertices": ["a", "b"]}),
        ("default", {"op": "remove_vertex", "id": 0}),
        ("é", {"op": "clear", "graph": "é"}),
        ("default", {"op": "ADD", "source": 1, "target": 2}),
    ]


async def test_graphs_land_where_another_murmur2_client_puts_them(deploy):
    deployment = deploy(partitions=5)
    graphs = ["default", "7", *(f"région {'x' * n}" for n in range(40))]
    deployment.send([(graph.encode(), b"{}") for graph in graphs])
    async with producer_for(deployment) as producer:
        await producer.clear()
        for graph in (7.0, *graphs[2:]):
            await producer.clear(graph=graph)
    partitions = defaultdict(list)
    for record in received(deployment):
        partitions[record.key().decode()].append(record.partition())
    assert sorted(partitions) == sorted(graphs)
    assert all(theirs == ours for theirs, ours in partitions.values())
    assert {ours for _, ours in partitions.values()} == set(range(5))


async def test_an_invalid_event_is_refused_and_the_producer_goes_on(deployment):
    unwritable = [
        {"op": "vertex", "id": "a", "capacity": float("nan")},
        {"op": "vertex", "id": "a", "capacity": float("inf")},
        {"op": "insert", "u": "a", "v": object()},
        {"op": "insert", "u": "a", "v": "\ud800"},
    ]
    async with producer_for(deployment, service_settings={"max_id_bytes": 8}) as producer:
        for event in (*BAD_VALUES, *unwritable):
            with pytest.raises(InvalidEvent):
                await producer.send(event)
        with pytest.raises(InvalidEvent, match="max_id_bytes") as refusal:
            await producer.insert("a", "123456789")
        assert refusal.value.reason == "id_too_long"
        await producer.clear()
    assert [record.value() for record in received(deployment)] == [b'{"op":"clear"}']


async def test_events_leave_with_no_flush_and_when_the_block_fails(deployment):
    async def work():
        async with producer_for(deployment) as producer:
            await producer.clear()
            await eventually(lambda: deployment.topics.ends(deployment.input_topic) == {0: 1})
            await producer.clear()
            raise LookupError

    with pytest.raises(LookupError):
        await work()
    assert len(received(deployment)) == 2


async def test_tasks_can_share_a_producer_and_each_keeps_its_order(deployment):
    async def feed(producer, graph):
        for number in range(1500):
            await producer.insert(number, "x" * 500, graph=graph)
            if number % 400 == 0:
                await producer.flush()

    async with producer_for(deployment) as producer:
        await asyncio.gather(*(feed(producer, graph) for graph in "abc"))
    numbers = defaultdict(list)
    for record in received(deployment):
        numbers[record.key()].append(json.loads(record.value())["vertices"][0])
    assert list(numbers.values()) == [list(range(1500))] * 3


async def test_a_refused_batch_is_raised_by_every_later_call(deployment):
    deployment.topics.configure(deployment.input_topic, {"max.message.bytes": "200"})

    async def work():
        async with producer_for(deployment) as producer:
            await producer.insert("a" * 500, "b")
            for call in (producer.flush, producer.clear):
                with pytest.raises(DeliveryError, match=r"max\.message\.bytes"):
                    await call()

    with pytest.raises(DeliveryError):
        await work()
    assert received(deployment) == []


async def test_a_missing_or_narrow_topic_is_named(deploy):
    deployment = deploy(partitions=0)
    with pytest.raises(StreamcoverError, match=f"no topic {deployment.input_topic}"):
        await producer_for(deployment).__aenter__()
    deployment.topics.create(deployment.input_topic, 2)
    with pytest.raises(StreamcoverError, match=r"over 3 partitions: .* has 2"):
        await producer_for(deployment, spread=3).__aenter__()


def test_every_spelling_of_an_edge_goes_to_one_partition():
    used = set()
    for n in range(60):
        spellings = [
            {"op": "insert", "u": n, "v": "b"},
            {"op": "delete", "u": "b", "v": str(n)},
            {"op": " Remove", "source": float(n), "target": "b", "graph": "default"},
            {"op": "insert", "vertices": ["b", n, "b"], "demand": "2"},
        ]
        [[partition]] = {tuple(places(event)) for event in spellings}
        used.add(partition)
        named = places({"op": "insert", "id": n, "u": "a", "v": "b"})
        assert named == places({"op": "insert", "id": str(n), "u": "c", "v": "d"})
        assert named == places({"op": "delete", "id": float(n)})
    for event in ({"op": "vertex", "id": 1}, {"op": "remove_vertex", "id": 1}, {"op": "clear"}):
        assert sorted(places(event)) == sorted(used)
    assert len(used) == 4


def test_the_placement_of_edges_is_the_documented_one():
    [home] = places({"op": "clear"}, spread=1)
    for event, identity in (({"u": "b", "v": "a"}, b"a\0b"), ({"id": 7}, b"7")):
        assert places({"op": "delete", **event}) == [(home + zlib.crc32(identity) % 4) % 7]


def test_a_changed_row_deletes_its_old_edge_where_that_edge_is():
    rows = [{"u": "a", "v": n} for n in range(20)]
    homes = [places({"op": "c", "after": row}, input_format="debezium")[0] for row in rows]
    assert len(set(homes)) == 4
    for row, home in zip(rows, homes, strict=True):
        update = {"op": "u", "before": row, "after": rows[0]}
        assert places(update, input_format="debezium") == [*dict.fromkeys([homes[0], home])]
    assert places({"op": "t"}, input_format="debezium") == list(range(7))
