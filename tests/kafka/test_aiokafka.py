"""How aiokafka behaves on a real broker, wherever that is why `streamcover.kafka` does the job.

A failure here after an upgrade means that some of our code may have become needless.
"""

import asyncio
import subprocess
import sys
import uuid

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.producer.transaction_manager import TransactionManager

from streamcover.kafka.fetch import Cursor
from streamcover.kafka.reader import LogReader
from streamcover.service.connect import connect
from streamcover.service.state.writer import RecordRefused
from tests.deploy.tools import tool
from tests.harness.waiting import PATIENCE
from tests.service.support import in_thread, settings_of, until, writing

PLAIN_READER = """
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


BESIDE_THE_CLIENT = """
import asyncio, logging, sys
import aiokafka, aiokafka.admin

def everything():
    modules = [m for name, m in sys.modules.items() if name.startswith("aiokafka")]
    found = {(m.__name__, name): value for m in modules for name, value in vars(m).items()}
    classes = [(key, c) for key, c in found.items() if isinstance(c, type)]
    found |= {(*key, name): value for key, c in classes for name, value in vars(c).items()}
    return found | {"filters": list(logging.getLogger("aiokafka.conn").filters)}

async def main():
    from streamcover.client import ConnectionSettings, Producer, Subscriber
    connection = ConnectionSettings(bootstrap_servers=sys.argv[1])
    async with Producer(connection, sys.argv[2]) as producer:
        await producer.insert("a", "b")
    async with Subscriber(connection, sys.argv[3]) as subscriber:
        await subscriber.catch_up()

before = everything()
asyncio.run(main())
after = everything()
print(len(before) > 1000, [key for key in before if after[key] != before[key]])
"""


def producing(d, **options):
    options = {"transactional_id": uuid.uuid4().hex} | options
    return AIOKafkaProducer(bootstrap_servers=d.bootstrap_servers, **options)


async def read_all(d, topic):
    async with connect(settings_of(d)) as client:
        reader = LogReader(client, topic, 0)
        return [record async for lot in reader.scan(0, await reader.end()) for record in lot]


def test_using_the_client_changes_nothing_in_aiokafka(deployment):
    d = deployment
    d.topics.create(d.output_topic)
    script = [sys.executable, "-c", BESIDE_THE_CLIENT]
    command = [*script, d.bootstrap_servers, d.input_topic, d.output_topic]
    assert subprocess.check_output(command, text=True, timeout=PATIENCE) == "True []\n"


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

    async with writing(settings_of(d)) as writer:
        await writer.begin()
        await writer.send(d.dead_letter_topic, [(None, bytes(2000))])
        with pytest.raises(RecordRefused):
            await writer.commit()


async def test_compaction_leaves_an_empty_control_batch_that_only_our_reader_passes(deployment):
    d, topic = deployment, deployment.output_topic
    await in_thread(d.topics.create, topic, 1, {"cleanup.policy": "compact"})
    await in_thread(d.topics.compact_eagerly, topic)
    aborted = d.producer(transactional_id=d.group)
    await in_thread(aborted.init_transactions, PATIENCE)
    aborted.begin_transaction()
    await in_thread(d.send, [(b"key", b"old")], topic=topic, producer=aborted)
    await in_thread(d.producer(transactional_id=d.group).init_transactions, PATIENCE)

    async with asyncio.timeout(PATIENCE), connect(settings_of(d)) as cluster:
        reader, batches = LogReader(cluster, topic, 0), []
        while not any(batch.kind == "control" and not batch.length for batch in batches):
            await in_thread(d.send, [(b"key", b"new")], topic=topic)
            await asyncio.sleep(0.3)
            batches = (await reader.fetch(Cursor(0), 2**20)).batches
    await in_thread(d.send, [(b"last", b"end")], topic=topic)

    command = [sys.executable, "-c", PLAIN_READER, d.bootstrap_servers, topic]
    run = await in_thread(subprocess.run, command, capture_output=True, timeout=PATIENCE)
    assert b"Control batch did not contain any records" in run.stderr
    assert (await read_all(d, topic))[-1].value == b"end"


async def test_its_sequence_numbers_wrap_below_zero():
    manager, place = TransactionManager(None, 0), TopicPartition("t", 0)
    manager.increment_sequence_number(place, 2**31 - 1)
    manager.increment_sequence_number(place, 2)
    assert manager.sequence_number(place) < 0


async def test_asking_about_a_topic_creates_it_unless_the_client_is_ours(deployment):
    d = deployment
    async with connect(settings_of(d)) as cluster:
        await cluster.describe([d.state_topic])
    async with producing(d, transactional_id=None) as producer:
        await producer.partitions_for(d.output_topic)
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
    options = {"bootstrap_servers": d.bootstrap_servers, "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(d.input_topic, **options) as consumer:
        with pytest.raises(UnicodeDecodeError):
            await consumer.getone()
