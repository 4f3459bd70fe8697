"""How records are read, and the limits on them."""

from typing import Final, Literal, Self

from pydantic import Field, field_validator, model_validator

from streamcover.engine.settings import MAX_ENDPOINTS, EngineSettings

# An assignment holds the graph and the edge twice (key and value) and its owner once, and JSON
# spells a byte in at most six. These two ceilings keep it under Kafka's default limit of 1 MB.
MAX_ID_BYTES: Final = 8192
MAX_EDGE_BYTES: Final = 400_000

EVENT_FIELDS: Final = frozenset(
    {"op", "graph", "id", "u", "v", "source", "target", "vertices"}
    | {"cost", "capacity", "max_copies", "demand"}
)

TimeUnit = Literal["s", "ms", "us", "ns"]


class WireSettings(EngineSettings):
    """The engine's settings, and those of the decoder in front of it."""

    input_format: Literal["events", "debezium", "rows"] = Field(
        default="events",
        description="`debezium` also reads change events, and `rows` reads table rows with no "
        "envelope. Neither takes a key for a graph.",
    )
    graph_from_key: bool = Field(
        default=True, description="Take the record's key for the graph if the event names none."
    )
    default_graph: str = Field(
        default="default", min_length=1, description="The graph of an event that names none."
    )
    time_field: str = Field(
        default="time",
        min_length=1,
        description="The field or column that holds an event's time, for `ttl` and "
        "`scale_down_delay`.",
    )
    time_unit: TimeUnit = Field(
        default="s", description="The unit of a time that is a number, counted from 1970."
    )
    max_time_ahead: float = Field(
        default=300,
        ge=0,
        le=10**12,
        description="The seconds that an event's time may be ahead of its record's timestamp.",
    )
    max_record_bytes: int = Field(
        default=1_048_576, ge=1, le=2**30, description="The size of an input record's value."
    )
    max_nesting: int = Field(
        default=64, ge=2, le=256, description="Levels of objects and arrays in an input record."
    )
    max_id_bytes: int = Field(
        default=1024,
        ge=1,
        le=MAX_ID_BYTES,
        description="The UTF-8 length of the id of a vertex, an edge or a graph.",
    )
    max_endpoints: int = Field(
        default=4096, ge=2, le=MAX_ENDPOINTS, description="Endpoints listed for one edge."
    )
    max_edge_bytes: int = Field(
        default=MAX_EDGE_BYTES,
        ge=1,
        le=MAX_EDGE_BYTES,
        description="The size, as a JSON array, of the endpoints of an edge that has no id.",
    )
    debezium_u_column: str = Field(
        default="u", min_length=1, description="The column of one endpoint."
    )
    debezium_v_column: str = Field(
        default="v", min_length=1, description="The column of the other endpoint."
    )
    debezium_vertices_column: str | None = Field(
        default=None,
        description="An array or JSON column of endpoints, read in place of those two.",
    )
    debezium_demand_column: str | None = Field(
        default=None, description="The column of the demand. Unset or NULL is a demand of 1."
    )
    debezium_id_columns: tuple[str, ...] = Field(
        default=(), description="The columns that identify a row. Unset is the record's key."
    )
    debezium_graph_column: str | None = Field(
        default=None, description="The column that names the graph. Unset is `default_graph`."
    )
    debezium_unavailable_value: str = Field(
        default="__debezium_unavailable_value",
        min_length=1,
        description="The connector's `unavailable.value.placeholder`.",
    )
    deleted_column: str | None = Field(
        default=None, description="A row counts as deleted while this is neither NULL nor false."
    )
    vertex_id_column: str = Field(
        default="id", min_length=1, description="In `vertex_topics`, the column of the vertex."
    )
    vertex_cost_column: str = Field(
        default="cost", min_length=1, description="That of its cost. NULL is `default_cost`."
    )
    vertex_capacity_column: str = Field(
        default="capacity", min_length=1, description="That of its capacity. NULL is unlimited."
    )
    vertex_max_copies_column: str = Field(
        default="max_copies", min_length=1, description="That of its limit. NULL is none."
    )

    @field_validator("debezium_unavailable_value")
    @classmethod
    def _hex_is_hex(cls, placeholder: str) -> str:
        if placeholder.startswith("hex:") and not bytes.fromhex(placeholder[4:]):
            raise ValueError("no digits follow hex:")
        return placeholder

    @field_validator("time_field")
    @classmethod
    def _time_field_is_free(cls, name: str) -> str:
        if name in EVENT_FIELDS:
            raise ValueError("an event uses this field for something else")
        return name

    @model_validator(mode="after")
    def _default_graph_fits(self) -> Self:
        if len(self.default_graph.encode()) > self.max_id_bytes:
            raise ValueError("default_graph is longer than max_id_bytes")
        return self

    @property
    def keys_name_graphs(self) -> bool:
        return self.graph_from_key and self.input_format == "events"

    @property
    def milliseconds_ahead(self) -> int:
        return round(self.max_time_ahead * 1000)
