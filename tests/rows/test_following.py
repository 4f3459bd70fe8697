"""Whatever happens to the tables, the graphs are their rows."""

import itertools
import json
import random
import re
from collections import Counter, defaultdict
from contextlib import suppress
from types import SimpleNamespace

import pytest

from streamcover.engine.views import StateError
from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.routing.router import Router
from streamcover.rows.store import RowData
from streamcover.rows.tables import InputTopics, Tables
from tests.fuzz.mutation import mutate
from tests.routing.support import whole_snapshot
from tests.rows.jobs import JobDatabase
from tests.rows.support import DELETED_AT, Database, graphs_of, runs_of

ORIGIN = InputTopics((*Database.TOPICS, *JobDatabase.TOPICS), ("sites",))
BOTH = pytest.mark.parametrize("tables", [Database, JobDatabase])
NAMES = ("flattened", "schemas", "lists", "graphs")
KINDS = [dict(zip(NAMES, each, strict=True)) for each in itertools.product([False, True], repeat=4)]


def named(kind):
    return "-".join(name for name in kind if kind[name]) or "plain"


def reloaded(fresh, chunks, piece=11):
    for chunk in chunks:
        for at in range(0, len(chunk), piece):
            fresh.load(type(chunk)(chunk[at : at + piece]))
    fresh.resume()
    return fresh


def sliced(held, log, draft, size=150):
    """Add a slice to the draft of a snapshot. Return that once it is whole, and else the log."""
    chunks, complete = held.read_snapshot(size)
    draft += chunks
    if complete:
        log = draft.copy()
        draft.clear()
    return log


def check(database, holder, *cores):
    """`holder` is the pipeline or the router that keeps the rows."""
    assert graphs_of(*cores) == database.expected()
    tables = holder.intake.tables
    problems = {problem.kind: problem.size for problem in tables.problems()}
    problems.pop("all_deleted", None)
    if isinstance(database, JobDatabase):
        for (graph, job), (workers, demand) in database.served().items():
            [edge] = filter(None, (core.edge(graph, job) for core in cores))
            assert (set(edge.endpoints), edge.demand) == (workers, demand)
        for kind, jobs in zip(("worker", "row"), database.waiting(), strict=True):
            assert set(tables.waiting_jobs(for_worker=kind == "worker")) == jobs
            assert problems.pop(f"job_without_{kind}", 0) == len(jobs)
    assert problems == {}


@BOTH
@pytest.mark.parametrize("kind", KINDS, ids=named)
def test_one_engine_holds_the_rows_through_restores(tables, kind):
    database, log, draft = tables(named(kind), **kind), [], []
    settings = PipelineSettings(**database.settings)
    pipeline = Pipeline(settings, journal=True, origin=ORIGIN)
    for turn in range(120):
        records = database.work(turn % 9)
        output = pipeline.process(records, 0, runs=runs_of(records))
        assert {r.reason for r in output.rejections} <= {"missing_field", "bad_number"}
        check(database, pipeline, pipeline.core)
        log = (
            sliced(pipeline, log + output.journal, draft) if turn % 20 > 7 else log + output.journal
        )
        if turn % 20 == 19:
            draft.clear()
            pipeline = reloaded(Pipeline(settings, journal=True, origin=ORIGIN), log)
    if tables is Database:
        sites = sum(not row["gone"] for row in database.tables["sites"].values())
        assert pipeline.intake.tables.rows == database.expected()[0].total() + sites > 0


@BOTH
@pytest.mark.parametrize("graphs", [False, True])
def test_records_that_a_connector_sends_again_change_nothing_in_the_end(tables, graphs):
    database = tables(2, graphs=graphs)
    pipeline = Pipeline(PipelineSettings(**database.settings), origin=ORIGIN)
    for turn in range(100):
        records = database.work(30)
        records += records[-(turn % 40) :]
        pipeline.process(records, 0, runs=runs_of(records))
        check(database, pipeline, pipeline.core)


def interleaved(records, rng):
    """As over three partitions of each topic: only the order of one key's records holds."""
    queues = defaultdict(list)
    for record in records:
        queues[record.topic, key_hash(str(record.key)) % 3].append(record)
    turns = [queue for queue in queues.values() for _ in queue]
    rng.shuffle(turns)
    return [queue.pop(0) for queue in turns]


@BOTH
@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("graphs", [False, True])
def test_behind_a_router_partitions_may_come_in_any_order(tables, parts, graphs):
    database, rng, log = tables(parts, graphs=graphs), random.Random(1), []
    settings = PipelineSettings(**database.settings)
    origin = InputTopics(tables.TOPICS, ("sites",), 4, routed=True, parts=parts)
    router = reloaded(Router(settings, 4, parts, key_hash, origin), [])
    engines = [Pipeline(settings, n, origin=origin) for n in range(4)]
    for turn in range(150):
        records = interleaved(database.work(15), rng)
        routed = router.process(records, [bytes(8)] * len(records), 10**6, runs=runs_of(records))
        log += routed.journal
        for engine, queue in zip(engines, routed.queues, strict=True):
            sent = [SimpleNamespace(timestamp=t, key=k, value=v) for t, k, v, _ in queue]
            assert engine.process(sent, 0).rejections == []
        check(database, router, *(engine.core for engine in engines))
        if turn % 40 == 39:
            log = whole_snapshot(router) if turn % 80 == 79 else log
            router = reloaded(Router(settings, 4, parts, key_hash, origin), log)


