"""One connection to one broker, kept usable through throttling, idleness and SASL expiry."""

import asyncio
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import inf
from typing import Any, Final, NamedTuple

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, get_ip_port_afi
from aiokafka.protocol.admin import SaslAuthenticateRequest

from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.credentials import Password
from streamcover.kafka.protocol import SignIn

PATIENCE_SECONDS: Final = 2
"""The least wait for an answer on a used connection, before the request goes out on a new one."""
_MAX_IDLE_SECONDS: Final = 120
"""Below the idle timeouts of the common load balancers, which start at 240 s."""
_SESSION_SHARE: Final = 0.75
_KEEPALIVE: Final = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_READ_AHEAD_BYTES: Final = 2**22
"""With less, asyncio stops and starts reading many times in each large answer."""
_NO_TIMEOUT_MS: Final = 10**10


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def bootstrap_addresses(settings: ConnectionSettings) -> list[Address]:
    return [Address(*get_ip_port_afi(server)[:2]) for server in settings.servers]


def sign_in_options(settings: ConnectionSettings) -> dict[str, Any]:
    """Raises `CredentialError` for a file that is no use. Each sign-in reads the files again."""
    return settings._sign_in_options()


def read_closing_error(protocol: Any) -> None:
    """Keep asyncio from logging the error that ends a stream as one that was never retrieved.

    A stream's protocol gives that error to the reader, and also puts it in a future that only
    `wait_closed` reads. The protocol's finalizer is meant to read it too, but the garbage collector
    can finalize the future first.
    """
    protocol._closed.add_done_callback(lambda closed: closed.cancelled() or closed.exception())


class BrokerConnection(AIOKafkaConnection):  # type: ignore[misc]
    """Has no timeouts of its own. `options` are those that `sign_in_options` gives."""

    def __init__(self, address: Address, client_id: str, options: Mapping[str, Any]) -> None:
        # aiokafka would keep the password that it was first given.
        fresh = {k: v.renewed() if isinstance(v, Password) else v for k, v in options.items()}
        super().__init__(*address, client_id=client_id, request_timeout_ms=_NO_TIMEOUT_MS, **fresh)
        self.renew_at = inf
        """When the SASL session nears its end. A broker hangs up on the first request after it."""
        self._by_token = options.get("sasl_mechanism") == "OAUTHBEARER"
        self._transport: asyncio.WriteTransport | None = None

    async def connect(self) -> None:
        try:
            reader, writer = await super().connect()
        finally:
            # A broker can refuse our certificate after the stream has opened.
            if self._protocol is not None:
                read_closing_error(self._protocol)
        reader._limit = _READ_AHEAD_BYTES
        self._transport = writer.transport
        if (endpoint := writer.get_extra_info("socket")) is not None:
            endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _KEEPALIVE.items():
                with suppress(AttributeError, OSError):  # Not every system has each.
                    endpoint.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, SaslAuthenticateRequest):
            return self._sign_in(request)
        return super().send(request, expect_response)

    def abort(self) -> None:
        """Close at once, and drop what has not been sent."""
        if self._transport is not None:
            self._transport.abort()
        self.close()

    async def _sign_in(self, request: SaslAuthenticateRequest) -> Any:
        asked = time.monotonic()
        response = await super().send(SignIn(request))
        if self._by_token and not response.error_code and response.sasl_auth_bytes:
            # RFC 7628 sends the refusal as a challenge, which aiokafka takes for success.
            raise errors.SaslAuthenticationFailed("the token was refused")
        if response.session_lifetime_ms > 0:
            self.renew_at = asked + _SESSION_SHARE * response.session_lifetime_ms / 1000
        return response


class Channel:
    """Carries one request at a time, and opens a new connection whenever the last will not do."""

    def __init__(
        self,
        address: Address,
        dial: Callable[[Address], BrokerConnection],
        timeout: float,
        on_loss: Callable[[], None],
    ) -> None:
        """`on_loss` is told of each request that got no answer. The broker may still act on it."""
        self.throttled_until = -inf
        self._address, self._dial, self._timeout, self._on_loss = address, dial, timeout, on_loss
        self._connection: BrokerConnection | None = None
        self._turn = asyncio.Lock()
        self._used_at = -inf
        self._slowest = 0.0
        self._closed = False

    async def send(self, request: Any, wait: float = 0) -> Any:
        """Send a request that is safe to repeat. The broker may hold it for `wait` seconds.

        A proxy can forget a connection and tell neither end. So a used connection gets a few times
        as long as answers have lately taken, and only a new one gets the whole timeout.
        """
        async with self._turn:
            if (throttle := self.throttled_until - time.monotonic()) > 0:
                await asyncio.sleep(throttle)
            if connection := self._reusable(wait):
                patience = min(max(PATIENCE_SECONDS, 4 * self._slowest), self._timeout)
                with suppress(errors.KafkaConnectionError):
                    return await self._exchange(connection, request, wait, patience)
            return await self._exchange(await self._open(), request, wait, self._timeout)

    def drop_if_idle(self) -> None:
        if not self._turn.locked():
            self._drop()

    def close(self) -> None:
        self._closed = True
        self._drop()

    def _reusable(self, wait: float) -> BrokerConnection | None:
        """Silence says nothing during a long wait, so that needs a connection known to work."""
        connection, now = self._connection, time.monotonic()
        longest_idle = _MAX_IDLE_SECONDS if wait < PATIENCE_SECONDS else 1
        usable = connection and connection.connected() and now < connection.renew_at
        return connection if usable and now - self._used_at < longest_idle else None

    async def _open(self) -> BrokerConnection:
        self._drop()
        try:
            if not self._closed:
                async with asyncio.timeout(self._timeout):
                    self._connection = connection = self._dial(self._address)
                    await connection.connect()
        # A server that is not Kafka can make aiokafka fail in any way at all.
        except Exception as error:
            self._drop()
            cause = f"cannot connect to {self._address}: {error!r}"
            raise errors.KafkaConnectionError(cause) from error
        if self._closed:
            self._drop()
            raise errors.IllegalStateError("the client has been closed")
        return connection

    async def _exchange(
        self, connection: BrokerConnection, request: Any, wait: float, patience: float
    ) -> Any:
        began = time.monotonic()
        try:
            async with asyncio.timeout(wait + patience):
                response = await connection.send(request)
        except (TimeoutError, errors.KafkaConnectionError, errors.CorrelationIdError) as error:
            self._drop()
            self._on_loss()
            silent = isinstance(error, TimeoutError)
            fault = f"did not answer within {wait + patience:.3g} s" if silent else "hung up"
            raise errors.KafkaConnectionError(f"{self._address} {fault}") from error
        self._used_at = now = time.monotonic()
        self._slowest = max(now - began - wait, 0.9 * self._slowest)
        # The broker has answered, and reads nothing more from this connection for that long.
        if throttle := getattr(response, "throttle_time_ms", 0):
            self.throttled_until = now + throttle / 1000
        return response

    def _drop(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.abort()
