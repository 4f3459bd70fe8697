"""Sends dead letters back to the input, each in one transaction with a receipt for it."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Final

from aiokafka import AIOKafkaProducer, errors
from aiokafka.protocol.admin import CreateTopicsRequest

from streamcover.admin import dead_letters
from streamcover.admin.dead_letters import DeadLetter, DeadLetterLog, Selection, Status
from streamcover.admin.deployment import Deployment
from streamcover.admin.takeover import Outdated
from streamcover.errors import StreamcoverError
from streamcover.kafka import workarounds
from streamcover.service.errors import not_authorized
from streamcover.service.settings import ServiceSettings

LOT_LETTERS: Final = 2000
_LOT_BYTES: Final = 4 * 2**20
_BATCH_BYTES: Final = 2**17
_ABORT_SECONDS: Final = 2


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    selection: Selection
    statuses: Collection[Status]
    ends: tuple[int, ...]
    receipts: int
    sending: Counter[tuple[str, int, str]]
    """By topic, partition and reason."""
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
        facts = await dead_letters.describe_receipts(settings)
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
    """`sent` is told the size of each lot, once it is committed."""
    async with Deployment.open(planned.settings) as deployment:
        if planned.creates_topic:
            await _create_receipts(deployment)
        receipts = dead_letters.receipts_topic(deployment.settings)
        await deployment.require_write({receipts, *(topic for topic, _, _ in planned.sending)})
        # Starting the producer shuts out any other run, so only then are the receipts final.
        async with _producer(deployment) as producer:
            log = await DeadLetterLog.open(deployment, planned.ends)
            if len(log.receipts) != planned.receipts:
                raise Outdated("the record of resent letters")
            async for lot in _lots(log, planned):
                await send_lot(producer, lot, receipts)
                sent(len(lot))


async def send_lot(producer: AIOKafkaProducer, lot: list[DeadLetter], receipts: str) -> None:
    """The records get a new timestamp: with their old one, retention could take them unread."""
    await workarounds.begin_transaction(producer)
    now = b"%d" % (time.time() * 1000)
    answers = []
    with workarounds.root_cause(producer):
        for letter in lot:
            assert letter.origin is not None
            topic, partition, *_ = letter.origin
            record, headers = letter.record, letter.headers_to_resend()
            answers += [
                await producer.send(topic, record.value, record.key, partition, headers=headers),
                await producer.send(receipts, now, letter.origin.key, 0),
            ]
            for answer in answers[-2:]:
                answer.add_done_callback(workarounds.ignore_outcome)
        await asyncio.gather(*answers)  # aiokafka would commit after a send has failed.
        await producer.commit_transaction()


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
async def _producer(deployment: Deployment) -> AsyncIterator[AIOKafkaProducer]:
    settings = deployment.settings
    limits = [
        deployment.facts[name].record_limit
        for name in settings.input_topics
        if name in deployment.facts
    ]
    producer = AIOKafkaProducer(
        **settings.client_options(),
        client_id=settings.group_id,
        transactional_id=f"{settings.group_id}-resend",
        transaction_timeout_ms=round(settings.transaction_timeout * 1000),
        request_timeout_ms=round(settings.request_timeout * 1000),
        max_batch_size=min(_BATCH_BYTES, *limits),
        max_request_size=2**30,
    )
    try:
        async with asyncio.timeout(2 * settings.request_timeout):
            await producer.start()
        yield producer
    except BaseException:
        # An open transaction would hold up the service's input until it timed out.
        with suppress(errors.KafkaError, AssertionError, TimeoutError):
            async with asyncio.timeout(_ABORT_SECONDS):
                await producer.abort_transaction()
        raise
    finally:
        await workarounds.close_producer(producer)


async def _create_receipts(deployment: Deployment) -> None:
    settings, name = deployment.settings, dead_letters.receipts_topic(deployment.settings)
    replicas = deployment.facts[settings.dead_letters].replicas
    configs = [("cleanup.policy", "compact"), *[("min.insync.replicas", "2")] * (replicas >= 3)]
    timeout = round(settings.request_timeout * 1000)
    request = CreateTopicsRequest([(name, 1, replicas, [], configs)], timeout, False)
    response = await deployment.client.send(deployment.client.cluster.controller.nodeId, request)
    [(_, code, message)] = response.topic_errors
    if code == errors.TopicAuthorizationFailedError.errno:
        raise not_authorized(f"create the topic {name}")
    if code and code != errors.TopicAlreadyExistsError.errno:
        raise StreamcoverError(f"cannot create the topic {name}: {message}")
    async with asyncio.timeout(settings.request_timeout):
        while not await dead_letters.describe_receipts(settings):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
