"""The manual's guide, on real PostgreSQL, Kafka Connect and Debezium."""

import random
import re

import pytest

from tests.harness.connect import properties
from tests.rows.live import Live, recipes, servers, statements
from tests.rows.live_jobs import LiveJobs, follow_three_tables
from tests.service.support import compacted


@pytest.mark.timeout(600)
def test_the_cover_follows_the_tables(broker, deploy, tmp_path):
    """It is one test so that the database and Kafka Connect start only once."""
    with servers(broker, tmp_path) as running:
        follow_two_tables(running, deploy(partitions=0), tmp_path)
        follow_three_tables(LiveJobs(running, deploy(partitions=0)))


def follow_two_tables(running, d, tmp_path):
    rng = random.Random(12)
    live = Live(running, d, output_format="connect", snapshot_min_bytes=3000)
    live.sql("".join(statements(rng, 200)))
    worker = d.start()
    live.start_connector()
    for turn in range(4):
        live.sql("".join(statements(rng, 400)))
        if turn == 1:
            worker.kill()
            worker = d.start()
        edges, terms = live.agree()
    assert edges.total() > 10 < 4 * len(terms)
    assert {reason for reason, _ in live.letters()} == {"missing_field", "bad_number"}

    live.lose_slot()
    stale = len(live.rows("SELECT FROM sites WHERE id % 2 = 0"))
    live.sql("DELETE FROM links WHERE id % 3 = 0; DELETE FROM sites WHERE id % 2 = 0;")
    live.start_connector()
    stale += edges.total() - live.edges().total()
    worker.wait_for(lambda: worker.metric("streamcover_stale_rows") == stale > 0, "stale rows")
    worker.wait_for_log("streamcover prune")
    assert worker.terminate() == 0
    pruned = d.run("prune", "--yes")
    assert sum(map(int, re.findall(r"drop (\d+) of", pruned.stdout))) == stale, pruned
    worker = d.start().wait_ready()
    live.agree()
    assert worker.metric("streamcover_events_total", op="insert") == 0
    assert worker.metric("streamcover_stale_rows") == 0
    assert (audit := d.run("audit")).returncode == 0, audit

    file = tmp_path / "sink"
    sink = properties(recipes("properties")[1]) | {"topics": d.output_topic, "file": file}
    live.connect.add("sink", sink)
    published = d.topics.read(d.output_topic)
    live.connect.wait(
        lambda: file.exists() and file.read_text().count("\n") == len(published), "the sink"
    )
    latest = dict(re.findall(r"vertex=(\d+),copies=(\d+)", file.read_text()))
    assert sum(copies != "0" for copies in latest.values()) == len(compacted(published)) > 0
    worker.kill()
