"""Jobs, workers, and a junction table of which worker can take which job."""

import itertools
import json
import random
from types import SimpleNamespace

import pytest
from pydantic import ValidationError

from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.routing.router import Router
from streamcover.rows.tables import InputTopics
from tests.rows.support import change, table_of
from tests.rows.test_following import reloaded
from tests.rows.test_setups import NOW, messages
from tests.wire.support import Feed, Record, encoded, record

JUNCTION = {"input_format": "debezium", "edge_column": "job_id", "endpoint_column": "worker_id"}


class Jobs(Feed):
    """Each record goes to the topic that has its table's name."""

    def __init__(self, engines=1, **settings):
        origin = InputTopics(("jobs", "takes"), ("workers",), engines)
        super().__init__(origin=origin, **JUNCTION | settings)
        self.tables = self.pipeline.intake.tables

    def write(self, *rows):
        self.seq += len(rows)
        runs = [(n, topic) for n, (topic, _) in enumerate(rows)]
        return self.pipeline.process([each for _, each in rows], self.seq, runs=runs)

    def problems(self):
        return {problem.kind: problem.size for problem in self.tables.problems()}


def row(table, op, key, timestamp=None, **values):
    sides = (values, None) if op == "d" else (None, values)
    return table, record(change(op, *sides, table=table), key, timestamp)


def takes(job, worker, op="c", **more):
    pair = {"job_id": job, "worker_id": worker}
    return row("takes", op, pair, **pair, **more)


def job(name, op="c", **more):
    return row("jobs", op, {"id": name}, id=name, **more)


def worker(name, op="c", **terms):
    return row("workers", op, {"id": name}, id=name, **terms)


def test_every_order_of_the_rows_gives_the_same_edge():
    rows = job(1, size=3), takes(1, "a"), takes(1, "b"), worker("a", cost=9), worker("b", cost=2)
    for order in itertools.permutations(rows):
        feed = Jobs(debezium_demand_column="size")
        assert all(feed.write(each).rejections == [] for each in order)
        assert (table_of(feed), feed.problems()) == ({"1": ({"a", "b"}, 3)}, {})


def test_a_job_whose_rows_come_together_is_one_insert_on_its_best_worker():
    feed = Jobs()
    workers = [worker(n, cost=100 - n) for n in range(50)]
    feed.write(*(takes(1, n) for n in range(50)), *workers)
    assert feed.core.edge("default", "1").owner == "49"
    assert feed.core.stats().events["insert"] == 1


@pytest.mark.parametrize("limits", [{}, {"max_copies": 40}])
def test_another_workers_row_does_not_move_a_running_job(limits):
    """With no search, nothing else has a reason to move it."""
    feed, rng = Jobs(max_moves=0), random.Random(4)
    feed.write(*(worker(n, cost=rng.choice([2, 3]), capacity=4, **limits) for n in range(8)))
    allowed = {name: set(rng.sample(range(8), 3)) for name in range(40)}
    feed.write(*(takes(name, n) for name in allowed for n in allowed[name]))
    for _ in range(300):
        name, other = rng.randrange(40), rng.randrange(8)
        owner = feed.core.edge("default", str(name)).owner
        if str(other) != owner:
            output = feed.write(takes(name, other, "d" if other in allowed[name] else "c"))
            allowed[name] ^= {other}
            edge = feed.core.edge("default", str(name))
            assert (edge.owner, set(edge.endpoints)) == (owner, set(map(str, allowed[name])))
            assert output.assignment_count == output.cover_count == 0
    assert feed.core.stats().events["delete"] == 0


def test_a_job_waits_for_its_own_row_and_for_a_worker_and_says_so():
    feed = Jobs(debezium_demand_column="size")
    feed.write(takes(1, "a"), takes(1, "b"), job(2, size=1), job(3, size=None))
    assert table_of(feed) == {}
    assert feed.problems() == {"job_without_row": 1, "job_without_worker": 2}
    assert "'1' in the graph 'default'." in str(feed.tables.problems(name_jobs=True)[1])
    feed.write(job(1, size=2), takes(3, "a"), job(2, "d"))
    assert (table_of(feed), feed.problems()) == ({"1": ({"a", "b"}, 2), "3": ({"a"}, 1)}, {})


