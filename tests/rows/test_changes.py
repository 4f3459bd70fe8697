import json
import random

import pytest

from tests.rows.support import DECIMAL, change, debezium, packed, table_of, wrapped
from tests.wire.support import Record, framed, record


def row(u, v, **columns):
    return {"u": u, "v": v, **columns}


@pytest.mark.parametrize("dress", [lambda part: part, wrapped, framed])
@pytest.mark.parametrize("identity", ["full", "key", "zeroed", "nothing"])
def test_the_graph_follows_the_table(dress, identity):
    """`identity` is how much of the old row the database logs."""
    rng, table = random.Random(1), {}
    feed = debezium(debezium_u_column="a", debezium_v_column="b", debezium_demand_column="load")
    for _ in range(150):
        pk = rng.randrange(12)
        new = {
            "pk": pk,
            "a": rng.randrange(4),
            "b": rng.randrange(4),
            "load": rng.randint(1, 9) / 4,
        }
        op = rng.choice("ud" if pk in table else "cr")
        logged = {"full": table.get(pk), "key": {"pk": pk, "a": None, "b": None}}
        logged["zeroed"] = {"pk": pk, "a": 0, "b": 0}
        before = logged.get(identity) if pk in table else None
        table[pk] = None if op == "d" else new
        records = [record(dress(change(op, before, table[pk])), dress({"pk": pk}))]
        if op == "d":
            del table[pk]
            records.append(Record(None, records[0].key))
        output = feed.send(*records)
        assert (output.rejections, output.skipped) == ([], len(records) - 1)
        assert feed.edges() == set(map(str, table))
        assert table_of(feed) == {
            str(pk): ({str(r["a"]), str(r["b"])}, r["load"]) for pk, r in table.items()
        }


@pytest.mark.parametrize(
    ("key", "settings", "name"),
    [
        ({"u": "a", "v": 2}, {}, '["a","2"]'),
        ({"n": 2**64 + 1}, {}, str(2**64 + 1)),
        ({"n": 1.5, "on": True, "note": ""}, {}, '["1.5","true",""]'),
        ({"schema": {"type": "int32"}, "payload": 7}, {}, "7"),
        ("Struct{id=7}", {}, "Struct{id=7}"),
        (b"\0\0\0\0\1\2", {"debezium_id_columns": ["n"]}, "9"),
        (None, {"debezium_id_columns": ["n", "u"]}, '["9","a"]'),
        (None, {}, ("2", "a")),
        ("null", {}, ("2", "a")),
    ],
)
def test_what_identifies_an_edge(key, settings, name):
    feed = debezium(default_graph="links", **settings)
    feed.send(record(change("c", after=row("a", 2, n=9)), key))
    assert feed.edges("links") == {name}
    feed.send(record(change("d", before=row("a", 2, n=9)), key))
    assert feed.owners == {}


def test_without_a_key_an_update_moves_the_edge():
    feed = debezium()
    feed.send(change("c", after=row(1, 2)), change("u", row(1, 2), row(2, 1)))
    assert feed.edges() == {("1", "2")}
    feed.send(change("u", row(2, 1), row(2, 3)))
    assert feed.edges() == {("2", "3")}


@pytest.mark.parametrize(
    ("update", "reason"),
    [
        (change("u", row(1, 2), None), "bad_change"),
        (change("u", None, row(1, 3)), "bad_change"),
        (change("u", {"pk": 1}, row(1, 3)), "bad_change"),
        (change("d", {"pk": 1, "u": None, "v": None}), "bad_change"),
        (change("d", "text"), "bad_change"),
        (wrapped(change("x")), "unknown_op"),
        (wrapped([1]), "unknown_op"),
    ],
)
def test_a_change_that_names_no_row_changes_nothing(update, reason):
    feed = debezium(max_vertices=3)
    output = feed.send(change("c", after=row(1, 2)), update, change("c", after=row(2, 2)))
    assert [rejection[:2] for rejection in output.rejections] == [(1, reason)]
    assert feed.edges() == {("1", "2"), ("2",)}


@pytest.mark.parametrize("key", [None, {"pk": 1}])
@pytest.mark.parametrize(
    ("after", "reason"),
    [
        (row(1, "", d=1), "bad_id"),
        (row(1, None, d=1), "missing_field"),
        (row(1, 2, d=0), "bad_number"),
        (row(1, 2, d=9), "unsplit_demand"),
        (row(3, 4, d=1), "too_many_vertices"),
    ],
)
def test_a_row_that_stops_being_an_edge_loses_its_edge_until_it_is_mended(key, after, reason):
    settings = {"demands": "split", "max_split_demand": 4, "max_vertices": 3}
    feed, good = debezium(debezium_demand_column="d", **settings), row(1, 2, d=1)
    feed.send(record(change("c", after=good), key), {"op": "insert", "u": 1, "v": 2, "id": "x"})
    assert feed.reasons(record(change("u", None if key else good, after), key)) == [reason]
    assert feed.edges() == {"x"}
    assert feed.reasons(record(change("u", None if key else good, good), key)) == []
    assert feed.edges() == {"x", "1" if key else ("1", "2")}


