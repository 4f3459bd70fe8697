"""A client of one cluster, through which every request goes.

A process makes one `Cluster`, and each of its parts takes a `client` of that. All of them share
one session, which has the connections and the view of the cluster. A client keeps only what must
not be mixed up with the others': its timeout, its throttles, its count of unanswered requests, its
coordinators, and the time at which it last found its leaders to be out of date.
"""

import asyncio
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from math import inf
from typing import Any, Final, Literal, Self

from aiokafka import errors
from aiokafka.protocol.coordination import FindCoordinatorRequest

from streamcover.errors import StreamcoverError
from streamcover.kafka.connection import CLIENT_ID, ConnectionSettings
from streamcover.kafka.diagnosis import ConnectionProblem, diagnose
from streamcover.kafka.dialing import Address
from streamcover.kafka.errors import OtherCluster, check
from streamcover.kafka.protocol import DescribeTopics
from streamcover.kafka.retry import retrying
from streamcover.kafka.session import Session
from streamcover.kafka.view import Leader, Metadata, Topic
from streamcover.text import quoted

__all__ = ["TOPIC_NAME", "Cluster", "Leader", "Throttled", "Topic", "checked_topic_name"]

REQUEST_SECONDS: Final = 20
TOPIC_NAME: Final = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_THROTTLED: Final[dict[int, "Throttled"]] = {0: "produce", 1: "fetch"}
_LEADERS_MAX_AGE: Final = 300
_FRESH_SECONDS: Final = 0.1
"""Leaders that were looked up this recently are not looked up again, however many clients fail."""
_MISSING_TOPIC_SECONDS: Final = 2
"""How long a topic that should exist is asked for again, before it is reported as missing."""

Throttled = Literal["fetch", "produce", "other"]
Coordinator = Literal["group", "transaction"]


def checked_topic_name(name: str) -> str:
    if not TOPIC_NAME.fullmatch(name):
        raise StreamcoverError(
            f"{quoted(name)} is not a topic name: use up to 249 letters, digits, '.', '_' and '-'"
        )
    return name


