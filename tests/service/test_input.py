"""What the service does with the input: its limits, its topics, and what it cannot use."""

import asyncio
import json
import subprocess
import time
from types import SimpleNamespace

import pytest

from streamcover.kafka.fetch import Cursor, Place
from streamcover.pipeline import Rejection
from streamcover.service.connect import connect
from streamcover.service.partition.control import Unavailable
from streamcover.service.partition.dead_letters import RejectedRecord, dead_letter
from streamcover.service.partition.input import InputBuffer
from streamcover.service.partition.lag import watch_lag
from streamcover.service.stage import Stage
from streamcover.service.state.commit import Committer
from streamcover.service.tasks import cancel, race
from streamcover.service.telemetry.status import PartitionStatus
from tests.deploy.tools import tool
from tests.harness.events import EventStream
from tests.harness.judge import letter_headers
from tests.service.support import (
    consumed,
    cover_of,
    fed,
    in_thread,
    insert,
    running,
    settings_of,
    until,
    values,
)


async def test_a_full_partition_dead_letters_inserts_and_still_deletes(deploy):
    d = deploy(max_edges=2)
    refused = insert("e", "f")
    events = [insert("a", "b"), insert("c", "d"), refused, {"op": "delete", "u": "a", "v": "b"}]
    status = await fed(d, [*events, insert("g", "h")])
    judge = d.new_judge(rejects=lambda key, value: json.loads(value) == refused)
    await in_thread(judge.check)
    assert [letter_headers(r)["reason"] for r in judge.dead_letters.values()] == ["too_many_edges"]
    assert status.rejections == {"too_many_edges": 1}
    assert len(judge.cover()) == 2


async def test_several_topics_feed_one_engine_in_order_of_time(deploy):
    d = deploy(max_batch_bytes=2048)
    deletes, now = f"{d.group}-deletes", round(1000 * time.time())
    await in_thread(d.topics.create, deletes)
    producer = d.producer(batch_num_messages=1)
    for n in range(100):
        # Fewer inserts than deletes fit in a fetch, so the deletes would run ahead.
        added = json.dumps(insert("a", n, padding="x" * 200))
        producer.produce(d.input_topic, added, timestamp=now + 2 * n)
        removed = json.dumps({"op": "delete", "u": "a", "v": n})
        producer.produce(deletes, removed, timestamp=now + 2 * n + 1)
    await in_thread(d.send, [b"junk"], topic=deletes, producer=producer)
    await in_thread(d.send, [b"trash"], producer=producer)
    async with running(d, input_topics=f"{d.input_topic},{deletes}") as service:
        await consumed(service, 202)
        stats, _ = await service.partitions.owned[0].read(lambda core: core.stats())
    assert (stats.events["delete"], stats.unknown_deletes, stats.edges) == (100, 0, 0)
    origins = {r.value(): letter_headers(r)["topic"] for r in d.topics.read(d.dead_letter_topic)}
    assert origins == {b"junk": deletes, b"trash": d.input_topic}
    assert d.topics.committed(d.group, deletes) == d.committed() == {0: 101}


async def test_an_input_topic_can_be_added(deployment):
    d, more = deployment, f"{deployment.group}-more"
    await fed(d, [insert("a", "a")])
    await in_thread(d.topics.create, more)
    await in_thread(d.send, [insert("b", "b")], topic=more)
    async with running(d, input_topics=f"{d.input_topic},{more}") as service:
        await consumed(service, 2)
    assert [record["vertex"] for record in values(d.topics.read(d.output_topic))] == ["a", "b"]


async def test_markers_and_aborted_records_are_neither_events_nor_lag(deployment):
    d = deployment

    def produce():
        producer = d.producer(transactional_id=f"{d.group}-upstream")
        producer.init_transactions()
        for vertex, end in ("a", "commit"), ("b", "abort"), ("c", "commit"), ("d", "abort"):
            producer.begin_transaction()
            d.send([insert(vertex, vertex)], producer=producer)
            getattr(producer, f"{end}_transaction")()

    await in_thread(produce)
    async with running(d) as service:
        await until(lambda: d.committed() == {0: 8}, "offsets past the last marker", service)
        await consumed(service, 2)
        assert (service.status.partitions[0].seq, service.status.partitions[0].lag) == (2, 0)
    assert [record["vertex"] for record in values(d.topics.read(d.output_topic))] == ["a", "c"]


