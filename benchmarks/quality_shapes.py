"""Covers of graphs with no obvious vertices: `python -m benchmarks.quality_shapes`.

The cost is the mean after each event. That of `solve` is its mean at a few moments.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean

import click

from benchmarks.workloads import Event, as_batch, set_cover_stream, workload
from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings

MOMENTS = 4
SOLVE_STEPS = 10**8


def solved(events: Sequence[Event]) -> float:
    core = Core(EngineSettings(), static=True)
    core.apply(as_batch(events))
    core.resume()
    core.improve(SOLVE_STEPS)
    return core.stats().cost


def row(name: str, events: Sequence[Event], *, generated: bool) -> str:
    """A generated stream counts from its first delete, when its window is full."""
    start = next(i for i, event in enumerate(events) if event["op"] == "delete") * generated
    core, costs, changed = Core(EngineSettings()), [], 0
    core.apply(as_batch(events[:start]))
    core.flush()
    for event in events[start:]:
        core.apply(as_batch([event]))
        changed += sum(abs(delta) for *_, delta in core.flush().covers())
        costs.append(core.stats().cost)
    stops = (start + len(costs) * (i + 1) // MOMENTS for i in range(MOMENTS))
    best = f"{mean(solved(events[:stop]) for stop in stops):.1f}" if generated else ""
    return f"| {name} | {mean(costs):.2f} | {changed / len(costs):.2f} | {best} |"


def table(data: Path | None) -> Iterator[str]:
    yield "| Stream | Cost | Churn | `solve` |"
    yield "|---|---|---|---|"
    for name in ("equal-cap8", "equal-plain", "wide-plain"):
        yield row(name, workload(name), generated=True)
    for path in sorted(data.glob("dataset*.hgr.gz")) if data else ():
        yield row(path.name, set_cover_stream(path), generated=False)


@click.command(help=__doc__)
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The public graphs.")
def main(data: Path | None) -> None:
    for line in table(data):
        click.echo(line)


if __name__ == "__main__":
    main()
