"""Turns a batch of input records into events, and gives those to an engine or to the router."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from streamcover.engine.events import EventBatch
from streamcover.engine.views import Refusal
from streamcover.rows.change import Topic
from streamcover.rows.reader import PlainEvent
from streamcover.rows.tables import InputTopics, Tables
from streamcover.text import printable
from streamcover.wire.decoder import Decoder, Record
from streamcover.wire.packed import unpack
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings
from streamcover.wire.ticks import time_of

Runs = Sequence[tuple[int, str]]
"""The position at which each run of records from one topic starts, and that topic."""


class Rejection(NamedTuple):
    """A record that becomes a dead letter.

    `record` is its position in the batch, `reason` is one of REASONS, and `message` is a printable
    line.
    """

    record: int
    reason: str
    message: str


class Unreadable(NamedTuple):
    """Stands for a record that was rejected before it got here."""

    problem: Rejected
    key: None = None
    value: bytes = b""
    timestamp: None = None


class Decoded:
    """What one batch of records has become."""

    __slots__ = ("_records", "_rejections", "batch", "skipped")

    def __init__(self, records: int) -> None:
        self._records = records
        self.batch = EventBatch()
        self.skipped = 0
        """The number of records that ask for nothing, such as tombstones."""
        self._rejections: dict[int, Rejection] = {}

    @property
    def rejections(self) -> list[Rejection]:
        """The rejections in record order, with at most one for each record."""
        return sorted(self._rejections.values())

    def reject(self, position: int, reason: str, message: str) -> None:
        """Reject the record at this position, if there is one.

        Pruning a table makes events even in a batch of no records, and those can be refused too.
        """
        if position < self._records:
            self._rejections.setdefault(position, Rejection(position, reason, printable(message)))

    def apply(self, engine: Callable[[EventBatch], Iterable[Refusal]]) -> None:
        for refusal in engine(self.batch):
            self.reject(*refusal)


class Intake:
    """Decodes records. It holds the tables' rows, which are stored with the engine or router."""

    def __init__(
        self, settings: WireSettings, origin: InputTopics | None = None, *, packed: bool = False
    ) -> None:
        """With `packed`, the records are the router's, and those with no value are its ticks."""
        self.tables = Tables(settings, origin or InputTopics())
        self._decoder = Decoder(settings)
        self._packed = packed
        self._timed = settings.timed_by is not None
        self._scans_events = self.tables.scans_events

    def decode(self, records: Sequence[Record], runs: Runs = ((0, ""),)) -> Decoded:
        """Turn a batch into events, in the records' order.

        The compiled scanners take as many records as they can. Where they stop, one record is read
        in Python, and then they go on.
        """
        decoded = Decoded(len(records))
        self.tables.begin((), None)
        self.tables.prune(decoded.batch)
        if not self.tables.wanted:
            runs = ((0, ""),)
        ends = [start for start, _ in runs[1:]] + [len(records)]
        for (position, name), end in zip(runs, ends, strict=False):
            topic = self.tables.topic(name)
            while position < end:
                reached = self._scan(topic, records, position, end, decoded)
                if reached == position:
                    self._read(topic, records[position], position, decoded)
                position = max(reached, position + 1)
        self.tables.finish(decoded.batch)
        return decoded

    def _scan(
        self, topic: Topic | None, records: Sequence[Record], start: int, end: int, out: Decoded
    ) -> int:
        """Add a run of records by a fast path, and return the position after that run."""
        reached = unpack(records, start, out.batch) if self._packed else start
        if topic is not None:
            reached, outcomes = self.tables.scan(topic, records, start, end, out.batch)
            for position, problem in outcomes:
                if problem:
                    out.reject(position, problem.reason, problem.message)
                else:
                    out.skipped += 1
        if reached == start and (topic is None or (self._scans_events and not topic.vertices)):
            return self._decoder.scan(records, start, out.batch, end)
        return reached

    def _read(self, topic: Topic | None, record: Record, position: int, out: Decoded) -> None:
        try:
            if isinstance(record, Unreadable):
                return out.reject(position, record.problem.reason, record.problem.message)
            if self._packed and record.value is None:
                return self._tick(record, out.batch)
            out.skipped += not self._add(topic, record, position, out.batch)
        except Rejected as problem:
            out.reject(position, problem.reason, problem.message)

    def _tick(self, tick: Record, batch: EventBatch) -> None:
        if self._timed and (time := time_of(tick)) is not None:
            batch.advance(time)

    def _add(self, topic: Topic | None, record: Record, position: int, batch: EventBatch) -> bool:
        """Read one record as a row or as an event. Return False if it asks for nothing."""
        if topic is not None:
            with suppress(PlainEvent):
                return self.tables.read(topic, record, position, batch)
        if event := self._decoder.read(record):
            event.add_to(batch, position)
        return event is not None
