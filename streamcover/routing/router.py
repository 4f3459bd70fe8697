"""The router's counterpart of a pipeline, which turns input records into each engine's records.

Who may reject an event. A rejected event must change nothing anywhere, so it must be rejected
before anything has recorded it. With one engine to a graph, the router remembers only the clock. It
rejects what is malformed or ruled out by the settings, and the engine keeps its own limits on size
and memory.

With a spread, the router remembers where each edge is, and sends some events to several engines. So
it alone decides, and the engines refuse nothing. It forwards each event already decoded, so that an
engine with other settings cannot read it in another way. See limits.pyx and expiry.py here, and
service/partition/routed_loop.py.

The clock. `ttl` and `scale_down_delay` go by event time. An engine sees only its own events, so its
time would stand still while the input goes to other engines. The router's clock is the latest time
of any event that it has accepted, and it tells the engines that time in ticks, which wire/ticks.py
describes. A tick is a record among the events, so an engine that reads its input again expires the
same edges at the same places. The service decides when most ticks are sent. With a spread, this
module adds one when a router takes over, and one when edges begin to expire.
"""

import struct
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final, NamedTuple

from streamcover.pipeline.intake import Decoded, Intake, Rejection, Runs, Unreadable
from streamcover.pipeline.stateful import Interleaved, Slices, Stateful, ceiling
from streamcover.routing.directory import EVERY_PART, REFUSED, SHORTAGES, Directory
from streamcover.routing.expiry import Expiry
from streamcover.routing.origin import ORIGIN, stamp
from streamcover.rows.tables import InputTopics
from streamcover.wire.decoder import Record
from streamcover.wire.packed import pack, packed_size
from streamcover.wire.reasons import Rejected
from streamcover.wire.screening import Screen
from streamcover.wire.settings import WireSettings
from streamcover.wire.ticks import write_tick

Forwarded = tuple[int, bytes | None, bytes | None, list[tuple[str, bytes | None]]]
"""A record of the repartition topic: its timestamp, key, value and headers."""
Places = list[tuple[int, int]]
"""For each event, the position of its record and what `Directory.place` made of it."""

_SOURCE: Final = struct.Struct(">II")
_ORIGIN: Final = struct.Struct(">IIqq")
_PACKING_BYTES: Final = 64
"""How much larger than its JSON a packed event can be."""
_ORIGIN_BYTES: Final = 40
"""The header with a record's origin takes fewer bytes than this."""
_TOO_LARGE: Final = Rejected(
    "record_too_large", "the record does not fit the repartition topic: raise its max.message.bytes"
)
_NO_ROOM: Final = {
    "too_many_graphs": "the engines together are at their limit of graphs (max_graphs each)",
    "too_many_vertices": "the engines together are at their limit of vertices (max_vertices each)",
    "too_many_edges": "every engine of the graph is at its limit of edges (max_edges)",
    "out_of_memory": "it would take more memory, and the replica of the router or of the graph's "
    "engines is at its limit (max_memory)",
}


def source_of(topic: str, partition: int) -> bytes:
    """Return the eight bytes that stand for an input partition in a forwarded record's header."""
    return _SOURCE.pack(zlib.crc32(topic.encode()), partition)


class Original(NamedTuple):
    """A forwarded record as it was in the input."""

    topic: str
    partition: int
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


def original(record: Any, topics: Iterable[str]) -> Original | None:
    """Return the input record that a forwarded record was made from.

    Return None if the router did not write it, or if its topic is no longer among `topics`.
    """
    name, origin = next(iter(record.headers), ("", None))
    if name != ORIGIN or len(origin or b"") != _ORIGIN.size:
        return None
    checksum, *place = _ORIGIN.unpack(origin or b"")
    partition, offset, timestamp = place
    for topic in topics:
        if zlib.crc32(topic.encode()) == checksum:
            value, headers = record.value[packed_size(record.value) :], record.headers[1:]
            return Original(topic, partition, offset, timestamp, record.key, value, headers)
    return None


def is_decided(value: bytes) -> bool:
    """Whether a forwarded record holds only a decoded event, which no engine may refuse."""
    return 0 < packed_size(value) == len(value)


@dataclass
class Routed:
    queues: list[list[Forwarded]]
    """The records to forward to each partition."""
    rejections: list[Rejection]
    skipped: int
    journal: list[bytes]


