"""What fewer moves and fewer starts cost, on capacitated streams: `python -m benchmarks.calm`.

Time is counted in events, and costs are means over a stream. Nothing is timed by a clock.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import click
import numpy as np
from matplotlib.figure import Figure

from benchmarks.quality import workloads_of
from benchmarks.quality_chart import save
from benchmarks.workloads import Event, as_batch, workload
from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings

BUDGETS = (0, 0.05, 0.1, 0.2, 0.3, 0.5)
DELAYS = (100, 300, 1000, 3000)
SUBSCRIBER_DELAYS = (0, 100, 200, 400, 700, 1000, 1500, 2000, 3000, 5000, 9000)
EVENTS = 30_000


class Point(NamedTuple):
    """Moves and starts are per edge event."""

    cost: float
    moves: float
    starts: float


class Run:
    """A stream's deltas, published after every event."""

    def __init__(self, events: Sequence[Event], budget: float | None = None, delay: int = 0):
        core = Core(EngineSettings(max_moves=budget, scale_down_delay=delay / 1000))
        self._costs = {event["id"]: event["cost"] for event in events if event["op"] == "vertex"}
        self._end, self._updates = len(events), len(events) - len(self._costs)
        self._deltas: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._moves = -self._updates
        for time, event in enumerate(events):
            core.apply(as_batch([event], time=time))
            changes = core.flush(assignments=True)
            self._moves += changes.assignment_count
            for _, vertex, _, delta in changes.covers():
                self._deltas[vertex].append((time, delta))

    def point(self, delay: int = 0) -> Point:
        """For a subscriber that waits `delay` before each stop, and reuses the copy if it can."""
        cost = starts = 0.0
        for vertex, deltas in self._deltas.items():
            running, stops = 0, list[int]()
            for time, delta in deltas:
                running += delta * (self._end - time)
                stops += [time] * -delta
                for _ in range(delta):
                    if stops and time - stops[-1] < delay:
                        running += time - stops.pop()
                    else:
                        starts += 1
            running += sum(min(delay, self._end - time) for time in stops)
            cost += self._costs[vertex] * running / self._end
        return Point(cost, self._moves / self._updates, starts / self._updates)


Curves = dict[str, list[Point]]


def curves(events: Sequence[Event]) -> Curves:
    """Each cost is over that of the default."""
    default = Run(events)
    found = {
        "budget": [*(Run(events, budget).point() for budget in BUDGETS), default.point()],
        "engine": [default.point(), *(Run(events, delay=delay).point() for delay in DELAYS)],
        "subscriber": [default.point(delay) for delay in SUBSCRIBER_DELAYS],
    }
    unit = default.point().cost
    return {name: [p._replace(cost=p.cost / unit) for p in curve] for name, curve in found.items()}


def averaged(streams: Sequence[Curves]) -> Curves:
    return {
        name: [
            Point(*map(mean, zip(*points, strict=True)))
            for points in zip(*(stream[name] for stream in streams), strict=True)
        ]
        for name in streams[0]
    }


def table(found: Curves) -> Iterator[str]:
    costs, _, starts = zip(*found["subscriber"], strict=True)
    names = [*(f"`max_moves` {budget}" for budget in BUDGETS), "Neither"]
    yield "| Setting | Cost | Moves | Starts | Starts of a subscriber's delay at that cost |"
    yield "|---|---|---|---|---|"
    for name, (cost, moves, started) in zip(names, found["budget"], strict=True):
        yield f"| {name} | {cost:.2f} | {moves:.2f} | {started:.3f} | |"
    for delay, (cost, moves, started) in zip(DELAYS, found["engine"][1:], strict=True):
        cells = f"{cost:.2f} | {moves:.2f} | {started:.3f} | {np.interp(cost, costs, starts):.3f}"
        yield f"| A delay of {delay:,} events | {cells} |"


def draw(found: Curves, path: Path) -> None:
    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, name, field, marks, label in (
        (left, "budget", "moves", (*BUDGETS, "unset"), "max_moves"),
        (right, "engine", "starts", (0, *DELAYS), "scale_down_delay, in events"),
        (right, "subscriber", "starts", (), "a delay in the subscriber"),
    ):
        places = [(getattr(point, field), point.cost) for point in found[name]]
        axes.plot(*zip(*places, strict=True), marker="o" if marks else "", lw=1.2, label=label)
        for mark, place in zip(marks, places, strict=False):
            axes.annotate(str(mark), place, xytext=(5, 4), textcoords="offset points", fontsize=8)
        axes.set_xlabel(f"{field.capitalize()} per edge event")
        axes.grid(visible=True, alpha=0.25)
        axes.legend(frameon=False)
    left.set(ylabel="Cost over that with neither setting", ylim=(0.98, 1.5))
    right.set_xlim(left=0)
    save(figure, path)


@click.command(help=__doc__)
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The public graphs.")
@click.option("--chart", type=click.Path(path_type=Path), help="Draw the curves here.")
def main(data: Path | None, chart: Path | None) -> None:
    names = workloads_of("capacitated", data is not None)
    found = averaged([curves(workload(name, data)[:EVENTS]) for name in names])
    click.echo("\n".join(table(found)))
    if chart:
        draw(found, chart)


if __name__ == "__main__":
    main()