def test_an_earlier_refusal_does_not_spoil_an_update():
    feed = debezium(max_vertices=3)
    created, refused = change("c", after=row(1, 2)), change("c", after=row(8, 9))
    assert feed.reasons(created, refused, change("u", row(1, 2), row(1, 3))) == [
        "too_many_vertices"
    ]
    assert feed.edges() == {("1", "3")}


def test_a_column_names_the_graph():
    feed, key = debezium(debezium_graph_column="site"), {"pk": 1}
    north, south = row(1, 2, site="north"), row(1, 2, site="south")
    feed.send(record(change("c", after=north), key), record(change("u", north, south), key))
    assert set(feed.owners) == {("south", "1")}
    assert feed.reasons(record(change("u", None, north), key)) == []
    assert set(feed.owners) == {("north", "1")}
    assert feed.reasons(record(change("d", key | {"site": "eu"}), key)) == []
    assert feed.owners == {}
    feed.send(record(change("c", after=south), key))
    assert feed.reasons(record(change("c", after=north), {"site": "north"})) == ["bad_key"]
    key = {"site": "north", "pk": 2}
    feed.send(record(change("u", None, north), key))
    assert len(feed.edges("north")) == 1
    feed.send(record(change("d"), key))
    assert set(feed.owners) == {("south", "1")}


@pytest.mark.parametrize("column", [None, "site"])
def test_truncate_deletes_the_edges_and_keeps_declared_vertices(column):
    feed = debezium(debezium_graph_column=column)
    feed.send(change("t"), change("r", after=row(1, 2, site="north")))
    vertex = record({"op": "vertex", "id": "a", "cost": 3, "capacity": 0.5}, key="no graph")
    old, new = row(3, 4, site="default"), row("a", "a", site="default")
    assert feed.reasons(vertex, change("c", after=old), change("t"), change("c", after=new)) == []
    assert feed.copies == {("default", "a"): 2}
    assert feed.core.stats().cost == 6


def test_records_that_change_no_row_are_skipped():
    message = {"op": "m", "message": {"prefix": "p", "content": "AA=="}}
    output = debezium().send(Record(None), {"schema": None, "payload": None}, message)
    assert (output.skipped, output.rejections) == (3, [])


@pytest.mark.parametrize(
    ("value", "schema", "demand"),
    [
        (packed(12345), DECIMAL | {"parameters": {"scale": "2"}}, 123.45),
        ({"scale": 3, "value": packed(200)}, {}, 0.2),
        ("2.50", {}, 2.5),
        (0.1 + 0.2, {}, 0.3),
        (None, {}, 1),
    ],
)
def test_decimal_columns(value, schema, demand):
    feed = debezium(debezium_demand_column="d")
    feed.send(wrapped(change("c", after=row(1, 2, d=value)), d=schema))
    assert table_of(feed) == {None: ({"1", "2"}, demand)}


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"d": packed(12345)}, "decimal.handling.mode"),
        ({"d": {"scale": 0, "value": packed(-5)}}, "not -5"),
        ({"d": {"scale": 0, "value": "é"}}, "not a Kafka Connect decimal"),
        ({}, "debezium_demand_column"),
    ],
)
def test_a_demand_that_cannot_be_read_says_why(columns, advice):
    feed = debezium(debezium_demand_column="d")
    (rejection,) = feed.send(change("c", after=row(1, 2, **columns))).rejections
    assert advice in rejection.message


def test_ids_in_an_array_column_are_exact():
    feed = debezium(debezium_vertices_column="m")
    feed.send('{"op":"c","after":{"m":[18446744073709551617, 9007199254740993.0, "a"]}}')
    assert feed.edges() == {("18446744073709551617", "9007199254740993", "a")}
    assert feed.reasons(change("c", after={"m": []})) == ["missing_field"]


def test_time_comes_from_a_column_or_the_record():
    feed = debezium(ttl=10, time_field="seen")
    micros = {"type": "int64", "name": "io.debezium.time.MicroTimestamp"}
    feed.send(wrapped(change("c", after=row(1, 2, seen=5_000_000)), seen=micros))
    assert feed.core.clock == 5000
    feed.send(record(change("c", after=row(3, 4)), timestamp=20_000))
    assert feed.edges() == {("3", "4")}


def test_no_shape_of_change_raises():
    rng = random.Random(2)
    odd = [None, True, 1.5, 10**30, "", "\ud800", "AQ==", [], [{}], {}, {"scale": [], "value": 1}]

    def spoiled(part):
        if rng.random() < 0.06:
            return rng.choice(odd)
        if isinstance(part, dict):
            return {name: spoiled(item) for name, item in part.items() if rng.random() > 0.02}
        return [spoiled(item) for item in part] if isinstance(part, list) else part

    feed = debezium(debezium_demand_column="d", debezium_graph_column="g", ttl=5)
    old, new = row(1, 2, d="AQ==", g=1, time=1), row(1, 3, d="AQ==", g=2, time=2)
    schema = DECIMAL | {"parameters": {"scale": "0"}}
    values = [wrapped(change(rng.choice("cudt"), old, new), d=schema) for _ in range(3000)]
    keys = [rng.choice([None, json.dumps(spoiled({"pk": 1, "g": 2}))]) for _ in values]
    records = map(record, (json.dumps(spoiled(value)) for value in values), keys)
    assert 500 < len(feed.send(*records).rejections) < 2500
