"""A proxy that forgets connections, or delivers their bytes late."""

import asyncio
import socket
import time

import pytest

from streamcover.client import ConnectionSettings, Producer
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.fetch import Place
from streamcover.kafka.pool import LANE_WIDTH
from streamcover.kafka.reader import LogReader
from streamcover.kafka.session import REDIAL_SECONDS
from streamcover.kafka.transactions import TransactionalProducer
from tests.client.output import Output, moves, next_batch
from tests.harness.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.xdist_group("managed")

# Longer than a test may take, so that none passes by waiting one of these out.
ENDLESS = {"request_timeout": 900, "transaction_timeout": 900, "session_timeout": 900}


def through(proxy):
    return ConnectionSettings(bootstrap_servers=proxy.bootstrap_servers)


@pytest.mark.parametrize("idle", [1.5, 0], ids=["idle connections", "all connections"])
def test_the_event_after_a_proxy_has_forgotten_needs_no_timeout_and_no_restore(
    managed, proxy, deploy, stream, idle
):
    d = deploy(on=managed, **ENDLESS)
    worker = d.start(bootstrap_servers=proxy.bootstrap_servers)
    for _ in range(2):
        d.send(stream.take(50))
        d.judge.check()
        time.sleep(idle)
        # Signing in and repeating a lost request both get the whole timeout, so let those end.
        wait_until(lambda: min(proxy.ages()) > 1, "the connections to be established")
        before = proxy.swallowed
        assert proxy.forget(idle)
        d.send(stream.take(50))
        d.judge.check()
        assert proxy.swallowed > before
    assert worker.metric("streamcover_restores_total") == 1
    assert worker.metric("streamcover_rebalances_total") == 1


async def test_a_connection_that_is_forgotten_under_its_first_request_needs_no_timeout(
    managed, proxy, deploy
):
    topic = deploy(on=managed).input_topic
    async with asyncio.timeout(PATIENCE), Cluster(through(proxy), timeout=900) as cluster:
        await cluster.leader(topic, 0)
        dial, before = cluster.session.pool._dial, proxy.swallowed

        async def forgotten_once(address):
            connection = await dial(address)
            if proxy.swallowed == before:
                proxy.forget(0)
            return connection

        cluster.session.pool._dial = forgotten_once
        assert await LogReader(cluster, topic, 0).end() == 0
    assert proxy.swallowed == before + 1


async def test_a_producer_and_a_subscriber_go_on_after_it(managed, proxy, deploy):
    d, output = deploy(on=managed), Output(managed.bootstrap_servers)
    async with (
        Producer(through(proxy), d.input_topic, timeout=15) as producer,
        output.subscriber(proxy.bootstrap_servers) as subscriber,
    ):
        await next_batch(subscriber)
        await producer.insert("a")
        await producer.flush()
        assert proxy.forget(0)
        await producer.insert("b")
        output.publish({"a": 1})
        assert moves(await next_batch(subscriber)) == {"a": (1, 1)}
    assert d.topics.ends(d.input_topic) == {0: 2}


async def test_many_readers_do_not_flood_a_broker_that_turns_them_away(managed, proxy, deploy):
    d = deploy(on=managed)
    async with asyncio.timeout(PATIENCE), Cluster(through(proxy)) as cluster:
        readers = [LogReader(cluster.client(), d.input_topic, 0) for _ in range(300)]
        await readers[0].end()
        proxy.refuse()
        before, began = proxy.accepted, time.monotonic()
        ends = asyncio.gather(*(reader.end() for reader in readers))
        await asyncio.sleep(2)
        attempts, pauses = proxy.accepted - before, (time.monotonic() - began) / REDIAL_SECONDS
        proxy.heal()
        assert await ends == [0] * 300
    # The readers use two lanes: one for the offsets, and one to look the leader up.
    assert 0 < attempts <= 2 * LANE_WIDTH * (pauses + 1), attempts


async def test_connections_have_tcp_keepalive(managed):
    async with Cluster(ConnectionSettings(bootstrap_servers=managed.bootstrap_servers)) as cluster:
        [[channel]] = (lane.channels for lane in cluster.session.pool._lanes.values())
        endpoint = channel._connection._transport.get_extra_info("socket")
        assert endpoint.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert endpoint.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 30


@pytest.mark.parametrize("protected", [True, False])
async def test_a_commit_that_arrives_late_cannot_end_the_next_transaction(
    managed, proxy, deploy, protected
):
    d = deploy(on=managed)

    async def write(value):
        await producer.begin()
        batch = producer.new_batch(Place(d.input_topic, 0), 1000)
        batch.add(None, None, value)
        producer.queue(batch)
        await producer.send_round()

    async with asyncio.timeout(PATIENCE), Cluster(through(proxy)) as cluster:
        producer = TransactionalProducer(cluster, d.group, 60)
        await producer.start()
        await write(b"whole")
        proxy.delay()
        await producer.commit()
        if not protected:
            cluster.losses.clear()
        await write(b"half")
        proxy.heal()
        await asyncio.sleep(1)
        await producer.abort()
    values = [record.value() for record in await asyncio.to_thread(d.topics.read, d.input_topic)]
    assert values == ([b"whole"] if protected else [b"whole", b"half"])
