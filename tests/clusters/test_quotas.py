"""Under a client quota all goes on more slowly, and says so."""

import asyncio
import json
import logging
from contextlib import contextmanager

import pytest

from streamcover.client import ConnectionSettings, Producer, follower
from streamcover.service.state.pace import Pace
from tests.client.output import Output, next_batch
from tests.harness.quotas import set_quota
from tests.service.support import insert

pytestmark = pytest.mark.xdist_group("managed")


@contextmanager
def quota(broker, client_id, **rates):
    set_quota(broker.bootstrap_servers, client_id, **rates)
    yield
    set_quota(broker.bootstrap_servers, client_id, **dict.fromkeys(rates))


def edges(count):
    return [insert(2 * n, 2 * n + 1) for n in range(count)]


def test_input_that_a_quota_never_lets_through_is_lag_a_log_line_and_a_failed_probe(
    managed, deploy
):
    d = deploy(on=managed, stall_timeout=3, assignments=False)
    d.send(edges(2000), producer=d.producer(linger_ms=500))
    with quota(managed, d.group, consumer_byte_rate=10_000):
        worker = d.start()
        worker.wait_for_log("input waits: the brokers are throttling this client")
        assert worker.metric("streamcover_lag_records") == 2000
        assert worker.metric("streamcover_oldest_waiting_seconds") >= 5
        assert worker.metric("streamcover_waiting_reason", reason="throttled") == 1
        assert worker.metric("streamcover_throttle_seconds_total", request="fetch") > 1
        status, text = worker.get("/healthz")
        assert (status, "raise its quota" in text) == (503, True)
        worker.wait_for_log("never sends a record batch that is over")
    d.judge.check()
    worker.wait_for_log("caught up with the input")
    assert worker.metric("streamcover_oldest_waiting_seconds") == 0
    assert (worker.get("/healthz")[0], "UnknownError" in worker.output()) == (200, False)


def test_a_backlog_of_small_batches_passes_a_consumer_quota(managed, deploy):
    d = deploy(on=managed, assignments=False)
    d.send(edges(3000), producer=d.producer(batch_num_messages=100))
    with quota(managed, d.group, consumer_byte_rate=20_000):
        worker = d.start()
        d.judge.check()
    assert worker.metric("streamcover_throttle_seconds_total", request="fetch") > 0
    assert worker.metric("streamcover_restores_total") == 1


def test_under_a_producer_quota_transactions_and_snapshots_shrink_to_fit(managed, deploy):
    """In one transaction this backlog would take twice the timeout."""
    d = deploy(on=managed, transaction_timeout=6, snapshot_min_bytes=100_000)
    d.send(edges(12_000))
    with quota(managed, d.group, producer_byte_rate=300_000):
        worker = d.start()
        d.judge.check()
        worker.wait_for(lambda: worker.metric("streamcover_snapshots_total"), "a snapshot")
    assert worker.metric("streamcover_throttle_seconds_total", request="produce") > 3
    assert worker.metric("streamcover_failed_transactions_total") == 0
    assert worker.metric("streamcover_batch_limit_records") < 6000


async def test_a_subscriber_loads_many_partitions_through_a_quota(managed, monkeypatch, caplog):
    monkeypatch.setattr(follower, "_QUICK_LOAD_SECONDS", 0.5)
    output = Output(managed.bootstrap_servers, partitions=16)
    for number in range(16):
        output.publish({f"{number}-{n}": 1 for n in range(300)}, partition=number)
    with quota(managed, "streamcover-subscriber", consumer_byte_rate=100_000):
        async with output.subscriber() as subscriber:
            assert len((await next_batch(subscriber)).changes) == 16 * 300
    assert "a quota is slowing the reading" in caplog.text
    assert "afresh" not in caplog.text


async def test_a_load_that_outlasts_the_tombstones_starts_again_and_says_so(
    managed, monkeypatch, caplog
):
    monkeypatch.setattr(follower, "_QUICK_LOAD_SECONDS", 1)
    monkeypatch.setattr(follower, "_PARTITION_BYTES", 1)
    output = Output(managed.bootstrap_servers)
    output.publish({"gone": 1})
    output.publish({"gone": 0, "kept": 1})
    async with output.subscriber() as subscriber:
        while not subscriber._follower._load_began:
            await subscriber._poll()
        await asyncio.to_thread(output.compact_until_gone, "gone")
        await asyncio.sleep(1)
        monkeypatch.setattr(follower, "_PARTITION_BYTES", 2**20)
        await next_batch(subscriber)
        assert subscriber.cover() == {"kept": 1}
    assert "raise the topic's delete.retention.ms" in caplog.text


async def test_a_producers_timeout_leaves_out_the_time_for_which_it_is_throttled(
    managed, deploy, caplog
):
    caplog.set_level(logging.WARNING)
    d = deploy(on=managed)
    connection = ConnectionSettings(bootstrap_servers=managed.bootstrap_servers)
    with quota(managed, "streamcover-producer", producer_byte_rate=40_000):
        async with Producer(connection, d.input_topic, timeout=3) as producer:
            for number in range(900):
                await producer.insert(number, "x" * 250)
    values = [json.loads(record.value()) for record in d.topics.read(d.input_topic)]
    assert [value["vertices"][0] for value in values] == list(range(900))


@pytest.mark.parametrize("rate", [10**4, 10**5, 10**6, 10**9])
def test_the_pace_settles_on_what_a_rate_allows(rate):
    pace = Pace(timeout=60)
    for _ in range(20):
        records = min(pace.records, 50_000)
        seconds = 0.01 + 100 * records / rate
        pace.note_commit(records, 100 * records, seconds, throttled=seconds > 0.1)
    assert min(pace.records, 50_000) == pytest.approx(min(4 * rate / 100, 50_000), rel=0.05)


def test_the_pace_does_not_collapse_when_every_commit_is_slow_or_after_one_timeout():
    pace = Pace(timeout=60)
    for _ in range(20):
        pace.note_commit(pace.records, 100 * pace.records, 9, throttled=False)
    assert 300 < pace.records < 350
    pace.note_timeout(1, 10**8)
    assert pace.records == 1
    for _ in range(10):
        pace.note_commit(pace.records, 100 * pace.records, 0.02, throttled=False)
    assert pace.records > 50_000
