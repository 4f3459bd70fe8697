"""Reads the dead letters, and works out which have been sent again."""

from collections.abc import AsyncIterator, Collection
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple, Self

from streamcover.admin.deployment import Deployment
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Topic
from streamcover.kafka.producer import Headers
from streamcover.kafka.reader import LogReader
from streamcover.kafka.records import KafkaRecord
from streamcover.service.partition.dead_letters import PREFIX, TRUNCATED
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics.catalog import existing

Status = Literal["new", "returned", "resent", "repeat", "cut", "unsendable"]
"""What can be done with a dead letter.

- `new`: it has never been sent again.
- `returned`: it is the result of sending a letter again, which was rejected once more.
- `resent`: it has been sent again already.
- `repeat`: an earlier letter is for the same input record.
- `cut`: it was truncated, so the original record cannot be rebuilt.
- `unsendable`: the service did not write it, or its input partition cannot take it.
"""
SENDABLE: Final[tuple[Status, ...]] = ("new", "returned", "resent")
RESENT_HEADER: Final = "streamcover-resent"
"""Marks a resent record. It lacks `PREFIX`, so that a second rejection keeps it."""
_RECORD_OVERHEAD: Final = 96
_HEADER_OVERHEAD: Final = 10


class Origin(NamedTuple):
    """Identifies the rejected record. The timestamp tells it from one in a recreated topic."""

    topic: str
    partition: int
    offset: int
    timestamp: int

    @property
    def key(self) -> bytes:
        return "/".join(map(str, self)).encode()


class DeadLetter(NamedTuple):
    record: KafkaRecord
    origin: Origin | None
    """None if the service did not write it."""
    reason: str
    message: str
    status: Status

    def headers_to_resend(self) -> Headers:
        own = (PREFIX, RESENT_HEADER)
        headers = [header for header in self.record.headers if not header[0].startswith(own)]
        return [*headers, (RESENT_HEADER, self.origin.key if self.origin else None)]


@dataclass(frozen=True)
class Selection:
    """A filter on reasons and on where the rejected record was. An empty field matches all."""

    reasons: Collection[str] = ()
    topics: Collection[str] = ()
    partitions: Collection[int] = ()
    offsets: Collection[range] = ()

    def matches(self, letter: DeadLetter) -> bool:
        if (origin := letter.origin) is None:
            return not (self.reasons or self.topics or self.partitions or self.offsets)
        return (
            (not self.reasons or letter.reason in self.reasons)
            and (not self.topics or origin.topic in self.topics)
            and (not self.partitions or origin.partition in self.partitions)
            and (not self.offsets or any(origin.offset in span for span in self.offsets))
        )


def receipts_topic(settings: ServiceSettings) -> str:
    """A compacted topic, keyed by the origin of each letter that has been sent again."""
    name = f"{settings.group_id}-resent"
    if name in settings.topics:
        raise StreamcoverError(f"the topic {name} is needed for the record of resent letters")
    return name


async def describe_receipts(deployment: Deployment) -> Topic | None:
    name = receipts_topic(deployment.settings)
    return (await existing(deployment.cluster, [name])).get(name)


@dataclass(frozen=True)
class DeadLetterLog:
    """The letters below fixed offsets, so that a run does not meet those that it causes."""

    deployment: Deployment
    ends: tuple[int, ...]
    receipts: frozenset[bytes]

    @classmethod
    async def open(cls, deployment: Deployment, ends: tuple[int, ...] | None = None) -> Self:
        if ends is None:
            ends = tuple([await reader.stable_end() for reader in _readers(deployment)])
        return cls(deployment, ends, await _read_receipts(deployment))

    async def letters(self, selection: Selection) -> AsyncIterator[DeadLetter]:
        """The letters of one input partition come in their order."""
        seen: set[Origin | None] = set()
        for reader, end in zip(_readers(self.deployment), self.ends, strict=False):
            async for records in reader.scan(await reader.start(), end):
                for letter in filter(selection.matches, map(_parse, records)):
                    yield letter._replace(status=self._status(letter, letter.origin in seen))
                    seen.add(letter.origin)

    def _status(self, letter: DeadLetter, repeats: bool) -> Status:
        names = {name for name, _ in letter.record.headers}
        if TRUNCATED in names:
            return "cut"
        if letter.origin is None or not self._can_return(letter, letter.origin):
            return "unsendable"
        if repeats:
            return "repeat"
        if letter.origin.key in self.receipts:
            return "resent"
        return "returned" if RESENT_HEADER in names else "new"

    def _can_return(self, letter: DeadLetter, origin: Origin) -> bool:
        deployment, record = self.deployment, letter.record
        if origin.topic not in deployment.settings.source_topics or record.value is None:
            return False
        if not 0 <= origin.partition < deployment.count(origin.topic):
            return False
        return size_of(letter) <= deployment.facts[origin.topic].record_limit


def size_of(letter: DeadLetter) -> int:
    """Return the most bytes that the letter takes when it is sent again."""
    record = letter.record
    headers = (
        len(name.encode()) + len(value or b"") + _HEADER_OVERHEAD
        for name, value in letter.headers_to_resend()
    )
    return len(record.key or b"") + len(record.value or b"") + sum(headers) + _RECORD_OVERHEAD


def _readers(deployment: Deployment) -> list[LogReader]:
    topic = deployment.settings.dead_letters
    if topic not in deployment.facts:
        raise StreamcoverError(f"there is no topic {topic}: check group_id and dead_letter_topic")
    return [
        LogReader(deployment.cluster, topic, number) for number in range(deployment.count(topic))
    ]


async def _read_receipts(deployment: Deployment) -> frozenset[bytes]:
    name, facts = receipts_topic(deployment.settings), await describe_receipts(deployment)
    keys: set[bytes] = set()
    for number in range(facts.partitions if facts else 0):
        reader = LogReader(deployment.cluster, name, number)
        async for records in reader.scan(await reader.start(), await reader.end()):
            keys.update(record.key for record in records if record.key)
    return frozenset(keys)


def _parse(record: KafkaRecord) -> DeadLetter:
    facts = {
        name.removeprefix(PREFIX): (value or b"").decode(errors="replace")
        for name, value in record.headers
        if name.startswith(PREFIX)
    }
    try:
        numbers = (int(facts[name]) for name in ("partition", "offset", "timestamp"))
        origin = Origin(facts["topic"], *numbers)
    except (KeyError, ValueError):
        return DeadLetter(record, None, "", "The service did not write this record.", "unsendable")
    return DeadLetter(record, origin, facts.get("reason", ""), facts.get("message", ""), "new")
