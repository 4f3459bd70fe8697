"""Cost over the optimum, and churn, at each effort and for NetworkX.

Each workload is judged at its middle and its end. Nothing here is timed, so the figures repeat.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import mean
from typing import NamedTuple, get_args

import click
import networkx as nx
from networkx.algorithms.approximation import min_weighted_vertex_cover

from benchmarks.quality_bounds import LiveGraph, proven_bound
from benchmarks.quality_chart import draw
from benchmarks.workloads import Event, as_batch, endpoints, workload
from streamcover.engine.core import Core
from streamcover.engine.settings import Effort, EngineSettings

FAMILIES = {
    "uncapacitated": ("plain", "weighted"),
    "capacitated": ("cap8", "mixed"),
    "hypergraph": ("weighted", "mixed"),
    "demand": ("demand",),
}
NETWORKX_EVERY = 100


class Reading(NamedTuple):
    """Totals since the start of a workload."""

    cost: float
    bound: float | None
    bound_under_load: float | None
    copies_changed: int
    moves: int | None


class Figures(NamedTuple):
    ratio: float
    certified: float | None
    under_load: float | None
    churn: float
    moves: float | None


def workloads_of(family: str, real: bool) -> list[str]:
    sources = ["college", "email", "bitcoin"] if real else ["generated"]
    if family == "hypergraph":
        sources = ["enron" if real else "groups"]
    if family == "demand":
        sources = sources[:1]
    return [f"{source}-{profile}" for source in sources for profile in FAMILIES[family]]


def run_engine(effort: Effort, events: list[Event], stops: list[int]) -> Iterator[Reading]:
    """Publish after every event, which is the most churn that a subscriber can see."""
    core, changed, moves = Core(EngineSettings(effort=effort)), 0, 0
    for count, event in enumerate(events, 1):
        core.apply(as_batch([event]))
        changes = core.flush(assignments=True)
        changed += sum(abs(delta) for *_, delta in changes.covers())
        moves += changes.assignment_count - (event["op"] != "vertex")
        if count in stops:
            loaded = core.stats()
            core.tighten()
            yield Reading(loaded.cost, core.stats().lower_bound, loaded.lower_bound, changed, moves)


def run_networkx(events: list[Event], stops: list[int]) -> Iterator[Reading]:
    graph, cover, changed = nx.Graph(), set[str](), 0
    for count, event in enumerate(events, 1):
        if event["op"] == "vertex":
            graph.add_node(event["id"], cost=event["cost"])
        else:
            (graph.add_edge if event["op"] == "insert" else graph.remove_edge)(*endpoints(event))
        if count % NETWORKX_EVERY == 0 or count in stops:
            cover, before = min_weighted_vertex_cover(graph, "cost"), cover
            changed += len(cover ^ before)
        if count in stops:
            yield Reading(sum(graph.nodes[v]["cost"] for v in cover), None, None, changed, None)


def measure(
    events: list[Event], optimum_bound: Callable[[int], float], with_networkx: bool
) -> Iterator[tuple[str, Figures]]:
    stops = [len(events) // 2, len(events)]
    bounds = [optimum_bound(stop) for stop in stops]
    methods = {effort: run_engine(effort, events, stops) for effort in get_args(Effort)}
    if with_networkx:
        methods["NetworkX"] = run_networkx(events, stops)
    for method, readings in methods.items():
        for stop, bound, reading in zip(stops, bounds, readings, strict=True):
            updates = sum(event["op"] != "vertex" for event in events[:stop])
            certified, under_load = (
                reading.cost / proven if proven else None
                for proven in (reading.bound, reading.bound_under_load)
            )
            moves = None if reading.moves is None else reading.moves / updates
            churn = reading.copies_changed / updates
            yield method, Figures(reading.cost / bound, certified, under_load, churn, moves)


class Bounds:
    """Bounds from a JSON Lines file where it has them. Others are computed, and added to it."""

    def __init__(self, path: Path | None, seconds: float) -> None:
        self._path, self._seconds = path, seconds
        rows = map(json.loads, path.read_text().splitlines() if path and path.exists() else ())
        self._known = {(row["workload"], row["events"]): row["lower_bound"] for row in rows}

    def of(self, name: str, events: list[Event]) -> Callable[[int], float]:
        return lambda stop: self._known.get((name, stop)) or self._compute(name, events[:stop])

    def _compute(self, name: str, events: list[Event]) -> float:
        graph = LiveGraph()
        graph.follow(events)
        bound = proven_bound(graph, self._seconds)
        if self._path:
            row = {"workload": name, "events": len(events), "lower_bound": bound}
            with self._path.open("a") as file:
                print(json.dumps(row), file=file)
        return bound


def table(results: dict[tuple[str, str], list[Figures]]) -> Iterator[str]:
    def cell(values: list[float | None], digits: int) -> str:
        known = [value for value in values if value is not None]
        return f"{mean(known):.{digits}f}" if known else ""

    yield "| Family | Method | Ratio | Worst ratio | Certified | Under load | Churn | Moves |"
    yield "|---" * 8 + "|"
    for (family, method), rows in results.items():
        ratios, certified, under_load, churn, moves = map(list, zip(*rows, strict=True))
        worst = f"{max(ratios):.3f}"
        cells = (
            cell(ratios, 3),
            worst,
            cell(certified, 2),
            cell(under_load, 2),
            cell(churn, 3),
            cell(moves, 2),
        )
        yield f"| {family} | {method} | {' | '.join(cells)} |"


@click.command(help=__doc__)
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The public graphs.")
@click.option("--bounds", type=click.Path(path_type=Path), help="Where to keep HiGHS's bounds.")
@click.option("--seconds", default=40.0, show_default=True, help="HiGHS's time for each bound.")
@click.option("--chart", type=click.Path(path_type=Path), help="Draw cost against churn here.")
def main(data: Path | None, bounds: Path | None, seconds: float, chart: Path | None) -> None:
    known = Bounds(bounds, seconds)
    results: dict[tuple[str, str], list[Figures]] = defaultdict(list)
    for family in FAMILIES:
        for name in workloads_of(family, data is not None):
            click.echo(name, err=True)
            events = workload(name, data)
            for method, figures in measure(
                events, known.of(name, events), family == "uncapacitated"
            ):
                results[family, method].append(figures)
    click.echo("\n".join(table(results)))
    if chart:
        points = {
            key: (mean(row.churn for row in rows), mean(row.ratio for row in rows))
            for key, rows in results.items()
        }
        draw(points, chart)


if __name__ == "__main__":
    main()
