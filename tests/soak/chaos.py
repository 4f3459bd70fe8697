"""Strikes workers, brokers and connections, and undoes each fault when its time is up."""

import signal
import struct
import time
from contextlib import suppress
from math import inf

from tests.harness.quotas import set_quota
from tests.harness.waiting import wait_until

SPARE = 3
# Well below what the load needs, but above a tenth of the largest record batch.
QUOTAS = (
    {"producer_byte_rate": 10_000},
    {"consumer_byte_rate": 20_000},
    {"producer_byte_rate": 20_000, "request_percentage": 1},
)


class Chaos:
    """Faults overlap, but two never hit one target, and a majority of the brokers always runs."""

    def __init__(self, deployment, brokers, proxies, **settings):
        self.connections_cut = 0
        self.throttled_seconds = 0
        self._deployment = deployment
        self._brokers = brokers
        self._proxies = proxies
        self._settings = settings
        self._workers = {}
        self._bootstrap = {}
        """For each slot, the one broker whose address its worker was given."""
        self._leaving = {}
        self._repairs = {}
        self._restarted = None
        for slot in range(SPARE):
            self._start(slot)

    def strike(self, fault):
        if "quota" in self._repairs:
            self._note_throttles()  # The worker that was throttled may be the next to go.
        getattr(self, f"_{fault.kind}")(fault.target, fault.lasts)

    def tend(self):
        """Make the repairs that are due, and fail if a worker has stopped or stayed unasked."""
        for target, (due, _) in list(self._repairs.items()):
            if due <= time.monotonic():
                self._repair(target)
        for worker in self._workers.values():
            assert worker.status is None, f"{worker.log_path} stopped by itself:\n{worker.tail()}"
        for worker, (_, deadline) in list(self._leaving.items()):
            if worker.status is not None:
                del self._leaving[worker]
                worker.kill()
            else:
                assert time.monotonic() < deadline, f"{worker.log_path} ignored SIGTERM"

    def repair_all(self):
        for target in list(self._repairs):
            self._repair(target)

    def _repair(self, target):
        if target in self._repairs:
            self._repairs.pop(target)[1]()

    def _later(self, target, seconds, repair):
        self._repairs[target] = time.monotonic() + seconds, repair

    def _start(self, slot):
        """Two have lasting names, once the last of that name has gone."""
        name = f"worker-{slot}" if slot < 2 and slot not in self._leaving_slots() else None
        nodes = ((slot + n) % len(self._brokers) for n in range(len(self._brokers)))
        node = self._bootstrap[slot] = next(n for n in nodes if self._brokers[n].running)
        self._workers[slot] = self._deployment.start(
            instance_id=name,
            bootstrap_servers=self._proxies[node].bootstrap_servers,
            **self._settings,
        )

    def _leaving_slots(self):
        return {slot for slot, _ in self._leaving.values()}

    def _dismiss(self, slot):
        worker = self._workers.pop(slot)
        worker.send(signal.SIGTERM)
        self._leaving[worker] = slot, time.monotonic() + 90

    def _at_work(self, preferred):
        """The slot of a worker that has taken a partition over. Striking another proves little."""

        def candidates():
            self.tend()
            slots = ((preferred + n) % SPARE for n in range(SPARE))
            whole = (slot for slot in slots if slot not in self._repairs)
            return [slot for slot in whole if '"restoring"' in self._workers[slot].output()]

        return wait_until(candidates, "a worker to take a partition over")[0]

    def _sigkill(self, target, lasts):
        slot = self._at_work(target)
        self._workers.pop(slot).kill()
        self._later(slot, lasts / 2, lambda: self._start(slot))

    def _sigstop(self, target, lasts):
        slot = self._at_work(target)
        self._workers[slot].freeze()
        self._later(slot, lasts, self._workers[slot].thaw)

    def _scale_in(self, target, lasts):
        slot = self._at_work(target)
        self._dismiss(slot)
        self._later(slot, lasts, lambda: self._start(slot))

    def _scale_out(self, _, lasts):
        self._repair(SPARE)
        self._start(SPARE)
        self._later(SPARE, 2 + lasts, lambda: self._dismiss(SPARE))

    def _broker_loss(self, node, lasts):
        self._repair("broker")
        if self._restarted:
            self._restarted.wait_until_ready()
        self._restarted = self._brokers[node]
        self._restarted.kill()
        self._later("broker", lasts, self._restarted.launch)

    def _bootstrap_loss(self, target, _):
        """It lasts until `repair_all`, and the worker has to take partitions over meanwhile."""
        slot = self._at_work(target)
        self._broker_loss(self._bootstrap[slot], inf)
        for other in self._workers.keys() - {slot, *self._repairs}:
            self._dismiss(other)
            self._later(other, inf, lambda other=other: self._start(other))

    def _quota(self, which, lasts):
        self._repair("quota")
        self._set_quota(QUOTAS[which])
        self._later("quota", 4 + lasts, lambda: self._lift_quota(QUOTAS[which]))

    def _lift_quota(self, rates):
        self._set_quota(dict.fromkeys(rates))
        self._note_throttles()

    def _note_throttles(self):
        awake = [worker for slot, worker in self._workers.items() if slot not in self._repairs]
        seconds = sum(worker.metric("streamcover_throttle_seconds_total") or 0 for worker in awake)
        self.throttled_seconds = max(self.throttled_seconds, seconds)

    def _set_quota(self, rates):
        def done():
            for broker in self._brokers:
                if broker.running and broker is not self._restarted:
                    with suppress(OSError, struct.error):
                        set_quota(broker.bootstrap_servers, self._deployment.group, **rates)
                        return True
            return False

        wait_until(done, "the quota to change")

    def _forget_idle(self, _, lasts):
        """From the merely quiet connections to, at times, nearly all."""
        for proxy in self._proxies:
            proxy.forget(idle=lasts / 25)

    def _cut(self, node, lasts):
        """Mostly every connection at once; sometimes one broker's, for a while."""
        proxy = self._proxies[node]
        self._repair(proxy)
        if lasts < 3:
            self.connections_cut += sum(each.cut() for each in self._proxies)
        else:
            self.connections_cut += proxy.refuse()
            self._later(proxy, lasts - 3, proxy.heal)
