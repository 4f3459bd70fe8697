"""Which columns the scanner looks for, and what a Kafka Connect schema says of them."""

from typing import Final, NamedTuple

import orjson

from streamcover.rows.columns import DECIMAL, TIME_UNITS, field_of, scale_of
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import MILLISECOND_SHIFT

DATA_ROLES: Final = 10
"""This many roles are a row's own columns. The transform's two columns and the id follow them."""
TERM_SETTINGS: Final = ("vertex_cost_column", "vertex_capacity_column", "vertex_max_copies_column")
JUNCTION_TABLE, JOBS_TABLE = "junction", "jobs"
"""Names for the two tables of jobs, where records do not say which table they are from."""
NO_DECIMAL: Final = -1
UNUSUAL: Final = -2
_ZONED: Final = ("io.debezium.time.ZonedTimestamp", "io.debezium.time.IsoTimestamp", None)


def role_columns(settings: WireSettings, *, vertices: bool) -> list[str | None]:
    """List the column for each role in the order of parts.pxd, with None for an unused role."""
    listed = settings.debezium_vertices_column
    edge = [
        settings.edge_column or (None if listed else settings.debezium_u_column),
        settings.endpoint_column or (None if listed else settings.debezium_v_column),
        listed,
        settings.debezium_demand_column,
        settings.time_field if settings.timed_by else None,
    ]
    terms = term_columns(settings)
    own = [*[None] * len(edge), *terms] if vertices else [*edge, *[None] * len(terms)]
    marks = ["__op", "__deleted"] if vertices or settings.input_format == "rows" else [None, None]
    ids = [settings.vertex_id_column] if vertices else settings.debezium_id_columns
    return [settings.debezium_graph_column, settings.deleted_column, *own, *marks, *ids]


def term_columns(settings: WireSettings) -> list[str]:
    return [getattr(settings, name) for name in TERM_SETTINGS]


def settings_naming(column: str, settings: WireSettings) -> str:
    """List the settings that name the column, for a message. The text is empty if none does."""
    names = (name for name in WireSettings.model_fields if name.endswith(("_column", "_field")))
    return " or ".join(name for name in names if getattr(settings, name) == column)


class ColumnTypes(NamedTuple):
    """What the scanner needs to know of one Kafka Connect schema."""

    scales: list[int]
    """Each role has the scale of its decimals here, or NO_DECIMAL or UNUSUAL."""
    time_shift: int | None
    """The power of ten that makes the time milliseconds, or None if only the reader can read it."""
    time_has_unit: bool
    has_decimals: bool
    fits_rows: bool
    fits_envelopes: bool


def types_of(text: bytes, columns: list[str | None], settings: WireSettings) -> ColumnTypes | None:
    """Return None if records with this schema must be left to the reader."""
    try:
        schema = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    after, before = field_of(schema, "after"), field_of(schema, "before")
    row = after or schema
    if not isinstance(row, dict) or (after and before.get("fields") != after.get("fields")):
        return None
    scales = [_scale(field_of(row, column or "")) for column in columns]
    kind = field_of(row, settings.time_field).get("name")
    unit = TIME_UNITS.get(str(kind), settings.time_unit if kind in _ZONED else None)
    shift = None if unit is None else MILLISECOND_SHIFT[unit]
    fits = not after, bool(after) or not schema
    return ColumnTypes(scales, shift, str(kind) in TIME_UNITS, DECIMAL in str(schema), *fits)


def _scale(field: dict[str, object]) -> int:
    items = field.get("items")
    if isinstance(items, dict) and items.get("name") == DECIMAL:
        return UNUSUAL
    if field.get("name") != DECIMAL:
        return NO_DECIMAL
    scale = scale_of(field)
    return scale if scale is not None and 0 <= scale <= 18 else UNUSUAL
