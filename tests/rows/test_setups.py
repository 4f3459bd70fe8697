"""Tables and connectors as people set them up."""

import pytest

from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.rows.tables import InputTopics
from tests.rows.support import UNAVAILABLE, change, debezium, packed, table_of, wrapped
from tests.wire.support import Feed, Record, encoded, record

NOW = 1_800_000_000_000


def link(n, u="a", v="b", op="c", table="links", **more):
    return record(change(op, after={"id": n, "u": u, "v": v, **more}, table=table), {"id": n})


def deletion(n, table="links", **blanks):
    before = {"id": n, **(blanks or {"u": "", "v": ""})}
    return record(change("d", before, table=table), {"id": n}), tombstone(n)


def tombstone(n):
    return Record(None, encoded({"id": n}))


def site(n, op="c", **terms):
    return record(change(op, after={"id": n, **terms}, table="sites"), {"id": n})


def messages(output):
    return " ".join(rejection.message for rejection in output.rejections)


def test_a_table_of_something_else_in_the_same_topic_takes_no_edge_away():
    feed = debezium()
    output = feed.send(link(5), link(6), site(5, cost=2))
    assert "vertex_topics" in messages(output)
    feed.send(*deletion(5, "sites", cost=None), change("t", table="sites"))
    assert feed.edges() == {"5", "6"}
    feed.send(tombstone(5))
    assert feed.edges() == {"6"}


def test_a_truncate_takes_only_its_own_partition_of_a_table():
    feed = debezium()
    feed.send(link(1, table="links_eu"), link(2, table="links_us"), change("t", table="links_eu"))
    assert feed.edges() == {"2"}


def test_a_change_under_the_root_tables_name_finds_the_row_of_a_partition():
    feed = debezium()
    feed.send(link(1, table="links_eu"), link(2, table="links_eu"), link(1, "c", op="u"))
    feed.send(*deletion(2))
    assert table_of(feed) == {"1": ({"b", "c"}, 1)}


def test_two_tables_may_use_the_same_ids():
    feed = debezium(origin=InputTopics(("one", "two")))
    feed.send(link(5), topic="one")
    feed.send(link(5, "x", table="tunnels"), topic="two")
    assert feed.edges() == {"5", "two/tunnels/5"}
    feed.send(*deletion(5), topic="one")
    feed.send(link(5, "y", op="u", table="tunnels"), topic="two")
    assert table_of(feed) == {"two/tunnels/5": ({"y", "b"}, 1)}


@pytest.mark.parametrize("value", [None, "null", '{"schema":null,"payload":null}'])
@pytest.mark.parametrize("form", ["debezium", "rows"])
def test_a_tombstone_alone_deletes_its_row(form, value):
    feed = Feed(input_format=form, debezium_graph_column="g")
    feed.send(link(1, g="north"), link(2, g="north"), record(value, {"id": 1}))
    assert set(feed.owners) == {("north", "2")}


@pytest.mark.parametrize(
    ("members", "left_out"),
    [
        (["a", "b"], [UNAVAILABLE]),
        ([1, 2], list(UNAVAILABLE.encode())),
        ('["a", "b"]', UNAVAILABLE),
        (["YQ", "Yg"], ["X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="]),
    ],
)
def test_an_unchanged_large_value_keeps_what_was_there(members, left_out):
    feed = debezium(debezium_vertices_column="m", debezium_demand_column="d", deleted_column="off")
    feed.send(link(1, m=members, d=1, off=False))
    [(ends, _)] = table_of(feed).values()
    assert feed.reasons(link(1, op="u", m=left_out, d=2, off=True)) == []
    assert feed.edges() == set()
    assert feed.reasons(link(1, op="u", m=left_out, d=3, off=False)) == []
    assert table_of(feed) == {"1": (ends, 3)}
    assert "REPLICA IDENTITY FULL" in messages(feed.send(link(2, op="u", m=left_out, d=1, off=0)))


def test_a_list_that_was_rejected_does_not_bring_back_the_one_before():
    feed = debezium(
        debezium_vertices_column="m", debezium_unavailable_value="hex:2a", max_endpoints=2
    )
    records = link(1, m=[1, 2]), link(1, op="u", m=[1, 2, 3]), link(1, op="u", m=[42])
    assert feed.reasons(*records) == ["too_many_endpoints", "bad_change"]
    assert feed.edges() == set()


