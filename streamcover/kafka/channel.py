"""One connection to one broker, kept usable through throttling, idleness and SASL expiry."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from math import inf
from typing import Any, Final

from aiokafka import errors

from streamcover.kafka.dialing import Address, BrokerConnection
from streamcover.kafka.errors import NoCommonVersion, OtherCluster

PATIENCE_SECONDS: Final = 2
"""The least wait for an answer, before the request is repeated on another connection."""
_MAX_IDLE_SECONDS: Final = 120
"""A connection that has been idle for longer is not used. Load balancers drop one after 240 s."""


class Channel:
    """Carries one request at a time, and replaces its connection when that is no longer usable."""

    def __init__(
        self,
        address: Address,
        dial: Callable[[Address], Awaitable[BrokerConnection]],
        on_failure: Callable[[], None],
    ) -> None:
        """`on_failure` is called whenever a connection breaks or falls silent under a request."""
        self.throttled_until = -inf
        self._address, self._dial, self._on_failure = address, dial, on_failure
        self._connection: BrokerConnection | None = None
        self._used_at = -inf
        self._slowest = 0.0
        self._closed = False

    async def send(
        self, request: Any, wait: float, timeout: float, on_loss: Callable[[], None]
    ) -> Any:
        """Send a request that is safe to repeat. The broker may hold it for `wait` seconds.

        A proxy can forget a connection and tell neither end. So the first attempt gets a few times
        as long as answers have lately taken. The second gets a new connection, and all of
        the timeout.

        `on_loss` is called each time that the request was sent and its answer was not read, also
        because the caller was cancelled. The broker may still act on such a request.
        """
        if (throttle := self.throttled_until - time.monotonic()) > 0:
            await asyncio.sleep(throttle)
        connection = self._reusable(wait) or await self._open(timeout)
        patience = min(max(PATIENCE_SECONDS, 4 * self._slowest), timeout)
        with suppress(errors.KafkaConnectionError):
            return await self._exchange(connection, request, wait, patience, on_loss)
        return await self._exchange(await self._open(timeout), request, wait, timeout, on_loss)

    def close(self) -> None:
        self._closed = True
        self.disconnect()

    def _reusable(self, wait: float) -> BrokerConnection | None:
        """The present connection, if it can carry a request that the broker may hold for `wait`.

        During a long wait, a dead connection cannot be told from a live one. Such a request
        therefore reuses a connection only if that has answered within the last second.
        """
        connection, now = self._connection, time.monotonic()
        longest_idle = _MAX_IDLE_SECONDS if wait < PATIENCE_SECONDS else 1
        usable = connection and connection.connected() and now < connection.renew_at
        return connection if usable and now - self._used_at < longest_idle else None

    async def _open(self, timeout: float) -> BrokerConnection:
        self.disconnect()
        try:
            if not self._closed:
                async with asyncio.timeout(timeout):
                    self._connection = connection = await self._dial(self._address)
        except (OtherCluster, NoCommonVersion):
            raise
        # A server that is not Kafka can make aiokafka fail in any way at all.
        except Exception as error:
            cause = f"cannot connect to {self._address}: {error!r}"
            raise errors.KafkaConnectionError(cause) from error
        if self._closed:
            self.disconnect()
            raise errors.IllegalStateError("the client has been closed")
        return connection

    async def _exchange(
        self,
        connection: BrokerConnection,
        request: Any,
        wait: float,
        patience: float,
        on_loss: Callable[[], None],
    ) -> Any:
        began = time.monotonic()
        try:
            async with asyncio.timeout(wait + patience):
                response = await connection.send(request)
        except asyncio.CancelledError:
            self.disconnect()  # Otherwise the next request would wait behind this one.
            on_loss()
            raise
        except (TimeoutError, errors.KafkaConnectionError, errors.CorrelationIdError) as error:
            self.disconnect()
            on_loss()
            self._on_failure()
            silent = isinstance(error, TimeoutError)
            fault = f"did not answer within {wait + patience:.3g} s" if silent else "hung up"
            raise errors.KafkaConnectionError(f"{self._address} {fault}") from error
        self._used_at = now = time.monotonic()
        self._slowest = max(now - began - wait, 0.9 * self._slowest)
        # The broker has answered, and reads nothing more from this connection for that long.
        if throttle := getattr(response, "throttle_time_ms", 0):
            self.throttled_until = now + throttle / 1000
        return response

    def disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.abort()
