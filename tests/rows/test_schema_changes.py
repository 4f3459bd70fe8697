"""Tables that change under the service, and columns that say things in their own ways."""

import pytest

from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.rows.problems import dismiss
from streamcover.rows.tables import InputTopics
from streamcover.rows.undeclared import UndeclaredSearch
from tests.rows.support import DECIMAL, change, debezium, packed, table_of, wrapped
from tests.rows.test_following import reloaded
from tests.rows.test_setups import NOW, deletion, link, messages, site, snapshot
from tests.wire.support import Feed, Record, encoded, record

SITES = InputTopics(("links",), ("sites",))


def problems(feed):
    return {problem.kind: str(problem) for problem in feed.pipeline.intake.tables.problems()}


def terms(feed, name):
    vertex = feed.core.vertex("default", name)
    return vertex.cost, vertex.capacity and vertex.capacity / 10**6, vertex.max_copies


# Marks of deletion

NUMBER = DECIMAL | {"parameters": {"scale": "2"}}


@pytest.mark.parametrize(
    ("live", "gone", "schema"),
    [
        (packed(0), packed(100), NUMBER),
        (packed(0), packed(1), None),
        ({"scale": 0, "value": packed(0)}, {"scale": 0, "value": packed(1)}, {}),
        ("0.00", "1.00", None),
        (0.0, 0.5, None),
        ("0", "1", {}),
        ("N", "Y", {}),
        ("no", "yes", None),
        ("f", "t", None),
        (" ", "X", None),
        ("1970-01-01T00:00:00Z", "2026-03-01T10:00:00Z", {}),
        ("0000-00-00 00:00:00", "1999-01-01 00:00:00", None),
        ("9999-12-31T00:00:00Z", "2026-03-01", None),
    ],
)
def test_the_ways_of_saying_that_a_row_is_not_deleted(live, gone, schema):
    def marked(n, mark):
        value = change("c", after={"u": n, "v": 9, "off": mark})
        return record(value if schema is None else wrapped(value, off=schema), {"id": n})

    feed = debezium(deleted_column="off")
    assert feed.reasons(marked(1, live), marked(2, gone), marked(3, live)) == []
    assert (feed.edges(), problems(feed)) == ({"1", "3"}, {})


def test_a_table_whose_rows_all_count_as_deleted_is_a_problem():
    feed = debezium(deleted_column="state")
    feed.send(link(1, state="active"), link(2, state="active"))
    assert "'active'" in problems(feed)["all_deleted"]
    feed.send(link(3, state=None))
    assert problems(feed) == {}


# Keys


def keyed(op, key, before=None, **after):
    values = {"a": 1, "b": 2, "u": "x", "v": "y"} | after
    sides = (values, None) if op == "d" else (before, values)
    return record(change(op, *sides), {name: values[name] for name in key})


def test_rows_keep_their_edges_when_the_key_gains_a_column():
    feed = debezium()
    feed.send(*(keyed("c", "a", a=n) for n in (1, 2, 3)))
    twin = keyed("c", "ab", b=7, u="twin")
    gone = keyed("d", "ab", a=2)
    feed.send(twin, keyed("u", "ab", u="p"), gone, gone._replace(value=None))
    feed.send(keyed("u", "ab", u="q"))
    ends = {name: ends - {"y"} for name, (ends, _) in table_of(feed).items()}
    assert (ends, problems(feed)) == ({"1": {"q"}, "3": {"x"}, '["1","7"]': {"twin"}}, {})
    gone = keyed("d", "ab", a=3, b=7)
    feed.send(keyed("c", "ab", a=3, b=7), gone, gone._replace(value=None), keyed("d", "ab"))
    assert feed.edges() == {"3", '["1","7"]'}


def test_the_order_of_the_keys_columns_does_not_matter():
    feed = debezium()
    feed.send(keyed("c", "ab"), keyed("c", "ab", a=2, b=1), keyed("u", "ba", u="p"))
    assert table_of(feed) == {'["1","2"]': ({"p", "y"}, 1), '["2","1"]': ({"x", "y"}, 1)}
    feed.send(keyed("d", "ba")._replace(value=None))
    assert (feed.edges(), problems(feed)) == ({'["2","1"]'}, {})


