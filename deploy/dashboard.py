"""The Grafana dashboard: headline figures, then rates, then tables.

It uses the classic model, which the SDK marks as deprecated but which older Grafanas also load.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, count
from typing import Any

from grafana_foundation_sdk.builders import dashboard, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

from deploy.panels import SOURCE, Column, figure, graph, listing

Alerts = Mapping[str, Mapping[str, Any]]
"""The chart's `alerts` values, whose thresholds the panels show."""

JOB = 'job="$job"'
CHOSEN = f'{JOB}, partition=~"$partition"'


def each(name: str, by: str = "partition") -> str:
    """A gauge. Two replicas may report a partition for a moment as it moves, hence `max`."""
    return f"max by ({by}) (streamcover_{name}{{{CHOSEN}}})"


def total(name: str) -> str:
    return f"sum({each(name)})"


def rate(name: str, by: str = "", where: str = CHOSEN) -> str:
    operator = f"sum by ({by}) " if by else "sum"
    return f"{operator}(rate(streamcover_{name}{{{where}}}[$__rate_interval]))"


def quantile(share: float, name: str, where: str = CHOSEN) -> str:
    return f"histogram_quantile({share}, {rate(f'{name}_bucket', 'le', where)})"


def ratio(above: str, below: str) -> str:
    return f"{above} / ({below} > 0)"


def best_bound(by: str = "partition") -> str:
    """The bound that knows limits. Releases before 0.2.0 export only the other."""
    return f"({each('limited_bound', by)} or {each('lower_bound', by)})"


def whole_bound() -> str:
    """Where graphs are spread, the parts' bounds add up to more than the whole graphs'."""
    parts = f"max(streamcover_graph_parts{{{JOB}}})"
    return f"max(sum({best_bound()}) / {parts} or {each('whole_lower_bound')})"


def input_rate() -> str:
    """With a router, the engines count the same records again."""
    router = rate("records_total", where=f'{CHOSEN}, partition="router"')
    return f"{router} or {rate('records_total')}"


def used(limit: str) -> str:
    return (
        f"max by (partition) (streamcover_{limit}{{{CHOSEN}}}"
        f" / ignoring (partition) group_left streamcover_max_{limit}{{{JOB}}})"
    )


def health(alerts: Alerts) -> Iterator[stat.Panel]:
    """These come first, and are red when nothing reports."""
    running = f'max by (partition) (streamcover_partition_state{{{JOB}, state="running"}})'
    rejected = f"streamcover_rejected_events_total{{{CHOSEN}}}"
    # A new owner's counter can start above 0, and increase() misses all before the first scrape.
    new = f"max_over_time({rejected}[$__range]) unless {rejected} offset $__range"
    panels = [
        figure(
            "Not running",
            "Partitions of the whole job that have no owner, or are restoring or recovering.",
            "short",
            f"max(streamcover_input_partitions{{{JOB}}}) - (sum({running}) or vector(0))",
            warn=1,
            absent="red",
        ),
        figure(
            "Oldest waiting",
            "How long the oldest input that the cover does not yet reflect has waited.",
            "s",
            f"max({each('oldest_waiting_seconds')})",
            warn=alerts["oldInput"]["threshold"],
            absent="red",
        ),
        figure(
            "Rejected",
            "Records sent to the dead-letter topic in the chosen time range.",
            "short",
            f"round(sum(({new}) or increase({rejected}[$__range]))) and count({rejected})",
            warn=1,
            absent="red",
        ),
    ]
    return (panel.span(8) for panel in panels)


def headlines(alerts: Alerts) -> Iterator[stat.Panel]:
    yield figure("Cover cost", "Total cost of the published copies.", "short", total("cover_cost"))
    yield figure(
        "Certified ratio",
        "Cost over lower bound. The cover costs at most this many times the best within limits.",
        "none",
        ratio(total("cover_cost"), whole_bound()),
        warn=alerts["highCertifiedRatio"]["threshold"],
    ).decimals(3)
    yield figure("Copies", "Copies of vertices in the published cover.", "short", total("copies"))
    yield figure("Live edges", "Edges that the cover serves.", "short", total("edges"))
    yield figure("Input", "Input records committed per second.", "cps", input_rate())
    yield figure(
        "Waiting", "Lag: input that the cover does not yet reflect.", "short", total("lag_records")
    )


