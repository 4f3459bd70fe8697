"""Topics on clusters that have rules of their own, or a broker down."""

import asyncio

import pytest
from pydantic import ValidationError

from streamcover.client import ConnectionSettings, DeliveryError, Producer
from streamcover.service.settings import ServiceSettings
from streamcover.service.topic_configs import configs_for
from tests.faults.support import assert_stops, work_off
from tests.harness.kafka import make_cluster
from tests.harness.waiting import wait_until


def replicas(d, topic):
    return len(d.topics.admin.list_topics(topic, timeout=30).topics[topic].partitions[0].replicas)


@pytest.mark.xdist_group("managed")
def test_a_config_that_a_policy_refuses_is_found_by_doctor_and_can_be_left_out(
    managed, deploy, stream
):
    d = deploy(on=managed, assignments=False)
    d.output_topic = f"policed-{d.output_topic}"
    result = d.run("doctor")
    assert result.returncode == 1
    assert (
        "segment.bytes may not be set. Remedy: create it yourself, or change topic_c"
        in result.stdout
    )
    assert_stops(d.start(), "bad_topic", d.output_topic, "segment.bytes may not be set")
    assert d.state_topic not in d.topics.partition_counts()

    configs = "output:segment.bytes=,segment.ms=600000,state:segment.ms=900000"
    assert d.run("doctor", topic_configs=configs).returncode == 0
    work_off(d, stream.take(100), topic_configs=configs)
    output, state = d.topics.settings(d.output_topic), d.topics.settings(d.state_topic)
    assert (output["segment.ms"], output["segment.bytes"]) == ("600000", str(2**30))
    assert (state["segment.ms"], state["segment.bytes"]) == ("900000", str(2**26))


def test_configs_that_would_spoil_a_topic_stop_doctor_and_run_before_it_is_created(deploy):
    d = deploy(topic_configs="cleanup.policy=")
    result = d.run("doctor")
    assert result.returncode == 1
    assert f"once created, {d.state_topic} has cleanup.policy=delete" in result.stdout
    assert_stops(d.start(), "bad_topic", "must be compacted")
    assert d.output_topic not in d.topics.partition_counts()


def test_doctor_finds_state_that_run_would_refuse(deployment, stream):
    work_off(deployment, stream.take(20))
    result = deployment.run("doctor", output_topic=f"{deployment.output_topic}-2")
    assert result.returncode == 1
    assert f"is the state behind the output topic {deployment.output_topic}" in result.stdout


def test_a_value_may_hold_commas_and_the_narrower_entry_wins():
    items = ["input:cleanup.policy=compact", "delete", "min.insync.replicas=", "a.b = 1"]
    entries = ServiceSettings(topic_configs=["state:a.b=2", *items]).topic_configs
    assert configs_for("input", 3, entries) == {"cleanup.policy": "compact,delete", "a.b": "1"}
    assert configs_for("state", 3, entries)["a.b"] == "2"


@pytest.mark.parametrize(
    ("items", "words"),
    [(["a.b=1", "segment.bytes"], "or name= to leave"), (["stat:a.b=1"], "no kind of topic")],
)
def test_a_malformed_entry_is_refused(items, words):
    with pytest.raises(ValidationError, match=words):
        ServiceSettings(topic_configs=items)


@pytest.mark.parametrize("recreated", [False, True])
async def test_a_producer_neither_recreates_its_topic_nor_writes_to_a_new_one(deploy, recreated):
    d = deploy(partitions=4)

    async def work():
        connection = ConnectionSettings(bootstrap_servers=d.bootstrap_servers)
        async with Producer(connection, d.input_topic) as producer:
            await producer.insert("a")
            await producer.flush()
            d.topics.delete(d.input_topic)
            if recreated:
                d.topics.create(d.input_topic, 4)
                await asyncio.sleep(1)
            await producer.insert("b")

    with pytest.raises(DeliveryError, match="has been deleted" + " and recreated" * recreated):
        await work()
    assert d.topics.ends(d.input_topic) == (dict.fromkeys(range(4), 0) if recreated else {})


@pytest.mark.long
def test_a_broker_that_is_down_at_the_first_start_still_gets_its_replicas(deploy, stream, tmp_path):
    with make_cluster(tmp_path) as cluster:
        thin = deploy(on=cluster, replication_factor=1)
        work_off(thin, stream.take(20))
        assert "replication factor" not in thin.run("doctor").stdout
        warning = f"{thin.state_topic} has a replication factor of 1, where 3 is usual here"
        assert warning in thin.run("doctor", replication_factor=None).stdout
        worker = thin.start(replication_factor=None)
        worker.wait_for_log(warning)
        worker.kill()

        cluster.brokers[2].stop()
        d = deploy(on=cluster.brokers[0], partitions=0)
        wait_until(lambda: len(d.topics.admin.list_topics(timeout=30).brokers) == 2, "two brokers")
        d.start().wait_ready()
        assert [replicas(d, topic) for topic in (d.state_topic, d.output_topic)] == [3, 3]
        assert d.topics.settings(d.state_topic)["min.insync.replicas"] == "2"


async def test_a_topic_that_a_broker_hears_of_late_is_not_called_missing(deployment):
    connection = ConnectionSettings(bootstrap_servers=deployment.topics.config["bootstrap.servers"])
    late = f"{deployment.group}-late"

    async def create():
        await asyncio.sleep(0.2)
        await asyncio.to_thread(deployment.topics.create, late)

    creating = asyncio.create_task(create())
    async with Producer(connection, late) as producer:
        await producer.insert("a", "b")
    await creating
    assert deployment.topics.ends(late) == {0: 1}
