"""`streamcover watch`: follow the cover."""

import asyncio
import json
import signal
from collections.abc import Iterator
from contextlib import suppress

import click

from streamcover.cli.clients import all_but, count, note, run
from streamcover.cli.options import with_settings
from streamcover.client import Batch, ConnectionSettings, Subscriber
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster
from streamcover.service.settings import ServiceSettings
from streamcover.text import printable, quoted

_WIDEST_COLUMN = 40


@click.command()
@click.option("--graph", metavar="NAME", help="Show only this graph.")
@click.option("--json", "as_json", is_flag=True, help="Print each batch as one line of JSON.")
@click.option("--once", is_flag=True, help="Print the current cover, and exit.")
@with_settings(ServiceSettings, hide=all_but(*ConnectionSettings.model_fields, "output_topic"))
def command(settings: ServiceSettings, graph: str | None, as_json: bool, once: bool) -> None:
    """Print the current cover, then each change to it.

    Copies are summed over partitions. Notes go to standard error, and say when a vertex has more
    copies than its limit allows.
    """
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        run(_watch(settings, graph, as_json, once))
        return
    if once:
        raise click.Abort


async def _watch(settings: ServiceSettings, graph: str | None, as_json: bool, once: bool) -> None:
    if task := asyncio.current_task():
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    if once:
        await _require_topic(settings)
    excesses: dict[str, dict[str, int]] = {}
    async with Subscriber(settings, settings.output_topic, graph=graph) as subscriber:
        async for batch in subscriber:
            if as_json:
                click.echo(_json(batch))
            elif batch.changes:
                click.echo("\n".join(_table(batch)))
            _note_excesses(subscriber, batch, excesses)
            if batch.reset:
                note("a rebuild has begun: the cover is incomplete until it ends")
            if batch.snapshot and not batch.rebuilding:
                note(_summary(subscriber))
            if once:
                return


def _note_excesses(subscriber: Subscriber, batch: Batch, known: dict[str, dict[str, int]]) -> None:
    """Say which vertices' excess has changed. `known` has each graph's excess as it was said."""
    for graph in sorted({change.graph for change in batch.changes}) or subscriber.graphs:
        before, now = known.pop(graph, {}), subscriber.excess(graph)
        if now:
            known[graph] = now
        for vertex in sorted(before | now):
            if (excess := now.get(vertex, 0)) != before.get(vertex, 0):
                copies = count(excess, "excess copy", "excess copies")
                note(f"vertex {quoted(vertex)} of graph {quoted(graph)} has {copies}")


async def _require_topic(settings: ServiceSettings) -> None:
    async with Cluster(settings) as cluster:
        [topic] = (await cluster.describe([settings.output_topic])).values()
    if topic.visible and not topic.leaders:
        raise StreamcoverError(
            f"there is no topic {topic.name}: start `streamcover run`, or correct output_topic"
        )


def _json(batch: Batch) -> str:
    """One batch as JSON.

    It is all ASCII, so that no id can send control characters to a terminal.
    """
    return json.dumps(
        {
            "type": "batch",
            "snapshot": batch.snapshot,
            "reset": batch.reset,
            "rebuilding": batch.rebuilding,
            "partition": batch.partition,
            "seq": batch.seq,
            "changes": [change._asdict() for change in batch.changes],
        },
        separators=(",", ":"),
    )


def _table(batch: Batch) -> Iterator[str]:
    changes = sorted(batch.changes) if batch.snapshot else batch.changes
    rows = [(printable(c.graph), printable(c.vertex), c.copies, c.delta) for c in changes]
    left = min(max(len(graph) for graph, *_ in rows), _WIDEST_COLUMN)
    middle = min(max(len(vertex) for _, vertex, *_ in rows), _WIDEST_COLUMN)
    if not batch.snapshot and batch.seq is not None:
        yield click.style(f"partition {batch.partition}, after {batch.seq} events", dim=True)
    for graph, vertex, copies, delta in rows:
        step = click.style(f"({delta:+})", fg="green" if delta > 0 else "red")
        yield f"  {graph:{left}}  {vertex:{middle}}  {count(copies, 'copy', 'copies')} {step}"


def _summary(subscriber: Subscriber) -> str:
    covers = [subscriber.cover(graph) for graph in subscriber.graphs]
    if not covers:
        return "caught up: the cover is empty"
    copies = count(sum(sum(cover.values()) for cover in covers), "copy", "copies")
    vertices = count(sum(map(len, covers)), "vertex", "vertices")
    return f"caught up: {copies} of {vertices} in {count(len(covers), 'graph', 'graphs')}"
