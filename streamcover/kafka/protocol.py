"""The requests, and the versions of requests, that aiokafka lacks."""

from io import BytesIO
from struct import Struct, unpack
from typing import Any

from aiokafka.protocol import admin, fetch, transaction
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
    UnsignedVarInt32,
)

from streamcover.kafka.credentials import SASL_EXCHANGE

NO_TOPIC_ID = bytes(16)
NO_EPOCH = -1


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(16)

    @staticmethod
    def repr(value: bytes) -> str:
        return value.hex()


class _Partitions:
    """A topic's partitions in a Metadata answer: number, leader, epoch, hosts and hosts in sync.

    They are read by hand because aiokafka's decoder takes ten times as long, and a replica reads
    thousands of them every few seconds.
    """

    def __init__(self, version: int) -> None:
        self._version = version
        self._start = Struct(">2xiii" if version >= 7 else ">2xii")

    def decode(self, data: BytesIO) -> list[tuple[Any, ...]]:
        version, rows = self._version, []
        for _ in range(self._length(data)):
            number, leader, *epoch = self._start.unpack(data.read(self._start.size))
            hosts, in_sync = self._brokers(data), self._brokers(data)
            if version >= 5:
                self._brokers(data)  # Skip the list of offline brokers.
            if version >= 9:
                TaggedFields.decode(data)
            rows.append((number, leader, epoch[0] if epoch else NO_EPOCH, hosts, in_sync))
        return rows

    def repr(self, value: object) -> str:
        return repr(value)

    def _length(self, data: BytesIO) -> int:
        return int(UnsignedVarInt32.decode(data) - 1 if self._version >= 9 else Int32.decode(data))

    def _brokers(self, data: BytesIO) -> tuple[int, ...]:
        count = self._length(data)
        return unpack(f">{count}i", data.read(4 * count)) if count > 0 else ()


def _response(version: int) -> Any:
    flexible = version >= 9
    array, text = (CompactArray, CompactString("utf-8")) if flexible else (Array, String("utf-8"))
    tags = [("tags", TaggedFields)] if flexible else []
    broker = [("node_id", Int32), ("host", text), ("port", Int32), ("rack", text), *tags]
    topic = [
        ("error_code", Int16),
        ("topic", text),
        *([("topic_id", _Uuid)] if version >= 10 else []),
        ("is_internal", Boolean),
        ("partitions", _Partitions(version)),
        *([("operations", Int32)] if version >= 8 else []),
        *tags,
    ]
    return Schema(
        ("throttle_time_ms", Int32),
        ("brokers", array(*broker)),
        ("cluster_id", text),
        ("controller_id", Int32),
        ("topics", array(*topic)),
        *([("cluster_operations", Int32)] if version >= 8 else []),
        *tags,
    )


_SWITCHES = (
    ("allow_auto_topic_creation", Boolean),
    ("include_cluster_operations", Boolean),
    ("include_topic_operations", Boolean),
)


