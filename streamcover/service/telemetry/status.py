"""The figures that the probes and the metrics read. They change only when a batch commits."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from typing import Final, Literal, NamedTuple, get_args

from streamcover.engine.views import UPDATE_COST_BOUNDS, Stats
from streamcover.kafka.cluster import Throttled
from streamcover.rows.problems import Problem
from streamcover.rows.tables import Tables
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import title
from streamcover.service.telemetry.backlog import Backlog

Phase = Literal["restoring", "running", "recovering"]
Reason = Literal[
    "memory",
    "unreachable",
    "throttled",
    "restoring",
    "rebalancing",
    "registry",
    "engines",
    "open_transaction",
    "writing",
    "backlog",
]

EngineTotal = Literal[
    "level_ups",
    "level_downs",
    "edge_updates",
    "repeated_inserts",
    "unknown_deletes",
    "expired_edges",
    "search_steps",
    "guard_moves",
    "search_moves",
    "limit_moves",
]
"""The counters that are copied from the fields of the engine's `Stats` with the same names."""
Total = Literal[
    EngineTotal,
    "records",
    "skipped_records",
    "late_records",
    "deltas_published",
    "assignments_published",
    "copies_added",
    "copies_removed",
    "failed_transactions",
    "snapshots",
    "full_restores",
    "catch_ups",
    "restored_bytes",
]
"""Every counter of a partition. Any other name fails the type check, and raises when it is read."""

EXPLANATIONS: Final[dict[Reason, str]] = {
    "memory": "the partition does not fit beside this replica's others: add replicas or memory",
    "unreachable": "the input's leader does not answer, so more may be waiting than is known",
    "throttled": "the brokers are throttling this client: raise its quota",
    "restoring": "the partition is being taken over and restored",
    "rebalancing": "the partition is being handed over",
    "registry": "the Schema Registry has not given the schema of a record",
    "engines": "an engine has more than repartition_max_lag records waiting",
    "open_transaction": "a producer holds a transaction open on the input, and nothing after its "
    "first record can be read: `kafka-transactions.sh find-hanging` shows one that is stuck",
    "writing": "a transaction or a snapshot is taking long to write",
    "backlog": "more has arrived than the partition has had time to apply",
}

SECONDS_BOUNDS: Final = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_RECENT_SECONDS: Final = 5
_OPS: Final = ("vertex", "insert", "delete", "remove_vertex", "clear")
_ENGINE_TOTALS: Final[tuple[EngineTotal, ...]] = get_args(EngineTotal)


class WholeBound(NamedTuple):
    """The router's lower bound for all graphs together, and the state for which it holds."""

    value: float
    seq: int
    sizes: list[int]
    """How many edges each engine had been given."""


class Distribution:
    """A histogram. Its counts are not cumulative, and the last is for values above all bounds."""

    def __init__(self, bounds: tuple[float, ...] = SECONDS_BOUNDS) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value


