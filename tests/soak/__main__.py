"""`python -m tests.soak`: the long run."""

import functools
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import click

from tests.soak.run import soak


@click.command()
@click.option("--seed", default=1, show_default=True, help="Fixes the events and the faults.")
@click.option("--faults", type=click.IntRange(1), default=200, show_default=True)
@click.option("--limit", type=int, help="Fail after this many seconds. Unset, 12 or so a fault.")
@click.option("--spread", type=click.IntRange(0, 3), default=0, help="Use repartition, with this.")
@click.option("--placement", type=click.Choice(["vertex", "copy"]), default="vertex")
def main(seed, faults, limit, spread, placement):
    """Strike a three-broker cluster and its workers with random faults, and judge the output."""
    directory = Path(tempfile.mkdtemp(prefix="streamcover-soak-"))
    say = functools.partial(print, flush=True)
    say(f"Seed {seed}. Logs are in {directory}, which stays if the run fails.")
    limit = limit or 300 + 12 * faults
    started = time.monotonic()
    result = soak(
        directory,
        seed=seed,
        faults=faults,
        limit=limit,
        spread=spread,
        placement=placement,
        say=say,
    )
    shutil.rmtree(directory)
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(result.faults.items()))
    say(
        f"\nPassed in {time.monotonic() - started:.0f} s with seed {seed}.\n"
        f"{faults} faults: {kinds}.\n"
        f"{result.workers} worker processes, {result.connections_cut:,} connections cut, "
        f"{result.requests_swallowed:,} writes lost in forgotten ones, and waits of at least "
        f"{result.throttled_seconds:.0f} s for quotas.\n"
        f"{result.records:,} records, {result.batches:,} batches of deltas, "
        f"{result.dead_letters:,} dead letters: none lost, none repeated.\n"
        f"{result.handovers:,} handovers, and {result.promotions:,} takeovers with a warm engine.\n"
        f"A move that was killed once then kept every edge, on {result.engines} engines.\n"
        "\nSeconds of silence after a fault, which can overlap earlier ones:"
    )
    for kind, seconds in sorted(result.silences.items()):
        say(f"{kind:12} median {statistics.median(seconds):5.1f}   worst {max(seconds):5.1f}")


main()
