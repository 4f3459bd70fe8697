"""A fetch in which one partition fails."""

import asyncio
import time

import pytest
from aiokafka import errors

from streamcover.client import ConnectionSettings
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import StaleLeaderEpoch
from streamcover.kafka.fetch import FAULT_PAUSE_SECONDS, Cursor, Fetcher, Place
from streamcover.kafka.protocol import NO_EPOCH, Fetch
from tests.client.output import Output, eventually, moves, next_batch
from tests.harness.waiting import PATIENCE
from tests.service.support import consumed, in_thread, insert, running


@pytest.mark.parametrize("epoch", [0, NO_EPOCH], ids=["in the epoch's check", "in the fetch"])
async def test_it_neither_starves_the_others_nor_makes_the_reader_spin(deploy, epoch):
    """The broker refuses partition 0, which is asked for under an epoch that it has not reached."""
    d = deploy(partitions=2)
    for number in range(2):
        d.send([insert("a", "b")], partition=number)
    failing, sound = Place(d.input_topic, 0), Place(d.input_topic, 1)
    connection = ConnectionSettings(bootstrap_servers=d.bootstrap_servers)
    async with asyncio.timeout(PATIENCE), Cluster(connection) as cluster:
        leader, fetcher = await cluster.leader(*sound), Fetcher(cluster, "fetch")
        wanted = {failing: (leader._replace(epoch=9), Cursor(1, epoch)), sound: (leader, Cursor(0))}
        answers = await fetcher.fetch(wanted, 2**20)
        assert isinstance(answers[failing], StaleLeaderEpoch)
        assert "restored from a backup, restart this process" in str(answers[failing])
        assert len(answers[sound].committed) == 1

        wanted[sound], began = (leader, answers[sound].cursor), time.monotonic()
        for _ in range(5):
            await fetcher.fetch(wanted, 2**20)
        assert time.monotonic() - began > 4 * FAULT_PAUSE_SECONDS


async def test_a_read_that_fails_with_no_reason_is_waited_out(deployment, monkeypatch, caplog):
    """A broker answers so when its tiered storage fails. This one has none, so we alter answers."""
    send, failing = Cluster.send, set()

    async def failing_reads(cluster, broker, request, *more, **options):
        response = await send(cluster, broker, request, *more, **options)
        for topic, rows in response.topics if isinstance(request, Fetch) else ():
            if topic in failing:
                rows[:] = [(row[0], errors.UnknownError.errno, *row[2:]) for row in rows]
        return response

    monkeypatch.setattr(Cluster, "send", failing_reads)
    d, output = deployment, Output(deployment.bootstrap_servers)
    async with running(d) as service, output.subscriber() as subscriber:
        await next_batch(subscriber)
        failing |= {d.input_topic, output.name}
        await in_thread(d.send, [insert("a", "b")])
        await in_thread(output.publish, {"a": 1})
        reading = asyncio.create_task(next_batch(subscriber))
        warnings = [f"partition 0 of {topic}: see the log of broker" for topic in failing]
        await eventually(lambda: reading.done() or all(text in caplog.text for text in warnings))
        failing.clear()
        assert moves(await reading) == {"a": (1, 1)}
        await consumed(service, 1)
    assert "taking the partition over again" not in caplog.text