def test_a_key_that_moves_to_another_column_is_not_mixed_up_with_the_old_one():
    feed = debezium()
    feed.send(keyed("c", "a", a=1, b=2), keyed("c", "a", a=2, b=3))
    feed.send(keyed("d", "b", a=1, b=2), keyed("c", "b", a=9, b=2))
    assert (feed.edges(), problems(feed)) == ({"2", '{"b":"2"}'}, {})


def test_a_change_of_key_that_the_records_cannot_settle_lasts_until_a_snapshot_and_prune():
    feed = debezium()
    tables = feed.pipeline.intake.tables
    feed.send(*(record(change("c", after={"id": n, "r": 7, "u": n, "v": 0}), {"id": n, "r": 7})
                for n in (1, 2, 3)))  # fmt: skip
    feed.send(*deletion(2, u=0, v=0, r=0))
    assert "from (id, r) to (id)" in problems(feed)["key_changed"]
    feed.send(*snapshot(NOW, 1, 3))
    table = tables.store.tables[-1]
    tables.store.prune_later(table, table.began)
    feed.send()
    assert (feed.edges(), problems(feed)) == ({"1", "3"}, {})


# Columns


def test_a_vertex_keeps_the_terms_whose_columns_are_renamed_also_after_a_restart():
    settings = PipelineSettings()
    first = Pipeline(settings, journal=True, origin=SITES)
    rows = [site(n, cost=1, capacity=4, max_copies=limit) for n, limit in ((1, 3), (2, 0))]
    feed = Feed(origin=SITES)
    reloaded(feed.pipeline, first.process(rows, 0, runs=[(0, "sites")]).journal)
    renamed = [site(n, "u", cost=2, ports=9, most=None) for n in (1, 2, 3)]
    assert messages(feed.send(*renamed, topic="sites")).count("vertex_capacity_column") == 3
    assert [terms(feed, n) for n in "123"] == [(2, 4, 3), (2, 4, 0), (1, None, 0)]
    assert "vertex_max_copies_column" in problems(feed)["column_gone"]

    store = feed.pipeline.intake.tables.store
    dismiss(store, store.tables[-1], ["column_gone"])
    assert feed.send(renamed[0], topic="sites").rejections == []
    assert (terms(feed, "1"), problems(feed)) == ((2, None, None), {})


def test_a_renamed_deleted_column_does_not_bring_a_vertex_back():
    feed = Feed(origin=SITES, deleted_column="off")
    feed.send(site(1, cost=1, off=True), site(2, cost=1, off=False), topic="sites")
    feed.send(site(1, "u", cost=5, gone=True), site(2, "u", cost=5, gone=False), topic="sites")
    assert (terms(feed, "1")[2], terms(feed, "2")) == (0, (5, None, None))
    assert "deleted_column" in problems(feed)["column_gone"]


def test_rows_written_by_hand_may_leave_a_term_out():
    feed = Feed(origin=SITES)
    rows = {"id": 1, "cost": 2, "capacity": 3}, {"id": 2, "cost": 5}
    assert feed.send(*rows, topic="sites").rejections == []
    assert (terms(feed, "2"), problems(feed)) == ((5, None, None), {})


# Workers


