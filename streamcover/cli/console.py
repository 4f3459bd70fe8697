"""What the operator's commands share at the terminal."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

import click

from streamcover.admin.audit import Audit
from streamcover.admin.inspection import Inspection
from streamcover.cli import clients
from streamcover.cli.options import Callback, with_settings
from streamcover.errors import StreamcoverError
from streamcover.kafka.connection import ConnectionSettings
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER
from streamcover.text import printable

_NAMES: tuple[str, ...] = (
    "group_id",
    "input_topics",
    "vertex_topics",
    "output_topic",
    "output_format",
    "assignment_topic",
    "dead_letter_topic",
)
_NAMES += ("repartition", "repartition_spread")

partition_option = click.option(
    "--partition",
    "chosen",
    type=click.IntRange(0),
    metavar="N",
    multiple=True,
    help="Look only at this partition. You can repeat this option.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
yes_option = click.option(
    "--yes",
    is_flag=True,
    help="Do not ask for confirmation. This is required when there is no terminal.",
)


def deployment_settings(*more: str) -> Callable[[Callback], Callback]:
    """The service's settings, with flags for the connection, the topics' names and `more`."""
    hidden = clients.all_but(*ConnectionSettings.model_fields, *_NAMES, *more)
    return with_settings(ServiceSettings, hide=hidden)


def as_json(reports: Iterable[Audit | Inspection]) -> dict[str, Any]:
    """The reports as JSON fields: a list for the partitions, and the router's by itself."""
    dumps = {report.partition: report.model_dump(mode="json") for report in reports}
    router = {"router": dumps.pop(ROUTER)} if ROUTER in dumps else {}
    return {"partitions": list(dumps.values()), **router}


def say(*lines: str) -> None:
    for line in lines:
        click.echo(printable(line))


def confirm(title: str, steps: Iterable[str], warnings: Iterable[str], *, yes: bool) -> None:
    """Show the plan, and return only if it is to be carried out."""
    say(title, *(f"  {step}" for step in steps), *warnings)
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise StreamcoverError("nothing was changed: there is no terminal to ask, so pass --yes")
    if not click.confirm("Go ahead?"):
        raise StreamcoverError("nothing was changed")
