"""The list of metrics. A scrape reads cached figures, and never touches an engine."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from itertools import accumulate
from typing import Any, Final, Generic, Literal, TypeVar, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client import Metric as Family
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from streamcover.pipeline import REASONS
from streamcover.routing.signs import Sign
from streamcover.rows.problems import Kind
from streamcover.service.stage import ROUTER, label
from streamcover.service.telemetry.status import (
    Distribution,
    PartitionStatus,
    Phase,
    Reason,
    ServiceStatus,
    StandbyStatus,
)

Source = TypeVar("Source")
Reading = float | Distribution | Mapping[str, float] | None
"""A mapping goes from the values of the metric's label. None leaves the series out."""

OPS: Final = ("vertex", "insert", "delete", "remove_vertex", "clear")
_VERSION: Final = version("streamcover")


@dataclass(frozen=True)
class Metric(Generic[Source]):
    name: str
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    read: Callable[[Source], Reading]
    label: str | None = None
    """Its label, apart from `partition`."""


def _gauge(
    name: str, text: str, read: Callable[[PartitionStatus], Reading], label: str | None = None
) -> Metric[PartitionStatus]:
    return Metric(f"streamcover_{name}", "gauge", text, read, label)


def _stat(name: str, text: str, field: str = "") -> Metric[PartitionStatus]:
    return _gauge(name, text, lambda p: getattr(p.stats, field or name) if p.stats else None)


def _total(name: str, text: str) -> Metric[PartitionStatus]:
    return Metric(f"streamcover_{name}_total", "counter", text, lambda p: p.totals[name])


def _totals(
    name: str, text: str, label: str, read: Callable[[PartitionStatus], Reading]
) -> Metric[PartitionStatus]:
    return Metric(f"streamcover_{name}_total", "counter", text, read, label)


def _histogram(name: str, text: str) -> Metric[PartitionStatus]:
    return Metric(f"streamcover_{name}", "histogram", text, lambda p: getattr(p, name))


def _one_of(choices: Any, chosen: str | None) -> dict[str, int]:
    return {choice: int(choice == chosen) for choice in get_args(choices)}


def _table_problems(status: PartitionStatus) -> Reading:
    problems = status.table_problems
    return {kind: sum(p.size for p in problems if p.kind == kind) for kind in get_args(Kind)}


