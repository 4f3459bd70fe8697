"""Faults that only older brokers have."""

import asyncio

import pytest

from streamcover.client import ConnectionSettings
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.fetch import Place
from streamcover.kafka.transactions import TransactionalProducer
from tests.faults.support import assert_stops, work_off
from tests.harness.events import EventStream
from tests.harness.proxy import Proxy
from tests.harness.waiting import wait_until
from tests.interop.brokers import kafka_2_8, kafka_3_7_with_slow_storage
from tests.service.support import insert

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def proxied_2_8(tmp_path_factory):
    with Proxy() as proxy:
        listeners = {"PROXIED": proxy.listener()}
        with kafka_2_8(tmp_path_factory.mktemp("old"), listeners=listeners) as broker:
            yield broker, proxy


@pytest.fixture(scope="module")
def tiered(tmp_path_factory):
    with kafka_3_7_with_slow_storage(tmp_path_factory.mktemp("tiered")) as broker:
        yield broker


async def stop_with_a_write_unanswered(d, proxy, *, protected):
    """Do what an owner does when it is stopped in mid-commit. Its last write lands afterwards."""

    def write():
        batch = producer.new_batch(Place(d.output_topic, 0), 1000)
        batch.add(None, b'["g",0,"stray"]', b"{}")
        producer.queue(batch)
        return asyncio.create_task(producer.send_round())

    async with Cluster(ConnectionSettings(bootstrap_servers=proxy.bootstrap_servers)) as cluster:
        producer = TransactionalProducer(cluster, f"{d.group}-0", 600)
        await producer.start()
        await write()
        proxy.delay()
        unanswered = write()
        await asyncio.sleep(0.5)
        unanswered.cancel()
        await asyncio.wait([unanswered])
        cluster.session.pool.close()
        if not protected:
            cluster.losses.clear()
        await producer.abort()
    if not protected:
        wait_until(lambda: not is_open(d), "the abort's marker")
    end = d.topics.ends(d.output_topic)
    proxy.heal()
    wait_until(lambda: d.topics.ends(d.output_topic) != end, "the late write")


def is_open(d):
    return d.topics.ends(d.output_topic, stable=True) != d.topics.ends(d.output_topic)


@pytest.mark.parametrize("protected", [True, False])
async def test_only_an_abort_that_overtakes_a_write_leaves_a_transaction_hanging(
    proxied_2_8, deploy, protected
):
    broker, proxy = proxied_2_8
    d = deploy(on=broker)
    d.topics.create(d.output_topic)
    await stop_with_a_write_unanswered(d, proxy, protected=protected)
    d.producer(transactional_id=f"{d.group}-0").init_transactions(60)
    assert is_open(d) != protected


@pytest.mark.parametrize("command", ["run", "reset"])
async def test_doctor_finds_a_hanging_transaction_and_a_takeover_ends_it(
    proxied_2_8, deploy, command
):
    broker, proxy = proxied_2_8
    d, stream = deploy(on=broker), EventStream(seed=5)
    work_off(d, stream.take(100))
    offset = d.topics.ends(d.output_topic)[0] + 2
    await stop_with_a_write_unanswered(d, proxy, protected=False)
    doctor = d.run("doctor", transaction_timeout=0.1)
    assert doctor.returncode == 1
    assert f"open at offset {offset} of partition 0 of {d.output_topic}" in doctor.stdout
    if command == "run":
        work_off(d, stream.take(100))
    else:
        assert d.run("reset", "--yes").returncode == 0
    assert not is_open(d)
    assert d.run("doctor", transaction_timeout=0.1).returncode == 0


def test_more_replicas_in_sync_than_there_are_is_a_fault_only_before_3_7(
    proxied_2_8, tiered, deploy
):
    old, newer = deploy(on=proxied_2_8[0]), deploy(on=tiered)
    for d in (old, newer):
        d.topics.create(
            d.output_topic, 1, {"cleanup.policy": "compact", "min.insync.replicas": "2"}
        )
    work_off(newer, [insert("a", "b")])
    assert_stops(old.start(), "bad_topic", old.output_topic, "min.insync.replicas=2")
    doctor = old.run("doctor")
    assert (doctor.returncode, "set min.insync.replicas=1" in doctor.stdout) == (1, True)
    old.topics.configure(old.output_topic, {"min.insync.replicas": "1"})
    work_off(old, [insert("a", "b")])


@pytest.mark.parametrize("repartition", [True, False], ids=["repartition", "direct"])
def test_input_in_slow_tiered_storage(tiered, deploy, repartition):
    d = deploy(on=tiered, partitions=0, repartition=repartition or None)
    remote = {"remote.storage.enable": "true", "local.retention.ms": "1", "segment.ms": "1"}
    d.topics.create(d.input_topic, 2, remote)
    for number in range(6):
        d.send([insert(number, "x")], partition=number % 2)
    data = tiered.directory / "data"
    first_segments = f"{d.input_topic}-*/{0:020}.log"
    wait_until(lambda: not any(data.glob(first_segments)), "the first segments to be remote only")
    worker = d.start()
    worker.wait_for(lambda: worker.metric("streamcover_edges") == 6, "all input")
