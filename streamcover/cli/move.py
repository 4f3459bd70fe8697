"""`streamcover move`: carry the state over to other engines, another routing or another cluster."""

from pathlib import Path

import click

from streamcover.admin.move.inputs import Origin
from streamcover.admin.move.plan import plan
from streamcover.admin.move.spill import Spill
from streamcover.admin.move.switch import switch
from streamcover.cli import console
from streamcover.cli.clients import note, run
from streamcover.cli.options import load_settings
from streamcover.engine.settings import EngineSettings
from streamcover.kafka.connection import ConnectionSettings
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import title

_SUBSCRIBERS = (
    "Subscribers are told of a rebuild, which ends when the service has started and caught up. "
    "Pause any subscriber that ignores rebuilds."
)


@click.command()
@click.option(
    "--source",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Take the state from another cluster or group. This TOML file has the settings of its "
    "connection, and any others that differ, such as its group_id.",
)
@click.option(
    "--from",
    "origin",
    type=click.Choice(["start", "end", "committed"]),
    help="Say where to resume reading if the stored offsets do not fit the input, as on another "
    "cluster: at its start, at its end, or at the offsets that the group has committed there.",
)
@console.yes_option
@console.deployment_settings(
    "tombstones", "partitions", "replication_factor", *EngineSettings.model_fields
)
def command(
    settings: ServiceSettings, source: Path | None, origin: Origin | None, yes: bool
) -> None:
    """Fit the state to new settings: other engines, another routing, or another cluster.

    Give it all the settings that the service is to run with. Every edge, vertex and row is kept,
    and no old input is needed. Stop every replica first. It shows what it will do, and asks for
    confirmation. If it is interrupted, run it again.
    """
    elsewhere = _source_settings(settings, source) if source else None
    with Spill() as spill:
        planned = run(plan(settings, elsewhere, origin, spill))
        heading = (
            f"Move the state of the group {settings.group_id} on {settings.bootstrap_servers}:"
        )
        console.confirm(heading, planned.steps, [*planned.warnings, _SUBSCRIBERS], yes=yes)
        try:
            run(switch(planned, lambda n: console.say(f"{title(n).capitalize()} is written.")))
        except BaseException:
            note("The move is not complete. Run it again before you start the service.")
            raise
    console.say("Done. Start the service with these settings.")


def _source_settings(settings: ServiceSettings, path: Path) -> ServiceSettings:
    """The connection comes from the file alone, so no credential goes to the wrong cluster."""
    stated = load_settings(ServiceSettings, {}, {}, path)
    if "bootstrap_servers" not in stated.model_fields_set:
        raise click.UsageError(f"{path} must set bootstrap_servers")
    names = {*ConnectionSettings.model_fields, *stated.model_fields_set}
    return settings.model_copy(update={name: getattr(stated, name) for name in names})
