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
    """Query a gauge. It takes `max` because two replicas may both report a moving partition."""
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
    """Query the bound that respects limits, or the plain one from a release before 0.2.0."""
    return f"({each('limited_bound', by)} or {each('lower_bound', by)})"


def whole_bound() -> str:
    """Query a bound for the whole graphs. With a spread, the parts' sum is too high for that."""
    parts = f"max(streamcover_graph_parts{{{JOB}}})"
    return f"max(sum({best_bound()}) / {parts} or {each('whole_lower_bound')})"


def input_rate() -> str:
    """Query the router's rate if there is one, since the engines count its records again."""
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
            "This many of the deployment's partitions have no owner, or are restoring or "
            "recovering. They publish nothing meanwhile.",
            "short",
            f"max(streamcover_input_partitions{{{JOB}}}) - (sum({running}) or vector(0))",
            warn=1,
            absent="red",
        ),
        figure(
            "Oldest waiting",
            "The oldest input that the cover does not yet reflect has waited this long.",
            "s",
            f"max({each('oldest_waiting_seconds')})",
            warn=alerts["oldInput"]["threshold"],
            absent="red",
        ),
        figure(
            "Rejected",
            "This many records went to the dead-letter topic in the chosen time range.",
            "short",
            f"round(sum(({new}) or increase({rejected}[$__range]))) and count({rejected})",
            warn=1,
            absent="red",
        ),
    ]
    return (panel.span(8) for panel in panels)


def headlines(alerts: Alerts) -> Iterator[stat.Panel]:
    yield figure(
        "Cover cost", "The published copies cost this much in total.", "short", total("cover_cost")
    )
    yield figure(
        "Certified ratio",
        "This is the cost divided by the lower bound. The cover costs at most this many times as "
        "much as the cheapest one that keeps the limits.",
        "none",
        ratio(total("cover_cost"), whole_bound()),
        warn=alerts["highCertifiedRatio"]["threshold"],
    ).decimals(3)
    yield figure("Copies", "The published cover has this many copies.", "short", total("copies"))
    yield figure("Live edges", "The cover serves this many edges.", "short", total("edges"))
    yield figure("Input", "This many input records are committed per second.", "cps", input_rate())
    yield figure(
        "Waiting",
        "The cover does not yet reflect this many input records.",
        "short",
        total("lag_records"),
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
        "This is each partition's cost divided by the lower bound for its own edges. The dashed "
        "line is the alert's threshold.",
        "none",
        {"partition {{partition}}": ratio(each("cover_cost"), best_bound())},
        warn=alerts["highCertifiedRatio"]["threshold"],
    ).axis_soft_min(1)
    yield graph(
        "Churn",
        "Subscribers have to start and stop this many copies per second. The other lines count "
        "the records that tell them to.",
        "cps",
        {
            "copies {{direction}}": rate("copies_changed_total", "direction"),
            "cover records": rate("deltas_published_total"),
            "assignment records": rate("assignments_published_total"),
        },
    )
    yield graph(
        "Excess and idle copies",
        "Excess copies are above their vertex's max_copies, or too small for their edge. Idle "
        "copies are no longer needed, and are kept only by scale_down_delay.",
        "short",
        {"excess": total("excess_copies"), "idle": total("idle_copies")},
    ).span(12)
    yield graph(
        "Moves",
        "This many edges move per second: to make the cover cheaper (search), to keep within "
        "max_copies (limits), or to keep the worst-case guarantee. max_moves limits the first "
        "kind.",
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
        "This many events of each op are applied per second. It also shows the edges that expire, "
        "and the records that reach the router too late to be put in order.",
        "cps",
        {
            "{{op}}": rate("events_total", "op"),
            "expired": rate("expired_edges_total"),
            "late": f"{rate('late_records_total')} or 0 * {rate('records_total')}",
        },
    )
    yield graph(
        "Lag",
        "This many input records are not yet committed. Transaction markers do not count.",
        "short",
        {"partition {{partition}}": each("lag_records")},
    )
    yield graph(
        "Oldest waiting input",
        "Each partition's cover is this far out of date. The dashed line is the alert's threshold.",
        "s",
        {"partition {{partition}}": each("oldest_waiting_seconds")},
        warn=alerts["oldInput"]["threshold"],
    )
    yield graph(
        "Why input waits",
        "This many partitions have input waiting for each reason. Their owners' logs say more.",
        "short",
        {"{{reason}}": f"sum by (reason) ({each('waiting_reason', 'partition, reason')})"},
    ).decimals(0)
    yield graph(
        "Throttling",
        "To enforce a quota, the brokers ask for this many seconds of waiting per second, added "
        "up over all connections.",
        "none",
        {"{{request}}": rate("throttle_seconds_total", "request", JOB)},
    )
    yield graph(
        "Batch and commit time",
        "It takes this long to apply a batch and to commit it. A delta waits for both.",
        "s",
        {
            f"{step} p{share}": quantile(share / 100, f"{step}_seconds")
            for step in ("batch", "commit")
            for share in (50, 99)
        },
    )
    yield graph(
        "Rejections",
        "This many records go to the dead-letter topic per second. A reason appears in the legend "
        "only when it has occurred.",
        "cps",
        {
            "all": rate("rejected_events_total"),
            "{{reason}}": f"{rate('rejected_events_total', 'reason')} > 0",
        },
    )
    yield graph(
        "Deletes of unknown edges",
        "This share of the deletes finds no edge. If it stays above 0, producers are probably "
        "sending an edge's insert and its delete to different partitions.",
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
        "The fullest partition has used this share of each limit. At 100%, events that would add "
        "more go to the dead-letter topic.",
        "percentunit",
        {f"max_{limit}": f"max({used(limit)})" for limit in ("edges", "vertices", "graphs")},
        warn=alerts["limitNearlyReached"]["threshold"],
    )
    problems = f"sum by (problem) ({each('table_problems', 'partition, problem')})"
    panel = graph(
        "Problems of tables",
        "If the input comes from tables, this many tables, jobs or copies have each problem. "
        "`streamcover doctor` gives the remedy.",
        "short",
        {"{{problem}}": problems},
    )
    yield panel.decimals(0).span(24)


