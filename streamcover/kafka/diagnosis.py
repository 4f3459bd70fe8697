"""Finds out why a cluster cannot be reached, and says what to change."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors
from aiokafka.protocol.admin import SaslHandShakeRequest
from aiokafka.protocol.metadata import MetadataRequest

from streamcover.errors import StreamcoverError
from streamcover.kafka.connection import CLIENT_ID, ConnectionSettings
from streamcover.kafka.credentials import CredentialError
from streamcover.kafka.dialing import (
    Address,
    BrokerConnection,
    bootstrap_addresses,
    dial,
    read_closing_error,
    sign_in_options,
)
from streamcover.kafka.errors import NoCommonVersion

# OpenSSL's X509_V_ERR_* codes.
_OUT_OF_DATE = (9, 10)
_WRONG_NAME = (62, 64)
# A server that is not Kafka can make aiokafka fail in any way at all.
_FAILURES = Exception


class ConnectionProblem(StreamcoverError):
    """The cluster cannot be used. `retriable` says whether the problem may pass by itself."""

    def __init__(self, message: str, *, retriable: bool = False) -> None:
        super().__init__(message)
        self.retriable = retriable


async def diagnose(
    settings: ConnectionSettings, *, timeout: float = 10
) -> ConnectionProblem | None:
    """Sign in to the cluster. Return what is wrong, or None if one of its brokers can be used."""
    try:
        options = sign_in_options(settings)
    except CredentialError as error:
        return ConnectionProblem(str(error))
    addresses = bootstrap_addresses(settings)
    brokers = await _any_of([_Probe(settings, options, a, timeout) for a in addresses])
    if isinstance(brokers, ConnectionProblem):
        return brokers
    if set(brokers) & set(addresses):
        return None
    outcome = await _any_of([_Probe(settings, options, a, timeout) for a in brokers])
    if isinstance(outcome, ConnectionProblem):
        return ConnectionProblem(
            f"{settings.bootstrap_servers} answers, but sends clients on to an address that "
            f"does not (see the brokers' advertised.listeners): {outcome}",
            retriable=outcome.retriable,
        )
    return None


async def identify(
    settings: ConnectionSettings, address: Address, *, timeout: float = 10
) -> str | ConnectionProblem | None:
    """The id of the cluster at one address if it has one, or else what is wrong there."""
    probe = _Probe(settings, sign_in_options(settings), address, timeout)
    outcome = await probe.run()
    return outcome if isinstance(outcome, ConnectionProblem) else probe.cluster_id


async def _any_of(probes: list["_Probe"]) -> list[Address] | ConnectionProblem:
    tasks = [asyncio.create_task(probe.run()) for probe in probes]
    try:
        for next_done in asyncio.as_completed(tasks):
            if isinstance(outcome := await next_done, list):
                return outcome
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    problems = [p for task in tasks if isinstance(p := task.result(), ConnectionProblem)]
    lasting = [problem for problem in problems if not problem.retriable]
    return lasting[0] if lasting else ConnectionProblem(str(problems[0]), retriable=True)


class _Probe:
    """Finds out what is wrong at one address. Secrets go only over the configured protocol."""

    def __init__(
        self,
        settings: ConnectionSettings,
        options: dict[str, Any],
        address: Address,
        timeout: float,
    ) -> None:
        self._settings = settings
        self._options, self._address, self._timeout = options, address, timeout
        self._host, self._name = address.host, str(address)
        self.cluster_id: str | None = None

    async def run(self) -> list[Address] | ConnectionProblem:
        """The addresses of the cluster's brokers, or the reason for not having them."""
        signed_in = False
        try:
            async with self._connect(**self._options) as connection:
                signed_in = True
                metadata = await connection.send(MetadataRequest([]))
        except NoCommonVersion as error:
            return ConnectionProblem(str(error))
        except _FAILURES as error:
            cause = error.__cause__ if isinstance(error.__cause__, ssl.SSLError) else error
            return (
                self._unreachable(cause)
                or self._bad_certificate(cause)
                or await self._bad_sign_in(cause)
                or await (self._dropped() if signed_in else self._wrong_protocol())
            )
        self.cluster_id = getattr(metadata, "cluster_id", None)
        if metadata.brokers:
            return [Address(host, port) for _, host, port, *_ in metadata.brokers]
        return ConnectionProblem(f"{self._name} lists no broker yet", retriable=True)

    @asynccontextmanager
    async def _connect(self, **options: Any) -> AsyncIterator[BrokerConnection]:
        async with asyncio.timeout(self._timeout):
            connection = await dial(self._address, self._settings.client_id or CLIENT_ID, options)
            try:
                yield connection
            finally:
                connection.abort()

    def _unreachable(self, error: BaseException) -> ConnectionProblem | None:
        if isinstance(error, socket.gaierror):
            message = f"the host name {self._host} is not known: check bootstrap_servers"
        elif isinstance(error, TimeoutError):
            message = (
                f"{self._name} did not answer within {self._timeout:g} s: "
                "check bootstrap_servers, and any firewall on the way"
            )
        elif isinstance(error, CredentialError):
            message = str(error)
        elif isinstance(error, ConnectionRefusedError) or type(error) is OSError:
            unroutable = type(error) is OSError and error.errno
            what = f"cannot be reached ({error})" if unroutable else "refused the connection"
            message = f"{self._name} {what}: start Kafka there, or correct bootstrap_servers"
        else:
            return None
        return ConnectionProblem(message, retriable=True)

    def _bad_certificate(self, error: BaseException) -> ConnectionProblem | None:
        if isinstance(error, ssl.SSLCertVerificationError):
            if error.verify_code in _WRONG_NAME:
                fault = f"is not for the host name {self._host}: use a name that it lists"
            elif error.verify_code in _OUT_OF_DATE:
                fault = f"is out of date ({error.verify_message}): renew it, or check the clock"
            else:
                fault = (
                    f"is not trusted ({error.verify_message}): "
                    "set ssl_ca_file to the authority that signed it"
                )
            return ConnectionProblem(f"the certificate of {self._name} {fault}")
        reason = str(getattr(error, "reason", ""))
        if "ALERT" in reason and ("CERTIFICATE" in reason or "UNKNOWN_CA" in reason):
            return ConnectionProblem(f"{self._name} {self._client_certificate_fault()}")
        return None

    def _client_certificate_fault(self) -> str:
        if self._settings.ssl_cert_file:
            return (
                "refused the client certificate: "
                "ssl_cert_file must be in date and signed by an authority that the broker trusts"
            )
        return "requires a client certificate: set ssl_cert_file and ssl_key_file"

    async def _bad_sign_in(self, error: BaseException) -> ConnectionProblem | None:
        mechanism = self._settings.sasl_mechanism
        if isinstance(error, errors.IllegalSaslStateError):
            protocol = "SSL" if self._settings.uses_tls else "PLAINTEXT"
            fault = f"does not use SASL: set security_protocol to {protocol}"
        elif isinstance(error, errors.UnsupportedSaslMechanismError):
            offered = " or ".join(await self._mechanisms()) or "one that it does"
            fault = f"does not offer {mechanism}: set sasl_mechanism to {offered}"
        elif isinstance(error, errors.SaslAuthenticationFailed):
            fault = self._credentials_fault()
        else:
            return None
        return ConnectionProblem(f"{self._name} {fault}")

    def _credentials_fault(self) -> str:
        settings = self._settings
        if settings.sasl_mechanism == "OAUTHBEARER":
            return "refused the OAUTHBEARER token: check its expiry, issuer, audience and scope"
        return (
            f"refused the user name or password of {settings.sasl_username!r} "
            f"under {settings.sasl_mechanism}: check sasl_username and the password"
        )

    async def _dropped(self) -> ConnectionProblem:
        """The broker spoke Kafka, then hung up at the first real request."""
        if not self._settings.uses_sasl and (offered := await self._mechanisms()):
            protocol = "SASL_SSL" if self._settings.uses_tls else "SASL_PLAINTEXT"
            return ConnectionProblem(
                f"{self._name} requires SASL: set security_protocol to {protocol} "
                f"and sasl_mechanism to {' or '.join(offered)}"
            )
        return ConnectionProblem(f"{self._name} closed the connection", retriable=True)

    async def _wrong_protocol(self) -> ConnectionProblem:
        sasl = self._settings.uses_sasl
        if self._settings.uses_tls and await self._speaks_plaintext():
            return ConnectionProblem(
                f"{self._name} does not use TLS: use the broker's TLS port, "
                f"or set security_protocol to {'SASL_PLAINTEXT' if sasl else 'PLAINTEXT'}"
            )
        if not await self._speaks_tls():
            message = f"{self._name} does not answer as Kafka does: check bootstrap_servers"
            return ConnectionProblem(message, retriable=True)
        if not self._settings.uses_tls:
            protocol = "SASL_SSL" if sasl else "SSL"
            return ConnectionProblem(
                f"{self._name} expects TLS: set security_protocol to {protocol}"
            )
        return ConnectionProblem(
            f"{self._name} hung up after the TLS handshake; "
            f"most likely it {self._client_certificate_fault()}",
            retriable=True,
        )

    async def _mechanisms(self) -> list[str]:
        """The listener's SASL mechanisms, which it lists when asked for one that it lacks."""
        protocol = "SSL" if self._settings.uses_tls else "PLAINTEXT"
        context = self._options.get("ssl_context")
        try:
            async with self._connect(security_protocol=protocol, ssl_context=context) as connection:
                response = await connection.send(SaslHandShakeRequest("NONE"))
        except _FAILURES:
            return []
        return sorted(response.enabled_mechanisms)

    async def _speaks_plaintext(self) -> bool:
        try:
            async with self._connect():
                return True
        except _FAILURES:
            return False

    async def _speaks_tls(self) -> bool:
        # Nothing is sent after this handshake, so it does not matter who answers.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        try:
            async with asyncio.timeout(self._timeout):
                _, writer = await asyncio.open_connection(*self._address, ssl=context)
        except OSError as error:
            return "ALERT" in str(getattr(error, "reason", ""))
        read_closing_error(writer._protocol)  # type: ignore[attr-defined]
        writer.transport.abort()
        return True
