"""How to reach a Kafka cluster."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from streamcover.kafka.credentials import (
    Password,
    RenewedContext,
    TlsFiles,
    Tokens,
    hide_sasl_in_logs,
)
from streamcover.text import quoted

CLIENT_ID = "streamcover"

_ADDRESS = re.compile(r"(?:\[[0-9A-Fa-f:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)(?::([0-9]{1,5}))?")
_PASSWORD = ("sasl_password", "sasl_password_file")
_TOKEN = ("sasl_token_file", "sasl_token_provider")
_KEY_PASSWORD = ("ssl_key_password", "ssl_key_password_file")
_SASL = ("sasl_mechanism", "sasl_username", *_PASSWORD, *_TOKEN)
_TLS = ("ssl_ca_file", "ssl_cert_file", "ssl_key_file", *_KEY_PASSWORD)


class ConnectionSettings(BaseModel):
    """Where the cluster is, and how to sign in to it."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    bootstrap_servers: str = Field(
        default="localhost:9092",
        description="Contact these Kafka brokers first. Write them as host:port,host:port.",
    )
    client_id: str | None = Field(
        default=None,
        max_length=255,
        description="Use this as Kafka's client.id, which the brokers' quotas and logs go by. If "
        "it is unset, the service uses its group_id.",
    )
    client_rack: str | None = Field(
        default=None,
        max_length=255,
        description="Use this as Kafka's client.rack. If the brokers have a "
        "replica.selector.class, engines and subscribers read new records from a broker in this "
        "rack.",
    )
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = Field(
        default="PLAINTEXT", description="Speak this protocol to the brokers. SSL means TLS."
    )
    ssl_ca_file: Path | None = Field(
        default=None,
        description="Trust the PEM certificates in this file when connecting to brokers. If it is "
        "unset, the system's are trusted.",
    )
    ssl_cert_file: Path | None = Field(
        default=None,
        description="For mutual TLS, show the brokers the PEM certificate and chain in this file.",
    )
    ssl_key_file: Path | None = Field(
        default=None,
        description="This file holds the PEM key for `ssl_cert_file`, unless that file holds the "
        "key too.",
    )
    ssl_key_password: SecretStr | None = Field(
        default=None,
        description="This password unlocks the client's TLS key, if that is encrypted.",
    )
    ssl_key_password_file: Path | None = Field(
        default=None, description="Read `ssl_key_password` from this file."
    )
    ssl_check_hostname: bool = Field(
        default=True, description="Require that a broker's certificate names its host."
    )
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = (
        Field(
            default=None,
            description="Sign in to the brokers with this mechanism, under SASL_SSL or "
            "SASL_PLAINTEXT.",
        )
    )
    sasl_username: str | None = Field(
        default=None,
        min_length=1,
        description="With PLAIN or SCRAM, sign in to the brokers as this user.",
    )
    sasl_password: SecretStr | None = Field(
        default=None, description="With PLAIN or SCRAM, sign in to the brokers with this password."
    )
    sasl_password_file: Path | None = Field(
        default=None, description="Read `sasl_password` from this file."
    )
    sasl_token_file: Path | None = Field(
        default=None, description="With OAUTHBEARER, read the token from this file at each sign-in."
    )
    sasl_token_provider: str | None = Field(
        default=None,
        description="With OAUTHBEARER, call this Python function for a token. Write it as "
        "module:attribute.",
    )

    @property
    def servers(self) -> list[str]:
        """The bootstrap servers, one by one."""
        return [server.strip() for server in self.bootstrap_servers.split(",") if server.strip()]

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments that every aiokafka consumer, producer and admin client takes.

        Each call reads the files afresh, and raises `CredentialError` for one that is no use.
        """
        if self.uses_sasl:
            hide_sasl_in_logs()
        named = {"client_id": self.client_id} if self.client_id else {}
        return {"bootstrap_servers": self.servers, **named, **self._sign_in_options()}

    def _sign_in_options(self) -> dict[str, Any]:
        """The keyword arguments for one aiokafka connection. Only this package uses them."""
        options: dict[str, Any] = {"security_protocol": self.security_protocol}
        if self.uses_tls:
            options["ssl_context"] = RenewedContext.of(self._tls_files())
        if self.uses_sasl:
            options |= self._sasl_options()
        return options

    def _tls_files(self) -> TlsFiles:
        return TlsFiles(
            ca=self.ssl_ca_file,
            cert=self.ssl_cert_file,
            key=self.ssl_key_file,
            key_password=self.ssl_key_password_file or self.ssl_key_password,
            check_hostname=self.ssl_check_hostname,
        )

    def _sasl_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"sasl_mechanism": self.sasl_mechanism}
        if tokens := self.sasl_token_file or self.sasl_token_provider:
            options["sasl_oauth_token_provider"] = Tokens(tokens)
        if password := self.sasl_password_file or self.sasl_password:
            options["sasl_plain_username"] = self.sasl_username
            options["sasl_plain_password"] = Password.of(password)
        return options

    @field_validator("security_protocol", "sasl_mechanism", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.strip().upper() if isinstance(value, str) else value

    @field_validator("client_id", "client_rack")
    @classmethod
    def _printable_or_unset(cls, value: str | None) -> str | None:
        if value and not value.isprintable():
            raise ValueError("it may hold only printable characters")
        return value or None

    @model_validator(mode="after")
    def _connection_is_consistent(self) -> Self:
        problems = [*self._address_problems(), *self._tls_problems(), *self._sasl_problems()]
        if problems:
            raise ValueError("; ".join(problems))
        return self

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name)]

    def _address_problems(self) -> Iterator[str]:
        if "@" in self.bootstrap_servers:
            yield "bootstrap_servers takes no credentials: use sasl_username and sasl_password"
            return
        if not self.servers:
            yield "bootstrap_servers names no broker"
        for server in self.servers:
            match = _ADDRESS.fullmatch(server)
            if "://" in server:
                yield f"bootstrap_servers takes host:port with no scheme, not {quoted(server)}"
            elif not match or not 0 < int(match[1] or 9092) < 65536:
                yield f"bootstrap_servers has {quoted(server)}, which is not host:port"

    def _tls_problems(self) -> Iterator[str]:
        if not self.uses_tls:
            wanted = "SASL_SSL" if self._given(*_SASL) or self.uses_sasl else "SSL"
            yield from self._unused(self._given(*_TLS), wanted)
        elif not self.ssl_cert_file:
            for name in self._given("ssl_key_file", *_KEY_PASSWORD):
                yield f"{name} needs ssl_cert_file"
        elif len(self._given(*_KEY_PASSWORD)) > 1:
            yield "set only one of ssl_key_password and ssl_key_password_file"

    def _sasl_problems(self) -> Iterator[str]:
        if not self.uses_sasl:
            yield from self._unused(self._given(*_SASL), "SASL_SSL or SASL_PLAINTEXT")
            return
        mechanism = self.sasl_mechanism
        if mechanism is None:
            yield (
                f"{self.security_protocol} needs sasl_mechanism: "
                "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER"
            )
            return
        by_token = mechanism == "OAUTHBEARER"
        sources = _TOKEN if by_token else _PASSWORD
        for name in self._given(*(("sasl_username", *_PASSWORD) if by_token else _TOKEN)):
            yield f"{mechanism} does not use {name}"
        if not by_token and not self.sasl_username:
            yield f"{mechanism} needs sasl_username"
        if not self._given(*sources):
            yield f"{mechanism} needs {' or '.join(sources)}"
        elif len(self._given(*sources)) > 1:
            yield f"set only one of {' and '.join(sources)}"

    def _unused(self, names: list[str], wanted: str) -> Iterator[str]:
        if names:
            yield (
                f"{', '.join(names)} would be ignored under security_protocol "
                f"{self.security_protocol}: set it to {wanted}"
            )
