"""Reads one partition of the output or the assignment topic, as a subscriber would."""

from collections.abc import Iterable, Iterator

import orjson

from streamcover.admin.deployment import Deployment
from streamcover.engine.core import Core
from streamcover.engine.settings import UNIT
from streamcover.exact_json import dumps
from streamcover.kafka.reader import LogReader
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import every
from streamcover.service.state.format import Head
from streamcover.wire.connect import (
    Kind,
    OutputFormat,
    Pair,
    format_of,
    in_format,
    plain_key,
    read_value,
)

PublishedValue = int | str
"""A vertex's copies, or an edge's owner. With `placement = copy`, also the copy and demand."""


class Published:
    def __init__(self, kind: Kind, reader: LogReader | None) -> None:
        """With no reader, it stays empty."""
        self.kind = kind
        self.reader = reader
        self.held: dict[bytes, PublishedValue] = {}
        """The value of each plain key, leaving out vertices with no copies and deleted edges."""
        self.format: OutputFormat = "plain"
        """The format of the last record."""
        self.is_numbered = False
        """Whether any assignment has named a copy."""
        self.seq = 0
        self.position = 0
        self.foreign = 0
        """The number of records that the service cannot have written."""
        self.first_foreign: int | None = None

    async def read_to(self, end: int | None = None) -> None:
        """Read on to `end`, or else to the first open transaction."""
        if self.reader is None:
            return
        end = await self.reader.stable_end() if end is None else end
        async for records in self.reader.scan(max(self.position, await self.reader.start()), end):
            for record in records:
                self._add(record)
        self.position = max(self.position, end)

    def taken_back(self, seq: int, tombstones: bool) -> Iterable[Pair]:
        """Return one batch that retracts all that is held, in the format that was published."""
        return in_format(self.format, self.kind, self._zeroes(seq, tombstones))

    def _zeroes(self, seq: int, tombstones: bool) -> Iterator[Pair]:
        for number, (key, held) in enumerate(self.held.items(), 1):
            graph, partition, subject = orjson.loads(key)
            record = {"type": self.kind, "graph": graph, "partition": partition, "seq": seq}
            if self.kind == "cover":
                record |= {"vertex": subject, "copies": 0, "delta": -int(held)}
            else:
                record |= {"edge": subject, "vertex": None}
                record |= {"copy": None, "demand": None} if self.is_numbered else {}
            yield key, dumps(record | {"last": number == len(self.held)})
            if tombstones:
                yield key, None

    def _add(self, record: KafkaRecord) -> None:
        try:
            key, held, seq = self._decode(record)
        except (ValueError, TypeError, KeyError):
            self.foreign += 1
            self.first_foreign = record.offset if self.first_foreign is None else self.first_foreign
            return
        self.seq, self.format = max(self.seq, seq), format_of(record.key or b"")
        if held:
            self.held[key] = held
        else:
            self.held.pop(key, None)

    def _decode(self, record: KafkaRecord) -> tuple[bytes, PublishedValue | None, int]:
        key = plain_key(record.key or b"")
        graph, partition, _ = orjson.loads(key)
        held, seq, fields = None, 0, {}
        if record.value is not None:
            name = "copies" if self.kind == "cover" else "vertex"
            fields = read_value(record.value)
            held, seq = fields[name], fields["seq"]
        kinds = (int if self.kind == "cover" else str, type(None))
        if (type(graph), type(partition), type(seq)) != (str, int, int) or type(held) not in kinds:
            raise TypeError
        if isinstance(held, str) and fields.get("copy") is not None:
            held, self.is_numbered = _on_copy(held, fields["copy"], float(fields["demand"])), True
        return key, held, seq


async def output_is_intact(deployment: Deployment, log: str, head: Head) -> bool:
    """Whether the log has been neither recreated nor shortened since the head was written."""
    place, position = deployment.stage(head.partition).place(log), head.outputs[log]
    reader = deployment.reader(*place)
    if reader is None or deployment.facts[place.topic].replaces(position.id):
        return False
    return await reader.end() >= position.offset


def expected_records(
    core: Core, partition: int, kind: Kind
) -> Iterator[tuple[bytes, PublishedValue]]:
    """Yield what `Published.held` should contain, according to the engine."""
    if kind == "cover":
        for graph, vertex, *_ in every(core.all_vertices):
            if vertex.copies:
                yield orjson.dumps((graph, partition, vertex.id)), vertex.copies
        return
    for graph, edge, _ in every(core.all_edges):
        held = edge.owner
        if edge.copy is not None:
            held = _on_copy(held, edge.copy, edge.demand / UNIT)
        yield orjson.dumps((graph, partition, edge.id or edge.endpoints)), held


def _on_copy(owner: str, copy: int, demand: float) -> str:
    return f"{owner} (copy {copy}, demand {demand})"
