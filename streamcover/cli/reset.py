"""`streamcover reset`: start a deployment afresh."""

import click

from streamcover.admin import reset
from streamcover.cli import console
from streamcover.cli.clients import note, run
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import title

_OUTCOMES = {
    "start": "until the service has read the input again. What retention has removed stays lost.",
    "end": "until the producers have sent their graphs again.",
}


@click.command()
@click.option(
    "--from",
    "origin",
    type=click.Choice(["start", "end"]),
    default="start",
    show_default=True,
    help="Read again all the input that is left, or only what comes from now on.",
)
@console.yes_option
@console.deployment_settings("tombstones", "partitions", "replication_factor")
def command(settings: ServiceSettings, origin: reset.Origin, yes: bool) -> None:
    """Discard the state, and take every published copy to zero.

    It works with state that is damaged or gone. Stop every worker first. It shows what it will do,
    and asks. If it is interrupted, run it again.
    """
    plan = run(reset.plan(settings, origin))
    heading = f"Reset the group {settings.group_id} on {settings.bootstrap_servers}:"
    outcome = f"This cannot be undone. Subscribers have no cover {_OUTCOMES[origin]}"
    console.confirm(heading, plan.steps(), [*plan.warnings, outcome], yes=yes)
    try:
        run(
            reset.apply(plan, lambda number: console.say(f"{title(number).capitalize()} is reset."))
        )
    except BaseException:
        note("The reset is not complete. Run it again before you start the service.")
        raise
    console.say("Done. Start the service.")
