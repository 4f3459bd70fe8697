"""Sends dead letters back to the input.

Each letter is committed together with a receipt for it in another topic, so an interrupted run can
be repeated without sending any twice. The letters of one transaction are called a lot.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Final

from streamcover.admin import dead_letters
from streamcover.admin.dead_letters import DeadLetter, DeadLetterLog, Selection, Status
from streamcover.admin.deployment import Deployment
from streamcover.admin.takeover import Outdated
from streamcover.errors import StreamcoverError
from streamcover.kafka.fetch import Place
from streamcover.kafka.producer import Headers, OutgoingBatch
from streamcover.kafka.transactions import TransactionalProducer
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics.creation import create_topics, plan_topics

LOT_LETTERS: Final = 2000
_LOT_BYTES: Final = 4 * 2**20
_BATCH_BYTES: Final = 2**17


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    selection: Selection
    statuses: Collection[Status]
    ends: tuple[int, ...]
    receipts: int
    sending: Counter[tuple[str, int, str]]
    """The number of letters to send, by topic, partition and reason."""
    skipped: Counter[Status]
    creates_topic: bool

    def steps(self) -> list[str]:
        topic = dead_letters.receipts_topic(self.settings)
        steps = [f"Create the topic {topic}, to note what is sent."] * self.creates_topic
        return steps + [
            f"Send {count:,} rejected as {reason} to partition {partition} of {topic}."
            for (topic, partition, reason), count in sorted(self.sending.items())
        ]


async def plan(
    settings: ServiceSettings, selection: Selection, statuses: Collection[Status]
) -> Plan:
    async with Deployment.open(settings) as deployment:
        facts = await dead_letters.describe_receipts(deployment)
        if facts and facts.configs.get("cleanup.policy", "compact") != "compact":
            topic = dead_letters.receipts_topic(settings)
            raise StreamcoverError(
                f"{topic} would forget which letters have been sent: set cleanup.policy=compact"
            )
        log = await DeadLetterLog.open(deployment)
        sending: Counter[tuple[str, int, str]] = Counter()
        skipped: Counter[Status] = Counter()
        async for letter in log.letters(selection):
            if letter.origin and letter.status in statuses:
                sending[letter.origin.topic, letter.origin.partition, letter.reason] += 1
            else:
                skipped[letter.status] += 1
        receipts = len(log.receipts)
        return Plan(settings, selection, statuses, log.ends, receipts, sending, skipped, not facts)


async def apply(planned: Plan, sent: Callable[[int], None]) -> None:
    """Send the letters, and call `sent` with the size of each lot once it is committed."""
    async with Deployment.open(planned.settings) as deployment:
        if planned.creates_topic:
            await _create_receipts(deployment)
        receipts = dead_letters.receipts_topic(deployment.settings)
        await deployment.require_write({receipts, *(topic for topic, _, _ in planned.sending)})
        # Starting the producer fences any other run, so only then are the receipts final.
        async with _producer(deployment) as producer:
            log = await DeadLetterLog.open(deployment, planned.ends)
            if len(log.receipts) != planned.receipts:
                raise Outdated("the record of resent letters")
            async for lot in _lots(log, planned):
                await send_lot(deployment, producer, lot)
                sent(len(lot))


async def send_lot(
    deployment: Deployment, producer: TransactionalProducer, lot: list[DeadLetter]
) -> None:
    """The records get a new timestamp, since retention could delete old ones unread."""
    receipts = Place(dead_letters.receipts_topic(deployment.settings), 0)
    size = min(_BATCH_BYTES, *(topic.record_limit for topic in deployment.facts.values()))
    batches: dict[Place, OutgoingBatch] = {}

    def add(place: Place, key: bytes | None, value: bytes | None, headers: Headers) -> None:
        while place not in batches or not batches[place].add(None, key, value, headers):
            if place in batches:
                producer.queue(batches[place])
            batches[place] = producer.new_batch(place, size)

    now = b"%d" % (time.time() * 1000)
    for letter in lot:
        assert letter.origin is not None
        place = Place(letter.origin.topic, letter.origin.partition)
        add(place, letter.record.key, letter.record.value, letter.headers_to_resend())
        add(receipts, letter.origin.key, now, [])
    for batch in batches.values():
        producer.queue(batch)
    await producer.begin()
    async with asyncio.timeout(producer.timeout):
        while producer.waiting:
            await producer.send_round()
        await producer.commit()


async def _lots(log: DeadLetterLog, planned: Plan) -> AsyncIterator[list[DeadLetter]]:
    lot: list[DeadLetter] = []
    size = 0
    async for letter in log.letters(planned.selection):
        if letter.status in planned.statuses:
            lot.append(letter)
            size += dead_letters.size_of(letter)
        if len(lot) >= LOT_LETTERS or size >= _LOT_BYTES:
            yield lot
            lot, size = [], 0
    if lot:
        yield lot


@asynccontextmanager
async def _producer(deployment: Deployment) -> AsyncIterator[TransactionalProducer]:
    settings = deployment.settings
    name = f"{settings.group_id}-resend"
    producer = TransactionalProducer(deployment.cluster, name, settings.transaction_timeout)
    async with asyncio.timeout(2 * settings.request_timeout):
        await producer.start()
    try:
        yield producer
    finally:
        # An open transaction would hold up the service's input until it timed out.
        await producer.abort()


async def _create_receipts(deployment: Deployment) -> None:
    cluster, settings = deployment.cluster, deployment.settings
    name = dead_letters.receipts_topic(settings)
    await create_topics(
        cluster, settings, await plan_topics(cluster, settings, {name: "resent"}, 1)
    )