def test_a_column_that_is_not_the_key_can_name_the_edge():
    feed = debezium(debezium_id_columns=["name"])
    feed.send(link(1, name="p"), link(2, name=0), link(3, name="r"), link(1, op="u", name="q"))
    assert feed.edges() == {"q", "0", "r"}
    gone = deletion(1, u="", v="", name=0)
    feed.send(*gone, *gone, tombstone(3))
    assert feed.edges() == {"0"}


def test_rows_that_share_a_key_are_told_apart_by_their_id_columns():
    feed, key = debezium(debezium_id_columns=["id"]), {"region": "eu"}
    feed.send(*(link(n)._replace(key=encoded(key)) for n in range(3)))
    feed.send(*(each._replace(key=encoded(key)) for each in deletion(1)))
    assert feed.edges() == {"0", "2"}
    assert "message.key.columns" in messages(feed.send(record(change("d"), key)))


def test_two_rows_that_share_a_key_outlast_a_repeated_delete_of_a_third():
    feed, key = debezium(debezium_id_columns=["id"]), encoded({"region": "eu"})
    records = link(1), link(2), *deletion(1), *deletion(1), link(3)
    before = change("u", {"id": 2, "u": "a", "v": "b"}, {"id": 2, "u": "c", "v": "b"})
    feed.send(*(each._replace(key=key) for each in records), Record(encoded(before), key))
    assert table_of(feed) == {"2": ({"b", "c"}, 1), "3": ({"a", "b"}, 1)}


def test_a_snapshot_that_repeats_a_key_says_so():
    rows = (change("r", after={"u": n, "v": 9}, snapshot="true") for n in range(2))
    output = debezium().send(*(record(row, {"region": "eu"}) for row in rows))
    assert "debezium_id_columns" in messages(output)


def test_deleting_one_of_two_like_rows_with_no_key_says_so():
    feed, row = debezium(), {"u": 1, "v": 2}
    assert feed.reasons(change("c", after=row), change("c", after=row)) == []
    assert "primary key" in messages(feed.send(change("d", row)))


def test_a_date_is_days_and_a_delete_leaves_its_clock_alone():
    feed, day = debezium(ttl=86_400 * 3, time_field="day"), NOW // 86_400_000 - 100
    date = {"type": "int32", "name": "io.debezium.time.Date"}
    rows = [
        wrapped(change("c", after={"u": 1, "v": 2, "day": day - n}), day=date) for n in (5, 1, 0)
    ]
    feed.send(*(record(row, {"id": n}, NOW) for n, row in enumerate(rows)))
    feed.send(*(each._replace(timestamp=NOW) for each in deletion(2)))
    assert (feed.edges(), feed.core.clock) == ({"1"}, day * 86_400_000)


@pytest.mark.parametrize(
    ("schema", "advice"),
    [(None, "schemas.enable=true"), ({"name": "io.debezium.time.MicroTime"}, "time_field")],
)
def test_a_time_in_an_unknown_unit_is_rejected(schema, advice):
    row = change("c", after={"u": 1, "v": 2, "time": 20_807}, db="net")
    output = debezium(ttl=60).send(record(wrapped(row, time=schema) if schema else row, None, NOW))
    assert advice in messages(output)


def test_rows_whose_edges_have_expired_are_forgotten():
    feed = debezium(ttl=1)
    for n in range(3000):
        feed.send(link(n)._replace(timestamp=NOW + 100 * n))
    assert len(feed.pipeline.intake.tables.store) < 30 > len(feed.edges()) > 5


@pytest.mark.parametrize("number", [17, 4242, 10**9])
def test_a_decimal_endpoint_with_no_schema_is_rejected(number):
    feed = debezium()
    assert "decimal.handling.mode" in messages(feed.send(link(1, packed(number))))
    as_text = wrapped(change("c", after={"u": packed(number), "v": 1}), u={"type": "string"})
    assert feed.reasons(as_text) == []


def test_a_key_whose_schema_is_in_a_header_is_json():
    feed, event = Feed(), encoded({"op": "insert", "u": 1, "v": 2})
    feed.send(Record(event, b'"office"', None, (("__key_schema_id", b"\1" * 17),)))
    feed.send(Record(event, b'"home"'))
    assert {graph for graph, _ in feed.owners} == {"office", '"home"'}


@pytest.mark.parametrize("form", ["events", "debezium"])
@pytest.mark.parametrize("row", [{"u": 1, "v": 2}, {"schema": {}, "payload": {"u": 1, "v": 2}}])
def test_a_flattened_row_in_another_format_names_the_setting(form, row):
    assert "input_format" in messages(Feed(input_format=form).send(row))