class _Response4(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 4
    SCHEMA = _response(4)


class _Response8(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 8
    SCHEMA = _response(8)


class _Response10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = _response(10)


class _Request4(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 4
    RESPONSE_TYPE = _Response4
    SCHEMA = Schema(("topics", Array(String("utf-8"))), _SWITCHES[0])


class _Request8(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 8
    RESPONSE_TYPE = _Response8
    SCHEMA = Schema(("topics", Array(String("utf-8"))), *_SWITCHES)


class _Request10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _Response10
    SCHEMA = Schema(
        (
            "topics",
            CompactArray(("id", _Uuid), ("name", CompactString("utf-8")), ("tags", TaggedFields)),
        ),
        *_SWITCHES,
        ("tags", TaggedFields),
    )


class DescribeTopics(Request[_Request4 | _Request8 | _Request10]):  # type: ignore[misc]
    """Metadata that never creates a topic. Version 8 adds rights, and 10 adds topic ids."""

    API_KEY = 3

    def __init__(self, names: list[str], *, rights: bool) -> None:
        self._names, self._rights = names, rights

    def build(self, struct: Any) -> Any:
        if struct is _Request10:
            topics = [(NO_TOPIC_ID, name, dict[int, bytes]()) for name in self._names]
            return struct(topics, False, False, self._rights, {})
        if struct is _Request8:
            return struct(self._names, False, False, self._rights)
        return struct(self._names, False)


class Fetch(Request[fetch.FetchRequest_v5 | fetch.FetchRequest_v11]):  # type: ignore[misc]
    """A fetch that only the leader of the given epoch will answer (KIP-320).

    `topics` has, for each topic, every partition's number, leader epoch, offset and size limit.
    Given a `rack`, the leader may name another broker to fetch from, which will answer too.
    """

    API_KEY = 1

    def __init__(
        self,
        topics: dict[str, list[tuple[int, int, int, int]]],
        *,
        wait: float,
        max_bytes: int,
        committed: bool,
        rack: str = "",
    ) -> None:
        self._topics, self._rack = topics, rack
        self._limits = -1, round(wait * 1000), 1, max_bytes, int(committed)

    def build(self, struct: Any) -> Any:
        if struct is fetch.FetchRequest_v5:
            plain = [
                (name, [(number, offset, -1, size) for number, _, offset, size in partitions])
                for name, partitions in self._topics.items()
            ]
            return struct(*self._limits, plain)
        topics = [
            (name, [(number, epoch, offset, -1, size) for number, epoch, offset, size in rows])
            for name, rows in self._topics.items()
        ]
        return struct(*self._limits, 0, -1, topics, [], self._rack)


class _EpochEndResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 23, 3
    _PARTITION = ("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end", Int64)
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("topics", Array(("topic", String("utf-8")), ("partitions", Array(*_PARTITION)))),
    )


class _EpochEndRequest(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 23, 3
    RESPONSE_TYPE = _EpochEndResponse
    _PARTITION = ("partition", Int32), ("current_leader_epoch", Int32), ("leader_epoch", Int32)
    SCHEMA = Schema(
        ("replica_id", Int32),
        ("topics", Array(("topic", String("utf-8")), ("partitions", Array(*_PARTITION)))),
    )


class FindEpochEnd(Request[_EpochEndRequest]):  # type: ignore[misc]
    """OffsetForLeaderEpoch: where the records that were written in `epoch` end."""

    API_KEY = 23

    def __init__(self, topic: str, partition: int, leader_epoch: int, epoch: int) -> None:
        self._topics = [(topic, [(partition, leader_epoch, epoch)])]

    def build(self, struct: Any) -> Any:
        return struct(-1, self._topics)


class _InitResponse3(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 22, 3
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("error_code", Int16),
        ("producer_id", Int64),
        ("producer_epoch", Int16),
        ("tags", TaggedFields),
    )


class _InitRequest3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 22, 3
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _InitResponse3
    SCHEMA = Schema(
        ("transactional_id", CompactString("utf-8")),
        ("transaction_timeout_ms", Int32),
        ("producer_id", Int64),
        ("producer_epoch", Int16),
        ("tags", TaggedFields),
    )


class InitProducer(Request[transaction.InitProducerIdRequest_v0 | _InitRequest3]):  # type: ignore[misc]
    """Given its `current` id and epoch, a producer gets new ones only if it is not fenced.

    Before Kafka 2.5 it gets them even if it is fenced (KIP-360).
    """

    API_KEY = 22

    def __init__(self, name: str | None, timeout: float, current: tuple[int, int]) -> None:
        self._fields, self._current = (name, round(timeout * 1000)), current

    def build(self, struct: Any) -> Any:
        more = (*self._current, dict[int, bytes]()) if struct is _InitRequest3 else ()
        return struct(*self._fields, *more)


class _Secret:
    def __repr__(self) -> str:
        return SASL_EXCHANGE


class _SignedIn0(_Secret, admin.SaslAuthenticateResponse_v0):  # type: ignore[misc]
    session_lifetime_ms = 0


class _SignedIn1(_Secret, admin.SaslAuthenticateResponse_v1):  # type: ignore[misc]
    pass


class _SignIn0(_Secret, admin.SaslAuthenticateRequest_v0):  # type: ignore[misc]
    RESPONSE_TYPE = _SignedIn0


class _SignIn1(_Secret, admin.SaslAuthenticateRequest_v1):  # type: ignore[misc]
    RESPONSE_TYPE = _SignedIn1


class SignIn(Request[_SignIn0 | _SignIn1]):  # type: ignore[misc]
    """aiokafka's SaslAuthenticate request, in a form that its debug log cannot print."""

    API_KEY = 36

    def __init__(self, request: admin.SaslAuthenticateRequest) -> None:
        self._request = request

    def build(self, struct: Any) -> Any:
        return self._request.build(struct)
