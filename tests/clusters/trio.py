"""Three brokers in three racks. Only the first is a controller, so each other can fail alone."""

import signal
from contextlib import ExitStack, contextmanager

from confluent_kafka.admin import NewTopic

from streamcover.local.broker import Quorum
from streamcover.local.ports import LOOPBACK, free_port
from tests.harness.kafka import QUICK_FAILOVER, make_broker
from tests.harness.proxy import Proxy
from tests.harness.topics import Topics
from tests.harness.waiting import PATIENCE, wait_until

PROPERTIES = QUICK_FAILOVER | {
    "replica.selector.class": "org.apache.kafka.common.replica.RackAwareReplicaSelector",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,LINK:PLAINTEXT",
    "auto.leader.rebalance.enable": False,
    "log.message.timestamp.before.max.ms": 3_600_000,
}


class Trio(ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.controller_link = link = self.enter_context(Proxy())
        """Broker 3's way to the controller, which has a listener for it alone."""
        controller, self.brokers = free_port(), {}
        quorum = Quorum((controller,) * 3)
        for node in (1, 2, 3):
            port, voter = free_port(), link.port if node == 3 else controller
            bound = advertised = [f"PLAINTEXT://{LOOPBACK}:{port}"]
            if node == 1:
                direct = [*bound, f"CONTROLLER://{LOOPBACK}:{controller}"]
                bound = [*direct, f"LINK://{LOOPBACK}:{link.target_port}"]
                advertised = [*direct, f"LINK://{LOOPBACK}:{link.port}"]
            own = {
                "broker.rack": f"rack-{node}",
                "process.roles": "broker,controller" if node == 1 else "broker",
                "listeners": bound,
                "advertised.listeners": advertised,
                "controller.listener.names": ["CONTROLLER,LINK", "CONTROLLER", "LINK"][node - 1],
                "controller.quorum.voters": f"1@{LOOPBACK}:{voter}",
            }
            self.brokers[node] = make_broker(
                directory / f"node-{node}",
                port=port,
                node_id=node,
                quorum=quorum,
                properties=PROPERTIES | own,
            )
            self.callback(self.brokers[node].kill)
        self.bootstrap_servers = self.address(1)

    def address(self, node):
        return self.brokers[node].bootstrap_servers

    def mend(self):
        """Start whatever is not running, and wait until every partition is whole."""
        self.controller_link.heal()
        stopped = [broker for broker in self.brokers.values() if not broker.running]
        for broker in stopped:
            broker.launch()
        for broker in stopped:
            broker.wait_until_ready()
        self.topics = Topics(self.bootstrap_servers)

        def whole():
            listed = self.topics.admin.list_topics(timeout=PATIENCE)
            partitions = (p for topic in listed.topics.values() for p in topic.partitions.values())
            return len(listed.brokers) == 3 and all(
                p.leader >= 0 and len(p.isrs) == len(p.replicas) for p in partitions
            )

        wait_until(whole, "all replicas to be in sync")

    def create(self, topic, *assignment, **config):
        """Each of `assignment` lists a partition's brokers, with its leader first."""
        config = {name.replace("_", "."): value for name, value in config.items()}
        new = NewTopic(topic, len(assignment), replica_assignment=list(assignment), config=config)
        self.topics.admin.create_topics([new])[topic].result(PATIENCE)
        wait_until(lambda: len(self.topics.ends(topic)) == len(assignment), f"{topic}'s leaders")

    @contextmanager
    def frozen(self, node):
        self.brokers[node].process.send(signal.SIGSTOP)
        try:
            yield
        finally:
            self.brokers[node].process.send(signal.SIGCONT)
