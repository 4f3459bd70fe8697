"""`streamcover doctor`: say what stands between the service and its cluster."""

import click

from streamcover.admin.doctor import examine
from streamcover.cli.clients import count, run
from streamcover.cli.options import with_settings
from streamcover.service.settings import ServiceSettings
from streamcover.text import printable

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command()
@with_settings(ServiceSettings)
def command(settings: ServiceSettings) -> None:
    """Check the connection, the rights and the topics, and say what to fix.

    It takes the settings of `streamcover run`, changes nothing, and is safe beside running
    workers. The exit status is 1 if there is a problem.
    """
    problems = run(_report(settings))
    click.echo(f"{count(problems, 'problem', 'problems')} found")
    if problems:
        raise SystemExit(1)


async def _report(settings: ServiceSettings) -> int:
    problems = 0
    async for status, area, message in examine(settings):
        label = click.style(f"{status:7}", fg=_COLOURS[status])
        click.echo(f"{label}  {area:10}  {printable(message)}")
        problems += status == "problem"
    return problems
