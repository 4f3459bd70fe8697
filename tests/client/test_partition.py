"""A model of a log and its cleaner, to reach interleavings that a real broker rarely gives."""

import json
import random

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from streamcover.client.cover import Cover
from streamcover.client.partition import MissedRecords, PartitionReader
from streamcover.kafka.fetch import Cursor, Page
from streamcover.kafka.records import split

PRODUCER = 7


class Log:
    """Record batches as `(kind, first offset, {offset: (key, value)}, next offset)`."""

    def __init__(self, chance):
        self.chance = chance
        self.batches, self.aborted, self.end = [], [], 0
        self.covers = [{}]

    def transact(self):
        cover, records = dict(self.covers[-1]), []
        vertices = self.chance.sample("abcdef", self.chance.randint(1, 4))
        for vertex in vertices:
            held = cover.pop(vertex, 0)
            copies = self.chance.choice([n for n in (0, 0, 0, 1, 2, 3) if n != held])
            key = json.dumps(["g", 0, vertex]).encode()
            fields = {"graph": "g", "vertex": vertex, "copies": copies, "delta": copies - held}
            fields |= {"seq": len(self.covers), "last": vertex == vertices[-1]}
            records.append((key, json.dumps(fields).encode()))
            if copies:
                cover[vertex] = copies
            else:
                records.append((key, None))
        committed, first = self.chance.random() < 0.85, self.end
        while records:
            size = self.chance.randint(1, 3)
            self._append("data" if committed else "aborted", records[:size])
            records = records[size:]
        self._append("marker", [(b"\0\0\0" + bytes([committed]), bytes(6))])
        if committed:
            self.covers.append(cover)
        else:
            self.aborted.append((first, self.end))

    def _append(self, kind, records):
        start, self.end = self.end, self.end + len(records)
        self.batches.append((kind, start, dict(enumerate(records, start)), self.end))

    def compact(self, *, expire):
        """Clean a prefix. Only with `expire` do tombstones go, and markers become empty."""
        prefix = self.batches[: self.chance.randint(0, len(self.batches))]
        newest = {k: o for kind, _, rs, _ in prefix if kind == "data" for o, (k, _) in rs.items()}
        for kind, _, records, _ in prefix:
            for offset, (key, value) in list(records.items()):
                live = kind == "data" and newest[key] == offset and (value or not expire)
                if not live and (kind != "marker" or expire):
                    del records[offset]

    def fetch(self, position):
        kept = [b for b in self.batches if b[3] > position and (b[2] or b[0] == "marker")]
        data = b"".join(_encode(*batch) for batch in kept[: self.chance.randint(1, 4)])
        aborted = [(PRODUCER, first) for first, end in self.aborted if end > position]
        return Page(split(data, aborted, position), None, 0, self.end, self.end)


def _encode(kind, start, records, end):
    builder = DefaultRecordBatchBuilder(2, 0, 1, PRODUCER, 0, 0, 1 << 20)
    for offset, (key, value) in records.items():
        builder.append(offset - start, 0, key, value, [])
    data = builder.build()
    data[:8] = start.to_bytes(8)
    data[22] |= 0x20 if kind == "marker" else 0
    data[23:27] = (end - 1 - start).to_bytes(4)
    data[17:21] = calc_crc32c(bytes(data[21:])).to_bytes(4)
    return bytes(data)


def new_reader():
    reader = PartitionReader("cover", 0)
    reader.cursor = Cursor(0)
    return reader


@pytest.mark.parametrize("compacted", [False, True])
def test_every_cover_held_is_one_that_was_published(compacted):
    reloads = 0
    for seed in range(300):
        chance = random.Random(seed)
        log, reader, cover, held = Log(chance), new_reader(), Cover(), []
        for turn in range(200):
            if turn < 50 and chance.random() < 0.5:
                log.transact()
            if compacted and turn < 50 and chance.random() < 0.1:
                # A load is shorter than the time for which tombstones are kept.
                log.compact(expire=not reader.loading or reader.cursor.offset == 0)
            if chance.random() < 0.6:
                try:
                    for update in reader.read(log.fetch(reader.cursor.offset)):
                        cover.apply([update])
                        held.append(dict(cover.graphs.get("g", {})))
                except MissedRecords:
                    reader, reloads = new_reader(), reloads + 1
        place = 0
        for each in held:
            assert each in log.covers[place:], f"seed {seed}"
            place = log.covers.index(each, place)
        assert held[-1] == log.covers[-1], f"seed {seed}"
        if not compacted:
            assert held == log.covers[-len(held) :], f"seed {seed}"
    assert (reloads > 100) if compacted else (reloads == 0)
