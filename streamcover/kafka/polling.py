"""Lets many partitions wait for new records on a few connections.

A broker holds a fetch until one of its partitions has records or its wait is over, and no partition
can be added to it meanwhile. So a partition that asks is sent off at once, together with whichever
others are asking, on a connection that is free.

All waits end together, at a regular moment that is called the beat. The partitions that had nothing
then ask again together, so the quiet ones end up in a single fetch, and a busy one keeps a fetch of
its own. A fetch on the last free connection waits only briefly, so that no partition is kept
waiting for a connection.
"""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Final

from streamcover.kafka.cluster import Cluster, Leader
from streamcover.kafka.fetch import POLL_SECONDS, Cursor, Fetcher, Page, Place
from streamcover.kafka.nearby import NearbyBrokers
from streamcover.kafka.pool import LANE_WIDTH

_LANE: Final = "poll"
_FETCH_BYTES: Final = 8 * 2**20
_BRIEF_SECONDS: Final = 0.02
_BEAT_TOLERANCE: Final = 0.005
_CROWD: Final = 100
"""With more partitions than this the beat is half as fast, which halves the cost of being idle."""


@dataclass(slots=True)
class _Waiter:
    client: Cluster
    place: Place
    leader: Leader
    cursor: Cursor
    max_bytes: int
    page: asyncio.Future[Page]
    due: float
    """After this time, the waiter is given its page even if that is empty."""


@dataclass
class _Broker:
    fetcher: Fetcher
    queue: list[_Waiter] = field(default_factory=list)
    fetches: list[float] = field(default_factory=list)
    """For each fetch that is under way, the beat on which its wait ends."""
    sending: bool = False
    """Whether a call of `_send_queue` has been scheduled."""


class Polls:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster.client()
        self._nearby = NearbyBrokers(cluster)
        self._brokers: dict[int, _Broker] = defaultdict(
            lambda: _Broker(Fetcher(self._cluster, _LANE, nearby=self._nearby))
        )
        self._places: set[Place] = set()

    async def fetch(
        self, client: Cluster, place: Place, leader: Leader, cursor: Cursor, max_bytes: int
    ) -> Page:
        """What follows the cursor, or else an empty page on the next beat."""
        page: asyncio.Future[Page] = asyncio.get_running_loop().create_future()
        number = self._nearby.broker_for(place, leader)
        due = self._next_beat() - _BRIEF_SECONDS
        waiter = _Waiter(client, place, leader, cursor, max_bytes, page, due)
        self._brokers[number].queue.append(waiter)
        self._places.add(place)
        self._send_soon(number)
        try:
            return await page
        except asyncio.CancelledError:
            self._places.discard(place)
            raise

    def _next_beat(self) -> float:
        period = POLL_SECONDS * (2 if len(self._places) > _CROWD else 1)
        return ((time.monotonic() + _BRIEF_SECONDS) // period + 1) * period

    def _send_soon(self, number: int) -> None:
        broker = self._brokers[number]
        if not broker.sending:
            broker.sending = True
            asyncio.get_running_loop().call_soon(self._send_queue, number)

    def _send_queue(self, number: int) -> None:
        broker, now = self._brokers[number], time.monotonic()
        broker.sending = False
        if not broker.queue or len(broker.fetches) == LANE_WIDTH:
            return
        if any(-_BEAT_TOLERANCE < now - beat < _BRIEF_SECONDS for beat in broker.fetches):
            # Another fetch is just ending. Its partitions can join these.
            asyncio.get_running_loop().call_later(_BEAT_TOLERANCE, self._send_soon, number)
            return
        waiters: dict[Place, _Waiter] = {}
        queue, broker.queue = broker.queue, []
        for waiter in queue:
            if not waiter.page.done() and waiters.setdefault(waiter.place, waiter) is not waiter:
                broker.queue.append(waiter)  # A fetch can name a partition only once.
        if waiters:
            beat = self._next_beat()
            broker.fetches.append(beat)
            wait = beat - now if len(broker.fetches) < LANE_WIDTH else _BRIEF_SECONDS
            self._cluster.session.spawn(self._fetch(number, waiters, beat, wait))

    async def _fetch(
        self, number: int, waiters: dict[Place, _Waiter], beat: float, wait: float
    ) -> None:
        broker = self._brokers[number]
        wanted = {place: (waiter.leader, waiter.cursor) for place, waiter in waiters.items()}
        each = max(waiter.max_bytes for waiter in waiters.values())
        total = min(each * len(waiters), max(each, _FETCH_BYTES))
        answers: dict[Place, Page | Exception]
        try:
            answers = {**await broker.fetcher.fetch(wanted, total, each=each, wait=wait, at=number)}
        except Exception as error:
            answers = dict.fromkeys(waiters, error)
        finally:
            broker.fetches.remove(beat)
        now, throttle = time.monotonic(), self._cluster.throttle_left(_LANE)
        unserved = []
        for place, waiter in waiters.items():
            answer = answers.get(place)
            if waiter.page.done():
                continue
            if throttle:
                waiter.client.on_own_throttle(throttle)
            if isinstance(answer, Exception):
                waiter.page.set_exception(answer)
            elif answer and (answer.batches or now > waiter.due or self._has_moved(waiter, number)):
                waiter.page.set_result(answer)
            else:
                unserved.append(waiter)
        broker.queue[:0] = unserved  # An answer's size is limited, and the first are served first.
        self._send_soon(number)

    def _has_moved(self, waiter: _Waiter, number: int) -> bool:
        return self._nearby.broker_for(waiter.place, waiter.leader) != number
