"""`streamcover send`: produce a file's events."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import click

from streamcover.cli.clients import all_but, count, note, run
from streamcover.cli.options import with_settings
from streamcover.cli.record_queue import RecordQueue
from streamcover.client.sender import Outgoing, Sender, open_sender
from streamcover.files import FileOptions, open_records
from streamcover.files.options import file_options
from streamcover.files.records import FileRecord
from streamcover.kafka.cluster import Cluster, checked_topic_name
from streamcover.kafka.connection import ConnectionSettings
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics.creation import create_topics, plan_topics
from streamcover.wire.events import with_graph
from streamcover.wire.fields import GRAPH
from streamcover.wire.reasons import Rejected


@click.command()
@click.argument("file")
@click.option(
    "--topic", metavar="NAME", help="Send to this topic. [default: the first input topic]"
)
@click.option("--graph", metavar="NAME", help="Put the events that name no graph into this one.")
@click.option(
    "--spread",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="Divide each graph's edges among N partitions. Always use the same N for a graph.",
)
@click.option(
    "--create-topic/--no-create-topic", default=True, help="Create the topic if there is none."
)
@click.option(
    "--timeout",
    type=click.IntRange(min=1),
    default=60,
    metavar="N",
    help="Wait this many seconds for Kafka to confirm an event. [default: 60]",
)
@file_options
@with_settings(
    ServiceSettings,
    hide=all_but(*ConnectionSettings.model_fields, "partitions", "time_field", "time_unit"),
)
def command(
    file: str,
    topic: str | None,
    graph: str | None,
    spread: int,
    create_topic: bool,
    timeout: int,
    file_options: FileOptions,
    settings: ServiceSettings,
) -> None:
    """Send the events or the graph in FILE to the service. `-` is standard input.

    Lines that the service would reject are reported and left out, and make the exit status 1.
    """
    topic = checked_topic_name(settings.input_topics[0] if topic is None else topic)
    if graph is not None:
        _check_graph(graph, settings)
    if spread > 1 and settings.repartition:
        # A spread repeats events such as `clear` on several partitions. The router reads all of
        # those, and would apply each event several times.
        note("--spread is ignored: under repartition, repartition_spread divides the graphs")
        spread = 1
    transfer = _Transfer(settings, topic, graph, spread, create_topic, timeout)
    queue = RecordQueue[FileRecord](lambda record: len(record.value))
    # Reading stays in the main thread, where Ctrl-C can interrupt it.
    with (
        open_records(
            file,
            file_options,
            max_record_bytes=settings.max_record_bytes,
            time_field=settings.time_field,
            time_unit=settings.time_unit,
        ) as records,
        ThreadPoolExecutor(1) as pool,
    ):
        sending = pool.submit(run, transfer.send(queue))
        sending.add_done_callback(lambda _: queue.close())
        try:
            queue.fill(records)
        finally:
            queue.close()
            sending.result()
            note(transfer.summary())
    if transfer.rejected:
        raise SystemExit(1)


def _check_graph(graph: str, settings: ServiceSettings) -> None:
    if settings.input_format != "events":
        raise click.UsageError("--graph is for events; a row's graph is in debezium_graph_column")
    with suppress(Rejected):
        if min(GRAPH.read(graph, limits=settings)) >= " ":
            return
    raise click.BadParameter(
        f"a graph's name is text with no control characters, of 1 to {settings.max_id_bytes} bytes",
        param_hint="--graph",
    )


@dataclass
class _Transfer:
    """One run of `send`: where its events go, and how many were sent and rejected."""

    settings: ServiceSettings
    topic: str
    graph: str | None
    spread: int
    create_topic: bool
    timeout: float
    sent: int = 0
    rejected: int = 0

    async def send(self, queue: RecordQueue[FileRecord]) -> None:
        if self.create_topic:
            await self._create_topic()
        async with open_sender(
            self.settings, self.topic, self.settings, spread=self.spread, timeout=self.timeout
        ) as sender:
            async for chunk in queue.chunks():
                await self._send_chunk(sender, chunk)
                await asyncio.sleep(0)

    def summary(self) -> str:
        left_out = f"; {self.rejected:,} rejected" if self.rejected else ""
        return f"sent {count(self.sent, 'event', 'events')} to {self.topic}{left_out}"

    async def _send_chunk(self, sender: Sender, chunk: list[FileRecord]) -> None:
        now = time.time_ns() // 1_000_000
        outgoing: dict[int, Outgoing] = {}
        rejections: dict[int, Rejected] = {}
        for position, record in enumerate(chunk):
            try:
                outgoing[position] = Outgoing(None, self._in_graph(record.value), now)
            except Rejected as rejection:
                rejections[position] = rejection
        positions = list(outgoing)
        for number, problem in await sender.send(list(outgoing.values())):
            rejections[positions[number]] = problem
        for position, problem in sorted(rejections.items()):
            note(f"{chunk[position].place}: {problem.reason}: {problem.message}")
        self.rejected += len(rejections)
        self.sent += len(chunk) - len(rejections)

    def _in_graph(self, value: bytes) -> bytes:
        return value if self.graph is None else with_graph(value, self.graph, self.settings)

    async def _create_topic(self) -> None:
        partitions = max(self.settings.partitions, self.spread)
        async with Cluster(self.settings) as cluster:
            topic = (await cluster.describe([self.topic]))[self.topic]
            if topic.visible and not topic.partitions:
                planned = await plan_topics(
                    cluster, self.settings, {self.topic: "input"}, partitions
                )
                await create_topics(cluster, self.settings, planned)
                size = count(partitions, "partition", "partitions")
                note(f"created topic {self.topic} with {size}")
