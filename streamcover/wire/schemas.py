"""JSON Schemas and the AsyncAPI document. `python -m streamcover.wire.schemas DIR` writes them."""

from pathlib import Path
from typing import Any, Final

import click
import orjson
from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from streamcover.wire import fields
from streamcover.wire.reasons import REASONS
from streamcover.wire.records import (
    AssignmentKey,
    AssignmentRecord,
    CoverKey,
    CoverRecord,
    SummaryRecord,
)

Schema = dict[str, Any]

# The draft that AsyncAPI and Confluent's Schema Registry both take by default.
DIALECT: Final = "http://json-schema.org/draft-07/schema#"

_TIME: Final = {
    "type": ["number", "string", "null"],
    "minimum": 0,
    "description": "Seconds since 1970, or ISO 8601. Read only for `ttl` and `scale_down_delay`.",
}
_HEADERS: Final = {
    "topic": "The topic that the record came from.",
    "partition": "Its partition.",
    "offset": "Its offset.",
    "timestamp": "Its timestamp, in milliseconds.",
    "reason": "A fixed code for the cause.",
    "message": "A sentence that names the cause.",
    "truncated": "Only if the record was cut to fit: the size of its value in bytes.",
}


class _Draft7(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """A field with a default is left out of a record, so the default is not shown."""
        return self.generate_inner(schema["schema"])

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        generated = super().tuple_schema(schema)
        generated["items"] = generated.pop("prefixItems")
        return generated


def _schema(kind: Any) -> Schema:
    return TypeAdapter(kind).json_schema(schema_generator=_Draft7)


def _stated(*names: str) -> Schema:
    return {"required": list(names), "properties": {n: {"not": {"type": "null"}} for n in names}}


def _property(field: fields.Field[Any], name: str) -> Schema:
    schema = dict(field.values.schema)
    if field.unlimited is not None:
        schema["type"] = [*schema["type"], "null"]
    if field.null_is_omitted:
        schema = {"anyOf": [schema, {"type": "null"}]}
    is_alias = name != field.name
    return schema | {
        "description": f"Another name for `{field.name}`." if is_alias else field.description
    }


def _event(op: fields.Op) -> Schema:
    spelled = {"enum": [op.name, *op.aliases]} if op.aliases else {"const": op.name}
    properties = {name: _property(field, name) for field in op.fields for name in field.names}
    schema: Schema = {
        "title": f"{op.name.title().replace('_', '')}Event",
        "description": op.description,
        "type": "object",
        "properties": {"op": spelled | {"type": "string"}, **properties, "time": _TIME},
        "required": ["op", *(field.name for field in op.fields if field.required)],
    }
    pair = [{"anyOf": [_stated(name) for name in end.names]} for end in (fields.U, fields.V)]
    listed = {
        "required": [fields.VERTICES.name],
        "properties": {fields.VERTICES.name: {"type": "array", "minItems": 1}},
    }
    if op is fields.INSERT:
        schema["anyOf"] = [{"allOf": pair}, listed]
    elif op is fields.DELETE:
        schema["anyOf"] = [{"allOf": pair}, listed, _stated(fields.EDGE_ID.name)]
    return schema


def _json_schemas() -> dict[str, Schema]:
    return {
        "event": {
            "title": "Event",
            "description": "An input event. The service also enforces its configured limits.",
            "oneOf": [_event(op) for op in fields.OPS],
        },
        "cover": _schema(CoverRecord),
        "cover-key": {"title": "CoverKey", "description": "Graph, partition and vertex."}
        | _schema(CoverKey),
        "assignment": _schema(AssignmentRecord),
        "assignment-key": {"title": "AssignmentKey", "description": "Graph, partition and edge."}
        | _schema(AssignmentKey),
        "summary": _schema(SummaryRecord),
    }


def _dead_letter() -> Schema:
    headers: Schema = {
        f"streamcover.{name}": {"type": "string", "description": text}
        for name, text in _HEADERS.items()
    }
    headers["streamcover.reason"]["enum"] = list(REASONS)
    required = [name for name in headers if name != "streamcover.truncated"]
    return {
        "summary": "A rejected record, with its own key, value and headers.",
        "contentType": "application/octet-stream",
        "headers": {"type": "object", "properties": headers, "required": required},
    }


def _messages(schemas: dict[str, Schema]) -> dict[str, Schema]:
    graph = {"type": "string", "description": "The graph, if the event has no `graph` field."}
    keys = {"event": graph, "cover": schemas["cover-key"], "assignment": schemas["assignment-key"]}
    keyed = {
        name: {"payload": schemas[name], "bindings": {"kafka": {"key": key}}}
        for name, key in keys.items()
    }
    return keyed | {"deadLetter": _dead_letter()}


_CHANNELS: Final = {
    "event": ("edges", "Events. All of one graph's should go to one partition."),
    "cover": ("cover-deltas", "Compacted. A tombstone follows a record of zero copies."),
    "assignment": (None, "Compacted, and optional. A tombstone follows an edge that is gone."),
    "deadLetter": ("streamcover-dead-letters", "Each rejected record, once."),
}


def _asyncapi(schemas: dict[str, Schema]) -> Schema:
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "streamcover",
            "version": "1",
            "description": "Keeps a cheap cover of a changing graph. Topic names are the "
            "defaults. Read the output with `isolation.level=read_committed`.",
        },
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": {
            name: {
                "address": topic,
                "description": text,
                "messages": {name: {"$ref": f"#/components/messages/{name}"}},
            }
            for name, (topic, text) in _CHANNELS.items()
        },
        "operations": {
            name: {
                "action": "receive" if name == "event" else "send",
                "channel": {"$ref": f"#/channels/{name}"},
            }
            for name in _CHANNELS
        },
        "components": {"messages": _messages(schemas)},
    }


def documents() -> dict[str, bytes]:
    """File names and their contents."""
    schemas = _json_schemas()
    files = {f"{name}.schema.json": {"$schema": DIALECT} | body for name, body in schemas.items()}
    files["asyncapi.json"] = _asyncapi(schemas)
    layout = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
    return {name: orjson.dumps(body, option=layout) for name, body in files.items()}


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Write the JSON Schemas and the AsyncAPI document into FOLDER."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in documents().items():
        (folder / name).write_bytes(content)


if __name__ == "__main__":
    main()
