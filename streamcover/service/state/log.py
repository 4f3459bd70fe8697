"""Reads a partition of the state topic: first the head, from the end, and then its chain."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Final

from streamcover.engine.views import StateError
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Cursor
from streamcover.kafka.reader import LogReader
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline.stateful import Stateful
from streamcover.service.errors import START_AGAIN, ServiceError
from streamcover.service.memory import NoRoom
from streamcover.service.state.engine_thread import EngineThread
from streamcover.service.state.format import (
    HEAD_KEY,
    DamagedRecord,
    Head,
    NewerRecord,
    decode_chunk,
    decode_head,
    parse_chunk_key,
    weight,
)

RESTORE_OR_RESET: Final = f"restore the state topic from a backup, or {START_AGAIN}"

Progress = Callable[[int], None]
"""It is called with the bytes of each group of records that is handed to the engine."""


class StateLog:
    """It fences no one and writes nothing, so it is safe to use beside a running service."""

    def __init__(self, reader: LogReader) -> None:
        self.reader = reader

    async def find_head(self, end: int) -> Head | None:
        """Return the last head below `end`, or None if nothing was ever committed.

        It searches backwards in growing windows, since aborted records may follow the head.
        """
        start = await self.reader.start()
        width, has_records = 4, False
        while end > start:
            low, last = max(start, end - width), None
            async for records in self.reader.scan(low, end):
                ours = (r for r in reversed(records) if r.key == HEAD_KEY or parse_chunk_key(r.key))
                last, has_records = next(ours, last), True
            if last is not None:
                return self._as_head(last)
            end, width = low, 8 * width
        if has_records:
            cause = f"{self.reader} holds records that are not streamcover's state"
            raise ServiceError("foreign_state", cause, "choose another group_id")
        if start > 0:
            cause = f"the state is gone: {self.reader} has been emptied, up to offset {start}"
            raise ServiceError("state_missing", cause, RESTORE_OR_RESET)
        return None

    async def latest_head(self) -> tuple[Head | None, int]:
        """Return the latest head and the log's end, while the owner may be writing.

        A newer head lets compaction remove the one that is being looked for. So an error counts
        only if the log has not grown meanwhile.
        """
        end = await self.reader.stable_end()
        while True:
            try:
                return await self.find_head(end), end
            except ServiceError:
                before, end = end, await self.reader.stable_end()
                if end == before:
                    raise

    async def load(
        self,
        engine: EngineThread[Any],
        head: Head,
        end: int,
        progress: Progress = lambda size: None,
    ) -> None:
        """Bring `engine` to the head that was found below `end`. `engine.can_reach` must hold.

        It may be cancelled and called again. It raises LogMoved if an owner has since replaced the
        chain, and compaction has removed it.
        """
        start = await self.reader.start()
        if engine.chain != head.chain:
            await self._skip_snapshot(max(start, engine.offset), engine, head, end, progress)
        hint = max(start, engine.offset)
        for offset in dict.fromkeys([hint, start]):
            if engine.chunks < head.chunks:
                await self._load_from(offset, engine, head, end, progress)
        if engine.chunks < head.chunks:
            latest, _ = await self.latest_head()
            if latest is None or latest.chain != head.chain:
                raise LogMoved(f"{self.reader} got a new snapshot while it was being read")
            raise ServiceError(
                "state_missing",
                f"the state is incomplete: {self.reader} has been cut, and lacks the record "
                f"{head.side}/{engine.chunks} of {head.chunks}",
                RESTORE_OR_RESET,
            )
        engine.note_caught_up(head, end, await self.reader.epoch())

    async def still_leads_to(self, engine: EngineThread[Any]) -> bool:
        """Whether the log still has all that the engine loaded. An unclean election can cut it."""
        return await self.reader.truncated_at(Cursor(engine.offset, engine.epoch)) is None

    async def resume(self, engine: EngineThread[Any]) -> None:
        """Finish a load. If the settings have changed, the engine is now ahead of the log."""
        engine.ahead = True
        with self._as_service_error("the stored state"):
            await engine.call(lambda pipeline: pipeline.resume(), loading=True)

    async def _skip_snapshot(
        self, offset: int, engine: EngineThread[Any], head: Head, end: int, progress: Progress
    ) -> None:
        """Load the rest of the chain that the snapshot replaced, which gives the same state."""
        assert head.parent is not None
        last = {"chain": head.parent.chain, "chunks": head.parent.chunks, "side": head.other_side}
        if engine.chunks < head.parent.chunks:
            await self._load_from(offset, engine, head.model_copy(update=last), end, progress)
        if engine.chunks < head.parent.chunks:
            engine.ahead = True
            raise LogMoved(f"{self.reader} has been compacted past what was loaded of it")
        engine.chain, engine.chunks = head.chain, head.parent.length

    async def _load_from(
        self, offset: int, engine: EngineThread[Any], head: Head, end: int, progress: Progress
    ) -> None:
        """Fetch each group of records while the engine loads the previous one."""
        loading: asyncio.Future[bool] | None = None
        try:
            async for records in self.reader.scan(offset, end):
                if loading and not (await loading and engine.chunks < head.chunks):
                    return
                loading = engine.call(
                    partial(self._load_records, engine, head, records), loading=True
                )
                progress(sum(len(record.value or b"") for record in records))
            if loading:
                await loading
        finally:
            if loading and not loading.cancel() and not loading.cancelled():
                loading.exception()

    def _load_records(
        self, engine: EngineThread[Any], head: Head, records: list[KafkaRecord], pipeline: Stateful
    ) -> bool:
        """Load the chain's next chunks, in the engine's thread. Return False if one is missing."""
        for record in records:
            place = parse_chunk_key(record.key)
            if not (record.key and place and record.value is not None):
                continue
            side, index = place
            if side != head.side or not engine.chunks <= index < head.chunks:
                continue
            with self._as_service_error(self._name(record)):
                chunk = decode_chunk(record.key, record.value)
                if chunk.chain != head.chain:
                    continue
                if index > engine.chunks:
                    return False
                if not engine.has_room():
                    raise NoRoom
                pipeline.load(chunk.data)
            engine.weight += weight([chunk.data])
            engine.chunks, engine.offset = index + 1, record.offset + 1
        return True

    def _as_head(self, record: KafkaRecord) -> Head:
        with self._as_service_error(self._name(record)):
            if record.key == HEAD_KEY:
                return decode_head(record.value)
            decode_chunk(record.key or b"", record.value)
            raise DamagedRecord("has no head after it")

    def _name(self, record: KafkaRecord) -> str:
        return f"the record {(record.key or b'').decode()} at offset {record.offset}"

    @contextmanager
    def _as_service_error(self, what: str) -> Iterator[None]:
        try:
            yield
        except NewerRecord as error:
            cause = f"a newer release wrote {self.reader}: {what} {error}"
            raise ServiceError("state_too_new", cause, "run that release, or a later one") from None
        except DamagedRecord as error:
            cause = f"{self.reader} is damaged: {what} {error}"
            raise ServiceError("state_damaged", cause, RESTORE_OR_RESET) from None
        except StateError as error:
            cause = f"{what} in {self.reader} is damaged, or does not suit the settings: {error}"
            remedy = f"if the settings have changed, change them back; else {RESTORE_OR_RESET}"
            raise ServiceError("state_damaged", cause, remedy) from None
