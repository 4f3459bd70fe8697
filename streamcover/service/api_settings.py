"""The service's settings for the query API."""

import re
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator


def is_host(text: str) -> bool:
    """Whether it is a host's name or IP address, and nothing more."""
    with suppress(ValueError):
        return "%" not in text and bool(ip_address(text))
    return bool(re.fullmatch(r"(?=.{1,253}$)([A-Za-z0-9_-]{1,63}\.)*[A-Za-z0-9_-]{1,63}\.?", text))


class ApiSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    api_enabled: bool = Field(
        default=False,
        description="Serve the query API, which the web page reads. It needs `api_token` or "
        "`api_token_file`.",
    )
    api_token: SecretStr | None = Field(
        default=None, description="Callers of the query API must send this bearer token."
    )
    api_token_file: Path | None = Field(
        default=None,
        description="Read `api_token` from this file. A change to the file needs no restart.",
    )
    api_advertised_host: str | None = Field(
        default=None,
        description="Other replicas reach this one's HTTP port at this host. If it is unset, they "
        "use http_host or, if that is all interfaces, the address that the brokers see.",
    )
    api_max_copy_items: int = Field(
        default=5_000_000,
        ge=0,
        description="The query API makes a certificate only for a partition with at most this many "
        "edges and vertices together, because it has to duplicate them in memory.",
    )

    @field_validator("api_advertised_host")
    @classmethod
    def _only_a_host(cls, host: str | None) -> str | None:
        if host and not is_host(host):
            raise ValueError("give a host's name or IP address, with no scheme and no port")
        return host

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        if self.api_token and self.api_token_file:
            raise ValueError("set only one of api_token and api_token_file")
        if self.api_enabled and not (self.api_token or self.api_token_file):
            raise ValueError(
                "api_enabled needs a token: set STREAMCOVER_API_TOKEN, or api_token_file"
            )
        return self
