"""Three brokers, three workers and steady load, under a plan of faults."""

import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field

from tests.faults.launcher import constant, patched
from tests.harness.deployment import Deployment
from tests.harness.events import EventStream
from tests.harness.feeder import Feeder
from tests.harness.kafka import make_cluster
from tests.harness.proxy import Proxy
from tests.harness.routed import RowKeyed
from tests.harness.waiting import wait_until
from tests.soak.chaos import Chaos
from tests.soak.ending import change_engines
from tests.soak.plan import HAND, plan
from tests.soak.silence import Silences

PARTITIONS = 4
ENGINES = 3
SETTINGS = {
    "session_timeout": 3,
    "standby_replicas": 1,
    "request_timeout": 10,
    # A worker's only bootstrap broker can die before the worker has reached it.
    "startup_timeout": 600,
    "transaction_timeout": 20,
    "snapshot_min_bytes": 20_000,
}
# A short window, so that a quota bites within the seconds for which it is set.
BROKERS = {"quota.window.num": 4}


@dataclass
class Result:
    faults: Counter = field(default_factory=Counter)
    silences: dict = field(default_factory=dict)
    """By kind, for each fault, the longest that a record waited for its commit."""
    handovers: int = 0
    promotions: int = 0
    """Takeovers by a warm standby, after a handover or a loss."""
    records: int = 0
    batches: int = 0
    dead_letters: int = 0
    workers: int = 0
    engines: int = 0
    """Those that have edges after the final move."""
    connections_cut: int = 0
    requests_swallowed: int = 0
    throttled_seconds: float = 0
    """The most that the workers who were alive at one time had been asked to wait."""


def soak(directory, *, seed, faults, limit, spread=0, placement="vertex", say=print):
    """Raises at the first wrong output, stalled partition or stopped worker, or after `limit` s.

    With a `spread`, the input is keyed by row and goes through the router.
    """
    stream, settings, launch = EventStream(seed, graphs=12), SETTINGS | {"placement": placement}, {}
    if spread:
        stream = RowKeyed(stream)
        settings |= {"repartition": True, "repartition_spread": spread}
        # The judge has to read the repartition topic before the engines delete from it.
        launch = {"launcher": patched(constant("partition.purge.INTERVAL_SECONDS", 150))}
    deadline = time.monotonic() + limit
    with ExitStack() as stack:
        proxies = [stack.enter_context(Proxy()) for _ in range(3)]
        listeners = [{"PROXIED": proxy.listener()} for proxy in proxies]
        cluster = stack.enter_context(
            make_cluster(directory, listeners=listeners, properties=BROKERS)
        )
        deployment = stack.enter_context(
            Deployment(cluster.bootstrap_servers, directory, partitions=PARTITIONS, **settings)
        )
        if spread:
            deployment.settings["partitions"] = ENGINES
        chaos = Chaos(deployment, cluster.brokers, proxies, **launch)
        with (
            Feeder(deployment, stream, limit=limit) as feeder,
            Silences(deployment, feeder) as quiet,
        ):
            run = _Run(deployment.judge, chaos, feeder, quiet, deadline, say)
            run.play(plan(seed, faults))
        deployment.judge.check()
        result, judge = run.result, deployment.judge
        assert judge.seq == feeder.sent, f"{feeder.sent} records were sent, {judge.seq} judged"
        result.records, result.batches = judge.seq, judge.batches
        result.dead_letters, result.workers = len(judge.dead_letters), len(deployment.workers)
        result.silences = quiet.by_kind()
        for output in (worker.output() for worker in deployment.workers):
            result.handovers += output.count('"role":"handing_over"')
            result.promotions += output.count('"warm":true')
        result.connections_cut = chaos.connections_cut
        result.requests_swallowed = sum(proxy.swallowed for proxy in proxies)
        result.throttled_seconds = chaos.throttled_seconds
        result.engines = change_engines(deployment, cluster.brokers, stream)
        return result


class _Run:
    def __init__(self, judge, chaos, feeder, silences, deadline, say):
        self.result = Result()
        self._judge, self._chaos, self._feeder = judge, chaos, feeder
        self._silences, self._deadline, self._say = silences, deadline, say

    def play(self, faults):
        """Work must go on after each fault, and on every partition after each hand of them."""
        self._await_progress(PARTITIONS)
        for number, fault in enumerate(faults, 1):
            time.sleep(fault.pause)
            self._chaos.strike(fault)
            self._silences.note_fault(fault.kind)
            seconds = self._await_progress(1)
            self.result.faults[fault.kind] += 1
            self._say(f"{number:4}  {fault.kind:11}  new work after {seconds:4.1f} s")
            if fault.kind == "bootstrap_loss" or number % len(HAND) == 0 or number == len(faults):
                self._checkpoint()

    def _checkpoint(self):
        seconds = self._await_progress(PARTITIONS)
        self._chaos.repair_all()
        self._judge.check_committed()
        self._say(
            f"      every partition moved within {seconds:.1f} s; "
            f"{self._judge.seq:,} records in {self._judge.batches:,} batches are right"
        )

    def _await_progress(self, partitions):
        started = time.monotonic()

        def moved():
            assert time.monotonic() < self._deadline, "the run has reached its time limit"
            self._chaos.tend()
            return len(self._feeder.moved_since(started)) >= partitions

        wait_until(moved, f"{partitions} partitions to commit new input")
        return time.monotonic() - started
