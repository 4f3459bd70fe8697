"""A client of one cluster: its channels, and what it knows of brokers, leaders and coordinators."""

import asyncio
import random
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any, Final, Literal, NamedTuple, Self

from aiokafka import errors
from aiokafka.protocol.coordination import FindCoordinatorRequest

from streamcover.errors import StreamcoverError
from streamcover.kafka.channel import (
    Address,
    BrokerConnection,
    Channel,
    bootstrap_addresses,
    sign_in_options,
)
from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.diagnosis import ConnectionProblem, diagnose
from streamcover.kafka.errors import check
from streamcover.kafka.protocol import NO_EPOCH, NO_TOPIC_ID, DescribeTopics
from streamcover.kafka.retry import retrying
from streamcover.text import quoted

REQUEST_SECONDS: Final = 20
DEFAULT_RECORD_LIMIT: Final = 1_048_588
TOPIC_NAME: Final = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
# Each operation's bit in Kafka's AclOperation.
_OPERATIONS: Final = {
    "Read": 3,
    "Write": 4,
    "Create": 5,
    "Delete": 6,
    "Describe": 8,
    "DescribeConfigs": 10,
}
_THROTTLED: Final[dict[int, "Throttled"]] = {0: "produce", 1: "fetch"}
_LEADERS_MAX_AGE: Final = 300
_DOUBT_SECONDS: Final = 2

Throttled = Literal["fetch", "produce", "other"]
Coordinator = Literal["group", "transaction"]


class Leader(NamedTuple):
    broker: int
    """-1 while there is none."""
    epoch: int = NO_EPOCH


@dataclass(frozen=True)
class Topic:
    """What a broker says about a topic name."""

    name: str
    leaders: Mapping[int, Leader] = field(default_factory=dict)
    """Empty if there is no such topic."""
    replicas: int = 0
    id: str | None = None
    """Differs after the topic is deleted and made again. Topics have had ids since Kafka 2.8."""
    configs: Mapping[str, str] = field(default_factory=dict)
    """Empty if they were not asked for, or may not be read."""
    hosts: frozenset[int] = frozenset()
    """The brokers that hold its replicas, be they up or down."""
    visible: bool = True
    """False when the ACLs do not let us know whether it exists."""
    rights: frozenset[str] | None = None
    """The operations that we may perform. None if not asked for, or before Kafka 2.3."""

    @property
    def partitions(self) -> int:
        return len(self.leaders)

    @property
    def record_limit(self) -> int:
        return int(self.configs.get("max.message.bytes", DEFAULT_RECORD_LIMIT))

    def allows(self, operation: str) -> bool:
        return self.visible and (self.rights is None or operation in self.rights)

    def replaces(self, earlier_id: str | None) -> bool:
        """Whether it is surely another topic. One gets its first id when its cluster upgrades."""
        return None not in (self.id, earlier_id) and self.id != earlier_id


def checked_topic_name(name: str) -> str:
    if not TOPIC_NAME.fullmatch(name):
        raise StreamcoverError(
            f"{quoted(name)} is not a topic name: use up to 249 letters, digits, '.', '_' and '-'"
        )
    return name


