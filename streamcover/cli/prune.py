"""`streamcover prune`: drop the rows that a new snapshot has left out."""

import time

import click

from streamcover.admin import prune
from streamcover.cli import console
from streamcover.cli.clients import run
from streamcover.rows.problems import DISMISSIBLE
from streamcover.service.settings import ServiceSettings
from streamcover.wire.reasons import Rejected
from streamcover.wire.values import read_time


def _moment(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    try:
        moment = None if text is None else read_time(text, "it", "s")
    except Rejected as problem:
        raise click.BadParameter(problem.message) from None
    if moment is not None and not 0 < moment <= 1000 * time.time():
        raise click.BadParameter("it must be in the past, and after 1970")
    return moment and 1000 * moment


@click.command()
@click.option(
    "--before",
    metavar="TIME",
    callback=_moment,
    help="Drop the rows that the connector last sent before this ISO 8601 time, which is in UTC if "
    "it has no zone. The default is the time when each table's latest snapshot began.",
)
@click.option(
    "--table",
    "only",
    metavar="NAME",
    multiple=True,
    help="Prune only this table or topic. You can repeat this option.",
)
@click.option(
    "--dismiss",
    type=click.Choice(DISMISSIBLE),
    multiple=True,
    help="Stop reporting this problem of the tables, which you have found harmless. No row is then "
    "dropped unless --before is given. You can repeat this option.",
)
@console.yes_option
@console.deployment_settings()
def command(
    settings: ServiceSettings,
    before: int | None,
    only: tuple[str, ...],
    dismiss: tuple[str, ...],
    yes: bool,
) -> None:
    """Drop the rows that a new snapshot of their table has left out, and keep the rest covered.

    Let the service read the whole snapshot, then stop every replica. It shows what it will do, and
    asks for confirmation.
    """
    plan = run(prune.plan(settings, before, only, dismiss))
    if not plan.stages:
        nothing = "There is no such problem." if dismiss else "There are no rows to drop."
        for line in [*dict.fromkeys(plan.warnings), nothing]:
            console.say(line)
        return
    title = f"For the group {settings.group_id} on {settings.bootstrap_servers}:"
    console.confirm(title, plan.steps(), list(dict.fromkeys(plan.warnings)), yes=yes)
    run(prune.apply(plan))
    console.say("Done. Start the service, which then deletes the edges of dropped rows.")
