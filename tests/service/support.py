"""Runs the service, or parts of it, inside the test's own event loop."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

from streamcover.api.app import mount_api
from streamcover.cli.options import load_settings
from streamcover.kafka.reader import LogReader
from streamcover.service.app import Service
from streamcover.service.connect import connect
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.state.engine_thread import new_engine
from streamcover.service.state.log import StateLog
from streamcover.service.state.writer import Writer
from streamcover.service.topics.catalog import Topics
from tests.harness.waiting import PATIENCE

in_thread = asyncio.to_thread


def settings_of(deployment, **overrides):
    return load_settings(ServiceSettings, {}, deployment.variables(http_port=0, **overrides), None)


def insert(u, v, **fields):
    return {"op": "insert", "u": u, "v": v, **fields}


def values(records):
    return [json.loads(record.value()) for record in records if record.value() is not None]


def compacted(records):
    """What a topic holds once the cleaner has done all it can."""
    latest = {record.key(): record.value() for record in records}
    return {key: value for key, value in latest.items() if value is not None}


async def until(condition, what, service=None):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert service is None or service.error is None, service.error
        assert time.monotonic() < deadline, f"waited {PATIENCE:g} s for {what}"
        await asyncio.sleep(0.02)
    return value


@asynccontextmanager
async def running(deployment, *, ready=True, **overrides):
    service = Service(settings_of(deployment, **overrides))
    mount_api(service)
    task = asyncio.create_task(service.run())
    try:
        if ready:
            await until(lambda: not service.status.why_not_ready(), "readiness", service)
        yield service
    finally:
        service.stop()
        await task


async def consumed(service, seq):
    """Wait until the owned partitions have committed `seq` records between them."""
    statuses = service.status.partitions.values()
    await until(lambda: sum(status.seq for status in statuses) >= seq, f"seq {seq}", service)


async def fed(deployment, records, **overrides):
    """Run a service just long enough to consume the records. Return partition 0's status."""
    await in_thread(deployment.send, records)
    total = sum((await in_thread(deployment.topics.ends, deployment.input_topic)).values())
    async with running(deployment, **overrides) as service:
        await consumed(service, total)
        return service.status.partitions[0]


@asynccontextmanager
async def topics_of(settings):
    async with connect(settings) as cluster:
        yield Topics(settings, cluster)


@asynccontextmanager
async def writing(settings):
    """Partition 0's writer, opened, on topics that are created if need be."""
    async with connect(settings) as cluster:
        writer = Writer(Stage(settings, 0), await Topics(settings, cluster).prepare(), cluster)
        try:
            await writer.open()
            yield writer
        finally:
            await writer.close()


@asynccontextmanager
async def state_log(settings):
    async with connect(settings) as client:
        yield StateLog(LogReader(client, settings.state_topic, 0))


async def restored(settings, query):
    """Load partition 0 without fencing anyone. Return its head, and `query(core)`."""
    async with state_log(settings) as log:
        head, end = await log.latest_head()
        engine = new_engine(Stage(settings, 0), head)
        try:
            await log.load(engine, head, end)
            await log.resume(engine)
            return head, await engine.call(lambda pipeline: query(pipeline.core))
        finally:
            engine.close()


def every(read):
    items, cursor = read(0)
    while cursor is not None:
        page, cursor = read(cursor)
        items += page
    return items


def cover_of(core):
    """In the form of `Judge.cover`, for partition 0."""
    return {
        (graph.name, 0, vertex.id): vertex.copies
        for graph in every(core.graphs)
        for vertex in every(lambda at, name=graph.name: core.vertices(name, at, covering=True))
    }