@pytest.mark.parametrize(
    ("value", "deleted"),
    [(None, 0), (False, 0), (0, 0), ("false", 0), (True, 1), (1, 1), ("2026-01-01", 1)],
)
def test_a_soft_delete(value, deleted):
    feed = Feed(input_format="rows", deleted_column="off")
    rows = {"u": 1, "v": 2, "off": None}, {"u": 1, "v": 2, "off": value}
    assert feed.reasons(*(record(row, "k") for row in rows)) == []
    assert len(feed.edges()) == 1 - deleted
    assert "deleted_column" in messages(feed.send({"u": 1, "v": 2}))


def test_a_vertex_row_gives_terms():
    feed = Feed(origin=InputTopics(("edges",), ("sites",)), default_cost=7, default_capacity=2)
    feed.send({"op": "insert", "u": 1, "v": 1, "demand": 6}, topic="edges")
    for records, cost in [
        ([site(1, cost=3, capacity=1)], 18),
        ([site(1, "u", cost=None, capacity=None)], 7),
        ([record({"id": 1, "cost": "0.5"}, {"id": 1})], 1.5),
    ]:
        assert feed.send(*records, topic="sites").rejections == []
        assert (feed.core.stats().cost, len(feed.edges())) == (cost, 1)
    assert "vertex_cost_column" in messages(feed.send(site(1, price=3), topic="sites"))


def test_what_reaches_one_partition_of_several_names_repartition():
    feed = debezium(origin=InputTopics(("links",), ("sites",), 3), debezium_graph_column="g")
    assert "repartition" in messages(feed.send(change("t"), topic="links"))
    row = site(1, cost=2, g="eu")
    assert "repartition" in messages(feed.send(row, topic="sites"))
    assert feed.send(row._replace(key=b'{"g":"eu"}'), topic="sites").rejections == []


def snapshot(at, *ids):
    marks = ["first", *["true"] * (len(ids) - 2), "last"]
    rows = (
        change("r", after={"id": n, "u": n, "v": "hub"}, snapshot=mark, ts_ms=at) | {"ts_ms": at}
        for n, mark in zip(ids, marks, strict=True)
    )
    return [record(row, {"id": row["after"]["id"]}) for row in rows]


def test_a_new_snapshot_counts_the_rows_that_it_leaves_out():
    feed = debezium()
    tables = feed.pipeline.intake.tables
    *most, last = snapshot(NOW + 9000, 1, 3, 5)
    feed.send(*snapshot(NOW, 1, 2, 3, 4), *most)
    assert tables.stale_rows == 0
    feed.send(last)
    assert (tables.stale_rows, tables.rows) == (2, 5)
    table = tables.store.tables[-1]
    tables.store.prune_later(table, table.began)
    assert feed.send().cover_count == 0
    assert (tables.stale_rows, feed.edges()) == (0, {"1", "3", "5"})


def upgraded(events, origin=None, **settings):
    """With an engine that holds rows, and has never had a mirror of them."""
    old = Pipeline(PipelineSettings(), journal=True)
    feed = debezium(origin=origin, **settings)
    for chunk in old.process([record(event) for event in events], 0).journal:
        feed.pipeline.load(chunk)
    feed.pipeline.resume()
    feed.core.republish_assignments()
    return feed


def test_edges_from_before_the_mirror_follow_their_rows():
    events = [{"op": "insert", "graph": "eu", "id": n, "vertices": [n, 9]} for n in range(1, 6)]
    feed = upgraded(events, debezium_graph_column="g", debezium_vertices_column="m")
    feed.send(tombstone(1), *deletion(2, g="", m=[]), *deletion(3, "sites", cost=0))
    assert feed.reasons(link(4, op="u", g="us", m=[UNAVAILABLE])) == []
    assert set(feed.owners) == {("eu", "3"), ("us", "4"), ("eu", "5")}
    assert table_of(feed, "us") == {"4": ({"4", "9"}, 1)}
    feed.send(change("t"))
    assert feed.owners == {}


def test_a_truncate_that_may_be_another_tables_leaves_such_edges_and_says_so():
    feed = upgraded([{"op": "insert", "id": 1, "u": 1, "v": 2}], InputTopics(("links", "sites")))
    assert "prune" in messages(feed.send(change("t", table="sites"), topic="sites"))
    assert feed.edges() == {"1"}
