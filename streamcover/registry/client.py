"""Asks a Schema Registry for schemas. Compiling them needs the `registry` extra.

Reading takes only two GET requests, so they are made with aiohttp, which the service has anyway.
Every failure is one of two kinds, and telling them apart is this module's job. If the registry is
at fault, `RegistryDown` is raised and the input waits, so nothing is lost. If the registry works
and the record names a schema that it cannot give, the answer is `Unusable` and the record becomes
a dead letter, so that one record cannot hold up its partition.
"""

import asyncio
import ssl
from base64 import b64encode
from contextlib import suppress
from typing import Any, Final
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
import orjson

from streamcover.errors import StreamcoverError
from streamcover.kafka.credentials import read_secret, trusting
from streamcover.registry.avro import Avro
from streamcover.registry.formats import Format, SchemaSource, Unusable
from streamcover.registry.frames import SchemaId
from streamcover.registry.protobuf import Protobuf
from streamcover.registry.settings import RegistrySettings
from streamcover.text import quoted

_SECONDS: Final = 10
_NO_SUCH_SCHEMA: Final = 40403
"""The registry's own error code, which no other HTTP server answers with."""
_UNUSED_ID: Final = 2**31 - 1
_MAX_DEPTH: Final = 32
_FORMATS: Final[dict[str, type[Avro] | type[Protobuf]]] = {"AVRO": Avro, "PROTOBUF": Protobuf}
_ACCEPT: Final = "application/vnd.schemaregistry.v1+json, application/json"
_NOT_FOUND: Final = (400, 404, 422)
_FORBIDDEN: Final = (401, 403)


class RegistryDown(StreamcoverError):
    """There is no answer yet, and a later try may get one."""


class _ErrorStatus(RegistryDown):
    def __init__(self, status: int, answer: object) -> None:
        advice = (
            "its user and password, or token" if status in _FORBIDDEN else "schema_registry_url"
        )
        super().__init__(f"it answers with HTTP {status}: check {advice}")
        self.status = status
        self.code = answer.get("error_code") if isinstance(answer, dict) else None


class _BrokenReferences(Exception):
    """A schema's references cannot be followed. The message says why."""


async def check(settings: RegistrySettings) -> None:
    """Raise RegistryDown unless the registry answers and lets us in."""
    async with _Client(settings) as client:
        await client.check()


async def look_up(
    settings: RegistrySettings, schema: SchemaId, subject: str
) -> Format | Unusable | None:
    """Return a reader for the schema, or None for a JSON schema, whose records need none."""
    async with _Client(settings) as client:
        try:
            found = await client.schema(schema, subject)
            if found is None:
                return Unusable("the registry does not know it; see schema_registry_url", True)
            if _kind_of(found) not in _FORMATS:
                return None
            source = await client.with_references(found, "", _MAX_DEPTH)
        except _BrokenReferences as error:
            return Unusable(str(error), True)
    try:
        return await asyncio.to_thread(_FORMATS[source.kind], source)
    except OSError as error:
        raise RegistryDown(f"a schema cannot be compiled here: {error}") from None
    except Exception as error:
        return Unusable(f"it is not valid {source.kind.capitalize()}: {quoted(str(error), 200)}")


