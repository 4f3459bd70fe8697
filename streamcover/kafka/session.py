"""What a process's clients share: the connections, and the view of the cluster, kept up to date.

A broker that freezes closes no connection, so only a timeout would end a request to it. Kafka
itself notices much sooner, and drops the broker from its list. While any request is overdue, the
session therefore asks the other brokers for that list, and gives up the requests to a broker that
is no longer on it.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import suppress
from typing import Any, Final, TypeVar

from aiokafka import errors

from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.dialing import (
    Address,
    BrokerConnection,
    bootstrap_addresses,
    dial,
    sign_in_options,
)
from streamcover.kafka.errors import OtherCluster
from streamcover.kafka.hedging import first_to_succeed
from streamcover.kafka.pool import Pool
from streamcover.kafka.protocol import DescribeTopics, Fetch
from streamcover.kafka.view import METADATA_SOURCES, ClusterView, Metadata, Topic

T = TypeVar("T")
Send = Callable[[Address, Any], Awaitable[Any]]
"""Sends a request to an address, with the timeout of whoever is asking."""

_CONFIRMATION_SECONDS: Final = 2
_OVERDUE_SECONDS: Final = 0.5
_LONGEST_USUAL_WAIT: Final = 1
_WATCH_SECONDS: Final = 0.25
REDIAL_SECONDS: Final = 0.2
"""How long an address is left alone after an attempt to connect to it has failed."""


class Session:
    """The view outlasts `close`, so a client that connects again still knows every broker."""

    def __init__(self, settings: ConnectionSettings, client_id: str) -> None:
        self.settings = settings
        self.view = ClusterView(bootstrap_addresses(settings))
        self.pool = Pool(self._dial)
        self.connected = False
        self.newest_fetch_version = -1
        """The newest Fetch version of the broker last connected to, which shows its release."""
        self.refreshing: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        """Held while a topic's leaders are looked up, so that many readers share one answer."""
        self._client_id = settings.client_id or client_id
        self._options: dict[str, Any] | None = None
        self._tasks: set[asyncio.Task[Any]] = set()
        self._under_way: dict[asyncio.Timeout, tuple[int, float]] = {}
        """For each request to a known broker, that broker and when the answer is overdue."""
        self._watching: asyncio.Task[None] | None = None
        self._failed_dials: dict[Address, tuple[float, Exception]] = {}
        """For each address that could not be connected to, when that last happened and why."""

    def read_credentials(self) -> None:
        """Raises `CredentialError` for a file that is no use."""
        self._options = sign_in_options(self.settings)

    def close(self) -> None:
        self.connected, self._watching = False, None
        self.refreshing.clear()
        self._failed_dials.clear()
        for task in self._tasks:
            task.cancel()
        self.pool.close()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Run `work` until it ends or the session is closed. Its outcome need not be read."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
        return task

    async def ask(self, request: Any, send: Send) -> Any:
        """Send a request to one address after another, and return the first answer.

        The slower requests are left to finish. A broker that was only slow then counts as having
        answered, and is asked again in its turn.
        """
        tried: dict[asyncio.Task[Any], Address] = {}

        def attempts() -> Iterator[asyncio.Task[Any]]:
            for address in self.view.metadata_sources():
                tried[task := self.spawn(self._ask_one(address, request, send))] = address
                yield task

        try:
            winner = await first_to_succeed(attempts())
        except asyncio.CancelledError:
            for task in tried:
                task.cancel()
            raise
        if winner is None:
            raise _most_telling([task.exception() for task in tried if not task.cancelled()])
        self._note_unanswered(tried)
        return winner.result()

    async def describe(
        self, request: DescribeTopics, send: Send, *, confirmed: bool = False
    ) -> dict[str, Topic]:
        """Bring the view up to date, and return the topics as it then has them.

        A `confirmed` answer comes from two brokers, even if the first says nothing new.
        """
        view, asked_at = self.view, time.monotonic()
        view.rotate_sources()
        answer = Metadata.of(await self.ask(request, send))
        brokers = answer.brokers | view.brokers
        if len(brokers) > 1 and (confirmed or view.needs_confirming(answer)):
            answers = await self._ask_several(brokers, request, send)
            answer = view.agree(answers) if answers else answer
        self.connected = True
        return view.learn(answer, asked_at)

    async def while_listed(self, broker: int, exchange: Awaitable[T], wait: float, send: Send) -> T:
        """Await an exchange with a broker, unless the cluster gives that broker up first."""
        overdue_at = time.monotonic() + min(wait, _LONGEST_USUAL_WAIT) + _OVERDUE_SECONDS
        if self._watching is None or self._watching.done():
            self._watching = self.spawn(self._watch(send))
        try:
            async with asyncio.timeout(None) as limit:
                self._under_way[limit] = broker, overdue_at
                try:
                    return await exchange
                finally:
                    self._under_way.pop(limit, None)
        except TimeoutError:
            cause = f"broker {broker} does not answer, and the cluster no longer lists it"
            raise errors.KafkaConnectionError(cause) from None

    async def _watch(self, send: Send) -> None:
        """While requests are overdue, refresh the list of brokers and abandon those not on it."""
        asking: asyncio.Task[Any] | None = None
        while self._under_way:
            await asyncio.sleep(_WATCH_SECONDS)
            now = time.monotonic()
            for limit, (broker, overdue_at) in list(self._under_way.items()):
                if now < overdue_at:
                    continue
                if broker not in self.view.brokers:
                    del self._under_way[limit]
                    limit.reschedule(0)
                elif len(self.view.brokers) > 1 and (asking is None or asking.done()):
                    asking = self.spawn(self.describe(DescribeTopics([], rights=False), send))

    async def _ask_one(self, address: Address, request: Any, send: Send) -> Any:
        try:
            response = await send(address, request)
        except errors.KafkaConnectionError:
            self.view.note_silent(address)
            raise
        self.view.note_answered(address)
        return response

    async def _ask_several(
        self, brokers: dict[int, Address], request: DescribeTopics, send: Send
    ) -> dict[int, Metadata]:
        """Ask a few brokers at once, and return as soon as two have answered.

        Two answers are enough to expose one outdated broker, so a silent third causes no wait.
        """
        awake = [broker for broker, at in brokers.items() if not self.view.is_silent(at)]
        asked = {
            self.spawn(self._ask_one(brokers[broker], request, send)): broker
            for broker in awake[:METADATA_SOURCES]
        }
        answers: dict[int, Metadata] = {}
        waiting, deadline = set(asked), time.monotonic() + _CONFIRMATION_SECONDS
        while waiting and len(answers) < 2:
            done, waiting = await asyncio.wait(
                waiting, timeout=deadline - time.monotonic(), return_when=asyncio.FIRST_COMPLETED
            )
            if not done:
                self._note_unanswered({task: brokers[asked[task]] for task in waiting})
                break
            for task in done:
                with suppress(errors.KafkaError, asyncio.CancelledError):
                    answers[asked[task]] = Metadata.of(task.result())
        return answers

    def _note_unanswered(self, asked: dict[asyncio.Task[Any], Address]) -> None:
        for task, address in asked.items():
            if not task.done():
                self.view.note_silent(address)

    async def _dial(self, address: Address) -> BrokerConnection:
        """Connect, unless that has just failed, in which case the same error is raised at once.

        Every partition retries by itself. Without this rule, hundreds of them would flood a broker
        that is starting, or that refuses the password, with new connections and sign-ins.
        """
        if address in self._failed_dials:
            failed_at, failure = self._failed_dials[address]
            if time.monotonic() - failed_at < REDIAL_SECONDS:
                raise failure.with_traceback(None)
            del self._failed_dials[address]
        try:
            return await self._connect(address)
        except Exception as error:
            self._failed_dials[address] = time.monotonic(), error
            raise

    async def _connect(self, address: Address) -> BrokerConnection:
        self._options = self._options or sign_in_options(self.settings)
        connection = await dial(address, self._client_id, self._options)
        try:
            response = await connection.send(DescribeTopics([], rights=False))
            self.view.require_same_cluster(address, response.cluster_id)
        except BaseException:
            connection.abort()
            raise
        self.newest_fetch_version = connection.newest_version(Fetch.API_KEY)
        return connection


def _most_telling(failures: list[BaseException | None]) -> BaseException:
    """Pick the failure to report. Any other says more than that an address was unreachable."""
    return min(
        filter(None, failures),
        key=lambda e: isinstance(e, errors.KafkaConnectionError) - isinstance(e, OtherCluster),
        default=errors.IllegalStateError("the client has been closed"),
    )
