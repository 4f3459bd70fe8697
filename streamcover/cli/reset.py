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
_USUAL_WAIT = {"start": 0, "end": 300}


@click.command()
@click.option(
    "--from",
    "origin",
    type=click.Choice(["start", "end"]),
    default="start",
    show_default=True,
    help="With `start`, read again all the input that Kafka still has. With `end`, read only what "
    "comes from now on.",
)
@click.option(
    "--resend-within",
    "wait",
    type=click.IntRange(0, 30 * 86_400),
    metavar="SECONDS",
    help="Give producers this long to send their graphs again, counted from the start of the "
    "service. Subscribers are told to stop nothing until then. The default is 300 with --from end, "
    "and otherwise 0.",
)
@console.yes_option
@console.deployment_settings("tombstones", "partitions", "replication_factor")
def command(settings: ServiceSettings, origin: reset.Origin, wait: int | None, yes: bool) -> None:
    """Discard the state, and take every published copy to zero.

    It works with state that is damaged or gone. Stop every replica first. It shows what it will do,
    and asks for confirmation. If it is interrupted, run it again.
    """
    wait = _USUAL_WAIT[origin] if wait is None else wait
    plan = run(reset.plan(settings, origin, wait))
    heading = f"Reset the group {settings.group_id} on {settings.bootstrap_servers}:"
    outcome = f"This cannot be undone. Subscribers have no cover {_OUTCOMES[origin]}"
    ending = "Subscribers are told of the rebuild. It ends when the service has caught up"
    ending += f", but not within {wait:,} s of its start (see --resend-within)." if wait else "."
    console.confirm(heading, plan.steps(), [*plan.warnings, outcome, ending], yes=yes)
    try:
        run(
            reset.apply(plan, lambda number: console.say(f"{title(number).capitalize()} is reset."))
        )
    except BaseException:
        note("The reset is not complete. Run it again before you start the service.")
        raise
    console.say("Done. Start the service.")