def cover(alerts: Alerts) -> Iterator[timeseries.Panel]:
    yield graph(
        "Cost against lower bound",
        "The optimum lies between the two lines, so the gap is the most that could be saved.",
        "short",
        {"cost": total("cover_cost"), "lower bound": whole_bound()},
    )
    yield graph(
        "Certified ratio by partition",
        "Cost over lower bound, of each partition's own edges. The alert is at the dashed line.",
        "none",
        {"partition {{partition}}": ratio(each("cover_cost"), best_bound())},
        warn=alerts["highCertifiedRatio"]["threshold"],
    ).axis_soft_min(1)
    yield graph(
        "Churn",
        "What subscribers have to do: copies to start and to stop, and the records that say so.",
        "cps",
        {
            "copies {{direction}}": rate("copies_changed_total", "direction"),
            "cover records": rate("deltas_published_total"),
            "assignment records": rate("assignments_published_total"),
        },
    )
    yield graph(
        "Excess and idle copies",
        "Copies above max_copies, and copies that only scale_down_delay keeps.",
        "short",
        {"excess": total("excess_copies"), "idle": total("idle_copies")},
    ).span(12)
    yield graph(
        "Moves",
        "Edges that changed owner, by the reason. max_moves bounds the search's.",
        "cps",
        {
            "search": rate("search_moves_total"),
            "limits": rate("limit_moves_total"),
            "guarantee": rate("guard_moves_total"),
        },
    ).span(12)


def flow(alerts: Alerts) -> Iterator[timeseries.Panel]:
    yield graph(
        "Throughput",
        "Events applied per second, edges that expired, and records that reached the router late.",
        "cps",
        {
            "{{op}}": rate("events_total", "op"),
            "expired": rate("expired_edges_total"),
            "late": f"{rate('late_records_total')} or 0 * {rate('records_total')}",
        },
    )
    yield graph(
        "Lag",
        "Input records not yet committed. It is 0 when only transaction markers are left.",
        "short",
        {"partition {{partition}}": each("lag_records")},
    )
    yield graph(
        "Oldest waiting input",
        "How far out of date the cover is. The alert is at the dashed line.",
        "s",
        {"partition {{partition}}": each("oldest_waiting_seconds")},
        warn=alerts["oldInput"]["threshold"],
    )
    yield graph(
        "Why input waits",
        "Partitions that have input waiting, by the reason. Their owners' logs say more.",
        "short",
        {"{{reason}}": f"sum by (reason) ({each('waiting_reason', 'partition, reason')})"},
    ).decimals(0)
    yield graph(
        "Throttling",
        "Seconds of waiting that the brokers ask for per second, over all connections.",
        "none",
        {"{{request}}": rate("throttle_seconds_total", "request", JOB)},
    )
    yield graph(
        "Batch and commit time",
        "Time to apply a batch, and to commit its transaction. A delta waits for both.",
        "s",
        {
            f"{step} p{share}": quantile(share / 100, f"{step}_seconds")
            for step in ("batch", "commit")
            for share in (50, 99)
        },
    )
    yield graph(
        "Rejections",
        "Records sent to the dead-letter topic per second. A reason is listed once it occurs.",
        "cps",
        {
            "all": rate("rejected_events_total"),
            "{{reason}}": f"{rate('rejected_events_total', 'reason')} > 0",
        },
    )
    yield graph(
        "Deletes of unknown edges",
        "Share of deletes that find no edge. A steady share points to wrong keying.",
        "percentunit",
        {
            "unknown": ratio(
                rate("unknown_deletes_total"), rate("events_total", where=f'{CHOSEN}, op="delete"')
            )
        },
        warn=alerts["unknownDeletes"]["threshold"],
    )
    yield graph(
        "Limits",
        "How full the fullest partition is. Past a limit, inserts are dead-lettered.",
        "percentunit",
        {f"max_{limit}": f"max({used(limit)})" for limit in ("edges", "vertices", "graphs")},
        warn=alerts["limitNearlyReached"]["threshold"],
    )
    problems = f"sum by (problem) ({each('table_problems', 'partition, problem')})"
    panel = graph(
        "Problems of tables",
        "Lasting problems of any tables that are followed. `streamcover doctor` gives the remedy.",
        "short",
        {"{{problem}}": problems},
    )
    yield panel.decimals(0).span(24)


def engine() -> Iterator[timeseries.Panel]:
    yield graph(
        "Potential B",
        "Work paid for in advance. Events add to it, and level changes draw on it.",
        "short",
        {"partition {{partition}}": each("potential")},
    )
    yield graph(
        "Level changes",
        "Vertices that move up or down a level, per second. Subscribers do not see these.",
        "cps",
        {"{{direction}}": rate("level_changes_total", "direction")},
    )
    yield graph(
        "Update cost",
        "Edge updates that one event causes. The guarantee bounds the mean, not the tail.",
        "short",
        {
            "mean": ratio(rate("update_cost_sum"), rate("update_cost_count")),
            "p50": quantile(0.5, "update_cost"),
            "p99": quantile(0.99, "update_cost"),
            "p99.9": quantile(0.999, "update_cost"),
        },
    )


