"""Older releases of Apache Kafka."""

from pathlib import Path

from streamcover.local.broker import Broker
from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.runtime import Jars
from tests.harness.kafka import PROPERTIES
from tests.harness.plugins import with_plugin

LOGGING = f"-Dlog4j.configuration={Path(__file__).with_name('log4j.properties').as_uri()}"
_KRAFT_ONLY = ("process.roles", "node.id", "controller.listener.names", "controller.quorum.voters")


def _options(version, logger, properties):
    jars = Jars("Kafka", version, (f"org.apache.kafka:kafka_2.13:{version}", logger))
    return {
        "classpath": jars.classpath(),
        "jvm_options": [LOGGING, "-Dzookeeper.admin.enableServer=false"],
        "properties": PROPERTIES | properties,
    }


def kafka_3_9(directory):
    return Broker(directory, **_options("3.9.1", "org.slf4j:slf4j-reload4j:1.7.36", {}))


def kafka_3_7_with_slow_storage(directory):
    tiered = {
        "remote.log.storage.system.enable": True,
        "remote.log.storage.manager.class.name": "SlowStorage",
        "remote.log.manager.task.interval.ms": 500,
        "remote.log.metadata.manager.listener.name": "PLAINTEXT",
        "rlmm.config.remote.log.metadata.topic.replication.factor": 1,
        "rlmm.config.remote.log.metadata.topic.num.partitions": 1,
    }
    options = _options("3.7.2", "org.slf4j:slf4j-reload4j:1.7.36", tiered)
    source = Path(__file__).with_name("SlowStorage.java")
    options["classpath"] = with_plugin(options["classpath"], source, directory / "plugin")
    broker = Broker(directory, **options)
    # That release refuses to advertise the controller's listener.
    broker.properties["advertised.listeners"] = f"PLAINTEXT://{broker.bootstrap_servers}"
    return broker


def kafka_2_8(directory, properties=None, **more):
    options = _options("2.8.2", "org.slf4j:slf4j-log4j12:1.7.30", properties or {})
    return ZooKeeperBroker(directory, **options, **more)


class ZooKeeperBroker(Broker):
    """Kafka 2.8 has transactions only with ZooKeeper, which starts and stops with the broker."""

    ready_line = "[KafkaServer id=1] started"

    def __init__(self, directory, **options):
        super().__init__(directory, **options)
        self._zookeeper_port = free_port()

    def _format(self):
        """There is nothing to format."""

    def _prepare_directory(self):
        super()._prepare_directory()
        lines = ["dataDir=zookeeper", f"clientPortAddress={LOOPBACK}", "tickTime=500"]
        lines.append(f"clientPort={self._zookeeper_port}")
        (self.directory / "zookeeper.properties").write_text("\n".join(lines))
        self._java("org.apache.zookeeper.server.ZooKeeperServerMain", "./zookeeper.properties")

    def _configuration(self):
        kept = {
            name: [v for v in value if "CONTROLLER" not in v] if isinstance(value, list) else value
            for name, value in super()._configuration().items()
            if name not in _KRAFT_ONLY
        }
        zookeeper = f"{LOOPBACK}:{self._zookeeper_port}"
        return kept | {"broker.id": 1, "zookeeper.connect": zookeeper}