@pytest.mark.parametrize("demand", [None, "size"])
def test_a_deleted_job_stops_even_if_the_cascade_to_its_rows_is_not_logged(demand):
    feed = Jobs(debezium_demand_column=demand)
    feed.write(job(1, size=1), takes(1, "a"))
    feed.write(job(1, "d", size=1), ("jobs", Record(None, b'{"id":1}')))
    assert (table_of(feed), feed.problems()) == ({}, {"job_without_row": 1})
    feed.write(takes(1, "a", "d"))
    assert (len(feed.tables.store), feed.problems()) == (0, {})


def test_the_demand_can_be_in_the_junction_table_and_the_jobs_own_comes_first():
    feed = Jobs(debezium_demand_column="size")
    feed.write(takes(1, "a", size=2), takes(1, "b", size=5))
    assert table_of(feed) == {"1": ({"a", "b"}, 5)}
    feed.write(job(1, size=3))
    assert table_of(feed) == {"1": ({"a", "b"}, 3)}


@pytest.mark.parametrize(
    ("key", "values", "settings"),
    [
        ({"job_id": 7}, {"job_id": 7}, {}),
        ({"n": 1}, {"n": 1, "job_id": 7}, {}),
        ({"n": 1}, {"n": 1, "name": 7, "job_id": 3}, {"debezium_id_columns": ["name"]}),
        ({"id": 7, "day": 3}, {"id": 7, "day": 3}, {}),
        ("7", {}, {}),
        (None, {"id": 7}, {}),
    ],
)
def test_what_gives_the_id_in_a_jobs_own_row(key, values, settings):
    feed = Jobs(debezium_demand_column="size", **settings)
    assert feed.write(takes(7, "a"), row("jobs", "c", key, size=2, **values)).rejections == []
    assert table_of(feed) == {"7": ({"a"}, 2)}


@pytest.mark.parametrize("key", [None, {"job_id": 1}])
def test_rows_that_their_key_does_not_tell_apart_go_by_their_values(key):
    def pair(name):
        return {"job_id": 1, "worker_id": name}

    def changed(op, before, after):
        return "takes", record(change(op, before, after, table="takes"), key)

    feed = Jobs()
    feed.write(*(changed("c", None, pair(name)) for name in "abcc"))
    done = feed.write(changed("u", pair("a"), pair("z")), changed("d", pair("b"), None))
    assert (done.rejections, table_of(feed)) == ([], {"1": ({"z", "c"}, 1)})
    assert "primary key" in messages(feed.write(changed("d", pair("c"), None)))
    assert "REPLICA IDENTITY" in messages(feed.write(changed("u", None, pair("y"))))
    assert "REPLICA IDENTITY" in messages(feed.write(changed("d", pair(0), None)))


def test_both_tables_can_be_flattened_into_one_file_with_the_same_keys():
    feed = Feed(**JUNCTION | {"input_format": "rows", "debezium_demand_column": "size"})
    member = {"id": 1, "job_id": 1, "worker_id": "a"}
    rows = {"id": 1, "size": 4}, member, member | {"id": 2, "worker_id": "b"}
    assert feed.reasons(*(record(each, {"id": each["id"]}) for each in rows)) == []
    feed.send(record(member | {"__deleted": "true"}, {"id": 1}), Record(None, encoded({"id": 1})))
    assert table_of(feed) == {"1": ({"b"}, 4)}


@pytest.mark.parametrize("key", [None, {"id": 5}, {"job_id": 1, "worker": "a"}])
def test_a_misspelt_endpoint_column_is_a_dead_letter(key):
    output = Jobs().write(row("takes", "c", key, id=5, job_id=1, worker="a"))
    assert "endpoint_column" in messages(output)


def test_a_deleted_column_that_no_table_has_is_a_problem():
    feed = Jobs(deleted_column="finished")
    feed.write(takes(1, "a"), job(1, done=True))
    assert "deleted_column" in str(*feed.tables.problems())