ODD = [
    None, True, False, 0, -1, 1.5, 1e30, 10**30, "", "0", "FALSE", "7.25", " 7", "é\n", "AQ==",
    "/w==", [], [1, "a"], '["a", 2]', '["a\\u00e9"]', {}, {"scale": 1, "value": "AQE="}, "c",
    "last", "2026-01-01T00:00:00Z", 1_800_000_000, 20_000, "__debezium_unavailable_value",
]  # fmt: skip
EXTRA = [
    {},
    {"debezium_id_columns": ["id"]},
    {"debezium_id_columns": ["u", "load"]},
    {"ttl": 0.5, "time_field": "gone", "deleted_column": None},
    {"demands": "split", "max_split_demand": 3},
    {"ttl": 0.5, "max_id_bytes": 8, "max_nesting": 3, "max_endpoints": 2},
]


def spoiled(rng, part):
    if rng.random() < 0.015:
        return rng.choice(ODD)
    if isinstance(part, dict):
        return {name: spoiled(rng, item) for name, item in part.items() if rng.random() > 0.01}
    return [spoiled(rng, item) for item in part] if isinstance(part, list) else part


def spoil(rng, record, oddity):
    keys = [None, b"7", b'"a"', b"a-b", b'{"region":"eu"}', b'{"id":1,"region":"eu"}', b"null"]
    keys += [b'{"job":1}', b'{"worker":"v1","job":1}']
    if rng.random() < oddity / 3:
        record.key = rng.choice(keys)
    for side in ("key", "value"):
        with suppress(TypeError, ValueError):
            if rng.random() < oddity:
                odd = spoiled(rng, json.loads(getattr(record, side)))
                setattr(record, side, json.dumps(odd, separators=(",", ":")).encode())
        if getattr(record, side) and rng.random() < 0.05:
            setattr(record, side, mutate(rng, getattr(record, side)))
    return record


def compare_the_paths(rng, steps):
    """The scanner and the reader must do the same to the rows and the engine."""
    database = rng.choice([Database, JobDatabase])(rng.random(), **rng.choice(KINDS))
    settings = PipelineSettings(**database.settings | rng.choice(EXTRA))
    fast, slow = (Pipeline(settings, origin=ORIGIN) for _ in range(2))
    slow.intake.tables.scan = lambda _topic, _records, start, *_: (start, [])
    paths, read = Counter(), fast.intake.tables.read
    fast.intake.tables.read = lambda *given: (paths.update(["slow"]), read(*given))[1]
    oddity = rng.choice([0.03, 0.1, 0.6])
    for record in (spoil(rng, record, oddity) for record in database.work(steps)):
        results = []
        for pipeline in (fast, slow):
            decoded = pipeline.intake.decode([record], [(0, record.topic)])
            events = decoded.batch.events_as_tuples(), decoded.batch.limits()
            decoded.apply(pipeline.core.apply)
            stored = pipeline.intake.tables.store.flush()
            results.append((events, decoded.rejections, decoded.skipped, stored))
        assert results[0] == results[1], (settings.model_dump(exclude_defaults=True), record)
        paths["all"] += 1
    return paths


def test_the_scanner_agrees_with_the_reader():
    rng = random.Random(5)
    paths = sum((compare_the_paths(rng, 150) for _ in range(100)), Counter())
    assert 0.2 < paths["slow"] / paths["all"] < 0.8


@BOTH
@pytest.mark.parametrize("kind", KINDS, ids=named)
def test_the_scanner_takes_every_ordinary_record(tables, kind, monkeypatch):
    """The reader has to see each table first."""
    database, left = tables(1, **kind), []
    pipeline = Pipeline(PipelineSettings(**database.settings), origin=ORIGIN)
    pipeline.process(records := database.work(400), 0, runs=runs_of(records))
    records, read = database.work(200), Tables.read
    monkeypatch.setattr(Tables, "read", lambda *given: (left.append(given[3]), read(*given))[1])
    rejected = {r.record for r in pipeline.process(records, 0, runs=runs_of(records)).rejections}
    unusual = (b"unavailable", b"null", b"[]")
    for record in (records[n] for n in left if n not in rejected):
        lapsed = DELETED_AT.encode() in record.value or b"unavailable" in record.value
        is_odd = lapsed and any(map(record.value.count, unusual))
        assert record.headers or not record.key or is_odd or re.search(rb'ity": ?0', record.value)


def load_damaged_rows(rng, settings, rows):
    pipeline = Pipeline(settings, origin=ORIGIN)
    try:
        reloaded(pipeline, [RowData(mutate(rng, rows))], 1000)
    except StateError:
        return False
    records = (JobDatabase if settings.edge_column else Database)(1, lists=True).work(60)
    pipeline.process(records, 0, runs=runs_of(records))
    pipeline.intake.tables.problems()
    return True


def stored_rows(tables=Database):
    database = tables(1, lists=True)
    settings = PipelineSettings(**database.settings, max_edges=1000, max_vertices=1000)
    pipeline, records = Pipeline(settings, origin=ORIGIN), database.work(80)
    pipeline.process(records, 0, runs=runs_of(records))
    return settings, b"".join(
        chunk for each in pipeline.intake.tables.store.slices() for chunk in each
    )


@BOTH
def test_damaged_rows_are_refused_or_load_but_never_crash(tables):
    rng, stored = random.Random(3), stored_rows(tables)
    assert 2 < sum(load_damaged_rows(rng, *stored) for _ in range(400)) < 300


def test_with_no_memory_left_a_new_row_is_a_dead_letter():
    database = Database(1)
    pipeline = Pipeline(PipelineSettings(**database.settings), origin=ORIGIN)
    records = database.work(10)
    pipeline.process(records, 0, runs=runs_of(records))
    rows = len(pipeline.intake.tables.store)
    pipeline.limit_growth(0)
    records = database.work(60)
    output = pipeline.process(records, 0, runs=runs_of(records))
    assert "out_of_memory" in {rejection.reason for rejection in output.rejections}
    assert len(pipeline.intake.tables.store) <= rows