def engine() -> Iterator[timeseries.Panel]:
    yield graph(
        "Potential B",
        "This bounds the work on levels that past events can still cause. Events raise it, and "
        "level changes lower it. It says nothing of the cover's cost.",
        "short",
        {"partition {{partition}}": each("potential")},
    )
    yield graph(
        "Level changes",
        "This many vertices per second move up or down one of the algorithm's levels. Subscribers "
        "do not see these changes.",
        "cps",
        {"{{direction}}": rate("level_changes_total", "direction")},
    )
    yield graph(
        "Update cost",
        "One event changes the levels of this many edges. The algorithm bounds the mean, but a "
        "single event can cause far more.",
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
        "Only a running partition publishes. A partition is restoring when a replica has just "
        "been given it, and recovering after a failure.",
        "short",
        {"{{state}}": states},
    ).decimals(0)
    yield graph(
        "Restore progress",
        "This share of the current restore is done. It stays at 100% between restores.",
        "percentunit",
        {"partition {{partition}}": each("restore_progress_ratio")},
    ).max(1)
    yield graph(
        "Restore time",
        "The current restore has taken this long so far. Between restores, it shows the last one.",
        "s",
        {"partition {{partition}}": each("restore_duration_seconds")},
    )
    yield graph(
        "Interruptions",
        "This many rebalances and failed transactions occur per minute. A rebalance counts once "
        "for each replica.",
        "cpm",
        {
            "rebalances": f"60 * {rate('rebalances_total', where=JOB)}",
            "failed transactions": f"60 * {rate('failed_transactions_total')}",
        },
    ).span(12)
    yield graph(
        "State size",
        "A restore would load this many bytes. Each new snapshot empties the journal.",
        "bytes",
        {"{{part}}": f"sum by (part) ({each('state_bytes', 'partition, part')})"},
    ).span(12)
    yield graph(
        "Memory",
        "This is each replica's resident memory. It drops its standbys at 75% of the limit, and "
        "rejects events that need more memory at 90%.",
        "bytes",
        {
            "{{instance}}": f"max by (instance) (process_resident_memory_bytes{{{JOB}}})",
            "limit": f"min(streamcover_max_memory_bytes{{{JOB}}})",
        },
    ).span(12)
    running = each("partition_state")
    yield graph(
        "Standby lag",
        "Each partition's most current standby is this far behind. It is warm below 2 seconds. A "
        "value of 0 means that the partition has no standby.",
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
        "Each row is a partition with the replica that owns it. Ratio is the cost divided by the "
        "lower bound, and Guarantee is the worst case for the cost divided by the optimum.",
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
        "Each row is a replica. One that is near 100% of a processor needs fewer partitions, so "
        "add replicas.",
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
