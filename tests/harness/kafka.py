"""Brokers tuned for tests: quick to start, and quick to compact, expire and abort."""

import functools
import hashlib
import subprocess
from pathlib import Path

from confluent_kafka import Producer

from streamcover.local.broker import Broker, Cluster
from streamcover.local.runtime import KAFKA, building, cache_directory, find_java

PROPERTIES = {
    "log.cleaner.backoff.ms": 250,
    "log.retention.check.interval.ms": 1000,
    "log.initial.task.delay.ms": 1000,
    "log.index.size.max.bytes": 2**17,
    "group.min.session.timeout.ms": 500,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
}
# A killed node cannot register again, and its partitions do not move, until its session ends.
QUICK_FAILOVER = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}


def make_broker(directory, *, properties=None, **options):
    """A `Broker` that is not yet started. Use it in a `with` block."""
    properties = PROPERTIES | (properties or {})
    return Broker(directory, properties=properties, jvm_options=shared_classes(), **options)


def make_cluster(directory, *, properties=None, **options):
    properties = PROPERTIES | QUICK_FAILOVER | (properties or {})
    return Cluster(directory, properties=properties, jvm_options=shared_classes(), **options)


@functools.cache
def shared_classes():
    """JVM options for an archive of Kafka's parsed classes, which is built once per machine."""
    java, classpath = find_java(), KAFKA.classpath()
    files = [java.resolve(), *map(Path, classpath.split(":"))]
    identity = repr([(str(file), file.stat().st_mtime_ns) for file in files])
    archive = cache_directory() / f"classes-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"
    with building(archive) as scratch:
        if not archive.exists():
            _record_classes(scratch)
            options = ["-XX:SharedClassListFile=classes.txt", "-XX:SharedArchiveFile=classes.jsa"]
            command = [java, "-Xshare:dump", *options, "-cp", classpath]
            subprocess.run(command, cwd=scratch, check=True, capture_output=True)
            (scratch / "classes.jsa").rename(archive)
    return (f"-XX:SharedArchiveFile={archive}",)


def _record_classes(directory):
    with Broker(directory, jvm_options=["-XX:DumpLoadedClassList=classes.txt"]) as broker:
        producer = Producer(
            {"bootstrap.servers": broker.bootstrap_servers, "transactional.id": "t", "log_level": 0}
        )
        producer.init_transactions(120)
        producer.begin_transaction()
        producer.produce("t", b"x")
        producer.commit_transaction(120)
        producer.close()
        broker.stop()
