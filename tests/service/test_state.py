"""The state topic: its records, its size, and what a restore refuses."""

import random
import struct

import pytest

from streamcover.engine.views import LATEST_STATE_VERSION
from streamcover.kafka.errors import LogMoved
from streamcover.service.errors import ServiceError
from streamcover.service.stage import Stage
from streamcover.service.state import format as state_format
from streamcover.service.state.engine_thread import new_engine
from streamcover.service.state.format import (
    FORMAT,
    HEAD_KEY,
    Chunk,
    DamagedRecord,
    Head,
    NewerRecord,
    decode_chunk,
    decode_head,
    encode_chunk,
    encode_head,
)
from tests.harness.events import EventStream
from tests.service.support import (
    compacted,
    cover_of,
    fed,
    in_thread,
    insert,
    restored,
    running,
    settings_of,
    state_log,
    until,
)

HEAD = Head(group="g", partition=0, partitions=1, inputs={}, output_topic="o", outputs={}, chain=5)


def test_every_cut_and_every_changed_byte_is_refused():
    chunk = Chunk(7, b"some state")
    for value, decode, original in (
        (encode_head(HEAD), decode_head, HEAD),
        (encode_chunk(b"a/0", chunk), lambda value: decode_chunk(b"a/0", value), chunk),
    ):
        assert decode(value) == original
        for at in range(len(value)):
            flipped = value[:at] + bytes([value[at] ^ 1 << at % 8]) + value[at + 1 :]
            for damaged in (value[:at], flipped):
                with pytest.raises((DamagedRecord, NewerRecord)):
                    decode(damaged)
    with pytest.raises(DamagedRecord):
        decode_chunk(b"a/1", encode_chunk(b"a/0", chunk))


def test_a_well_sealed_head_of_nonsense_is_refused_or_valid():
    rng, body = random.Random(0), HEAD.model_dump_json().encode()
    refused = 0
    for _ in range(2000):
        at = rng.randrange(len(body))
        mutant = body[:at] + rng.choice([b"", b"-", b"[", b"1e999", b'"', b"\xff"]) + body[at + 1 :]
        try:
            head = decode_head(state_format._seal(HEAD_KEY, mutant))
        except (DamagedRecord, NewerRecord):
            refused += 1
        else:
            assert decode_head(encode_head(head)) == head
    assert refused > 1000


def flip(state):
    state[b"a/0"] = state[b"a/0"][:-1] + bytes([state[b"a/0"][-1] ^ 1])


def newer(key):
    def change(state):
        state[key] = state[key][:4] + struct.pack(">H", FORMAT + 1) + state[key][6:]

    return change


def head_with(**fields):
    def change(state):
        state[HEAD_KEY] = encode_head(decode_head(state[HEAD_KEY]).model_copy(update=fields))

    return change


def cut_inside(state):
    chunk = decode_chunk(b"a/0", state[b"a/0"])
    state[b"a/0"] = encode_chunk(b"a/0", chunk._replace(data=chunk.data[:-3]))


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (flip, "state_damaged", r"the record a/0 at offset \d+ fails its checksum"),
        (cut_inside, "state_damaged", "is damaged"),
        (newer(b"a/0"), "state_too_new", f"a/0 .* has format version {FORMAT + 1}"),
        (newer(HEAD_KEY), "state_too_new", f"head .* has format version {FORMAT + 1}"),
        (head_with(engine=LATEST_STATE_VERSION + 1), "state_too_new", "engine state of version"),
        (head_with(group="other"), "foreign_state", "of the group other"),
        (lambda state: state.pop(b"a/0"), "state_missing", "lacks the record a/0"),
        (lambda state: state.pop(HEAD_KEY), "state_damaged", "has no head after it"),
        (lambda state: state.update({HEAD_KEY: None}), "state_damaged", "has been deleted"),
    ],
)
async def test_bad_state_is_refused_by_name_and_nothing_is_published(
    deployment, change, code, words
):
    d = deployment
    await fed(d, [insert("a", "b")])
    state = compacted(await in_thread(d.topics.read, d.state_topic))
    change(state)
    await in_thread(d.topics.delete, d.state_topic)
    await in_thread(d.topics.create, d.state_topic, 1, {"cleanup.policy": "compact"})
    await in_thread(d.send, sorted(state.items()), topic=d.state_topic)
    await in_thread(d.send, [insert("c", "d")])
    with pytest.raises(ServiceError, match=words) as refusal:
        async with running(d):
            pass
    assert refusal.value.code == code
    assert len(await in_thread(d.topics.read, d.output_topic)) == 1


def churn(start, count, window=200):
    """Each edge and vertex is new, and lives for `window` inserts."""
    for n in range(start, start + count):
        yield insert(f"u{n:07}", f"v{n:07}")
        yield {"op": "delete", "u": f"u{n - window:07}", "v": f"v{n - window:07}"}


@pytest.mark.long
async def test_ten_times_the_churn_leaves_the_compacted_topics_no_larger(deploy):
    d = deploy(max_batch_records=200, snapshot_min_bytes=20_000)
    topics = d.state_topic, d.output_topic, d.assignment_topic
    await fed(d, churn(0, 1000))
    await fed(d, churn(1000, 10_000))
    state, *published = [await in_thread(d.topics.read, topic) for topic in topics]
    assert [len(compacted(records)) for records in published] == [200, 200]

    sizes, live = [], {}
    for record in state:
        live[record.key()] = len(record.value() or b"")
        sizes.append(sum(live.values()))
    early = max(sizes[: len(sizes) // 5])
    assert max(sizes) < 1.5 * early
    assert sum(len(record.value() or b"") for record in state) > 10 * early
    assert len(live) < 50, "keys are reused, so even the tombstones are bounded"


@pytest.mark.long
def test_ten_times_the_churn_takes_no_more_memory(deploy):
    d = deploy(assignments=False, max_batch_records=2000, max_batch_bytes=200_000)
    d.settings["snapshot_min_bytes"] = 200_000
    worker, sent = d.start(), 0

    def resident_after(count):
        nonlocal sent
        d.send(churn(sent, count))
        sent += count
        worker.wait_for(lambda: d.progress() == 2 * sent, "all the input")
        return worker.metric("process_resident_memory_bytes")

    early = resident_after(25_000)
    # Keeping the names of the 500,000 vertices that pass would take more than this.
    assert resident_after(250_000) - early < 6 * 2**20


async def test_a_reader_that_compaction_overtakes_is_told_so_and_a_new_one_is_right(deploy):
    d, stream = deploy(max_batch_records=100), EventStream(seed=4)
    settings = settings_of(d)
    await fed(d, stream.take(300))
    async with state_log(settings) as log:
        head, end = await log.latest_head()
        await in_thread(d.topics.compact_eagerly, d.state_topic)
        async with running(d, snapshot_min_bytes=1) as service:

            def old_chain_has_gone():
                d.send(stream.take(5))
                return all(record.offset() >= end for record in d.topics.read(d.state_topic))

            while not await in_thread(old_chain_has_gone):
                await until(lambda: not service.status.partitions[0].lag, "a commit", service)
            await in_thread(d.judge.check)
        engine = new_engine(Stage(settings, 0), head)
        with pytest.raises(LogMoved):
            await log.load(engine, head, end)
        engine.close()
    assert (await restored(settings, cover_of))[1] == d.judge.cover()
