"""Looks for two problems of tables that no single record shows.

One is a topic whose first records were deleted before they were read. The other is copies on a
vertex that has no row.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Final

from streamcover.engine.core import Core
from streamcover.kafka.fetch import Cursor
from streamcover.kafka.reader import LogReader
from streamcover.rows.undeclared import UndeclaredSearch
from streamcover.service.partition.control import Unavailable
from streamcover.service.stage import Stage, topic_of
from streamcover.service.state.engine_thread import EngineThread
from streamcover.service.state.format import Head
from streamcover.service.state.takeover import Takeover
from streamcover.service.telemetry.status import PartitionStatus

_PEEK_BYTES: Final = 2**16
_LEAST_PAUSE: Final = 2
_PAUSE_PER_SECOND: Final = 50
"""The pause for each second of searching, which keeps that to 2% of an engine's time."""


async def note_beginnings(takeover: Takeover, head: Head, engine: EngineThread[Any]) -> None:
    """Tell the tables if a topic that is new to them is not read from its first record.

    A table's topic begins with Debezium's snapshot. A row that has not changed since appears only
    there, so it would be missing.
    """
    topics, is_fresh = await engine.call(
        lambda held: (held.intake.tables.unread_topics(), not held.intake.tables.store.tables)
    )
    missing = dict.fromkeys(topics, 0)
    for log, position in head.inputs.items():
        if position.offset and (topic := topic_of(log)) in missing:
            reader = takeover.reader(log)
            # An earlier release stored nothing for a topic whose records were all plain events.
            if is_fresh or position.offset == await reader.start():
                missing[topic] = max(missing[topic], await _time_at(reader, position.offset))

    def note(held: Any) -> None:
        for topic, moment in missing.items():
            compacted = "compact" in takeover.facts[topic].configs.get("cleanup.policy", "")
            held.intake.tables.note_beginning(topic, moment, compacted=compacted)

    await engine.call(note)


async def _time_at(reader: LogReader, offset: int) -> int:
    """Return a time, in microseconds, that is later than all records before the offset."""
    now = round(time.time() * 1000)
    is_empty = offset >= await reader.stable_end()
    batches = [] if is_empty else (await reader.fetch(Cursor(offset), _PEEK_BYTES)).committed
    records = (record for batch in batches for record in batch.unpack(offset))
    written = next((record.timestamp for record in records), None)
    return 1000 * (written if written and 0 < written < now else now)


async def watch_undeclared(
    stage: Stage,
    status: PartitionStatus,
    read: Callable[[Callable[[Core], bool]], Awaitable[tuple[bool, int]]],
) -> None:
    """Keep reporting an engine's copies on vertices that have no row. It runs until cancelled."""
    if stage.is_router or not stage.settings.vertex_topics:
        await asyncio.Event().wait()
    pause = 0.0
    while True:
        await asyncio.sleep(max(pause, _LEAST_PAUSE))
        copies = status.stats.undeclared_copies if status.stats else 0
        search = _TimedSearch(copies)
        with suppress(Unavailable):
            while copies and (await read(search.step))[0]:
                pass
            status.undeclared = search.problems()
        pause = _PAUSE_PER_SECOND * search.seconds


class _TimedSearch(UndeclaredSearch):
    seconds = 0.0

    def step(self, core: Core) -> bool:
        began = time.thread_time()
        try:
            return super().step(core)
        finally:
            self.seconds += time.thread_time() - began
