"""What a subscriber makes of one partition of the output topic, or of the assignment topic."""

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

Held = int | str
"""A vertex's copies, or an edge's owner. On numbered copies, that has the copy and the demand."""


class Published:
    def __init__(self, kind: Kind, reader: LogReader | None) -> None:
        """With no reader it stays empty."""
        self.kind = kind
        self.reader = reader
        self.held: dict[bytes, Held] = {}
        """By plain key. Vertices with no copies and edges that are gone are left out."""
        self.format: OutputFormat = "plain"
        """That of the last record."""
        self.is_numbered = False
        """Whether any assignment has named a copy."""
        self.seq = 0
        self.position = 0
        self.junk = 0
        """Records that the service cannot have written."""
        self.first_junk: int | None = None

    async def read_to(self, end: int | None = None) -> None:
        """Go on to `end`, or else as far as no transaction is open."""
        if self.reader is None:
            return
        end = await self.reader.stable_end() if end is None else end
        async for records in self.reader.scan(max(self.position, await self.reader.start()), end):
            for record in records:
                self._add(record)
        self.position = max(self.position, end)

    def taken_back(self, seq: int, tombstones: bool) -> Iterable[Pair]:
        """One batch that takes back all that is held, in the form in which it was published."""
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
            self.junk += 1
            self.first_junk = record.offset if self.first_junk is None else self.first_junk
            return
        self.seq, self.format = max(self.seq, seq), format_of(record.key or b"")
        if held:
            self.held[key] = held
        else:
            self.held.pop(key, None)

    def _decode(self, record: KafkaRecord) -> tuple[bytes, Held | None, int]:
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


async def reaches(deployment: Deployment, log: str, head: Head) -> bool:
    """Whether it is still the topic that the head was written with, and as long as it was then."""
    place, position = deployment.stage(head.partition).place(log), head.outputs[log]
    reader = deployment.reader(*place)
    if reader is None or deployment.facts[place.topic].replaces(position.id):
        return False
    return await reader.end() >= position.offset


def called_for(core: Core, partition: int, kind: Kind) -> Iterator[tuple[bytes, Held]]:
    """What `Published.held` should have, by the engine's account."""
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
