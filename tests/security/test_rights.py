"""The ACLs in docs/guides/security.md are enough, and each one is needed."""

import asyncio

import pytest

from streamcover.admin.doctor import examine
from streamcover.client import (
    ConnectionSettings,
    DeliveryError,
    Producer,
    StreamcoverError,
    Subscriber,
)
from streamcover.service.settings import ServiceSettings
from tests.client.output import Output, next_batch
from tests.harness.events import EventStream
from tests.harness.waiting import PATIENCE
from tests.security.secured import create_topics, service_rights

EVENTS = [{"op": "insert", "u": "a", "v": "b"}, b"not an event"]


async def problems(deployment, connection):
    settings = ServiceSettings(
        **connection,
        group_id=deployment.group,
        input_topics=[deployment.input_topic],
        output_topic=deployment.output_topic,
        assignment_topic=deployment.assignment_topic,
    )
    return [result.message async for result in examine(settings) if result.status == "problem"]


async def test_create_is_needed_only_for_missing_topics_and_a_restore_needs_no_more(
    secured, deploy
):
    deployment, connection = deploy(on=secured, partitions=2), secured.by_password()
    secured.grant("service", service_rights(deployment))
    found = await problems(deployment, connection)
    assert len(found) == 4
    assert all("grant Create on topic" in message for message in found)

    create = "Create", "topic", f"{deployment.group}-"
    secured.grant("service", [create])
    assert await problems(deployment, connection) == []
    events = EventStream()
    for restart in (False, True):
        worker = deployment.start(**connection, snapshot_min_bytes=1)
        deployment.send(events.take(500))
        deployment.judge.check()
        assert worker.terminate() == 0
        if not restart:
            secured.revoke("service", create)
    assert deployment.judge.seq == 1000


async def test_doctor_names_each_right_that_is_taken_away(secured, deploy):
    deployment, connection = deploy(on=secured), secured.by_password()
    create_topics(deployment)
    rights = service_rights(deployment)
    secured.grant("service", rights)
    assert await problems(deployment, connection) == []
    for right in rights:
        secured.revoke("service", right)
        [message] = await problems(deployment, connection)
        assert message.startswith("grant {} on {} {}".format(*right))
        secured.grant("service", [right])


@pytest.mark.parametrize("left_out", range(10))
def test_the_service_stops_and_names_a_missing_right(secured, deploy, left_out):
    deployment = deploy(on=secured)
    create_topics(deployment)
    rights = service_rights(deployment)
    assert len(rights) == 10
    _, kind, name = rights.pop(left_out)
    secured.grant("service", rights)
    deployment.send(EVENTS)
    worker = deployment.start(**secured.by_password(listener="CLEAR"))
    assert worker.wait_exit(PATIENCE) != 0
    assert f"{kind} {name}" in worker.tail(1)
    assert deployment.progress() == 0


def test_a_right_lost_while_running_stops_the_service_and_loses_nothing(secured, deploy):
    deployment, connection = deploy(on=secured), secured.by_password()
    create_topics(deployment)
    secured.grant("service", service_rights(deployment))
    worker = deployment.start(**connection).wait_ready()
    deployment.send(EVENTS)
    deployment.judge.check()
    right = "Write", "topic", deployment.output_topic
    secured.revoke("service", right)
    deployment.send([{"op": "insert", "u": "c", "v": "d"}])
    assert worker.wait_exit() != 0
    assert f"topic {deployment.output_topic}" in worker.tail(1)
    secured.grant("service", [right])
    deployment.start(**connection)
    deployment.judge.check()
    assert deployment.judge.seq == 3


async def test_a_producer_needs_only_write(secured, deploy):
    deployment = deploy(on=secured)
    right = "Write", "topic", deployment.input_topic
    producer = Producer(ConnectionSettings(**secured.by_password()), deployment.input_topic)
    denial = f"grant Write on topic {deployment.input_topic}"
    with pytest.raises(StreamcoverError, match=denial):
        await producer.__aenter__()

    async def work():
        async with producer:
            await producer.clear()
            await producer.flush()
            secured.revoke("service", right)
            await producer.clear()

    secured.grant("service", [right])
    with pytest.raises(DeliveryError, match=denial):
        await work()
    assert deployment.topics.ends(deployment.input_topic) == {0: 1}


@pytest.mark.parametrize("can_describe", [False, True])
async def test_a_subscriber_needs_only_read(secured, can_describe):
    output = Output(secured.bootstrap_servers)
    output.publish({"a": 1})
    right = "Read", "topic", output.name
    secured.grant("service", [right, *[("Write", "topic", output.name)] * can_describe])
    async with Subscriber(ConnectionSettings(**secured.by_password()), output.name) as subscriber:
        await next_batch(subscriber)
        secured.revoke("service", right)
        with pytest.raises(StreamcoverError, match=f"grant Read on topic {output.name}"):
            await next_batch(subscriber)
        assert subscriber.cover() == {"a": 1}


async def test_a_subscriber_whose_password_is_withdrawn_says_so(secured):
    output = Output(secured.bootstrap_servers)
    secured.set_password("leaver", "first")
    secured.grant("leaver", [("Read", "topic", output.name)])
    settings = secured.by_password(listener="BRIEF", user="leaver", sasl_password="first")
    async with Subscriber(ConnectionSettings(**settings), output.name) as subscriber:
        await next_batch(subscriber)
        await asyncio.to_thread(secured.set_password, "leaver", "second")
        with pytest.raises(StreamcoverError, match="refused the user name or password"):
            await next_batch(subscriber)
