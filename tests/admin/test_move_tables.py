"""`move` keeps the rows of tables, without which a later change would not find its edge."""

import pytest

from streamcover.admin.export import contents
from streamcover.engine.events import EventBatch
from streamcover.engine.views import StateError
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.rows.merge import merge
from streamcover.rows.tables import InputTopics
from tests.admin.moves import ROUTED
from tests.admin.support import command, serving
from tests.admin.test_export import exported
from tests.harness.whole import await_input
from tests.rows.jobs import JobDatabase
from tests.rows.support import Database, change, debezium, runs_of
from tests.rows.test_following import check
from tests.wire.support import Record, encoded


def created(number, table="links"):
    row = {"id": number, "u": f"a{number}", "v": "b"}
    return encoded({"id": number}), encoded(change("c", None, row, table=table))


def test_tombstones_and_a_truncate_find_rows_that_other_engines_read(deploy):
    d = deploy(partitions=3, input_format="debezium")

    def ids_after(records):
        d.send(records)
        with serving(d):
            await_input(d)
        return {int(event["id"]) for event in exported(d)}

    assert ids_after(map(created, range(30))) == set(range(30))
    for step, settings in enumerate(({}, ROUTED, {"partitions": 2, "repartition_spread": 2})):
        d.settings |= settings
        said = command(d, "move", "--yes").stdout
        assert said.count(f"{30 - 5 * step} rows of tables") == 2
        gone = [(created(number)[0], None) for number in range(5 * step, 5 * step + 5)]
        assert ids_after(gone) == set(range(5 * step + 5, 30))
    assert ids_after([(None, encoded(change("t")))]) == set()


@pytest.mark.parametrize("kind", [Database, JobDatabase])
@pytest.mark.parametrize("seed", range(4))
def test_merged_rows_go_on_following_the_tables(kind, seed):
    """One engine has read the table of vertices, and another the rest."""
    database = kind(seed, lists=True, graphs=True)
    settings, origin = PipelineSettings(**database.settings), InputTopics(kind.TOPICS, ("sites",))
    *old, new = (Pipeline(settings, origin=origin) for _ in range(3))
    records = database.work(300)
    for has_sites, pipeline in enumerate(old):
        own = [record for record in records if (record.topic == "sites") == has_sites]
        pipeline.process(own, 0, runs=runs_of(own))
        merge(new.intake.tables.store, pipeline.intake.tables.store)
        batch = EventBatch()
        for item in contents(pipeline.core):
            item.add_to(batch)
        assert not new.core.apply(batch)
    for _ in range(40):
        check(database, new, new.core)
        later = database.work(5)
        new.process(later, 0, runs=runs_of(later))


def store_after(*records, **settings):
    feed = debezium(**settings)
    feed.send(*(Record(value, key) for key, value in records))
    return feed.pipeline.intake.tables.store


def test_a_row_that_two_engines_hold_becomes_one():
    merge(store := store_after(created(1), created(2)), store_after(created(2), created(3)))
    assert len(store) == 3


def test_stores_that_cannot_be_one_are_refused():
    with pytest.raises(StateError, match="rows of two tables"):
        merge(store_after(created(1)), store_after(created(1, "tunnels")))
    with pytest.raises(StateError, match="more rows than"):
        merge(store_after(max_edges=1, max_vertices=1), store_after(*map(created, range(3))))
    with pytest.raises(StateError, match="different columns in the key"):
        merge(store_after(created(1)), store_after((encoded({"u": "a2"}), created(2)[1])))