@pytest.mark.parametrize("codec", ["none", "lz4"])
async def test_a_header_name_that_is_not_text_stops_nothing(deployment, codec):
    d = deployment
    command = [tool("kcat"), "-P", "-b", d.bootstrap_servers, "-t", d.input_topic, "-z", codec]
    command += ["-k", "k", "-H", b"\xff=1", "-H", "trace=2"]
    await in_thread(subprocess.run, command, input=b"junk" * 99, check=True)
    await fed(d, [insert("a", "b")])
    [letter] = d.topics.read(d.dead_letter_topic)
    assert (letter.key(), letter.value()) == (b"k", b"junk" * 99)
    assert letter.headers()[:2] == [("\ufffd", b"1"), ("trace", b"2")]


@pytest.mark.parametrize("key", [None, b"", b"k", b"k" * 5000])
@pytest.mark.parametrize("value", [b"", b"v" * 100, b"v" * 5000])
@pytest.mark.parametrize("header", [None, b"h" * 5000])
def test_a_dead_letter_fits_and_says_when_it_was_cut(key, value, header):
    record = SimpleNamespace(key=key, value=value, headers=[("h", header)], offset=1, timestamp=2)
    rejected = RejectedRecord("in", 0, record, Rejection(0, "bad_json", "é" * 900))
    new_key, new_value, headers = dead_letter(rejected, 1000)
    size = sum(len(part or b"") for part in (new_key, new_value, *sum(headers, ())))
    assert size <= 1000
    assert (key or b"").startswith(new_key or b"")
    assert value.startswith(new_value)
    whole = (new_key, new_value, headers[0]) == (key, value, ("h", header))
    assert whole == all(len(part or b"") < 1000 for part in (key, value, header))
    assert dict(headers).get("streamcover.truncated") == (None if whole else b"%d" % len(value))


async def test_a_buffer_reads_only_so_far_ahead_and_still_knows_its_lag(deployment):
    d, sent = deployment, [b"%05d" % n * 20 for n in range(3000)]
    producer = d.producer(batch_num_messages=10)
    await in_thread(d.send, sent[:2000], producer=producer)
    settings = settings_of(d, max_batch_bytes=10_000, max_batch_records=33)
    async with connect(settings) as client:
        status = PartitionStatus()
        buffer = InputBuffer(Stage(settings, 0), client, {d.input_topic: Cursor(5)}, status)
        lag = watch_lag(client, d.group, lambda: [Place(d.input_topic, 0)], status, lambda: 1)
        following = asyncio.create_task(race(buffer.run(), lag))
        await in_thread(d.send, sent[2000:], producer=producer)
        await until(lambda: status.lag == 2995, "the lag of a full buffer")
        taken = []
        while (intake := buffer.take(33)).records:
            assert len(intake.records) <= 33
            taken += intake.records
            assert intake.cursors == {d.input_topic: Cursor(taken[-1].offset + 1, 0)}
        assert len(taken) <= 200
        while len(taken) < 2995:
            await until(lambda: buffer.ready, "more input")
            taken += buffer.take(33).records
        await cancel(following)
    assert [record.value for record in taken] == sent[5:]


async def test_slow_output_holds_back_the_engine_and_reads_see_only_commits(deploy, monkeypatch):
    d = deploy(max_batch_records=100, stall_timeout=0.5)
    gate, end = asyncio.Event(), Committer.end

    async def held(committer):
        await gate.wait()
        await end(committer)

    async with running(d) as service:
        worker, status = service.partitions.owned[0], service.status
        monkeypatch.setattr(Committer, "end", held)
        await in_thread(d.send, EventStream(bad=0).take(2000))
        await until(status.why_not_live, "/healthz to fail", service)
        await until(lambda: worker.status.lag == 2000, "the whole lag", service)
        reading = asyncio.create_task(worker.read(lambda core: sum(core.stats().events.values())))
        await asyncio.sleep(0)
        assert worker.status.seq == 0
        gate.set()
        events, seq = await reading
        assert 0 < events == seq <= 200
        while seq < 2000:
            events, seq = await worker.read(lambda core: sum(core.stats().events.values()))
            assert events == seq
        await in_thread(d.judge.check)
        assert await worker.read(cover_of) == (d.judge.cover(), 2000)
        with pytest.raises(ZeroDivisionError):
            await worker.read(lambda core: 1 / 0)
        assert not status.why_not_live()
    with pytest.raises(Unavailable):
        await worker.read(cover_of)