def recovery(alerts: Alerts) -> Iterator[timeseries.Panel]:
    states = f"sum by (state) ({each('partition_state', 'partition, state')})"
    yield graph(
        "Partitions by state",
        "Only a running partition publishes. One recovers after a failed transaction.",
        "short",
        {"{{state}}": states},
    ).decimals(0)
    yield graph(
        "Restore progress",
        "Share of the current restore that is done. It rests at 100%.",
        "percentunit",
        {"partition {{partition}}": each("restore_progress_ratio")},
    ).max(1)
    yield graph(
        "Restore time",
        "Length of the current restore so far, or of the last one.",
        "s",
        {"partition {{partition}}": each("restore_duration_seconds")},
    )
    yield graph(
        "Interruptions",
        "Rebalances, as seen by all replicas together, and failed transactions, per minute.",
        "cpm",
        {
            "rebalances": f"60 * {rate('rebalances_total', where=JOB)}",
            "failed transactions": f"60 * {rate('failed_transactions_total')}",
        },
    ).span(12)
    yield graph(
        "State size",
        "Bytes that a restore would load. The journal falls at each snapshot.",
        "bytes",
        {"{{part}}": f"sum by (part) ({each('state_bytes', 'partition, part')})"},
    ).span(12)
    yield graph(
        "Memory",
        "Resident memory of each replica. Standbys go at 75% of the limit, and inserts at 90%.",
        "bytes",
        {
            "{{instance}}": f"max by (instance) (process_resident_memory_bytes{{{JOB}}})",
            "limit": f"min(streamcover_max_memory_bytes{{{JOB}}})",
        },
    ).span(12)
    running = each("partition_state")
    yield graph(
        "Standby lag",
        "How far each partition's best standby is behind. Under 2 s it is warm, and 0 is none.",
        "s",
        {
            "partition {{partition}}": "min by (partition) "
            f"(streamcover_standby_lag_seconds{{{CHOSEN}}}) or 0 * {running}"
        },
        warn=alerts["standbyNotWarm"]["threshold"],
    ).span(12)


def tables() -> Iterator[table.Panel]:
    owner = "partition, instance"
    cost, bound = each("cover_cost", owner), best_bound(owner)
    yield listing(
        "Partitions",
        "Each partition with its owner. The ratio is certified, and the guarantee the worst case.",
        ["partition", "instance"],
        [
            Column("Lag", "short", each("lag_records", owner)),
            Column("Waited", "s", each("oldest_waiting_seconds", owner)),
            Column("Graphs", "short", each("graphs", owner)),
            Column("Vertices", "short", each("vertices", owner)),
            Column("Edges", "short", each("edges", owner)),
            Column("Copies", "short", each("copies", owner)),
            Column("Cost", "short", cost),
            Column("Ratio", "none", ratio(cost, bound)),
            Column("Guarantee", "none", each("guarantee", owner)),
            Column("Input", "cps", rate("records_total", owner)),
            Column("Restored", "percentunit", each("restore_progress_ratio", owner)),
        ],
    )

    def replica(query: str) -> str:
        release = f"group_left (version) streamcover_build_info{{{JOB}}}"
        return f"max by (instance, version) (({query}) * on (instance) {release})"

    stalls = rate("loop_stall_seconds_bucket", "instance, le", JOB)
    processor = f"rate(process_cpu_seconds_total{{{JOB}}}[$__rate_interval])"
    yield listing(
        "Replicas",
        "A replica uses one core. Near 100% processor, it needs fewer partitions.",
        ["instance", "version"],
        [
            Column("Partitions", "short", replica(f"streamcover_owned_partitions{{{JOB}}}")),
            Column("Processor", "percentunit", replica(processor)),
            Column("Memory", "bytes", replica(f"process_resident_memory_bytes{{{JOB}}}")),
            Column("Loop stall p99", "s", replica(f"histogram_quantile(0.99, {stalls})")),
            Column("Uptime", "s", replica(f"time() - process_start_time_seconds{{{JOB}}}")),
        ],
    )


def variables() -> Iterator[dashboard.DatasourceVariable | dashboard.QueryVariable]:
    def values_of(label: str, series: str) -> dashboard.QueryVariable:
        variable = dashboard.QueryVariable(label).label(label.capitalize()).datasource(SOURCE)
        variable.query(f"label_values({series}, {label})")
        return variable.refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)

    yield dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    yield values_of("job", "streamcover_build_info").sort(VariableSort.ALPHABETICAL_ASC)
    yield (
        values_of("partition", f"streamcover_partition_state{{{JOB}}}")
        .sort(VariableSort.NUMERICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".+")
        .current(VariableOption(text="All", value="$__all"))
    )


def dashboard_json(alerts: Alerts) -> str:
    board = (
        dashboard.Dashboard("streamcover")
        .uid("streamcover")
        .description("What the cover costs, how fresh it is, and how the service is doing.")
        .tags(["streamcover", "kafka"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(DashboardCursorSync.CROSSHAIR)
    )
    for variable in variables():
        board.with_variable(variable)
    rows: dict[str, Iterator[Any]] = {
        "Now": chain(health(alerts), headlines(alerts)),
        "Cover": cover(alerts),
        "Input": flow(alerts),
        "Engine": engine(),
        "Restores and state": recovery(alerts),
        "Partitions and replicas": tables(),
    }
    ids = count(1)
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    text: str = JSONEncoder(sort_keys=True, indent=2).encode(board.build())
    return text + "\n"
