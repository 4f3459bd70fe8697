"""Retracts the assignments of edges that were deleted while assignments were turned off."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial

import orjson

from streamcover.kafka.reader import LogReader
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import Pipeline
from streamcover.service.state.engine_thread import EngineThread
from streamcover.service.state.writer import Pair
from streamcover.wire.connect import (
    KEY_STARTS,
    OutputFormat,
    format_of,
    in_format,
    plain_key,
    read_key,
    read_value,
)
from streamcover.wire.records import SIGNAL_GRAPH


@dataclass
class StaleAssignments:
    keys: dict[bytes, None] = field(default_factory=dict)
    """The keys of the records to retract, in the topic's order."""
    rebuilding: bool = False
    """Whether the topic still says that the partition is being rebuilt."""


async def find_stale(
    reader: LogReader, end: int, engine: EngineThread[Pipeline], form: OutputFormat
) -> StaleAssignments:
    """Read the topic up to `end`, and find the assignments that have to be retracted.

    They are those of edges that the engine no longer holds, and those in another output format.
    """
    stale = StaleAssignments()
    async for records in reader.scan(await reader.start(), end):
        await engine.call(partial(_collect, stale, records, form))
    return stale


def retractions(
    stale: Collection[bytes], seq: int, *, last: bool, tombstones: bool
) -> Iterator[Pair]:
    """Yield a record with no owner for each key, in the format of the record that it retracts.

    If `last` is set, the final one is marked as the end of its batch.
    """
    for number, key in enumerate(stale, 1):
        graph, partition, edge = read_key(key)
        record = {"type": "assignment", "graph": graph, "partition": partition, "seq": seq}
        record |= {"edge": edge, "vertex": None, "last": last and number == len(stale)}
        yield from in_format(format_of(key), "assignment", [(plain_key(key), orjson.dumps(record))])
        if tombstones:
            yield key, None


def _collect(
    stale: StaleAssignments, records: list[KafkaRecord], form: OutputFormat, pipeline: Pipeline
) -> None:
    for record in records:
        if not (record.key and record.key.startswith(KEY_STARTS)):
            continue
        stale.keys.pop(record.key, None)
        graph, _, edge = read_key(record.key)
        if graph == SIGNAL_GRAPH:
            stale.rebuilding = edge != "rebuilt"
        elif record.value and read_value(record.value).get("vertex") is not None:
            name, endpoints = (edge, ()) if isinstance(edge, str) else (None, edge)
            if format_of(record.key) != form or pipeline.core.edge(graph, name, endpoints) is None:
                stale.keys[record.key] = None
