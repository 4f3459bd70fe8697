"""Encodes and decodes the state topic's records, which docs/reference/state.md describes."""

import re
import secrets
import struct
import zlib
from typing import Final, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError, field_validator

from streamcover.engine.views import LATEST_STATE_VERSION, STATE_VERSION
from streamcover.kafka.fetch import Cursor
from streamcover.kafka.protocol import NO_EPOCH, NO_TOPIC_ID
from streamcover.routing.expiry import Expiry
from streamcover.rows.store import RowData
from streamcover.wire.connect import OutputFormat
from streamcover.wire.records import Signal

FORMAT: Final = 3
"""The latest format. Only chunks of tables' rows use it, so older releases can open the rest."""
HEAD_KEY: Final = b"head"
CHUNK_OVERHEAD: Final = 256
"""Bytes that are added to each chunk's size, so that many small ones also lead to a snapshot."""

Side = Literal["a", "b"]

_MAGIC: Final = b"SCST"
_ENVELOPE: Final = struct.Struct(">4sHI")
_CHAIN: Final = struct.Struct(">Q")
_ROWS: Final = b"r"
_CHUNK_KEY: Final = re.compile(rb"([ab])/(0|[1-9][0-9]{0,18})")


class DamagedRecord(ValueError):
    """A state record is corrupt. The message continues a sentence that starts "the record"."""


class NewerRecord(ValueError):
    """A later release wrote a state record. The message is worded like DamagedRecord's."""


def new_chain() -> int:
    """Return a random id that is small enough for any JSON reader to keep exact."""
    return secrets.randbits(52)


class Position(BaseModel):
    """An offset in a topic. `id` tells it from a recreated topic, unless it is None."""

    model_config = ConfigDict(frozen=True, strict=True)

    id: str | None
    offset: NonNegativeInt
    epoch: int = NO_EPOCH
    """In the input, the leader epoch of the record before `offset`."""

    @property
    def cursor(self) -> Cursor:
        return Cursor(self.offset, self.epoch)

    @field_validator("id")
    @classmethod
    def _zero_is_no_id(cls, value: str | None) -> str | None:
        """On a cluster with no topic ids, the first release stored an id of all zeros."""
        return None if value == NO_TOPIC_ID.hex() else value


class Parent(BaseModel):
    """The chain that a snapshot replaced.

    Its `chunks` chunks give the same state as the first `length` chunks of the new chain.
    """

    model_config = ConfigDict(frozen=True, strict=True)

    chain: NonNegativeInt
    chunks: NonNegativeInt
    length: NonNegativeInt


class Rebuild(BaseModel):
    """Subscribers have been told that the partition is being rebuilt, and await the end of that."""

    model_config = ConfigDict(frozen=True, strict=True)

    wait: float = Field(ge=0, allow_inf_nan=False)
    """The seconds that producers get to send their graphs, once the partition is running."""
    replaying: bool = False
    """Whether the rebuild reads old input again."""

    @property
    def signal(self) -> Signal:
        return "replaying" if self.replaying else "rebuilding"