PARTITION_METRICS: Final[tuple[Metric[PartitionStatus], ...]] = (
    _stat("cover_cost", "Cost of the published cover.", "cost"),
    _stat("lower_bound", "Proven lower bound on the cost of any cover."),
    _stat("limited_bound", "Proven lower bound on the cost of a cover within every max_copies."),
    _stat("guarantee", "Worst-case bound on cost over optimum, for the graph with the largest."),
    _stat("potential", "The level scheme's bank account B."),
    _stat("copies", "Copies in the published cover."),
    _stat("excess_copies", "Copies above max_copies, or too small for the edge that they hold."),
    _stat("stray_copies", "Copies on undeclared vertices, in graphs that declare other vertices."),
    _stat("idle_copies", "Copies that only scale_down_delay keeps."),
    _stat("idle_cost", "What the idle copies add to the cover's cost."),
    _stat("edges", "Live edges."),
    _stat("vertices", "Known vertices."),
    _stat("graphs", "Graphs."),
    _gauge("table_rows", "Rows of tables that are edges or vertices.", lambda p: p.rows),
    _gauge(
        "stale_rows",
        "Rows that their table's latest snapshot has left out. `streamcover prune` drops them.",
        lambda p: p.stale_rows,
    ),
    _gauge(
        "table_problems",
        "The tables, jobs or copies that have each lasting problem. `doctor` gives the remedy.",
        _table_problems,
        "problem",
    ),
    _totals(
        "level_changes",
        "Level-up and level-down steps.",
        "direction",
        lambda p: {"up": p.totals["level_ups"], "down": p.totals["level_downs"]},
    ),
    _total("edge_updates", "Changes of an edge's level: the level scheme's COUNT."),
    _histogram("update_cost", "Edge updates per event."),
    _total("search_steps", "Steps of the search for a cheaper cover."),
    _total("guard_moves", "Edges moved back to the level scheme's choice, to keep the guarantee."),
    _total("search_moves", "Edges moved for a cheaper cover, which max_moves bounds."),
    _total("limit_moves", "Edges moved to keep vertices within their max_copies."),
    _total("records", "Input records committed, with rejected ones and tombstones."),
    _totals("events", "Events applied.", "op", lambda p: {op: p.events[op] for op in OPS}),
    _totals(
        "rejected_events",
        "Records sent to the dead-letter topic.",
        "reason",
        lambda p: {reason: p.rejections[reason] for reason in REASONS},
    ),
    _gauge(
        "last_rejection_timestamp_seconds",
        "When a record was last sent to the dead-letter topic. 0 if none has been.",
        lambda p: p.rejection_time,
    ),
    _total("skipped_records", "Input that asks for nothing, such as most tombstones."),
    _total("repeated_inserts", "Inserts of an edge that was live."),
    _total("unknown_deletes", "Deletes of an edge that was not live: a sign of wrong keying."),
    _total("expired_edges", "Edges that outlived the time to live."),
    _total("deltas_published", "Cover records published, without tombstones."),
    _total("assignments_published", "Assignment records published, without tombstones."),
    _totals(
        "copies_changed",
        "Copies that the published deltas add and remove.",
        "direction",
        lambda p: {"added": p.totals["copies_added"], "removed": p.totals["copies_removed"]},
    ),
    _gauge(
        "partition_state",
        "1 for the state that an owned partition is in, 0 for the others.",
        lambda p: _one_of(Phase, p.phase),
        "state",
    ),
    _gauge("seq", "Input records consumed in all, as in the output's seq.", lambda p: p.seq),
    _gauge(
        "lag_records",
        "Input not yet committed, readable or not. 0 when only markers and aborts are left.",
        lambda p: p.lag,
    ),
    _gauge(
        "oldest_waiting_seconds",
        "How long the oldest input that is not yet committed has waited. 0 when there is none.",
        lambda p: p.backlog.seconds,
    ),
    _gauge(
        "waiting_reason",
        "1 for the reason that input waits, if any does. 0 for the others.",
        lambda p: _one_of(Reason, p.reason),
        "reason",
    ),
    _gauge(
        "batch_limit_records",
        "The most input records for the next transaction, going by what the last ones took.",
        lambda p: p.batch_limit,
    ),
    _gauge(
        "last_progress_timestamp_seconds",
        "When the partition last committed input, was restoring apace, or had nothing to do.",
        lambda p: p.progress_time,
    ),
    _histogram("batch_seconds", "Time to decode and apply a batch."),
    _histogram("commit_seconds", "Time to write and commit a batch's transaction."),
    _total("failed_transactions", "Transactions that failed, or whose outcome was not learnt."),
    _total("snapshots", "Snapshots written."),
    _gauge(
        "state_bytes",
        "Bytes of the state topic that a restore would load.",
        lambda p: {"snapshot": p.snapshot_bytes, "journal": p.journal_bytes},
        "part",
    ),
    _totals(
        "restores",
        "Finished restores: from nothing, or of a standby or an engine that was kept.",
        "kind",
        lambda p: {"full": p.totals["full_restores"], "catch_up": p.totals["catch_ups"]},
    ),
    _total("restored_bytes", "Bytes loaded from the state topic."),
    _gauge(
        "restore_progress_ratio",
        "Share of the current or last restore that is done.",
        lambda p: p.restore_progress,
    ),
    _gauge(
        "restore_duration_seconds",
        "Length of the current restore so far, or of the last one.",
        lambda p: p.restore_seconds,
    ),
)
"""Each has the label `partition`, and is there only while this replica owns the partition."""

_ALSO_THE_ROUTERS: Final = {
    "table_rows",
    "stale_rows",
    "table_problems",
    "records_total",
    "rejected_events_total",
    "last_rejection_timestamp_seconds",
    "skipped_records_total",
    "partition_state",
    "seq",
    "lag_records",
    "oldest_waiting_seconds",
    "waiting_reason",
    "batch_limit_records",
    "last_progress_timestamp_seconds",
    "batch_seconds",
    "commit_seconds",
    "failed_transactions_total",
    "snapshots_total",
    "state_bytes",
    "restores_total",
    "restored_bytes_total",
    "restore_progress_ratio",
    "restore_duration_seconds",
}
ROUTER_METRICS: Final[tuple[Metric[PartitionStatus], ...]] = (
    _total("late_records", "Records that came after later ones from other partitions were routed."),
    _gauge(
        "whole_lower_bound",
        "With repartition_spread, a proven lower bound on the cost of covering the whole graphs.",
        lambda p: p.whole_bound.value if p.whole_bound else None,
    ),
)
"""With `partition="router"`, which also has those of the above that are not about a cover."""

STANDBY_METRICS: Final[tuple[Metric[StandbyStatus], ...]] = (
    Metric(
        "streamcover_standby_lag_seconds",
        "gauge",
        "How long ago the standby last held all that was committed, or began to load.",
        lambda s: time.monotonic() - s.level_at,
    ),
    Metric(
        "streamcover_standby_lag_records",
        "gauge",
        "Input records whose state the standby has found in the log, and has yet to load.",
        lambda s: s.lag,
    ),
    Metric(
        "streamcover_standby_loaded_bytes_total",
        "counter",
        "Bytes that the standby has read from the state topic.",
        lambda s: s.loaded_bytes,
    ),
    Metric(
        "streamcover_standby_full_loads_total",
        "counter",
        "Times that the standby has been loaded from nothing.",
        lambda s: s.full_loads,
    ),
)
"""With `partition`, while this replica is a standby of the partition or is warming up for it."""

