"""The schemas that a stage's records need: looked up ahead, then used with no I/O."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from math import inf
from typing import Any, Final, NamedTuple

from streamcover.errors import StreamcoverError
from streamcover.intake import Unreadable
from streamcover.registry.formats import Format
from streamcover.registry.frames import Frame, SchemaId, Side, frame_of
from streamcover.registry.settings import RegistrySettings
from streamcover.text import quoted
from streamcover.wire.decoder import Record
from streamcover.wire.document import to_json
from streamcover.wire.events import is_event
from streamcover.wire.reasons import Rejected

log = logging.getLogger(__name__)

_MAX_PAUSE: Final = 5
_SAY_SECONDS: Final = 60
_SECOND_LOOK: Final = 0.5
"""A registry's replica can be a moment behind the one that gave the id out."""
_UNKNOWN_SECONDS: Final = 60
_AS_FRAMED: Final = b"\0\0\0\0\1"
"""Marks a key as JSON, where plain text would name a graph."""
_NULL_IS_A_VALUE: Final = ("capacity", "max_copies")
_ZERO_IS_A_VALUE: Final = ("id", "u", "v", "source", "target", "graph", "cost", "op")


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
    def __init__(self, settings: RegistrySettings, *, reads_keys: bool) -> None:
        self.problem: str | None = None
        """Why a lookup is waiting, if one is."""
        self._settings, self._client = settings, client()
        self._sides: tuple[Side, ...] = ("key", "value") if reads_keys else ("value",)
        self._known: dict[SchemaId, Format | str | None] = {}
        self._expiry: dict[SchemaId, float] = {}
        self._lock = asyncio.Lock()

    async def learn(self, records: Iterable[Record]) -> bool:
        """Wait until the registry has answered for all of them. Say if it had to be asked."""
        frames = (frame_of(record, side) for record in records for side in self._sides)
        wanted = [each for each in {f.schema for f in frames if f} if self._lacks(each)]
        for schema in wanted:
            async with self._lock:
                if self._lacks(schema):
                    await self._learn(schema)
        return bool(wanted)

    def readable(self, records: Sequence[Record], is_table: Callable[[int], bool]) -> list[Record]:
        """The records with JSON for keys and values. Any thread may call it."""
        return [self._readable(record, is_table(n)) for n, record in enumerate(records)]

    def _lacks(self, schema: SchemaId) -> bool:
        return schema not in self._known or time.monotonic() > self._expiry.get(schema, inf)

    async def _learn(self, schema: SchemaId) -> None:
        found = await self._patiently(schema)
        if isinstance(found, str):
            await asyncio.sleep(_SECOND_LOOK)
            found = await self._patiently(schema)
        self._known[schema] = found
        self._expiry.pop(schema, None)
        if isinstance(found, str):
            self._expiry[schema] = time.monotonic() + _UNKNOWN_SECONDS

    async def _patiently(self, schema: SchemaId) -> Format | str | None:
        pause, said = 0.1, -inf
        try:
            while True:
                try:
                    found: Format | str | None = await self._client.look_up(self._settings, schema)
                except self._client.RegistryDown as error:
                    if str(error) != self.problem or time.monotonic() - said > _SAY_SECONDS:
                        facts, said = {"schema": str(schema)}, time.monotonic()
                        log.warning("input waits for the Schema Registry: %s", error, extra=facts)
                    self.problem = str(error)
                    await asyncio.sleep(pause := min(2 * pause, _MAX_PAUSE))
                else:
                    return found
        finally:
            self.problem = None

    def _readable(self, record: Any, table: bool) -> Record:
        key, value = record.key, record.value
        try:
            if (frame := frame_of(record, "value")) and (read := self._read(frame, "value")):
                document, blank = read
                if isinstance(document, dict) and (not table or is_event(document)):
                    value = to_json(_as_event(document, blank))
                else:
                    value = to_json({"schema": {}, "payload": document})
            frame = frame_of(record, "key") if "key" in self._sides else None
            if frame and (read := self._read(frame, "key")):
                key = _AS_FRAMED + to_json(read[0])
        except Rejected as problem:
            return Unreadable(problem)
        except TypeError:
            return Unreadable(Rejected("bad_schema", "the record holds a value that JSON cannot"))
        return Readable(key, value, record.timestamp, record.headers)

    def _read(self, frame: Frame, side: Side) -> tuple[Any, frozenset[str]] | None:
        """None leaves it as it is. A binary key may only look as if it had a schema."""
        found = self._known.get(frame.schema, "it has not been looked up")
        if found is None or (isinstance(found, str) and (side == "key" or frame.body[:1] == b"{")):
            return None
        if isinstance(found, str):
            raise Rejected("bad_schema", f"the value has the schema {frame.schema}, but {found}")
        try:
            return found.read(frame.body)
        except Exception as error:
            problem = quoted(str(error) or type(error).__name__, 200)
            message = f"the {side} does not fit its schema {frame.schema}: {problem}"
            raise Rejected("bad_schema", message) from None


def _as_event(fields: dict[str, Any], blank: frozenset[str]) -> dict[str, Any]:
    """These formats cannot leave a field out, so they say null, or in Protobuf its default."""
    is_vertex = str(fields.get("op")).lower() == "vertex"
    if is_vertex and "max_copies" in blank and fields["max_copies"] == 0:
        raise Rejected(
            "bad_schema",
            "a max_copies of 0 drains the vertex, but may be unset: declare it optional",
        )
    return {
        name: value
        for name, value in fields.items()
        if (name not in blank or name in _ZERO_IS_A_VALUE)
        and (value is not None or name in _NULL_IS_A_VALUE)
    }
