"""A move to another cluster behind the real MirrorMaker 2, set up as the manual says."""

import json
import random
import re
from contextlib import contextmanager
from pathlib import Path

import pytest

from streamcover.local.process import Child
from streamcover.local.runtime import KAFKA_VERSION, Jars, find_java
from tests.admin.moves import Moved, twin_of
from tests.admin.support import assert_stops, command
from tests.harness.connect import PARTS, QUICK_JVM
from tests.harness.kafka import make_broker
from tests.harness.waiting import wait_until

pytestmark = pytest.mark.timeout(900)

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "moving.md"
JARS = Jars(
    "MirrorMaker",
    KAFKA_VERSION,
    (
        *(f"org.apache.kafka:{part}:{KAFKA_VERSION}" for part in (*PARTS, "connect-mirror")),
        "org.apache.logging.log4j:log4j-slf4j-impl:2.24.3",
    ),
)
OWN_TOPICS = "checkpoints.topic", "heartbeats.topic", "offset-syncs.topic"
STORES = "offset.storage", "status.storage", "config.storage"
SMALL_AND_QUICK = [
    "replication.factor = 1",
    *(f"{name}.replication.factor = 1" for name in (*OWN_TOPICS, *STORES)),
    "offset.storage.partitions = 1",
    "status.storage.partitions = 1",
    "emit.checkpoints.interval.seconds = 1",
    "sync.group.offsets.interval.seconds = 1",
    "offset.flush.interval.ms = 1000",
    "plugin.discovery = service_load",
    "new->old.emit.heartbeats.enabled = false",
]


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    with make_broker(tmp_path_factory.mktemp("other")) as running:
        yield running


@contextmanager
def mirror_maker(deployments, new_servers, directory):
    [text] = re.findall(r"```properties\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    names = {
        "old-kafka:9092": deployments[0].bootstrap_servers,
        "new-kafka:9092": new_servers,
        "edges, cover-deltas, streamcover-.*": ",".join(f"{d.group}-.*" for d in deployments),
        "= streamcover\n": f"= {','.join(d.group for d in deployments)}\n",
    }
    for example, name in names.items():
        assert example in text
        text = text.replace(example, name)
    (directory / "mm2.properties").write_text(text + "\n".join(SMALL_AND_QUICK))
    main = "org.apache.kafka.connect.mirror.MirrorMaker"
    java = [find_java(), *QUICK_JVM, "-cp", JARS.classpath()]
    process = Child([*java, main, "mm2.properties"], directory / "mm2.log", cwd=directory)
    try:
        yield process
    finally:
        process.kill()


def has_caught_up(old, new):
    """Each partition's last record has arrived, and the group has offsets."""

    def last_records(d, name):
        return {r.partition(): (r.key(), r.value(), r.timestamp()) for r in d.topics.read(name)}

    names = [name for name in old.topics.partition_counts() if name.startswith(old.group)]
    return new.committed().keys() == old.committed().keys() and all(
        last_records(old, name).items() <= last_records(new, name).items() for name in names
    )


def long_named_edges(count):
    """Their names do not compress, so the state takes records of the largest size."""
    names = (random.Random(number).randbytes(100).hex() for number in range(count))
    events = ({"op": "insert", "graph": "large", "id": name, "u": "a", "v": "b"} for name in names)
    return [(b"large", json.dumps(event).encode()) for event in events]


def test_deployments_that_mirror_maker_has_copied_go_on(deploy, other, tmp_path):
    """MirrorMaker starts after some input has expired. Only the first two run beside it."""
    routed = {"repartition": True, "repartition_spread": 2}
    olds = [deploy(partitions=2), deploy(partitions=2, **routed), deploy(partitions=2)]
    news = [twin_of(old, deploy, other) for old in olds]
    *live, stopped = models = [Moved(old) for old in olds]
    stopped.send(long_named_edges(12_000))
    for graphs in models:
        graphs.work()
        graphs.deployment.topics.cut(graphs.deployment.input_topic, 50)
        graphs.feed()
    state = olds[-1].topics.read(olds[-1].state_topic)
    assert max(len(record.value() or b"") for record in state) > 2**19

    with mirror_maker(olds, other.bootstrap_servers, tmp_path) as process:

        def copied():
            assert process.status is None, process.output()[-4000:]
            return all(map(has_caught_up, olds, news))

        wait_until(lambda: all(new.topics.ends(new.state_topic) for new in news), "the topics")
        for graphs in live:
            graphs.work()
            graphs.feed()
        wait_until(copied, "MirrorMaker to catch up", interval=1)

    for graphs, new in zip(models, news, strict=True):
        graphs.deployment = new
        assert_stops(new, "input_recreated", "`streamcover move` with --from")
        graphs.move("--from", "committed")
        graphs.work()
        command(new, "doctor")
