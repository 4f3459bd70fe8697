"""Finds what an assignment topic still says about edges that went while it was turned off."""

from collections.abc import Collection, Iterator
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


async def find_stale(
    reader: LogReader, end: int, engine: EngineThread[Pipeline], form: OutputFormat
) -> Collection[bytes]:
    """The keys of the stale records below `end`. The start of a rebuild counts as one."""
    stale: dict[bytes, None] = {}
    async for records in reader.scan(await reader.start(), end):
        await engine.call(partial(_collect, stale, records, form))
    return stale


def retractions(
    stale: Collection[bytes], seq: int, *, last: bool, tombstones: bool
) -> Iterator[Pair]:
    """Each has the form of the record that it takes back. With `last`, they end a batch."""
    for number, key in enumerate(stale, 1):
        graph, partition, edge = read_key(key)
        record = {"type": "assignment", "graph": graph, "partition": partition, "seq": seq}
        record |= {"edge": edge, "vertex": None, "last": last and number == len(stale)}
        yield from in_format(format_of(key), "assignment", [(plain_key(key), orjson.dumps(record))])
        if tombstones:
            yield key, None


def _collect(
    stale: dict[bytes, None], records: list[KafkaRecord], form: OutputFormat, pipeline: Pipeline
) -> None:
    for record in records:
        if not (record.key and record.key.startswith(KEY_STARTS)):
            continue
        stale.pop(record.key, None)
        said = read_value(record.value) if record.value else {}
        if said.get("rebuilding"):
            stale[record.key] = None
        elif said.get("vertex") is not None:
            edge = said["edge"]
            name, endpoints = (edge, ()) if isinstance(edge, str) else (None, edge)
            live = pipeline.core.edge(said["graph"], name, endpoints)
            if format_of(record.key) != form or live is None:
                stale[record.key] = None
