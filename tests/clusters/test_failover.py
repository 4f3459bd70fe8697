"""One of three brokers dies, freezes, or loses its link to the controller."""

import asyncio
import json
import time

import pytest

from streamcover.client import ConnectionSettings, Subscriber
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.fetch import Fetcher, Page
from streamcover.kafka.group import member_hosts
from streamcover.kafka.reader import LogReader
from streamcover.service.topics.catalog import existing
from tests.client.output import Output, eventually, moves, next_batch
from tests.clusters.trio import Trio
from tests.faults.support import assert_stops
from tests.harness.feeder import Feeder
from tests.harness.topics import Topics
from tests.harness.waiting import PATIENCE
from tests.service.support import consumed, in_thread, insert, running

pytestmark = [pytest.mark.xdist_group("trio"), pytest.mark.timeout(600)]

# Longer than a test may take, so that none passes by waiting one of these out.
ENDLESS = {"request_timeout": 900, "transaction_timeout": 900}


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    with Trio(tmp_path_factory.mktemp("trio")) as trio:
        yield trio


@pytest.fixture
def trio(brokers):
    brokers.mend()
    return brokers


def output_on(trio, *assignment):
    output = Output(trio.bootstrap_servers, partitions=0)
    trio.create(output.name, *assignment, cleanup_policy="compact")
    output.restart()
    return output


def connection(trio, node, **settings):
    return ConnectionSettings(bootstrap_servers=trio.address(node), **settings)


async def coordinator_of(trio, group):
    async with Cluster(connection(trio, 1)) as cluster:
        await member_hosts(cluster, group)  # It waits until there is one.
        return await cluster.coordinator("group", group)


@pytest.mark.long
async def test_a_frozen_coordinator_costs_no_engine_and_no_timeout(trio, deploy, stream):
    """It runs first, while each broker still coordinates some groups."""
    while (node := await coordinator_of(trio, (d := deploy(on=trio, partitions=0)).group)) == 1:
        pass
    trio.create(d.input_topic, [1, 2, 3], [node, 1, 5 - node])
    worker = d.start(session_timeout=3, **ENDLESS)
    with Feeder(d, stream) as feeder:
        feeder.wait_for_progress([0, 1])
        with trio.frozen(node):
            worker.wait_for_log("out of touch with the group's coordinator")
            seq = worker.metric("streamcover_seq")
            worker.wait_for(lambda: worker.metric("streamcover_seq") > seq + 2000, "progress")
            worker.wait_ready()
        feeder.wait_for_progress([0, 1])
    d.judge.check()
    assert worker.metric("streamcover_restores_total") == 2
    assert worker.output().count('"new role"') == 2


async def test_the_only_bootstrap_broker_dies_and_with_it_a_partition(trio, deploy, stream, caplog):
    d, output = deploy(on=trio), output_on(trio, [1], [2])
    worker = d.start(bootstrap_servers=trio.address(2))
    d.send(stream.take(200))
    d.judge.check()
    async with output.subscriber(trio.address(2)) as subscriber:
        await next_batch(subscriber)
        assert subscriber.caught_up
        trio.brokers[2].kill()
        reading = asyncio.create_task(next_batch(subscriber))
        await eventually(lambda: f"cannot read partition 1 of {output.name}" in caplog.text)

        # Fenced from outside, the worker has to take its partition over without that broker.
        await in_thread(d.producer(transactional_id=f"{d.group}-0").init_transactions, PATIENCE)
        await in_thread(d.send, stream.take(200))
        await in_thread(d.judge.check)
        assert "taking the partition over again" in worker.output()

        await in_thread(output.write, {"a": 1})
        await in_thread(output.producer.commit_transaction, PATIENCE)
        assert moves(await reading) == {"a": (1, 1)}
        assert not subscriber.caught_up
        await in_thread(trio.mend)
        await asyncio.wait_for(subscriber.catch_up(), PATIENCE)
        assert subscriber.caught_up


