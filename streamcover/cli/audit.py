"""`streamcover audit`: check the published cover against the state."""

import json
from collections.abc import Iterator

import click

from streamcover.admin.audit import Audit, Difference, audit
from streamcover.admin.deployment import Deployment
from streamcover.cli import console
from streamcover.cli.clients import count, run
from streamcover.engine.settings import EngineSettings
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER

_UNITS = {"cover": ("vertex", "vertices"), "assignment": ("edge", "edges")}


@click.command()
@console.partition_option
@click.option(
    "--limit",
    type=click.IntRange(0),
    default=100,
    show_default=True,
    metavar="N",
    help="List at most this many differences for each partition. All of them are counted.",
)
@console.json_option
@console.deployment_settings(*EngineSettings.model_fields)
def command(settings: ServiceSettings, chosen: tuple[int, ...], limit: int, as_json: bool) -> None:
    """Check that the output topic, and the assignment topic if set, say what the state says.

    With a spread, also check that each edge is on exactly the engine that the router chose. It
    changes nothing, and is safe beside running replicas. The exit status is 1 if they differ, or
    cannot be compared.
    """
    reports = run(_audit(settings, chosen, limit))
    passed = all(report.passed for report in reports)
    if as_json:
        click.echo(json.dumps({"passed": passed, **console.as_json(reports)}, indent=2))
    else:
        for report in reports:
            console.say(*_lines(report))
        console.say("The audit passed." if passed else "The audit FAILED.")
    if not passed:
        raise SystemExit(1)


async def _audit(settings: ServiceSettings, chosen: tuple[int, ...], limit: int) -> list[Audit]:
    async with Deployment.open(settings) as deployment:
        return [
            await audit(deployment, partition, limit) for partition in deployment.choose(chosen)
        ]


def _lines(report: Audit) -> Iterator[str]:
    if report.partition == ROUTER:
        yield f"The router at seq {report.seq or 0}: " + ("sound" if report.passed else "not sound")
    elif report.compared:
        sizes = " and ".join(count(n, *_UNITS[kind]) for kind, n in report.compared.items())
        differences = count(report.difference_count, "difference", "differences")
        yield f"Partition {report.partition} at seq {report.seq}: {sizes}, {differences}"
    else:
        outcome = "not compared" if report.problems else "nothing is stored or published"
        yield f"Partition {report.partition}: {outcome}"
    yield from (f"  {_describe(difference)}" for difference in report.differences)
    if unlisted := report.difference_count - len(report.differences):
        yield f"  and {unlisted:,} more"
    yield from (f"  problem: {problem}" for problem in report.problems)
    yield from (f"  note: {note}" for note in report.notes)


def _describe(difference: Difference) -> str:
    thing, measure = ("vertex", "copies") if difference.type == "cover" else ("edge", "owner")
    return (
        f"graph {difference.graph!r}, {thing} {difference.subject!r}: {measure} "
        f"{difference.state!r} in the state, {difference.topic!r} in the topic"
    )
