"""The remedies in the service's last words that need no command."""

import socket

import pytest
from confluent_kafka import Consumer

from streamcover.service.state import format as state_format
from tests.admin.support import (
    COMPACTED,
    Running,
    assert_stops,
    flip_a_chunk,
    pairs,
    recreate,
    serving,
    work_off,
)
from tests.harness.kafka import make_broker
from tests.harness.waiting import wait_until
from tests.service.support import insert


def test_changing_a_setting_back(used, stream):
    assert_stops(used, "topics_changed", "change the setting back", output_topic=f"{used.group}-x")
    assert_stops(used, "state_damaged", "change them back", scheme="uncapacitated")
    assert_stops(used, "bad_setting", "set it within", session_timeout=0.1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert_stops(used, "bad_setting", "change http_host or http_port", http_port=port)
    work_off(used, stream.take(100))


def test_lowering_the_transaction_timeout(deploy, stream, tmp_path):
    with make_broker(tmp_path / "k", properties={"transaction.max.timeout.ms": 50_000}) as strict:
        deployment = deploy(on=strict)
        assert_stops(deployment, "bad_setting", "lower it")
        work_off(deployment, stream.take(50), transaction_timeout=50)


def test_giving_a_second_deployment_its_own_names(used, stream):
    own = {"group_id": f"{used.group}-2"}
    assert_stops(used, "state_missing", "its own output and assignment topics", **own)
    own |= {"output_topic": f"{used.group}-2-cover", "assignment_topic": None}
    with serving(used, **own) as second:
        work_off(used, stream.take(100))
        second.consumed(400)


def test_restoring_the_state_topic_from_a_backup(used, stream, monkeypatch):
    backup = pairs(used, used.state_topic)
    flip_a_chunk(used)
    assert_stops(used, "state_damaged", "from a backup")
    used.topics.delete(used.state_topic)
    assert_stops(used, "state_missing", "from a backup")
    recreate(used, used.state_topic, backup)
    work_off(used, stream.take(100))

    head = state_format.decode_head(pairs(used, used.state_topic)[-1][1])
    later = state_format.FORMAT + 1
    sealed = state_format._seal(b"head", head.model_dump_json().encode(), later)
    used.send([(b"head", sealed)], topic=used.state_topic)
    assert_stops(used, "state_too_new", "run that release")
    monkeypatch.setattr(state_format, "FORMAT", later)
    work_off(used, stream.take(100))


def test_mending_the_topics(deploy, stream):
    deployment = deploy(partitions=2)
    topics, output = deployment.topics, deployment.output_topic
    assert_stops(deployment, "bad_topic", "replication_factor", replication_factor=3)
    topics.create(output)
    topics.create(deployment.dead_letter_topic, config=COMPACTED)
    assert_stops(deployment, "bad_topic", f"give {output} 2 partitions")
    topics.add_partitions(output, 2)
    assert_stops(deployment, "bad_topic", f"set cleanup.policy=compact on {output}")
    topics.configure(output, COMPACTED)
    assert_stops(deployment, "bad_topic", "set cleanup.policy=delete")
    topics.configure(deployment.dead_letter_topic, {"cleanup.policy": "delete"})
    work_off(deployment, stream.take(200))


def test_raising_max_message_bytes(deployment):
    topic = deployment.output_topic
    deployment.topics.create(topic, config=COMPACTED | {"max.message.bytes": "1000"})
    deployment.send([insert("x" * 1000, "x" * 1000)])
    assert_stops(deployment, "record_too_large", "raise max.message.bytes")
    deployment.topics.configure(topic, {"max.message.bytes": "10000"})
    work_off(deployment, [])
    assert deployment.judge.cover() == {("default", 0, "x" * 1000): 1}


@pytest.mark.parametrize("taken", ["state topic", "group"])
def test_choosing_another_group_id(deployment, stream, taken):
    other = f"{deployment.group}-taken"
    if taken == "state topic":
        deployment.topics.create(f"{other}-state", config=COMPACTED)
        deployment.send([(b"theirs", b"x")], topic=f"{other}-state")
        assert_stops(deployment, "foreign_state", "another group_id", group_id=other)
    else:
        with Consumer(deployment.topics.config | {"group.id": other}) as consumer:
            consumer.subscribe([deployment.input_topic])
            wait_until(lambda: consumer.poll(0.05) or consumer.assignment(), "an assignment")
            assert_stops(deployment, "bad_setting", "another group_id", group_id=other)
    work_off(deployment, stream.take(100))


def test_starting_again_after_the_dead_letter_topic_is_deleted(deployment):
    running = Running(deployment).ready()
    deployment.topics.delete(deployment.dead_letter_topic)
    running.assert_stops("bad_topic", "start the service again")
    work_off(deployment, [insert("a", "b"), b"not JSON"])
    assert len(deployment.judge.dead_letters) == 1
