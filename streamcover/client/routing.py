"""Validates events as the service does, and decides which partitions each one goes to."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import orjson

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import NO_LIMIT
from streamcover.kafka.partitioner import key_hash, spread_partition
from streamcover.wire.debezium import Truncation
from streamcover.wire.decoder import Decoder, Record
from streamcover.wire.events import Step
from streamcover.wire.reasons import SPREAD_LIMIT, Rejected
from streamcover.wire.settings import WireSettings

Parcel = tuple[int, bytes | None, bytes | None]
"""A partition, a key and a value."""


class Routed(NamedTuple):
    parcels: list[Parcel]
    rejections: list[tuple[int, Rejected]]
    """Each with its record's position."""


class Partitioner:
    """A graph has `spread` partitions in a row, starting with the one that its name hashes to."""

    def __init__(self, settings: WireSettings, partitions: int, spread: int) -> None:
        self._decoder = Decoder(settings)
        self._partitions, self._spread = partitions, spread
        # A change event's key identifies its row, so it cannot give way to the graph's name.
        self._keeps_keys = settings.input_format == "debezium"

    def route(self, records: Sequence[Record]) -> Routed:
        routed = Routed([], [])
        position = 0
        while position < len(records):
            batch = EventBatch()
            after = self._decoder.scan(records, position, batch)
            routed.rejections.extend(refused := self._unshared(batch))
            routed.parcels.extend(self._parcels(records, batch, dict(refused)))
            if after == position:
                try:
                    routed.parcels.extend(self._read(records, position))
                except Rejected as rejection:
                    routed.rejections.append((position, rejection))
            position = max(after, position + 1)
        return routed

    def _read(self, records: Sequence[Record], position: int) -> list[Parcel]:
        record = records[position]
        steps = self._decoder.read(record)
        if isinstance(steps, Truncation):
            return [(number, record.key, record.value) for number in range(self._partitions)]
        if not steps:
            return []
        first = _batch_of(steps[0], position)
        for _, rejection in self._unshared(first):
            raise rejection
        parcels = list(self._parcels(records, first))
        for step in steps[1:]:
            # An updated row can leave its old edge on another partition.
            [(_, op, graph, name, endpoints, *_)] = _batch_of(step, position).events_as_tuples()
            if (number := self._place(graph, name, endpoints)) != parcels[0][0]:
                delete = {"op": op, "graph": graph, "id": name, "vertices": endpoints or None}
                parcels.append((number, None, orjson.dumps(delete)))
        return parcels

    def _unshared(self, batch: EventBatch) -> list[tuple[int, Rejected]]:
        """The events that set a limit which the graph's partitions cannot keep between them."""
        limits = batch.limits() if self._spread > 1 else []
        if not (found := [n for n, limit in enumerate(limits) if limit and limit != NO_LIMIT]):
            return []
        events = batch.events_as_tuples()
        return [(events[n][0], Rejected("spread_limit", SPREAD_LIMIT)) for n in found]

    def _parcels(
        self, records: Sequence[Record], batch: EventBatch, refused: Container[int] = ()
    ) -> Iterator[Parcel]:
        for position, op, graph, name, endpoints, _, _, _ in batch.events_as_tuples():
            if position in refused:
                continue
            record = records[position]
            key = record.key if self._keeps_keys else graph.encode()
            if op in ("insert", "delete"):
                yield self._place(graph, name, endpoints), key, record.value
            else:
                for step in range(self._spread):
                    yield (key_hash(graph) + step) % self._partitions, key, record.value

    def _place(self, graph: str, name: str | None, endpoints: Sequence[str]) -> int:
        return spread_partition(graph, name, endpoints, self._spread, self._partitions)


def _batch_of(step: Step, position: int) -> EventBatch:
    batch = EventBatch()
    step.add_to(batch, position)
    return batch
