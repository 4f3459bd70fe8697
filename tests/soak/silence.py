"""How long input waits for its commit, and after which kind of fault."""

import threading
import time
from bisect import bisect_left, bisect_right
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import itemgetter

_POLL_SECONDS = 0.1
_IN_FLIGHT_SECONDS = 0.3
"""A record that was sent this long before a fault can still be caught by it."""


class Silences:
    """Watches the group's offsets in a thread, so a lost coordinator counts as silence too."""

    def __init__(self, deployment, feeder):
        self._deployment, self._feeder = deployment, feeder
        self._faults, self._waits = [], []
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self):
        self._watching = self._pool.submit(self._watch)
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        self._watching.result()

    def note_fault(self, kind):
        self._faults.append((time.monotonic() - _IN_FLIGHT_SECONDS, kind))

    def by_kind(self):
        """For each fault, the longest wait that began between it and the next."""
        longest = [0] * len(self._faults)
        for sent_at, seconds in self._waits:
            if (number := bisect_right(self._faults, sent_at, key=itemgetter(0)) - 1) >= 0:
                longest[number] = max(longest[number], seconds)
        kinds = defaultdict(list)
        for (_, kind), seconds in zip(self._faults, longest, strict=True):
            kinds[kind].append(seconds)
        return kinds

    def _watch(self):
        reached = defaultdict(int)
        while not self._stop.wait(_POLL_SECONDS):
            with suppress(TimeoutError):
                for partition, offset in self._deployment.committed().items():
                    deliveries = self._feeder.deliveries[partition]
                    first = bisect_left(deliveries, reached[partition], key=itemgetter(1))
                    if first < len(deliveries) and deliveries[first][1] < offset:
                        sent_at = deliveries[first][0]
                        self._waits.append((sent_at, time.monotonic() - sent_at))
                        reached[partition] = offset
