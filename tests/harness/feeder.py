"""Steady load, for as long as a `with` block lasts."""

import threading
import time
from bisect import bisect_left
from collections import defaultdict
from functools import partial

from tests.harness.waiting import PATIENCE, wait_until

_TICK = 0.05


class Feeder:
    """Sends `rate` records a second from `stream`, in a thread, for at most `limit` seconds."""

    def __init__(self, deployment, stream, *, rate=400, limit=300):
        self.sent = 0
        self.deliveries = defaultdict(list)
        """By partition, when each record was sent and at which offset it landed."""
        self._deployment = deployment
        self._stream = stream
        self._per_tick = max(1, round(rate * _TICK))
        self._deadline = time.monotonic() + limit
        self._producer = deployment.producer()
        self._errors = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._feed, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stop.set()
        self._thread.join()
        if failure is None:
            assert self._producer.flush(PATIENCE) == 0, "the input was not delivered"
            assert not self._errors

    def moved_since(self, moment):
        """The partitions that have committed a record sent after `moment`, a monotonic time."""
        moved = set()
        for partition, committed in self._deployment.committed().items():
            deliveries = self.deliveries[partition]
            first = bisect_left(deliveries, (moment,))
            if first < len(deliveries) and deliveries[first][1] < committed:
                moved.add(partition)
        return moved

    def wait_for_progress(self, partitions):
        """Until each of `partitions` has committed a record that was sent after this call."""
        moment, wanted = time.monotonic(), set(partitions)

        def done():
            self._deployment.require_a_worker_if(lambda: True)
            return wanted <= self.moved_since(moment)

        wait_until(done, f"progress on partitions {sorted(wanted)}")

    def _feed(self):
        topic = self._deployment.input_topic
        while not self._stop.wait(_TICK) and time.monotonic() < self._deadline:
            delivered = partial(self._delivered, time.monotonic())
            for key, value in self._stream.take(self._per_tick):
                self._producer.produce(topic, value, key, on_delivery=delivered)
            self._producer.poll(0)

    def _delivered(self, sent_at, error, record):
        if error:
            self._errors.append(error)
            return
        self.sent += 1
        if record.offset() is not None:  # librdkafka may not learn it, after a retry.
            self.deliveries[record.partition()].append((sent_at, record.offset()))
