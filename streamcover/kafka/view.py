"""What a process knows of its cluster. It does no I/O.

Any broker answers a request for metadata from its own copy, and a broker that has lost its link to
the controller goes on doing so for ever. Three rules keep such a broker from misleading us.

- Brokers are asked in turn, so news arrives within a few requests.
- A partition's leader is replaced only by one whose epoch is at least as high.
- Epochs cannot order two answers about a topic that is new to us, gone or recreated. Several
  brokers are then asked, and a broker that the others no longer list is not believed.

The cluster's id is kept from the first connection, and every later connection must show it.
"""

import logging
import random
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Final, NamedTuple

from aiokafka import errors

from streamcover.kafka.dialing import Address
from streamcover.kafka.errors import OtherCluster, check
from streamcover.kafka.protocol import NO_EPOCH, NO_TOPIC_ID

log = logging.getLogger(__name__)

DEFAULT_RECORD_LIMIT: Final = 1_048_588
METADATA_SOURCES: Final = 3
"""How many brokers take turns to give us metadata, however large the cluster is."""
_SILENT_SECONDS: Final = 10
"""For this long, an address that did not answer is asked only after all the others."""
# Each operation's bit in Kafka's AclOperation.
_OPERATIONS: Final = {
    "Read": 3,
    "Write": 4,
    "Create": 5,
    "Delete": 6,
    "Alter": 7,
    "Describe": 8,
    "DescribeConfigs": 10,
}


class Leader(NamedTuple):
    broker: int
    """The broker's id, or -1 while the partition has no leader."""
    epoch: int = NO_EPOCH


@dataclass(frozen=True)
class Topic:
    """What a broker says about a topic name."""

    name: str
    leaders: Mapping[int, Leader] = field(default_factory=dict)
    """Each partition's leader. This is empty if there is no such topic."""
    replicas: int = 0
    id: str | None = None
    """The id changes when the topic is deleted and created again. It is None before Kafka 2.8."""
    configs: Mapping[str, str] = field(default_factory=dict)
    """This is empty if the configs were not asked for, or may not be read."""
    hosts: frozenset[int] = frozenset()
    """The brokers that hold its replicas, whether they are up or down."""
    visible: bool = True
    """False when the ACLs do not let us know whether it exists."""
    rights: frozenset[str] | None = None
    """The operations that we may perform. None if not asked for, or before Kafka 2.3."""
    in_sync: Mapping[int, Sequence[int]] = field(default_factory=dict, compare=False)
    """For each partition, the brokers that keep up with its leader."""
    min_in_sync: int = 1
    """How many brokers must be in sync for a write. It is known only if the configs are."""

    @property
    def partitions(self) -> int:
        return len(self.leaders)

    @property
    def record_limit(self) -> int:
        return int(self.configs.get("max.message.bytes", DEFAULT_RECORD_LIMIT))

    def allows(self, operation: str) -> bool:
        return self.visible and (self.rights is None or operation in self.rights)

    def replaces(self, earlier_id: str | None) -> bool:
        """Whether this is surely another topic than the one that had `earlier_id`.

        A missing id proves nothing, since a topic gets its first id when its cluster is upgraded.
        """
        return None not in (self.id, earlier_id) and self.id != earlier_id


class Metadata(NamedTuple):
    """One broker's answer."""

    brokers: dict[int, Address]
    controller: int
    topics: dict[str, Topic]

    @classmethod
    def of(cls, response: Any) -> "Metadata":
        if not response.brokers:
            raise errors.KafkaConnectionError("the cluster lists no broker yet")
        brokers = {node: Address(host, port) for node, host, port, *_ in response.brokers}
        schema = response.SCHEMA
        names = schema.fields[schema.names.index("topics")].array_of.names
        topics = (_topic(dict(zip(names, row, strict=True))) for row in response.topics)
        return cls(brokers, response.controller_id, {topic.name: topic for topic in topics})


