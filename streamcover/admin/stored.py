"""Reads what a partition of the state topic holds, be it whole or damaged."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple, TypeVar

from streamcover.admin.deployment import Deployment
from streamcover.engine.core import Core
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
    "these settings give another cover than the stored one: use the service's own, or start the "
    "service if they are new"
)
_LISTED: Final = 20


class Point(NamedTuple):
    """A head, and the offset below which it was found."""

    log: StateLog
    partition: int
    head: Head
    end: int


async def latest(deployment: Deployment, partition: int) -> Point | None:
    """None if nothing is stored. Raises ServiceError if the log's end is damaged."""
    if (reader := deployment.state_reader(partition)) is None:
        return None
    log = StateLog(reader)
    head, end = await log.latest_head()
    return Point(log, partition, head, end) if head else None


async def examine(
    deployment: Deployment, point: Point, query: Callable[[Core], T]
) -> tuple[T, bool]:
    """Load an engine and query it. Also say whether its cover is the stored one.

    Raises ServiceError for damage, and LogMoved if the owner has replaced the state meanwhile.
    """

    def run(pipeline: Pipeline) -> tuple[T, bool]:
        changes = pipeline.core.flush(assignments=True)
        return query(pipeline.core), not (changes.cover_count or changes.assignment_count)

    return await load(deployment, point, run)


async def load(deployment: Deployment, point: Point, query: Callable[[Any], T]) -> T:
    """Load an engine's pipeline or the router, and query it."""
    engine = new_engine(deployment.stage(point.partition), point.head)
    try:
        await point.log.load(engine, point.head, point.end)
        await point.log.resume(engine)
        return await engine.call(query)
    finally:
        await asyncio.wrap_future(engine.close())  # The next is not loaded beside this one.


class Damage(NamedTuple):
    offset: int
    key: str
    problem: str


@dataclass
class Survey:
    """Every record of the log, taken on its own."""

    start: int = 0
    end: int = 0
    records: int = 0
    foreign: int = 0
    damaged: int = 0
    first_damaged: list[Damage] = field(default_factory=list)
    last_good_head: Head | None = None
    chunk_keys: set[bytes] = field(default_factory=set)
    """Those that no tombstone has ended."""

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
    """Up to `end`, or else as far as no transaction is open."""
    if (reader := deployment.state_reader(partition)) is None:
        return Survey()
    found = Survey(await reader.start(), await reader.stable_end() if end is None else end)
    async for records in reader.scan(found.start, found.end):
        for record in records:
            found.add(record)
    return found