class _Client:
    """One lookup's connections. Each lookup reads the files of secrets and certificates again."""

    def __init__(self, settings: RegistrySettings) -> None:
        urls = (settings.schema_registry_url or "").split(",")
        self._urls = [url.strip().rstrip("/") for url in urls]
        try:
            headers, context = {"Accept": _ACCEPT, **_authorization(settings)}, _tls(settings)
        except StreamcoverError as error:
            raise RegistryDown(str(error)) from None
        except OSError as error:
            problem = f"its certificates' files cannot be used: {error.strerror}"
            raise RegistryDown(problem) from None
        self._session = aiohttp.ClientSession(
            headers=headers,
            connector=aiohttp.TCPConnector(ssl=context),
            timeout=aiohttp.ClientTimeout(total=_SECONDS),
        )

    async def __aenter__(self) -> "_Client":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def check(self) -> None:
        try:
            await self._get(f"schemas/ids/{_UNUSED_ID}")
        except _ErrorStatus as answer:
            if answer.code != _NO_SUCH_SCHEMA:
                raise

    async def schema(self, schema: SchemaId, subject: str) -> dict[str, Any] | None:
        """Fetch a schema, or return None if the registry does not have it.

        Each context of a registry has its own ids, and the subject says which context is meant.
        Producers can name their subjects in other ways, so the id alone is tried next.
        """
        if not isinstance(schema, int):
            return await self._find(f"schemas/guids/{schema}")
        if schema < 0:
            return None
        with suppress(_ErrorStatus):
            return await self._get(f"schemas/ids/{schema}", subject=subject)
        return await self._find(f"schemas/ids/{schema}")

    async def with_references(
        self, schema: dict[str, Any], context: str, depth: int
    ) -> SchemaSource:
        """Fetch all that a schema refers to.

        A reference that names no context is in the context of the schema that holds it.
        """
        if not depth:
            raise _BrokenReferences(f"its references nest more than {_MAX_DEPTH} deep")
        context = _context_of(str(schema.get("subject"))) or context
        references = {}
        for name, subject, version in _references_of(schema):
            subject = subject if _context_of(subject) else context + subject
            path = f"subjects/{quote(subject, safe='')}/versions/{version}"
            if (found := await self._find(path, deleted="true")) is None:
                gone = f"version {version} of the subject {quoted(subject)}"
                raise _BrokenReferences(f"it refers to {gone}, which the registry does not have")
            references[name] = await self.with_references(found, context, depth - 1)
        return SchemaSource(_kind_of(schema), schema["schema"], references)

    async def _find(self, path: str, **query: str) -> dict[str, Any] | None:
        """Return None if the registry works and has no such thing.

        A wrong address also gives a 404, so any such answer but the registry's own code is checked.
        """
        try:
            return await self._get(path, **query)
        except _ErrorStatus as answer:
            if answer.status not in _NOT_FOUND:
                raise
            if answer.code != _NO_SUCH_SCHEMA:
                await self.check()
            return None

    async def _get(self, path: str, **query: str) -> dict[str, Any]:
        """Ask the addresses in turn, until one answers for the registry."""
        for url in self._urls[:-1]:
            try:
                return await self._get_from(f"{url}/{path}", query)
            except RegistryDown as error:
                if isinstance(error, _ErrorStatus) and error.status in (*_NOT_FOUND, *_FORBIDDEN):
                    raise
        return await self._get_from(f"{self._urls[-1]}/{path}", query)

    async def _get_from(self, url: str, query: dict[str, str]) -> dict[str, Any]:
        """Make one request. An error's message quotes only what cannot hold a secret."""
        # This asks for Protobuf in compiled form, which some registries can give.
        query = query | {"format": "serialized"}
        try:
            async with self._session.get(
                url, params=query, proxy=_proxy_for(url), allow_redirects=False
            ) as response:
                status, body = response.status, await response.read()
        except TimeoutError:
            raise RegistryDown(f"it gave no answer in {_SECONDS} s") from None
        except OSError as error:
            raise RegistryDown(f"the connection failed: {quoted(str(error), 200)}") from None
        except (aiohttp.ClientError, ValueError) as error:
            raise RegistryDown(f"the request failed with {type(error).__name__}") from None
        answer = None
        with suppress(orjson.JSONDecodeError):
            answer = orjson.loads(body)
        if status != 200:
            raise _ErrorStatus(status, answer)
        if not (isinstance(answer, dict) and isinstance(answer.get("schema"), str)):
            raise _not_a_registry()
        return answer


def _not_a_registry() -> RegistryDown:
    return RegistryDown("the answer is not a registry's: check schema_registry_url")


def _kind_of(schema: dict[str, Any]) -> str:
    return str(schema.get("schemaType") or "AVRO")


def _references_of(schema: dict[str, Any]) -> list[tuple[str, str, int]]:
    try:
        listed = schema.get("references") or ()
        return [(str(r["name"]), str(r["subject"]), int(r["version"])) for r in listed]
    except (KeyError, TypeError, ValueError):
        raise _not_a_registry() from None


def _context_of(subject: str) -> str:
    """A subject in a context is written `:.context:subject`. This gives `:.context:`."""
    return subject[: subject.find(":", 1) + 1] if subject.startswith(":.") else ""


def _proxy_for(url: str) -> str | None:
    """The proxy that HTTP_PROXY, HTTPS_PROXY and NO_PROXY choose."""
    parts = urlsplit(url)
    proxies = {} if proxy_bypass(parts.netloc) else getproxies()
    return proxies.get(parts.scheme) or proxies.get("all")


def _authorization(settings: RegistrySettings) -> dict[str, str]:
    if password := settings.schema_registry_password_file or settings.schema_registry_password:
        secret = read_secret(password, "schema_registry_password_file")
        pair = f"{settings.schema_registry_username}:{secret}"
        return {"Authorization": f"Basic {b64encode(pair.encode()).decode()}"}
    if token := settings.schema_registry_token_file or settings.schema_registry_token:
        secret = read_secret(token, "schema_registry_token_file")
        return {"Authorization": f"Bearer {secret.strip()}"}
    return {}


def _tls(settings: RegistrySettings) -> ssl.SSLContext | bool:
    """Trust by the same rule as for brokers. Plain HTTP is spared the loading of certificates."""
    if "https://" not in (settings.schema_registry_url or "").lower():
        return True
    context = trusting(settings.schema_registry_ca_file)
    if certificate := settings.schema_registry_cert_file:
        context.load_cert_chain(certificate, settings.schema_registry_key_file, password="")
    return context
