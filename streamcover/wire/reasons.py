"""Why a record can be rejected. The codes go into dead letters and metric labels."""

from typing import Final, Literal, get_args

from streamcover.engine.views import RefusalReason
from streamcover.errors import StreamcoverError

WireReason = Literal[
    "bad_json",
    "unknown_op",
    "missing_field",
    "conflicting_fields",
    "bad_id",
    "bad_key",
    "bad_number",
    "bad_time",
    "missing_time",
    "future_time",
    "bad_change",
    "bad_schema",
    "record_too_large",
    "nested_too_deep",
    "id_too_long",
    "too_many_endpoints",
    "edge_too_large",
]
Reason = Literal[WireReason, RefusalReason]
REASONS: Final[tuple[Reason, ...]] = get_args(Reason)
NO_MEMORY: Final = "it would take more memory, and the replica is at its limit (max_memory)"
SPREAD_LIMIT: Final = (
    "max_copies must be 0 or null in a graph that is spread over partitions, since each would "
    "allow that many"
)
SPREAD_KEEP_EDGES: Final = (
    "keep_edges does not work in a graph that is spread over partitions, since the router cannot "
    "change edges; drain the vertex with a max_copies of 0 instead"
)


class Rejected(StreamcoverError):
    """A record cannot be applied, and becomes a dead letter with this reason and message."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message
