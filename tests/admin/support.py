"""Runs the service and the commands inside the test's process, which is much quicker."""

import asyncio
import json
import threading
from contextlib import contextmanager

from click.testing import CliRunner

from streamcover.api.app import mount_api
from streamcover.cli.main import main
from streamcover.cli.options import load_settings
from streamcover.client import ConnectionSettings, Subscriber
from streamcover.service.app import Service
from streamcover.service.settings import ServiceSettings
from tests.harness.waiting import PATIENCE, wait_until

COMPACTED = {"cleanup.policy": "compact"}


class Running:
    """The real service, on an event loop in another thread."""

    def __init__(self, deployment, **settings):
        variables = deployment.variables(**{"http_port": 0} | settings)
        self.service = Service(load_settings(ServiceSettings, {}, variables, None))
        mount_api(self.service)
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()

    def _run(self):
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            try:
                runner.run(self.service.run())
            except Exception as error:
                self.service.error = error

    def until(self, condition, what):
        def met():
            assert self.service.error is None, self.service.error
            return condition()

        return wait_until(met, what, interval=0.02)

    def ready(self):
        status = self.service.status
        self.until(lambda: status.member and not self.call(status.why_not_ready), "readiness")
        return self

    def consumed(self, seq):
        statuses = self.service.status.partitions
        self.until(lambda: sum(s.seq for s in list(statuses.values())) >= seq, f"seq {seq}")

    def call(self, function):
        async def on_the_loop():
            return function()

        return asyncio.run_coroutine_threadsafe(on_the_loop(), self.loop).result(PATIENCE)

    def assert_stops(self, code, remedy):
        """The service stops by itself, and its message names this remedy."""
        self.thread.join(PATIENCE)
        self.stop()
        assert getattr(self.service.error, "code", None) == code, self.service.error
        assert remedy in self.service.error.remedy

    def stop(self):
        if self.thread.is_alive() and not self.service.status.stopping:
            self.loop.call_soon_threadsafe(self.service.stop)
        self.thread.join(PATIENCE)
        assert not self.thread.is_alive()


@contextmanager
def serving(deployment, **settings):
    running = Running(deployment, **settings)
    try:
        yield running.ready()
    finally:
        running.stop()
    assert running.service.error is None


def work_off(deployment, records, **settings):
    """Have the service commit `records` and all that waits, and judge the result."""
    deployment.send(records)
    with serving(deployment, **settings):
        deployment.judge.check()


def assert_stops(deployment, code, remedy, **settings):
    Running(deployment, **settings).assert_stops(code, remedy)


def command(deployment, *arguments, status=0, **settings):
    env = deployment.variables(**settings)
    result = CliRunner().invoke(main, list(map(str, arguments)), env=env, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def report(deployment, *arguments, **options):
    return json.loads(command(deployment, *arguments, "--json", **options).stdout)


def footprint(deployment):
    """Changes with any write to any of the deployment's topics."""
    topics = deployment.topics
    names = [name for name in topics.partition_counts() if name.startswith(deployment.group)]
    return {name: topics.ends(name) for name in names}


def pairs(deployment, topic):
    return [(record.key(), record.value()) for record in deployment.topics.read(topic)]


def recreate(deployment, topic, records=(), partitions=1, config=COMPACTED):
    deployment.topics.delete(topic)
    deployment.topics.create(topic, partitions, config)
    deployment.send(records, topic=topic, partition=0, producer=deployment.producer())


def flip_a_chunk(deployment):
    """Put the state back with one bit wrong. Return that record's offset and key."""
    records = pairs(deployment, deployment.state_topic)
    offset = [n for n, (key, _) in enumerate(records) if key != b"head"][-1]
    key, value = records[offset]
    records[offset] = key, value[:-1] + bytes([value[-1] ^ 1])
    recreate(deployment, deployment.state_topic, records)
    return offset, key.decode()


def subscribed(deployment, topic=None):
    """What a new subscriber holds, by graph and vertex."""

    async def read():
        connection = ConnectionSettings(bootstrap_servers=deployment.bootstrap_servers)
        async with Subscriber(connection, topic or deployment.output_topic) as subscriber:
            await subscriber.catch_up()
            return {graph: subscriber.cover(graph) for graph in subscriber.graphs}

    return asyncio.run(read())


def renew_judge(deployment, topic=None):
    """Give the judge a client that knows the topics as they are now, and reads `topic` afresh."""
    old = deployment.judge._reader
    deployment.judge._reader = new = type(old)(deployment.topics)
    new._positions = {place: at for place, at in old._positions.items() if place[0] != topic}
    old.close()


def skip_unread_input(deployment):
    deployment.judge.read_input()
    for ledger in deployment.judge.ledgers.values():
        ledger.inputs.clear()


def judge_reset(deployment, origin="start"):
    """Hold the reset's output to the rules of a batch that clears every graph.

    The judge then expects the input again from its start, or only what comes from now on.
    """
    judge = deployment.judge
    skip_unread_input(deployment)
    judge._read_output()
    for state in report(deployment, "inspect", "--head-only")["partitions"]:
        if ledger := judge.ledgers.get(state["partition"]):
            for graph in {
                graph for graph, _ in (*ledger.graphs.incident, *ledger.graphs.capacities)
            }:
                ledger.graphs.apply(graph.encode(), b'{"op":"clear"}')
            # Without a head, seq goes on from the last batch that published anything.
            ledger.seq = state["head"]["seq"]
            ledger.settle(ledger.seq)
            ledger.require_nothing_more()
            assert not ledger.copies
            assert not ledger.owners
            ledger.rejected.clear()
    judge.dead_letters.clear()
    if origin == "start":
        renew_judge(deployment, deployment.input_topic)
