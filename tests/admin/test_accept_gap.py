import pytest

from streamcover.admin import accept_gap
from streamcover.service.state import format as state_format
from tests.admin.support import (
    assert_stops,
    command,
    footprint,
    pairs,
    recreate,
    renew_judge,
    serving,
    subscribed,
    work_off,
)
from tests.service.support import insert

REMEDY = "streamcover accept-gap"


def test_input_lost_to_retention(deploy, stream):
    deployment = deploy(partitions=2)
    work_off(deployment, stream.take(300))
    read = deployment.committed()
    deployment.send(stream.take(200))
    deployment.topics.cut(deployment.input_topic, read[1] + 20, partition=1)
    renew_judge(deployment)
    deployment.judge._reader._positions[deployment.input_topic, 1] = read[1] + 20
    assert_stops(deployment, "input_gap", REMEDY)

    before = footprint(deployment)
    refused = command(deployment, "accept-gap", status=1)
    assert f"Partition 1: offsets {read[1]} to {read[1] + 19} of" in refused.stdout
    assert "Partition 0" not in refused.stdout
    assert "--yes" in refused.stderr
    assert footprint(deployment) == before

    command(deployment, "accept-gap", "--yes")
    assert deployment.committed()[1] == read[1] + 20
    assert "no gap" in command(deployment, "accept-gap", "--yes").stdout
    work_off(deployment, stream.take(100))


@pytest.mark.parametrize("recreated", [True, False])
def test_an_input_topic_that_was_deleted(used, stream, recreated):
    used.topics.delete(used.input_topic)
    del used._producer
    renew_judge(used, used.input_topic)
    if recreated:
        used.topics.create(used.input_topic)
        used.send(stream.take(400))
    assert_stops(used, "input_recreated", REMEDY)
    said = command(used, "accept-gap", "--yes").stdout
    assert "Go on from offset 0" in said
    assert ("Create the topic" in said) != recreated
    used.judge.dead_letters.clear()
    used.judge.ledgers[0].rejected.clear()
    work_off(used, stream.take(100))


def test_an_input_topic_that_lost_its_end(used, stream):
    """A broker cannot be made to lose records, so the head is moved past the end instead."""
    head = state_format.decode_head(pairs(used, used.state_topic)[-1][1])
    head.inputs[used.input_topic] = head.inputs[used.input_topic].model_copy(update={"offset": 999})
    used.send([(b"head", state_format.encode_head(head))], topic=used.state_topic)
    assert_stops(used, "input_recreated", REMEDY)
    assert "Go on from offset 300" in command(used, "accept-gap", "--yes").stdout
    work_off(used, stream.take(100))


def test_added_partitions_and_an_interruption(deploy, stream, monkeypatch):
    deployment = deploy(partitions=2)
    work_off(deployment, stream.take(200))
    deployment.topics.add_partitions(deployment.input_topic, 3)
    assert_stops(deployment, "partitions_changed", REMEDY)
    commit = accept_gap._commit

    async def only_the_first(site, mend):
        if mend.head.partition == 0:
            raise KeyboardInterrupt
        await commit(site, mend)

    with monkeypatch.context() as patch:
        patch.setattr(accept_gap, "_commit", only_the_first)
        said = command(deployment, "accept-gap", "--yes", status=1).stdout
    assert f"Grow {deployment.state_topic} from 2 to 3 partitions" in said
    assert_stops(deployment, "partitions_changed", REMEDY)
    assert "Partition 1" not in command(deployment, "accept-gap", "--yes").stdout

    deployment.send([insert("a", "b", graph="new")], partition=2, producer=deployment.producer())
    renew_judge(deployment)
    work_off(deployment, [])
    assert ("new", 2) in {(graph, partition) for graph, partition, _ in deployment.judge.cover()}


def test_an_input_topic_that_is_no_longer_listed(deployment):
    both = f"{deployment.input_topic},{deployment.group}-more"
    with serving(deployment, input_topics=both) as running:
        deployment.send([insert("a", "a")], topic=f"{deployment.group}-more")
        running.consumed(1)
        assert "is running" in command(deployment, "accept-gap", "--yes", status=1).stderr
    assert_stops(deployment, "topics_changed", REMEDY)
    assert "no longer an input topic" in command(deployment, "accept-gap", "--yes").stdout
    with serving(deployment) as running:
        deployment.send([insert("b", "b")])
        running.consumed(2)
    assert subscribed(deployment) == {"default": {"a": 1, "b": 1}}


def test_it_does_not_paper_over_other_faults(used, stream):
    used.send(stream.take(50))
    used.topics.cut(used.input_topic, 320)
    used.send([(b'["g",0,"x"]', b"{}")], topic=used.output_topic)
    before = footprint(used)
    assert "does not account" in command(used, "accept-gap", "--yes", status=1).stderr
    assert footprint(used) == before
    recreate(used, used.output_topic)
    refused = command(used, "accept-gap", "--yes", status=1)
    assert "streamcover move" in refused.stderr
    assert refused.stdout == ""
