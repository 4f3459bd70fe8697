"""Tables' rows in the state topic, and the output for Kafka Connect, on the running service."""

import base64
import json
import sys
import tempfile
from pathlib import Path

import pytest

from streamcover.client import Subscriber
from streamcover.service.stage import Stage
from streamcover.service.state.engine_thread import new_engine
from tests.faults.support import assert_refuses_to_start
from tests.harness.deployment import Deployment
from tests.harness.judge import letter_headers
from tests.harness.kafka import make_broker
from tests.rows.jobs import JobDatabase
from tests.rows.support import Database, change, runs_of
from tests.rows.test_following import check
from tests.service.support import compacted, in_thread, insert, settings_of, state_log

FIXTURES = Path(__file__).parent / "fixtures"


def tables(d, database):
    """Topics have the same names in every run, since the stored rows name them."""
    lists = {"input_topics": ",".join(database.TOPICS), "vertex_topics": "sites"}
    d.settings |= database.settings | lists


@pytest.mark.parametrize(("version", "kind"), [(2, Database), (3, JobDatabase)])
async def test_each_format_opens_and_goes_on_following_the_tables(deployment, version, kind):
    d, stored = deployment, json.loads((FIXTURES / f"format-{version}.json").read_text())
    database = kind(stored["seed"], lists=True, graphs=True)
    tables(d, database)
    records = [(key.encode(), text and base64.b64decode(text)) for key, text in stored["records"]]
    d.topics.create(d.state_topic, 1, {"cleanup.policy": "compact"})
    await in_thread(d.send, records, topic=d.state_topic)
    database.work(stored["steps"])
    if version == 2:  # Its release did not drain the vertex of a row that was gone or not valid.
        sites = (site for site in database.tables["sites"].values() if not site["gone"])
        database.sites = {(site["region"], site["name"]) for site in sites if site["capacity"] != 0}

    def go_on(pipeline):
        check(database, pipeline, pipeline.core)
        assert pipeline.intake.tables.rows == stored["rows"]
        for _ in range(30):
            later = database.work(5)
            pipeline.process(later, 0, runs=runs_of(later))
            check(database, pipeline, pipeline.core)

    async with state_log(settings_of(d)) as log:
        head, end = await log.latest_head()
        engine = new_engine(Stage(settings_of(d), 0), head)
        await log.load(engine, head, end)
        await log.resume(engine)
        await engine.call(go_on)
        engine.close()
    assert head.parent


def test_a_row_that_an_engine_refuses_is_a_dead_letter_as_it_was_written(deploy):
    d = deploy(partitions=2, input_format="debezium", repartition=True, max_edges=2)
    rows = [(b'{"id":%d}' % n, change("c", after={"id": n, "u": n, "v": "x"})) for n in range(3)]
    d.send(rows, partition=1)
    worker = d.start()
    [letter] = worker.wait_for(lambda: d.topics.read(d.dead_letter_topic), "a dead letter")
    assert (letter.key(), json.loads(letter.value())) == rows[2]
    headers = letter_headers(letter)
    place = headers["topic"], headers["partition"], headers["offset"]
    assert (place, headers["reason"]) == ((d.input_topic, "1", "2"), "too_many_edges")


async def test_the_connect_format_is_read_by_the_subscriber_audit_and_reset(deploy):
    d = deploy(output_format="connect", default_capacity=1)
    events = [insert("a", "a", demand=2), insert('"é', '"é', id="[1]"), insert("c", "c")]
    await in_thread(d.send, [*events, {"op": "delete", "u": "c", "v": "c"}])
    worker = d.start()
    await in_thread(worker.wait_for, lambda: d.progress() == 4, "the input")
    async with Subscriber(settings_of(d), d.output_topic) as subscriber:
        await anext(subscriber)
        assert subscriber.cover() == {"a": 2, '"é': 1}
    assert (audit := await in_thread(d.run, "audit")).returncode == 0, audit
    assert await in_thread(worker.terminate) == 0

    def switch():
        for record in d.topics.read(d.output_topic) + d.topics.read(d.assignment_topic):
            for part in map(json.loads, filter(None, [record.key(), record.value()])):
                assert {f["field"] for f in part["schema"]["fields"]} >= part["payload"].keys()
        d.settings["output_format"] = "plain"
        assert_refuses_to_start(d, "topics_changed", "connect format")
        assert (reset := d.run("reset", "--yes")).returncode == 0, reset
        assert compacted(d.topics.read(d.output_topic)) == {}
        assert compacted(d.topics.read(d.assignment_topic)) == {}

    await in_thread(switch)


def record(path, seed=2, steps=(150, 40)):
    """`python -m tests.rows.test_stored FILE`. A committed fixture is never recorded again."""
    database = JobDatabase(seed, lists=True, graphs=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        make_broker(Path(scratch) / "kafka") as broker,
        Deployment(broker.bootstrap_servers, Path(scratch), partitions=0) as d,
    ):
        tables(d, database)
        producer, sent = d.producer(), 0
        for count, least in zip(steps, (1, 10**6), strict=True):
            worker = d.start(
                snapshot_min_bytes=least, snapshot_ratio=1e-9, partitions=1
            ).wait_ready()
            for each in database.work(count):
                producer.produce(each.topic, each.value, each.key, headers=each.headers)
                producer.flush()
                sent += 1
                worker.wait_for(lambda w=worker, n=sent: w.metric("streamcover_seq") == n, "it")
            rows = worker.metric("streamcover_table_rows")
            assert worker.terminate() == 0
        log = d.topics.read(d.state_topic)
    live = {r.offset() for r in {r.key(): r for r in log}.values() if r.value()}
    kept = (r for r in log if r.offset() in live)
    records = [[r.key().decode(), base64.b64encode(r.value()).decode()] for r in kept]
    with Path(path).open("x") as file:
        fixture = {"seed": seed, "steps": sum(steps), "rows": int(rows), "records": records}
        print(json.dumps(fixture, indent=1), file=file)


if __name__ == "__main__":
    record(sys.argv[1])
