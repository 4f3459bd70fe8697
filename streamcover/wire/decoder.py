"""From an input record to the steps that it asks of the engine."""

from collections.abc import Sequence
from typing import Protocol

from streamcover.engine.events import EventBatch
from streamcover.wire.debezium import ChangeReader, Truncation, is_change
from streamcover.wire.document import is_framed, parse, parse_quickly
from streamcover.wire.events import InsertEvent, Step, read_event
from streamcover.wire.reasons import Rejected
from streamcover.wire.scanner import Scanner
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import END_OF_TIME, MILLISECOND_SHIFT, read_id, read_time, shown


class Record(Protocol):
    """An input record. aiokafka's ConsumerRecord is one."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int | None: ...


class Decoder:
    """`read` defines what a record means. `scan` does the same for common ones, much faster."""

    def __init__(self, settings: WireSettings) -> None:
        self._settings = settings
        self._scanner = Scanner(settings, MILLISECOND_SHIFT[settings.time_unit], END_OF_TIME)
        self._debezium = settings.input_format == "debezium"

    def scan(self, records: Sequence[Record], start: int, batch: EventBatch) -> int:
        """Add a short run of records to `batch`, and return the position after it.

        If that is `start`, the record there is for `read`.
        """
        return start if self._debezium else self._scanner.scan(records, start, batch)

    def read(self, record: Record) -> list[Step] | Truncation:
        """No steps for a tombstone. A second step holds only if the engine takes the first.

        Raises Rejected.
        """
        if record.value is None:
            return []
        if self._debezium and is_change(document := parse_quickly(record.value, self._settings)):
            steps = ChangeReader(document, record.value, record.key, self._settings).read()
            if isinstance(steps, Truncation):
                return steps
        else:
            steps = [self._read_plain(record.value, record.key)]
        if not self._settings.timed_by:
            return steps
        return [step._replace(time=self._settle_time(step, record.timestamp)) for step in steps]

    def _read_plain(self, value: bytes, key: bytes | None) -> Step:
        settings = self._settings
        document = parse(value, settings)
        event = read_event(document, settings)
        stated = document.get(settings.time_field) if settings.timed_by else None
        time = (
            None if stated is None else read_time(stated, settings.time_field, settings.time_unit)
        )
        return Step(event, event.graph or self._graph_of(key), time)

    def _graph_of(self, key: bytes | None) -> str:
        settings = self._settings
        if not key or not settings.graph_from_key or self._debezium:
            return settings.default_graph
        try:
            name = parse(key, settings) if is_framed(key) else _text_of(key)
            return read_id(name, "it", settings.max_id_bytes)
        except Rejected as problem:
            raise Rejected(
                "bad_key",
                f"the key cannot name a graph: {problem}; "
                "give the event a graph field, or turn graph_from_key off",
            ) from None

    def _settle_time(self, step: Step, timestamp: int | None) -> int | None:
        settings = self._settings
        # Kafka gives -1 for a record with no timestamp.
        written = timestamp if timestamp is not None and 0 <= timestamp < END_OF_TIME else None
        if step.time is None:
            if written is None and isinstance(step.event, InsertEvent):
                raise Rejected(
                    "missing_time",
                    f"{settings.timed_by} is set, but the event has no field "
                    f"{shown(settings.time_field)} and its record has no timestamp",
                )
            return written
        if written is not None and step.time - written > settings.milliseconds_ahead:
            raise Rejected(
                "future_time",
                f"the event is dated {(step.time - written) / 1000:.3f} s after its record's "
                f"timestamp, over max_time_ahead ({settings.max_time_ahead:g})",
            )
        return step.time


def _text_of(key: bytes) -> str:
    """Control characters are the mark of a binary key, such as a serialized integer."""
    try:
        if min(key) >= 0x20:
            return key.decode()
    except UnicodeDecodeError:
        pass
    raise Rejected("bad_key", "it is not UTF-8 text without control characters")