class Cluster:
    """Connects on demand, and can be used again after `close`. It never creates a topic unasked.

    Requests that must not wait for each other name different `lane`s, which pool.py explains.
    """

    def __init__(
        self,
        settings: ConnectionSettings,
        client_id: str = CLIENT_ID,
        *,
        timeout: float = REQUEST_SECONDS,
        on_throttle: Callable[[Throttled, float], None] = lambda kind, seconds: None,
        session: Session | None = None,
    ) -> None:
        """The settings' `client_id`, if they have one, replaces the one given here."""
        self.timeout = timeout
        self.session = session or Session(settings, client_id)
        self.losses: Counter[str] = Counter()
        """For each lane, the number of requests that were sent and got no answer."""
        self.on_own_throttle: Callable[[float], None] = lambda seconds: None
        """This is called for this client's throttles only. `on_throttle` is shared by all."""
        self._on_throttle = on_throttle
        self._throttles: dict[tuple[Address, str], float] = {}
        self._forgotten_at = -inf
        self._seen: set[str] = set()
        self._coordinators: dict[tuple[Coordinator, str], int] = {}

    def client(self, *, longest_wait: float = inf) -> "Cluster":
        """Make another client that shares this session. It does not need to be closed."""
        timeout, session = min(self.timeout, longest_wait), self.session
        return Cluster(
            session.settings, timeout=timeout, on_throttle=self._on_throttle, session=session
        )

    @property
    def brokers(self) -> Mapping[int, Address]:
        """The brokers that were up, according to the latest metadata."""
        return self.session.view.brokers

    @property
    def controller(self) -> int:
        return self.session.view.controller

    @property
    def throttled_until(self) -> float:
        return max(self._throttles.values(), default=-inf)

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def connect(self) -> None:
        """Sign in unless that is done, or raise `ConnectionProblem` with the cause."""
        if self.session.connected:
            return
        settings = self.session.settings
        self.session.read_credentials()
        try:
            await self.describe([])
        except BaseException as error:
            self.close()
            if isinstance(error, OtherCluster):
                raise ConnectionProblem(error.args[0], retriable=True) from error
            if not isinstance(error, errors.KafkaConnectionError):
                raise
            raise await diagnose(settings) or ConnectionProblem(
                f"lost the connection to {settings.bootstrap_servers}", retriable=True
            ) from error

    def close(self) -> None:
        """Close the connections of every client in the session."""
        self.forget()
        self.session.close()

    async def send(
        self, broker: int, request: Any, lane: str = "control", *, wait: float = 0
    ) -> Any:
        """Send a request that is safe to repeat. The broker may hold it for `wait` seconds."""
        if (address := self.brokers.get(broker)) is None:
            raise errors.NodeNotReadyError(f"broker {broker} is down")
        exchange = self._send(address, request, lane, wait)
        return await self.session.while_listed(broker, exchange, wait, self._send)

    async def ask(self, request: Any) -> Any:
        """Send a request that any broker can answer, and that several may receive."""
        return await self.session.ask(request, self._send)

    async def unthrottled(self, lane: str) -> None:
        """Wait until every broker would take this client's next request in the lane at once."""
        if (seconds := self.throttle_left(lane)) > 0:
            await asyncio.sleep(seconds)

    def throttle_left(self, lane: str) -> float:
        ends = (end for (_, name), end in self._throttles.items() if name == lane)
        return max(0, max(ends, default=0) - time.monotonic())

    async def describe(
        self,
        names: Iterable[str],
        *,
        rights: bool = False,
        expected: bool = False,
        confirmed: bool = False,
    ) -> dict[str, Topic]:
        """Fetch the topics' metadata. With `rights`, it includes what the ACLs allow on them.

        A broker that has just started under ZooKeeper answers before it has heard of any topic. So
        a missing topic is asked for again for a while, if it is `expected` or was there before.
        A `confirmed` answer comes from two brokers. Ask for one before any step that would do
        harm if it went by one broker's outdated metadata.
        """
        request = DescribeTopics(list(names), rights=rights)
        deadline = time.monotonic() + _MISSING_TOPIC_SECONDS
        while True:
            topics = await self.session.describe(request, self._send, confirmed=confirmed)
            missing = {
                name for name, topic in topics.items() if topic.visible and not topic.leaders
            }
            unexpected = missing if expected else missing & self._seen
            if not unexpected or time.monotonic() >= deadline:
                self._seen = (self._seen | topics.keys()) - missing
                return topics
            await asyncio.sleep(_MISSING_TOPIC_SECONDS / 10)

    async def describe_at(self, broker: int, names: Iterable[str]) -> dict[str, Topic]:
        """Return one broker's own metadata on the topics, however old. The view is not updated."""
        request = DescribeTopics(list(names), rights=False)
        return Metadata.of(await self.send(broker, request)).topics

    async def leader(self, topic: str, partition: int) -> Leader:
        view = self.session.view
        if not self._knows(topic, partition):
            async with self.session.refreshing[topic]:
                if not self._knows(topic, partition):
                    await self.describe([topic])
        described = view.topics[topic]
        if not described.visible:
            raise errors.TopicAuthorizationFailedError(topic)
        if (leader := described.leaders.get(partition)) is None:
            raise errors.UnknownTopicOrPartitionError(topic)
        if leader.broker < 0:
            raise errors.LeaderNotAvailableError(topic)
        return leader

    async def coordinator(self, kind: Coordinator, key: str) -> int:
        if (broker := self._coordinators.get((kind, key))) is None:
            response = await self.ask(FindCoordinatorRequest(key, int(kind == "transaction")))
            check(response.error_code, key)
            broker = self._coordinators[kind, key] = int(response.coordinator_id)
            if self.brokers.get(broker) != (response.host, response.port):
                await self.describe([])
        return broker

    async def coordinate(
        self,
        kind: Coordinator,
        key: str,
        request: Any,
        verify: Callable[[Any], None] | None = None,
        lane: str = "control",
    ) -> Any:
        """Send a request to the coordinator of a group or transactional id, until it is answered.

        `verify` raises the errors in a response that has no single `error_code`.
        """

        async def attempt() -> Any:
            response = await self.send(await self.coordinator(kind, key), request, lane)
            if verify:
                verify(response)
            else:
                check(response.error_code, key)
            return response

        return await retrying(f"reach the coordinator of {key}", attempt, self.forget)

    def forget(self) -> None:
        """Have leaders and coordinators looked up again when next needed, at another broker."""
        self._forgotten_at = time.monotonic()
        self._coordinators.clear()
        self.session.view.rotate_sources()

    def _knows(self, topic: str, partition: int) -> bool:
        view = self.session.view
        oldest = max(self._forgotten_at - _FRESH_SECONDS, time.monotonic() - _LEADERS_MAX_AGE)
        return view.asked_at.get(topic, -inf) > oldest and partition in view.topics[topic].leaders

    async def _send(
        self, address: Address, request: Any, lane: str = "any", wait: float = 0
    ) -> Any:
        if (seconds := self._throttles.get((address, lane), 0) - time.monotonic()) > 0:
            await asyncio.sleep(seconds)
        on_loss = partial(self.losses.update, [lane])
        response = await self.session.pool.send(
            address, lane, request, wait=wait, timeout=self.timeout, on_loss=on_loss
        )
        if seconds := getattr(response, "throttle_time_ms", 0) / 1000:
            self._throttles[address, lane] = time.monotonic() + seconds
            self._on_throttle(_THROTTLED.get(request.API_KEY, "other"), seconds)
            self.on_own_throttle(seconds)
        return response
