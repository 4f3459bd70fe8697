"""What the formats have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol


@dataclass(frozen=True)
class SchemaSource:
    """A schema as the registry gives it."""

    kind: str
    text: str
    references: Mapping[str, "SchemaSource"] = field(default_factory=dict)


class Unusable(NamedTuple):
    """Why a schema cannot be used. The reason completes "the value has this schema, but ..."."""

    reason: str
    may_come: bool = False
    """The registry lacks something that it may yet be given."""


class Format(Protocol):
    """Reads the records of one schema.

    A schema that cannot be used, or damaged bytes, may raise any exception, so callers catch all.
    """

    def read(self, body: bytes) -> tuple[Any, frozenset[str]]:
        """Return the record as `document.parse` would, had Kafka Connect written it as JSON.

        Also return the names of the fields that were not written. Each of those holds None, or a
        default that the producer may or may not have meant.
        """