@pytest.mark.parametrize("had_row", [True, False])
@pytest.mark.parametrize(
    ("row", "rejected"),
    [
        (site("dear", "u", cost=50, capacity=0, off=False), False),
        (site("dear", "u", cost=50, capacity="0.00", off=False), False),
        (site("dear", "u", cost=50, capacity=1, off=True), False),
        (site("dear", "u", cost=-1, capacity=1, off=False), True),
        (site("dear", "u", cost=50, capacity="lots", off=False), True),
        (site("dear", "u", cost=50, capacity=1, off=False, max_copies=2), True),
        (deletion("dear", "sites", cost=None)[0], False),
        (record(change("t", table="sites")), False),
    ],
)
def test_a_workers_row_that_is_gone_or_not_valid_drains_it(had_row, row, rejected):
    """A limit of 2 is not valid here, because the graph is spread."""
    feed = Feed(origin=InputTopics(("links",), ("sites",), parts=2), deleted_column="off")
    if had_row or b'"after": null' in row.value:
        feed.send(site("dear", cost=50, capacity=1, off=False), topic="sites")
    assert bool(feed.send(row, topic="sites").rejections) == rejected
    feed.send(site("fair", cost=5, capacity=1, off=False, max_copies=None), topic="sites")
    feed.send(*({"op": "insert", "id": n, "u": "dear", "v": "fair"} for n in range(5)))
    assert feed.copies == {("default", "fair"): 5}


def test_copies_on_vertices_with_no_row_are_found_among_many_graphs_and_vertices():
    def found():
        search = UndeclaredSearch(feed.core.stats().undeclared_copies)
        while search.step(feed.core):
            pass
        return search.problems()

    feed = Feed(origin=SITES, default_capacity=1)
    for graph, vertex in [
        *((f"g{n}", "v") for n in range(700)),
        *(("big", n) for n in range(1200)),
    ]:
        loop = {"op": "insert", "graph": graph, "u": vertex, "v": vertex}
        feed.send({"op": "vertex", "graph": graph, "id": vertex}, loop)
    feed.send(site("AMS", max_copies=0), site("FRA", cost=5, max_copies=None), topic="sites")
    assert found() == []
    feed.send({"op": "insert", "u": "ams ", "v": "FRA", "demand": 2})
    feed.send({"op": "insert", "graph": "big", "u": "last", "v": "last"})
    [problem] = found()
    assert problem.size == 3
    assert "'ams ' in the graph 'default' (there is a row for 'AMS')" in problem.cause
    assert "'last' in the graph 'big'" in problem.cause


# Servers, snapshots and beginnings


def test_a_truncate_takes_only_the_rows_of_its_own_server():
    def on(server, op, n=None):
        after = n and {"id": n, "u": server, "v": n}
        return record(change(op, after=after, name=server, db="net"), n and {"id": n})

    feed = debezium()
    feed.send(*(on(server, "c", n) for n in (1, 2) for server in ("eu", "us")), on("eu", "t"))
    assert sorted(map(sorted, (ends for ends, _ in table_of(feed).values()))) == [
        ["1", "us"],
        ["2", "us"],
    ]


@pytest.mark.parametrize(
    ("runs", "on_demand"), [("aaa", True), ("abb", True), ("aab", False), ("   ", False)]
)
def test_a_snapshot_in_the_middle_of_a_connectors_run_may_be_filtered(runs, on_demand):
    feed = debezium()
    steps = snapshot(NOW, 1, 2, 3), [link(4), link(5)], snapshot(NOW + 9000, 1, 2)
    for n, (run, records) in enumerate(zip(runs, steps, strict=True)):
        headers = [("__debezium.context.runId", run.encode())] * (run != " ")
        feed.send(*(each._replace(headers=headers, timestamp=NOW + n) for each in records))
    assert feed.pipeline.intake.tables.store.tables[-1].notes.on_demand == on_demand


def test_an_update_of_a_row_that_never_came_shows_that_the_beginning_is_gone():
    feed = debezium()
    feed.send(link(1), link(1, op="u"))
    assert problems(feed) == {}
    feed.send(link(2, op="u"), *deletion(1))
    assert "snapshot" in problems(feed)["beginning_gone"]
    feed.send(*snapshot(NOW, 2, 3))
    assert problems(feed) == {}


@pytest.mark.parametrize("first", [link(2, None), Record(encoded(change("t"))), "compacted"])
def test_such_an_update_shows_nothing_if_the_row_may_have_come(first):
    feed = debezium()
    if first == "compacted":
        feed.pipeline.intake.tables.note_beginning("", 0, compacted=True)
    else:
        feed.send(link(2), first)
    feed.send(link(2, op="u"))
    assert (feed.edges(), problems(feed)) == ({"2"}, {})
