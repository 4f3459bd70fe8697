"""Asks the registry for schemas. It needs the `registry` extra."""

import asyncio
import ssl
from typing import Any, Final

import httpx
from confluent_kafka.schema_registry import AsyncSchemaRegistryClient, SchemaRegistryError

from streamcover.errors import StreamcoverError
from streamcover.kafka.credentials import read_secret
from streamcover.registry.avro import Avro
from streamcover.registry.formats import Format, Source
from streamcover.registry.frames import SchemaId
from streamcover.registry.protobuf import Protobuf
from streamcover.registry.settings import RegistrySettings
from streamcover.text import quoted

_SECONDS: Final = 10
_NO_SUCH_SCHEMA: Final = 40403
_MAX_DEPTH: Final = 32
_FORMATS: Final[dict[str, type[Avro] | type[Protobuf]]] = {"AVRO": Avro, "PROTOBUF": Protobuf}


class RegistryDown(StreamcoverError):
    """There is no answer yet, and a later try may get one."""


async def look_up(settings: RegistrySettings, schema: SchemaId) -> Format | str | None:
    """Its format, why it has none, or None for a JSON schema."""
    try:
        async with AsyncSchemaRegistryClient(_options(settings)) as client:
            try:
                # With this, a registry that can gives Protobuf compiled.
                if isinstance(schema, int):
                    found = await client.get_schema(schema, fmt="serialized")
                else:
                    found = await client.get_schema_by_guid(str(schema), fmt="serialized")
            except SchemaRegistryError as error:
                if error.error_code == _NO_SUCH_SCHEMA:
                    return "the registry does not know it; see schema_registry_url"
                raise
            source = await _with_references(client, found, _MAX_DEPTH)
    except (
        SchemaRegistryError,
        httpx.HTTPError,
        OSError,
        ValueError,
        KeyError,
        TypeError,
    ) as error:
        raise RegistryDown(_explain(error)) from None
    if source.kind not in _FORMATS:
        return None
    try:
        return await asyncio.to_thread(_FORMATS[source.kind], source)
    except OSError as error:
        raise RegistryDown(f"a schema cannot be compiled here: {error}") from None
    except Exception as error:
        return f"it is not valid {source.kind.capitalize()}: {quoted(str(error), 200)}"


async def _with_references(client: Any, schema: Any, depth: int) -> Source:
    if not isinstance(schema.schema_str, str) or not depth:
        raise ValueError("no schema")
    references = {}
    for each in schema.references or ():
        version = await client.get_version(each.subject, each.version, True, "serialized")
        references[each.name] = await _with_references(client, version.schema, depth - 1)
    return Source(schema.schema_type or "AVRO", schema.schema_str, references)


def _options(settings: RegistrySettings) -> dict[str, Any]:
    files = {
        "ssl.ca.location": settings.schema_registry_ca_file,
        "ssl.certificate.location": settings.schema_registry_cert_file,
        "ssl.key.location": settings.schema_registry_key_file,
    }
    options: dict[str, Any] = {name: str(path) for name, path in files.items() if path}
    options |= {"url": settings.schema_registry_url, "timeout": _SECONDS, "max.retries": 0}
    if password := settings.schema_registry_password_file or settings.schema_registry_password:
        secret = read_secret(password, "schema_registry_password_file")
        options["basic.auth.user.info"] = f"{settings.schema_registry_username}:{secret}"
    if token := settings.schema_registry_token_file or settings.schema_registry_token:
        options |= {
            "bearer.auth.credentials.source": "STATIC_TOKEN",
            "bearer.auth.token": read_secret(token, "schema_registry_token_file").strip(),
            "bearer.auth.logical.cluster": "",
        }
    return options


def _explain(error: Exception) -> str:
    """Only what cannot hold a secret is quoted."""
    if isinstance(error, SchemaRegistryError):
        refused = error.http_status_code in (401, 403)
        advice = "check its user and password, or token" if refused else "check schema_registry_url"
        return f"it answers with HTTP {error.http_status_code}: {advice}"
    if isinstance(error, StreamcoverError):
        return str(error)
    if isinstance(error, httpx.TimeoutException):
        return f"it gave no answer in {_SECONDS} s"
    if isinstance(error, httpx.NetworkError | httpx.RemoteProtocolError):
        return f"the connection failed: {quoted(str(error) or type(error).__name__, 200)}"
    if isinstance(error, ssl.SSLError | OSError):
        return f"its certificates' files cannot be used: {error.strerror}"
    return f"the answer is not a registry's ({type(error).__name__}): check schema_registry_url"
