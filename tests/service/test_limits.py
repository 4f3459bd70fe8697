"""Limits, the delay and the bound, from the producer through the service to the subscriber."""

import asyncio
import json
import random

import pytest

from streamcover.client import ConnectionSettings, Producer, StreamcoverError, Subscriber
from streamcover.service.state.format import decode_head
from tests.harness.waiting import PATIENCE
from tests.service.support import consumed, fed, in_thread, insert, running, until, values


def connection(d):
    return ConnectionSettings(bootstrap_servers=d.topics.config["bootstrap.servers"])


def published(service):
    return sum(status.totals["deltas_published"] for status in service.status.partitions.values())


def version(d):
    return decode_head(d.topics.read(d.state_topic)[-1].value()).engine


async def test_a_drain_and_its_excess_reach_subscribers_and_survive_a_restore(deploy):
    d = deploy(excess_records=True)
    await fed(d, [{"op": "vertex", "id": "b", "cost": 2}, insert("a", "b")])
    assert version(d) == 1
    async with (
        asyncio.timeout(PATIENCE),
        Producer(connection(d), d.input_topic) as producer,
        Subscriber(connection(d), d.output_topic) as subscriber,
    ):
        async with running(d):
            await subscriber.catch_up()
            await producer.vertex("a", max_copies=0)
            await anext(subscriber)
            assert (subscriber.cover(), subscriber.excess()) == ({"b": 1}, {})
            await producer.vertex("b", max_copies=0)
            assert (await anext(subscriber)).changes == ()
            assert subscriber.excess() == {"b": 1}
        assert version(d) == 2
        assert (await in_thread(d.run, "audit")).returncode == 0

        async with running(d) as service, Subscriber(connection(d), d.output_topic) as fresh:
            assert service.status.partitions[0].stats.excess_copies == 1
            await fresh.catch_up()
            assert fresh.excess() == {"b": 1}
            await producer.vertex("a", max_copies=None)
            await anext(subscriber)
            assert (subscriber.cover(), subscriber.excess()) == ({"a": 1}, {})


async def test_no_record_has_a_delta_of_zero_unless_that_is_asked_for(deployment):
    drained = {"op": "vertex", "id": "a", "max_copies": 0}
    await fed(deployment, [insert("a", "a")])
    assert (await fed(deployment, [drained])).stats.excess_copies == 1
    await fed(deployment, [drained | {"id": "b"}, insert("b", "b")])
    records = values(deployment.topics.read(deployment.output_topic))
    assert [(r["vertex"], r["delta"], r.get("excess")) for r in records] == [
        ("a", 1, None),
        ("b", 1, 1),
    ]


@pytest.mark.parametrize("spread", [0, 1, 2])
async def test_an_idle_copy_outlasts_a_restart_and_stops_on_quiet_input(deploy, spread):
    routed = {"repartition": True, "repartition_spread": spread} if spread else {}
    d = deploy(partitions=2, scale_down_delay=3600, idle_expiry_delay=0, **routed)

    def counts():
        return [(r["vertex"], r["copies"]) for r in values(d.topics.read(d.output_topic))]

    def idle(service):
        return sum(p.stats.idle_copies for p in service.status.partitions.values() if p.stats)

    async with running(d) as service:
        events = insert("a", "a"), {"op": "delete", "u": "a", "v": "a"}
        await in_thread(d.send, [("default", event) for event in events])
        await until(lambda: idle(service) == 1, "an idle copy", service)
    assert counts() == [("a", 1)]
    assert (await in_thread(d.run, "audit")).returncode == 0
    async with running(d, scale_down_delay=1) as service:
        await until(lambda: published(service), "the stop", service)
    assert counts() == [("a", 1), ("a", 0)]


async def test_a_limit_is_refused_where_each_partition_would_keep_it_alone(deploy):
    d = deploy(partitions=2, repartition=True, repartition_spread=2)
    events = [{"op": "vertex", "id": "a", "max_copies": limit} for limit in (3, None, "2", 0)]
    async with running(d) as service:
        await in_thread(d.send, [("k", event) for event in (*events, insert("a", "b"))])
        await until(lambda: published(service), "the cover", service)
    assert [r["vertex"] for r in values(d.topics.read(d.output_topic))] == ["b"]
    letters = d.topics.read(d.dead_letter_topic)
    assert [json.loads(letter.value())["max_copies"] for letter in letters] == [3, "2"]
    assert {dict(letter.headers())["streamcover.reason"] for letter in letters} == {b"spread_limit"}

    async with Producer(connection(d), d.input_topic, spread=2) as producer:
        await producer.vertex("a", max_copies=0)
        for limit in (3, "3"):
            with pytest.raises(StreamcoverError, match="max_copies must be 0 or null"):
                await producer.vertex("a", max_copies=limit)
    assert sum(d.topics.ends(d.input_topic).values()) == 5 + 2


async def test_spare_time_raises_the_bound_and_publishes_nothing(deployment):
    chance = random.Random(1)
    edges = [insert(chance.randrange(2000), chance.randrange(2000)) for _ in range(3000)]
    await fed(deployment, edges)
    published = deployment.topics.ends(deployment.output_topic)
    async with running(deployment) as service:
        await consumed(service, len(edges))
        status = service.status.partitions[0]
        await until(lambda: status.stats.cost < 1.1 * status.stats.lower_bound, "a bound", service)
    assert deployment.topics.ends(deployment.output_topic) == published


async def test_prices_that_change_together_are_followed_though_no_event_comes(deployment):
    d = deployment
    pools = {"a": 1, "b": 3, "c": 5}
    events = [{"op": "vertex", "id": v, "cost": cost, "capacity": 4} for v, cost in pools.items()]
    events += [{"op": "vertex", "id": "down", "cost": 0.01, "max_copies": 0}]
    events += [{"op": "insert", "id": n, "vertices": [*pools, "down"]} for n in range(800)]
    events += [{"op": "vertex", "id": v, "cost": cost} for v, cost in [("c", 4), ("a", 10)]]
    async with (
        asyncio.timeout(PATIENCE),
        running(d) as service,
        Subscriber(connection(d), d.output_topic) as subscriber,
    ):
        await in_thread(d.send, events)
        await subscriber.catch_up()
        while subscriber.cover() != {"b": 200}:
            await anext(subscriber)
        status = service.status.partitions[0]
        await until(lambda: status.stats.limited_bound == pytest.approx(600), "the bound")
    assert (await in_thread(d.run, "audit")).returncode == 0