class Router(Stateful):
    """Routes batches of records. Any thread may call it, but only one at a time."""

    core: Directory

    def __init__(
        self,
        settings: WireSettings,
        partitions: int,
        parts: int,
        home: Callable[[str], int],
        origin: InputTopics | None = None,
    ) -> None:
        self.core = Directory(settings, partitions, parts, home)
        origin = origin or InputTopics(engines=partitions, routed=True)
        self.intake = Intake(settings, replace(origin, parts=parts))
        self._partitions, self._parts = partitions, parts
        self._screen = Screen(settings, parts)
        self._timed = settings.timed_by is not None
        self._pending_ticks: list[Forwarded] = []
        """Ticks that go to every engine before the next event."""
        self._start_told = False

    def take_over(self, stored: Expiry | None) -> None:
        """Start routing.

        The `stored` expiry has held until now, and the settings' `ttl` follows.
        """
        if stored:
            self.core.expiry = stored
        clock = self.core.clock
        self.core.adopt_settings()
        self._pending_ticks, self._start_told = [self.tick(clock)] if self._parts > 1 else [], False

    def tick(self, clock: int | None) -> Forwarded:
        ttl = self.core.expiry.ttl if self._parts > 1 else None
        return round(time.time() * 1000), *write_tick(clock, ttl)

    def process(
        self,
        records: list[Any],
        sources: list[bytes],
        room: int,
        *,
        readable: Sequence[Record] | None = None,
        runs: Runs = ((0, ""),),
    ) -> Routed:
        """Route one batch. `room` is the most bytes that a forwarded record may have.

        `sources` has each record's `source_of`. If some records are Avro or Protobuf, `readable`
        has the same records as JSON.
        """
        now = round(time.time() * 1000)
        forward = self._forward_decoded if self._parts > 1 else self._forward_whole
        decoded, places, forwarded = forward(records, sources, readable, runs, room, now)
        ticks = self._take_ticks()
        queues = [list(ticks) for _ in range(self._partitions)]
        for (record, partition), each in zip(places, forwarded, strict=True):
            if partition < EVERY_PART:
                queues[partition].append(each)
            elif partition < REFUSED:
                for part in range(self._parts):
                    queues[(partition - EVERY_PART + part) % self._partitions].append(each)
            elif reason := SHORTAGES.get(partition):
                decoded.reject(record, reason, _NO_ROOM[reason])
        journal = self._journal(list(filter(None, [self.core.flush()])))
        return Routed(queues, decoded.rejections, decoded.skipped, journal)

    def _forward_decoded(
        self,
        records: list[Any],
        sources: list[bytes],
        readable: Sequence[Record] | None,
        runs: Runs,
        room: int,
        now: int,
    ) -> tuple[Decoded, Places, list[Forwarded]]:
        """With a spread, an engine gets only the decoded event and the header with its origin."""
        decoded = self.intake.decode(records if readable is None else readable, runs)
        events = [event for event, _ in pack(decoded.batch)]
        ruled_out = self._screen.ruled_out(decoded.batch)
        if max(map(len, events), default=0) > (most := room - _ORIGIN_BYTES):
            ruled_out |= {n: _TOO_LARGE for n, event in enumerate(events) if len(event) > most}
        places = self._place(decoded, ruled_out)
        # Pruning a table makes events even in a batch of no records.
        stamped: list[Any] = stamp(records, sources, now, sys.maxsize) or [(now, None, None, [])]
        forwarded: list[Forwarded] = [
            (stamped[record][0], None, event, stamped[record][3][:1])
            for (record, _), event in zip(places, events, strict=True)
        ]
        return decoded, places, forwarded

    def _forward_whole(
        self,
        records: list[Any],
        sources: list[bytes],
        readable: Sequence[Record] | None,
        runs: Runs,
        room: int,
        now: int,
    ) -> tuple[Decoded, Places, list[Forwarded]]:
        """With no spread, an engine gets the whole record, since it may make it a dead letter.

        If the engine could not decode that record in the same way, the decoded event goes before
        it.
        """
        tables = self.intake.tables
        packs = readable is not None or tables.wanted or bool(tables.store.tables)
        stamped: list[Any] = stamp(records, sources, now, room - _PACKING_BYTES * packs)
        readable = records if readable is None else readable
        if None in stamped:
            pairs = zip(readable, stamped, strict=True)
            readable = [record if each else Unreadable(_TOO_LARGE) for record, each in pairs]
        if self._timed and not packs:
            # An engine would read another time from a record whose timestamp had to be replaced.
            packs = any(s and s[0] != r.timestamp for r, s in zip(records, stamped, strict=True))
        decoded = self.intake.decode(readable, runs)
        places = self._place(decoded, self._screen.ruled_out(decoded.batch))
        if packs:
            return decoded, places, _packed(decoded, places, stamped, room, now)
        return decoded, places, [stamped[record] for record, _ in places]

    def _place(self, decoded: Decoded, ruled_out: dict[int, Rejected]) -> Places:
        places = self.core.place(decoded.batch, ruled_out)
        for number, problem in ruled_out.items():
            decoded.reject(places[number][0], problem.reason, problem.message)
        return places

    def _take_ticks(self) -> list[Forwarded]:
        """Return the ticks that every engine must get before this batch's events.

        An engine starts its timers at the first time that it sees, so all are told the same start.
        """
        ticks, self._pending_ticks = self._pending_ticks, []
        if self._parts > 1 and not self._start_told and self.core.expiry.started is not None:
            ticks.append(self.tick(self.core.expiry.started))
            self._start_told = True
        return ticks

    def _slice_core(self) -> Slices:
        return Interleaved(self.core.slices())

    def _limit_core(self, headroom: int) -> None:
        self.core.ceiling = ceiling(self.core.ceiling, self.core.items, headroom)


def _packed(
    decoded: Decoded,
    places: Places,
    stamped: list[Forwarded | None],
    room: int,
    now: int,
) -> list[Forwarded]:
    """Make one record for each decoded event.

    If an engine could refuse the event, the input record follows it for the dead letter, as long as
    there is room.
    """
    records: list[Forwarded] = []
    for (position, _), (event, refusable) in zip(places, pack(decoded.batch), strict=True):
        if refusable and stamped and (first := stamped[position]):
            timestamp, key, value, headers = first
            size = len(key or b"") + sum(len(n) + len(v or b"") + 10 for n, v in headers)
            if size + len(event) + len(value or b"") <= room:
                records.append((timestamp, key, event + (value or b""), headers))
            else:
                records.append((timestamp, None, event, headers[:1]))
        else:
            records.append((now, None, event, []))
    return records
