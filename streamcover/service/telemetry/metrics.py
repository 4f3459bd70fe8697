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
    Total,
)

Source = TypeVar("Source")
Reading = float | Distribution | Mapping[str, float] | None
"""A metric's value. A mapping has one for each value of its label, and None omits the series."""

_VERSION: Final = version("streamcover")


@dataclass(frozen=True)
class Metric(Generic[Source]):
    name: str
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    read: Callable[[Source], Reading]
    label: str | None = None
    """The name of its label, if it has one other than `partition`."""


def _gauge(
    name: str, text: str, read: Callable[[PartitionStatus], Reading], label: str | None = None
) -> Metric[PartitionStatus]:
    return Metric(f"streamcover_{name}", "gauge", text, read, label)


def _stat(name: str, text: str, field: str = "") -> Metric[PartitionStatus]:
    return _gauge(name, text, lambda p: getattr(p.stats, field or name) if p.stats else None)


def _total(name: Total, text: str) -> Metric[PartitionStatus]:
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
    _stat("cover_cost", "The published cover costs this much.", "cost"),
    _stat("lower_bound", "It is proven that no cover costs less than this."),
    _stat(
        "limited_bound",
        "It is proven that no cover that keeps to every max_copies costs less than this.",
    ),
    _stat(
        "guarantee",
        "At worst, a graph's cover costs this many times as much as its cheapest one. This is the "
        "largest such factor of any graph.",
    ),
    _stat(
        "potential",
        "This bounds the work on levels that past events can still cause. It is the algorithm's "
        "potential B, and says nothing of quality.",
    ),
    _stat("copies", "The published cover has this many copies."),
    _stat(
        "excess_copies",
        "This many copies are above their vertex's max_copies, or too small for the edge that they "
        "hold.",
    ),
    _stat(
        "stray_copies",
        "This many copies are on undeclared vertices, in graphs that declare other vertices.",
    ),
    _stat(
        "idle_copies",
        "This many copies are no longer needed, and are kept only by scale_down_delay.",
    ),
    _stat(
        "idle_cost",
        "The copies that only scale_down_delay keeps add this much to the cover's cost.",
    ),
    _stat("edges", "The partition holds this many edges."),
    _stat("vertices", "The partition holds this many vertices."),
    _stat("graphs", "The partition holds this many graphs."),
    _gauge(
        "table_rows", "This many rows of tables are held as edges or vertices.", lambda p: p.rows
    ),
    _gauge(
        "stale_rows",
        "This many rows were left out of their table's latest snapshot. `streamcover prune` drops "
        "them.",
        lambda p: p.stale_rows,
    ),
    _gauge(
        "table_problems",
        "This many tables, jobs or copies have the problem in the label. `streamcover doctor` "
        "gives the remedy.",
        _table_problems,
        "problem",
    ),
    _totals(
        "level_changes",
        "This counts the steps that vertices have taken up or down the algorithm's levels.",
        "direction",
        lambda p: {"up": p.totals["level_ups"], "down": p.totals["level_downs"]},
    ),
    _total(
        "edge_updates", "This counts the times that an edge has changed its level in the algorithm."
    ),
    _histogram(
        "update_cost", "This measures how many changes of an edge's level each event causes."
    ),
    _total("search_steps", "This counts the steps of the search for a cheaper cover."),
    _total(
        "guard_moves", "This counts the edges that were moved to keep the worst-case guarantee."
    ),
    _total(
        "search_moves",
        "This counts the edges that were moved to make the cover cheaper. max_moves limits these "
        "moves.",
    ),
    _total(
        "limit_moves",
        "This counts the edges that were moved to keep vertices within their max_copies.",
    ),
    _total(
        "records",
        "This counts the committed input records, including rejected ones and tombstones.",
    ),
    _totals(
        "events",
        "This counts the events that were applied.",
        "op",
        lambda p: p.events,
    ),
    _totals(
        "rejected_events",
        "This counts the records that were sent to the dead-letter topic.",
        "reason",
        lambda p: {reason: p.rejections[reason] for reason in REASONS},
    ),
    _gauge(
        "last_rejection_timestamp_seconds",
        "A record was last sent to the dead-letter topic at this time. It is 0 if none has been.",
        lambda p: p.rejection_time,
    ),
    _total(
        "skipped_records",
        "This counts the input records that ask for no change, such as most tombstones.",
    ),
    _total("repeated_inserts", "This counts the inserts of an edge that already existed."),
    _total(
        "unknown_deletes",
        "This counts the deletes of an edge that did not exist. Many of them suggest that the "
        "input has the wrong keys.",
    ),
    _total("expired_edges", "This counts the edges that expired because of the ttl."),
    _total(
        "deltas_published", "This counts the published cover records, not including tombstones."
    ),
    _total(
        "assignments_published",
        "This counts the published assignment records, not including tombstones.",
    ),
    _totals(
        "copies_changed",
        "This counts the copies that the published deltas have added and removed.",
        "direction",
        lambda p: {"added": p.totals["copies_added"], "removed": p.totals["copies_removed"]},
    ),
    _gauge(
        "partition_state",
        "This is 1 for the state that the partition is in, and 0 for the other states.",
        lambda p: _one_of(Phase, p.phase),
        "state",
    ),
    _gauge(
        "seq",
        "The partition has consumed this many input records in all. Output records have the same "
        "number as their seq.",
        lambda p: p.seq,
    ),
    _gauge(
        "lag_records",
        "This many input records are not yet committed, including any behind an open transaction. "
        "It is 0 when only transaction markers and aborted records are left.",
        lambda p: p.lag,
    ),
    _gauge(
        "oldest_waiting_seconds",
        "The oldest input that is not yet committed has waited this long. It is 0 when no input "
        "waits.",
        lambda p: p.backlog.seconds,
    ),
    _gauge(
        "waiting_reason",
        "This is 1 for the reason that input is waiting, if any is, and 0 for the other reasons.",
        lambda p: _one_of(Reason, p.reason),
        "reason",
    ),
    _gauge(
        "batch_limit_records",
        "The next transaction takes at most this many input records. The limit follows from how "
        "long the last ones took.",
        lambda p: p.batch_limit,
    ),
    _gauge(
        "last_progress_timestamp_seconds",
        "At this time the partition last committed input, made good progress with a restore, or "
        "had nothing to do.",
        lambda p: p.progress_time,
    ),
    _histogram("batch_seconds", "This measures the time to decode and apply a batch."),
    _histogram(
        "commit_seconds", "This measures the time to write and commit a batch's transaction."
    ),
    _total(
        "failed_transactions",
        "This counts the transactions that failed, or whose outcome is unknown.",
    ),
    _total("snapshots", "This counts the snapshots of the state that were written."),
    _gauge(
        "state_bytes",
        "A restore would load this many bytes from the state topic.",
        lambda p: {"snapshot": p.snapshot_bytes, "journal": p.journal_bytes},
        "part",
    ),
    _totals(
        "restores",
        "This counts the finished restores. A `full` one starts from nothing, and a `catch_up` "
        "starts from state that the replica already holds.",
        "kind",
        lambda p: {"full": p.totals["full_restores"], "catch_up": p.totals["catch_ups"]},
    ),
    _total(
        "restored_bytes", "This counts the bytes that restores have loaded from the state topic."
    ),
    _gauge(
        "restore_progress_ratio",
        "This share of the current or last restore is done.",
        lambda p: p.restore_progress,
    ),
    _gauge(
        "restore_duration_seconds",
        "The current restore has taken this long so far. If none is running, the last one took "
        "this long.",
        lambda p: p.restore_seconds,
    ),
)
"""These have the label `partition`, and exist only while this replica owns the partition."""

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
    _total(
        "late_records",
        "This counts the records that arrived after the router had already sent on later ones from "
        "other partitions.",
    ),
    _gauge(
        "whole_lower_bound",
        "With repartition_spread, it is proven that no cover of the whole graphs costs less than "
        "this.",
        lambda p: p.whole_bound.value if p.whole_bound else None,
    ),
)
"""Only the router has these. It also has the metrics in `_ALSO_THE_ROUTERS`."""

