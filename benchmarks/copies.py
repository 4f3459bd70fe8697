"""Time per event with `placement = copy`, over the default: `python -m benchmarks.copies`.

Each row is timed in the engine alone. The job workloads are also timed from JSON records in to
encoded deltas and assignments out, which is what an event costs in the service and in `replay`.
"""

import random
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import click

from benchmarks.job_workloads import job_workloads
from benchmarks.scaling import Call, Shape, run, sliding_window
from benchmarks.streams import Record, encoded
from benchmarks.workloads import Event
from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings, Placement
from streamcover.pipeline import Pipeline, PipelineSettings

EVENTS = 200_000
BATCH = 1000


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


def in_pipeline(records: Sequence[Record], placement: Placement) -> float:
    pipeline = Pipeline(PipelineSettings(placement=placement), journal=True, assignments=True)
    started = time.perf_counter()
    for start in range(0, len(records), BATCH):
        output = pipeline.process(records[start : start + BATCH], start)
        list(output.covers())
        list(output.assignments())
    return 1e6 * (time.perf_counter() - started) / len(records)


def _cells(measure: Callable[[Placement], float], turns: int) -> str:
    runs = [(measure("vertex"), measure("copy")) for _ in range(turns)]
    pooled, whole = map(min, zip(*runs, strict=True))
    return f"{pooled:.2f} / {whole:.2f} | {whole / pooled:.1f}"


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
    click.echo("Each pair is the microseconds an event by default, and with numbered copies.\n")
    click.echo("| Workload | Engine alone | Ratio | Records in and out | Ratio |")
    click.echo("|---" * 5 + "|")
    for name, (shape, size) in rows.items():
        click.echo(f"| {name} | {_cells(partial(microseconds, shape, size), turns)} | | |")
    for name, events in job_workloads(data):
        engine = _cells(partial(microseconds, _replaying(events), 0), turns)
        records = [Record(None, value) for value in encoded(events)]
        whole = _cells(partial(in_pipeline, records), turns)
        click.echo(f"| `{name}` | {engine} | {whole} |")


if __name__ == "__main__":
    main()
