"""`move` between two real clusters."""

import pytest
from confluent_kafka import Consumer, TopicPartition

from streamcover.service.partition.routed_loop import RoutedLoop
from tests.admin.moves import Moved, twin_of
from tests.admin.support import COMPACTED, assert_stops, command, footprint, serving
from tests.admin.test_move_faults import Killed, kill_at
from tests.harness.kafka import make_broker

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    with make_broker(tmp_path_factory.mktemp("other")) as running:
        yield running


def test_the_state_is_read_from_the_old_cluster(deploy, other, tmp_path, monkeypatch):
    old = deploy(partitions=2)
    (graphs := Moved(old)).work()
    graphs.deployment = new = twin_of(old, deploy, other)
    old.send([b"never read"], partition=1)
    before = footprint(old)
    (file := tmp_path / "old.toml").write_text(f'bootstrap_servers = "{old.bootstrap_servers}"')
    assert "--from" in command(new, "move", "--yes", "--source", file, status=1).stderr

    arguments = "--source", file, "--from", "start"
    with monkeypatch.context() as patch:
        kill_at(patch, 4)
        with pytest.raises(Killed):
            graphs.move(*arguments)
    assert "give --source" in command(new, "move", "--yes", status=1).stderr
    assert f"old partition 1 of {old.input_topic} has records" in graphs.move(*arguments)
    graphs.work()
    graphs.move(*arguments)  # It does not go back to the old cluster's state.
    graphs.work()
    assert footprint(old) == before

    with serving(old) as service:
        service.consumed(401)
    assert "has state of its own" in command(new, "move", "--yes", *arguments, status=1).stderr


def mirror(old, new):
    """Copy the committed records, which get other offsets, and translate the group's offsets."""
    offsets, committed = [], old.committed()
    for name, count in old.topics.partition_counts().items():
        if name.startswith(old.group):
            compacted = old.topics.settings(name)["cleanup.policy"] == "compact"
            new.topics.create(name, count, COMPACTED if compacted else None)
            producer = new.producer()
            for r in old.topics.read(name):
                if name != old.input_topic or r.offset() >= 50:
                    producer.produce(name, r.value(), r.key(), r.partition(), headers=r.headers())
            assert producer.flush(30) == 0
    offsets = [TopicPartition(old.input_topic, n, at - 50) for n, at in committed.items()]
    consumer = Consumer(new.topics.config | {"group.id": old.group})
    consumer.commit(offsets=offsets, asynchronous=False)
    consumer.close()


@pytest.mark.parametrize("spread", [0, 2])
def test_topics_that_a_mirror_has_copied_are_taken_on(deploy, other, spread, monkeypatch):
    old = deploy(partitions=2, repartition=bool(spread), repartition_spread=spread or 1)
    (graphs := Moved(old)).work()
    if spread:  # The engines stop with the router's records still waiting.
        with monkeypatch.context() as patch:
            patch.setattr(RoutedLoop, "_between_commits", lambda self: self.control.nap(0.05))
            graphs.feed()
            with serving(old) as service:
                service.until(lambda: old.progress() == 800, "the router")
    graphs.feed()
    graphs.deployment = new = twin_of(old, deploy, other)
    mirror(old, new)
    assert_stops(new, "input_recreated", "`streamcover move` with --from")
    graphs.move("--from", "committed")
    graphs.work()
    assert graphs.letters() == graphs.rejected
