import json

import orjson
import pytest

from streamcover.admin import audit, stored
from streamcover.service.state.format import Position, decode_head, encode_head
from tests.admin.support import (
    command,
    flip_a_chunk,
    judge_reset,
    pairs,
    recreate,
    report,
    serving,
    work_off,
)
from tests.harness.waiting import wait_until
from tests.service.support import compacted, insert


@pytest.fixture(autouse=True)
def _brief_wait_for_markers(monkeypatch):
    monkeypatch.setattr(audit, "_MARKER_SECONDS", 0.3)


def test_it_passes_while_the_service_commits_between_its_steps(deploy, stream, monkeypatch):
    monkeypatch.setattr(audit, "_MARKER_SECONDS", 60)
    deployment = deploy(snapshot_min_bytes=1, snapshot_ratio=0.5)
    latest, sent = stored.latest, []

    async def latest_and_then_outdated(seen, partition):
        point = await latest(seen, partition)
        sent.extend(records := stream.take(60))
        deployment.send(records)
        running.consumed(len(sent))
        return point

    with serving(deployment) as running:
        monkeypatch.setattr(stored, "latest", latest_and_then_outdated)
        for _ in range(2):
            [result] = report(deployment, "audit")["partitions"]
            assert 0 < result["seq"] < len(sent)
            assert min(result["compared"]["cover"], result["compared"]["assignment"]) > 10
            assert result["notes"] == []
        deployment.judge.check()


def test_compaction_under_its_feet_is_no_difference(used, stream, monkeypatch):
    """The records that its head accounts for are gone by the time that it reads them."""
    latest, topic = stored.latest, used.output_topic
    calls = []

    async def stuck_in_the_past(seen, partition):
        calls.append(await latest(seen, partition))
        if len(calls) == 1:
            used.topics.configure(topic, {"segment.ms": "1"})
            for _ in range(3):
                used.send(stream.take(100))
                used.judge.check()
            count = len(old_records())
            used.topics.configure(
                topic, {"min.cleanable.dirty.ratio": "0.0", "min.compaction.lag.ms": "0"}
            )
            wait_until(lambda: len(old_records()) < 0.7 * count, "compaction")
        return calls[0] if len(calls) <= 2 else calls[-1]

    def old_records():
        end = calls[0].head.outputs[topic].offset
        return [record for record in used.topics.read(topic) if record.offset() < end]

    with serving(used):
        monkeypatch.setattr(stored, "latest", stuck_in_the_past)
        [result] = report(used, "audit")["partitions"]
    assert result["seq"] == 300
    assert "published again since" in result["notes"][0]


def test_it_lists_exactly_what_the_topics_have_lost_and_reset_mends_that(used, stream):
    expected = set()
    for kind, topic in (("cover", used.output_topic), ("assignment", used.assignment_topic)):
        whole = compacted(used.topics.read(topic))
        used.topics.cut(topic, used.topics.ends(topic)[0] // 2)
        for key in whole.keys() - compacted(used.topics.read(topic)).keys():
            record = json.loads(whole[key])
            graph, _, subject = json.loads(key)
            sides = (record["copies"], 0) if kind == "cover" else (record["vertex"], None)
            expected.add((kind, graph, str(subject), *sides))
    whole = report(used, "audit", "--limit", 10_000, status=1)
    listed = whole["partitions"][0]["differences"]
    assert not whole["passed"]
    assert {kind for kind, *_ in expected} == {"cover", "assignment"}
    assert {
        (d["type"], d["graph"], str(d["subject"]), d["state"], d["topic"]) for d in listed
    } == expected
    text = command(used, "audit", "--limit", 2, status=1).stdout
    assert text.count("in the state, 0 in the topic") == 2
    assert f"and {len(expected) - 2} more" in text

    command(used, "reset", "--yes")
    judge_reset(used)
    work_off(used, stream.take(50))
    command(used, "audit")


def test_it_finds_wrong_counts_and_copies_that_the_state_lacks(deployment):
    """The head is made to account for two forged records."""
    work_off(deployment, [insert("a", "a")])
    topic = deployment.output_topic
    [(_, value)] = pairs(deployment, topic)
    for vertex, copies in (("a", 5), ("z", 2)):
        record = json.loads(value) | {"vertex": vertex, "copies": copies}
        deployment.send([(orjson.dumps(["default", 0, vertex]), record)], topic=topic)
    deployment.send([(b"note", b"x")], topic=topic)
    [result] = report(deployment, "audit", status=1)["partitions"]
    assert "offset 4 that the state does not account for" in result["problems"][0]

    head = decode_head(pairs(deployment, deployment.state_topic)[-1][1])
    head.outputs[topic] = Position(id=head.outputs[topic].id, offset=5)
    deployment.send([(b"head", encode_head(head))], topic=deployment.state_topic)
    [result] = report(deployment, "audit", status=1)["partitions"]
    found = [(each["subject"], each["state"], each["topic"]) for each in result["differences"]]
    assert found == [("a", 1, 5), ("z", 0, 2)]
    assert "not cover records: 1, the first at offset 4" in result["problems"][0]


def test_what_cannot_be_compared_does_not_pass(used):
    assert "is not audited" in command(used, "audit", assignment_topic=None).stdout
    other = command(used, "audit", "--default-capacity", "0.5", status=1).stdout
    assert "these settings give a cover that differs" in other
    recreate(used, used.assignment_topic)
    assert "deleted or recreated" in command(used, "audit", status=1).stdout
    flip_a_chunk(used)
    assert "fails its checksum" in command(used, "audit", status=1).stdout
    used.topics.delete(used.state_topic)
    assert "does not account for" in command(used, "audit", status=1).stdout