class Cluster:
    """Connects on demand, and can be used again after `close`. It never creates a topic unasked.

    A broker takes a connection's requests in turn, and throttles the connection as a whole. So
    requests that must not wait for each other name different `channel`s.
    """

    def __init__(
        self,
        settings: ConnectionSettings,
        client_id: str = "streamcover",
        *,
        timeout: float = REQUEST_SECONDS,
        on_throttle: Callable[[Throttled, float], None] = lambda kind, seconds: None,
    ) -> None:
        self.timeout = timeout
        self.brokers: dict[int, Address] = {}
        """Those that were up when the cluster last said."""
        self.controller = -1
        self.losses: Counter[str] = Counter()
        """By channel, the requests that got no answer."""
        self.throttled_until = -inf
        self._settings, self._client_id, self._on_throttle = settings, client_id, on_throttle
        self._options: dict[str, Any] | None = None
        self._channels: dict[tuple[Address, str], Channel] = {}
        self._informant: Address | None = None
        self._leaders: dict[str, tuple[float, Mapping[int, Leader]]] = {}
        self._seen: set[str] = set()
        self._coordinators: dict[tuple[Coordinator, str], int] = {}

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def connect(self) -> None:
        """Sign in unless that is done, or raise `ConnectionProblem` with the cause."""
        if self.brokers:
            return
        self._options = sign_in_options(self._settings)
        try:
            await self.describe([])
        except BaseException as error:
            self.close()
            if not isinstance(error, errors.KafkaConnectionError):
                raise
            raise await diagnose(self._settings) or ConnectionProblem(
                f"lost the connection to {self._settings.bootstrap_servers}", retriable=True
            ) from error

    def close(self) -> None:
        channels, self._channels = self._channels, {}
        self.brokers = {}
        self._leaders.clear()
        self._coordinators.clear()
        for channel in channels.values():
            channel.close()

    async def send(
        self, broker: int, request: Any, channel: str = "control", *, wait: float = 0
    ) -> Any:
        """Send a request that is safe to repeat. The broker may hold it for `wait` seconds."""
        if broker not in self.brokers:
            raise errors.NodeNotReadyError(f"broker {broker} is down")
        return await self._send(self.brokers[broker], request, channel, wait)

    async def ask(self, request: Any) -> Any:
        """Send to whichever broker answers. The bootstrap servers come last: all may have moved."""
        known = random.sample(list(self.brokers.values()), len(self.brokers))
        known.sort(key=lambda address: address != self._informant)
        *others, last = dict.fromkeys([*known, *bootstrap_addresses(self._settings)])
        for address in others:
            self._informant = address
            try:
                return await self._send(address, request, "control", 0)
            except errors.KafkaConnectionError:
                continue
        self._informant = last
        return await self._send(last, request, "control", 0)

    async def unthrottled(self, channel: str) -> None:
        """Wait until every broker would take a request on the channel at once."""
        if (seconds := self.throttle_left(channel)) > 0:
            await asyncio.sleep(seconds)

    def throttle_left(self, channel: str) -> float:
        ends = (c.throttled_until for (_, name), c in self._channels.items() if name == channel)
        return max(0, max(ends, default=0) - time.monotonic())

    async def describe(
        self,
        names: Iterable[str],
        *,
        rights: bool = False,
        broker: int | None = None,
        expected: bool = False,
    ) -> dict[str, Topic]:
        """Is slow to believe that a topic is missing, if it is `expected` or was there before.

        A broker that has just started under ZooKeeper answers before it has heard of any topic.
        """
        request = DescribeTopics(list(names), rights=rights)
        deadline = time.monotonic() + _DOUBT_SECONDS
        while True:
            topics = await self._describe(request, broker)
            missing = {
                name for name, topic in topics.items() if topic.visible and not topic.leaders
            }
            doubted = missing if expected else missing & self._seen
            if not doubted or time.monotonic() >= deadline:
                self._seen = (self._seen | topics.keys()) - missing
                return topics
            await asyncio.sleep(_DOUBT_SECONDS / 10)

    async def _describe(self, request: DescribeTopics, broker: int | None) -> dict[str, Topic]:
        response = await (self.ask(request) if broker is None else self.send(broker, request))
        if not response.brokers:
            raise errors.KafkaConnectionError("the cluster lists no broker yet")
        self.brokers = {node: Address(host, port) for node, host, port, *_ in response.brokers}
        self.controller = response.controller_id
        topics = {fields["topic"]: _topic(fields) for fields in response.to_object()["topics"]}
        now = time.monotonic()
        self._leaders |= {name: (now, topic.leaders) for name, topic in topics.items()}
        return topics

    async def leader(self, topic: str, partition: int) -> Leader:
        learnt_at, leaders = self._leaders.get(topic, (-inf, {}))
        if partition not in leaders or time.monotonic() - learnt_at > _LEADERS_MAX_AGE:
            described = (await self.describe([topic]))[topic]
            if not described.visible:
                raise errors.TopicAuthorizationFailedError(topic)
            leaders = described.leaders
        if partition not in leaders:
            raise errors.UnknownTopicOrPartitionError(topic)
        if leaders[partition].broker < 0:
            raise errors.LeaderNotAvailableError(topic)
        return leaders[partition]

    async def coordinator(self, kind: Coordinator, key: str) -> int:
        if (kind, key) not in self._coordinators:
            response = await self.ask(FindCoordinatorRequest(key, int(kind == "transaction")))
            check(response.error_code, key)
            self.brokers[response.coordinator_id] = Address(response.host, response.port)
            self._coordinators[kind, key] = response.coordinator_id
        return self._coordinators[kind, key]

    async def coordinate(
        self,
        kind: Coordinator,
        key: str,
        request: Any,
        verify: Callable[[Any], None] | None = None,
        channel: str = "control",
    ) -> Any:
        """Have a coordinator answer, however long that takes. `verify` raises a reply's errors."""

        async def attempt() -> Any:
            response = await self.send(await self.coordinator(kind, key), request, channel)
            if verify:
                verify(response)
            else:
                check(response.error_code, key)
            return response

        return await retrying(f"reach the coordinator of {key}", attempt, self.forget)

    def forget(self) -> None:
        """Look up leaders and coordinators afresh, and at any broker: the last may be cut off."""
        self._leaders.clear()
        self._coordinators.clear()
        self._informant = None

    async def _send(self, address: Address, request: Any, name: str, wait: float) -> Any:
        if (channel := self._channels.get((address, name))) is None:
            channel = Channel(address, self._dial, self.timeout, partial(self._note_loss, name))
            self._channels[address, name] = channel
        response = await channel.send(request, wait)
        if throttle := getattr(response, "throttle_time_ms", 0):
            self.throttled_until = max(self.throttled_until, channel.throttled_until)
            self._on_throttle(_THROTTLED.get(request.API_KEY, "other"), throttle / 1000)
        return response

    def _dial(self, address: Address) -> BrokerConnection:
        self._options = self._options or sign_in_options(self._settings)
        return BrokerConnection(address, self._client_id, self._options)

    def _note_loss(self, channel: str) -> None:
        """Whatever forgot one connection has most likely forgotten the idle ones too."""
        self.losses[channel] += 1
        for each in self._channels.values():
            each.drop_if_idle()


def _topic(fields: dict[str, Any]) -> Topic:
    name, code, partitions = fields["topic"], fields["error_code"], fields["partitions"]
    visible = code != errors.TopicAuthorizationFailedError.errno
    if visible and code != errors.UnknownTopicOrPartitionError.errno:
        check(code, name)
    bits = fields.get("operations", -1)
    rights = frozenset(operation for operation, bit in _OPERATIONS.items() if bits >> bit & 1)
    # Brokers that do not know of topic ids can also report leader epochs that are out of date.
    modern, topic_id = "topic_id" in fields, fields.get("topic_id", NO_TOPIC_ID)
    return Topic(
        name=name,
        leaders={
            each["partition"]: Leader(each["leader"], each["leader_epoch"] if modern else NO_EPOCH)
            for each in partitions
        },
        replicas=min((len(partition["replicas"]) for partition in partitions), default=0),
        id=None if topic_id == NO_TOPIC_ID else topic_id.hex(),
        hosts=frozenset(broker for partition in partitions for broker in partition["replicas"]),
        visible=visible,
        rights=rights if bits >= 0 else None,
    )
