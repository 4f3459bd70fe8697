"""How aiokafka really behaves on a real broker, wherever the service has to allow for it.

A failure here after an upgrade means that a workaround may have become needless, or wrong.
"""

import asyncio
import subprocess
import sys
import time
import uuid
from contextlib import asynccontextmanager

import pytest
from aiokafka import (
    AIOKafkaConsumer,
    AIOKafkaProducer,
    ConsumerRebalanceListener,
    TopicPartition,
    errors,
)
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

from streamcover.kafka import workarounds
from streamcover.service.reader import LogReader, connect
from streamcover.service.state.writer import RecordRefused, Writer
from streamcover.service.topics import Topics
from tests.deploy.tools import tool
from tests.harness.kafka import make_broker
from tests.harness.waiting import PATIENCE
from tests.service.support import in_thread, settings_of, until

UNPATCHED_READER = """
import asyncio, sys
from aiokafka import AIOKafkaConsumer
async def main():
    options = dict(isolation_level="read_committed", auto_offset_reset="earliest")
    async with AIOKafkaConsumer(sys.argv[2], bootstrap_servers=sys.argv[1], **options) as consumer:
        async for record in consumer:
            if record.value == b"end":
                return
asyncio.run(main())
"""


@pytest.fixture(autouse=True)
def _workarounds():
    workarounds.install()


@asynccontextmanager
async def producing(d, name=None, **options):
    name = name or uuid.uuid4().hex
    producer = AIOKafkaProducer(
        bootstrap_servers=d.bootstrap_servers, transactional_id=name, **options
    )
    try:
        await producer.start()
        yield producer
    finally:
        await workarounds.close_producer(producer)


@asynccontextmanager
async def member(d, listener=None, topics=None, **options):
    consumer = AIOKafkaConsumer(
        bootstrap_servers=d.bootstrap_servers,
        group_id=d.group,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        heartbeat_interval_ms=100,
        **options,
    )
    try:
        await consumer.start()
        consumer.subscribe(topics or [d.input_topic], listener=listener)
        yield consumer
    finally:
        await workarounds.close_consumer(consumer, 5)


class Listener(ConsumerRebalanceListener):
    def __init__(self, on_assigned=None):
        self.calls = []
        self._on_assigned = on_assigned

    def on_partitions_revoked(self, revoked):
        self.calls.append(("revoked", len(revoked)))

    async def on_partitions_assigned(self, assigned):
        self.calls.append(("assigned", len(assigned)))
        if self._on_assigned:
            await self._on_assigned()


async def read_all(d, topic):
    async with connect(settings_of(d)) as client:
        reader = LogReader(client, topic, 0)
        return [record async for lot in reader.scan(0, await reader.end()) for record in lot]


async def test_a_commit_succeeds_after_a_refused_send_but_the_writer_raises(deployment):
    d = deployment
    await in_thread(d.topics.create, d.dead_letter_topic, 1, {"max.message.bytes": "1000"})
    async with producing(d) as producer:
        async with producer.transaction():
            sent = await producer.send(d.dead_letter_topic, bytes(2000))
            place = TopicPartition(d.input_topic, 0)
            await producer.send_offsets_to_transaction({place: 7}, d.group)
        assert isinstance(sent.exception(), errors.MessageSizeTooLargeError)
    await until(lambda: d.committed() == {0: 7}, "the offsets, committed without their output")

    async with Topics.connect(settings_of(d)) as topics:
        writer = Writer(settings_of(d), 0, await topics.prepare())
    await writer.open()
    await writer.begin()
    await writer.send(d.dead_letter_topic, [(None, bytes(2000))])
    with pytest.raises(RecordRefused):
        await writer.flush()
    await writer.close()


async def test_compaction_leaves_an_empty_control_batch_that_only_patched_readers_pass(deployment):
    d, topic = deployment, deployment.output_topic
    await in_thread(d.topics.create, topic, 1, {"cleanup.policy": "compact"})
    await in_thread(d.topics.compact_eagerly, topic)
    async with producing(d, d.group) as fenced:
        await fenced.begin_transaction()
        await fenced.send_and_wait(topic, b"old", b"key")
        async with producing(d, d.group):
            pass

    async with asyncio.timeout(PATIENCE), connect(settings_of(d)) as client:
        while not await has_empty_control_batch(client, topic):
            await in_thread(d.send, [(b"key", b"new")], topic=topic)
            await asyncio.sleep(0.3)
    await in_thread(d.send, [(b"last", b"end")], topic=topic)

    command = [sys.executable, "-c", UNPATCHED_READER, d.bootstrap_servers, topic]
    run = await in_thread(subprocess.run, command, capture_output=True, timeout=PATIENCE)
    assert b"Control batch did not contain any records" in run.stderr
    assert (await read_all(d, topic))[-1].value == b"end"
    async with member(d, topics=[topic], isolation_level="read_committed") as consumer:
        while (await consumer.getone()).value != b"end":
            pass


