import base64
import json

from streamcover.admin import resend
from streamcover.cli import console
from tests.admin.support import command, footprint, serving, subscribed, work_off
from tests.service.support import insert


def listed(deployment, *options, **settings):
    lines = command(deployment, "dead-letters", "list", "--json", *options, **settings).stdout
    return [json.loads(line) for line in lines.splitlines()]


def statuses(deployment, *options, **settings):
    return [(each["offset"], each["status"]) for each in listed(deployment, *options, **settings)]


def send_again(deployment, *options, status=0, **settings):
    return command(
        deployment, "dead-letters", "resend", "--yes", *options, status=status, **settings
    )


def loops(*names):
    return [insert(name, name) for name in names]


def test_letters_are_listed_and_selected(deploy):
    deployment = deploy(partitions=2)
    deployment.send([b"\xff\x1b[2J", *loops("a"), (b"g", {"op": "explode"})], partition=0)
    deployment.send([b"{", b"["], partition=1)
    work_off(deployment, [])
    first, second, *_ = letters = listed(deployment)
    assert [(each["partition"], each["offset"]) for each in letters] == [
        (0, 0),
        (0, 2),
        (1, 0),
        (1, 1),
    ]
    assert base64.b64decode(first["value_base64"]) == b"\xff\x1b[2J"
    assert (second["key"], second["value"]) == ("g", '{"op": "explode"}')
    assert (second["reason"], second["topic"]) == ("unknown_op", deployment.input_topic)
    assert "explode" in second["message"]
    assert listed(deployment, "--reason", "unknown_op") == [second]
    assert listed(deployment, "--partition", 1, "--offset", "1-5") == letters[3:]
    assert listed(deployment, "--offset", 2, "--offset", 0) == letters[:3]
    assert listed(deployment, "--topic", "other") == listed(deployment, "--status", "cut") == []

    text = command(deployment, "dead-letters", "list", "--limit", 1)
    assert text.stdout.splitlines()[1:] == [r"  value \xff\x1b[2J"]
    assert text.stderr == "4 dead letters: 3 bad_json, 1 unknown_op\n"
    assert (
        "not an offset"
        in command(deployment, "dead-letters", "list", "--offset", "5-1", status=2).stderr
    )

    before = footprint(deployment)
    refused = command(deployment, "dead-letters", "resend", "--partition", 1, status=1)
    assert (
        f"Send 2 rejected as bad_json to partition 1 of {deployment.input_topic}" in refused.stdout
    )
    assert footprint(deployment) == before
    send_again(deployment, "--partition", 1, "--offset", 1)
    last = max(deployment.topics.read(deployment.input_topic), key=lambda r: r.timestamp()[1])
    assert (last.partition(), last.offset(), last.value()) == (1, 2, b"[")
    assert [each["status"] for each in listed(deployment)] == ["new", "new", "new", "resent"]


def test_after_a_limit_is_raised_each_letter_is_sent_once(deployment):
    producer = deployment.producer()
    for event in loops("a", "b", "c"):
        producer.produce(deployment.input_topic, json.dumps(event), "g", headers={"trace": "7"})
    producer.flush()
    with serving(deployment, max_edges=1) as running:
        running.consumed(3)
    with serving(deployment, max_edges=2) as running:
        assert "Sent 2 of 2." in send_again(deployment, "--reason", "too_many_edges").stdout
        running.consumed(5)
        assert statuses(deployment) == [(1, "resent"), (2, "resent"), (4, "returned")]
        said = send_again(deployment).stdout
        assert "Skipping 2 resent" in said
        assert "Skipping 1 returned" in said
        assert "nothing to send" in said
        assert "Sent 1 of 1." in send_again(deployment, "--status", "returned").stdout
        running.consumed(6)
    with serving(deployment) as running:
        assert "Sent 1 of 1." in send_again(deployment, "--status", "returned").stdout
        running.consumed(7)
        assert "nothing to send" in send_again(deployment, "--status", "returned").stdout
        assert subscribed(deployment) == {"g": {"a": 1, "b": 1, "c": 1}}
        assert "Sent 1 of 1." in send_again(deployment, "--status", "resent", "--offset", 1).stdout
    records = deployment.topics.read(deployment.input_topic)
    assert [json.loads(record.value())["u"] for record in records] == list("abcbcccb")
    assert [name for name, _ in records[6].headers()] == ["trace", "streamcover-resent"]


def test_what_cannot_be_sent_whole_is_never_sent(deployment):
    topics, letters = deployment.topics, deployment.dead_letter_topic
    topics.create(letters, config={"max.message.bytes": "4000"})
    work_off(deployment, [b"x" * 5000, b"y" * 2000, b"z"])
    command(deployment, "reset", "--yes")
    with serving(deployment) as running:
        running.consumed(6)
    deployment.send([b"someone else's"], topic=letters)
    topics.configure(deployment.input_topic, {"max.message.bytes": "1000"})
    kinds = ["cut", "unsendable", "new", "cut", "unsendable", "repeat", "unsendable"]
    assert [status for _, status in statuses(deployment)] == kinds
    everything = ("--status", "new", "--status", "returned", "--status", "resent")
    assert "nothing to send" in send_again(deployment, *everything, input_topics="other").stdout
    assert "Skipping 2 cut" in send_again(deployment, *everything).stdout
    assert [record.value() for record in topics.read(deployment.input_topic)[3:]] == [b"z"]

    topics.configure(f"{deployment.group}-resent", {"cleanup.policy": "delete"})
    assert "cleanup.policy=compact" in send_again(deployment, status=1).stderr


def test_an_interrupted_run_and_a_rival_send_nothing_twice(deployment, monkeypatch):
    bad = [b"bad %d" % n for n in range(7)]
    work_off(deployment, bad)
    monkeypatch.setattr(resend, "LOT_LETTERS", 2)
    send_lot = resend.send_lot

    async def fails_to_commit_the_second(cluster, producer, lot):
        async def time_out():
            raise TimeoutError

        if lot[0].origin.offset:
            producer.commit = time_out
        await send_lot(cluster, producer, lot)

    with monkeypatch.context() as patch:
        patch.setattr(resend, "send_lot", fails_to_commit_the_second)
        assert "Sent 2 of 7." in send_again(deployment, status=1).stdout

    def rival(*_, **__):
        assert deployment.run("dead-letters", "resend", "--yes", "--offset", 2).returncode == 0

    with monkeypatch.context() as patch:
        patch.setattr(console, "confirm", rival)
        assert "changed after the plan" in send_again(deployment, status=1).stderr
    assert "Sent 4 of 4." in send_again(deployment).stdout
    assert [record.value() for record in deployment.topics.read(deployment.input_topic)] == bad * 2
    work_off(deployment, [])
