"""`streamcover apply`: run a command for each vertex whose number of copies changes."""

import asyncio
import logging
import shlex
import signal
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

import click
from pydantic import Field

from streamcover.admin.apply_status import ApplyStatus
from streamcover.admin.shell import run_command
from streamcover.cli.clients import all_but
from streamcover.cli.options import with_settings
from streamcover.client import Applier, ConnectionSettings
from streamcover.service.errors import ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.tasks import race
from streamcover.service.telemetry.http import serve
from streamcover.service.telemetry.logs import configure_logging
from streamcover.text import printable

log = logging.getLogger(__name__)

_OWN = ("output_topic", "http_host", "http_port", "stall_timeout", "log_level", "log_format")


class _Settings(ServiceSettings):
    http_port: int = Field(
        default=9465,
        ge=0,
        le=65_535,
        description="Serve /metrics and the health probes on this port.",
    )
    stall_timeout: float = Field(
        default=300,
        gt=0,
        description="/healthz fails when a command has kept failing, or the cover has been out of "
        "reach, for this many seconds.",
    )


@click.command()
@click.option(
    "--command",
    "text",
    metavar="TEXT",
    help="Run this with /bin/sh for each vertex whose number of copies changes.",
)
@click.option("--graph", metavar="NAME", help="Apply only this graph.")
@click.option(
    "--concurrency",
    type=click.IntRange(1, 1024),
    default=4,
    show_default=True,
    metavar="N",
    help="Run at most this many commands at once.",
)
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="Kill a command that takes longer than this, and count it as failed.",
)
@click.option(
    "--state-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Record in this file what has been started, so that `apply` can catch up after an outage "
    "of any length.",
)
@click.option(
    "--dry-run",
    is_flag=True,
    help="Print each command's variables instead of running it. The state file is not used.",
)
@with_settings(_Settings, hide=all_but(*ConnectionSettings.model_fields, *_OWN))
def command(
    settings: ServiceSettings,
    text: str | None,
    graph: str | None,
    concurrency: int,
    timeout: float,
    state_file: Path | None,
    dry_run: bool,
) -> None:
    """Follow the cover, and run a command for each vertex whose number of copies changes.

    The command finds GRAPH, VERTEX and COPIES in its environment, and must be safe to repeat. At
    the start it is run for every vertex of the cover. If it fails, it is run again with the latest
    count. A graph's decreases wait until its increases have succeeded, and nothing is decreased
    while the cover is rebuilt after a reset or a move. Metrics and probes are on port 9465, unless
    http_port is set.
    """
    if not (dry_run or (text and text.strip())):
        raise click.UsageError("give --command, or --dry-run to see what it would be run for")
    if not timeout > 0:
        raise click.BadParameter("it is not a number", param_hint="--timeout")
    configure_logging(settings)
    applier = Applier(
        partial(run_command, text) if text and not dry_run else _show,
        settings,
        settings.output_topic,
        graph=graph,
        concurrency=concurrency,
        timeout=timeout,
        state_file=None if dry_run else state_file,
    )
    asyncio.run(_apply(applier, settings))


async def _show(graph: str, vertex: str, copies: int) -> None:
    line = f"GRAPH={shlex.quote(graph)} VERTEX={shlex.quote(vertex)} COPIES={copies}"
    try:
        click.echo(printable(line))
    except BrokenPipeError:
        signal.raise_signal(signal.SIGTERM)


async def _apply(applier: Applier, settings: ServiceSettings) -> None:
    stopping, status = asyncio.Event(), ApplyStatus(applier, settings.stall_timeout)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    async with AsyncExitStack() as held:
        try:
            serving = serve(status.app(), settings.http_host, settings.http_port)
            log.info("listening", extra={"port": await held.enter_async_context(serving)})
        except ServiceError as error:
            # Several may run on one machine, for different graphs, and only one can have the
            # default port. So it is an error only if the user asked for this port.
            if "http_port" in settings.model_fields_set:
                raise
            log.warning("going on with no metrics and no probes: %s", error)
        await race(applier.run(), status.watch(), stopping.wait())
