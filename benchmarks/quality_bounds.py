"""Proven lower bounds on the optimum, from HiGHS and the paper's integer program."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import highspy

from benchmarks.workloads import Event, endpoints


@dataclass
class LiveGraph:
    """The graph after some of a workload's events."""

    vertices: dict[str, Event] = field(default_factory=dict)
    demands: dict[frozenset[str], int] = field(default_factory=dict)

    def follow(self, events: Iterable[Event]) -> None:
        for event in events:
            if event["op"] == "vertex":
                self.vertices[event["id"]] = event
            elif event["op"] == "insert":
                self.demands[frozenset(endpoints(event))] = event.get("demand", 1)
            else:
                del self.demands[frozenset(endpoints(event))]


class Pool(NamedTuple):
    cost: float
    capacity: float
    limit: int | None


def _solver() -> Any:
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.silent()
    # A process's first solver fixes the number for all later ones, and the tests' take one.
    solver.setOptionValue("threads", 1)
    return solver


def best_within_limits(
    pools: Mapping[str, Pool],
    jobs: Iterable[tuple[tuple[str, ...], float]],
    *,
    seconds: float | None = None,
) -> tuple[float, float] | None:
    """What HiGHS proves that a cover with no excess costs, and the cost of its best one.

    `jobs` has each one's pools and demand. It is None if HiGHS finds no such cover. With no
    `seconds` it searches a fixed number of nodes, so that the result repeats. With them, a job may
    be split, which is far quicker on large clusters and still gives a bound.
    """
    solver = _solver()
    solver.setOptionValue(*(("time_limit", seconds) if seconds else ("mip_max_nodes", 300)))
    loads = defaultdict(list)
    for (allowed, demand), count in Counter(jobs).items():
        served = [solver.addVariable() if seconds else solver.addIntegral() for _ in allowed]
        solver.addConstr(solver.qsum(served) == count)
        for name, part in zip(allowed, served, strict=True):
            loads[name].append(demand * part)
    for name, load in loads.items():
        cost, capacity, limit = pools[name]
        copies = solver.addIntegral(obj=cost, ub=math.inf if limit is None else limit)
        solver.addConstr(solver.qsum(load) <= capacity * copies)
    solver.run()
    found = solver.getInfo()
    if found.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return found.mip_dual_bound, found.objective_function_value


def proven_bound(graph: LiveGraph, seconds: float) -> float:
    solver = _solver()
    solver.setOptionValue("time_limit", seconds)
    copies = {v: solver.addIntegral(obj=event["cost"]) for v, event in graph.vertices.items()}
    loads = defaultdict(list)
    for ends, demand in graph.demands.items():
        shares = {v: solver.addBinary() for v in sorted(ends)}
        solver.addConstr(solver.qsum(shares.values()) == 1)
        for v, share in shares.items():
            solver.addConstr(share <= copies[v])
            loads[v].append(demand * share)
    for v, load in loads.items():
        if capacity := graph.vertices[v]["capacity"]:
            solver.addConstr(solver.qsum(load) <= capacity * copies[v])
    solver.run()
    return float(solver.getInfo().mip_dual_bound)