class Head(BaseModel):
    """The last state record of every transaction: where the partition stands.

    The state is a chain of `chunks` records: a snapshot's, if there is one, and then the journal's.
    """

    model_config = ConfigDict(frozen=True, strict=True)

    engine: NonNegativeInt = STATE_VERSION
    """The latest version of engine data that the partition has written."""
    group: str
    partition: NonNegativeInt
    partitions: NonNegativeInt
    spread: NonNegativeInt = 0
    """The number of engines among which each graph is divided, or 0 with no router."""
    seq: NonNegativeInt = 0
    inputs: dict[str, Position]
    """The position of the next record to read from each input log."""
    output_topic: str
    output_format: OutputFormat = "plain"
    assignment_topic: str | None = None
    outputs: dict[str, Position]
    """Where this partition's writes to each log end. A former assignment topic stays listed."""
    clock: tuple[int, int] | None = None
    """The latest event time from the input and the wall time at that moment, in ms."""
    expiry: Expiry | None = None
    """With a spread, the `ttl` that this state follows, whatever the settings say."""
    rebuild: Rebuild | None = None
    moving: bool = False
    """A move has begun to publish a cover that differs from this state's, and has not ended."""
    moved_from: str | None = None
    """After a move from another deployment, a digest of that deployment's heads."""

    chain: NonNegativeInt = Field(default_factory=new_chain)
    side: Side = "a"
    start: NonNegativeInt = 0
    """No chunk of the chain lies below this offset, unless the topic has been mirrored."""
    chunks: NonNegativeInt = 0
    stale: NonNegativeInt = 0
    """The other side's keys below this index still need tombstones."""
    snapshot_bytes: NonNegativeInt = 0
    snapshot_items: NonNegativeInt = 0
    journal_bytes: NonNegativeInt = 0
    parent: Parent | None = None
    """It lets a standby of the previous chain switch to this one without loading the snapshot."""
    released: bool = False
    """The owner has given the partition up, and will write no more."""

    @property
    def other_side(self) -> Side:
        return "b" if self.side == "a" else "a"


class Chunk(NamedTuple):
    chain: int
    data: bytes
    """A RowData holds tables' rows. Plain bytes belong to the engine or the router."""


def weight(chunks: list[bytes]) -> int:
    return sum(map(len, chunks)) + CHUNK_OVERHEAD * len(chunks)


def chunk_key(side: Side, index: int) -> bytes:
    return f"{side}/{index}".encode()


def parse_chunk_key(key: bytes | None) -> tuple[str, int] | None:
    """Return the side and the index, or None if this is not a chunk's key."""
    match = _CHUNK_KEY.fullmatch(key or b"")
    return (match[1].decode(), int(match[2])) if match else None


def encode_head(head: Head) -> bytes:
    return _seal(HEAD_KEY, head.model_dump_json().encode())


def decode_head(value: bytes | None) -> Head:
    try:
        head = Head.model_validate_json(_unseal(HEAD_KEY, value)[1])
    except ValidationError as error:
        raise DamagedRecord("is not a valid head") from error
    if head.engine > LATEST_STATE_VERSION:
        raise NewerRecord(
            f"has engine state of version {head.engine}, and this release reads up to "
            f"{LATEST_STATE_VERSION}"
        )
    return head


def encode_chunk(key: bytes, chunk: Chunk) -> bytes:
    if isinstance(chunk.data, RowData):
        return _seal(key, _CHAIN.pack(chunk.chain) + _ROWS + chunk.data, FORMAT)
    return _seal(key, _CHAIN.pack(chunk.chain) + chunk.data)


def decode_chunk(key: bytes, value: bytes | None) -> Chunk:
    version, body = _unseal(key, value)
    if len(body) < _CHAIN.size:
        raise DamagedRecord("is cut short")
    chain, data = _CHAIN.unpack_from(body)[0], body[_CHAIN.size :]
    if version > 1 and not data.startswith(_ROWS):
        raise DamagedRecord("holds an unknown kind of data")
    return Chunk(chain, RowData(data[1:]) if version > 1 else data)


def _seal(key: bytes, body: bytes, version: int = 1) -> bytes:
    return _ENVELOPE.pack(_MAGIC, version, _checksum(key, body, version)) + body


def _checksum(key: bytes, body: bytes, version: int) -> int:
    """The version is included, so that damage cannot turn one kind of chunk into the other."""
    return zlib.crc32(body, zlib.crc32(key, version - 1))


def _unseal(key: bytes, value: bytes | None) -> tuple[int, bytes]:
    if value is None:
        raise DamagedRecord("has been deleted")
    if len(value) < _ENVELOPE.size or not value.startswith(_MAGIC):
        raise DamagedRecord("is not streamcover state")
    _, version, checksum = _ENVELOPE.unpack_from(value)
    if version > FORMAT:
        raise NewerRecord(f"has format version {version}, and this release reads up to {FORMAT}")
    body = value[_ENVELOPE.size :]
    if version < 1 or _checksum(key, body, version) != checksum:
        raise DamagedRecord("fails its checksum")
    return version, body
