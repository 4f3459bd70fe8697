"""The worker's CPU time for Debezium's change events, beside the same changes as plain events."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Final

import orjson

from benchmarks.bench import Bench
from benchmarks.report import Row, Target
from benchmarks.streams import Parcel, encoded, one_graph
from benchmarks.trial import Trial

_COLUMNS: Final = {"id": "int64", "u": "string", "v": "string", "demand": "double"}
_SOURCE: Final[dict[str, Any]] = {
    "version": "3.7.1.Final",
    "connector": "postgresql",
    "name": "net",
    "ts_ms": 1_800_000_000_000,
    "snapshot": "false",
    "db": "net",
    "sequence": '["26748392","26748448"]',
    "ts_us": 1_800_000_000_000_000,
    "ts_ns": 1_800_000_000_000_000_000,
    "schema": "public",
    "table": "links",
    "txId": 741,
    "lsn": 26_748_448,
    "xmin": None,
}


def measure(bench: Bench) -> Iterator[Row]:
    warm_up = bench.size(20_000, 100)
    rows = _row_changes(one_graph(bench.data, warm_up + bench.size(400_000, 1000)))
    sides = [
        partial(_cpu, bench, [(0, b"default", value) for value in _plain(rows)], warm_up),
        *(
            partial(_cpu, bench, _changes(rows, schemas), warm_up, input_format="debezium")
            for schemas in (False, True)
        ),
    ]
    plain, bare, wrapped = bench.alternate(*sides)
    for how, ours, most in ("without", bare, 2), ("with", wrapped, 3):
        title = f"Change events {how} schemas"
        yield Row(title, "CPU µs/event", ours, "plain events", plain, Target("at most", most))


def _row_changes(values: list[bytes]) -> list[tuple[bool, dict[str, Any]]]:
    """Whether each is an insert, and its row. A row's id is given at its insert."""
    ids: dict[tuple[str, ...], int] = {}
    changes = []
    for number, event in enumerate(map(orjson.loads, values)):
        ends = tuple(sorted(map(event.get, "uv"))) if "u" in event else ()
        if ends and (event["op"] == "insert") != (ends in ids):
            key = ids.pop(ends) if ends in ids else ids.setdefault(ends, number)
            row = {"id": key, "u": event["u"], "v": event["v"], "demand": event.get("demand", 1)}
            changes.append((event["op"] == "insert", row))
    return changes


def _plain(rows: list[tuple[bool, dict[str, Any]]]) -> list[bytes]:
    return encoded(
        {"op": "insert", **row} if is_insert else {"op": "delete", "id": row["id"]}
        for is_insert, row in rows
    )


def _changes(rows: list[tuple[bool, dict[str, Any]]], schemas: bool) -> list[Parcel]:
    """As PostgreSQL's connector writes them with `tombstones.on.delete=false`."""
    key_schema, value_schema = _struct({"id": "int64"}, name="net.public.links.Key"), _envelope()
    parcels = []
    for number, (is_insert, row) in enumerate(rows):
        key: dict[str, Any] = {"id": row["id"]}
        micros = _SOURCE["ts_us"] + 37 * number
        times = {"ts_ms": micros // 1000, "ts_us": micros, "ts_ns": 1000 * micros}
        value = {
            "before": None if is_insert else dict.fromkeys(_COLUMNS) | key,
            "after": row if is_insert else None,
            "source": _SOURCE | times | {"txId": number, "lsn": _SOURCE["lsn"] + 200 * number},
            "transaction": None,
            "op": "c" if is_insert else "d",
            **times,
        }
        if schemas:
            key = {"schema": key_schema, "payload": key}
            value = {"schema": value_schema, "payload": value}
        packed_key, packed_value = encoded([key, value])
        parcels.append((0, packed_key, packed_value))
    return parcels


def _struct(columns: dict[str, str], **more: str) -> dict[str, Any]:
    fields = [{"type": kind, "optional": True, "field": name} for name, kind in columns.items()]
    return {"type": "struct", "fields": fields, "optional": True, **more}


def _envelope() -> dict[str, Any]:
    kinds = {name: "string" if isinstance(v, str) else "int64" for name, v in _SOURCE.items()}
    order = {"id": "string", "total_order": "int64", "data_collection_order": "int64"}
    envelope = _struct({"op": "string", "ts_ms": "int64", "ts_us": "int64", "ts_ns": "int64"})
    envelope["fields"][:0] = [
        *(_struct(_COLUMNS, name="net.public.links.Value", field=f) for f in ("before", "after")),
        _struct(kinds, name="io.debezium.connector.postgresql.Source", field="source"),
        _struct(order, name="event.block", field="transaction"),
    ]
    return envelope | {"name": "net.public.links.Envelope"}


def _cpu(bench: Bench, parcels: list[Parcel], warm_up: int, **settings: Any) -> float:
    with Trial(bench) as trial:
        worker = trial.start_worker(debezium_demand_column="demand", **settings)
        trial.run(parcels[:warm_up])
        timing = trial.run(parcels[warm_up:])
        trial.check_workers([worker])
        return 1e6 * max(timing.side_cpu, 0.01) / timing.events
