"""Finds what an assignment topic still says about edges that went while it was turned off."""

from collections.abc import Iterator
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
    read_value,
)


async def find_stale(
    reader: LogReader, end: int, engine: EngineThread[Pipeline], seq: int, form: OutputFormat
) -> dict[bytes, bytes | None]:
    """The key of each stale assignment below `end`, and the value that takes it back."""
    stale: dict[bytes, bytes | None] = {}
    async for records in reader.scan(await reader.start(), end):
        await engine.call(partial(_collect, stale, records, seq, form))
    return stale


def retractions(stale: dict[bytes, bytes | None], *, tombstones: bool) -> Iterator[Pair]:
    for key, value in stale.items():
        yield key, value
        if tombstones:
            yield key, None


def _collect(
    stale: dict[bytes, bytes | None],
    records: list[KafkaRecord],
    seq: int,
    form: OutputFormat,
    pipeline: Pipeline,
) -> None:
    for record in records:
        if not (record.key and record.key.startswith(KEY_STARTS)):
            continue
        stale.pop(record.key, None)
        said = read_value(record.value) if record.value else {}
        if said.get("vertex") is None:
            continue
        edge = said["edge"]
        name, endpoints = (edge, ()) if isinstance(edge, str) else (None, edge)
        own = format_of(record.key)
        if own != form or pipeline.core.edge(said["graph"], name, endpoints) is None:
            gone = plain_key(record.key), orjson.dumps(said | {"seq": seq, "vertex": None})
            [(_, stale[record.key])] = in_format(own, "assignment", [gone])
