"""Keeps the schemas that an engine's or the router's records need, and rewrites those as JSON.

The engine's thread must not wait for the network. So `learn` looks schemas up when records are
fetched, and `readable` later turns those records into JSON with no I/O.

A schema can reach the registry after its first records, for example while a registry is being
replicated. The input therefore waits for an unknown schema until its record is `_LATE_SECONDS` old.
After that the records are rejected, but the registry is asked again as more of them come.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from math import inf
from typing import Any, Final, NamedTuple

from streamcover.errors import StreamcoverError
from streamcover.pipeline.intake import Unreadable
from streamcover.registry.formats import Format, Unusable
from streamcover.registry.frames import Frame, SchemaId, Side, frame_of, other_framing
from streamcover.registry.settings import RegistrySettings
from streamcover.text import quoted
from streamcover.wire import fields
from streamcover.wire.decoder import Record
from streamcover.wire.document import to_json
from streamcover.wire.events import is_event, op_of
from streamcover.wire.reasons import Rejected

log = logging.getLogger(__name__)

_MAX_PAUSE: Final = 5
_LOG_EVERY_SECONDS: Final = 60
_LATE_SECONDS: Final = 20
_LOOK_AGAIN_SECONDS: Final = 0.5
_AS_FRAMED: Final = b"\0\0\0\0\1"
"""This header marks a key as JSON. Without it, the key's whole text would name a graph."""
_NULL_IS_A_VALUE: Final = {n for f in fields.FIELDS if f.unlimited is not None for n in f.names}
_ZERO_IS_A_VALUE: Final = {"op", *(n for f in fields.FIELDS if f.zero_is_stated for n in f.names)}

_Found = Format | Unusable | None


class _Name(NamedTuple):
    """What identifies a schema.

    An id is unique only in one context, which topic and side choose.
    """

    topic: str
    side: Side
    schema: SchemaId


class Readable(NamedTuple):
    key: bytes | None
    value: bytes | None
    timestamp: int | None
    headers: Sequence[tuple[str, bytes | None]]


def client() -> Any:
    try:
        return import_module("streamcover.registry.client")
    except ImportError as error:
        raise StreamcoverError(
            f"schema_registry_url needs {error.name}: install streamcover with its registry "
            "extra, streamcover[registry]"
        ) from None


