"""`streamcover inspect`: show what the state topic holds."""

import json
from collections.abc import Iterator

import click

from streamcover.admin.deployment import Deployment
from streamcover.admin.inspection import Contents, Inspection, Log, Totals, Wanted, inspect
from streamcover.cli import console
from streamcover.cli.clients import count, run
from streamcover.engine.settings import EngineSettings
from streamcover.engine.views import best_bound
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, title
from streamcover.service.state.format import Head


@click.command()
@console.partition_option
@click.option(
    "--graph", "graphs", multiple=True, help="List this graph. You can repeat this option."
)
@click.option(
    "--limit",
    type=click.IntRange(0),
    default=20,
    show_default=True,
    metavar="N",
    help="List at most this many graphs for each partition, starting with those whose cost is "
    "furthest above their lower bound.",
)
@click.option(
    "--head-only",
    is_flag=True,
    help="Do not load the graphs. This is quick, and needs little memory.",
)
@console.json_option
@console.deployment_settings(*EngineSettings.model_fields)
def command(
    settings: ServiceSettings,
    chosen: tuple[int, ...],
    graphs: tuple[str, ...],
    limit: int,
    head_only: bool,
    as_json: bool,
) -> None:
    """Show each partition's stored state, or what is wrong with it.

    It changes nothing, and is safe beside running replicas. The exit status is 1 if there is a
    problem.
    """
    if head_only and graphs:
        raise click.UsageError("--graph needs the graphs, which --head-only does not load")
    wanted = Wanted(not head_only, graphs, limit)
    replicas, reports = run(_inspect(settings, chosen, wanted))
    if as_json:
        whole = {"group": settings.group_id, "workers": replicas, **console.as_json(reports)}
        click.echo(json.dumps(whole, indent=2))
    else:
        console.say(f"Group {settings.group_id}: {count(len(replicas), 'replica', 'replicas')}")
        for report in reports:
            console.say(
                "", title(report.partition).capitalize(), *(f"  {x}" for x in _lines(report))
            )
    if any(report.problems for report in reports):
        raise SystemExit(1)


async def _inspect(
    settings: ServiceSettings, chosen: tuple[int, ...], wanted: Wanted
) -> tuple[list[str], list[Inspection]]:
    async with Deployment.open(settings) as deployment:
        return await deployment.replica_hosts(), [
            await inspect(deployment, n, wanted) for n in deployment.choose(chosen)
        ]


def _lines(report: Inspection) -> Iterator[str]:
    for problem in report.problems:
        yield f"PROBLEM  {problem.code}: {problem.cause}"
        yield f"remedy   {problem.remedy}"
    yield from (f"note     {note}" for note in report.notes)
    if report.log:
        yield from _log(report.log)
    if report.head:
        yield from _head(report.head, report)
    elif not report.log:
        yield "Nothing is stored."
    if report.contents:
        yield from _contents(report.contents)
    if report.routed_edges:
        yield f"edges    by partition: {', '.join(map(str, report.routed_edges))}"


def _log(log: Log) -> Iterator[str]:
    yield (
        f"log      starts at offset {log.start} and ends at {log.end}: {log.records:,} records, "
        f"{log.damaged:,} unreadable, {log.foreign:,} foreign"
    )
    for record in log.first_damaged:
        yield f"         {record.key} at offset {record.offset} {record.problem}"


def _head(head: Head, report: Inspection) -> Iterator[str]:
    yield f"seq      {head.seq}" + (", in the last head that can be read" if report.log else "")
    for place in report.inputs:
        log = "not there" if place.end is None else f"starts at {place.start}, ends at {place.end}"
        number = f"/{place.partition}" if report.partition == ROUTER else ""
        yield f"input    {place.topic}{number}: next offset {place.offset} ({log})"
    for topic, position in head.outputs.items():
        yield f"output   {topic}: written up to offset {position.offset}"
    yield (
        f"state    {count(head.chunks, 'chunk', 'chunks')}: snapshot {head.snapshot_bytes:,} "
        f"bytes, journal {head.journal_bytes:,} bytes"
    )


def _contents(contents: Contents) -> Iterator[str]:
    headings = "vertices", "edges", "copies", "excess", "cost", "lower bound"
    yield " ".join(f"{heading:>12}" for heading in headings) + "  graph"
    yield _row(contents, f"({count(contents.graphs, 'graph', 'graphs')} in all)")
    yield from (_row(graph, graph.graph) for graph in contents.listed)


def _row(totals: Totals, name: str) -> str:
    counts = totals.vertices, totals.edges, totals.copies, totals.excess_copies
    sizes = (f"{size:12,}" for size in counts)
    return f"{' '.join(sizes)} {totals.cost:12.8g} {best_bound(totals):12.8g}  {name}"
