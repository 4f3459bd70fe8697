"""Cuts fetched bytes into record batches, and tells committed ones from aborted ones."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any, Final, Literal, NamedTuple, Protocol

from aiokafka import errors
from aiokafka.record.control_record import ABORT_MARKER, COMMIT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy

_HEADER: Final = struct.Struct(">qiib4xhiqqq6xi")
_LENGTH_END: Final = 12
_APPEND_TIME: Final = 0x08
_TRANSACTIONAL: Final = 0x10
_CONTROL: Final = 0x20
_DELETE_HORIZON: Final = 0x40
_CODEC_AT, _CODEC_BITS, _SNAPPY = 22, 0x07, 2
_SNAPPY_HEADER: Final = b"\x82SNAPPY\0" + struct.pack(">ii", 1, 1)
_SNAPPY_MAGIC: Final = _SNAPPY_HEADER[:8]


class KafkaRecord(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class RecordBatch(NamedTuple):
    """A producer's batch as the broker stores it, still packed. It spans `offset` up to `end`."""

    kind: Literal["records", "aborted", "control", "damaged"]
    data: bytes | memoryview
    offset: int
    end: int
    length: int
    """The number of records. After compaction, that can be less than the number of offsets."""
    timestamp: int
    """The timestamp of the first record."""
    latest: int
    """The latest of its records' timestamps."""
    epoch: int
    """The epoch of the leader that appended the batch."""

    def unpack(self, start: int = 0) -> list[KafkaRecord]:
        """Its records from the offset `start` on."""
        records = _unpack(self.data)
        return records if self.offset >= start else [r for r in records if r.offset >= start]


def split(data: bytes, aborted: Iterable[tuple[int, int]], position: int) -> list[RecordBatch]:
    """The whole batches that reach past `position`.

    `aborted` has the producer and the first offset of each aborted transaction. A batch that
    fails its checksum is the last, since nothing can be said of the transactions after it.
    """
    ahead = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    batches: list[RecordBatch] = []
    view, at = memoryview(data), 0
    while at + _HEADER.size <= len(data):
        offset, size, epoch, magic, flags, last, first_time, last_time, producer, length = (
            _HEADER.unpack_from(data, at)
        )
        after, end = at + _LENGTH_END + size, offset + last + 1
        if after > len(data):
            break
        if magic != 2:
            raise errors.UnsupportedForMessageFormatError("records from before Kafka 0.11")
        packed, at = view[at:after], after
        if not DefaultRecordBatch(packed).validate_crc():
            end = max(end, offset + 1)
            if end <= position:
                continue
            return [*batches, RecordBatch("damaged", packed, offset, end, 0, -1, -1, epoch)]
        while ahead and ahead[-1][1] < end:
            aborting.add(ahead.pop()[0])
        kind: Literal["records", "aborted", "control"] = "records"
        if flags & _CONTROL:
            kind = "control"
            if producer in aborting and _ends_transaction(packed):
                aborting.remove(producer)
        elif flags & _TRANSACTIONAL and producer in aborting:
            kind = "aborted"
        if end > position:
            timestamp = last_time if flags & _APPEND_TIME else first_time
            if flags & _DELETE_HORIZON and length:
                # Compaction has put the time at which tombstones expire in that field (KIP-534).
                timestamp = _unpack(packed)[0].timestamp or 0
            batches.append(
                RecordBatch(kind, packed, offset, end, length, timestamp, last_time, epoch)
            )
    return batches


def _ends_transaction(control_batch: memoryview) -> bool:
    """Whether a control batch is a commit or abort marker.

    Compaction can leave a marker with no record, and some brokers write other control records too.
    """
    keys = [record.key or b"" for record in _unpack(control_batch)]
    return not keys or (len(keys[0]) >= 4 and ControlRecord.parse(keys[0]) in _MARKERS)


_MARKERS: Final = (ABORT_MARKER, COMMIT_MARKER)


def _unpack(data: bytes | memoryview) -> list[KafkaRecord]:
    """Decode a batch, even if a header's name is not UTF-8, which only aiokafka refuses."""
    data = _with_usual_snappy_header(data)
    try:
        return list(DefaultRecordBatch(data))
    except UnicodeDecodeError:
        lenient = _DefaultRecordBatchPy(data)
        lenient._maybe_uncompress()
        lenient._buffer = _LenientBytes(lenient._buffer)
        return list(lenient)


def _with_usual_snappy_header(data: bytes | memoryview) -> bytes | memoryview:
    """Repair a Snappy header whose version fields are little-endian, which aiokafka cannot read."""
    if data[_CODEC_AT] & _CODEC_BITS != _SNAPPY:
        return data
    start, end = _HEADER.size, _HEADER.size + len(_SNAPPY_HEADER)
    header = bytes(data[start:end])
    if header == _SNAPPY_HEADER or not header.startswith(_SNAPPY_MAGIC):
        return data
    return b"".join([data[:start], _SNAPPY_HEADER, data[end:]])


class _LenientBytes(bytearray):
    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _LenientBytes(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return super().decode(encoding, "replace")