async def test_a_broker_that_has_lost_the_controller_misleads_no_one(trio, deploy, monkeypatch):
    d, output = deploy(on=trio, partitions=0), output_on(trio, [3, 1, 2])
    routed = deploy(on=trio, partitions=0, repartition=True)
    for each in (d, routed):
        trio.create(each.input_topic, [3, 1, 2])
    workers = [each.start(bootstrap_servers=trio.address(3)) for each in (d, routed)]
    for worker in workers:
        worker.wait_ready()
    output.publish({"a": 10})
    async with (
        output.subscriber(trio.address(3)) as subscriber,
        Cluster(connection(trio, 3)) as early,
    ):
        await next_batch(subscriber)
        before = await early.leader(output.name, 0)
        trio.controller_link.refuse()
        async with asyncio.timeout(PATIENCE):
            while (await early.describe_at(1, [output.name]))[output.name].leaders[0] == before:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        stale = await early.describe_at(3, [output.name])
        assert stale[output.name].leaders[0] == before
        only_the_stale_one = [early.brokers[3]]
        monkeypatch.setattr(early.session.view, "metadata_sources", lambda: only_the_stale_one)
        assert (await existing(early, [output.name]))[output.name].leaders[0].epoch > before.epoch

        for each, worker in zip((d, routed), workers, strict=True):
            each.topics = Topics(trio.bootstrap_servers)
            await in_thread(
                each.send, [insert(n, "x") for n in range(50)], producer=each.producer()
            )
            await in_thread(
                worker.wait_for, lambda w=worker: w.metric("streamcover_edges") == 50, "the input"
            )
        await in_thread(output.restart)
        await in_thread(output.write, {"a": 110})
        await in_thread(output.producer.commit_transaction, PATIENCE)
        assert moves(await next_batch(subscriber)) == {"a": (110, 100)}
        for _ in range(6):
            assert not (await subscriber.catch_up()).changes
        assert (subscriber.cover(), subscriber.caught_up) == ({"a": 110}, True)

    # A command or subscriber that starts now, and knows only that broker, hears the others too.
    async with Cluster(connection(trio, 3)) as late:
        assert (await late.leader(output.name, 0)).epoch > before.epoch
        assert await LogReader(late, d.input_topic, 0).end() == 50


async def test_new_records_are_read_in_the_clients_rack_while_its_broker_lives(
    trio, deploy, monkeypatch
):
    served, answer = [], Fetcher._answer

    def noting(fetcher, place, leader, cursor, broker, fields):
        page = answer(fetcher, place, leader, cursor, broker, fields)
        if isinstance(page, Page) and page.committed:
            served.append((place.topic, broker))
        return page

    async def brokers_that_serve_one_more():
        served.clear()
        seq = service.status.partitions[0].seq
        await in_thread(d.send, [insert(seq, f"v{seq}")])
        await consumed(service, seq + 1)
        await next_batch(subscriber)
        return {broker for topic, broker in served if topic in (d.input_topic, d.output_topic)}

    monkeypatch.setattr(Fetcher, "_answer", noting)
    d = deploy(on=trio, partitions=0, client_rack="rack-2", client_id="billing")
    trio.create(d.input_topic, [1, 2, 3])
    trio.create(d.output_topic, [1, 2, 3], cleanup_policy="compact")
    settings = connection(trio, 1, client_rack="rack-2")
    async with running(d) as service, Subscriber(settings, d.output_topic) as subscriber:
        [group] = trio.topics.admin.describe_consumer_groups([d.group]).values()
        assert [member.client_id for member in group.result(PATIENCE).members] == ["billing"]
        await next_batch(subscriber)
        # A leader serves a fetch itself if the other broker is behind at that moment.
        assert {2} in [await brokers_that_serve_one_more() for _ in range(10)]
        await in_thread(trio.brokers[2].stop)
        assert await brokers_that_serve_one_more() == {1}


def test_the_router_forwards_a_backlog_that_is_older_than_the_brokers_allow(trio, deploy):
    d, limit = deploy(on=trio, partitions=0, repartition=True), "message.timestamp.before.max.ms"
    d.topics.create(d.input_topic, 1, {limit: str(2**63 - 1)})
    producer, yesterday = d.producer(), round(1000 * (time.time() - 86_400))

    def send_old(u):
        producer.produce(d.input_topic, json.dumps(insert(u, "x")), timestamp=yesterday)
        assert producer.flush(PATIENCE) == 0

    send_old("a")
    worker = d.start()
    worker.wait_for(lambda: worker.metric("streamcover_edges") == 1, "the old event")

    # The topic is given that limit after all, as one that an earlier release created has it.
    d.topics.configure(d.repartition_topic, {limit: "3600000"})
    send_old("b")
    assert_stops(worker, "bad_topic", f"partition 0 of {d.repartition_topic}", "timestamps")
    assert f"set {limit}={2**63 - 1}" in d.run("doctor").stdout
    d.topics.configure(d.repartition_topic, {limit: str(2**63 - 1)})
    worker = d.start()
    worker.wait_for(lambda: worker.metric("streamcover_edges") == 2, "the second old event")
