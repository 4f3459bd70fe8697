"""`streamcover export`: write the committed graphs as events."""

import click

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.export import export
from streamcover.cli import console
from streamcover.cli.clients import run
from streamcover.cli.output import standard_output, write_json
from streamcover.engine.settings import EngineSettings
from streamcover.errors import StreamcoverError
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER


@click.command()
@console.partition_option
@click.option("--graph", metavar="NAME", help="Export only this graph.")
@console.deployment_settings(*EngineSettings.model_fields, "time_field")
def command(settings: ServiceSettings, chosen: tuple[int, ...], graph: str | None) -> None:
    """Write the committed graphs to standard output, as events with their owners.

    `replay`, `solve` and `send` read the result. It changes nothing, is safe beside running
    replicas, and loads one partition at a time.
    """
    with standard_output():
        same_cover = run(_export(settings, chosen, graph))
    if not same_cover:
        raise StreamcoverError(f"the export differs from what is stored: {stored.OTHER_SETTINGS}")


async def _export(settings: ServiceSettings, chosen: tuple[int, ...], graph: str | None) -> bool:
    async with Deployment.open(settings) as deployment:
        if not deployment.count(settings.state_topic):
            raise StreamcoverError(
                f"the topic {settings.state_topic} does not exist: give this command the group_id "
                "of the service"
            )
        same = [
            await export(deployment, partition, graph, write_json)
            for partition in deployment.choose(chosen)
            if partition != ROUTER
        ]
        return all(same)