SERVICE_METRICS: Final[tuple[Metric[ServiceStatus], ...]] = (
    Metric(
        "streamcover_build_info",
        "gauge",
        "The release. Always 1.",
        lambda s: {_VERSION: 1},
        "version",
    ),
    Metric(
        "streamcover_input_partitions",
        "gauge",
        "Partitions that each need an owner. With repartition: the engines, and the router.",
        lambda s: s.input_partitions and s.input_partitions + s.settings.repartition,
    ),
    Metric(
        "streamcover_graph_parts",
        "gauge",
        "Engines that share a graph, as set or as seen. Divide a sum of lower bounds by this.",
        lambda s: max(s.settings.spread, s.parts_seen),
    ),
    Metric(
        "streamcover_miskeyed_input",
        "gauge",
        "1 for each sign that the input needs repartition. The owner of partition 0 looks.",
        lambda s: {sign: int(sign in s.miskeyed) for sign in get_args(Sign)},
        "sign",
    ),
    Metric(
        "streamcover_owned_partitions",
        "gauge",
        "Partitions that this replica owns.",
        lambda s: len(s.partitions),
    ),
    Metric(
        "streamcover_standby_partitions",
        "gauge",
        "Partitions that this replica follows and does not own.",
        lambda s: s.standby,
    ),
    Metric(
        "streamcover_declined_partitions",
        "gauge",
        "Partitions that this replica has no memory for, or whose state it cannot load.",
        lambda s: len(s.declined),
    ),
    Metric(
        "streamcover_max_memory_bytes",
        "gauge",
        "The limit on process_resident_memory_bytes: max_memory, or the container's.",
        lambda s: s.max_memory,
    ),
    Metric(
        "streamcover_rebalances_total",
        "counter",
        "Assignments received from the consumer group.",
        lambda s: s.rebalances,
    ),
    Metric(
        "streamcover_throttle_seconds_total",
        "counter",
        "Waits that the brokers have asked for, to hold this client to a quota.",
        lambda s: {str(kind): seconds for kind, seconds in s.throttle_seconds.items()},
        "request",
    ),
    Metric(
        "streamcover_max_edges", "gauge", "Limit per partition.", lambda s: s.settings.max_edges
    ),
    Metric(
        "streamcover_max_vertices",
        "gauge",
        "Limit per partition.",
        lambda s: s.settings.max_vertices,
    ),
    Metric(
        "streamcover_max_graphs", "gauge", "Limit per partition.", lambda s: s.settings.max_graphs
    ),
    Metric(
        "streamcover_loop_stall_seconds",
        "histogram",
        "How late the event loop, which also sends the heartbeats, ran a frequent timer.",
        lambda s: s.loop_stall_seconds,
    ),
)
"""One series per replica."""


def build_registry(status: ServiceStatus) -> CollectorRegistry:
    """The metrics above, and the usual process_* ones."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return registry


class _StatusCollector(Collector):
    def __init__(self, status: ServiceStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Family]:
        yield from (_family(metric, [({}, self._status)]) for metric in SERVICE_METRICS)
        stages = sorted(self._status.partitions.items())
        engines = [({"partition": str(n)}, status) for n, status in stages if n != ROUTER]
        router = [({"partition": str(label(n))}, status) for n, status in stages if n == ROUTER]
        for metric in PARTITION_METRICS:
            shared = metric.name.removeprefix("streamcover_") in _ALSO_THE_ROUTERS
            if owned := engines + router * shared:
                yield _family(metric, owned)
        if router:
            yield from (_family(metric, router) for metric in ROUTER_METRICS)
        standbys = sorted(self._status.standbys.items())
        if followed := [({"partition": str(label(n))}, status) for n, status in standbys]:
            yield from (_family(metric, followed) for metric in STANDBY_METRICS)


def _family(metric: Metric[Any], sources: list[tuple[dict[str, str], Any]]) -> Family:
    family = Family(metric.name.removesuffix("_total"), metric.help, metric.kind)
    for labels, source in sources:
        reading = metric.read(source)
        if isinstance(reading, Distribution):
            _add_buckets(family, labels, reading)
        elif isinstance(reading, Mapping):
            for name, value in reading.items():
                family.add_sample(metric.name, {**labels, str(metric.label): name}, value)
        elif reading is not None:
            family.add_sample(metric.name, labels, reading)
    return family


def _add_buckets(family: Family, labels: dict[str, str], distribution: Distribution) -> None:
    bounds = [*map(floatToGoString, distribution.bounds), "+Inf"]
    for bound, count in zip(bounds, accumulate(distribution.counts), strict=True):
        family.add_sample(f"{family.name}_bucket", {**labels, "le": bound}, count)
    family.add_sample(f"{family.name}_count", labels, sum(distribution.counts))
    family.add_sample(f"{family.name}_sum", labels, distribution.total)