def test_a_row_that_the_limits_rule_out_is_a_dead_letter_and_the_rest_stays():
    limits = {"max_endpoints": 2, "demands": "split", "max_split_demand": 4}
    feed = Jobs(debezium_demand_column="size", **limits)
    output = feed.write(job(1, size=2), *(takes(1, name) for name in "abc"))
    assert [rejection[:2] for rejection in output.rejections] == [(3, "too_many_endpoints")]
    assert table_of(feed) == {"1": ({"a", "b"}, 2)}
    assert "max_split_demand" in messages(feed.write(job(1, "u", size=5)))
    assert table_of(feed) == {}


def test_a_jobs_workers_must_fit_in_one_record_together():
    feed = Jobs(max_edge_bytes=250)
    assert "max_edge_bytes" in messages(feed.write(*(takes(1, 100 * name) for name in "abc")))
    assert feed.write(takes(1, 100 * "a", "d"), takes(1, 100 * "c")).rejections == []
    assert table_of(feed) == {"1": ({100 * "b", 100 * "c"}, 1)}


@pytest.mark.parametrize("parts", [1, 2])
def test_behind_a_router_a_tombstone_and_a_prune_each_take_a_worker_away(parts):
    settings, origin = PipelineSettings(**JUNCTION), InputTopics(("takes",), (), 2, routed=True)
    router = reloaded(Router(settings, 2, parts, key_hash, origin), [])
    engines = [Pipeline(settings, n, origin=origin) for n in range(2)]

    def workers_after(*records):
        records = [SimpleNamespace(**each._asdict(), offset=0) for each in records]
        routed = router.process(records, [bytes(8)] * len(records), 10**6, runs=[(0, "takes")])
        for engine, queue in zip(engines, routed.queues, strict=True):
            assert engine.process([Record(v, k, t, h) for t, k, v, h in queue], 0).rejections == []
        [edge] = filter(None, (engine.core.edge("default", "1") for engine in engines))
        return "".join(sorted(edge.endpoints))

    a, b, c = (takes(1, name, timestamp=NOW)[1] for name in "abc")
    later = c._replace(value=encoded(json.loads(c.value) | {"ts_ms": NOW}))
    assert workers_after(a, b, later) == "abc"
    assert workers_after(a._replace(value=None)) == "bc"
    store = router.intake.tables.store
    store.prune_later(store.tables[-1], 1000 * NOW)
    assert workers_after() == "c"


def test_a_job_expires_after_the_latest_of_its_rows():
    feed = Jobs(ttl=10)
    feed.write(takes(1, "a", timestamp=NOW), takes(2, "a", timestamp=NOW))
    feed.write(takes(1, "b", timestamp=NOW + 8000))
    feed.write(takes(3, "a", timestamp=NOW + 12_000))
    assert table_of(feed).keys() == {"1", "3"}
    feed.write(takes(2, "b", timestamp=NOW + 13_000))
    assert table_of(feed)["2"] == ({"a", "b"}, 1)


def test_a_plain_event_comes_after_the_rows_before_it():
    feed = Jobs()
    feed.write(takes(1, "a"), ("takes", record({"op": "Clear"})), takes(2, "a"))
    assert table_of(feed).keys() == {"2"}


def test_rows_on_several_partitions_need_a_router_or_the_graph_as_their_key():
    feed = Jobs(engines=3, debezium_graph_column="pool")
    assert "repartition" in messages(feed.write(takes(1, "a", pool="eu")))
    keyed = row("takes", "c", {"pool": "eu"}, job_id=2, worker_id="a", pool="eu")
    assert feed.write(keyed).rejections == []


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"endpoint_column": None}, "go together"),
        ({"endpoint_column": "job_id"}, "different"),
        ({"input_format": "events"}, "input_format"),
        ({"debezium_vertices_column": "workers"}, "not both"),
    ],
)
def test_settings_that_cannot_work_are_named(settings, named):
    with pytest.raises(ValidationError, match=named):
        PipelineSettings(**JUNCTION | settings)