STANDBY_METRICS: Final[tuple[Metric[StandbyStatus], ...]] = (
    Metric(
        "streamcover_standby_lag_seconds",
        "gauge",
        "The standby last held all the committed state this many seconds ago. If it never has, "
        "this is the time since it began to load.",
        lambda s: time.monotonic() - s.caught_up_at,
    ),
    Metric(
        "streamcover_standby_lag_records",
        "gauge",
        "The standby is this many input records behind the last commit that it has seen.",
        lambda s: s.lag,
    ),
    Metric(
        "streamcover_standby_loaded_bytes_total",
        "counter",
        "This counts the bytes that the standby has read from the state topic.",
        lambda s: s.loaded_bytes,
    ),
    Metric(
        "streamcover_standby_full_loads_total",
        "counter",
        "This counts the times that the standby was loaded from nothing.",
        lambda s: s.full_loads,
    ),
)
"""These have the label `partition`, and exist while this replica is a standby or is warming up."""

SERVICE_METRICS: Final[tuple[Metric[ServiceStatus], ...]] = (
    Metric(
        "streamcover_build_info",
        "gauge",
        "The label gives the version of streamcover. The value is always 1.",
        lambda s: {_VERSION: 1},
        "version",
    ),
    Metric(
        "streamcover_input_partitions",
        "gauge",
        "This many partitions need an owner. With repartition, there is one for each engine and "
        "one for the router.",
        lambda s: s.input_partitions and s.input_partitions + s.settings.repartition,
    ),
    Metric(
        "streamcover_graph_parts",
        "gauge",
        "This many engines share a graph, going by the settings or by the input. Divide a sum of "
        "their lower bounds by this.",
        lambda s: max(s.settings.spread, s.parts_seen),
    ),
    Metric(
        "streamcover_miskeyed_input",
        "gauge",
        "This is 1 for each sign that the input needs repartition. Only the owner of partition 0 "
        "looks for these signs.",
        lambda s: {sign: int(sign in s.miskeyed) for sign in get_args(Sign)},
        "sign",
    ),
    Metric(
        "streamcover_owned_partitions",
        "gauge",
        "This replica owns this many partitions.",
        lambda s: len(s.partitions),
    ),
    Metric(
        "streamcover_standby_partitions",
        "gauge",
        "This replica keeps a standby of this many partitions.",
        lambda s: s.standby,
    ),
    Metric(
        "streamcover_declined_partitions",
        "gauge",
        "This replica has declined this many partitions, because it lacks the memory or cannot "
        "load their state.",
        lambda s: len(s.declined),
    ),
    Metric(
        "streamcover_max_memory_bytes",
        "gauge",
        "The replica keeps process_resident_memory_bytes under this limit, which is max_memory or "
        "else the container's.",
        lambda s: s.max_memory,
    ),
    Metric(
        "streamcover_rebalances_total",
        "counter",
        "This counts the times that the consumer group has assigned partitions to this replica.",
        lambda s: s.rebalances,
    ),
    Metric(
        "streamcover_throttle_seconds_total",
        "counter",
        "This counts the seconds that the brokers have asked this replica to wait, to hold it to a "
        "quota.",
        lambda s: {str(kind): seconds for kind, seconds in s.throttle_seconds.items()},
        "request",
    ),
    Metric(
        "streamcover_max_edges",
        "gauge",
        "A partition may hold this many edges.",
        lambda s: s.settings.max_edges,
    ),
    Metric(
        "streamcover_max_vertices",
        "gauge",
        "A partition may hold this many vertices.",
        lambda s: s.settings.max_vertices,
    ),
    Metric(
        "streamcover_max_graphs",
        "gauge",
        "A partition may hold this many graphs.",
        lambda s: s.settings.max_graphs,
    ),
    Metric(
        "streamcover_loop_stall_seconds",
        "histogram",
        "This measures how late the event loop runs a frequent timer. The same loop sends the "
        "heartbeats to Kafka.",
        lambda s: s.loop_stall_seconds,
    ),
)
"""These describe the replica as a whole."""


def build_registry(status: ServiceStatus) -> CollectorRegistry:
    """Return a registry of the metrics above, and of the usual process_* ones."""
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
