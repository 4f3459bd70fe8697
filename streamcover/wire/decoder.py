"""Turns an input record into an event, and decides which graph and which time the event has."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Final, Protocol

from streamcover.engine.events import EventBatch
from streamcover.wire.document import is_framed, parse
from streamcover.wire.events import DecodedEvent, read_event
from streamcover.wire.fields import GRAPH, INSERT
from streamcover.wire.misspellings import Misspellings
from streamcover.wire.reasons import Rejected
from streamcover.wire.scanner import Scanner
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import END_OF_TIME, MILLISECOND_SHIFT, read_id, read_time, shown

_KEY_SCHEMA_HEADERS: Final = ("__key_schema_id", "apicurio.key.globalId", "apicurio.key.contentId")


class Record(Protocol):
    """An input record. aiokafka's ConsumerRecord is one. It may also have `headers`."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int | None: ...


def header_of(record: Record, name: str) -> bytes | None:
    headers: Sequence[tuple[str, bytes | None]] = getattr(record, "headers", ())
    return next((value for own, value in reversed(headers) if own == name), None)


class Decoder:
    """`read` defines what an event means. `scan` does the same for common ones, much faster."""

    def __init__(self, settings: WireSettings) -> None:
        self._settings = settings
        self._scanner = Scanner(settings, MILLISECOND_SHIFT[settings.time_unit], END_OF_TIME)
        self._misspellings = Misspellings()

    def scan(
        self, records: Sequence[Record], start: int, batch: EventBatch, end: int | None = None
    ) -> int:
        """Add a short run of the records before `end` to `batch`; return the position after it.

        If that is `start`, the scanner cannot read the record there, so give it to `read`.
        """
        reached = self._scanner.scan(records, start, len(records) if end is None else end, batch)
        if names := self._scanner.unknown_names:
            self._misspellings.check(names)
            names.clear()
        return reached

    def read(self, record: Record) -> DecodedEvent | None:
        """Return the record's event, or None for a tombstone. Raises Rejected."""
        if record.value is None:
            return None
        settings = self._settings
        document = parse(record.value, settings)
        event = read_event(document, settings)
        self._misspellings.check(document)
        stated = document.get(settings.time_field) if settings.timed_by else None
        time = (
            None if stated is None else read_time(stated, settings.time_field, settings.time_unit)
        )
        graph, needed = event.get(GRAPH) or self._graph_of(record), event.op is INSERT
        return DecodedEvent(
            event, graph, settled_time(time, record.timestamp, settings, needed=needed)
        )

    def _graph_of(self, record: Record) -> str:
        settings, key = self._settings, record.key
        if not key or not settings.keys_name_graphs:
            return settings.default_graph
        has_schema = is_framed(key) or any(header_of(record, name) for name in _KEY_SCHEMA_HEADERS)
        try:
            if (wrapped := _connect_key(key, settings)) is not None:
                name = settings.default_graph if wrapped["payload"] is None else wrapped["payload"]
            else:
                name = parse(key, settings) if has_schema else _text_of(key)
            return read_id(name, "it", settings.max_id_bytes)
        except Rejected as problem:
            raise Rejected(
                "bad_key",
                f"the key cannot name a graph: {problem}; "
                "give the event a graph field, or turn graph_from_key off",
            ) from None


def settled_time(
    stated: int | None, timestamp: int | None, settings: WireSettings, *, needed: bool
) -> int | None:
    """Return the time that an event states, or else its record's timestamp.

    Return None if no setting uses times, or if there is no time and none is `needed`.
    """
    if not settings.timed_by:
        return None
    # Kafka gives -1 for a record with no timestamp.
    written = timestamp if timestamp is not None and 0 <= timestamp < END_OF_TIME else None
    if stated is None:
        if written is None and needed:
            raise Rejected(
                "missing_time",
                f"{settings.timed_by} is set, but the event has no field "
                f"{shown(settings.time_field)} and its record has no timestamp",
            )
        return written
    if written is not None and stated - written > settings.milliseconds_ahead:
        raise Rejected(
            "future_time",
            f"the event is dated {(stated - written) / 1000:.3f} s after its record's "
            f"timestamp, over max_time_ahead ({settings.max_time_ahead:g})",
        )
    return stated


def _connect_key(key: bytes, settings: WireSettings) -> dict[str, object] | None:
    """Return the parsed key if Kafka Connect's JSON converter has wrapped it with its schema."""
    if key.startswith(b"{"):
        with suppress(Rejected):
            document: dict[str, object] = parse(key, settings)
            return document if document.keys() == {"schema", "payload"} else None
    return None


def _text_of(key: bytes) -> str:
    """Decode a key as text. Control characters show that it is binary, such as an integer."""
    try:
        if min(key) >= 0x20:
            return key.decode()
    except UnicodeDecodeError:
        pass
    raise Rejected("bad_key", "it is not UTF-8 text without control characters")