@dataclass
class PartitionStatus:
    """One partition's figures, since this replica was given it."""

    phase: Phase = "restoring"
    stats: Stats | None = None
    """The engine's totals for its committed state, or None until the first restore ends."""
    seq: int = 0
    backlog: Backlog = field(default_factory=Backlog)
    releasing: bool = False
    held_back: Callable[[], bool] = bool
    """Whether the router has to wait for an engine."""
    lacks_schema: Callable[[], bool] = bool
    lacks_memory: Callable[[], bool] = bool
    rows: int | None = None
    stale_rows: int | None = None
    """Both are None unless a topic holds a table."""
    problems: list[Problem] = field(default_factory=list)
    """The problems that the stored tables show."""
    undeclared: list[Problem] = field(default_factory=list)
    """The problem of copies on vertices that have no row, if the last search found any."""
    whole_bound: WholeBound | None = None
    """The router's lower bound."""
    throttled_until: float = -inf
    batch_limit: int | None = None
    rejection_time: float = 0
    writing_since: float = inf
    totals: dict[Total, int] = field(default_factory=lambda: dict.fromkeys(get_args(Total), 0))
    """The counters. They keep their values when the engine is replaced."""
    events: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_OPS, 0))
    """By op. An op that the engine counts and that is not listed here raises a KeyError."""
    rejections: Counter[str] = field(default_factory=Counter)
    update_cost: Distribution = field(default_factory=lambda: Distribution(UPDATE_COST_BOUNDS))
    batch_seconds: Distribution = field(default_factory=Distribution)
    commit_seconds: Distribution = field(default_factory=Distribution)
    snapshot_bytes: int = 0
    journal_bytes: int = 0
    restore_progress: float = 0
    restore_started: float = field(default_factory=time.monotonic)
    restore_ended: float | None = None
    progress_time: float = field(default_factory=time.time)
    waiting_since: float = field(default_factory=time.monotonic)
    """When work began to wait. Time in which a restore made progress is not counted."""
    allowance: float = 0
    """Further seconds that the transaction in flight may need, if it is very large."""
    working: Callable[[], bool] = bool
    """Whether a restore is keeping the engine busy at this moment."""

    @property
    def restore_seconds(self) -> float:
        return (self.restore_ended or time.monotonic()) - self.restore_started

    @property
    def table_problems(self) -> list[Problem]:
        return self.problems + self.undeclared

    @property
    def lag(self) -> int | None:
        return self.backlog.records

    @property
    def reason(self) -> Reason | None:
        """Why input waits, if any does."""
        recently = time.monotonic() - _RECENT_SECONDS
        holds: dict[Reason, bool] = {
            "throttled": self.throttled_until > recently,
            "restoring": self.phase != "running",
            "rebalancing": self.releasing,
            "registry": self.lacks_schema(),
            "engines": self.held_back(),
            "open_transaction": self.backlog.blocked,
            "writing": self.writing_since < recently,
            "backlog": True,
        }
        if self.lacks_memory():
            return "memory"
        if self.backlog.silent:
            return "unreachable"
        return next(reason for reason in holds if holds[reason]) if self.lag else None

    @property
    def stalled_seconds(self) -> float:
        idle = self.phase == "running" and self.reason is None
        waited = time.monotonic() - self.waiting_since - self.allowance
        return 0 if idle or self.working() else max(0, waited)

    def exclude_from_stall(self, since: float) -> float:
        """Do not count the time from `since` until now as waiting. Return the present time."""
        now = time.monotonic()
        self.progress_time = time.time()
        self.waiting_since = min(now, self.waiting_since + now - since)
        return now

    @contextmanager
    def transaction(self, allowance: float = 0) -> Iterator[None]:
        self.allowance, self.writing_since = allowance, time.monotonic()
        try:
            yield
        except Exception:
            self.totals["failed_transactions"] += 1
            raise
        finally:
            self.allowance, self.writing_since = 0, inf

    def add_totals(self, amounts: Mapping[Total, int]) -> None:
        for name, amount in amounts.items():
            self.totals[name] += amount

    def note_progress(self) -> None:
        self.progress_time = time.time()
        self.waiting_since = time.monotonic()

    @contextmanager
    def updating_backlog(self) -> Iterator[Backlog]:
        """Yield the backlog for an update, after restarting the stall's clock if nothing is stuck.

        Input starts to wait only when it is first seen and can be read. Waiting for a producer's
        open transaction or for another replica's engine is not a stall, since a restart would not
        help.
        """
        if self.phase == "running" and not self.backlog.silent:
            if not self.lag:
                self.note_progress()
            elif self.backlog.blocked or self.held_back():
                self.waiting_since = time.monotonic()
        yield self.backlog

    def note_rows(self, tables: Tables) -> None:
        if tables.wanted:
            self.rows, self.stale_rows = tables.rows, tables.stale_rows
            self.problems = tables.problems()

    def note_throttle(self, seconds: float) -> None:
        self.throttled_until = max(self.throttled_until, time.monotonic() + seconds)

    def note_failure(self) -> None:
        if self.reason is None:
            self.note_progress()
        self.phase, self.restore_progress = "recovering", 0
        self.restore_started, self.restore_ended = time.monotonic(), None

    def note_stats(self, stats: Stats, before: Stats | None) -> None:
        """Record an engine's totals. `before` is the same engine's last report, if any."""
        self.stats = stats
        for name in _ENGINE_TOTALS:
            self.totals[name] += getattr(stats, name) - (getattr(before, name) if before else 0)
        for op, count in stats.events.items():
            self.events[op] += count - (before.events[op] if before else 0)
        for i, count in enumerate(stats.update_cost):
            self.update_cost.counts[i] += count - (before.update_cost[i] if before else 0)
        self.update_cost.total = self.totals["edge_updates"]


@dataclass
class StandbyStatus:
    """The figures of a partition that this replica follows, since it began to follow it."""

    caught_up_at: float = field(default_factory=time.monotonic)
    """The engine holds all that was committed before this time. It starts as the load's start."""
    lag: int = 0
    """By how many input records the head that is being loaded is ahead of the engine."""
    loaded_bytes: int = 0
    full_loads: int = 0

    def note_loaded(self, size: int) -> None:
        self.loaded_bytes += size


@dataclass
class ServiceStatus:
    """The figures of the replica as a whole."""

    settings: ServiceSettings
    partitions: dict[int, PartitionStatus] = field(default_factory=dict)
    """The partitions that it owns."""
    input_partitions: int | None = None
    miskeyed: set[str] = field(default_factory=set)
    """The signs of wrong keying that the last look at the input found."""
    parts_seen: int = 1
    """The most partitions that producers have been seen to spread a graph over."""
    standbys: dict[int, StandbyStatus] = field(default_factory=dict)
    """The partitions that it has been asked to follow."""
    standby: int = 0
    """How many partitions it follows, including those that it was not asked to."""
    declined: Collection[int] = ()
    max_memory: int = 0
    starting: list[str] = field(default_factory=list)
    """What it still has to do before it has `started`, apart from restoring what it owns."""
    rebalances: int = 0
    started: bool = False
    member: bool = False
    stopping: bool = False
    loop_stall_seconds: Distribution = field(default_factory=Distribution)
    throttle_seconds: dict[Throttled, float] = field(
        default_factory=lambda: dict.fromkeys(get_args(Throttled), 0.0)
    )

    def note_throttle(self, kind: Throttled, seconds: float) -> None:
        self.throttle_seconds[kind] += seconds

    def why_not_live(self) -> list[str]:
        return [
            f"{title(number)} has had work waiting for {status.stalled_seconds:.0f} s "
            f"with no progress: {EXPLANATIONS[status.reason or 'restoring']}"
            for number, status in sorted(self.partitions.items())
            if status.stalled_seconds > self.settings.stall_timeout
        ]

    def why_not_ready(self) -> list[str]:
        """Return the reasons. Once started, a replica is ready while any of its partitions runs."""
        if self.stopping:
            return ["stopping"]
        if not self.member:
            return self.starting or ["not a member of the consumer group"]
        waiting = [
            f"{title(number)} is {status.phase}"
            for number, status in sorted(self.partitions.items())
            if status.phase != "running"
        ]
        serving = len(waiting) < len(self.partitions)
        return [] if self.started and serving else waiting + self.starting
