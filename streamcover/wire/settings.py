"""How records are read, and the limits on them."""

from typing import Final, Literal, Self

from pydantic import Field, field_validator, model_validator

from streamcover.engine.settings import MAX_ENDPOINTS, EngineSettings
from streamcover.wire import fields
from streamcover.wire.values import TimeUnit

# An assignment holds the graph and the edge twice (key and value) and its owner once, and JSON
# spells a byte in at most six. These two ceilings keep it under Kafka's default limit of 1 MB.
MAX_ID_BYTES: Final = 8192
MAX_EDGE_BYTES: Final = 400_000


class WireSettings(EngineSettings):
    """The engine's settings, and those of the decoder in front of it."""

    input_format: Literal["events", "debezium", "rows"] = Field(
        default="events",
        description="`events` reads only events. `debezium` also reads Debezium's changes to a "
        "table's rows, and `rows` reads plain rows. With those two, a record's key does not name a "
        "graph.",
    )
    graph_from_key: bool = Field(
        default=True, description="The record's key names the graph, if the event names none."
    )
    default_graph: str = Field(
        default="default",
        min_length=1,
        description="An event that names no graph belongs to this one.",
    )
    time_field: str = Field(
        default="time",
        min_length=1,
        description="This field or column holds an event's time, which `ttl` and "
        "`scale_down_delay` go by.",
    )
    time_unit: TimeUnit = Field(
        default="s",
        description="If an event's time is a number, it counts this unit from the start of 1970.",
    )
    max_time_ahead: float = Field(
        default=300,
        ge=0,
        le=10**12,
        description="An event's time may be this many seconds ahead of its record's timestamp.",
    )
    max_record_bytes: int = Field(
        default=1_048_576,
        ge=1,
        le=2**30,
        description="The value of an input record may have this many bytes.",
    )
    max_nesting: int = Field(
        default=64,
        ge=2,
        le=256,
        description="An input record may have this many levels of objects and arrays.",
    )
    max_id_bytes: int = Field(
        default=fields.DEFAULT_LIMITS.max_id_bytes,
        ge=1,
        le=MAX_ID_BYTES,
        description="The id of a vertex, an edge or a graph may have this many bytes in UTF-8.",
    )
    max_endpoints: int = Field(
        default=fields.DEFAULT_LIMITS.max_endpoints,
        ge=2,
        le=MAX_ENDPOINTS,
        description="One edge may list this many endpoints.",
    )
    max_edge_bytes: int = Field(
        default=MAX_EDGE_BYTES,
        ge=1,
        le=MAX_EDGE_BYTES,
        description="The endpoints of an edge with no id may take this many bytes as a JSON "
        "array. It also limits the ids of one job's workers in a junction table.",
    )
    debezium_u_column: str = Field(
        default=fields.U.name,
        min_length=1,
        description="This column holds one endpoint of an edge.",
    )
    debezium_v_column: str = Field(
        default=fields.V.name,
        min_length=1,
        description="This column holds the other endpoint of an edge.",
    )
    debezium_vertices_column: str | None = Field(
        default=None,
        description="This column lists all of an edge's endpoints, as an array or as JSON. It "
        "replaces `debezium_u_column` and `debezium_v_column`.",
    )
    edge_column: str | None = Field(
        default=None,
        description="Rows with the same value in this column are together one edge with that id, "
        "as a job's rows in a junction table are. It needs `endpoint_column`.",
    )
    endpoint_column: str | None = Field(
        default=None,
        description="With `edge_column`, each row gives its edge the endpoint in this column. A "
        "table without this column is that of the jobs themselves.",
    )
    debezium_demand_column: str | None = Field(
        default=None,
        description="This column holds an edge's demand. If it is unset or NULL, the demand is 1.",
    )
    debezium_id_columns: tuple[str, ...] = Field(
        default=(),
        description="These columns make up an edge's id. If they are unset, the record's key does.",
    )
    debezium_graph_column: str | None = Field(
        default=None,
        description="This column names a row's graph. If it is unset, the graph is "
        "`default_graph`.",
    )
    debezium_unavailable_value: str = Field(
        default="__debezium_unavailable_value",
        min_length=1,
        description="Set this to the connector's `unavailable.value.placeholder`, which stands "
        "for a large value that has not changed.",
    )
    deleted_column: str | None = Field(
        default=None,
        description="A row counts as deleted unless this column holds NULL, false, 0, a word for "
        "no, or a date that stands for never.",
    )
    vertex_id_column: str = Field(
        default=fields.VERTEX_ID.name,
        min_length=1,
        description="In the rows of `vertex_topics`, this column holds the vertex's id.",
    )
    vertex_cost_column: str = Field(
        default=fields.COST.name,
        min_length=1,
        description="This column holds the cost of one copy of a vertex. NULL means "
        "`default_cost`.",
    )
    vertex_capacity_column: str = Field(
        default=fields.CAPACITY.name,
        min_length=1,
        description="This column holds the capacity of one copy of a vertex. NULL means "
        "unlimited, and 0 drains the vertex.",
    )
    vertex_max_copies_column: str = Field(
        default=fields.COPY_LIMIT.name,
        min_length=1,
        description="This column holds the most copies that a vertex may have. NULL means no "
        "limit, and 0 drains the vertex.",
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
        if name in fields.EVENT_FIELDS:
            raise ValueError("an event uses this field for something else")
        return name

    @model_validator(mode="after")
    def _default_graph_fits(self) -> Self:
        if len(self.default_graph.encode()) > self.max_id_bytes:
            raise ValueError("default_graph is longer than max_id_bytes")
        return self

    @model_validator(mode="after")
    def _junction_is_whole(self) -> Self:
        if bool(self.edge_column) != bool(self.endpoint_column):
            raise ValueError("edge_column and endpoint_column go together")
        if self.edge_column and self.edge_column == self.endpoint_column:
            raise ValueError("edge_column and endpoint_column must be two different columns")
        if self.edge_column and self.input_format == "events":
            raise ValueError("edge_column reads rows, so set input_format to debezium or rows")
        if self.edge_column and self.debezium_vertices_column:
            raise ValueError("set either edge_column or debezium_vertices_column, not both")
        return self

    @property
    def keys_name_graphs(self) -> bool:
        return self.graph_from_key and self.input_format == "events"

    @property
    def milliseconds_ahead(self) -> int:
        return round(self.max_time_ahead * 1000)
