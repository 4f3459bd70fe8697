"""Events per second of this checkout's pipeline over another's: `python -m benchmarks.against`.

CHECKOUT must be built in place. The two take turns, and each one's least processor time counts.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.job_workloads import job_workloads
from benchmarks.streams import encoded, random_inserts, sources
from benchmarks.workloads import set_cover_stream, workload

# It runs in either checkout, so it uses only what every release has.
TIMER = """
import collections, sys, time
from streamcover.pipeline import Pipeline, PipelineSettings

Record = collections.namedtuple("Record", "key value timestamp")
with open(sys.argv[1], "rb") as lines:
    records = [Record(None, line, None) for line in lines]
times = []
while sum(times) < 0.3:
    pipeline, started = Pipeline(PipelineSettings(), journal=True), time.process_time()
    for start in range(0, len(records), 1000):
        list(pipeline.process(records[start : start + 1000], start).covers())
    times.append(time.process_time() - started)
print(min(times))
"""


def streams(data: Path | None, large: int) -> Iterator[tuple[str, list[bytes]]]:
    source = sources(data)[0]
    names = [f"{source}-{profile}" for profile in ("plain", "weighted", "cap8", "mixed", "demand")]
    names += [f"{sources(data)[-1]}-mixed", "groups-mixed", "equal-cap8", "wide-plain"]
    for name in dict.fromkeys(names):
        yield name, encoded(workload(name, data))
    for path in sorted(data.glob("dataset*.hgr.gz")) if data else ():
        yield path.name, encoded(set_cover_stream(path))
    for name, events in job_workloads(data):
        yield name, encoded(events)
    if large:
        terms = (b'{"op":"vertex","id":"%d","capacity":8}' % v for v in range(large // 5))
        yield f"loading {large:,} random edges, capacity 8", [*terms, *random_inserts(large)]


def seconds(checkout: Path, events: Path) -> float:
    return float(subprocess.check_output([sys.executable, "-c", TIMER, events], cwd=checkout))


@click.command(help=__doc__)
@click.argument("checkout", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The public graphs.")
@click.option("--turns", default=3, show_default=True, type=click.IntRange(1))
@click.option("--large", default=1_000_000, show_default=True, help="Edges of the last stream.")
def main(checkout: Path, data: Path | None, turns: int, large: int) -> None:
    if not (checkout / "streamcover").is_dir():
        raise click.BadParameter("it has no streamcover package", param_hint="CHECKOUT")
    sides = Path(__file__).parents[1], checkout
    click.echo("| Stream | Microseconds an event | The other's | Speed over the other's |")
    click.echo("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        events = Path(folder) / "events.jsonl"
        for name, values in streams(data, large):
            events.write_bytes(b"\n".join(values))
            rounds = [[seconds(side, events) for side in sides] for _ in range(turns)]
            ours, theirs = (1e6 * min(side) / len(values) for side in zip(*rounds, strict=True))
            click.echo(f"| {name} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.2f} |")


if __name__ == "__main__":
    main()
