"""The main job, a restore, the client and the commands on older brokers."""

import pytest

from streamcover.client import ConnectionSettings, Producer, Subscriber
from tests.faults.support import OFTEN_SNAPSHOTS, send_aborted, work_off
from tests.harness.events import EventStream
from tests.interop.brokers import kafka_2_8, kafka_3_9
from tests.interop.releases import FIRST, start_release

pytestmark = pytest.mark.timeout(900)


@pytest.mark.parametrize("kafka", [kafka_2_8, kafka_3_9], ids=["2.8", "3.9"])
async def test_the_main_job_and_a_restore(deploy, tmp_path, kafka):
    stream = EventStream(seed=3)
    with kafka(tmp_path / "kafka") as broker:
        d = deploy(on=broker, partitions=2, session_timeout=3, **OFTEN_SNAPSHOTS)
        assert d.run("doctor").returncode == 0
        first = d.start()
        d.send(stream.take(2000))
        send_aborted(d, [("g0", {"op": "clear"})])
        d.judge.check()
        d.send(stream.take(2000))
        first.kill()
        broker.stop()
        broker.start()

        second = d.start()
        connection = ConnectionSettings(bootstrap_servers=broker.bootstrap_servers)
        async with Producer(connection, d.input_topic) as producer:
            await producer.insert("a", "b", graph="new")
        d.judge.check()
        assert d.judge.seq == 4001
        assert second.metric("streamcover_restored_bytes_total") > 0
        async with Subscriber(connection, d.output_topic) as subscriber:
            await subscriber.catch_up()
            held = {(g, v): n for g in subscriber.graphs for v, n in subscriber.cover(g).items()}
        assert held == {(graph, vertex): n for (graph, _, vertex), n in d.judge.cover().items()}
        assert d.run("audit").returncode == 0


def test_a_cluster_whose_protocol_is_raised_gives_its_topics_ids(deploy, tmp_path):
    """The first release stored the id of zeros that such a cluster reports until then."""
    stream = EventStream(seed=4)
    with kafka_2_8(tmp_path / "kafka", {"inter.broker.protocol.version": "2.7"}) as broker:
        ours, released = deploy(on=broker), deploy(on=broker)
        work_off(ours, stream.take(300))
        released.send(stream.take(300))
        worker = start_release(released, FIRST)
        released.judge.check()
        assert worker.terminate() == 0
        assert b'"id":"%s"' % (b"0" * 32) in released.topics.read(released.state_topic)[-1].value()

        broker.stop()
        broker.properties["inter.broker.protocol.version"] = "2.8"
        broker.start()
        for d in (ours, released):
            work_off(d, stream.take(300))
            assert b'"id":null' not in d.topics.read(d.state_topic)[-1].value()
