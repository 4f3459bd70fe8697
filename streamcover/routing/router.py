"""The router's counterpart of a pipeline: from input records to each engine's records."""

import struct
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final, NamedTuple, cast

from streamcover.intake import Decoded, Intake, Rejection, Runs, Unreadable
from streamcover.routing.directory import EVERY_PART, FULL, UNSHARED, Directory
from streamcover.routing.origin import ORIGIN, stamp
from streamcover.rows.tables import Origin
from streamcover.stateful import Interleaved, Slices, Stateful, ceiling
from streamcover.wire.decoder import Record
from streamcover.wire.packed import pack, packed_size
from streamcover.wire.reasons import NO_MEMORY, SPREAD_LIMIT, Rejected
from streamcover.wire.settings import WireSettings

Forwarded = tuple[int, bytes | None, bytes | None, list[tuple[str, bytes | None]]]
"""A record of the repartition topic: its timestamp, key, value and headers."""

_SOURCE: Final = struct.Struct(">II")
_ORIGIN: Final = struct.Struct(">IIqq")
_PACKING_BYTES: Final = 64
"""How much larger than its JSON a packed event can be."""
_TOO_LARGE: Final = Unreadable(
    Rejected(
        "record_too_large",
        "the record does not fit the repartition topic: raise its max.message.bytes",
    )
)


def source_of(topic: str, partition: int) -> bytes:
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
    """None if the router did not write the record, or its topic is no longer among `topics`."""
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


def tick(clock: int) -> Forwarded:
    """Tells an engine the event time, which other engines' events have moved on."""
    return round(time.time() * 1000), b"%d" % clock, None, []


def without_ticks(records: list[Any]) -> tuple[list[Any], int | None]:
    """An engine's events, and the latest event time among its ticks."""
    ticks = [record.key for record in records if record.value is None]
    if not ticks:
        return records, None
    times = [int(key) for key in ticks if key and key.removeprefix(b"-").isdigit()]
    return [record for record in records if record.value is not None], max(times, default=None)


@dataclass
class Routed:
    queues: list[list[Forwarded]]
    """By partition."""
    rejections: list[Rejection]
    skipped: int
    journal: list[bytes]


class Router(Stateful):
    """One call at a time, from any thread."""

    core: Directory

    def __init__(
        self,
        settings: WireSettings,
        partitions: int,
        parts: int,
        home: Callable[[str], int],
        origin: Origin | None = None,
    ) -> None:
        self.core = Directory(settings, partitions, parts, home)
        self.intake = Intake(settings, origin or Origin(engines=partitions, routed=True))
        self._partitions, self._parts = partitions, parts

    def process(
        self,
        records: list[Any],
        sources: list[bytes],
        room: int,
        *,
        readable: Sequence[Record] | None = None,
        runs: Runs = ((0, ""),),
    ) -> Routed:
        """`sources` has each record's `source_of`, and `room` is the most bytes to forward.

        `readable` has the same records as JSON, if some are not.
        """
        now = round(time.time() * 1000)
        tables = self.intake.tables
        packs = readable is not None or tables.wanted or bool(tables.store.tables)
        stamped = stamp(records, sources, now, room - _PACKING_BYTES * packs)
        readable = records if readable is None else readable
        if None in stamped:
            pairs = zip(readable, stamped, strict=True)
            readable = [record if each else _TOO_LARGE for record, each in pairs]
        decoded = self.intake.decode(readable, runs)
        queues: list[list[Forwarded]] = [[] for _ in range(self._partitions)]
        places = self.core.place(decoded.batch)
        if packs:
            stamped = _packed(decoded, places, stamped, room, now)
        for number, (record, partition) in enumerate(places):
            forwarded = cast(Forwarded, stamped[number if packs else record])
            if partition < EVERY_PART:
                queues[partition].append(forwarded)
            elif partition == UNSHARED:
                decoded.reject(record, "spread_limit", SPREAD_LIMIT)
            elif partition == FULL and self.core.ceiling >= 0:
                decoded.reject(record, "out_of_memory", NO_MEMORY)
            elif partition == FULL:
                message = "the engines together are at max_edges or max_vertices"
                decoded.reject(record, "too_many_edges", message)
            else:
                for part in range(self._parts):
                    queues[(partition - EVERY_PART + part) % self._partitions].append(forwarded)
        journal = self._journal(list(filter(None, [self.core.flush()])))
        return Routed(queues, decoded.rejections, decoded.skipped, journal)

    def _slice_core(self) -> Slices:
        return Interleaved(self.core.slices())

    def _limit_core(self, headroom: int) -> None:
        self.core.ceiling = ceiling(self.core.ceiling, self.core.items, headroom)


def _packed(
    decoded: Decoded,
    places: list[tuple[int, int]],
    stamped: list[Forwarded | None],
    room: int,
    now: int,
) -> list[Forwarded | None]:
    """One record for each event. Its input record follows it, if an engine could refuse it."""
    records: list[Forwarded | None] = []
    for (position, _), (event, refusable) in zip(places, pack(decoded.batch), strict=True):
        if refusable and (first := stamped[position]):
            timestamp, key, value, headers = first
            size = len(key or b"") + sum(len(n) + len(v or b"") + 10 for n, v in headers)
            if size + len(event) + len(value or b"") <= room:
                records.append((timestamp, key, event + (value or b""), headers))
            else:
                records.append((timestamp, None, event, headers[:1]))
        else:
            records.append((now, None, event, []))
    return records