class Schemas:
    def __init__(
        self, settings: RegistrySettings, holds_table: Callable[[str], bool], *, reads_keys: bool
    ) -> None:
        self.problem: str | None = None
        """Why a lookup is waiting, if one is."""
        self._settings, self._client, self._holds_table = settings, client(), holds_table
        self._sides: tuple[Side, ...] = ("value", "key") if reads_keys else ("value",)
        self._known: dict[_Name, _Found] = {}
        self._ask_again: dict[_Name, float] = {}
        """When to ask again for what the registry lacked."""
        self._lock = asyncio.Lock()

    async def learn(self, records: Iterable[tuple[str, Record]], *, patient: bool = True) -> bool:
        """Wait until the registry has answered for these records, which come with their topics.

        Return whether it had to be asked. The caller then fetches the records again, and that
        second call always takes the answers of the first, so the input cannot go round in circles.
        """
        deadlines, asked = self._deadlines(records), False
        for name in sorted(deadlines, key=lambda name: name.side == "key"):
            if name in self._known and name not in self._ask_again:
                if _may_come(self._known[name]):
                    self._ask_again[name] = time.monotonic() + _LOOK_AGAIN_SECONDS
            elif time.monotonic() >= self._ask_again.get(name, 0):
                waits = patient and name not in self._known
                async with self._lock:
                    if name not in self._known or name in self._ask_again:
                        self._known[name] = await self._look_up(name, deadlines[name] * waits)
                        self._ask_again.pop(name, None)
                asked = True
        return asked

    def readable(self, records: Sequence[Record], topic_of: Callable[[int], str]) -> list[Record]:
        """Return the records with JSON for their keys and values. Any thread may call it."""
        return [self._readable(record, topic_of(n)) for n, record in enumerate(records)]

    def _deadlines(self, records: Iterable[tuple[str, Record]]) -> dict[_Name, float]:
        """Return the records' schemas, each with the time until which it is worth waiting for."""
        now, deadlines = time.time(), dict[_Name, float]()
        for topic, record in records:
            for side in self._sides:
                if frame := frame_of(record, side):
                    written = min((record.timestamp or 0) / 1000, now)
                    until = max(written + _LATE_SECONDS, now + _LOOK_AGAIN_SECONDS)
                    is_needed = not _is_readable_without_schema(frame, side)
                    deadlines[_Name(topic, side, frame.schema)] = until * is_needed
        return deadlines

    async def _look_up(self, name: _Name, deadline: float) -> _Found:
        """Ask until the registry answers. If it lacks the schema, keep asking until `deadline`."""
        pause, said = 0.1, -inf
        subject = f"{name.topic}-{name.side}"
        try:
            while True:
                try:
                    found: _Found = await self._client.look_up(self._settings, name.schema, subject)
                except self._client.RegistryDown as error:
                    problem, pause = str(error), min(2 * pause, _MAX_PAUSE)
                else:
                    if not _may_come(found) or time.time() >= deadline:
                        return found
                    problem, pause = "it does not have the schema yet", _LOOK_AGAIN_SECONDS
                if problem != self.problem or time.monotonic() - said > _LOG_EVERY_SECONDS:
                    facts, said = {"schema": str(name.schema)}, time.monotonic()
                    log.warning("input waits for the Schema Registry: %s", problem, extra=facts)
                self.problem = problem
                await asyncio.sleep(pause)
        finally:
            self.problem = None

    def _readable(self, record: Any, topic: str) -> Record:
        key, value = record.key, record.value
        try:
            if read := self._read(record, topic, "value"):
                document, blank = read
                is_row = self._holds_table(topic) and not is_event(document)
                if isinstance(document, dict) and not is_row:
                    value = to_json(_as_event(document, blank))
                else:
                    value = to_json({"schema": {}, "payload": document})
            if "key" in self._sides and (read := self._read(record, topic, "key")):
                key = _AS_FRAMED + to_json(read[0])
        except Rejected as problem:
            return Unreadable(problem)
        except TypeError:
            return Unreadable(Rejected("bad_schema", "the record holds a value that JSON cannot"))
        return Readable(key, value, record.timestamp, record.headers)

    def _read(self, record: Record, topic: str, side: Side) -> tuple[Any, frozenset[str]] | None:
        """Decode a record's key or value. Return None if that side is to stay as it is."""
        frame = frame_of(record, side)
        if frame is None:
            if side == "value" and (other := other_framing(record)):
                raise Rejected(
                    "bad_schema",
                    f"the value is framed for the registry of {other}, and only Confluent's "
                    "framing is read: have the producer write that, or plain JSON",
                )
            return None
        name = _Name(topic, side, frame.schema)
        found = self._known.get(name, Unusable("it has not been looked up"))
        if isinstance(found, Unusable):
            if _is_readable_without_schema(frame, side):
                return None
            message = f"the value has the schema {frame.schema}, but {found.reason}"
            raise Rejected("bad_schema", message)
        try:
            return found.read(frame.body) if found else None
        except Exception as error:
            problem = quoted(str(error) or type(error).__name__, 200)
            message = f"the {side} does not fit its schema {frame.schema}: {problem}"
            raise Rejected("bad_schema", message) from None


def _may_come(found: _Found) -> bool:
    return isinstance(found, Unusable) and found.may_come


def _is_readable_without_schema(frame: Frame, side: Side) -> bool:
    """JSON needs no schema, and a binary key may only look as if it had one."""
    return side == "key" or frame.body.startswith(b"{")


def _as_event(values: dict[str, Any], blank: frozenset[str]) -> dict[str, Any]:
    """Drop the fields that only stand for an omission.

    These formats cannot leave a field out, so they write null or, in Protobuf, the field's default.
    """
    limit = fields.COPY_LIMIT.name
    if op_of(values) is fields.VERTEX and limit in blank and values[limit] == 0:
        raise Rejected(
            "bad_schema",
            "a max_copies of 0 drains the vertex, but may be unset: declare it optional",
        )
    return {
        name: value
        for name, value in values.items()
        if (name not in blank or name in _ZERO_IS_A_VALUE)
        and (value is not None or name in _NULL_IS_A_VALUE)
    }