async def has_empty_control_batch(client, topic):
    request = FetchRequest(0, 0, 2**20, 0, [(topic, [(0, 0, 2**20)])])
    response = await client.send(client.get_random_node(), request)
    batches = MemoryRecords(response.topics[0][1][0][-1])
    return any(b.is_control_batch and not list(b) for b in iter(batches.next_batch, None))


async def test_a_coordinator_error_looks_like_no_offset_and_a_dead_broker_hangs(deploy, tmp_path):
    with make_broker(tmp_path / "kafka") as broker:
        d = deploy(on=broker)
        async with connect(settings_of(d)) as client:
            node = client.get_random_node()
            # No group has been used yet, so this broker is not the coordinator of any.
            request = OffsetFetchRequest(d.group, [(d.input_topic, [0])])
            response = await client.send(node, request)
        assert response.error_code == errors.NotCoordinatorError.errno
        assert await offsets_as_aiokafka_reads_them(d, response) == {}

        async with producing(d, request_timeout_ms=200) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(d.input_topic, b"x")
            await producer.send(d.input_topic, b"y")
            broker.kill()
            calls = map(asyncio.ensure_future, [producer.commit_transaction(), producer.stop()])
            done, pending = await asyncio.wait(list(calls), timeout=2)
            assert not done
            for call in pending:
                call.cancel()
        assert not [task for task in asyncio.all_tasks() if "Sender" in repr(task.get_coro())]


async def offsets_as_aiokafka_reads_them(d, response):
    class Coordinator:
        group_id = d.group

        async def _send_req(self, request):
            return response

    places = [TopicPartition(d.input_topic, 0)]
    return await GroupCoordinator._do_fetch_commit_offsets(Coordinator(), places)


async def test_anyone_with_the_transactional_id_can_fence_and_commit_offsets(deployment):
    d, place = deployment, TopicPartition(deployment.input_topic, 0)
    async with member(d) as owner, producing(d, d.group) as rightful:
        await until(owner.assignment, "an assignment")
        async with producing(d, d.group) as stranger, stranger.transaction():
            await stranger.send_offsets_to_transaction({place: 3}, d.group)
        await until(lambda: d.committed() == {0: 3}, "the stranger's offsets")

        await rightful.begin_transaction()
        with pytest.raises(errors.ProducerFenced):
            await rightful.send_and_wait(d.input_topic, b"x")
        for call in (rightful.begin_transaction, rightful.commit_transaction):
            with pytest.raises(AssertionError):
                await call()
        with pytest.raises(errors.ProducerFenced):
            await workarounds.begin_transaction(rightful)


async def test_a_listeners_exception_is_swallowed_and_stop_revokes_nothing(deployment):
    async def fail():
        raise RuntimeError

    listener = Listener(fail)
    await in_thread(deployment.send, [b"x"])
    async with member(deployment, listener) as consumer:
        assert (await consumer.getone()).value == b"x"
    assert listener.calls == [("revoked", 0), ("assigned", 1)]


async def test_a_slow_listener_stops_heartbeats_but_not_records(deployment):
    release = asyncio.Event()
    await in_thread(deployment.send, [b"x"])
    async with member(deployment, Listener(release.wait), session_timeout_ms=1000) as consumer:
        assert (await consumer.getone()).value == b"x"
        async with asyncio.timeout(PATIENCE):
            while await workarounds.standing(consumer) == "member":  # noqa: ASYNC110
                await asyncio.sleep(1.5)
        assert await workarounds.standing(consumer) == "unknown"
        release.set()


async def test_a_slow_revocation_blocks_getmany(deployment):
    entered, release = asyncio.Event(), asyncio.Event()

    class Slow(Listener):
        async def on_partitions_revoked(self, revoked):
            if revoked:
                entered.set()
                await release.wait()

    async with member(deployment, Slow()) as consumer:
        await until(consumer.assignment, "an assignment")
        async with member(deployment):
            await entered.wait()
            polling = asyncio.create_task(consumer.getmany(timeout_ms=1))
            assert not (await asyncio.wait([polling], timeout=0.3))[0]
            release.set()
            await polling


