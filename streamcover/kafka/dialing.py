"""Opens a connection to a broker and signs in, at whichever of its host's addresses answers."""

import asyncio
import ipaddress
import socket
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import inf
from typing import Any, Final, NamedTuple, Self

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, get_ip_port_afi
from aiokafka.protocol.admin import SaslAuthenticateRequest

from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.credentials import Password
from streamcover.kafka.errors import NoCommonVersion
from streamcover.kafka.hedging import first_to_succeed
from streamcover.kafka.protocol import SignIn

_SESSION_SHARE: Final = 0.75
_KEEPALIVE: Final = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_READ_AHEAD_BYTES: Final = 2**22
"""With a smaller buffer, asyncio pauses and resumes reading many times in each large answer."""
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
    """A connection that leaves timeouts to its caller. `options` come from `sign_in_options`."""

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
                with suppress(AttributeError, OSError):  # Some systems lack some of these options.
                    endpoint.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, SaslAuthenticateRequest):
            return self._sign_in(request)
        try:
            return super().send(request, expect_response)
        except (NotImplementedError, errors.IncompatibleBrokerVersion) as error:
            address = Address(self.host, self.port)
            raise NoCommonVersion(address, request, self._versions.get(request.API_KEY)) from error

    def newest_version(self, api_key: int) -> int:
        """The newest version of a request that the broker takes."""
        return int(self._versions.get(api_key, (-1, -1))[1])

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


class _ContextForHost(ssl.SSLContext):
    """Checks the certificate against a host's name, though the connection goes to an IP address."""

    _context: ssl.SSLContext
    _host: str

    @classmethod
    def of(cls, context: ssl.SSLContext, host: str) -> Self:
        named = cls(ssl.PROTOCOL_TLS_CLIENT)
        named._context, named._host = context, host
        return named

    def wrap_bio(self, *args: Any, **options: Any) -> ssl.SSLObject:
        options["server_hostname"] = self._host
        return self._context.wrap_bio(*args, **options)


async def dial(address: Address, client_id: str, options: Mapping[str, Any]) -> BrokerConnection:
    """Connect to the first of the host's addresses to complete a sign-in. There is no timeout."""
    if context := options.get("ssl_context"):
        options = {**options, "ssl_context": _ContextForHost.of(context, address.host)}
    tried: dict[asyncio.Task[None], BrokerConnection] = {}

    def attempts(hosts: list[str]) -> Iterator[asyncio.Task[None]]:
        for host in hosts:
            connection = BrokerConnection(Address(host, address.port), client_id, options)
            tried[task := asyncio.create_task(connection.connect())] = connection
            yield task

    try:
        if winner := await first_to_succeed(attempts(await _resolve(address))):
            return tried.pop(winner)
        failures = [failure for task in tried if (failure := task.exception())]
        # The error from an address that was reached explains more than a failure to reach one.
        raise min(failures, key=lambda failure: type(failure) in (OSError, ConnectionRefusedError))
    finally:
        for task, connection in tried.items():
            task.cancel()
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
            connection.abort()


async def _resolve(address: Address) -> list[str]:
    with suppress(ValueError):
        return [str(ipaddress.ip_address(address.host))]
    found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(endpoint[0]) for *_, endpoint in found))
