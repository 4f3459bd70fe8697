"""Counters that wrap, brokers that spend offsets in their own way, and logs that are truncated."""

import asyncio
import shutil

import pytest

from streamcover.client import ConnectionSettings, Producer
from streamcover.kafka import producer as producer_module
from streamcover.kafka import view
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Place
from streamcover.kafka.records import split
from streamcover.kafka.transactions import TransactionalProducer
from streamcover.service.state.format import HEAD_KEY, Position, decode_head, encode_head
from tests.client.output import Output, next_batch
from tests.client.test_partition import PRODUCER, _encode
from tests.faults.support import assert_stops
from tests.harness.kafka import QUICK_FAILOVER, make_broker
from tests.service.support import (
    consumed,
    fed,
    in_thread,
    insert,
    running,
    settings_of,
    until,
    writing,
)


@pytest.fixture
def near_the_wrap(monkeypatch):
    """Each partition's first record gets a sequence number just below 2**31."""

    class Sequences(dict):
        def __missing__(self, place):
            return 2**31 - 7

    start = producer_module.Producer.__init__
    made = []

    def preset(self, *arguments):
        start(self, *arguments)
        self.sequences = Sequences()
        made.append(self.sequences)

    monkeypatch.setattr(producer_module.Producer, "__init__", preset)
    return made


async def test_sequence_numbers_wrap_as_kafka_does(deployment, near_the_wrap):
    d = deployment
    connection = ConnectionSettings(bootstrap_servers=d.bootstrap_servers)
    async with running(d) as service, Producer(connection, d.input_topic) as producer:
        for count in range(3, 31, 3):
            for number in range(count - 3, count):
                await producer.insert(2 * number, 2 * number + 1)
            await producer.flush()
            await consumed(service, count)
        assert service.status.partitions[0].totals["failed_transactions"] == 0
    await in_thread(d.judge.check)
    [ours, clients] = near_the_wrap
    assert clients[Place(d.input_topic, 0)] == ours[Place(d.output_topic, 0)] == 23


@pytest.fixture
def more_markers(monkeypatch):
    """Imitates a broker whose transactions take up more offsets, by an empty one after each."""
    commit = TransactionalProducer.commit

    def imitate(counts):
        async def and_more(self):
            places = list(self._added)
            await commit(self)
            for _ in range(next(counts)):
                await self._before_sending(places)
                await commit(self)

        monkeypatch.setattr(TransactionalProducer, "commit", and_more)

    return imitate


@pytest.mark.parametrize("extra", [[1], [2, 0, 1]], ids=["two offsets", "any number"])
async def test_a_broker_may_give_a_transaction_any_number_of_offsets(
    deploy, stream, more_markers, extra
):
    d = deploy(max_batch_records=40, snapshot_min_bytes=3000)
    more_markers(iter(extra * 1000))
    for _ in range(2):
        status = await fed(d, stream.take(400))
        assert status.totals["failed_transactions"] == 0
    await in_thread(d.judge.check)
    assert (await in_thread(d.run, "audit")).returncode == 0
    head = decode_head(d.topics.read(d.state_topic)[-1].value())
    assert head.outputs[d.output_topic].offset >= d.topics.read(d.output_topic)[-1].offset() + 1


async def test_a_strangers_record_cannot_pass_for_the_brokers_own(deployment, more_markers):
    d = deployment
    more_markers(iter([1, 0, 0, 0]))
    async with writing(settings_of(d)) as writer:
        writer.positions[d.output_topic] = 0

        async def transact():
            await writer.begin()
            await writer.send(d.output_topic, [(b"ours", b"")])
            await writer.commit()

        for _ in range(3):
            await transact()
        await in_thread(d.send, [(b"theirs", b"")], topic=d.output_topic)
        with pytest.raises(LogMoved, match="someone else has written"):
            await transact()


def test_only_a_marker_ends_an_aborted_transaction():
    fence, abort = (b"\0\0\0\x09", bytes(6)), (bytes(4), bytes(6))
    batches = [
        ("marker", fence),
        ("data", (b"k", b"no")),
        ("marker", abort),
        ("data", (b"k", b"ok")),
    ]
    log = b"".join(_encode(kind, n, {n: record}, n + 1) for n, (kind, record) in enumerate(batches))
    kinds = [batch.kind for batch in split(log, [(PRODUCER, 0)], 0)]
    assert kinds == ["control", "aborted", "control", "records"]


async def test_topics_that_get_their_first_ids_are_not_taken_for_new_ones(
    deployment, stream, monkeypatch
):
    """`make interop` has a real cluster do this."""
    d, describe = deployment, view._topic
    with monkeypatch.context() as old_cluster:
        old_cluster.setattr(view, "_topic", lambda f: describe(f | {"topic_id": bytes(16)}))
        await fed(d, stream.take(100))
    head = decode_head(d.topics.read(d.state_topic)[-1].value())
    assert head.inputs[d.input_topic].id is None
    zero = Position.model_construct(id="0" * 32, offset=100, epoch=-1)
    as_released = head.model_copy(update={"inputs": {d.input_topic: zero}})
    d.send([(HEAD_KEY, encode_head(as_released))], topic=d.state_topic)
    await fed(d, stream.take(100))
    await in_thread(d.judge.check)
    assert decode_head(d.topics.read(d.state_topic)[-1].value()).inputs[d.input_topic].id


@pytest.mark.long
async def test_logs_that_are_truncated_and_grow_again_are_noticed(deploy, tmp_path):
    """As after an unclean election: the leader comes back with an older copy of the partitions."""
    with make_broker(tmp_path / "kafka", properties=QUICK_FAILOVER) as broker:
        live, stopped = deploy(on=broker, session_timeout=200), deploy(on=broker)
        output = Output(broker.bootstrap_servers)
        names = [f"{topic}-0" for topic in (live.input_topic, stopped.input_topic, output.name)]
        for d in (live, stopped):
            d.send([insert(n, "early") for n in range(5)])
        output.publish({"early": 1})
        for name in names:
            shutil.copytree(broker.directory / "data" / name, tmp_path / "older" / name)
        output.publish({"lost": 1})
        await fed(stopped, [insert(n, "lost") for n in range(5)])
        worker = live.start()
        live.send([insert(n, "lost") for n in range(5)])
        await until(lambda: live.progress() == 10, "the input to be read")

        async with output.subscriber() as subscriber:
            await next_batch(subscriber)
            worker.freeze()
            await in_thread(broker.stop)
            for name in names:
                shutil.rmtree(broker.directory / "data" / name)
                shutil.copytree(tmp_path / "older" / name, broker.directory / "data" / name)
            (broker.directory / "data" / ".kafka_cleanshutdown").unlink()
            await in_thread(broker.start)
            output.restart()
            for vertex in ("new", "newer", "newest"):
                output.publish({vertex: 1})
            for d in (live, stopped):
                d.send([insert(n, "new") for n in range(20)], producer=d.producer())
            worker.thaw()
            assert (await asyncio.wait_for(subscriber.catch_up(), 60)).reset
            assert set(subscriber.cover()) == {"early", "new", "newer", "newest"}

        for each in (worker, stopped.start()):
            assert_stops(each, "input_recreated", "offsets 5 to 9 were read")
        assert "Go on from offset 5" in stopped.run("accept-gap", "--yes").stdout
        async with running(stopped) as service:
            await consumed(service, 30)