async def test_rebalances_revoke_everything_and_the_default_assignor_splits_a_number(deploy):
    d = deploy(partitions=3)
    await in_thread(d.topics.create, d.output_topic, 3)
    topics, listener = [d.input_topic, d.output_topic], Listener()
    async with member(d, listener, topics) as first:
        await until(first.assignment, "an assignment")
        async with member(d, topics=topics):
            await until(lambda: listener.calls[-1] == ("assigned", 3), "a rebalance")
            assert ("revoked", 6) in listener.calls
            assert {place.partition for place in first.assignment()} == {0, 1, 2}


async def test_getmany_does_not_yield_while_it_has_records(deployment):
    await in_thread(deployment.send, [b"x"] * 50, producer=deployment.producer(linger_ms=200))
    async with member(deployment) as consumer:
        await consumer.getone()
        turns = []
        asyncio.get_running_loop().call_soon(turns.append, 1)
        assert await consumer.getmany(max_records=1)
        assert not turns


async def test_position_passes_markers_and_the_committed_end_is_only_the_stable_one(deployment):
    d, place = deployment, TopicPartition(deployment.input_topic, 0)
    async with producing(d) as producer, member(d, isolation_level="read_committed") as consumer:
        async with producer.transaction():
            await producer.send(d.input_topic, b"committed")
        await producer.begin_transaction()
        await producer.send_and_wait(d.input_topic, b"open")
        assert (await consumer.getone()).offset == 0
        async with asyncio.timeout(PATIENCE):
            while await consumer.position(place) < 2:
                assert not await consumer.getmany(timeout_ms=50)
        assert await consumer.end_offsets([place]) == {place: 2}
        async with connect(settings_of(d)) as client:
            assert await LogReader(client, d.input_topic, 0).end() == 3


async def test_send_batch_skips_the_size_check_and_append_takes_milliseconds(deployment):
    await in_thread(deployment.topics.configure, deployment.input_topic, {"retention.ms": "-1"})
    async with producing(deployment, max_request_size=200) as producer, producer.transaction():
        with pytest.raises(errors.MessageSizeTooLargeError):
            await producer.send(deployment.input_topic, bytes(500))
        batch, seconds = producer.create_batch(), int(time.time())
        batch.append(timestamp=seconds, key=None, value=bytes(500))
        await (await producer.send_batch(batch, deployment.input_topic, partition=0))
    [record] = await in_thread(deployment.topics.read, deployment.input_topic)
    assert record.timestamp()[1] == seconds


async def test_admin_calls_hide_each_topics_error(deployment):
    admin = AIOKafkaAdminClient(bootstrap_servers=deployment.bootstrap_servers)
    await admin.start()
    created = await admin.create_topics([NewTopic(deployment.input_topic, 1, 1)])
    [described] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, "none")])
    await admin.close()
    assert created.topic_errors[0][1] == errors.TopicAlreadyExistsError.errno
    assert described.resources[0][0] == errors.UnknownTopicOrPartitionError.errno


async def test_asking_about_a_topic_creates_it_unless_the_client_is_ours(deployment):
    d = deployment
    async with connect(settings_of(d)) as client:
        await client.add_topic(d.state_topic)
    admin = AIOKafkaAdminClient(bootstrap_servers=d.bootstrap_servers)
    await admin.start()
    await admin.describe_topics([d.output_topic])
    await admin.close()
    await until(lambda: d.output_topic in d.topics.partition_counts(), "the broker to create it")
    assert d.topics.settings(d.output_topic)["cleanup.policy"] == "delete"
    assert d.state_topic not in d.topics.partition_counts()


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
async def test_every_codec_can_be_read(deployment, codec):
    sent = [b"%d" % n * 100 for n in range(50)]
    await in_thread(deployment.send, sent, producer=deployment.producer(compression_type=codec))
    assert [record.value for record in await read_all(deployment, deployment.input_topic)] == sent


@pytest.mark.parametrize(
    ("partitioner", "agree"), [("consistent", False), ("murmur2_random", True)]
)
def test_librdkafka_partitions_keys_alike_only_under_murmur2(deploy, partitioner, agree):
    d, partitions = deploy(partitions=4), [0, 1, 2, 3]
    d.send([(b"%d" % n, b"") for n in range(20)], producer=d.producer(partitioner=partitioner))
    records = d.topics.read(d.input_topic)
    ours = [DefaultPartitioner()(record.key(), partitions, partitions) for record in records]
    assert (ours == [record.partition() for record in records]) == agree


async def test_a_header_name_that_is_not_text_stops_a_consumer(deployment):
    d = deployment
    command = [tool("kcat"), "-P", "-b", d.bootstrap_servers, "-t", d.input_topic, "-H", b"\xff=1"]
    await in_thread(subprocess.run, command, input=b"x", check=True)
    async with member(d) as consumer:
        with pytest.raises(UnicodeDecodeError):
            await consumer.getone()
