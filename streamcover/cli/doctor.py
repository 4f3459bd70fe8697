"""`streamcover doctor`: check whether the service can run on its cluster."""

import os

import click

from streamcover.admin.doctor import Result, examine
from streamcover.cli.clients import count, run
from streamcover.cli.options import unknown_variables, with_settings
from streamcover.service.settings import ServiceSettings
from streamcover.text import printable

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command()
@with_settings(ServiceSettings, warn=False)
def command(settings: ServiceSettings) -> None:
    """Check the connection, the rights and the topics, and say what to fix.

    It takes the settings of `streamcover run`, changes nothing, and is safe beside running
    replicas. The exit status is 1 if there is a problem.
    """
    problems = run(_report(settings))
    click.echo(f"{count(problems, 'problem', 'problems')} found")
    if problems:
        raise SystemExit(1)


async def _report(settings: ServiceSettings) -> int:
    problems = 0
    for warning in unknown_variables(ServiceSettings, os.environ):
        _show(Result("warning", "settings", warning))
    async for result in examine(settings):
        _show(result)
        problems += result.status == "problem"
    return problems


def _show(result: Result) -> None:
    label = click.style(f"{result.status:7}", fg=_COLOURS[result.status])
    click.echo(f"{label}  {result.area:10}  {printable(result.message)}")
