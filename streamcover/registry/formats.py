"""What the formats have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol


@dataclass(frozen=True)
class Source:
    """A schema as the registry gives it."""

    kind: str
    text: str
    references: Mapping[str, "Source"] = field(default_factory=dict)


class Unusable(NamedTuple):
    """Why a schema cannot be used. The reason completes "the value has this schema, but ..."."""

    reason: str
    may_come: bool = False
    """The registry lacks something that it may yet be given."""


class Format(Protocol):
    """Making one from a Source that it cannot use, and reading damaged bytes, raise anything."""

    def read(self, body: bytes) -> tuple[Any, frozenset[str]]:
        """The record as `document.parse` would give it, had Kafka Connect written it as JSON.

        Also its fields that were not written. They hold None, or a default that may be meant.
        """
