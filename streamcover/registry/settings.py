"""How to reach a Schema Registry."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

_PREFIX = "schema_registry_"


class RegistrySettings(BaseModel):
    """Files are read again at each lookup."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    schema_registry_url: str | None = Field(
        default=None,
        description="Look up Avro and Protobuf schemas in the Schema Registry at this URL. "
        "Separate several URLs with commas.",
    )
    schema_registry_username: str | None = Field(
        default=None,
        description="Sign in to the Schema Registry as this user, with basic authentication.",
    )
    schema_registry_password: SecretStr | None = Field(
        default=None, description="Sign in to the Schema Registry with this password."
    )
    schema_registry_password_file: Path | None = Field(
        default=None, description="Read `schema_registry_password` from this file."
    )
    schema_registry_token: SecretStr | None = Field(
        default=None, description="Sign in to the Schema Registry with this bearer token."
    )
    schema_registry_token_file: Path | None = Field(
        default=None, description="Read `schema_registry_token` from this file."
    )
    schema_registry_ca_file: Path | None = Field(
        default=None,
        description="Trust the PEM certificates in this file when connecting to the Schema "
        "Registry.",
    )
    schema_registry_cert_file: Path | None = Field(
        default=None,
        description="For mutual TLS, show the Schema Registry the PEM certificate in this file.",
    )
    schema_registry_key_file: Path | None = Field(
        default=None,
        description="This file holds the PEM key for `schema_registry_cert_file`, unless that file "
        "holds the key too.",
    )

    @model_validator(mode="after")
    def _registry_is_consistent(self) -> Self:
        names = (name for name in RegistrySettings.model_fields if getattr(self, name))
        given = {name.removeprefix(_PREFIX) for name in names}
        if problems := list(_problems(self.schema_registry_url or "", given)):
            raise ValueError("; ".join(problems))
        return self


def _problems(urls: str, given: set[str]) -> Iterator[str]:
    if not urls:
        yield from (f"{_PREFIX}{name} needs {_PREFIX}url" for name in sorted(given))
        return
    parts = [urlsplit(url.strip()) for url in urls.split(",")]
    if "@" in urls:
        yield f"{_PREFIX}url takes no credentials: use {_PREFIX}username and {_PREFIX}password"
    elif not all(part.scheme in ("http", "https") and part.hostname for part in parts):
        yield f"{_PREFIX}url takes addresses that start with http:// or https://"
    elif given & {"ca_file", "cert_file"} and any(part.scheme == "http" for part in parts):
        yield f"certificates would be ignored unless {_PREFIX}url starts with https://"
    passwords = given & {"password", "password_file"}
    if len(secrets := sorted(passwords | given & {"token", "token_file"})) > 1:
        yield f"set only one of {' and '.join(_PREFIX + name for name in secrets)}"
    if bool(passwords) != ("username" in given):
        yield f"{_PREFIX}username and {_PREFIX}password go together"
    if "key_file" in given and "cert_file" not in given:
        yield f"{_PREFIX}key_file needs {_PREFIX}cert_file"
