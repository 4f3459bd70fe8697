"""Looks at the input for signs that it needs `repartition`. `doctor` does the same, once."""

import asyncio
import itertools
import logging
import random
import time
from collections.abc import Sequence
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import DamagedBatch
from streamcover.kafka.partitioner import spread_partition
from streamcover.kafka.reader import LogReader
from streamcover.kafka.records import KafkaRecord
from streamcover.registry.schemas import Schemas
from streamcover.routing.signs import REMEDY, Sample, Survey, survey
from streamcover.service.errors import TRANSIENT
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.telemetry.status import ServiceStatus
from streamcover.service.topics.catalog import Topics
from streamcover.service.topics.checks import Facts, input_partitions

log = logging.getLogger(__name__)

_RECORDS: Final = 500
_BYTES: Final = 2 * 2**20
_PARTITIONS: Final = 16
_SECONDS, _REGISTRY_SECONDS = 30, 5
_FIRST_PAUSE, _LONGEST_PAUSE = 2, 120
_SETTLING_SECONDS: Final = 15


async def survey_input(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> Survey:
    """Examine the last few hundred records of some partitions of each input topic."""
    count, samples = input_partitions(settings, facts), []
    numbers = sorted(random.sample(range(count), min(count, _PARTITIONS)))
    schemas = Stage(settings, 0).schemas()
    async with asyncio.timeout(_SECONDS):
        for number, name in itertools.product(numbers, settings.input_topics):
            if name in facts and number < facts[name].partitions:
                sample = await _sample(LogReader(cluster, name, number))
                samples.append(await _as_json(sample, name, schemas) if schemas else sample)

    def spread(graph: str, name: str | None, endpoints: Sequence[str], parts: int) -> int:
        return spread_partition(graph, name, endpoints, parts, count)

    now = round(time.time() * 1000)
    return await asyncio.to_thread(survey, settings, samples, count, spread, now)


async def _sample(reader: LogReader) -> Sample:
    start, end = await reader.start(), await reader.stable_end()
    first = max(start, end - _RECORDS)
    records: list[KafkaRecord] = []
    bytes_left = _BYTES
    try:
        async for fetched in reader.scan(first, end):
            for record in fetched:
                bytes_left -= len(record.key or b"") + len(record.value or b"")
                if bytes_left < 0:
                    return Sample(reader.partition, records, whole=False)
                records.append(record)
    # The partition's owner reports the damage, unless it has been accepted as a gap.
    except DamagedBatch:
        return Sample(reader.partition, records, whole=False)
    return Sample(reader.partition, records, whole=first == 0)


async def _as_json(sample: Sample, topic: str, schemas: Schemas) -> Sample:
    async with asyncio.timeout(_REGISTRY_SECONDS):
        await schemas.learn(((topic, record) for record in sample.records), patient=False)
    return sample._replace(records=schemas.readable(sample.records, lambda _: topic))


async def watch_keys(cluster: Cluster, topics: Topics, status: ServiceStatus) -> None:
    """Survey the input soon after the start, and then less and less often.

    Only the owner of partition 0 does this, so that a deployment warns once.
    """
    settings, pause = status.settings, _FIRST_PAUSE
    if settings.repartition:
        await asyncio.Event().wait()
    while True:
        await asyncio.sleep(pause)
        first = status.partitions.get(0)
        if first is None:
            status.miskeyed, pause = set(), _FIRST_PAUSE
        elif first.reason != "throttled":
            try:
                facts = await topics.describe(configs=False, max_age=pause)
                found = await survey_input(cluster, settings, facts)
            except TRANSIENT as error:
                log.debug("cannot look at the input's keys: %r", error)
            else:
                _report(found, status)
            started = any(each.seq for each in status.partitions.values())
            pause = min(2 * pause, _LONGEST_PAUSE if started else _SETTLING_SECONDS)


def _report(found: Survey, status: ServiceStatus) -> None:
    stats = status.partitions[0].stats if 0 in status.partitions else None
    # In a sample, many small graphs look like input that is keyed by row. But such input would
    # leave the engine with about one edge in each graph.
    if "keyed_by_row" in found.unproven and not (stats and stats.edges < 2 * stats.graphs):
        del found.signs["keyed_by_row"]
    for sign in found.signs.keys() - status.miskeyed:
        log.warning("%s. Remedy: %s.", found.signs[sign], REMEDY, extra={"sign": sign})
    status.miskeyed = set(found.signs)
    status.parts_seen = max(status.parts_seen, found.parts)
