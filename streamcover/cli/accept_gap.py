"""`streamcover accept-gap`: go on without input that is gone."""

import click

from streamcover.admin import accept_gap
from streamcover.cli import console
from streamcover.cli.clients import run
from streamcover.service.settings import ServiceSettings

_WARNING = (
    "The events in a gap are never applied: an edge whose insert was lost stays uncovered, and one "
    "whose delete was lost stays covered, until they are sent again."
)


@click.command()
@console.yes_option
@console.deployment_settings("replication_factor")
def command(settings: ServiceSettings, yes: bool) -> None:
    """Let the service go on after unread input was lost, or the input topics changed.

    The graphs and the published cover stay as they are. Stop every replica first. It shows what it
    will do, and asks for confirmation.
    """
    plan = run(accept_gap.plan(settings))
    if not plan.needed:
        console.say("There is no gap to accept.")
        return
    title = f"For the group {settings.group_id} on {settings.bootstrap_servers}:"
    lossy = any(repair.gaps for repair in plan.repairs)
    console.confirm(title, plan.steps(), [_WARNING] * lossy, yes=yes)
    run(accept_gap.apply(plan))
    console.say("Done. Start the service.")
