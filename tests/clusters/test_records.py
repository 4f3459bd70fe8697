"""Record batches that compaction has cleaned, a disk has damaged, or an odd producer wrote."""

import asyncio
import json
import struct
import time

import pytest
from aiokafka import errors
from aiokafka.protocol.api import Request
from aiokafka.protocol.fetch import FetchRequest_v1
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.util import calc_crc32c

from streamcover.client import ConnectionSettings, Producer
from streamcover.errors import StreamcoverError
from streamcover.kafka import fetch, producer
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.dialing import BrokerConnection
from streamcover.kafka.fetch import Cursor, Place
from streamcover.kafka.reader import LogReader
from streamcover.service.partition.input import InputBuffer
from streamcover.service.stage import Stage
from streamcover.service.telemetry.status import PartitionStatus
from tests.client.output import Output, next_batch
from tests.faults.support import assert_stops, work_off
from tests.harness.waiting import PATIENCE
from tests.service.support import consumed, in_thread, insert, running, settings_of, until

ATTRIBUTES, RECORDS = 21, 61
"""Where those fields of a batch start."""


def connection(deployment):
    return ConnectionSettings(bootstrap_servers=deployment.bootstrap_servers)


def damage(broker, topic, text):
    """Change one byte of the record that holds the text, in the broker's own file."""
    [segment] = (broker.directory / "data" / f"{topic}-0").glob("*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(text))
        file.write(b"#")


async def test_a_cleaned_batch_takes_its_turn_by_its_records_time(deployment):
    d, cleaned = deployment, f"{deployment.group}-cleaned"
    eager = {"segment.ms": "1", "min.cleanable.dirty.ratio": "0", "cleanup.policy": "compact"}
    d.topics.create(cleaned, 1, eager)
    writer, then = d.producer(), round(1000 * time.time()) - 60_000
    writer.produce(cleaned, None, b"first", timestamp=then)
    writer.produce(d.input_topic, b"{}", b"second", timestamp=then + 1000)
    writer.flush(PATIENCE)
    async with asyncio.timeout(PATIENCE), Cluster(connection(d)) as cluster:
        reader, has_delete_horizon = LogReader(cluster, cleaned, 0), False
        while not has_delete_horizon:
            await in_thread(d.send, [(b"later", b"{}")], topic=cleaned)
            await asyncio.sleep(0.3)
            [first, *_] = (await reader.fetch(Cursor(0), 2**20)).batches
            has_delete_horizon = first.data[ATTRIBUTES + 1] & 0x40
        assert first.timestamp == then

        cursors = dict.fromkeys([d.input_topic, cleaned], Cursor(0))
        buffer = InputBuffer(Stage(settings_of(d), 0), cluster, cursors, PartitionStatus())
        reading = asyncio.create_task(buffer.run())
        await until(lambda: buffer.ready, "both topics")
        assert [record.key for record in buffer.take(2).records] == [b"first", b"second"]
        reading.cancel()
        await asyncio.wait([reading])


@pytest.mark.parametrize("repartition", [False, True], ids=["direct", "repartition"])
def test_damaged_input_is_named_and_only_it_is_skipped(broker, deploy, repartition):
    d = deploy(repartition=repartition or None)
    for name in ("before", "damaged", "after"):
        d.send([insert(name, "x")])
    damage(broker, d.input_topic, b"damaged")
    where = f"offsets 1 to 1 of partition 0 of {d.input_topic}"
    assert_stops(d.start(), "input_damaged", where)
    doctor = d.run("doctor")
    assert doctor.returncode == 1
    assert f"{where} fail their checksum: run `streamcover accept-gap`" in doctor.stdout
    accepted = d.run("accept-gap", "--yes")
    assert (accepted.returncode, "Go on from offset 2" in accepted.stdout) == (0, True), accepted
    worker = d.start()
    worker.wait_for(lambda: worker.metric("streamcover_edges") == 2, "the other two edges")
    assert d.run("doctor").returncode == 0


def test_damaged_state_is_named(broker, deployment):
    d = deployment
    work_off(d, [insert("unmistakable", "x")])
    damage(broker, d.state_topic, b"unmistakable")
    assert_stops(d.start(), "state_damaged", f"partition 0 of {d.state_topic}", "checksum")


async def test_damaged_output_is_named_to_a_subscriber(broker):
    output = Output(broker.bootstrap_servers)
    output.publish({"unmistakable": 1})
    damage(broker, output.name, b"unmistakable")
    async with output.subscriber() as subscriber:
        with pytest.raises(StreamcoverError, match=f"0 of partition 0 of {output.name} fail"):
            await next_batch(subscriber)


async def test_a_batch_that_is_damaged_only_on_its_way_is_fetched_again(deployment, monkeypatch):
    split, damaged = fetch.split, []

    def damaging_once(data, *rest):
        if b"fragile" in data and not damaged:
            damaged.append(data := data.replace(b"fragile", b"#ragile"))
        return split(data, *rest)

    monkeypatch.setattr(fetch, "split", damaging_once)
    deployment.send([insert("fragile", "x")])
    async with running(deployment) as service:
        await consumed(service, 1)
    assert damaged
    await in_thread(deployment.judge.check)


async def test_a_write_that_is_damaged_on_its_way_is_sent_again(deployment, monkeypatch):
    send, damaged = BrokerConnection.send, []

    def damaging_once(connection, request, *more):
        if isinstance(request, ProduceRequest) and not damaged:
            [(topic, [(partition, data)])] = request._topics
            damaged.append((partition, data.replace(b"fragile", b"#ragile")))
            request = ProduceRequest(None, -1, 10_000, [(topic, damaged)])
        return send(connection, request, *more)

    monkeypatch.setattr(BrokerConnection, "send", damaging_once)
    async with Producer(connection(deployment), deployment.input_topic) as client:
        await client.insert("fragile", "x")
    [record] = deployment.topics.read(deployment.input_topic)
    assert b"#ragile" in damaged[0][1]
    assert b"fragile" in record.value()


async def test_snappy_with_little_endian_versions_in_its_header(deployment):
    d, values = deployment, [json.dumps(insert(n, "x" * 100)).encode() for n in range(20)]

    class LittleEndian(producer.OutgoingBatch):
        def seal(self, identity, sequence):
            super().seal(identity, sequence)
            data = bytearray(self.data)
            assert data[RECORDS : RECORDS + 7] == b"\x82SNAPPY"
            struct.pack_into("<ii", data, RECORDS + 8, 1, 1)
            struct.pack_into(">I", data, ATTRIBUTES - 4, calc_crc32c(bytes(data[ATTRIBUTES:])))
            self.data = bytes(data)

    async with Cluster(connection(d)) as cluster:
        writer = producer.Producer(cluster, "snappy")
        await writer.start()
        batch = writer.new_batch(Place(d.input_topic, 0), 2**20)
        batch.__class__ = LittleEndian
        for value in values:
            batch.add(None, None, value)
        writer.queue(batch)
        await writer.send_round()
        [stored] = (await LogReader(cluster, d.input_topic, 0).fetch(Cursor(0), 2**20)).batches
    assert struct.unpack_from("<ii", stored.data, RECORDS + 8) == (1, 1)
    assert [record.value for record in stored.unpack()] == values


async def test_a_write_that_is_called_a_duplicate_has_succeeded(deployment, monkeypatch):
    """Today's brokers answer a repeat with its offset, so the test changes their answers."""
    send, changed = Cluster.send, []

    async def calling_it_a_duplicate(cluster, broker, request, lane="control", **options):
        response = await send(cluster, broker, request, lane, **options)
        for topic, rows in response.topics if lane == producer.PRODUCE else ():
            rows[:] = [(row[0], errors.DuplicateSequenceNumber.errno, -1) for row in rows]
            changed.append(topic)
        return response

    monkeypatch.setattr(Cluster, "send", calling_it_a_duplicate)
    d = deployment
    async with running(d) as service, Producer(connection(d), d.input_topic) as client:
        for number in range(1, 4):
            await client.insert(number, "x")
            await client.flush()
            await consumed(service, number)
        assert not service.status.partitions[0].totals["failed_transactions"]
    assert {d.input_topic, d.output_topic, d.state_topic} <= set(changed)
    await in_thread(d.judge.check)


async def test_a_request_of_which_the_broker_takes_no_version_is_named(deployment):
    class AncientFetch(Request[FetchRequest_v1]):
        API_KEY = 1

        def build(self, struct):
            return struct(-1, 0, 0, [])

    async with Cluster(connection(deployment)) as cluster:
        with pytest.raises(StreamcoverError, match=r"versions 4 to \d+ .* AncientFetch.* upgrade"):
            await cluster.send(1, AncientFetch())