class ClusterView:
    """The brokers and topics as they were last heard of, and which addresses to ask next."""

    def __init__(self, bootstrap: Iterable[Address]) -> None:
        self.id: str | None = None
        self.brokers: dict[int, Address] = {}
        """The brokers that were up, according to the latest metadata."""
        self.controller = -1
        self.topics: dict[str, Topic] = {}
        """The latest description of each topic that has been asked about."""
        self.asked_at: dict[str, float] = {}
        """For each topic, when the request for its latest description was sent."""
        self._bootstrap = list(bootstrap)
        self._last_present: dict[str, Topic] = {}
        self._ever_listed: dict[int, Address] = {}
        self._silent_until: dict[Address, float] = {}
        self._foreign: set[Address] = set()
        self._turn = 0
        self._salt = random.random()

    def require_same_cluster(self, address: Address, cluster_id: str | None) -> None:
        self.id = self.id or cluster_id
        if cluster_id in (None, self.id):
            self._foreign.discard(address)
            return
        message = (
            f"{address} now belongs to the Kafka cluster {cluster_id}, and not to {self.id}, so it "
            "is not used. If the cluster was replaced on purpose, restart this process"
        )
        if address not in self._foreign:
            self._foreign.add(address)
            log.warning("%s", message)
        raise OtherCluster(message)

    def metadata_sources(self) -> list[Address]:
        """Every address at which the cluster may answer, in the order in which to try them."""
        listed = sorted(self.brokers.values(), key=lambda address: hash((self._salt, address)))
        first = [address for address in listed if not self.is_silent(address)][:METADATA_SOURCES]
        turn = self._turn % len(first) if first else 0
        known = *first[turn:], *first[:turn], *listed, *self._bootstrap, *self._ever_listed.values()
        return sorted(dict.fromkeys(known), key=self.is_silent)

    def rotate_sources(self) -> None:
        """Have the next broker in turn be asked first."""
        self._turn += 1

    def is_silent(self, address: Address) -> bool:
        return time.monotonic() < self._silent_until.get(address, -inf)

    def note_silent(self, address: Address) -> None:
        self._silent_until[address] = time.monotonic() + _SILENT_SECONDS

    def note_answered(self, address: Address) -> None:
        self._silent_until.pop(address, None)

    def needs_confirming(self, answer: Metadata) -> bool:
        """Whether the answer has a topic that is new, gone or recreated, or an outdated leader."""
        return any(
            name not in self.topics
            or _identity(topic) != _identity(self.topics[name])
            or self._with_newest_leaders(topic) is not topic
            for name, topic in answer.topics.items()
        )

    def agree(self, answers: Mapping[int, Metadata]) -> Metadata:
        """Merge several brokers' answers, leaving out any broker that another no longer lists.

        The remaining answers can still differ for a moment. A topic that exists is then preferred
        to one that does not, and the topic id that we knew to a new one.
        """
        believed = [
            answer
            for broker, answer in answers.items()
            if all(broker in other.brokers for other in answers.values())
        ] or list(answers.values())
        topics = {}
        for name in believed[0].topics:
            known = self._last_present.get(name)
            versions = [answer.topics[name] for answer in believed]
            topic = max(versions, key=lambda t: (bool(t.leaders), bool(known and t.id == known.id)))
            for version in versions:
                topic = _merged(topic, version)
            topics[name] = topic
        return believed[0]._replace(topics=topics)

    def learn(self, answer: Metadata, asked_at: float) -> dict[str, Topic]:
        """Store the answer, and return its topics. Newer leaders that were known are kept."""
        self.brokers, self.controller = answer.brokers, answer.controller
        self._ever_listed |= answer.brokers
        topics = {name: self._with_newest_leaders(topic) for name, topic in answer.topics.items()}
        self.topics |= topics
        self.asked_at |= dict.fromkeys(topics, asked_at)
        self._last_present |= {name: topic for name, topic in topics.items() if topic.leaders}
        return topics

    def _with_newest_leaders(self, topic: Topic) -> Topic:
        return _merged(topic, self._last_present.get(topic.name, topic))


def _identity(topic: Topic) -> tuple[bool, str | None]:
    return bool(topic.leaders), topic.id


def _merged(topic: Topic, other: Topic) -> Topic:
    """Return `topic` with any newer leaders and further partitions that `other` has.

    If there are none, the result is the same object. Epochs start again in a recreated topic, so
    they are compared only under one topic id.
    """
    if topic.id is None or topic.id != other.id or topic.leaders == other.leaders:
        return topic
    newer = {
        number: leader
        for number, leader in other.leaders.items()
        if number not in topic.leaders or leader.epoch > topic.leaders[number].epoch
    }
    return replace(topic, leaders={**topic.leaders, **newer}) if newer else topic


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
            number: Leader(leader, epoch if modern else NO_EPOCH)
            for number, leader, epoch, _, _ in partitions
        },
        replicas=min((len(hosts) for *_, hosts, _ in partitions), default=0),
        id=None if topic_id == NO_TOPIC_ID else topic_id.hex(),
        hosts=frozenset().union(*(hosts for _, _, _, hosts, _ in partitions)),
        visible=visible,
        rights=rights if bits >= 0 else None,
        in_sync={number: in_sync for number, _, _, _, in_sync in partitions},
    )
