"""Reads what a partition of the state topic holds, whether it is sound or damaged."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple, TypeVar

from streamcover.admin.deployment import Deployment
from streamcover.engine.core import Core
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import Pipeline
from streamcover.service.state.engine_thread import new_engine
from streamcover.service.state.format import (
    HEAD_KEY,
    DamagedRecord,
    Head,
    NewerRecord,
    decode_chunk,
    decode_head,
    parse_chunk_key,
)
from streamcover.service.state.log import StateLog

T = TypeVar("T")

ATTEMPTS: Final = 5
"""How often to start again when the owner replaces the state that is being read."""
OTHER_SETTINGS: Final = (
    "these settings give a cover that differs from the stored one. Give this command the service's "
    "own settings, such as its placement. If the settings are new, start the service with them"
)
_LISTED: Final = 20


class StoredHead(NamedTuple):
    """A head, and the offset below which it was found."""

    log: StateLog
    partition: int
    head: Head
    end: int


async def with_retries(attempt: Callable[[], Awaitable[T]]) -> T:
    """Start a read again if the owner has replaced the state meanwhile, up to `ATTEMPTS` times."""
    for _ in range(ATTEMPTS - 1):
        with suppress(LogMoved):
            return await attempt()
    return await attempt()


async def latest(deployment: Deployment, partition: int) -> StoredHead | None:
    """Return the last head, or None if nothing is stored. Raise ServiceError if it is damaged."""
    if (reader := deployment.state_reader(partition)) is None:
        return None
    log = StateLog(reader)
    head, end = await log.latest_head()
    return StoredHead(log, partition, head, end) if head else None


async def examine(
    deployment: Deployment, point: StoredHead, query: Callable[[Core], T]
) -> tuple[T, bool]:
    """Load an engine and query it. Also say whether its cover is the stored one.

    Raises ServiceError for damage, and LogMoved if the owner has replaced the state meanwhile.
    """

    def run(pipeline: Pipeline) -> tuple[T, bool]:
        same = has_stored_cover(pipeline.core)
        return query(pipeline.core), same

    return await load(deployment, point, run)


def has_stored_cover(core: Core) -> bool:
    """Flush an engine that has just been loaded, and say whether its settings changed nothing."""
    changes = core.flush(assignments=True)
    return not (changes.cover_count or changes.assignment_count)


async def load(deployment: Deployment, point: StoredHead, query: Callable[[Any], T]) -> T:
    """Load an engine's pipeline or the router, and query it."""
    engine = new_engine(deployment.stage(point.partition), point.head)
    try:
        await point.log.load(engine, point.head, point.end)
        await point.log.resume(engine)
        return await engine.call(query)
    finally:
        # Wait until it is freed, so that only one engine is in memory at a time.
        await asyncio.wrap_future(engine.close())


class Damage(NamedTuple):
    offset: int
    key: str
    problem: str


@dataclass
class Survey:
    """What a scan of the whole log finds. Each record is checked alone, and nothing is loaded."""

    start: int = 0
    end: int = 0
    records: int = 0
    foreign: int = 0
    damaged: int = 0
    first_damaged: list[Damage] = field(default_factory=list)
    last_good_head: Head | None = None
    chunk_keys: set[bytes] = field(default_factory=set)
    """The keys of the chunks that have not been deleted."""

    def add(self, record: KafkaRecord) -> None:
        self.records += 1
        key = record.key or b""
        try:
            if key == HEAD_KEY:
                self.last_good_head = decode_head(record.value)
            elif not parse_chunk_key(key):
                self.foreign += 1
            elif record.value is None:
                self.chunk_keys.discard(key)
            else:
                self.chunk_keys.add(key)
                decode_chunk(key, record.value)
        except (DamagedRecord, NewerRecord) as error:
            self.damaged += 1
            if len(self.first_damaged) < _LISTED:
                self.first_damaged.append(Damage(record.offset, key.decode(), str(error)))


async def survey(deployment: Deployment, partition: int, end: int | None = None) -> Survey:
    """Scan the log up to `end`, or else up to the first open transaction."""
    if (reader := deployment.state_reader(partition)) is None:
        return Survey()
    found = Survey(await reader.start(), await reader.stable_end() if end is None else end)
    async for records in reader.scan(found.start, found.end):
        for record in records:
            found.add(record)
    return found
