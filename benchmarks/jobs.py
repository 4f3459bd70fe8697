"""Jobs on pools of machines, beside the rule that anyone would write: `python -m benchmarks.jobs`.

The rule puts each job on its cheapest pool per unit of demand, and looks at every job again after
a run of changes to pools. It knows drains, but no other limit. Nothing here is timed.

The last columns are for `placement = copy`. They use the same bound, which lets copies share their
load, so part of that ratio is waste that no packing of whole jobs could avoid.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import click

from benchmarks.job_workloads import job_workloads
from benchmarks.quality_bounds import Pool, best_within_limits
from benchmarks.workloads import Event, as_batch
from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings, Placement

MOMENTS = (0.4, 0.6, 0.8, 1)
"""The parts of a stream after which the cost is judged."""


class Outcome(NamedTuple):
    costs: list[float]
    moves: int
    excess: bool


class Cluster:
    """The pools and jobs after some events."""

    def __init__(self) -> None:
        self.pools: dict[str, Pool] = {}
        self.jobs: dict[str, tuple[tuple[str, ...], float]] = {}

    def follow(self, event: Event) -> None:
        if event["op"] == "vertex":
            self.pools[event["id"]] = Pool(event["cost"], event["capacity"], event["max_copies"])
        elif event["op"] == "insert":
            self.jobs[event["id"]] = tuple(event["vertices"]), event["demand"]
        else:
            del self.jobs[event["id"]]

    def cheapest(self, job: str) -> str:
        def rank(name: str) -> tuple[bool, float]:
            pool = self.pools[name]
            return pool.limit == 0, pool.cost / pool.capacity

        return min(self.jobs[job][0], key=rank)


def proven_bounds(events: Sequence[Event], stops: list[int], seconds: float) -> Iterator[float]:
    cluster = Cluster()
    for count, event in enumerate(events, 1):
        cluster.follow(event)
        if count in stops:
            best = best_within_limits(cluster.pools, cluster.jobs.values(), seconds=seconds)
            if best is None:
                raise click.ClickException(f"no cover keeps the limits after {count} events")
            yield best[0]


def run_rule(events: Sequence[Event], stops: list[int]) -> Outcome:
    cluster, costs, moves, excess = Cluster(), [], 0, False
    owners: dict[str, str] = {}
    for count, event in enumerate(events, 1):
        cluster.follow(event)
        if event["op"] == "insert":
            owners[event["id"]] = cluster.cheapest(event["id"])
        elif event["op"] == "delete":
            del owners[event["id"]]
        elif count == len(events) or events[count]["op"] != "vertex":
            before, owners = owners, {job: cluster.cheapest(job) for job in owners}
            moves += sum(owners[job] != owner for job, owner in before.items())
        if count in stops:
            loads: Counter[str] = Counter()
            for job, owner in owners.items():
                loads[owner] += int(cluster.jobs[job][1])
            fleet = [
                (cluster.pools[v], -(-n // cluster.pools[v].capacity)) for v, n in loads.items()
            ]
            costs.append(sum(pool.cost * copies for pool, copies in fleet))
            excess |= any(pool.limit is not None and n > pool.limit for pool, n in fleet)
    return Outcome(costs, moves, excess)


def run_engine(
    events: Sequence[Event], stops: list[int], placement: Placement = "vertex"
) -> tuple[Outcome, float]:
    """Publish after every event. Also return the certified ratio at the end, with no spare time."""
    core, costs, moves, excess = Core(EngineSettings(placement=placement)), [], 0, False
    for count, event in enumerate(events, 1):
        core.apply(as_batch([event]))
        moves += core.flush(assignments=True).assignment_count - (event["op"] != "vertex")
        if count in stops:
            costs.append(core.stats().cost)
            excess |= core.stats().excess_copies > 0
    return Outcome(costs, moves, excess), costs[-1] / core.stats().limited_bound


def measure(events: Sequence[Event], seconds: float) -> list[str]:
    stops = [round(part * len(events)) for part in MOMENTS]
    bounds = list(proven_bounds(events, stops, seconds))

    def cells(outcome: Outcome) -> list[str]:
        ratio = mean(cost / bound for cost, bound in zip(outcome.costs, bounds, strict=True))
        moves = f"{outcome.moves / len(events):.2f}"
        return ["Over the limits" if outcome.excess else f"{ratio:.3f}", moves]

    ours, certified = run_engine(events, stops)
    whole, _ = run_engine(events, stops, "copy")
    return [*cells(ours), f"{certified:.2f}", *cells(run_rule(events, stops)), *cells(whole)]


@click.command(help=__doc__)
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The cluster traces.")
@click.option("--seconds", default=10.0, show_default=True, help="HiGHS's time for each bound.")
def main(data: Path | None, seconds: float) -> None:
    rule, whole = "The rule's ratio | Its moves", "Numbered copies' ratio | Their moves"
    click.echo(f"| Workload | Ratio | Moves | Certified | {rule} | {whole} |")
    click.echo("|---" * 8 + "|")
    for name, events in job_workloads(data):
        click.echo(f"| `{name}` | {' | '.join(measure(events, seconds))} |")


if __name__ == "__main__":
    main()
