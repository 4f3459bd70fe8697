"""Time per event with `placement = copy`, over the default: `python -m benchmarks.copies`."""

import random
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

from benchmarks.job_workloads import job_workloads
from benchmarks.scaling import Call, Shape, run, sliding_window
from benchmarks.workloads import Event
from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings, Placement

EVENTS = 200_000


def one_pool(core: Core, copies: int) -> Iterable[Call]:
    """Jobs of 1 to 8 fill about so many copies of 16. Random ones end, and new ones come."""
    rng, jobs = random.Random(4), 32 * copies // 9

    def job(name: int) -> Call:
        return "insert", str(name), ("pool",), rng.randint(1, 8) * UNIT

    run(core, [("vertex", "pool", 1, 16 * UNIT), *map(job, range(jobs))])
    ended = (rng.randrange(jobs) for _ in range(EVENTS // 2))
    return [call for name in ended for call in (("delete", str(name)), job(name))]


def _replaying(events: Sequence[Event]) -> Shape:
    def call(event: Event) -> Call:
        if event["op"] == "insert":
            return "insert", event["id"], event["vertices"], event["demand"] * UNIT
        if event["op"] == "delete":
            return "delete", event["id"]
        limit = NO_LIMIT if event["max_copies"] is None else event["max_copies"]
        return "vertex", event["id"], event["cost"], event["capacity"] * UNIT, limit

    return lambda _core, _size: map(call, events)


def microseconds(shape: Shape, size: int, placement: Placement) -> float:
    core = Core(EngineSettings(placement=placement))
    events, seconds = run(core, shape(core, size))
    return 1e6 * seconds / events


@click.command(help=__doc__)
@click.option(
    "--largest", default=5, show_default=True, help="The power of ten of copies to reach."
)
@click.option("--turns", default=5, show_default=True, help="The best of so many runs counts.")
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The traces' folder.")
def main(largest: int, turns: int, data: Path | None) -> None:
    rows: dict[str, tuple[Shape, int]] = {
        f"One pool of {10**power:,} copies": (one_pool, 10**power)
        for power in range(2, largest + 1)
    }
    rows["Sliding window on a social graph"] = sliding_window, 10**largest
    rows |= {f"`{name}`": (_replaying(events), 0) for name, events in job_workloads(data)}
    click.echo("| Workload | Default, µs | Numbered copies, µs | Ratio |\n|---|---|---|---|")
    for name, (shape, size) in rows.items():
        runs = [
            (microseconds(shape, size, "vertex"), microseconds(shape, size, "copy"))
            for _ in range(turns)
        ]
        pooled, whole = map(min, zip(*runs, strict=True))
        click.echo(f"| {name} | {pooled:.2f} | {whole:.2f} | {whole / pooled:.2f} |")


if __name__ == "__main__":
    main()
