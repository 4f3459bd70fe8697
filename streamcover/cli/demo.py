"""`streamcover demo`: watch the service work on a local broker."""

import math

import click
from rich.console import Console

from streamcover.local.demo import run_demo
from streamcover.local.signals import until_interrupted


@click.command("demo", short_help="Watch the service work on a local broker.")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0),
    default=30,
    show_default=True,
    metavar="N",
    help="Feed events for this many seconds.",
)
def command(seconds: float) -> None:
    """Watch the service place monitors on a network whose links come and go.

    It starts Apache Kafka and the service on this machine, feeds them events, shows the deltas and
    a page that draws the graph, and verifies the final cover. It ignores STREAMCOVER_* variables,
    and takes free ports if 9092, 9464 or 9465 is in use. It needs the demo extra, or Java 17 and
    Maven.
    """
    if not math.isfinite(seconds):
        raise click.BadParameter("it must be a finite number", param_hint="--seconds")
    with until_interrupted() as signals:
        run_demo(seconds, Console())
    if signals:
        click.echo("\nInterrupted. Kafka and the service have stopped.", err=True)
        raise SystemExit(128 + signals[0])
