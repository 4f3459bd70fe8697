"""Remembers which broker in the client's rack serves each partition (KIP-392).

A fetch that names a rack may be answered with no records, and with the broker to ask instead. That
broker can lag behind the leader. So only readers that follow a log's end use it, and only while it
is in sync. Whatever must see all that has been committed, such as a restore, asks the leader.
"""

import time
from math import inf
from typing import Final

from streamcover.kafka.cluster import Cluster, Leader

_KEEP_SECONDS: Final = 300
_PAUSE_SECONDS: Final = 30


class NearbyBrokers:
    def __init__(self, cluster: Cluster) -> None:
        self._session = cluster.session
        self._named: dict[tuple[str, int], tuple[int, Leader, float]] = {}
        """For each partition, the broker, the leader that named it, and until when that holds."""
        self._paused_until = -inf

    @property
    def rack(self) -> str:
        """The rack to name in the next fetch. It is empty while only leaders are to be used."""
        paused = time.monotonic() < self._paused_until
        return "" if paused else self._session.settings.client_rack or ""

    def broker_for(self, place: tuple[str, int], leader: Leader) -> int:
        if place not in self._named:
            return leader.broker
        broker, named_by, until = self._named[place]
        in_sync = self._session.view.topics[place[0]].in_sync.get(place[1], ())
        if named_by == leader and time.monotonic() < until:
            if broker in in_sync:
                return broker
            self.note_failure()
        return leader.broker

    def note_named(self, place: tuple[str, int], leader: Leader, broker: int) -> None:
        self._named[place] = broker, leader, time.monotonic() + _KEEP_SECONDS

    def note_failure(self) -> None:
        """Use only leaders for a while. Otherwise they would name the same broker again at once."""
        self._named.clear()
        self._paused_until = time.monotonic() + _PAUSE_SECONDS
