"""Validates events as the service does, and decides which partitions each one goes to."""

from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from streamcover.engine.events import EventBatch
from streamcover.kafka.partitioner import key_hash, spread_partition
from streamcover.rows.change import RowChange, RowOp
from streamcover.rows.columns import unwrap
from streamcover.rows.job_reader import reader_for
from streamcover.rows.reader import PlainEvent
from streamcover.wire.decoder import Decoder, Record
from streamcover.wire.document import parse, to_json
from streamcover.wire.reasons import Rejected
from streamcover.wire.screening import Screen
from streamcover.wire.settings import WireSettings

PlacedRecord = tuple[int, bytes | None, bytes | None]
"""A partition, a key and a value."""


class Routed(NamedTuple):
    placed: list[PlacedRecord]
    rejections: list[tuple[int, Rejected]]
    """The rejected records, each with its position in the input."""


class Partitioner:
    """Checks records, and chooses a partition for each.

    A graph has `spread` consecutive partitions, starting with the one that its name hashes to. An
    edge goes to one of them, and every other event goes to all of them.
    """

    def __init__(self, settings: WireSettings, partitions: int, spread: int) -> None:
        self._decoder = Decoder(settings)
        self._screen = Screen(settings, spread)
        self._partitions, self._spread = partitions, spread
        self._settings = settings
        self._rows = None
        if settings.input_format != "events":
            self._rows = reader_for(settings, vertices=False)

    def route(self, records: Sequence[Record]) -> Routed:
        routed = Routed([], [])
        position = 0
        while position < len(records):
            batch = EventBatch()
            after = position if self._rows else self._decoder.scan(records, position, batch)
            routed.rejections.extend(refused := self._ruled_out(batch))
            routed.placed.extend(self._placed(records, batch, dict(refused)))
            if after == position:
                try:
                    routed.placed.extend(self._read(records, position))
                except Rejected as rejection:
                    routed.rejections.append((position, rejection))
            position = max(after, position + 1)
        return routed

    def _read(self, records: Sequence[Record], position: int) -> list[PlacedRecord]:
        record = records[position]
        if self._rows:
            with suppress(PlainEvent):
                change = self._rows.read(record)
                return self._route_row(record, change) if change else []
        batch = EventBatch()
        if step := self._decoder.read(record):
            step.add_to(batch, position)
        for _, rejection in self._ruled_out(batch):
            raise rejection
        return list(self._placed(records, batch))

    def _route_row(self, record: Record, change: RowChange) -> list[PlacedRecord]:
        if change.problem:
            raise change.problem
        if change.op == RowOp.TRUNCATE:
            return [
                (number, b"every partition", record.value) for number in range(self._partitions)
            ]
        old, new = change.old, change.new
        if change.op == RowOp.UPDATE and not old.name:
            old = old._replace(name=new.name)
        rows = [new] if change.op < RowOp.DELETE else []
        rows += [old] if change.op in (RowOp.UPDATE, RowOp.DELETE, RowOp.TOMBSTONE) else []
        if not all(row.graph and (row.name or row.endpoints) for row in rows):
            if change.op == RowOp.TOMBSTONE:
                return []
            raise Rejected(
                "bad_change",
                "the change does not say which edge its row is or was; set debezium_id_columns, "
                "or set REPLICA IDENTITY FULL",
            )
        first, *others = (self._place(r.graph, r.name or None, r.endpoints) for r in rows)
        placed: list[PlacedRecord] = [(first, record.key, record.value)]
        # An updated row can leave its old edge on another partition.
        return placed + [(n, record.key, self._as_delete(record)) for n in others if n != first]

    def _as_delete(self, update: Record) -> bytes:
        document = parse(update.value or b"", self._settings)
        unwrap(document)[0].update(op="d", after=None)
        return to_json(document)

    def _ruled_out(self, batch: EventBatch) -> list[tuple[int, Rejected]]:
        """The positions and faults of valid events that the settings do not allow."""
        found = self._screen.ruled_out(batch)
        events = batch.events_as_tuples() if found else []
        return [(events[place][0], found[place]) for place in sorted(found)]

    def _placed(
        self, records: Sequence[Record], batch: EventBatch, refused: Container[int] = ()
    ) -> Iterator[PlacedRecord]:
        for position, op, graph, name, endpoints, _, _, _ in batch.events_as_tuples():
            if position in refused:
                continue
            record = records[position]
            # A Debezium record's key identifies its row, so the graph's name cannot replace it.
            key = record.key if self._rows else graph.encode()
            if op in ("insert", "delete"):
                yield self._place(graph, name, endpoints), key, record.value
            else:
                for step in range(self._spread):
                    yield (key_hash(graph) + step) % self._partitions, key, record.value

    def _place(self, graph: str, name: str | None, endpoints: Sequence[str]) -> int:
        return spread_partition(graph, name, endpoints, self._spread, self._partitions)
