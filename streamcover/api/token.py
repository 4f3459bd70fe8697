"""Checks the bearer token, and reads its file again at most once a second."""

import hashlib
import hmac
import logging
import re
import time
from functools import lru_cache
from typing import Final

from streamcover.api.models import RequestRefused
from streamcover.kafka.credentials import CredentialError, read_secret
from streamcover.service.settings import ServiceSettings

log = logging.getLogger(__name__)

_REREAD_SECONDS: Final = 1
_SENDABLE: Final = re.compile(r"[!-~]{1,4096}")


class Token:
    """Keeps only a digest, so that comparing takes the same time whatever the token's length."""

    def __init__(self, settings: ServiceSettings) -> None:
        """Raises CredentialError."""
        self._settings = settings
        self._digest: bytes | None = self._read()
        self._read_at = time.monotonic()

    @property
    def peer_key(self) -> bytes:
        """The key with which replicas sign their messages to each other."""
        return _stretch(self._current(), self._settings.group_id)

    def require(self, authorization: str) -> None:
        digest = self._current()
        scheme, _, offered = authorization.partition(" ")
        matches = hmac.compare_digest(_digest(offered.strip()), digest)
        if not matches or scheme.lower() != "bearer":
            raise RequestRefused("unauthorized", "Send the token as `Authorization: Bearer TOKEN`.")

    def _current(self) -> bytes:
        self._refresh()
        if self._digest is None:
            raise RequestRefused("unavailable", "The service cannot read its token: see its log.")
        return self._digest

    def _refresh(self) -> None:
        if time.monotonic() - self._read_at < _REREAD_SECONDS:
            return
        self._read_at = time.monotonic()
        try:
            self._digest = self._read()
        except CredentialError as error:
            if self._digest is not None:
                log.error("the query API refuses all requests: %s", error)
            self._digest = None

    def _read(self) -> bytes:
        source = self._settings.api_token_file or self._settings.api_token
        token = read_secret(source, "api_token_file").strip() if source else ""
        if not _SENDABLE.fullmatch(token):
            raise CredentialError("the API's token must be 1 to 4096 visible ASCII characters")
        return _digest(token)


@lru_cache(maxsize=4)
def _stretch(digest: bytes, group: str) -> bytes:
    """Derive the key slowly, since whoever sees a signature can test guesses against it."""
    return hashlib.scrypt(digest, salt=f"streamcover peers {group}".encode(), n=2**14, r=8, p=1)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="surrogatepass")).digest()
