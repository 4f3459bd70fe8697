"""The query API's share of the service's settings."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator


class ApiSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    api_enabled: bool = Field(
        default=False, description="Serve the query API on the HTTP port. It needs a token."
    )
    api_token: SecretStr | None = Field(
        default=None, description="The bearer token of the query API."
    )
    api_token_file: Path | None = Field(
        default=None, description="A file that holds that token. A change needs no restart."
    )
    api_max_copy_items: int = Field(
        default=5_000_000,
        ge=0,
        description="Edges plus vertices of a partition that may be copied for a certificate.",
    )

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        if self.api_token and self.api_token_file:
            raise ValueError("set only one of api_token and api_token_file")
        if self.api_enabled and not (self.api_token or self.api_token_file):
            raise ValueError(
                "api_enabled needs a token: set STREAMCOVER_API_TOKEN, or api_token_file"
            )
        return self
