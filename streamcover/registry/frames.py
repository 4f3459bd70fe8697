"""Finds the id of the schema that a record was written with, before its bytes or in a header."""

from typing import Final, Literal, NamedTuple
from uuid import UUID

from streamcover.wire.decoder import Record, header_of
from streamcover.wire.document import is_framed

Side = Literal["key", "value"]
SchemaId = int | UUID

_ID_END: Final = 5
_GUID_END: Final = 17
_GLUE_STARTS: Final = (b"\3\0", b"\3\5")
"""Glue writes its version, whether the rest is compressed, and a UUID."""
_GLUE_END: Final = 18
_LONG_ID_END: Final = 9
"""Apicurio writes an id of eight bytes, before the value or in one of these headers."""
_APICURIO_HEADERS: Final = ("apicurio.value.globalId", "apicurio.value.contentId")


class Frame(NamedTuple):
    schema: SchemaId
    body: bytes
    """The encoded record. For Protobuf, it starts with the path to its message type."""


def frame_of(record: Record, side: Side) -> Frame | None:
    data = record.key if side == "key" else record.value
    if data is None:
        return None
    if header := header_of(record, f"__{side}_schema_id"):
        data = header + data
        if data[0] == 1 and len(header) >= _GUID_END:
            return Frame(UUID(bytes=data[1:_GUID_END]), data[_GUID_END:])
    if not is_framed(data):
        return None
    return Frame(int.from_bytes(data[1:_ID_END], signed=True), data[_ID_END:])


def other_framing(record: Record) -> str | None:
    """The name of the registry that framed the value, if it is one that is not supported."""
    data = record.value or b""
    if data.startswith(_GLUE_STARTS) and len(data) > _GLUE_END:
        return "AWS Glue"
    in_header = any(header_of(record, name) for name in _APICURIO_HEADERS)
    if (in_header and data and not data.lstrip().startswith(b"{")) or (
        data.startswith(bytes(_ID_END)) and any(data[_ID_END:_LONG_ID_END])
    ):
        return "Apicurio"
    return None
