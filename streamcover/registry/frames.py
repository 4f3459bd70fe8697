"""Where a record says which schema it was written with: before its bytes, or in a header."""

from typing import Final, Literal, NamedTuple
from uuid import UUID

from streamcover.wire.decoder import Record, header_of
from streamcover.wire.document import is_framed

Side = Literal["key", "value"]
SchemaId = int | UUID

_ID_END: Final = 5
_GUID_END: Final = 17


class Frame(NamedTuple):
    schema: SchemaId
    body: bytes
    """For Protobuf it starts with the message's indexes."""


def frame_of(record: Record, side: Side) -> Frame | None:
    data = record.key if side == "key" else record.value
    if data is None:
        return None
    if header := header_of(record, f"__{side}_schema_id"):
        data = header + data
        if data[0] == 1 and len(header) >= _GUID_END:
            return Frame(UUID(bytes=data[1:_GUID_END]), data[_GUID_END:])
    return Frame(int.from_bytes(data[1:_ID_END]), data[_ID_END:]) if is_framed(data) else None
