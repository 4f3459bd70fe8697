"""Moves that several fault tests share."""

import json
import signal

from tests.faults.launcher import REACHED, patched

COMMIT = "state.commit.Committer.commit"
# The group waits this long for a worker that has died or frozen.
BRIEF = {"session_timeout": 2}
SMALL_BATCHES = {"max_batch_records": 100}
OFTEN_SNAPSHOTS = {"snapshot_min_bytes": 1, "snapshot_ratio": 0.5}


def step(name):
    return f"state.commit.Committer.{name}"


def work_off(deployment, records, **settings):
    """Have one worker commit `records` and stop cleanly, and judge the result."""
    deployment.send(records)
    worker = deployment.start(**settings)
    deployment.judge.check()
    assert worker.terminate() == 0
    return worker


def run_into(deployment, *patches, **settings):
    """Start a patched worker, and wait until it has reached its trap."""
    worker = deployment.start(launcher=patched(*patches), **BRIEF | settings)
    worker.wait_for_log(REACHED)
    return worker


def die_at(deployment, *patches, **settings):
    assert run_into(deployment, *patches, **settings).wait_exit() == -signal.SIGKILL


def published(deployment):
    """How many committed records subscribers can read."""
    return len(deployment.topics.read(deployment.output_topic))


def assert_stops(worker, code, *mentions):
    """Status 1, with a last word that names the cause and a remedy."""
    assert worker.wait_exit() == 1
    last = json.loads(worker.output().splitlines()[-1])
    assert last.get("code") == code, last
    cause, _, remedy = last["message"].partition("Remedy: ")
    assert remedy
    assert all(mention in cause for mention in mentions), cause


def assert_refuses_to_start(deployment, code, *mentions, **settings):
    before = published(deployment)
    assert_stops(deployment.start(**settings), code, *mentions)
    assert published(deployment) == before


def send_aborted(deployment, records):
    producer = open_transaction(deployment, records)
    producer.abort_transaction(60)


def open_transaction(deployment, records, topic=None):
    """Returns the producer, whose transaction holds `records` and is still open."""
    name = f"{deployment.group}-outsider"
    producer = deployment.producer(transactional_id=name, transaction_timeout_ms=300_000)
    producer.init_transactions(60)
    producer.begin_transaction()
    deployment.send(records, topic=topic, producer=producer)
    return producer
