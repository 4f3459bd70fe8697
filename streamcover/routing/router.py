"""The router's counterpart of a pipeline: from input records to each engine's records."""

import struct
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple, cast

import orjson

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.views import Refusal
from streamcover.pipeline import Intake, Rejection
from streamcover.routing.directory import EVERY_PART, FULL, UNSHARED, Directory
from streamcover.routing.origin import ORIGIN, stamp
from streamcover.wire.decoder import Decoder
from streamcover.wire.reasons import SPREAD_LIMIT
from streamcover.wire.settings import WireSettings

Forwarded = tuple[int, bytes | None, bytes | None, list[tuple[str, bytes | None]]]
"""A record of the repartition topic: its timestamp, key, value and headers."""

_SOURCE: Final = struct.Struct(">II")
_ORIGIN: Final = struct.Struct(">IIqq")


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
            headers = record.headers[1:]
            return Original(topic, partition, offset, timestamp, record.key, record.value, headers)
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
    rejections: list[Rejection] = field(default_factory=list)
    skipped: int = 0
    journal: list[bytes] = field(default_factory=list)


class _Absent(NamedTuple):
    key: None = None
    value: None = None
    timestamp: None = None


class Router:
    """One call at a time, from any thread."""

    def __init__(
        self, settings: WireSettings, partitions: int, parts: int, home: Callable[[str], int]
    ) -> None:
        self.core = Directory(settings, partitions, parts, home)
        self._decoder = Decoder(settings)
        self._partitions, self._parts, self._home = partitions, parts, home

    def process(self, records: list[Any], sources: list[bytes], room: int) -> Routed:
        """`sources` has each record's `source_of`, and `room` is the most bytes to forward."""
        routed = Routed([[] for _ in range(self._partitions)])
        stamped = stamp(records, sources, round(time.time() * 1000), room)
        if None in stamped:
            message = "the record does not fit the repartition topic: raise its max.message.bytes"
            large = [n for n, each in enumerate(stamped) if each is None and records[n].value]
            routed.rejections += [Rejection(n, "record_too_large", message) for n in large]
            records = [r if each else _Absent() for r, each in zip(records, stamped, strict=True)]
        intake = _RoutingIntake(self, cast(list[Forwarded], stamped), routed.queues)
        intake.add(records)
        intake.apply()
        routed.skipped = intake.skipped - len(routed.rejections)
        routed.rejections = sorted(routed.rejections + intake.rejections)
        routed.journal = [journal] if (journal := self.core.flush()) else []
        return routed

    def parts_from(self, first: int) -> list[int]:
        return [(first + part) % self._partitions for part in range(self._parts)]

    def parts_of(self, graph: str | None) -> Iterable[int]:
        return range(self._partitions) if graph is None else self.parts_from(self._home(graph))


class _Forwarder:
    """Stands where an engine would, and hands each event's record to the engines that need it."""

    def __init__(
        self, router: Router, stamped: list[Forwarded], queues: list[list[Forwarded]]
    ) -> None:
        self._router, self._stamped, self._queues = router, stamped, queues
        self._last = -1, -1

    def apply(self, batch: EventBatch) -> list[Refusal]:
        stamped, queues, refusals = self._stamped, self._queues, []
        places = self._router.core.place(batch)
        if not places:
            return []
        last, self._last = self._last, places[-1]
        # A record's second event always starts a batch.
        if places[0][0] == last[0] and (place := places.pop(0)) != last:
            queues[place[1]].append(_as_delete(stamped[place[0]], batch))
        for record, partition in places:
            if partition < EVERY_PART:
                queues[partition].append(stamped[record])
            elif partition == UNSHARED:
                refusals.append(Refusal(record, "spread_limit", SPREAD_LIMIT))
            elif partition == FULL:
                message = "the engines together are at max_edges or max_vertices"
                refusals.append(Refusal(record, "too_many_edges", message))
            else:
                for number in self._router.parts_from(partition - EVERY_PART):
                    queues[number].append(stamped[record])
        return refusals


def _as_delete(forwarded: Forwarded, batch: EventBatch) -> Forwarded:
    """An updated row can leave its old edge on another engine."""
    _, op, graph, name, endpoints, *_ = batch.events_as_tuples()[0]
    event = {"op": op, "graph": graph, "id": name, "vertices": endpoints or None}
    return forwarded[0], None, orjson.dumps(event), forwarded[3][:1]


class _RoutingIntake(Intake):
    def __init__(
        self, router: Router, stamped: list[Forwarded], queues: list[list[Forwarded]]
    ) -> None:
        super().__init__(router._decoder, cast(Core, _Forwarder(router, stamped, queues)))
        self._router, self._stamped, self._queues = router, stamped, queues

    def _truncate(self, only: str | None, position: int) -> None:
        self.apply()
        self._router.core.truncate(only)
        for number in self._router.parts_of(only):
            self._queues[number].append(self._stamped[position])
