"""The OpenAPI document. `python -m streamcover.api.openapi` prints it."""

import sys
from typing import Any, Final

import orjson
from pydantic import TypeAdapter

from streamcover.api.models import STATUSES, Problem
from streamcover.api.routes import ROUTES, Route

Schema = dict[str, Any]

_REFERENCE: Final = "#/components/schemas/{model}"
_SUBJECTS: Final = {
    "v1": "one replica's partitions",
    "v2": "the whole deployment under /v2, and of one replica's partitions under /v1",
}


def document(latest: str = "v2") -> bytes:
    """Return the document for the `latest` version and those before it."""
    routes = [(version, r) for version in ROUTES if version <= latest for r in ROUTES[version]]
    replies = [Problem, *(route.reply for _, route in routes)]
    _, schemas = TypeAdapter.json_schemas(
        [(reply, "serialization", TypeAdapter(reply)) for reply in replies], ref_template=_REFERENCE
    )
    content = {
        "openapi": "3.1.0",
        "info": {
            "title": "streamcover",
            "version": latest.removeprefix("v"),
            "description": f"Read-only queries on the committed state of {_SUBJECTS[latest]}. "
            "Demands, loads and capacities are exact decimals.",
        },
        "security": [{"token": []}],
        "paths": {f"/{v}/{route.name}": {"get": _operation(v, route)} for v, route in routes},
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "responses": {str(status): _problem(status) for status in _statuses()},
            "schemas": schemas["$defs"],
        },
    }
    return orjson.dumps(content, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _statuses() -> list[int]:
    return sorted(set(STATUSES.values()))


def _operation(version: str, route: Route) -> Schema:
    query = route.query.model_json_schema()
    required = query.get("required", ())
    problems = {str(status): {"$ref": f"#/components/responses/{status}"} for status in _statuses()}
    return {
        "operationId": route.name if version == "v1" else f"{route.name}_{version}",
        "summary": route.reply.__doc__,
        "parameters": [
            _parameter(name, schema, name in required)
            for name, schema in query["properties"].items()
        ],
        "responses": {"200": _response(route.reply.__doc__, route.reply)} | problems,
    }


def _parameter(name: str, schema: Schema, required: bool) -> Schema:
    """Describe a parameter. A URL cannot say null, so an optional one is only not required."""
    kind = schema.get("anyOf", [schema])[0]
    return {
        "name": name,
        "in": "query",
        "required": required,
        "description": schema["description"],
        "schema": {key: kind[key] for key in kind if key not in ("title", "description")},
    }


def _problem(status: int) -> Schema:
    return _response(", ".join(code for code in STATUSES if STATUSES[code] == status), Problem)


def _response(description: str | None, model: type) -> Schema:
    schema = {"$ref": _REFERENCE.format(model=model.__name__)}
    return {"description": description, "content": {"application/json": {"schema": schema}}}


if __name__ == "__main__":
    sys.stdout.buffer.write(document())
