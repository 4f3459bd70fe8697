"""Passwords, tokens and certificates: read when they are needed, and kept out of messages."""

import asyncio
import inspect
import logging
import pkgutil
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from aiokafka.abc import AbstractTokenProvider
from aiokafka.protocol.admin import SaslAuthenticateRequest
from pydantic import SecretStr

from streamcover.errors import StreamcoverError

log = logging.getLogger(__name__)

SASL_EXCHANGE = "<SASL exchange>"
"""What a log shows in place of a sign-in."""

_BEARER_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")
_PROVIDER_SECONDS = 30


class CredentialError(StreamcoverError, OSError):
    """A secret cannot be read. It is an OSError, so that only one attempt to connect fails."""


def read_secret(source: Path | SecretStr, setting: str) -> str:
    """The secret itself, or the text of its file less the final line break."""
    if isinstance(source, SecretStr):
        return source.get_secret_value()
    # No message shows the path: it may be the secret, put in the wrong setting.
    try:
        secret = source.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except ValueError:
        problem = "is not UTF-8 text"
    else:
        if secret:
            return secret
        problem = "is empty"
    raise CredentialError(f"the file named by {setting} {problem}")


class Password(str):
    """A password that can be read again from its file, and that its repr does not show."""

    _source: Path | SecretStr

    @classmethod
    def of(cls, source: Path | SecretStr) -> Self:
        password = cls(read_secret(source, "sasl_password_file"))
        password._source = source
        return password

    def renewed(self) -> Self:
        """Read the password again, in case its file has been replaced."""
        return self.of(self._source)

    def __repr__(self) -> str:
        return "<password>"


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Gives aiokafka a token for each sign-in, from a file or from `module:attribute`."""

    def __init__(self, source: Path | str) -> None:
        self._provider: Any = None
        if isinstance(source, Path):
            self._setting = "sasl_token_file"
            self._fetch: Callable[[], Any] = lambda: read_secret(source, self._setting)
            self._checked(self._fetch())
        else:
            self._setting = "sasl_token_provider"
            self._provider = _load_provider(source)
            self._fetch = getattr(self._provider, "token", self._provider)

    async def token(self) -> str:
        try:
            async with asyncio.timeout(_PROVIDER_SECONDS):
                token = await asyncio.to_thread(self._fetch)
                if inspect.isawaitable(token):
                    token = await token
        except CredentialError:
            raise
        except Exception as error:
            failure = type(error).__name__
        else:
            return self._checked(token)
        # Only the type is kept: an identity provider's error may quote the client's secret.
        raise CredentialError(f"{self._setting} failed with {failure}")

    def extensions(self) -> dict[str, str]:
        return dict(getattr(self._provider, "extensions", dict)())

    def _checked(self, token: object) -> str:
        if isinstance(token, str) and _BEARER_TOKEN.fullmatch(token.strip()):
            return token.strip()
        raise CredentialError(
            f"{self._setting} gave no bearer token: it must give the token alone, as text"
        )


def _load_provider(name: str) -> Any:
    if not re.fullmatch(r"[\w.]+:[\w.]+", name):
        raise CredentialError("sasl_token_provider must have the form module:attribute")
    try:
        provider = pkgutil.resolve_name(name)
        if inspect.isclass(provider):
            provider = provider()
    except ModuleNotFoundError as error:
        problem = f"cannot be loaded: there is no module {error.name} on Python's path"
    except Exception as error:
        problem = f"cannot be loaded: {type(error).__name__}"
    else:
        if callable(getattr(provider, "token", provider)):
            return provider
        problem = "is neither a function nor an object with a token method"
    raise CredentialError(f"sasl_token_provider {name} {problem}")


def trusting(ca: Path | None) -> ssl.SSLContext:
    """A client's context that accepts the same authorities under every version of Python.

    Python 3.13 turns on OpenSSL's strict checks of a certificate's form. Authorities that Java and
    librdkafka accept fail those, such as one with no key usage extension.
    """
    context = ssl.create_default_context(cafile=ca)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


@dataclass(frozen=True)
class TlsFiles:
    """What a TLS context is made from."""

    ca: Path | None
    cert: Path | None
    key: Path | None
    key_password: Path | SecretStr | None
    check_hostname: bool

    def contents(self) -> list[bytes]:
        """The files as they are now."""
        files = {
            "ssl_ca_file": self.ca,
            "ssl_cert_file": self.cert,
            "ssl_key_file": self.key,
            "ssl_key_password_file": self.key_password,
        }
        return [_read(path, name) for name, path in files.items() if isinstance(path, Path)]

    def context(self) -> ssl.SSLContext:
        try:
            context = trusting(self.ca)
        except OSError:
            raise CredentialError(f"ssl_ca_file {self.ca} holds no PEM certificate") from None
        context.check_hostname = self.check_hostname
        if self.cert:
            self._add_identity(context, self.cert)
        return context

    def _add_identity(self, context: ssl.SSLContext, cert: Path) -> None:
        try:
            context.load_cert_chain(cert, self.key, self._password)
        except CredentialError:
            raise
        except (OSError, ValueError) as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                problem = "the key does not belong to the certificate"
            elif self.key_password:
                problem = "the key's password is wrong, or they are not a PEM certificate and key"
            else:
                problem = "they are not a PEM certificate and its key"
            raise CredentialError(f"cannot use ssl_cert_file and ssl_key_file: {problem}") from None

    def _password(self) -> str:
        # Without this callback OpenSSL would ask on the terminal.
        if self.key_password is None:
            raise CredentialError(
                "the client key is encrypted: set ssl_key_password or ssl_key_password_file"
            )
        return read_secret(self.key_password, "ssl_key_password_file")


def _read(path: Path, setting: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        problem = error.strerror
    raise CredentialError(f"the file named by {setting} cannot be read: {problem}")


class RenewedContext(ssl.SSLContext):
    """Opens each connection with the certificates that the files hold at that moment."""

    _files: TlsFiles
    _contents: list[bytes]
    _current: ssl.SSLContext

    @classmethod
    def of(cls, files: TlsFiles) -> Self:
        context = cls(ssl.PROTOCOL_TLS_CLIENT)
        context._files, context._contents = files, files.contents()
        context._current = files.context()
        return context

    def wrap_bio(self, *args: Any, **options: Any) -> ssl.SSLObject:
        try:
            if (contents := self._files.contents()) != self._contents:
                self._current, self._contents = self._files.context(), contents
        except CredentialError as error:
            # A certificate and its key are seldom replaced in the same instant.
            log.warning("keeping the previous certificates: %s", error)
        return self._current.wrap_bio(*args, **options)


def hide_sasl_in_logs() -> None:
    """At debug level aiokafka logs every request, and a SASL request is the secret itself."""
    logging.getLogger("aiokafka.conn").addFilter(_without_sasl)


def _without_sasl(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(
            SASL_EXCHANGE
            if getattr(argument, "API_KEY", None) == SaslAuthenticateRequest.API_KEY
            else argument
            for argument in record.args
        )
    return True
